"""Decide whether a picture has a fault, and how to correct it."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.auto import features, findings, guards, network, restraint, thumbnail
from enhance.methods.auto.correction import IDENTITY, ChannelCurves, Correction, Needless, Rescaled
from enhance.methods.auto.network import Prediction
from enhance.methods.auto.parameters import KINDS, Parameters, decode
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels, seams
from enhance.methods.core.levels import soft_step
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Chain, Transform
from enhance.methods.fixes import bands, haze, named, shadows, small
from enhance.methods.fixes.filters import luma_of
from enhance.methods.settings import Auto

# The log odds of a fault at which a correction starts. They were chosen on held-out training
# pictures, for the shares of good ones that docs/quality.md gives.
THRESHOLDS = {"low": 1.7, "normal": 0.2, "high": -0.8, "always": -math.inf}
# In blind votes, lightening nearly always wins and darkening is a coin toss. So a lift gains these
# log odds, unless the picture may be dark by nature: a face, lamplight, monochrome or a night.
_LIFT_BONUS = 0.6
_FACE_SHARE = 0.5, 0.75  # the share of the middle that has the hue of skin: from no face to one
# A darkening loses these log odds, unless the fault is obvious or the picture has no blacks, as an
# over-exposed or hazy picture has none. Beaches, snow and white backdrops do have blacks.
_DARKENING_COST, _OBVIOUS_ODDS, _NO_BLACK_LEVEL = 2.5, (1.0, 1.8), (0.065, 0.125)
_DOUBTFUL_LIFT_CUT = 0.22  # the share that `always` takes off a large lift that the network doubts
# On a white backdrop, a dark subject passes for under-exposed and the backdrop for over-exposed.
# Over these shares of white pixels, a lift and a darkening lose most of their strength.
_WHITE_SHARES = (0.15, 0.28), (0.4, 0.55)
# Past the threshold, a correction fades in, so that similar pictures get similar results.
_FADE_IN = 0.6, 3.2  # the shortest and the longest fade, in log odds
_FADE_IN_BY_SIZE = 11.5  # the fade's length for each unit of the correction's root mean square
# The fixes that may follow a correction, each with the kind of fault that calls for it.
_FIXES = ("haze", "haze", haze.fit), ("shadows", "backlit", shadows.fit_backlit)
# A black cat before a window looks backlit, so a fix fades in only over these higher log odds.
_FIX_FADE_IN = 1, 4
_FIX_CHANCE = 0.1, 0.4  # the chance of backlight or haze, over which its fix fades in
_FIX_CHANCE_CUT = 0.25  # After a large, doubtful lift, the chance counts this much less.
# A change is visible from a root mean square of 30 dB PSNR. The eye adapts to a dark picture, so
# there a share of the picture's level is enough (0.2 stop), down to the error of encoding a JPEG.
_VISIBLE_CHANGE, _VISIBLE_SHARE, _JPEG_ERROR = 10 ** (-30 / 20), 0.06, 3 / 255
# Smaller fields and changes of saturation are not seen, and each costs a pass over the picture.
_UNNOTICED_FIELD, _UNNOTICED_SATURATION = (0.04, 0.06), (0.03, 0.045)


class Verdict(NamedTuple):
    found: dict[str, float]  # faults, and reasons for leaving the picture, each from 0 to 1
    margin: float | None = None  # the log odds of a fault, minus the threshold
    correction: Correction | None = None
    visibility: float = 0  # of the correction; 1 for a change that can just be seen
    fixes: tuple[tuple[str, named.Fitter], ...] = ()  # the fixes that should follow the correction
    would_band: bool = False  # whether the correction would make bands in a plain area

    def transform(self) -> Transform:
        """The correction alone, if it is worth making."""
        if self.correction and self.visibility >= 1:
            return self.correction
        return Needless(self.found, self.margin)


def fit(scene: Scene, settings: Auto, origin: Origin) -> Transform:
    if origin.is_labels:
        return Needless({"graphic": 1})
    if origin.is_stack:  # Judge a stack by one slice, as its empty ones would look under-exposed.
        scene = Scene([max(scene.frames, key=_deviation)], scene.threads)
    content = scene.content()
    thumb = thumbnail.take(content) if math.prod(content.size) >= small.MIN_PIXELS else None
    verdict = decide(thumb, content, settings) if thumb else Verdict({"blank": 1})

    # A fit that serves other pictures or frames must be one row of numbers, so it gets no fixes.
    is_alone = len(scene.frames) == 1 and not (origin.is_shared or origin.is_stack)
    fixes = dict(verdict.fixes if is_alone else ()) | named.fitters(settings.fix or ())
    transform = verdict.transform()
    small_copy = cache(lambda: small.take(scene, not is_alone))
    if fixes:
        transform = _with_fixes(verdict, fixes, small_copy())
    if transform.needless:
        # A black background makes any picture somewhat like a graphic, hence the high limit.
        is_picture = verdict.found.get("graphic", 0) < 0.95 and verdict.found.get("blank", 0) < 0.5
        return Rescaled() if origin.is_rescaled and is_picture else transform
    if verdict.would_band and is_alone:
        return bands.fit(small_copy(), transform)
    return transform


def decide(thumb: Thumbnail, content: Scene, settings: Auto) -> Verdict:
    reasons = {"graphic": guards.graphic(thumb), "blank": guards.blank(thumb)}
    if 1 in reasons.values():
        return Verdict(findings.rounded(reasons))

    predicted = network.predict(features.of(thumb.colors, thumb.visible))
    margin = margin_of(predicted, thumb, settings)
    certainty = certainty_at(margin, predicted, thumb)
    kinds = dict(zip(KINDS, predicted.kinds.tolist(), strict=True))
    reasons["night"] = kinds.pop("night") * (1 - certainty)
    verdict = Verdict(findings.rounded(reasons), round(margin, 2) if margin < math.inf else None)
    if not certainty:
        return verdict

    noise, page = guards.noise(thumb), guards.page(thumb)
    amount = certainty * (1 - reasons["graphic"]) * (1 - reasons["blank"])
    if page:
        amount = guards.max_page_amount(thumb, page, amount, partial(correction_at, predicted))

    def at_amount(amount: float) -> tuple[Correction, Effect]:
        fitted = correction_at(predicted, amount)
        if not page:
            fitted = restraint.adjust(fitted, _samples(thumb), predicted, margin == math.inf)
        return fitted, Effect.of(fitted, thumb)

    fitted, effect = at_amount(amount)
    if margin == math.inf:
        doubted = soft_step(effect.stops, 1.5, 3.5) * soft_step(predicted.fault, 1, -0.5)
        strength = 1 - _DOUBTFUL_LIFT_CUT * doubted * (1 - kinds["backlit"])
    else:
        white = (thumb.colors[::3, ::3, 1] > 0.9).mean()
        on_white = soft_step(white, *_WHITE_SHARES[effect.stops < 0]) * (1 - page)
        strength = 1 - 0.6 * on_white * soft_step(kinds["backlit"], 0.5, 0.2)
    if (strength := min(strength, guards.max_strength_for_noise(noise, effect.stops))) < 1:
        fitted, effect = at_amount(amount * strength)

    found = {name: certainty * chance for name, chance in kinds.items()}
    if not effect.adds_contrast:
        found["haze"] = found["flat"] = 0
    if not fitted.tones.per_channel:
        found["cast"] = found["tint"] = 0
    fitted = replace(fitted, found=findings.rounded(found), margin=verdict.margin)
    fitted = replace(fitted, stops=effect.stops, extent=content.extent)
    if fitted.fields is not None and seams.wraps(content):
        fitted = replace(fitted, fields=seams.joined(fitted.fields))
    fix_share = min(amount, soft_step(predicted.fault - threshold(settings), *_FIX_FADE_IN))
    fix_share *= 1 - page
    cut = _FIX_CHANCE_CUT * soft_step(predicted.fault, 2, 1) * soft_step(effect.stops, 0.7, 1.2)
    fixes = tuple(
        (name, partial(fitter, share=share))
        for name, kind, fitter in _FIXES
        if (share := fix_share * soft_step(kinds[kind] - cut, *_FIX_CHANCE))
    )
    would_band = guards.would_band(thumb, fitted)
    return Verdict(verdict.found, verdict.margin, fitted, effect.visibility, fixes, would_band)


def is_mask(scene: Scene) -> bool:
    thumb = thumbnail.take(scene)
    return thumb is not None and guards.is_mask(thumb)


def threshold(settings: Auto) -> float:
    return THRESHOLDS[settings.sensitivity or "normal"] - settings.readiness


def margin_of(predicted: Prediction, thumb: Thumbnail, settings: Auto, slack: float = 0) -> float:
    """The log odds of a fault minus the threshold, with a lift's bonus or a darkening's cost.

    For speed, both are skipped if the result would be more than `slack` below zero anyway.
    """
    margin = predicted.fault - threshold(settings)
    if not -_LIFT_BONUS - slack < margin < math.inf:
        return margin
    colors = _samples(thumb)
    stops = restraint.stops_of(correction_at(predicted, 1), colors)
    skin = restraint.has_hue(colors[8:-8, 8:-8], restraint.SKIN_HUES)
    face = soft_step(skin.mean(), *_FACE_SHARE)
    veiled = soft_step(predicted.anchors[:3].min(), *_NO_BLACK_LEVEL) * (1 - face)
    doubt = (1 - veiled) * (1 - soft_step(predicted.fault, *_OBVIOUS_ODDS))
    is_color, cast = float(predicted.anchors[6]), predicted.chance("cast")
    bonus = _LIFT_BONUS * soft_step(stops, 0.1, 0.6) * (1 - face) * (1 - cast) * is_color
    # Below this mean level the picture may be a night, the more so if it has bright lights.
    night_level = np.interp(predicted.anchors[4], (0.65, 0.8), (0.16, 0.22))
    bonus *= soft_step(colors.mean() - night_level, 0, 0.05)
    bonus *= soft_step(predicted.fault, 1.4, 0.5)  # A sure fault needs no bonus.
    return margin + bonus - _DARKENING_COST * soft_step(stops, 0.1, -0.3) * doubt


def _samples(thumb: Thumbnail) -> levels.Array:
    return thumb.colors[::3, ::3].astype(np.float32)


def certainty_at(margin: float, predicted: Prediction, thumb: Thumbnail) -> float:
    """How much of its correction a picture gets, from 0 to 1, this far above the threshold."""
    if not 0 < margin < _FADE_IN[1]:
        return float(margin > 0)
    colors = thumb.colors[::4, ::4].astype(np.float32)
    size = _rms(correction_at(predicted, 1).apply(colors) - colors)
    return soft_step(margin, 0, float(np.clip(_FADE_IN_BY_SIZE * size, *_FADE_IN)))


def correction_at(predicted: Prediction, amount: float) -> Correction:
    """`amount` of the network's correction, from 0 for none to 1 for all."""
    numbers = decode(predicted.outputs, predicted.anchors, amount, np)
    tones = ChannelCurves(Parameters(*(value.round(5) for value in numbers)))
    fields = amount * predicted.fields
    fields *= soft_step(_rms(fields), *_UNNOTICED_FIELD)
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
    def of(fitted: Correction, thumb: Thumbnail) -> "Effect":
        before = thumb.pixels[::2, ::2].astype(np.float32) / levels.white(thumb.pixels.dtype)
        after = fitted.apply(before)
        if thumb.visible is not None and (shown := thumb.visible[::2, ::2]).any():
            before, after = before[shown][None], after[shown][None]
        was, now = (luma_of(each).ravel() for each in (before, after))
        dark = was <= was.mean()
        adds_contrast = bool(now.std() > was.std() or now[dark].sum() < was[dark].sum())
        visibility = _rms(after - before) / _just_visible(before)
        return Effect(visibility, levels.stops(was.mean(), now.mean()), adds_contrast)


