"""The first pass over a series: record each frame's light and the transform fitted to it."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods import dials
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.transform import Averageable, Transform
from enhance.methods.fixes import noise
from enhance.methods.series import tiles
from enhance.methods.series.tiles import LOG_OFFSET

# `Measure.numbers` starts with six logarithms: mean B, G, R and luma, contrast, and mean luma after
# enhancing. LUMA and RESULT index the two lumas. The transform's parameters come after the six.
LUMA, RESULT, LOG_COUNT = 3, 5, 6
_SAMPLE_SIDE = 128  # Each frame is subsampled to a square of this many pixels a side.


class Measure(NamedTuple):
    numbers: Array
    grid: Array | None  # the means of the frame's tiles; None if stored by version 0.2.0


def measure(pixels: Image, transform: Transform) -> Measure | None:
    """Measure a frame before and after `transform`, or return None if it is not `Averageable`."""
    # Leave out denoising and manual adjustments: they are added to each frame after averaging.
    transform = noise.without(dials.without(transform))
    if not isinstance(transform, Averageable):
        return None
    sample, means = sample_of(pixels), means_of(pixels)
    result = transform.apply(sample)
    before, after = means_of(sample), means_of(result)
    deviation = float(cv2.meanStdDev(sample)[1][:3].mean()) / levels.white(sample.dtype)
    contrast = (deviation + LOG_OFFSET) / before[LUMA]
    logs = np.log([*means, contrast, means[LUMA] * after[LUMA] / before[LUMA]])
    grid = tiles.make_grid(sample, result, visible_mask(sample))
    return Measure(np.concatenate([logs, transform.to_numbers()]).astype(np.float32), grid)


def sample_of(pixels: Image) -> Image:
    return cv2.resize(pixels, (_SAMPLE_SIDE, _SAMPLE_SIDE), interpolation=cv2.INTER_NEAREST)


def visible_mask(pixels: Image) -> Array | None:
    return (pixels[..., -1] > 0).view(np.uint8) if levels.channels(pixels) in (2, 4) else None


def means_of(pixels: Image) -> Array:
    """The means of B, G, R and luma, offset so that their logarithms are finite."""
    means = np.array(cv2.mean(pixels, visible_mask(pixels))[:3]) / levels.white(pixels.dtype)
    if levels.channels(pixels) < 3:
        means[:] = means[0]
    return np.add([*means, means @ levels.BT601], LOG_OFFSET)
