"""A picture at another size."""

import math
from dataclasses import replace

import cv2
import numpy as np

from enhance.formats import pixels as px
from enhance.formats.metadata import xmp
from enhance.formats.picture import Frame, Metadata, Picture, Pixels
from enhance.formats.resizing import lanczos, measures
from enhance.formats.resizing.size import Size
from enhance.formats.samples import ranges

_SMALL_TRAILER = 4096  # bytes: room for Samsung's dates and settings, but not for its pictures


def shrinks(picture: Picture, size: Size | None) -> bool:
    return size is not None and any(size.of(*f.shown_size) != f.shown_size for f in picture.frames)


def resized(picture: Picture, size: Size) -> Picture:
    """A copy in which every frame fits, with pixels of its own."""
    result = picture.copy()
    # Thumbnails are of the old size. Overviews, which are tiled, shrink with their page.
    kept = [frame for frame in result.frames if not frame.is_preview or frame.encoding.get("tile")]
    result.frames = kept or result.frames
    updated, page = set[int](), ((1, 1), (1, 1))
    for frame in result.frames:
        before, shown = frame.pixels[frame.crop or ...].shape, size.of(*frame.shown_size)
        wanted = shown[::-1] if frame.metadata.orientation > 4 else shown
        if frame.is_preview and frame is not result.frames[0]:
            wanted = _reduced(before, *page)
        elif not frame.is_mask:
            page = (before[1], before[0]), wanted
        _shrink(frame, *wanted)
        (height, width), metadata = frame.pixels.shape[:2], frame.metadata
        if (height, width) != before[:2] and id(metadata) not in updated:
            updated.add(id(metadata))  # An animation's frames share one.
            change = measures.Change((width, height), (width / before[1], height / before[0]))
            measures.update(metadata, change, frame.encoding.get("order", "<"))
            _drop_trailer(metadata, result)
    return result


def overview(page: Frame, old: Frame, enhanced: Pixels) -> Pixels:
    """`enhanced`, which is `old` with a fit applied, drawn anew from its page's pixels."""
    height, width = enhanced.shape[:2]
    is_alike = (enhanced.dtype, enhanced.shape[2:]) == (page.pixels.dtype, page.pixels.shape[2:])
    if not is_alike or height > page.pixels.shape[0] or width > page.pixels.shape[1]:
        return enhanced
    drawn = px.without_alpha(_smaller(page.pixels, page.mask, width, height, page.nodata))
    for holes in ranges.holes(old, px.without_alpha(old.pixels)), ranges.holes(old, drawn):
        if holes is not None:
            np.copyto(drawn, px.without_alpha(enhanced), where=holes)
    return np.dstack([drawn, enhanced[..., -1]]) if px.has_alpha(enhanced) else drawn


def _drop_trailer(metadata: Metadata, picture: Picture) -> None:
    """A video, or a phone's further pictures, would stay at full size and outweigh the result."""
    name = metadata.trailer_name
    if name == "video" or len(metadata.trailer) > _SMALL_TRAILER:
        picture.lose(name, f"dropped its {name}, which cannot be resized")
        metadata.trailer, metadata.trailer_name = b"", ""
        metadata.xmp = xmp.without_pointers(metadata.xmp)


def _reduced(shape: tuple[int, ...], old: tuple[int, int], new: tuple[int, int]) -> tuple[int, int]:
    """The size of an overview whose page goes from `old` to `new`."""
    if old == new:
        return shape[1], shape[0]
    factor = max(round(max(old) / max(shape[:2])), 1)
    return min(math.ceil(new[0] / factor), shape[1]), min(math.ceil(new[1] / factor), shape[0])


def _shrink(frame: Frame, width: int, height: int) -> None:
    pixels, mask = frame.pixels[frame.crop or ...], frame.mask
    if (height, width) == pixels.shape[:2]:
        frame.pixels = frame.pixels.copy()
        frame.bands = None if frame.bands is None else frame.bands.copy()
        return
    frame.unresized = frame.unresized or replace(frame)
    frame.crop = None
    frame.encoding.pop("crop", None)
    if frame.is_mask and pixels.ndim == 2:
        top = pixels.max()
        frame.pixels = np.where(_smaller_mask(pixels > 0, width, height), top, top * 0)
        return
    frame.pixels, frame.indexed = _smaller(pixels, mask, width, height, frame.nodata), False
    if frame.bands is not None:
        shown = pixels[..., -1] > 0 if mask is None and px.has_alpha(pixels) else mask
        bands = np.moveaxis(frame.bands, 2, 0)
        frame.bands = np.dstack([_smaller(b, shown, width, height, frame.nodata) for b in bands])
    if mask is not None:
        frame.mask = _smaller_mask(mask, width, height)


def _smaller(
    pixels: Pixels, mask: Pixels | None, width: int, height: int, nodata: float | None
) -> Pixels:
    """What a mask hides lends no colour, just as what is transparent."""
    if mask is None or px.has_alpha(pixels):
        return lanczos.shrink(pixels, width, height, nodata)
    alpha = mask.astype(pixels.dtype) * px.white(pixels)
    return px.without_alpha(lanczos.shrink(np.dstack([pixels, alpha]), width, height, nodata))


def _smaller_mask(mask: Pixels, width: int, height: int) -> Pixels:
    levels = mask.astype(np.uint8) * 255
    return np.asarray(cv2.resize(levels, (width, height), interpolation=cv2.INTER_AREA) > 127)
