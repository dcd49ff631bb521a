"""Give each frame of a series a plan from the slow trend of its neighbours' measures.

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
from enhance.methods.series.measuring import LUMA, MEASURED, RESULT, Measure
from enhance.methods.series.tiles import MAX_PASSING_FRAMES, Background
from enhance.methods.settings import Method

# A plan's numbers start with PLANNED logarithms: of the gains of B, G and R, and of the overall
# gain of luma. A transform's numbers follow.
PLANNED = 4
_DAYLIGHT = math.log(0.45)  # the log mean luma of a well-exposed frame
_MAX_LOG_ERROR = 1.15  # A frame further off its trend, about 3.5 stops, is too clipped to correct.
# When an object comes or goes for good, its effect on the plan is held back and then faded in.
# These are the rates of that fade: per frame, per unit of change in the light, and per unit of
# motion. It is faster while the scene changes anyway, because a drift is then hardest to see.
_FADE_RATES = np.array([0.002, 0.2, 3])
_MIN_HELD = 0.05  # Once less log luma than this is held back, the whole frame is planned again.
RADIUS = 7  # frames on each side that make up a frame's trend
_STEP_FRAMES = 6  # frames on each side that are compared to find a lasting step in the light
# Flicker is estimated once for each block of frames, from the frames of a longer history.
_FLICKER_BLOCK, _FLICKER_HISTORY = 8, 96
# A lasting step in the light must exceed both so many deviations of the flicker and this logarithm.
_STEP_SIGMAS, _MIN_STEP = 3.8, 0.12
# A frame is an outlier if it is off its neighbours' median by so many deviations of the flicker,
# and by one of these logarithms: as a shot of its own, or as a wrongly exposed frame of their shot.
_OUTLIER_SIGMAS, _MIN_OTHER_SHOT, _MIN_MISEXPOSURE = 5.5, 0.4, 0.08

_median = functools.partial(np.median, axis=0)  # over frames


class Plan(NamedTuple):
    numbers: Array
    still: Array | None  # the tiles whose brightness is planned; None for the whole frame
    white: float  # the level that clipped pixels get


class Series:
    def __init__(self, method: Method, measures: Sequence[Measure]) -> None:
        """`measures` has one for each frame, in order."""
        self._method = method
        self._rows = np.array([each.numbers for each in measures])
        grids = [each.grid for each in measures]
        self._background = Background(self._rows[:, :RESULT].astype(float), grids)
        light = self._background.light
        blue, green, red, luma, contrast = light.T
        # Colour and contrast do not flicker with exposure, so they reveal a cut between two scenes
        # of equal brightness.
        self._labels = _shots(np.stack([luma, blue - green, red - green, contrast], axis=1))
        self._is_misexposed = self._join_misexposed()
        # A wrongly exposed frame, or one with a passing object, would distort its neighbours'
        # plans. A blend of the nearest trusted frames on each side, its stand-ins, replaces it.
        count = len(measures)
        self._stand_ins, self._shares = np.tile(np.arange(count)[:, None], 2), np.zeros(count)
        self._lasting: dict[int, Array] = {}  # tiles that changed for good, by frame
        # `_added` is the log luma that lasting objects add to the background's light, as it fades
        # in. `_held` is the part of their effect on the result that is still held back.
        self._held = np.zeros(count)
        shots = [self._choose_stand_ins(shot) for shot in _frames_by_shot(self._labels)]
        steps = [pair for trusted in shots for pair in itertools.pairwise(trusted)]
        excess = self._rows[:, LUMA] - luma
        self._added = excess.copy()
        for earlier, later in steps:
            held_back = self._added[earlier] - excess[later]
            self._added[later] += self._held_share(earlier, later) * held_back
        self._light = np.where(self._is_misexposed[:, None], self._stand_in(light), light)
        self._luma = self._light[:, LUMA] + self._stand_in(self._added)
        self._brightest, most = np.empty(count), dict[int, float]()
        for index, label in enumerate(self._labels.tolist()):
            near, _, line = _trend_weights(self._labels, index)
            now = min(float(line @ self._luma[near]), _DAYLIGHT)
            self._brightest[index] = most[label] = max(most.get(label, now), now)
        lifts = self._rows[:, RESULT] - self._rows[:, LUMA]
        self._shifts = self._dusk_shift(lifts, self._luma, self._brightest)
        for earlier, later in steps:
            self._held[later] = self._held_share(earlier, later) * self._held[earlier]
            self._hold_back(earlier, later)

    def plan(self, index: int) -> Plan:
        near, mean, line = _trend_weights(self._labels, index)
        rows = self._stand_in(self._rows, near)
        lift, luma = line @ (rows[:, RESULT] - rows[:, LUMA]), line @ self._luma[near]
        shift = float(self._dusk_shift(lift, luma, self._brightest[index]))
        light, changed, white = self._own_light(index)
        grid, still = self._background.grids[index], self._still_tiles(index, near, changed)
        if grid is None or still is None:
            result = line @ (rows[:, RESULT] - self._stand_in(self._held, near)) + shift
            lift = result - self._rows[index, LUMA]
        else:
            # Correct the frames' own shifts so that their trend equals the shift of the trend.
            # Skip that near a lasting change, where the trend mixes two different scenes.
            is_mixed = any(other in self._lasting for other in range(near.start + 1, near.stop))
            rest = 0 if is_mixed else shift - line @ self._stand_in(self._shifts, near)
            result = line @ self._tile_brightness(near, still, rest, mean > 0)
            lift = result - tiles.signals_of(grid, still)[LUMA]
        planned = [*(line @ self._light[near] - light)[:3], lift]
        fit = mean @ rows[:, MEASURED:]
        numbers = np.concatenate([planned, fit]).astype(np.float32)
        return Plan(numbers, still, 1 if still is None else white)

    def _dusk_shift(self, lift: Array, luma: Array, brightest: Array) -> Array:
        """The log luma that the plan adds to a fit's own result, so that dusk stays darker."""
        kept = self._method.trend_kept
        if self._method.normalizes:
            return kept * (luma - _DAYLIGHT)
        # A method that corrects only faults would leave dusk alone, then lift it all at once.
        # So lift by at least a fixed share of the fall from the brightest light so far, and by at
        # most that share of the fall from daylight. Dusk then goes on darkening steadily.
        least = np.where(brightest > luma, (1 - kept) * (brightest - luma), -np.inf)
        most = np.maximum((1 - kept) * (_DAYLIGHT - luma), 0)
        return np.asarray(np.clip(lift, least, most) - lift)

    def _join_misexposed(self) -> Array:
        """Flag the wrongly exposed frames, and give each the label of the shot that it shows."""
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

    def _choose_stand_ins(self, shot: Array) -> list[int]:
        """Choose the stand-ins of a shot's frames, and return the frames that need none."""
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
            self._stand_ins[run] = sides[0], sides[-1]
            self._shares[run] = (run - sides[0]) / (sides[-1] - sides[0]) if sides[1:] else 0
        return trusted

    def _held_share(self, earlier: int, later: int) -> float:
        """The share of a lasting object's effect that is still held back at the later frame."""
        rise = self._background.light[later, LUMA] - self._background.light[earlier, LUMA]
        change = self._background.compare(later - 1, later)
        return math.exp(-_FADE_RATES @ [later - earlier, abs(rise), change.motion if change else 0])

    def _hold_back(self, earlier: int, later: int) -> None:
        """Keep the background's planned brightness where an object comes or goes for good."""
        background = self._background
        before, after = background.grids[earlier], background.grids[later]
        change = background.compare(earlier, later)
        if before is None or after is None or not change or not change.changed_light:
            # A large shift is planned more exactly on the background than on the whole frame.
            if earlier in self._lasting and abs(self._held[later]) > _MIN_HELD:
                self._lasting[later] = self._lasting[earlier]
            return
        self._lasting |= dict.fromkeys(range(earlier + 1, later + 1), change.changed)
        still, held = tiles.still(change.changed), self._held[later]
        was = tiles.brightness(before, still, self._shifts[earlier] - held)
        now = tiles.brightness(after, still, self._shifts[later] - held)
        # Allow as much of the jump as the change of light explains, and hold back only the rest.
        rise = background.light[later, LUMA] - background.light[earlier, LUMA]
        aim = was + np.clip(now - was, min(rise, 0), max(rise, 0))
        self._held[later] = self._shifts[later] - tiles.shift_for(after, still, aim)

    def _own_light(self, index: int) -> tuple[Array, Array, float]:
        """A frame's light, its tiles that do not show the background, and its white."""
        background, other = self._background, self._stand_ins[index, 0]
        light, changed = background.light[index], background.passing.get(index, ~tiles.EVERY)
        grid, usual = background.grids[index], background.grids[other]
        if not self._is_misexposed[index] or grid is None or usual is None:
            return light, changed, 1
        # Clipped tiles hide how far off a frame's exposure is, and no gain restores them. They are
        # left out of the measure, and made as bright as the scene's brightest part usually is.
        changed = changed | tiles.may_clip(grid) | tiles.may_clip(usual)
        now, was = (tiles.signals_of(each, tiles.still(changed)) for each in (grid, usual))
        return background.light[other] + now - was, changed, float(usual[:3].max())

    def _still_tiles(self, index: int, near: slice, changed: Array) -> Array | None:
        """The tiles that show the same in this frame as in the stand-ins of its neighbours."""
        for other in sorted(range(near.start, near.stop + 1), key=lambda i: abs(i - index - 0.5)):
            is_ours = other in self._lasting and self._labels[other] == self._labels[index]
            wider = changed | self._lasting[other] if is_ours else changed
            if 4 * wider.sum() <= 3 * tiles.COUNT:  # Keep a quarter of the tiles to measure.
                changed = wider
        return tiles.still(changed) if changed.any() else None

    def _tile_brightness(self, near: slice, still: Array, rest: float, in_shot: Array) -> Array:
        """The planned brightness of some tiles in each neighbour's stand-in."""
        pairs, shares = self._stand_ins[near], self._shares[near]
        shifts = self._shifts[pairs] - self._held[pairs] + rest
        parts = np.full(pairs.shape, math.nan)
        for index in np.unique(pairs).tolist():
            if (grid := self._background.grids[index]) is not None:
                parts[pairs == index] = tiles.brightness(grid, still, shifts[pairs == index][0])
        wholes, known = self._rows[pairs, RESULT] + shifts, ~np.isnan(parts)
        # Migration: a measure of 0.2.0 has no grid. Assume that these tiles differ from its whole
        # frame by as much as they do in its neighbours.
        offsets = (parts - wholes)[known & in_shot[:, None]]
        parts = np.where(known, parts, wholes + (offsets.mean() if len(offsets) else 0))
        return np.asarray(parts[:, 0] + shares * (parts[:, 1] - parts[:, 0]))

    def _stand_in(self, values: Array, frames: slice = slice(None)) -> Array:
        """The values of these frames' stand-ins."""
        first, second = (values[side].astype(float) for side in self._stand_ins[frames].T)
        return np.asarray(first + (self._shares[frames] * (second - first).T).T)


