"""A frame as a grid of tiles, to tell a change of the light from an object that moved."""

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

# Two offsets are added before a ratio is taken, so that noise in the dark, or in the weak channel
# of a strong colour, counts as no change: a constant, and a share of the tile's mean.
_NOISE_FLOOR, _MEAN_SHARE = 0.01, 0.3
_DARKEST, _BRIGHTEST = 0.004, 0.85  # A tile outside this range may be clipped; its ratio is unused.
_MIN_TILES = COUNT // 16  # the fewest tiles from which a frame's light is measured
# A tile has changed if its ratio is off the median by both so many deviations and this logarithm.
_CHANGE_SIGMAS, _MIN_CHANGE = 5, 0.04
_TONE_CURVE_SHARE = 0.3  # A camera's tone curve may vary a change of exposure by this share of it.
# The deviation of the tiles' log ratios: from noise alone in a still scene, and between two scenes.
_STILL_DEVIATION, _CUT_DEVIATION = 0.02, 0.12
_MAX_DETAIL_FLICKER = 0.25  # the largest log ratio of bright details that is put down to the light
_MIN_CHANGED_LIGHT = 0.0005  # An object that changes a smaller share of the light disturbs no fit.
_MAY_CLIP = 0.75  # A tile as bright as this is likely to have clipped pixels.
_TRIAL_GAINS = np.exp(np.linspace(-4, 4, 65))[:, None]
MAX_PASSING_FRAMES = 12  # An object that stays longer is a part of the scene.
# Radii of the windows whose median shows the empty scene. Changing weather needs the smaller ones.
_WINDOW_RADII = (MAX_PASSING_FRAMES, 3, 1)
_TRAFFIC_FACTOR = 3  # An object stands out if it changes so many times the light of steady traffic.


class Comparison(NamedTuple):
    is_same_scene: bool
    changed: Array  # a flag for each tile; all are false if the scenes differ
    motion: float  # by how much the deviation of the tiles' ratios exceeds that of a still scene
    changed_light: float = 0  # the share of the frame's light that the changed tiles gained or lost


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


def _log_lumas(grid: Array, chosen: Array) -> Array:
    """The log mean luma of some tiles of the result, at each of the trial gains.

    The exposure curve is gy / (1 + (g − 1)y), so a region follows it less the brighter it is.
    """
    means, squares = grid[3:, chosen].astype(float)
    whiteness = (squares / np.maximum(means, 1e-6)).clip(0, 0.999)
    return np.asarray(
        np.log((_TRIAL_GAINS * means / (1 + (_TRIAL_GAINS - 1) * whiteness)).mean(1) + BLACK)
    )


