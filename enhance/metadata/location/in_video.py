"""Remove locations from the data that phones append to a picture: video and Samsung's blocks."""

import re
import struct

from enhance.metadata import ifd
from enhance.metadata.location import signs
from enhance.picture import Picture

_MP4_CONTAINER_BOXES = {b"mpvd", b"moov", b"trak", b"mdia", b"minf", b"stbl", b"udta"}
# MP4 boxes that never hold a location: the media, its indexes, and some kinds of user data.
_HARMLESS_BOXES = re.compile(
    rb"ftyp|mdat|wide|iods|mvhd|tkhd|tref|tapt|edts|mdhd|hdlr|[vsng]mhd|dinf|st..|co64|ctts|cslg"
    rb"|sdtp|sgpd|sbgp|auth|cprt|SDLN|smrd|\xa9(?:mak|mod|too|swr|day)"
)
# MP4 boxes in which a location would show as readable text. They stay if a search finds none.
_TEXT_BOXES = {b"meta", b"free", b"skip", b"smta", b"titl", b"name", b"\xa9nam"}
_LOCATION_WORD = re.compile(rb"location|loci|xyz|gps", re.IGNORECASE)
# Only video, sound and a motion photo's stabilisation tracks are safe. Others may be GPS logs.
_SAFE_TRACKS = (b"vide", b"soun")
_STABILISATION_TRACK_MIME = re.compile(rb"application/(?:microvideo|motionphoto)-")
_SAMSUNG_VIDEO, _SAMSUNG_COUNTRY = b"MotionPhoto_Data", b"MCC_Data"
_SAMSUNG_SETTINGS_NAME = re.compile(rb"\w+_(?:Info|Version)|Image_UTC_Data|Color_Display_P3")
_SAMSUNG_BLOCK_NAME = re.compile(rb"[\w .-]{0,80}")
# A Samsung block with one of these signatures, or a large one, holds media and not settings.
_MEDIA_SIGNATURE = re.compile(rb"\xff\xd8\xff|\x89PNG|RIFF|....ftyp", re.DOTALL)
_MAX_SETTINGS_SIZE = 1 << 15  # bytes
_MAX_DEPTH = 8


def cleared(trailer: bytes, picture: Picture) -> bytes | None:
    """Zero the locations in the data after a picture. Return None if a location might remain."""
    data, blanked = bytearray(trailer), []
    try:
        if trailer.endswith(b"SEFT"):
            blanked = _clear_samsung(data)
        elif trailer:
            _clear_video_locations(data, 0, len(data))
    except (ValueError, struct.error):
        return None
    for name, value in blanked:
        if len(value) > _MAX_SETTINGS_SIZE or _MEDIA_SIGNATURE.match(value):
            signs.lose(picture, f"Samsung block {name}")
        else:
            picture.warn(f"dropped its Samsung block {name}, which may hold a position")
    return bytes(data)


def _clear_samsung(data: bytearray) -> list[tuple[str, bytes]]:
    """Clear Samsung's blocks. Return the name and content of each unknown one that was zeroed."""
    index = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    (count,) = struct.unpack_from("<8xI", data, max(index, 0))
    listed = struct.iter_unpack("<4xII", data[index + 12 : index + 12 + 12 * count])
    at, blanked = 0, []
    for start, size in sorted((index - distance, size) for distance, size in listed):
        if start < at or start + size > index:
            raise ValueError
        if data[at:start].strip(b"\0"):
            _clear_video_locations(data, at, start)
        body, at = start + 8 + struct.unpack_from("<4xI", data, start)[0], start + size
        name, value = bytes(data[start + 8 : body]), bytes(data[body:at])
        if body > at or not _SAMSUNG_BLOCK_NAME.fullmatch(name) or signs.may_hold_location(name):
            raise ValueError
        if name == _SAMSUNG_VIDEO:
            _clear_video_locations(data, body, at)
        elif name == _SAMSUNG_COUNTRY:
            ifd.blank(data, slice(body, at))
        elif any(value) and not _is_safe_block(data, name, slice(body, at)):
            ifd.blank(data, slice(body, at))
            blanked.append((name.decode(), value))
    if data[at:index].strip(b"\0"):
        raise ValueError
    return blanked


def _is_safe_block(data: bytearray, name: bytes, body: slice) -> bool:
    """Whether a Samsung block can be kept. If it is a video, its locations are removed first."""
    if _SAMSUNG_SETTINGS_NAME.fullmatch(name):
        return not _hints_at_location(name + b"\0" + data[body])
    try:
        _clear_video_locations(data, body.start, body.stop)
    except (ValueError, struct.error):
        return False
    return True


def _clear_video_locations(data: bytearray, start: int, end: int) -> None:
    if b"moov" not in _clear_boxes(data, start, end, 0):
        raise ValueError


def _clear_boxes(data: bytearray, at: int, end: int, depth: int) -> dict[bytes, slice]:
    """Turn boxes that may hold a location into zeroed `free` boxes. Return the rest, by name."""
    found: dict[bytes, slice] = {}
    while at < end and (end - at >= 8 or any(data[at:end])):
        size, name = struct.unpack_from(">I4s", data, at)
        first = at + (16 if size == 1 else 8)
        stop = at + (int.from_bytes(data[at + 8 : first], "big") if size == 1 else size or end - at)
        if not first <= stop <= end or depth > _MAX_DEPTH or name in (b"moof", b"mvex", b"cmov"):
            raise ValueError
        body = slice(first, stop)
        if name in _MP4_CONTAINER_BOXES:
            inner = _clear_boxes(data, first, stop, depth + 1)
            if name == b"trak":
                _check_track(data, inner)
            found = inner | found | {name: body}
        elif _HARMLESS_BOXES.fullmatch(name):
            found[name] = body
        elif name not in _TEXT_BOXES or _hints_at_location(bytes(data[body])):
            data[at + 4 : at + 8] = b"free"
            ifd.blank(data, body)
        at = stop
    return found


def _check_track(data: bytearray, boxes: dict[bytes, slice]) -> None:
    """Raise ValueError for a kind of track that could be a GPS log."""
    handler, formats = (data[boxes.get(name, slice(0))] for name in (b"hdlr", b"stsd"))
    if handler[8:12] not in _SAFE_TRACKS and not _STABILISATION_TRACK_MIME.search(formats):
        raise ValueError


def _hints_at_location(data: bytes) -> bool:
    return bool(_LOCATION_WORD.search(data)) or signs.may_hold_location(data)
