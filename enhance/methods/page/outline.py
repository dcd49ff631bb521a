"""Find a sheet's four corners, or a scan's tilt, and rectify the picture.

Corners are x and y as shares of the picture, clockwise from the top left.
"""

import enum
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image
from enhance.methods.page import sheet, surroundings

_SEARCH_SIDE = 640  # the longer side of the copy that is searched; lengths below are in its pixels
_MIN_AREA = 0.04  # A sheet must fill at least this share of the picture.
_THRESHOLD_COUNT = 12  # how many thresholds of each channel are tried for outlines
_SIDE_POSITIONS = np.linspace(0.04, 0.96, 48)  # where a side is sampled, as shares of its length
_MAX_OFFSET, _EDGE_RADIUS = 7, 2  # pixels: the search distance for an edge, and half its width
_MIN_CONTRAST = 7  # A sheet's edge differs from the desk by at least this distance in 8-bit Lab.
# A faint edge must be visible along 95 % of a sheet's side, and a strong edge along only 70 %.
_VISIBLE_SHARES = (2 * _MIN_CONTRAST, 4 * _MIN_CONTRAST), (0.95, 0.7)
_MAX_RAGGEDNESS = 1.2  # the most that a sheet's edge may stray from a smooth curve, on average
_MAX_CORNER_COSINE = 0.6  # A sheet's corners must be within about 37° of a right angle.
_MARGIN_WIDTH = 14  # A sheet has no print this near to its edge.
_MIN_SIDE = 40  # pixels; a sheet's sides are at least this long
_TILTS = np.arange(-15, 15.01, 0.1)  # degrees to try; a larger tilt is taken as deliberate
_MIN_TILT = 0.25  # degrees; a scan that is tilted less counts as straight
_MIN_TILT_SCORE = 3  # The best tilt must line up text this many times better than a typical one.
_MAX_PAPER_SLOPE = 0.05  # Blank paper's level changes by less than this share within 9 pixels.
# In a scan, at least this share of the ink lies on paper that reaches the picture's border.
_MIN_UNENCLOSED_INK = 0.05
_FOCAL_LENGTH = 0.7  # of a phone's camera, as a share of the picture's diagonal

WHOLE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)  # the corners of the whole picture


class Doubt(enum.Enum):
    """Why a picture is not cropped."""

    NO_SHEET = "no whole sheet was found"
    PRINT_OUTSIDE = "there is print outside the sheet"


class _SheetSide(NamedTuple):
    start: Array
    end: Array
    lightening: float  # how much lighter the sheet is than what lies outside this side


def corners(image: Image) -> Array | None:
    """Return the sheet's corners, or None if the picture should not be cropped."""
    found = search(image)
    return None if isinstance(found, Doubt) else found


def search(image: Image) -> Array | Doubt:
    """Return the sheet's corners, or why there are none. A straight scan gets `WHOLE`.

    A tilted scan's corners lie outside the picture, so that none of it is cut off.
    """
    colors = sheet.shrink(image, _SEARCH_SIDE)
    if min(size := colors.shape[1::-1]) < 2 * _MIN_SIDE:
        return Doubt.NO_SHEET
    background = cv2.medianBlur(sheet.background_of(colors), 5)
    lab = cv2.cvtColor(background, cv2.COLOR_BGR2Lab) * np.array([1, 2, 2], np.float32)
    lab = cv2.GaussianBlur(lab, (3, 3), 0)
    for rough in sorted(_rough_corners(lab), key=cv2.contourArea, reverse=True):
        if (found := _exact_corners(lab, rough)) is not None:
            shares = np.asarray((found + 0.5) / size)
            return Doubt.PRINT_OUTSIDE if surroundings.has_print_outside(image, shares) else shares
    return _scan_corners(sheet.luma(colors), sheet.luma(background))


def rectified(image: Image, shares: Array) -> Image:
    """Warp the area within the corners to a rectangle, large enough that no side shrinks."""
    size = np.array(image.shape[1::-1])
    positions = np.array(shares * size, np.float32)
    top, right, bottom, left = np.linalg.norm(positions - np.roll(positions, -1, axis=0), axis=1)
    # With a focal length assumed, the perspective gives the sheet's true aspect ratio.
    centred = (positions - size / 2) / (_FOCAL_LENGTH * math.hypot(*size))
    axes = cv2.getPerspectiveTransform(WHOLE.astype(np.float32), centred.astype(np.float32))
    shape = np.linalg.norm(axes[:, 0]) / np.linalg.norm(axes[:, 1])
    height = max(left, right, top / shape, bottom / shape)
    width, height = round(height * shape), round(height)
    wanted = (WHOLE * (width, height) - 0.5).astype(np.float32)
    matrix = cv2.getPerspectiveTransform(positions - np.float32(0.5), wanted)
    paper = np.atleast_1d(np.median(sheet.border(image), axis=0)).tolist()
    result = cv2.warpPerspective(
        image, matrix, (width, height), flags=cv2.INTER_CUBIC, borderValue=paper
    )
    return result.clip(image.min(), image.max()) if result.dtype.kind == "f" else result


