"""PNG and APNG. It may import what `files` may."""

from enhance.formats.files.png.file import read, write

__all__ = ["read", "write"]
