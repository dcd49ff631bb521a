"""`--fix`: apply the fixes that were named, each measured on the result of those before it."""

from collections.abc import Callable, Sequence

from enhance.methods.core.chain import Chain
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform, Withheld
from enhance.methods.fixes import cast, fade, haze, shadows, small
from enhance.methods.fixes.small import Small

_FITS: dict[str, Callable[[Small], Transform | None]] = {
    "fade": fade.fit,
    "cast": cast.fit,
    "haze": haze.fit,
    "shadows": shadows.fit,
}
_UNNOTICED = 2 / 255  # A root mean square change below this is not worth encoding again.
_LEAST_PIXELS = 64


def fit(scene: Scene, names: Sequence[str], is_shared: bool) -> Transform:
    first = now = small.take(scene, is_shared)
    steps: dict[str, Transform] = {}
    for name in _FITS if first.counted.sum() >= _LEAST_PIXELS and not scene.is_constant() else ():
        if name in names and (step := _FITS[name](now)):
            mended = now.after(step)
            if small.change(now, mended) >= _UNNOTICED:
                steps[name], now = step, mended
    if not steps:
        return Withheld({"found": {}, "changed": False})
    fixes = {name: step.report() for name, step in steps.items()}
    report = {"found": {}, "changed": True, "stops": small.stops(first, now), "fixes": fixes}
    return Chain(list(steps.values()), report)
