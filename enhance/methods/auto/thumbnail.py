"""The samples of a picture from which `auto` decides."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.auto.features import SIDE
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene

# A sample is the mean of a block, so that a large picture shows about the detail of one this
# long, as the training pictures are. Blocks are those of a JPEG's reduced decoding.
_TRAINED_LENGTH = 320
_BLOCKS = (8, 4, 2, 1)


class Thumbnail(NamedTuple):
    colors: Array  # SIDE x SIDE x BGR in [0, 1]; a hidden sample is like the nearest visible one
    visible: Array | None  # None if all are
    corners: Array  # 4 x samples x BGR: the 2x2 pixels at each visible sample, as stored


def block_side(height: int, width: int) -> int:
    longest, shortest = max(height, width), min(height, width)
    fits = (n for n in _BLOCKS if longest >= n * _TRAINED_LENGTH and shortest >= n)
    return next(fits, 1)


def take(scene: Scene) -> Thumbnail | None:
    """None if nothing is visible. Of several frames, each gives some of the rows."""
    side = block_side(*scene.size)
    rows, columns = (side * spaced(n // side, SIDE) for n in scene.size)
    span, count = max(side, 2), len(scene.frames)
    blocks = _blocks(scene.frames[0], rows, columns, span)
    if count > 1:
        chosen = spaced(count, min(count, 8))
        for turn, index in enumerate(chosen):
            part = slice(turn, None, len(chosen))
            blocks[part] = _blocks(scene.frames[index], rows[part], columns, span)

    visible: Array = np.ones((SIDE, SIDE), bool)
    if blocks.shape[-1] in (2, 4):
        visible = np.asarray(blocks[..., -1].all(axis=(1, 3)))
    for box in scene.hidden:
        down = (rows + span > box.top) & (rows < box.bottom)
        visible &= ~np.outer(down, (columns + span > box.left) & (columns < box.right))
    if not visible.any():
        return None

    whole = levels.as_bgr(blocks.reshape(SIDE * span, SIDE * span, -1))
    corners = np.array([whole[a::span, b::span] for a in (0, 1) for b in (0, 1)])
    if side > 1:
        means = cv2.resize(whole.astype(np.float32), (SIDE, SIDE), interpolation=cv2.INTER_AREA)
    colors = (means if side > 1 else corners[0]).astype(np.float64) / levels.white(scene.dtype)
    if visible.all():
        return Thumbnail(colors, None, corners.reshape(4, -1, 3))
    _, nearest = cv2.distanceTransformWithLabels(
        (~visible).view(np.uint8), cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return Thumbnail(colors[visible][nearest.astype(int) - 1], visible, corners[:, visible])


def _blocks(frame: Image, rows: Array, columns: Array, side: int) -> Image:
    """rows x side x columns x side x channels."""
    down, across = ((starts[:, None] + np.arange(side)).ravel() for starts in (rows, columns))
    lines = frame[np.minimum(down, len(frame) - 1)]
    return lines.take(across, 1, mode="clip").reshape(len(rows), side, len(columns), side, -1)
