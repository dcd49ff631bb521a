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
from enhance.methods.page import regions
from enhance.methods.page.boxes import Box
from enhance.methods.page.regions import EDGE, LOG, Traits
from enhance.methods.page.sheet import Sheet, grown, labelled, luma, square

# Each threshold here was set by trial on the evaluation pages of docs/quality.md and on rendered
# ones. Sizes are pixels of the small copy. Falls and depths are natural logarithms below the paper.

# Sharpness is the share of an edge's height that lies within three pixels.
_SOFT = 0.6  # A less sharp edge is a penumbra.
_STAIN_EDGE = 0.72  # A stain's outline is less sharp than this.
_CRISP = 0.7  # A sharper edge may be printed.
_SURELY_PRINTED = 0.9
# Depths
_LIT = 0.04  # Paper within this of the main zone is as well lit.
_SHADOW, _PLAIN_FIGURE = 0.15, 0.3  # the least of a shadow that may be cut, and of a small figure
_SAME_SHADOW = 0.08  # Two zones whose falls differ by less lie in one shadow.
_PALE, _PALE_IF_RAGGED = 0.5, 0.35  # the most of a stain or a shaded cell; if that is not square
_DEEP = 1.2  # A darker zone counts as a shadow only if it has print on it.
_BROWN_SLACK, _STAIN_TINT = 0.03, 0.05  # how far a stain's falls may stray from a brown's
# Areas, in pixels
_LEAST_LIT, _LEAST_ZONE, _LEAST_PALE_FIGURE = 30, 150, 300
_LEAST_BOX_SIDE = 12
# Areas, as shares of the picture
_PRINTED_SHADOW, _BARE_SHADOW = 0.004, 0.01  # the least of each
_PHOTOGRAPH = 0.01, 0.4  # the least and the most
_MANY_FIGURES = 0.02
# Shares of a zone
_BARE, _ALL_BARE = 0.6, 0.97  # that is plain ground
_SOME_INK, _NO_INK, _FILL_INK, _CAST_INK = 0.015, 0.02, 0.03, 0.05  # that is print
_INK_OF_REST = 0.35  # In print, at least this much of what is not bare is full ink.
_BUSY = 0.2  # that is on an edge, in a photograph
_RECTANGLE, _NEARLY_BOX = 0.9, 0.6  # of its bounding rectangle, and of its convex hull
# Of a zone's outline, from 0 to 1; see `regions.Traits`
_SQUARE, _VERY_SQUARE, _UPRIGHT = 0.45, 0.75, 0.8
_RAISED = 0.3  # the share that borders on something darker, as at the page's edge
_CUTS_PRINT = 0.1, 0.7  # the share that is inked. A ruled outline is inked all along.
_BARE_WORTH = 0.05  # In choosing the main zone, bare paper counts as having this much ink.
# For highlighter, in steps of `LOG`: a channel's least and most fall, and their least difference.
_DYE_LEVEL, _DYE_FALL, _DYE_TINT = (-14, 4), 7, 11
_DYE_SLOPE = 12  # A steeper slope in every channel is a penumbra.
_DYE_LIGHT = 90  # of 255. In a deeper shadow, noise alone would pass for colour.
_PENUMBRA_SLACK = 0.94  # A penumbra is at least this share as light as the darkest paper nearby.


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
    worth = (luma(sheet.ground) / np.float32(255)) ** 2 * (sheet.ink + np.float32(_BARE_WORTH))
    main = 1 + np.bincount(zones.ravel(), worth.ravel())[1:].argmax()

    zone = regions.traits(sheet, edges, zones, count, zones == main)
    chosen = _is_paper(zone, flat.size)
    chosen[0], chosen[main] = False, True
    is_other = ~chosen & (zone.area > _LEAST_ZONE)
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
    is_figure &= (
        (blob.area > _LEAST_PALE_FIGURE)
        | (blob.falls.max(axis=0) > _PLAIN_FIGURE)
        | (blob.sharpness > _SURELY_PRINTED)
    )
    is_figure &= blob.falls.max(axis=0) > 0  # Print is never lighter than its paper.
    is_figure[0] = False
    # On a page that has more figures than stains, the stains are likely to be figures too.
    is_stain, areas = _is_stain(blob), blob.area * (is_figure & ~blob.sides.any(axis=0))
    is_figure &= ~is_stain | (
        areas[~is_stain].sum() > max(areas[is_stain].sum(), _MANY_FIGURES * flat.size)
    )
    margin = regions.find_bed(sheet, blobs, blob)
    figures = grown(_completed((is_figure.take(blobs) | framed) & ~margin) | _dyed(sheet.ground), 2)
    is_fill = is_other & (zone.bare > _BARE) & (zone.ink > _FILL_INK) & _is_two_toned(zone)
    is_fill &= (zone.squareness > _SQUARE) & (zone.sharpness > _CRISP)
    fills = zones * (is_fill.take(zones) & figures & ~framed)
    return Layout(~figures & ~margin & sheet.visible, margin, fills)


