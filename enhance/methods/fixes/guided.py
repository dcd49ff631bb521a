"""The guided filter (He, Sun and Tang), fitted on a small copy and applied at full size.

It smooths a plane without crossing the edges of a guide. Its result is a·guide + b, where a and b
are smooth, so they can be enlarged and then meet the full picture's own sharp edges.
"""

import cv2

from enhance.methods.core.levels import Array


def coefficients(
    guide: Array, plane: Array, radius: int, softness: float, spread: int | None = None
) -> tuple[Array, Array]:
    """a and b. Where the guide's deviation is under `softness`, the plane is simply blurred.

    They are averaged over a radius of `spread`, which is by default that of the windows.
    """

    def mean(values: Array, radius: int = radius) -> Array:
        return cv2.blur(values, (2 * radius + 1,) * 2, borderType=cv2.BORDER_REFLECT)

    guides, planes = mean(guide), mean(plane)
    a = (mean(guide * plane) - guides * planes) / (mean(guide * guide) - guides**2 + softness**2)
    return mean(a, spread or radius), mean(planes - a * guides, spread or radius)
