"""Reach a size with an encoder that can only aim at a PSNR."""

import math
from collections.abc import Callable

import numpy as np

from enhance.formats.picture import Pixels

# A result may be this much larger than its source, as room for the second generation's loss.
_LEAST, _AIM, _MOST = 1.0, 1.2, 1.45
_LOWEST, _USUAL = 20.0, 40.0  # decibels
_SLOPE = 0.15  # of a photograph: the logarithm of its size grows by so much a decibel
_TRIES, _PATCH, _PATCHES = 6, 192, 4


def encode_near(
    encode: Callable[[Pixels, float], bytes], samples: Pixels, size: int, highest: float
) -> bytes:
    """Encode in a little over `size` bytes, or in fewer if `highest` decibels need no more."""
    start = min(_USUAL, highest)
    part = _patches(samples)
    if 4 * part.size <= samples.size:  # Trials on a part save most trials on the whole.
        start = _search(encode, part, size * part.size / samples.size, start, highest)[1]
    return _search(encode, samples, size, start, highest)[0]


def _search(
    encode: Callable[[Pixels, float], bytes],
    samples: Pixels,
    size: float,
    decibels: float,
    highest: float,
) -> tuple[bytes, float]:
    """The best result, and the PSNR to aim at. Secant steps, kept between earlier trials."""
    low, high, slope = -math.inf, math.inf, _SLOPE
    trials: list[tuple[float, float, bytes]] = []
    for _ in range(_TRIES):
        data = encode(samples, decibels)
        excess = math.log(len(data) / size / _AIM)
        if _LEAST <= len(data) / size <= _MOST:
            return data, min(decibels - excess / _SLOPE, highest)
        if trials:
            slope = max((excess - trials[-1][0]) / (decibels - trials[-1][1]), _SLOPE / 4)
        trials.append((excess, decibels, data))
        low, high = (low, decibels) if excess > 0 else (decibels, high)
        if high <= _LOWEST or low >= highest:
            break
        decibels = min(max(decibels - excess / slope, _LOWEST), highest)
        if not low < decibels < high:
            decibels = (low + high) / 2
    # Too small a result has lost detail, which is worse than too large a one.
    _, decibels, data = min(trials, key=lambda trial: (max(trial[0], -3 * trial[0]), -trial[1]))
    return data, decibels


def _patches(samples: Pixels) -> Pixels:
    """A mosaic of squares from all over the picture."""
    for axis, length in enumerate(samples.shape[:2]):
        if length > _PATCH * _PATCHES:
            starts = (np.arange(_PATCHES) * 2 + 1) * length // (2 * _PATCHES) - _PATCH // 2
            samples = samples.take(np.add.outer(starts, np.arange(_PATCH)).ravel(), axis)
    return samples