def _photographs(sheet: Sheet, others: Array, steep: Array) -> Array:
    """Rectangles that are full of edges or bare of print. Their zones may look like shadows."""
    found, (height, width) = np.zeros(others.shape, np.uint8), others.shape
    solid = cv2.morphologyEx(others.view(np.uint8), cv2.MORPH_OPEN, square(7))
    outlines, family = cv2.findContours(solid, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index, outline in enumerate(outlines):
        area, is_hole = cv2.contourArea(outline), family[0, index, 3] >= 0
        if is_hole or not _PHOTOGRAPH[0] < area / found.size < _PHOTOGRAPH[1]:
            continue
        left, top, across, down = cv2.boundingRect(outline)
        is_whole_side = across == width or down == height
        if is_whole_side or area < _RECTANGLE * math.prod(cv2.minAreaRect(outline)[1]):
            continue
        inner = np.s_[
            top + down // 8 : top + down * 7 // 8, left + across // 8 : left + across * 7 // 8
        ]
        is_corner = (left == 0 or left + across == width) and (top == 0 or top + down == height)
        if steep[inner].mean() > _BUSY or (sheet.ink[inner].mean() < _NO_INK and not is_corner):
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
        if steep[place][core].sum() > _BUSY * core.sum():
            found[place] |= inside > 0
    return found


def _is_two_toned(zone: Traits) -> Array:
    """Print is ink on bare paper with little between, where a photograph has mostly half-tones."""
    return np.asarray((zone.ink > _INK_OF_REST * (1 - zone.bare)) | (zone.bare > _ALL_BARE))


def _is_paper(zone: Traits, pixels: int) -> Array:
    is_lit = (zone.falls.max(axis=0) < _LIT) & (zone.area > _LEAST_LIT)
    is_smooth = (zone.bare > _BARE) & ~zone.is_tinted & ~_is_cell(zone)
    is_two_toned = _is_two_toned(zone)
    is_printed = is_two_toned & (zone.ink > _SOME_INK) & (zone.area > _PRINTED_SHADOW * pixels)
    is_soft = (zone.sharpness < _SOFT) & (zone.area > _BARE_SHADOW * pixels) & (zone.depth < _DEEP)
    is_shadow = is_smooth & (is_printed | is_soft)
    # A figure or a bold line may cut a piece off a shadow, which then has the shadow's colour.
    for falls in zone.falls.T[
        is_shadow & (zone.area > _BARE_SHADOW * pixels) & (zone.depth > _SHADOW)
    ]:
        is_shadow |= (
            is_smooth & is_two_toned & (abs(zone.falls.T - falls).max(axis=1) < _SAME_SHADOW)
        )
    return np.asarray(is_lit | is_shadow)


def _is_cell(zone: Traits) -> Array:
    """A shaded cell has print in it as a shadow does, but it is a crisp box that cuts no letter."""
    # A shadow that runs off the page borrows the square corners of the page or of the picture.
    runs_off = zone.sides.any(axis=0) | (zone.raised > _RAISED)
    is_box = np.where(
        runs_off, (zone.upright > _UPRIGHT) & (zone.depth < _PALE), zone.squareness > _SQUARE
    )
    cuts_print = (zone.inked > _CUTS_PRINT[0]) & (zone.inked < _CUTS_PRINT[1])
    is_deep = zone.depth > np.where(zone.squareness > _VERY_SQUARE, _PALE, _PALE_IF_RAGGED)
    is_cast = cuts_print & (zone.sides.any(axis=0) | is_deep) & (zone.ink > _CAST_INK)
    return np.asarray(is_box & (zone.sharpness > _CRISP) & ~is_cast)


def _is_stain(blob: Traits) -> Array:
    """A grey or brown patch that is not dark, and whose outline is neither crisp nor square."""
    blue, green, red = blob.falls
    is_brown = (blue > green - _BROWN_SLACK) & (green > red - _BROWN_SLACK)
    is_brown &= blob.tint < _STAIN_TINT + 2 * blob.depth
    is_ragged = (blob.sharpness < _STAIN_EDGE) & (blob.squareness < _SQUARE)
    return np.asarray(is_brown & is_ragged & (blob.depth < _PALE))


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
    is_penumbra = cv2.min(cv2.min(blue, green), red) > _DYE_SLOPE
    is_level = (least > 128 + _DYE_LEVEL[0]) & (least < 128 + _DYE_LEVEL[1]) & ~is_penumbra
    is_tinted = (most - least > _DYE_TINT) & (most > 128 + _DYE_FALL)
    return np.asarray(is_level & is_tinted & (luma(ground) > _DYE_LIGHT))


def _penumbra(ground: Array, paper: Array) -> Array:
    """Where the ground is no darker than some paper nearby, as it is between light and shadow."""
    on_paper = cv2.copyTo(ground, paper.view(np.uint8), np.full_like(ground, 255))
    darkest = cv2.convertScaleAbs(cv2.erode(on_paper, square(15)), alpha=_PENUMBRA_SLACK)
    return np.asarray(cv2.inRange(ground, darkest, np.full_like(ground, 255)) > 0)


def _completed(figures: Array) -> Array:
    """Fill out the figures that are nearly boxes, whose pale parts would pass for paper."""
    mask = figures.astype(np.uint8)
    height, width = mask.shape
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        _, _, across, down = cv2.boundingRect(outline)
        if min(across, down) > _LEAST_BOX_SIDE and across < width and down < height:
            hull = cv2.convexHull(outline)
            if cv2.contourArea(outline) > _NEARLY_BOX * cv2.contourArea(hull):
                cv2.fillConvexPoly(mask, hull, (1,))
    return mask.view(bool)
