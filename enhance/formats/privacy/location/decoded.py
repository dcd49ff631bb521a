"""Positions in the metadata of a decoded picture."""

from typing import Any

from enhance.formats.catalog import JP2, JPEG, PNG, TIFF, Format
from enhance.formats.files.png import chunks
from enhance.formats.metadata import exif, photoshop, xmp
from enhance.formats.picture import Metadata, Picture
from enhance.formats.privacy.location import (
    coordinates,
    in_exif,
    in_iptc,
    in_parts,
    in_video,
    in_xmp,
    signs,
)

_GEOGRAPHIC = ("GeoTIFF tags", "georeferencing")


def clear(metadata: Metadata, format: Format, picture: Picture) -> None:
    """For a picture that is to be written as `format`."""
    if (trailer := in_video.cleared(metadata.trailer, picture)) is None:
        signs.lose(picture, metadata.trailer_name)
        metadata.xmp = xmp.without_pointers(metadata.xmp)
    metadata.trailer = trailer or b""
    metadata.exif = in_exif.cleared(metadata.exif, picture)
    packet = in_xmp.cleared(metadata.xmp, picture)
    metadata.xmp, metadata.more_xmp = in_xmp.cleared_extension(packet, metadata.more_xmp, picture)
    metadata.photoshop = in_iptc.cleared_resources(metadata.photoshop, picture)
    if (record := in_iptc.cleared(metadata.iptc, picture)) != metadata.iptc:
        metadata.iptc, metadata.photoshop = (
            record,
            photoshop.with_digest(metadata.photoshop, record),
        )
    metadata.text = [line for line in metadata.text if not _is_place(*line)]
    metadata.native = _native(metadata.native, picture) if format is picture.format else []
    if metadata.native_loss in _GEOGRAPHIC:
        metadata.native_loss = ""


def tells_place(metadata: Metadata, format: Format) -> bool:
    """Of metadata that was written as `format`."""
    further = [payload for _, payload in metadata.native] if format is JPEG else []
    blocks = [metadata.exif, *(p[len(exif.PREFIX) :] for p in further if p.startswith(exif.PREFIX))]
    packets = [metadata.xmp, xmp.extension(metadata.more_xmp)]
    packets += [p[len(xmp.PREFIX) :] for p in further if p.startswith(xmp.PREFIX)]
    return (
        any(map(in_exif.tells_place, blocks))
        or any(map(in_xmp.tells_place, filter(None, packets)))
        or in_iptc.tells_place(metadata.iptc)
        or any(_is_place(*line) for line in metadata.text if ":MakerNote" not in line[0])
        or (format is TIFF and any(tag in in_exif.GEOREFERENCE for tag, _ in metadata.native))
    )


def _is_place(keyword: str, text: str) -> bool:
    # A profile of an unknown kind is hexadecimal, which hides what it says.
    return in_parts.is_place(keyword, text) or keyword.startswith(chunks.RAW)


def _native(items: list[Any], picture: Picture) -> list[Any]:
    if picture.format is PNG:
        inflate = chunks.Inflater()
        return [new for chunk in items if (new := in_parts.cleared_chunk(chunk, inflate, picture))]
    if picture.format is TIFF:
        return [
            (tag, entry)
            for tag, entry in items
            if tag not in in_exif.GEOREFERENCE and not _names_places(entry.data)
        ]
    if picture.format is JPEG:
        cleared = [(marker, in_parts.cleared_segment(body, picture)) for marker, body in items]
    else:
        if picture.format is JP2:
            from enhance.formats.files import jp2

            items = [box for box in items if not jp2.is_geographic(*box)]
        cleared = [(name, in_parts.cleared_box(name, body, picture)) for name, body in items]
    return [item for item in cleared if item[1]]


def _names_places(text: bytes) -> bool:
    """GDAL gives an item's name as an attribute's value, and copies EXIF's tags into items."""
    names = (part.partition(b'"')[0] for part in text.split(b'<Item name="')[1:])
    return coordinates.are_in(text) or any(signs.names_place(n.decode("latin-1")) for n in names)
