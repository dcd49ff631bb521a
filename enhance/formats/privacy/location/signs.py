"""How a position shows in a name, and in bytes of unknown meaning."""

import re

from enhance.formats.picture import Picture
from enhance.formats.privacy.location import coordinates

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PLACE_WORD = re.compile(
    r"gps.*|lat|lon|lng|(?:lat|longt?|alt)itude|(?:sub|geo)?locations?|locality|city|country.*"
    r"|province.*|landmark|places?|geo|geotag.*|geohash|georef.*"
)
_PLACE_NAMES = {"state", "coverage", "coordinates", "address", "worldregion"}
# A location with one of these is in the frame, and a latitude is that of an exposure.
_OTHER_WORDS = {"subject", "focus", "af", "iso"}
# A GPS directory's row for the latitude, after its N or S or before the longitude's row.
_GPS_ROWS = re.compile(
    rb"\x01\0\x02\0.\0\0\0[NS]\0..\x02\0[\x05\x0a]\0\x03\0\0\0"
    rb"|\0\x01\0\x02\0\0\0.[NS]\0..\0\x02\0[\x05\x0a]\0\0\0\x03"
    rb"|\x02\0\x05\0\x03\0\0\0.{4}(?:.{12})?\x04\0\x05\0\x03\0\0\0"
    rb"|\0\x02\0\x05\0\0\0\x03.{4}(?:.{12})?\0\x04\0\x05\0\0\0\x03",
    re.DOTALL,
)
_EMBEDDED = re.compile(
    rb"Exif\0\0(?:II|MM)|8BIM\x04\x04|\xa9xyz|:(?:City|Country|Location|Sublocation)"
)
_NOT_PLAIN = re.compile(rb"[^\0\t\r\n -~]|\d\.\d{4}")  # no text, or a number as exact as a position


def names_place(name: str) -> bool:
    """Whether a property or a keyword, in any vendor's spelling, is about a place on Earth."""
    words = {word.lower() for word in _WORD.findall(name)}
    is_place = name.lower() in _PLACE_NAMES or any(map(_PLACE_WORD.fullmatch, words))
    return is_place and not words & _OTHER_WORDS


def has_gps_directory(data: bytes) -> bool:
    return bool(_GPS_ROWS.search(data))


def is_suspect(data: bytes) -> bool:
    """Whether bytes hold a position, or a block of metadata that could."""
    return has_gps_directory(data) or bool(_EMBEDDED.search(data)) or coordinates.are_in(data)


def is_plain(data: bytes) -> bool:
    """Whether bytes of unknown meaning can be seen to hold no position: only text can."""
    return not _NOT_PLAIN.search(data) and not is_suspect(data)


def lose(picture: Picture, content: str) -> None:
    picture.lose(content, f"dropped its {content}, which may hold a position")
