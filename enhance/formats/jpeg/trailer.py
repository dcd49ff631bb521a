"""Read the data after a JPEG's main picture: previews, 3-D views, gain map, video, vendor data.

A video and Samsung's trailer use offsets relative to their own start or to the file's end, so
they can be appended unchanged to a new picture.
"""

import contextlib
import itertools
import re
import struct

from enhance.formats.jpeg import segments
from enhance.formats.jpeg.segments import MPF, Segment
from enhance.metadata import exif, ifd, motion, xmp
from enhance.picture import Metadata, Picture, is_padding

_START, _PNG_START = b"\xff\xd8\xff", b"\x89PNG"
_MPF_ENTRIES_TAG = 0xB002
_MAX_PREVIEW_HEADER = 256  # bytes that a camera may put before an appended preview
_UNKNOWN = "appended data"  # what warnings call data that we cannot identify
# Picture types in the MPF (multi-picture) index. A "view" is, for example, half of a stereo pair.
_THUMBNAIL_CLASS, _VIEW_CLASS, _GAIN_MAP_CLASS = 1, 2, 5
# The kind of an appended picture is recognised by a pattern in its metadata.
_KIND_PATTERNS = {
    "gain map": re.compile(rb"hdrgm:|HDRGainMap|hdrgainmap|urn:iso:std:iso:ts:21496"),
    "depth map": re.compile(rb"depthData:|GDepth:|AuxiliaryImageType"),
}
# Text in the main picture's XMP that says which kind of picture is appended.
_XMP_POINTERS = {
    "gain map": re.compile(rb"""hdrgm:|HDRGainMap|["'>]GainMap["'<]"""),
    "depth map": re.compile(rb"""Semantic(?:=["']|>)(?:Depth|Confidence)|/depthmap"""),
}
_VIDEO_START = re.compile(rb"\0\0\0[\x0c-\xff]ftyp(?!avi[fs]|hei[cx]|mif1)")
# Google's camera appends records of how it set exposure, focus and white balance. They state no
# length, so they are taken to end at the first signature of other content.
_DEBUG_RECORD_START = re.compile(rb"(?:aec|af|awb)Debug")
_DEBUG_RECORDS_END = re.compile(rb"ftyp|mdat|moov|SEFH|PK\x03\x04|\x89PNG|%PDF|\Z")
_MAX_DEBUG_BYTES = 1 << 20  # Genuine debugging records take only tens of kilobytes.
_VIDEO_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")


def adopt(
    data: bytes, end: int, stored: list[Segment], metadata: Metadata, picture: Picture
) -> None:
    """Store the video, gain map and Samsung trailer in `metadata`; report other data as lost."""
    index = next((each.payload for each in stored if each.payload.startswith(MPF)), b"")
    others = _mpf_pictures(data, end, index)
    start, video, stop = _kept_offsets(data, end, metadata.xmp, others)
    others = [_take_gain_map(each, data, metadata) or each for each in others]
    if not others and motion.lists_gain_map(metadata.xmp) and data.startswith(_START, end):
        others = list(filter(None, [_take_gain_map((end, end, 0), data, metadata)]))
    at, gaps, parts = end, [], []
    for first, last, kind in sorted([*others, (start, stop, _THUMBNAIL_CLASS)]):
        gaps.append(data[at:first])
        at = max(at, last)
        if kind == _VIEW_CLASS:
            parts.append(("second view", ""))
        elif kind != _THUMBNAIL_CLASS:
            name = "gain map" if kind == _GAIN_MAP_CLASS else _picture_kind(data[first:last])
            parts.append((name, "second view"))
    for gap in (*gaps, data[at:]):
        parts += [(name, _UNKNOWN) for name in _unlisted_content(gap, data, metadata)]
    # If XMP announces a video that we did not find, the unknown data is probably that video.
    if video >= stop and motion.is_motion_photo(metadata.xmp):
        parts = [("video" if name == _UNKNOWN else name, other) for name, other in parts]
    _note_losses(parts, metadata, picture)

    metadata.trailer = data[start:stop]
    if video < stop:
        metadata.trailer_name = "video"
        metadata.xmp = motion.with_video_position(metadata.xmp, video - start, stop - video)
    else:
        metadata.trailer_name = "Samsung trailer" if metadata.trailer else ""
        metadata.xmp = xmp.without_pointers(metadata.xmp)


def kept_range(data: bytes, end: int, index: bytes, packet: bytes) -> tuple[int, int]:
    """Return the byte range of the appended data that we keep: a video, or Samsung's trailer."""
    start, _, stop = _kept_offsets(data, end, packet, _mpf_pictures(data, end, index))
    return start, stop


def debug_records_size(data: bytes) -> int:
    """How many leading bytes are a Pixel phone's debugging records, which are safe to drop."""
    if not _DEBUG_RECORD_START.match(data):
        return 0
    end = next(_DEBUG_RECORDS_END.finditer(data)).start()
    end = next((start for start, _ in segments.find_previews(data[:end])), end)
    return end if end <= _MAX_DEBUG_BYTES else 0


def _kept_offsets(
    data: bytes, end: int, packet: bytes, others: list[tuple[int, int, int]]
) -> tuple[int, int, int]:
    """Return three offsets: where the kept data starts, where its video starts, and its end."""
    samsung = _samsung_start(data, end)
    video = _video_start(data, end, packet, others)
    start, stop = min(samsung, video), len(data)
    if samsung == stop:
        stop = min([stop, *(at for at, _, _ in others if at > start)])
    return start, video, stop


