"""Find the nearly level, straight edges in a page's ground."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page.regions import EDGE

SHORTEST = 25
GAP = 17  # the most of an edge that a shadow's edge or a bold letter may hide at one place
_TILT = np.radians(12)
_MOST = 100  # Lines with fewer votes than this many others are not followed.
_THREE_ROWS = np.ones((3, 1), np.uint8)
_THREE_ROWS_AWAY = np.array([[1, 0, 0, 0, 0, 0, 1]], np.uint8).T.copy()


class Segment(NamedTuple):
    crests: Array  # the mask in which it was found, which starts at the picture's second row
    left: int
    right: int
    rows: Array  # roughly, in each of its columns

    def ends(self) -> Array:
        """The x and y of both, on the line through the crests within a row of it."""
        rows = np.rint(self.rows).astype(int) + np.arange(-1, 2)[:, None]
        rows = rows.clip(0, len(self.crests) - 1)
        down, along = np.nonzero(self.crests[rows, np.arange(self.left, self.right)])
        heights, middle = rows[down, along] + 1, along.sum() / len(along)
        slope = (along - middle) @ heights / ((along - middle) @ (along - middle))
        first, length = heights.sum() / len(along) - slope * middle, len(self.rows) - 1
        return np.array([[self.left, first], [self.left + length, first + slope * length]])


def find(logs: Sequence[Array]) -> tuple[list[Segment], list[Segment]]:
    """From each channel's logarithm: the edges below which it is darker, and those above which."""
    falls, rises = (
        functools.reduce(cv2.max, (cv2.subtract(plane[a], plane[b]) for plane in logs))
        for a, b in itertools.permutations((np.s_[:-2], np.s_[2:]))
    )
    # Only an edge between even grounds has a vote, which leaves out most of those in photographs.
    is_calm = cv2.erode((cv2.max(falls, rises) < EDGE).view(np.uint8), _THREE_ROWS_AWAY)
    return _segments(falls, is_calm), _segments(rises, is_calm)


def _segments(steps: Array, is_calm: Array) -> list[Segment]:
    crests = ((steps >= EDGE) & (steps == cv2.dilate(steps, _THREE_ROWS))).view(np.uint8)
    near = cv2.dilate(crests, _THREE_ROWS)
    voters = crests & is_calm & cv2.erode(near, np.ones((1, 7), np.uint8))
    level = np.pi / 2
    lines = cv2.HoughLines(voters, 1, np.pi / 360, 14, None, 0, 0, level - _TILT, level + _TILT)
    if lines is None or not len(lines):
        return []
    distance, angle = lines.reshape(-1, 2)[:_MOST].T[..., None]
    columns = np.tile(np.arange(steps.shape[1], dtype=np.float32), (len(angle), 1))
    rows = distance / np.sin(angle) - columns * (np.cos(angle) / np.sin(angle))
    hits, votes = (
        cv2.remap(mask, columns, rows, cv2.INTER_NEAREST)
        for mask in (near, cv2.dilate(voters, _THREE_ROWS))
    )
    line, left, right = _runs(hits, votes)
    middle = (left + right) // 2
    # Neighbouring lines find one edge again. `covers[i, j]` is whether run i passes j's middle.
    covers = (left[:, None] <= middle) & (middle < right[:, None])
    covers &= abs(rows[line[:, None], middle] - rows[line, middle]) < 2.5
    return [
        Segment(crests, int(left[i]), int(right[i]), rows[line[i], left[i] : right[i]])
        for i in np.flatnonzero(~np.triu(covers, 1).any(axis=0))
    ]


def _runs(hits: Array, votes: Array) -> tuple[Array, Array, Array]:
    """The row, start and stop of each long run of hits, gaps allowed, with the most votes first."""
    for operation, length in (cv2.MORPH_OPEN, 5), (cv2.MORPH_CLOSE, GAP):
        hits = cv2.morphologyEx(hits, operation, np.ones((1, length), np.uint8))
    edged = cv2.copyMakeBorder(hits, 0, 0, 1, 1, cv2.BORDER_CONSTANT)
    rows, ends = np.divmod(np.flatnonzero(edged[:, 1:] != edged[:, :-1]), hits.shape[1] + 1)
    rows, starts, stops, sums = rows[::2], ends[::2], ends[1::2], cv2.integral(votes)
    own = sums[rows + 1, stops] - sums[rows, stops] - sums[rows + 1, starts] + sums[rows, starts]
    chosen = np.flatnonzero((stops - starts >= SHORTEST) & (own > 0.3 * (stops - starts)))
    best = chosen[np.argsort(-own[chosen], kind="stable")[: 2 * _MOST]]
    return rows[best], starts[best], stops[best]
