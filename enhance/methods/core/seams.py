"""Keep the left and right edges of a 360° picture alike, since a viewer shows them side by side."""

import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene

_LEAST_ASPECT = 1.9  # A whole sphere is twice as wide as high, and a cropped one wider still.
_ROUNDING = 2 / 255  # Compression codes the two edges apart, which may part them by this much.
_TAPER = 1 / 12  # the share of the width over which each edge is drawn to the other


def wraps(scene: Scene) -> bool:
    """Whether the picture's right edge runs on into its left, as its other columns do."""
    height, width = scene.size
    if width < max(_LEAST_ASPECT * height, 4):
        return False
    edges = scene.frames[0][spaced(height, min(height, 128))[:, None], [-2, -1, 0, 1]]
    steps = np.abs(np.diff(edges / levels.white(scene.dtype), axis=1)).swapaxes(0, 1)
    before, across, after = (step.mean() for step in steps)
    return bool(across <= 1.25 * (before + after) + _ROUNDING)


def joined(plane: Array) -> Array:
    """A smooth plane, with its first and last columns brought to their mean.

    >>> joined(np.array([[1.0, 5.0, 3.0]])).tolist()
    [[2.0, 5.0, 2.0]]
    """
    count = plane.shape[1]
    near = (1 - np.arange(count) / max(_TAPER * count, 1)).clip(0)
    pull = (near - near[::-1]).reshape(count, *[1] * (plane.ndim - 2)) / 2
    return np.asarray(plane + pull * (plane[:, -1:] - plane[:, :1]), plane.dtype)
