"""Positions in one segment, chunk or box of a file. What cannot be read is dropped."""

import re
import zlib

from enhance.formats.files.png import chunks
from enhance.formats.files.png.chunks import Chunk
from enhance.formats.metadata import exif, photoshop, xmp
from enhance.formats.picture import Picture
from enhance.formats.privacy.location import coordinates, in_exif, in_iptc, in_xmp, signs

# A JPEG's segments about colours, encoding, further pictures and previews.
_TECHNICAL = re.compile(
    rb"JF(?:IF|XX)\0|MPF\0|Adobe|AROT\0|Ducky|FPXR\0|AVI1|urn:iso:std:iso:ts:21496"
)
_PROFILE = b"ICC_PROFILE\0"
# The ancillary chunks of PNG and its extensions that have no room for a place.
_CHUNKS = re.compile(
    rb"acTL|fcTL|fdAT|tRNS|iCCP|sBIT|bKGD|hIST|pHYs|sPLT|tIME|oFFs|pCAL|sCAL|sTER|gIF[gx]"
    rb"|vpAg|caNv|orNT|iDOT|gmAP|np[TLO][cbl]"
)
_VENDOR = "vendor's data"


def is_place(keyword: str, text: str | bytes) -> bool:
    """Of a comment or a PNG's text. ImageMagick writes each EXIF tag as one, maker notes too."""
    return signs.names_place(keyword.rpartition(":")[2]) or (
        keyword.endswith(":MakerNote") or coordinates.are_in(text)
    )


def cleared_exif(block: bytes, picture: Picture) -> bytes:
    """With or without the prefix that JPEG gives it."""
    rest = block.removeprefix(exif.PREFIX)
    new = in_exif.cleared(rest, picture)
    return new and block[: len(block) - len(rest)] + new


def cleared_segment(payload: bytes, picture: Picture) -> bytes:
    """Of a JPEG's application segment; empty if none of it can stay."""
    for prefix, clear in (
        (exif.PREFIX[:5] + payload[5:6], in_exif.cleared),
        (xmp.PREFIX, in_xmp.cleared),
        (photoshop.PREFIX, in_iptc.cleared_resources),
    ):
        if payload.startswith(prefix):
            rest = clear(payload[len(prefix) :], picture)
            return rest and prefix + rest
    if payload.startswith(_PROFILE) or (
        _TECHNICAL.match(payload) and not signs.is_suspect(payload)
    ):
        return payload
    return cleared_unknown(payload, picture)


def cleared_chunk(chunk: Chunk, inflate: chunks.Inflater, picture: Picture) -> Chunk | None:
    name = chunk.name
    if name[:1].isupper() or name in chunks.COLOR or _CHUNKS.fullmatch(name):
        return chunk
    body = bytes(chunk.body)
    if name in chunks.TEXT:
        try:
            return _cleared_text(chunk, *chunks.read_text(name, body, inflate), picture)
        except chunks.OversizedError:
            picture.lose_oversized()
        except (ValueError, IndexError, zlib.error):
            signs.lose(picture, "damaged text")
        return None
    if name == b"gdAT" and not signs.is_suspect(body):  # a gain map
        return chunk
    new = (cleared_exif if name == b"eXIf" else cleared_unknown)(body, picture)
    return chunk if new == body else Chunk(name, new) if new else None


def cleared_box(name: bytes, body: bytes, picture: Picture) -> bytes:
    """Of JPEG 2000 or JPEG XL."""
    if name == b"xml ":
        return in_xmp.cleared(body, picture)
    if name == b"Exif":
        new = in_exif.cleared(body[4 + int.from_bytes(body[:4], "big") :], picture)
        return new and bytes(4) + new
    return cleared_unknown(body, picture)


def cleared_unknown(data: bytes, picture: Picture) -> bytes:
    if signs.is_plain(data):
        return data
    signs.lose(picture, _VENDOR)
    return b""


def _cleared_text(chunk: Chunk, keyword: str, text: bytes, picture: Picture) -> Chunk | None:
    if keyword == chunks.XMP:
        new = in_xmp.cleared(text, picture)
        return chunk if new == text else chunks.xmp_chunk(new) if new else None
    if not keyword.startswith(chunks.RAW):
        return None if is_place(keyword, text) else chunk
    kind, block = keyword.removeprefix(chunks.RAW), chunks.raw_block(text)
    if kind.lower() in ("icc", "icm"):
        return chunk
    clears = {"exif": cleared_exif, "xmp": in_xmp.cleared}
    clears |= dict.fromkeys(("iptc", "8bim"), in_iptc.cleared)
    is_segment = block.startswith(photoshop.PREFIX) or kind.lower() not in clears
    new = (cleared_segment if is_segment else clears[kind.lower()])(block, picture)
    return chunk if new == block else chunks.raw_chunk(kind, new) if new else None
