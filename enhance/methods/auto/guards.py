"""Checks that limit `auto` on graphics, blank frames and text pages, and against noise and banding.

The network misjudges these cases. docs/methods.md names real pictures that need each check.
"""

import math
from collections.abc import Callable

import cv2
import numpy as np

from enhance.methods.auto.correction import Correction
from enhance.methods.auto.features import SIDE
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile
from enhance.methods.fixes.filters import luma_of

_CELL_SIDE = 4  # Cells of 4x4 thumbnail pixels are averaged to tell shapes from noise.
_FEW_COLORS = 8  # A picture with no more colours than this is not a photograph.
_COLOR_KEY = (1.0, 7e4, 5e9)  # weights that turn B, G and R into one number, for counting colours
_WHITE_BACKDROP = 0.92  # A backdrop above this level counts as white.
_MAX_NOISE = 0.08  # Brightening may raise the noise's standard deviation up to this value.
_ALWAYS_ALLOWED_GAIN = 2.5  # Even the noisiest picture may be brightened by this factor.
_BANDING_SLOPE = 2  # A steeper tone curve turns steps of one grey level into visible bands.
_MAX_SKY_ROUGHNESS = 1 / 255  # A plain sky's pixels differ less than this from their neighbours.
_MIN_SKY_SHARE = 0.12  # Banding is ignored if plain areas cover less of the picture than this.

# The constants below protect text pages. The network would deepen shadows on a page, darken white
# paper, and strengthen print that shows through from the back.
_STROKE_WINDOW = np.ones((5, 5), np.uint8)  # a window that is wider than a stroke of ink
_INSIDE = np.s_[8:-8, 8:-8]  # leaves out the thumbnail's edges, which may show a desk, not the page
_EDGE_STRIPS = np.s_[2:8, :], np.s_[-8:-2, :], np.s_[:, 2:8], np.s_[:, -8:-2]
_MIN_INK_DEPTH = 0.06  # Ink is at least this much darker than paper, in log(luma).
_MAX_PAPER_DETAIL = 0.025  # Blank paper differs less than this from its local median, in log(luma).
# Each pair below is (the typical limit for a photograph, the typical limit for a page).
_DARK_DETAIL_RAMP = 0.6, 0.7  # the share of the detail that is darker than its surroundings
_DARK_DETAIL_WITH_MARGIN = 0.55, 0.59  # replaces the pair above if the picture has plain margins
_PLAIN_MARGIN_RAMP = 0.8, 0.9  # the share of an edge strip that is plain and light
_ROUGHNESS_RAMP = 0.05, 0.03  # the paper's unevenness divided by the ink's contrast
_PAPER_LUMA_RAMP = 0.2, 0.3  # the luma of the paper near ink, divided by the highlights' luma
# An over-exposed photograph can look like a page, but has more clipped pixels and is less smooth.
_CLIPPED_SHARE, _PHOTO_ROUGHNESS = (0.003, 0.015), (0.012, 0.02)
_MAX_DARKENING = 0.03  # A correction may darken the paper by at most this share.
_MAX_FADING = 0.1  # A correction may lower the ink's contrast by at most this share.
# Print that shows through from the back is faint and blurred. Each pair is (front, back of sheet).
_SHOW_THROUGH_DEPTH = 0.2, 0.14  # how much darker than paper the darkest ink is, in log(luma)
_SHOW_THROUGH_EDGE = 0.65, 0.5  # the sharpest step between pixels, divided by the ink's contrast
_MAX_DEEPENING = 0.6  # Print that shows through from the back may gain 60 % contrast at most.


def graphic(thumb: Thumbnail) -> float:
    """Return the confidence, from 0 to 1, that the picture is a screenshot, a drawing or a mask.

    In such pictures, a pixel either equals its neighbour or differs from it sharply.
    """
    points = thumb.corners[0]
    repeats, jumps = _repeat_and_jump_rates(points)
    if repeats < 0.25:
        return 0
    if 1 < len(np.unique(points @ _COLOR_KEY)) <= _FEW_COLORS or is_mask(thumb):
        return 1
    return soft_step(repeats, 0.42, 0.52) * soft_step(jumps, 0.1, 0.2) * (1 - _product_shot(thumb))


def is_mask(thumb: Thumbnail) -> bool:
    """Whether the picture is a segmentation mask: its values are class labels, not brightness.

    A mask has few values, or flat regions with values in no order. A gradient also has flat
    regions, but its values rise step by step.
    """
    points, beside = thumb.corners[:2]
    if not np.array_equal(points[:, 0], points[:, 2]):
        return False
    values, ranks = np.unique(points @ _COLOR_KEY, return_inverse=True)
    repeats, is_flat = _repeat_and_jump_rates(points)[0], (points != beside).mean() < 0.1
    is_unordered = (abs(np.diff(ranks)) > 1).mean() > 0.6 * (1 - repeats)
    return bool(1 < len(values) <= _FEW_COLORS or (is_flat and is_unordered and repeats > 0.6))


