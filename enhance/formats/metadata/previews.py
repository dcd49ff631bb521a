"""The small JPEGs that cameras hide in their metadata, which would go on showing the old pixels.

Each maker points at them in a way of its own, so they are found by their structure instead.
"""

import itertools
import re
from collections.abc import Iterator

from enhance.formats.metadata import exif, ifd

# Minolta and Sony overwrite the first byte of the start marker, so it is not looked at.
_START = re.compile(rb"\xd8(?=\xff[\xc0-\xc4\xdb\xdd-\xef\xfe])")
_MARKER = re.compile(rb"\xff{1,16}([\xc0-\xcf\xd9-\xfe])")
_AFTER_SCAN = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_FRAMES, _SCAN, _END = {0xC0, 0xC1, 0xC2, 0xC3}, 0xDA, 0xD9
_MOST_STARTS, _MOST_SEGMENTS = 256, 256  # They bound the time that damaged data can take.
# Samsung, HP and BenQ spread a bare JPEG over APP2 to APP5; Fujifilm and Kodak use FlashPix.
_BARE = re.compile(rb"(?:QVGA\0|BGTH)?\xff\xd8\xff")
_FLASHPIX, _FLASHPIX_HEADER = re.compile(rb"FPXR\0.\x02", re.DOTALL), 13


def find(data: bytes) -> Iterator[tuple[int, int]]:
    """The start and end of each outermost JPEG.

    One that is cut short ends with its headers, since other data may follow at any later byte.
    """
    end = 0
    for match in itertools.islice(_START.finditer(data), _MOST_STARTS):
        if match.start() > end and (found := _end(data, match.end())):
            yield match.start() - 1, (end := found)


def blanked_exif(block: bytes) -> bytes:
    """Zeros take each preview's place, so that the maker note's offsets hold.

    A preview may lie outside the note's stated size. Only the values of other tags are spared.
    """
    places = list(find(block))
    spared = list(_values(exif.parse(block)[0])) if places else []
    return _blanked(block, [p for p in places if not any(p[0] in value for value in spared)])


def without_segments(segments: list[tuple[int, bytes]]) -> list[tuple[int, bytes]]:
    """A JPEG's application segments, with the previews in them left out or blanked."""
    stream = b"".join(p[_FLASHPIX_HEADER:] for _, p in segments if _FLASHPIX.match(p))
    stream, at = _blanked(stream, list(find(stream))), 0
    kept, continues = [], False
    for marker, payload in segments:
        if _FLASHPIX.match(payload):
            size = len(payload[_FLASHPIX_HEADER:])
            kept.append((marker, payload[:_FLASHPIX_HEADER] + stream[at : at + size]))
            at += size
        elif marker == 0xE1 and payload.startswith(exif.PREFIX):
            kept.append((marker, exif.PREFIX + blanked_exif(payload[len(exif.PREFIX) :])))
        elif 0xE2 <= marker <= 0xE5 and (continues or _BARE.match(payload)):
            # Only a segment that is about full has a sequel.
            continues = len(payload) > 60_000 and not payload.rstrip(b"\0").endswith(b"\xff\xd9")
        else:
            kept.append((marker, payload))
    return kept


def _end(data: bytes, at: int) -> int:
    """Follow the segments from `at`. The result is 0 unless they include a frame and a scan."""
    has_frame, headers_end = False, 0
    for _ in range(_MOST_SEGMENTS):
        if not (marker := _MARKER.match(data, at)):
            break
        kind, at = marker[1][0], marker.end()
        if kind == _END:
            return at if headers_end else 0
        at += int.from_bytes(data[at : at + 2], "big")
        has_frame |= kind in _FRAMES
        if kind == _SCAN and has_frame and at <= len(data):
            headers_end = headers_end or at
            at = after.start() if (after := _AFTER_SCAN.search(data, at)) else len(data)
    return headers_end


def _values(tags: ifd.Directory) -> Iterator[range]:
    """Where the value of each tag but the maker note stands."""
    for tag, entry in tags.items():
        if isinstance(entry, dict):
            yield from _values(entry)
        elif entry.offset and tag != ifd.MAKER_NOTE:
            yield range(entry.offset, entry.offset + len(entry.data))


def _blanked(data: bytes, places: list[tuple[int, int]]) -> bytes:
    result = bytearray(data)
    for start, end in places:
        result[start:end] = bytes(end - start)
    return bytes(result)
