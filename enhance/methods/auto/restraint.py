"""Adjust the network's correction where it is known to spoil real pictures.

Each adjustment only changes the correction's parameters, so that a series can still average them.
The limits were tuned on the test pictures that docs/quality.md describes.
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
# Less saturation is restored as the brightening grows from 5.2 to 6.5 stops, because cameras
# exaggerate colour in such deep shadows.
_STOPS_RAMP = 6.5, 5.2
_MIN_COLOR_KEPT = 0.88  # Skin and sky should keep this share of their saturation when brightened.
_MAX_COLOR_GAIN = 1.5  # Saturation is multiplied by at most this.

# Extra brightness shifts for two cases that the network corrects too little: a dark picture with
# true blacks, and a bright picture at sensitivity `always`.
_SHIFT_WITH_BLACKS, _SHIFT_OF_BRIGHT = 0.17, -0.15
_BLACK_RAMP = 0.03, 0.015  # a picture's darkest level, from no true black to true black
_BRIGHT_LUMA = 0.45, 0.55  # Darkening becomes allowed as the mean luma rises through this range.
_SHADOW_QUANTILE = 0.1  # the quantile of luma that represents the shadows
_MIN_SHADOW_LUMA = 0.18  # Darkening may always lower the shadows as far as this luma.
_MAX_WHITE_LOSS = 0.04  # Darkening may lower the highlights' luma by at most this much.
# A strong stretch crushes shadows. They are protected as the distance between the black and white
# points narrows through this range.
_CRUSHING_RANGE = 0.62, 0.48
_NIGHT_ODDS_RAMP = 1.5, -0.5  # a fault's log odds, from surely too dark to dark on purpose
_MAX_NIGHT_GAIN = 1.6  # At night, shadows get at most this multiple of the highlights' gain.


def refine(fitted: Correction, colors: Array, predicted: Prediction, is_forced: bool) -> Correction:
    """Return the correction with this module's adjustments, measured on the pixels `colors`."""
    stops, cast = brightness_change(fitted, colors), predicted.chance("cast")
    samples = colors.reshape(-1, 3)
    low = np.sort(samples, axis=0)[len(samples) // 200]
    fitted = _remove_red_blacks(fitted, low, samples.mean(axis=0))
    if stops <= 0:
        is_bright = soft_step(samples.mean(), *_BRIGHT_LUMA) * soft_step(stops, -0.3, -1)
        fitted = _offset_curves(fitted, shift=_SHIFT_OF_BRIGHT * is_bright * is_forced)
        return _limit_darkening(fitted, colors, low, stops, cast)
    shift = _SHIFT_WITH_BLACKS * soft_step(low.max(), *_BLACK_RAMP) * soft_step(stops, 0.3, 2)
    fitted = _offset_curves(fitted, shift=shift)
    doubt = soft_step(predicted.fault, *_NIGHT_ODDS_RAMP)
    if doubt := doubt * soft_step(predicted.chance("backlit"), 0.25, 0.1):
        fitted = _keep_night_blacks(fitted, colors, doubt)
    # Restore no saturation under a colour cast, or lamplight would be mistaken for skin and kept.
    share = soft_step(stops, 0, 0.3) * soft_step(cast, 0.9, 0.3) * soft_step(stops, *_STOPS_RAMP)
    return _keep_color(fitted, colors, share)


def brightness_change(fitted: Correction, colors: Array) -> float:
    was, now = (np.dot(cv2.mean(each)[:3], levels.BT601) for each in (colors, fitted.apply(colors)))
    return levels.stops(was, now)


def has_hue(colors: Array, hues: tuple[int, int]) -> Array:
    """Return a mask of the moderately saturated, non-black pixels whose hue is within `hues`."""
    hue, saturation, value = cv2.split(cv2.cvtColor(colors, cv2.COLOR_BGR2HSV))
    matches = ((hue - hues[0]) % 360 < hues[1] - hues[0]) & (value > _MIN_COLOR_LEVEL)
    return np.asarray(matches & (saturation > 0.15) & (saturation < 0.75))


def _remove_red_blacks(fitted: Correction, low: Array, mean: Array) -> Correction:
    """Raise red's black point for an old print whose blacks have turned red as its cyan faded."""
    assert isinstance(fitted.tones, ChannelCurves)
    share = soft_step(low.min(), 0.02, 0.05) * soft_step(low[2] - low[:2].max(), 0.05, 0.1)
    share *= soft_step(mean[2] - mean[:2].mean(), 0.08, 0.14)
    own = fitted.tones.parameters
    left = ((low - own.black) / (own.white - own.black)).clip(0)
    return _offset_curves(fitted, black=np.array([0, 0, share * max(left[2] - left[:2].mean(), 0)]))


def _limit_darkening(
    fitted: Correction, colors: Array, low: Array, stops: float, cast: float
) -> Correction:
    """Weaken a darkening that would crush shadows, dull whites, or dim an already dark picture."""
    mean, share = float(luma_of(colors).mean()), soft_step(stops, 0, -0.2)
    is_bright = soft_step(mean, *_BRIGHT_LUMA) * (1 - cast)
    shadow, white = _shadow_and_white_luma(colors)
    new_shadow, new_white = _shadow_and_white_luma(fitted.apply(colors))
    crushed = max(min(_MIN_SHADOW_LUMA, 0.6 * shadow) - new_shadow, 0)
    assert isinstance(fitted.tones, ChannelCurves)
    own = fitted.tones.parameters
    crushed *= soft_step((own.white - own.black).max(), *_CRUSHING_RANGE)
    # Do not protect strongly tinted shadows, as under water: clipping them removes the tint.
    share *= soft_step(np.ptp(low), 0.12, 0.06)
    dulled = np.clip(white - _MAX_WHITE_LOSS - new_white, 0, 0.1) * soft_step(white, 0.65, 0.75)
    fitted = _offset_curves(fitted, black=-share * crushed, white=-share * dulled)
    if share := share * (1 - is_bright) * soft_step(low.min(), 0.2, 0.1):
        lost = max(mean - float(luma_of(fitted.apply(colors)).mean()), 0)
        fitted = _offset_curves(fitted, shift=5 * share * lost)  # Midtones rise by about shift / 5.
    return fitted


def _keep_night_blacks(fitted: Correction, colors: Array, doubt: float) -> Correction:
    """Raise the black point, so that brightening a night scene does not turn its shadows grey."""
    shadow, white = _shadow_and_white_luma(colors)
    new_shadow, new_white = _shadow_and_white_luma(fitted.apply(colors))
    allowed = max(_MAX_NIGHT_GAIN * shadow * new_white / (white + 0.01), 0.05)
    excess = max(1 - allowed / (new_shadow + 1e-6), 0) * doubt * soft_step(shadow, 0.12, 0.06)
    return _offset_curves(fitted, black=excess * shadow * new_white / (white + 0.01))


def _keep_color(fitted: Correction, colors: Array, share: float) -> Correction:
    """Restore the saturation that skin and sky lose when each channel is brightened by a curve."""
    was, now = (cv2.cvtColor(c, cv2.COLOR_BGR2HSV)[..., 1] for c in (colors, fitted.apply(colors)))
    gain = 1.0
    for part in has_hue(colors, SKIN_HUES), has_hue(colors, _SKY_HUES):
        if weight := share * soft_step(part.mean(), 0.015, 0.04):
            # Ask for 15 % more, as saturation rises less than in proportion to the gain.
            lack = 1.15 * (_MIN_COLOR_KEPT * was[part].mean() / (now[part].mean() + 1e-3) - 1)
            gain = max(gain, 1 + weight * min(float(lack), _MAX_COLOR_GAIN - 1))
    is_lit = levels.largest(cv2.split(colors)) > _MIN_COLOR_LEVEL
    if gain > 1:  # Limit the gain, so that mean saturation does not exceed the original's.
        gain = min(gain, max(float(was[is_lit].mean() / (now[is_lit].mean() + 1e-3)), 1))
    return replace(fitted, saturation=round(fitted.saturation * gain, 5))


def _shadow_and_white_luma(colors: Array) -> tuple[float, float]:
    """Return the luma of the shadows and the luma of the brightest highlights."""
    luma = luma_of(colors)
    return quantile(luma, _SHADOW_QUANTILE), quantile(luma, 0.995)


def _offset_curves(
    fitted: Correction, black: Array | float = 0, white: float = 0, shift: float = 0
) -> Correction:
    """Return the correction with its black point, white point and brightness `shift` offset.

    `black` and `white` are shares of the distance between the two points.
    """
    assert isinstance(fitted.tones, ChannelCurves)
    own = fitted.tones.parameters
    span = own.white - own.black
    moved = own._replace(
        black=(own.black + black * span).clip(0, own.white - span / 2).round(5),
        white=(own.white + white * span).round(5),
        shift=(own.shift + shift).round(5),
    )
    return replace(fitted, tones=ChannelCurves(moved))
