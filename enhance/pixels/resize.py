"""Resize pictures with a Lanczos filter that widens as they shrink more, so nothing aliases.

OpenCV's own filter has a fixed width, and Pillow's takes no 16-bit colour. So each axis is
resampled here by small matrix products.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from enhance.metadata import geometry, xmp
from enhance.picture import Frame, Metadata, Picture, Pixels
from enhance.pixels import arrays as px
from enhance.pixels import ranges
from enhance.pixels.size import Size

_MAX_TRAILER_BYTES = 4096  # More data than this after the image is taken for a video or picture.
_LOBES = 3  # of the Lanczos filter
_ROWS_PER_PRODUCT = 8  # output rows for each matrix product; more would mostly multiply zeros
_OPENCV_DEPTHS = {np.dtype(np.uint8): cv2.CV_8U, np.dtype(np.uint16): cv2.CV_16U}
_BAND_BYTES = 16 << 20  # cykooz.resizer copies its input twice, so it gets this much at a time.
_MIN_CYKOOZ_PIXELS = 1_000_000  # On a smaller picture, importing cykooz.resizer wastes time.


def resized(picture: Picture, size: Size) -> Picture:
    """Return a copy of the picture in which every frame is shrunk to fit in `size`."""
    return scaled(picture, size.of)


def scaled(picture: Picture, new_size: Callable[[int, int], tuple[int, int]]) -> Picture:
    """Return a copy in which each frame has the size `new_size(shown width, shown height)`."""
    result = picture.copy()
    # Embedded thumbnails are dropped. Overviews (a TIFF's tiled, reduced copies) are resized too.
    kept = [frame for frame in result.frames if not frame.is_preview or frame.encoding.get("tile")]
    result.frames = kept or result.frames
    updated, page = set[int](), ((1, 1), (1, 1))
    for frame in result.frames:
        before, shown = frame.shape, new_size(*frame.shown_size)
        wanted = shown[::-1] if frame.metadata.orientation > 4 else shown
        if frame.is_preview and frame is not result.frames[0]:
            wanted = _overview_size(before, *page)
        elif not frame.is_mask:
            page = (before[1], before[0]), wanted
        _shrink_frame(frame, *wanted)
        (height, width), metadata = frame.pixels.shape[:2], frame.metadata
        if (height, width) != before and id(metadata) not in updated:
            updated.add(id(metadata))  # An animation's frames share one Metadata.
            change = geometry.Change((width, height), (width / before[1], height / before[0]))
            geometry.update(metadata, change, frame.encoding.get("order", "<"))
            _drop_large_trailer(metadata, result)
    return result


def overview(page: Frame, old: Frame, enhanced: Pixels) -> Pixels:
    """Return a TIFF's reduced-size copy, made afresh by shrinking the enhanced full-size `page`.

    `old` is the original copy. Alpha and missing pixels come from `enhanced`, its enhanced pixels.
    """
    height, width = enhanced.shape[:2]
    is_alike = (enhanced.dtype, enhanced.shape[2:]) == (page.pixels.dtype, page.pixels.shape[2:])
    if not is_alike or height > page.pixels.shape[0] or width > page.pixels.shape[1]:
        return enhanced
    drawn = px.without_alpha(_shrink_masked(page.pixels, page.mask, width, height, page.nodata))
    for holes in ranges.holes(old, px.without_alpha(old.pixels)), ranges.holes(old, drawn):
        if holes is not None:
            np.copyto(drawn, px.without_alpha(enhanced), where=holes)
    return np.dstack([drawn, enhanced[..., -1]]) if px.has_alpha(enhanced) else drawn


def _drop_large_trailer(metadata: Metadata, picture: Picture) -> None:
    """Drop a video or extra pictures appended to the file, which would stay at full size."""
    name = metadata.trailer_name
    if name == "video" or len(metadata.trailer) > _MAX_TRAILER_BYTES:
        picture.lose(name, f"dropped its {name}, which cannot be resized")
        metadata.trailer, metadata.trailer_name = b"", ""
        metadata.xmp = xmp.without_pointers(metadata.xmp)


def _overview_size(
    shape: tuple[int, ...], old: tuple[int, int], new: tuple[int, int]
) -> tuple[int, int]:
    """Return the new size of a TIFF's reduced copy when its page is resized from `old` to `new`."""
    if old == new:
        return shape[1], shape[0]
    factor = max(round(max(old) / max(shape[:2])), 1)
    return min(math.ceil(new[0] / factor), shape[1]), min(math.ceil(new[1] / factor), shape[0])


