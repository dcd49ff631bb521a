"""The second pass over a series: make a frame follow its plan.

First, each channel is scaled to match the neighbouring frames. Next, the average of their
transforms is applied. Last, the exposure is adjusted to remove any flicker that remains.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods import dials, fitting
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Averageable, Chain, Curve, Kernel, Report, Transform
from enhance.methods.fixes import noise
from enhance.methods.series import measuring, tiles
from enhance.methods.series.measuring import LUMA
from enhance.methods.series.planning import PLAN_LOG_COUNT, Plan
from enhance.methods.series.tiles import LOG_OFFSET
from enhance.methods.settings import Method, Photographic

_MIN_LOG_GAIN = 0.002  # A log gain below this is too small to be worth applying.


def transform_for_plan(
    method: Method, plan: Plan, pixels: Image, is_rescaled: bool = False
) -> Transform:
    """Build the transform that makes a frame follow its plan."""
    steered, scene = _steady_transform(method, plan, pixels), Scene([pixels])
    if isinstance(method, Photographic):
        steered = dials.with_dials(
            noise.denoise_if_amplified(steered, scene), method, scene.is_color
        )
    return fitting.rescaled(steered) if is_rescaled else steered


def _steady_transform(method: Method, plan: Plan, pixels: Image) -> Transform:
    planned, fit = np.split(plan.numbers.astype(float), [PLAN_LOG_COUNT])
    fitted = fitting.from_numbers(method, fit)
    if fitted.needless and np.abs(planned).max() < _MIN_LOG_GAIN:
        return fitted
    sample, gains, luma_gain = (
        measuring.sample_of(pixels),
        np.exp(planned[:3]),
        math.exp(planned[LUMA]),
    )
    mapped = Steady(fitted, gains, 1, luma_gain, plan.white).apply(sample)
    if plan.still is not None:
        sample, mapped = (tiles.pixels_in(each, plan.still) for each in (sample, mapped))
    exposure = _exposure_for(mapped, measuring.means_of(sample)[LUMA] * luma_gain)
    return Steady(fitted, gains, exposure, luma_gain, plan.white)


@dataclass
class _ChannelGains(Curve):
    """A gain for each channel, which brings a frame to the trend of its neighbours."""

    gains: Array
    white: float
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        # Clipped pixels stay white, or a blown sky would flicker. For a far too bright frame, whose
        # midtones lie close to white, the curve turns up to white more abruptly.
        knee = 8 + 80 * np.maximum(0.85 - self.gains, 0)
        clipped = np.square(np.square(x * x)) if knee.max() == 8 else x.clip(0) ** knee
        y = self.gains * x + np.maximum(self.white - self.gains, 0) * clipped
        return np.asarray(y.clip(0, 1))


@dataclass
class _Exposure(Curve):
    """Multiplies dark tones by `gain`, and lighter ones by less, so that white stays white."""

    gain: float

    def curve(self, x: Array, dtype: DType) -> Array:
        return np.asarray(self.gain * x / (1 + (self.gain - 1) * x))


@dataclass
class Steady(Transform):
    """Scales the channels by `gains`, applies the transform `fitted`, then adjusts the exposure."""

    fitted: Averageable
    gains: Array
    exposure: float
    luma_gain: float  # the factor by which all three steps together change mean luma
    white: float  # the output level, from 0 to 1, for pixels that were clipped to white

    def __post_init__(self) -> None:
        self.halo, self.samples = self.fitted.halo, self.fitted.samples

    def report(self) -> Report:
        report = self.fitted.report_with_gain(self.luma_gain)
        return report | {"series": {"gain": self.gains[::-1].tolist(), "exposure": self.exposure}}

    def kernel(self, scene: Scene) -> Kernel:
        gains = _ChannelGains(self.gains, self.white)
        merged = self.fitted.preceded_by(gains)
        steps: list[Transform] = [gains, self.fitted] if merged is None else [merged]
        if self.exposure != 1:
            steps.append(_Exposure(self.exposure))
        chain = Chain(steps, {})
        if not isinstance(merged, Curve) or scene.dtype.kind == "f":
            return chain.kernel(scene)
        # Every step is a curve, so running all the levels through them gives a single table.
        ramp = levels.quantize(levels.ramp(scene.dtype), scene.dtype)[None]
        table = chain.apply(levels.as_bgr(ramp) if scene.is_color else ramp)[0]
        return lambda strip, out: levels.look_up(strip.pixels, table, out)


def _exposure_for(sample: Image, aim: float) -> float:
    """Return the exposure gain that brings the sample's mean luma to `aim`."""
    rounded = sample.dtype == np.uint8  # At greater depths, rounding is too fine to matter.
    sample = cv2.convertScaleAbs(sample, alpha=255 / levels.white(sample.dtype))
    colors, visible = levels.as_bgr(sample), measuring.visible_mask(sample)
    counts = [cv2.calcHist([colors], [c], visible, [256], [0, 256]).ravel() for c in range(3)]
    shares = np.array(levels.BT601) @ counts / max(counts[0].sum(), 1)
    x, best, reach = levels.ramp(sample.dtype), 0.0, 3.0
    for _ in range(4):  # Search ever more finely around the best gain so far.
        tries = best + reach * np.linspace(-1, 1, 17)
        gains = np.exp(tries)[:, None]
        results = 255 * gains * x / (1 + (gains - 1) * x)
        misses = (np.rint(results) if rounded else results) @ shares / 255 + LOG_OFFSET - aim
        best, reach = tries[(abs(misses) + 1e-6 * abs(tries)).argmin()], reach / 8
    return math.exp(best)
