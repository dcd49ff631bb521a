"""Find boxes that are darker than the paper, by their straight sides.

A hard shadow cuts a box into pieces that look like shadows themselves. But a box's ratio to the
paper beside it is the same in any light, so its sides can be followed through the shadow.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page.regions import EDGE, LOG

_MIN_LENGTH, _MIN_THICKNESS = 25, 7  # of a box, in pixels
_MAX_GAP = 17  # the longest gap in a box's side, in pixels, as where a shadow's edge crosses it
_MAX_TILT = np.radians(12)
_MAX_LINES = 100  # Only this many Hough lines are followed, those with the most votes.
_COLUMN_KERNEL = np.ones((3, 1), np.uint8)
_ABOVE_AND_BELOW_KERNEL = np.array([[1, 0, 0, 0, 0, 0, 1]], np.uint8).T.copy()
_SAMPLE_DISTANCE = 2.5  # pixels to each side of an edge, where the background is sampled
_CLEAR_SHARE = 0.5  # A box's side is clear if its edge shows along this share of its length.
_MIN_SHARE = 0.15  # Even the least clear side must show along this share of its length.


class _Edge(NamedTuple):
    """A straight, nearly horizontal edge."""

    left: int
    right: int
    rows: Array  # the edge's y at each x from `left` to `right`

    def end_points(self) -> Array:
        return np.array([[self.left, self.rows[0]], [self.right - 1, self.rows[-1]]], float)


def _find_edges(logs: Sequence[Array]) -> tuple[list[_Edge], list[_Edge]]:
    """Return the horizontal edges that are darker below, and those that are darker above."""
    darkening, rises = (
        functools.reduce(cv2.max, (cv2.subtract(plane[a], plane[b]) for plane in logs))
        for a, b in itertools.permutations((np.s_[:-2], np.s_[2:]))
    )
    # Only edges between flat areas vote in the Hough transform, which excludes most photo detail.
    is_flat = cv2.erode((cv2.max(darkening, rises) < EDGE).view(np.uint8), _ABOVE_AND_BELOW_KERNEL)
    return _straight_edges(darkening, is_flat), _straight_edges(rises, is_flat)


def _straight_edges(steps: Array, is_flat: Array) -> list[_Edge]:
    crests = ((steps >= EDGE) & (steps == cv2.dilate(steps, _COLUMN_KERNEL))).view(np.uint8)
    near = cv2.dilate(crests, _COLUMN_KERNEL)
    voters = crests & is_flat & cv2.erode(near, np.ones((1, 7), np.uint8))
    angles = np.pi / 2 - _MAX_TILT, np.pi / 2 + _MAX_TILT
    lines = cv2.HoughLines(voters, 1, np.pi / 360, 14, None, 0, 0, *angles)
    if lines is None or not len(lines):
        return []
    distance, angle = lines.reshape(-1, 2)[:_MAX_LINES].T[..., None]
    columns = np.tile(np.arange(steps.shape[1], dtype=np.float32), (len(angle), 1))
    rows = distance / np.sin(angle) - columns * (np.cos(angle) / np.sin(angle))
    hits, votes = (
        cv2.remap(mask, columns, rows, cv2.INTER_NEAREST)
        for mask in (near, cv2.dilate(voters, _COLUMN_KERNEL))
    )
    line, left, right = _long_runs(hits, votes)
    middle = (left + right) // 2
    # Drop duplicates of one edge. `covers[i, j]` is whether segment i passes through j's middle.
    covers = (left[:, None] <= middle) & (middle < right[:, None])
    covers &= abs(rows[line[:, None], middle] - rows[line, middle]) < 2.5
    distinct = np.flatnonzero(~np.triu(covers, 1).any(axis=0))
    rows += 1  # `steps` starts at the picture's second row.
    return [_Edge(left[i], right[i], rows[line[i], left[i] : right[i]]) for i in distinct]


def _long_runs(hits: Array, votes: Array) -> tuple[Array, Array, Array]:
    """Return the rows, starts and stops of long runs in the mask `hits`, most `votes` first."""
    for operation, length in (cv2.MORPH_OPEN, 5), (cv2.MORPH_CLOSE, _MAX_GAP):
        hits = cv2.morphologyEx(hits, operation, np.ones((1, length), np.uint8))
    edged = cv2.copyMakeBorder(hits, 0, 0, 1, 1, cv2.BORDER_CONSTANT)
    rows, ends = np.divmod(np.flatnonzero(edged[:, 1:] != edged[:, :-1]), hits.shape[1] + 1)
    rows, starts, stops, sums = rows[::2], ends[::2], ends[1::2], cv2.integral(votes)
    own = sums[rows + 1, stops] - sums[rows, stops] - sums[rows + 1, starts] + sums[rows, starts]
    chosen = np.flatnonzero((stops - starts >= _MIN_LENGTH) & (own > 0.3 * (stops - starts)))
    best = chosen[np.argsort(-own[chosen], kind="stable")[: 2 * _MAX_LINES]]
    return rows[best], starts[best], stops[best]


class DarkBox(NamedTuple):
    corners: Array  # 4x2: x and y, in order around the box
    ratio: Array | None  # the box's B, G and R divided by the paper's; None if they vary
    around: Array  # Nx3: the background just outside the box's sides

    def crop_and_mask(
        self, size: tuple[int, ...], margin: int
    ) -> tuple[tuple[slice, slice], Array]:
        """Return the slices that crop a picture to the box plus `margin`, and its mask there."""
        start = np.maximum(self.corners.min(axis=0).astype(int) - margin, 0)
        stop = np.minimum(self.corners.max(axis=0).astype(int) + margin + 1, size[1::-1])
        inside = np.zeros(np.maximum(stop - start, 1)[::-1], np.uint8)
        cv2.fillConvexPoly(inside, np.rint(self.corners - start).astype(np.int32), (1,))
        return np.s_[start[1] : stop[1], start[0] : stop[0]], inside


class _BoxSide(NamedTuple):
    start: Array  # x and y; going from start to end, the box lies to the right
    end: Array
    outside: Array  # Nx3: the background just outside the side
    darkening: Array  # Nx3: how much darker the inside is than the outside, as a logarithm

    def matching_share(self, darkening: Array) -> float:
        """Return the share of this side where the inside is darker by about `darkening`."""
        tolerance = 0.05 + 0.12 * abs(darkening.astype(float))
        is_near = cv2.inRange(self.darkening[None], darkening - tolerance, darkening + tolerance)
        return cv2.countNonZero(is_near) / len(self.darkening)

    def darker_share(self) -> float:
        """The share of the side along which any channel is darker inside."""
        return float((self.darkening > 0.07).any(axis=1).mean())

    def nearest(self, point: Array) -> Array:
        """The projection of a point onto the side's line."""
        way = self.end - self.start
        return np.asarray(self.start + way * ((point - self.start) @ way) / (way @ way))


