"""A PNG's chunks, around pixel data that is left alone."""

import io
from dataclasses import replace

from enhance.formats import places
from enhance.formats.png import chunks
from enhance.formats.png.chunks import Chunk
from enhance.metadata.location import signs
from enhance.picture import Metadata, Picture, is_padding

_HEADERS = (b"IHDR", b"acTL")
_DRAWING = (b"acTL", b"fcTL", b"fdAT", b"tRNS", b"sBIT", b"bKGD")
_CREDENTIALS = b"caBX"
_OFFSETS = b"iDOT"  # Apple's table of where the pixel data stands
_END = chunks.pack([Chunk(b"IEND", b"")])


def with_only(data: bytes, metadata: Metadata, report: Picture) -> bytes:
    """With `metadata` in place of all but what says how to draw the picture."""
    kept, is_late = [], False
    for (name, _), whole in _read(data)[0]:
        is_late |= name == b"IDAT"
        is_color = name in (*chunks.COLOR, b"iCCP") and not is_late
        if name[:1].isupper() or name in _DRAWING or is_color:
            kept.append((name, whole))
    icc = b"" if any(name == b"iCCP" for name, _ in kept) else metadata.icc
    text = [chunk for chunk in metadata.native if chunk.name in chunks.TEXT]
    new = chunks.metadata_chunks(replace(metadata, color={}, icc=icc, native=text), report)
    at = next(n for n, (name, _) in enumerate(kept) if name not in _HEADERS)
    parts = [whole for _, whole in kept]
    return b"".join([chunks.SIGNATURE, *parts[:at], chunks.pack(new), *parts[at:], _END])


def without_location(data: bytes, picture: Picture, report: Picture) -> bytes:
    found, tail = _read(data)
    inflate, parts, is_same = chunks.Inflater(), [], True
    for chunk, whole in found:
        if chunk.name != _CREDENTIALS:
            new = places.cleared_chunk(chunk, inflate, report)
            is_same &= new is chunk
            if new and new.name != _OFFSETS:
                parts.append(whole if new is chunk else memoryview(chunks.pack([new])))
    if not is_padding(tail) or signs.is_suspect(tail):
        signs.lose(report, "appended data")
        is_same = False
    if manifest := b"".join(chunk.body for chunk, _ in found if chunk.name == _CREDENTIALS):
        is_same = signs.credentials_may_stay(manifest, is_same, report)
    return data if is_same else b"".join([chunks.SIGNATURE, *parts, _END])


def _read(data: bytes) -> tuple[list[tuple[Chunk, memoryview]], bytes]:
    """Each chunk with its bytes, which keep a wrong checksum wrong; and what follows the last."""
    view, spans = memoryview(data), list(chunks.walk(io.BytesIO(data)))
    found = [(Chunk(name, view[at : at + n]), view[at - 8 : at + n + 4]) for name, at, n in spans]
    return found, data[sum(spans[-1][1:]) + 4 + len(_END) :]
