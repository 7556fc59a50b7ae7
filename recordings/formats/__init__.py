"""One reader a file format. Each takes a `Reading` and returns a `Recording`."""
