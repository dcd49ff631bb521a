"""Measure a page: whether it is one, its illumination, and how faint its ink is."""

import math
from dataclasses import replace

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Report, Transform, Unchanged, Withheld
from enhance.methods.page import board, boxes, faint, figures, hard_shadows, sheet, tones
from enhance.methods.page.division import Division
from enhance.methods.page.illumination import color_bleed, estimate
from enhance.methods.page.sheet import Sheet, border, components, dilate, gradient, luma
from enhance.methods.settings import Page

_WHITE_POINT = 0.98  # Levels above this share of the paper's become white, which hides its grain.
_INK_TARGET = 0.17  # The darkest ink is darkened to this share of the paper's level.
_MIN_GAMMA, _MAX_GAMMA = 1.15, 2.5  # the limits of the gamma that darkens the ink
# Faint print is darkened gradually: not at all at 35 % of its typical contrast, and fully at 95 %.
_FAINT_RAMP = 0.35, 0.95
_MIN_FIGURE_AREA = 600  # pixels; a blot or a bold letter is smaller
_TONE_TOLERANCE = 0.025  # Paper within this share of the wanted tone counts as clean.
_MAX_SHADOW_SHARE = 0.03  # the share of a clean page's paper that may lie in shadow
_MIN_DESK_SHARE = 0.2  # A desk is visible if this share of the picture's border is not paper.


def fit(scene: Scene, settings: Page, origin: Origin) -> Transform:
    if settings.tones == "color" or origin.is_labels:
        return _fit_cleaning(scene, settings, origin)
    if settings.tones == "bilevel":  # A black-and-white result always has white paper.
        settings = replace(settings, paper="white")
    return tones.with_tones(_fit_cleaning(scene, settings, origin), scene, settings.tones, origin)


def _fit_cleaning(scene: Scene, settings: Page, origin: Origin) -> Transform:
    if scene.is_constant():
        return Unchanged()
    no_page = Withheld({"changed": False, "is_page": False, "corners": None})
    if origin.is_labels:
        return no_page
    small = sheet.small_copy(scene)
    if evened := board.fit(small):
        return evened
    dark_boxes = list(boxes.find_dark_boxes(small.background))
    small, shaded = hard_shadows.remove_cell_shading(small, dark_boxes)
    paper, bed = figures.find_paper(small, dark_boxes)
    faint_ink = 0 if origin.is_shared else faint.print_contrast(scene, small, paper)
    if not _is_page(small, paper, faint_ink > 0):
        return no_page

    light = estimate(small, paper)
    seen = light.reshape(-1, 3)[np.flatnonzero(paper)[::7]]
    lumas = seen @ np.array(levels.BT601)
    low, bright, high = np.percentile(lumas, [1, 75, 99])
    is_white = settings.paper == "white"
    own = np.median(seen[lumas >= bright], axis=0)
    tone = np.full(3, 255, np.float32) if is_white else own
    kept = 1 - (paper & ~shaded | bed).sum() / small.visible.sum()
    report: Report = {
        "changed": True,
        "is_page": True,
        "corners": None,
        "light": [round(float(each) / 255, 3) for each in (low, high)],
        "kept": round(float(kept), 3),
    }
    is_even = _is_mostly_clean(seen / tone - 1, small.samples[paper])
    if is_even and not faint_ink and _is_clean(small, paper, bed, light / tone - 1):
        return Withheld(report)

    hard_shadows.sharpen(small, paper, light)
    figure_mask = sheet.large_components(~paper & ~bed, _MIN_FIGURE_AREA) | shaded
    paper = paper & ~shaded
    # A page that is white and even may have been cleaned already, so do not darken its ink again.
    is_done = is_white and is_even
    gamma = 1.0 if is_done or faint_ink else _ink_gamma(small, light, paper, figure_mask)
    if (bleed := color_bleed(small, light, paper, own)) is not None:
        light -= bleed
    # Whiten the scanner's bed only for a single picture, as it lies elsewhere in others.
    is_blanked = is_white and bed.any() and len(scene.frames) == 1 and not origin.is_shared
    start, end = (share * faint_ink - is_white * (1 - _WHITE_POINT) for share in _FAINT_RAMP)
    report["ink_gamma"] = round(gamma, 2)
    if faint_ink:
        report["faint"] = round(faint_ink, 3)
    return Division(
        gain=np.divide(tone / _WHITE_POINT if is_white else tone, light, out=light),
        bleed=None if bleed is None else bleed / 255,
        paper=tone / 255,
        gamma=gamma,
        figures=figure_mask if figure_mask.any() else None,
        blank=dilate(bed, 2) if is_blanked else None,
        measured=report,
        faint_range=(max(start, 0), end) if faint_ink else None,
    )


