"""Run every method on one picture, and keep what a sheet shows of each result."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.formats import convert
from enhance.formats import pixels as px
from enhance.formats.picture import Frame
from enhance.formats.samples import Working
from enhance.methods import settings
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit

METHODS: dict[str, settings.Method] = {method.name: method() for method in settings.METHODS}
METHODS |= {f"--fix {name}": settings.Auto(fix=[name]) for name in settings.FIXES}
WIDTH = 264  # of a thumbnail, and its greatest height
BINS = 64


class Panel(NamedTuple):
    thumbnail: Image  # 8-bit BGR
    histograms: Array  # a row for each of B, G and R, or one for grey
    tone: Array | None  # the result of each grey level as 256x3, if all places are treated alike


def make(frame: Frame, threads: int) -> list[Panel]:
    """The original, then each method's result at full size: local methods depend on the scale."""
    working = Working(frame)
    pixels = original = working.pixels
    if working.span.fills:  # Viewers show a narrow range as it is stored.
        original = Working(frame, working.span.of_result(frame.pixels)).pixels
    panels = [_panel(frame, original, None)]
    for method in METHODS.values():
        transform = fit(method, Scene([pixels], threads))
        panels.append(_panel(frame, transform.apply(pixels, threads=threads), transform.tone()))
    return panels


def _panel(frame: Frame, pixels: Image, tone: Array | None) -> Panel:
    histograms = []
    for channel in (None,) if px.is_grey(pixels) else range(3):
        x, counts = Scene([pixels]).histogram(channel)
        histograms.append(np.histogram(x, BINS, (0, 1), weights=counts)[0])
    pixels = convert.shown(frame, convert.onto_white(pixels) if px.has_alpha(pixels) else pixels)
    scale = WIDTH / max(pixels.shape[:2])
    size = [max(round(side * scale), 1) for side in pixels.shape[1::-1]]
    small = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
    thumbnail = cv2.convertScaleAbs(small, alpha=255 / levels.white(small.dtype))
    return Panel(px.as_color(thumbnail), np.array(histograms), tone)
