"""Make the thumbnail from which `auto` judges a picture, by sampling it on a regular grid."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enhance.methods.auto.features import SIDE
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene

# The longer side of the training pictures, in pixels. Larger pictures are sampled by averaging
# blocks of pixels, so that their thumbnails show about as much detail as those in training.
_TRAINED_LENGTH = 320
_BLOCK_SIDES = (8, 4, 2, 1)  # the factors by which a JPEG decoder can reduce a picture


class Thumbnail(NamedTuple):
    colors: Array  # SIDE x SIDE x BGR in [0, 1]; hidden pixels copy the nearest visible one
    visible: Array | None  # a mask of the visible samples; None if all are visible
    corners: Array  # 4 x blocks x BGR: four adjacent full-size pixels from each visible block
    pixels: Array  # SIDE x SIDE x BGR: the top left original pixel of each sampled block


def block_side(height: int, width: int) -> int:
    """Return the side, in pixels, of the square block that is averaged into one thumbnail pixel."""
    longest, shortest = max(height, width), min(height, width)
    fits = (n for n in _BLOCK_SIDES if longest >= n * _TRAINED_LENGTH and shortest >= n)
    return next(fits, 1)


def take(scene: Scene, side: int = 0) -> Thumbnail | None:
    """Return the thumbnail, or None if nothing is visible. An animation's frames share its rows."""
    side = side or block_side(*scene.size)
    rows, columns = (side * spaced(n // side, SIDE) for n in scene.size)
    span, count = max(side, 2), len(scene.frames)
    blocks = _copy_blocks(scene.frames[0], rows, columns, span)
    if count > 1:
        chosen = spaced(count, min(count, 8))
        for turn, index in enumerate(chosen):
            part = slice(turn, None, len(chosen))
            blocks[part] = _copy_blocks(scene.frames[index], rows[part], columns, span)

    visible: Array = np.ones((SIDE, SIDE), bool)
    if blocks.shape[-1] in (2, 4):
        visible = np.asarray(blocks[..., -1].all(axis=(1, 3)))
    for box in scene.hidden:
        down = (rows + span > box.top) & (rows < box.bottom)
        visible &= ~np.outer(down, (columns + span > box.left) & (columns < box.right))
    if not visible.any():
        return None

    whole = levels.as_bgr(blocks.reshape(SIDE * span, SIDE * span, -1))
    corners = np.array([whole[down::span, right::span] for down in (0, 1) for right in (0, 1)])
    means = whole.astype(np.float32) if side > 1 else corners[0]
    while len(means) > SIDE:  # OpenCV shrinks fastest by a factor of exactly 2.
        means = cv2.resize(means, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    colors = means.astype(np.float64) / levels.white(scene.dtype)
    if visible.all():
        return Thumbnail(colors, None, corners.reshape(4, -1, 3), corners[0])
    _, sources = cv2.distanceTransformWithLabels(
        (~visible).view(np.uint8), cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    filled = colors[visible][sources.astype(int) - 1]
    return Thumbnail(filled, visible, corners[:, visible], corners[0])


def _copy_blocks(frame: Image, rows: Array, columns: Array, side: int) -> Image:
    """Return the blocks at these positions, shaped rows x side x columns x side x channels."""
    down = np.minimum((rows[:, None] + np.arange(side)).ravel(), len(frame) - 1)
    if frame.strides[1] == frame[0, 0].nbytes and columns[-1] + side <= frame.shape[1]:
        # Copying each row of a block as one item is many times quicker than pixel by pixel.
        lines, length = frame.reshape(len(frame), -1).view(np.uint8), side * frame.strides[1]
        runs = sliding_window_view(lines, length, 1).view(f"V{length}")[..., 0]
        blocks = runs[down[:, None], columns * frame.strides[1]].view(frame.dtype)
    else:
        blocks = frame[down].take((columns[:, None] + np.arange(side)).ravel(), 1, mode="clip")
    return np.asarray(blocks.reshape(len(rows), side, len(columns), side, -1))
