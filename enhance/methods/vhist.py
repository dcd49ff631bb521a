"""Virtual histogram equalisation.

Nagajothi and Anna Lakshmi, "Parameter controlled virtual histogram modification in colour image
enhancement". Luma and curves are on the 0–255 scale at any depth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip, count_levels
from enhance.methods.core.transform import (
    Averageable,
    Kernel,
    Report,
    Transform,
    Unchanged,
    flatten,
)
from enhance.methods.settings import VHist

_LEVELS = np.arange(256.0)
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32)
# 8-bit luma is a multiple of 0.001, so half of that settles every tie, whatever the rounding.
_TIE = 0.0005
# Level control: with fewer levels than this, at least this share of them must stay distinct.
_FEW_LEVELS, _DISTINCT = 64, 0.7
# Boundary control: the share of values that may leave each end, and how far an end may move.
_TAIL, _MOST_RETREAT = 0.005, 0.15
# Chroma follows luma's gain up to _MOST_COLOR. It follows less near the level _SHADOW and below,
# where colour is mostly noise.
_MOST_COLOR, _SHADOW = 6, 4
_CAUTION = 1.5  # Taking all the room would flatten the strongest channel just under white.


@dataclass
class LumaCurve(Averageable):
    """Moves every channel by T(Y) − Y, which keeps Cb and Cr; then scales those, if it may."""

    curve: Array
    found: Report
    color_range: tuple[int, int] | None  # limits the channels as chroma is scaled; None: no scaling

    def report(self) -> Report:
        return self.found | {"output_range": [float(self.curve[0]), float(self.curve[-1])]}

    def to_numbers(self) -> Array:
        found = self.found
        return flatten(found["range"], found["focus_weight"], found["edge_weight"], self.curve)

    def kernel(self, scene: Scene) -> Kernel:
        if self.color_range and scene.is_color:
            return self._coloring(scene.dtype, *self.color_range)
        table = np.rint(self.curve).astype(np.uint8)

        def run_8_bit(strip: Strip, out: Image) -> None:
            # Two saturating steps in 8 bits are several times faster than one signed step.
            before = _luma_levels(strip.pixels)
            after = levels.look_up(before, table)
            up, down = cv2.subtract(after, before), cv2.subtract(before, after)
            cv2.add(strip.pixels, levels.spread(up, out), out)
            cv2.subtract(out, levels.spread(down, out), out)

        def run(strip: Strip, out: Image) -> None:
            levels.store(_moved(strip.pixels, self.curve), out, 1 / 255)

        return run_8_bit if scene.dtype == np.uint8 else run

    def _coloring(self, dtype: DType, low: int, high: int) -> Kernel:
        """s·channel + T − s·Y, where s follows T / Y until a channel would clip."""

        def factors(luma: Array, most: Array) -> tuple[Array, Array]:
            """s and T − s·Y, from Y and the strongest channel."""
            shift = np.interp(luma, _LEVELS, self.curve) - luma
            room = (high - 1 - most - shift) / (_CAUTION * np.maximum(most - luma, 0) + 1)
            more = np.minimum((shift - low - 1) / (luma + _SHADOW), room).clip(0, _MOST_COLOR - 1)
            return more + 1, shift - more * luma

        def run(strip: Strip, out: Image) -> None:
            planes = [
                p * (255 / levels.white(dtype)) for p in cv2.split(strip.pixels.astype(float))
            ]
            scale, offset = factors(_luma(planes), _strongest(planes))
            levels.store(cv2.merge([plane * scale + offset for plane in planes]), out, 1 / 255)

        if dtype != np.uint8:
            return run
        tables = [each.astype(np.float32).ravel() for each in factors(_LEVELS, _LEVELS[:, None])]

        def run_8_bit(strip: Strip, out: Image) -> None:
            # With the channels apart, every step is on one plane, which stays in the cache.
            channels = cv2.split(strip.pixels)
            planes = [each.astype(np.float32) for each in channels]
            luma = cv2.convertScaleAbs(_luma(planes), beta=_TIE)
            # Two bytes side by side are one index, and every supported processor is little-endian.
            both = cv2.merge([luma, _strongest(channels)]).view(np.uint16)[..., 0]
            scale, offset = (cv2.LUT(both, table) for table in tables)
            for plane, channel in zip(planes, channels, strict=True):
                plane *= scale
                cv2.add(plane, offset, channel, dtype=cv2.CV_8U)
            cv2.merge(channels, out)

        return run_8_bit


def from_numbers(row: Array, settings: VHist) -> Transform:
    low, high, focus, edge = row[:4].tolist()
    found: Report = {"range": [low, high], "focus_weight": focus, "edge_weight": edge}
    return LumaCurve(row[4:], found, None if settings.strict else settings.output_range)


def fit(scene: Scene, settings: VHist) -> Transform:
    part = scene if settings.strict else scene.sampled()
    plain, salient = part.sum(lambda strip: _histograms(strip, settings.edge_threshold), halo=1)
    occupied = np.flatnonzero(plain)
    # A rare level that a sample missed matters where levels are few, or if it is the darkest: that
    # one's step is left out of the curve.
    if part.sample and (len(occupied) < _FEW_LEVELS or _misses_darkest(scene, plain)):
        exact = scene.sum(lambda strip: count_levels(_grey(strip.pixels), None, 256))
        plain, salient = exact, salient * exact.sum() / plain.sum()
        occupied = np.flatnonzero(plain)
    if len(occupied) < 2:
        return Unchanged()

    low, high = settings.output_range
    for damping in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 0):
        focus, edge = damping * settings.focus_weight, damping * settings.edge_weight
        virtual = plain + edge * salient
        inside = slice(settings.focus[0], int(settings.focus[1]) + 1)
        virtual[inside] += focus * plain[inside]
        rising = np.cumsum(np.minimum(255 * virtual / virtual.sum(), settings.max_step))
        first, last = rising[occupied[0]], rising[occupied[-1]]
        shape = ((rising - first) / (last - first)).clip(0, 1)
        curve = low + (high - low) * shape
        distinct = len(set(np.rint(curve[occupied])))
        if len(occupied) >= _FEW_LEVELS or distinct >= _DISTINCT * len(occupied):
            break

    if settings.boundary_control and scene.is_color:
        under, over = _retreats(part, curve, low, high)
        curve = low + under + (high - over - low - under) * shape
    found: Report = {
        "range": [occupied[0] / 255, occupied[-1] / 255],
        "focus_weight": float(focus),
        "edge_weight": float(edge),
    }
    return LumaCurve(curve, found, None if settings.strict else (low, high))


def _misses_darkest(scene: Scene, counts: Array) -> bool:
    """Whether there are darker levels than a sample's, whose own darkest has a step that shows."""
    darkest = np.flatnonzero(counts)[0]
    if not darkest or counts[darkest] <= 100:
        return False
    return bool(min(scene.map(lambda strip: _grey(strip.pixels).min())) < darkest)


