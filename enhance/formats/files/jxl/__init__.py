"""JPEG XL, through libjxl itself or, where that is out of reach, through imagecodecs."""

from enhance.formats.files.jxl.file import read, read_labels, write

__all__ = ["read", "read_labels", "write"]
