"""Change a file's metadata and keep its compressed pixels, byte for byte."""
