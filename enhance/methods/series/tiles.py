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
# A grid is an array with one column per tile. Its five rows hold the tile's means of B, G, R, luma
# after enhancing, and the square of that luma.
SHAPE = (5, COUNT)
ALL_TILES = np.ones(COUNT, bool)
LOG_OFFSET = 0.001  # added before a logarithm is taken, to keep that of black finite

# Before two frames are divided, each channel is raised by a constant and by a share of the tile's
# mean. This keeps noise in a dark channel from counting as a change.
_NOISE_FLOOR, _MEAN_SHARE = 0.01, 0.3
_DARKEST, _BRIGHTEST = 0.004, 0.85  # A tile outside this range may be clipped; its ratio is unused.
_MIN_TILES = COUNT // 16  # the fewest tiles from which a frame's light is measured
# A tile has changed if its log ratio between two frames is an outlier: at least 5 standard
# deviations, and at least 0.04, away from the median tile's.
_CHANGE_SIGMAS, _MIN_CHANGE = 5, 0.04
_TONE_CURVE_SHARE = 0.3  # Cameras are not linear, so tiles follow exposure only within this share.
# Between two frames, tiles change this unevenly in a still scene, and this unevenly at a cut. Both
# are standard deviations of the tiles' log ratios.
_STILL_DEVIATION, _CUT_DEVIATION = 0.02, 0.12
_MAX_DETAIL_FLICKER = 0.25  # Bright tiles may change by this log ratio and still count as flicker.
_MIN_CHANGED_LIGHT = 0.0005  # Objects that change less than this share of the light are ignored.
_CLIPPING_LEVEL = 0.75  # A tile as bright as this is likely to have clipped pixels.
_GAIN_STEPS = np.exp(np.linspace(-4, 4, 65))[:, None]
MAX_PASSING_FRAMES = 12  # An object that stays longer is a part of the scene.
# The median of nearby frames shows the scene without passing objects. It is taken over this many
# frames on each side. The smaller windows are fallbacks for quickly changing weather.
_WINDOW_RADII = (MAX_PASSING_FRAMES, 3, 1)
_TRAFFIC_FACTOR = 3  # A passing object must cause this many times the scene's usual change.


class Comparison(NamedTuple):
    is_same_scene: bool
    changed: Array  # a flag for each tile; all are false if the scenes differ
    motion: float  # how much more unevenly the tiles changed than noise would explain
    changed_light: float = 0  # the share of the frame's light that the changed tiles gained or lost


def make_grid(sample: Image, result: Image, visible: Array | None) -> Array:
    """Return the tile means of a frame and of its enhanced `result`. Transparency is black."""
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
    """Return the log mean luma that the `chosen` tiles would have at each of `_GAIN_STEPS`.

    The gain keeps white at white, so brighter tiles respond less.
    """
    means, squares = grid[3:, chosen].astype(float)
    whiteness = (squares / np.maximum(means, 1e-6)).clip(0, 0.999)
    return np.asarray(
        np.log((_GAIN_STEPS * means / (1 + (_GAIN_STEPS - 1) * whiteness)).mean(1) + LOG_OFFSET)
    )


