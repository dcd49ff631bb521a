"""List a TIFF's directories without a library, and work out how its pages are related.

A page may be another page's mask or overview (a smaller copy), or a slice of a microscope stack.
"""

import contextlib
import io
import math
import re
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile

from enhance.metadata import ifd
from enhance.metadata.ifd import TiffLayout
from enhance.picture import Frame
from enhance.pixels import transfer

_KIND, _WIDTH, _HEIGHT, _COMPRESSION, _PHOTOMETRIC = 254, 256, 257, 259, 262
_SUB_DIRECTORIES, _XMP, _DNG_VERSION = 330, 700, 50706
_REDUCED = 1  # the NewSubfileType flag for a reduced-resolution copy
_SENSOR_DATA = (32803, 34892)  # photometric interpretations: filter array, linear raw
_RAW_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)  # Sony, Epson, Samsung, Nikon, Pentax
_SUMMARY_TAGS = (_KIND, _WIDTH, _HEIGHT, _COMPRESSION, _PHOTOMETRIC, _SUB_DIRECTORIES, _DNG_VERSION)
_DIRECTORY_POINTERS = {_SUB_DIRECTORIES, ifd.EXIF, ifd.GPS, ifd.INTEROP}
_OFFSET_AND_SIZE_TAGS = (273, 279), (324, 325), (513, 514)  # of strips, tiles and an embedded JPEG
_METAMORPH_PLANES = 33629  # a tag of MetaMorph stacks, with one value for each plane
_OME_SIZES = re.compile(r"""\b(?:Size[ZCT]|PlaneCount)\s*=\s*["']\s*(\d{1,18})""")
_MAX_PLANES = 1 << 22  # tifffile allocates an entry for every plane that OME-XML claims.


class TiffImage(NamedTuple):
    width: int
    height: int
    is_reduced: bool
    is_raw: bool
    parent: "TiffImage | None"  # the page of which this is a sub-directory


def pages(stream: IO[bytes]) -> list[TiffImage]:
    """Every directory and sub-directory of a TIFF, without loading the file."""
    found = []
    reader = _DirectoryReader(stream)
    waiting: list[tuple[int, TiffImage | None]] = [(reader.first, None)]
    seen = {0}
    while waiting:
        offset, parent = waiting.pop()
        if offset in seen:
            continue
        seen.add(offset)
        with contextlib.suppress(struct.error):  # Skip damage here; the decoder reports it later.
            entries, following = reader.directory(offset, _SUMMARY_TAGS)
            tags = {tag: next(integers(e, reader.layout), 0) for tag, e in entries.items()}
            is_raw = tags.get(_PHOTOMETRIC) in _SENSOR_DATA or _DNG_VERSION in tags
            is_raw |= tags.get(_COMPRESSION) in _RAW_COMPRESSIONS
            is_reduced = bool(tags.get(_KIND, 0) & _REDUCED)
            page = TiffImage(tags.get(_WIDTH, 0), tags.get(_HEIGHT, 0), is_reduced, is_raw, parent)
            found.append(page)
            if _SUB_DIRECTORIES in entries:
                children = integers(entries[_SUB_DIRECTORIES], reader.layout)
                waiting += [(child, parent or page) for child in children]
            waiting.append((following, parent))
    return found


def is_raw(found: list[TiffImage]) -> bool:
    """Whether a TIFF is camera raw: it has sensor data, or its largest picture is a sub-image."""
    largest = max(found, key=lambda page: (page.width * page.height, not page.parent), default=None)
    return any(page.is_raw for page in found) or bool(largest and largest.parent)


def has_further_pictures(found: list[TiffImage]) -> bool:
    """Whether any sub-directory holds a picture that is not just a smaller copy of its page."""
    for width, height, is_reduced, _, parent in found:
        if parent and width and not is_reduced:
            skew = abs(width * parent.height - height * parent.width)
            if width >= parent.width or skew > parent.width + parent.height:
                return True
    return False


def appended_data(data: bytes, layout: TiffLayout) -> bytes:
    """The bytes after the last directory, tag value or block of pixels."""
    end, waiting, seen = 0, [layout.follow(data, layout.word)], {0}
    while waiting:
        if (offset := waiting.pop()) in seen:
            continue
        seen.add(offset)
        with contextlib.suppress(*ifd.DAMAGE_ERRORS):
            entries, link = layout.read(data, offset)
            waiting.append(layout.follow(data, link))
            for tag in entries.keys() & _DIRECTORY_POINTERS:
                waiting += integers(entries[tag], layout)
            end = max(end, link + layout.word, *(e.offset + len(e.data) for e in entries.values()))
            for tags in filter(lambda tags: entries.keys() >= {*tags}, _OFFSET_AND_SIZE_TAGS):
                blocks = zip(*(integers(entries[tag], layout) for tag in tags), strict=False)
                end = max(end, *map(sum, blocks))
    return data[end:]


def first_page_xmp(stream: IO[bytes]) -> bytes:
    reader = _DirectoryReader(stream)
    return ifd.value(dict(reader.directory(reader.first, (_XMP,))[0]), _XMP)


