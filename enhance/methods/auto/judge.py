"""Decide whether a picture has a fault, and how far to mend it."""

import math
from dataclasses import replace

import cv2
import numpy as np

from enhance.methods.auto import (
    effect,
    features,
    findings,
    finishing,
    heuristics,
    network,
    parameters,
    thumbnail,
)
from enhance.methods.auto.correction import Correction, Needless
from enhance.methods.auto.features import Features
from enhance.methods.auto.mending import Mending, decoded
from enhance.methods.auto.network import Prediction
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels, seams
from enhance.methods.core.chain import Chain
from enhance.methods.core.ramps import ramp
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Transform
from enhance.methods.fixes import bands, named, small
from enhance.methods.settings import Auto

# The log odds of a fault at which a correction starts, and at which it is whole.
RAMPS = {"low": (1.6, 3.2), "normal": (0.6, 2.2), "high": (-1.2, 0.4), "always": (-999, -998)}
# A correction starts with a step, to a visibility of 1. It then grows at a sixth of the rate and
# catches up later, so that like pictures on either side of that step differ by little more than it.
_ONSET = (1, 1.6, 4), (1, 1.1, 4)
# A large correction would grow too fast on these ramps. As its mean change passes through the first
# range, its ramp starts earlier and ends later, by up to these log odds.
_LARGE, _LONGER = (0.1, 0.17), (0.15, 0.2)
# Few good pictures lack anything dark, and the network makes too little of that. As the darkest
# tone passes through this range, it adds up to these log odds.
_RAISED_BLACK, _RAISED_ODDS = (0.25, 0.35), 0.6
_LEAST_PIXELS = 64  # A smaller picture is too small to judge, and counts as blank.


def fit(scene: Scene, settings: Auto, origin: Origin) -> Transform:
    if origin.is_labels:
        return Needless({"graphic": 1})
    if origin.is_stack:  # Judge a stack by one slice, as its empty ones would look under-exposed.
        scene = Scene([max(scene.frames, key=_contrast)], scene.threads)
    whole, scene = scene, scene.content()
    seen = thumbnail.take(scene) if math.prod(scene.size) >= _LEAST_PIXELS else None
    transform = Needless({"blank": 1}) if seen is None else decide(seen, scene, settings)
    is_alone = len(scene.frames) == 1 and not (origin.is_shared or origin.is_stack)
    if seen and is_alone and isinstance(transform, Correction):
        transform = _finished(transform, seen, whole, scene)
    if settings.fix:
        copy = small.take(whole, not is_alone, content=scene)
        transform = named.after(transform, copy, settings.fix)
    if not (isinstance(transform, Needless) and origin.is_rescaled):
        return transform
    # A black background makes any picture somewhat like a graphic, hence the high bar.
    is_picture = transform.found.get("graphic", 0) < 0.95 and transform.found.get("blank", 0) < 0.5
    return transform.rescaled() if is_picture else transform


def _finished(correction: Correction, seen: Thumbnail, whole: Scene, content: Scene) -> Transform:
    """With the steps that follow one picture's own shapes: a lift, and smoothing against bands."""
    would_band = heuristics.would_band(seen, correction)
    if not finishing.is_needless(correction, seen):
        correction = finishing.finish(correction, whole, content)
    if not would_band:
        return correction
    smoothing = bands.fit(small.take(whole, content=content))
    return Chain([smoothing, correction], correction.report(), is_deep=True)


def _contrast(pixels: levels.Image) -> float:
    has_alpha = levels.channels(pixels) in (2, 4)
    shown = (pixels[..., -1] > 0).view(np.uint8) if has_alpha else None
    return float(cv2.meanStdDev(pixels, mask=shown)[1][: levels.channels(pixels) - has_alpha].sum())


def decide(seen: Thumbnail, scene: Scene, settings: Auto) -> Transform:
    reasons = {"graphic": heuristics.graphic(seen), "blank": heuristics.blank(seen)}
    freedom = math.prod(1 - reason for reason in reasons.values())
    if not freedom:
        return Needless(findings.rounded(reasons))

    shown = features.of(seen.colors, seen.visible)
    predicted = predict(shown)
    amount = certainty(predicted, shown, seen, settings)
    kinds = dict(
        zip(parameters.KINDS, 1 / (1 + np.exp(-predicted.kinds.clip(-30, 30))), strict=True)
    )
    reasons["night"] = kinds.pop("night") * (1 - amount)
    start = RAMPS[settings.sensitivity or "normal"][0]
    margin = None if settings.sensitivity == "always" else round(predicted.fault - start, 2)
    if not amount:
        return Needless(findings.rounded(reasons), margin)

    mending, noise = Mending(predicted, shown, seen), heuristics.noise(seen)
    freedom *= mending.bearable(noise)
    tones, correction = mending.correction(amount * freedom)
    done = effect.of(correction, seen)
    if done.visibility < 1:
        return Needless(findings.rounded(reasons), margin)
    if amount < 1 and done.visibility < _ONSET[0][-1]:
        slowed = float(np.interp(done.visibility, *_ONSET)) / done.visibility
        eased = amount * (slowed + (1 - slowed) * amount**2)  # A whole correction stays whole.
        tones, correction = mending.correction(eased * freedom)
        done = effect.of(correction, seen)

    found = {name: amount * share for name, share in kinds.items()}
    if not done.adds_contrast:
        found["haze"] = found["flat"] = 0
    if not (tones.per_channel or correction.borrow):
        found["cast"] = found["tint"] = 0
    grain = _grain(seen, noise, tones.curves(levels.ramp(np.dtype(np.uint8)))[:, 1])
    found["noise"] = ramp(grain, 1 / 255, 0.1)
    grain = grain if found["noise"] else 0
    if correction.fields is not None and seams.wraps(scene):
        correction = replace(correction, fields=seams.joined(correction.fields))
    return replace(
        correction,
        found=findings.rounded(found),
        place=scene.place,
        grain=grain,
        stops=done.stops,
        margin=margin,
    )


def predict(shown: Features) -> Prediction:
    """The verdict, with measured evidence added to its log odds."""
    predicted = network.predict(shown, network.VERDICT_PATH)
    raised = ramp(shown.anchors[:3].min(), *_RAISED_BLACK)
    return predicted._replace(fault=predicted.fault + _RAISED_ODDS * raised)


def certainty(predicted: Prediction, shown: Features, seen: Thumbnail, settings: Auto) -> float:
    """How much of its correction the log odds of a fault call for, from 0 to 1."""
    start, end = RAMPS[settings.sensitivity or "normal"]
    if start - _LONGER[0] < predicted.fault < end + _LONGER[1]:
        colors = seen.colors[::2, ::2].astype(np.float32)
        size = abs(decoded(predicted, shown.anchors, 1)[1].apply(colors) - colors).mean()
        large = ramp(size, *_LARGE)
        start, end = start - large * _LONGER[0], end + large * _LONGER[1]
    return ramp(predicted.fault, start, end)


def _grain(seen: Thumbnail, noise: float, curve: levels.Array) -> float:
    """Only noise that the correction itself has raised is smoothed, out to four deviations."""
    places = (seen.colors[::3, ::3, 1] * 254).astype(np.intp)
    slope = 255 * float(np.diff(curve)[places].mean())
    return round(4 * noise * slope * ramp(slope, 2, 4), 5) if slope > 2 else 0