def log_luma_after(grid: Array, chosen: Array, shift: float) -> float:
    """Return the `chosen` tiles' log luma if the whole frame's log luma is raised by `shift`."""
    whole = _log_lumas(grid, ALL_TILES)
    return float(np.interp(shift, whole - whole[len(whole) // 2], _log_lumas(grid, chosen)))


def shift_for_log_luma(grid: Array, chosen: Array, aim: float) -> float:
    """Return the change in the frame's log luma that gives the `chosen` tiles log luma `aim`."""
    whole = _log_lumas(grid, ALL_TILES)
    return float(np.interp(aim, _log_lumas(grid, chosen), whole - whole[len(whole) // 2]))


def may_clip(grid: Array) -> Array:
    return np.asarray(grid[:3].max(axis=0) > _CLIPPING_LEVEL)


def signals_of(grid: Array, chosen: Array) -> Array:
    """Return the logarithms of the `chosen` tiles' mean B, G, R, luma and relative contrast."""
    colors = grid[:3, chosen].astype(float)
    means = colors.mean(axis=1) + LOG_OFFSET
    mean = means @ levels.BT601
    return np.log(
        [*means, mean, (colors.std(axis=1).mean() + _NOISE_FLOOR) / (mean + _NOISE_FLOOR)]
    )


def compare(before: Array, after: Array) -> Comparison:
    """Compare two frames' grids, to tell a change of light from an object or a new scene."""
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
        return Comparison(False, ~ALL_TILES, motion)
    # Work out which ratios a change of light can explain. Clipped tiles follow the light only
    # partly, so anything from no change to the median change is allowed. So is the bright tiles'
    # change, because in a mostly black frame, as under a microscope, only they show the light.
    details = _bright_tiles_ratio(voted, lesser[:, votes]).clip(
        -_MAX_DETAIL_FLICKER, _MAX_DETAIL_FLICKER
    )
    low, high = np.minimum(common, details).clip(max=0), np.maximum(common, details).clip(min=0)
    margin = np.maximum(_CHANGE_SIGMAS * deviation, _MIN_CHANGE + _TONE_CURVE_SHARE * (high - low))
    changed = ((ratios < low - margin) | (ratios > high + margin)).any(axis=0)
    changed_light = float((base * abs(np.expm1(ratios - common)))[:, changed].sum() / base.sum())
    # Report no object if half the tiles changed, or if the change is small for this scene.
    if 2 * changed.sum() >= COUNT or changed_light < max(deviation.mean(), _MIN_CHANGED_LIGHT):
        return Comparison(True, ~ALL_TILES, motion)
    return Comparison(True, changed, motion, changed_light)


def unchanged(changed: Array) -> Array:
    """Return a mask of the unchanged tiles. If possible, it also avoids those next to a change."""
    grown = cv2.dilate(changed.reshape(SIDE, SIDE).view(np.uint8), np.ones((3, 3), np.uint8))
    for chosen in (grown.ravel() == 0, ~changed):
        if chosen.sum() >= 2 * _MIN_TILES:
            return np.asarray(chosen)
    return ALL_TILES


def pixels_in(sample: Image, chosen: Array) -> Image:
    """The pixels of some tiles of a square sample, as one column."""
    side = len(sample) // SIDE
    return sample[chosen.reshape(SIDE, SIDE).repeat(side, 0).repeat(side, 1)][:, None]


def _median(values: Array, axis: int = 1) -> Array:
    """The upper median, with its axis kept. It is far quicker than NumPy's on small arrays."""
    return np.sort(values, axis).take([values.shape[axis] // 2], axis)


def _bright_tiles_ratio(ratios: Array, values: Array) -> Array:
    """Return each channel's median ratio, weighting tiles by their brightness above the median."""
    order = ratios.argsort()
    weights = np.take_along_axis((values - _median(values)).clip(min=0) + 1e-6, order, 1).cumsum(1)
    halfway = (weights < weights[:, -1:] / 2).sum(axis=1, keepdims=True)
    return np.take_along_axis(ratios, np.take_along_axis(order, halfway, 1), 1)


class Background:
    """The light on a series' still background, and the objects that pass in front of it.

    `signals` has each frame's logarithms of B, G, R, luma and contrast. Migration: frames measured
    by version 0.2.0 have no grid of tiles, so no objects are detected in them.
    """

    def __init__(self, signals: Array, grids: Sequence[Array | None]) -> None:
        self.grids = grids
        self.passing: dict[int, Array] = {}  # the tiles that a passing object covers, by frame
        self._signals = signals
        self._consecutive = {
            index: compare(*pair)
            for index in range(1, len(grids))
            if (pair := self._both_grids(index - 1, index))
        }
        rough = self._light_without_objects()
        for has_grid, run in itertools.groupby(range(len(grids)), lambda i: grids[i] is not None):
            if has_grid:
                self._find_passing(list(run), rough)
        # `light` is `signals` with the objects' effect removed. Only its changes are meaningful.
        self.light = self._light_without_objects()

    def compare(self, earlier: int, later: int) -> Comparison | None:
        """Compare two frames tile by tile. Return None if either has no grid of tiles."""
        if later == earlier + 1:
            return self._consecutive.get(later)
        pair = self._both_grids(earlier, later)
        return compare(*pair) if pair else None

    def _both_grids(self, earlier: int, later: int) -> tuple[Array, Array] | None:
        before, after = self.grids[earlier], self.grids[later]
        return None if before is None or after is None else (before, after)

    def _light_without_objects(self) -> Array:
        errors = np.zeros_like(self._signals)
        for index, (is_same_scene, changed, *_) in self._consecutive.items():
            changed = changed | self.passing.get(index - 1, False) | self.passing.get(index, False)
            if is_same_scene and changed.any() and (pair := self._both_grids(index - 1, index)):
                before, after = (signals_of(grid, unchanged(changed)) for grid in pair)
                errors[index] = self._signals[index] - self._signals[index - 1] - (after - before)
        return np.asarray(self._signals - errors.cumsum(axis=0))

    def _find_passing(self, run: list[int], light: Array) -> None:
        """Find passing objects by comparing each frame with the median of the frames around it."""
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
    """Return a slice of 2·radius + 1 frames around `at`, moved to fit within `count` frames."""
    start = max(min(at - radius, count - 2 * radius - 1), 0)
    return slice(start, start + 2 * radius + 1)
