"""`polish`: `auto`'s mending, more readily applied, and then a finish.

The finish aims at one look, so a picture gets only what it lacks of that. Its numbers are measured
here, on a small copy; `finish.py` applies them. The look was set by blind votes on the snapshots of
docs/quality.md.
"""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from enhance.methods import finish
from enhance.methods.auto import (
    correction,
    features,
    findings,
    guards,
    judge,
    network,
    paper,
    thumbnail,
)
from enhance.methods.auto.correction import Correction, Needless
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import (
    Averageable,
    Chain,
    Curve,
    Kernel,
    Report,
    Transform,
    flatten,
)
from enhance.methods.finish import Look, Tones
from enhance.methods.fixes import shadows, small
from enhance.methods.fixes.small import Small
from enhance.methods.settings import Auto

# The look, on the 0–1 scale. Each aim comes with the most that is done to reach it.
_MOST_BLACK = 0.09  # the black point, which aims at the darkest pixels
_WHITE, _LEAST_WHITE = 0.96, 0.76  # the level of the lightest pixels; the white point
_LIGHTS = 0.85  # Light is added only while the lightest twelfth stays below this.
_MEAN, _MOST_LIGHT = 0.495, 0.36  # mean luma; a shift in the logarithmic model
_SNOW = 0.86  # the level of a large white surface
_SHADOWS, _MOST_SHADOWS = 0.24, 0.5  # the mean luma of the darkest 40 %; a gain, less 1
_SPREAD, _MOST_CONTRAST = 0.25, 0.25  # luma's standard deviation; the S-curve's slope, less 1
_DETAIL, _MOST_CLARITY = 0.032, 0.4  # the mean size of local detail; its gain, less 1
_CHROMA, _MOST_COLOR = 0.34, 0.17  # the mean chroma of the more colourful half; its gain, less 1
_NIGHT = 0.2, 0.1  # median luma: from a dim picture to a night
_LIGHTS_ON = 0.55, 0.75  # the lightest level: from an under-exposed picture to a night with lights
# The log odds that a judge prefers the finish, as regressed on 1,431 blind votes: the weights of
# the log odds of a fault, mean luma, mean saturation, the lightest luma, local detail, and a bias.
_WELCOME = np.array([0.52, 0.9, -3.2, -2.8, -37, 5.86])
_AMOUNTS = (0.3, 0.85, 2.1), (0, 0.85, 1.15)  # those log odds, and the share of the finish
_SURE_DARKENING = 3.5  # Below this margin, the finish alone does better than a darkening.
_UNNOTICED = 10 ** (-32 / 20)  # A smaller root mean square change is not worth encoding again.
_LEAST_PIXELS = 64


class _Mending(Auto):
    readiness = 0.5  # At `high`, the mending and the finish together lift too much.


@dataclass(eq=False)
class Polished(Averageable):
    mended: Transform  # by `auto`
    look: Look
    local: finish.Local | None  # None if all places are treated alike
    stops: float

    def report(self) -> Report:
        mended = self.mended.report()
        return mended | {"changed": True, "stops": self.stops, "finish": self.look.report()}

    def report_with_gain(self, gain: float) -> Report:
        return replace(self, stops=levels.stops(0.5, 0.5 * gain)).report()

    def to_numbers(self) -> Array:
        assert isinstance(self.mended, Averageable)  # A fit for a series has no further steps.
        return flatten(self.look, self.stops, self.mended.to_numbers())

    def tone(self) -> Array | None:
        return None if self.local or self.mended.tone() is None else super().tone()

    def kernel(self, scene: Scene) -> Kernel:
        steps = _steps(self.mended, Tones(self.look, has_shadows=not self.local), bool(self.local))
        steps.append(self.local or finish.Saturation(1 + self.look.color))
        return Chain(steps, {}).kernel(scene)


class Unpolished(Needless):
    def to_numbers(self) -> Array:
        return flatten(Look(), 0, super().to_numbers())


def from_numbers(row: Array) -> Averageable:
    *look, stops = row[: len(Look._fields) + 1].tolist()
    mended = correction.from_numbers(row[len(look) + 1 :])
    if isinstance(mended, Needless) and not any(look):
        return Unpolished(mended.found)
    return Polished(mended, Look(*look), None, stops)


