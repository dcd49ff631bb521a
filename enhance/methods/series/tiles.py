"""A frame as a grid of tiles, and which of them changed other than by the light."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image

SIDE = 16
COUNT = SIDE * SIDE
# A grid's rows hold each tile's mean B, G and R, and the mean y and y² of the frame's own result.
SHAPE = (5, COUNT)
EVERY = np.ones(COUNT, bool)
BLACK = 0.001  # keeps the logarithm of an empty channel finite

# These are added before a ratio is taken, so that noise in the dark, or in the weak channel of a
# strong colour, is no change: a level, and a share of the tile's mean.
_NOISE, _GREY = 0.01, 0.3
_DARKEST, _BRIGHTEST = 0.004, 0.85  # A tile outside these may be clipped, and tells no ratio.
_FEWEST = COUNT // 16  # tiles that can speak for a frame
# A tile has changed if it misses the common ratio by so many deviations, and by this logarithm.
_DEVIATIONS, _LEAST = 5, 0.04
_BEND = 0.3  # the share of a change of exposure by which a camera's tone curve may vary it
# The deviations of the ratios that noise gives a still scene, and that tell another scene.
_STILL, _OTHER_SCENE = 0.02, 0.12
_MOST_FLICKER = 0.25  # of bright details on an empty ground
_SLIGHT = 0.0005  # of a frame's light: a thing that moves less of it disturbs no fit
_MAY_CLIP = 0.75  # A tile as bright as this is likely to have clipped pixels.
_GAINS = np.exp(np.linspace(-4, 4, 65))[:, None]


STAY = 12  # frames; what stays longer is a part of the scene
_REACHES = (STAY, 3, 1)  # Under changing weather, only near frames show the same empty scene.
_BUSY = 3  # A thing stands out of steady traffic if it moves so many times as much light.


class Comparison(NamedTuple):
    is_alike: bool  # whether both show one scene
    changed: Array  # for each tile; none has if they are not alike
    unrest: float  # by how much the deviation of the ratios exceeds that of a still scene
    burden: float = 0  # the share of the frame's light by which those tiles miss the common ratio


def of(sample: Image, result: Image, visible: Array | None) -> Array:
    """The grid of a frame's sample. What is transparent counts as black."""
    before, after = (
        levels.as_bgr(each).astype(np.float32) / levels.white(each.dtype)
        for each in (sample, result)
    )
    planes = np.dstack([before, *(levels.mix(y, levels.BT601) for y in (after, after * after))])
    if visible is not None:
        planes[visible == 0] = 0
    means = cv2.resize(planes, (SIDE, SIDE), interpolation=cv2.INTER_AREA)
    return np.ascontiguousarray(means.reshape(COUNT, -1).T, np.float16)


def _exposed(grid: Array, chosen: Array) -> Array:
    """The log mean luma of some tiles of the result, at each of a fixed row of rising exposures.

    The exposure curve is gy / (1 + (g − 1)y), so a region follows it less the brighter it is.
    """
    means, squares = grid[3:, chosen].astype(float)
    whiteness = (squares / np.maximum(means, 1e-6)).clip(0, 0.999)
    return np.asarray(np.log((_GAINS * means / (1 + (_GAINS - 1) * whiteness)).mean(1) + BLACK))


