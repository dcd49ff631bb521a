"""Mean dynamic range stretch: T(v) = (v − vᵢ) / (vₛ − vᵢ), clipped to [0, 1] (equation 4.1).

    vᵢ, vₛ = μ + σα ∓ σ·√(κ − 3α²)    the mean dynamic range (3.12)
    α = μ₃ / 2σ³,  κ = μ₄ / σ⁴        half the skewness (2.5), and the kurtosis (2.6)

The narrower ranges are μ + σα ∓ σ·√(α² + 1) (3.8) and μ ∓ σ (3.6).

Patrascu, "Image enhancement method using piecewise linear transforms". tests/methods/literal.py has
an unoptimised reference version, `mdr`.
"""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Averageable, Curve, Kernel, Report, Transform, flatten
from enhance.methods.settings import Mdr, Range

_MAX_SAMPLING_ERROR = 0.5 / 255  # the error that sampling may cause in the result: half a level
_MAX_MISSED_PIXELS = 6  # how many of the darkest or brightest pixels a sample is assumed to miss


def fit(scene: Scene, settings: Mdr) -> Transform:
    channels = (0, 1, 2) if settings.color == "vector" and scene.is_color else (None,)
    scene = scene if settings.strict else scene.sampled()
    ranges = [_measured_range(scene, channel, settings.range) for channel in channels]
    return Stretch(*np.transpose(ranges))


def _mean_range(x: Array, counts: Array, kind: Range) -> tuple[float, float]:
    """Return a histogram's mean dynamic range, as low and high (equation 3.12, 3.8 or 3.6)."""
    if np.count_nonzero(counts) < 2:
        return 0, 1
    share = counts / counts.sum()
    mean = float(share @ x)
    offset = x - mean
    squares = offset * offset
    sigma = math.sqrt(share @ squares)
    if kind == "sigma":
        return mean - sigma, mean + sigma
    alpha = float(share @ (squares * offset)) / (2 * sigma**3)
    kappa = float(share @ (squares * squares)) / sigma**4
    # kappa ≥ 4·alpha² + 1 for every distribution, so the square root's argument is at least 1.
    d = math.sqrt(kappa - 3 * alpha**2 if kind == "kurtosis" else alpha**2 + 1)
    return mean + sigma * (alpha - d), mean + sigma * (alpha + d)


@dataclass
class Stretch(Curve, Averageable):
    """Maps [low, high] onto [0, 1]. Each holds one value, or one for each of B, G and R."""

    low: Array
    high: Array

    def __post_init__(self) -> None:
        self.per_channel = len(self.low) > 1

    def curve(self, x: Array, dtype: DType) -> Array:
        return np.asarray((x - self.low) / (self.high - self.low))

    def kernel(self, scene: Scene) -> Kernel:
        if self.per_channel or scene.dtype != np.uint8:
            return super().kernel(scene)
        # One multiplication and addition is quicker than a look-up table.
        gain = 1 / float(self.high[0] - self.low[0])
        return lambda strip, out: levels.store(strip.pixels, out, gain / 255, -gain * self.low[0])

    def report(self) -> Report:
        ranges = np.transpose([self.low, self.high]).tolist()
        if self.per_channel:
            return {"red": ranges[2], "green": ranges[1], "blue": ranges[0]}
        return {"range": ranges[0]}

    def to_numbers(self) -> Array:
        return flatten(np.broadcast_to(self.low, 3), np.broadcast_to(self.high, 3))


def from_numbers(row: Array, settings: Mdr) -> Transform:
    count = 3 if settings.color == "vector" else 1
    return Stretch(row[:count], row[3 : 3 + count])


def _measured_range(scene: Scene, channel: int | None, kind: Range) -> tuple[float, float]:
    """Return the mean dynamic range, measured on a sample of the pixels if that is reliable.

    Kurtosis depends on rare values, so the sample is trusted only if its two halves agree.
    """
    if scene.sample:
        halves = [replace(scene, sample=scene.sample[start::2]) for start in (0, 1)]
        (x, even), (_, odd) = (half.histogram(channel) for half in halves)
        low, high = _mean_range(x, even + odd, kind)
        disagreement = np.subtract(_mean_range(x, even, kind), _mean_range(x, odd, kind))
        # Check that the range would barely move if the sample had missed a few extreme pixels.
        frame = scene.frames[0]
        missed = np.zeros(256)
        missed[np.array(cv2.minMaxLoc(frame.reshape(len(frame), -1))[:2], int)] = _MAX_MISSED_PIXELS
        drift = np.subtract(_mean_range(x, even + odd + missed, kind), (low, high))
        if max(abs(disagreement).max() / 2, abs(drift).max()) < _MAX_SAMPLING_ERROR * (high - low):
            return low, high
    return _mean_range(*replace(scene, sample=()).histogram(channel), kind)
