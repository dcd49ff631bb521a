"""Shrink pixels with a Lanczos filter that widens with the ratio, so that nothing aliases.

OpenCV's own has a fixed width, and Pillow's takes no 16-bit colour. Each pass here is a row of
small matrix products.
"""

import functools

import cv2
import numpy as np

from enhance.formats import pixels as px
from enhance.formats.picture import Pixels
from enhance.formats.resizing import simd

_LOBES = 3
_ROWS = 8  # of results in one product: more would mostly multiply zeros
_DEPTHS = {np.dtype(np.uint8): cv2.CV_8U, np.dtype(np.uint16): cv2.CV_16U}


def shrink(pixels: Pixels, width: int, height: int, nodata: float | None = None) -> Pixels:
    """What is transparent or missing lends no colour to its neighbours."""
    plain = pixels.dtype in _DEPTHS and nodata is None
    if plain and px.is_opaque(pixels):
        return _filtered(pixels, width, height)
    real = np.result_type(pixels, np.float32)
    values = np.atleast_3d(pixels).astype(real)
    colors = values[..., :-1] if px.has_alpha(pixels) else values
    known = np.isfinite(colors) & (colors != nodata) if not plain else np.True_
    weights: Pixels = known * (values[..., -1:] if px.has_alpha(pixels) else np.ones(1, real))
    sums, shares = (
        np.atleast_3d(_filtered(np.asarray(each, order="C"), width, height))
        for each in [np.where(known, colors, 0) * weights, weights]
    )
    result = sums / np.where(shares > 1e-6, shares, 1)
    if np.any(known):  # The filter rings past the values that there are.
        seen = colors if plain else colors[known]
        result = result.clip(seen.min(), seen.max())
    if pixels.dtype.kind != "f":
        result = np.rint(result)
    if not np.all(known):
        holes = np.atleast_3d(_filtered(np.asarray(known, np.float32), width, height)) < 0.5
        if nodata is not None and pixels.dtype.kind != "f":
            result[result == nodata] += 1  # It lies between two values that are not.
        result[holes] = np.nan if nodata is None else nodata
    if px.has_alpha(pixels):
        alpha = _filtered(np.ascontiguousarray(values[..., -1]), width, height)
        alpha = alpha.clip(0, px.white(pixels))
        result = np.dstack([result, alpha if pixels.dtype.kind == "f" else np.rint(alpha)])
    return np.asarray(result.astype(pixels.dtype).reshape(height, width, *pixels.shape[2:]))


def _filtered(pixels: Pixels, width: int, height: int) -> Pixels:
    down, across = float(pixels.shape[0]), float(pixels.shape[1])
    # Halving is cheap, and its aliasing falls where the filter cuts if a ratio of 1.7 is left.
    while down >= 3.4 * height and across >= 3.4 * width:
        pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        down, across = down / 2, across / 2
    if (quick := simd.shrink(pixels, width, height, (down, across))) is not None:
        return quick
    return cv2.transpose(
        _fewer_rows(cv2.transpose(_fewer_rows(pixels, height, down)), width, across)
    )


def _fewer_rows(pixels: Pixels, count: int, extent: float) -> Pixels:
    rows = pixels.reshape(len(pixels), -1)
    result = np.empty((count, rows.shape[1]), pixels.dtype)
    depth, real = _DEPTHS.get(pixels.dtype), np.result_type(pixels, np.float32)
    for index, (first, weights) in enumerate(_weights(len(rows), count, extent)):
        part = weights @ rows[first : first + weights.shape[1]].astype(real, copy=False)
        out = result[index * _ROWS :][:_ROWS]
        if depth is None:
            out[:] = part
        else:
            cv2.addWeighted(part, 1, part, 0, 0, out, depth)  # rounds and clips
    return result.reshape(count, *pixels.shape[1:])


@functools.lru_cache(maxsize=32)
def _weights(rows: int, count: int, extent: float) -> list[tuple[int, Pixels]]:
    """For each group of results, its first source row and its matrix."""
    ratio, groups = extent / count, []
    for start in range(0, count, _ROWS):
        centres = (np.arange(start, min(start + _ROWS, count)) + 0.5) * ratio - 0.5
        first = max(int(centres[0] - _LOBES * ratio) + 1, 0) if start else 0
        end = min(int(centres[-1] + _LOBES * ratio) + 1, rows)
        t = (np.arange(first, end) - centres[:, None]) / ratio
        weights = np.sinc(t) * np.sinc(t / _LOBES) * (abs(t) < _LOBES)
        groups.append((first, (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)))
    return groups
