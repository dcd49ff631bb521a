"""`no-location` for a decoded picture, and for one segment, chunk or box of a file.

A part that cannot be read could hold a position, so it is dropped.
"""

import re
import zlib
from typing import Any

from enhance.catalog import JP2, JPEG, PNG, TIFF, Format
from enhance.formats.jpeg import segments
from enhance.formats.png import chunks
from enhance.formats.png.chunks import Chunk
from enhance.metadata import credit, exif, iptc, xmp
from enhance.metadata.location import in_exif, in_text, in_video, signs
from enhance.picture import Metadata, Picture

_GEOGRAPHIC = ("GeoTIFF tags", "georeferencing")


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


def clear(metadata: Metadata, format: Format, picture: Picture) -> None:
    """For a picture that is to be written as `format`."""
    if (trailer := in_video.cleared(metadata.trailer, picture)) is None:
        signs.lose(picture, metadata.trailer_name)
        metadata.xmp = xmp.without_pointers(metadata.xmp)
    metadata.trailer = trailer or b""
    if gain_map := metadata.gain_map:
        metadata.gain_map = gain_map._replace(data=_cleared_picture(gain_map.data, picture))
    metadata.exif = in_exif.cleared(metadata.exif, picture)
    packet = in_text.cleared_xmp(metadata.xmp, picture)
    metadata.xmp, parts = in_text.cleared_extension(packet, metadata.more_xmp, picture)
    metadata.more_xmp = list(filter(None, parts))
    metadata.photoshop = in_text.cleared_resources(metadata.photoshop, picture)
    if (record := in_text.cleared_iptc(metadata.iptc, picture)) != metadata.iptc:
        metadata.iptc, metadata.photoshop = (
            record,
            iptc.with_digest(metadata.photoshop, record),
        )
    metadata.text = [line for line in metadata.text if not _line_tells_place(*line)]
    metadata.native = _native(metadata.native, picture) if format is picture.format else []
    if metadata.native_loss in _GEOGRAPHIC:
        metadata.native_loss = ""


def tells_place(metadata: Metadata, format: Format) -> bool:
    """Of metadata that was written as `format`."""
    further = [payload for _, payload in metadata.native] if format is JPEG else []
    blocks = [metadata.exif, *(p[len(exif.PREFIX) :] for p in further if p.startswith(exif.PREFIX))]
    packets = [metadata.xmp, *map(xmp.extension, xmp.by_guid(metadata.more_xmp).values())]
    packets += [p[len(xmp.PREFIX) :] for p in further if p.startswith(xmp.PREFIX)]
    return (
        any(map(in_exif.tells_place, blocks))
        or any(map(in_text.xmp_tells_place, filter(None, packets)))
        or in_text.iptc_tells_place(metadata.iptc)
        or any(_line_tells_place(*line) for line in metadata.text if ":MakerNote" not in line[0])
        or (format is TIFF and any(tag in in_exif.GEOREFERENCE for tag, _ in metadata.native))
    )


def _cleared_picture(jpeg: bytes, picture: Picture) -> bytes:
    """A further picture has metadata of its own."""
    kept = []
    for each in segments.read(jpeg)[0]:
        payload = cleared_segment(each.payload, picture) if each.is_metadata else each.payload
        if payload and each.marker != segments.COMMENT:
            kept.append(
                segments.Segment(each.marker, payload, each.after * (each.marker == segments.SCAN))
            )
    return segments.whole_file(kept)


def _line_tells_place(keyword: str, text: str) -> bool:
    # A profile of an unknown kind is hexadecimal, which hides what it says.
    return _text_tells_place(keyword, text) or keyword.startswith(chunks.RAW)


def _native(items: list[Any], picture: Picture) -> list[Any]:
    if picture.format is PNG:
        inflate = chunks.Inflater()
        return [new for chunk in items if (new := cleared_chunk(chunk, inflate, picture))]
    if picture.format is TIFF:
        return [
            (tag, entry)
            for tag, entry in items
            if tag not in in_exif.GEOREFERENCE and not _names_places(entry.data)
        ]
    if picture.format is JPEG:
        cleared = [(marker, cleared_segment(body, picture)) for marker, body in items]
    else:
        if picture.format is JP2:
            from enhance.formats import jp2

            items = [box for box in items if not jp2.is_geographic(*box)]
        cleared = [(name, cleared_box(name, body, picture)) for name, body in items]
    return [item for item in cleared if item[1]]


def _names_places(text: bytes) -> bool:
    """GDAL gives an item's name as an attribute's value, and copies EXIF's tags into items."""
    names = (part.partition(b'"')[0] for part in text.split(b'<Item name="')[1:])
    return signs.has_coordinates(text) or any(signs.names_place(n.decode("latin-1")) for n in names)


def _text_tells_place(keyword: str, text: str | bytes) -> bool:
    """Of a comment or a PNG's text. ImageMagick writes each EXIF tag as one, maker notes too."""
    name = keyword.rpartition(":")[2]
    return signs.names_place(name) or (
        keyword.endswith(":MakerNote")
        or signs.may_tell_position(text, credit.is_field(name.lower()))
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
        (xmp.PREFIX, in_text.cleared_xmp),
        (iptc.PHOTOSHOP, in_text.cleared_resources),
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
        return in_text.cleared_xmp(body, picture)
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
        new = in_text.cleared_xmp(text, picture)
        return chunk if new == text else chunks.xmp_chunk(new) if new else None
    if not keyword.startswith(chunks.RAW):
        return None if _text_tells_place(keyword, text) else chunk
    kind, block = keyword.removeprefix(chunks.RAW), chunks.raw_block(text)
    if kind.lower() in ("icc", "icm"):
        return chunk
    clears = {"exif": cleared_exif, "xmp": in_text.cleared_xmp}
    clears |= dict.fromkeys(("iptc", "8bim"), in_text.cleared_iptc)
    is_segment = block.startswith(iptc.PHOTOSHOP) or kind.lower() not in clears
    new = (cleared_segment if is_segment else clears[kind.lower()])(block, picture)
    return chunk if new == block else chunks.raw_chunk(kind, new) if new else None
