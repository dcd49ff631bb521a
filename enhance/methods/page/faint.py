"""Find print that is faint all over a sheet, and tell it from grain and from show-through."""

import math

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.core.strips import Scene
from enhance.methods.page import sheet
from enhance.methods.page.sheet import Sheet

# The numbers were set on rendered receipts. Contrast is the share by which print is darker than
# its paper. Areas are in pixels.
_SEARCH_PIXELS = 1_200_000  # The picture is shrunk to about this many pixels for the search.
_MIN_CONTRAST, _DARK_CONTRAST = 0.03, 0.4  # Faint print's contrast lies between these two.
_MAX_DARK_AREA = 20  # A faint page may have this many dark pixels, to allow for dust.
_MIN_GRAIN_DEVIATIONS = 5  # Print is darker than paper by this many standard deviations of grain.
_MIN_LETTER_AREA, _MIN_PRINT_AREA = 12, 600
# Print reaches this share of its contrast within two pixels, whereas show-through is blurred.
_MIN_SHARPNESS = 0.8
_MIN_SHARPNESS_ON_WHITE = 0.9  # Pure white paper makes show-through look sharper, so ask for more.


def print_contrast(scene: Scene, small: Sheet, paper: Array) -> float:
    """Return the contrast of the print within the mask `paper`, or 0 unless all of it is faint."""
    inner, image = ~sheet.dilate(~paper, 3), scene.frames[0]
    is_dark = inner & (small.samples < (1 - _DARK_CONTRAST) * sheet.luma(small.background))
    if not inner.any() or is_dark.sum() > _MAX_DARK_AREA:  # Most pages return here.
        return 0
    side = max(image.shape[:2]) * math.sqrt(_SEARCH_PIXELS / (image.shape[0] * image.shape[1]))
    copy = sheet.luma(sheet.shrink(image, round(side)))
    grey = cv2.GaussianBlur(copy.astype(np.float32), (3, 3), 0.6)
    on_paper = cv2.resize(inner.view(np.uint8), grey.shape[::-1]).view(bool)
    if on_paper.sum() < _MIN_PRINT_AREA:
        return 0
    contrasts = 1 - grey / (cv2.morphologyEx(grey, cv2.MORPH_CLOSE, sheet.square(15)) + 0.01)
    low, median = np.percentile(contrasts[on_paper][::7], [16, 50])
    contrasts -= median  # Grain gives blank paper some contrast too, so subtract that.
    strokes = on_paper & (contrasts > max(_MIN_CONTRAST, _MIN_GRAIN_DEVIATIONS * (median - low)))
    strokes = sheet.large_components(strokes, _MIN_LETTER_AREA)
    if strokes.sum() < _MIN_PRINT_AREA:
        return 0
    found = float(np.percentile(contrasts[strokes], 80))
    steps = sheet.gradient(contrasts, 3)[strokes]
    sharp = _MIN_SHARPNESS_ON_WHITE if (copy[on_paper] == 255).mean() > 0.25 else _MIN_SHARPNESS
    return found if np.percentile(steps, 80) > sharp * found else 0
