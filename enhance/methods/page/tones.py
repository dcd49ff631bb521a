"""Convert a cleaned page to neutral grey, or to pure black and white."""

import math

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Origin, Scene, Strip
from enhance.methods.core.transform import Chain, Kernel, Transform, Unchanged, Withheld
from enhance.methods.page import sheet
from enhance.methods.page.board import Board
from enhance.methods.settings import Tones

# Bilevel's constants were tuned on rendered pages and on half of the DIBCO benchmark's scans.
_BACKGROUND_WINDOW, _STROKE_WINDOW = 0.025, 0.0033  # as shares of the picture's mean side
_BLACK_SHARE = 0.45  # Whatever is darker than this share of the paper is black, however large.
_CORE_SHARE = 0.72  # A stroke counts as dark if its centre is below this share of Otsu's threshold.
_MIN_INK_DEPTH = 40  # Ink is at least this many levels (of 255) darker than the paper.
_MIN_GRAIN_FACTOR = 15  # Ink has at least this many times the contrast of the paper's grain.
_MIN_SHARE_OF_PRINT = 0.33  # Pale ink has at least this share of the contrast of typical print.
_PAPER_LEVEL = 200  # Only pixels lighter than this are used to measure the paper's grain.
_BLANK_LEVEL = 250  # Real print has paper this light beside it, unlike blurry print from the back.
_OUTLINE_SHARE = 0.58  # A stroke ends where it has faded by this share towards the paper's level.
_OTSU_LIMITS = 128, 190  # Without limits, Otsu's threshold would split a blank sheet's grain.


def with_tones(cleaning: Transform, scene: Scene, tones: Tones, origin: Origin) -> Transform:
    """Return `cleaning` followed by conversion to grey or bilevel, if the picture needs that."""
    # A picture of one colour has no report of its own, and counts as a blank page.
    report = {"is_page": True, "corners": None} if scene.is_constant() else cleaning.report()
    is_clean = isinstance(cleaning, Unchanged) and not origin.is_shared
    if is_clean and all(scene.map(lambda strip: _is_already_converted(strip, tones))):
        return Withheld(report | {"changed": False})
    last = Gray() if tones == "gray" else Bilevel(cleaning, scene)
    return CleanThenConvert([cleaning, last], report | {"changed": True, "tones": tones})


def _is_already_converted(strip: Strip, tones: Tones) -> bool:
    pixels = strip.pixels
    if pixels.ndim == 3 and (pixels[..., :2] != pixels[..., 1:]).any():
        return False
    return tones == "gray" or bool(np.isin(pixels, (0, levels.white(pixels.dtype))).all())


class CleanThenConvert(Chain):
    """Cleans, then converts to grey or bilevel. --strength weakens only the cleaning."""

    def can_follow_resize(self) -> bool:
        return all(step.can_follow_resize() for step in self.steps)

    def apply(
        self, image: Image, strength: float = 1, threads: int = 1, reuse: bool = False
    ) -> Image:
        cleaning, last = self.steps
        return last.apply(cleaning.apply(image, strength, threads, reuse), 1, threads, True)


class Gray(Transform):
    def kernel(self, scene: Scene) -> Kernel:
        return lambda strip, out: np.copyto(out, levels.spread(_luma(strip.pixels), out))


class Bilevel(Gray):
    """Converts to black and white, with each stroke's threshold set by how dark that stroke is."""

    def __init__(self, cleaning: Transform, scene: Scene) -> None:
        side = math.sqrt(math.prod(scene.size))
        self._window = max(int(side * _BACKGROUND_WINDOW) | 1, 3)
        self._stroke = max(int(side * _STROKE_WINDOW) | 1, 3)
        self.halo = self._window + 3 * self._stroke
        self._is_board = isinstance(cleaning, Board)
        grey = self._grey(cleaning.apply(levels.as_bgr(scene.frames[0])))
        self._black_level = _BLACK_SHARE * max(float(np.percentile(grey[::4, ::4], 98)), 1)
        ratio = _over_background(grey, self._window)
        otsu = np.clip(cv2.threshold(ratio, 0, 1, cv2.THRESH_OTSU)[0], *_OTSU_LIMITS)
        self._dark_level = _CORE_SHARE * otsu
        self._pale_level = 255 - self._min_ink_depth(grey, ratio, otsu)

    def _min_ink_depth(self, grey: Array, ratio: Array, otsu: float) -> float:
        """How many levels darker than the paper a pale stroke must be, to count as ink."""
        is_paper = ~sheet.dilate(ratio < otsu, self._stroke) & (grey > _PAPER_LEVEL)
        grain = 255 - np.percentile(ratio[is_paper], 10) if is_paper.any() else 0
        least, near = max(_MIN_INK_DEPTH, _MIN_GRAIN_FACTOR * grain), sheet.square(self._stroke)
        # Print is measured along its outlines, so that a bold heading cannot outweigh pale text.
        depths = 255 - cv2.erode(ratio, near)
        outlines = depths[(depths > least) & (cv2.dilate(ratio, near) > _BLANK_LEVEL)]
        print_depth = np.percentile(outlines, 75) if outlines.size else 0
        return float(max(least, _MIN_SHARE_OF_PRINT * print_depth))

    def _grey(self, pixels: Image) -> Array:
        grey = cv2.convertScaleAbs(_luma(pixels), alpha=255 / levels.white(pixels.dtype))
        return 255 - grey if self._is_board else grey

    def kernel(self, scene: Scene) -> Kernel:
        near, white = sheet.square(self._stroke), scene.dtype.type(levels.white(scene.dtype))

        def run(strip: Strip, out: Image) -> None:
            ratio = _over_background(grey := self._grey(strip.pixels), self._window)
            core = cv2.erode(ratio, near)
            is_dark, is_pale = core < self._dark_level, core < self._pale_level
            is_crisp = is_pale & (cv2.dilate(ratio, near) > _BLANK_LEVEL)
            outline = cv2.convertScaleAbs(core, alpha=1 - _OUTLINE_SHARE, beta=255 * _OUTLINE_SHARE)
            is_ink = (ratio < outline) & (is_dark | is_pale & sheet.dilate(is_crisp, self._stroke))
            is_ink |= grey < self._black_level
            out[...] = levels.spread(~is_ink[strip.core] * white, out)

        return run


def _over_background(grey: Array, window: int) -> Array:
    """Divide each pixel by its background, times 255. This removes shading and highlighter."""
    background = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, sheet.square(window))
    return cv2.divide(grey, background, scale=255)


def _luma(pixels: Image) -> Array:
    return pixels if pixels.ndim == 2 else sheet.luma(pixels)