def _product_shot(thumb: Thumbnail) -> float:
    """Return the confidence, from 0 to 1, that this is a photograph of an object on white."""
    is_white = thumb.colors[..., 1] > _WHITE_BACKDROP
    if np.concatenate([is_white[[0, -1]], is_white.T[[0, -1]]]).mean() < 0.9:
        return 0
    is_solid = cv2.erode((~is_white).view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    repeats, _ = _repeat_and_jump_rates(thumb.pixels[is_solid])
    return soft_step(is_solid.mean(), 0.03, 0.05) * soft_step(repeats, 0.4, 0.3)


def blank_confidence(thumb: Thumbnail) -> float:
    """Return the confidence, from 0 to 1, that the picture is only a smooth gradient and noise."""
    return soft_step(_shape_contrast(thumb), 1.125, 1)


def may_be_graphic_or_blank(thumb: Thumbnail) -> bool:
    """Whether this thumbnail of block averages could come from a graphic or a blank picture."""
    repeats, jumps = _repeat_and_jump_rates(thumb.corners[0])
    return (repeats > 0.25 and jumps > 0.03) or repeats > 0.6 or _shape_contrast(thumb) < 1.3


def estimate_noise(thumb: Thumbnail) -> float:
    """Return the standard deviation of the noise, measured in the smoother half of the picture."""
    chosen = thumb.corners.take(np.arange(0, thumb.corners.shape[1], 3), axis=1)
    a, b, c, d = chosen.astype(np.float32) / levels.white(chosen.dtype)
    slope = (np.abs(a + b - c - d) + np.abs(a - b + c - d)) @ np.ones(3, np.float32)
    # Select the blocks up to the median slope. The 1e-4 keeps rounding errors from breaking ties.
    smooth = slope <= np.partition(slope, len(slope) // 2)[len(slope) // 2] + 1e-4
    # In a 2x2 block, a + d − b − c cancels any gradient and leaves twice the noise. Divide by 3
    # channels, by 2, and by 0.8, which converts a mean absolute value to a standard deviation.
    return float((smooth @ np.abs(a + d - b - c)).sum() / smooth.sum()) / (3 * 2 * 0.8)


def max_strength_for_noise(noise: float, stops: float) -> float:
    """Return the share of a brightening by `stops` that keeps `noise` within `_MAX_NOISE`."""
    max_gain = max(_MAX_NOISE / (noise + 1e-6), _ALWAYS_ALLOWED_GAIN)
    return min(2.2 * math.log2(max_gain) / stops, 1) if stops > 0 else 1


def would_band(thumb: Thumbnail, correction: Correction) -> bool:
    """Whether the correction would cause banding: its curve is steep over a large plain area."""
    x = levels.ramp(np.dtype(np.uint8))
    slopes = 255 * np.diff(correction.tones.curve(x[:, None], x.dtype).mean(axis=1))
    is_steep = slopes[(thumb.colors[::2, ::2, 1] * 254).astype(np.intp)] > _BANDING_SLOPE
    if is_steep.mean() < _MIN_SKY_SHARE:
        return False
    green = thumb.colors[..., 1].astype(np.float32)
    roughness = cv2.blur(abs(green - cv2.blur(green, (3, 3))), (5, 5))
    is_plain = (roughness < np.minimum(_MAX_SKY_ROUGHNESS, green / 100))[::2, ::2]
    return bool((is_plain & is_steep).mean() >= _MIN_SKY_SHARE)


def page(thumb: Thumbnail) -> float:
    """Return the confidence, from 0 to 1, that the picture is a printed or illustrated page."""
    logs = _log_luma(thumb.colors)
    detail = logs - cv2.medianBlur(logs, 5)
    energy = np.square(detail[_INSIDE].clip(-0.3, 0.3))
    dark_share = energy[detail[_INSIDE] < 0].sum() / (energy.sum() + 1e-9)
    if dark_share <= _DARK_DETAIL_WITH_MARGIN[0]:
        return 0
    is_plain = (abs(detail) < _MAX_PAPER_DETAIL) & (logs >= quantile(logs, 0.9) - np.log(2))
    shown = np.ones_like(is_plain) if thumb.visible is None else thumb.visible
    # Rate how plain each edge is. A mostly hidden edge only looks plain, so it scores 0.
    shares = sorted(is_plain[side].mean() * (shown[side].mean() > 0.5) for side in _EDGE_STRIPS)
    has_margin = soft_step(shares[1], *_PLAIN_MARGIN_RAMP)  # Skip the worst edge: it may be shaded.
    paper, depth, is_ink = _paper_and_ink(logs)
    if not is_ink.any():
        return 0
    unevenness = abs(paper - cv2.blur(paper, _STROKE_WINDOW.shape))
    rough = quantile(unevenness[is_ink], 0.5) / quantile(depth[is_ink], 0.5)
    level = np.exp(quantile(paper[is_ink], 0.5) - quantile(paper, 0.9))
    printed = soft_step(rough, *_ROUGHNESS_RAMP) * soft_step(level, *_PAPER_LUMA_RAMP)
    clipped = (levels.largest(cv2.split(thumb.colors)) > 0.985).mean()
    over_exposed = soft_step(clipped, *_CLIPPED_SHARE) * soft_step(rough, *_PHOTO_ROUGHNESS)
    printed *= soft_step(dark_share, *_DARK_DETAIL_RAMP)
    has_margin *= soft_step(dark_share, *_DARK_DETAIL_WITH_MARGIN)
    return (1 - over_exposed) * max(printed, has_margin)


def safe_page_amount(
    thumb: Thumbnail, certainty: float, amount: float, correction_at: Callable[[float], Correction]
) -> float:
    """Reduce the `amount` of a correction until it neither darkens paper nor harms the ink."""
    paper, depth, is_ink = _paper_and_ink(_log_luma(thumb.colors))
    is_paper = cv2.dilate(is_ink.view(np.uint8), _STROKE_WINDOW) > 0
    is_paper |= paper >= quantile(paper, 0.9) - np.log(2)
    is_faint = is_ink & (depth <= quantile(depth[is_ink], 0.3))
    shows_through = _show_through_confidence(thumb, quantile(depth, 0.995))

    def is_harmless(share: float) -> bool:
        colors = correction_at(share * amount).apply(thumb.colors.astype(np.float32))
        new_paper, new_depth, _ = _paper_and_ink(_log_luma(colors))
        darkening = quantile((paper - new_paper)[is_paper], 0.97)
        deepening = new_depth[is_faint].mean() / depth[is_faint].mean() - 1
        harms = darkening / _MAX_DARKENING, -deepening / _MAX_FADING
        return bool(certainty * max(*harms, shows_through * deepening / _MAX_DEEPENING) <= 1)

    if is_harmless(1):
        return amount
    share = 0.0
    for step in (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32):
        share += step * is_harmless(share + step)
    return amount * share


def _repeat_and_jump_rates(points: Array) -> tuple[float, float]:
    """Return how often a pixel equals the previous one, and the share of changes that are large."""
    if len(points) < 2:
        return 1, 0
    steps = levels.largest([*cv2.absdiff(points[1:], points[:-1]).T])
    changed = int(np.count_nonzero(steps))
    jumps = int(np.count_nonzero(steps > levels.white(steps.dtype) / 8))
    return 1 - changed / len(steps), jumps / max(changed, 1)


def _shape_contrast(thumb: Thumbnail) -> float:
    """Return the contrast of the picture's shapes, relative to that of its noise."""
    luma = luma_of(thumb.colors)
    cells = cv2.resize(luma, (SIDE // _CELL_SIDE,) * 2, interpolation=cv2.INTER_AREA)
    shapes = float((cells - cv2.blur(cells, (5, 5)))[2:-2, 2:-2].std())
    if cells.mean() < 0.2:  # In a very dark picture, even a faint gradient may be real content.
        shapes = max(shapes, 0.05 * float(cells.std()))
    grain = float((luma[::2, ::2] + luma[1::2, 1::2] - luma[::2, 1::2] - luma[1::2, ::2]).std()) / 2
    return shapes / max(1.2 * grain / _CELL_SIDE, 0.12 / 255)


def _show_through_confidence(thumb: Thumbnail, depth: float) -> float:
    """Return the confidence, from 0 to 1, that ink of contrast `depth` is on the sheet's back."""
    a, b, c, d = _log_luma(thumb.corners / levels.white(thumb.corners.dtype))
    steps = np.maximum(abs(a + b - c - d), abs(a - b + c - d)) / 2
    edge = quantile(steps, 0.995) / depth
    return soft_step(depth, *_SHOW_THROUGH_DEPTH) * soft_step(edge, *_SHOW_THROUGH_EDGE)


def _log_luma(colors: Array) -> Array:
    """Return log(luma), in which ink has the same contrast on shaded paper as on lit paper."""
    return np.asarray(np.log(luma_of(colors.astype(np.float32)) + 0.04))


def _paper_and_ink(logs: Array) -> tuple[Array, Array, Array]:
    """Return three maps: the paper's log luma, how much darker each pixel is, and an ink mask."""
    paper = cv2.morphologyEx(logs, cv2.MORPH_CLOSE, _STROKE_WINDOW)
    depth, is_ink = paper - logs, np.zeros(logs.shape, bool)
    inner = depth[_INSIDE]
    is_ink[_INSIDE] = inner > max(_MIN_INK_DEPTH, 0.3 * quantile(inner, 0.98))
    return paper, depth, is_ink
