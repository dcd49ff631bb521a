"""The small copy on which a page is measured, and the morphology that its modules share."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene

_COPY_PIXELS = 200_000  # A page is measured on a copy of this area. Pixel sizes refer to it.
_STROKE_WIDTH = 9  # Whatever is darker than its surroundings and thinner than this is print.
_MAX_FRAMES = 5  # how many frames of an animation are measured


class Sheet(NamedTuple):
    """A small copy of a page, with the maps that are derived from it."""

    colors: Array  # HxWx3 uint8 BGR
    visible: Array  # HxW bool: not transparent
    background: Array  # the colours with the print removed by a morphological closing
    ratio: Array  # HxW uint8: each pixel's luma divided by its background's, times 255
    ink: Array  # HxW bool: clearly darker than the background
    samples: Array  # HxW uint8: luma sampled without averaging, so that thin strokes stay dark


def small_copy(scene: Scene) -> Sheet:
    """Return a small copy of the page to measure. For an animation, use a few frames' median."""
    chosen = spaced(len(scene.frames), min(len(scene.frames), _MAX_FRAMES))
    copies = [_small_copies(scene.frames[index]) for index in chosen]
    small, samples = copies[0] if len(copies) == 1 else np.median(copies, axis=0).astype(np.uint8)
    colors, visible = levels.as_bgr(small), np.ones(small.shape[:2], bool)
    if levels.channels(small) in (2, 4):
        visible = small[..., -1] == 255
        colors = colors * visible[..., None]
    background = background_of(colors)
    grey, under = luma(colors), luma(background)
    ratio = cv2.divide(grey, under, scale=255)
    ink = (ratio < 190) & (cv2.subtract(under, grey) > 12)
    return Sheet(colors, visible, background, ratio, ink, luma(levels.as_bgr(samples)))


def shrink(image: Image, side: int) -> Array:
    """The image as 8-bit BGR, shrunk so that neither side is longer than `side`."""
    scale = min(side / max(image.shape[:2]), 1)
    size = [max(round(scale * length), 1) for length in image.shape[1::-1]]
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return levels.as_bgr(cv2.convertScaleAbs(small, alpha=255 / levels.white(small.dtype)))


def background_of(colors: Array) -> Array:
    """Return the picture with thin dark strokes, such as print, removed."""
    return cv2.medianBlur(cv2.morphologyEx(colors, cv2.MORPH_CLOSE, square(_STROKE_WIDTH)), 3)


def square(side: int) -> Array:
    return np.ones((side, side), np.uint8)


def gradient(plane: Array, side: int) -> Array:
    """The morphological gradient: the range of the values in a square around each pixel."""
    return cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, square(side))


def border(plane: Array) -> Array:
    """The outermost pixels, in one row."""
    return np.concatenate([plane[0], plane[-1], plane[:, 0], plane[:, -1]])


def dilate(mask: Array, by: int) -> Array:
    return cv2.dilate(mask.view(np.uint8), square(2 * by + 1)).view(bool)


def components(mask: Array, connectivity: int = 8) -> tuple[int, Array]:
    """The number of a mask's connected components, and each pixel's label. Unset pixels get 0."""
    return cv2.connectedComponents(mask.view(np.uint8), connectivity=connectivity)


def large_components(mask: Array, area: int) -> Array:
    """The connected components of a mask that have more pixels than `area`."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    return np.asarray((stats[:, cv2.CC_STAT_AREA] > area).take(np.asarray(labels)) & mask)


def luma(colors: Array) -> Array:
    return cv2.cvtColor(colors, cv2.COLOR_BGR2GRAY)


def _small_copies(frame: Image) -> tuple[Array, Array]:
    """Return two small 8-bit copies: one shrunk by averaging, and one by picking pixels."""
    scale = min(math.sqrt(_COPY_PIXELS / (frame.shape[0] * frame.shape[1])), 1)
    width, height = (max(round(scale * length), 1) for length in frame.shape[1::-1])
    if scale < 1 / 3:  # For speed, average only 8 samples per output pixel, which aliases little.
        frame = cv2.resize(frame, (4 * width, 2 * height), interpolation=cv2.INTER_NEAREST_EXACT)
    small = frame
    if frame.dtype != np.uint8 or levels.channels(frame) in (2, 4):
        small = cv2.convertScaleAbs(frame, alpha=255 / levels.white(frame.dtype))
    if levels.channels(frame) in (2, 4):
        shown = frame[..., -1] > 0
        small[..., -1] = 255
        small *= shown[..., None]
    means = small
    if scale < 1 / 3:  # Halving the width first gives the same means, and is quicker.
        means = cv2.resize(small, (2 * width, 2 * height), interpolation=cv2.INTER_LINEAR)
    means = cv2.resize(means, (width, height), interpolation=cv2.INTER_AREA)
    return means, cv2.resize(small, (width, height), interpolation=cv2.INTER_NEAREST)
