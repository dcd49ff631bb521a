"""Measure each frame, give it a course from its neighbours' measures, and steer it by that.

A frame is levelled to the trend of each channel, mapped by the mean of the fits around it, and at
last brought to its planned brightness, which takes out what flicker the mapping left or made.
"""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods.auto.correction import Correction, Needless
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.series import numbers, trend
from enhance.methods.settings import Auto, Method

# A measure has the logarithms of: mean B, G and R, mean luma, relative contrast, and the mean luma
# of its own result. A course has those of: the gains of B, G and R, and of luma all in all. Both go
# on with a fit.
_LUMA, _CONTRAST, _RESULT, _MEASURED, _PLANNED = 3, 4, 5, 6, 4
_DAY = math.log(0.45)  # the brightness of a well-exposed frame
_KEPT = 0.25  # the share of the trend, in stops, that a paper's method leaves
_KEPT_BY_AUTO = 0.5
_UNNOTICED = 0.002
_SAMPLES = 128  # a side
_BLACK = 0.001  # keeps the logarithm of an empty channel finite


def measure(pixels: Image, transform: Transform) -> Array | None:
    """None for a frame that gave nothing to fit."""
    if (fit := numbers.pack(transform)) is None:
        return None
    sample, means = _sample(pixels), _means(pixels)
    before, after = _means(sample), _means(transform.apply(sample))
    deviation = float(cv2.meanStdDev(sample)[1][:3].mean()) / levels.white(sample.dtype)
    contrast = (deviation + _BLACK) / before[_LUMA]
    logs = np.log([*means, contrast, means[_LUMA] * after[_LUMA] / before[_LUMA]])
    return np.concatenate([logs, fit]).astype(np.float32)


class Series:
    def __init__(self, method: Method, measures: Array) -> None:
        """`measures` has a row for each frame, in order."""
        self._is_auto, self._measures = isinstance(method, Auto), measures
        blue, green, red, luma, contrast = measures[:, :_RESULT].astype(float).T
        # Colour and contrast do not flicker with exposure, and tell a new scene that is as bright.
        self._labels = trend.shots(np.stack([luma, blue - green, red - green, contrast], axis=1))
        self._brightest, most = np.empty(len(measures)), dict[int, float]()
        for index, label in enumerate(self._labels.tolist()):
            near, _, line = trend.weights(self._labels, index)
            now = min(float(line @ luma[near]), _DAY)
            self._brightest[index] = most[label] = max(most.get(label, now), now)

    def course(self, index: int) -> Array:
        near, mean, line = trend.weights(self._labels, index)
        own, rows = self._measures[index], self._measures[near].astype(float)
        smooth = line @ rows[:, :_MEASURED]
        luma, result = smooth[_LUMA], smooth[_RESULT]
        if self._is_auto:
            # Darkness is always lifted by one share, from the light that the series has had, and
            # never by more. So dusk goes on falling where the network starts to see a fault.
            least = luma + (1 - _KEPT_BY_AUTO) * (self._brightest[index] - luma)
            most = max(luma + (1 - _KEPT_BY_AUTO) * (_DAY - luma), luma)
            result = min(max(result, least) if least > luma else result, most)
        else:
            result += _KEPT * (luma - _DAY)
        planned = [*(smooth[:3] - own[:3]), result - own[_LUMA]]
        return np.concatenate([planned, mean @ rows[:, _MEASURED:]]).astype(np.float32)


def steer(method: Method, course: Array, pixels: Image) -> Transform:
    course = course.astype(float)
    fitted = numbers.unpack(method, course[_PLANNED:])
    if fitted.needless and np.abs(course[:_PLANNED]).max() < _UNNOTICED:
        return fitted
    sample, gains = _sample(pixels), np.exp(course[:3])
    mapped = Steady(fitted, gains, 1, math.exp(course[_LUMA])).apply(sample)
    aim = _means(sample)[_LUMA] * math.exp(course[_LUMA])
    return Steady(fitted, gains, _exposure(mapped, aim), math.exp(course[_LUMA]))


