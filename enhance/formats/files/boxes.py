"""The flat run of boxes that JPEG 2000 and JPEG XL files are."""

import struct
from collections.abc import Iterator
from typing import IO

from enhance.formats.picture import Picture

XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
C2PA = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")


def walk(stream: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Each box's name and its body's size, with the stream at that body.

    What is left over and is no box comes last, with no name.
    """
    at, end = 0, stream.seek(0, 2)
    while at < end:
        stream.seek(at)
        size, name = struct.unpack(">I4s", stream.read(8).ljust(8, b"\0"))
        if size == 1:
            size = int.from_bytes(stream.read(8), "big")
        body, stop = stream.tell(), at + size if size else end
        if not body <= stop <= end or not all(32 <= letter < 127 for letter in name):
            stream.seek(at)
            yield b"", end - at
            return
        yield name, stop - body
        at = stop


def pack(name: bytes, body: bytes) -> bytes:
    return header(name, len(body)) + body


def header(name: bytes, size: int) -> bytes:
    if size + 8 < 2**32:
        return struct.pack(">I4s", size + 8, name)
    return struct.pack(">I4sQ", 1, name, size + 16)


def is_lost(name: bytes, body: bytes, picture: Picture) -> bool:
    """Note a box that cannot follow new pixels."""
    if not name:
        picture.lose_appended(body)
    elif (name == b"jumb" and b"c2pa" in body[:64]) or (name == b"uuid" and body[:16] == C2PA):
        picture.lose_credentials()
    elif name == b"jhgm":
        picture.lose("gain map", "dropped its gain map")
    else:
        return False
    return True
