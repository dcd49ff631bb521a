"""The small copy of a page, and its ground: what lies under the print."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene

_PIXELS = 200_000  # of the copy, in which all of this package's lengths are counted
_STROKE = 9  # Whatever is darker than its surroundings and thinner than this is print.
_MOST_FRAMES = 5


class Sheet(NamedTuple):
    colors: Array  # HxWx3 uint8 BGR
    visible: Array  # HxW bool
    ground: Array  # the colours with their print closed over
    ratio: Array  # HxW uint8: a pixel's luma as a share of its ground's, where 255 is all
    ink: Array  # HxW bool: clearly darker than its ground
    points: Array  # HxW uint8: the luma of single pixels, in which thin strokes keep their depth


def take(scene: Scene) -> Sheet:
    """Of several frames, the median of a few, which is what they have in common."""
    chosen = spaced(len(scene.frames), min(len(scene.frames), _MOST_FRAMES))
    copies = [_shrunk(scene.frames[index]) for index in chosen]
    small, points = copies[0] if len(copies) == 1 else np.median(copies, axis=0).astype(np.uint8)
    colors, visible = levels.as_bgr(small), np.ones(small.shape[:2], bool)
    if levels.channels(small) in (2, 4):
        visible = small[..., -1] == 255
        colors = colors * visible[..., None]
    ground = ground_of(colors)
    grey, under = luma(colors), luma(ground)
    ratio = cv2.divide(grey, under, scale=255)
    ink = (ratio < 190) & (cv2.subtract(under, grey) > 12)
    return Sheet(colors, visible, ground, ratio, ink, luma(levels.as_bgr(points)))


def reduced(image: Image, side: int) -> Array:
    """As 8-bit BGR, and no longer than `side`."""
    scale = min(side / max(image.shape[:2]), 1)
    size = [max(round(scale * length), 1) for length in image.shape[1::-1]]
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return levels.as_bgr(cv2.convertScaleAbs(small, alpha=255 / levels.white(small.dtype)))


def ground_of(colors: Array) -> Array:
    return cv2.medianBlur(cv2.morphologyEx(colors, cv2.MORPH_CLOSE, square(_STROKE)), 3)


def square(side: int) -> Array:
    return np.ones((side, side), np.uint8)


def grown(mask: Array, by: int) -> Array:
    return cv2.dilate(mask.view(np.uint8), square(2 * by + 1)).view(bool)


def labelled(mask: Array, connectivity: int = 8) -> tuple[int, Array]:
    """How many connected parts a mask has, with its background as part 0, and each pixel's."""
    return cv2.connectedComponents(mask.view(np.uint8), connectivity=connectivity)


def large(mask: Array, area: int) -> Array:
    """The connected parts of a mask that have more pixels than `area`."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    return np.asarray((stats[:, cv2.CC_STAT_AREA] > area).take(np.asarray(labels)) & mask)


def luma(colors: Array) -> Array:
    return cv2.cvtColor(colors, cv2.COLOR_BGR2GRAY)


def _shrunk(frame: Image) -> tuple[Array, Array]:
    """Means and single pixels, in 8 bits. Alpha is 255 where nothing is transparent."""
    scale = min(math.sqrt(_PIXELS / (frame.shape[0] * frame.shape[1])), 1)
    width, height = (max(round(scale * length), 1) for length in frame.shape[1::-1])
    if scale < 1 / 3:  # Eight samples a pixel cost far less than all, and alias little.
        frame = cv2.resize(frame, (4 * width, 2 * height), interpolation=cv2.INTER_NEAREST_EXACT)
    if frame.dtype == np.uint8 and levels.channels(frame) in (1, 3):
        small = frame
    else:
        small = cv2.convertScaleAbs(frame, alpha=255 / levels.white(frame.dtype))
    if levels.channels(frame) in (2, 4):
        shown = frame[..., -1] > 0
        small[..., -1] = 255
        small *= shown[..., None]
    means = small
    if scale < 1 / 3:  # Bilinear halving takes exact means, and is quicker than a mean of eight.
        means = cv2.resize(small, (2 * width, 2 * height), interpolation=cv2.INTER_LINEAR)
    means = cv2.resize(means, (width, height), interpolation=cv2.INTER_AREA)
    return means, cv2.resize(small, (width, height), interpolation=cv2.INTER_NEAREST)
