"""Speed up a mapping of 8-bit colours on white, grey and black backdrops.

Colours whose blue and red lie within 8 levels of their green are few enough for one look-up table.
"""

import math
from collections.abc import Callable, Sequence

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Kernel

_MIN_PIXELS = 1_000_000  # On a smaller picture, making the table takes more time than it saves.
_MIN_BACKDROP = 0.25  # The table saves time only if this share of the picture is grey backdrop.


def with_neutral_table(mapping: Callable[[Sequence[Image], Image], None], scene: Scene) -> Kernel:
    """Return a kernel that applies `mapping` (from B, G and R planes to BGR), but faster.

    The nearly grey columns at a strip's left and right are looked up, and only the rest is mapped.
    """
    if math.prod(scene.size) < _MIN_PIXELS or _backdrop_share(scene.frames[0]) < _MIN_BACKDROP:
        return lambda strip, out: mapping(cv2.split(strip.pixels), out)
    # The table's row index packs B − G + 8 and R − G + 8 into four bits each; its column index is
    # G. The uint8 arithmetic wraps around on purpose, here and in `run`.
    tint, green = np.indices((256, 256), np.uint8)
    colors = np.empty((256, 256, 3), np.uint8)
    mapping([green - 8 + tint // 16, green, green - 8 + tint % 16], colors)
    table = cv2.cvtColor(colors, cv2.COLOR_BGR2BGRA).view(np.int32).ravel()

    def run(strip: Strip, out: Image) -> None:
        blue, green, red = planes = cv2.split(strip.pixels)
        base = green - 8
        blue_tint, red_tint = blue - base, red - base
        colored = np.flatnonzero(cv2.bitwise_or(blue_tint, red_tint).max(axis=0) >= 16)
        left, right = (colored[0], colored[-1] + 1) if len(colored) else (0, 0)
        for side in (np.s_[:, :left], np.s_[:, right:]):
            if out[side].size:
                index = levels.paired(green[side], blue_tint[side] * 16 + red_tint[side])
                found = cv2.LUT(index, table)[..., None].view(np.uint8)
                cv2.cvtColor(found, cv2.COLOR_BGRA2BGR, out[side])
        if left < right:
            mapping([plane[:, left:right] for plane in planes], out[:, left:right])

    return run


def _backdrop_share(image: Image) -> float:
    """Return the share of a picture that is grey backdrop, at the left and right of each row."""
    blue, green, red = np.moveaxis(image[::64, ::16, :3].astype(int), 2, 0)
    is_grey = np.maximum(abs(blue - green), abs(red - green)) < 8
    return float((is_grey.cumprod(axis=1) | is_grey[:, ::-1].cumprod(axis=1)[:, ::-1]).mean())
