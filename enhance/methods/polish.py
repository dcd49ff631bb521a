"""`polish`: `auto`'s correction at a lower threshold, then a finish adding contrast and colour.

The finish moves every picture towards the same targets, which were set by blind votes (see
docs/quality.md). This file measures what a small copy lacks; `finish.py` applies the result.
"""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from enhance.methods import finish
from enhance.methods.auto import correction, features, findings, guards, judge, network, thumbnail
from enhance.methods.auto.correction import Correction, Needless
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Averageable, Chain, Kernel, Report, Transform, flatten
from enhance.methods.finish import FinishCurve, Look
from enhance.methods.fixes import shadows, small
from enhance.methods.fixes.filters import extremes
from enhance.methods.fixes.small import Small
from enhance.methods.settings import Auto

# Each `_TARGET` is a measurement, on the 0–1 scale, that the finish moves a picture towards.
_TARGET_WHITE = 0.96  # the level of the lightest pixels
_TARGET_LUMA = 0.495  # the mean luma
_SNOW_LUMA = 0.86  # the target luma for a large white surface, such as snow
_TARGET_SHADOWS = 0.24  # the mean luma of the darkest 40 % of the pixels
_TARGET_SPREAD = 0.25  # the standard deviation of luma
_TARGET_DETAIL = 0.032  # the mean local contrast
_TARGET_CHROMA = 0.34  # the mean chroma of the more colourful half of the pixels
# Limits on how far each adjustment may go to reach its target.
_MAX_BLACK_POINT, _MIN_WHITE_POINT, _MAX_BRIGHTENING = 0.09, 0.76, 0.36
_MAX_SHADOW_BOOST, _MAX_CONTRAST, _MAX_CLARITY, _MAX_COLOR = 0.5, 0.25, 0.4, 0.17
_MAX_HIGHLIGHTS = 0.85  # Brightening stops when the 92nd percentile of luma reaches this.
_NIGHT_RAMP = 0.2, 0.1  # A night scene is possible below a median luma of 0.2, and likely at 0.1.
_LAMP_RAMP = 0.55, 0.75  # A dark picture whose highlights reach these levels probably has lamps.
# Weights that predict whether a viewer will prefer the finished picture. They are a logistic
# regression on 1,431 blind votes; `finish_amount` lists its inputs.
_PREFERENCE_WEIGHTS = np.array([0.52, 0.9, -3.2, -2.8, -37, 5.86])
# Maps the log odds that a viewer prefers the finish (first tuple) to its strength (second).
_AMOUNT_BY_LOG_ODDS = (0.3, 0.85, 2.1), (0, 0.85, 1.15)
_MIN_DARKENING_MARGIN = 3.5  # `auto` may darken a picture only when this sure, in extra log odds.
_MIN_CHANGE = 10 ** (-32 / 20)  # An RMS change below this (−32 dB) is not worth re-encoding.


class _SensitiveAuto(Auto):
    # Correct more readily than `auto`, but less than --sensitivity high, which would over-brighten.
    threshold_offset = 0.5


@dataclass(eq=False)
class Polished(Averageable):
    """The transform of `polish`: `auto`'s correction, followed by the finish."""

    corrected: Transform
    look: Look
    local: finish.LocalFinish | None  # None if all pixels must be treated alike, as in a series
    stops: float

    def report(self) -> Report:
        own = {"changed": True, "stops": self.stops, "finish": self.look.report()}
        return self.corrected.report() | own

    def report_with_gain(self, gain: float) -> Report:
        return replace(self, stops=levels.stops(0.5, 0.5 * gain)).report()

    def to_numbers(self) -> Array:
        assert isinstance(self.corrected, Averageable)  # always true of a fit made for a series
        return flatten(self.look, self.stops, self.corrected.to_numbers())

    def tone(self) -> Array | None:
        return None if self.local or self.corrected.tone() is None else super().tone()

    def kernel(self, scene: Scene) -> Kernel:
        curve = FinishCurve(self.look, brightens_shadows=not self.local)
        last = self.local or finish.Saturation(1 + self.look.color)
        steps = _tone_steps(self.corrected, curve, sets_color=bool(self.local))
        return Chain([*steps, last], {}).kernel(scene)


class Unpolished(Needless):
    """The fit of a picture that `polish` leaves unchanged."""

    def to_numbers(self) -> Array:
        return flatten(Look(), 0, super().to_numbers())


