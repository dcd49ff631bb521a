"""Apply `--metadata no-location` to a decoded picture, or to one segment, chunk or box of a file.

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

_GEO_METADATA_NAMES = ("GeoTIFF tags", "georeferencing")


# The prefixes of JPEG segments that hold only technical data, such as the colour transform.
_TECHNICAL_SEGMENTS = re.compile(
    rb"JF(?:IF|XX)\0|MPF\0|Adobe|AROT\0|Ducky|FPXR\0|AVI1|urn:iso:std:iso:ts:21496"
)
_ICC_PREFIX = b"ICC_PROFILE\0"
# The ancillary chunks of PNG and its extensions that cannot hold a location.
_HARMLESS_CHUNKS = re.compile(
    rb"acTL|fcTL|fdAT|tRNS|iCCP|sBIT|bKGD|hIST|pHYs|sPLT|tIME|oFFs|pCAL|sCAL|sTER|gIF[gx]"
    rb"|vpAg|caNv|orNT|iDOT|gmAP|np[TLO][cbl]"
)


def clear(metadata: Metadata, format: Format, picture: Picture) -> None:
    """Remove every location from the metadata of a picture that will be written as `format`."""
    if (trailer := in_video.cleared(metadata.trailer, picture)) is None:
        signs.lose(picture, metadata.trailer_name)
        metadata.xmp = xmp.without_pointers(metadata.xmp)
    metadata.trailer = trailer or b""
    if gain_map := metadata.gain_map:
        metadata.gain_map = gain_map._replace(data=_cleared_jpeg(gain_map.data, picture))
    metadata.exif = in_exif.cleared(metadata.exif, picture)
    packet = in_text.cleared_xmp(metadata.xmp, picture)
    metadata.xmp, parts = in_text.cleared_extension(packet, metadata.more_xmp, picture)
    metadata.more_xmp = list(filter(None, parts))
    metadata.photoshop = in_text.cleared_resources(metadata.photoshop, picture)
    if (new_iptc := in_text.cleared_iptc(metadata.iptc, picture)) != metadata.iptc:
        metadata.iptc = new_iptc
        metadata.photoshop = iptc.with_digest(metadata.photoshop, new_iptc)
    metadata.text = [line for line in metadata.text if not _text_has_location(*line)]
    metadata.native = _cleared_native(metadata.native, picture) if format is picture.format else []
    if metadata.native_loss in _GEO_METADATA_NAMES:
        metadata.native_loss = ""


def reveals_location(metadata: Metadata, format: Format) -> bool:
    """Whether the metadata of a file of this `format` holds coordinates or a place name."""
    extra = [payload for _, payload in metadata.native] if format is JPEG else []
    blocks = [metadata.exif, *(p[len(exif.PREFIX) :] for p in extra if p.startswith(exif.PREFIX))]
    packets = [metadata.xmp, *map(xmp.extension, xmp.by_guid(metadata.more_xmp).values())]
    packets += [p[len(xmp.PREFIX) :] for p in extra if p.startswith(xmp.PREFIX)]
    return (
        any(map(in_exif.reveals_location, blocks))
        or any(map(in_text.xmp_has_location, filter(None, packets)))
        or in_text.iptc_has_location(metadata.iptc)
        or any(_text_has_location(*line) for line in metadata.text if ":MakerNote" not in line[0])
        or (format is TIFF and any(tag in in_exif.GEOREFERENCE for tag, _ in metadata.native))
    )


def _cleared_jpeg(jpeg: bytes, picture: Picture) -> bytes:
    """Remove locations from an embedded JPEG, such as a gain map, which has its own metadata."""
    kept = []
    for each in segments.read(jpeg)[0]:
        payload = cleared_segment(each.payload, picture) if each.is_metadata else each.payload
        if payload and each.marker != segments.COMMENT:
            scan = each.after if each.marker == segments.SCAN else b""
            kept.append(segments.Segment(each.marker, payload, scan))
    return segments.whole_file(kept)


def _cleared_native(items: list[Any], picture: Picture) -> list[Any]:
    """Remove locations from the metadata blocks that are specific to the source's format."""
    if picture.format is PNG:
        inflate = chunks.Inflater()
        return [new for chunk in items if (new := cleared_chunk(chunk, inflate, picture))]
    if picture.format is TIFF:
        return [
            (tag, entry)
            for tag, entry in items
            if tag not in in_exif.GEOREFERENCE and not _tiff_tag_has_location(entry.data)
        ]
    if picture.format is JPEG:
        cleared = [(marker, cleared_segment(body, picture)) for marker, body in items]
    else:
        if picture.format is JP2:
            from enhance.formats import jp2

            items = [box for box in items if not jp2.is_geographic(*box)]
        cleared = [(name, _cleared_box(name, body, picture)) for name, body in items]
    return [item for item in cleared if item[1]]


