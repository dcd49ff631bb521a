"""The guided filter (He, Sun and Tang), fitted on a small copy and applied at full size.

It smooths a plane without crossing the edges of a guide. Its result is a·guide + b, where a and b
are smooth, so they can be enlarged and then meet the full picture's own sharp edges.
"""

from collections.abc import Callable

import cv2
import numpy as np

from enhance.methods.core.levels import Array


def coefficients(guide: Array, plane: Array, radius: int, softness: float) -> tuple[Array, Array]:
    """a and b. Where the guide's deviation is under `softness`, the plane is simply blurred."""

    def mean(values: Array) -> Array:
        return cv2.blur(values, (2 * radius + 1,) * 2, borderType=cv2.BORDER_REFLECT)

    guides, planes = mean(guide), mean(plane)
    a = (mean(guide * plane) - guides * planes) / (mean(guide * guide) - guides**2 + softness**2)
    return mean(a), mean(planes - a * guides)


def enlarger(plane: Array, size: tuple[int, int]) -> Callable[[slice], Array]:
    """A function that gives some rows of a plane, enlarged to (height, width), in float32."""
    (height, width), count = size, len(plane)
    wide = cv2.resize(plane.astype(np.float32), (width, count), interpolation=cv2.INTER_LINEAR)
    places = ((np.arange(height) + 0.5) * count / height - 0.5).clip(0, count - 1)

    def rows(wanted: slice) -> Array:
        own = places[wanted]
        near = np.arange(int(own[0]), min(int(own[-1]) + 2, count))
        weights = np.maximum(1 - abs(own[:, None] - near), 0).astype(np.float32)
        return np.asarray(weights @ wide[near[0] : near[-1] + 1])

    return rows
