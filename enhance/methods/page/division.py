"""The transform: divide by the light, then darken what is under the paper's level."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import CACHED, Scene, Strip, enlarger
from enhance.methods.core.transform import Kernel, Report, Transform

_DARKENED = 0.2  # the share of its level that faint print keeps


@dataclass(eq=False)
class Division(Transform):
    """Its maps are small, and are stretched over a picture of any size."""

    gain: Array  # HxWx3 float32
    bleed: Array | None  # HxWx3 float32 on the 0-1 scale, to subtract first; see `light.bleed`
    paper: Array  # the B, G and R that the gain gives bare paper, from 0 to 1
    power: float  # the gamma between black and the paper
    spared: Array | None  # a mask of the figures and the desk, which get no gamma
    blank: Array | None  # a mask of where the result is white whatever was there
    measured: Report
    # For faint print, in place of the gamma: the depths at which darkening starts and is complete.
    faded: tuple[float, float] | None = None
    samples = 2 * CACHED  # Its float arrays hold only some of the rows.

    def report(self) -> Report:
        return self.measured

    def tone(self) -> None:
        return None

    def is_gentle(self) -> bool:
        return not self.faded and float(self.gain.max()) * self.power <= 4

    def kernel(self, scene: Scene) -> Kernel:
        dtype, white = scene.dtype, levels.white(scene.dtype)
        gain = self.gain if scene.is_color else levels.mix(self.gain, levels.BT601)
        # Where a map is much enlarged, rows share its values, a third of its own row at most.
        step = min(max(scene.size[0] // (3 * len(gain)), 1), 4)
        gains, bleeds = enlarger(gain, scene.size, step), None
        if self.bleed is not None and scene.is_color:
            bleeds = enlarger(self.bleed * np.float32(white), scene.size, step)
        spared, blank = (_mask_enlarger(mask, scene.size) for mask in (self.spared, self.blank))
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
                if pixels.dtype == np.uint8:  # This is quicker, where no product is negative.
                    real = pixels.astype(np.float32)
                    cv2.convertScaleAbs(
                        np.multiply(real, factors[own], out=real), even[first::step]
                    )
                else:
                    cv2.multiply(pixels, factors[own], even[first::step], dtype=levels.depth(dtype))
            if self.faded:
                self._darken(even, out, *self.faded)
            elif dtype.kind == "f":
                out[...] = self._curve(even.clip(0, 1, out=even))
            else:
                levels.look_up(even, table, out)
            if (mask := spared(strip.rows)) is not None:
                cv2.copyTo(even, mask, out)
            if (mask := blank(strip.rows)) is not None:
                cv2.copyTo(np.full_like(out, white), mask, out)

        return run

    def _darken(self, even: Image, out: Image, start: float, end: float) -> None:
        """All channels follow the luma, since each by itself would turn its noise into colour."""
        real = even.astype(np.float32) / levels.white(even.dtype)
        falls = 1 - levels.mix(real, levels.BT601).clip(max=1) / float(self.paper @ levels.BT601)
        kept = 1 - (1 - _DARKENED) * levels.soft_steps(falls, start, end)
        levels.store(real * levels.spread(kept, real), out)

    def _curve(self, x: Array) -> Array:
        """One for all channels, bent under the paper's darkest so that its tone is not moved."""
        top = float(self.paper.min())
        return np.asarray(x * np.minimum(x / top, 1) ** (self.power - 1))


def _mask_enlarger(mask: Array | None, size: tuple[int, int]) -> Callable[[slice], Array | None]:
    """Like `enlarger`, by the nearest pixels. The function gives None for rows with none set."""
    if mask is None:
        return lambda wanted: None
    (height, width), count = size, len(mask)
    wide = cv2.resize(mask.view(np.uint8), (width, count), interpolation=cv2.INTER_NEAREST_EXACT)
    places = ((np.arange(height) + 0.5) * count / height).astype(int)
    is_set = np.asarray(mask.any(axis=1))[places]
    return lambda wanted: wide[places[wanted]] if is_set[wanted].any() else None