def find_dark_boxes(background: Array) -> Iterator[DarkBox]:
    """Yield the rectangles that are darker than the paper. One may be yielded more than once."""
    if min(background.shape[:2]) < _MIN_LENGTH:
        return
    planes = cv2.split(cv2.LUT(background, LOG))
    yield from _horizontal_boxes(background, planes)
    for box in _horizontal_boxes(cv2.transpose(background), [*map(cv2.transpose, planes)]):
        yield box._replace(corners=box.corners[:, ::-1])


def _horizontal_boxes(image: Array, logs: Sequence[Array]) -> Iterator[DarkBox]:
    uppers, lowers = _find_edges(logs)
    tops = functools.cache(lambda index: _side(image, *uppers[index].end_points()))
    bottoms = functools.cache(lambda index: _side(image, *lowers[index].end_points()[::-1]))
    for (above, upper), (below, lower) in itertools.product(enumerate(uppers), enumerate(lowers)):
        if _could_be_top_and_bottom(upper, lower):
            sides = tops(above), bottoms(below)
            if box := _even_box(image, *sides) or _uneven_box(image, *sides):
                yield box


def _could_be_top_and_bottom(upper: _Edge, lower: _Edge) -> bool:
    shorter, longer = sorted((len(upper.rows), len(lower.rows)))
    left, right = max(upper.left, lower.left), min(upper.right, lower.right)
    if right - left < max(0.6 * shorter, 0.25 * longer):
        return False
    thickness = lower.rows[left - lower.left] - upper.rows[left - upper.left]
    return bool(_MIN_THICKNESS <= thickness <= 1.2 * longer)


def _even_box(image: Array, top: _BoxSide, bottom: _BoxSide) -> DarkBox | None:
    """Return the box between two edges, if its shading is the same all round, as in a table."""
    longer = max(top.darkening, bottom.darkening, key=len)
    darkening = np.sort(longer, axis=0)[len(longer) // 2]
    if min(top.matching_share(darkening), bottom.matching_share(darkening)) < _CLEAR_SHARE:
        return None
    right, left = (
        max(_joining_sides(image, *pair), key=lambda end: end.matching_share(darkening))
        for pair in ((top, bottom), (bottom, top))
    )
    if max(right.matching_share(darkening), left.matching_share(darkening)) < _CLEAR_SHARE:
        return None
    top, bottom = _side(image, left.end, right.start), _side(image, right.end, left.start)
    sides = top, right, bottom, left
    if min(side.matching_share(darkening) for side in sides) < _MIN_SHARE:
        return None
    corners = np.array([side.start for side in sides])
    return DarkBox(corners, np.exp(-darkening), np.vstack([side.outside for side in sides]))


def _uneven_box(image: Array, top: _BoxSide, bottom: _BoxSide) -> DarkBox | None:
    """Return the box between two edges, if it is darker than the paper but varies like a photo."""
    if math.dist(top.end, bottom.start) < _MIN_LENGTH:
        return None
    pairs = (top, bottom), (bottom, top)
    if any(math.dist(one.end, one.nearest(other.start)) > _MAX_GAP for one, other in pairs):
        return None
    right, left = (max(_joining_sides(image, *pair), key=_BoxSide.darker_share) for pair in pairs)
    if min(side.darker_share() for side in (top, right, bottom, left)) < 0.8:
        return None
    corners = np.array([right.start, right.end, left.start, left.end])
    return DarkBox(corners, None, np.vstack([side.outside for side in (top, right, bottom, left)]))


def _joining_sides(image: Array, one: _BoxSide, other: _BoxSide) -> Iterator[_BoxSide]:
    """Yield three guesses at the side that joins the opposite sides `one` and `other`."""
    yield _side(image, one.end, other.start)
    yield _side(image, one.end, other.nearest(one.end))
    yield _side(image, one.nearest(other.start), other.start)


def _side(image: Array, start: Array, end: Array) -> _BoxSide:
    """Sample the background on both sides of a line."""
    length = max(math.dist(start, end), 1)
    across, down = ((end - start) / length).tolist()
    x, y = _SAMPLE_DISTANCE * down, -_SAMPLE_DISTANCE * across  # the outward normal, scaled
    matrix = np.array([[across, -2 * x, start[0] + x], [down, -2 * y, start[1] + y]])
    flags, size = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP, (int(length) + 1, 2)
    beside = cv2.warpAffine(image, matrix, size, None, flags, cv2.BORDER_REPLICATE)
    outside, inside = np.log(beside + np.float32(0.5))
    return _BoxSide(start, end, beside[0], outside - inside)
