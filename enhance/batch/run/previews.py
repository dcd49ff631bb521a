"""The thumbnails that `--report` shows."""

import cv2
import numpy as np

from enhance.batch.outcome import Preview
from enhance.formats import convert
from enhance.formats import pixels as px
from enhance.formats.libraries import opencv
from enhance.formats.picture import Frame, Picture, Pixels
from enhance.formats.resizing import lanczos
from enhance.formats.resizing.size import Size
from enhance.formats.samples import Span, Working, grouping

SIZE = Size(560, 560)


def thumbnail(picture: Picture, span: Span | None) -> Pixels:
    """Of its cover as it is shown, in 8-bit BGR."""
    frame = grouping.cover(picture)
    # A narrow range is shown as viewers show it, and a curve is heeded even under --strict.
    span = frame.spans.get(0) or (span and span.of_result(frame.pixels))
    pixels = Working(frame, span and span._replace(is_literal=False)).pixels[frame.crop or ...]
    if (size := SIZE.of(*pixels.shape[1::-1])) != pixels.shape[1::-1]:
        pixels = lanczos.shrink(pixels, *size)
    pixels = convert.onto_white(pixels) if px.has_alpha(pixels) else pixels
    pixels = convert.shown(Frame(pixels, frame.metadata), pixels)
    return px.as_color(cv2.convertScaleAbs(pixels, alpha=255 / px.white(pixels)))


def compare(before: Pixels, after: Pixels | None) -> Preview:
    """`after` is None for a picture that was left alone."""
    now = before if after is None else after
    if now.shape != before.shape:  # by a pixel, after two roundings
        now = cv2.resize(now, before.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    change = cv2.norm(before, now) / np.sqrt(before.size) / 255
    was, is_now = (cv2.cvtColor(each, cv2.COLOR_BGR2GRAY).mean() / 255 for each in (before, now))
    encoded = b"" if after is None else _encoded(now)
    return Preview(_encoded(before), encoded, float(change), (float(was), float(is_now)))


def _encoded(pixels: Pixels) -> bytes:
    return bytes(opencv.encode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 75]))
