"""Read IPTC's binary form (IIM), and the Photoshop resources in which JPEG and PNG keep it.

IIM is a sequence of fields, called datasets, each identified by (record number, dataset number).
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from enhance.picture import Metadata

CHARACTER_SET, UTF8 = (1, 90), b"\x1b%G"  # IPTC's encoding field, and its code for UTF-8


PHOTOSHOP = b"Photoshop 3.0\0"  # the signature before a JPEG's Photoshop resources
RESOURCE, _DIGEST, _THUMBNAILS = 0x404, 0x425, (0x409, 0x40C)  # Photoshop resource IDs


class Dataset(NamedTuple):
    name: tuple[int, int]
    value: bytes
    whole: bytes

    @classmethod
    def of(cls, name: tuple[int, int], value: bytes) -> "Dataset":
        return cls(name, value, bytes([0x1C, *name]) + len(value).to_bytes(2, "big") + value)


def datasets(block: bytes) -> Iterator[Dataset]:
    """A block's datasets, up to the first damaged one."""
    at = 0
    while block.startswith(b"\x1c", at):
        start, size = at + 5, int.from_bytes(block[at + 3 : at + 5], "big")
        if size & 0x8000:  # An extended size: the lower 15 bits count the bytes of the real size.
            start += size & 0x7FFF
            size = int.from_bytes(block[at + 5 : start], "big")
        if (end := start + size) > len(block):
            return
        yield Dataset((block[at + 1], block[at + 2]), block[start:end], block[at:end])
        at = end


def adopt_resources(metadata: Metadata, blocks: bytes) -> None:
    """Split Photoshop's resources into `metadata.iptc` and `.photoshop`, dropping thumbnails."""
    kept = [metadata.photoshop]
    for kind, body, whole in resources(blocks.removeprefix(PHOTOSHOP)):
        if kind == RESOURCE:
            metadata.iptc = metadata.iptc or body
        elif kind not in _THUMBNAILS:
            kept.append(whole)
    metadata.photoshop = b"".join(kept)


def resources(blocks: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield each Photoshop resource's ID, its body, and its bytes with the header included."""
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


def with_digest(blocks: bytes, new_iptc: bytes) -> bytes:
    """Update Photoshop's MD5 of the IPTC block. Readers distrust the XMP if the MD5 is wrong."""
    import hashlib  # Imported late, as it loads OpenSSL, which most runs do not need.

    digest = new_iptc and hashlib.md5(new_iptc, usedforsecurity=False).digest()
    found = resources(blocks)
    return b"".join(resource(kind, digest) if kind == _DIGEST else old for kind, _, old in found)


def all_resources(metadata: Metadata) -> bytes:
    return resource(RESOURCE, metadata.iptc) + metadata.photoshop
