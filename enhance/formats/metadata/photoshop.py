"""Photoshop resource blocks, which are where JPEG and PNG keep IPTC."""

import struct

from enhance.formats.picture import Metadata

PREFIX = b"Photoshop 3.0\0"
_IPTC, _THUMBNAILS = 0x404, (0x409, 0x40C)


def adopt(metadata: Metadata, blocks: bytes) -> None:
    """Take the IPTC record and the other blocks, but not the thumbnail."""
    at, blocks = 0, blocks.removeprefix(PREFIX)
    kept = [metadata.photoshop]
    while blocks.startswith(b"8BIM", at) and at + 12 <= len(blocks):
        kind, name_size = struct.unpack_from(">HB", blocks, at + 4)
        start = at + 12 + name_size // 2 * 2
        size = int.from_bytes(blocks[start - 4 : start], "big")
        end = start + size + size % 2
        if kind == _IPTC:
            metadata.iptc = metadata.iptc or blocks[start : start + size]
        elif kind not in _THUMBNAILS:
            kept.append(blocks[at:end].ljust(min(end, len(blocks) + 1) - at, b"\0"))
        at = end
    metadata.photoshop = b"".join(kept)


def blocks(metadata: Metadata) -> bytes:
    iptc = metadata.iptc
    head = struct.pack(">4sHHI", b"8BIM", _IPTC, 0, len(iptc)) if iptc else b""
    return head + iptc + bytes(len(iptc) % 2) + metadata.photoshop
