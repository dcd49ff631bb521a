"""Keep the left and right edges of a 360° picture alike, since a viewer shows them side by side."""

import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene

_MIN_ASPECT = 1.9  # A 360° panorama is twice as wide as high, and a cropped one wider still.
_COMPRESSION_ERROR = 2 / 255  # how much compression alone may make the left and right edges differ
_BLEND_SHARE = 1 / 12  # Each edge is blended towards the other over this share of the width.


def wraps(scene: Scene) -> bool:
    """Whether the picture's right edge continues into its left edge, as in a 360° panorama."""
    height, width = scene.size
    if width < max(_MIN_ASPECT * height, 4):
        return False
    edges = scene.frames[0][spaced(height, min(height, 128))[:, None], [-2, -1, 0, 1]]
    steps = np.abs(np.diff(edges / levels.white(scene.dtype), axis=1)).swapaxes(0, 1)
    before, across, after = (step.mean() for step in steps)
    return bool(across <= 1.25 * (before + after) + _COMPRESSION_ERROR)


def joined(plane: Array) -> Array:
    """Return a map whose left and right edges are blended to meet at their mean.

    >>> joined(np.array([[1.0, 5.0, 3.0]])).tolist()
    [[2.0, 5.0, 2.0]]
    """
    count = plane.shape[1]
    near = (1 - np.arange(count) / max(_BLEND_SHARE * count, 1)).clip(0)
    pull = (near - near[::-1]).reshape(count, *[1] * (plane.ndim - 2)) / 2
    return np.asarray(plane + pull * (plane[:, -1:] - plane[:, :1]), plane.dtype)
