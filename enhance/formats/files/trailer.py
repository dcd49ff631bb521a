"""What follows a JPEG's main picture: previews, other views, a gain map, a video, a maker's data.

A video and Samsung's blocks count their offsets from their own start or from the file's end, so
they can follow a new picture as they are.
"""

import contextlib
import io
import re
import struct

from PIL.JpegImagePlugin import JpegImageFile

from enhance.formats.metadata import exif, ifd, motion, xmp
from enhance.formats.picture import Metadata, Picture, is_padding

MPF = b"MPF\0"
_START, _END = b"\xff\xd8\xff", b"\xff\xd9"
_ENTRIES, _THUMBNAIL_CLASS, _GAIN_MAP_CLASS = 0xB002, 1, 5
_GAIN_MAP = re.compile(rb"hdrgm:|HDRGainMap|hdrgainmap|urn:iso:std:iso:ts:21496|\"GainMap\"")
_VIDEO = re.compile(rb"\0\0\0[\x0c-\xff]ftyp(?!avi[fs]|hei[cx]|mif1)")
_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")


def adopt(data: bytes, end: int, index: bytes, metadata: Metadata, picture: Picture) -> bool:
    """Keep what can be carried of all after `end`, and note the losses. Say whether any goes.

    `index` is the MPF segment, if there is one.
    """
    others = _listed(data, end, index)
    samsung = _samsung_start(data, end)
    video = _video_start(data, end, metadata.xmp, others)
    start, stop = min(samsung, video), len(data)
    if samsung == stop:
        stop = min([stop, *(at for at, _, _ in others if at > start)])

    at, gaps = end, []
    for first, last, kind in sorted([*others, (start, stop, _THUMBNAIL_CLASS)]):
        gaps.append(data[at:first])
        at = max(at, last)
        if kind != _THUMBNAIL_CLASS:
            is_map = kind == _GAIN_MAP_CLASS or _GAIN_MAP.search(data, first, last)
            picture.lose("gain map" if is_map or _GAIN_MAP.search(metadata.xmp) else "second view")
    gaps = [gap for gap in (*gaps, data[at:]) if not is_padding(gap)]
    for gap in gaps:
        if _START in gap and (_GAIN_MAP.search(gap) or _GAIN_MAP.search(metadata.xmp)):
            picture.lose("gain map")
        elif not _is_preview(gap, data, metadata):
            picture.lose("appended data")

    metadata.trailer = data[start:stop]
    if video < stop:
        metadata.trailer_name = "video"
        metadata.xmp = motion.repointed(metadata.xmp, video - start, stop - video)
    else:
        metadata.trailer_name = "Samsung trailer" if metadata.trailer else ""
        metadata.xmp = xmp.without_pointers(metadata.xmp)
    return bool(gaps or others)


def _listed(data: bytes, end: int, index: bytes) -> list[tuple[int, int, int]]:
    """The start, end and class of each further picture that is listed, and really there."""
    tags, layout = exif.parse(index[len(MPF) :])
    rows, base = ifd.value(tags, _ENTRIES), data.find(index) + len(MPF)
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
    """Where the blocks start that an index at the file's end lists; else the file's size."""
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
    """Where XMP says, or else where one is found; else the file's size."""
    for distance in motion.distances(packet):
        if (at := len(data) - distance) >= end and data[at + 4 : at + 8] in _FIRST_BOXES:
            return at
    for first, last, _ in (*others, (len(data), len(data), 0)):
        if match := _VIDEO.search(data, end, first):
            return match.start()
        end = last
    return len(data)


def _is_preview(gap: bytes, data: bytes, metadata: Metadata) -> bool:
    """Older cameras append a small copy in colour, which only their maker note points at."""
    start = gap.find(_START, 0, 256)
    has_note = ifd.value(exif.parse(metadata.exif)[0], ifd.EXIF, ifd.MAKER_NOTE)
    if start < 0 or not has_note or b"Container:Directory" in metadata.xmp:
        return False
    stream = io.BytesIO(gap[start:])
    try:
        small, main = JpegImageFile(stream), JpegImageFile(io.BytesIO(data))
    except (SyntaxError, OSError, ValueError):
        return False
    rest = gap[gap.find(_END, start + stream.tell()) + 2 :]
    return small.mode == "RGB" and max(small.size) < max(main.size) and is_padding(rest)
