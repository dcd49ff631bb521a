"""Decide whether a picture has a fault, and how far to mend it."""

import math

import numpy as np

from enhance.methods.auto import facts, features, network, terms, thumbnail
from enhance.methods.auto.correction import Correction, Needless, Tones
from enhance.methods.auto.facts import fade
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform
from enhance.methods.settings import Auto

# The log odds of a fault at which a correction starts, and at which it is whole.
RAMPS = {"low": (1.8, 3.6), "normal": (0.2, 2.2), "high": (-1.5, 0.5), "always": (-999, -998)}
_LEAST_PIXELS = 64  # Fewer are no scene.
_UNNOTICED = 3 / 255  # about what encoding a JPEG again would change
_UNNOTICED_FIELD, _UNNOTICED_SATURATION = 0.02, 0.03  # Each would cost a pass over the picture.


def fit(scene: Scene, settings: Auto) -> Transform:
    seen = thumbnail.take(scene) if math.prod(scene.size) >= _LEAST_PIXELS else None
    if seen is None:
        return Needless({"blank": 1})
    reasons = {"graphic": facts.graphic(seen), "blank": facts.blank(seen)}
    freedom = math.prod(1 - reason for reason in reasons.values())
    if not freedom:
        return Needless(_named(reasons))

    shown = features.of(seen.colors, seen.visible)
    predicted = network.predict(shown)
    amount = fade(predicted.fault, *RAMPS[settings.sensitivity])
    kinds = dict(zip(terms.KINDS, 1 / (1 + np.exp(-predicted.kinds.clip(-30, 30))), strict=True))
    reasons["night"] = kinds.pop("night") * (1 - amount)
    found = {name: amount * share for name, share in kinds.items()} | reasons
    if not (amount := amount * freedom):
        return Needless(_named(found))

    numbers = terms.decode(predicted.outputs, shown.anchors, amount, np)
    tones = Tones(terms.Terms(*(np.round(term, 5) for term in numbers)))
    fields = amount * predicted.fields
    # Each fades out where it is slight, so that no picture gets a sudden step.
    fields *= fade(np.sqrt(np.square(fields).mean()), _UNNOTICED_FIELD, 1.5 * _UNNOTICED_FIELD)
    change = float(tones.terms.saturation[0]) - 1
    saturation = 1 + change * fade(abs(change), _UNNOTICED_SATURATION, 1.5 * _UNNOTICED_SATURATION)

    ramp = levels.ramp(np.dtype(np.uint8))
    curves = tones.curves(ramp)
    borrow = float(tones.terms.borrow[0])
    if np.abs(curves - ramp[:, None]).max() + borrow < _UNNOTICED and not fields.any():
        return Needless(_named(found))
    grain = _grain(seen, curves[:, 1])
    found["noise"] = fade(grain, 1 / 255, 0.1)
    return Correction(
        _named(found),
        tones,
        borrow,
        fields if fields.any() else None,
        scene.place,
        saturation,
        grain if found["noise"] else 0,
        _stops(seen, curves),
    )


def _grain(seen: Thumbnail, curve: levels.Array) -> float:
    """Only noise that the correction itself has raised is smoothed, out to four deviations."""
    places = (seen.colors[::3, ::3, 1] * 254).astype(np.intp)
    slope = 255 * float(np.diff(curve)[places].mean())
    return round(4 * facts.noise(seen) * slope * fade(slope, 2, 4), 5) if slope > 2 else 0


def _stops(seen: Thumbnail, curves: levels.Array) -> float:
    before = seen.colors[::3, ::3].reshape(-1, 3)
    after = np.take_along_axis(curves, np.rint(255 * before).astype(np.intp), 0)
    was, now = (float(each.mean(axis=0) @ levels.BT601) + 0.001 for each in (before, after))
    return round(2.2 * math.log2(now / was), 2)


def _named(amounts: dict[str, float]) -> dict[str, float]:
    return {name: round(float(v), 2) for name, v in amounts.items() if v >= 0.05}
