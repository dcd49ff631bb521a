"""The logarithmic model of `logaffine` and `fuzzy`.

A level k stands for v = (k + ½)/N, and φ = ¼·ln(v / (1 − v)) (equation 2.1 of the fuzzy paper). The
model's addition and scalar product are the ordinary ones on φ, so everything here works on φ.
Luminosity l is the mean φ of a pixel's channels (3.2.1), and s² the mean of their squared chromas.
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

_UNIFORM_DEVIATION = math.sqrt(1 / 12)  # The result should have this standard deviation.
# A variance or a mean squared chroma below these is only rounding noise, and counts as zero.
_NO_VARIANCE, _NO_CHROMA = 1e-13, 1e-24
# 8-bit results are looked up in a table. Its index is a logarithmic value from −8 to 8, stored in
# 16 bits as value·_FIXED_ONE + _FIXED_ZERO.
_FIXED_ONE, _FIXED_ZERO = 4096, 1 << 15
_MAX_GAIN_FOR_TABLE = 1000  # A much greater gain could overflow the table's index.
_MEAN_WEIGHTS = (1 / 3, 1 / 3, 1 / 3)
_SUBTRACT_CHANNEL_MEAN = np.eye(3) - 1 / 3

Field: TypeAlias = Array | float  # a value for each pixel, or one for all


class Coefficients(NamedTuple):
    """A fitted transform: result = gain·(luminosity − mean) + saturation·chroma."""

    gain: Array
    mean: Array
    saturation: Array


class Model:
    """Converts the levels of one sample type to the logarithmic scale ("phi"), and back."""

    def __init__(self, dtype: DType, headroom: float, max_gain: float = math.inf) -> None:
        """`max_gain` is the largest gain that will be applied. A small one allows a faster path."""
        self._uses_table = dtype == np.uint8 and max_gain < _MAX_GAIN_FOR_TABLE
        self._headroom, self.real = headroom, levels.real_type(dtype)
        count = levels.count(dtype)
        # Levels are pulled towards mid-grey by this factor, so black and white have finite logs.
        self._span = float(1 - 2 * headroom) * (count - 1) / count
        self._table = None if dtype.kind == "f" else self.phi(levels.ramp(dtype)).astype(self.real)

    def phi(self, x: Array) -> Array:
        return np.asarray(np.arctanh(self._span * (2 * x - 1)) / 2)

    def from_phi(self, phi: Array) -> Array:
        return np.asarray(np.tanh(2 * phi) / (2 * self._span) + 0.5)

    def phi_of_pixels(self, pixels: Image) -> Array:
        """Return the pixels on the logarithmic scale, as a new array."""
        if self._table is None:
            return self.phi(pixels.astype(self.real))
        return levels.look_up(pixels, self._table)

    def affine(self, pixels: Image, scale: Field, of_sum: Field, base: Field, out: Image) -> None:
        """Apply an affine map to the pixels' logarithmic values, phi, and write levels to `out`.

        The new phi is −¼·(scale·phi + of_sum·(the sum of the channels' phi) + base).
        """
        # With the channels split, per-pixel coefficients need not be repeated three times.
        planes = np.empty((levels.channels(pixels), *pixels.shape[:2]), pixels.dtype)
        cv2.split(pixels, list(planes))
        stacked = planes.reshape(-1, pixels.shape[1])
        phi = self.phi_of_pixels(stacked).reshape(planes.shape)
        offset = base
        if len(phi) == 3 and (isinstance(of_sum, np.ndarray) or of_sum):
            offset = phi[0] + phi[1]
            offset += phi[2]
            offset *= of_sum
            offset += base
        phi *= scale
        if self._uses_table:
            index: Array = np.empty(phi.shape, np.uint16)
            for plane, own in zip(phi, index, strict=True):
                if isinstance(offset, np.ndarray):
                    cv2.addWeighted(
                        plane, _FIXED_ONE, offset, _FIXED_ONE, _FIXED_ZERO, own, cv2.CV_16U
                    )
                else:
                    start = _FIXED_ONE * offset + _FIXED_ZERO
                    levels.store(plane, own, _FIXED_ONE / 65535, start / 65535)
            cv2.LUT(index.reshape(stacked.shape), _result_table(self._headroom), stacked)
        else:
            phi += offset
            # Convert back to levels with exp, as NumPy's tanh is ten times slower without AVX-512.
            v = phi.reshape(stacked.shape)
            cv2.exp(v, v)
            v += 1
            np.reciprocal(v, out=v)
            levels.store(v, stacked, 1 / self._span, 0.5 - 0.5 / self._span)
        cv2.merge(list(planes), out)

    def moments(self, strip: Strip, with_chroma: bool) -> list[Array]:
        """Return planes of luminosity, its square and squared chroma, all 0 where transparent."""
        phi = self.phi_of_pixels(strip.pixels)
        if strip.visible is not None:
            phi *= levels.spread(strip.visible, phi)
        luminosity = levels.mix(phi, _MEAN_WEIGHTS)
        planes = [luminosity, luminosity * luminosity]
        if with_chroma and phi.ndim == 3:
            chroma: Array = cv2.transform(phi, _SUBTRACT_CHANNEL_MEAN)
            chroma *= chroma
            planes.append(levels.mix(chroma, _MEAN_WEIGHTS))
        return planes


@functools.lru_cache(maxsize=4)
def _result_table(headroom: float) -> Array:
    """Return the table that converts fixed-point logarithmic values to 8-bit levels."""
    phi, dtype = (np.arange(1 << 16) - _FIXED_ZERO) / (-4 * _FIXED_ONE), np.dtype(np.uint8)
    return levels.quantize(Model(dtype, headroom).from_phi(phi), dtype)


def coefficients(sums: Array, settings: Logarithmic) -> Coefficients:
    """Return the gain, mean and saturation that normalise each window of the picture.

    `sums` holds the total weight, then weighted sums of luminosity, its square and squared chroma.
    """
    limits = settings.limits
    mean, square, *chroma = sums[1:] / np.maximum(sums[0], np.finfo(np.float64).tiny)
    variance = square - mean * mean
    deviation = np.sqrt(np.maximum(variance, _NO_VARIANCE))
    gain = np.minimum(_UNIFORM_DEVIATION / deviation, limits.max_gain)
    # The gain is undefined for a wholly transparent window, and in strict mode for a flat one.
    undefined = (sums[0] == 0) | ((variance <= _NO_VARIANCE) & settings.strict)
    gain = np.where(undefined, 1.0, gain)
    if not chroma:
        return Coefficients(gain, mean, gain)
    wanted = _UNIFORM_DEVIATION / np.sqrt(np.maximum(chroma[0], _NO_CHROMA))
    capped = np.minimum(wanted, limits.max_saturation * gain)
    return Coefficients(gain, mean, np.where(chroma[0] > _NO_CHROMA, capped, gain))
