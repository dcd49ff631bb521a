"""Choose the pixels from which a large picture's statistics come."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image
from enhance.methods.core.margins import Box

_MIN_SAMPLE_PIXELS = 900_000
# Prime strides cannot fall in step with interlacing, JPEG blocks or ordered dither.
_STRIDES = (47, 31, 23, 17, 13, 11, 7, 5, 3)
# How far a sample's mean and deviation may be off, as a share of the picture's deviation. Results
# have a deviation of some 70 levels, so this is a fifth of a level.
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
        # Only the rim can be reflected. Resizing is the quickest way to take the even steps within.
        inner = image[rows[1] : rows[-2] + 1 : stride, columns[1] : columns[-2] + stride]
        size = len(columns) - 2, len(rows) - 2
        cv2.resize(inner, size, result[1:-1, 1:-1], interpolation=cv2.INTER_NEAREST)
        for edge in (0, -1):
            result[edge] = image[rows[edge]].take(columns, 0)
            result[:, edge] = image[rows, columns[edge]]
        return result

    def outside(self, boxes: Sequence[Box], pixels: Image) -> Array:
        """A mask of the grid's `pixels`: 0 within any of the picture's `boxes`, and else 1."""
        mask = np.ones(pixels.shape[:2], np.uint8)
        origin = self.top, self.top, self.left, self.left
        for top, bottom, left, right in -((origin - np.array(boxes)) // self.stride):
            mask[top:bottom, left:right] = 0
        return mask


def _reflected(indices: Array, count: int) -> Array:
    return np.asarray(count - 1 - abs(count - 1 - abs(indices)))


def sample(image: Image, min_pixels: int = 0) -> list[tuple[Grid, Image]]:
    """Grids that stand for an opaque picture, with their pixels; none if all must be counted.

    Together the grids hold the same share of every row and of every column, so they miss no stripe
    or line. They could miss a slanted pattern, so their mean and deviation are checked against
    those of the whole picture, which are quick to find.
    """
    height, width = image.shape[:2]
    max_stride = min(height * width / max(min_pixels, _MIN_SAMPLE_PIXELS), min(height, width) / 32)
    if max_stride < _STRIDES[-1]:
        return []
    whole = np.ravel(cv2.meanStdDev(image.reshape(height, -1)))
    for stride in [stride for stride in _STRIDES if stride <= max_stride][:2]:
        grids = [Grid(top, top * round(0.382 * stride) % stride, stride) for top in range(stride)]
        parts = [grid.take(image) for grid in grids]
        found = np.ravel(cv2.meanStdDev(np.concatenate([part.ravel() for part in parts])))
        if np.abs(found - whole).max() <= _TOLERANCE * whole[1]:
            return list(zip(grids, parts, strict=True))
    return []


def spaced(total: int, count: int) -> Array:
    """One index from each of `count` equal parts of a range.

    The offset within each part advances by the golden ratio, so as not to alias a regular pattern.

    >>> spaced(40, 4).tolist(), spaced(3, 3).tolist()
    ([5, 11, 27, 33], [0, 1, 2])
    """
    part = np.arange(count)
    return np.asarray((part + (0.5 + 0.6180339887 * part) % 1) * total / count, np.intp)


def quantile(values: Array, share: float) -> float:
    """The same as `np.quantile`, which takes ten times as long on a thumbnail.

    >>> quantile(np.array([[8, 0], [4, 2]]), 0.5), quantile(np.array([7]), 1)
    (3.0, 7.0)
    """
    rank = share * (values.size - 1)
    parted = np.partition(values, int(rank), axis=None)
    low, high = parted[int(rank)], parted[min(int(rank) + 1, values.size - 1) :].min()
    return float(low + (high - low) * (rank % 1))
