"""Keep a correction from ruining a picture that is unlike those the network learned from.

Every bound is measured on the thumbnail, and is continuous in it, so like pictures fare alike.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from enhance.methods.auto.correction import Correction, Tones
from enhance.methods.auto.subjects import paper
from enhance.methods.auto.subjects.skin import likeness as skin_likeness
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array
from enhance.methods.core.ramps import ramp, ramp_each
from enhance.methods.core.sampling import quantile

# A pair of numbers is a ramp: where something starts to count, and where it counts in full.
_SHARES = (1, 0.8, 0.6, 0.4, 0.2, 0)  # of a correction: those that are tried, in this order
_MOST_NOISE = 0.1  # the standard deviation to which a gain may raise noise, before denoising
_FREE_GAIN = 2.5  # This much gain is allowed however noisy the picture is.

_DARK_GROUND = 0.3, 0.15  # the picture's mean luma
_LIT = 3, 6  # a subject's luma, in multiples of that mean
_LEAST_LENGTH = 5  # samples: anything shorter both ways is a star or a lamp, and may clip
_BLOWN = 0.85, 1.0  # luma
_MOST_BLOWN = 0.3  # of the picture's light

_SKIN = 0.08, 0.4  # the share of the picture that is like skin; a little may be anything
_KNOWN_COLOR = 0.1, 0.25  # Skin whose red is darker than this shows more saturation than it has.
_FADED, _PALE = (0.2, 0.6), (0.55, 0.85)  # bleached skin: its loss of saturation, and its luma
_MOST_BLEACHED = 0.2  # of the light on the skin
_SKIN_KEPT = 0.92  # of its saturation; a camera too gives lighter skin a little less
_MOST_SATURATION = 1.3  # More would make other colours garish, and show rounding.

_DARKEST, _SHADOWS = 0.02, 0.2  # the shares of a picture that stand for its black and its shadows
_WAS_BLACK = 0.08, 0.04  # the luma of a true black
_VEIL = 0.1, 0.2  # the black point of a correction that removes haze or flare
_PAPER = 0.85, 0.7  # the mean luma of a result; a lighter one is a page, which must not darken
_BRIGHTENED_BLACK, _UNVEILED_BLACK = 0.05, 0.02  # the luma towards which each is deepened
_MOST_CUT = 0.5  # of a black's luma; more would crush the shadows above it
_ROOM = 0.55  # of the way to clipping the weakest channel, which would make shadows garish
_EVEN, _CUT_IF_EVEN = (0.06, 0.03), 0.85  # the shadows' spread once corrected; both limits then
_MIDTONES_KEPT, _MOST_LIFT = 0.8, 0.25  # the share of their fall that a shift undoes; its limit


def share(
    mended: Callable[[float], Correction], seen: Thumbnail, noise: float, like_paper: float
) -> float:
    """How much of a correction the picture can bear. `mended` makes any share of it."""
    on_paper = paper.harm_meter(seen, like_paper) if like_paper else None
    is_dark = _visible(seen, _luma(seen.colors)).mean() < _DARK_GROUND[0]
    subject = _subject(seen) if is_dark else None
    if not on_paper and (subject is None or subject.sum() <= _MOST_BLOWN):
        seen, subject = seen.thinned(), None  # Only print and spires need every sample.
    before = _visible(seen, seen.colors)
    luma, skin, depth = _luma(before), skin_likeness(before), _saturation(before) + 1e-4
    on_skin = skin * luma**2
    on_skin *= ramp(skin.mean(), *_SKIN) / (on_skin.sum() + 1e-12)
    on_skin *= ramp_each(before[:, 2], *_KNOWN_COLOR)

    most_grainy = min(noise / _MOST_NOISE, 1 / _FREE_GAIN) / (luma.mean() + 1e-4)
    if not on_paper and subject is None and most_grainy <= 1 and not on_skin.any():
        return 1  # Not even a white result would pass a bound, so none needs to be tried.

    def harm(correction: Correction) -> float:
        """The worst harm, as a multiple of what is allowed."""
        colors = correction.apply(seen.colors.astype(np.float32))
        after = _visible(seen, colors)
        grainy = _gain(before, after) * min(noise / _MOST_NOISE, 1 / _FREE_GAIN)
        blown = 0
        if subject is not None:
            blown = subject @ (ramp_each(_luma(after), *_BLOWN) - ramp_each(luma, *_BLOWN))
        faded = ramp_each(1 - _saturation(after) / depth, *_FADED)
        bleached = on_skin @ (faded * ramp_each(_luma(after), *_PALE))
        if bleached:
            bleached *= _only_brightens(correction, before, after)
        return float(
            max(
                grainy,
                blown / _MOST_BLOWN,
                bleached / _MOST_BLEACHED,
                on_paper(colors) if on_paper else 0,
            )
        )

    # Between the last share that does too much harm and the next, harm is taken to be linear.
    harms: list[float] = []
    for amount in _SHARES:
        harms.append(harm(mended(amount)))
        if harms[-1] <= 1:
            break
    return float(np.interp(1, harms[::-1][:2], _SHARES[: len(harms)][::-1][:2]))


def with_black(tones: Tones, seen: Thumbnail, like_paper: float) -> Tones:
    """The curves with a deeper black, if they would leave it grey, and about the same midtones."""
    own = tones.parameters
    # Without the median, the black of a noisy backdrop would be its darkest specks.
    seen = seen._replace(colors=cv2.medianBlur(seen.colors.astype(np.float32), 3)).thinned()
    colors = _visible(seen, seen.colors).astype(float)
    colors[:, 2] += own.borrow * colors[:, 1]
    luma = _luma(colors)
    low, shadow, level = quantile(luma, _DARKEST), quantile(luma, _SHADOWS), float(luma.mean())
    x = np.linspace(0, 1, 256) ** 2  # Steps are finest near black, where the curves are steepest.
    y = _luma(tones.curves(x))
    black, grey, middle = np.interp((low, shadow, level), x, y).tolist()
    raised = ramp(low, *_WAS_BLACK) * ramp(middle / (level + 1e-4), 1.1, 1.5)
    # The network is unsure how deep a veil's black is, and leaves some of the veil.
    veiled = _MOST_CUT * ramp(own.black.min(), *_VEIL) * ramp(middle, *_PAPER)
    fog = max(raised * (black - max(low, _BRIGHTENED_BLACK)), veiled * (black - _UNVEILED_BLACK))
    if fog <= 0 or not (fog := fog * (1 - like_paper)):
        return tones
    # Even shadows are a backdrop or a night sky, with no detail to lose to a deeper cut.
    is_even = raised * ramp(grey - black, *_EVEN)
    most, near = (limit + is_even * (_CUT_IF_EVEN - limit) for limit in (_MOST_CUT, _ROOM))
    cut = low - float(np.interp(black - min(fog, most * black), y + 1e-9 * x, x))
    darkest = [quantile(channel, _DARKEST) for channel in colors.T]
    room = (np.minimum(darkest, own.white) - own.black).min()
    deeper = own._replace(black=np.round(own.black + max(min(cut, near * room), 0), 5))
    sunk = float(np.interp(level, x, _luma(Tones(deeper).curves(x))))
    lift = min(_MIDTONES_KEPT * (_logit(middle) - _logit(sunk)), _MOST_LIFT)
    return Tones(deeper._replace(shift=np.round(own.shift + lift, 5)))


def with_skin(correction: Correction, seen: Thumbnail) -> Correction:
    """The correction with the saturation that skin would lose to the shoulder of its curves."""
    before = _visible(seen, seen.colors)
    skin = skin_likeness(before)
    if skin.mean() <= _SKIN[0]:
        return correction
    after = _result(correction, seen)
    was, now = (float(skin @ _saturation(each)) + 1e-6 for each in (before, after))
    lack = max(min(_SKIN_KEPT * was / now, _MOST_SATURATION / correction.saturation) - 1, 0)
    if lack:
        lack = lack * ramp(skin.mean(), *_SKIN) * _only_brightens(correction, before, after)
    return replace(correction, saturation=round(correction.saturation * (1 + lack), 5))


def _subject(seen: Thumbnail) -> Array:
    """Each sample's share of the picture's light, if it is part of a lit subject on dark ground."""
    # An opening by a line either way keeps a spire that is one sample wide.
    plane, line = _luma(seen.colors), np.ones((1, _LEAST_LENGTH), np.uint8)
    across, down = (cv2.morphologyEx(plane, cv2.MORPH_OPEN, each) for each in (line, line.T))
    solid, level = _visible(seen, np.maximum(across, down)), float(_visible(seen, plane).mean())
    light = solid**2 / (np.square(solid).sum() + 1e-12)
    return np.asarray(light * ramp_each(solid / (level + 1e-4), *_LIT) * ramp(level, *_DARK_GROUND))


def _only_brightens(correction: Correction, before: Array, after: Array) -> float:
    """From 0 to 1. A correction that takes out a cast is meant to change the colour of skin."""
    grey = np.full((1, 1, 3), _luma(before).mean(), np.float32)
    tint = _saturation(correction.tones.apply(grey)[0])[0]
    return ramp(_gain(before, after), 1.05, 1.2) * ramp(tint, 0.2, 0.1)


def _result(correction: Correction, seen: Thumbnail) -> Array:
    return _visible(seen, correction.apply(seen.colors.astype(np.float32)))


def _visible(seen: Thumbnail, samples: Array) -> Array:
    """The visible samples in one row."""
    return (
        samples.reshape(-1, *samples.shape[2:]) if seen.visible is None else samples[seen.visible]
    )


def _gain(before: Array, after: Array) -> float:
    return float(_luma(after).mean() / (_luma(before).mean() + 1e-4))


def _luma(colors: Array) -> Array:
    return np.asarray(colors @ np.array(levels.BT601))


def _saturation(colors: Array) -> Array:
    blue, green, red = colors.T
    most, least = np.maximum(np.maximum(blue, green), red), np.minimum(np.minimum(blue, green), red)
    return np.asarray((most - least) / (most + 1e-4))


def _logit(level: float) -> float:
    """The scale on which a curve's shift adds, kept finite at black and white."""
    return math.log((level + 0.01) / (1.01 - level))
