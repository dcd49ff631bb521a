"""Choose the pixels from which a large picture's statistics come."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image
from enhance.methods.core.margins import Box

SAMPLE_PIXELS = 900_000  # A sample has at least this many pixels, unless a method says otherwise.
# The strides are prime, so they cannot line up with interlacing, JPEG blocks or ordered dither.
_STRIDES = (47, 31, 23, 17, 13, 11, 7, 5, 3)
# The error allowed in a sample's mean and standard deviation, as a share of the picture's standard
# deviation. In a typical result that is a fifth of a grey level.
_TOLERANCE = 0.003


class Grid(NamedTuple):
    """Every `stride`th pixel of every `stride`th row."""

    top: int
    left: int
    stride: int

    def take(self, image: Image, down: int = 0, right: int = 0) -> Image:
        """Return the grid's pixels, shifted by `down` and `right` and mirrored at the borders."""
        (height, width), stride = image.shape[:2], self.stride
        rows = _mirrored_at_ends(np.arange(self.top, height, stride) + down, height)
        columns = _mirrored_at_ends(np.arange(self.left, width, stride) + right, width)
        result = np.empty((len(rows), len(columns), *image.shape[2:]), image.dtype)
        # The inner pixels need no mirroring, and a nearest-neighbour resize picks them fastest.
        inner = image[rows[1] : rows[-2] + 1 : stride, columns[1] : columns[-2] + stride]
        size = len(columns) - 2, len(rows) - 2
        cv2.resize(inner, size, result[1:-1, 1:-1], interpolation=cv2.INTER_NEAREST)
        for edge in (0, -1):
            result[edge] = image[rows[edge]].take(columns, 0)
            result[:, edge] = image[rows, columns[edge]]
        return result

    def mask_outside(self, boxes: Sequence[Box], pixels: Image) -> Array:
        """Return a mask for the grid's `pixels` that is 0 inside the `boxes` and 1 elsewhere."""
        mask = np.ones(pixels.shape[:2], np.uint8)
        origin = self.top, self.top, self.left, self.left
        for top, bottom, left, right in -((origin - np.array(boxes)) // self.stride):
            mask[top:bottom, left:right] = 0
        return mask


def _mirrored_at_ends(indices: Array, count: int) -> Array:
    return np.asarray(count - 1 - abs(count - 1 - abs(indices)))


def sample(image: Image, min_pixels: int = SAMPLE_PIXELS) -> list[tuple[Grid, Image]]:
    """Return grids that sample an opaque picture, with their pixels; [] if sampling is unsafe.

    Together the grids hold the same share of every row and of every column, so they miss no stripe
    or line. They could miss a slanted pattern, so their mean and deviation are checked against
    those of the whole picture, which are quick to find.
    """
    height, width = image.shape[:2]
    max_stride = min(height * width / min_pixels, min(height, width) / 32)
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
