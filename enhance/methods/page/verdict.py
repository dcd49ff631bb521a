"""Whether a picture is a page at all, and whether it is a clean one."""

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.core.ramps import ramp
from enhance.methods.core.sampling import quantile
from enhance.methods.page.sheet import Sheet, grown, labelled, luma, square

_NEAR = 0.025  # Light this near the wanted tone is as good as it.
_MOST_OFF = 0.03  # the share of a clean page's paper that may be plainly off that tone
_DESK = 0.2  # A desk shows if this share of the picture's edge is not paper.


def is_page(sheet: Sheet, paper: Array) -> bool:
    """Paper is a smooth, compact area of one pale colour, and printed on unless it is large.

    A sky or a wall mostly fails one of these. The more of the picture it fills, the rougher it may
    be, as a stained scan is.
    """
    places = np.flatnonzero(paper)[::5]
    if len(places) < 16:
        return False
    share = paper.sum() / sheet.visible.sum()
    trust = ramp(share, 0.55, 0.8)
    outlines, _ = cv2.findContours(paper.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    hull = cv2.contourArea(cv2.convexHull(np.vstack(outlines)))
    grey = luma(sheet.ground)
    slopes = cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, square(9)).take(places)
    slopes = slopes / (grey.take(places) + 8.0)
    slope = quantile(slopes, 0.5)
    colors = np.log(sheet.ground.reshape(-1, 3)[places] + np.float32(8))
    hues = colors - colors.mean(axis=1, keepdims=True)
    motley = cv2.meanStdDev(hues[None])[1].max()
    ink = sheet.ink.take(places)
    if share > 0.9 and ink.mean() > 0.05 and motley < 0.03:
        return bool(slope < 0.15)  # written all over, in one colour
    if ink.mean() > 0.015:  # Print lies on flat ground, where a photograph's lines lie on edges.
        is_paper = quantile(slopes[ink], 0.5) < 0.06 + 0.08 * trust
    else:
        is_paper = bool(share > 0.5 and paper.sum() > 0.8 * hull and slope < 0.05)
    return bool(
        is_paper
        and share > 0.05
        and paper.sum() > 0.4 * hull
        and slope < 0.045 + 0.065 * trust
        and motley < 0.07 + 0.07 * trust
        and np.ptp(hues.mean(axis=0))
        < 0.5 + 0.5 * trust * ramp(np.median(grey.take(places)), 70, 140)
    )


def is_mostly_clean(errors: Array, points: Array) -> bool:
    """Given how far Nx3 samples of the light are from the wanted tone, and the paper's pixels.

    Rough paper whose peaks are white has a mean below white, and can be made no cleaner.
    """
    near = _NEAR * (1 + ramp(float((points == 255).mean()), 0.05, 0.15))
    return bool(quantile(np.maximum.reduce(abs(errors).T.copy()), 0.5) < near)


def is_clean(sheet: Sheet, paper: Array, margin: Array, errors: Array) -> bool:
    """Whether mostly clean paper has no shadow left, given a map of the light's errors."""
    # On such paper, only what moves all channels is a shadow. A tint alone was put there.
    is_off = paper & (np.minimum.reduce(cv2.split(abs(errors))) > 0.08)
    most = _MOST_OFF * paper.sum()
    if is_off.sum() >= most and _rim(~paper & ~margin & sheet.visible).mean() > _DESK:
        is_off &= ~_desk_like(sheet, is_off)
    return bool(is_off.sum() < most)


def _desk_like(sheet: Sheet, patches: Array) -> Array:
    """Those that reach the picture's edge, and have no print on smooth ground.

    Where a desk shows, they are more of it: a part that was nearly as light as the paper.
    """
    count, labels = labelled(grown(patches, 2))
    own = labels[patches]
    area, ink, bare = (
        np.bincount(own, each, count)
        for each in (None, sheet.ink[patches], sheet.ratio[patches] > 225)
    )
    is_printed = (ink > 0.015 * area) & (bare > 0.6 * area)
    return np.asarray((~is_printed & (np.bincount(_rim(labels), None, count) > 0)).take(labels))


def _rim(plane: Array) -> Array:
    return np.concatenate([plane[0], plane[-1], plane[:, 0], plane[:, -1]])
