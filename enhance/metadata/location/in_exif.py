"""Remove locations from EXIF. They are zeroed in place, so maker notes' offsets stay valid."""

import contextlib
import re
import struct
from typing import NamedTuple

from enhance.catalog import TIFF, Format
from enhance.metadata import exif, ifd
from enhance.metadata.ifd import Directory, TiffLayout
from enhance.metadata.location import in_text, signs
from enhance.picture import Picture

# The tags that place a picture on a map: GeoTIFF's, Intergraph's, and a satellite's camera model.
GEOREFERENCE = {33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844}
_DESCRIPTION, _MAKE, _LATITUDE, _LONGITUDE, _GPS_AREA_NAME = 270, 271, 2, 4, 28
_LOCATION_FILTER_BY_TAG = {
    700: in_text.cleared_xmp,
    33723: in_text.cleared_iptc,
    34377: in_text.cleared_resources,
}
# Vendor data that is dropped unread: sub-directories (Kodak's may hold GPS) and DNG's maker note.
_PRIVATE_TAGS = {330, 33424, 50740, 65024}
_SUBDIRECTORIES = (ifd.EXIF, ifd.INTEROP)
# ImageDescription, UserComment, and Windows' title, comment, keywords and subject.
_COMMENT_TAG_PATHS = ((_DESCRIPTION,), (ifd.EXIF, 37510), (40091,), (40092,), (40094,), (40095,))
_MAX_DIRECTORIES = 16
# The start of a metadata segment in an embedded thumbnail or preview. Group 1 is its length.
_APP_SEGMENT = re.compile(rb"\xff[\xe1\xed](..)(?=Exif\0|http://ns\.adobe|Photoshop 3)", re.DOTALL)


def cleared(block: bytes, picture: Picture) -> bytes:
    """Remove locations in place. If that fails or leaves GPS data behind, rebuild the block."""
    if not block.strip(b"\0"):
        return block
    try:
        block = _zero_locations(block, picture)
        if not signs.has_gps_directory(block):
            return block
    except ifd.DAMAGE_ERRORS:
        signs.lose(picture, "damaged EXIF")
    tags, layout = exif.parse(block)
    with contextlib.suppress(*ifd.DAMAGE_ERRORS):
        rebuilt = _zero_locations(exif.build(_tags_to_rebuild(tags), layout.order), picture)
        if not signs.has_gps_directory(rebuilt):
            return rebuilt
    signs.lose(picture, "damaged EXIF")
    return b""


def reveals_location(block: bytes) -> bool:
    """Whether a block gives a location. The zeros written without a GPS fix do not count."""
    tags = exif.parse(block)[0]
    degrees = (ifd.value(tags, ifd.GPS, tag) for tag in (_LATITUDE, _LONGITUDE))
    is_set = any(value[at : at + 4].strip(b"\0") for value in degrees for at in (0, 8, 16))
    if is_set or ifd.value(tags, ifd.GPS, _GPS_AREA_NAME)[8:].strip(b"\0 -"):
        return True
    return any(signs.has_coordinates(ifd.value(tags, *path)) for path in _COMMENT_TAG_PATHS)


def _tags_to_rebuild(tags: Directory) -> Directory:
    """Drop the GPS directory, and any pointer to a sub-directory that was not parsed."""
    return {
        tag: _tags_to_rebuild(entry) if isinstance(entry, dict) else entry
        for tag, entry in tags.items()
        if tag != ifd.GPS and (isinstance(entry, dict) or tag not in _SUBDIRECTORIES)
    }


