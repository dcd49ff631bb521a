"""Plan each frame's brightness and colour from the slow trend of the frames around it.

Light is measured on the still background, so that a passing object does not change it. A plan looks
only a few frames ahead, so new frames leave the plans of old ones as they were.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.series import tiles
from enhance.methods.series.measuring import LOG_COUNT, LUMA, RESULT, Measure
from enhance.methods.series.tiles import MAX_PASSING_FRAMES, Background
from enhance.methods.settings import Method

# `Plan.numbers` holds four log gains, for B, G, R and luma, and then the transform's parameters.
PLAN_LOG_COUNT = 4
_DAYLIGHT = math.log(0.45)  # the log mean luma of a well-exposed frame
_MAX_LOG_ERROR = 1.15  # An exposure error above this log ratio (3.5 stops) cannot be repaired.
# An object that enters or leaves for good would make the brightness jump, so the jump is spread
# over later frames. It is spread faster while the scene changes anyway, which hides the drift.
_FADE_RATES = np.array([0.002, 0.2, 3])  # per frame, per change in light, per unit of motion
_MIN_HELD_BACK = 0.05  # An object is masked until less than this of its jump in log luma remains.
RADIUS = 7  # A frame's trend is computed from this many frames on each side.
_STEP_FRAMES = 6  # To find a lasting change of light, this many frames on each side are compared.
# Flicker is estimated once per block of 8 frames, from up to 96 earlier frames.
_FLICKER_BLOCK, _FLICKER_HISTORY = 8, 96
# A lasting change of light must exceed 3.8 standard deviations of flicker, and a log ratio of 0.12.
_STEP_SIGMAS, _MIN_STEP = 3.8, 0.12
# An outlier is 5.5 standard deviations of flicker away from its neighbours' median. It counts as
# wrongly exposed from a log ratio of 0.08, and as a different shot from 0.4.
_OUTLIER_SIGMAS, _MIN_NEW_SHOT, _MIN_MISEXPOSURE = 5.5, 0.4, 0.08

_median = functools.partial(np.median, axis=0)  # over frames


class Plan(NamedTuple):
    numbers: Array  # the frame's log gains, then the parameters of its transform
    still: Array | None  # a mask of the tiles on which brightness is measured; None means all
    white: float  # the output level, from 0 to 1, for pixels that were clipped to white


class Series:
    """Plans each frame of a series, given the measurements of all its frames in order."""

    def __init__(self, method: Method, measures: Sequence[Measure]) -> None:
        self._method = method
        self._rows = np.array([each.numbers for each in measures])
        grids = [each.grid for each in measures]
        self._background = Background(self._rows[:, :RESULT].astype(float), grids)
        light = self._background.light
        blue, green, red, luma, contrast = light.T
        # Colour and contrast do not flicker with exposure, so they reveal a cut between two scenes
        # of equal brightness.
        self._labels = _shots(np.stack([luma, blue - green, red - green, contrast], axis=1))
        self._is_misexposed = self._find_misexposed_frames()
        # A wrongly exposed frame, or one with a passing object, would distort its neighbours'
        # plans. Its measurements are interpolated from two substitutes, the nearest good frames.
        count = len(measures)
        self._substitutes, self._shares = np.tile(np.arange(count)[:, None], 2), np.zeros(count)
        self._lasting: dict[int, Array] = {}  # each frame's tiles where an object came or left
        # For each frame, the jump in log luma from lasting objects that is still being held back.
        self._held_back = np.zeros(count)
        shots = [self._choose_substitutes(shot) for shot in _frames_by_shot(self._labels)]
        steps = [pair for trusted in shots for pair in itertools.pairwise(trusted)]
        excess = self._rows[:, LUMA] - luma
        self._added = excess.copy()  # the log luma that objects add to each frame, smoothed in time
        for earlier, later in steps:
            pending = self._added[earlier] - excess[later]
            self._added[later] += self._share_left(earlier, later) * pending
        self._light = np.where(self._is_misexposed[:, None], self._substituted(light), light)
        self._luma = self._light[:, LUMA] + self._substituted(self._added)
        self._brightest, most = np.empty(count), dict[int, float]()
        for index, label in enumerate(self._labels.tolist()):
            near, _, line = _trend_weights(self._labels, index)
            now = min(float(line @ self._luma[near]), _DAYLIGHT)
            self._brightest[index] = most[label] = max(most.get(label, now), now)
        log_gains = self._rows[:, RESULT] - self._rows[:, LUMA]
        self._shifts = self._dusk_shift(log_gains, self._luma, self._brightest)
        for earlier, later in steps:
            self._held_back[later] = self._share_left(earlier, later) * self._held_back[earlier]
            self._hold_back_jump(earlier, later)

    def plan(self, index: int) -> Plan:
        """Return the gains and the averaged transform that put frame `index` on the trend."""
        near, mean, line = _trend_weights(self._labels, index)
        rows = self._substituted(self._rows, near)
        log_gain, luma = line @ (rows[:, RESULT] - rows[:, LUMA]), line @ self._luma[near]
        shift = float(self._dusk_shift(log_gain, luma, self._brightest[index]))
        light, changed, white = self._own_light(index)
        grid, still = self._background.grids[index], self._still_tiles(index, near, changed)
        if grid is None or still is None:
            result = line @ (rows[:, RESULT] - self._substituted(self._held_back, near)) + shift
            log_gain = result - self._rows[index, LUMA]
        else:
            # Each frame has its own dusk shift, and `rest` makes their trend equal to `shift`. If
            # an object came or left nearby, the trend mixes two scenes, so `rest` is 0.
            is_mixed = any(other in self._lasting for other in range(near.start + 1, near.stop))
            rest = 0 if is_mixed else shift - line @ self._substituted(self._shifts, near)
            result = line @ self._tile_brightness(near, still, rest, mean > 0)
            log_gain = result - tiles.signals_of(grid, still)[LUMA]
        planned = [*(line @ self._light[near] - light)[:3], log_gain]
        fit = mean @ rows[:, LOG_COUNT:]
        numbers = np.concatenate([planned, fit]).astype(np.float32)
        return Plan(numbers, still, 1 if still is None else white)

    def _dusk_shift(self, log_gain: Array, luma: Array, brightest: Array) -> Array:
        """Return the log luma to add to a method's result, so that dusk stays darker than day."""
        kept = self._method.trend_kept
        if self._method.normalizes:
            return kept * (luma - _DAYLIGHT)
        # A method that corrects only faults would ignore dusk at first, then brighten it abruptly.
        # Clamping its gain between these two limits makes dusk darken steadily instead.
        least = np.where(brightest > luma, (1 - kept) * (brightest - luma), -np.inf)
        most = np.maximum((1 - kept) * (_DAYLIGHT - luma), 0)
        return np.asarray(np.clip(log_gain, least, most) - log_gain)

    def _find_misexposed_frames(self) -> Array:
        """Return a mask of the wrongly exposed frames, and assign each to the shot it shows."""
        background, labels = self._background, self._labels.copy()
        light = background.light[:, : LUMA + 1]
        misexposed = _misexposed(light, labels) & [grid is not None for grid in background.grids]
        for index in np.flatnonzero(labels < 0).tolist():
            for other in (index + step for step in (-1, 1, -2, 2, -3, 3)):
                if not 0 <= other < len(labels) or labels[other] < 0:
                    continue
                change = background.compare(*sorted((index, other)))
                error = abs(light[index] - light[other]).max()
                if change and change.is_same_scene and error < _MAX_LOG_ERROR:
                    self._labels[index], misexposed[index] = labels[other], True
                    break
        return np.asarray(misexposed)

    def _choose_substitutes(self, shot: Array) -> list[int]:
        """Choose good frames to replace a shot's unreliable ones, and return the good frames."""
        frames, passing, trusted = shot.tolist(), self._background.passing, []
        is_doubtful = [bool(self._is_misexposed[each]) or each in passing for each in frames]
        for doubtful, group in itertools.groupby(range(len(frames)), is_doubtful.__getitem__):
            positions = list(group)
            run = shot[positions]
            sides = [
                frames[at] for at in (positions[0] - 1, positions[-1] + 1) if 0 <= at < len(frames)
            ]
            if not doubtful or len(run) > MAX_PASSING_FRAMES * len(sides):
                trusted += run.tolist()
                continue
            self._substitutes[run] = sides[0], sides[-1]
            self._shares[run] = (run - sides[0]) / (sides[-1] - sides[0]) if sides[1:] else 0
        return trusted

    def _share_left(self, earlier: int, later: int) -> float:
        """Return the share of a held-back jump in brightness that remains at the `later` frame."""
        rise = self._background.light[later, LUMA] - self._background.light[earlier, LUMA]
        change = self._background.compare(later - 1, later)
        return math.exp(-_FADE_RATES @ [later - earlier, abs(rise), change.motion if change else 0])

    def _hold_back_jump(self, earlier: int, later: int) -> None:
        """Keep the background's brightness from jumping when an object enters or leaves."""
        background = self._background
        before, after = background.grids[earlier], background.grids[later]
        change = background.compare(earlier, later)
        if before is None or after is None or not change or not change.changed_light:
            # Nothing moved. Keep masking an earlier object while much of its jump is held back.
            if earlier in self._lasting and abs(self._held_back[later]) > _MIN_HELD_BACK:
                self._lasting[later] = self._lasting[earlier]
            return
        self._lasting |= dict.fromkeys(range(earlier + 1, later + 1), change.changed)
        still, held_back = tiles.unchanged(change.changed), self._held_back[later]
        was = tiles.log_luma_after(before, still, self._shifts[earlier] - held_back)
        now = tiles.log_luma_after(after, still, self._shifts[later] - held_back)
        # Allow as much of the jump as the change of light explains, and hold back only the rest.
        rise = background.light[later, LUMA] - background.light[earlier, LUMA]
        aim = was + np.clip(now - was, min(rise, 0), max(rise, 0))
        self._held_back[later] = self._shifts[later] - tiles.shift_for_log_luma(after, still, aim)

    def _own_light(self, index: int) -> tuple[Array, Array, float]:
        """Return a frame's log channel means, the tiles to ignore, and the level for white."""
        background, other = self._background, self._substitutes[index, 0]
        light, changed = background.light[index], background.passing.get(index, ~tiles.ALL_TILES)
        grid, usual = background.grids[index], background.grids[other]
        if not self._is_misexposed[index] or grid is None or usual is None:
            return light, changed, 1
        # Clipped tiles hide how wrong the exposure is, so do not measure them. They will be set to
        # the brightest level in a well-exposed neighbouring frame.
        changed = changed | tiles.may_clip(grid) | tiles.may_clip(usual)
        now, was = (tiles.signals_of(each, tiles.unchanged(changed)) for each in (grid, usual))
        return background.light[other] + now - was, changed, float(usual[:3].max())

    def _still_tiles(self, index: int, near: slice, changed: Array) -> Array | None:
        """Return a mask of the tiles that no object disturbs near this frame; None means all."""
        for other in sorted(range(near.start, near.stop + 1), key=lambda i: abs(i - index - 0.5)):
            is_ours = other in self._lasting and self._labels[other] == self._labels[index]
            wider = changed | self._lasting[other] if is_ours else changed
            if 4 * wider.sum() <= 3 * tiles.COUNT:  # Keep a quarter of the tiles to measure.
                changed = wider
        return tiles.unchanged(changed) if changed.any() else None

    def _tile_brightness(self, near: slice, still: Array, rest: float, in_shot: Array) -> Array:
        """Return the planned log luma of the `still` tiles, for each frame in `near`."""
        pairs, shares = self._substitutes[near], self._shares[near]
        shifts = self._shifts[pairs] - self._held_back[pairs] + rest
        parts = np.full(pairs.shape, math.nan)
        for index in np.unique(pairs).tolist():
            if (grid := self._background.grids[index]) is not None:
                parts[pairs == index] = tiles.log_luma_after(grid, still, shifts[pairs == index][0])
        wholes, known = self._rows[pairs, RESULT] + shifts, ~np.isnan(parts)
        # Migration: frames measured by 0.2.0 have no tiles. Estimate the tiles' brightness from the
        # whole frame's, plus the mean difference between the two in the other frames.
        offsets = (parts - wholes)[known & in_shot[:, None]]
        parts = np.where(known, parts, wholes + (offsets.mean() if len(offsets) else 0))
        return np.asarray(parts[:, 0] + shares * (parts[:, 1] - parts[:, 0]))

    def _substituted(self, values: Array, frames: slice = slice(None)) -> Array:
        """Return these frames' values, with unreliable frames interpolated from good ones."""
        first, second = (values[side].astype(float) for side in self._substitutes[frames].T)
        return np.asarray(first + (self._shares[frames] * (second - first).T).T)


