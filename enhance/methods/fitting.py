"""Measure a picture by any method."""

from collections.abc import Callable
from typing import Any

from enhance.methods import apl, fuzzy, logaffine, mdr, vhist
from enhance.methods.auto import judge
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform, Unchanged
from enhance.methods.settings import Apl, Auto, Fuzzy, LogAffine, Mdr, Method, VHist

_FITS: dict[type[Method], Callable[[Scene, Any], Transform]] = {
    Auto: judge.fit,
    Mdr: mdr.fit,
    Apl: apl.fit,
    LogAffine: logaffine.fit,
    Fuzzy: fuzzy.fit,
    VHist: vhist.fit,
}


def fit(method: Method, scene: Scene) -> Transform:
    """The transform of one picture, or of all the frames of an animation together."""
    if method.measures:
        scene = scene if method.is_strict else scene.content()
        if not isinstance(method, Auto) and scene.is_constant():  # `auto` says "blank".
            return Unchanged()
    return _FITS[type(method)](scene, method)