def _ink_gamma(small: Sheet, light: Array, paper: Array, figure_mask: Array) -> float:
    """The gamma that darkens faint ink."""
    shares = (small.samples / luma(light))[paper]
    marks = shares[shares < 0.88]
    if marks.size < 16:
        return _MIN_GAMMA
    darkest = max(float(np.percentile(marks, 10)), 0.01)
    wanted = math.log(_INK_TARGET) / math.log(darkest)
    # Darken less if marks are dense, since grain or small print would clog. Also darken less if
    # the page has figures, since their pale parts may have been mistaken for ink.
    allowed = soft_step(marks.size / shares.size, 0.19, 0.11)
    allowed *= soft_step((figure_mask & _fill_holes(paper)).mean(), 0.03, 0.005)
    return _MIN_GAMMA + allowed * (min(max(wanted, _MIN_GAMMA), _MAX_GAMMA) - _MIN_GAMMA)


def _fill_holes(paper: Array) -> Array:
    mask = paper.astype(np.uint8)
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(mask, outlines, -1, (1,), cv2.FILLED).view(bool)


def _is_page(sheet: Sheet, paper: Array, has_faint_print: bool) -> bool:
    """Whether the picture shows a page: a smooth, compact, pale area, with print unless large.

    A sky or a wall mostly fails one of these. The more of the picture the paper fills, the rougher
    it may be, as a stained scan is.
    """
    indices = np.flatnonzero(paper)[::5]
    if len(indices) < 16:
        return False
    share = paper.sum() / sheet.visible.sum()
    leniency = soft_step(share, 0.55, 0.8)
    outlines, _ = cv2.findContours(paper.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    hull = cv2.contourArea(cv2.convexHull(np.vstack(outlines)))
    grey = luma(sheet.background)
    slopes = gradient(grey, 9).take(indices) / (grey.take(indices) + 8.0)
    slope = quantile(slopes, 0.5)
    colors = np.log(sheet.background.reshape(-1, 3)[indices] + np.float32(8))
    hues = colors - colors.mean(axis=1, keepdims=True)
    hue_spread = cv2.meanStdDev(hues[None])[1].max()
    ink = sheet.ink.take(indices)
    if share > 0.9 and ink.mean() > 0.05 and hue_spread < 0.03:
        return bool(slope < 0.15)  # Writing covers the page, and the paper has one colour.
    if ink.mean() > 0.015:  # Print lies on a flat background, unlike the lines in a photograph.
        is_paper = quantile(slopes[ink], 0.5) < 0.06 + 0.08 * leniency
    else:
        is_paper = (share > 0.5 or has_faint_print) and paper.sum() > 0.8 * hull and slope < 0.05
    lightness = soft_step(np.median(grey.take(indices)), 70, 140)
    return bool(
        is_paper
        and share > 0.05
        and paper.sum() > 0.4 * hull
        and slope < 0.045 + 0.065 * leniency
        and hue_spread < 0.07 + 0.07 * leniency
        and np.ptp(hues.mean(axis=0)) < 0.5 + 0.5 * leniency * lightness
    )


def _is_mostly_clean(errors: Array, samples: Array) -> bool:
    """Whether most paper has the wanted tone, given Nx3 relative errors of the illumination."""
    # Rough paper that is clipped at white averages just below white, so allow it more error.
    near = _TONE_TOLERANCE * (1 + soft_step(float((samples == 255).mean()), 0.05, 0.15))
    return bool(quantile(np.maximum.reduce(abs(errors).T.copy()), 0.5) < near)


def _is_clean(sheet: Sheet, paper: Array, bed: Array, errors: Array) -> bool:
    """Whether almost none of the paper is in shadow, given the illumination's relative errors."""
    # A shadow changes every channel. If one channel is unchanged, the tint is printed.
    is_off = paper & (np.minimum.reduce(cv2.split(abs(errors))) > 0.08)
    most = _MAX_SHADOW_SHARE * paper.sum()
    if is_off.sum() >= most and border(~paper & ~bed & sheet.visible).mean() > _MIN_DESK_SHARE:
        is_off &= ~_desk_patches(sheet, is_off)
    return bool(is_off.sum() < most)


def _desk_patches(sheet: Sheet, patches: Array) -> Array:
    """Return the patches that are desk and not shadow: they touch the border and hold no print."""
    count, labels = components(dilate(patches, 2))
    own = labels[patches]
    area, ink, bare = (
        np.bincount(own, each, count)
        for each in (None, sheet.ink[patches], sheet.ratio[patches] > 225)
    )
    is_printed = (ink > 0.015 * area) & (bare > 0.6 * area)
    return np.asarray((~is_printed & (np.bincount(border(labels), None, count) > 0)).take(labels))
