"""Even out the lighting of a dark board with light writing, and keep the board's colour."""

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.sampling import quantile
from enhance.methods.core.transform import Report, Transform, Withheld
from enhance.methods.page import sheet
from enhance.methods.page.division import Division
from enhance.methods.page.sheet import Sheet

_STROKE_WIDTH = 9  # pixels; whatever is lighter than the board and thinner than this is writing
_MAX_LUMA = 130  # of 255; a picture with a lighter median is not a dark board
_MIN_WRITING, _MAX_WRITING = 0.01, 0.25  # the share of a board that is written on
_MIN_BOARD_SHARE = 0.75  # the share of the picture that is smooth and of the board's hue
_MAX_SLOPE = 0.2  # the share by which a board's luma may change over a stroke's width
_MAX_HUE_DIFFERENCE = 0.2  # the largest difference from the board's median log(channel / luma)
_MIN_STROKE_AREA = 12  # The median stroke needs this many pixels; stars and grain have fewer.
_MIN_STROKE_COUNT = 12
_MAX_GAIN = 3
_MIN_UNEVENNESS = 0.08  # A board whose illumination varies by a smaller share is left alone.


class Board(Division):
    """The transform for a dark board. `Bilevel` checks for this type, to make the writing black."""


def fit(small: Sheet) -> Transform | None:
    """The transform that evens a dark board, or None if the picture shows no board."""
    opened = cv2.morphologyEx(small.colors, cv2.MORPH_OPEN, sheet.square(_STROKE_WIDTH))
    background = cv2.medianBlur(opened, 5).astype(np.float32) + 4
    under = levels.mix(background, levels.BT601)
    writing = sheet.luma(small.colors) > 1.4 * under + 20
    if writing.mean() <= _MIN_WRITING or quantile(under, 0.5) > _MAX_LUMA:
        return None
    slopes = sheet.gradient(under, _STROKE_WIDTH) / (under + 8)
    board = small.visible & (slopes < _MAX_SLOPE)
    for plane in cv2.split(background):
        hues = np.log((plane + 8) / (under + 8))
        board &= abs(hues - quantile(hues[::4, ::4], 0.5)) < _MAX_HUE_DIFFERENCE
    is_written = _MIN_WRITING < (writing & board).mean() < _MAX_WRITING
    if board.mean() < _MIN_BOARD_SHARE or not is_written:
        return None
    stats = cv2.connectedComponentsWithStats((writing & board).view(np.uint8))[2][1:]
    if np.median(stats[:, cv2.CC_STAT_AREA]) < _MIN_STROKE_AREA or len(stats) < _MIN_STROKE_COUNT:
        return None

    # Only the board enters the blur, so that its frame and the wall do not affect the estimate.
    weighted = np.dstack([under * board, board]).astype(np.float32)
    sums = cv2.GaussianBlur(weighted, (0, 0), _STROKE_WIDTH)
    low, tone, high = np.percentile(under[board], [2, 60, 98])
    illumination = (sums[..., 0] + 0.01 * tone) / (sums[..., 1] + 0.01)
    report: Report = {"changed": True, "is_page": True, "corners": None}
    report |= {"light": [round(float(each) / 255, 3) for each in (low, high)]}
    report |= {"kept": round(1 - float(board.mean()), 3)}
    gain = (tone / illumination).clip(1 / _MAX_GAIN, _MAX_GAIN).astype(np.float32)
    if np.quantile(abs(gain[board] - 1), 0.95) < _MIN_UNEVENNESS:
        return Withheld(report)
    return Board(cv2.merge([gain] * 3), None, np.ones(3), 1, None, None, report | {"ink_gamma": 1})
