"""JPEG. `codec` reads and writes pictures, and `segments` parses the file's structure."""
