"""Estimate illumination where a hard-edged shadow crosses a shaded table cell or a figure.

Interpolation would blur the shadow's edge there. Once its shading is removed, a cell is just paper.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page.boxes import DarkBox
from enhance.methods.page.illumination import interpolate
from enhance.methods.page.regions import EDGE, LOG
from enhance.methods.page.sheet import Sheet, background_of, dilate, gradient, luma, square

_MIN_CELL_RATIO = 0.12  # A cell below this share of the paper's level is too dark to measure.
_CELL_REACH = 9  # A cell's shading may affect the background this many pixels outside it.
_HARD_FACTOR, _HARD_LENGTH = 1.2, 10  # A hard shadow dims by this factor in this many pixels.
_MIN_FIGURE_SIDE = 30  # pixels; a shadow's edge is not traced across a smaller figure
_MAX_FIGURE_SHARE = 0.4  # A figure that covers more of the picture than this is skipped.
_MIN_SHADOW_DEPTH = 0.3  # the least log ratio of lit paper's luma to shadowed paper's
_MAX_PENUMBRA = 0.1  # A shadow is soft if a larger share of the paper around a figure is half lit.
# A shadow's edge traced across a figure must darken as expected along this share of its length.
_MIN_MATCHING_EDGE = 0.65


def remove_cell_shading(sheet: Sheet, boxes: Iterable[DarkBox]) -> tuple[Sheet, Array]:
    """Remove the shading from table cells that a hard shadow crosses. Also return their mask."""
    cells = np.zeros(sheet.visible.shape, bool)
    background, colors = sheet.background.copy(), sheet.colors.copy()
    for box in boxes:
        if box.ratio is None or not _may_be_cell(box.ratio) or not _is_crossed_by_shadow(box):
            continue
        area, inside = box.crop_and_mask(cells.shape, 2 * _CELL_REACH)
        # The cell's outline is inexact, so lighten only its inside. The thin rim is erased later.
        core = cv2.erode(inside, square(5))
        if not core.any() or (cells[area] & core).any():
            continue
        lighter = cv2.transform(colors[area], np.diag(1 / box.ratio))
        lighter = cv2.copyTo(lighter, core, colors[area].copy())
        under = background_of(lighter)
        if _is_plain_cell(under, core > 0, box):
            under = np.where(dilate(inside, _CELL_REACH)[..., None], under, background[area])
            gain = under / np.maximum(background[area], 1, dtype=np.float32)
            colors[area] = cv2.multiply(colors[area], gain, dtype=cv2.CV_8U)
            background[area] = under
            cells[area] |= dilate(inside, 1)
    return sheet._replace(background=background, colors=colors), cells


def _may_be_cell(ratio: Array) -> bool:
    """Whether a box of this colour may be a table cell. Dark grey suggests a phone's shadow."""
    is_dark_grey = ratio.max() < 0.64 and ratio.min() > 0.6 * ratio.max()
    return bool(ratio.min() >= _MIN_CELL_RATIO and not is_dark_grey)


def _is_crossed_by_shadow(box: DarkBox) -> bool:
    """Whether the edge of a hard shadow crosses the box's outline."""
    around = cv2.medianBlur(luma(box.around[None]), 5)
    window = np.ones((1, _HARD_LENGTH), np.uint8)
    return bool((cv2.dilate(around, window) > _HARD_FACTOR * cv2.erode(around, window)).any())


def _is_plain_cell(lightened: Array, core: Array, box: DarkBox) -> bool:
    """Whether a box is plain once lightened. A photograph or a cell with white letters is not."""
    grey = luma(lightened)
    steps = gradient(cv2.LUT(grey, LOG), 3)
    is_glaring = grey[core] > min(1.1 * luma(box.around[None]).max(), 254)
    return bool((steps[core] >= EDGE).mean() < 0.35 and is_glaring.mean() < 0.02)


def sharpen(sheet: Sheet, paper: Array, light: Array) -> None:
    """Sharpen the illumination `light`, in place, where a hard shadow's edge crosses a figure."""
    _, labels, boxes, _ = cv2.connectedComponentsWithStats((~paper).view(np.uint8))
    for label, (left, top, width, height, _) in enumerate(boxes[1:].tolist(), 1):
        share = width * height / paper.size
        if min(width, height) >= _MIN_FIGURE_SIDE and share < _MAX_FIGURE_SHARE:
            area = np.s_[max(top - 6, 0) : top + height + 6, max(left - 6, 0) : left + width + 6]
            _sharpen_figure(sheet.background[area], paper[area], labels[area] == label, light[area])


def _sharpen_figure(background: Array, paper: Array, figure: Array, light: Array) -> None:
    around, logs = dilate(figure, 3) & paper, np.log(luma(light))
    if not around.any():
        return
    low, high = np.quantile(logs[around], [0.03, 0.8]).tolist()
    if high - low < _MIN_SHADOW_DEPTH:
        return
    share = (logs - low) / (high - low)  # 0 in the shadow and 1 in the light
    if (abs(share[around] - 0.5) < 0.2).mean() > _MAX_PENUMBRA:
        return
    # Seed the watershed just inside the figure, so that it does not follow the figure's outline.
    rim = cv2.erode(figure.view(np.uint8), square(13)) == 0
    basins = (rim * ((share < 0.3) + 2 * (share > 0.72))).astype(np.int32)
    cv2.watershed(cv2.LUT(background, LOG), basins)
    basins = cv2.copyMakeBorder(basins[1:-1, 1:-1], 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    is_lit = np.where(basins < 0, 0.5, basins == 2).astype(np.float32)
    if _is_shadows_edge(background, is_lit, (basins < 0) & ~rim, high - low):
        own = cv2.GaussianBlur(is_lit, (0, 0), 0.8)[..., None]
        bright, dark = (interpolate(light, paper & part) for part in (share > 0.8, share < 0.2))
        np.copyto(light, dark + own * (bright - dark), where=figure[..., None])


def _is_shadows_edge(background: Array, is_lit: Array, edge: Array, depth: float) -> bool:
    """Whether brightness drops across `edge` by about the shadow's `depth`, as at its true edge."""
    if not edge.any():
        return False
    logs = np.log(luma(background) + np.float32(1))
    bright, dark = (
        cv2.blur(logs * side, (7, 7))[edge] / (cv2.blur(side, (7, 7))[edge] + 1e-6)
        for side in ((is_lit == each).astype(np.float32) for each in (1, 0))
    )
    return bool((abs((bright - dark) / depth - 1) < 0.5).mean() >= _MIN_MATCHING_EDGE)
