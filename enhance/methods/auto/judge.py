"""Decide whether a picture has a fault, and how to mend it."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.auto import (
    features,
    findings,
    guards,
    network,
    paper,
    parameters,
    restraint,
    thumbnail,
)
from enhance.methods.auto.correction import IDENTITY, Correction, Needless, Rescaled, Tones
from enhance.methods.auto.network import Prediction
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels, seams
from enhance.methods.core.levels import soft_step
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Chain, Transform
from enhance.methods.fixes import bands, haze, named, shadows, small
from enhance.methods.settings import Auto

# The log odds of a fault at which a correction starts. They were chosen on held-out training
# pictures, for the shares of good ones that docs/quality.md gives.
THRESHOLDS = {"low": 1.7, "normal": 0.2, "high": -0.8, "always": -math.inf}
# Judged blind, lightening nearly always wins and darkening is a coin toss. So a lift gains these
# log odds, unless the picture may be dark by nature: a face in the middle, lamplight, monochrome,
# or a night, above all one with lights in it.
_LIFT_BONUS, _FACE = 0.6, (0.5, 0.75)
# Darkening loses these log odds, unless the fault is plain or the picture has no blacks. Beaches,
# snow and white backdrops have them; an over-exposed or veiled picture has none.
_DARKENING_COST, _PLAIN_FAULT, _VEILED = 2.5, (1.0, 1.8), (0.065, 0.125)
# Under `always`, a lift of several stops that the network doubts is cut by this share.
_DOUBTED_LIFT = 0.22
# Before a white ground, a dark subject passes for under-exposed and the ground for over-exposed.
# Over these shares of white, a lift and a darkening lose most of their strength.
_WHITE_GROUND = (0.15, 0.28), (0.4, 0.55)
# A correction grows whole over this many further log odds, so that like pictures fare alike. A
# large one takes longer: the second number is log odds for each unit of its root mean square.
_FADE_IN, _FADE_IN_BY_SIZE = (0.6, 3.2), 11.5
# A fix is a large change, and a black cat before a window looks backlit, so it needs more log odds.
_FIX_FADE_IN = 1, 4
_FOLLOWED = 0.1, 0.4  # the chance of backlight or haze, over which its fix fades in
_DOUBTED_KIND = 0.25  # After a large, doubtful lift, backlight and haze count this much less.
# A change is visible from this root mean square, a PSNR of 30 dB. The eye adapts to a dark picture,
# so there a share of its own level is enough (0.2 stop), down to what encoding a JPEG would change.
_VISIBLE, _VISIBLE_SHARE, _ENCODING = 10 ** (-30 / 20), 0.06, 3 / 255
# Smaller fields and changes of saturation are not seen, and each costs a pass over the picture.
_UNNOTICED_FIELD, _UNNOTICED_SATURATION = (0.04, 0.06), (0.03, 0.045)
_LEAST_PIXELS = 64  # A smaller picture is too small to judge, and counts as blank.


class Verdict(NamedTuple):
    found: dict[str, float]  # faults, and reasons for leaving the picture, each from 0 to 1
    margin: float | None = None  # the log odds of a fault, less the threshold
    correction: Correction | None = None
    visibility: float = 0  # of the correction; 1 for a change that can just be seen
    fixes: tuple[tuple[str, named.Fit], ...] = ()  # those that should follow it
    would_band: bool = False  # whether it would make bands in a plain area

    def transform(self) -> Transform:
        """The correction alone, if it is worth making."""
        is_worthwhile = self.correction and self.visibility >= 1
        return (is_worthwhile and self.correction) or Needless(self.found, self.margin)


def fit(scene: Scene, settings: Auto, origin: Origin) -> Transform:
    if origin.is_labels:
        return Needless({"graphic": 1})
    if origin.is_stack:  # Judge a stack by one slice, as its empty ones would look under-exposed.
        scene = Scene([max(scene.frames, key=_contrast)], scene.threads)
    content = scene.content()
    seen = thumbnail.take(content) if math.prod(content.size) >= _LEAST_PIXELS else None
    verdict = decide(seen, content, settings) if seen else Verdict({"blank": 1})

    # A fit that serves other pictures or frames is one row of numbers, with no further steps.
    is_alone = len(scene.frames) == 1 and not (origin.is_shared or origin.is_stack)
    fixes = dict(verdict.fixes if is_alone else ()) | named.fits(settings.fix or ())
    transform = verdict.transform()
    small_copy = cache(lambda: small.take(scene, not is_alone))
    if fixes:
        transform = _with_fixes(verdict, fixes, small_copy())
    if transform.needless:
        # A black background makes any picture somewhat like a graphic, hence the high bar.
        is_picture = verdict.found.get("graphic", 0) < 0.95 and verdict.found.get("blank", 0) < 0.5
        return Rescaled() if origin.is_rescaled and is_picture else transform
    if verdict.would_band and is_alone:
        return bands.fit(small_copy(), transform)
    return transform


def decide(seen: Thumbnail, content: Scene, settings: Auto) -> Verdict:
    reasons = {"graphic": guards.graphic(seen), "blank": guards.blank(seen)}
    if 1 in reasons.values():
        return Verdict(findings.rounded(reasons))

    predicted = network.predict(features.of(seen.colors, seen.visible))
    margin = margin_of(predicted, seen, settings)
    certainty = certainty_at(margin, predicted, seen)
    kinds = dict(zip(parameters.KINDS, predicted.kinds.tolist(), strict=True))
    reasons["night"] = kinds.pop("night") * (1 - certainty)
    verdict = Verdict(findings.rounded(reasons), round(margin, 2) if margin < math.inf else None)
    if not certainty:
        return verdict

    noise, like_paper = guards.noise(seen), paper.likeness(seen)
    amount = certainty * (1 - reasons["graphic"]) * (1 - reasons["blank"])
    if like_paper:
        amount *= paper.bearable(seen, like_paper, lambda s: correction(predicted, s * amount))

    def mended(amount: float) -> tuple[Correction, Effect]:
        made = correction(predicted, amount)
        if not like_paper:
            made = restraint.restrained(made, _samples(seen), predicted, margin == math.inf)
        return made, Effect.of(made, seen)

    made, effect = mended(amount)
    if margin == math.inf:
        doubted = soft_step(effect.stops, 1.5, 3.5) * soft_step(predicted.fault, 1, -0.5)
        bearable = 1 - _DOUBTED_LIFT * doubted * (1 - kinds["backlit"])
    else:
        white = (seen.colors[::3, ::3, 1] > 0.9).mean()
        on_white = soft_step(white, *_WHITE_GROUND[effect.stops < 0]) * (1 - like_paper)
        bearable = 1 - 0.6 * on_white * soft_step(kinds["backlit"], 0.5, 0.2)
    if (bearable := min(bearable, guards.bearable_with_noise(noise, effect.stops))) < 1:
        made, effect = mended(amount * bearable)

    found = {name: certainty * chance for name, chance in kinds.items()}
    if not effect.adds_contrast:
        found["haze"] = found["flat"] = 0
    if not made.tones.per_channel:
        found["cast"] = found["tint"] = 0
    made = replace(made, found=findings.rounded(found), margin=verdict.margin, stops=effect.stops)
    made = replace(made, place=content.place)
    if made.fields is not None and seams.wraps(content):
        made = replace(made, fields=seams.joined(made.fields))
    followed = min(amount, soft_step(predicted.fault - threshold(settings), *_FIX_FADE_IN))
    followed *= 1 - like_paper
    discount = _DOUBTED_KIND * soft_step(predicted.fault, 2, 1) * soft_step(effect.stops, 0.7, 1.2)
    fixes = tuple(
        (name, partial(fix, share=share))
        for name, kind, fix in (("haze", "haze", haze.fit), ("shadows", "backlit", shadows.opened))
        if (share := followed * soft_step(kinds[kind] - discount, *_FOLLOWED))
    )
    verdict = verdict._replace(correction=made, visibility=effect.visibility, fixes=fixes)
    return verdict._replace(would_band=guards.would_band(seen, made))


def is_mask(scene: Scene) -> bool:
    seen = thumbnail.take(scene)
    return seen is not None and guards.is_mask(seen)


def threshold(settings: Auto) -> float:
    return THRESHOLDS[settings.sensitivity or "normal"] - settings.readiness


def margin_of(predicted: Prediction, seen: Thumbnail, settings: Auto, reach: float = 0) -> float:
    """The log odds of a fault less the threshold, which depends on the way that brightness moves.

    Far below the threshold, by more than `reach`, that way is not worked out.
    """
    margin = predicted.fault - threshold(settings)
    if not -_LIFT_BONUS - reach < margin < math.inf:
        return margin
    colors = _samples(seen)
    stops = restraint.stops_of(correction(predicted, 1), colors)
    face = soft_step(restraint.of_hues(colors[8:-8, 8:-8], restraint.SKIN_HUES).mean(), *_FACE)
    veiled = soft_step(predicted.anchors[:3].min(), *_VEILED) * (1 - face)
    doubt = (1 - veiled) * (1 - soft_step(predicted.fault, *_PLAIN_FAULT))
    is_color, cast = float(predicted.anchors[6]), predicted.chance("cast")
    bonus = _LIFT_BONUS * soft_step(stops, 0.1, 0.6) * (1 - face) * (1 - cast) * is_color
    darkest = np.interp(predicted.anchors[4], (0.65, 0.8), (0.16, 0.22))  # a mean level
    bonus *= soft_step(colors.mean() - darkest, 0, 0.05)
    bonus *= soft_step(predicted.fault, 1.4, 0.5)  # A sure verdict needs no help.
    return margin + bonus - _DARKENING_COST * soft_step(stops, 0.1, -0.3) * doubt


def _samples(seen: Thumbnail) -> levels.Array:
    return seen.colors[::3, ::3].astype(np.float32)


def certainty_at(margin: float, predicted: Prediction, seen: Thumbnail) -> float:
    """How much of its correction a picture gets, from 0 to 1, this far above the threshold."""
    if not 0 < margin < _FADE_IN[1]:
        return float(margin > 0)
    colors = seen.colors[::4, ::4].astype(np.float32)
    size = _size(correction(predicted, 1).apply(colors) - colors)
    return soft_step(margin, 0, float(np.clip(_FADE_IN_BY_SIZE * size, *_FADE_IN)))


def correction(predicted: Prediction, amount: float) -> Correction:
    """`amount` of the network's correction, from 0 for none to 1 for all."""
    numbers = parameters.decode(predicted.outputs, predicted.anchors, amount, np)
    tones = Tones(parameters.Parameters(*(value.round(5) for value in numbers)))
    fields = amount * predicted.fields
    fields *= soft_step(_size(fields), *_UNNOTICED_FIELD)
    change = float(tones.parameters.saturation[0]) - 1
    saturation = 1 + change * soft_step(abs(change), *_UNNOTICED_SATURATION)
    borrow, local = float(tones.parameters.borrow[0]), fields if fields.any() else None
    return Correction({}, tones, borrow, local, saturation=saturation)


