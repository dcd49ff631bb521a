"""Compute the network's inputs from a thumbnail, in the same way for training and for `auto`."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array, largest
from enhance.methods.fixes.filters import extremes

SIDE = 96  # the thumbnail's width and height
PLANE_COUNT = 10
# The quantiles that are measured in each histogram.
_SHARES = np.array([0.001, 0.005, 0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.995, 0.999])
_BINS = 8 * 255
_LOW, _NINE_TENTHS, _HIGH = 1, 8, 11  # the indices of 0.005, 0.9 and 0.995 in _SHARES
_TO_WARMTH_AND_GREEN = np.array([[-1.5, 0, 1.5], [-2, 4, -2]])  # applied to the logs of B, G and R
STAT_COUNT = 2 * 6 * len(_SHARES) + 6


class Features(NamedTuple):
    planes: Array  # SIDE/2 x SIDE/2 x PLANE_COUNT
    numbers: Array  # statistics of the whole picture, such as its quantiles
    anchors: Array  # seven values: the low ends of B, G and R, their high ends, and colourfulness


def of(colors: Array, visible: Array | None = None) -> Features:
    """Return the features of `colors` (SIDE x SIDE x BGR in [0, 1]), in the same float type."""
    blue, green, red = cv2.split(colors)
    least, most = extremes(colors)
    mask = None if visible is None else visible.view(np.uint8)
    below = _cumulative_histograms([blue, green, red, most, least, most - least], mask)
    quantiles = np.array([row.searchsorted(_SHARES) for row in below]) / _BINS
    # The shares of pixels whose highest or lowest channel is nearly white, or nearly black.
    clipped = np.concatenate([1 - below[3:5, round(0.975 * _BINS)], below[3:5, _BINS // 100]])
    low, high = float(quantiles[4, _LOW]), float(quantiles[3, _HIGH])
    span = high - low + 0.02

    a, b, c, d = (green[down::2, right::2] for down in (0, 1) for right in (0, 1))
    detail = np.sqrt((abs(a - d) + abs(b - c)) / span)
    small = cv2.resize(colors, (SIDE // 2, SIDE // 2), interpolation=cv2.INTER_AREA)
    stretched = np.minimum((small - low) * (3 / span), 4) - 1.5
    peak = largest([most[down::2, right::2] for down in (0, 1) for right in (0, 1)])
    # Differences between the channels' logarithms measure hue, and hardly change with exposure.
    hues = cv2.transform(np.log(small + 0.04), _TO_WARMTH_AND_GREEN)
    tones = 3 * np.sqrt(small + 0.01) - 2
    planes = cv2.merge([tones, stretched, hues, 3 * detail - 1, 3 * peak - 1.5])

    numbers = np.concatenate(
        [
            3 * quantiles.ravel() - 1.5,
            0.8 * np.log(quantiles.ravel() + 0.025) + 1,
            3 * np.sqrt(clipped),
            [np.log(span), 6 * detail.mean() - 1.5],
        ]
    )
    colorful = min(quantiles[5, _NINE_TENTHS] / (0.08 * high + 0.002), 1)
    anchors = np.concatenate([quantiles[:3, _LOW], quantiles[:3, _HIGH], [colorful]])
    return Features(planes, numbers.astype(colors.dtype), anchors.astype(colors.dtype))


def _cumulative_histograms(planes: list[Array], mask: Array | None) -> Array:
    """Return each plane's cumulative histogram, which gives quantiles faster than sorting does."""
    bins = (cv2.addWeighted(each, _BINS, each, 0, 0, dtype=cv2.CV_16U) for each in planes)
    counts = [cv2.calcHist([each], [0], mask, [_BINS + 1], [0, _BINS + 1]).ravel() for each in bins]
    sums = np.array(counts, np.int32).cumsum(axis=1, dtype=np.int32)
    return np.asarray(sums / sums[0, -1])