def _shots(signals: Array) -> Array:
    """Number the shots, and return each frame's shot number. Outliers get negative numbers."""
    flicker = _flicker(signals)
    labels = np.cumsum(_step_starts(signals, flicker))
    ends = np.searchsorted(labels, labels), np.searchsorted(labels, labels, "right")
    for index, (first, end) in enumerate(zip(*ends, strict=True)):
        around = _median(signals[max(index - 3, first) : min(index + 4, end)])
        threshold = np.maximum(_OUTLIER_SIGMAS * flicker[index], _MIN_NEW_SHOT)
        if (abs(signals[index] - around) > threshold).any():
            labels[index] = -1 - index
    return labels


def _frames_by_shot(labels: Array) -> list[Array]:
    """Return, for each shot, the indices of its frames in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _misexposed(signals: Array, labels: Array) -> Array:
    """Flag each frame that differs from its neighbours by far more than the usual flicker."""
    least = np.maximum(_OUTLIER_SIGMAS * _flicker(signals), _MIN_MISEXPOSURE)
    result = np.zeros(len(signals), bool)
    for shot in _frames_by_shot(labels):
        for at, index in enumerate(shot.tolist()):
            # Use equally many frames on both sides, or a steady fade would look like an error.
            reach = min(3, at, len(shot) - 1 - at)
            around = _median(signals[shot[at - reach : at + reach + 1]])
            result[index] = (abs(signals[index] - around) > least[index]).any()
    return result


def _trend_weights(labels: Array, index: int) -> tuple[slice, Array, Array]:
    """Return a frame's neighbours, and their weights for a local mean and for a local line fit."""
    near = slice(max(index - RADIUS, 0), min(index + RADIUS + 1, len(labels)))
    t = np.arange(near.start, near.stop) - index
    mean = (1 - (t / (RADIUS + 1)) ** 2) ** 2 * (labels[near] == labels[index])
    mean /= mean.sum()
    centre = mean @ t
    spread = mean @ (t - centre) ** 2
    # A line fitted to only a few frames would follow their flicker, so use the mean then.
    return near, mean, mean * (1 - centre * (t - centre) / spread) if spread > 1.5 else mean


