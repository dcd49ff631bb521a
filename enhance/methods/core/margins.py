"""Find what is not picture content: borders, black bars, a scanner's bed, captions and dates."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image

_MIN_SIDE = 32  # pixels; a smaller picture is not searched
_PREVIEW_SIDE = 128  # Borders are first sought in a preview of this size, which is quick.
_MAX_BAR = 0.4  # Each of two opposite border bars may cover up to this share of the picture.
_MAX_LONE_BAR = 0.15  # A border bar with no bar opposite may cover only this share.
_RINGING_ROWS = 16  # the number of rows over which JPEG compression smears an edge
_CAPTION_BAND = 0.22  # Captions are sought in this share of the height, at the top and bottom.
_CAPTION_ROWS = 600  # A taller picture is subsampled to this height to search for letters.
_MIN_BED_SHARE = 0.75  # A scanner's bed or a mount must cover this share of the preview's border.
_BED_TOLERANCE = 10.0  # the number of levels by which the colour of a scanner's bed may vary
_MIN_PHOTO_AREA, _MIN_TOTAL_PHOTO_AREA = 0.04, 0.25  # as shares of the picture
# A scanned photo must be a rectangle or a large oval. These are each shape's minimum area ratios:
# (convex hull / bounding rectangle, photo / convex hull, convex hull / whole picture).
_RECTANGLE, _OVAL = (0.95, 0.8, 0), (0.76, 0.97, 0.42)
_MAX_BLACK = 3  # The black fill around a stitched panorama is no lighter than this level.
_MIN_BLACK_SHARE = 0.35  # A panorama's black fill covers at least this share of the border.
_CELLS = 32  # The scanner's bed is masked with boxes on a grid of this many cells a side.


class Box(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int

    def of(self, image: Image) -> Image:
        return image[self.top : self.bottom, self.left : self.right]


def find_content(image: Image) -> tuple[Box, list[Box]]:
    """Return the box inside any borders, and boxes within it to ignore, such as captions."""
    box = Box(0, image.shape[0], 0, image.shape[1])
    if min(image.shape[:2]) < _MIN_SIDE:
        return box, []
    if levels.channels(image) in (2, 4) and not image[..., -1].all():
        return box, []  # Transparency already marks what is not part of the picture.
    preview = _subsampled(image, _PREVIEW_SIDE, _PREVIEW_SIDE)
    for find_mask in (_panorama_mask, _scanned_photos_mask):
        if (mask := find_mask(preview)) is not None:
            return _boxes_of_mask(mask, *image.shape[:2])
    for _ in range(2):  # A second pass finds black bars inside a frame.
        top, bottom, left, right = _bar_widths(box.of(image), preview)
        if not top + bottom + left + right:
            break
        box = Box(box.top + top, box.bottom - bottom, box.left + left, box.right - right)
        preview = _subsampled(box.of(image), _PREVIEW_SIDE, _PREVIEW_SIDE)
    return box, _find_captions(box.of(image), preview)


def _subsampled(image: Image, height: int, width: int) -> Array:
    """Return the image resized by nearest neighbour, as 8-bit BGR."""
    small = cv2.resize(image, (width, height), interpolation=cv2.INTER_NEAREST)
    if small.dtype != np.uint8:
        small = cv2.convertScaleAbs(small, alpha=255 / levels.white(small.dtype))
    return levels.as_bgr(small)


def _panorama_mask(preview: Array) -> Array | None:
    """A mask of a panorama within the ragged black edge that stitching has left."""
    rim = np.concatenate([preview[0], preview[-1], preview[:, 0], preview[:, -1]])
    if np.count_nonzero(rim <= _MAX_BLACK) < _MIN_BLACK_SHARE * rim.size:
        return None
    peak = levels.largest(cv2.split(preview))
    is_black = np.pad(peak <= _MAX_BLACK, 1, constant_values=1)
    parts = cv2.connectedComponents(is_black.view(np.uint8))[1]
    mask = (parts != parts[0, 0])[1:-1, 1:-1].view(np.uint8)
    _, _, width, height = cv2.boundingRect(mask)
    quarter = _PREVIEW_SIDE // 4
    if mask.mean() < 0.6 or not mask[quarter:-quarter, quarter:-quarter].all():
        return None
    if mask.sum() > 0.99 * width * height:  # A plain rectangle is handled as border bars instead.
        return None
    # A night sky or a backdrop fades into black, but a panorama is bright right up to its edge.
    depth = cv2.distanceTransform(mask, cv2.DIST_C, 3)
    edge, inside = np.quantile(peak[depth == 2], (0.25, 0.5)), np.median(peak[mask > 0])
    is_seam = edge[0] > 3 * _MAX_BLACK and edge[1] > inside / 2
    return (depth > 2).view(np.uint8) if is_seam else None  # Trim the edge, which JPEG smears.


def _scanned_photos_mask(preview: Array) -> Array | None:
    """Return a mask of tilted, oval or multiple photos on a plain scanner bed, or None."""
    rim = np.concatenate([preview[0], preview[-1], preview[:, 0], preview[:, -1]])[::4]
    color = np.sort(rim, axis=0)[len(rim) // 2].astype(np.int16)
    if (abs(rim - color).max(axis=1) <= _BED_TOLERANCE).mean() < _MIN_BED_SHARE:
        return None
    is_bed: Array = cv2.inRange(preview, color - _BED_TOLERANCE, color + _BED_TOLERANCE)
    solid = cv2.morphologyEx(~is_bed, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))  # removes dust
    outlines, _ = cv2.findContours(solid, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    photos = [each for each in outlines if cv2.contourArea(each) >= _MIN_PHOTO_AREA * solid.size]
    hulls = [cv2.convexHull(outline) for outline in photos]
    for outline, hull in zip(photos, hulls, strict=True):
        (_, (width, height), _), area = cv2.minAreaRect(hull), cv2.contourArea(hull)
        ratios = area / (width * height), cv2.contourArea(outline) / area, area / solid.size
        shape = np.array(ratios)
        # An oval cut off by the picture's edge is more likely a head than an oval photo.
        is_oval = (shape >= _OVAL).all() and 0 < hull.min() < hull.max() < _PREVIEW_SIDE - 1
        if not (is_oval or (shape >= _RECTANGLE).all()):
            return None
    mask = cv2.drawContours(np.zeros_like(solid), hulls, -1, (1,), cv2.FILLED)
    _, _, width, height = cv2.boundingRect(mask)
    is_straight = mask.sum() > 0.99 * width * height  # A straight photo is cut out as a box.
    return None if is_straight or mask.mean() < _MIN_TOTAL_PHOTO_AREA else mask


def _boxes_of_mask(photos: Array, height: int, width: int) -> tuple[Box, list[Box]]:
    """Convert a small mask of photos to full-size boxes: one around all, and some over gaps."""
    inner = cv2.erode(photos, np.ones((3, 3), np.uint8))  # Drop the shadowed or blurred edge.
    left, top, across, down = cv2.boundingRect(inner)
    rows, columns = (
        [round(end * side / _PREVIEW_SIDE) for end in ends]
        for ends, side in (((top, top + down), height), ((left, left + across), width))
    )
    inner = inner[top : top + down, left : left + across].astype(np.float32)
    is_bed = cv2.resize(inner, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA) < 0.99
    ys, xs = (np.linspace(0, b - a, _CELLS + 1).astype(int).tolist() for a, b in (rows, columns))
    hidden = []
    for row, cells in enumerate(is_bed):
        ends = np.flatnonzero(np.diff(cells, prepend=False, append=False)).reshape(-1, 2)
        hidden += [Box(ys[row], ys[row + 1], xs[start], xs[stop]) for start, stop in ends]
    return Box(*rows, *columns), hidden


def _bar_widths(image: Image, preview: Array) -> list[int]:
    """Return the widths of the plain border bars at the top, bottom, left and right."""
    if min(image.shape[:2]) < _MIN_SIDE:
        return [0] * 4
    grey = cv2.cvtColor(preview, cv2.COLOR_BGR2GRAY)
    likely = [_may_be_bar(side) for side in _sides(grey)]
    sides = _sides(image)
    widths = [_top_bar_height(side) if may else 0 for side, may in zip(sides, likely, strict=True)]
    if all(widths) or not any(widths):
        return widths
    # Unless all four sides have a bar, only black or white ones count. A wide bar with none
    # opposite is more likely a sky or a floor, so it does not count either.
    counted = []
    for index, (width, side) in enumerate(zip(widths, _sides(grey), strict=True)):
        is_grey = 25 < side[0, _PREVIEW_SIDE // 2] < 215
        is_sky = not widths[index ^ 1] and width >= _MAX_LONE_BAR * len(sides[index])
        counted.append(0 if is_grey or is_sky else width)
    return counted


def _sides(image: Image) -> list[Image]:
    """Four views of a picture, with its top, bottom, left and right side as the first row."""
    return [image, image[::-1], image.swapaxes(0, 1), image.swapaxes(0, 1)[::-1]]


def _may_be_bar(grey: Array) -> bool:
    """Whether a preview may have a border bar on top: a plain row, then a sudden change below."""
    rim = sorted(grey[0, ::4].tolist())
    level, noise = rim[len(rim) // 2], rim[-3] - rim[2]
    if noise > 12:
        return False
    rows = grey[: int(_MAX_BAR * _PREVIEW_SIDE) + 3, _PREVIEW_SIDE // 4 : -_PREVIEW_SIDE // 4 : 4]
    steps = np.abs(rows - np.int16(level)).mean(axis=1).tolist()
    return any(
        after > 1.5 + noise and now < 0.4 * after
        for now, after in zip(steps, steps[2:], strict=False)
    )


def _top_bar_height(image: Image) -> int:
    """How many rows at the top are of one colour, if they end in a straight and sudden edge."""
    height, width = image.shape[:2]
    # Sample only the middle half of the width, as there may be bars at the sides too.
    columns = np.linspace(width // 4, 3 * width // 4, 48).astype(int)
    # Gathering a channel at a time is several times quicker than gathering whole pixels.
    channels = np.moveaxis(np.atleast_3d(image[: int(_MAX_BAR * height) + _RINGING_ROWS]), 2, 0)
    rows = cv2.merge([np.ascontiguousarray(each[:, columns], np.float32) for each in channels])
    rows = levels.mix(levels.as_bgr(rows), levels.BT601) * (255 / levels.white(image.dtype))
    distance = np.abs(rows - np.sort(rows[0])[24])
    noise = float(distance[0].mean())
    share = (distance > 0.5 + 3 * noise).mean(axis=1)
    first = int((share > 0.7).argmax())
    if noise > 3 or not first or np.sort(share[:first])[first // 3] > 0.1:
        return 0
    steps = distance.mean(axis=1)
    after = np.sort(steps[first : first + 2 * _RINGING_ROWS])
    inside = after[len(after) // 2]
    edge = first + int((steps[first:] > 0.6 * inside).argmax())
    sudden = inside > 2 + 3 * noise and steps[max(edge - 2, 0)] < 0.3 * inside
    return edge if sudden and edge <= min(first + _RINGING_ROWS, _MAX_BAR * height) else 0


def _find_captions(image: Image, preview: Array) -> list[Box]:
    """Return boxes over text, such as a date, that is light or dark enough to skew statistics."""
    band = int(_CAPTION_BAND * _PREVIEW_SIDE)
    grey = cv2.cvtColor(preview, cv2.COLOR_BGR2GRAY)
    below = cv2.calcHist([grey[band:-band]], [0], None, [256], [0, 256]).ravel().cumsum()
    low, high = below.searchsorted([0.01 * below[-1], 0.99 * below[-1]]).tolist()
    darkest, lightest = min(low - 30, 50), max(high + 30, 130)
    height, width = image.shape[:2]
    rows, step = int(_CAPTION_BAND * height), -(-height // _CAPTION_ROWS)
    found = []
    for top, part in ((0, grey[:band]), (height - rows, grey[-band:])):
        least, most, *_ = cv2.minMaxLoc(part)
        if (least < darkest or most > lightest) and min(rows, width) > 5 * step:
            small = _subsampled(image[top : top + rows], rows // step, width // step)
            small = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)
            for ink in (small < darkest, small > lightest):
                for line in _text_lines(ink.view(np.uint8)):
                    a, b, c, d = (max(step * edge, 0) for edge in line)
                    found.append(Box(top + a, min(top + b, height), c, min(d, width)))
    return found


def _text_lines(ink: Array) -> list[Box]:
    """A box around each run of rows that holds shapes of one height, as a line of text does."""
    edges = np.flatnonzero(np.diff(ink.max(axis=1), prepend=0, append=0)).tolist()
    lines = []
    for top, bottom in zip(edges[::2], edges[1::2], strict=True):
        if not 5 <= (size := bottom - top) <= 0.7 * len(ink):
            continue
        left, _, width, height, area = cv2.connectedComponentsWithStats(ink[top:bottom])[2][1:].T
        # Letters are strokes, so solid shapes such as lamps and windows are left out.
        letters = (height >= 0.6 * size) & (area < 0.8 * width * height)
        if letters.sum() >= 4 and area[letters].sum() > 0.5 * area.sum():
            rim = 1 + size // 4  # a margin for the text's outline, shadow or backing box
            start, end = int(left.min()), int((left + width).max())
            lines.append(Box(top - rim, bottom + rim, start - rim, end + rim))
    return lines
