"""Judge a JPEG from a fast, reduced-size decode, if a full decode would give the same verdict.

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

# The bound on the error in log odds is _MIN_ERROR + _SAFETY_FACTOR × the largest change that
# perturbing the thumbnail causes. The tests require that real errors stay well within it.
_MIN_ERROR, _SAFETY_FACTOR = 0.6, 2.5
_MIN_VISIBILITY = 1.5  # A correction that is less visible than this needs a full decode to judge.
# In a full decode, a block's mean stays short of pure black and white. The gap is modelled as one
# grey level plus a share of the block's chroma, up to a maximum.
_CLIP_SHIFT, _CLIP_SHIFT_BY_CHROMA, _MAX_CLIP_SHIFT = 1 / 255, 0.1, 4 / 255
_THIN_RIM = 2  # A reduced decode may miss a border that is only this many of its pixels wide.
_DATE_ROWS = round(0.22 * features.SIDE)  # rows at the top and bottom that may show a printed date
_DATE_CONTRAST = 10 / 255  # the least contrast of a printed date in the reduced decode


def verdict(means: Image, settings: Auto) -> Transform | None:
    """Return the transform for a reduced decode (`means`), or None if a full decode is needed."""
    scene = Scene([means])
    thumb = thumbnail.take(scene, side=1) if scene.content() is scene else None
    if thumb is None or min(scene.size) <= 2 * _THIN_RIM or guards.may_be_graphic_or_blank(thumb):
        return None
    predicted = network.predict(features.of(thumb.colors))
    error = error_bound(means, thumb, predicted.fault)
    margin = judge.fault_log_odds_margin(predicted, thumb, settings, error)
    if margin + error > 0:
        if margin - error <= 0 or guards.page(thumb):
            return None
        least = judge.amount_for_margin(margin - error, predicted, thumb)
        stops = judge.Effect.of(judge.correction_at(predicted, least), thumb).stops
        least *= guards.max_strength_for_noise(math.inf, stops)  # Assume the worst noise.
        effect = judge.Effect.of(judge.correction_at(predicted, least), thumb)
        if effect.visibility < _MIN_VISIBILITY:
            return None
    decided = judge.decide(thumb, scene, settings)
    is_marginal = decided.correction and decided.visibility < _MIN_VISIBILITY
    return None if is_marginal else decided.transform()


def error_bound(means: Image, thumb: Thumbnail, fault: float) -> float:
    """Return how far a full decode's log odds of a fault may differ from the estimate `fault`."""
    answers = [network.predict(features.of(each)).fault for each in _perturbed(means, thumb.colors)]
    return _MIN_ERROR + _SAFETY_FACTOR * max(abs(answer - fault) for answer in answers)


def _perturbed(means: Image, colors: Array) -> Iterator[Array]:
    """Yield copies of the thumbnail, each imitating one way in which a full decode can differ."""
    # A full decode clips each pixel before blocks are averaged, so few averages reach 0 or 1.
    chroma = np.ptp(cv2.split(colors), axis=0)[..., None]
    clipped = np.minimum(_CLIP_SHIFT + _CLIP_SHIFT_BY_CHROMA * chroma, _MAX_CLIP_SHIFT)
    yield colors.clip(clipped, 1 - clipped)

    # Full and reduced decodes upsample chroma differently, which shows at coloured edges.
    detail = colors - _thumbnail_colors(cv2.GaussianBlur(means, (3, 3), 0.7))
    yield (colors + detail - luma_of(detail)[..., None]).clip(0, 1)

    # A full decode may reveal a thin border. Cropping it off would shift every sample.
    yield _thumbnail_colors(means[_THIN_RIM:-_THIN_RIM, _THIN_RIM:-_THIN_RIM])

    # A full decode may reveal a date printed by the camera, which the thumbnail would leave out.
    luma = luma_of(colors)
    low, high = np.quantile(luma[_DATE_ROWS:-_DATE_ROWS], [0.01, 0.99])
    ink = (luma < low - _DATE_CONTRAST) | (luma > high + _DATE_CONTRAST)
    ink[_DATE_ROWS:-_DATE_ROWS] = False
    if ink.any():
        yield np.where(ink[..., None], np.median(colors, axis=(0, 1)), colors)


def _thumbnail_colors(means: Image) -> Array:
    thumb = thumbnail.take(Scene([means]), side=1)
    assert thumb is not None  # A JPEG has no transparency.
    return thumb.colors