def fit(scene: Scene, origin: Origin) -> Transform:
    mended = judge.fit(scene, _Mending(), origin)
    report: dict[str, Any] = mended.report()
    found, margin = report["found"], report.get("margin")
    if margin is None or findings.is_exempt(found) or not (seen := thumbnail.take(scene.content())):
        return Unpolished(found) if mended.needless else mended
    if (like_paper := paper.likeness(seen)) > 0.5:
        return Unpolished({"page": round(like_paper, 2)})
    before = small.take(scene, origin.is_shared or origin.is_stack)
    if before.counted.sum() < _LEAST_PIXELS:
        return Unpolished(found, margin)

    night = _night(before)
    if report.get("stops", 0) < -0.15 and margin < _SURE_DARKENING:
        mended = Needless(found, margin)
    elif night > 0.5 and not mended.needless:  # A night is mended no more readily than by `auto`.
        mended = judge.fit(scene, Auto(), origin)
    mended, start = _with_backlight_opened(mended, before, seen)

    survey, fault = _Survey(start), margin + judge.threshold(_Mending())
    amount = survey.welcome(min(fault, 0)) * (1 - 0.7 * night)
    amount *= (1 - 2 * like_paper) * soft_step(guards.graphic(seen), 0.5, 0)
    amount *= soft_step(small.stops(before, start), -1, -0.2)  # A darkening has added contrast.
    look, local = _lacking(survey, amount, _liftable(before, start)), None
    if before.is_local:
        curved = before.after(Chain(_steps(mended, Tones(look), True), {}))
        local = finish.local(look, before, start, curved)
    polished = Polished(mended, look, local, 0)
    after = before.after(polished)
    if mended.needless and not origin.is_rescaled and small.change(before, after) < _UNNOTICED:
        return Unpolished(found, margin)
    return replace(polished, stops=small.stops(before, after))


def _night(source: Small) -> float:
    """From 0 to 1, how surely the picture is dark all over but for some lights."""
    tones = source.colors[..., 1][source.counted]
    is_dark = soft_step(quantile(tones, 0.5), *_NIGHT)
    return is_dark * soft_step(quantile(tones, 0.999), *_LIGHTS_ON)


def _steps(mended: Transform, tones: Curve, sets_color: bool) -> list[Transform]:
    """The mending and the finish's curve, as one table if they can be.

    `sets_color`: a later step sets the saturation, so the mending's own may be left out.
    """
    if mended.needless:
        return [tones]
    if (
        isinstance(mended, Correction)
        and sets_color
        and mended.fields is None
        and not mended.borrow
    ):
        return [tones.preceded_by(mended.tones)]
    return [mended, tones]


def _liftable(before: Small, mended: Small) -> float:
    """From 1 to 0, as the mending has lifted the picture. One lift on another would look milky."""
    was, now = (
        np.log(each.colors[..., 1][each.counted] + 0.02).mean() for each in (before, mended)
    )
    return soft_step(levels.stops(np.exp(was), np.exp(now)), 1.4, 0.2)


def _with_backlight_opened(
    mended: Transform, before: Small, seen: Thumbnail
) -> tuple[Transform, Small]:
    """The mending and its result, with a lift for a subject that `auto` took for a silhouette."""
    start = before.after(mended)
    share = before.is_local * _liftable(before, start) * shadows.Survey(start).backlit_subject()
    if share:
        chance = network.predict(features.of(seen.colors, seen.visible)).chance("backlit")
        if lift := shadows.opened(start, 0.8 * share * soft_step(chance, 0.4, 0.8)):
            report = mended.report() | {"fixes": {"shadows": lift.report()}}
            return Chain([lift] if mended.needless else [mended, lift], report), start.after(lift)
    return mended, start


