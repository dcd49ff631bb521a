"""Tell paper, lit or in shadow, from figures and from the desk.

Edges cut the background into zones. A soft shadow has no edge, so it is in one zone with the lit
paper. Any other zone is a figure unless it shows the signs of a shadow.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page import regions
from enhance.methods.page.boxes import DarkBox
from enhance.methods.page.regions import EDGE, LOG, Traits
from enhance.methods.page.sheet import Sheet, components, dilate, gradient, luma, square

# The thresholds were set by trial on the pages of docs/quality.md. Sizes are pixels of the small
# copy. A fall is how much darker than the paper a channel is, as a natural logarithm, and a
# region's depth is its smallest fall. `regions.Traits` explains the other measures.
_SOFT_SHARPNESS = 0.6  # A less sharp edge is a shadow's penumbra.
_MAX_STAIN_SHARPNESS = 0.72
_MIN_CELL_SHARPNESS = 0.7
_PRINT_SHARPNESS = 0.9  # A sharper edge is surely printed.
_MAX_LIT_FALL = 0.04  # A zone that is no darker than this is fully lit paper.
_MIN_SPLIT_SHADOW_DEPTH = 0.15  # Only a deeper shadow is searched for pieces cut off from it.
_SAME_SHADOW_FALL = 0.08  # Two zones whose falls differ by less lie in one shadow.
_MIN_FIGURE_FALL = 0.3  # A small patch is a figure only if it is darker than this, or very sharp.
_MAX_PALE_DEPTH = 0.5  # Stains and shaded cells are paler than this.
_MAX_RAGGED_DEPTH = 0.35  # A darker zone with an imperfectly square outline may be a shadow.
_MAX_SHADOW_DEPTH = 1.2  # A darker zone counts as a shadow only if it has print on it.
_BROWN_TOLERANCE, _STAIN_TINT = 0.03, 0.05  # how far a stain's falls may stray from a brown's
_MIN_LIT_AREA, _MIN_ZONE_AREA, _MIN_PALE_FIGURE_AREA = 30, 150, 300
_MIN_BOX_SIDE = 12
_MIN_PRINTED_SHADOW, _MIN_BARE_SHADOW = 0.004, 0.01  # areas, as shares of the picture
_MANY_FIGURES_SHARE = 0.02  # A page is rich in figures if they cover more of it than this.
_MOSTLY_BARE, _ALL_BARE = 0.6, 0.97  # shares of a zone that have nothing printed on them
_MIN_INK, _MIN_CROSSING_INK = 0.015, 0.05  # shares of a shadow's zone that are ink
_MIN_SOLID_INK = 0.35  # In print, at least this much of what is not bare is full ink.
_MIN_PHOTO_EDGES = 0.2  # the share of a photograph's pixels that lie on an edge
_MIN_CONVEXITY = 0.6  # A figure that fills this share of its convex hull is given all of it.
_MIN_SQUARENESS, _HIGH_SQUARENESS, _MIN_UPRIGHTNESS = 0.45, 0.75, 0.8  # of a cell's outline
_PAGE_EDGE_SHARE = 0.3  # A zone is at the page's edge if this much of its outline borders on dark.
_CUTS_PRINT = 0.1, 0.7  # the inked share of an outline that cuts letters; a ruled one has more
_BARE_PAPER_WEIGHT = 0.05  # In choosing the main zone, bare paper counts as having this much ink.
_DYE_SMALLEST_FALL = -14, 4  # steps of `LOG`; highlighter leaves one channel about as light
_MIN_DYE_FALL = 7  # steps of `LOG` by which highlighter darkens its darkest channel
_MIN_DYE_TINT = 11  # steps of `LOG` between highlighter's smallest and largest fall
_MAX_DYE_SLOPE = 12  # A steeper slope in every channel is a penumbra, and no highlighter.
_MIN_DYE_LUMA = 90  # of 255. In a deeper shadow, noise alone would pass for highlighter.
_PENUMBRA_TOLERANCE = 0.94  # A penumbra is at least this share as light as the darkest paper near.


def find(sheet: Sheet, boxes: Iterable[DarkBox]) -> tuple[Array, Array]:
    """Masks of the paper, and of the dark bed that a scanner shows beside a page."""
    edges = regions.find_edges(sheet.background)
    flat: Array = (edges.step < EDGE) & sheet.visible
    # An opening keeps the paper from leaking into a figure through a gap in its outline.
    flat = cv2.morphologyEx(flat.view(np.uint8), cv2.MORPH_OPEN, square(3))
    count, zones = components(flat, connectivity=4)
    if count == 1:
        return flat > 0, flat > 0
    # The main zone has the most print on the brightest background.
    brightness = (luma(sheet.background) / np.float32(255)) ** 2
    weights = brightness * (sheet.ink + np.float32(_BARE_PAPER_WEIGHT))
    main = 1 + np.bincount(zones.ravel(), weights.ravel())[1:].argmax()

    zone = regions.traits(sheet, edges, zones, count, zones == main)
    is_paper = _is_paper(zone, flat.size)
    is_paper[0], is_paper[main] = False, True
    is_other = ~is_paper & (zone.area > _MIN_ZONE_AREA)
    is_other[0] = False
    photographs = _photographs(boxes, flat == 0)
    paper = is_paper.take(zones) & ~photographs

    # What is left are figures, the desk, and shadows too narrow or too steep to have a zone.
    rest = ~paper & (is_other.take(zones) | ~_penumbra(sheet.background, paper))
    count, blobs = components(rest)
    blob = regions.traits(sheet, edges, blobs, count, paper)
    is_figure = blob.is_tinted | (blob.sharpness > _SOFT_SHARPNESS)
    is_figure |= blob.depth > _MAX_SHADOW_DEPTH
    # Small, pale and ragged patches are stains, or print from the other side.
    largest_fall, is_large = blob.falls.max(axis=0), blob.area > _MIN_PALE_FIGURE_AREA
    is_figure &= is_large | (largest_fall > _MIN_FIGURE_FALL) | (blob.sharpness > _PRINT_SHARPNESS)
    is_figure &= largest_fall > 0  # Print is never lighter than its paper.
    is_figure[0] = False
    # On a page that has more figures than stains, the stains are likely to be figures too.
    is_stain, areas = _is_stain(blob), blob.area * (is_figure & ~blob.sides.any(axis=0))
    if areas[~is_stain].sum() <= max(areas[is_stain].sum(), _MANY_FIGURES_SHARE * flat.size):
        is_figure &= ~is_stain
    bed = regions.find_bed(sheet, blobs, blob)
    figures = _fill_hulls((is_figure.take(blobs) | photographs) & ~bed)
    figures = dilate(figures | _highlighter(sheet.background), 2)
    return ~figures & ~bed & sheet.visible, bed


def _photographs(boxes: Iterable[DarkBox], steep: Array) -> Array:
    """A mask of the boxes that are full of edges. Their zones could pass for shadows."""
    found = np.zeros(steep.shape, bool)
    for box in boxes:
        if box.ratio is not None:  # An evenly shaded box is a cell.
            continue
        window, inside = box.drawn(steep.shape, 1)
        core = cv2.erode(inside, square(9)) > 0
        if steep[window][core].sum() > _MIN_PHOTO_EDGES * core.sum():
            found[window] |= inside > 0
    return found


def _is_paper(zone: Traits, pixels: int) -> Array:
    """Whether each zone is lit paper, or paper in a shadow."""
    is_lit = (zone.falls.max(axis=0) < _MAX_LIT_FALL) & (zone.area > _MIN_LIT_AREA)
    is_smooth = (zone.bare > _MOSTLY_BARE) & ~zone.is_tinted & ~_is_cell(zone)
    # Print is ink on bare paper with little between, whereas a photograph has mostly half-tones.
    is_two_toned = (zone.ink > _MIN_SOLID_INK * (1 - zone.bare)) | (zone.bare > _ALL_BARE)
    is_printed = is_two_toned & (zone.ink > _MIN_INK) & (zone.area > _MIN_PRINTED_SHADOW * pixels)
    is_large = zone.area > _MIN_BARE_SHADOW * pixels
    is_soft = is_large & (zone.sharpness < _SOFT_SHARPNESS) & (zone.depth < _MAX_SHADOW_DEPTH)
    is_shadow = is_smooth & (is_printed | is_soft)
    # A figure or a bold line may cut a piece off a shadow, which then has the shadow's colour.
    for falls in zone.falls.T[is_shadow & is_large & (zone.depth > _MIN_SPLIT_SHADOW_DEPTH)]:
        is_alike = abs(zone.falls.T - falls).max(axis=1) < _SAME_SHADOW_FALL
        is_shadow |= is_smooth & is_two_toned & is_alike
    return np.asarray(is_lit | is_shadow)


def _is_cell(zone: Traits) -> Array:
    """A shaded cell has print in it as a shadow does, but it is a crisp box that cuts no letter."""
    # A shadow that runs off the page borrows the square corners of the page or of the picture.
    runs_off = zone.sides.any(axis=0) | (zone.darker_beyond > _PAGE_EDGE_SHARE)
    is_upright_and_pale = (zone.upright > _MIN_UPRIGHTNESS) & (zone.depth < _MAX_PALE_DEPTH)
    is_box = np.where(runs_off, is_upright_and_pale, zone.squareness > _MIN_SQUARENESS)
    cuts_print = (zone.inked > _CUTS_PRINT[0]) & (zone.inked < _CUTS_PRINT[1])
    max_depth = np.where(zone.squareness > _HIGH_SQUARENESS, _MAX_PALE_DEPTH, _MAX_RAGGED_DEPTH)
    is_deep = zone.depth > max_depth
    is_cast = cuts_print & (zone.sides.any(axis=0) | is_deep) & (zone.ink > _MIN_CROSSING_INK)
    return np.asarray(is_box & (zone.sharpness > _MIN_CELL_SHARPNESS) & ~is_cast)


def _is_stain(blob: Traits) -> Array:
    """A grey or brown patch that is not dark, and whose outline is neither crisp nor square."""
    blue, green, red = blob.falls
    is_brown = (blue > green - _BROWN_TOLERANCE) & (green > red - _BROWN_TOLERANCE)
    is_brown &= blob.tint < _STAIN_TINT + 2 * blob.depth
    is_ragged = (blob.sharpness < _MAX_STAIN_SHARPNESS) & (blob.squareness < _MIN_SQUARENESS)
    return np.asarray(is_brown & is_ragged & (blob.depth < _MAX_PALE_DEPTH))


def _highlighter(background: Array) -> Array:
    """A mask of highlighter, whose edges may be too soft or too broken to enclose a zone.

    There the colour differs from its surroundings, while the lightest channel does not.
    """
    logs = cv2.LUT(background, LOG)
    around = cv2.medianBlur(np.ascontiguousarray(logs[::6, ::6]), 25)
    falls = cv2.split(cv2.subtract(cv2.resize(around, logs.shape[1::-1]), logs, dtype=cv2.CV_16S))
    least, most = np.minimum.reduce(falls), np.maximum.reduce(falls)
    is_penumbra = np.minimum.reduce(cv2.split(gradient(logs, 7))) > _MAX_DYE_SLOPE
    is_as_light = (least > _DYE_SMALLEST_FALL[0]) & (least < _DYE_SMALLEST_FALL[1]) & ~is_penumbra
    is_tinted = (most - least > _MIN_DYE_TINT) & (most > _MIN_DYE_FALL)
    return np.asarray(is_as_light & is_tinted & (luma(background) > _MIN_DYE_LUMA))


def _penumbra(background: Array, paper: Array) -> Array:
    """A mask of what is no darker than some paper nearby, as between light and shadow."""
    on_paper = cv2.copyTo(background, paper.view(np.uint8), np.full_like(background, 255))
    darkest = cv2.convertScaleAbs(cv2.erode(on_paper, square(15)), alpha=_PENUMBRA_TOLERANCE)
    return np.asarray(cv2.inRange(background, darkest, np.full_like(background, 255)) > 0)


def _fill_hulls(figures: Array) -> Array:
    """Fill out the figures that are nearly boxes, whose pale parts would pass for paper."""
    mask = figures.astype(np.uint8)
    height, width = mask.shape
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        _, _, across, down = cv2.boundingRect(outline)
        if min(across, down) > _MIN_BOX_SIDE and across < width and down < height:
            hull = cv2.convexHull(outline)
            if cv2.contourArea(outline) > _MIN_CONVEXITY * cv2.contourArea(hull):
                cv2.fillConvexPoly(mask, hull, (1,))
    return mask.view(bool)