def _with_fixes(verdict: Verdict, fixes: dict[str, named.Fitter], before: small.Small) -> Transform:
    """The correction, and then each fix that finds something left to correct."""
    first = verdict.correction
    steps, after = named.measure(before.after(first) if first else before, fixes)
    # A fix that the user named is applied even if it is hardly visible.
    min_change = _just_visible(before.colors) if fixes == dict(verdict.fixes) else 0
    if not steps or small.rms_difference(before, after) < min_change:
        return verdict.transform()
    stops = small.stops(before, after)
    report = replace(first or Correction({}, IDENTITY, margin=verdict.margin), stops=stops).report()
    report["fixes"] = {name: step.report() for name, step in steps.items()}
    # A lift would multiply the error of rounding to 8 bits before it.
    return Chain([*filter(None, [first]), *steps.values()], report, is_deep="shadows" in steps)


def _just_visible(colors: levels.Array) -> float:
    """The smallest root mean square change that can be seen in this picture."""
    return min(max(_VISIBLE_SHARE * _rms(colors), _JPEG_ERROR), _VISIBLE_CHANGE)


def _rms(values: levels.Array) -> float:
    return math.sqrt(np.square(values).mean(dtype=np.float64))


def _deviation(pixels: levels.Image) -> float:
    """The sum of the channels' standard deviations, over the visible pixels."""
    has_alpha = levels.channels(pixels) in (2, 4)
    shown = (pixels[..., -1] > 0).view(np.uint8) if has_alpha else None
    return float(cv2.meanStdDev(pixels, mask=shown)[1][: levels.channels(pixels) - has_alpha].sum())
