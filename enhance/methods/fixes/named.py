"""`--fix`: apply the fixes that were named, each measured on the result of those before it."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import cv2
import numpy as np

from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Chain, Transform, Withheld
from enhance.methods.fixes import bands, cast, fade, haze, shadows, small
from enhance.methods.fixes.small import Small

Fit: TypeAlias = Callable[[Small], Transform | None]

# In the order in which they are applied.
_FITS: dict[str, Fit] = {
    "fade": fade.fit,
    "cast": cast.fit,
    "haze": haze.fit,
    "shadows": shadows.fit,
}
_UNNOTICED = 2 / 255  # A root mean square change below this is not worth encoding again.
_LEAST_PIXELS = 64


def fits(names: Sequence[str]) -> dict[str, Fit]:
    """Noise is not among them: a small copy has none, so `noise.py` measures the picture."""
    return {name: _FITS[name] for name in names if name in _FITS}


def fit(scene: Scene, names: Sequence[str], is_shared: bool) -> Transform:
    before = small.take(scene, is_shared)
    steps, after = measure(before, fits(names))
    if not steps:
        return Withheld({"found": {}, "changed": False})
    fixes = {name: step.report() for name, step in steps.items()}
    report = {"found": {}, "changed": True, "stops": small.stops(before, after), "fixes": fixes}
    chain = Chain(list(steps.values()), report)
    return bands.fit(before, chain, shadows.DARK) if "shadows" in steps else chain


def measure(now: Small, chosen: Mapping[str, Fit]) -> tuple[dict[str, Transform], Small]:
    """The steps of those fixes that find something to mend, and the picture after them."""
    steps: dict[str, Transform] = {}
    for name in _FITS if _has_content(now) else ():
        if name in chosen and (step := chosen[name](now)):
            mended = now.after(step)
            if small.change(now, mended) >= _UNNOTICED:
                steps[name], now = step, mended
    return steps, now


def _has_content(now: Small) -> bool:
    """Whether enough pixels count, and they are not all alike."""
    mask = now.counted.view(np.uint8)
    ranges = (cv2.minMaxLoc(plane, mask)[:2] for plane in cv2.split(now.colors))
    return cv2.countNonZero(mask) >= _LEAST_PIXELS and any(low < high for low, high in ranges)
