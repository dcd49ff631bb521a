"""Places in maker notes. Only a note whose layout and tags are known can be shown to have none."""

import struct
from typing import NamedTuple

from enhance.formats.metadata import ifd
from enhance.formats.metadata.ifd import Layout
from enhance.formats.privacy.location import rows, signs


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
# These start with their directory.
_BY_MAKE = {
    b"CANON": _Kind(0, None, (_CANON_CLOCK,)),
    b"KONICA MINOLTA": _Kind(0),
    b"MINOLTA": _Kind(0),
    b"NIKON": _Kind(0, None, _NIKON),
    b"SONY": _Kind(0),
}


def clear(block: bytearray, note: slice, make: bytes) -> bool:
    """Take the places out of the note in an EXIF block. Say whether it surely has none left."""
    data = bytes(block[note])
    kinds = [kind for sign, kind in _BY_SIGNATURE.items() if data.startswith(sign)]
    kinds += [kind for name, kind in _BY_MAKE.items() if make.upper().startswith(name)]
    if not kinds:
        return signs.is_plain(data)
    try:
        return _clear(block, note, kinds[0]) and not signs.is_suspect(bytes(block[note]))
    except struct.error:
        return False


def _clear(block: bytearray, note: slice, kind: _Kind) -> bool:
    start, base = note.start + kind.directory, 0 if kind.base is None else note.start + kind.base
    # An editor may have changed the block's byte order, and not the note's. It has under 256 rows.
    layout = Layout("<" if block[start : start + 1] != b"\0" else ">")
    found = rows.read(block, start, layout, base)
    stop = rows.end(start, len(found))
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
        rows.remove(block, start, layout, places, link=0)  # Not every note has one.
        return True
    for value in apart:  # It starts with its own size, and the rest of it is the time zone.
        at = value.start + shift
        if layout.number(bytes(block[at : at + 4])) != value.stop - value.start:
            return False
        rows.blank(block, slice(at + _CANON_CITY, at + _CANON_CITY + 4))
    return True
