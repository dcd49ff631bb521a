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

# For each sensitivity, the log odds of a fault above which a picture is corrected. They were chosen
# on held-out pictures; docs/quality.md says how many good pictures each one changes.
THRESHOLDS = {"low": 1.7, "normal": 0.2, "high": -0.8, "always": -math.inf}
# Viewers nearly always prefer a brightened picture, so brightening adds this to the log odds of a
# fault. Faces, lamplit scenes, monochrome and nights get no bonus, as they may be rightly dark.
_BRIGHTEN_BONUS = 0.6
_FACE_RAMP = 0.5, 0.75  # the share of the centre that has skin colour, from no face to a sure face
# Darkening is often unwanted (snow, beaches), so it needs this much higher log odds of a fault.
_DARKENING_COST = 2.5
_OBVIOUS_ODDS = 1.0, 1.8  # The cost of darkening fades out as a fault's log odds rise this high.
_NO_BLACK_LEVEL = 0.065, 0.125  # The cost of darkening fades out as blacks get this pale.
_DOUBT_REDUCTION = 0.22  # Sensitivity `always` weakens a large, unsure brightening by this share.
# A white backdrop misleads the network, so corrections weaken as the share of white pixels rises
# through a range. The first range applies to brightening, the second to darkening.
_WHITE_RAMPS = (0.15, 0.28), (0.4, 0.55)
# A correction fades in as a fault's log odds rise past the threshold, so that similar pictures get
# similar results. A larger correction fades in more slowly.
_FADE_IN = 0.6, 3.2  # the shortest and the longest fade-in, in log odds
_FADE_IN_BY_SIZE = 11.5  # The fade-in's length is this times the correction's RMS pixel change.
# The fixes that `auto` may add, as (name, the fault that calls for it, the function that fits it).
_FIXES = ("haze", "haze", haze.fit), ("shadows", "backlit", shadows.fit_backlit)
# An extra fix fades in as a fault's log odds exceed the threshold by 1 to 4. It needs more
# certainty than the main correction, since a subject that is really dark can look backlit.
_FIX_ODDS_RAMP = 1, 4
_FIX_CHANCE_RAMP = 0.1, 0.4  # An extra fix fades in as its fault's probability rises this high.
_FIX_CHANCE_CUT = 0.25  # After a large, doubtful brightening, that probability is lowered by this.
_VISIBLE_CHANGE = 10 ** (-30 / 20)  # An RMS pixel change this large (30 dB PSNR) is always visible.
_VISIBLE_SHARE = 0.06  # In a dark picture, a change by this share of its brightness is visible.
_JPEG_ERROR = 3 / 255  # A smaller RMS change is lost in the error of JPEG encoding.
# Tiny local adjustments and saturation changes only cost time, so they fade in over these sizes.
_LOCAL_RAMP, _SATURATION_RAMP = (0.04, 0.06), (0.03, 0.045)


class Verdict(NamedTuple):
    found: dict[str, float]  # faults, and reasons to skip the picture, each rated from 0 to 1
    margin: float | None = None  # the log odds of a fault, minus the threshold
    correction: Correction | None = None
    visibility: float = 0  # the size of the correction, where 1 is a change that can just be seen
    fixes: tuple[tuple[str, named.Fitter], ...] = ()  # the fixes that should follow the correction
    would_band: bool = False  # whether the correction would make bands in a plain area

    def transform(self) -> Transform:
        """Return the correction without the added fixes, or no change if it would be invisible."""
        if self.correction and self.visibility >= 1:
            return self.correction
        return Needless(self.found, self.margin)


def fit(scene: Scene, settings: Auto, origin: Origin) -> Transform:
    """Return `auto`'s whole transform for a picture: its correction, extra fixes and debanding."""
    if origin.is_labels:
        return Needless({"graphic": 1})
    if origin.is_stack:  # Judge a stack by its most varied slice; empty ones look under-exposed.
        scene = Scene([max(scene.frames, key=_total_deviation)], scene.threads)
    content = scene.content()
    thumb = thumbnail.take(content) if math.prod(content.size) >= small.MIN_PIXELS else None
    verdict = decide(thumb, content, settings) if thumb else Verdict({"blank": 1})

    # An extra fix is fitted to one picture, so add none if the transform will serve several.
    is_alone = len(scene.frames) == 1 and not (origin.is_shared or origin.is_stack)
    fixes = dict(verdict.fixes if is_alone else ()) | named.fitters_for(settings.fix or ())
    transform = verdict.transform()
    small_copy = cache(lambda: small.take(scene, not is_alone))
    if fixes:
        transform = _with_fixes(verdict, fixes, small_copy())
    if transform.needless:
        # Only a score near 1 counts as a graphic here, as a photograph on black scores high too.
        is_picture = verdict.found.get("graphic", 0) < 0.95 and verdict.found.get("blank", 0) < 0.5
        return Rescaled() if origin.is_rescaled and is_picture else transform
    if verdict.would_band and is_alone:
        return bands.fit(small_copy(), transform)
    return transform


