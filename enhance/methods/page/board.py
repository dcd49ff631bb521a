"""Even the light on a dark board with light writing, in the board's own colour."""

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.sampling import quantile
from enhance.methods.core.transform import Report, Transform, Withheld
from enhance.methods.page import sheet
from enhance.methods.page.division import Division
from enhance.methods.page.sheet import Sheet

_STROKE = 9  # pixels of the small copy; whatever is lighter and thinner than this is writing
_LIGHTEST = 130  # the most that a board's median luma may be
_WRITING = 0.01, 0.25  # the share of a board that is written on
_LEAST_BOARD = 0.75  # the share of the picture that is smooth and of the board's hue
_SMOOTH, _SAME_HUE = 0.2, 0.2  # the most slope over a stroke's width, and the most log of colour
_LEAST_STROKE = 12  # pixels in a connected mark, as a median; stars and grain have fewer
_MOST_GAIN, _EVEN = 3, 0.08  # A board whose light is off by less than the second is left.


class Board(Division):
    """The fit of a dark board, whose light writing is what bilevel tones make black."""


def fit(small: Sheet) -> Transform | None:
    """None if the picture is no board."""
    opened = cv2.morphologyEx(small.colors, cv2.MORPH_OPEN, sheet.square(_STROKE))
    ground = cv2.medianBlur(opened, 5).astype(np.float32) + 4
    under = levels.mix(ground, levels.BT601)
    writing = sheet.luma(small.colors) > 1.4 * under + 20
    if writing.mean() <= _WRITING[0] or quantile(under, 0.5) > _LIGHTEST:
        return None
    slopes = cv2.morphologyEx(under, cv2.MORPH_GRADIENT, sheet.square(_STROKE)) / (under + 8)
    board = small.visible & (slopes < _SMOOTH)
    for plane in cv2.split(ground):
        hues = np.log((plane + 8) / (under + 8))
        board &= abs(hues - quantile(hues[::4, ::4], 0.5)) < _SAME_HUE
    is_written = _WRITING[0] < (writing & board).mean() < _WRITING[1]
    if board.mean() < _LEAST_BOARD or not is_written:
        return None
    areas = cv2.connectedComponentsWithStats((writing & board).view(np.uint8))[2][
        1:, cv2.CC_STAT_AREA
    ]
    if np.median(areas) < _LEAST_STROKE or len(areas) < _LEAST_STROKE:
        return None

    # Only the board enters the blur, so that its frame and the wall lend it no light.
    sums = cv2.GaussianBlur(np.dstack([under * board, board]).astype(np.float32), (0, 0), _STROKE)
    low, tone, high = np.percentile(under[board], [2, 60, 98])
    light = (sums[..., 0] + 0.01 * tone) / (sums[..., 1] + 0.01)
    report: Report = {"changed": True, "is_page": True, "corners": None}
    report |= {"light": [round(float(each) / 255, 3) for each in (low, high)]}
    report |= {"kept": round(1 - float(board.mean()), 3)}
    gain = (tone / light).clip(1 / _MOST_GAIN, _MOST_GAIN).astype(np.float32)
    if np.quantile(abs(gain[board] - 1), 0.95) < _EVEN:
        return Withheld(report)
    return Board(cv2.merge([gain] * 3), None, np.ones(3), 1, None, None, report | {"ink_gamma": 1})
