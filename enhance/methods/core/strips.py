"""Walk pictures in strips of rows that fit the cache, on one thread or several."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeVar

import cv2
import numpy as np

from enhance.methods.core import levels, margins, sampling
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.margins import Box
from enhance.methods.core.sampling import SAMPLE_PIXELS, Grid

P = TypeVar("P")
T = TypeVar("T")

# Samples per strip, so that a few float32 copies of it fit in the CPU cache. Smaller strips are
# slower, because of Python's call overhead and contention for the GIL.
CACHED = 1 << 19
# Samples per strip for work that makes no copies. It must stay below calcHist's limit of 2²⁴.
STREAMED = 1 << 21
# A small map is enlarged by matrix products. Each reads about 8 rows and writes at least 32.
_MAP_ROWS_PER_PRODUCT, _MIN_ROWS_PER_PRODUCT = 8, 32

# A part of a picture: where it starts and ends, as shares of the height and of the width.
Extent: TypeAlias = tuple[tuple[float, float], tuple[float, float]]
WHOLE: Extent = ((0, 1), (0, 1))


def as_extent(numbers: Array) -> Extent:
    """Rebuild an extent from its four numbers in a row."""
    top, bottom, left, right = numbers.tolist()
    return (top, bottom), (left, right)


class Strip(NamedTuple):
    """A band of a picture's rows, plus any rows above and below that a filter needs to read."""

    pixels: Image  # grey or BGR, never alpha
    visible: Array | None  # uint8, 0 where fully transparent and else 1; None if all are visible
    core: slice  # the rows of `pixels` to process, without the extra rows above and below
    rows: slice  # the position of the `core` rows in the whole picture
    columns: slice = slice(None)
    neighbours: Sequence[Image] = ()  # for sampled pixels, their left, right, upper, lower pixels


class Origin(NamedTuple):
    """Facts about where a picture came from and how its fit will be used."""

    is_labels: bool = False  # the pixel values are class numbers, as in a segmentation mask
    is_stack: bool = False  # the frames are slices of a volume
    is_rescaled: bool = False  # the pixels were stretched, as they used little of their range
    is_shared: bool = False  # whether the transform will be applied to other pictures too


