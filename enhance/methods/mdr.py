"""Mean dynamic range stretch.

Patrascu, "Image enhancement method using piecewise linear transforms".
"""

import math
from dataclasses import dataclass

import numpy as np

from enhance.methods.core.levels import Array, DType
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Curve, Report, Transform
from enhance.methods.settings import Mdr, Range


@dataclass
class Stretch(Curve):
    """Maps [low, high] onto [0, 1]. Each holds one value, or one for each of B, G and R."""

    low: Array
    high: Array

    def __post_init__(self) -> None:
        self.per_channel = len(self.low) > 1

    def curve(self, x: Array, dtype: DType) -> Array:
        return np.asarray((x - self.low) / (self.high - self.low))

    def report(self) -> Report:
        ranges = np.transpose([self.low, self.high]).tolist()
        if self.per_channel:
            return {"red": ranges[2], "green": ranges[1], "blue": ranges[0]}
        return {"range": ranges[0]}


def fit(scene: Scene, settings: Mdr) -> Transform:
    channels = (0, 1, 2) if settings.color == "vector" and scene.is_color else (None,)
    ranges = [_mean_range(*scene.histogram(channel), settings.range) for channel in channels]
    return Stretch(*np.transpose(ranges))


def _mean_range(x: Array, counts: Array, kind: Range) -> tuple[float, float]:
    """μ + σα ∓ σd, equations 3.6, 3.8 and 3.12."""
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
    # κ ≥ 4α² + 1 for every distribution, so both roots are at least 1.
    reach = math.sqrt(kappa - 3 * alpha**2 if kind == "kurtosis" else alpha**2 + 1)
    return mean + sigma * (alpha - reach), mean + sigma * (alpha + reach)