def _take_gain_map(
    listed: tuple[int, int, int], data: bytes, metadata: Metadata
) -> tuple[int, int, int] | None:
    """If the appended picture `listed` is the first intact gain map, store it in `metadata`.

    Returns its (start, end, class), or None. The class is "thumbnail", which never counts as lost.
    """
    first, _, kind = listed
    if metadata.gain_map or kind in (_THUMBNAIL_CLASS, _VIEW_CLASS):
        return None
    stored, last = segments.read(data, first)
    labels = b"".join(each.payload for each in stored if each.is_metadata)
    if last is None or _picture_kind(labels) != "gain map":
        return None

    from enhance.formats.jpeg import gain_map

    metadata.gain_map = gain_map.from_jpeg(data[first:last], kind, data, metadata)
    return (first, last, _THUMBNAIL_CLASS) if metadata.gain_map else None


def _note_losses(parts: list[tuple[str, str]], metadata: Metadata, picture: Picture) -> None:
    """Report appended parts as lost. Each is given as (name, fallback name).

    A part without a name takes one that the XMP announces, or failing that its fallback name.
    """
    named = {*(name for name, _ in parts), *metadata.appended}
    promised = [name for name, sign in _XMP_POINTERS.items() if sign.search(metadata.xmp)]
    unclaimed = (name for name in promised if name not in named)
    for name, fallback in parts:
        content = name or next(unclaimed, fallback)
        warning = "the data appended to it" if content == _UNKNOWN else f"its {content}"
        picture.lose(content, f"dropped {warning}")


def _picture_kind(part: bytes) -> str:
    return next((name for name, sign in _KIND_PATTERNS.items() if sign.search(part)), "")


def _unlisted_content(gap: bytes, data: bytes, metadata: Metadata) -> list[str]:
    """Return a name for each thing in `gap`, a stretch of appended data that no index lists."""
    gap = gap[debug_records_size(gap) :]
    if is_padding(gap):
        return []
    extents = list(segments.find_previews(gap))
    names = [_picture_kind(gap[first:last]) for first, last in extents]
    edges = [0, *itertools.chain(*extents), len(gap)]
    rest = [gap[first:last] for first, last in zip(edges[::2], edges[1::2], strict=True)]
    if "" in names and _is_preview(gap[slice(*extents[names.index("")])], data, metadata):
        names.remove("")
        rest[0] = rest[0][:-_MAX_PREVIEW_HEADER]
    for part in rest:  # The leftover bytes may hold a PNG depth map or a damaged gain map.
        if not is_padding(part[debug_records_size(part) :]):
            names.append(_picture_kind(part) if _START in part or _PNG_START in part else _UNKNOWN)
    return names


def _mpf_pictures(data: bytes, end: int, index: bytes) -> list[tuple[int, int, int]]:
    """The start, end and class of each picture that the MPF `index` lists and the file holds."""
    tags, layout = exif.parse(index[len(MPF) :])
    rows, base = ifd.value(tags, _MPF_ENTRIES_TAG), data.find(index) + len(MPF)
    found, at = [], end
    for row in range(16, len(rows) - 15, 16):
        flags, size, offset = struct.unpack_from(layout.order + "3I", rows, row)
        start = base + offset
        if start < at or not data.startswith(_START, start):  # An editor left the offset stale.
            start = data.find(_START, at)
        if start < 0:
            break
        at = min(start + max(size, len(_START)), len(data))
        found.append((start, at, flags >> 16 & 0xFF))
    return found


def _samsung_start(data: bytes, end: int) -> int:
    """Return the offset of Samsung's trailer, or the file's size if there is none."""
    if data.endswith(b"SEFT"):
        index = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
        if index >= end and data.startswith(b"SEFH", index):
            count = int.from_bytes(data[index + 8 : index + 12], "little")
            with contextlib.suppress(struct.error, ValueError):
                rows = struct.iter_unpack("<4xI4x", data[index + 12 : index + 12 + 12 * count])
                if (start := index - max(rows)[0]) >= end:
                    return int(start)
    return len(data)


def _video_start(data: bytes, end: int, packet: bytes, others: list[tuple[int, int, int]]) -> int:
    """The video's offset, from XMP or else by searching; the file's size if there is none."""
    for distance in motion.distances(packet):
        if (at := len(data) - distance) >= end and data[at + 4 : at + 8] in _VIDEO_FIRST_BOXES:
            return at
    for first, last, _ in (*others, (len(data), len(data), 0)):
        if match := _VIDEO_START.search(data, end, first):
            return match.start()
        end = last
    return len(data)


def _is_preview(part: bytes, data: bytes, metadata: Metadata) -> bool:
    """Whether `part` is the preview JPEG that older cameras append to the file."""
    has_note = ifd.value(exif.parse(metadata.exif)[0], ifd.EXIF, ifd.MAKER_NOTE)
    is_promised = any(sign.search(metadata.xmp) for sign in _XMP_POINTERS.values())
    if not has_note or is_promised or b"Container:Directory" in metadata.xmp:
        return False
    try:
        small, main = segments.layout(part), segments.layout(data)
    except (EOFError, ValueError):
        return False
    is_smaller = max(small.width, small.height) < max(main.width, main.height)
    return is_smaller and len(small.components) == 3
