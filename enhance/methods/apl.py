"""Adaptive power law: s = c·(1 + kd)·r^(γ(1 − kd)) (equation 4).

r is a sample in [0, 1], and d is r minus the mean of the window around it (5). With k = 0 it is
plain gamma correction, s = c·r^γ (3).

Singh, Singh, Singh, Sinam and Singh, "Image enhancement by adaptive power-law transformations".
tests/methods/literal.py has an unoptimised reference version, `apl`.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Curve, Kernel, Transform
from enhance.methods.settings import Apl

# A finite substitute for ln 0, so that a power computed as exp(p·ln 0) is never NaN.
_LOG_ZERO = -1e20
_MAX_EXPONENT = 40  # e^40 is large enough to give white at any setting, and does not overflow.


def fit(scene: Scene, settings: Apl) -> Transform:
    """Return the transform for these settings. This method measures nothing in `scene`."""
    return AdaptivePower(settings) if settings.sharpness else Power(settings)


@dataclass
class Power(Curve):
    """Plain gamma correction of each sample (equation 3)."""

    settings: Apl

    def curve(self, x: Array, dtype: DType) -> Array:
        return self.settings.brightness * x**self.settings.gamma


@dataclass
class AdaptivePower(Transform):
    """A gamma that varies with a sample's difference from its local mean (equation 4)."""

    settings: Apl

    def __post_init__(self) -> None:
        self.halo = int(self.settings.window) // 2

    def tone(self) -> None:
        return None  # The result depends on the neighbouring pixels, so there is no one curve.

    def kernel(self, scene: Scene) -> Kernel:
        settings, dtype = self.settings, scene.dtype
        real = levels.real_type(dtype)
        k = float(settings.sharpness) / levels.white(dtype)
        log_table = (settings.gamma * _safe_log(levels.ramp(dtype))).astype(real)
        lowest, highest, fits_int32 = _exponent_limits(settings, dtype)

        def run(strip: Strip, out: Image) -> None:
            pixels = strip.pixels[strip.core]
            if dtype.kind == "f":
                power = settings.gamma * _safe_log(pixels.astype(real))
            else:
                power = levels.look_up(pixels, log_table)
            factor = pixels.astype(real)
            mean = _local_mean(strip, int(settings.window), real)
            cv2.addWeighted(factor, -k, mean, k, 1, factor)  # factor = 1 − sharpness·(pixel − mean)
            power *= factor
            cv2.exp(power.clip(lowest, highest, out=power), power)  # power = pixel^(gamma·factor)
            np.subtract(2, factor, out=factor)  # factor = 1 + sharpness·(pixel − mean)
            if fits_int32:
                cv2.multiply(power, factor, out, 255 * settings.brightness, cv2.CV_8U)
            else:
                power *= factor
                cv2.threshold(power, 1 / settings.brightness, 0, cv2.THRESH_TRUNC, power)
                levels.store(power, out, settings.brightness)

        return run


def _local_mean(strip: Strip, window: int, real: DType) -> Array:
    """Return the mean of the visible pixels in a window around each pixel, without rounding."""
    size = (window, window)
    if strip.visible is None:
        # boxFilter is cv2.blur with a choice of result type, which avoids the rounding.
        return cv2.boxFilter(strip.pixels, levels.depth(real), size)[strip.core]
    visible = levels.spread(strip.visible, strip.pixels).astype(real)
    total = cv2.blur(strip.pixels * visible, size)[strip.core]
    share = cv2.blur(visible, size)[strip.core]
    own = strip.pixels[strip.core].astype(real)
    return np.asarray(np.divide(total, share, out=own, where=visible[strip.core] > 0))


def _safe_log(x: Array) -> Array:
    return np.asarray(np.log(x, out=np.full_like(x, _LOG_ZERO), where=x > 0))


def _exponent_limits(settings: Apl, dtype: DType) -> tuple[float, float, bool]:
    """Return the lowest and highest exponent to allow, and whether results then fit in int32.

    OpenCV can round and clip such a result in the same pass as the last product, which is quicker.
    """
    # Lower exponents also give black, but as subnormal floats, which make exp many times slower.
    lowest = 0.9 * math.log(np.finfo(levels.real_type(dtype)).tiny)
    ceiling = 2**30 / (1 + abs(settings.sharpness))
    if dtype == np.uint8 and math.log(ceiling) > 19:  # Only this high a cap changes no result.
        return lowest, math.log(ceiling / (255 * settings.brightness)), True
    return lowest, _MAX_EXPONENT, False
