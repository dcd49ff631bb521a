"""Adjust the network's correction, against each way in which it was seen to spoil real pictures.

Every step changes the correction's own numbers, so a series can still average them. The limits
were set on the held-out snapshots and the paired sets of docs/quality.md.
"""

from dataclasses import replace

import cv2
import numpy as np

from enhance.methods.auto.correction import Correction, Tones
from enhance.methods.auto.network import Prediction
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile

SKIN_HUES, _SKY_HUES = (-10, 45), (195, 240)  # degrees
_LIT = 0.11  # Below this level, a pixel's colour is mostly noise.
_DEEPEST = 6.5, 5.2  # stops: in shadows this deep, a camera's curve has exaggerated all colour
_COLOR_KEPT, _MOST_COLOR_GAIN = 0.88, 1.5  # shares of a lifted picture's saturation

# The network falls short on a picture with true blacks, and on a bright one that is known to be
# faulty. These are shifts in the logarithmic model.
_SHIFT_WITH_BLACKS, _SHIFT_OF_BRIGHT = 0.17, -0.15
_BLACK = 0.03, 0.015  # the darkest level of every channel: from no true black to one
_BRIGHT = 0.45, 0.55  # mean luma: from a picture that must not get darker, to one that may
_SHADOW_SHARE = 0.1  # the share of the pixels that stands for the shadows
_LEAST_SHADOW, _MOST_WHITE_LOST = 0.18, 0.04  # lumas after darkening
_STEEP = 0.62, 0.48  # the range that is stretched: from sparing shadows to crushing them
_NIGHT_ODDS = 1.5, -0.5  # the log odds of a fault: from surely under-exposed to dark by choice
_MOST_NIGHT_GAIN = 1.6  # of a night's shadows, as a multiple of its lights' gain


