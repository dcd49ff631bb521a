"""Linear and HDR samples to how they look on an sRGB display, and back."""

import functools

import numpy as np

from enhance.formats.metadata import transfer
from enhance.formats.metadata.transfer import Curve
from enhance.formats.picture import Pixels

_KNEE = 0.6  # Light above this is compressed, so that the peak comes to white.


def look(x: Pixels, curve: Curve, top: float) -> Pixels:
    """`top` is the sample that becomes white."""
    light, peak = curve(np.clip(x, 0, top)), float(curve(np.array(float(top))))
    if peak > 1:
        over = np.maximum(light - _KNEE, 0) / (1 - _KNEE)
        bend = 1 - (1 - _KNEE) / (peak - _KNEE)
        light = np.minimum(light, _KNEE) + (1 - _KNEE) * over / (1 + bend * over)
    return transfer.to_srgb(np.clip(light, 0, 1))


def unlook(seen: Pixels, curve: Curve, top: float) -> Pixels:
    # Steps are finest near black, where a linear sample's look changes fastest.
    x = np.linspace(0, 1, 1 << 14) ** 3 * min(top, 1)
    if top > 1:
        x = np.append(x, np.geomspace(1, top, 1 << 12)[1:])
    return np.asarray(np.interp(seen, look(x, curve, top), x))


def top_for(highest: float, curve: Curve) -> float:
    """The sample for white: that of paper, or the picture's highest if that is brighter."""
    x = np.linspace(0, 1, 4097)
    return max(float(np.interp(1, curve(x), x)), highest)


@functools.lru_cache(maxsize=8)
def tables(curve: Curve, top: float, white: int) -> tuple[Pixels, Pixels]:
    """From unsigned levels up to `white` to their look at 16 bits, and back."""
    there = np.rint(65535 * look(np.linspace(0, 1, white + 1), curve, top))
    back = np.rint(white * unlook(np.linspace(0, 1, 65536), curve, top))
    return there.astype(np.uint16), back.astype(np.min_scalar_type(white))
