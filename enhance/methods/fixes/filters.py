"""Operations on pixels that the fixes, `auto` and `polish` share."""

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image


def luma_of(pixels: Array) -> Array:
    return levels.mix(pixels, levels.BT601)


def extremes(pixels: Image) -> tuple[Array, Array]:
    """Return the minimum and the maximum of each pixel's channels."""
    if pixels.ndim == 2:
        return pixels, pixels
    blue, green, red = cv2.split(pixels)
    return cv2.min(cv2.min(blue, green), red), cv2.max(cv2.max(blue, green), red)


def saturation_matrix(gain: float) -> Array:
    """Return the matrix that multiplies the chroma of BGR by `gain` and keeps its luma."""
    return np.asarray(gain * np.eye(3) + (1 - gain) * np.array(levels.BT601))


def clip_floats(pixels: Image) -> None:
    """Limit floats to [0, 1], in place. OpenCV limits only integers to their range."""
    if pixels.dtype.kind == "f":
        pixels.clip(0, 1, out=pixels)


def guided(
    guide: Array, plane: Array, radius: int, softness: float, spread: int | None = None
) -> tuple[Array, Array]:
    """Return the guided filter's a and b (He, Sun and Tang): a·guide + b is the smoothed `plane`.

    The filter keeps those edges of the guide that are well above `softness`. a and b are averaged
    over a radius of `spread`, by default `radius`. Being smooth, they can be fitted on a small copy
    and enlarged, and the full-size guide then supplies sharp edges.
    """

    def mean(values: Array, radius: int = radius) -> Array:
        return cv2.blur(values, (2 * radius + 1,) * 2, borderType=cv2.BORDER_REFLECT)

    guides, planes = mean(guide), mean(plane)
    a = (mean(guide * plane) - guides * planes) / (mean(guide * guide) - guides**2 + softness**2)
    return mean(a, spread or radius), mean(planes - a * guides, spread or radius)
