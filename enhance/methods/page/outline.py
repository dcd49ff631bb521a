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

_SEARCH_SIDE = 640  # of the copy that is searched; the lengths below are in its pixels
_MIN_AREA = 0.04  # the share of the picture that a sheet fills
_THRESHOLDS = 12  # how many thresholds of each channel are tried for outlines
_SAMPLES = np.linspace(0.04, 0.96, 48)  # where a side is sampled, as shares of its length
_MAX_OFFSET, _EDGE_RADIUS = 7, 2  # how far an edge may lie from a rough side; half an edge's width
_MIN_STEP = 7  # the least contrast of a sheet's edge, in 8-bit Lab with colour counted double
# Two contrasts, and the share of a side along which each must show. A faint edge may be printed.
_VISIBLE_SHARES = (2 * _MIN_STEP, 4 * _MIN_STEP), (0.95, 0.7)
_MAX_RAGGEDNESS = 1.2  # the mean distance of a sheet's edge from a smooth curve
_MAX_SKEW = 0.6  # the largest cosine that a sheet's corner may have
_MARGIN_WIDTH = 14  # A sheet has no print this near to its edge.
_MIN_SIDE = 40  # of a sheet; also how far a corner may move, and a side is followed past it
_TILTS = np.arange(-15, 15.01, 0.1)  # degrees; a scan that is tilted further was meant to be
_MIN_TILT = 0.25  # degrees; a scan that is tilted less counts as straight
_MIN_ROW_PEAK = 3  # how many times sharper rows of print are at their tilt than at a typical one
_MAX_PAPER_SLOPE = 0.05  # the share by which bare paper changes within 9 pixels
_MIN_UNENCLOSED_INK = 0.05  # the share of a scan's print with no edge between it and the border
_FOCAL_LENGTH = 0.7  # of a phone's camera, as a share of the picture's diagonal

WHOLE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)


class Doubt(enum.Enum):
    """Why a picture is not cropped."""

    NO_SHEET = "no whole sheet was found"
    PRINT_OUTSIDE = "there is print outside the sheet"


class _SheetSide(NamedTuple):
    start: Array
    end: Array
    lightening: float  # how much lighter the sheet is than what lies outside this side


def corners(image: Image) -> Array | None:
    """The sheet's corners as `search` finds them, or None if it has a doubt."""
    found = search(image)
    return None if isinstance(found, Doubt) else found