def _rough_corners(lab: Array) -> Iterator[Array]:
    """Yield four rough corners for each large region found by thresholding at many levels."""
    masks = []
    for plane in cv2.split(lab):
        low, high = np.quantile(plane[::4, ::4], [0.01, 0.99])
        for level in np.linspace(low, high, _THRESHOLD_COUNT + 2)[1:-1]:
            masks += [plane > level, plane < level]
    # Under uneven light no threshold separates sheet and desk, but the edge between them does.
    slopes = np.linalg.norm(sheet.gradient(lab, 3), axis=2)
    masks += [slopes < _MIN_CONTRAST / 2, slopes < _MIN_CONTRAST]
    area, seen = lab.shape[0] * lab.shape[1], set()
    for mask in masks:
        opened = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, sheet.square(5))
        for contour in cv2.findContours(opened, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
            hull = cv2.convexHull(contour)  # clockwise, as y points down
            if len(hull) < 4 or not _MIN_AREA < cv2.contourArea(hull) / area < 0.98:
                continue
            four = cv2.approxPolyN(hull, 4).reshape(-1, 2).astype(np.float32)
            if len(four) == 4 and (key := frozenset(map(tuple, four // 4))) not in seen:
                seen.add(key)
                yield four


def _exact_corners(lab: Array, rough: Array) -> Array | None:
    """The exact corners near `rough`, or None if they are not those of a whole sheet."""
    angles = np.arctan2(*(rough - rough.mean(axis=0)).T[::-1])
    rough = rough[np.argsort(angles)]
    sides = []
    for start, end in zip(rough, np.roll(rough, -1, axis=0), strict=True):
        if np.linalg.norm(end - start) < _MIN_SIDE or not (side := _fit_side(lab, start, end)):
            return None
        sides.append(side)
    # Reject a picture or shaded box on a page: unlike a sheet, it is darker than its surroundings.
    lightening = np.array([side.lightening for side in sides])
    if (lightening > -_MIN_CONTRAST).sum() < 3 or lightening.sum() < 0:
        return None
    found = np.array([_intersection(*pair) for pair in itertools.pairwise([sides[-1], *sides])])
    ways = np.roll(found, -1, axis=0) - found
    # A sheet has plain margins inside its edges, unlike other objects such as a shirt or a car.
    inwards = -np.arange(_MAX_OFFSET, _MARGIN_WIDTH)
    margins = np.array([_sample_band(lab, side.start, side.end, inwards) for side in sides])
    if np.median(np.linalg.norm(np.diff(margins, axis=1), axis=3)) > _MIN_CONTRAST / 2:
        return None
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    is_square = (np.abs((ways * np.roll(ways, 1, axis=0)).sum(axis=1)) < _MAX_CORNER_COSINE).all()
    if not (is_square and (np.abs(found - rough) < _MIN_SIDE).all()) or _has_false_side(lab, found):
        return None
    return np.roll(found, -np.argmax(ways[:, 0]), axis=0)


def _outward_normal(start: Array, end: Array) -> Array:
    x, y = (end - start) / np.linalg.norm(end - start)
    return np.array([y, -x])


def _sample_band(plane: Array, start: Array, end: Array, offsets: Array) -> Array:
    """Sample a band along a side: a row per position on it, a column per outward offset."""
    positions = start + _SIDE_POSITIONS[:, None] * (end - start)
    points = positions[:, None] + offsets[:, None] * _outward_normal(start, end)
    x, y = np.moveaxis(points.astype(np.float32), 2, 0)
    return cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _fit_side(lab: Array, start: Array, end: Array) -> _SheetSide | None:
    """Fit a line to the sheet's edge near a rough side. Return None if there is no edge there."""
    reach = _MAX_OFFSET + _EDGE_RADIUS
    band = _sample_band(lab, start, end, np.arange(-reach, reach + 1))
    steps = band[:, : -2 * _EDGE_RADIUS] - band[:, 2 * _EDGE_RADIUS :]
    sizes = np.linalg.norm(steps, axis=2)
    best, rows = sizes.argmax(axis=1), np.arange(len(sizes))
    is_edge = sizes[rows, best] > _MIN_CONTRAST
    if is_edge.mean() < min(_VISIBLE_SHARES[1]):
        return None
    offsets, near = best - _MAX_OFFSET, is_edge
    for tolerance in _MAX_OFFSET, _MAX_OFFSET / 2:
        line = np.polyfit(_SIDE_POSITIONS[near], offsets[near], 1)
        errors = offsets - np.polyval(line, _SIDE_POSITIONS)
        if (near := is_edge & (abs(errors) <= tolerance)).mean() < 0.5:
            return None
    curve = np.polyval(np.polyfit(_SIDE_POSITIONS[near], offsets[near], 2), _SIDE_POSITIONS[near])
    is_ragged = np.abs(offsets[near] - curve).mean() >= _MAX_RAGGEDNESS
    if is_ragged or near.mean() < np.interp(np.median(sizes[rows, best]), *_VISIBLE_SHARES):
        return None
    first, last = np.polyval(line, [0, 1]) + np.quantile(errors[near], 0.75)
    outwards, lightening = _outward_normal(start, end), float(np.median(steps[rows, best, 0]))
    return _SheetSide(start + first * outwards, end + last * outwards, lightening)


def _intersection(one: _SheetSide, other: _SheetSide) -> Array:
    a, b = (np.cross([*side.start, 1], [*side.end, 1]) for side in (one, other))
    x, y, scale = np.cross(a, b)
    return np.array([x / (scale or 1e-9), y / (scale or 1e-9)])


def _has_false_side(lab: Array, found: Array) -> bool:
    """Whether one side is only a fold or a shadow, because the sheet's edges continue past it."""
    for before, start, end, after in (np.roll(found, -turn, axis=0) for turn in range(4)):
        ways = [_MIN_SIDE * way / np.linalg.norm(way) for way in (start - before, end - after)]
        further = (
            _fit_side(lab, start + ways[0] / 4, start + ways[0]),
            _fit_side(lab, end + ways[1], end + ways[1] / 4),
        )
        if all(side and side.lightening > 0 for side in further):
            return True
    return False


def _scan_corners(grey: Array, background: Array) -> Array | Doubt:
    """For a page that fills the picture, return corners that make its lines of text level."""
    # The blur keeps the grain of carpet or wood from being mistaken for print.
    ink = (cv2.GaussianBlur(grey, (3, 3), 0) < 0.78 * background) & (background > 40)
    rim = sheet.border(background[2:-2, 2:-2])
    rows, columns = np.nonzero(ink)
    # A brick wall has straight rows too, so a page must also be smooth, with a light border.
    slopes = sheet.gradient(background, 9) / (background + 8.0)
    has_light_border = np.mean(rim > 0.5 * np.median(background)) > 0.75
    if np.median(slopes) >= _MAX_PAPER_SLOPE or not has_light_border or len(rows) < 200:
        return Doubt.NO_SHEET
    positions = np.stack([columns, rows], axis=1) + np.random.default_rng(0).random((len(rows), 2))
    positions = positions[:: len(rows) // 20_000 + 1]

    def alignment_score(normal: tuple[float, float]) -> float:
        heights = positions @ normal
        return float(np.square(np.diff(np.bincount((heights - heights.min()).astype(int)))).sum())

    turns = [(math.cos(angle), math.sin(angle)) for angle in np.radians(_TILTS)]
    # Columns are scored as well as rows, since a page may lie on its side.
    scores = np.array(
        [max(alignment_score((-sin, cos)), alignment_score((cos, sin))) for cos, sin in turns]
    )
    if scores.max() < _MIN_TILT_SCORE * np.median(scores) or scores.argmax() in (0, len(turns) - 1):
        return Doubt.NO_SHEET
    if abs(_TILTS[scores.argmax()]) < _MIN_TILT:
        # In a scan, the paper reaches the border. Otherwise this is several sheets on a desk.
        parts = sheet.components(slopes < _MAX_PAPER_SLOPE)[1]
        outer = np.setdiff1d(sheet.border(parts[2:-2, 2:-2]), 0)
        return WHOLE if np.isin(parts[ink], outer).mean() > _MIN_UNENCLOSED_INK else Doubt.NO_SHEET
    (cos, sin), size = turns[scores.argmax()], np.array(background.shape[::-1])
    turn = np.array([(cos, sin), (-sin, cos)])
    turned = (WHOLE * size) @ turn.T
    return np.asarray((turned.min(axis=0) + WHOLE * np.ptp(turned, axis=0)) @ turn / size)
