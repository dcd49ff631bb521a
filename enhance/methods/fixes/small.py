"""The small copy of a picture on which a fix is measured."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core import levels, seams
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform
from enhance.methods.fixes.filters import luma_of

MIN_PIXELS = 64  # A picture with fewer pixels than this is too small to measure.
_MAX_SIDE = 256  # the small copy's longer side, in pixels
_SAMPLES_PER_SIDE = 4  # For speed, each pixel of the small copy averages only 4x4 source pixels.
_MAX_FRAMES = 4


class Small(NamedTuple):
    colors: Array  # HxWx3 float32 BGR in [0, 1], of the whole picture
    counted: Array  # HxW: the pixels to measure; not transparency, borders, bars or printed dates
    is_color: bool
    # Whether a correction may vary with position. This is false if the correction will also be
    # applied to other frames or pictures (--fit-on).
    is_local: bool
    wraps: bool  # whether the picture is a 360° panorama, whose left and right edges meet

    def after(self, transform: Transform) -> "Small":
        return self._replace(colors=transform.apply(self.colors))

    def seamless(self, plane: Array) -> Array:
        """Make a map's left and right edges equal, if the picture is a 360° panorama."""
        return seams.joined(plane) if self.wraps else plane


def take(scene: Scene, is_shared: bool = False) -> Small:
    """Return a small copy of a picture. For an animation, it stacks a few frames vertically."""
    content = scene.content()
    chosen = spaced(len(scene.frames), min(len(scene.frames), _MAX_FRAMES))
    copies = [_shrink_frame(scene.frames[index]) for index in chosen]
    counted = np.vstack([_counted_mask(each, content, scene.size) for each in copies])
    colors = np.vstack([levels.as_bgr(each) for each in copies])
    is_local = len(scene.frames) == 1 and not is_shared
    return Small(colors, counted, scene.is_color, is_local, seams.wraps(scene))


def rms_difference(before: Small, after: Small) -> float:
    distance = cv2.norm(after.colors, before.colors, cv2.NORM_L2, before.counted.view(np.uint8))
    return distance / math.sqrt(3 * before.counted.sum())


def stops(before: Small, after: Small) -> float:
    """Return the change of mean brightness between two copies, in photographic stops."""
    return levels.stops(*(luma_of(each.colors)[each.counted].mean() for each in (before, after)))


def _shrink_frame(frame: Image) -> Array:
    scale = min(_MAX_SIDE / max(frame.shape[:2]), 1)
    width, height = (max(round(scale * length), 1) for length in frame.shape[1::-1])
    if scale < 1 / _SAMPLES_PER_SIDE:
        size = _SAMPLES_PER_SIDE * width, _SAMPLES_PER_SIDE * height
        frame = cv2.resize(frame, size, interpolation=cv2.INTER_NEAREST_EXACT)
    if levels.channels(frame) in (2, 4):  # Zero transparent pixels, to keep their colours out.
        frame = frame * (frame[..., -1:] > 0)
    means = cv2.resize(frame.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA)
    return np.asarray((means / np.float32(levels.white(frame.dtype))).clip(0, 1))


def _counted_mask(small: Array, content: Scene, size: tuple[int, int]) -> Array:
    """Return a mask of the small copy without borders, transparency and printed dates."""

    def to_slice(low: float, high: float, axis: int, margin: float) -> slice:
        ends = np.array([low, high]) * small.shape[axis] + [margin, -margin]
        return slice(*np.rint(ends).clip(0).astype(int))

    counted, (down, across) = np.zeros(small.shape[:2], bool), content.extent
    counted[to_slice(*down, 0, 0.49), to_slice(*across, 1, 0.49)] = True
    for box in content.hidden:
        top, bottom = (down[0] + end / size[0] for end in (box.top, box.bottom))
        left, right = (across[0] + end / size[1] for end in (box.left, box.right))
        counted[to_slice(top, bottom, 0, -0.5), to_slice(left, right, 1, -0.5)] = False
    if levels.channels(small) in (2, 4):
        counted &= small[..., -1] > 0
    return counted
