"""Decide whether a picture has a fault, and how far to mend it."""

import math

import numpy as np

from enhance.methods.auto import facts, features, network, terms, thumbnail
from enhance.methods.auto.correction import Correction, Needless, Tones
from enhance.methods.auto.facts import fade
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Curve, Transform
from enhance.methods.settings import Auto

# The log odds of a fault at which a correction starts, and at which it is whole.
RAMPS = {"low": (1.6, 3.2), "normal": (0.2, 1.8), "high": (-1.2, 0.4), "always": (-999, -998)}
_DOUBT = 0.6  # in log odds: nearer than this to the start, only a whole decode decides
_LEAST_PIXELS = 64  # Fewer are no scene.
_UNNOTICED = 3 / 255  # about what encoding a JPEG again would change
_UNNOTICED_FIELD, _UNNOTICED_SATURATION = 0.04, 0.03  # Each would cost a pass over the picture.


def fit(scene: Scene, settings: Auto) -> Transform:
    seen = thumbnail.take(scene) if math.prod(scene.size) >= _LEAST_PIXELS else None
    return Needless({"blank": 1}) if seen is None else _decide(seen, scene, settings)[0]


def glance(scene: Scene, settings: Auto) -> Transform | None:
    """The verdict on a picture from the means of its blocks; None unless that leaves no doubt."""
    seen = thumbnail.take(scene, side=1) if scene.content() is scene else None
    if seen is None or facts.may_hold(seen):
        return None
    transform, fault = _decide(seen, scene, settings)
    lead = fault - RAMPS[settings.sensitivity][0]
    if isinstance(transform, Correction):
        return transform if lead > _DOUBT and _change(transform.tones) > 4 * _UNNOTICED else None
    return transform if lead < -_DOUBT else None


def _decide(seen: Thumbnail, scene: Scene, settings: Auto) -> tuple[Transform, float]:
    """A transform, and the log odds of a fault."""
    reasons = {"graphic": facts.graphic(seen), "blank": facts.blank(seen)}
    freedom = math.prod(1 - reason for reason in reasons.values())
    if not freedom:
        return Needless(_named(reasons)), math.nan

    shown = features.of(seen.colors, seen.visible)
    predicted = network.predict(shown)
    amount = fade(predicted.fault, *RAMPS[settings.sensitivity])
    kinds = dict(zip(terms.KINDS, 1 / (1 + np.exp(-predicted.kinds.clip(-30, 30))), strict=True))
    reasons["night"] = kinds.pop("night") * (1 - amount)
    found = {name: amount * share for name, share in kinds.items()} | reasons
    if not (amount := amount * freedom):
        return Needless(_named(found)), predicted.fault

    numbers = terms.decode(predicted.outputs, shown.anchors, amount, np)
    tones = Tones(terms.Terms(*(np.round(term, 5) for term in numbers)))
    fields = amount * predicted.fields
    # Each fades out where it is slight, so that no picture gets a sudden step.
    fields *= fade(np.sqrt(np.square(fields).mean()), _UNNOTICED_FIELD, 1.5 * _UNNOTICED_FIELD)
    change = float(tones.terms.saturation[0]) - 1
    saturation = 1 + change * fade(abs(change), _UNNOTICED_SATURATION, 1.5 * _UNNOTICED_SATURATION)

    borrow = float(tones.terms.borrow[0])
    if _change(tones) + borrow < _UNNOTICED and not fields.any():
        return Needless(_named(found)), predicted.fault
    curves = tones.curves(levels.ramp(np.dtype(np.uint8)))
    grain = _grain(seen, curves[:, 1])
    found["noise"] = fade(grain, 1 / 255, 0.1)
    correction = Correction(
        _named(found),
        tones,
        borrow,
        fields if fields.any() else None,
        scene.place,
        saturation,
        grain if found["noise"] else 0,
        _stops(seen, curves),
    )
    return correction, predicted.fault


def _change(tones: Curve) -> float:
    """The furthest that it moves a level."""
    ramp = levels.ramp(np.dtype(np.uint8))[:, None]
    return float(np.abs(tones.curve(ramp, ramp.dtype) - ramp).max())


def _grain(seen: Thumbnail, curve: levels.Array) -> float:
    """Only noise that the correction itself has raised is smoothed, out to four deviations."""
    places = (seen.colors[::3, ::3, 1] * 254).astype(np.intp)
    slope = 255 * float(np.diff(curve)[places].mean())
    return round(4 * facts.noise(seen) * slope * fade(slope, 2, 4), 5) if slope > 2 else 0


def _stops(seen: Thumbnail, curves: levels.Array) -> float:
    places = np.rint(255 * seen.colors[::3, ::3].reshape(-1, 3).T).astype(np.intp)
    after = [curve[own].sum() for curve, own in zip(curves.T, places, strict=True)]
    was, now = (np.dot(sums, levels.BT601) + 1 for sums in (places.sum(axis=1) / 255, after))
    return round(2.2 * math.log2(now / was), 2)


def _named(amounts: dict[str, float]) -> dict[str, float]:
    return {name: round(float(v), 2) for name, v in amounts.items() if v >= 0.05}