class _Survey(shadows.Survey):
    """Samples of a mended picture, and what kind of picture it is."""

    def __init__(self, mended: Small) -> None:
        super().__init__(mended)
        planes = cv2.split(mended.colors[mended.counted][None, ::3].copy())
        self.peak, self.least = levels.largest(planes), np.minimum.reduce(planes)
        self.lumas = np.tensordot(levels.BT601, planes, 1)
        self.detail = float(np.abs(finish.detail(self.luma)[mended.counted]).mean())
        self.night = soft_step(quantile(self.lumas, 0.5), *_NIGHT)
        middle = tuple(slice(length // 4, length - length // 4) for length in self.luma.shape)
        self.face = soft_step(finish.skin(mended.colors[middle]).mean(), 0.3, 0.7)

    def welcome(self, fault: float) -> float:
        """The share of the finish that suits it. A vivid, crisp and faultless picture gets none."""
        saturation = ((self.peak - self.least) / (self.peak + 0.1)).mean()
        measures = fault, self.lumas.mean(), saturation, quantile(self.lumas, 0.99), self.detail, 1
        return float(np.interp(_WELCOME @ measures, *_AMOUNTS))

    def after(self, look: Look) -> Array:
        return Tones(look).curve(self.lumas, self.lumas.dtype)


def _tones(seen: _Survey, amount: float, liftable: float) -> Look:
    """A share of what the picture lacks in its curve. Each number follows those before it."""
    share = amount * (1 - seen.face / 2)
    white = np.clip(quantile(seen.peak, 0.993) / _WHITE, _LEAST_WHITE, 1)
    black = min(quantile(seen.least, 0.008), _MOST_BLACK)
    look = Look(black=share * black, white=share * float(1 - white) * (1 + liftable) / 2)

    # A shift moves midtones by 1/4.5 of itself, and light tones by 1/6.
    now = seen.after(look)
    light = liftable * min(4.5 * (_MEAN - now.mean()), 6 * (_LIGHTS - quantile(now, 0.92)))
    lost_to_black = 4.5 * (min(seen.lumas.mean(), _MEAN) - now.mean())
    if (is_pale := (seen.peak - seen.least < 0.15 * seen.peak) & (now > 0.55)).any():
        # Beside something whiter, such as the crests of spray, the rest is not meant to be white.
        snow = soft_step(is_pale.mean(), 0.3, 0.55) * soft_step(quantile(now, 0.95), 0.95, 0.88)
        light = max(light, snow * 6 * (_SNOW - quantile(now[is_pale], 0.6)))
    light = np.clip(max(light, lost_to_black), 0, _MOST_LIGHT)
    look = look._replace(light=amount * (1 - seen.night) * float(light))

    now = seen.after(look)
    contrast = np.clip(1.5 * (_SPREAD / (now.std() + 1e-3) - 1), 0, _MOST_CONTRAST)
    contrast *= amount * (1 - 0.7 * seen.face) * (1 - seen.night)
    return look._replace(contrast=float(contrast), pivot=float(now.mean().clip(0.3, 0.75)) - 0.5)


def _lacking(seen: _Survey, amount: float, liftable: float) -> Look:
    """A share of all that the picture lacks: the curve, then shadows, clarity and colour."""
    now = seen.after(look := _tones(seen, amount, liftable))
    dark = now[now <= quantile(now, 0.4)].mean()
    opening = np.clip(1.6 * (_SHADOWS / (dark + 0.01) - 1), 0, _MOST_SHADOWS) * liftable
    opening *= seen.substance() * (1 - 0.7 * seen.lit_face()) * (1 - 0.7 * seen.night)
    detail = seen.detail * now.std() / (seen.lumas.std() + 1e-3)
    clarity = np.clip(_DETAIL / (detail + 1e-3) - 1, 0, _MOST_CLARITY)
    chroma = np.sort((seen.peak - seen.least).ravel())[now.size // 2 :].mean()
    color = np.clip(_CHROMA / (chroma + 1e-3) - 1, 0, _MOST_COLOR) * seen.small.is_color
    if not seen.small.is_local:  # One saturation serves all places, so skin holds it back.
        clarity, color = 0, color * (1 - 0.7 * seen.face) / 2
    opening, clarity, color = (amount * float(each) for each in (opening, clarity, color))
    return look._replace(shadows=opening, clarity=clarity, color=color)