def _shots(signals: Array) -> Array:
    """A label for each frame, shared by those of one shot. An outlier gets a negative label."""
    flicker = _flicker(signals)
    labels = np.cumsum(_step_starts(signals, flicker))
    ends = np.searchsorted(labels, labels), np.searchsorted(labels, labels, "right")
    for index, (first, end) in enumerate(zip(*ends, strict=True)):
        around = _median(signals[max(index - 3, first) : min(index + 4, end)])
        threshold = np.maximum(_OUTLIER_SIGMAS * flicker[index], _MIN_OTHER_SHOT)
        if (abs(signals[index] - around) > threshold).any():
            labels[index] = -1 - index
    return labels


def _frames_by_shot(labels: Array) -> list[Array]:
    """The frames of each label, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _misexposed(signals: Array, labels: Array) -> Array:
    """Whether each frame leaves the trend of its shot by far more than the others flicker."""
    least = np.maximum(_OUTLIER_SIGMAS * _flicker(signals), _MIN_MISEXPOSURE)
    result = np.zeros(len(signals), bool)
    for shot in _frames_by_shot(labels):
        for at, index in enumerate(shot.tolist()):
            # With as many frames on each side, the median of a fade is the frame itself.
            reach = min(3, at, len(shot) - 1 - at)
            around = _median(signals[shot[at - reach : at + reach + 1]])
            result[index] = (abs(signals[index] - around) > least[index]).any()
    return result


def _trend_weights(labels: Array, index: int) -> tuple[slice, Array, Array]:
    """A frame's neighbours, with their weights in a local mean and in a local linear regression."""
    near = slice(max(index - RADIUS, 0), min(index + RADIUS + 1, len(labels)))
    t = np.arange(near.start, near.stop) - index
    mean = (1 - (t / (RADIUS + 1)) ** 2) ** 2 * (labels[near] == labels[index])
    mean /= mean.sum()
    centre = mean @ t
    spread = mean @ (t - centre) ** 2
    # A line fitted to only a few frames would follow their flicker, so those get the mean.
    return near, mean, mean * (1 - centre * (t - centre) / spread) if spread > 1.5 else mean


