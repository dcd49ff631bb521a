"""Adjust the network's correction where it is known to spoil real pictures.

Every step changes the correction's own numbers, so a series can still average them. The limits
were set on the held-out snapshots and the paired sets of docs/quality.md.
"""

from dataclasses import replace

import cv2
import numpy as np

from enhance.methods.auto.correction import ChannelCurves, Correction
from enhance.methods.auto.network import Prediction
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile
from enhance.methods.fixes.filters import luma_of

SKIN_HUES, _SKY_HUES = (-10, 45), (195, 240)  # degrees
_MIN_COLOR_LEVEL = 0.11  # Below this level, a pixel's colour is mostly noise.
# Stops of lift: from shadows so deep that the camera exaggerated their colour, to ordinary ones.
_DEEP_LIFT = 6.5, 5.2
_MIN_COLOR_KEPT, _MAX_COLOR_GAIN = 0.88, 1.5  # multiples of a lifted picture's saturation

# The network corrects too little in a picture with true blacks, and in a bright one that the user
# calls faulty. These shifts in the logarithmic model make up the difference.
_SHIFT_WITH_BLACKS, _SHIFT_OF_BRIGHT = 0.17, -0.15
_TRUE_BLACK = 0.03, 0.015  # the darkest level of every channel: from no true black to one
_BRIGHT_LUMA = 0.45, 0.55  # mean luma: from a picture that must not get darker, to one that may
_SHADOW_SHARE = 0.1  # the share of the pixels that stands for the shadows
_MIN_SHADOW_LUMA, _MAX_WHITE_LOSS = 0.18, 0.04  # limits on a darkening, in luma
_CRUSHING_RANGE = 0.62, 0.48  # white point minus black: from sparing shadows to crushing them
_NIGHT_ODDS = 1.5, -0.5  # the log odds of a fault: from surely under-exposed to dark by choice
_MAX_NIGHT_GAIN = 1.6  # the gain of a night's shadows, as a multiple of its lights' gain


