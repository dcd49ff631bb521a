"""Judge a JPEG from its reduced decode, where the whole decode could not give another verdict.

A reduced decode gives nearly the block means that `auto` samples, but the network can be sensitive
to the small differences. So the network is also run with each known difference exaggerated, and the
largest change in its answer sets the error bound for that picture.
"""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from enhance.methods.auto import features, guards, judge, network, thumbnail
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform
from enhance.methods.fixes.filters import luma_of
from enhance.methods.settings import Auto

# The error bound, in log odds, is the minimum plus the factor times the largest change in the
# network's answer. The tests require that real errors stay well within the bound.
_MIN_ERROR, _SAFETY_FACTOR = 0.6, 2.5
_MIN_VISIBILITY = 1.5  # above 1, since single pixels may change less than their blocks' means do
# How far clipping each pixel moves a block's mean from black or white: a level in a grey, and more
# in a strong colour, whose weakest channel the luma's detail drives out of range.
_CLIP_SHIFT, _CLIP_SHIFT_BY_CHROMA, _MAX_CLIP_SHIFT = 1 / 255, 0.1, 4 / 255
_THIN_FRAME = 2  # blocks: a frame this thin is blurred past recognition
_STAMP_ROWS = round(0.22 * features.SIDE)  # rows at the top and the bottom, where time stamps lie
_STAMP_CONTRAST = 10 / 255  # how far a time stamp still stands out in the block means


def verdict(means: Image, settings: Auto) -> Transform | None:
    """`means` has a pixel for each block of the picture. None if a whole decode is needed."""
    scene = Scene([means])
    thumb = thumbnail.take(scene, side=1) if scene.content() is scene else None
    if thumb is None or min(scene.size) <= 2 * _THIN_FRAME or guards.may_be_graphic_or_blank(thumb):
        return None
    predicted = network.predict(features.of(thumb.colors))
    error = error_bound(means, thumb, predicted.fault)
    margin = judge.margin_of(predicted, thumb, settings, error)
    if margin + error > 0:
        if margin - error <= 0 or guards.page(thumb):
            return None
        least = judge.certainty_at(margin - error, predicted, thumb)
        stops = judge.Effect.of(judge.correction_at(predicted, least), thumb).stops
        least *= guards.max_strength_for_noise(math.inf, stops)  # Block means hide noise.
        effect = judge.Effect.of(judge.correction_at(predicted, least), thumb)
        if effect.visibility < _MIN_VISIBILITY:
            return None
    decided = judge.decide(thumb, scene, settings)
    is_marginal = decided.correction and decided.visibility < _MIN_VISIBILITY
    return None if is_marginal else decided.transform()


def error_bound(means: Image, thumb: Thumbnail, fault: float) -> float:
    """How far from `fault` the log odds of the whole decode may be."""
    answers = [network.predict(features.of(each)).fault for each in _variants(means, thumb.colors)]
    return _MIN_ERROR + _SAFETY_FACTOR * max(abs(answer - fault) for answer in answers)


def _variants(means: Image, colors: Array) -> Iterator[Array]:
    """The samples, altered in each way in which those of the whole decode can differ."""
    # The whole decode clips each pixel before the mean is taken, so few means reach 0 or 1.
    chroma = np.ptp(cv2.split(colors), axis=0)[..., None]
    clipped = np.minimum(_CLIP_SHIFT + _CLIP_SHIFT_BY_CHROMA * chroma, _MAX_CLIP_SHIFT)
    yield colors.clip(clipped, 1 - clipped)

    # The two decodes interpolate subsampled chroma differently, which shows at coloured edges.
    detail = colors - _samples(cv2.GaussianBlur(means, (3, 3), 0.7))
    yield (colors + detail - luma_of(detail)[..., None]).clip(0, 1)

    # The whole decode may show a thin frame, which is cut off, and then all samples move.
    yield _samples(means[_THIN_FRAME:-_THIN_FRAME, _THIN_FRAME:-_THIN_FRAME])

    # The whole decode may show a small stamp, which is not sampled.
    luma = luma_of(colors)
    low, high = np.quantile(luma[_STAMP_ROWS:-_STAMP_ROWS], [0.01, 0.99])
    ink = (luma < low - _STAMP_CONTRAST) | (luma > high + _STAMP_CONTRAST)
    ink[_STAMP_ROWS:-_STAMP_ROWS] = False
    if ink.any():
        yield np.where(ink[..., None], np.median(colors, axis=(0, 1)), colors)


def _samples(means: Image) -> Array:
    thumb = thumbnail.take(Scene([means]), side=1)
    assert thumb is not None  # A JPEG has no transparency.
    return thumb.colors
