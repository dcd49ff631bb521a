"""`--fix`: apply the fixes that were named, each measured on the result of those before it."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import cv2
import numpy as np

from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Chain, Transform, Withheld
from enhance.methods.fixes import bands, cast, fade, haze, shadows, small
from enhance.methods.fixes.small import Small

Fitter: TypeAlias = Callable[[Small], Transform | None]

# The fixes are applied in this order.
_FITTERS: dict[str, Fitter] = {
    "fade": fade.fit,
    "cast": cast.fit,
    "haze": haze.fit,
    "shadows": shadows.fit,
}
_MIN_CHANGE = 2 / 255  # A root mean square change below this is not worth encoding again.


def fitters_for(names: Sequence[str]) -> dict[str, Fitter]:
    """Return each named fix's fit function, except for `noise`, which needs the full picture."""
    return {name: _FITTERS[name] for name in names if name in _FITTERS}


def fit(scene: Scene, names: Sequence[str], is_shared: bool) -> Transform:
    """Return a chain of the named fixes, leaving out those that would change nothing."""
    before = small.take(scene, is_shared)
    steps, after = fit_each(before, fitters_for(names))
    if not steps:
        return Withheld({"found": {}, "changed": False})
    fixes = {name: step.report() for name, step in steps.items()}
    report = {"found": {}, "changed": True, "stops": small.stops(before, after), "fixes": fixes}
    chain = Chain(list(steps.values()), report)
    return bands.fit(before, chain, shadows.MAX_SHADOW_LUMA) if "shadows" in steps else chain


def fit_each(current: Small, chosen: Mapping[str, Fitter]) -> tuple[dict[str, Transform], Small]:
    """Fit each chosen fix in turn. Return those that change the picture, and the fixed picture."""
    steps: dict[str, Transform] = {}
    for name in _FITTERS if _has_content(current) else ():
        if name in chosen and (step := chosen[name](current)):
            fixed = current.after(step)
            if small.rms_difference(current, fixed) >= _MIN_CHANGE:
                steps[name], current = step, fixed
    return steps, current


def _has_content(current: Small) -> bool:
    """Whether the picture has enough measurable pixels, and they are not all the same colour."""
    mask = current.counted.view(np.uint8)
    ranges = (cv2.minMaxLoc(plane, mask)[:2] for plane in cv2.split(current.colors))
    return cv2.countNonZero(mask) >= small.MIN_PIXELS and any(low < high for low, high in ranges)
