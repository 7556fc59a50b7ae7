"""One reader a file format. Each takes a `Decoder` and returns a `Recording`."""