def decide(thumb: Thumbnail, content: Scene, settings: Auto) -> Verdict:
    """Run the network on the thumbnail, and limit its correction with the checks in `guards`."""
    reasons = {"graphic": guards.graphic(thumb), "blank": guards.blank_confidence(thumb)}
    if 1 in reasons.values():
        return Verdict(findings.rounded(reasons))

    predicted = network.predict(features.of(thumb.colors, thumb.visible))
    margin = fault_log_odds_margin(predicted, thumb, settings)
    certainty = amount_for_margin(margin, predicted, thumb)
    kinds = dict(zip(KINDS, predicted.kinds.tolist(), strict=True))
    reasons["night"] = kinds.pop("night") * (1 - certainty)
    verdict = Verdict(findings.rounded(reasons), round(margin, 2) if margin < math.inf else None)
    if not certainty:
        return verdict

    noise, page = guards.estimate_noise(thumb), guards.page(thumb)
    amount = certainty * (1 - reasons["graphic"]) * (1 - reasons["blank"])
    if page:
        amount = guards.safe_page_amount(thumb, page, amount, partial(correction_at, predicted))

    def correction_and_effect(amount: float) -> tuple[Correction, Effect]:
        fitted = correction_at(predicted, amount)
        if not page:
            fitted = restraint.refine(fitted, _sparse_colors(thumb), predicted, margin == math.inf)
        return fitted, Effect.of(fitted, thumb)

    fitted, effect = correction_and_effect(amount)
    if margin == math.inf:
        doubted = soft_step(effect.stops, 1.5, 3.5) * soft_step(predicted.fault, 1, -0.5)
        strength = 1 - _DOUBT_REDUCTION * doubted * (1 - kinds["backlit"])
    else:
        white = (thumb.colors[::3, ::3, 1] > 0.9).mean()
        on_white = soft_step(white, *_WHITE_RAMPS[effect.stops < 0]) * (1 - page)
        strength = 1 - 0.6 * on_white * soft_step(kinds["backlit"], 0.5, 0.2)
    if (strength := min(strength, guards.max_strength_for_noise(noise, effect.stops))) < 1:
        fitted, effect = correction_and_effect(amount * strength)

    found = {name: certainty * chance for name, chance in kinds.items()}
    if not effect.adds_contrast:
        found["haze"] = found["flat"] = 0
    if not fitted.tones.per_channel:
        found["cast"] = found["tint"] = 0
    fitted = replace(fitted, found=findings.rounded(found), margin=verdict.margin)
    fitted = replace(fitted, stops=effect.stops, extent=content.extent)
    if fitted.fields is not None and seams.wraps(content):
        fitted = replace(fitted, fields=seams.joined(fitted.fields))
    fix_share = min(amount, soft_step(predicted.fault - threshold(settings), *_FIX_ODDS_RAMP))
    fix_share *= 1 - page
    cut = _FIX_CHANCE_CUT * soft_step(predicted.fault, 2, 1) * soft_step(effect.stops, 0.7, 1.2)
    fixes = tuple(
        (name, partial(fitter, share=share))
        for name, kind, fitter in _FIXES
        if (share := fix_share * soft_step(kinds[kind] - cut, *_FIX_CHANCE_RAMP))
    )
    would_band = guards.would_band(thumb, fitted)
    return Verdict(verdict.found, verdict.margin, fitted, effect.visibility, fixes, would_band)


def is_mask(scene: Scene) -> bool:
    thumb = thumbnail.take(scene)
    return thumb is not None and guards.is_mask(thumb)


def threshold(settings: Auto) -> float:
    return THRESHOLDS[settings.sensitivity or "normal"] - settings.threshold_offset


