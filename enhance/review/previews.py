"""What each choice would make of a picture, worked out from the page's own small copy."""

import functools
from collections.abc import Mapping

import cv2
import numpy as np

from enhance.batch.task import Step, Treatment
from enhance.methods.auto import paper, thumbnail
from enhance.methods.core.levels import Image
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform, Unchanged
from enhance.methods.fitting import fit
from enhance.methods.settings import Method, Page
from enhance.pixels import resize

_SIDE, _QUALITY = 360, 65
_MEASURED_SIDE = 112  # Fits are made on a copy this small, since measuring is most of the cost.
_SAME = 40  # dB: a result that is nearer to the original than this is not stored


def of_choices(jpeg: bytes, treatments: Mapping[str, Treatment]) -> dict[str, bytes]:
    """By the choice's name. A preview that looks like the original is empty."""
    before = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)
    if before is None:
        return {}
    small, tiny = _shrunk(before, _SIDE), _shrunk(before, _MEASURED_SIDE)

    @functools.cache
    def fitted(method: Method) -> Transform:
        if not isinstance(method, Page):
            return fit(method, Scene([tiny]))
        # Print needs the larger copy, which is worth measuring only if it looks like paper.
        seen = thumbnail.take(Scene([tiny]).content())
        return fit(method, Scene([before])) if seen and paper.likeness(seen) else Unchanged()

    def preview(first: Step, *later: Step) -> bytes:
        after = fitted(first.method).apply(small, first.strength)
        for step in later:
            after = fit(step.method, Scene([after])).apply(after, step.strength)
        if cv2.PSNR(small, after) >= _SAME:
            return b""
        return cv2.imencode(".jpg", after, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()

    return {name: preview(*treatment.steps) for name, treatment in treatments.items()}


def _shrunk(image: Image, side: int) -> Image:
    scale = min(side / max(image.shape), 1)
    width, height = (max(round(scale * each), 1) for each in image.shape[1::-1])
    return resize.roughly(image, width, height)
