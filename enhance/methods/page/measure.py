"""Measure a page: whether it is one, its light, and how faint its ink is."""

import math
from dataclasses import replace

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Report, Transform, Unchanged, Withheld
from enhance.methods.page import board, boxes, faint, figures, hard_shadows, light, sheet, tones
from enhance.methods.page.division import Division
from enhance.methods.page.sheet import Sheet, grown, labelled, luma, square
from enhance.methods.settings import Page

_WHITE = 0.98  # Paper this near its mean is white, which takes out its grain.
_INK = 0.17  # the share of the paper's level to which the darkest ink is brought
_POWERS = 1.15, 2.5  # the least and the most that darkens it
_FADED = 0.35, 0.95  # the shares of its depth between which faint print darkens
_BLOT = 600  # pixels; a figure is larger than a blot or a bold letter


_NEAR = 0.025  # Light this near the wanted tone is as good as it.
_MOST_OFF = 0.03  # the share of a clean page's paper that may be plainly off that tone
_DESK = 0.2  # A desk shows if this share of the picture's edge is not paper.


def fit(scene: Scene, settings: Page, origin: Origin) -> Transform:
    if settings.tones == "color" or origin.is_labels:
        return _cleaning(scene, settings, origin)
    if settings.tones == "bilevel":  # It has no tone to keep.
        settings = replace(settings, paper="white")
    return tones.toned(_cleaning(scene, settings, origin), scene, settings.tones, origin)


def _cleaning(scene: Scene, settings: Page, origin: Origin) -> Transform:
    if scene.is_constant():
        return Unchanged()
    small = sheet.take(scene)
    if not origin.is_labels and (evened := board.fit(small)):
        return evened
    boxed = list(boxes.find(small.ground))
    small, shaded = hard_shadows.unshaded(small, boxed)
    paper, margin, fills = figures.find(small, boxed)
    faded = 0 if origin.is_labels or origin.is_shared else faint.depth(scene, small, paper)
    if origin.is_labels or not _is_page(small, paper, faded > 0):
        return Withheld({"changed": False, "is_page": False, "corners": None})

    lit = light.estimate(small, paper, fills)
    seen = lit.reshape(-1, 3)[np.flatnonzero(paper)[::7]]
    luma = seen @ np.array(levels.BT601)
    low, bright, high = np.percentile(luma, [1, 75, 99])
    is_white = settings.paper == "white"
    own = np.median(seen[luma >= bright], axis=0)
    tone = np.full(3, 255, np.float32) if is_white else own
    kept = 1 - (paper & ~shaded | margin).sum() / small.visible.sum()
    report: Report = {
        "changed": True,
        "is_page": True,
        "corners": None,
        "light": [round(float(each) / 255, 3) for each in (low, high)],
        "kept": round(float(kept), 3),
    }
    errors = seen / tone - 1
    is_even = _is_mostly_clean(errors, small.points[paper])
    if is_even and not faded and _is_clean(small, paper, margin, lit / tone - 1):
        return Withheld(report)

    hard_shadows.sharpen(small, paper, lit)
    spared, paper = sheet.large(~paper & ~margin, _BLOT) | shaded, paper & ~shaded
    # Paper that is white already may be our own result, whose ink must not darken again.
    is_done = is_white and is_even
    power = 1.0 if is_done or faded else _power(small, lit, paper, spared)
    if (bleed := light.bleed(small, lit, paper, own)) is not None:
        lit -= bleed
    # Other pictures have their margins elsewhere, and an archive wants all that was scanned.
    is_blanked = is_white and margin.any() and len(scene.frames) == 1 and not origin.is_shared
    start, end = (share * faded - is_white * (1 - _WHITE) for share in _FADED)
    return Division(
        gain=np.divide(tone / _WHITE if is_white else tone, lit, out=lit),
        bleed=None if bleed is None else bleed / 255,
        paper=tone / 255,
        power=power,
        spared=spared if spared.any() else None,
        blank=sheet.grown(margin, 2) if is_blanked else None,
        measured=report
        | {"ink_gamma": round(power, 2)}
        | ({"faint": round(faded, 3)} if faded else {}),
        faded=(max(start, 0), end) if faded else None,
    )


def _power(small: Sheet, lit: Array, paper: Array, spared: Array) -> float:
    """The gamma that darkens faint ink."""
    shares = (small.points / sheet.luma(lit))[paper]
    marks = shares[shares < 0.88]
    least, most = _POWERS
    if marks.size < 16:
        return least
    darkest = max(float(np.percentile(marks, 10)), 0.01)
    wanted = math.log(_INK) / math.log(darkest)
    # Dense marks are grain or small print, which it would clog. And a page with figures is likely
    # to have pale ones too, which pass for ink.
    free = soft_step(marks.size / shares.size, 0.19, 0.11)
    free *= soft_step((spared & _enclosed(paper)).mean(), 0.03, 0.005)
    return least + free * (min(max(wanted, least), most) - least)


def _enclosed(paper: Array) -> Array:
    """The paper with its holes filled."""
    mask = paper.astype(np.uint8)
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(mask, outlines, -1, (1,), cv2.FILLED).view(bool)


def _is_page(sheet: Sheet, paper: Array, has_faint_print: bool) -> bool:
    """Paper is a smooth, compact area of one pale colour, and printed on unless it is large.

    A sky or a wall mostly fails one of these. The more of the picture it fills, the rougher it may
    be, as a stained scan is.
    """
    places = np.flatnonzero(paper)[::5]
    if len(places) < 16:
        return False
    share = paper.sum() / sheet.visible.sum()
    trust = soft_step(share, 0.55, 0.8)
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
        is_paper = (share > 0.5 or has_faint_print) and paper.sum() > 0.8 * hull and slope < 0.05
    return bool(
        is_paper
        and share > 0.05
        and paper.sum() > 0.4 * hull
        and slope < 0.045 + 0.065 * trust
        and motley < 0.07 + 0.07 * trust
        and np.ptp(hues.mean(axis=0))
        < 0.5 + 0.5 * trust * soft_step(np.median(grey.take(places)), 70, 140)
    )


def _is_mostly_clean(errors: Array, points: Array) -> bool:
    """Given how far Nx3 samples of the light are from the wanted tone, and the paper's pixels.

    Rough paper whose peaks are white has a mean below white, and can be made no cleaner.
    """
    near = _NEAR * (1 + soft_step(float((points == 255).mean()), 0.05, 0.15))
    return bool(quantile(np.maximum.reduce(abs(errors).T.copy()), 0.5) < near)


def _is_clean(sheet: Sheet, paper: Array, margin: Array, errors: Array) -> bool:
    """Whether mostly clean paper has no shadow left, given a map of the light's errors."""
    # On such paper, only what moves all channels is a shadow. A tint alone was put there.
    is_off = paper & (np.minimum.reduce(cv2.split(abs(errors))) > 0.08)
    most = _MOST_OFF * paper.sum()
    if is_off.sum() >= most and _rim(~paper & ~margin & sheet.visible).mean() > _DESK:
        is_off &= ~_desk_like(sheet, is_off)
    return bool(is_off.sum() < most)


def _desk_like(sheet: Sheet, patches: Array) -> Array:
    """The patches that reach the picture's edge, and have no print on smooth ground.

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
