"""Smooth the steps between stored levels in a plain sky, which a steep curve makes bands."""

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
_LEAST_SHARE = 0.1  # of the picture, that is plain and not just black
_SMOOTHED = 0.9  # The rest of a step stays, and with it the texture of a wall.


@dataclass(eq=False)
class Smoothed(Transform):
    """A correction, after which each plain pixel moves towards its corrected surroundings.

    Smoothing before the correction would need levels between those of 8 bits.
    """

    correction: Transform
    before: Array  # a small, blurred copy of the picture
    after: Array  # the same, corrected
    plain: Array  # from 0 to 1, where that copy may stand in for the picture

    def __post_init__(self) -> None:
        self.halo = self.correction.halo

    def report(self) -> Report:
        return self.correction.report()

    def tone(self) -> None:
        return None

    def kernel(self, scene: Scene) -> Kernel:
        white, correct = levels.white(scene.dtype), self.correction.kernel(scene)
        plain, count = enlarger(self.plain, scene.size), 3 if scene.is_color else 1
        before, after = (
            [enlarger(plane, scene.size) for plane in cv2.split(each * white)[:count]]
            for each in (self.before, self.after)
        )

        def run(strip: Strip, out: Image) -> None:
            if not (share := plain(strip.rows)).any():
                correct(strip, out)
                return
            pairs = zip(before, cv2.split(strip.pixels[strip.core]), strict=True)
            steps = [cv2.absdiff(near(strip.rows), own.astype(np.float32)) for near, own in pairs]
            share *= soft_steps(levels.largest(steps), _STEP[0] * white, _STEP[1] * white)
            correct(strip, out)
            planes = cv2.split(out)
            for near, plane in zip(after, planes, strict=True):
                own, moved = plane.astype(np.float32), near(strip.rows)
                moved -= own
                moved *= share
                moved += own
                levels.store(moved, plane, 1 / white)
            cv2.merge(planes, out)

        return run


def fit(small: Small, correction: Transform, lightest: float = 1) -> Transform:
    """Smooth what is plain and no lighter than `lightest`, if that is enough to show bands."""
    details = cv2.split(cv2.absdiff(small.colors, cv2.blur(small.colors, (5, 5))))
    plain = soft_steps(cv2.blur(levels.largest(details), (3, 3)), *_PLAIN)
    green = small.colors[..., 1]
    plain *= (small.counted & (green > 2 * _LEVEL)) * soft_steps(green, lightest + 0.1, lightest)
    if not small.is_local or plain.mean() < _LEAST_SHARE:
        return correction
    # Only plain pixels enter the blur, so that a skyline does not tint the sky beside it.
    side = 2 * round(_REACH * max(plain.shape) / 2) + 1
    half = [-(-length // 2) for length in plain.shape[::-1]]
    sums: Array = cv2.merge([*(each * plain for each in cv2.split(small.colors)), plain])
    sums += np.float32(1e-6)
    for _ in range(3):
        sums = cv2.blur(sums, (side, side))
    *planes, weight = cv2.split(cv2.resize(sums, half))
    blurred = cv2.merge([cv2.divide(each, weight) for each in planes]).clip(0, 1)
    return Smoothed(correction, blurred, correction.apply(blurred), _SMOOTHED * plain)
