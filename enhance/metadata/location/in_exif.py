"""Positions in an EXIF block. They are blanked where they stand, so maker notes stay readable."""

import re
import struct
from typing import NamedTuple

from enhance.catalog import TIFF, Format
from enhance.metadata import exif, ifd
from enhance.metadata.ifd import Directory, Layout
from enhance.metadata.location import in_text, signs
from enhance.picture import Picture

# GeoTIFF's scale, tie points, matrix and keys, Intergraph's matrix, and a satellite's camera model.
GEOREFERENCE = {33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844}
_DESCRIPTION, _MAKE, _LATITUDE, _LONGITUDE, _AREA = 270, 271, 2, 4, 28
_BLOCKS = {700: in_text.cleared_xmp, 33723: in_text.cleared_iptc, 34377: in_text.cleared_resources}
# Further directories, of which Kodak's has a position, and DNG's copy of a maker note.
_UNREAD = {330, 33424, 50740, 65024}
_CHILDREN = (ifd.EXIF, ifd.INTEROP)
# ImageDescription, UserComment, and Windows' title, comment, keywords and subject.
_COMMENTS = ((_DESCRIPTION,), (ifd.EXIF, 37510), (40091,), (40092,), (40094,), (40095,))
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
    return any(signs.has_coordinates(ifd.value(tags, *path)) for path in _COMMENTS)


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
        ifd.blank(block, slice(segment.end(), end))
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
    found, unwanted = ifd.read_rows(block, start, layout), []
    if sum(len(range(len(block))[row.value]) for row in found) > 2 * len(block):
        raise struct.error("its values overlap")
    link = ifd.rows_end(start, len(found))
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
            if not _clear_note(block, row.value, make):
                signs.lose(picture, "maker note")
                unwanted.append(row)
        elif row.tag in _BLOCKS:
            if (new := _BLOCKS[row.tag](value, picture)) != value:
                block[row.value] = new.ljust(len(value), b"\0")[: len(value)]
        elif row.tag in _UNREAD:
            if row.is_inline:  # The value is a directory's offset.
                _blank_directory(block, layout.number(value), layout)
            signs.lose(picture, "private EXIF data")
            unwanted.append(row)
        elif row.tag in GEOREFERENCE or _tells_position(row.tag, value, picture.format):
            unwanted.append(row)
    is_linked = not any(link <= row.value.start < link + 4 for row in found)
    ifd.remove_rows(block, start, layout, unwanted, link=4 * is_linked)
    return children


def _tells_position(tag: int, value: bytes, format: Format) -> bool:
    if not any(tag == path[-1] for path in _COMMENTS):
        return signs.has_coordinates(value)
    # ImageJ and microscopes keep their calibration in a TIFF's description.
    return signs.may_tell_position(value, allows_numbers=format is TIFF and tag == _DESCRIPTION)


def _blank_directory(block: bytearray, start: int, layout: Layout) -> None:
    if not 8 <= start < len(block):
        return
    found = ifd.read_rows(block, start, layout)
    if any(row.type not in ifd.SIZES or row.value.stop > len(block) for row in found if row.tag):
        raise struct.error("its values cannot all be found")
    for row in found:
        ifd.blank(block, row.value)
    ifd.blank(block, slice(start, ifd.rows_end(start, len(found))))


class _Kind(NamedTuple):
    directory: int  # how far into the note it starts
    base: int | None = None  # where in the note offsets count from; None for the EXIF block's start
    places: tuple[int, ...] = ()  # tags


_PANASONIC = (0x67, 0x69, 0x6B, 0x6D, 0x6F, 0x80)  # location, country, state, cities, landmark
_PENTAX = (0x23, 0x24, 0x6B)  # the cities of its world clock
_NIKON = (0x39,)  # a country and a point of interest
_CANON_CLOCK, _CANON_CITY = 0x35, 8  # a tag, and how far into it the world clock's city is
_BY_SIGNATURE = {
    b"Apple iOS\0": _Kind(14, 0),
    b"AOC\0": _Kind(6, None, _PENTAX),
    b"FUJIFILM": _Kind(12, 0),
    b"LEICA\0\0\0": _Kind(8, None, _PANASONIC),
    b"Nikon\0\1": _Kind(8),
    b"Nikon\0\2": _Kind(18, 10, _NIKON),
    b"OLYMP\0": _Kind(8),
    b"OLYMPUS\0": _Kind(12, 0),
    b"OM SYSTEM\0": _Kind(16, 0),
    b"Panasonic\0": _Kind(12, None, _PANASONIC),
    b"PENTAX \0": _Kind(10, 0, _PENTAX),
    b"SANYO\0": _Kind(8),
    b"SONY CAM ": _Kind(12),
    b"SONY DSC ": _Kind(12),
}
# Maker notes that start with their directory, and so are known by the camera's make.
_BY_MAKE = {
    b"CANON": _Kind(0, None, (_CANON_CLOCK,)),
    b"KONICA MINOLTA": _Kind(0),
    b"MINOLTA": _Kind(0),
    b"NIKON": _Kind(0, None, _NIKON),
    b"SONY": _Kind(0),
}


def _clear_note(block: bytearray, note: slice, make: bytes) -> bool:
    """Take the places out of the note in an EXIF block. Say whether it surely has none left."""
    data = bytes(block[note])
    kinds = [kind for sign, kind in _BY_SIGNATURE.items() if data.startswith(sign)]
    kinds += [kind for name, kind in _BY_MAKE.items() if make.upper().startswith(name)]
    if not kinds:
        return signs.is_plain(data)
    try:
        return _clear_known_note(block, note, kinds[0]) and not signs.is_suspect(bytes(block[note]))
    except struct.error:
        return False


def _clear_known_note(block: bytearray, note: slice, kind: _Kind) -> bool:
    start, base = note.start + kind.directory, 0 if kind.base is None else note.start + kind.base
    # An editor may have changed the block's byte order, and not the note's. It has under 256 rows.
    layout = Layout("<" if block[start : start + 1] != b"\0" else ">")
    found = ifd.read_rows(block, start, layout, base)
    stop = ifd.rows_end(start, len(found))
    if stop > note.stop or 2 * sum(row.type in ifd.SIZES for row in found) <= len(found):
        return False
    places = [row for row in found if row.tag in kind.places]
    apart = [row.value for row in places if not row.is_inline]
    # The values follow the directory. If the offsets say otherwise, an editor moved the note.
    first = min((row.value.start for row in found if not row.is_inline), default=stop)
    shift = 0 if first == stop else stop + 4 - first
    if any(value.stop + shift > note.stop for value in apart):
        return False
    if _CANON_CLOCK not in kind.places:
        if apart and shift:  # The wrong bytes could go.
            return False
        ifd.remove_rows(block, start, layout, places, link=0)  # Not every note has one.
        return True
    for value in apart:  # Canon's clock starts with its own size. Its time zone stays.
        at = value.start + shift
        if layout.number(bytes(block[at : at + 4])) != value.stop - value.start:
            return False
        ifd.blank(block, slice(at + _CANON_CITY, at + _CANON_CITY + 4))
    return True
