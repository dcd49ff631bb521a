"""AVIF. It may import what `files` may."""

from enhance.formats.files.avif.file import read, write

__all__ = ["read", "write"]