def _flicker(signals: Array) -> Array:
    """Return the flicker's standard deviation at each frame, not counting steady fades."""
    bends = np.abs(np.diff(signals, 2, axis=0))
    result = np.zeros_like(signals)
    for start in range(0, len(signals), _FLICKER_BLOCK) if len(bends) else ():
        recent = bends[
            max(start - _FLICKER_HISTORY, 0) : max(start + _FLICKER_BLOCK, 3 * _FLICKER_BLOCK)
        ]
        result[start : start + _FLICKER_BLOCK] = 1.483 * _median(recent) / np.sqrt(6)
    return result


def _step_starts(signals: Array, flicker: Array) -> Array:
    """Flag each frame that is the first after a sudden, lasting change of light."""
    starts, rises = np.zeros(len(signals), bool), np.zeros_like(signals)
    inner = range(3, len(signals) - 2)
    for i in inner:
        rises[i] = _median(signals[i : i + _STEP_FRAMES]) - _median(
            signals[max(i - _STEP_FRAMES, 0) : i]
        )
    scores = np.zeros(len(signals))
    least = np.maximum(_STEP_SIGMAS * flicker, _MIN_STEP)
    for i in (i for i in inner if (abs(rises[i]) > least[i]).any()):
        # Subtract the rise that nearby frames share, since that is a fade and not a sudden change.
        rise = rises[i] - _median(rises[max(i - 4 * _STEP_FRAMES, 0) : i + 2 * _STEP_FRAMES])
        jump = (signals[i] - signals[i - 1]) * np.sign(rise)
        wide = (signals[i : i + 3].mean(axis=0) - signals[i - 3 : i].mean(axis=0)) * np.sign(rise)
        is_step = (abs(rise) > least[i]) & (jump > 0.4 * abs(rise))
        scores[i] = (np.minimum(jump, abs(rise)) + np.minimum(wide, abs(rise))) @ is_step
    for i in np.flatnonzero(scores > 0).tolist():
        first = max(i - _STEP_FRAMES + 2, 0)
        starts[i] = first + scores[first : i + _STEP_FRAMES - 1].argmax() == i
    return starts
