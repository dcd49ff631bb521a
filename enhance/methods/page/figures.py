"""Tell paper, lit or in shadow, from figures and from the desk.

The edges in the ground cut it into zones. A soft shadow has no edge, so it is in one zone with the
lit paper. Any other zone is a figure unless it shows the signs of a shadow.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page import bed, regions
from enhance.methods.page.boxes import Box
from enhance.methods.page.regions import EDGE, LOG, Traits
from enhance.methods.page.sheet import Sheet, grown, labelled, luma, square

_SOFT = 0.6  # An edge is a penumbra if less of its height lies within three pixels.
_CRISP = 0.7  # It may be printed if more does.
_DEEP = 1.2  # Only print shows that something darker than this, as a logarithm, is a shadow.


class Layout(NamedTuple):
    paper: Array  # a mask of the places whose ground is paper
    margin: Array  # and of the dark bed that a scanner shows beside a page
    fills: Array  # a label for each evenly shaded area with print on it, and elsewhere 0


def find(sheet: Sheet, boxes: Iterable[Box]) -> Layout:
    edges = regions.find_edges(sheet.ground)
    flat: Array = (edges.step < EDGE) & sheet.visible
    # An opening keeps the paper from leaking into a figure through a gap in its outline.
    flat = cv2.morphologyEx(flat.view(np.uint8), cv2.MORPH_OPEN, square(3))
    count, zones = labelled(flat, connectivity=4)
    if count == 1:
        return Layout(flat > 0, flat > 0, zones)
    worth = (luma(sheet.ground) / np.float32(255)) ** 2 * (sheet.ink + np.float32(0.05))
    main = 1 + np.bincount(zones.ravel(), worth.ravel())[1:].argmax()

    zone = regions.traits(sheet, edges, zones, count, zones == main)
    chosen = _is_paper(zone, flat.size)
    chosen[0], chosen[main] = False, True
    is_other = ~chosen & (zone.area > 150)
    is_other[0] = False
    steep = flat == 0
    framed = _photographs(sheet, zones != main, steep) | _busy(boxes, steep)
    paper = chosen.take(zones) & ~framed

    # What is left are figures, the desk, and shadows too narrow or too steep to have a zone.
    rest = ~paper & (is_other.take(zones) | ~_penumbra(sheet.ground, paper))
    count, blobs = labelled(rest)
    blob = regions.traits(sheet, edges, blobs, count, paper)
    is_figure = blob.is_tinted | (blob.sharpness > _SOFT) | (blob.depth > _DEEP)
    # Small, pale and ragged patches are stains, or print from the other side.
    is_figure &= (blob.area > 300) | (blob.falls.max(axis=0) > 0.3) | (blob.sharpness > 0.9)
    is_figure &= blob.falls.max(axis=0) > 0  # Print is never lighter than its paper.
    is_figure[0] = False
    # On a page that has more figures than stains, the stains are likely to be figures too.
    is_stain, areas = _is_stain(blob), blob.area * (is_figure & ~blob.sides.any(axis=0))
    is_figure &= ~is_stain | (areas[~is_stain].sum() > max(areas[is_stain].sum(), 0.02 * flat.size))
    margin = bed.find(sheet, blobs, blob)
    figures = grown(_completed((is_figure.take(blobs) | framed) & ~margin) | _dyed(sheet.ground), 2)
    is_fill = is_other & (zone.bare > 0.6) & (zone.ink > 0.03) & _is_two_toned(zone)
    is_fill &= (zone.squareness > 0.45) & (zone.sharpness > _CRISP)
    fills = zones * (is_fill.take(zones) & figures & ~framed)
    return Layout(~figures & ~margin & sheet.visible, margin, fills)


def _photographs(sheet: Sheet, others: Array, steep: Array) -> Array:
    """Rectangles that are full of edges or bare of print. Their zones may look like shadows."""
    found, (height, width) = np.zeros(others.shape, np.uint8), others.shape
    solid = cv2.morphologyEx(others.view(np.uint8), cv2.MORPH_OPEN, square(7))
    outlines, family = cv2.findContours(solid, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index, outline in enumerate(outlines):
        area, is_hole = cv2.contourArea(outline), family[0, index, 3] >= 0
        if is_hole or not 0.01 < area / found.size < 0.4:
            continue
        left, top, across, down = cv2.boundingRect(outline)
        is_whole_side = across == width or down == height
        if is_whole_side or area < 0.9 * math.prod(cv2.minAreaRect(outline)[1]):
            continue
        inner = np.s_[
            top + down // 8 : top + down * 7 // 8, left + across // 8 : left + across * 7 // 8
        ]
        is_corner = (left == 0 or left + across == width) and (top == 0 or top + down == height)
        if steep[inner].mean() > 0.2 or (sheet.ink[inner].mean() < 0.02 and not is_corner):
            cv2.drawContours(found, outlines, index, (1,), cv2.FILLED)
    return found.view(bool)


def _busy(boxes: Iterable[Box], steep: Array) -> Array:
    """The boxes that are full of edges: photographs, though a shadow may have joined them."""
    found = np.zeros(steep.shape, bool)
    for box in boxes:
        if box.ratio is not None:  # It is evenly shaded.
            continue
        place, inside = box.drawn(steep.shape, 1)
        core = cv2.erode(inside, square(9)) > 0
        if steep[place][core].sum() > 0.2 * core.sum():
            found[place] |= inside > 0
    return found


def _is_two_toned(zone: Traits) -> Array:
    """Print is ink on bare paper with little between, where a photograph has mostly half-tones."""
    return np.asarray((zone.ink > 0.35 * (1 - zone.bare)) | (zone.bare > 0.97))


def _is_paper(zone: Traits, pixels: int) -> Array:
    is_lit = (zone.falls.max(axis=0) < 0.04) & (zone.area > 30)
    is_smooth = (zone.bare > 0.6) & ~zone.is_tinted & ~_is_cell(zone)
    is_two_toned = _is_two_toned(zone)
    is_printed = is_two_toned & (zone.ink > 0.015) & (zone.area > 0.004 * pixels)
    is_soft = (zone.sharpness < _SOFT) & (zone.area > 0.01 * pixels) & (zone.depth < _DEEP)
    is_shadow = is_smooth & (is_printed | is_soft)
    # A figure or a bold line may cut a piece off a shadow, which then has the shadow's colour.
    for falls in zone.falls.T[is_shadow & (zone.area > 0.01 * pixels) & (zone.depth > 0.15)]:
        is_shadow |= is_smooth & is_two_toned & (abs(zone.falls.T - falls).max(axis=1) < 0.08)
    return np.asarray(is_lit | is_shadow)


def _is_cell(zone: Traits) -> Array:
    """A shaded cell has print in it as a shadow does, but it is a crisp box that cuts no letter."""
    # A shadow that runs off the page borrows the square corners of the page or of the picture.
    runs_off = zone.sides.any(axis=0) | (zone.raised > 0.3)
    is_box = np.where(runs_off, (zone.upright > 0.8) & (zone.depth < 0.5), zone.squareness > 0.45)
    cuts_print = (zone.inked > 0.1) & (zone.inked < 0.7)  # A ruled outline is inked all along.
    is_deep = zone.depth > np.where(zone.squareness > 0.75, 0.5, 0.35)
    is_cast = cuts_print & (zone.sides.any(axis=0) | is_deep) & (zone.ink > 0.05)
    return np.asarray(is_box & (zone.sharpness > _CRISP) & ~is_cast)


def _is_stain(blob: Traits) -> Array:
    """A grey or brown patch that is not dark, and whose outline is neither crisp nor square."""
    blue, green, red = blob.falls
    is_brown = (blue > green - 0.03) & (green > red - 0.03) & (blob.tint < 0.05 + 2 * blob.depth)
    is_ragged = (blob.sharpness < 0.72) & (blob.squareness < 0.45)
    return np.asarray(is_brown & is_ragged & (blob.depth < 0.5))


def _dyed(ground: Array) -> Array:
    """Where the colour departs from that around and the brightness does not, as under highlighter.

    Its edges may be too soft, or too broken by the print, to enclose a zone.
    """
    logs = cv2.LUT(ground, LOG)
    around = cv2.medianBlur(np.ascontiguousarray(logs[::6, ::6]), 25)
    falls = cv2.addWeighted(cv2.resize(around, logs.shape[1::-1]), 1, logs, -1, 128)
    blue, green, red = cv2.split(falls)
    least, most = cv2.min(cv2.min(blue, green), red), cv2.max(cv2.max(blue, green), red)
    blue, green, red = cv2.split(cv2.morphologyEx(logs, cv2.MORPH_GRADIENT, square(7)))
    is_penumbra = cv2.min(cv2.min(blue, green), red) > 12  # Every channel is on a slope.
    is_level = (least > 128 - 14) & (least < 128 + 4) & ~is_penumbra
    # In a deep shadow, noise alone would pass for colour.
    return np.asarray(is_level & (most - least > 11) & (most > 128 + 7) & (luma(ground) > 90))


def _penumbra(ground: Array, paper: Array) -> Array:
    """Where the ground is no darker than some paper nearby, as it is between light and shadow."""
    on_paper = cv2.copyTo(ground, paper.view(np.uint8), np.full_like(ground, 255))
    darkest = cv2.convertScaleAbs(cv2.erode(on_paper, square(15)), alpha=0.94)
    return np.asarray(cv2.inRange(ground, darkest, np.full_like(ground, 255)) > 0)


def _completed(figures: Array) -> Array:
    """Fill out the figures that are nearly boxes, whose pale parts would pass for paper."""
    mask = figures.astype(np.uint8)
    height, width = mask.shape
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        _, _, across, down = cv2.boundingRect(outline)
        if min(across, down) > 12 and across < width and down < height:
            hull = cv2.convexHull(outline)
            if cv2.contourArea(outline) > 0.6 * cv2.contourArea(hull):
                cv2.fillConvexPoly(mask, hull, (1,))
    return mask.view(bool)
