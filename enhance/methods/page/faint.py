"""Find print that is faint all over a sheet, and tell it from grain and from show-through."""

import math

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.core.strips import Scene
from enhance.methods.page import sheet
from enhance.methods.page.sheet import Sheet

# The numbers were set on rendered receipts. A depth is a share of the paper's luma.
_PIXELS = 1_200_000  # of the copy that is searched, in which the lengths are counted
_PALEST, _DARK = 0.03, 0.4  # A mark is deeper than the first, and dark print than the second.
_MOST_DARK = 20  # pixels of the small copy that may be dark, as dust is
_GRAIN = 5  # A mark is deeper than this many deviations of the paper's grain.
_LEAST_MARK, _LEAST_PRINT = 12, 600  # pixels in a letter, and in all of them
_SHARP = 0.8  # the share of its depth by which print falls in two pixels; show-through is softer
_SHARP_ON_WHITE = 0.9  # Clipping to white, as in our own results, sharpens show-through too.


def depth(scene: Scene, small: Sheet, paper: Array) -> float:
    """That of the print on the `paper`, a small mask. It is 0 unless all the print is faint."""
    inner, image = ~sheet.grown(~paper, 3), scene.frames[0]
    is_dark = inner & (small.points < (1 - _DARK) * sheet.luma(small.ground))
    if not inner.any() or is_dark.sum() > _MOST_DARK:  # This spares most pages the search.
        return 0
    side = max(image.shape[:2]) * math.sqrt(_PIXELS / (image.shape[0] * image.shape[1]))
    copy = sheet.luma(sheet.reduced(image, round(side)))
    grey = cv2.GaussianBlur(copy.astype(np.float32), (3, 3), 0.6)
    on_paper = cv2.resize(inner.view(np.uint8), grey.shape[::-1]).view(bool)
    if on_paper.sum() < _LEAST_PRINT:
        return 0
    falls = 1 - grey / (cv2.morphologyEx(grey, cv2.MORPH_CLOSE, sheet.square(15)) + 0.01)
    low, usual = np.percentile(falls[on_paper][::7], [16, 50])
    falls -= usual  # A closing rides on the peaks of the grain.
    marks = on_paper & (falls > max(_PALEST, _GRAIN * (usual - low)))
    marks = sheet.large(marks, _LEAST_MARK)
    if marks.sum() < _LEAST_PRINT:
        return 0
    deep = float(np.percentile(falls[marks], 80))
    steps = cv2.morphologyEx(falls, cv2.MORPH_GRADIENT, sheet.square(3))[marks]
    sharp = _SHARP_ON_WHITE if (copy[on_paper] == 255).mean() > 0.25 else _SHARP
    return deep if np.percentile(steps, 80) > sharp * deep else 0
