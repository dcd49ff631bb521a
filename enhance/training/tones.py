"""Picture operations for generating training examples, on SIDE x SIDE x BGR arrays in [0, 1]."""

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import BT601, Array

LUMA = np.array(BT601, np.float32)
# The logarithms of a light's B, G and R gains, per unit of warmth and of green. A warmth of 0.75
# is a light bulb as seen by a camera that is set for daylight.
_WARM, _GREEN = np.array([-1.9, 0, 0.85]), np.array([-1, 0.5, -1])
# Each pixel's vertical and horizontal position, from −1 to 1.
DOWN, ACROSS = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j].astype(np.float32)
_LIGHT_SAMPLES = np.concatenate([[0], np.geomspace(1e-5, 1e3, 300)]).astype(np.float32)


class Camera:
    """A random camera tone curve: linear shadows, then a gamma, then compressed highlights."""

    def __init__(self, rng: Generator) -> None:
        self._top = 1.004 + 2 * float((1 - rng.random() ** 0.6) * rng.random()) ** 2
        self._power = float(rng.uniform(0.42, 0.52) + rng.uniform(0.3, 0.55) / self._top**2)
        self._toe = float(np.exp(rng.uniform(-6, -3.5)))
        table = np.interp(np.linspace(0, 1, 256), self._curve(_LIGHT_SAMPLES), _LIGHT_SAMPLES)
        self._table = table.astype(np.float32)

    def light(self, x: Array) -> Array:
        """Invert the tone curve: return the linear light that the camera would render as x."""
        return cv2.LUT(cv2.convertScaleAbs(x, alpha=255), self._table)

    def render(self, light: Array) -> Array:
        return self._curve(light).clip(0, 1)

    def _curve(self, light: Array) -> Array:
        raised = (light + self._toe) ** self._power - self._toe**self._power
        return np.asarray(self._top * raised / (1 + raised))


def light_color(warmth: float, green: float = 0) -> Array:
    """Return the B, G and R gains of a coloured light, scaled to keep a grey's brightness."""
    gains = np.exp(warmth * _WARM + green * _GREEN)
    return np.asarray(gains / (gains @ LUMA))


def saturated(x: Array, amount: float) -> Array:
    return cv2.transform(x, amount * np.eye(3) + (1 - amount) * LUMA).clip(0, 1)


def scaled(x: Array, gain: Array | float, offset: Array | float = 0) -> Array:
    """Return x·gain + offset. Gain and offset are each one value, or one per channel."""
    matrix = np.zeros((3, 4))
    matrix[:, :3], matrix[:, 3] = np.eye(3) * gain, offset
    return cv2.transform(x, matrix)


def s_curve(x: Array, shift: float, contrast: float = 1) -> Array:
    """Apply an S-curve that keeps black and white: logit(result) = contrast·logit(x) + shift."""
    odds = ((x + 1e-5) / (1.00001 - x)) ** np.float32(contrast) * np.float32(np.exp(shift))
    return np.asarray(odds / (1 + odds))


def quantiles(x: Array) -> tuple[Array, Array]:
    """Return each channel's 0.5 % and 99.5 % quantiles."""
    values = np.sort(x[::3, ::3].reshape(-1, 3).T.copy())
    rank = int(0.005 * values.shape[1])
    return values[:, rank], values[:, -1 - rank]


def retouched(rng: Generator, x: Array, mean: float = 0.46, pull: float = 0.6) -> Array:
    """Stretch x to nearly the full range, and move its mean about `pull` of the way to `mean`."""
    lows, highs = quantiles(x)
    low, high = float(lows.min()), float(highs.max())
    black = low - (low - min(low, rng.uniform(0, 0.04))) * rng.uniform(0.5, 1)
    white = high + (max(high, rng.uniform(0.85, 1)) - high) * rng.uniform(0.5, 1)
    gain = min((white - black) / (high - low + 1e-3), 2)
    x = scaled(x, gain, black - low * gain).clip(0, 1)
    return s_curve(x, float(np.clip(pull * 5 * (mean - x.mean()), -0.9, 0.9))) if pull else x


def blotches(rng: Generator, cells: int) -> Array:
    """Return smooth random noise from 0 to 1, enlarged from a grid of `cells` x `cells` values."""
    coarse = rng.random((cells, cells), np.float32)
    plane = cv2.resize(coarse, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
    return np.asarray((plane - plane.min()) / (np.ptp(plane) + 1e-6))


def blob(rng: Generator, radius: float) -> Array:
    """Return a plane that is positive inside a random, central shape, and negative outside it."""
    down, across = rng.normal(0, 0.22, 2).astype(np.float32)
    aspect = float(np.exp(rng.normal(0, 0.35)))
    distance = np.hypot((DOWN - down) * aspect, (ACROSS - across) / aspect)
    return np.asarray(radius * (0.5 + blotches(rng, int(rng.integers(3, 9)))) - distance)


def as_bgr(plane: Array) -> Array:
    return cv2.merge([plane] * 3)


def blend(background: Array | float, x: Array, opacity: Array) -> Array:
    """Lay x over `background`, with an opacity that is clipped to [0, 1]."""
    return np.asarray(background + as_bgr(opacity.clip(0, 1)) * (x - background))


def ink(rng: Generator) -> Array:
    """Return a random page of text, as each pixel's ink coverage from 0 to 1."""
    top, left = rng.integers(2, 20, 2)
    lines = np.arange(SIDE) % rng.uniform(3, 7) < 2.5
    page = (rng.random((SIDE, SIDE)) * rng.uniform(2, 5) - rng.uniform(1.2, 1.8)).clip(0, 1)
    page *= lines[:, None] * (rng.random((SIDE, SIDE)) < rng.uniform(0.3, 0.8))
    page[:top] = page[-rng.integers(2, 40) :] = page[:, :left] = page[:, -rng.integers(2, 30) :] = 0
    return as_bgr((page / (page.max() + 1e-6)).astype(np.float32))
