"""Virtual histogram equalisation: T(p) = q₀ + (qₖ − q₀)·Σᵢ≤ₚ h₀(i) / Σh₀ (equation 24).

    h₀ = h + w·h_w + v·h_v    the virtual histogram (22)
    h                         the histogram of luma Y (11)
    h_w                       h within the range of levels in focus, and else 0 (20)
    h_v                       h of the pixels on edges (21), by the channels' Laplacians (18)

No level's step (25) may exceed t. Luma and curves are on the 0–255 scale at any depth.

Nagajothi and Anna Lakshmi, "Parameter controlled virtual histogram modification in colour image
enhancement". tests/methods/literal.py has an unoptimised reference version, `vhist`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.neutrals import with_neutral_table
from enhance.methods.core.strips import CACHED, Scene, Strip, count_levels
from enhance.methods.core.transform import (
    Averageable,
    Kernel,
    Report,
    Transform,
    Unchanged,
    flatten,
)
from enhance.methods.settings import VHist

# A picture with fewer than _FEW_LEVELS grey levels must keep this share of them distinct.
_FEW_LEVELS, _MIN_DISTINCT_SHARE = 64, 0.7
_CLIPPED_SHARE = 0.005  # The output range is narrowed until only this share clips at each end.
_MAX_INSET_SHARE = 0.15  # Each end of the output range moves inwards by at most this share.
_MAX_CHROMA_GAIN = 6
_NOISY_LEVEL = 4  # Near this luma and below, colour is mostly noise, so chroma is raised less.
_CLIP_MARGIN = 1.5  # a safety factor that keeps raised chroma from clipping a channel
# The luma of 8-bit pixels is a multiple of 0.001, so adding this makes every x.5 round upwards.
_ROUND_UP = 0.0005
_SAMPLE_PIXELS = 450_000  # Half the usual sample, as each pixel's four neighbours are read too.
_LEVELS = np.arange(256.0)
_FOUR_NEIGHBOURS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32)


def fit(scene: Scene, settings: VHist) -> Transform:
    scene = scene if settings.strict else scene.sampled(_SAMPLE_PIXELS, even_with_hidden=True)
    counts, edge_counts = _histograms(scene, settings.edge_threshold)
    occupied = np.flatnonzero(counts)
    if len(occupied) < 2:
        return Unchanged()

    low, high = settings.output_range
    in_focus = slice(settings.focus[0], int(settings.focus[1]) + 1)
    # As in the paper, weaken the focus and edge weights until enough grey levels stay distinct.
    for damping in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 0):
        w, v = damping * settings.focus_weight, damping * settings.edge_weight
        virtual = counts + v * edge_counts
        virtual[in_focus] += w * counts[in_focus]
        cumulative = np.cumsum(np.minimum(255 * virtual / virtual.sum(), settings.max_step))
        first, last = cumulative[occupied[0]], cumulative[occupied[-1]]
        unit_curve = ((cumulative - first) / (last - first)).clip(0, 1)
        curve = low + (high - low) * unit_curve
        distinct = len(set(np.rint(curve[occupied])))
        if len(occupied) >= _FEW_LEVELS or distinct >= _MIN_DISTINCT_SHARE * len(occupied):
            break

    if settings.boundary_control and scene.is_color:
        under, over = _range_overshoots(scene, curve, low, high)
        curve = low + under + (high - over - low - under) * unit_curve
    return from_numbers(flatten(occupied[[0, -1]] / 255, w, v, curve), settings)


def from_numbers(row: Array, settings: VHist) -> Transform:
    return LumaCurve(row[4:], row[:4].tolist(), settings)


@dataclass
class LumaCurve(Averageable):
    """Maps luma through `curve`. Chroma grows with luma, except in strict mode, as in the paper."""

    curve: Array
    measured: list[float]  # the darkest and brightest luma, then the focus and edge weights used
    settings: VHist
    samples = 2 * CACHED  # The kernel has many short steps, so taller strips save Python calls.

    def report(self) -> Report:
        darkest, brightest, w, v = self.measured
        return {
            "range": [darkest, brightest],
            "focus_weight": w,
            "edge_weight": v,
            "output_range": self.curve[[0, -1]].tolist(),
        }

    def to_numbers(self) -> Array:
        return flatten(self.measured, self.curve)

    def kernel(self, scene: Scene) -> Kernel:
        if scene.dtype == np.uint8:
            return self._8_bit_kernel(scene)

        def run(strip: Strip, out: Image) -> None:
            values = strip.pixels * np.float64(255 / levels.white(scene.dtype))
            planes, luma = cv2.split(values), levels.mix(values, levels.BT601)
            strongest = levels.largest(planes) if scene.is_color else None
            gain, offset = self._gain_and_offset(luma, strongest)
            levels.store(cv2.merge([plane * gain + offset for plane in planes]), out, 1 / 255)

        return run

    def _gain_and_offset(self, luma: Array, strongest: Array | None) -> tuple[Array | float, Array]:
        """Return the gain and offset to apply to all channels, so that luma follows the curve.

        The gain scales chroma as much as luma grows, unless the `strongest` channel would clip.
        """
        shift = np.interp(luma, _LEVELS, self.curve) - luma
        if self.settings.strict or strongest is None:
            return 1, shift
        low, high = self.settings.output_range
        room = (high - 1 - strongest - shift) / (_CLIP_MARGIN * np.maximum(strongest - luma, 0) + 1)
        wanted = (shift - low - 1) / (luma + _NOISY_LEVEL)
        extra = np.minimum(wanted, room).clip(0, _MAX_CHROMA_GAIN - 1)
        return extra + 1, shift - extra * luma

    def _8_bit_kernel(self, scene: Scene) -> Kernel:
        """Return a kernel for 8-bit pixels, which uses look-up tables for speed."""
        rounded = np.rint(self.curve)
        if not scene.is_color:
            table = rounded.astype(np.uint8)
            return lambda strip, out: levels.look_up(strip.pixels, table, out)
        exact = self._gain_and_offset(_LEVELS, _LEVELS[:, None])
        tables = [
            np.broadcast_to(each, (256, 256)).astype(np.float32).ravel()
            for each in ((1, rounded - _LEVELS) if self.settings.strict else exact)
        ]

        def map_channels(channels: Sequence[Image], out: Image) -> None:
            planes = [each.astype(np.float32) for each in channels]
            luma = cv2.addWeighted(planes[0], levels.BT601[0], planes[1], levels.BT601[1], 0)
            cv2.scaleAdd(planes[2], levels.BT601[2], luma, luma)
            luma = cv2.convertScaleAbs(luma, beta=_ROUND_UP)
            index = levels.paired(luma, levels.largest(channels))
            gain, offset = (cv2.LUT(index, table) for table in tables)
            for plane, channel in zip(planes, channels, strict=True):
                plane *= gain
                cv2.add(plane, offset, channel, dtype=cv2.CV_8U)
            cv2.merge(channels, out)

        return with_neutral_table(map_channels, scene)


def _luma_levels(pixels: Image) -> Array:
    """Return each pixel's luma as uint8, with halves rounded upwards."""
    luma = levels.mix(pixels.astype(levels.real_type(pixels.dtype)), levels.BT601)
    return cv2.convertScaleAbs(luma, alpha=255 / levels.white(pixels.dtype), beta=_ROUND_UP)