def _tiff_tag_has_location(text: bytes) -> bool:
    """Whether a TIFF tag has coordinates, or a GDAL item with a name like "EXIF_GPSLatitude"."""
    names = (part.partition(b'"')[0].decode("latin-1") for part in text.split(b'<Item name="')[1:])
    return signs.has_coordinates(text) or any(map(signs.is_location_name, names))


def _text_has_location(keyword: str, text: str | bytes) -> bool:
    """Whether a comment or a PNG text chunk could hold a location."""
    # Hex-encoded blocks and ImageMagick's maker notes cannot be searched, so assume the worst.
    if keyword.startswith(chunks.RAW_PREFIX) or keyword.endswith(":MakerNote"):
        return True
    name = keyword.rpartition(":")[2]
    is_credit = credit.is_field(name.lower())
    return signs.is_location_name(name) or signs.may_tell_position(text, allows_numbers=is_credit)


def cleared_exif(block: bytes, picture: Picture) -> bytes:
    """Remove locations from an EXIF block, with or without the prefix that JPEG gives it."""
    rest = block.removeprefix(exif.PREFIX)
    new = in_exif.cleared(rest, picture)
    return new and block[: len(block) - len(rest)] + new


def cleared_segment(payload: bytes, picture: Picture) -> bytes:
    """Remove locations from a JPEG's application segment; empty if none of it can stay."""
    for prefix, clear in (
        (exif.PREFIX[:5] + payload[5:6], in_exif.cleared),
        (xmp.PREFIX, in_text.cleared_xmp),
        (iptc.PHOTOSHOP, in_text.cleared_resources),
    ):
        if payload.startswith(prefix):
            rest = clear(payload[len(prefix) :], picture)
            return rest and prefix + rest
    is_technical = _TECHNICAL_SEGMENTS.match(payload) and not signs.may_hold_location(payload)
    if is_technical or payload.startswith(_ICC_PREFIX):
        return payload
    return keep_if_harmless_text(payload, picture)


def cleared_chunk(chunk: Chunk, inflate: chunks.Inflater, picture: Picture) -> Chunk | None:
    name = chunk.name
    if name[:1].isupper() or name in chunks.COLOR_CHUNKS or _HARMLESS_CHUNKS.fullmatch(name):
        return chunk
    body = bytes(chunk.body)
    if name in chunks.TEXT_CHUNKS:
        try:
            return _cleared_text(chunk, *chunks.read_text(name, body, inflate), picture)
        except chunks.OversizedError:
            picture.lose_oversized()
        except (ValueError, IndexError, zlib.error):
            signs.lose(picture, "damaged text")
        return None
    if name == b"gdAT" and not signs.may_hold_location(body):  # a gain map
        return chunk
    new = (cleared_exif if name == b"eXIf" else keep_if_harmless_text)(body, picture)
    return chunk if new == body else Chunk(name, new) if new else None


def _cleared_box(name: bytes, body: bytes, picture: Picture) -> bytes:
    """Remove locations from a box of JPEG 2000 or JPEG XL; empty if none of it can stay."""
    if name == b"xml ":
        return in_text.cleared_xmp(body, picture)
    if name == b"Exif":
        new = in_exif.cleared(body[4 + int.from_bytes(body[:4], "big") :], picture)
        return new and bytes(4) + new
    return keep_if_harmless_text(body, picture)


def keep_if_harmless_text(data: bytes, picture: Picture) -> bytes:
    if signs.is_harmless_text(data):
        return data
    signs.lose(picture, "vendor's data")
    return b""


def _cleared_text(chunk: Chunk, keyword: str, text: bytes, picture: Picture) -> Chunk | None:
    if keyword == chunks.XMP_KEYWORD:
        new = in_text.cleared_xmp(text, picture)
        return chunk if new == text else chunks.xmp_chunk(new) if new else None
    if not keyword.startswith(chunks.RAW_PREFIX):
        return None if _text_has_location(keyword, text) else chunk
    kind, block = keyword.removeprefix(chunks.RAW_PREFIX), chunks.parse_raw_profile(text)
    if kind.lower() in ("icc", "icm"):
        return chunk
    clears = {"exif": cleared_exif, "xmp": in_text.cleared_xmp}
    clears |= dict.fromkeys(("iptc", "8bim"), in_text.cleared_iptc)
    is_segment = block.startswith(iptc.PHOTOSHOP) or kind.lower() not in clears
    new = (cleared_segment if is_segment else clears[kind.lower()])(block, picture)
    return chunk if new == block else chunks.raw_profile_chunk(kind, new) if new else None