def from_numbers(row: Array) -> Averageable:
    *look, stops = row[: len(Look._fields) + 1].tolist()
    corrected = correction.from_numbers(row[len(look) + 1 :])
    if isinstance(corrected, Needless) and not any(look):
        return Unpolished(corrected.found)
    return Polished(corrected, Look(*look), None, stops)


def fit(scene: Scene, origin: Origin) -> Transform:
    """Measure a photograph, and return its fault correction followed by its finishing touches."""
    corrected = judge.fit(scene, _SensitiveAuto(), origin)
    report: dict[str, Any] = corrected.report()
    found, margin = report["found"], report.get("margin")
    thumb = thumbnail.take(scene.content())
    if margin is None or findings.is_exempt(found) or not thumb:
        return Unpolished(found) if corrected.needless else corrected
    if (page := guards.page(thumb)) > 0.5:
        return Unpolished({"page": round(page, 2)})
    before = small.take(scene, origin.is_shared or origin.is_stack)
    if before.counted.sum() < small.MIN_PIXELS:
        return Unpolished(found, margin)

    night = _night_likelihood(before)
    if report.get("stops", 0) < -0.15 and margin < _MIN_DARKENING_MARGIN:
        corrected = Needless(found, margin)
    elif night > 0.5 and not corrected.needless:  # For night scenes, use plain, cautious `auto`.
        corrected = judge.fit(scene, Auto(), origin)
    corrected, start = _with_backlight_fixed(corrected, before, thumb)

    stats, fault = _Statistics(start), margin + judge.threshold(_SensitiveAuto())
    amount = stats.finish_amount(min(fault, 0)) * (1 - 0.7 * night)
    amount *= (1 - 2 * page) * soft_step(guards.graphic(thumb), 0.5, 0)
    amount *= soft_step(small.stops(before, start), -1, -0.2)  # Use less if `auto` darkened it.
    look, local = _full_look(stats, amount, _room_to_brighten(before, start)), None
    if before.is_local:
        curved = before.after(Chain(_tone_steps(corrected, FinishCurve(look), True), {}))
        local = finish.fit_local(look, before, start, curved)
    polished = Polished(corrected, look, local, 0)
    after = before.after(polished)
    is_unnoticed = small.rms_difference(before, after) < _MIN_CHANGE
    if corrected.needless and is_unnoticed and not origin.is_rescaled:
        return Unpolished(found, margin)
    return replace(polished, stops=small.stops(before, after))


def _night_likelihood(source: Small) -> float:
    """Return how surely the picture is a night scene, dark but for some lights, from 0 to 1."""
    tones = source.colors[..., 1][source.counted]
    is_dark = soft_step(quantile(tones, 0.5), *_NIGHT_RAMP)
    return is_dark * soft_step(quantile(tones, 0.999), *_LAMP_RAMP)


def _tone_steps(first: Transform, tones: FinishCurve, sets_color: bool) -> list[Transform]:
    """Return the steps that apply `first` and then `tones`, merged into one if possible.

    Pass `sets_color` if a later step sets the saturation, so that `first` need not.
    """
    if first.needless:
        return [tones]
    if sets_color and isinstance(first, Correction) and first.fields is None and not first.borrow:
        return [tones.preceded_by(first.tones)]
    return [first, tones]


def _room_to_brighten(before: Small, corrected: Small) -> float:
    """Return the share of brightening still allowed, which is less if `auto` did much of it."""
    logs = (np.log(each.colors[..., 1][each.counted] + 0.02).mean() for each in (before, corrected))
    return soft_step(levels.stops(*map(np.exp, logs)), 1.4, 0.2)


def _with_backlight_fixed(
    corrected: Transform, before: Small, thumb: Thumbnail
) -> tuple[Transform, Small]:
    """Return the correction with any backlit subject brightened too, and a preview of it."""
    start = before.after(corrected)
    subject = before.is_local and shadows.Lighting(start).backlit_subject()
    if share := subject * _room_to_brighten(before, start):
        chance = network.predict(features.of(thumb.colors, thumb.visible)).chance("backlit")
        if boost := shadows.fit_backlit(start, 0.8 * share * soft_step(chance, 0.4, 0.8)):
            report = corrected.report() | {"fixes": {"shadows": boost.report()}}
            steps = [boost] if corrected.needless else [corrected, boost]
            return Chain(steps, report), start.after(boost)
    return corrected, start