def _quick_luma_levels(pixels: Image) -> Array:
    """Return the luma of 8-bit pixels, quicker than `_luma_levels`; halves round either way."""
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY) if pixels.ndim == 3 else pixels


def _histograms(scene: Scene, edge_threshold: float) -> tuple[Array, Array]:
    """Return the luma histograms of all pixels and of edge pixels, sampled where that is safe."""
    counts, edge_counts = scene.sum(lambda strip: _count_strip(strip, edge_threshold), halo=1)
    if scene.sample and (np.count_nonzero(counts) < _FEW_LEVELS or _misses_darkest(scene, counts)):
        exact = replace(scene, sample=()).sum(
            lambda strip: count_levels(_quick_luma_levels(strip.pixels), strip.visible, 256)
        )
        return exact, edge_counts * exact.sum() / counts.sum()
    return counts, edge_counts


def _misses_darkest(scene: Scene, counts: Array) -> bool:
    """Whether sampling missed the picture's darkest level, in a way that would shift the curve."""
    darkest = np.flatnonzero(counts)[0]
    if not darkest or counts[darkest] <= 100:
        return False
    return bool(min(scene.map(lambda strip: _quick_luma_levels(strip.pixels).min())) < darkest)


def _count_strip(strip: Strip, edge_threshold: float) -> Array:
    """The luma histograms of a strip's visible pixels, and of those on edges."""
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
        laplacian = cv2.filter2D(values * shown, -1, _FOUR_NEIGHBOURS)
        laplacian -= values * cv2.filter2D(shown, -1, _FOUR_NEIGHBOURS)
        visible = visible[strip.core]
    strength = levels.mix(np.abs(laplacian, out=laplacian)[strip.core], (1, 1, 1))
    # The added 0.001 keeps float rounding errors from deciding a tie with the threshold.
    is_edge = strength > (edge_threshold + 0.001) * levels.white(pixels.dtype) / 255
    edges = is_edge.view(np.uint8) if visible is None else is_edge & visible
    luma = _luma_levels(pixels[strip.core])
    return np.stack([count_levels(luma, mask, 256) for mask in (visible, edges)])


def _range_overshoots(scene: Scene, curve: Array, low: int, high: int) -> Array:
    """Return how many levels the curve would push channels below `low` and above `high`."""
    # The histogram covers −256 to 512, as values may overshoot. It has two bins per stored level.
    bins = 2 * levels.count(scene.dtype) // 256

    def count_mapped(strip: Strip) -> Array:
        values: Array
        if scene.dtype == np.uint8:  # Whole numbers are quicker to add and to count.
            table = ((curve - _LEVELS + 256) * bins + 0.5).astype(np.uint16)
            offset = levels.look_up(_luma_levels(strip.pixels), table)
            values = strip.pixels * np.uint16(bins) + levels.spread(offset, strip.pixels)
        else:
            values = strip.pixels * np.float64(255 / levels.white(scene.dtype))
            luma = levels.mix(values, levels.BT601)
            values += levels.spread(np.interp(luma, _LEVELS, curve) - luma, values)
            values = (values * bins + (256 * bins + 0.5)).astype(np.float32)
        return count_levels(values, strip.visible, 768 * bins)

    below = np.cumsum(scene.sum(count_mapped))
    # Vary the clipped share by 2 % either way, to see whether sampling error could matter.
    tails = _CLIPPED_SHARE * np.array([[0.98], [1], [1.02]])
    ranks = np.hstack([tails, 1 - tails]) * (below[-1] - 1)
    lower, upper = np.searchsorted(below, [np.floor(ranks), np.ceil(ranks)], side="right")
    ends = (lower + (upper - lower) * (ranks % 1)) / bins - 256
    overshoots = ((ends - (low, high)) * (-1, 1)).clip(0, _MAX_INSET_SHARE * (high - low))
    if scene.sample and np.ptp(overshoots, axis=0).max() > 4:
        return _range_overshoots(replace(scene, sample=()), curve, low, high)
    return np.asarray(overshoots[1])
