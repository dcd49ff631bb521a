"""Transforms: what measuring a picture returns. Each can be applied to pixels of any format."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import CACHED, STREAMED, Scene, Strip

# A function that transforms a strip into its second argument, which may share the strip's memory.
Kernel: TypeAlias = Callable[[Strip, Image], object]
Report: TypeAlias = dict[str, object]


def flatten(*parts: object) -> Array:
    """Join numbers, sequences and arrays into one row of floats."""
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in parts])


class Transform(ABC):
    """A mapping from input pixels to enhanced pixels."""

    halo = 0  # how many extra rows above and below a strip the kernel reads
    samples = CACHED  # how many samples a strip holds
    needless = False  # the picture was judged to need nothing, so its file may be copied

    def report(self) -> Report:
        """What was measured, as JSON values."""
        return {}

    @abstractmethod
    def kernel(self, scene: Scene) -> Kernel:
        """Return the function that transforms one strip of a picture of this shape and type."""

    def tone(self) -> Array | None:
        """Return the output colour for each 8-bit grey, or None if that varies with position."""
        return self.apply(np.dstack([np.arange(256, dtype=np.uint8)] * 3)).reshape(256, 3)

    def can_follow_resize(self) -> bool:
        """Whether it can run after a resize: it reads no neighbours, and causes no banding."""
        if self.halo:
            return False
        ramp = np.tile(np.arange(256, dtype=np.uint8)[::15, None], (8, 1, 3))
        return bool(np.diff(self.apply(ramp).astype(int), axis=1).max() <= 4 * 15)

    def apply(
        self, image: Image, strength: float = 1, threads: int = 1, reuse: bool = False
    ) -> Image:
        """Return the mapped picture, blended with the original by `strength`.

        With `reuse`, the result may take the original's memory.
        """
        scene = Scene([image], threads)
        kernel = self.kernel(scene)
        reuse = reuse and image.flags.writeable and image.flags.c_contiguous
        result = image if reuse else np.empty_like(image)
        has_alpha = levels.channels(image) in (2, 4)
        # When working in place, delay writing each strip until the next has read its last rows.
        deferred = reuse and self.halo > 0

        def run(strip: Strip) -> tuple[slice, Image]:
            before = strip.pixels[strip.core]
            target = np.empty_like(image[strip.rows]) if deferred else result[strip.rows]
            after = np.empty_like(before) if has_alpha or strength != 1 else target
            kernel(strip, after)
            if strength != 1:
                cv2.addWeighted(
                    after, strength, before, 1 - strength, 0, after if has_alpha else target
                )
            if has_alpha:
                cv2.merge([after, np.ascontiguousarray(image[strip.rows, :, -1])], target)
            return strip.rows, target

        # The final None lets the last strip be written back too.
        done = itertools.chain(scene.map(run, self.halo, self.samples), [None])
        for finished, _ in itertools.pairwise(done):
            if deferred and finished:
                result[finished[0]] = finished[1]
        return result


class Averageable(Transform):
    """A transform that --series can store as numbers and average over neighbouring frames."""

    @abstractmethod
    def to_numbers(self) -> Array:
        """Return the transform as one row of numbers, which `fitting.from_numbers` reads back.

        A series averages the rows of neighbouring frames, so any weighted mean of rows made with
        the same settings must be a valid fit too. Rows are saved to disk, so their layout is fixed.
        """

    def preceded_by(self, first: "Curve") -> "Transform | None":
        """One transform that applies `first` and then this one, with no rounding between them.

        None if this one has no curve to merge `first` into; the caller then applies them in turn.
        """
        return None

    def report_with_gain(self, gain: float) -> Report:
        """Return the report, with its brightness change replaced by the overall luma `gain`."""
        return self.report()


class Splittable(Transform):
    """A transform that can be split into a step before a resize and a step after it."""

    @abstractmethod
    def split_at_resize(self) -> "tuple[Transform, Transform] | None":
        """Split this transform into a quick step for full size, and a step for after shrinking.

        Applying both in turn gives exactly the same result as this transform.
        """


class Unchanged(Transform):
    """A transform that changes nothing, for a picture of one colour."""

    def report(self) -> Report:
        return {"constant": True}

    def kernel(self, scene: Scene) -> Kernel:
        return lambda strip, out: np.copyto(out, strip.pixels)


class Withheld(Unchanged):
    """A transform that changes nothing, but still reports what was measured."""

    needless = True

    def __init__(self, report: Report) -> None:
        self._report = report | {"changed": False} if "changed" in report else report

    def report(self) -> Report:
        return self._report


class Curve(Transform):
    """A tone curve, applied to each sample: by look-up table for integers, directly for floats."""

    samples = STREAMED
    per_channel = False

    @abstractmethod
    def curve(self, x: Array, dtype: DType) -> Array:
        """Map x in [0, 1]. If `per_channel`, the last axis of x holds B, G and R."""

    def preceded_by(self, first: "Curve") -> "Curve":
        return _Composed(first, self)

    def kernel(self, scene: Scene) -> Kernel:
        def evaluate(x: Array) -> Image:
            if self.per_channel and not scene.is_color:
                y = self.curve(x[..., None], scene.dtype).mean(axis=-1)
            else:
                y = self.curve(x, scene.dtype)
            return levels.quantize(y, scene.dtype)

        if scene.dtype.kind == "f":
            return lambda strip, out: np.copyto(out, evaluate(strip.pixels.astype(np.float64)))
        x = levels.ramp(scene.dtype)
        table = evaluate(x[:, None] if self.per_channel and scene.is_color else x)
        return lambda strip, out: levels.look_up(strip.pixels, table, out)


@dataclass
class _Composed(Curve):
    """Two curves in one look-up table."""

    first: Curve
    second: Curve

    def __post_init__(self) -> None:
        self.per_channel = self.first.per_channel or self.second.per_channel

    def curve(self, x: Array, dtype: DType) -> Array:
        return self.second.curve(self.first.curve(x, dtype), dtype)


class Chain(Transform):
    """Several transforms, applied one after the other to each strip while it is in the cache."""

    def __init__(self, steps: Sequence[Transform], report: Report, is_deep: bool = False) -> None:
        """`is_deep` keeps 16 bits between the steps for 8-bit pixels, which is finer but slower."""
        self.steps, self._report, self._is_deep = steps, report, is_deep
        self.halo, self.samples = sum(s.halo for s in steps), min(s.samples for s in steps)

    def report(self) -> Report:
        return self._report

    def tone(self) -> Array | None:
        return None if any(step.tone() is None for step in self.steps) else super().tone()

    def kernel(self, scene: Scene) -> Kernel:
        if self._is_deep and scene.dtype == np.uint8:
            return self._16_bit_kernel(scene)
        *earlier, last = (step.kernel(scene) for step in self.steps)

        def run(strip: Strip, out: Image) -> None:
            needed = self.halo
            for step, kernel in zip(self.steps, earlier, strict=False):
                needed -= step.halo  # A step also maps the rows that later steps will read.
                strip = _mapped_strip(kernel, strip, needed)
            last(strip, out)

        return run

    def _16_bit_kernel(self, scene: Scene) -> Kernel:
        kernel = self.kernel(Scene([np.broadcast_to(np.uint16(0), scene.frames[0].shape)]))

        def run(strip: Strip, out: Image) -> None:
            deep = np.empty(out.shape, np.uint16)
            kernel(strip._replace(pixels=strip.pixels * np.uint16(257)), deep)
            levels.store(deep, out, 1 / 65535)

        return run


def _mapped_strip(kernel: Kernel, strip: Strip, halo: int) -> Strip:
    """Apply `kernel` to a strip, and return a new strip with `halo` extra rows on each side."""
    start, stop, _ = strip.core.indices(len(strip.pixels))
    above, below = min(halo, start), min(halo, len(strip.pixels) - stop)
    wider = slice(start - above, stop + below)
    pixels = np.empty_like(strip.pixels[wider])
    rows = slice(strip.rows.start - above, strip.rows.stop + below)
    kernel(strip._replace(core=wider, rows=rows), pixels)
    visible = None if strip.visible is None else strip.visible[wider]
    return Strip(pixels, visible, slice(above, above + stop - start), strip.rows)
