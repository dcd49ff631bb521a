"""The guard for pages: recognise print or writing, and limit what a correction does to it.

The network takes a shadow on paper for a scene's black and deepens it, takes white paper for
over-exposure, and takes print that shows through from the back for faded print.
"""

from collections.abc import Callable

import cv2
import numpy as np

from enhance.methods.auto.correction import Correction
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile

_WINDOW = np.ones((5, 5), np.uint8)  # samples: wider than a stroke
_INSIDE = np.s_[8:-8, 8:-8]  # The rim may be a desk.
_SIDES = np.s_[2:8, :], np.s_[-8:-2, :], np.s_[:, 2:8], np.s_[:, -8:-2]
_FAINTEST_INK = 0.06  # in natural logarithms, below the paper
_PLAIN = 0.025  # the most that bare paper differs from its surroundings, likewise
# Each pair is a ramp, from not like a page to like one.
_ONE_SIDED = 0.6, 0.7  # the share of the detail that is darker than its surroundings
_ONE_SIDED_IN_MARGIN = 0.55, 0.59  # The detail of figures goes both ways.
_MARGIN = 0.8, 0.9  # the share of a side that is plain and light
_ROUGHNESS = 0.05, 0.03  # of the ground under the ink, as a share of the ink's depth
_GROUND = 0.2, 0.3  # its luma, as a share of the picture's light parts
_CLIPPED, _UNEVEN = (0.003, 0.015), (0.012, 0.02)  # the share of the picture, and the roughness
_MOST_DARKENING, _MOST_FADING = 0.03, 0.1  # shares of the paper's luma, and of the ink's depth
# What shows through a sheet is shallow and soft. Faint print of its own is deeper, or has edges.
_SHALLOW = 0.2, 0.14  # the deepest ink, in natural logarithms
_SOFT = 0.65, 0.5  # the steepest step between two pixels, as a share of that depth
_MOST_DEEPENING = 0.6  # of what shows through, as a share of its depth


def likeness(seen: Thumbnail) -> float:
    """From 0 to 1: whether it has print on a smooth, light ground, or figures within a margin."""
    logs = _logs(seen.colors)
    detail = logs - cv2.medianBlur(logs, 5)
    energy = np.square(detail[_INSIDE].clip(-0.3, 0.3))
    one_sided = energy[detail[_INSIDE] < 0].sum() / (energy.sum() + 1e-9)
    if one_sided <= _ONE_SIDED_IN_MARGIN[0]:
        return 0
    is_plain = (abs(detail) < _PLAIN) & (logs >= quantile(logs, 0.9) - np.log(2))
    shown = np.ones_like(is_plain) if seen.visible is None else seen.visible
    # Hidden samples repeat their neighbours and look plain, so a side must be half visible.
    shares = sorted(is_plain[side].mean() * (shown[side].mean() > 0.5) for side in _SIDES)
    framed = soft_step(shares[1], *_MARGIN)  # One side may be in shadow.
    if not framed and one_sided <= _ONE_SIDED[0]:
        return 0
    ground, depth, is_ink = _parted(logs)
    if not is_ink.any():
        return 0
    rough = quantile(abs(ground - cv2.blur(ground, _WINDOW.shape))[is_ink], 0.5) / quantile(
        depth[is_ink], 0.5
    )
    level = np.exp(quantile(ground[is_ink], 0.5) - quantile(ground, 0.9))
    printed = soft_step(rough, *_ROUGHNESS) * soft_step(level, *_GROUND)
    if not (printed or framed):
        return 0
    # In an over-exposed photograph too, detail is dark on light, but the ground is less even.
    blown = soft_step(
        (levels.largest(cv2.split(seen.colors)) > 0.985).mean(), *_CLIPPED
    ) * soft_step(rough, *_UNEVEN)
    return (1 - blown) * max(
        printed * soft_step(one_sided, *_ONE_SIDED),
        framed * soft_step(one_sided, *_ONE_SIDED_IN_MARGIN),
    )


def bearable(seen: Thumbnail, sureness: float, mended: Callable[[float], Correction]) -> float:
    """The share of a correction that does a page no harm. `mended` makes any share of it."""
    ground, depth, is_ink = _parted(_logs(seen.colors))
    is_paper = cv2.dilate(is_ink.view(np.uint8), _WINDOW) > 0
    is_paper |= ground >= quantile(ground, 0.9) - np.log(2)
    is_faint = is_ink & (depth <= quantile(depth[is_ink], 0.3))
    shows_through = _shows_through(seen, quantile(depth, 0.995))

    def is_harmless(share: float) -> bool:
        colors = mended(share).apply(seen.colors.astype(np.float32))
        new_ground, new_depth, _ = _parted(_logs(colors))
        darkening = quantile((ground - new_ground)[is_paper], 0.97)
        deepening = new_depth[is_faint].mean() / depth[is_faint].mean() - 1
        harms = darkening / _MOST_DARKENING, -deepening / _MOST_FADING
        return bool(sureness * max(*harms, shows_through * deepening / _MOST_DEEPENING) <= 1)

    if is_harmless(1):
        return 1
    share = 0.0
    for step in (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32):
        share += step * is_harmless(share + step)
    return share


def _shows_through(seen: Thumbnail, depth: float) -> float:
    """From 0 to 1, how surely ink of this depth is on the back of the sheet."""
    a, b, c, d = _logs(seen.corners / levels.white(seen.corners.dtype))
    steps = np.maximum(abs(a + b - c - d), abs(a - b + c - d)) / 2
    return soft_step(depth, *_SHALLOW) * soft_step(quantile(steps, 0.995) / depth, *_SOFT)


def _logs(colors: Array) -> Array:
    """In logarithms of luma, ink is as deep in a shadow as in the light."""
    return np.asarray(np.log(levels.mix(colors.astype(np.float32), levels.BT601) + 0.04))


def _parted(logs: Array) -> tuple[Array, Array, Array]:
    """The paper's level at each sample, how far the sample lies below it, and where ink is."""
    ground = cv2.morphologyEx(logs, cv2.MORPH_CLOSE, _WINDOW)
    depth, is_ink = ground - logs, np.zeros(logs.shape, bool)
    inner = depth[_INSIDE]
    is_ink[_INSIDE] = inner > max(_FAINTEST_INK, 0.3 * quantile(inner, 0.98))
    return ground, depth, is_ink
