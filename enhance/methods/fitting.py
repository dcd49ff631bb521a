"""Measure a picture by any method."""

from collections.abc import Callable
from typing import Any

from enhance.methods import apl, fuzzy, logaffine, mdr, vhist
from enhance.methods.auto import judge, reduced
from enhance.methods.core.levels import Image
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Transform, Unchanged
from enhance.methods.settings import Apl, Auto, Fuzzy, LogAffine, Mdr, Method, VHist

_FITS: dict[type[Method], Callable[[Scene, Any], Transform]] = {
    Mdr: mdr.fit,
    Apl: apl.fit,
    LogAffine: logaffine.fit,
    Fuzzy: fuzzy.fit,
    VHist: vhist.fit,
}


def fit(method: Method, scene: Scene, origin: Origin | None = None) -> Transform:
    """The transform of one picture, or of all the frames of an animation together."""
    if isinstance(method, Auto):
        return judge.fit(scene, method, origin or Origin())
    if method.measures:
        scene = scene if method.is_strict else scene.content()
        if scene.is_constant():
            return Unchanged()
    return _FITS[type(method)](scene, method)


def fit_reduced(method: Method, means: Image) -> Transform | None:
    """A fit from a JPEG's block means, if the whole picture could not give another verdict."""
    return reduced.verdict(means, method) if isinstance(method, Auto) else None
