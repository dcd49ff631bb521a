"""Find boxes that are darker than the paper, by their straight sides.

A hard shadow cuts a box into pieces that look like shadows themselves. But a box's ratio to the
paper beside it is the same in any light, so its sides can be followed through the shadow.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page.regions import EDGE, LOG

SHORTEST = 25
GAP = 17  # the most of an edge that a shadow's edge or a bold letter may hide at one place
_TILT = np.radians(12)
_MOST = 100  # Lines with fewer votes than this many others are not followed.
_THREE_ROWS = np.ones((3, 1), np.uint8)
_THREE_ROWS_AWAY = np.array([[1, 0, 0, 0, 0, 0, 1]], np.uint8).T.copy()


_THINNEST = 7
_BESIDE = 2.5  # how far to each side of an edge the ground is read
_ALIKE = 0.05, 0.12  # Logarithms of one ratio differ by this, and by this share of their size.
# The shares of a side that have the box's ratio: one of each facing pair must be plain to see.
_PLAIN, _GLIMPSED = 0.5, 0.15
_NO_DARKER: Any = (-9.0,) * 3, (0.07,) * 3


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


def _find_lines(logs: Sequence[Array]) -> tuple[list[Segment], list[Segment]]:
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


class Box(NamedTuple):
    corners: Array  # 4x2: x and y, in order around it
    ratio: Array | None  # of its B, G and R to the paper's; None if that varies, as in a photograph
    around: Array  # Nx3: the ground along its sides, just outside

    def drawn(self, size: tuple[int, ...], margin: int) -> tuple[tuple[slice, slice], Array]:
        """Its place in a picture, with a margin, and a uint8 mask of it there."""
        start = np.maximum(self.corners.min(axis=0).astype(int) - margin, 0)
        stop = np.minimum(self.corners.max(axis=0).astype(int) + margin + 1, size[1::-1])
        inside = np.zeros(np.maximum(stop - start, 1)[::-1], np.uint8)
        cv2.fillConvexPoly(inside, np.rint(self.corners - start).astype(np.int32), (1,))
        return np.s_[start[1] : stop[1], start[0] : stop[0]], inside


class _Side(NamedTuple):
    start: Array  # x and y; the box is on the right of the way to the end
    end: Array
    outside: Array  # Nx3
    falls: Array  # Nx3: how far the inside is below that, as a logarithm

    def usual(self) -> Array:
        return np.asarray(np.sort(self.falls, axis=0)[len(self.falls) // 2])

    def share(self, falls: Array) -> float:
        """How much of it has this ratio."""
        low, high = _range(falls)
        return cv2.countNonZero(cv2.inRange(self.falls[None], low, high)) / len(self.falls)

    def darker(self) -> float:
        """How much of it has a channel that is darker inside."""
        return 1 - cv2.countNonZero(cv2.inRange(self.falls[None], *_NO_DARKER)) / len(self.falls)

    def nearest(self, point: Array) -> Array:
        """On its line."""
        way = self.end - self.start
        return np.asarray(self.start + way * ((point - self.start) @ way) / (way @ way))


def find(ground: Array) -> Iterator[Box]:
    """One box may be found more than once."""
    if min(ground.shape[:2]) < SHORTEST:
        return
    planes = cv2.split(cv2.LUT(ground, LOG))
    yield from _lying(ground, planes)
    for box in _lying(cv2.transpose(ground), [cv2.transpose(plane) for plane in planes]):
        yield box._replace(corners=box.corners[:, ::-1])


def _lying(ground: Array, logs: Sequence[Array]) -> Iterator[Box]:
    """The boxes that are wider than high."""
    uppers, lowers = _find_lines(logs)
    tops = functools.cache(lambda index: _side(ground, *uppers[index].ends()))
    bottoms = functools.cache(lambda index: _side(ground, *lowers[index].ends()[::-1]))
    for (above, upper), (below, lower) in itertools.product(enumerate(uppers), enumerate(lowers)):
        if _are_facing(upper, lower):
            sides = tops(above), bottoms(below)
            if box := _even(ground, *sides) or _uneven(ground, *sides):
                yield box


def _are_facing(upper: Segment, lower: Segment) -> bool:
    shorter, longer = sorted((len(upper.rows), len(lower.rows)))
    left, right = max(upper.left, lower.left), min(upper.right, lower.right)
    if right - left < max(0.6 * shorter, 0.25 * longer):
        return False
    thickness = lower.rows[left - lower.left] - upper.rows[left - upper.left]
    return bool(_THINNEST <= thickness <= 1.2 * longer)


def _even(ground: Array, top: _Side, bottom: _Side) -> Box | None:
    """The box between two edges, if they and its ends have one ratio."""
    falls = max(top, bottom, key=lambda side: len(side.falls)).usual()
    if min(top.share(falls), bottom.share(falls)) < _PLAIN:
        return None
    pairs = (top, bottom), (bottom, top)
    ends = [_best(_ends_at_corners(ground, *pair), falls) for pair in pairs]
    if max(end.share(falls) for end in ends) < _PLAIN:
        return None
    for index, pair in enumerate(pairs):
        if ends[index].share(falls) < _PLAIN:
            ends[index] = _best(_ends_near(ground, ends[index], *pair), falls)
    right, left = ends
    top, bottom = _side(ground, left.end, right.start), _side(ground, right.end, left.start)
    sides = top, right, bottom, left
    if min(side.share(falls) for side in sides) < _GLIMPSED:
        return None
    corners = np.array([side.start for side in sides])
    return Box(corners, np.exp(-falls), np.vstack([side.outside for side in sides]))


def _uneven(ground: Array, top: _Side, bottom: _Side) -> Box | None:
    """The box between two edges that end together, if it is darker nearly all round."""
    if math.dist(top.end, bottom.start) < SHORTEST:
        return None
    pairs = (top, bottom), (bottom, top)
    if any(math.dist(one.end, one.nearest(other.start)) > GAP for one, other in pairs):
        return None
    right, left = (max(_ends_at_corners(ground, *pair), key=_Side.darker) for pair in pairs)
    if min(side.darker() for side in (top, right, bottom, left)) < 0.8:
        return None
    corners = np.array([right.start, right.end, left.start, left.end])
    return Box(corners, None, np.vstack([side.outside for side in (top, right, bottom, left)]))


def _ends_at_corners(ground: Array, one: _Side, other: _Side) -> Iterator[_Side]:
    """Ways from one edge's end to the other's start. A shadow may cut either short, or run on."""
    yield _side(ground, one.end, other.start)
    yield _side(ground, one.end, other.nearest(one.end))
    yield _side(ground, one.nearest(other.start), other.start)


def _ends_near(ground: Array, end: _Side, one: _Side, other: _Side) -> Iterator[_Side]:
    """Ways straight across, for where a shadow hides both corners."""
    yield end
    along = (one.end - one.start) / math.dist(one.start, one.end)
    for length in range(-GAP, GAP, 3):
        point = end.start + along * length
        yield _side(ground, point, other.nearest(point))


def _best(sides: Iterator[_Side], falls: Array) -> _Side:
    """The one with most of this ratio, or the first that has it nearly all along."""
    tried = []
    for side in sides:
        tried.append((side.share(falls), side))
        if tried[-1][0] > 0.8:
            break
    return max(tried, key=lambda pair: pair[0])[1]


def _side(ground: Array, start: Array, end: Array) -> _Side:
    length = max(math.dist(start, end), 1)
    across, down = ((end - start) / length).tolist()
    x, y = start[0] + _BESIDE * down, start[1] - _BESIDE * across
    places = np.array([[across, -2 * _BESIDE * down, x], [down, 2 * _BESIDE * across, y]])
    flags, size = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP, (int(length) + 1, 2)
    beside = cv2.warpAffine(ground, places, size, None, flags, cv2.BORDER_REPLICATE)
    outside, inside = np.log(beside + np.float32(0.5))
    return _Side(start, end, beside[0], outside - inside)


def _range(falls: Array) -> tuple[Any, Any]:
    own = falls.tolist()
    low, high = (tuple(v + way * (_ALIKE[0] + _ALIKE[1] * abs(v)) for v in own) for way in (-1, 1))
    return low, high
