"""Whether there is print around a sheet, such as a second receipt, which a crop would lose.

Print is a cluster of thin marks that run in several directions, on a clean, even background. The
grain of wood or cloth is not clean, and a cable or a table's edge runs in one direction.
"""

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image
from enhance.methods.page import sheet

# The thresholds were tuned on the 17 desk pictures of `tests/benchmarks/desk.py`. They find no
# print on a bare desk, but do find a small, faint or handwritten page that is pasted onto one.
_SEARCH_SIDES = 1280, 480  # The picture is searched at two sizes, for fine and for bold print.
_SHEET_MARGIN = 0.008  # A margin of this share of the picture hides the sheet's own shadow.
_MARK_WINDOW, _CLUSTER_WINDOW = 21, 61  # window sides in pixels: for one mark, for a word or two
_MAX_INK = 0.9  # Ink is darker than this share of its background's luma.
_MIN_BLANK = 0.93  # Blank paper is lighter than this share of its background's luma.
_MAX_INVERTED_INK = 0.6  # The limit for light print on dark paper is stricter, to ignore glints.
_MIN_INK_DEPTH = 18  # A mark is at least this many levels darker than its background, unlike noise.
_MIN_PAPER_LUMA = 0.4  # Other paper has at least this share of the sheet's luma.
_MIN_BLANK_SHARE = 0.5  # At least this share of the area around a mark must be blank paper.
_MAX_SLOPE = 0.06  # The background under a mark changes by less than this share within 9 pixels.
_MAX_COHERENCE = 0.6  # how aligned the gradients around a mark may be; a straight line has 1
_MIN_CLUSTER_AREA = 100  # pixels of ink


def has_print_outside(image: Image, corners: Array) -> bool:
    """Whether there is print outside the sheet's `corners`, which are shares of the picture."""
    for side in _SEARCH_SIDES:
        image = sheet.shrink(image, side)
        grey = sheet.luma(image)
        inside = np.zeros(grey.shape, np.uint8)
        cv2.fillConvexPoly(inside, np.rint(corners * grey.shape[::-1]).astype(np.int32), (1,))
        outside = ~sheet.dilate(inside.view(bool), round(_SHEET_MARGIN * max(grey.shape)))
        min_paper = _MIN_PAPER_LUMA * float(np.median(grey[inside.view(bool)]))
        for plane, ink in (grey, _MAX_INK), (255 - grey, _MAX_INVERTED_INK):
            marks = _print_mask(plane, ink, min_paper) & outside
            if _local_mean(marks, _CLUSTER_WINDOW).max() * _CLUSTER_WINDOW**2 >= _MIN_CLUSTER_AREA:
                return True
    return False


def _print_mask(grey: Array, max_ink: float, min_paper: float) -> Array:
    background = sheet.background_of(grey)
    ink = (grey < max_ink * background) & (cv2.subtract(background, grey) > _MIN_INK_DEPTH)
    ink &= background > min_paper
    is_clean = _local_mean(grey > _MIN_BLANK * background) > _MIN_BLANK_SHARE
    is_even = sheet.gradient(background, 9) < _MAX_SLOPE * background
    x, y = (cv2.Sobel(grey, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    xx, yy, xy = _local_mean(x * x), _local_mean(y * y), _local_mean(x * y)
    is_mixed = np.hypot(xx - yy, 2 * xy) < _MAX_COHERENCE * (xx + yy)
    return np.asarray(ink & is_clean & is_even & is_mixed)


def _local_mean(plane: Array, side: int = _MARK_WINDOW) -> Array:
    return cv2.blur(plane.astype(np.float32), (side, side), borderType=cv2.BORDER_CONSTANT)
