"""From the file that a tracker wrote to clean demonstrations in the cell's frame."""
