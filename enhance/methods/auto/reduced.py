"""Judge a JPEG from its reduced decode, where the whole decode could not give another verdict.

A reduced decode has nearly the block means that `auto` samples, but the network can make much of
what differs, and how much depends on the picture and on the weights. So it is asked: it is shown
the samples with each known difference exaggerated, and the furthest that its answer moves sets
the margin for that picture.
"""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from enhance.methods.auto import features, guards, judge, network, paper, thumbnail
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform
from enhance.methods.settings import Auto

# The margin in log odds is the first plus the second times the furthest move. The tests require
# that real differences stay well within it.
_LEAST_DOUBT, _SAFETY = 0.6, 2.5
_PLAINLY_VISIBLE = 1.5  # Single pixels may change less than their blocks' means do.
# How far clipping each pixel moves a block's mean from black or white: a level in a grey, and more
# in a strong colour, whose weakest channel the luma's detail drives out of range.
_CLIPPED, _CLIPPED_BY_CHROMA, _MOST_CLIPPED = 1 / 255, 0.1, 4 / 255
_RIM = 2  # blocks: a frame this thin is blurred past recognition
_BAND = round(0.22 * features.SIDE)  # rows of samples at the top and the bottom, where stamps are
_INK = 10 / 255  # how far overlaid text, such as a date, still stands out once it is blurred


def verdict(means: Image, settings: Auto) -> Transform | None:
    """`means` has a pixel for each block of the picture. None if only the whole can tell."""
    scene = Scene([means])
    seen = thumbnail.take(scene, side=1) if scene.content() is scene else None
    if seen is None or min(scene.size) <= 2 * _RIM or guards.may_hold(seen):
        return None
    predicted = network.predict(features.of(seen.colors))
    move = doubt(means, seen, predicted.fault)
    margin = judge.margin_of(predicted, seen, settings, move)
    if margin + move > 0:
        if margin - move <= 0 or paper.likeness(seen):
            return None
        least = judge.certainty_at(margin - move, predicted, seen)
        stops = judge.Effect.of(judge.correction(predicted, least), seen).stops
        least *= guards.bearable_with_noise(math.inf, stops)  # Block means hide noise.
        if judge.Effect.of(judge.correction(predicted, least), seen).visibility < _PLAINLY_VISIBLE:
            return None
    decided = judge.decide(seen, scene, settings)
    is_marginal = decided.correction and decided.visibility < _PLAINLY_VISIBLE
    return None if is_marginal else decided.transform()


def doubt(means: Image, seen: Thumbnail, fault: float) -> float:
    """How far from `fault` the log odds of the whole decode may be."""
    answers = [network.predict(features.of(each)).fault for each in _variants(means, seen.colors)]
    return _LEAST_DOUBT + _SAFETY * max(abs(answer - fault) for answer in answers)


def _variants(means: Image, colors: Array) -> Iterator[Array]:
    """The samples, altered in each way in which those of the whole decode can differ."""
    # The whole decode clips each pixel before the mean is taken, so few means reach 0 or 1.
    chroma = np.ptp(cv2.split(colors), axis=0)[..., None]
    clipped = np.minimum(_CLIPPED + _CLIPPED_BY_CHROMA * chroma, _MOST_CLIPPED)
    yield colors.clip(clipped, 1 - clipped)

    # The two decodes interpolate subsampled chroma differently, which shows at coloured edges.
    detail = colors - _samples(cv2.GaussianBlur(means, (3, 3), 0.7))
    yield (colors + detail - levels.mix(detail, levels.BT601)[..., None]).clip(0, 1)

    # The whole decode may show a thin frame, which is cut off, and then all samples move.
    yield _samples(means[_RIM:-_RIM, _RIM:-_RIM])

    # The whole decode may show a small stamp, which is not sampled.
    luma = levels.mix(colors, levels.BT601)
    low, high = np.quantile(luma[_BAND:-_BAND], [0.01, 0.99])
    ink = (luma < low - _INK) | (luma > high + _INK)
    ink[_BAND:-_BAND] = False
    if ink.any():
        yield np.where(ink[..., None], np.median(colors, axis=(0, 1)), colors)


def _samples(means: Image) -> Array:
    seen = thumbnail.take(Scene([means]), side=1)
    assert seen is not None  # A JPEG has no transparency.
    return seen.colors