@dataclass
class _Levelled(Curve):
    """A gain for each channel, then perhaps another curve, with no rounding between."""

    gains: Array
    then: Curve | None = None
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        # What was clipped stays white, or a blown sky would flicker.
        y = (self.gains * x + np.maximum(1 - self.gains, 0) * np.square(np.square(x * x))).clip(
            0, 1
        )
        return self.then.curve(y, dtype) if self.then else y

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
    fitted: Transform
    gains: Array
    exposure: float
    lift: float  # of mean luma, all in all

    def __post_init__(self) -> None:
        self.halo, self.samples = self.fitted.halo, self.fitted.samples

    def report(self) -> Report:
        fitted = self.fitted
        if isinstance(fitted, Needless):
            fitted = Correction(fitted.found, numbers.IDENTITY)
        report = fitted.report()
        if "stops" in report:
            report["stops"] = round(2.2 * math.log2(self.lift), 2)
        return report | {"series": {"gain": self.gains[::-1].tolist(), "exposure": self.exposure}}

    def kernel(self, scene: Scene) -> Kernel:
        fitted = self.fitted
        is_curve = isinstance(fitted, Curve | Needless)
        steps: list[Transform] = [_Levelled(self.gains), fitted]
        if is_curve:
            steps = [_Levelled(self.gains, fitted if isinstance(fitted, Curve) else None)]
        elif isinstance(fitted, Correction):
            steps = [replace(fitted, tones=_Levelled(self.gains, fitted.tones))]
        if self.exposure != 1:
            steps.append(_Exposed(self.exposure))
        first, *rest = (step.kernel(scene) for step in steps)

        def run(strip: Strip, out: Image) -> None:  # Only the first step may read neighbours.
            first(strip, out)
            for kernel in rest:
                kernel(Strip(out, None, slice(None), strip.rows), out)

        if not is_curve or scene.dtype.kind == "f":
            return run
        table = levels.quantize(levels.ramp(scene.dtype), scene.dtype)[None]
        table = levels.spread(table, scene.frames[0] if scene.is_color else table)
        run(Strip(table, None, slice(None), slice(0, 1)), table)
        return lambda strip, out: levels.look_up(strip.pixels, table[0], out)


def _sample(pixels: Image) -> Image:
    return cv2.resize(pixels, (_SAMPLES, _SAMPLES), interpolation=cv2.INTER_NEAREST)


def _visible(pixels: Image) -> Array | None:
    return (pixels[..., -1] > 0).view(np.uint8) if levels.channels(pixels) in (2, 4) else None


def _means(pixels: Image) -> Array:
    """Of B, G, R and luma."""
    means = np.array(cv2.mean(pixels, _visible(pixels))[:3]) / levels.white(pixels.dtype)
    if levels.channels(pixels) < 3:
        means[:] = means[0]
    return np.add([*means, means @ levels.BT601], _BLACK)


def _exposure(sample: Image, aim: float) -> float:
    """The gain that gives this mean luma, as the stored levels will round it."""
    rounded = sample.dtype == np.uint8  # Deeper, rounding is too fine to matter.
    sample = cv2.convertScaleAbs(sample, alpha=255 / levels.white(sample.dtype))
    colors, visible = levels.as_bgr(sample), _visible(sample)
    counts = [cv2.calcHist([colors], [c], visible, [256], [0, 256]).ravel() for c in range(3)]
    shares = np.array(levels.BT601) @ counts / max(counts[0].sum(), 1)
    x, best, reach = levels.ramp(sample.dtype), 0.0, 3.0
    for _ in range(4):  # Each round tries 17 gains about the best so far.
        tries = best + reach * np.linspace(-1, 1, 17)
        gains = np.exp(tries)[:, None]
        results = 255 * gains * x / (1 + (gains - 1) * x)
        misses = (np.rint(results) if rounded else results) @ shares / 255 + _BLACK - aim
        best, reach = tries[(abs(misses) + 1e-6 * abs(tries)).argmin()], reach / 8
    return math.exp(best)
