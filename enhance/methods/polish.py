"""`polish`: `auto`'s mending, more readily applied, and then a finish.

The finish aims at one look, so a picture gets only what it lacks of that. Its numbers are measured
here, on a small copy; `finish.py` applies them. The look was set by blind votes on the snapshots of
docs/quality.md.
"""

from dataclasses import dataclass, replace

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
_BLACK, _MOST_BLACK = 0.012, 0.07  # the level of the darkest pixels; the black point
_WHITE, _LEAST_WHITE = 0.96, 0.76  # the level of the lightest pixels; the white point
_LIGHTS = 0.85  # Light is added only while the lightest twelfth stays below this.
_MEAN, _MOST_LIGHT = 0.495, 0.36  # mean luma; a shift in the logarithmic model
_SNOW = 0.86  # the level of a large white surface
_SHADOWS, _MOST_SHADOWS = 0.26, 0.5  # the mean luma of the darkest 40 %; a gain, less 1
_SPREAD, _MOST_CONTRAST = 0.25, 0.25  # luma's standard deviation; the S-curve's slope, less 1
_DETAIL, _MOST_CLARITY = 0.03, 0.35  # the mean size of local detail; its gain, less 1
_CHROMA, _MOST_COLOR = 0.34, 0.17  # the mean chroma of the more colourful half; its gain, less 1
_NIGHT = 0.2, 0.1  # median luma: from a dim picture to a night
# The log odds that a judge prefers the finish, as regressed on 373 blind votes: the weights of the
# log odds of a fault, mean luma, mean saturation, the 1st and 99th percentile of luma, and a bias.
_WELCOME = np.array([0.32, 4.0, -4.5, 2.2, -2.1, 3.0])
_AMOUNTS = (0.3, 0.8, 1.5, 2.2), (0, 0.7, 1.05, 1.2)  # those log odds, and the finish's share
_SURE_DARKENING = 3.5  # Below this margin, the finish alone does better than a darkening.
_UNNOTICED = 10 ** (-34 / 20)  # A smaller root mean square change is not worth encoding again.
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
        return Chain([*steps, self.local or finish.Saturation(1 + self.look.color)], {}).kernel(
            scene
        )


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
    report, content = mended.report(), scene.content()
    found, margin = report["found"], report.get("margin")
    assert isinstance(found, dict)
    if margin is None or findings.is_exempt(found) or not (seen := thumbnail.take(content)):
        return Unpolished(found) if mended.needless else mended
    assert isinstance(margin, float)
    if (like_paper := paper.likeness(seen)) > 0.5:
        return Unpolished({"page": round(like_paper, 2)})

    before = small.take(scene, origin.is_shared or origin.is_stack)
    if before.counted.sum() < _LEAST_PIXELS:
        return Unpolished(found, margin)
    amount = (1 - 2 * like_paper) * soft_step(guards.graphic(seen), 0.5, 0)
    if (
        isinstance(stops := report.get("stops"), float)
        and stops < -0.15
        and margin < _SURE_DARKENING
    ):
        mended = Needless(found, margin)
    start = before.after(mended)
    if before.is_local and (lift := _for_backlight(start, seen, _liftable(before, start))):
        fixes = {"shadows": lift.report()}
        steps = [lift] if mended.needless else [mended, lift]
        mended, start = Chain(steps, mended.report() | {"fixes": fixes}), start.after(lift)
    amount *= _welcome(start, min(margin + judge.threshold(_Mending()), 0))
    look = _lacking(start, amount, _liftable(before, start))
    local = None
    if before.is_local:
        curved = before.after(Chain(_steps(mended, Tones(look), True), {}))
        local = finish.local(look, before, start, curved)
    polished = Polished(mended, look, local, 0)
    after = before.after(polished)
    if mended.needless and not origin.is_rescaled and small.change(before, after) < _UNNOTICED:
        return Unpolished(found, margin)
    return replace(polished, stops=small.stops(before, after))


def _steps(mended: Transform, tones: Curve, sets_color: bool) -> list[Transform]:
    """The mending and the finish's curve, as one table if they can be.

    `sets_color`: a later step sets the saturation, so the mending's own may be left out.
    """
    if mended.needless:
        return [tones]
    is_curve = isinstance(mended, Correction) and mended.fields is None and not mended.borrow
    if isinstance(mended, Correction) and is_curve and sets_color:
        return [tones.preceded_by(mended.tones)]
    return [mended, tones]


def _liftable(before: Small, mended: Small) -> float:
    """From 1 to 0, as the mending has lifted the picture. One lift on another would look milky."""
    was, now = (
        np.log(each.colors[..., 1][each.counted] + 0.02).mean() for each in (before, mended)
    )
    return soft_step(levels.stops(np.exp(was), np.exp(now)), 1.4, 0.2)