def fault_log_odds_margin(
    predicted: Prediction, thumb: Thumbnail, settings: Auto, slack: float = 0
) -> float:
    """Return how far the log odds of a fault exceed the threshold, with a bias for brightening.

    For speed, the bias is left out when it could not raise the result above −`slack`.
    """
    margin = predicted.fault - threshold(settings)
    if not -_BRIGHTEN_BONUS - slack < margin < math.inf:
        return margin
    colors = _sparse_colors(thumb)
    stops = restraint.brightness_change(correction_at(predicted, 1), colors)
    skin = restraint.has_hue(colors[8:-8, 8:-8], restraint.SKIN_HUES)
    face = soft_step(skin.mean(), *_FACE_RAMP)
    hazy = soft_step(predicted.anchors[:3].min(), *_NO_BLACK_LEVEL) * (1 - face)
    doubt = (1 - hazy) * (1 - soft_step(predicted.fault, *_OBVIOUS_ODDS))
    is_color, cast = float(predicted.anchors[6]), predicted.chance("cast")
    bonus = _BRIGHTEN_BONUS * soft_step(stops, 0.1, 0.6) * (1 - face) * (1 - cast) * is_color
    # Night scenes get no bonus. With bright lights in it, a less dark picture counts as night.
    night_level = np.interp(predicted.anchors[4], (0.65, 0.8), (0.16, 0.22))
    bonus *= soft_step(colors.mean() - night_level, 0, 0.05)
    bonus *= soft_step(predicted.fault, 1.4, 0.5)  # Drop the bonus if the fault is clear anyway.
    return margin + bonus - _DARKENING_COST * soft_step(stops, 0.1, -0.3) * doubt


def _sparse_colors(thumb: Thumbnail) -> levels.Array:
    return thumb.colors[::3, ::3].astype(np.float32)


def amount_for_margin(margin: float, predicted: Prediction, thumb: Thumbnail) -> float:
    """Return the share of the correction to apply, at `margin` log odds above the threshold."""
    if not 0 < margin < _FADE_IN[1]:
        return float(margin > 0)
    colors = thumb.colors[::4, ::4].astype(np.float32)
    size = _rms(correction_at(predicted, 1).apply(colors) - colors)
    return soft_step(margin, 0, float(np.clip(_FADE_IN_BY_SIZE * size, *_FADE_IN)))


def correction_at(predicted: Prediction, amount: float) -> Correction:
    """Return the predicted correction, scaled by `amount`: 0 for no change, 1 for all of it."""
    numbers = decode(predicted.outputs, predicted.anchors, amount, np)
    tones = ChannelCurves(Parameters(*(value.round(5) for value in numbers)))
    fields = amount * predicted.fields
    fields *= soft_step(_rms(fields), *_LOCAL_RAMP)
    change = float(tones.parameters.saturation[0]) - 1
    saturation = 1 + change * soft_step(abs(change), *_SATURATION_RAMP)
    borrow, local = float(tones.parameters.borrow[0]), fields if fields.any() else None
    return Correction({}, tones, borrow, local, saturation=saturation)


class Effect(NamedTuple):
    """What a correction does to a picture's own pixels, measured on a sample of them."""

    visibility: float  # the size of the change, where 1 can just be seen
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
        visibility = _rms(after - before) / _min_visible_change(before)
        return Effect(visibility, levels.stops(was.mean(), now.mean()), adds_contrast)


def _with_fixes(verdict: Verdict, fixes: dict[str, named.Fitter], before: small.Small) -> Transform:
    """Return the verdict's correction, followed by each fix that still finds a fault after it."""
    first = verdict.correction
    steps, after = named.fit_each(before.after(first) if first else before, fixes)
    # A fix that the user named is applied even if it is hardly visible.
    min_change = _min_visible_change(before.colors) if fixes == dict(verdict.fixes) else 0
    if not steps or small.rms_difference(before, after) < min_change:
        return verdict.transform()
    stops = small.stops(before, after)
    report = replace(first or Correction({}, IDENTITY, margin=verdict.margin), stops=stops).report()
    report["fixes"] = {name: step.report() for name, step in steps.items()}
    # The shadows fix would magnify 8-bit rounding errors, so the chain then uses more bits.
    return Chain([*filter(None, [first]), *steps.values()], report, is_deep="shadows" in steps)


def _min_visible_change(colors: levels.Array) -> float:
    """Return the smallest root mean square change that is visible in this picture."""
    return min(max(_VISIBLE_SHARE * _rms(colors), _JPEG_ERROR), _VISIBLE_CHANGE)


def _rms(values: levels.Array) -> float:
    return math.sqrt(np.square(values).mean(dtype=np.float64))


def _total_deviation(pixels: levels.Image) -> float:
    """The sum of the channels' standard deviations, over the visible pixels."""
    has_alpha = levels.channels(pixels) in (2, 4)
    shown = (pixels[..., -1] > 0).view(np.uint8) if has_alpha else None
    return float(cv2.meanStdDev(pixels, mask=shown)[1][: levels.channels(pixels) - has_alpha].sum())
