"""Take the shading out of the cells that a hard shadow crosses.

Without its shading a cell is paper, on which the light can be measured as anywhere else.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page.boxes import Box
from enhance.methods.page.regions import EDGE, LOG
from enhance.methods.page.sheet import Sheet, ground_of, grown, luma, square

_DARKEST = 0.12  # A channel with a lower ratio shows too little of the light.
_REACH = 9  # how far from a cell its shading may show in the ground
_HARD, _WITHIN = 1.2, 10  # A shadow is hard if the light changes by this factor over this length.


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