def restrained(
    made: Correction, colors: Array, predicted: Prediction, is_asked: bool
) -> Correction:
    """`colors` are float samples of the picture. `is_asked`: the user says that it has a fault."""
    stops, cast = stops_of(made, colors), predicted.chance("cast")
    samples = colors.reshape(-1, 3)
    low = np.sort(samples, axis=0)[len(samples) // 200]
    made = _without_red_fog(made, low, samples.mean(axis=0))
    if stops <= 0:
        is_bright = soft_step(samples.mean(), *_BRIGHT) * soft_step(stops, -0.3, -1)
        made = _moved(made, shift=_SHIFT_OF_BRIGHT * is_bright * is_asked)
        return _darkened_gently(made, colors, low, stops, cast)
    shift = _SHIFT_WITH_BLACKS * soft_step(low.max(), *_BLACK) * soft_step(stops, 0.3, 2)
    made = _moved(made, shift=shift)
    doubt = soft_step(predicted.fault, *_NIGHT_ODDS)
    if doubt := doubt * soft_step(predicted.chance("backlit"), 0.25, 0.1):
        made = _with_deep_blacks(made, colors, doubt)
    # Under a lamp everything has the hue of skin, and is meant to lose some colour.
    share = soft_step(stops, 0, 0.3) * soft_step(cast, 0.9, 0.3) * soft_step(stops, *_DEEPEST)
    return _with_color_kept(made, colors, share)


def stops_of(made: Correction, colors: Array) -> float:
    was, now = (np.dot(cv2.mean(each)[:3], levels.BT601) for each in (colors, made.apply(colors)))
    return levels.stops(was, now)


def of_hues(colors: Array, hues: tuple[int, int]) -> Array:
    """Where float BGR has one of these hues, and is neither grey, vivid nor black."""
    hue, saturation, value = cv2.split(cv2.cvtColor(colors, cv2.COLOR_BGR2HSV))
    has_hue = (hue - hues[0]) % 360 < hues[1] - hues[0]
    return np.asarray(has_hue & (saturation > 0.15) & (saturation < 0.75) & (value > _LIT))


def _without_red_fog(made: Correction, low: Array, mean: Array) -> Correction:
    """A print that has lost its cyan dye is red all over, and most of all in its blacks."""
    assert isinstance(made.tones, Tones)
    share = soft_step(low.min(), 0.02, 0.05) * soft_step(low[2] - low[:2].max(), 0.05, 0.1)
    if not (share := share * soft_step(mean[2] - mean[:2].mean(), 0.08, 0.14)):
        return made
    own = made.tones.parameters
    left = ((low - own.black) / (own.white - own.black)).clip(0)
    return _moved(made, black=np.array([0, 0, share * max(left[2] - left[:2].mean(), 0)]))


def _darkened_gently(
    made: Correction, colors: Array, low: Array, stops: float, cast: float
) -> Correction:
    """Shadows keep their shapes and whites stay white. Only a bright or veiled picture darkens."""
    was, share = levels.mix(colors, levels.BT601), soft_step(stops, 0, -0.2)
    is_bright = soft_step(was.mean(), *_BRIGHT) * (1 - cast)
    shadow, white, mean = _tones(was)
    new_shadow, new_white, _ = _tones(levels.mix(made.apply(colors), levels.BT601))
    crushed = max(min(_LEAST_SHADOW, 0.6 * shadow) - new_shadow, 0)
    assert isinstance(made.tones, Tones)
    crushed *= soft_step((made.tones.parameters.white - made.tones.parameters.black).max(), *_STEEP)
    share *= soft_step(np.ptp(low), 0.12, 0.06)  # Under water, the blacks hold the cast.
    dulled = np.clip(white - _MOST_WHITE_LOST - new_white, 0, 0.1) * soft_step(white, 0.65, 0.75)
    made = _moved(made, black=-share * crushed, white=-share * dulled)
    if share := share * (1 - is_bright) * soft_step(low.min(), 0.2, 0.1):
        lost = max(mean - float(levels.mix(made.apply(colors), levels.BT601).mean()), 0)
        made = _moved(made, shift=5 * share * lost)  # A shift moves midtones by about a fifth.
    return made


def _with_deep_blacks(made: Correction, colors: Array, doubt: float) -> Correction:
    """Keep a night's shadows from going milky, by raising the black point to meet them."""
    shadow, white, _ = _tones(levels.mix(colors, levels.BT601))
    new_shadow, new_white, _ = _tones(levels.mix(made.apply(colors), levels.BT601))
    allowed = max(_MOST_NIGHT_GAIN * shadow * new_white / (white + 0.01), 0.05)
    excess = max(1 - allowed / (new_shadow + 1e-6), 0) * doubt * soft_step(shadow, 0.12, 0.06)
    return _moved(made, black=excess * shadow * new_white / (white + 0.01)) if excess else made


def _with_color_kept(made: Correction, colors: Array, share: float) -> Correction:
    """A curve on each channel pales what it lifts, which shows most in skin and sky."""
    was, now = (cv2.cvtColor(c, cv2.COLOR_BGR2HSV)[..., 1] for c in (colors, made.apply(colors)))
    gain = 1.0
    for part in of_hues(colors, SKIN_HUES), of_hues(colors, _SKY_HUES):
        if weight := share * soft_step(part.mean(), 0.015, 0.04):
            # Saturation rises a little more slowly than its gain.
            lack = 1.15 * (_COLOR_KEPT * was[part].mean() / (now[part].mean() + 1e-3) - 1)
            gain = max(gain, 1 + weight * min(float(lack), _MOST_COLOR_GAIN - 1))
    is_lit = levels.largest(cv2.split(colors)) > _LIT
    if gain > 1:  # The picture as a whole gets no more colour than it had.
        gain = min(gain, max(float(was[is_lit].mean() / (now[is_lit].mean() + 1e-3)), 1))
    return replace(made, saturation=round(made.saturation * gain, 5))


def _tones(luma: Array) -> tuple[float, float, float]:
    """The levels of the shadows and of the whites, and the mean."""
    return quantile(luma, _SHADOW_SHARE), quantile(luma, 0.995), float(luma.mean())


def _moved(
    made: Correction, black: Array | float = 0, white: float = 0, shift: float = 0
) -> Correction:
    """The black and white points move by shares of the range between them."""
    assert isinstance(made.tones, Tones)
    own = made.tones.parameters
    reach = own.white - own.black
    moved = own._replace(
        black=(own.black + black * reach).clip(0, own.white - reach / 2).round(5),
        white=(own.white + white * reach).round(5),
        shift=(own.shift + shift).round(5),
    )
    return replace(made, tones=Tones(moved))
