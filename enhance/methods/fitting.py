"""Measure a picture by any method, or rebuild a fit from its stored numbers.

A method's modules are imported at its first use, since a run seldom needs more than one.
"""

import functools
import importlib
from types import ModuleType

from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Averageable, Transform, Unchanged, Withheld
from enhance.methods.settings import Auto, Method, NoMethod, Page, Photographic, Polish


def fit(method: Method, scene: Scene, origin: Origin | None = None) -> Transform:
    """Measure a picture, or all frames of an animation, and return the transform to apply."""
    origin = origin or Origin()
    if isinstance(method, NoMethod):
        return Withheld({"changed": False})
    if isinstance(method, Photographic):
        return _fit_photographic(method, scene, origin)
    if isinstance(method, Page):
        from enhance.methods.page import measure

        return measure.fit(scene, method, origin)
    if method.measures:
        scene = scene if method.is_strict else scene.content()
        if scene.is_constant():
            return Unchanged()
    fitted: Transform = _module(method.name).fit(scene, method)
    return fitted


def from_numbers(method: Method, row: Array) -> Averageable:
    """Rebuild a transform from its `to_numbers`, or from a weighted mean of such rows."""
    if isinstance(method, Auto):
        from enhance.methods.auto import correction

        return correction.from_numbers(row)
    if isinstance(method, Polish):
        from enhance.methods import polish

        return polish.from_numbers(row)
    if method.series_obstacle:
        raise ValueError(method.series_obstacle)
    if not method.measures:
        raise ValueError(f"{method.name} measures nothing, so it has no fit to rebuild")
    rebuilt: Averageable = _module(method.name).from_numbers(row, method)
    return rebuilt


def rescaled(transform: Transform) -> Transform:
    """Mark a "needs nothing" result as a change, for a picture whose range is being stretched."""
    from enhance.methods.auto import correction

    return correction.Rescaled() if isinstance(transform, correction.Needless) else transform


def fit_reduced(method: Method, means: Image) -> Transform | None:
    """Run `auto` on a JPEG's 8×8 block means. Return None if the full picture must be decoded."""
    if not isinstance(method, Auto) or vars(method) != vars(Auto(method.sensitivity)):
        return None
    from enhance.methods.auto import reduced

    return reduced.verdict(means, method)


def _fit_photographic(method: Photographic, scene: Scene, origin: Origin) -> Transform:
    from enhance.methods import dials
    from enhance.methods.auto import judge
    from enhance.methods.fixes import named, noise

    fixes = (method.fix or ()) if isinstance(method, Auto) else ()
    fixes_only = isinstance(method, Auto) and fixes and not method.sensitivity
    if fixes_only:
        fitted = named.fit(scene, fixes, origin.is_shared)
    elif isinstance(method, Auto):
        fitted = judge.fit(scene, method, origin)
    else:
        fitted = _module(method.name).fit(scene, origin)
    denoised = fitted
    if "noise" in fixes:
        denoised = noise.denoise_fully(fitted, scene)
    elif not fixes_only or "shadows" in fixes:
        denoised = noise.denoise_if_amplified(fitted, scene)
    finished = dials.with_dials(denoised, method, scene.is_color)
    if origin.is_labels or (fitted.needless and finished is not fitted and judge.is_mask(scene)):
        return fitted
    return finished


@functools.cache
def _module(name: str) -> ModuleType:
    """Import a method's module, which defines `fit` and, if it measures, `from_numbers`."""
    return importlib.import_module(f"enhance.methods.{name}")
