"""What `auto` measures, all on a small copy of the picture. It judges nothing."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods import levels
from enhance.methods.levels import Array, Image
from enhance.methods.sampling import spaced
from enhance.methods.strips import Scene

# The copy has a 2x2 block from each of this many places a side. A shrunken picture would have lost
# its stars, its text and its noise.
_SIDE = 160
_MOST_FRAMES = 8
_BINS = 4 * 4 * 255
_CELL = 4  # samples a side of the cells in which detail is looked for
_RIM = 1 / 24  # of each side counts as the border


class Spread:
    """The distribution of some values, or of each of their columns."""

    def __init__(self, values: Array, weights: Array) -> None:
        bins = (values.reshape(len(values), -1) * _BINS + 0.5).astype(np.uint16)
        self._below = [np.bincount(column, weights).cumsum() for column in bins.T]

    def at(self, share: float) -> Array:
        """Each column's quantile."""
        return np.array([below.searchsorted(share * below[-1]) / _BINS for below in self._below])


class Survey(NamedTuple):
    """All values are in [0, 1]. Each array has an entry for each visible sample."""

    colors: Array  # B, G and R
    luma: Array
    weights: Array  # for quantiles: edges count as much as all pixels, so a small subject shows
    channels: Spread
    tones: Spread  # of luma
    places: Array  # how far down and how far across
    plain: Array  # whether there is no detail around
    noise: float  # the deviation of a channel where the picture is smooth
    edges: float  # the share of samples where luma changes by more than noise
    repeats: float  # the share of neighbouring samples that are exactly alike
    jumps: float  # the share of the other neighbours that differ by an eighth of the scale
    light_border: float  # the share of the border that is as light as the picture's lightest tenth


def take(scene: Scene) -> Survey | None:
    """None if no sample is visible."""
    count = len(scene.frames)
    frames = [_blocks(scene.frames[index]) for index in spaced(count, min(count, _MOST_FRAMES))]
    a, b, c, d = (np.concatenate(corner) for corner in zip(*frames, strict=True))
    seen: Array = np.ones(a.shape[:2], bool)
    if levels.channels(a) in (2, 4):
        seen = np.minimum.reduce([corner[..., -1] for corner in (a, b, c, d)]) > 0
        if not seen.any():
            return None
    a, b, c, d = (_as_colors(corner, seen) for corner in (a, b, c, d))

    def visible(values: Array) -> Array:
        flat = values.reshape(seen.size, *values.shape[2:])
        return flat if seen.all() else flat[seen.ravel()]

    colors = (a + b + c + d) / 4
    luma = levels.mix(colors, levels.BT601)
    change = visible(cv2.morphologyEx(luma, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)))
    # This sum cancels a slope and doubles the deviation, whose mean size is 0.8 of itself.
    grain = visible(levels.mix(cv2.absdiff(a + d, b + c), (1 / 3, 1 / 3, 1 / 3))) / (2 * 0.8)
    noise = float(grain[change <= quantile(change[::7], 0.5)].mean())
    edges = change > 0.02 + 4 * noise

    steps = cv2.absdiff(a, np.roll(a, 1, axis=1))
    steps = visible(strongest(steps))
    changed = int(np.count_nonzero(steps))

    height, width = len(seen) // len(frames), seen.shape[1]
    down, across = (((np.arange(n) + 0.5) / n).astype(np.float32) for n in (height, width))
    down = np.tile(down, len(frames))
    places = visible(cv2.merge(np.meshgrid(down, across, indexing="ij")))
    is_border = visible(np.logical_or.outer(*(abs(t - 0.5) > 0.5 - _RIM for t in (down, across))))
    whiteness = -strongest(-visible(colors))
    is_light = whiteness[is_border] > 0.9 * quantile(whiteness[::7], 0.9)

    weights = 1 + edges / max(edges.mean(), 0.001)
    return Survey(
        colors=visible(colors),
        luma=visible(luma),
        weights=weights,
        channels=Spread(visible(colors), weights),
        tones=Spread(visible(luma), weights),
        places=places,
        plain=visible(_plain(luma)),
        noise=noise,
        edges=float(edges.mean()),
        repeats=1 - changed / steps.size,
        jumps=int(np.count_nonzero(steps > 1 / 8)) / max(changed, 1),
        light_border=np.count_nonzero(is_light) / max(is_light.size, 1),
    )


def quantile(values: Array, share: float) -> float:
    """NumPy's own imports its masked arrays, which takes longer than a small picture does."""
    rank = round(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


def strongest(colors: Array) -> Array:
    """The largest of B, G and R; many times faster than `max` along so short an axis."""
    return np.asarray(np.maximum(np.maximum(colors[..., 0], colors[..., 1]), colors[..., 2]))


def _blocks(frame: Image) -> list[Image]:
    """The four corners of every block."""
    rows, columns = (spaced(max(n - 1, 1), min(max(n - 1, 1), _SIDE)) for n in frame.shape[:2])
    lines = (frame.take(rows + step, 0, mode="clip") for step in (0, 1))
    return [line.take(columns + step, 1, mode="clip") for line in lines for step in (0, 1)]


def _as_colors(pixels: Image, seen: Array) -> Array:
    """BGR in [0, 1], black where transparent."""
    order = [0, 0, 0] if levels.channels(pixels) < 3 else [0, 1, 2]
    if levels.channels(pixels) != 3:
        pixels = np.atleast_3d(pixels).take(order, axis=2) * seen[..., None]
    return np.asarray(pixels.astype(np.float32) / np.float32(levels.white(pixels.dtype)))


def _plain(luma: Array) -> Array:
    """Where a cell of samples is much like the cells around it.

    Detail is relative to brightness, so an under-exposed scene keeps its own; but beside strong
    lights, what is very faint goes unseen. The median removes stars and most noise.
    """
    size = [-(-side // _CELL) for side in luma.shape[::-1]]
    cells = cv2.resize(cv2.medianBlur(luma, 5), size, interpolation=cv2.INTER_AREA)
    around = cv2.blur(cells, (3, 3))
    glare = max(0.01, float(cells.var()) / 2)
    plain = (np.abs(cells - around) < 0.03 * (around + glare)).view(np.uint8)
    return np.asarray(cv2.resize(plain, luma.shape[::-1], interpolation=cv2.INTER_NEAREST), bool)