def _for_backlight(start: Small, seen: Thumbnail, liftable: float) -> shadows.Lift | None:
    """Open a backlit subject, which `auto` leaves while it could be a silhouette."""
    if not (share := liftable * shadows.Survey(start).backlit_subject()):
        return None
    chance = network.predict(features.of(seen.colors, seen.visible)).chance("backlit")
    return shadows.opened(start, 0.8 * share * soft_step(chance, 0.4, 0.8))


def _welcome(start: Small, fault: float) -> float:
    """How much of the finish suits a picture. One that is vivid, or dark by design, gets little."""
    planes = cv2.split(start.colors[start.counted][None, ::3].copy())
    peak, luma = levels.largest(planes), np.tensordot(levels.BT601, planes, 1)
    saturation = ((peak - np.minimum.reduce(planes)) / (peak + 0.1)).mean()
    measures = fault, luma.mean(), saturation, quantile(luma, 0.01), quantile(luma, 0.99), 1
    return float(np.interp(_WELCOME @ measures, *_AMOUNTS))


def _lacking(start: Small, amount: float, liftable: float) -> Look:
    """A share of what the picture lacks. Each number is measured after those before it."""
    samples = start.colors[::2, ::2][start.counted[::2, ::2]][None]
    samples = samples if samples.size else start.colors[start.counted][None]
    planes, luma = cv2.split(samples), levels.mix(samples, levels.BT601)
    peak, least = levels.largest(planes), np.minimum.reduce(planes)
    night = soft_step(quantile(luma, 0.5), *_NIGHT)
    skin = finish.skin(start.colors)
    height, width = skin.shape
    face = soft_step(
        skin[height // 4 : -height // 4 or None, width // 4 : -width // 4 or None].mean(), 0.3, 0.7
    )

    black = float(np.clip(quantile(least, 0.004) - _BLACK, 0, _MOST_BLACK))
    white = float(np.clip(quantile(peak, 0.993) / _WHITE, _LEAST_WHITE, 1))
    look = Look(
        black=amount * black * (1 - face / 2),
        white=amount * (1 - white) * (1 - face / 2) * (1 + liftable) / 2,
    )

    def lumas() -> Array:
        return Tones(look).curve(luma, luma.dtype)

    now = lumas()
    # A shift moves midtones by 1/4.5 of itself, and light tones by 1/6.
    light = min(4.5 * (_MEAN - now.mean()), 6 * (_LIGHTS - quantile(now, 0.92)))
    light = max(light * liftable, 4.5 * (luma.mean() - now.mean()))  # The black point darkens.
    is_pale = (peak - least < 0.15 * peak) & (now > 0.55)
    if is_pale.any():
        snow = soft_step(is_pale.mean(), 0.3, 0.55)
        light = max(light, snow * 6 * (_SNOW - quantile(now[is_pale], 0.6)))
    look = look._replace(light=amount * (1 - night) * float(np.clip(light, 0, _MOST_LIGHT)))

    now = lumas()
    contrast = np.clip(1.5 * (_SPREAD / (now.std() + 1e-3) - 1), 0, _MOST_CONTRAST)
    look = look._replace(contrast=amount * float(contrast) * (1 - 0.7 * face) * (1 - night))
    look = look._replace(pivot=float(np.clip(now.mean(), 0.3, 0.6)) - 0.5)

    now, survey = lumas(), shadows.Survey(start)
    dark = float(now[now <= quantile(now, 0.4)].mean())
    opening = np.clip(1.6 * (_SHADOWS / (dark + 0.01) - 1), 0, _MOST_SHADOWS)
    opening *= survey.substance() * (1 - 0.7 * survey.lit_face()) * (1 - 0.7 * night) * liftable

    detail = (
        float(np.abs(finish.detail(survey.luma)[start.counted]).mean())
        * now.std()
        / (luma.std() + 1e-3)
    )
    clarity = np.clip(_DETAIL / (detail + 1e-3) - 1, 0, _MOST_CLARITY)
    chroma = np.sort((peak - least).ravel())[peak.size // 2 :].mean()
    color = np.clip(_CHROMA / (chroma + 1e-3) - 1, 0, _MOST_COLOR) * start.is_color
    if not start.is_local:  # One saturation serves all places, so skin holds it back.
        clarity, color = 0, color * (1 - 0.7 * face) / 2
    return look._replace(
        shadows=amount * float(opening),
        clarity=amount * float(clarity),
        color=amount * float(color),
    )
