"""What the network cannot see in its thumbnail: graphics, blank frames, noise and banding.

docs/methods.md names the real pictures that need each guard.
"""

import math

import cv2
import numpy as np

from enhance.methods.auto.correction import Correction
from enhance.methods.auto.features import SIDE
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step

_CELL = 4  # Shapes are sought in cells of this many samples a side, which averages out noise.
_FEW_COLORS = 8  # A picture with no more colours than this is not a photograph.
_CODE = (1.0, 7e4, 5e9)  # makes one number of a colour
_BACKDROP = 0.92  # A backdrop this light counts as white.
_MOST_NOISE = 0.08  # the standard deviation to which a gain may raise noise, before denoising
_FREE_GAIN = 2.5  # This much gain is allowed however noisy the picture is.
_BANDING_SLOPE = 2  # A steeper curve makes a step of one level into a band that can be seen.
_PLAIN, _SKY = 1 / 255, 0.12  # how near a plain sample is to its neighbours; the share for a sky


def graphic(seen: Thumbnail) -> float:
    """How surely, from 0 to 1, the picture is a screenshot, a drawing or a mask.

    In those, a pixel either equals its neighbour or differs from it sharply.
    """
    points = seen.corners[0]
    repeats, jumps = _steps(points)
    if repeats < 0.25:
        return 0
    if 1 < len(np.unique(points @ _CODE)) <= _FEW_COLORS or is_mask(seen):
        return 1
    return soft_step(repeats, 0.42, 0.52) * soft_step(jumps, 0.1, 0.2) * (1 - _product(seen))


def is_mask(seen: Thumbnail) -> bool:
    """Whether its values are class numbers, or just black and white, and so are no tones.

    A mask's values may be only a level apart, so it shows no sharp steps. It is known by having few
    values, or by flat regions whose neighbours are not the next value up or down.
    """
    points, beside = seen.corners[:2]
    if not np.array_equal(points[:, 0], points[:, 2]):
        return False
    values, ranks = np.unique(points @ _CODE, return_inverse=True)
    repeats, is_flat = _steps(points)[0], (points != beside).mean() < 0.1
    is_unordered = (abs(np.diff(ranks)) > 1).mean() > 0.6 * (1 - repeats)
    return bool(1 < len(values) <= _FEW_COLORS or (is_flat and is_unordered and repeats > 0.6))


def _product(seen: Thumbnail) -> float:
    """How surely it is a photographed thing on a white backdrop, whose white repeats as well."""
    is_white = seen.colors[..., 1] > _BACKDROP
    if np.concatenate([is_white[[0, -1]], is_white.T[[0, -1]]]).mean() < 0.9:
        return 0
    is_solid = cv2.erode((~is_white).view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    points = seen.pixels[is_solid]
    return soft_step(is_solid.mean(), 0.03, 0.05) * soft_step(_steps(points)[0], 0.4, 0.3)


def blank(seen: Thumbnail) -> float:
    """How surely, from 0 to 1, the picture holds only a smooth gradient and noise."""
    return soft_step(_shapes(seen), 1.125, 1)


def may_hold(seen: Thumbnail) -> bool:
    """Whether pixels finer than these samples could show it to be a graphic, or blank."""
    repeats, jumps = _steps(seen.corners[0])
    return (repeats > 0.25 and jumps > 0.03) or repeats > 0.6 or _shapes(seen) < 1.3


def noise(seen: Thumbnail) -> float:
    """The standard deviation of a channel's noise, measured in the picture's smoother half."""
    chosen = seen.corners.take(np.arange(0, seen.corners.shape[1], 3), axis=1)
    a, b, c, d = chosen.astype(np.float32) / levels.white(chosen.dtype)
    slope = (np.abs(a + b - c - d) + np.abs(a - b + c - d)) @ np.ones(3, np.float32)
    # The margin keeps a type's rounding from deciding which of many equal slopes count.
    smooth = slope <= np.partition(slope, len(slope) // 2)[len(slope) // 2] + 1e-4
    # a + d − b − c cancels a gradient and doubles the noise's standard deviation. The mean absolute
    # value of Gaussian noise is 0.8 deviations, and three channels are summed.
    return float((smooth @ np.abs(a + d - b - c)).sum() / smooth.sum()) / (3 * 2 * 0.8)


def bearable_with_noise(noise: float, stops: float) -> float:
    """The share of a correction of this many stops that would not leave little but noise."""
    most_gain = max(_MOST_NOISE / (noise + 1e-6), _FREE_GAIN)
    return min(2.2 * math.log2(most_gain) / stops, 1) if stops > 0 else 1


def would_band(seen: Thumbnail, correction: Correction) -> bool:
    """Whether a steep part of the curves falls on a large plain area, which is not just black."""
    if (is_steep := _slopes(seen, correction) > _BANDING_SLOPE).mean() < _SKY:
        return False
    green = seen.colors[..., 1].astype(np.float32)
    roughness = cv2.blur(abs(green - cv2.blur(green, (3, 3))), (5, 5))
    is_plain = (roughness < np.minimum(_PLAIN, green / 100))[::2, ::2]
    return bool((is_plain & is_steep).mean() >= _SKY)


def _slopes(seen: Thumbnail, correction: Correction) -> Array:
    """The curves' mean slope at every other sample."""
    x = levels.ramp(np.dtype(np.uint8))
    curve = correction.tones.curve(x[:, None], x.dtype).mean(axis=1)
    return np.asarray(255 * np.diff(curve)[(seen.colors[::2, ::2, 1] * 254).astype(np.intp)])


def _steps(points: Array) -> tuple[float, float]:
    """The share of samples that repeat the last, and of the others that jump from it."""
    steps = (
        levels.largest([*cv2.absdiff(points[1:], points[:-1]).T]) if len(points) > 1 else points[:0]
    )
    changed = int(np.count_nonzero(steps))
    jumps = int(np.count_nonzero(steps > levels.white(steps.dtype) / 8))
    return 1 - changed / max(len(steps), 1), jumps / max(changed, 1)


def _shapes(seen: Thumbnail) -> float:
    """How strong its shapes are, as a multiple of what noise or rounding could make."""
    luma = levels.mix(seen.colors, levels.BT601)
    cells = cv2.resize(luma, (SIDE // _CELL,) * 2, interpolation=cv2.INTER_AREA)
    shapes = float((cells - cv2.blur(cells, (5, 5)))[2:-2, 2:-2].std())
    if cells.mean() < 0.2:  # In a picture this dark, even a gradient may be a hidden scene.
        shapes = max(shapes, 0.05 * float(cells.std()))
    grain = float((luma[::2, ::2] + luma[1::2, 1::2] - luma[::2, 1::2] - luma[1::2, ::2]).std()) / 2
    return shapes / max(1.2 * grain / _CELL, 0.12 / 255)
