"""A WebP's chunks, around pixel data that is left alone."""

import struct

from enhance.formats.picture import Metadata, Picture, is_padding
from enhance.formats.privacy.location import in_parts, in_xmp, signs
from enhance.formats.privacy.splicing import credentials

_HEADER, _CREDENTIALS = b"VP8X", b"C2PA"
_DRAWING = (_HEADER, b"ICCP", b"ANIM", b"ANMF", b"ALPH", b"VP8 ", b"VP8L")
_FLAGS = {b"ICCP": 0x20, b"EXIF": 0x08, b"XMP ": 0x04}
_CLEARS = {b"EXIF": in_parts.cleared_exif, b"XMP ": in_xmp.cleared}


def with_only(data: bytes, metadata: Metadata, report: Picture) -> bytes:
    """With `metadata` in place of all but what says how to draw the picture."""
    kept = [chunk for chunk in _read(data)[0] if chunk[0] in _DRAWING]
    if metadata.icc and b"ICCP" not in dict(kept):
        kept.insert(1, (b"ICCP", metadata.icc))
    return _packed([*kept, (b"EXIF", metadata.exif), (b"XMP ", metadata.xmp)])


def without_location(data: bytes, picture: Picture, report: Picture) -> bytes:
    found, tail = _read(data)
    old = [chunk for chunk in found if chunk[0] != _CREDENTIALS]
    new = [
        (
            name,
            body if name in _DRAWING else _CLEARS.get(name, in_parts.cleared_unknown)(body, report),
        )
        for name, body in old
    ]
    is_same = new == old
    if not is_padding(tail) or signs.is_suspect(tail):
        signs.lose(report, "appended data")
        is_same = False
    if manifest := b"".join(body for name, body in found if name == _CREDENTIALS):
        is_same = credentials.may_stay(manifest, is_same, report)
    return data if is_same else _packed(new)


def _read(data: bytes) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """Each chunk's name and body, and what follows the last."""
    found, at, end = [], 12, min(8 + int.from_bytes(data[4:8], "little"), len(data))
    while at + 8 <= end:
        name, size = struct.unpack_from("<4sI", data, at)
        found.append((name, data[at + 8 : at + 8 + size]))
        at += 8 + size + size % 2
    return found, data[at:]


def _packed(chunks: list[tuple[bytes, bytes]]) -> bytes:
    chunks = [chunk for chunk in chunks if chunk[1]]
    if chunks[0][0] == _HEADER:
        header, present = chunks[0][1], dict(chunks)
        flags = header[0] & ~sum(_FLAGS.values()) | sum(_FLAGS.get(name, 0) for name in present)
        chunks[0] = _HEADER, bytes([flags]) + header[1:]
    parts = (struct.pack("<4sI", name, len(b)) + b + bytes(len(b) % 2) for name, b in chunks)
    body = b"".join([b"WEBP", *parts])
    return b"RIFF" + struct.pack("<I", len(body)) + body
