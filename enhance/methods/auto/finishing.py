"""Let the specialists finish what the network found."""

from enhance.methods.auto.correction import Correction
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform


def finish(correction: Correction, scene: Scene) -> Transform:
    """`scene` is the whole picture, with any frame around it."""
    return correction
