"""The cell as plain values, and its file."""