def _shrink_frame(frame: Frame, width: int, height: int) -> None:
    pixels, mask = frame.pixels[frame.crop or ...], frame.mask
    if (height, width) == pixels.shape[:2]:
        frame.pixels = frame.pixels.copy()
        frame.bands = None if frame.bands is None else frame.bands.copy()
        return
    frame.before_resize = frame.before_resize or replace(frame)
    frame.crop = frame.stored_shape = None
    frame.encoding.pop("crop", None)
    if frame.is_mask and pixels.ndim == 2:
        top = pixels.max()
        frame.pixels = np.where(_shrink_mask(pixels > 0, width, height), top, top * 0)
        return
    frame.pixels, frame.indexed = _shrink_masked(pixels, mask, width, height, frame.nodata), False
    if frame.bands is not None:
        shown = pixels[..., -1] > 0 if mask is None and px.has_alpha(pixels) else mask
        bands = np.moveaxis(frame.bands, 2, 0)
        frame.bands = np.dstack(
            [_shrink_masked(b, shown, width, height, frame.nodata) for b in bands]
        )
    if mask is not None:
        frame.mask = _shrink_mask(mask, width, height)


def _shrink_masked(
    pixels: Pixels, mask: Pixels | None, width: int, height: int, nodata: float | None
) -> Pixels:
    """As `shrink`, with the pixels that a mask hides treated as transparent."""
    if mask is None or px.has_alpha(pixels):
        return shrink(pixels, width, height, nodata)
    alpha = mask.astype(pixels.dtype) * px.white(pixels)
    return px.without_alpha(shrink(np.dstack([pixels, alpha]), width, height, nodata))


def _shrink_mask(mask: Pixels, width: int, height: int) -> Pixels:
    grey = mask.astype(np.uint8) * 255
    return np.asarray(cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA) > 127)


def shrink(pixels: Pixels, width: int, height: int, nodata: float | None = None) -> Pixels:
    """Resize so that transparent and missing pixels do not bleed into their neighbours."""
    plain = pixels.dtype in _OPENCV_DEPTHS and nodata is None
    if plain and px.is_opaque(pixels):
        return _lanczos(pixels, width, height)
    real = np.result_type(pixels, np.float32)
    values = np.atleast_3d(pixels).astype(real)
    colors = values[..., :-1] if px.has_alpha(pixels) else values
    known = np.isfinite(colors) & (colors != nodata) if not plain else np.True_
    weights: Pixels = known * (values[..., -1:] if px.has_alpha(pixels) else np.ones(1, real))
    sums, shares = (
        np.atleast_3d(_lanczos(np.asarray(each, order="C"), width, height))
        for each in [np.where(known, colors, 0) * weights, weights]
    )
    result = sums / np.where(shares > 1e-6, shares, 1)
    if np.any(known):  # Lanczos overshoots at edges, so clip to the input's range.
        seen = colors if plain else colors[known]
        result = result.clip(seen.min(), seen.max())
    if pixels.dtype.kind != "f":
        result = np.rint(result)
    if not np.all(known):
        holes = np.atleast_3d(_lanczos(np.asarray(known, np.float32), width, height)) < 0.5
        if nodata is not None and pixels.dtype.kind != "f":
            result[result == nodata] += 1  # A mean of real samples must not come out as no-data.
        result[holes] = np.nan if nodata is None else nodata
    if px.has_alpha(pixels):
        alpha = _lanczos(np.ascontiguousarray(values[..., -1]), width, height)
        alpha = alpha.clip(0, px.white(pixels))
        result = np.dstack([result, alpha if pixels.dtype.kind == "f" else np.rint(alpha)])
    return np.asarray(result.astype(pixels.dtype).reshape(height, width, *pixels.shape[2:]))


def shrink_quickly(pixels: Pixels, width: int, height: int) -> Pixels:
    """Shrink quickly, by repeated halving and then interpolation. Fine patterns may alias."""
    while pixels.shape[0] >= 2 * height and pixels.shape[1] >= 2 * width:
        pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(pixels, (width, height), interpolation=cv2.INTER_LINEAR)


