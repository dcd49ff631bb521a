"""What a correction does to a picture's own pixels, measured on a sample of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from enhance.methods.auto.correction import Correction
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array
from enhance.methods.core.strips import WHOLE

# A change is visible from this root mean square, a PSNR of 30 dB. The eye adapts to a dark picture,
# so there a share of its own level is enough (0.2 stop), down to what encoding a JPEG would change.
_VISIBLE, _VISIBLE_SHARE, _ENCODING = 10 ** (-30 / 20), 0.06, 3 / 255


class Effect(NamedTuple):
    visibility: float  # 1 for a change that can just be seen
    stops: float  # the change of mean brightness
    adds_contrast: bool  # whether the tones spread out, or the shadows deepen


def of(correction: Correction, seen: Thumbnail) -> Effect:
    before = seen.pixels[::2, ::2].astype(np.float32) / levels.white(seen.pixels.dtype)
    # The samples span just what the fields do, and they are no neighbours to be smoothed together.
    after = replace(correction, place=WHOLE, grain=0).apply(before)
    if seen.visible is not None and (shown := seen.visible[::2, ::2]).any():
        before, after = before[shown][None], after[shown][None]
    least = min(max(_VISIBLE_SHARE * _size(before), _ENCODING), _VISIBLE)
    was, now = (levels.mix(each, levels.BT601).ravel() for each in (before, after))
    stops = levels.stops(was.mean(), now.mean())
    shadows = was <= was.mean()
    adds_contrast = now.std() > was.std() or now[shadows].sum() < was[shadows].sum()
    return Effect(_size(after - before) / least, stops, bool(adds_contrast))


def _size(values: Array) -> float:
    """The root mean square."""
    return math.sqrt(np.square(values).mean(dtype=np.float64))
