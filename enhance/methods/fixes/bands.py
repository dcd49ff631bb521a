"""Smooth the steps between stored levels in a plain sky, before a steep curve makes them bands."""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image, soft_steps
from enhance.methods.core.strips import Scene, Strip, enlarger
from enhance.methods.core.transform import Kernel, Report, Transform
from enhance.methods.fixes.small import Small

_LEVEL = 1 / 255
# A JPEG's colour moves in steps of up to two levels. What strays further from its surroundings is
# part of the scene: over the first range for an area's mean, and the second for a single pixel.
_PLAIN, _STEP = (1.6 * _LEVEL, 0.9 * _LEVEL), (5 * _LEVEL, 2.5 * _LEVEL)
_REACH = 1 / 30  # the blur's radius, as a share of the longer side; bands are about twice as wide
_SMOOTHED = 0.9  # The rest of a step stays, and with it the texture of a wall.


@dataclass(eq=False)
class Smoothing(Transform):
    """Smoothed values lie between 8-bit levels, so this step needs a `Chain` with `is_deep`."""

    colors: Array  # a small, blurred copy of the picture
    plain: Array  # from 0 to 1, where that copy may stand in for the picture

    def report(self) -> Report:
        return {}

    def tone(self) -> None:
        return None

    def kernel(self, scene: Scene) -> Kernel:
        white, plain = levels.white(scene.dtype), enlarger(self.plain, scene.size)
        planes = cv2.split(self.colors * white)[: 3 if scene.is_color else 1]
        smooth = [enlarger(plane, scene.size) for plane in planes]

        def run(strip: Strip, out: Image) -> None:
            if not (share := plain(strip.rows)).any():
                np.copyto(out, strip.pixels)
                return
            own = cv2.split(strip.pixels.astype(np.float32))
            steps = [each(strip.rows) - plane for each, plane in zip(smooth, own, strict=True)]
            share *= soft_steps(np.maximum.reduce([abs(step) for step in steps]) / white, *_STEP)
            moved = [plane + share * step for plane, step in zip(own, steps, strict=True)]
            levels.store(cv2.merge(moved), out, 1 / white)

        return run


def fit(small: Small) -> Smoothing:
    side = 2 * round(_REACH * max(small.counted.shape) / 2) + 1
    roughness = cv2.blur(abs(small.colors - cv2.blur(small.colors, (5, 5))).max(axis=2), (3, 3))
    plain = soft_steps(roughness, *_PLAIN) * small.counted
    # Only plain pixels enter the blur, so that a skyline does not tint the sky beside it.
    sums = np.dstack([small.colors * plain[..., None], plain]) + np.float32(1e-6)
    for _ in range(3):
        sums = cv2.blur(sums, (side, side))
    return Smoothing(sums[..., :3] / sums[..., 3:], _SMOOTHED * plain)
