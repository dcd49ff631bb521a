"""AVIF. It may import what `files` may."""

from enhance.formats.files.avif.file import read, read_labels, write

__all__ = ["read", "read_labels", "write"]
