"""Measure a picture by any method, or rebuild a fit from its stored numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from enhance.methods import apl, fuzzy, logaffine, mdr, vhist
from enhance.methods.auto import correction, judge, reduced
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Transform, Unchanged, Withheld
from enhance.methods.fixes import named
from enhance.methods.settings import Apl, Auto, Fuzzy, LogAffine, Mdr, Method, NoMethod, Page, VHist


class _Functions(NamedTuple):
    """A paper's functions. The second argument of each is the method's settings."""

    fit: Callable[[Scene, Any], Transform]
    from_numbers: Callable[[Array, Any], Transform] | None = None  # None if it measures nothing


_PAPERS: dict[type[Method], _Functions] = {
    Mdr: _Functions(mdr.fit, mdr.from_numbers),
    Apl: _Functions(apl.fit),
    LogAffine: _Functions(logaffine.fit, logaffine.from_numbers),
    Fuzzy: _Functions(fuzzy.fit, fuzzy.from_numbers),
    VHist: _Functions(vhist.fit, vhist.from_numbers),
}


def fit(method: Method, scene: Scene, origin: Origin | None = None) -> Transform:
    """The transform of one picture, or of all the frames of an animation together."""
    origin = origin or Origin()
    if isinstance(method, NoMethod):
        return Withheld({"changed": False})
    if isinstance(method, Auto) and method.fix:
        return named.fit(scene, method.fix, origin.is_shared)
    if isinstance(method, Auto):
        return judge.fit(scene, method, origin)
    if isinstance(method, Page):
        from enhance.methods.page import measure  # Other methods need not wait for its modules.

        return measure.fit(scene, method, origin)
    if method.measures:
        scene = scene if method.is_strict else scene.content()
        if scene.is_constant():
            return Unchanged()
    return _PAPERS[type(method)].fit(scene, method)


def from_numbers(method: Method, row: Array) -> Transform:
    """Rebuild a transform from its `to_numbers`, or from a weighted mean of such rows."""
    if isinstance(method, Auto):
        return correction.from_numbers(row)
    if method.series_obstacle:
        raise ValueError(method.series_obstacle)
    if (rebuild := _PAPERS[type(method)].from_numbers) is None:
        raise ValueError(f"{method.name} measures nothing, so it has no fit to rebuild")
    return rebuild(row, method)


def fit_reduced(method: Method, means: Image) -> Transform | None:
    """A fit from a JPEG's block means, if the whole picture could not give another verdict."""
    return reduced.verdict(means, method) if isinstance(method, Auto) and not method.fix else None
