"""Adaptive power law: s = c·(1 + kd)·x^(γ(1 − kd)), where d is x minus its local mean.

Singh, Singh, Singh, Sinam and Singh, "Image enhancement by adaptive power-law transformations".
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.settings import Apl

# Stands for ln 0, so that exp(p·ln 0) is 0, 1 or huge as IEEE's 0^p is, and never NaN.
_LOG_ZERO = -1e20
_LOG_BLACK = (
    -20
)  # e to this is under half a level of 255, at any brightness that `is_direct` allows
# e^40 is white at any setting, yet far from overflow.
_EXPONENT_LIMIT = 40


def fit(scene: Scene, settings: Apl) -> Transform:
    """It measures nothing."""
    return AdaptivePower(settings) if settings.sharpness else Power(settings)


@dataclass
class Power(Curve):
    """With k = 0 the law is plain gamma correction."""

    settings: Apl

    def curve(self, x: Array, dtype: DType) -> Array:
        return self.settings.brightness * x**self.settings.gamma

    def report(self) -> Report:
        return {}


@dataclass
class AdaptivePower(Transform):
    settings: Apl

    def __post_init__(self) -> None:
        self.halo = int(self.settings.window) // 2

    def report(self) -> Report:
        return {}

    def tone(self) -> None:
        return None

    def kernel(self, scene: Scene) -> Kernel:
        settings, dtype = self.settings, scene.dtype
        real = levels.real_type(dtype)
        k = float(settings.sharpness) / levels.white(dtype)
        table = (settings.gamma * _log(levels.ramp(dtype))).astype(real)
        # As good as black. Below it exp gives subnormal numbers, and is many times slower.
        least = 0.9 * math.log(np.finfo(real).tiny)
        # Where no product can pass 31 bits, the last one is rounded and clipped as it is made.
        scale = settings.brightness * levels.white(dtype)
        most = math.log(2**30 / (scale * (1 + abs(settings.sharpness))))
        is_direct = dtype == np.uint8 and most + math.log(scale) > 19

        # With a small positive k, 1 − kd is at least 1 for black, and the power needs no clipping.
        reach = 1 + settings.sharpness
        is_bounded = is_direct and settings.sharpness > 0 and reach * -_LOG_BLACK < -least
        if is_bounded := is_bounded and -reach * table[1] < most and table[1] > _LOG_BLACK:
            table[0] = _LOG_BLACK

        def run(strip: Strip, out: Image) -> None:
            pixels = strip.pixels[strip.core]
            if dtype.kind == "f":
                power = settings.gamma * _log(pixels.astype(real))
            else:
                power = levels.look_up(pixels, table)
            factor = pixels.astype(real)
            mean = _local_mean(strip, int(settings.window), real)
            cv2.addWeighted(factor, -k, mean, k, 1, factor)  # 1 − kd
            power *= factor
            if not is_bounded:
                power.clip(least, most if is_direct else _EXPONENT_LIMIT, out=power)
            cv2.exp(power, power)
            np.subtract(2, factor, out=factor)  # 1 + kd
            if is_direct:
                cv2.multiply(power, factor, out, scale, cv2.CV_8U)
            else:
                power *= factor
                cv2.threshold(power, 1 / settings.brightness, 0, cv2.THRESH_TRUNC, power)
                levels.store(power, out, settings.brightness)

        return run


def _log(x: Array) -> Array:
    return np.asarray(np.log(x, out=np.full_like(x, _LOG_ZERO), where=x > 0))


def _local_mean(strip: Strip, window: int, real: DType) -> Array:
    """The unrounded mean of the visible pixels around each of the strip's own."""
    size = (window, window)
    if strip.visible is None:
        # cv2.blur with a wider result than its input.
        return cv2.boxFilter(strip.pixels, levels.depth(real), size)[strip.core]
    visible = levels.spread(strip.visible, strip.pixels).astype(real)
    total = cv2.blur(strip.pixels * visible, size)[strip.core]
    share = cv2.blur(visible, size)[strip.core]
    own = strip.pixels[strip.core].astype(real)
    return np.asarray(np.divide(total, share, out=own, where=visible[strip.core] > 0))
