"""The logarithmic model of `logaffine` and `fuzzy`.

A level k stands for v = (k + ½)/N, and φ = ¼·ln(v / (1 − v)). The model's addition and scalar
product are the ordinary ones on φ, so everything here works on φ.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Strip
from enhance.methods.settings import Logarithmic

# The deviation of a uniform distribution on (0, 1): what a result's luminosity is given.
_TARGET = math.sqrt(1 / 12)
# Below these, a variance (a difference of two sums) and a mean squared chroma are rounding noise.
_NO_VARIANCE, _NO_CHROMA = 1e-13, 1e-24
# For 8 bits, −4φ' in fixed point indexes a table. Past its range of ±8 all is black or white.
_STEPS, _ZERO = 4096, 1 << 15
_STEEPEST_TABLED = 1000  # A much greater gain could overflow on the way to that index.
_THIRDS = (1 / 3, 1 / 3, 1 / 3)
_CHROMA = np.eye(3) - 1 / 3

Field: TypeAlias = Array | float  # a value for each pixel, or one for all


class Coefficients(NamedTuple):
    """φ' = gain·(l − mean) + saturation·chroma, for one window or a grid of them."""

    gain: Array
    mean: Array
    saturation: Array


class Model:
    """The way from one sample type's levels to φ and back."""

    def __init__(self, dtype: DType, headroom: float, steepest: float = math.inf) -> None:
        """`steepest` is the largest gain that `affine` will get. Without it, no table is used."""
        self._is_tabled = dtype == np.uint8 and steepest < _STEEPEST_TABLED
        self._headroom, self.real = headroom, levels.real_type(dtype)
        count = levels.count(dtype)
        # 2v − 1 = span·(2x − 1): the half level at each end and the headroom, as one factor.
        self._span = float(1 - 2 * headroom) * (count - 1) / count
        self._table = None if dtype.kind == "f" else self.phi(levels.ramp(dtype)).astype(self.real)

    def phi(self, x: Array) -> Array:
        return np.asarray(np.arctanh(self._span * (2 * x - 1)) / 2)

    def x(self, phi: Array) -> Array:
        return np.asarray(np.tanh(2 * phi) / (2 * self._span) + 0.5)

    def read(self, pixels: Image) -> Array:
        """φ of stored pixels, as a new array."""
        if self._table is None:
            return self.phi(pixels.astype(self.real))
        return levels.look_up(pixels, self._table)

    def affine(self, pixels: Image, scale: Field, tilt: Field, base: Field, out: Image) -> None:
        """Store the pixels whose −4φ' is scale·φ + tilt·Σφ + base, with Σ over the channels."""
        # With the channels apart, a field need not be repeated for each.
        planes = np.empty((levels.channels(pixels), *pixels.shape[:2]), pixels.dtype)
        cv2.split(pixels, list(planes))
        stacked = planes.reshape(-1, pixels.shape[1])
        phi = self.read(stacked).reshape(planes.shape)
        offset = base
        if len(phi) == 3 and (isinstance(tilt, np.ndarray) or tilt):
            offset = phi[0] + phi[1]
            offset += phi[2]
            offset *= tilt
            offset += base
        phi *= scale
        if self._is_tabled:
            index: Array = np.empty(phi.shape, np.uint16)
            for plane, own in zip(phi, index, strict=True):
                if isinstance(offset, np.ndarray):
                    cv2.addWeighted(plane, _STEPS, offset, _STEPS, _ZERO, own, cv2.CV_16U)
                else:
                    levels.store(plane, own, _STEPS / 65535, (_STEPS * offset + _ZERO) / 65535)
            cv2.LUT(index.reshape(stacked.shape), _results(self._headroom), stacked)
        else:
            phi += offset
            # v = 1 / (1 + e^(−4φ')). Without AVX-512, NumPy's tanh takes ten times as long.
            v = phi.reshape(stacked.shape)
            cv2.exp(v, v)
            v += 1
            np.reciprocal(v, out=v)
            levels.store(v, stacked, 1 / self._span, 0.5 - 0.5 / self._span)
        cv2.merge(list(planes), out)

    def moments(self, strip: Strip, with_chroma: bool) -> list[Array]:
        """The planes whose sums `coefficients` needs: l, l² and s², zero where transparent."""
        phi = self.read(strip.pixels)
        if strip.visible is not None:
            phi *= levels.spread(strip.visible, phi)
        light = levels.mix(phi, _THIRDS)
        planes = [light, light * light]
        if with_chroma and phi.ndim == 3:
            chroma: Array = cv2.transform(phi, _CHROMA)
            chroma *= chroma
            planes.append(levels.mix(chroma, _THIRDS))
        return planes


@functools.lru_cache(maxsize=4)
def _results(headroom: float) -> Array:
    """The 8-bit level for each fixed-point value of −4φ'."""
    phi, dtype = (np.arange(1 << 16) - _ZERO) / (-4 * _STEPS), np.dtype(np.uint8)
    return levels.quantize(Model(dtype, headroom).x(phi), dtype)


def coefficients(sums: Array, settings: Logarithmic) -> Coefficients:
    """Fit each window from its weighted sums of 1, l, l² and, for three parameters, s²."""
    guards = settings.guards
    mean, square, *chroma = sums[1:] / np.maximum(sums[0], np.finfo(np.float64).tiny)
    variance = square - mean * mean
    gain = np.minimum(_TARGET / np.sqrt(np.maximum(variance, _NO_VARIANCE)), guards.max_gain)
    # With no cap to stand in for it, a flat window has no gain; nor has a wholly transparent one.
    undefined = (sums[0] == 0) | ((variance <= _NO_VARIANCE) & settings.strict)
    gain = np.where(undefined, 1.0, gain)
    if not chroma:
        return Coefficients(gain, mean, gain)
    wanted = _TARGET / np.sqrt(np.maximum(chroma[0], _NO_CHROMA))
    capped = np.minimum(wanted, guards.max_saturation * gain)
    return Coefficients(gain, mean, np.where(chroma[0] > _NO_CHROMA, capped, gain))
