"""Draw the comparison sheet: a row for each picture, and a column for each method or step."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from enhance.batch.measure import Reference, measures_of
from enhance.batch.task import Step
from enhance.formats import convert
from enhance.methods import settings
from enhance.methods.core.levels import Array, Image
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.picture import Frame
from enhance.pixels import arrays as px
from enhance.pixels.ranges import Working

# The default sheet's columns, by their titles.
COLUMNS = {method.name: Step(method()) for method in settings.METHODS}
COLUMNS |= {f"--fix {name}": Step(settings.Auto(fix=[name])) for name in settings.FIXES}
COLUMNS["--sensitivity always"] = Step(settings.Auto("always"))
WIDTH = 264  # pixels: a thumbnail's longer side
_HISTOGRAM_BINS = 64
# Spaces and heights in the sheet's layout, in pixels.
_MARGIN, _GAP, _TITLE_LINE, _CAPTION, _PLOT, _FOOT = 24, 10, 23, 32, 60, 4
_MEASURE_LINE_HEIGHT = 16
_TITLE_CHARACTERS = 24  # in one line of a column's title
_MEASURES_TEMPLATE = """brightness {brightness:.2f}, contrast {contrast:.2f}
entropy {entropy:.2f}, sharpness {sharpness:.0f}
colorfulness {colorfulness:.0f}
clipped {clipped_black:.1%} black, {clipped_white:.1%} white"""
_REFERENCE_TEMPLATE = "\nPSNR {psnr:.2f} dB, SSIM {ssim:.4f}"
_BACKGROUND, _CARD_COLOR, _AXIS_COLOR = (28, 24, 22), (44, 39, 36), (84, 77, 72)
_TEXT_COLOR, _FAINT_TEXT_COLOR = (240, 236, 234), (170, 160, 154)
# The histograms' colours for B, G and R, which add up to a light grey where all three overlap.
_CHANNEL_COLORS = np.array([(165, 62, 8), (14, 98, 14), (0, 14, 150)])
_OVERSAMPLING = 4  # Plots are drawn larger and shrunk, which smooths their edges.
_FONT = cv2.FontFace("sans")


class Panel(NamedTuple):
    thumbnail: Image  # 8-bit BGR
    histograms: Array  # a row for each of B, G and R, or one for grey
    tone: Array | None  # the tone curve, 256x3; None if the method has no single curve
    measures: dict[str, float]


def panels_of(
    frame: Frame,
    threads: int,
    columns: Mapping[str, Step],
    reference: Reference | None,
    warnings: list[str],
) -> list[Panel]:
    """Make one row's panels. Methods run at full size, since some results depend on the size."""
    working, found = Working(frame), measures_of(frame, reference, warnings)
    panels = [_make_panel(frame, convert.unstretched(frame), None, found)]
    for method, strength, _ in columns.values():
        transform = fit(method, Scene([working.pixels], threads))
        if (tone := transform.tone()) is not None:
            tone = strength * tone + (1 - strength) * np.arange(256)[:, None]
        pixels = transform.apply(working.pixels, strength, threads)
        # Measure the result as it would be saved to a file.
        stored = replace(frame, pixels=working.restore(pixels, strength))
        panels.append(_make_panel(frame, pixels, tone, measures_of(stored, reference, [])))
    return panels


def _make_panel(frame: Frame, pixels: Image, tone: Array | None, found: dict[str, float]) -> Panel:
    histograms = []
    for channel in (None,) if px.is_grey(pixels) else range(3):
        x, counts = Scene([pixels]).histogram(channel)
        histograms.append(np.histogram(x, _HISTOGRAM_BINS, (0, 1), weights=counts)[0])
    pixels = convert.as_viewed(frame, pixels)
    scale = WIDTH / max(pixels.shape[:2])
    size = [max(round(side * scale), 1) for side in pixels.shape[1::-1]]
    small = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
    thumbnail = cv2.convertScaleAbs(small, alpha=255 / px.white(small))
    return Panel(px.as_color(thumbnail), np.array(histograms), tone, found)


