"""Estimate a page's illumination: measure it on blank paper, and interpolate it elsewhere."""

import cv2
import numpy as np

from enhance.methods.core.levels import BT601, Array
from enhance.methods.core.sampling import quantile
from enhance.methods.page.sheet import Sheet, dilate

_BLANK_RATIO = 230  # Blank paper has at least 90 % (230 / 255) of its background's luma.
_MIN_LEVEL = 12  # Dividing by a darker illumination would show nothing but noise.


def estimate(sheet: Sheet, paper: Array) -> Array:
    """What blank paper would look like at each pixel: HxWx3 float32, from 0 to 255."""
    light = sheet.background.astype(np.float32)
    # The background estimate follows the peaks of the noise, so it is too light, most of all in
    # shadow. Subtracting its mean excess on blank paper nearby corrects that without blurring.
    bare = paper & ~dilate(sheet.ratio < _BLANK_RATIO - 20, 1) & (sheet.ratio >= _BLANK_RATIO)
    if bare.any():
        bias = cv2.subtract(sheet.background, sheet.colors, dtype=cv2.CV_32F)
        light -= interpolate(bias, bare, halvings=3)
    if not paper.all():
        cv2.copyTo(interpolate(light, paper), (~paper).view(np.uint8), light)
    return np.maximum(light, _MIN_LEVEL, out=light)


def color_bleed(sheet: Sheet, illumination: Array, paper: Array, tone: Array) -> Array | None:
    """The colour that a tinted shadow has added to the ink, to subtract before dividing.

    Cameras and JPEG smooth colour more than luma, so thin strokes take on the tint of the paper
    around them, and a division alone leaves them purple or brown. None if that would not show.
    """
    indices = np.flatnonzero(sheet.ink & paper)
    if len(indices) < 200:
        return None
    weights = np.array(BT601, np.float32)
    # This matrix gives a colour's tint: its difference from the paper's colour at the same luma.
    to_tint = (np.eye(3) - np.outer(weights, tone / (tone @ weights))).astype(np.float32)
    light, ink = (each.reshape(-1, 3)[indices] for each in (illumination, sheet.colors))
    level = (light @ weights)[:, None]
    share = (ink @ weights)[:, None] / level
    # Estimate what share of the paper's tint has bled into the ink, by least squares.
    found, full = (ink - light * share) / level, light @ to_tint * (1 - share) / level
    found, full = found - found.mean(axis=0), full - full.mean(axis=0)
    part = min(float((found * full).sum() / max((full**2).sum(), 1e-9)), 0.8)
    if part * quantile(np.maximum.reduce(abs(full).T.copy()), 0.98) < 0.02:
        return None
    added = cv2.copyTo(cv2.transform(illumination, part * to_tint.T), paper.view(np.uint8))
    return np.asarray(np.minimum(added, illumination / 2))


def interpolate(values: Array, known: Array, halvings: int = 1) -> Array:
    """Three float32 channels, smoothed where they are known and interpolated elsewhere.

    The pull-push algorithm is used: gaps are filled from ever coarser means of what is known.
    """
    weighted = cv2.copyTo(cv2.cvtColor(values, cv2.COLOR_BGR2BGRA), known.view(np.uint8))
    for _ in range(halvings):  # The fourth channel is the weight.
        weighted = cv2.pyrDown(weighted)
    filled = cv2.cvtColor(_pull_push(weighted), cv2.COLOR_BGRA2BGR)
    return cv2.resize(filled, known.shape[::-1], interpolation=cv2.INTER_LINEAR)


def _pull_push(weighted: Array) -> Array:
    """Fill an image's gaps from ever coarser copies of it. Its fourth channel holds weights."""
    weight = cv2.merge([cv2.extractChannel(weighted, 3)] * 4)
    if max(weighted.shape[:2]) == 1:
        return np.asarray(weighted / np.maximum(weight, 1e-12))
    coarse = cv2.resize(_pull_push(cv2.pyrDown(weighted)), weighted.shape[1::-1])
    lacking = np.maximum(0.25 - weight, 0)
    own, rest = weighted / (weight + lacking), lacking / (weight + lacking)
    for _ in range(3):  # Repeated blurring makes the gaps join the known values smoothly.
        coarse = cv2.blur(own + rest * coarse, (3, 3))
    return np.asarray(own + rest * coarse)
