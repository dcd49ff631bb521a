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

SIDE = 256  # its longer side, at most
_SAMPLES = 4  # Each of its pixels is the mean of this many a side, which is quicker than of all.
_MOST_FRAMES = 4


class Small(NamedTuple):
    colors: Array  # HxWx3 float32 BGR in [0, 1], of the whole picture
    counted: Array  # HxW: False for what is transparent, a frame, a bar or a time stamp
    is_color: bool
    # Whether the fit serves just this picture. One for an animation or for --fit-on must treat all
    # places alike, since other pictures have their edges elsewhere.
    is_local: bool
    wraps: bool = False  # whether it is a 360° picture

    def after(self, transform: Transform) -> "Small":
        return self._replace(colors=transform.apply(self.colors))

    def seamless(self, plane: Array) -> Array:
        """A local fit's plane, with edges that meet if the picture's do."""
        return seams.joined(plane) if self.wraps else plane


def take(scene: Scene, is_shared: bool = False) -> Small:
    """Of several frames, a few are laid one under the other."""
    content = scene.content()
    chosen = spaced(len(scene.frames), min(len(scene.frames), _MOST_FRAMES))
    copies = [_shrunk(scene.frames[index]) for index in chosen]
    counted = np.vstack([_counted(each, content, scene.size) for each in copies])
    colors = np.vstack([levels.as_bgr(each) for each in copies])
    is_local = len(scene.frames) == 1 and not is_shared
    return Small(colors, counted, scene.is_color, is_local, seams.wraps(scene))


def change(before: Small, after: Small) -> float:
    """The root mean square of their difference."""
    distance = cv2.norm(after.colors, before.colors, cv2.NORM_L2, before.counted.view(np.uint8))
    return distance / math.sqrt(3 * before.counted.sum())


def stops(before: Small, after: Small) -> float:
    was, now = (
        levels.mix(each.colors, levels.BT601)[each.counted].mean() for each in (before, after)
    )
    return levels.stops(was, now)


def _shrunk(frame: Image) -> Array:
    scale = min(SIDE / max(frame.shape[:2]), 1)
    width, height = (max(round(scale * length), 1) for length in frame.shape[1::-1])
    if scale < 1 / _SAMPLES:
        size = _SAMPLES * width, _SAMPLES * height
        frame = cv2.resize(frame, size, interpolation=cv2.INTER_NEAREST_EXACT)
    if levels.channels(frame) in (2, 4):  # What lies under transparency must not seep out.
        frame = frame * (frame[..., -1:] > 0)
    means = cv2.resize(frame.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA)
    return np.asarray((means / np.float32(levels.white(frame.dtype))).clip(0, 1))


def _counted(small: Array, content: Scene, size: tuple[int, int]) -> Array:
    def cells(low: float, high: float, axis: int, margin: float) -> slice:
        ends = np.array([low, high]) * small.shape[axis] + [margin, -margin]
        return slice(*np.rint(ends).clip(0).astype(int))

    counted, (down, across) = np.zeros(small.shape[:2], bool), content.place
    counted[cells(*down, 0, 0.49), cells(*across, 1, 0.49)] = True
    for box in content.hidden:
        rows = (down[0] + end / size[0] for end in (box.top, box.bottom))
        columns = (across[0] + end / size[1] for end in (box.left, box.right))
        counted[
            cells(next(rows), next(rows), 0, -0.5), cells(next(columns), next(columns), 1, -0.5)
        ] = False
    if levels.channels(small) in (2, 4):
        counted &= small[..., -1] > 0
    return counted