def integers(entry: "ifd.IfdEntry | ifd.Directory", layout: TiffLayout) -> Iterator[int]:
    """The values of an entry of an unsigned integer type."""
    assert isinstance(entry, ifd.IfdEntry)
    size = ifd.SIZES[entry.type]
    for at in range(0, len(entry.data), size):
        yield layout.number(entry.data[at : at + size])


class _DirectoryReader:
    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.size = stream, stream.seek(0, 2)
        self.budget = 2 * self.size + 16  # the most bytes to read; only a damaged file needs more
        head = self._read(0, min(self.size, 16))
        self.layout = TiffLayout.of(head)
        self.first = self.layout.follow(head, self.layout.word)

    def directory(
        self, offset: int, wanted: tuple[int, ...]
    ) -> tuple[dict[int, ifd.IfdEntry], int]:
        """Read the directory at `offset`. Return its `wanted` tags and the next one's offset."""
        layout, entries = self.layout, {}
        counter, row = layout.rows()
        size = counter.unpack(self._read(offset, counter.size))[0] * row.size
        for tag, kind, number, value in row.iter_unpack(self._read(offset + counter.size, size)):
            if tag in wanted and (length := ifd.SIZES.get(kind, 0) * number):
                if length > layout.word:
                    value = self._read(layout.number(value), length)
                entries[tag] = ifd.IfdEntry(kind, value[:length])
        return entries, layout.number(self._read(offset + counter.size + size, layout.word))

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self.size or size > self.budget:
            return b""
        self.budget -= size
        self.stream.seek(offset)
        return self.stream.read(size)


def lacks_directories(file: tifffile.TiffFile, pages: list[Any]) -> bool:
    """Whether an ImageJ or MetaMorph stack holds more images than it has TIFF directories."""
    planes = pages[0].tags.get(_METAMORPH_PLANES)
    images = (file.imagej_metadata or {}).get("images", 1)
    return bool(max(planes.count if planes else 1, images) > len(pages))


def link_pages(frames: list[Frame]) -> None:
    """Attach each mask to its page, and give overviews their page's no-data value and profile."""
    page = frames[0]
    for index, frame in enumerate(frames):
        frame.is_preview |= _is_unflagged_overview(frame, page)
        if frame.is_mask:
            size = frame.pixels.shape
            owners = (f for f in frames[index::-1] if f.pixels.shape[:2] == size and not f.is_mask)
            if owner := next(owners, None):
                owner.mask = frame.pixels > 0
        elif not frame.is_preview:
            page = frame
        elif (frame.pixels.dtype, frame.pixels.ndim) == (page.pixels.dtype, page.pixels.ndim):
            frame.nodata = page.nodata if frame.nodata is None else frame.nodata
            if not frame.metadata.icc and transfer.of(page.metadata):
                frame.metadata.icc = page.metadata.icc


def assign_stacks(file: tifffile.TiffFile, data: bytes, frames: list[Frame]) -> None:
    """Set `frame.stack`, the image and channel number, for each page of an ImageJ or OME file."""
    slices: dict[int, tuple[int, int]] = {}
    if file.is_ome:
        with contextlib.suppress(Exception):  # With faulty XML, the slices count as plain pages.
            slices = _ome_slices(data)
    elif file.is_imagej:
        channels = (file.imagej_metadata or {}).get("channels", 1)
        channels = channels if isinstance(channels, int) and channels > 0 else 1
        slices = {index: (0, index % channels) for index in range(len(frames))}
    for index, frame in enumerate(frames):
        if index in slices:
            frame.stack, frame.is_data = slices[index], True


def _is_unflagged_overview(frame: Frame, page: Frame) -> bool:
    """Whether `frame` is a tiled copy of `page`, smaller by a power of two, as in a pyramid."""
    if frame.is_mask or frame.stack or not (frame.encoding["tile"] and page.encoding["tile"]):
        return False
    small, large = frame.pixels.shape, page.pixels.shape
    factor = 2.0 ** round(math.log2(large[1] / small[1]))
    is_alike = small[2:] == large[2:] and frame.pixels.dtype == page.pixels.dtype
    return is_alike and factor > 1 and all(abs(large[n] / factor - small[n]) < 1 for n in (0, 1))


def _ome_slices(data: bytes) -> dict[int, tuple[int, int]]:
    slices = {}
    # An OME data set may refer to other files; `_multifile=False` keeps them from being opened.
    with tifffile.TiffFile(io.BytesIO(data), _multifile=False) as file:
        images = re.split(r"<(?:\w+:)?Pixels\b", file.ome_metadata or "")
        if sum(map(_declared_plane_count, images)) > _MAX_PLANES:
            return {}
        for number, series in enumerate(file.series):
            outer = list(zip(series.axes, series.shape, strict=True))
            while outer and math.prod(n for _, n in outer) > len(series):
                outer.pop()
            axes, shape = [a for a, _ in outer], [n for _, n in outer]
            for at, page in enumerate(series if series.kind == "ome" else ()):
                if page is not None:
                    channel = np.unravel_index(at, shape)[axes.index("C")] if "C" in axes else 0
                    slices[page.index] = number, int(channel)
    return slices


def _declared_plane_count(image: str) -> int:
    head, _, rest = image.partition(">")
    sizes = math.prod(map(int, _OME_SIZES.findall(head)))
    return max(sizes, sum(map(int, _OME_SIZES.findall(rest))))
