"""The first pass over a series: measure one frame's light, and the method's fit of it."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods import dials
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.transform import Averageable, Transform
from enhance.methods.fixes import noise
from enhance.methods.series import tiles
from enhance.methods.series.tiles import BLACK

# A measure's numbers start with MEASURED logarithms: of mean B, G and R, mean luma, relative
# contrast, and the mean luma of the frame's own result. A transform's numbers follow.
LUMA, RESULT, MEASURED = 3, 5, 6
_SAMPLE_SIDE = 128  # pixels: the side of the square sample in which a frame is measured


class Measure(NamedTuple):
    numbers: Array
    grid: Array | None  # see `tiles`; None only in a measure of 0.2.0, see `state`


def measure(pixels: Image, transform: Transform) -> Measure | None:
    """Measure a frame and its own result. Return None if the frame gave nothing to fit."""
    # Only the tones are steadied. Each frame then gets its own denoising, and the dials.
    transform = noise.without(dials.without(transform))
    if not isinstance(transform, Averageable):
        return None
    sample, means = sample_of(pixels), means_of(pixels)
    result = transform.apply(sample)
    before, after = means_of(sample), means_of(result)
    deviation = float(cv2.meanStdDev(sample)[1][:3].mean()) / levels.white(sample.dtype)
    contrast = (deviation + BLACK) / before[LUMA]
    logs = np.log([*means, contrast, means[LUMA] * after[LUMA] / before[LUMA]])
    grid = tiles.of(sample, result, visible_of(sample))
    return Measure(np.concatenate([logs, transform.to_numbers()]).astype(np.float32), grid)


def sample_of(pixels: Image) -> Image:
    return cv2.resize(pixels, (_SAMPLE_SIDE, _SAMPLE_SIDE), interpolation=cv2.INTER_NEAREST)


def visible_of(pixels: Image) -> Array | None:
    return (pixels[..., -1] > 0).view(np.uint8) if levels.channels(pixels) in (2, 4) else None


def means_of(pixels: Image) -> Array:
    """The means of B, G, R and luma, offset so that their logarithms are finite."""
    means = np.array(cv2.mean(pixels, visible_of(pixels))[:3]) / levels.white(pixels.dtype)
    if levels.channels(pixels) < 3:
        means[:] = means[0]
    return np.add([*means, means @ levels.BT601], BLACK)