def search(image: Image) -> Array | Doubt:
    """The sheet's corners, which are `WHOLE` for a scan that is straight already.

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
            return Doubt.PRINT_OUTSIDE if surroundings.have_print(image, shares) else shares
    return _scan_corners(sheet.luma(colors), sheet.luma(background))


def rectified(image: Image, shares: Array) -> Image:
    """What lies within the corners, as a rectangle in which no side of it has shrunk."""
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
    """Four rough corners of each large region that any of many thresholds gives."""
    masks = []
    for plane in cv2.split(lab):
        low, high = np.quantile(plane[::4, ::4], [0.01, 0.99])
        for level in np.linspace(low, high, _THRESHOLDS + 2)[1:-1]:
            masks += [plane > level, plane < level]
    # Under uneven light no threshold separates sheet and desk, but the edge between them does.
    slopes = np.linalg.norm(sheet.gradient(lab, 3), axis=2)
    masks += [slopes < _MIN_STEP / 2, slopes < _MIN_STEP]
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
    # A picture or a shaded box on a page has four edges too, but is darker than what is around it.
    lightening = np.array([side.lightening for side in sides])
    if (lightening > -_MIN_STEP).sum() < 3 or lightening.sum() < 0:
        return None
    found = np.array([_intersection(*pair) for pair in itertools.pairwise([sides[-1], *sides])])
    ways = np.roll(found, -1, axis=0) - found
    # A sheet has margins, along which little changes; a shirt or a car has none.
    inwards = -np.arange(_MAX_OFFSET, _MARGIN_WIDTH)
    margins = np.array([_band(lab, side.start, side.end, inwards) for side in sides])
    if np.median(np.linalg.norm(np.diff(margins, axis=1), axis=3)) > _MIN_STEP / 2:
        return None
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    is_square = (np.abs((ways * np.roll(ways, 1, axis=0)).sum(axis=1)) < _MAX_SKEW).all()
    if not (is_square and (np.abs(found - rough) < _MIN_SIDE).all()) or _has_false_side(lab, found):
        return None
    return np.roll(found, -np.argmax(ways[:, 0]), axis=0)


def _outwards(start: Array, end: Array) -> Array:
    x, y = (end - start) / np.linalg.norm(end - start)
    return np.array([y, -x])


def _band(plane: Array, start: Array, end: Array, offsets: Array) -> Array:
    """Samples along a side, a row for each position, at these distances outwards."""
    positions = start + _SAMPLES[:, None] * (end - start)
    points = positions[:, None] + offsets[:, None] * _outwards(start, end)
    x, y = np.moveaxis(points.astype(np.float32), 2, 0)
    return cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _fit_side(lab: Array, start: Array, end: Array) -> _SheetSide | None:
    """A line along the edge near a rough side, and outside any curl; None if there is no edge."""
    reach = _MAX_OFFSET + _EDGE_RADIUS
    band = _band(lab, start, end, np.arange(-reach, reach + 1))
    steps = band[:, : -2 * _EDGE_RADIUS] - band[:, 2 * _EDGE_RADIUS :]
    sizes = np.linalg.norm(steps, axis=2)
    best, rows = sizes.argmax(axis=1), np.arange(len(sizes))
    is_edge = sizes[rows, best] > _MIN_STEP
    if is_edge.mean() < min(_VISIBLE_SHARES[1]):
        return None
    offsets, near = best - _MAX_OFFSET, is_edge
    for tolerance in _MAX_OFFSET, _MAX_OFFSET / 2:
        line = np.polyfit(_SAMPLES[near], offsets[near], 1)
        errors = offsets - np.polyval(line, _SAMPLES)
        if (near := is_edge & (abs(errors) <= tolerance)).mean() < 0.5:
            return None
    curve = np.polyval(np.polyfit(_SAMPLES[near], offsets[near], 2), _SAMPLES[near])
    is_ragged = np.abs(offsets[near] - curve).mean() >= _MAX_RAGGEDNESS
    if is_ragged or near.mean() < np.interp(np.median(sizes[rows, best]), *_VISIBLE_SHARES):
        return None
    first, last = np.polyval(line, [0, 1]) + np.quantile(errors[near], 0.75)
    outwards, lightening = _outwards(start, end), float(np.median(steps[rows, best, 0]))
    return _SheetSide(start + first * outwards, end + last * outwards, lightening)


def _intersection(one: _SheetSide, other: _SheetSide) -> Array:
    a, b = (np.cross([*side.start, 1], [*side.end, 1]) for side in (one, other))
    x, y, scale = np.cross(a, b)
    return np.array([x / (scale or 1e-9), y / (scale or 1e-9)])


def _has_false_side(lab: Array, found: Array) -> bool:
    """Whether a side is only a fold or a shadow's edge, as the sides beside it run on past it."""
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
    """For paper that fills the frame: the rectangle around it in which its print is horizontal."""
    # The blur keeps the grain of a carpet or of wood from passing for print.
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

    def sharpness(normal: tuple[float, float]) -> float:
        heights = positions @ normal
        return float(np.square(np.diff(np.bincount((heights - heights.min()).astype(int)))).sum())

    turns = [(math.cos(angle), math.sin(angle)) for angle in np.radians(_TILTS)]
    # Columns are scored as well as rows, since a page may lie on its side.
    scores = np.array([max(sharpness((-sin, cos)), sharpness((cos, sin))) for cos, sin in turns])
    if scores.max() < _MIN_ROW_PEAK * np.median(scores) or scores.argmax() in (0, len(turns) - 1):
        return Doubt.NO_SHEET
    if abs(_TILTS[scores.argmax()]) < _MIN_TILT:
        # Print that is all enclosed by edges is on sheets that lie close together, not on a scan.
        parts = sheet.components(slopes < _MAX_PAPER_SLOPE)[1]
        outer = np.setdiff1d(sheet.border(parts[2:-2, 2:-2]), 0)
        return WHOLE if np.isin(parts[ink], outer).mean() > _MIN_UNENCLOSED_INK else Doubt.NO_SHEET
    (cos, sin), size = turns[scores.argmax()], np.array(background.shape[::-1])
    turn = np.array([(cos, sin), (-sin, cos)])
    turned = (WHOLE * size) @ turn.T
    return np.asarray((turned.min(axis=0) + WHOLE * np.ptp(turned, axis=0)) @ turn / size)