def brightness(grid: Array, chosen: Array, shift: float) -> float:
    """The log mean luma of some tiles of the result, once exposure has shifted that of all."""
    whole = _exposed(grid, EVERY)
    return float(np.interp(shift, whole - whole[len(whole) // 2], _exposed(grid, chosen)))


def shift_for(grid: Array, chosen: Array, aim: float) -> float:
    """The inverse of `brightness`."""
    whole = _exposed(grid, EVERY)
    return float(np.interp(aim, _exposed(grid, chosen), whole - whole[len(whole) // 2]))


def may_clip(grid: Array) -> Array:
    return np.asarray(grid[:3].max(axis=0) > _MAY_CLIP)


def signals_of(grid: Array, chosen: Array) -> Array:
    """The logarithms of mean B, G, R and luma, and of relative contrast, in some tiles."""
    colors = grid[:3, chosen].astype(float)
    means = colors.mean(axis=1) + BLACK
    mean = means @ levels.BT601
    return np.log([*means, mean, (colors.std(axis=1).mean() + _NOISE) / (mean + _NOISE)])


def compare(before: Array, after: Array) -> Comparison:
    old, new = before[:3].astype(np.float32), after[:3].astype(np.float32)
    base, lesser = old + _GREY * old.mean(axis=0) + _NOISE, np.minimum(old, new)
    ratios = np.log((new + _GREY * new.mean(axis=0) + _NOISE) / base)
    votes = (lesser.max(axis=0) > _DARKEST) & (np.maximum(old, new).min(axis=0) < _BRIGHTEST)
    if votes.sum() < _FEWEST:
        votes[:] = True
    voted = ratios[:, votes]
    common = _middle(voted)
    deviation = 1.483 * _middle(abs(voted - common))
    spread = float((deviation - _BEND * abs(common)).mean())
    unrest = max(spread - _STILL, 0)
    if spread > _OTHER_SCENE:
        return Comparison(False, ~EVERY, unrest)
    # Clipped sky, borders and a sensor's offset follow the light in part or not at all, so any
    # ratio from 1 to the common one is the light's doing. Where most tiles are empty, as around
    # cells, only the details that both frames have can tell that ratio.
    details = _of_details(voted, lesser[:, votes]).clip(-_MOST_FLICKER, _MOST_FLICKER)
    low, high = np.minimum(common, details).clip(max=0), np.maximum(common, details).clip(min=0)
    margin = np.maximum(_DEVIATIONS * deviation, _LEAST + _BEND * (high - low))
    changed = ((ratios < low - margin) | (ratios > high + margin)).any(axis=0)
    burden = float((base * abs(np.expm1(ratios - common)))[:, changed].sum() / base.sum())
    # Where the whole scene is restless, as under drifting clouds, a few tiles always stand out.
    if 2 * changed.sum() >= COUNT or burden < max(deviation.mean(), _SLIGHT):
        return Comparison(True, ~EVERY, unrest)
    return Comparison(True, changed, unrest, burden)


def still(changed: Array) -> Array:
    """The other tiles. If enough are left, those beside a change go too, for its edge and glow."""
    grown = cv2.dilate(changed.reshape(SIDE, SIDE).view(np.uint8), np.ones((3, 3), np.uint8))
    for chosen in (grown.ravel() == 0, ~changed):
        if chosen.sum() >= 2 * _FEWEST:
            return np.asarray(chosen)
    return EVERY


def pixels_in(sample: Image, chosen: Array) -> Image:
    """The pixels of some tiles of a square sample, as one column."""
    side = len(sample) // SIDE
    return sample[chosen.reshape(SIDE, SIDE).repeat(side, 0).repeat(side, 1)][:, None]


def _middle(rows: Array) -> Array:
    return np.sort(rows)[:, rows.shape[1] // 2, None]


def _of_details(ratios: Array, values: Array) -> Array:
    """Each channel's median ratio, with a tile weighted by how far it outshines the middle one."""
    order = ratios.argsort()
    weights = np.take_along_axis((values - _middle(values)).clip(min=0) + 1e-6, order, 1).cumsum(1)
    halfway = (weights < weights[:, -1:] / 2).sum(axis=1, keepdims=True)
    return np.take_along_axis(ratios, np.take_along_axis(order, halfway, 1), 1)


class Background:
    """Each of `signals` has a frame's logarithms of B, G, R, luma and contrast, over all of it.

    A frame without a grid is taken as it is, with nothing passing.
    """

    def __init__(self, signals: Array, grids: Sequence[Array | None]) -> None:
        self.grids = grids
        self.passing: dict[int, Array] = {}  # the tiles that a passing thing covers, by frame
        self._signals = signals
        self._links = {
            index: compare(*pair)
            for index in range(1, len(grids))
            if (pair := self._pair(index - 1, index))
        }
        rough = self._light()
        for has_grid, run in itertools.groupby(range(len(grids)), lambda i: grids[i] is not None):
            if has_grid:
                self._find_passing(list(run), rough)
        # The signals as the background alone has moved them. Only their differences have meaning.
        self.light = self._light()

    def compare(self, earlier: int, later: int) -> Comparison | None:
        """None unless both frames have a grid."""
        if later == earlier + 1:
            return self._links.get(later)
        pair = self._pair(earlier, later)
        return compare(*pair) if pair else None

    def _pair(self, earlier: int, later: int) -> tuple[Array, Array] | None:
        before, after = self.grids[earlier], self.grids[later]
        return None if before is None or after is None else (before, after)

    def _light(self) -> Array:
        errors = np.zeros_like(self._signals)
        for index, (is_alike, changed, *_) in self._links.items():
            changed = changed | self.passing.get(index - 1, False) | self.passing.get(index, False)
            if is_alike and changed.any() and (pair := self._pair(index - 1, index)):
                before, after = (signals_of(grid, still(changed)) for grid in pair)
                errors[index] = self._signals[index] - self._signals[index - 1] - (after - before)
        return np.asarray(self._signals - errors.cumsum(axis=0))

    def _find_passing(self, run: list[int], light: Array) -> None:
        """Compare each frame with the median of those around it, which shows the empty scene."""
        if len(run) < 3:
            return
        grids = [grid[:3] for index in run if (grid := self.grids[index]) is not None]
        gains = np.exp(light[run, :3, None] - light[run[0], :3, None]).astype(np.float32)
        seen = []
        for at, grid in enumerate(grids):
            for reach in _REACHES:
                near = _around(at, reach, len(run))
                levelled = np.array(grids[near], np.float32) / gains[near]
                found = compare(_median_of(levelled) * _median_of(gains[near]), grid)
                if found.burden or not found.unrest:
                    break
            seen.append(found)
        burdens = np.array([each.burden for each in seen])
        usual = np.array([burdens[_around(at, STAY, len(run))].min() for at in range(len(run))])
        busy = np.flatnonzero(burdens > _BUSY * usual)
        for stay in np.split(busy, np.flatnonzero(np.diff(busy) > 1) + 1) if len(busy) else ():
            # A thing comes or goes from one frame to the next, which a drift of the light does not.
            links = (self._links.get(i) for i in range(run[stay[0]], run[stay[-1]] + 2))
            if any(link and link.burden for link in links):
                self.passing |= {run[at]: seen[at].changed for at in stay}


def _around(at: int, reach: int, count: int) -> slice:
    """A window of `reach` places on each side of `at`, shifted inwards at either end."""
    start = max(min(at - reach, count - 2 * reach - 1), 0)
    return slice(start, start + 2 * reach + 1)


def _median_of(values: Array) -> Array:
    return np.asarray(np.sort(values, axis=0)[len(values) // 2])