def draw(rows: list[tuple[str, list[Panel]]], titles: Sequence[str]) -> Image:
    headings = [
        textwrap.wrap(each, _TITLE_CHARACTERS, break_on_hyphens=False)
        for each in ("original", *titles)
    ]
    lefts = [_MARGIN + column * (WIDTH + _GAP) for column in range(len(headings))]
    template = _MEASURES_TEMPLATE + _REFERENCE_TEMPLATE * ("psnr" in rows[0][1][0].measures)
    text_height = _MEASURE_LINE_HEIGHT * len(template.splitlines()) + _FOOT
    heights = [_CAPTION + len(panels[0].thumbnail) + _PLOT + text_height for _, panels in rows]
    top = _MARGIN + _TITLE_LINE * max(map(len, headings))
    shape = top + sum(heights) + _MARGIN, lefts[-1] + WIDTH + _MARGIN, 3
    sheet = np.full(shape, _BACKGROUND, np.uint8)
    for lines, left in zip(headings, lefts, strict=True):
        for number, line in enumerate(lines, 1):
            cv2.putText(
                sheet, line, (left, _MARGIN + number * _TITLE_LINE - 4), _TEXT_COLOR, _FONT, 19, 500
            )
    for (name, panels), height in zip(rows, heights, strict=True):
        cv2.putText(sheet, name, (_MARGIN, top + _CAPTION - 8), _FAINT_TEXT_COLOR, _FONT, 14, 400)
        top, start = top + height, top + _CAPTION
        for panel, left in zip(panels, lefts, strict=True):
            _draw_card(panel, sheet[start : top - text_height, left : left + WIDTH])
            for number, line in enumerate(template.format(**panel.measures).split("\n"), 1):
                origin = left, top - text_height + _MEASURE_LINE_HEIGHT * number
                cv2.putText(sheet, line, origin, _FAINT_TEXT_COLOR, _FONT, 13)
    return sheet


def _draw_card(panel: Panel, card: Image) -> None:
    card[:] = _CARD_COLOR
    height, width = panel.thumbnail.shape[:2]
    left = (WIDTH - width) // 2
    card[:height, left : left + width] = panel.thumbnail
    plots, side = card[height + 6 : -6, 6:-6], _PLOT - 12
    _shrink_into(
        _draw_histograms(panel.histograms, plots.shape[1] - side - 8, side), plots[:, : -side - 8]
    )
    if panel.tone is not None:
        _shrink_into(_draw_tone_curves(panel.tone, side), plots[:, -side:])


def _shrink_into(plot: Image, area: Image) -> None:
    area[:] = cv2.resize(plot, area.shape[1::-1], interpolation=cv2.INTER_AREA)


def _draw_histograms(counts: Array, width: int, height: int) -> Image:
    # A spike of pure black or white must not flatten the rest of the histogram.
    shares = counts / max(counts[:, 1:-1].max(), counts.max() / 4, 1)
    across, up = (
        np.linspace(0, _HISTOGRAM_BINS - 1, _OVERSAMPLING * width),
        np.linspace(1, 0, _OVERSAMPLING * height),
    )
    filled = [up[:, None] < np.interp(across, range(_HISTOGRAM_BINS), row) for row in shares]
    ink = np.dstack(filled * (3 // len(filled))) @ _CHANNEL_COLORS
    plot: Image = np.maximum(ink, _CARD_COLOR).astype(np.uint8)
    plot[-_OVERSAMPLING:] = np.maximum(plot[-_OVERSAMPLING:], _AXIS_COLOR)
    return plot


def _draw_tone_curves(tone: Array, side: int) -> Image:
    end = _OVERSAMPLING * side - 1
    plot = np.full((end + 1, end + 1, 3), _BACKGROUND, np.uint8)
    cv2.line(plot, (0, end), (end, 0), _AXIS_COLOR, _OVERSAMPLING)
    is_one_curve = np.ptp(tone, axis=1).max() <= 1
    inks = {1: _TEXT_COLOR} if is_one_curve else dict(enumerate((_CHANNEL_COLORS + 85).tolist()))
    for channel, ink in inks.items():
        points = np.stack([np.arange(256), 255 - tone[:, channel]], axis=1) * end / 255
        cv2.polylines(plot, [points.round().astype(np.int32)], False, ink, 3 * _OVERSAMPLING // 2)
    return plot
