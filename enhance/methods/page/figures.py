"""Tell paper, lit or in shadow, from figures and from the desk.

Edges cut the background into flat regions, or zones. A soft shadow has no edge, so it shares the
lit paper's zone. Any other zone is a figure unless it shows the signs of a shadow.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page import regions
from enhance.methods.page.boxes import DarkBox
from enhance.methods.page.regions import EDGE, LOG, RegionTraits
from enhance.methods.page.sheet import Sheet, components, dilate, gradient, luma, square

# The thresholds were set by trial on the pages of docs/quality.md. Sizes are pixels of the small
# copy. Darkening is log(paper / region) in one channel, and a region's depth is the darkening of
# its least darkened channel. `regions.RegionTraits` explains the other measures.
_SOFT_SHARPNESS = 0.6  # An edge less sharp than this is taken for the soft edge of a shadow.
_MAX_STAIN_SHARPNESS = 0.72
_MIN_CELL_SHARPNESS = 0.7
_PRINT_SHARPNESS = 0.9  # An edge sharper than this is printed, and not a shadow or a stain.
_MAX_LIT_DARKENING = 0.04  # A region darkened by less than this is fully lit paper.
_MIN_SPLIT_DEPTH = 0.15  # A shadow darker than this may have detached pieces, which are sought.
_SHADOW_TOLERANCE = 0.08  # Two regions whose darkening differs by less are in the same shadow.
_MIN_PATCH_DARKENING = 0.3  # A small patch must be this dark, or very sharp, to be a figure.
_MAX_PALE_DEPTH = 0.5  # Stains and shaded table cells are less dark than this.
_MAX_RAGGED_DEPTH = 0.35  # Unless it is a neat box, a region darker than this may be a shadow.
_MAX_SHADOW_DEPTH = 1.2  # A region darker than this counts as a shadow only if it has print on it.
_BROWN_TOLERANCE, _STAIN_TINT = 0.03, 0.05  # how far a stain's colour may stray from brown or grey
_MIN_LIT_AREA, _MIN_ZONE_AREA, _MIN_PALE_FIGURE_AREA = 30, 150, 300
_MIN_HULL_SIDE = 12  # pixels; a narrower figure is not extended to its convex hull
_MIN_TEXT_SHADOW_AREA, _MIN_BLANK_SHADOW_AREA = 0.004, 0.01  # shares of the picture
_MANY_FIGURES_SHARE = 0.02  # A page has many figures if they cover more than this share of it.
_MOSTLY_BLANK, _ALL_BLANK = 0.6, 0.97  # the share of a region's area that is free of print
_MIN_INK = 0.015  # A region counts as printed on if more than this share of it is ink.
_MIN_BOX_SHADOW_INK = 0.05  # A box-shaped region needs this share of ink to count as a shadow.
_MIN_SOLID_INK = 0.35  # In text, at least this share of the non-blank pixels is solid ink.
_MIN_PHOTO_EDGES = 0.2  # the share of a photograph's pixels that lie on an edge
_MIN_CONVEXITY = 0.6  # A figure that fills this share of its convex hull is extended to the hull.
_MIN_BOX_SQUARENESS, _NEAT_BOX_SQUARENESS, _MIN_UPRIGHTNESS = 0.45, 0.75, 0.8
# A region touches the page's edge if this share of its outline borders on something darker.
_PAGE_EDGE_SHARE = 0.3
_CUT_LETTERS = 0.1, 0.7  # An outline cuts through letters if 10 % to 70 % of it touches ink.
_BLANK_WEIGHT = 0.05  # A blank pixel counts this little, next to ink, in choosing the main paper.
# Highlighter pen marks are measured in steps of the logarithmic table `LOG`, of 1.4 % each.
_MARKER_RANGE = -14, 4  # A mark leaves one channel nearly unchanged: darkened within this range.
_MIN_MARKER_DARKENING = 7  # A mark darkens at least one channel by more than this.
_MIN_MARKER_TINT = 11  # A mark darkens one channel by this much more than another.
_MAX_MARKER_SLOPE = 12  # An edge steeper than this in every channel is a shadow, not highlighter.
_MIN_MARKER_LUMA = 90  # of 255; in a deeper shadow, noise would look like a highlighter pen
_PENUMBRA_TOLERANCE = 0.94  # A shadow's soft edge has at least this share of nearby paper's level.


def find_paper(sheet: Sheet, boxes: Iterable[DarkBox]) -> tuple[Array, Array]:
    """Return a mask of the paper, and a mask of any dark scanner bed beside it."""
    edges = regions.find_edges(sheet.background)
    flat: Array = (edges.step < EDGE) & sheet.visible
    # An opening keeps the paper from leaking into a figure through a gap in its outline.
    flat = cv2.morphologyEx(flat.view(np.uint8), cv2.MORPH_OPEN, square(3))
    count, zones = components(flat, connectivity=4)
    if count == 1:
        return flat > 0, flat > 0
    # The main region of paper is the one with the most print on the brightest background.
    brightness = (luma(sheet.background) / np.float32(255)) ** 2
    weights = brightness * (sheet.ink + np.float32(_BLANK_WEIGHT))
    main = 1 + np.bincount(zones.ravel(), weights.ravel())[1:].argmax()

    zone = regions.traits(sheet, edges, zones, count, zones == main)
    is_paper = _is_paper(zone, flat.size)
    is_paper[0], is_paper[main] = False, True
    is_other = ~is_paper & (zone.area > _MIN_ZONE_AREA)
    is_other[0] = False
    photographs = _photograph_mask(boxes, flat == 0)
    paper = is_paper.take(zones) & ~photographs

    # The rest is figures, the desk, and shadows too narrow or steep to form a flat region.
    rest = ~paper & (is_other.take(zones) | ~_soft_edge_mask(sheet.background, paper))
    count, blobs = components(rest)
    blob = regions.traits(sheet, edges, blobs, count, paper)
    is_figure = blob.is_tinted | (blob.sharpness > _SOFT_SHARPNESS)
    is_figure |= blob.depth > _MAX_SHADOW_DEPTH
    # Small, pale and ragged patches are stains, or print from the other side.
    darkest, is_large = blob.darkening.max(axis=0), blob.area > _MIN_PALE_FIGURE_AREA
    is_figure &= is_large | (darkest > _MIN_PATCH_DARKENING) | (blob.sharpness > _PRINT_SHARPNESS)
    is_figure &= darkest > 0  # Print is never lighter than its paper.
    is_figure[0] = False
    # On a page that has more figures than stains, the stains are likely to be figures too.
    is_stain, areas = _is_stain(blob), blob.area * (is_figure & ~blob.sides.any(axis=0))
    if areas[~is_stain].sum() <= max(areas[is_stain].sum(), _MANY_FIGURES_SHARE * flat.size):
        is_figure &= ~is_stain
    bed = regions.find_bed(sheet, blobs, blob)
    figures = _fill_hulls((is_figure.take(blobs) | photographs) & ~bed)
    figures = dilate(figures | _highlighter_mask(sheet.background), 2)
    return ~figures & ~bed & sheet.visible, bed


def _photograph_mask(boxes: Iterable[DarkBox], steep: Array) -> Array:
    """Return a mask of the boxes that hold photographs, which are full of edges."""
    found = np.zeros(steep.shape, bool)
    for box in boxes:
        if box.ratio is not None:  # An evenly shaded box is a table cell, not a photograph.
            continue
        window, inside = box.crop_and_mask(steep.shape, 1)
        core = cv2.erode(inside, square(9)) > 0
        if steep[window][core].sum() > _MIN_PHOTO_EDGES * core.sum():
            found[window] |= inside > 0
    return found


def _is_paper(zone: RegionTraits, pixels: int) -> Array:
    """Flag the regions that are paper, whether lit or in shadow."""
    is_lit = (zone.darkening.max(axis=0) < _MAX_LIT_DARKENING) & (zone.area > _MIN_LIT_AREA)
    is_smooth = (zone.blank > _MOSTLY_BLANK) & ~zone.is_tinted & ~_is_table_cell(zone)
    # Print is ink on bare paper with little between, whereas a photograph has mostly half-tones.
    is_two_toned = (zone.ink > _MIN_SOLID_INK * (1 - zone.blank)) | (zone.blank > _ALL_BLANK)
    is_printed = is_two_toned & (zone.ink > _MIN_INK) & (zone.area > _MIN_TEXT_SHADOW_AREA * pixels)
    is_large = zone.area > _MIN_BLANK_SHADOW_AREA * pixels
    is_soft = is_large & (zone.sharpness < _SOFT_SHARPNESS) & (zone.depth < _MAX_SHADOW_DEPTH)
    is_shadow = is_smooth & (is_printed | is_soft)
    # A figure or a bold line may split a shadow, so regions of the same colour are shadow too.
    for darkening in zone.darkening.T[is_shadow & is_large & (zone.depth > _MIN_SPLIT_DEPTH)]:
        is_alike = abs(zone.darkening.T - darkening).max(axis=1) < _SHADOW_TOLERANCE
        is_shadow |= is_smooth & is_two_toned & is_alike
    return np.asarray(is_lit | is_shadow)


def _is_table_cell(zone: RegionTraits) -> Array:
    """Flag the shaded table cells: unlike shadows, they are sharp boxes that cut no letters."""
    # The page's own edges can make a shadow look like a box, so the test is stricter there.
    runs_off = zone.sides.any(axis=0) | (zone.darker_beyond > _PAGE_EDGE_SHARE)
    is_upright_and_pale = (zone.upright > _MIN_UPRIGHTNESS) & (zone.depth < _MAX_PALE_DEPTH)
    is_box = np.where(runs_off, is_upright_and_pale, zone.squareness > _MIN_BOX_SQUARENESS)
    cuts_print = (zone.inked > _CUT_LETTERS[0]) & (zone.inked < _CUT_LETTERS[1])
    max_depth = np.where(zone.squareness > _NEAT_BOX_SQUARENESS, _MAX_PALE_DEPTH, _MAX_RAGGED_DEPTH)
    is_deep = zone.depth > max_depth
    is_cast = cuts_print & (zone.sides.any(axis=0) | is_deep) & (zone.ink > _MIN_BOX_SHADOW_INK)
    return np.asarray(is_box & (zone.sharpness > _MIN_CELL_SHARPNESS) & ~is_cast)


def _is_stain(blob: RegionTraits) -> Array:
    """Flag the stains: pale grey or brown patches whose outline is neither sharp nor square."""
    blue, green, red = blob.darkening
    is_brown = (blue > green - _BROWN_TOLERANCE) & (green > red - _BROWN_TOLERANCE)
    is_brown &= blob.tint < _STAIN_TINT + 2 * blob.depth
    is_ragged = (blob.sharpness < _MAX_STAIN_SHARPNESS) & (blob.squareness < _MIN_BOX_SQUARENESS)
    return np.asarray(is_brown & is_ragged & (blob.depth < _MAX_PALE_DEPTH))


def _highlighter_mask(background: Array) -> Array:
    """Return a mask of highlighter pen marks, whose edges may be too soft to enclose a region.

    A mark darkens some channels and leaves one about as light as the paper around.
    """
    logs = cv2.LUT(background, LOG)
    around = cv2.medianBlur(np.ascontiguousarray(logs[::6, ::6]), 25)
    darkening = cv2.split(
        cv2.subtract(cv2.resize(around, logs.shape[1::-1]), logs, dtype=cv2.CV_16S)
    )
    least, most = np.minimum.reduce(darkening), np.maximum.reduce(darkening)
    is_penumbra = np.minimum.reduce(cv2.split(gradient(logs, 7))) > _MAX_MARKER_SLOPE
    is_as_light = (least > _MARKER_RANGE[0]) & (least < _MARKER_RANGE[1]) & ~is_penumbra
    is_tinted = (most - least > _MIN_MARKER_TINT) & (most > _MIN_MARKER_DARKENING)
    return np.asarray(is_as_light & is_tinted & (luma(background) > _MIN_MARKER_LUMA))


def _soft_edge_mask(background: Array, paper: Array) -> Array:
    """Return a mask of where a shadow's soft edge may be: pixels as light as paper nearby."""
    on_paper = cv2.copyTo(background, paper.view(np.uint8), np.full_like(background, 255))
    darkest = cv2.convertScaleAbs(cv2.erode(on_paper, square(15)), alpha=_PENUMBRA_TOLERANCE)
    return np.asarray(cv2.inRange(background, darkest, np.full_like(background, 255)) > 0)


def _fill_hulls(figures: Array) -> Array:
    """Extend nearly convex figures to their hulls, so their pale parts are not taken for paper."""
    mask = figures.astype(np.uint8)
    height, width = mask.shape
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        _, _, across, down = cv2.boundingRect(outline)
        if min(across, down) > _MIN_HULL_SIDE and across < width and down < height:
            hull = cv2.convexHull(outline)
            if cv2.contourArea(outline) > _MIN_CONVEXITY * cv2.contourArea(hull):
                cv2.fillConvexPoly(mask, hull, (1,))
    return mask.view(bool)
