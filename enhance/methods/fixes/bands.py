"""Remove the banding that a steep tone curve causes in plain areas, such as a clear sky."""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image, soft_steps
from enhance.methods.core.strips import Scene, Strip, enlarger
from enhance.methods.core.transform import Kernel, Report, Transform
from enhance.methods.fixes.small import Small

_LEVEL = 1 / 255
# Smoothing fades in as the difference from the surroundings falls through these ranges. A single
# pixel may differ more than a whole area, as JPEG banding has steps of up to two levels.
_AREA_STEP, _PIXEL_STEP = (1.6 * _LEVEL, 0.9 * _LEVEL), (5 * _LEVEL, 2.5 * _LEVEL)
_BLUR_RADIUS = 1 / 30  # as a share of the picture's longer side; about half the width of a band
_MIN_PLAIN_SHARE = 0.1  # A picture with less plain, non-black area than this shows no bands.
_SMOOTHING = 0.9  # the strength of the smoothing; below 1, so that a wall keeps some texture


@dataclass(eq=False)
class Debanded(Transform):
    """Applies a correction, then blends the plain areas towards a blurred copy to hide banding.

    The smoothing comes second, as 8 bits could not hold the smoothed values before the correction.
    """

    correction: Transform  # must map each row without reading the rows next to it
    before: Array  # a small, blurred copy of the picture
    after: Array  # the blurred copy after the correction
    plain: Array  # each pixel's weight, from 0 to 1, for blending with the blurred copy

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
            pairs = zip(before, cv2.split(strip.pixels), strict=True)
            steps = [cv2.absdiff(near(strip.rows), own.astype(np.float32)) for near, own in pairs]
            share *= soft_steps(levels.largest(steps), *(step * white for step in _PIXEL_STEP))
            correct(strip, out)  # This comes after reading `strip`, which `out` may overwrite.
            planes = cv2.split(out)
            for near, plane in zip(after, planes, strict=True):
                own, moved = plane.astype(np.float32), near(strip.rows)
                moved -= own
                moved *= share
                moved += own
                levels.store(moved, plane, 1 / white)
            cv2.merge(planes, out)

        return run


def fit(small: Small, correction: Transform, max_level: float = 1) -> Transform:
    """Add debanding to `correction` if the picture has large plain areas below `max_level`."""
    details = cv2.split(cv2.absdiff(small.colors, cv2.blur(small.colors, (5, 5))))
    plain = soft_steps(cv2.blur(levels.largest(details), (3, 3)), *_AREA_STEP)
    green = small.colors[..., 1]
    plain *= (small.counted & (green > 2 * _LEVEL)) * soft_steps(green, max_level + 0.1, max_level)
    if not small.is_local or plain.mean() < _MIN_PLAIN_SHARE:
        return correction
    # Only plain pixels enter the blur, so that a skyline does not tint the sky beside it.
    side = 2 * round(_BLUR_RADIUS * max(plain.shape) / 2) + 1
    half = [-(-length // 2) for length in plain.shape[::-1]]
    sums: Array = cv2.merge([*(each * plain for each in cv2.split(small.colors)), plain])
    sums += np.float32(1e-6)
    for _ in range(3):
        sums = cv2.blur(sums, (side, side))
    *planes, weight = cv2.split(cv2.resize(sums, half))
    blurred = cv2.merge([cv2.divide(each, weight) for each in planes]).clip(0, 1)
    return Debanded(correction, blurred, correction.apply(blurred), _SMOOTHING * plain)
