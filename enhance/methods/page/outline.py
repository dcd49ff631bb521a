"""Find a sheet's four corners, or a scan's tilt, and draw the picture again without either.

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

_SIDE = 640  # of the copy that is searched; the lengths below are in its pixels
_LEAST_AREA = 0.04  # the share of the picture that a sheet fills
_THRESHOLDS = 12  # for each channel, at which outlines are taken
_SAMPLES, _PLAY, _STEP = 48, 7, 2  # places on a side; how far the edge may stray; its half width
_EDGE = 7  # the least step at a sheet's edge, in OpenCV's 8-bit Lab with colour counted double
# The share of a side along which that edge must show, by its step. A faint one may be printed.
_SHOWN = (2 * _EDGE, 4 * _EDGE), (0.95, 0.7)
_RAGGED = 1.2  # the most by which an edge strays from a smooth curve, as a mean
_MOST_SKEW = 0.6  # the largest cosine that a sheet's corner may have
# The band outside a side, past the sheet's own shadow, in which print shows that the sheet goes on.
_BEYOND = 14, 40
_MOST_PRINT = 0.02  # the share of the band outside a side that may look like print
_SAME_HUE = 30  # Ground this near the paper in colour may be paper in shadow; wood is further off.
_TILTS = np.arange(-15, 15.01, 0.1)  # degrees; a scan that is further off is no slip of the hand
_LEAST_TILT = 0.25
_LINED = 3  # how many times sharper rows of print must be at their own tilt than at a typical one
_SMOOTH = 0.05  # the share by which bare paper changes within 9 pixels, at most
_LEAST_OPEN = 0.05  # the share of a scan's print that no edge parts from the picture's rim
_FOCAL_LENGTH = 0.7  # a phone's, as a share of the picture's diagonal

WHOLE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)


class Doubt(enum.Enum):
    """Why a picture stays whole."""

    NO_SHEET = "no whole sheet was found"
    PRINT_OUTSIDE = "there is print outside the sheet"


class _Side(NamedTuple):
    start: Array
    end: Array
    is_edge: bool
    lightening: float  # how much lighter it is inside than outside


def corners(image: Image) -> Array | None:
    """As `search`, but None in doubt."""
    found = search(image)
    return None if isinstance(found, Doubt) else found


def search(image: Image) -> Array | Doubt:
    """The sheet's corners, which are `WHOLE` for a scan that is straight already.

    A tilted scan's corners lie outside the picture, so that none of it is cut off.
    """
    colors = sheet.reduced(image, _SIDE)
    if min(size := colors.shape[1::-1]) < 2 * _BEYOND[1]:
        return Doubt.NO_SHEET
    ground = cv2.medianBlur(sheet.ground_of(colors), 5)
    grey, under = sheet.luma(colors), sheet.luma(ground)
    # The blur keeps the grain of a carpet or a wood from passing for print.
    ink = (cv2.GaussianBlur(grey, (3, 3), 0) < 0.78 * under) & (under > 40)
    lab = cv2.GaussianBlur(
        cv2.cvtColor(ground, cv2.COLOR_BGR2Lab) * np.array([1, 2, 2], np.float32), (3, 3), 0
    )
    for rough in sorted(_outlines(lab), key=cv2.contourArea, reverse=True):
        if (found := _sheet(lab, ink, rough)) is not None:
            shares = np.asarray((found + 0.5) / size)
            return Doubt.PRINT_OUTSIDE if surroundings.have_print(image, shares) else shares
    level = _straightened(under, ink)
    return Doubt.NO_SHEET if level is None else level


def rectified(image: Image, shares: Array) -> Image:
    """What lies within the corners, as a rectangle in which no side of it has shrunk."""
    size = np.array(image.shape[1::-1])
    places = np.array(shares * size, np.float32)
    top, right, bottom, left = np.linalg.norm(places - np.roll(places, -1, axis=0), axis=1)
    # The camera's rays to the sheet's two axes give its true shape.
    centred = (places - size / 2) / (_FOCAL_LENGTH * math.hypot(*size))
    axes = cv2.getPerspectiveTransform(WHOLE.astype(np.float32), centred.astype(np.float32))
    shape = np.linalg.norm(axes[:, 0]) / np.linalg.norm(axes[:, 1])
    height = max(left, right, top / shape, bottom / shape)
    width, height = round(height * shape), round(height)
    wanted = (WHOLE * (width, height) - 0.5).astype(np.float32)
    matrix = cv2.getPerspectiveTransform(places - np.float32(0.5), wanted)
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    paper = np.atleast_1d(np.median(rim, axis=0)).tolist()
    result = cv2.warpPerspective(
        image, matrix, (width, height), flags=cv2.INTER_CUBIC, borderValue=paper
    )
    return result.clip(image.min(), image.max()) if result.dtype.kind == "f" else result


def _outlines(lab: Array) -> Iterator[Array]:
    """Four rough corners of each large region, of many ways to divide the picture."""
    masks = []
    for plane in cv2.split(lab):
        low, high = np.quantile(plane[::4, ::4], [0.01, 0.99])
        for level in np.linspace(low, high, _THRESHOLDS + 2)[1:-1]:
            masks += [plane > level, plane < level]
    # Under a lamp no one level parts sheet and desk, but the edge between them still does.
    slopes = np.linalg.norm(cv2.morphologyEx(lab, cv2.MORPH_GRADIENT, sheet.square(3)), axis=2)
    masks += [slopes < _EDGE / 2, slopes < _EDGE]
    area, seen = lab.shape[0] * lab.shape[1], set()
    for mask in masks:
        opened = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, sheet.square(5))
        for contour in cv2.findContours(opened, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
            hull = cv2.convexHull(contour)  # clockwise, as y points down
            if len(hull) < 4 or not _LEAST_AREA < cv2.contourArea(hull) / area < 0.98:
                continue
            four = cv2.approxPolyN(hull, 4).reshape(-1, 2).astype(np.float32)
            if len(four) == 4 and (key := frozenset(map(tuple, four // 4))) not in seen:
                seen.add(key)
                yield four


def _sheet(lab: Array, ink: Array, rough: Array) -> Array | None:
    """Exact corners, if these rough ones are those of a whole sheet."""
    angles = np.arctan2(*(rough - rough.mean(axis=0)).T[::-1])
    rough = rough[np.argsort(angles)]
    sides = []
    for start, end in zip(rough, np.roll(rough, -1, axis=0), strict=True):
        if np.linalg.norm(end - start) < _BEYOND[1]:
            return None
        sides.append(_fitted(lab, start, end))
        if not sides[-1].is_edge:
            return None
    # A picture or a shaded box on a page has four edges too, but is darker than what is around it.
    if sum(side.lightening > -_EDGE for side in sides) < 3 or sum(s.lightening for s in sides) < 0:
        return None
    found = np.array([_crossing(*pair) for pair in itertools.pairwise([sides[-1], *sides])])
    ways = np.roll(found, -1, axis=0) - found
    # A sheet has margins, along which little changes; a shirt or a car has none.
    inwards = -np.arange(_PLAY, _BEYOND[0])
    margins = np.array([_band(lab, side.start, side.end, inwards) for side in sides])
    if np.median(np.linalg.norm(np.diff(margins, axis=1), axis=3)) > _EDGE / 2:
        return None
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    is_square = (np.abs((ways * np.roll(ways, 1, axis=0)).sum(axis=1)) < _MOST_SKEW).all()
    if not (is_square and (np.abs(found - rough) < _BEYOND[1]).all()) or _goes_on(lab, ink, found):
        return None
    return np.roll(found, -np.argmax(ways[:, 0]), axis=0)


def _band(plane: Array, start: Array, end: Array, offsets: Array) -> Array:
    """Samples along a side, a row for each place, at these distances outwards."""
    along = (end - start) / np.linalg.norm(end - start)
    places = start + np.linspace(0.04, 0.96, _SAMPLES)[:, None] * (end - start)
    points = places[:, None] + offsets[:, None] * np.array([along[1], -along[0]])
    x, y = np.moveaxis(points.astype(np.float32), 2, 0)
    return cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _fitted(lab: Array, start: Array, end: Array) -> _Side:
    """The line along the edge near a rough side. Where the paper curls, it lies outside."""
    band = _band(lab, start, end, np.arange(-_PLAY - _STEP, _PLAY + _STEP + 1))
    steps = band[:, : -2 * _STEP] - band[:, 2 * _STEP :]
    sizes = np.linalg.norm(steps, axis=2)
    best, rows = sizes.argmax(axis=1), np.arange(_SAMPLES)
    is_edge = sizes[rows, best] > _EDGE
    if is_edge.mean() < min(_SHOWN[1]):
        return _Side(start, end, False, 0)
    shares, offsets = np.linspace(0.04, 0.96, _SAMPLES), best - _PLAY
    near = is_edge
    for play in _PLAY, _PLAY / 2:
        line = np.polyfit(shares[near], offsets[near], 1)
        errors = offsets - np.polyval(line, shares)
        if (near := is_edge & (abs(errors) <= play)).sum() < _SAMPLES // 2:
            return _Side(start, end, False, 0)
    along = (end - start) / np.linalg.norm(end - start)
    first, last = np.polyval(line, [0, 1]) + np.quantile(errors[near], 0.75)
    outwards = np.array([along[1], -along[0]])
    shows = near.mean() >= np.interp(np.median(sizes[rows, best]), *_SHOWN)
    curve = np.polyval(np.polyfit(shares[near], offsets[near], 2), shares[near])
    shows &= np.abs(offsets[near] - curve).mean() < _RAGGED
    lightening = float(np.median(steps[rows, best, 0]))
    return _Side(start + first * outwards, end + last * outwards, bool(shows), lightening)


def _crossing(one: _Side, other: _Side) -> Array:
    a, b = (np.cross([*side.start, 1], [*side.end, 1]) for side in (one, other))
    x, y, scale = np.cross(a, b)
    return np.array([x / (scale or 1e-9), y / (scale or 1e-9)])


def _goes_on(lab: Array, ink: Array, found: Array) -> bool:
    """Whether a side is only a fold, a shadow or a printed edge, beyond which there is more sheet.

    Then there is print on paper beyond it, or the two sides beside it run on past it.
    """
    prints = np.pad(ink[1:-1, 1:-1], 1).astype(np.float32)  # The rim repeats beyond the picture.
    for before, start, end, after in (np.roll(found, -turn, axis=0) for turn in range(4)):
        outside = np.arange(*_BEYOND)
        ground, marks = _band(lab, start, end, outside), _band(prints, start, end, outside)
        inside = np.median(_band(lab, start, end, -outside), axis=(0, 1))
        light, *hue = np.median(ground, axis=(0, 1))
        is_paper = light > inside[0] / 3 and math.dist(hue, inside[1:]) < _SAME_HUE
        if is_paper and marks.mean() > _MOST_PRINT:
            return True
        ways = [_BEYOND[1] * way / np.linalg.norm(way) for way in (start - before, end - after)]
        further = (
            _fitted(lab, start + ways[0] / 4, start + ways[0]),
            _fitted(lab, end + ways[1], end + ways[1] / 4),
        )
        if all(side.is_edge and side.lightening > 0 for side in further):
            return True
    return False


def _straightened(ground: Array, ink: Array) -> Array | None:
    """For paper that fills the frame, the turned rectangle around it that its print is level in."""
    rim = np.concatenate([ground[2], ground[-3], ground[:, 2], ground[:, -3]])
    rows, columns = np.nonzero(ink)
    # Most of a page is smooth ground, and so is its rim; a brick wall has level rows too.
    slopes = cv2.morphologyEx(ground, cv2.MORPH_GRADIENT, sheet.square(9)) / (ground + 8.0)
    is_paper = np.median(slopes) < _SMOOTH and np.mean(rim > 0.5 * np.median(ground)) > 0.75
    if not is_paper or len(rows) < 200:
        return None
    places = np.stack([columns, rows], axis=1) + np.random.default_rng(0).random((len(rows), 2))
    places = places[:: len(rows) // 20_000 + 1]

    def sharpness(normal: tuple[float, float]) -> float:
        heights = places @ normal
        return float(np.square(np.diff(np.bincount((heights - heights.min()).astype(int)))).sum())

    turns = [(math.cos(angle), math.sin(angle)) for angle in np.radians(_TILTS)]
    # A page may lie on its side, and is not turned upright.
    scores = np.array([max(sharpness((-sin, cos)), sharpness((cos, sin))) for cos, sin in turns])
    if scores.max() < _LINED * np.median(scores) or scores.argmax() in (0, len(turns) - 1):
        return None
    if abs(_TILTS[scores.argmax()]) < _LEAST_TILT:
        # Sheets that lie too close to be told apart have an edge between their print and the rim.
        parts = sheet.labelled(slopes < _SMOOTH)[1]
        outer = np.setdiff1d(np.concatenate([parts[2], parts[-3], parts[:, 2], parts[:, -3]]), 0)
        return WHOLE if np.isin(parts[ink], outer).mean() > _LEAST_OPEN else None
    (cos, sin), size = turns[scores.argmax()], np.array(ground.shape[::-1])
    turn = np.array([(cos, sin), (-sin, cos)])
    level = (WHOLE * size) @ turn.T
    return np.asarray((level.min(axis=0) + WHOLE * np.ptp(level, axis=0)) @ turn / size)