class Effect(NamedTuple):
    """What a correction does to a picture's own pixels, measured on a sample of them."""

    visibility: float  # 1 for a change that can just be seen
    stops: float  # the change of mean brightness
    adds_contrast: bool  # whether the tones spread out, or the shadows deepen

    @staticmethod
    def of(made: Correction, seen: Thumbnail) -> "Effect":
        before = seen.pixels[::2, ::2].astype(np.float32) / levels.white(seen.pixels.dtype)
        after = made.apply(before)
        if seen.visible is not None and (shown := seen.visible[::2, ::2]).any():
            before, after = before[shown][None], after[shown][None]
        was, now = (levels.mix(each, levels.BT601).ravel() for each in (before, after))
        dark = was <= was.mean()
        adds_contrast = bool(now.std() > was.std() or now[dark].sum() < was[dark].sum())
        visibility = _size(after - before) / _just_visible(before)
        return Effect(visibility, levels.stops(was.mean(), now.mean()), adds_contrast)


def _with_fixes(verdict: Verdict, fixes: dict[str, named.Fit], before: small.Small) -> Transform:
    """The correction, and then each fix that finds something left to mend."""
    first = verdict.correction
    corrected = before.after(first) if first else before
    steps, after = named.measure(corrected, fixes)
    is_asked_for = fixes != dict(verdict.fixes)
    if not (
        steps and (is_asked_for or small.change(before, after) >= _just_visible(before.colors))
    ):
        return verdict.transform()
    stops = small.stops(before, after)
    report = replace(first or Correction({}, IDENTITY, margin=verdict.margin), stops=stops).report()
    report["fixes"] = {name: step.report() for name, step in steps.items()}
    # A lift would multiply the error of rounding to 8 bits before it.
    return Chain([*filter(None, [first]), *steps.values()], report, is_deep="shadows" in steps)


def _just_visible(colors: levels.Array) -> float:
    return min(max(_VISIBLE_SHARE * _size(colors), _ENCODING), _VISIBLE)


def _size(values: levels.Array) -> float:
    """The root mean square."""
    return math.sqrt(np.square(values).mean(dtype=np.float64))


def _contrast(pixels: levels.Image) -> float:
    has_alpha = levels.channels(pixels) in (2, 4)
    shown = (pixels[..., -1] > 0).view(np.uint8) if has_alpha else None
    return float(cv2.meanStdDev(pixels, mask=shown)[1][: levels.channels(pixels) - has_alpha].sum())
