"""The slow trend of some signals, each a logarithm. Steps stay, and odd frames stand alone.

Nothing here looks further ahead than a few frames, so new frames leave the old ones as they were.
"""

import numpy as np

from enhance.methods.core.levels import Array

RADIUS = 7  # frames each way that share in a trend
_SIDE = 6  # frames each way that show a step to last
_BLOCK, _HISTORY = 8, 96  # Flicker is judged anew for so many frames, from so many before.
# In deviations of the flicker, and at least in logarithms.
_STEP, _LEAST_STEP = 3.8, 0.12
_ODD, _LEAST_ODD, _LEAST_STRAY = 5.5, 0.4, 0.08


def shots(signals: Array) -> Array:
    """For each row of frames by signals, a label that those in one trend share."""
    flicker = _flicker(signals)
    labels = np.cumsum(_steps(signals, flicker))
    ends = np.searchsorted(labels, labels), np.searchsorted(labels, labels, "right")
    for index, (first, end) in enumerate(zip(*ends, strict=True)):
        around = _median(signals[max(index - 3, first) : min(index + 4, end)])
        if (abs(signals[index] - around) > np.maximum(_ODD * flicker[index], _LEAST_ODD)).any():
            labels[index] = -1 - index
    return labels


def members(labels: Array) -> list[Array]:
    """The frames of each label, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def strays(signals: Array, labels: Array) -> Array:
    """Whether each frame leaves the trend of its shot by far more than the others flicker."""
    least = np.maximum(_ODD * _flicker(signals), _LEAST_STRAY)
    result = np.zeros(len(signals), bool)
    for shot in members(labels):
        for at, index in enumerate(shot.tolist()):
            # With as many frames on each side, the median of a fade is the frame itself.
            reach = min(3, at, len(shot) - 1 - at)
            around = _median(signals[shot[at - reach : at + reach + 1]])
            result[index] = (abs(signals[index] - around) > least[index]).any()
    return result


def weights(labels: Array, index: int) -> tuple[slice, Array, Array]:
    """A frame's neighbours, with their weights in a mean and in a line that follows a fade."""
    near = slice(max(index - RADIUS, 0), min(index + RADIUS + 1, len(labels)))
    t = np.arange(near.start, near.stop) - index
    mean = (1 - (t / (RADIUS + 1)) ** 2) ** 2 * (labels[near] == labels[index])
    mean /= mean.sum()
    centre = mean @ t
    spread = mean @ (t - centre) ** 2
    # A line through a few frames would only repeat their flicker.
    return near, mean, mean * (1 - centre * (t - centre) / spread) if spread > 1.5 else mean


def _median(rows: Array) -> Array:
    ordered = np.sort(rows, axis=0)
    return np.asarray((ordered[len(rows) // 2] + ordered[(len(rows) - 1) // 2]) / 2)


def _flicker(signals: Array) -> Array:
    """Each frame's deviation, from second differences, to which a fade adds nothing."""
    bends = np.abs(np.diff(signals, 2, axis=0))
    result = np.zeros_like(signals)
    for start in range(0, len(signals), _BLOCK) if len(bends) else ():
        recent = bends[max(start - _HISTORY, 0) : max(start + _BLOCK, 3 * _BLOCK)]
        result[start : start + _BLOCK] = 1.483 * _median(recent) / np.sqrt(6)
    return result


def _steps(signals: Array, flicker: Array) -> Array:
    """Whether each frame is the first after a lasting step."""
    starts, rises = np.zeros(len(signals), bool), np.zeros_like(signals)
    inner = range(3, len(signals) - 2)
    for i in inner:
        rises[i] = _median(signals[i : i + _SIDE]) - _median(signals[max(i - _SIDE, 0) : i])
    scores = np.zeros(len(signals))
    least = np.maximum(_STEP * flicker, _LEAST_STEP)
    for i in (i for i in inner if (abs(rises[i]) > least[i]).any()):
        # A fade rises too, but all along.
        rise = rises[i] - _median(rises[max(i - 4 * _SIDE, 0) : i + 2 * _SIDE])
        jump = (signals[i] - signals[i - 1]) * np.sign(rise)
        wide = (signals[i : i + 3].mean(axis=0) - signals[i - 3 : i].mean(axis=0)) * np.sign(rise)
        is_step = (abs(rise) > least[i]) & (jump > 0.4 * abs(rise))
        scores[i] = (np.minimum(jump, abs(rise)) + np.minimum(wide, abs(rise))) @ is_step
    for i in np.flatnonzero(scores > 0).tolist():
        first = max(i - _SIDE + 2, 0)
        starts[i] = first + scores[first : i + _SIDE - 1].argmax() == i
    return starts
