"""Rewrite a PNG's metadata chunks, leaving its compressed pixels untouched."""

import io
from dataclasses import replace

from enhance.formats import no_location
from enhance.formats.png import chunks
from enhance.formats.png.chunks import Chunk
from enhance.metadata.location import signs
from enhance.picture import Metadata, Picture, is_padding

_HEADER_CHUNKS = (b"IHDR", b"acTL")
_RENDERING_CHUNKS = (b"acTL", b"fcTL", b"fdAT", b"tRNS", b"sBIT", b"bKGD")
_C2PA_CHUNK = b"caBX"
_OFFSETS_CHUNK = b"iDOT"  # Apple's table of file offsets, which rewriting would make wrong
_END_CHUNK = chunks.pack([Chunk(b"IEND", b"")])


def replace_metadata(data: bytes, metadata: Metadata, report: Picture) -> bytes:
    """The file with `metadata` in place of its own. Chunks that affect the pixels stay."""
    kept, is_after_pixels = [], False
    for (name, _), whole in _read_chunks(data)[0]:
        is_after_pixels |= name == b"IDAT"
        is_color = name in (*chunks.COLOR_CHUNKS, b"iCCP") and not is_after_pixels
        if name[:1].isupper() or name in _RENDERING_CHUNKS or is_color:
            kept.append((name, whole))
    icc = b"" if any(name == b"iCCP" for name, _ in kept) else metadata.icc
    text = [chunk for chunk in metadata.native if chunk.name in chunks.TEXT_CHUNKS]
    new = chunks.metadata_chunks(replace(metadata, color={}, icc=icc, native=text), report)
    at = next(n for n, (name, _) in enumerate(kept) if name not in _HEADER_CHUNKS)
    parts = [whole for _, whole in kept]
    return b"".join([chunks.SIGNATURE, *parts[:at], chunks.pack(new), *parts[at:], _END_CHUNK])


def without_location(data: bytes, picture: Picture, report: Picture) -> bytes:
    found, tail = _read_chunks(data)
    inflate, parts, is_same = chunks.Inflater(), [], True
    for chunk, whole in found:
        if chunk.name != _C2PA_CHUNK:
            new = no_location.cleared_chunk(chunk, inflate, report)
            is_same &= new is chunk
            if new and new.name != _OFFSETS_CHUNK:
                parts.append(whole if new is chunk else memoryview(chunks.pack([new])))
    if not is_padding(tail) or signs.may_hold_location(tail):
        signs.lose(report, "appended data")
        is_same = False
    if manifest := b"".join(chunk.body for chunk, _ in found if chunk.name == _C2PA_CHUNK):
        is_same = signs.credentials_may_stay(manifest, is_same, report)
    return data if is_same else b"".join([chunks.SIGNATURE, *parts, _END_CHUNK])


def _read_chunks(data: bytes) -> tuple[list[tuple[Chunk, memoryview]], bytes]:
    """Each chunk with its raw bytes, checksum included; and the data after the last chunk."""
    view, extents = memoryview(data), list(chunks.walk(io.BytesIO(data)))
    found = [(Chunk(name, view[at : at + n]), view[at - 8 : at + n + 4]) for name, at, n in extents]
    return found, data[sum(extents[-1][1:]) + 4 + len(_END_CHUNK) :]
