"""The manual adjustments ("dials") --exposure, --warmth, --contrast and --saturation."""

from dataclasses import dataclass

import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType
from enhance.methods.core.transform import Averageable, Chain, Curve, Report, Transform
from enhance.methods.finish import Saturation, s_curve
from enhance.methods.settings import Photographic

# The change of B, G and R, in stops, at --warmth 1: about that from 6500 K to 4500 K.
_WARM_STOPS = np.array([-0.7, 0, 0.35])
_MAX_CONTRAST = 0.5  # the slope that the midtones gain at --contrast 1, or lose at -1
_MAX_SATURATION = 0.6  # the share by which chroma grows at --saturation 1
_KNEE = 0.7  # Brightened values above this are compressed, so that none clips.
_WHITE_POWER = 8  # Darkening is undone in proportion to level⁸, so that white stays white.
_BRIGHTEST_UNCLIPPED = 254 / 255


@dataclass
class DialCurve(Curve):
    """Exposure, warmth and contrast as one curve. It keeps black and white, and clips nothing."""

    gains: Array  # multipliers for the gamma-encoded B, G and R
    contrast: float
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        y = self.gains * x
        over, room = np.maximum(y - _KNEE, 0), 1 - _KNEE
        eased = y - over + over / (1 + over * (1 / room - 1 / (self.gains.clip(1) - _KNEE)))
        y = np.where(self.gains > 1, eased, y + (1 - self.gains) * x**_WHITE_POWER)
        y = s_curve(y, _MAX_CONTRAST * self.contrast)
        return np.asarray(np.minimum(y, np.maximum(x, _BRIGHTEST_UNCLIPPED)))


class WithDials(Chain):
    def __init__(self, fitted: Transform, dials: list[Transform], report: Report) -> None:
        super().__init__(dials if fitted.needless else [fitted, *dials], report)
        self.fitted = fitted


def with_dials(fitted: Transform, method: Photographic, is_color: bool) -> Transform:
    """Return `fitted` followed by the manual adjustments, if any would change the picture."""
    saturation = method.saturation * is_color
    if not (method.exposure or method.contrast or saturation or (method.warmth and is_color)):
        return fitted
    tint = np.exp2(method.warmth * is_color * _WARM_STOPS / 2.2)
    gains = 2 ** (method.exposure / 2.2) * tint / (tint @ levels.BT601)
    steps: list[Transform] = [DialCurve(gains, method.contrast)]
    if saturation:
        steps.append(Saturation(1 + min(saturation, _MAX_SATURATION * saturation)))
    # If the method changed nothing, its report lacks some keys. A gain of 1 fills them in.
    report = (
        fitted.report_with_gain(1)
        if isinstance(fitted, Averageable) and fitted.needless
        else fitted.report()
    )
    dials = {"changed": True, "exposure": method.exposure, "warmth": method.warmth}
    # Two report keys end in "_dial", as `auto` already reports a `contrast` and a `saturation`.
    dials |= {"contrast_dial": method.contrast, "saturation_dial": saturation}
    return WithDials(fitted, steps, report | dials)


def without(transform: Transform) -> Transform:
    """Return the transform without the manual adjustments (--exposure and so on) added to it."""
    return transform.fitted if isinstance(transform, WithDials) else transform