def _grey(pixels: Image) -> Array:
    """Y of 8-bit pixels, much quicker than `_luma_levels`, but rounded either way at a tie."""
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY) if pixels.ndim == 3 else pixels


def _strongest(planes: Sequence[Array]) -> Array:
    return cv2.max(cv2.max(planes[0], planes[1]), planes[2])


def _luma(planes: list[Array]) -> Array:
    (blue, green, red), weights = planes, levels.BT601
    luma = cv2.addWeighted(blue, weights[0], green, weights[1], 0)
    return cv2.scaleAdd(red, weights[2], luma, luma)


def _luma_levels(pixels: Image) -> Array:
    """Y rounded to uint8, halves upwards."""
    if pixels.dtype == np.uint8 and pixels.ndim == 2:
        return pixels
    planes = [plane.astype(levels.real_type(pixels.dtype)) for plane in cv2.split(pixels)]
    luma = _luma(planes) if pixels.ndim == 3 else planes[0]
    return cv2.convertScaleAbs(luma, alpha=255 / levels.white(pixels.dtype), beta=_TIE)


def _moved(pixels: Image, curve: Array) -> Array:
    """Each channel plus T(Y) − Y, unclipped. Past 8 bits, T is interpolated between levels."""
    values = pixels.astype(levels.real_type(pixels.dtype))
    if pixels.dtype == np.uint8:
        shift = levels.look_up(_luma_levels(pixels), (curve - _LEVELS).astype(np.float32))
    else:
        values *= 255 / levels.white(pixels.dtype)
        luma = levels.mix(values, levels.BT601)
        shift = np.interp(luma, _LEVELS, curve) - luma
    values += levels.spread(shift, values)
    return values


def _histograms(strip: Strip, threshold: float) -> Array:
    """The luma histograms of the visible pixels and of the salient ones."""
    pixels, visible = strip.pixels, strip.visible
    values = pixels.astype(levels.real_type(pixels.dtype))
    if strip.neighbours:
        laplacian = np.multiply(values, -4, out=values)
        for neighbour in strip.neighbours:
            cv2.accumulate(neighbour, laplacian)
    elif visible is None:
        laplacian = cv2.Laplacian(values, -1)
    else:  # A transparent neighbour makes no edge.
        shown = levels.spread(visible, pixels).astype(values.dtype)
        laplacian = cv2.filter2D(values * shown, -1, _CROSS)
        laplacian -= values * cv2.filter2D(shown, -1, _CROSS)
        laplacian *= shown
        visible = visible[strip.core]
    edges = levels.mix(np.abs(laplacian, out=laplacian)[strip.core], (1, 1, 1))
    # The margin keeps a float picture's rounding from deciding a sum that equals the threshold.
    salient = edges > (threshold + 0.001) * levels.white(pixels.dtype) / 255
    luma = _luma_levels(pixels[strip.core])
    return np.stack([count_levels(luma, mask, 256) for mask in (visible, salient.view(np.uint8))])


def _retreats(scene: Scene, curve: Array, low: int, high: int) -> Array:
    """How far each end must move: as far as that tail of the unclipped channel values passes it."""
    # Values lie within ±255 of the scale, and are counted in bins of half a stored level.
    bins = 2 * levels.count(scene.dtype) // 256

    def measure(strip: Strip) -> Array:
        values = _moved(strip.pixels, curve)
        values *= bins
        values += 256 * bins + 0.5
        return count_levels(values.astype(np.float32, copy=False), strip.visible, 768 * bins)

    below = np.cumsum(scene.sum(measure))
    tails = _TAIL * np.array([[0.98], [1], [1.02]])
    ranks = np.hstack([tails, 1 - tails]) * (below[-1] - 1)
    lower, upper = np.searchsorted(below, [np.floor(ranks), np.ceil(ranks)], side="right")
    ends = (lower + (upper - lower) * (ranks % 1)) / bins - 256
    retreats = ((ends - (low, high)) * (-1, 1)).clip(0, _MOST_RETREAT * (high - low))
    if scene.sample and np.ptp(retreats, axis=0).max() > 4:  # too thin a tail to place by a sample
        return _retreats(replace(scene, sample=()), curve, low, high)
    return np.asarray(retreats[1])