def _zero_locations(data: bytes, picture: Picture) -> bytes:
    layout, block = TiffLayout.of(data), bytearray(data)
    if layout.big:
        raise struct.error("EXIF is never BigTIFF")
    for segment in _APP_SEGMENT.finditer(data):
        end = segment.start(1) + int.from_bytes(segment[1], "big")
        ifd.blank(block, slice(segment.end(), end))
    make = ifd.value(exif.parse(data)[0], _MAKE)
    waiting, seen = [layout.follow(data, layout.word)], set[int]()
    while waiting:
        if (start := waiting.pop()) in seen:
            continue
        seen.add(start)
        if start < 8 or len(seen) > _MAX_DIRECTORIES:
            raise struct.error("a directory's offset is wrong")
        waiting += _clear_directory(block, start, layout, make, picture)
    return bytes(block)


def _clear_directory(
    block: bytearray, start: int, layout: TiffLayout, make: bytes, picture: Picture
) -> list[int]:
    """Remove locations from one directory. Return the offsets of the directories it links to."""
    entries, link = layout.raw_entries(block, start)
    value_bytes = sum(len(range(len(block))[entry.value]) for entry in entries)
    if link > len(block) or value_bytes > 2 * len(block):
        raise struct.error("the directory is cut short, or its values overlap")
    following, unwanted = layout.number(bytes(block[link : link + 4])), []
    # Only the first directory links to another, the thumbnail's. Others may end without a link.
    is_first = start == layout.number(bytes(block[4:8]))
    children = [following] if is_first and 0 < following < len(block) else []
    for entry in entries:
        value = bytes(block[entry.value])
        if entry.tag in _SUBDIRECTORIES:
            children += filter(None, [layout.number(value)])
        elif entry.tag == ifd.GPS:
            _zero_directory(block, layout.number(value), layout)
            unwanted.append(entry)
        elif entry.tag == ifd.MAKER_NOTE:
            if not _clear_maker_note(block, entry.value, make):
                signs.lose(picture, "maker note")
                unwanted.append(entry)
        elif entry.tag in _LOCATION_FILTER_BY_TAG:
            new = _LOCATION_FILTER_BY_TAG[entry.tag](value, picture)
            block[entry.value] = new.ljust(len(value), b"\0")[: len(value)]
        elif entry.tag in _PRIVATE_TAGS:
            if entry.is_inline:  # The value is a directory's offset.
                _zero_directory(block, layout.number(value), layout)
            signs.lose(picture, "private EXIF data")
            unwanted.append(entry)
        elif entry.tag in GEOREFERENCE or _tag_reveals_position(entry.tag, value, picture.format):
            unwanted.append(entry)
    has_link = not any(link <= entry.value.start < link + 4 for entry in entries)
    ifd.remove_entries(block, start, layout, unwanted, link_size=4 * has_link)
    return children


def _tag_reveals_position(tag: int, value: bytes, format: Format) -> bool:
    if not any(tag == path[-1] for path in _COMMENT_TAG_PATHS):
        return signs.has_coordinates(value)
    # ImageJ and microscopes keep their calibration in a TIFF's description.
    return signs.may_tell_position(value, allows_numbers=format is TIFF and tag == _DESCRIPTION)


def _zero_directory(block: bytearray, start: int, layout: TiffLayout) -> None:
    if not 8 <= start < len(block):
        return
    entries, link = layout.raw_entries(block, start)
    is_damaged = any(e.type not in ifd.SIZES or e.value.stop > len(block) for e in entries if e.tag)
    if is_damaged or link > len(block):
        raise struct.error("the directory's values cannot all be found")
    for entry in entries:
        ifd.blank(block, entry.value)
    ifd.blank(block, slice(start, link))


class _MakerNoteFormat(NamedTuple):
    directory: int  # the offset of the directory within the maker note
    # Where in the note its offsets count from. With None, they count from the EXIF block's start.
    base: int | None = None
    location_tags: tuple[int, ...] = ()


