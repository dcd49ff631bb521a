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
_LONGEST_SIDE = 32_000  # warpAffine's coordinates have 16 bits


class Grid(NamedTuple):
    """Every `stride`th pixel of every `stride`th row."""

    top: int
    left: int
    stride: int

    def take(self, image: Image, down: int = 0, right: int = 0) -> Image:
        """The grid's pixels, or their neighbours in one direction. Borders reflect."""
        starts = zip((self.left, self.top), image.shape[1::-1], strict=True)
        size = [len(range(start, side, self.stride)) for start, side in starts]
        way = np.array(
            [[self.stride, 0, self.left + right], [0, self.stride, self.top + down]], float
        )
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(image, way, size, None, flags, cv2.BORDER_REFLECT_101)


def sample(image: Image, least_pixels: int = 0) -> list[tuple[Grid, Image]]:
    """Grids that stand for an opaque picture, with their pixels; none if all must be counted.

    Together they hold the same share of every row and of every column, so no stripe or line is
    missed. A slanted pattern could still be, so they must also prove that they have the mean and
    the deviation of the whole, which are quick to find.
    """
    height, width = image.shape[:2]
    widest = min(height * width / max(least_pixels, _LEAST_PIXELS), min(height, width) / 32)
    if widest < _STRIDES[-1] or max(height, width) > _LONGEST_SIDE:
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
