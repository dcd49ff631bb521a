"""`--fix`: apply the fixes that were named, each measured on the result of those before it."""

from collections.abc import Callable, Sequence

from enhance.methods.core.chain import Chain
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform, Withheld
from enhance.methods.fixes import cast, fade, haze, shadows, small
from enhance.methods.fixes.small import Small

# In the order in which they are applied.
_FITS: dict[str, Callable[[Small], Transform | None]] = {
    "fade": fade.fit,
    "cast": cast.fit,
    "haze": haze.fit,
    "shadows": shadows.fit,
}
_UNNOTICED = 2 / 255  # A root mean square change below this is not worth encoding again.
_LEAST_PIXELS = 64


def fit(scene: Scene, names: Sequence[str], is_shared: bool) -> Transform:
    return after(Withheld({"found": {}, "changed": False}), small.take(scene, is_shared), names)


def after(first: Transform, before: Small, names: Sequence[str]) -> Transform:
    """`first`, and then each of the named fixes that finds something left to mend."""
    steps, now = _measure(before if first.needless else before.after(first), names)
    if not steps:
        return first
    report = first.report_with_gain(1) if first.needless else first.report()
    earlier = report.get("fixes")
    fixes = earlier if isinstance(earlier, dict) else {}
    fixes = fixes | {name: step.report() for name, step in steps.items()}
    report = report | {"changed": True, "stops": small.stops(before, now), "fixes": fixes}
    return Chain([first] * (not first.needless) + list(steps.values()), report)


def _measure(now: Small, names: Sequence[str]) -> tuple[dict[str, Transform], Small]:
    """The steps of those fixes that find something to mend, and the picture after them."""
    steps: dict[str, Transform] = {}
    counted = now.colors[now.counted]
    for name in _FITS if len(counted) >= _LEAST_PIXELS and (counted != counted[0]).any() else ():
        if name in names and (step := _FITS[name](now)):
            mended = now.after(step)
            if small.change(now, mended) >= _UNNOTICED:
                steps[name], now = step, mended
    return steps, now
