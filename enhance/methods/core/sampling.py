"""Choose the pixels from which a large picture's statistics come."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image

_LEAST_PIXELS = 900_000  # in a sample
# Primes, which keep step with no interlacing, JPEG block or ordered dither.
_STRIDES = (47, 31, 23, 17, 13, 11, 7, 5, 3)
# Results have a deviation of some 70 levels, so this share of it is a fifth of a level.
_TOLERANCE = 0.003


class Grid(NamedTuple):
    """Every `stride`th pixel of every `stride`th row."""

    top: int
    left: int
    stride: int

    def take(self, image: Image, down: int = 0, right: int = 0) -> Image:
        """The grid's pixels, or their neighbours in one direction. Borders reflect."""
        (height, width), stride = image.shape[:2], self.stride
        rows = _reflected(np.arange(self.top, height, stride) + down, height)
        columns = _reflected(np.arange(self.left, width, stride) + right, width)
        result = np.empty((len(rows), len(columns), *image.shape[2:]), image.dtype)
        # Within the rim the steps are even, and resizing is the quickest way to take those.
        inner = image[rows[1] : rows[-2] + 1 : stride, columns[1] : columns[-2] + stride]
        cv2.resize(
            inner,
            (len(columns) - 2, len(rows) - 2),
            result[1:-1, 1:-1],
            interpolation=cv2.INTER_NEAREST,
        )
        for edge in (0, -1):
            result[edge] = image[rows[edge]].take(columns, 0)
            result[:, edge] = image[rows, columns[edge]]
        return result


def _reflected(indices: Array, count: int) -> Array:
    return np.asarray(count - 1 - abs(count - 1 - abs(indices)))


def sample(image: Image, least_pixels: int = 0) -> list[tuple[Grid, Image]]:
    """Grids that stand for an opaque picture, with their pixels; none if all must be counted.

    Together they hold the same share of every row and of every column, so no stripe or line is
    missed. A slanted pattern could still be, so they must also prove that they have the mean and
    the deviation of the whole, which are quick to find.
    """
    height, width = image.shape[:2]
    widest = min(height * width / max(least_pixels, _LEAST_PIXELS), min(height, width) / 32)
    if widest < _STRIDES[-1]:
        return []
    whole = np.ravel(cv2.meanStdDev(image.reshape(height, -1)))
    for stride in [stride for stride in _STRIDES if stride <= widest][:2]:
        grids = [Grid(top, top * round(0.382 * stride) % stride, stride) for top in range(stride)]
        parts = [grid.take(image) for grid in grids]
        found = np.ravel(cv2.meanStdDev(np.concatenate([part.ravel() for part in parts])))
        if np.abs(found - whole).max() <= _TOLERANCE * whole[1]:
            return list(zip(grids, parts, strict=True))
    return []


def spaced(total: int, count: int) -> Array:
    """One index from each of `count` equal parts of a range.

    Its place in the part moves on by the golden ratio, so no simple pattern keeps step with it.

    >>> spaced(40, 4).tolist(), spaced(3, 3).tolist()
    ([5, 11, 27, 33], [0, 1, 2])
    """
    part = np.arange(count)
    return np.asarray((part + (0.5 + 0.6180339887 * part) % 1) * total / count, np.intp)


def quantile(values: Array, share: float) -> float:
    """As NumPy's, whose generality takes ten times as long on a thumbnail.

    >>> quantile(np.array([[8, 0], [4, 2]]), 0.5), quantile(np.array([7]), 1)
    (3.0, 7.0)
    """
    place = share * (values.size - 1)
    parted = np.partition(values, int(place), axis=None)
    low, high = parted[int(place)], parted[min(int(place) + 1, values.size - 1) :].min()
    return float(low + (high - low) * (place % 1))