def _lanczos(pixels: Pixels, width: int, height: int) -> Pixels:
    down, across = float(pixels.shape[0]), float(pixels.shape[1])
    # Halving is cheap but aliases. Leaving a factor of 1.7 or more to Lanczos removes the aliasing.
    while down >= 3.4 * height and across >= 3.4 * width:
        pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        down, across = down / 2, across / 2
    if down >= height and (quick := _by_cykooz(pixels, width, height, (down, across))) is not None:
        return quick
    columns = cv2.transpose(_resample_rows(pixels, height, down))
    return cv2.transpose(_resample_rows(columns, width, across))


def _resample_rows(pixels: Pixels, count: int, extent: float) -> Pixels:
    rows = pixels.reshape(len(pixels), -1)
    result = np.empty((count, rows.shape[1]), pixels.dtype)
    depth, real = _OPENCV_DEPTHS.get(pixels.dtype), np.result_type(pixels, np.float32)
    for index, (first, weights) in enumerate(_weights(len(rows), count, extent)):
        part = weights @ rows[first : first + weights.shape[1]].astype(real, copy=False)
        out = result[index * _ROWS_PER_PRODUCT :][:_ROWS_PER_PRODUCT]
        if depth is None:
            out[:] = part
        else:
            cv2.addWeighted(part, 1, part, 0, 0, out, depth)  # rounds and clips
    return result.reshape(count, *pixels.shape[1:])


@functools.lru_cache(maxsize=32)
def _weights(rows: int, count: int, extent: float) -> list[tuple[int, Pixels]]:
    """For each group of output rows, its first source row and its matrix of filter weights."""
    ratio, groups = extent / count, []
    spread = max(ratio, 1)  # The filter widens to shrink, but never narrows to enlarge.
    for start in range(0, count, _ROWS_PER_PRODUCT):
        centres = (np.arange(start, min(start + _ROWS_PER_PRODUCT, count)) + 0.5) * ratio - 0.5
        first = max(math.floor(centres[0] - _LOBES * spread) + 1, 0) if start else 0
        end = min(int(centres[-1] + _LOBES * spread) + 1, rows)
        t = (np.arange(first, end) - centres[:, None]) / spread
        weights = np.sinc(t) * np.sinc(t / _LOBES) * (abs(t) < _LOBES)
        groups.append((first, (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)))
    return groups


def _by_cykooz(
    pixels: Pixels, width: int, height: int, extent: tuple[float, float]
) -> Pixels | None:
    """Resize 8-bit colour with cykooz.resizer, twice as fast. Return None if it cannot be used.

    `extent` is the height and width, in pixels, that the result spans.
    """
    rows, columns = pixels.shape[:2]
    if pixels.dtype != np.uint8 or pixels.shape[2:] != (3,) or rows * columns < _MIN_CYKOOZ_PIXELS:
        return None
    try:
        import cykooz_resizer as library  # type: ignore[import-untyped]
    except ImportError:
        return None
    if columns < extent[1] or rows < extent[0]:  # Halving has dropped an odd last row or column.
        pixels = cv2.copyMakeBorder(pixels, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
        columns += 1
    kind, resizer, ratio = library.PixelType.U8x3, library.Resizer(), extent[0] / height
    lanczos = library.ResizeAlg.convolution(library.FilterType.lanczos3)
    result = np.empty((height, width, 3), np.uint8)
    step = max(int(_BAND_BYTES / pixels[0].nbytes / ratio), 8 * _LOBES)
    for start in range(0, height, step):
        band = result[start : start + step]
        top = max(int((start - _LOBES) * ratio), 0)
        given = pixels[top : math.ceil((start + len(band) + _LOBES) * ratio)]
        offset = start * ratio - top
        size = min(extent[1], columns), min(len(band) * ratio, len(given) - offset - 1e-9)
        made = library.ImageData(width, len(band), kind)
        resizer.resize(
            library.ImageData(columns, len(given), kind, given.tobytes()),
            made,
            library.ResizeOptions(lanczos, crop_box=library.CropBox(0, offset, *size)),
        )
        band[:] = np.frombuffer(made.get_buffer(), np.uint8).reshape(band.shape)
    return result