_PANASONIC_TAGS = (0x67, 0x69, 0x6B, 0x6D, 0x6F, 0x80)  # location, country, state, cities, landmark
_PENTAX_TAGS = (0x23, 0x24, 0x6B)  # the cities of the camera's world clock
_NIKON_TAGS = (0x39,)  # a country and a point of interest
_CANON_CLOCK, _CANON_CITY = 0x35, 8  # the world clock's tag, and the city's offset in its value
_NOTES_BY_SIGNATURE = {
    b"Apple iOS\0": _MakerNoteFormat(14, 0),
    b"AOC\0": _MakerNoteFormat(6, None, _PENTAX_TAGS),
    b"FUJIFILM": _MakerNoteFormat(12, 0),
    b"LEICA\0\0\0": _MakerNoteFormat(8, None, _PANASONIC_TAGS),
    b"Nikon\0\1": _MakerNoteFormat(8),
    b"Nikon\0\2": _MakerNoteFormat(18, 10, _NIKON_TAGS),
    b"OLYMP\0": _MakerNoteFormat(8),
    b"OLYMPUS\0": _MakerNoteFormat(12, 0),
    b"OM SYSTEM\0": _MakerNoteFormat(16, 0),
    b"Panasonic\0": _MakerNoteFormat(12, None, _PANASONIC_TAGS),
    b"PENTAX \0": _MakerNoteFormat(10, 0, _PENTAX_TAGS),
    b"SANYO\0": _MakerNoteFormat(8),
    b"SONY CAM ": _MakerNoteFormat(12),
    b"SONY DSC ": _MakerNoteFormat(12),
}
# Maker notes without a signature, which are recognised by the camera's make.
_NOTES_BY_MAKE = {
    b"CANON": _MakerNoteFormat(0, None, (_CANON_CLOCK,)),
    b"KONICA MINOLTA": _MakerNoteFormat(0),
    b"MINOLTA": _MakerNoteFormat(0),
    b"NIKON": _MakerNoteFormat(0, None, _NIKON_TAGS),
    b"SONY": _MakerNoteFormat(0),
}


def _clear_maker_note(block: bytearray, note: slice, make: bytes) -> bool:
    """Remove locations from the maker note. Return whether it certainly has none left."""
    data = bytes(block[note])
    known = [format for start, format in _NOTES_BY_SIGNATURE.items() if data.startswith(start)]
    known += [format for name, format in _NOTES_BY_MAKE.items() if make.upper().startswith(name)]
    if not known:
        return signs.is_harmless_text(data)
    try:
        is_cleared = _clear_known_maker_note(block, note, known[0])
    except struct.error:
        return False
    return is_cleared and not signs.may_hold_location(bytes(block[note]))


def _clear_known_maker_note(block: bytearray, note: slice, format: _MakerNoteFormat) -> bool:
    start = note.start + format.directory
    base = 0 if format.base is None else note.start + format.base
    # Guess the note's byte order from its 16-bit entry count, whose high byte is always zero.
    layout = TiffLayout("<" if block[start : start + 1] != b"\0" else ">")
    entries, link = layout.raw_entries(block, start, base)
    is_mostly_valid = 2 * sum(entry.type in ifd.SIZES for entry in entries) > len(entries)
    if link > min(note.stop, len(block)) or not is_mostly_valid:
        return False
    locations = [entry for entry in entries if entry.tag in format.location_tags]
    values = [entry.value for entry in locations if not entry.is_inline]
    # A note's values start right after its directory. If the offsets disagree, the note was moved.
    first = min((entry.value.start for entry in entries if not entry.is_inline), default=link)
    shift = 0 if first == link else link + 4 - first
    if any(value.stop + shift > note.stop for value in values):
        return False
    if _CANON_CLOCK not in format.location_tags:
        if values and shift:  # In a moved note, the offsets could lead to the wrong bytes.
            return False
        # A maker note's directory may lack the usual link to a next directory.
        ifd.remove_entries(block, start, layout, locations, link_size=0)
        return True
    for value in values:  # Canon's time zone record starts with its own size, so check that.
        at = value.start + shift
        if layout.number(bytes(block[at : at + 4])) != value.stop - value.start:
            return False
        ifd.blank(block, slice(at + _CANON_CITY, at + _CANON_CITY + 4))
    return True
