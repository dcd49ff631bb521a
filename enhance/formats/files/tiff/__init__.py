"""TIFF. It may import what `files` may."""

from enhance.formats.files.tiff.file import read, write

__all__ = ["read", "write"]