def _flicker(signals: Array) -> Array:
    """The deviation of the flicker at each frame, from second differences, which ignore a fade."""
    bends = np.abs(np.diff(signals, 2, axis=0))
    result = np.zeros_like(signals)
    for start in range(0, len(signals), _FLICKER_BLOCK) if len(bends) else ():
        recent = bends[
            max(start - _FLICKER_HISTORY, 0) : max(start + _FLICKER_BLOCK, 3 * _FLICKER_BLOCK)
        ]
        result[start : start + _FLICKER_BLOCK] = 1.483 * _median(recent) / np.sqrt(6)
    return result


def _step_starts(signals: Array, flicker: Array) -> Array:
    """Whether each frame is the first after a lasting step."""
    starts, rises = np.zeros(len(signals), bool), np.zeros_like(signals)
    inner = range(3, len(signals) - 2)
    for i in inner:
        rises[i] = _median(signals[i : i + _STEP_FRAMES]) - _median(
            signals[max(i - _STEP_FRAMES, 0) : i]
        )
    scores = np.zeros(len(signals))
    least = np.maximum(_STEP_SIGMAS * flicker, _MIN_STEP)
    for i in (i for i in inner if (abs(rises[i]) > least[i]).any()):
        # Subtract the rise that the frames around have too: that is a fade, and no step.
        rise = rises[i] - _median(rises[max(i - 4 * _STEP_FRAMES, 0) : i + 2 * _STEP_FRAMES])
        jump = (signals[i] - signals[i - 1]) * np.sign(rise)
        wide = (signals[i : i + 3].mean(axis=0) - signals[i - 3 : i].mean(axis=0)) * np.sign(rise)
        is_step = (abs(rise) > least[i]) & (jump > 0.4 * abs(rise))
        scores[i] = (np.minimum(jump, abs(rise)) + np.minimum(wide, abs(rise))) @ is_step
    for i in np.flatnonzero(scores > 0).tolist():
        first = max(i - _STEP_FRAMES + 2, 0)
        starts[i] = first + scores[first : i + _STEP_FRAMES - 1].argmax() == i
    return starts
