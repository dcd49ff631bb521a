"""Positions in an EXIF block. They are blanked where they stand, so maker notes stay readable."""

import re
import struct

from enhance.formats.metadata import exif, ifd
from enhance.formats.metadata.ifd import Directory, Layout
from enhance.formats.picture import Picture
from enhance.formats.privacy.location import coordinates, in_iptc, in_xmp, maker_notes, rows, signs

# GeoTIFF's scale, tie points, matrix and keys, Intergraph's matrix, and a satellite's camera model.
GEOREFERENCE = {33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844}
_MAKE, _LATITUDE, _LONGITUDE, _AREA = 271, 2, 4, 28
_BLOCKS = {700: in_xmp.cleared, 33723: in_iptc.cleared, 34377: in_iptc.cleared_resources}
# Further directories, of which Kodak's has a position, and DNG's copy of a maker note.
_UNREAD = {330, 33424, 50740, 65024}
_CHILDREN = (ifd.EXIF, ifd.INTEROP)
# ImageDescription, UserComment, and Windows' title, comment, keywords and subject.
_COMMENTS = ((270,), (ifd.EXIF, 37510), (40091,), (40092,), (40094,), (40095,))
_MOST_DIRECTORIES = 16
# The metadata of a thumbnail or a preview, with its length.
_SEGMENT = re.compile(rb"\xff[\xe1\xed](..)(?=Exif\0|http://ns\.adobe|Photoshop 3)", re.DOTALL)


def cleared(block: bytes, picture: Picture) -> bytes:
    """Of the same length, unless it is damaged or has a GPS directory that nothing points at."""
    try:
        result = _blanked(block, picture)
        if not signs.has_gps_directory(result):
            return result
        block = result
    except (struct.error, OverflowError):
        if not block.strip(b"\0"):
            return block
        signs.lose(picture, "damaged EXIF")
    tags, layout = exif.parse(block)
    try:
        result = _blanked(exif.build(_sound(tags), layout.order), picture)
    except (struct.error, OverflowError):
        result = b""
    if not result or signs.has_gps_directory(result):
        signs.lose(picture, "damaged EXIF")
        return b""
    return result


def tells_place(block: bytes) -> bool:
    """A camera without a fix writes a GPS directory too, with no position or with zeros."""
    tags = exif.parse(block)[0]
    degrees = (ifd.value(tags, ifd.GPS, tag) for tag in (_LATITUDE, _LONGITUDE))
    is_set = any(value[at : at + 4].strip(b"\0") for value in degrees for at in (0, 8, 16))
    if is_set or ifd.value(tags, ifd.GPS, _AREA)[8:].strip(b"\0 -"):
        return True
    return any(coordinates.are_in(ifd.value(tags, *path)) for path in _COMMENTS)


def _sound(tags: Directory) -> Directory:
    """Without the offsets that would point astray in a new block."""
    return {
        tag: _sound(entry) if isinstance(entry, dict) else entry
        for tag, entry in tags.items()
        if tag != ifd.GPS and (isinstance(entry, dict) or tag not in _CHILDREN)
    }


def _blanked(data: bytes, picture: Picture) -> bytes:
    layout, block = Layout.of(data), bytearray(data)
    if layout.big:
        raise struct.error("EXIF is never BigTIFF")
    for segment in _SEGMENT.finditer(data):
        end = segment.start(1) + int.from_bytes(segment[1], "big")
        rows.blank(block, slice(segment.end(), end))
    make = ifd.value(exif.parse(data)[0], _MAKE)
    waiting, seen = [layout.follow(data, layout.word)], set[int]()
    while waiting:
        if (start := waiting.pop()) in seen:
            continue
        seen.add(start)
        if start < 8 or len(seen) > _MOST_DIRECTORIES:
            raise struct.error("a directory is astray")
        waiting += _clear_directory(block, start, layout, make, picture)
    return bytes(block)


def _clear_directory(
    block: bytearray, start: int, layout: Layout, make: bytes, picture: Picture
) -> list[int]:
    """Return the directories that it points at."""
    found, unwanted = rows.read(block, start, layout), []
    if sum(len(range(len(block))[row.value]) for row in found) > 2 * len(block):
        raise struct.error("its values overlap")
    link = rows.end(start, len(found))
    following = layout.number(bytes(block[link : link + 4]))
    # Only the first directory links to another, the thumbnail's. Others may end without a link.
    is_first = start == layout.number(bytes(block[4:8]))
    children = [following] if is_first and 0 < following < len(block) else []
    for row in found:
        value = bytes(block[row.value])
        if row.tag in _CHILDREN:
            children += filter(None, [layout.number(value)])
        elif row.tag == ifd.GPS:
            _blank_directory(block, layout.number(value), layout)
            unwanted.append(row)
        elif row.tag == ifd.MAKER_NOTE:
            if not maker_notes.clear(block, row.value, make):
                signs.lose(picture, "maker note")
                unwanted.append(row)
        elif row.tag in _BLOCKS:
            if (new := _BLOCKS[row.tag](value, picture)) != value:
                block[row.value] = new.ljust(len(value), b"\0")[: len(value)]
        elif row.tag in _UNREAD:
            if row.is_inline:  # It is an offset.
                _blank_directory(block, layout.number(value), layout)
            signs.lose(picture, "private EXIF data")
            unwanted.append(row)
        elif row.tag in GEOREFERENCE or coordinates.are_in(value):
            unwanted.append(row)
    is_linked = not any(link <= row.value.start < link + 4 for row in found)
    rows.remove(block, start, layout, unwanted, link=4 * is_linked)
    return children


def _blank_directory(block: bytearray, start: int, layout: Layout) -> None:
    if not 8 <= start < len(block):
        return
    found = rows.read(block, start, layout)
    if any(row.type not in ifd.SIZES or row.value.stop > len(block) for row in found if row.tag):
        raise struct.error("its values cannot all be found")
    for row in found:
        rows.blank(block, row.value)
    rows.blank(block, slice(start, rows.end(start, len(found))))
