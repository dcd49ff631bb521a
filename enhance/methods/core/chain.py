"""Several transforms, applied one after the other to each strip while it is in the cache."""

from collections.abc import Sequence

import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Kernel, Report, Transform


class Chain(Transform):
    def __init__(self, steps: Sequence[Transform], report: Report, is_deep: bool = False) -> None:
        """A deep chain passes 8-bit pixels from step to step in 16 bits, which is slower."""
        self.steps, self._report, self._is_deep = steps, report, is_deep
        self.halo, self.samples = sum(s.halo for s in steps), min(s.samples for s in steps)

    def report(self) -> Report:
        return self._report

    def tone(self) -> Array | None:
        return None if any(step.tone() is None for step in self.steps) else super().tone()

    def kernel(self, scene: Scene) -> Kernel:
        if self._is_deep and scene.dtype == np.uint8:
            return self._deep_kernel(scene)
        *earlier, last = (step.kernel(scene) for step in self.steps)

        def run(strip: Strip, out: Image) -> None:
            needed = self.halo
            for step, kernel in zip(self.steps, earlier, strict=False):
                needed -= step.halo  # A step also maps the rows that later steps will read.
                strip = _mapped(kernel, strip, needed)
            last(strip, out)

        return run

    def _deep_kernel(self, scene: Scene) -> Kernel:
        kernel = self.kernel(Scene([np.broadcast_to(np.uint16(0), scene.frames[0].shape)]))

        def run(strip: Strip, out: Image) -> None:
            deep = np.empty(out.shape, np.uint16)
            kernel(strip._replace(pixels=strip.pixels * np.uint16(257)), deep)
            levels.store(deep, out, 1 / 65535)

        return run


def _mapped(kernel: Kernel, strip: Strip, halo: int) -> Strip:
    start, stop, _ = strip.core.indices(len(strip.pixels))
    above, below = min(halo, start), min(halo, len(strip.pixels) - stop)
    wider = slice(start - above, stop + below)
    pixels = np.empty_like(strip.pixels[wider])
    rows = slice(strip.rows.start - above, strip.rows.stop + below)
    kernel(strip._replace(core=wider, rows=rows), pixels)
    visible = None if strip.visible is None else strip.visible[wider]
    return Strip(pixels, visible, slice(above, above + stop - start), strip.rows)
