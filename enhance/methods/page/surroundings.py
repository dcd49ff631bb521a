"""Whether there is print around a sheet, such as a second receipt, which a crop would lose.

Print is a cluster of thin marks that run in several directions, on clean and even ground. The grain
of wood or cloth leaves no clean ground, and a cable or a table's edge runs in one direction.
"""

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image
from enhance.methods.page import sheet

# The numbers part the 17 desks that `tests/benchmarks/desk.py` crops from small, faint or
# handwritten pages that were pasted beside their sheets.
_SIDES = 1280, 480  # of the copies that are searched, for fine and for bold print
_RIM = 0.008  # the sheet's own edge and shadow, as a share of the picture's side
_NEAR, _CLUSTER = 21, 61  # pixels: the surroundings of a mark, and a word or two
_INK, _CLEAN = 0.9, 0.93  # shares of the ground's luma: a mark is darker, and bare paper lighter
_LIGHT_INK = 0.6  # as `_INK`, in the negative of a dark card; a desk's glints are fainter
_LEAST_STEP = 18  # levels by which a mark is darker than its ground; noise is less
_LEAST_GROUND = 0.4  # the luma of other paper, as a share of the sheet's
_LEAST_CLEAN = 0.5  # the share of a mark's surroundings that is bare
_MOST_SLOPE = 0.06  # the share by which the ground under a mark changes within 9 pixels
_MOST_ALIGNED = 0.6  # the coherence of the gradients around a mark; a straight line's is 1
_LEAST_MARKS = 100  # pixels in a cluster


def have_print(image: Image, corners: Array) -> bool:
    """`corners` are the sheet's, as shares of the picture."""
    for side in _SIDES:
        image = sheet.reduced(image, side)
        grey = sheet.luma(image)
        inside = np.zeros(grey.shape, np.uint8)
        cv2.fillConvexPoly(inside, np.rint(corners * grey.shape[::-1]).astype(np.int32), (1,))
        outside = ~sheet.grown(inside.view(bool), round(_RIM * max(grey.shape)))
        least_ground = _LEAST_GROUND * float(np.median(grey[inside.view(bool)]))
        for plane, ink in (grey, _INK), (255 - grey, _LIGHT_INK):
            marks = _marks(plane, ink, least_ground) & outside
            if _near(marks, _CLUSTER).max() * _CLUSTER**2 >= _LEAST_MARKS:
                return True
    return False


def _marks(grey: Array, most_ink: float, least_ground: float) -> Array:
    ground = sheet.ground_of(grey)
    ink = (grey < most_ink * ground) & (cv2.subtract(ground, grey) > _LEAST_STEP)
    ink &= ground > least_ground
    is_clean = _near(grey > _CLEAN * ground) > _LEAST_CLEAN
    is_even = cv2.morphologyEx(ground, cv2.MORPH_GRADIENT, sheet.square(9)) < _MOST_SLOPE * ground
    x, y = (cv2.Sobel(grey, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    xx, yy, xy = _near(x * x), _near(y * y), _near(x * y)
    is_mixed = np.hypot(xx - yy, 2 * xy) < _MOST_ALIGNED * (xx + yy)
    return np.asarray(ink & is_clean & is_even & is_mixed)


def _near(plane: Array, side: int = _NEAR) -> Array:
    """The mean of the square around each pixel."""
    return cv2.blur(plane.astype(np.float32), (side, side), borderType=cv2.BORDER_CONSTANT)