def brightness(grid: Array, chosen: Array, shift: float) -> float:
    """The log mean luma of some tiles of the result, if exposure moves the whole's by `shift`."""
    whole = _log_lumas(grid, EVERY)
    return float(np.interp(shift, whole - whole[len(whole) // 2], _log_lumas(grid, chosen)))


def shift_for(grid: Array, chosen: Array, aim: float) -> float:
    """The inverse of `brightness`."""
    whole = _log_lumas(grid, EVERY)
    return float(np.interp(aim, _log_lumas(grid, chosen), whole - whole[len(whole) // 2]))


def may_clip(grid: Array) -> Array:
    return np.asarray(grid[:3].max(axis=0) > _MAY_CLIP)


def signals_of(grid: Array, chosen: Array) -> Array:
    """The logarithms of mean B, G, R and luma, and of relative contrast, in some tiles."""
    colors = grid[:3, chosen].astype(float)
    means = colors.mean(axis=1) + BLACK
    mean = means @ levels.BT601
    return np.log(
        [*means, mean, (colors.std(axis=1).mean() + _NOISE_FLOOR) / (mean + _NOISE_FLOOR)]
    )


def compare(before: Array, after: Array) -> Comparison:
    old, new = before[:3].astype(np.float32), after[:3].astype(np.float32)
    base, lesser = old + _MEAN_SHARE * old.mean(axis=0) + _NOISE_FLOOR, np.minimum(old, new)
    ratios = np.log((new + _MEAN_SHARE * new.mean(axis=0) + _NOISE_FLOOR) / base)
    votes = (lesser.max(axis=0) > _DARKEST) & (np.maximum(old, new).min(axis=0) < _BRIGHTEST)
    if votes.sum() < _MIN_TILES:
        votes[:] = True
    voted = ratios[:, votes]
    common = _median(voted)
    deviation = 1.483 * _median(abs(voted - common))
    spread = float((deviation - _TONE_CURVE_SHARE * abs(common)).mean())
    motion = max(spread - _STILL_DEVIATION, 0)
    if spread > _CUT_DEVIATION:
        return Comparison(False, ~EVERY, motion)
    # Clipped sky, borders and a sensor's offset follow the light in part or not at all, so any
    # ratio from 1 to the median is put down to the light. Where most tiles are empty, as around
    # cells under a microscope, only the details that both frames have show the light's ratio.
    details = _ratio_of_details(voted, lesser[:, votes]).clip(
        -_MAX_DETAIL_FLICKER, _MAX_DETAIL_FLICKER
    )
    low, high = np.minimum(common, details).clip(max=0), np.maximum(common, details).clip(min=0)
    margin = np.maximum(_CHANGE_SIGMAS * deviation, _MIN_CHANGE + _TONE_CURVE_SHARE * (high - low))
    changed = ((ratios < low - margin) | (ratios > high + margin)).any(axis=0)
    changed_light = float((base * abs(np.expm1(ratios - common)))[:, changed].sum() / base.sum())
    # Where the whole scene is restless, as under drifting clouds, a few tiles always stand out.
    if 2 * changed.sum() >= COUNT or changed_light < max(deviation.mean(), _MIN_CHANGED_LIGHT):
        return Comparison(True, ~EVERY, motion)
    return Comparison(True, changed, motion, changed_light)


def still(changed: Array) -> Array:
    """The unchanged tiles. If enough remain, those beside a change are left out for its glow."""
    grown = cv2.dilate(changed.reshape(SIDE, SIDE).view(np.uint8), np.ones((3, 3), np.uint8))
    for chosen in (grown.ravel() == 0, ~changed):
        if chosen.sum() >= 2 * _MIN_TILES:
            return np.asarray(chosen)
    return EVERY


def pixels_in(sample: Image, chosen: Array) -> Image:
    """The pixels of some tiles of a square sample, as one column."""
    side = len(sample) // SIDE
    return sample[chosen.reshape(SIDE, SIDE).repeat(side, 0).repeat(side, 1)][:, None]


def _median(values: Array, axis: int = 1) -> Array:
    """The upper median, with its axis kept. It is far quicker than NumPy's on small arrays."""
    return np.sort(values, axis).take([values.shape[axis] // 2], axis)


def _ratio_of_details(ratios: Array, values: Array) -> Array:
    """Each channel's median ratio, with a tile weighted by how far it outshines the middle one."""
    order = ratios.argsort()
    weights = np.take_along_axis((values - _median(values)).clip(min=0) + 1e-6, order, 1).cumsum(1)
    halfway = (weights < weights[:, -1:] / 2).sum(axis=1, keepdims=True)
    return np.take_along_axis(ratios, np.take_along_axis(order, halfway, 1), 1)


class Background:
    """The light on a series' still background, and the objects that pass in front of it.

    `signals` has each whole frame's logarithms of B, G, R, luma and contrast. Migration: a measure
    of 0.2.0 has no grid, so nothing is found to pass in its frame.
    """

    def __init__(self, signals: Array, grids: Sequence[Array | None]) -> None:
        self.grids = grids
        self.passing: dict[int, Array] = {}  # the tiles that a passing object covers, by frame
        self._signals = signals
        self._consecutive = {
            index: compare(*pair)
            for index in range(1, len(grids))
            if (pair := self._pair(index - 1, index))
        }
        rough = self._background_light()
        for has_grid, run in itertools.groupby(range(len(grids)), lambda i: grids[i] is not None):
            if has_grid:
                self._find_passing(list(run), rough)
        # The signals without the effect of objects. Only differences between frames have meaning.
        self.light = self._background_light()

    def compare(self, earlier: int, later: int) -> Comparison | None:
        """None unless both frames have a grid."""
        if later == earlier + 1:
            return self._consecutive.get(later)
        pair = self._pair(earlier, later)
        return compare(*pair) if pair else None

    def _pair(self, earlier: int, later: int) -> tuple[Array, Array] | None:
        before, after = self.grids[earlier], self.grids[later]
        return None if before is None or after is None else (before, after)

    def _background_light(self) -> Array:
        errors = np.zeros_like(self._signals)
        for index, (is_same_scene, changed, *_) in self._consecutive.items():
            changed = changed | self.passing.get(index - 1, False) | self.passing.get(index, False)
            if is_same_scene and changed.any() and (pair := self._pair(index - 1, index)):
                before, after = (signals_of(grid, still(changed)) for grid in pair)
                errors[index] = self._signals[index] - self._signals[index - 1] - (after - before)
        return np.asarray(self._signals - errors.cumsum(axis=0))

    def _find_passing(self, run: list[int], light: Array) -> None:
        """Compare each frame with the median of those around it, which shows the empty scene."""
        if (count := len(run)) < 3:
            return
        grids = [grid[:3] for index in run if (grid := self.grids[index]) is not None]
        gains = np.exp(light[run, :3, None] - light[run[0], :3, None]).astype(np.float32)
        changes = []
        for at, grid in enumerate(grids):
            for radius in _WINDOW_RADII:
                near = _window(at, radius, count)
                relit = np.array(grids[near], np.float32) / gains[near]
                found = compare((_median(relit, 0) * _median(gains[near], 0))[0], grid)
                if found.changed_light or not found.motion:
                    break
            changes.append(found)
        sizes = np.array([each.changed_light for each in changes])
        usual = np.array(
            [sizes[_window(at, MAX_PASSING_FRAMES, count)].min() for at in range(count)]
        )
        busy = np.flatnonzero(sizes > _TRAFFIC_FACTOR * usual)
        for stay in np.split(busy, np.flatnonzero(np.diff(busy) > 1) + 1) if len(busy) else ():
            # An object comes or goes between two frames, whereas drifting light changes slowly.
            links = (self._consecutive.get(i) for i in range(run[stay[0]], run[stay[-1]] + 2))
            if any(link and link.changed_light for link in links):
                self.passing |= {run[at]: changes[at].changed for at in stay}


def _window(at: int, radius: int, count: int) -> slice:
    """A window of `radius` frames on each side of `at`, shifted inwards at either end."""
    start = max(min(at - radius, count - 2 * radius - 1), 0)
    return slice(start, start + 2 * radius + 1)
