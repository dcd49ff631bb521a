"""The comparison sheet: a column for each method and fix, and a row for each picture."""

from typing import NamedTuple

import cv2
import numpy as np

from enhance.formats import convert
from enhance.methods import settings
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.picture import Frame
from enhance.pixels import arrays as px
from enhance.pixels.ranges import Working

METHODS: dict[str, settings.Method] = {method.name: method() for method in settings.METHODS}
METHODS |= {f"--fix {name}": settings.Auto(fix=[name]) for name in settings.FIXES}
WIDTH = 264  # of a thumbnail, and its greatest height
BINS = 64


_MARGIN, _GAP, _HEADING, _CAPTION, _PLOT = 24, 10, 44, 32, 60
_PAPER, _CARD, _RULE = (28, 24, 22), (44, 39, 36), (84, 77, 72)
_INK, _FAINT_INK = (240, 236, 234), (170, 160, 154)
# Where all three overlap, they add up to a light grey.
_CHANNEL_INKS = np.array([(165, 62, 8), (14, 98, 14), (0, 14, 150)])
_ZOOM = 4  # Plots are drawn larger and shrunk, which smooths their edges.
_FONT = cv2.FontFace("sans")


class Panel(NamedTuple):
    thumbnail: Image  # 8-bit BGR
    histograms: Array  # a row for each of B, G and R, or one for grey
    tone: Array | None  # the result of each grey level as 256x3, if all places are treated alike


def panels_of(frame: Frame, threads: int) -> list[Panel]:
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


def draw(rows: list[tuple[str, list[Panel]]]) -> Image:
    titles = ["original", *METHODS]
    lefts = [_MARGIN + column * (WIDTH + _GAP) for column in range(len(titles))]
    heights = [_CAPTION + len(panels[0].thumbnail) + _PLOT for _, panels in rows]
    size = (_HEADING + sum(heights) + _MARGIN, lefts[-1] + WIDTH + _MARGIN, 3)
    sheet = np.full(size, _PAPER, np.uint8)
    for title, left in zip(titles, lefts, strict=True):
        cv2.putText(sheet, title, (left, _HEADING - 6), _INK, _FONT, 21, 500)
    top = _HEADING
    for (name, panels), height in zip(rows, heights, strict=True):
        cv2.putText(sheet, name, (_MARGIN, top + _CAPTION - 8), _FAINT_INK, _FONT, 14, 400)
        for panel, left in zip(panels, lefts, strict=True):
            _draw_card(panel, sheet[top + _CAPTION : top + height, left : left + WIDTH])
        top += height
    return sheet


def _draw_card(panel: Panel, card: Image) -> None:
    card[:] = _CARD
    height, width = panel.thumbnail.shape[:2]
    left = (WIDTH - width) // 2
    card[:height, left : left + width] = panel.thumbnail
    plots, side = card[height + 6 : -6, 6:-6], _PLOT - 12
    _paste(_histograms(panel.histograms, plots.shape[1] - side - 8, side), plots[:, : -side - 8])
    if panel.tone is not None:
        _paste(_curves(panel.tone, side), plots[:, -side:])


def _paste(plot: Image, place: Image) -> None:
    place[:] = cv2.resize(plot, place.shape[1::-1], interpolation=cv2.INTER_AREA)


def _histograms(counts: Array, width: int, height: int) -> Image:
    # A spike of pure black or white must not flatten the rest.
    shares = counts / max(counts[:, 1:-1].max(), counts.max() / 4, 1)
    across, up = np.linspace(0, BINS - 1, _ZOOM * width), np.linspace(1, 0, _ZOOM * height)
    filled = [up[:, None] < np.interp(across, range(BINS), row) for row in shares]
    ink = np.dstack(filled * (3 // len(filled))) @ _CHANNEL_INKS
    plot: Image = np.maximum(ink, _CARD).astype(np.uint8)
    plot[-_ZOOM:] = np.maximum(plot[-_ZOOM:], _RULE)
    return plot


def _curves(tone: Array, side: int) -> Image:
    end = _ZOOM * side - 1
    plot = np.full((end + 1, end + 1, 3), _PAPER, np.uint8)
    cv2.line(plot, (0, end), (end, 0), _RULE, _ZOOM)
    is_one_curve = np.ptp(tone, axis=1).max() <= 1
    inks = {1: _INK} if is_one_curve else dict(enumerate((_CHANNEL_INKS + 85).tolist()))
    for channel, ink in inks.items():
        points = np.stack([np.arange(256), 255 - tone[:, channel]], axis=1) * end / 255
        cv2.polylines(plot, [points.round().astype(np.int32)], False, ink, 3 * _ZOOM // 2)
    return plot
