"""Follow a hard shadow across shaded cells and figures, where interpolated light would smudge.

Without its shading a cell is paper, on which the light can be measured as anywhere else.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page import light
from enhance.methods.page.boxes import Box
from enhance.methods.page.regions import EDGE, LOG
from enhance.methods.page.sheet import Sheet, ground_of, grown, luma, square

_DARKEST = 0.12  # A channel with a lower ratio shows too little of the light.
_REACH = 9  # how far from a cell its shading may show in the ground
_HARD, _WITHIN = 1.2, 10  # A shadow is hard if the light changes by this factor over this length.


_THINNEST, _LARGEST = 30, 0.4  # a figure's shorter side, and its share of the picture
_SHALLOWEST = 0.3  # a shadow's depth, as a logarithm
_MOST_PENUMBRA = 0.1  # the half-lit share of the paper around a figure, past which shadow is soft
_PROVEN = 0.65  # the share of an edge at which the figure must darken as the paper does


def unshaded(sheet: Sheet, boxes: Iterable[Box]) -> tuple[Sheet, Array]:
    """The sheet with those cells as light as the paper, and a mask of them."""
    cells = np.zeros(sheet.visible.shape, bool)
    ground, colors = sheet.ground.copy(), sheet.colors.copy()
    for box in boxes:
        if box.ratio is None or not _is_shading(box.ratio) or not _is_crossed(box):
            continue
        place, inside = box.drawn(cells.shape, 2 * _REACH)
        # The rim's place is unsure, so it stays dark. Being as thin as print, it is closed over.
        core = cv2.erode(inside, square(5))
        if not core.any() or (cells[place] & core).any():
            continue
        lighter = cv2.transform(colors[place], np.diag(1 / box.ratio))
        lighter = cv2.copyTo(lighter, core, colors[place].copy())
        under = ground_of(lighter)
        if _is_even(under, core > 0, box):
            under = np.where(grown(inside, _REACH)[..., None], under, ground[place])
            gain = under / np.maximum(ground[place], 1, dtype=np.float32)
            colors[place] = cv2.multiply(colors[place], gain, dtype=cv2.CV_8U)
            ground[place] = under
            cells[place] |= grown(inside, 1)
    return sheet._replace(ground=ground, colors=colors), cells


def _is_shading(ratio: Array) -> bool:
    """Print is seldom put on a dark grey, but a telephone casts just such a box."""
    is_dark_grey = ratio.max() < 0.64 and ratio.min() > 0.6 * ratio.max()
    return bool(ratio.min() >= _DARKEST and not is_dark_grey)


def _is_crossed(box: Box) -> bool:
    light = cv2.medianBlur(luma(box.around[None]), 5)
    window = np.ones((1, _WITHIN), np.uint8)
    return bool((cv2.dilate(light, window) > _HARD * cv2.erode(light, window)).any())


def _is_even(lightened: Array, core: Array, box: Box) -> bool:
    """A photograph has edges all over, and white letters end up lighter than the paper."""
    grey = luma(lightened)
    steps = cv2.morphologyEx(cv2.LUT(grey, LOG), cv2.MORPH_GRADIENT, square(3))
    is_glaring = grey[core] > min(1.1 * luma(box.around[None]).max(), 254)
    return bool((steps[core] >= EDGE).mean() < 0.35 and is_glaring.mean() < 0.02)


def sharpen(sheet: Sheet, paper: Array, lit: Array) -> None:
    """Change `lit`, the estimate of the light, under each figure in which the edge is found."""
    _, labels, boxes, _ = cv2.connectedComponentsWithStats((~paper).view(np.uint8))
    for label, (left, top, width, height, _) in enumerate(boxes[1:].tolist(), 1):
        if min(width, height) >= _THINNEST and width * height < _LARGEST * paper.size:
            place = np.s_[max(top - 6, 0) : top + height + 6, max(left - 6, 0) : left + width + 6]
            _sharpen(sheet.ground[place], paper[place], labels[place] == label, lit[place])


def _sharpen(ground: Array, paper: Array, figure: Array, lit: Array) -> None:
    around, logs = grown(figure, 3) & paper, np.log(luma(lit))
    if not around.any():
        return
    low, high = np.quantile(logs[around], [0.03, 0.8]).tolist()
    if high - low < _SHALLOWEST:
        return
    share = (logs - low) / (high - low)  # 0 in the shadow and 1 in the light
    if (abs(share[around] - 0.5) < 0.2).mean() > _MOST_PENUMBRA:
        return
    # The figure's outline is an edge too, so the floods start inside it, as the paper is lit there.
    rim = cv2.erode(figure.view(np.uint8), square(13)) == 0
    floods = (rim * ((share < 0.3) + 2 * (share > 0.72))).astype(np.int32)
    cv2.watershed(cv2.LUT(ground, LOG), floods)
    floods = cv2.copyMakeBorder(floods[1:-1, 1:-1], 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    is_lit = np.where(floods < 0, 0.5, floods == 2).astype(np.float32)
    if _is_shadows_edge(ground, is_lit, (floods < 0) & ~rim, high - low):
        own = cv2.GaussianBlur(is_lit, (0, 0), 0.8)[..., None]
        bright, dark = (light.carried(lit, paper & part) for part in (share > 0.8, share < 0.2))
        np.copyto(lit, dark + own * (bright - dark), where=figure[..., None])


def _is_shadows_edge(ground: Array, is_lit: Array, edge: Array, depth: float) -> bool:
    """The floods may have met at an edge of the figure's own, which has another depth."""
    if not edge.any():
        return False
    logs = np.log(luma(ground) + np.float32(1))
    bright, dark = (
        cv2.blur(logs * side, (7, 7))[edge] / (cv2.blur(side, (7, 7))[edge] + 1e-6)
        for side in ((is_lit == each).astype(np.float32) for each in (1, 0))
    )
    return bool((abs((bright - dark) / depth - 1) < 0.5).mean() >= _PROVEN)
