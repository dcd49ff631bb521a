"""A JPEG's pixels through OpenCV's libjpeg, which makes up what is missing and only complains."""

import re
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from enhance.formats.libraries import messages, opencv
from enhance.formats.picture import Picture, Pixels

_START, _END = b"\xff\xd8", b"\xff\xd9"
_SCAN, _INTERVAL = 0xDA, 0xDD
_SEQUENTIAL, _ARITHMETIC = (0xC0, 0xC1, 0xC9), (0xC9, 0xCA, 0xCB)
_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff([^\0\x01\xd0-\xd8\xff])")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_DAMAGE = re.compile(r"(?:Corrupt JPEG data: |(?=Premature end|Inconsistent prog))(?!.*ICC)(.+)")
_STRAY = re.compile(r"(\d+) extraneous bytes before marker 0x(..)")
_CUT = "its pixel data is cut short or invalid"
_FILLER = bytes(range(37, 255, 3))
_LARGE = 1 << 24  # samples; with fewer, a copy costs less than avoiding it
_REDUCED = {
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}


class _Segment(NamedTuple):
    marker: int
    body: bytes
    coded: bytes  # what follows a scan's header


def check_size(data: bytes, scan: int, width: int, height: int) -> None:
    """Refuse a size that the file is too short for: Huffman codes spend a bit on each block."""
    is_short = 8 * (len(data) - scan) < (width // 8) * (height // 8)
    if is_short and not any(segment.marker in _ARITHMETIC for segment in _segments(data)):
        raise ValueError(f"it is too short for the {width}x{height} pixels that it declares")


def decode(
    data: bytes, shape: tuple[int, ...], reduction: int, is_ended: bool, picture: Picture
) -> Pixels:
    """At a fraction of `shape`, and not turned. `is_ended` says that an end marker was found."""
    flags = cv2.IMREAD_UNCHANGED
    if reduction > 1:
        color = cv2.IMREAD_COLOR if shape[2:] else 0
        flags = _REDUCED[reduction] | color | cv2.IMREAD_IGNORE_ORIENTATION
    if reduction == 1 and is_ended and np.prod(shape) >= _LARGE:
        pixels, printed = messages.capture(lambda: opencv.decode_into(data, shape))
    else:
        pixels, printed = messages.capture(lambda: opencv.decode(data, flags))
    if printed:
        _examine(data, printed, picture)
    return pixels


def _examine(data: bytes, printed: str, picture: Picture) -> None:
    """libjpeg prints only a file's first complaint, so a harmless one can hide a grave one."""
    if (damage := _DAMAGE.search(printed)) and not _STRAY.match(damage[1]):
        raise ValueError(damage[1].strip())
    segments = list(_tidied(data))
    _, printed = _probe(segments, b"", _REDUCED[8])
    if not (damage := _DAMAGE.search(printed)):
        return
    if not (stray := _STRAY.match(damage[1])):
        raise ValueError(damage[1].strip())

    # Bytes left over are a camera's padding, or the sign of a decoder that lost step.
    count = int(stray[1])
    runs = [run for s in segments if s.marker == _SCAN for run in _RESTART.split(s.coded)]
    if not _is_padded(runs, count):
        if "d0" <= stray[2] <= "d7" and count > 2:
            raise ValueError(damage[1].strip())
        picture.warn(f"may be damaged: {count} bytes of its picture data are left over")
    # A decoder that has all it needs reads nothing that is added to a run.
    is_huffman = not any(segment.marker in _ARITHMETIC for segment in segments)
    if _lacks_restarts(segments) or (
        is_huffman and _probe(segments, _FILLER)[0] != _probe(segments, b"")[0]
    ):
        raise ValueError(_CUT)


def _is_padded(runs: list[bytes], count: int) -> bool:
    """Whether the runs end in enough blank bytes, or most of them in the same ones."""
    if sum(len(run) - len(run.rstrip(b"\0\xff")) for run in runs) >= count:
        return True
    ends = [run[-2:] for run in runs]
    return len(ends) > 3 and 2 * ends.count(ends[0]) > len(ends)


def _lacks_restarts(segments: list[_Segment]) -> bool:
    """Whether a scan has fewer runs than the size calls for."""
    interval, height, width, factors = 0, 0, 0, {}
    for marker, body, coded in segments:
        if marker == _INTERVAL:
            interval = int.from_bytes(body, "big")
        elif marker in _FRAMES:
            height, width = struct.unpack_from(">xHH", body)
            factors = {name: divmod(f, 16) for name, f, _ in struct.iter_unpack("3B", body[6:])}
        elif marker == _SCAN and interval:
            across, down = (max(each) for each in zip(*factors.values(), strict=True))
            x, y = factors.get(body[1], (1, 1)) if body[0] == 1 else (1, 1)
            units = -(-width * x // (8 * across)) * -(-height * y // (8 * down))
            if (len(_RESTART.findall(coded)) + 1) * interval < units:
                return True
    return False


def _probe(
    segments: list[_Segment], filler: bytes, flags: int = cv2.IMREAD_UNCHANGED
) -> tuple[int, str]:
    """A digest of the pixels, and the complaint, with `filler` after each run of coded data."""
    parts = [_START]
    for marker, body, coded in segments:
        parts += [struct.pack(">BBH", 0xFF, marker, len(body) + 2), body]
        if marker == _SCAN:
            parts += [_RESTART.sub(lambda restart: filler + restart[0], coded), filler]
    data = b"".join([*parts, _END])
    return messages.capture(lambda: zlib.crc32(opencv.decode(data, flags).data))


def _tidied(data: bytes) -> Iterator[_Segment]:
    """Only what decoding needs, with nothing in its headers to complain of."""
    is_sequential = False
    for segment in _segments(data):
        is_sequential |= segment.marker in _SEQUENTIAL
        if segment.marker == _SCAN and is_sequential:
            yield segment._replace(body=segment.body[:-3] + b"\0\x3f\0")
        elif segment.marker < 0xE0:
            yield segment


def _segments(data: bytes) -> Iterator[_Segment]:
    found = _MARKER.search(data, len(_START))
    while found and found[0] != _END:
        marker, start = found[1][0], found.end()
        end = start + max(int.from_bytes(data[start : start + 2], "big"), 2)
        found = _MARKER.search(data, end)
        coded = data[end : found.start() if found else None] if marker == _SCAN else b""
        yield _Segment(marker, data[start + 2 : end], coded)