class _Statistics(shadows.Lighting):
    """The measurements of a corrected picture from which its finish is chosen."""

    def __init__(self, corrected: Small) -> None:
        super().__init__(corrected)
        samples = corrected.colors[corrected.counted][None, ::3].copy()
        self.least, self.peak = extremes(samples)
        self.lumas = np.tensordot(levels.BT601, cv2.split(samples), 1)
        self.detail = float(np.abs(finish.local_detail(self.luma)[corrected.counted]).mean())
        self.night = soft_step(quantile(self.lumas, 0.5), *_NIGHT_RAMP)
        middle = tuple(slice(length // 4, length - length // 4) for length in self.luma.shape)
        self.face = soft_step(finish.skin_likeness(corrected.colors[middle]).mean(), 0.3, 0.7)

    def finish_amount(self, fault: float) -> float:
        """Return the strength of the finish. A vivid, crisp and faultless picture gets 0."""
        saturation = ((self.peak - self.least) / (self.peak + 0.1)).mean()
        measures = fault, self.lumas.mean(), saturation, quantile(self.lumas, 0.99), self.detail, 1
        return float(np.interp(_PREFERENCE_WEIGHTS @ measures, *_AMOUNT_BY_LOG_ODDS))

    def lumas_after(self, look: Look) -> Array:
        return FinishCurve(look).curve(self.lumas, self.lumas.dtype)


def _curve_look(stats: _Statistics, amount: float, room: float) -> Look:
    """Choose the tone curve: black and white points, then brightness, then contrast."""
    share = amount * (1 - stats.face / 2)
    white = np.clip(quantile(stats.peak, 0.993) / _TARGET_WHITE, _MIN_WHITE_POINT, 1)
    black = min(quantile(stats.least, 0.008), _MAX_BLACK_POINT)
    look = Look(black=share * black, white=share * float(1 - white) * (1 + room) / 2)

    # 4.5 and 6 convert a wanted rise of the midtones and of the highlights to a `light` setting.
    now = stats.lumas_after(look)
    light = room * min(
        4.5 * (_TARGET_LUMA - now.mean()), 6 * (_MAX_HIGHLIGHTS - quantile(now, 0.92))
    )
    lost_to_black = 4.5 * (min(stats.lumas.mean(), _TARGET_LUMA) - now.mean())
    if (is_pale := (stats.peak - stats.least < 0.15 * stats.peak) & (now > 0.55)).any():
        # Pale areas count as snow only if nothing is much whiter. That rules out a sea with spray.
        snow = soft_step(is_pale.mean(), 0.3, 0.55) * soft_step(quantile(now, 0.95), 0.95, 0.88)
        light = max(light, snow * 6 * (_SNOW_LUMA - quantile(now[is_pale], 0.6)))
    light = np.clip(max(light, lost_to_black), 0, _MAX_BRIGHTENING)
    look = look._replace(light=amount * (1 - stats.night) * float(light))

    now = stats.lumas_after(look)
    contrast = np.clip(1.5 * (_TARGET_SPREAD / (now.std() + 1e-3) - 1), 0, _MAX_CONTRAST)
    contrast *= amount * (1 - 0.7 * stats.face) * (1 - stats.night)
    return look._replace(contrast=float(contrast), pivot=float(now.mean().clip(0.3, 0.75)) - 0.5)


def _full_look(stats: _Statistics, amount: float, room: float) -> Look:
    """Choose all of the finish's settings, scaled by `amount`: curve, shadows, clarity, colour."""
    now = stats.lumas_after(look := _curve_look(stats, amount, room))
    dark = now[now <= quantile(now, 0.4)].mean()
    boost = np.clip(1.6 * (_TARGET_SHADOWS / (dark + 0.01) - 1), 0, _MAX_SHADOW_BOOST) * room
    boost *= stats.shadow_detail() * (1 - 0.7 * stats.lit_face()) * (1 - 0.7 * stats.night)
    detail = stats.detail * now.std() / (stats.lumas.std() + 1e-3)
    clarity = np.clip(_TARGET_DETAIL / (detail + 1e-3) - 1, 0, _MAX_CLARITY)
    chroma = np.sort((stats.peak - stats.least).ravel())[now.size // 2 :].mean()
    color = np.clip(_TARGET_CHROMA / (chroma + 1e-3) - 1, 0, _MAX_COLOR) * stats.small.is_color
    if not stats.small.is_local:  # A global change cannot spare skin, so add less colour to faces.
        clarity, color = 0, color * (1 - 0.7 * stats.face) / 2
    boost, clarity, color = (amount * float(each) for each in (boost, clarity, color))
    return look._replace(shadows=boost, clarity=clarity, color=color)
