"""Photoshop resource blocks, which are where JPEG and PNG keep IPTC."""

import struct
from collections.abc import Iterator

from enhance.formats.picture import Metadata

PREFIX = b"Photoshop 3.0\0"
IPTC, _DIGEST, _THUMBNAILS = 0x404, 0x425, (0x409, 0x40C)


def adopt(metadata: Metadata, blocks: bytes) -> None:
    """Take the IPTC record and the other blocks, but not the thumbnail."""
    kept = [metadata.photoshop]
    for kind, body, whole in resources(blocks.removeprefix(PREFIX)):
        if kind == IPTC:
            metadata.iptc = metadata.iptc or body
        elif kind not in _THUMBNAILS:
            kept.append(whole)
    metadata.photoshop = b"".join(kept)


def resources(blocks: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each block's kind, its body, and all of its bytes."""
    at = 0
    while blocks.startswith(b"8BIM", at) and at + 12 <= len(blocks):
        kind, name_size = struct.unpack_from(">HB", blocks, at + 4)
        start = at + 12 + name_size // 2 * 2
        size = int.from_bytes(blocks[start - 4 : start], "big")
        end = start + size + size % 2
        whole = blocks[at:end].ljust(min(end, len(blocks) + 1) - at, b"\0")
        yield kind, blocks[start : start + size], whole
        at = end


def resource(kind: int, body: bytes) -> bytes:
    head = struct.pack(">4sHHI", b"8BIM", kind, 0, len(body)) if body else b""
    return head + body + bytes(len(body) % 2)


def with_digest(blocks: bytes, record: bytes) -> bytes:
    """For an IPTC record that has changed. Given a stale digest, readers distrust the XMP."""
    import hashlib  # hashlib loads OpenSSL, which an ordinary run can do without.

    digest = record and hashlib.md5(record, usedforsecurity=False).digest()
    found = resources(blocks)
    return b"".join(resource(kind, digest) if kind == _DIGEST else old for kind, _, old in found)


def blocks(metadata: Metadata) -> bytes:
    return resource(IPTC, metadata.iptc) + metadata.photoshop
