"""Measure a page: whether it is one, its light, and how faint its ink is."""

import math

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array
from enhance.methods.core.ramps import ramp
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Report, Transform, Unchanged, Withheld
from enhance.methods.page import boxes, cells, crossings, figures, light, sheet, verdict
from enhance.methods.page.division import Division
from enhance.methods.page.sheet import Sheet
from enhance.methods.settings import Page

_WHITE = 0.98  # Paper this near its mean is white, which takes out its grain.
_INK = 0.17  # the share of the paper's level to which the darkest ink is brought
_POWERS = 1.15, 2.5  # the least and the most that darkens it


def fit(scene: Scene, settings: Page, origin: Origin) -> Transform:
    if scene.is_constant():
        return Unchanged()
    small = sheet.take(scene)
    boxed = list(boxes.find(small.ground))
    small, shaded = cells.unshaded(small, boxed)
    paper, margin, fills = figures.find(small, boxed)
    if origin.is_labels or not verdict.is_page(small, paper):
        return Withheld({"changed": False, "is_page": False})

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
        "light": [round(float(each) / 255, 3) for each in (low, high)],
        "kept": round(float(kept), 3),
    }
    errors = seen / tone - 1
    is_even = verdict.is_mostly_clean(errors, small.points[paper])
    if is_even and verdict.is_clean(small, paper, margin, lit / tone - 1):
        return Withheld(report)

    crossings.sharpen(small, paper, lit)
    spared, paper = _large(~paper & ~margin) | shaded, paper & ~shaded
    # Paper that is white already may be our own result, whose ink must not darken again.
    is_done = is_white and is_even
    power = 1.0 if is_done else _power(small, lit, paper, spared)
    if (bleed := light.bleed(small, lit, paper, own)) is not None:
        lit -= bleed
    # Other pictures have their margins elsewhere, and an archive wants all that was scanned.
    is_blanked = is_white and margin.any() and len(scene.frames) == 1 and not origin.is_shared
    return Division(
        gain=np.divide(tone / _WHITE if is_white else tone, lit, out=lit),
        bleed=None if bleed is None else bleed / 255,
        paper=tone / 255,
        power=power,
        spared=spared if spared.any() else None,
        blank=sheet.grown(margin, 2) if is_blanked else None,
        measured=report | {"ink_gamma": round(power, 2)},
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
    free = ramp(marks.size / shares.size, 0.19, 0.11)
    free *= ramp((spared & _enclosed(paper)).mean(), 0.03, 0.005)
    return least + free * (min(max(wanted, least), most) - least)


def _large(mask: Array) -> Array:
    """Without the parts that are no bigger than a blot or a bold letter."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    return np.asarray((stats[:, cv2.CC_STAT_AREA] > 600).take(np.asarray(labels)) & mask)


def _enclosed(paper: Array) -> Array:
    """The paper with its holes filled."""
    mask = paper.astype(np.uint8)
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(mask, outlines, -1, (1,), cv2.FILLED).view(bool)
