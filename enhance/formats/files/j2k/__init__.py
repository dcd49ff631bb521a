"""A bare JPEG 2000 codestream, which a JP2 file also has inside."""

from enhance.formats.files.j2k.file import read, read_labels, write

__all__ = ["read", "read_labels", "write"]
