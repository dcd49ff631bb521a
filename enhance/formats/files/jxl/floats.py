"""Half floats and other narrow ones, which are enhanced as float32 and stored as they were."""

import functools
import io

import imagecodecs
import numpy as np

from enhance.formats.libraries import libjxl
from enhance.formats.picture import Pixels, Source


def narrow(image: libjxl.Image, old: libjxl.Info) -> None:
    """Give float32 frames the sample type of their source, if it has the range for them.

    They are rounded here, because the lossless encoder refuses a sample that it would change.
    """
    info = image.info
    if not old.exponent_bits or old.bits == 32:
        return
    frames = []
    for pixels, ticks in image.frames:
        planes = np.atleast_3d(pixels).copy()
        fits = _round(planes[..., : info.colors], old.bits, old.exponent_bits)
        if info.alpha_bits and old.alpha_exponent_bits:
            fits &= _round(planes[..., -1], old.alpha_bits, old.alpha_exponent_bits)
        if not fits:
            return
        frames.append((planes.reshape(pixels.shape), ticks))
    image.frames, info.bits, info.exponent_bits = frames, old.bits, old.exponent_bits
    if info.alpha_bits and (old.alpha_exponent_bits or 0 < old.alpha_bits <= 16):
        info.alpha_bits, info.alpha_exponent_bits = old.alpha_bits, old.alpha_exponent_bits


def _round(values: Pixels, bits: int, exponent_bits: int) -> bool:
    """Round in place. False if a value is too large, or is not finite, which libjxl may spoil."""
    fraction, bias = bits - exponent_bits - 1, 2 ** (exponent_bits - 1) - 1
    if not float(np.abs(values).max()) <= (2 - 2.0**-fraction) * 2.0**bias:
        return False
    # The exponent of each value's last place. It stops falling among the subnormal numbers.
    last = np.maximum(np.frexp(values)[1] - 1, 1 - bias) - fraction
    values[:] = np.ldexp(np.rint(np.ldexp(values, -last)), last)
    if _drops_leading_bit():
        # Such an encoder stores the largest subnormals' fractions as if they were normal numbers.
        # It is given the values whose fractions are the right bits.
        least = 2.0**-bias
        spoilt = (np.abs(values) >= least) & (np.abs(values) < 2 * least) & (exponent_bits < 8)
        values[spoilt] = values[spoilt] / 2 + np.copysign(least, values[spoilt])
    return True


@functools.cache
def _drops_leading_bit() -> bool:
    """Whether the encoder in use turns the half float 2**-15 into zero, as libjxl 0.11 does."""
    pixels = np.full((1, 1), 2.0**-15, np.float32)
    if not libjxl.is_present():
        return not imagecodecs.jpegxl_decode(imagecodecs.jpegxl_encode(pixels.astype("f2"))).any()
    info = libjxl.Info(width=1, height=1, bits=16, exponent_bits=5, orientation=1, colors=1)
    color = libjxl.Color(grey=1, white=1, primaries=1, transfer=8)
    data = libjxl.encode(libjxl.Image(info, color, frames=[(pixels, 0)]), [], None)
    return not libjxl.decode(Source(io.BytesIO(data), 1)).frames[0][0].any()
