"""The transform of `page`: divide by the illumination, then darken the print."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import CACHED, Scene, Strip, enlarger
from enhance.methods.core.transform import Kernel, Report, Transform

_FAINT_PRINT_GAIN = 0.2  # Faint print is darkened to this share of its level.


@dataclass(eq=False)
class Division(Transform):
    """A division by the illumination. Its maps are small, and are enlarged to any picture."""

    gain: Array  # HxWx3 float32: the wanted paper colour divided by the illumination
    bleed: Array | None  # HxWx3, 0–1: the tint that shadows added to the ink, to be subtracted
    paper: Array  # the B, G and R of blank paper in the result, from 0 to 1
    gamma: float  # the exponent that darkens the ink
    figures: Array | None  # a mask of the figures and the desk, which get no gamma
    blank: Array | None  # a mask of the pixels to paint white, such as a scanner's bed
    measured: Report
    # For faint print only: darkening starts at the first contrast, and is full at the second.
    faint_range: tuple[float, float] | None = None
    samples = 2 * CACHED  # Strips can be larger, as gains are computed for only some of the rows.

    def report(self) -> Report:
        return self.measured

    def tone(self) -> None:
        return None  # The result depends on the pixel's position, so there is no one curve.

    def can_follow_resize(self) -> bool:
        return not self.faint_range and float(self.gain.max()) * self.gamma <= 4

    def kernel(self, scene: Scene) -> Kernel:
        dtype, white = scene.dtype, levels.white(scene.dtype)
        gain = self.gain if scene.is_color else levels.mix(self.gain, levels.BT601)
        # The gains change slowly, so for speed each row of them serves `step` rows of the picture.
        step = min(max(scene.size[0] // (3 * len(gain)), 1), 4)
        gains, bleeds = enlarger(gain, scene.size, step), None
        if self.bleed is not None and scene.is_color:
            bleeds = enlarger(self.bleed * np.float32(white), scene.size, step)
        figures, blank = (_mask_enlarger(mask, scene.size) for mask in (self.figures, self.blank))
        table = levels.quantize(self._curve(levels.ramp(dtype)), dtype)

        def run(strip: Strip, out: Image) -> None:
            even, factors = np.empty_like(out), gains(strip.rows)
            offsets = bleeds(strip.rows) if bleeds else None
            for first in range(min(step, len(out))):
                pixels = strip.pixels[first::step]
                own = slice(len(pixels))
                if offsets is not None:
                    pixels = pixels.astype(np.float32)
                    pixels -= offsets[own]
                if pixels.dtype == np.uint8:  # convertScaleAbs beats cv2.multiply, but drops signs.
                    real = pixels.astype(np.float32)
                    real *= factors[own]
                    cv2.convertScaleAbs(real, even[first::step])
                else:
                    cv2.multiply(pixels, factors[own], even[first::step], dtype=levels.depth(dtype))
            if self.faint_range:
                self._darken(even, out, *self.faint_range)
            elif dtype.kind == "f":
                out[...] = self._curve(even.clip(0, 1, out=even))
            else:
                levels.look_up(even, table, out)
            if (mask := figures(strip.rows)) is not None:
                cv2.copyTo(even, mask, out)
            if (mask := blank(strip.rows)) is not None:
                cv2.copyTo(np.full_like(out, white), mask, out)

        return run

    def _darken(self, even: Image, out: Image, start: float, end: float) -> None:
        """Darken faint print by its luma, since a curve for each channel would colour its noise."""
        real = even.astype(np.float32) / levels.white(even.dtype)
        contrast = 1 - levels.mix(real, levels.BT601).clip(max=1) / float(self.paper @ levels.BT601)
        kept = 1 - (1 - _FAINT_PRINT_GAIN) * levels.soft_steps(contrast, start, end)
        levels.store(real * levels.spread(kept, real), out)

    def _curve(self, x: Array) -> Array:
        """Darken the ink by the gamma, but leave levels as light as the paper unchanged."""
        top = float(self.paper.min())
        return np.asarray(x * np.minimum(x / top, 1) ** (self.gamma - 1))


def _mask_enlarger(mask: Array | None, size: tuple[int, int]) -> Callable[[slice], Array | None]:
    """Return a function that gives rows of `mask` enlarged to `size`, or None if they are empty."""
    if mask is None:
        return lambda wanted: None
    (height, width), count = size, len(mask)
    wide = cv2.resize(mask.view(np.uint8), (width, count), interpolation=cv2.INTER_NEAREST_EXACT)
    rows = ((np.arange(height) + 0.5) * count / height).astype(int)
    is_set = np.asarray(mask.any(axis=1))[rows]
    return lambda wanted: wide[rows[wanted]] if is_set[wanted].any() else None