def adjust(fitted: Correction, colors: Array, predicted: Prediction, is_forced: bool) -> Correction:
    """`colors` are float samples of the picture. `is_forced` is for sensitivity `always`."""
    stops, cast = stops_of(fitted, colors), predicted.chance("cast")
    samples = colors.reshape(-1, 3)
    low = np.sort(samples, axis=0)[len(samples) // 200]
    fitted = _remove_red_fog(fitted, low, samples.mean(axis=0))
    if stops <= 0:
        is_bright = soft_step(samples.mean(), *_BRIGHT_LUMA) * soft_step(stops, -0.3, -1)
        fitted = _offset(fitted, shift=_SHIFT_OF_BRIGHT * is_bright * is_forced)
        return _limit_darkening(fitted, colors, low, stops, cast)
    shift = _SHIFT_WITH_BLACKS * soft_step(low.max(), *_TRUE_BLACK) * soft_step(stops, 0.3, 2)
    fitted = _offset(fitted, shift=shift)
    doubt = soft_step(predicted.fault, *_NIGHT_ODDS)
    if doubt := doubt * soft_step(predicted.chance("backlit"), 0.25, 0.1):
        fitted = _keep_night_blacks(fitted, colors, doubt)
    # Under a lamp everything has the hue of skin, and is meant to lose some colour.
    share = soft_step(stops, 0, 0.3) * soft_step(cast, 0.9, 0.3) * soft_step(stops, *_DEEP_LIFT)
    return _keep_color(fitted, colors, share)


def stops_of(fitted: Correction, colors: Array) -> float:
    was, now = (np.dot(cv2.mean(each)[:3], levels.BT601) for each in (colors, fitted.apply(colors)))
    return levels.stops(was, now)


def has_hue(colors: Array, hues: tuple[int, int]) -> Array:
    """Where float BGR has one of these hues, and is neither grey, vivid nor black."""
    hue, saturation, value = cv2.split(cv2.cvtColor(colors, cv2.COLOR_BGR2HSV))
    matches = ((hue - hues[0]) % 360 < hues[1] - hues[0]) & (value > _MIN_COLOR_LEVEL)
    return np.asarray(matches & (saturation > 0.15) & (saturation < 0.75))


def _remove_red_fog(fitted: Correction, low: Array, mean: Array) -> Correction:
    """A print that has lost its cyan dye is red all over, and most of all in its blacks."""
    assert isinstance(fitted.tones, ChannelCurves)
    share = soft_step(low.min(), 0.02, 0.05) * soft_step(low[2] - low[:2].max(), 0.05, 0.1)
    share *= soft_step(mean[2] - mean[:2].mean(), 0.08, 0.14)
    own = fitted.tones.parameters
    left = ((low - own.black) / (own.white - own.black)).clip(0)
    return _offset(fitted, black=np.array([0, 0, share * max(left[2] - left[:2].mean(), 0)]))


def _limit_darkening(
    fitted: Correction, colors: Array, low: Array, stops: float, cast: float
) -> Correction:
    """Shadows keep their shapes and whites stay white. Only a bright or veiled picture darkens."""
    mean, share = float(luma_of(colors).mean()), soft_step(stops, 0, -0.2)
    is_bright = soft_step(mean, *_BRIGHT_LUMA) * (1 - cast)
    shadow, white = _shadow_and_white(colors)
    new_shadow, new_white = _shadow_and_white(fitted.apply(colors))
    crushed = max(min(_MIN_SHADOW_LUMA, 0.6 * shadow) - new_shadow, 0)
    assert isinstance(fitted.tones, ChannelCurves)
    own = fitted.tones.parameters
    crushed *= soft_step((own.white - own.black).max(), *_CRUSHING_RANGE)
    share *= soft_step(np.ptp(low), 0.12, 0.06)  # Tinted blacks, as under water, may be cut.
    dulled = np.clip(white - _MAX_WHITE_LOSS - new_white, 0, 0.1) * soft_step(white, 0.65, 0.75)
    fitted = _offset(fitted, black=-share * crushed, white=-share * dulled)
    if share := share * (1 - is_bright) * soft_step(low.min(), 0.2, 0.1):
        lost = max(mean - float(luma_of(fitted.apply(colors)).mean()), 0)
        fitted = _offset(fitted, shift=5 * share * lost)  # A shift moves midtones by about a fifth.
    return fitted


def _keep_night_blacks(fitted: Correction, colors: Array, doubt: float) -> Correction:
    """Keep a night's shadows from going milky, by raising the black point."""
    shadow, white = _shadow_and_white(colors)
    new_shadow, new_white = _shadow_and_white(fitted.apply(colors))
    allowed = max(_MAX_NIGHT_GAIN * shadow * new_white / (white + 0.01), 0.05)
    excess = max(1 - allowed / (new_shadow + 1e-6), 0) * doubt * soft_step(shadow, 0.12, 0.06)
    return _offset(fitted, black=excess * shadow * new_white / (white + 0.01))


def _keep_color(fitted: Correction, colors: Array, share: float) -> Correction:
    """A curve on each channel pales what it lifts, which shows most in skin and sky."""
    was, now = (cv2.cvtColor(c, cv2.COLOR_BGR2HSV)[..., 1] for c in (colors, fitted.apply(colors)))
    gain = 1.0
    for part in has_hue(colors, SKIN_HUES), has_hue(colors, _SKY_HUES):
        if weight := share * soft_step(part.mean(), 0.015, 0.04):
            # Saturation rises a little more slowly than its gain.
            lack = 1.15 * (_MIN_COLOR_KEPT * was[part].mean() / (now[part].mean() + 1e-3) - 1)
            gain = max(gain, 1 + weight * min(float(lack), _MAX_COLOR_GAIN - 1))
    is_lit = levels.largest(cv2.split(colors)) > _MIN_COLOR_LEVEL
    if gain > 1:  # The picture as a whole gets no more colour than it had.
        gain = min(gain, max(float(was[is_lit].mean() / (now[is_lit].mean() + 1e-3)), 1))
    return replace(fitted, saturation=round(fitted.saturation * gain, 5))


def _shadow_and_white(colors: Array) -> tuple[float, float]:
    """The lumas of the shadows and of the whites."""
    luma = luma_of(colors)
    return quantile(luma, _SHADOW_SHARE), quantile(luma, 0.995)


def _offset(
    fitted: Correction, black: Array | float = 0, white: float = 0, shift: float = 0
) -> Correction:
    """Offset the curves. `black` and `white` are shares of the range between those points."""
    assert isinstance(fitted.tones, ChannelCurves)
    own = fitted.tones.parameters
    span = own.white - own.black
    moved = own._replace(
        black=(own.black + black * span).clip(0, own.white - span / 2).round(5),
        white=(own.white + white * span).round(5),
        shift=(own.shift + shift).round(5),
    )
    return replace(fitted, tones=ChannelCurves(moved))
