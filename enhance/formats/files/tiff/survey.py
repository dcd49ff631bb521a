"""A TIFF's directories and sub-directories, read from the stream before any library sees it."""

import contextlib
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from enhance.formats.metadata import ifd
from enhance.formats.metadata.ifd import Layout

_KIND, _WIDTH, _HEIGHT, _COMPRESSION, _PHOTOMETRIC = 254, 256, 257, 259, 262
_SUB_DIRECTORIES, _XMP, _DNG_VERSION = 330, 700, 50706
_REDUCED = 1
_SENSOR_DATA = (32803, 34892)  # a colour filter array, and linear raw
_RAW_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)  # Sony, Epson, Samsung, Nikon, Pentax
_WANTED = (_KIND, _WIDTH, _HEIGHT, _COMPRESSION, _PHOTOMETRIC, _SUB_DIRECTORIES, _DNG_VERSION)


class Page(NamedTuple):
    width: int
    height: int
    is_reduced: bool
    is_raw: bool
    parent: "Page | None"  # the page of which this is a sub-directory


def pages(stream: IO[bytes]) -> list[Page]:
    found = []
    reader = _Reader(stream)
    waiting: list[tuple[int, Page | None]] = [(reader.first, None)]
    seen = {0}
    while waiting:
        offset, parent = waiting.pop()
        if offset in seen:
            continue
        seen.add(offset)
        with contextlib.suppress(struct.error):  # Damage is for the decoder to report.
            entries, following = reader.directory(offset, _WANTED)
            tags = {tag: next(reader.numbers(entry), 0) for tag, entry in entries.items()}
            is_raw = tags.get(_PHOTOMETRIC) in _SENSOR_DATA or _DNG_VERSION in tags
            is_raw |= tags.get(_COMPRESSION) in _RAW_COMPRESSIONS
            is_reduced = bool(tags.get(_KIND, 0) & _REDUCED)
            page = Page(tags.get(_WIDTH, 0), tags.get(_HEIGHT, 0), is_reduced, is_raw, parent)
            found.append(page)
            if _SUB_DIRECTORIES in entries:
                children = reader.numbers(entries[_SUB_DIRECTORIES])
                waiting += [(child, parent or page) for child in children]
            waiting.append((following, parent))
    return found


def is_raw(found: list[Page]) -> bool:
    """Whether there is sensor data, or the pages are but previews of a sub-directory's picture."""
    largest = max(found, key=lambda page: (page.width * page.height, not page.parent), default=None)
    return any(page.is_raw for page in found) or bool(largest and largest.parent)


def has_further_pictures(found: list[Page]) -> bool:
    """Whether a sub-directory holds more than a smaller copy of its page."""
    for width, height, is_reduced, _, parent in found:
        if parent and width and not is_reduced:
            skew = abs(width * parent.height - height * parent.width)
            if width >= parent.width or skew > parent.width + parent.height:
                return True
    return False


def first_xmp(stream: IO[bytes]) -> bytes:
    reader = _Reader(stream)
    return ifd.value(dict(reader.directory(reader.first, (_XMP,))[0]), _XMP)


class _Reader:
    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.size = stream, stream.seek(0, 2)
        self.room = 2 * self.size + 16  # more than this only if damaged entries overlap
        head = self._read(0, min(self.size, 16))
        self.layout = Layout.of(head)
        self.first = self.layout.follow(head, self.layout.word)

    def directory(self, offset: int, wanted: tuple[int, ...]) -> tuple[dict[int, ifd.Entry], int]:
        """The wanted entries, and the next directory's offset."""
        layout, entries = self.layout, {}
        counter, row = layout.rows()
        size = counter.unpack(self._read(offset, counter.size))[0] * row.size
        for tag, kind, number, value in row.iter_unpack(self._read(offset + counter.size, size)):
            if tag in wanted and (length := ifd.SIZES.get(kind, 0) * number):
                if length > layout.word:
                    value = self._read(layout.number(value), length)
                entries[tag] = ifd.Entry(kind, value[:length])
        return entries, layout.number(self._read(offset + counter.size + size, layout.word))

    def numbers(self, entry: ifd.Entry) -> Iterator[int]:
        size = ifd.SIZES[entry.type]
        for at in range(0, len(entry.data), size):
            yield self.layout.number(entry.data[at : at + size])

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self.size or size > self.room:
            return b""
        self.room -= size
        self.stream.seek(offset)
        return self.stream.read(size)
