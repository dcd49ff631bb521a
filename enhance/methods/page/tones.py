"""Deliver a cleaned page in neutral grey, or in pure black and white."""

import math

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Origin, Scene, Strip
from enhance.methods.core.transform import Chain, Kernel, Report, Transform, Unchanged, Withheld
from enhance.methods.page import sheet
from enhance.methods.page.board import Board
from enhance.methods.settings import Tones

# The numbers were set on rendered pages and on every other DIBCO scan. Levels are of 255.
_GROUND, _NEAR = 0.025, 0.0033  # the sides of two windows, as shares of the picture's mean side
_DARK = 0.45  # Whatever is darker than this share of the paper is black, however large.
_CORE = 0.72  # A dark stroke's core is darker than this share of Otsu's threshold.
# A pale stroke counts as ink if it is deeper than all three of: this many levels, this many times
# the paper's grain, and this share of the depth of the page's other print.
_PALE, _GRAIN, _OF_PRINT = 40, 15, 0.33
_BARE = 250  # Print has paper of this level right beside it, and blurred show-through has not.
_OUTLINE = 0.58  # A stroke ends this far from its core's level to the paper's.
_OTSU = 128, 190  # the limits of that threshold, which on a blank sheet would part the grain


def toned(cleaning: Transform, scene: Scene, tones: Tones, origin: Origin) -> Transform:
    """The cleaning, followed by the change of tones if the picture needs one."""
    # A picture of one colour has no report of its own, and counts as a blank page.
    report: Report = (
        {"is_page": True, "corners": None} if scene.is_constant() else cleaning.report()
    )
    is_clean = isinstance(cleaning, Unchanged) and not origin.is_shared
    if is_clean and all(scene.map(lambda strip: _has(strip, tones))):
        return Withheld(report | {"changed": False})
    last = Gray() if tones == "gray" else Bilevel(cleaning, scene)
    return Toned([cleaning, last], report | {"changed": True, "tones": tones})


def _has(strip: Strip, tones: Tones) -> bool:
    pixels = strip.pixels
    is_gray = pixels.ndim == 2 or (pixels[..., :2] == pixels[..., 1:]).all()
    return bool(
        is_gray and (tones == "gray" or np.isin(pixels, (0, levels.white(pixels.dtype))).all())
    )


class Toned(Chain):
    """A strength weakens the cleaning alone, since a blend would bring other tones back."""

    def is_gentle(self) -> bool:
        return all(step.is_gentle() for step in self.steps)

    def apply(
        self, image: Image, strength: float = 1, threads: int = 1, reuse: bool = False
    ) -> Image:
        cleaning, last = self.steps
        return last.apply(cleaning.apply(image, strength, threads, reuse), 1, threads, True)


class Gray(Transform):
    def report(self) -> Report:
        return {}

    def kernel(self, scene: Scene) -> Kernel:
        return lambda strip, out: np.copyto(out, levels.spread(_luma(strip.pixels), out))


class Bilevel(Gray):
    """Each stroke is cut at a level between its own core and its own ground."""

    def __init__(self, cleaning: Transform, scene: Scene) -> None:
        side = math.sqrt(math.prod(scene.size))
        self._ground, self._near = (max(int(side * each) | 1, 3) for each in (_GROUND, _NEAR))
        self.halo = self._ground + 3 * self._near
        self._is_board = isinstance(cleaning, Board)
        grey = self._grey(cleaning.apply(levels.as_bgr(scene.frames[0])))
        self._darkest = _DARK * max(float(np.percentile(grey[::4, ::4], 98)), 1)
        ratio = _ratio(grey, self._ground)
        otsu = np.clip(cv2.threshold(ratio, 0, 1, cv2.THRESH_OTSU)[0], *_OTSU)
        self._core = _CORE * otsu
        bare = ~sheet.grown(ratio < otsu, self._near)
        grain = 255 - np.percentile(ratio[bare], 10) if bare.any() else 0
        print_depth = 255 - np.percentile(ratio[ratio < otsu], 20) if not bare.all() else 0
        self._pale = 255 - max(_PALE, _GRAIN * grain, _OF_PRINT * print_depth)

    def _grey(self, pixels: Image) -> Array:
        grey = cv2.convertScaleAbs(_luma(pixels), alpha=255 / levels.white(pixels.dtype))
        return 255 - grey if self._is_board else grey

    def kernel(self, scene: Scene) -> Kernel:
        near, white = sheet.square(self._near), scene.dtype.type(levels.white(scene.dtype))

        def run(strip: Strip, out: Image) -> None:
            ratio = _ratio(grey := self._grey(strip.pixels), self._ground)
            core = cv2.erode(ratio, near)
            is_dark, is_pale = core < self._core, core < self._pale
            is_crisp = is_pale & (cv2.dilate(ratio, near) > _BARE)
            is_ink = ratio < cv2.convertScaleAbs(core, alpha=1 - _OUTLINE, beta=255 * _OUTLINE)
            is_ink &= is_dark | is_pale & sheet.grown(is_crisp, self._near)
            is_ink |= grey < self._darkest
            out[...] = levels.spread(~is_ink[strip.core] * white, out)

        return run


def _ratio(grey: Array, window: int) -> Array:
    """Each pixel as a share of its ground, which takes out cells and highlighter."""
    return cv2.divide(
        grey, cv2.morphologyEx(grey, cv2.MORPH_CLOSE, sheet.square(window)), scale=255
    )


def _luma(pixels: Image) -> Array:
    return pixels if pixels.ndim == 2 else sheet.luma(pixels)
