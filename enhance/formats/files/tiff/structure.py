"""How a TIFF's pages belong together: masks, overviews, and the slices of a stack."""

import contextlib
import io
import math
import re
from typing import Any

import numpy as np
import tifffile

from enhance.formats.metadata import transfer
from enhance.formats.picture import Frame

_METAMORPH_PLANES = 33629  # It has an entry for each.
_OME_SIZES = re.compile(r"""\b(?:Size[ZCT]|PlaneCount)\s*=\s*["']\s*(\d{1,18})""")
_MOST_PLANES = 1 << 22  # tifffile lists all that the XML claims, in this file or not.


def lacks_directories(file: tifffile.TiffFile, pages: list[Any]) -> bool:
    """Whether it is a stack with more planes than directories."""
    planes = pages[0].tags.get(_METAMORPH_PLANES)
    images = (file.imagej_metadata or {}).get("images", 1)
    return bool(max(planes.count if planes else 1, images) > len(pages))


def link(frames: list[Frame]) -> None:
    """Give each page its mask, and each overview what only its page says."""
    page = frames[0]
    for index, frame in enumerate(frames):
        frame.is_preview |= _is_level(frame, page)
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


def mark_stacks(file: tifffile.TiffFile, data: bytes, frames: list[Frame]) -> None:
    """Say which image and channel each page of an ImageJ or OME file is a slice of."""
    places: dict[int, tuple[int, int]] = {}
    if file.is_ome:
        with contextlib.suppress(Exception):  # With faulty XML, they are plain pages.
            places = _ome_places(data)
    elif file.is_imagej:
        channels = (file.imagej_metadata or {}).get("channels", 1)
        channels = channels if isinstance(channels, int) and channels > 0 else 1
        places = {index: (0, index % channels) for index in range(len(frames))}
    for index, frame in enumerate(frames):
        if index in places:
            frame.stack, frame.is_data = places[index], True


def _is_level(frame: Frame, page: Frame) -> bool:
    """Some pyramids do not flag their levels, which are tiled and smaller by a power of two."""
    if frame.is_mask or frame.stack or not (frame.encoding["tile"] and page.encoding["tile"]):
        return False
    small, large = frame.pixels.shape, page.pixels.shape
    factor = 2.0 ** round(math.log2(large[1] / small[1]))
    is_alike = small[2:] == large[2:] and frame.pixels.dtype == page.pixels.dtype
    return is_alike and factor > 1 and all(abs(large[n] / factor - small[n]) < 1 for n in (0, 1))


def _ome_places(data: bytes) -> dict[int, tuple[int, int]]:
    places = {}
    # A data set may span several files, and no other is opened.
    with tifffile.TiffFile(io.BytesIO(data), _multifile=False) as file:
        images = re.split(r"<(?:\w+:)?Pixels\b", file.ome_metadata or "")
        if sum(map(_claimed_planes, images)) > _MOST_PLANES:
            return {}
        for number, series in enumerate(file.series):
            outer = list(zip(series.axes, series.shape, strict=True))
            while outer and math.prod(n for _, n in outer) > len(series):
                outer.pop()
            axes, shape = [a for a, _ in outer], [n for _, n in outer]
            for at, page in enumerate(series if series.kind == "ome" else ()):
                if page is not None:
                    channel = np.unravel_index(at, shape)[axes.index("C")] if "C" in axes else 0
                    places[page.index] = number, int(channel)
    return places


def _claimed_planes(image: str) -> int:
    head, _, rest = image.partition(">")
    sizes = math.prod(map(int, _OME_SIZES.findall(head)))
    return max(sizes, sum(map(int, _OME_SIZES.findall(rest))))
