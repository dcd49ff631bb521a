"""A small 8-bit copy of a picture, as a viewer shows it."""

import cv2

from enhance.formats import convert
from enhance.formats import pixels as px
from enhance.formats.picture import Frame, Picture, Pixels
from enhance.formats.resizing import lanczos
from enhance.formats.resizing.size import Size
from enhance.formats.samples import Span, Working, grouping


def of(picture: Picture, span: Span | None, size: Size) -> Pixels:
    """In BGR, from the frame that best shows the picture."""
    frame = grouping.cover(picture)
    # A narrow range is shown as viewers show it, and a curve is heeded even under --strict.
    span = frame.spans.get(0) or (span and span.of_result(frame.pixels))
    pixels = Working(frame, span and span._replace(is_literal=False)).pixels[frame.crop or ...]
    if (sides := size.of(*pixels.shape[1::-1])) != pixels.shape[1::-1]:
        pixels = lanczos.shrink(pixels, *sides)
    pixels = convert.onto_white(pixels) if px.has_alpha(pixels) else pixels
    pixels = convert.shown(Frame(pixels, frame.metadata), pixels)
    return px.as_color(cv2.convertScaleAbs(pixels, alpha=255 / px.white(pixels)))