@dataclass(frozen=True)
class Scene:
    """What a method measures: one picture, or an animation's frames, all of one shape and type."""

    frames: Sequence[Image]
    threads: int = 1
    sample: Sequence[tuple[Grid, Image]] = ()  # if not empty, `sum` reads only these sampled pixels
    hidden: Sequence[Box] = ()  # boxes, such as captions, that measurements treat as transparent
    extent: Extent = WHOLE  # the part of the picture that `frames` were cut from

    @property
    def dtype(self) -> DType:
        return self.frames[0].dtype

    @property
    def size(self) -> tuple[int, int]:
        return self.frames[0].shape[0], self.frames[0].shape[1]

    @property
    def is_color(self) -> bool:
        return levels.channels(self.frames[0]) >= 3

    def map(self, work: Callable[[Strip], T], halo: int = 0, samples: int = CACHED) -> Iterator[T]:
        """Call `work` on each strip, and yield the results in order, however many threads run."""
        height = self.size[0]
        step = max(samples * height // self.frames[0].size, 4 * halo, 1)
        parts = [
            (frame, slice(top, min(top + step, height)))
            for frame in self.frames
            for top in range(0, height, step)
        ]
        return self._in_threads(lambda part: work(_strip_of(*part, halo, self.hidden)), parts)

    def sum(self, work: Callable[[Strip], Array], halo: int = 0, samples: int = CACHED) -> Array:
        """Call `work` on each strip, and return the sum of the results in float64."""
        if self.sample:
            parts = self._in_threads(
                lambda part: work(self._sample_strip(*part, halo)), self.sample
            )
        else:
            parts = self.map(work, halo, samples)
        return np.asarray(sum(parts, np.zeros(())))

    def sampled(self, min_pixels: int = SAMPLE_PIXELS, even_with_hidden: bool = False) -> "Scene":
        """Return a scene that is measured from a sample of its pixels, if that is exact enough."""
        frame = self.frames[0]
        if len(self.frames) > 1 or self.dtype != np.uint8 or levels.channels(frame) in (2, 4):
            return self
        if self.hidden and not even_with_hidden:
            return self
        return replace(self, sample=sampling.sample(frame, min_pixels))

    def _sample_strip(self, grid: Grid, pixels: Image, halo: int) -> Strip:
        rows, columns = (slice(start, None, grid.stride) for start in (grid.top, grid.left))
        directions = ((0, -1), (0, 1), (-1, 0), (1, 0)) if halo else ()
        neighbours = [grid.take(self.frames[0], *each) for each in directions]
        visible = grid.mask_outside(self.hidden, pixels) if self.hidden else None
        return Strip(pixels, visible, slice(None), rows, columns, neighbours)

    def content(self) -> "Scene":
        """Return the scene without borders and captions, which would distort its statistics."""
        return self._content or self

    @functools.cached_property
    def _content(self) -> "Scene | None":
        """The scene without borders, or None if it has none. Caching `self` would form a cycle."""
        box, hidden = margins.find_content(self.frames[0])
        height, width = self.size
        if box == (0, height, 0, width) and not hidden:
            return None
        if len(self.frames) > 1:
            last_box, last_hidden = margins.find_content(self.frames[-1])
            if last_box != box:
                return None
            hidden += last_hidden
        extent = (box.top / height, box.bottom / height), (box.left / width, box.right / width)
        inner = Scene([box.of(frame) for frame in self.frames], self.threads, (), hidden, extent)
        return None if inner.is_constant() else inner

    def _in_threads(self, run: Callable[[P], T], parts: Sequence[P]) -> Iterator[T]:
        if self.threads < 2 or len(parts) < 2:
            yield from map(run, parts)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                yield from pool.map(run, parts)

    def is_constant(self) -> bool:
        """Whether all visible pixels are alike. The search stops at the first difference."""
        first = None
        for frame, start in itertools.product(self.frames, range(64)):
            for row in range(start, len(frame), 64):  # Skipping rows finds a small subject sooner.
                strip = _strip_of(frame, slice(row, row + 1), 0, self.hidden)
                seen = strip.pixels[0] if strip.visible is None else strip.pixels[strip.visible > 0]
                if len(seen):
                    first = seen[0] if first is None else first
                    if (seen != first).any():
                        return False
        return True

    def histogram(self, channel: int | None = None) -> tuple[Array, Array]:
        """Return each level's value (0–1) and count of visible samples, for one channel or all.

        For floats, a level's value is the mean of the samples in its bin.
        """
        size = levels.count(self.dtype)

        def measure(strip: Strip) -> Array:
            pixels, visible = strip.pixels, strip.visible
            if channel is not None:
                pixels = cv2.extractChannel(pixels, channel)
            if self.dtype.kind != "f":
                return count_levels(pixels, visible, size)
            values = (pixels if visible is None else pixels[visible > 0]).ravel()
            bins = np.rint(values * (size - 1)).astype(np.intp)
            return np.stack([np.bincount(bins, values, size), np.bincount(bins, None, size)])

        total = self.sum(measure, samples=STREAMED)
        if self.dtype.kind != "f":
            return levels.ramp(self.dtype), total
        return total[0] / np.maximum(total[1], 1), total[1]


def count_levels(pixels: Array, mask: Array | None, size: int) -> Array:
    """Count the values 0 to size − 1 where `mask` is set. Channels are pooled as one plane."""
    if mask is not None:
        mask = levels.spread(mask, pixels).reshape(len(mask), -1)
    plane = pixels.reshape(len(pixels), -1)
    return cv2.calcHist([plane], [0], mask, [size], [0, size]).ravel().astype(np.float64)


def _strip_of(frame: Image, rows: slice, halo: int, hidden: Sequence[Box]) -> Strip:
    top = max(rows.start - halo, 0)
    pixels, visible = frame[top : rows.stop + halo], None
    if levels.channels(frame) in (2, 4):
        shown = pixels[..., -1] > 0
        visible = None if shown.all() else shown.view(np.uint8)
        if levels.channels(frame) == 4:
            pixels = cv2.cvtColor(pixels, cv2.COLOR_BGRA2BGR)
        else:
            pixels = cv2.extractChannel(pixels, 0)
    for box in hidden:
        if box.bottom > top and box.top < top + len(pixels):
            visible = np.ones(pixels.shape[:2], np.uint8) if visible is None else visible
            visible[max(box.top - top, 0) : box.bottom - top, box.left : box.right] = 0
    return Strip(pixels, visible, slice(rows.start - top, rows.stop - top), rows)


def enlarger(plane: Array, size: tuple[int, int], step: int = 1) -> Callable[[slice], Array]:
    """Return a function that enlarges the small `plane` to `size`, a slice of rows at a time.

    The rows are float32. With a `step` above 1, only every `step`th row is returned.
    """
    (height, width), count, plane = size, len(plane), plane.astype(np.float32, copy=False)
    positions = ((np.arange(height) + step / 2) * count / height - 0.5).clip(0, count - 1)
    block = max(_MAP_ROWS_PER_PRODUCT * height // (count * step), _MIN_ROWS_PER_PRODUCT)

    def rows(wanted: slice) -> Array:
        own = positions[wanted][::step]
        near = np.arange(min(int(own[-1]) + 1, count - 1), int(own[0]) - 1, -1)
        wide = cv2.resize(plane[near], (width, len(near))).reshape(len(near), -1)
        result = np.empty((len(own), wide.shape[1]), np.float32)
        # Work in blocks, since one weight matrix for the whole strip would be mostly zeros.
        for start in range(0, len(own), block):
            part = own[start : start + block]
            used = slice(max(near[0] - int(part[-1]) - 1, 0), near[0] - int(part[0]) + 1)
            weights = np.maximum(1 - abs(part[:, None] - near[used]), 0).astype(np.float32)
            np.matmul(weights, wide[used], out=result[start : start + block])
        return result.reshape(-1, width, *plane.shape[2:])

    return rows
