"""Steer a frame by its plan.

It is levelled to the trend of each channel, mapped by the mean of the fits around it, and at last
brought to its planned brightness, which takes out what flicker the mapping left or made.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods import dials, fitting
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Averageable, Curve, Kernel, Report, Transform
from enhance.methods.fixes import noise
from enhance.methods.series import measuring, tiles
from enhance.methods.series.measuring import LUMA
from enhance.methods.series.planning import PLANNED, Plan
from enhance.methods.series.tiles import BLACK
from enhance.methods.settings import Method, Photographic

_UNNOTICED = 0.002  # A frame that needs nothing is copied if its planned log gains are below this.


def steer(method: Method, plan: Plan, pixels: Image, is_rescaled: bool = False) -> Transform:
    """Build the transform that makes a frame follow its plan."""
    steered, scene = _steadied(method, plan, pixels), Scene([pixels])
    if isinstance(method, Photographic):
        steered = dials.turned(noise.where_raised(steered, scene), method, scene.is_color)
    return fitting.rescaled(steered) if is_rescaled else steered


def _steadied(method: Method, plan: Plan, pixels: Image) -> Transform:
    planned, fit = np.split(plan.numbers.astype(float), [PLANNED])
    fitted = fitting.from_numbers(method, fit)
    if fitted.needless and np.abs(planned).max() < _UNNOTICED:
        return fitted
    sample, gains, lift = measuring.sample_of(pixels), np.exp(planned[:3]), math.exp(planned[LUMA])
    mapped = Steady(fitted, gains, 1, lift, plan.white).apply(sample)
    if plan.still is not None:
        sample, mapped = (tiles.pixels_in(each, plan.still) for each in (sample, mapped))
    exposure = _exposure(mapped, measuring.means_of(sample)[LUMA] * lift)
    return Steady(fitted, gains, exposure, lift, plan.white)


@dataclass
class _Levelled(Curve):
    """A gain for each channel, which brings a frame to the trend of its neighbours."""

    gains: Array
    white: float
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        # What was clipped stays white, or a blown sky would flicker. The knee is sharper for a
        # frame that is far too bright, whose middle tones lie close to white.
        knee = 8 + 80 * np.maximum(0.85 - self.gains, 0)
        clipped = np.square(np.square(x * x)) if knee.max() == 8 else x.clip(0) ** knee
        y = self.gains * x + np.maximum(self.white - self.gains, 0) * clipped
        return np.asarray(y.clip(0, 1))

    def report(self) -> Report:
        return {}


@dataclass
class _Exposed(Curve):
    """A gain on shadows, with black and white fixed."""

    gain: float

    def curve(self, x: Array, dtype: DType) -> Array:
        return np.asarray(self.gain * x / (1 + (self.gain - 1) * x))

    def report(self) -> Report:
        return {}


@dataclass
class Steady(Transform):
    """Level a frame by `gains`, map it by `fitted`, then correct its brightness by `exposure`."""

    fitted: Averageable
    gains: Array
    exposure: float
    lift: float  # the gain of mean luma over all three steps
    white: float = 1

    def __post_init__(self) -> None:
        self.halo, self.samples = self.fitted.halo, self.fitted.samples

    def report(self) -> Report:
        report = self.fitted.report_with_gain(self.lift)
        return report | {"series": {"gain": self.gains[::-1].tolist(), "exposure": self.exposure}}

    def kernel(self, scene: Scene) -> Kernel:
        levelled = _Levelled(self.gains, self.white)
        merged = self.fitted.preceded_by(levelled)
        steps: list[Transform] = [levelled, self.fitted] if merged is None else [merged]
        if self.exposure != 1:
            steps.append(_Exposed(self.exposure))
        first, *rest = (step.kernel(scene) for step in steps)

        def run(strip: Strip, out: Image) -> None:  # Only the first step may read neighbours.
            first(strip, out)
            for kernel in rest:
                kernel(Strip(out, None, slice(None), strip.rows), out)

        if not isinstance(merged, Curve) or scene.dtype.kind == "f":
            return run
        # Every step is a curve, so running all the levels through them gives a single table.
        table = levels.quantize(levels.ramp(scene.dtype), scene.dtype)[None]
        table = levels.spread(table, scene.frames[0] if scene.is_color else table)
        run(Strip(table, None, slice(None), slice(0, 1)), table)
        return lambda strip, out: levels.look_up(strip.pixels, table[0], out)


def _exposure(sample: Image, aim: float) -> float:
    """The gain that gives this mean luma, as the stored levels will round it."""
    rounded = sample.dtype == np.uint8  # At greater depths, rounding is too fine to matter.
    sample = cv2.convertScaleAbs(sample, alpha=255 / levels.white(sample.dtype))
    colors, visible = levels.as_bgr(sample), measuring.visible_of(sample)
    counts = [cv2.calcHist([colors], [c], visible, [256], [0, 256]).ravel() for c in range(3)]
    shares = np.array(levels.BT601) @ counts / max(counts[0].sum(), 1)
    x, best, reach = levels.ramp(sample.dtype), 0.0, 3.0
    for _ in range(4):  # Each round tries 17 gains about the best so far.
        tries = best + reach * np.linspace(-1, 1, 17)
        gains = np.exp(tries)[:, None]
        results = 255 * gains * x / (1 + (gains - 1) * x)
        misses = (np.rint(results) if rounded else results) @ shares / 255 + BLACK - aim
        best, reach = tries[(abs(misses) + 1e-6 * abs(tries)).argmin()], reach / 8
    return math.exp(best)
