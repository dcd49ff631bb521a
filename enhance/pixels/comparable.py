"""Bring a picture and its reference to one colour space and one range, to be compared."""

from dataclasses import replace

from enhance.catalog import PNG
from enhance.metadata import exif
from enhance.picture import Frame, Metadata, Picture, Pixels, Span
from enhance.pixels import arrays as px
from enhance.pixels import color, ranges
from enhance.pixels.ranges import Working

_MAX_UNIT_FLOAT = 2  # Floats that stay below this are taken to have white at 1.


def in_srgb(frame: Frame, warnings: list[str]) -> Frame:
    """A frame converted to sRGB. A warning is added if its profile cannot be used."""
    icc, chunks = _color_space(frame)
    if not (icc or chunks):
        return frame
    copy = replace(frame, metadata=replace(frame.metadata, icc=icc, color=chunks))
    color.convert_for_web([copy], False, Picture(PNG, [copy], warnings=warnings))
    return copy


def have_one_color_space(frame: Frame, reference: Frame) -> bool:
    return _color_space(frame) == _color_space(reference)


def _color_space(frame: Frame) -> tuple[bytes, dict[bytes, bytes]]:
    metadata = frame.metadata
    is_untagged = not (metadata.icc or metadata.color or px.is_grey(frame.pixels))
    is_adobe = is_untagged and exif.names_adobe_rgb(metadata.exif)
    return color.adobe_rgb_profile() if is_adobe else metadata.icc, metadata.color


def on_one_scale(frame: Frame, reference: Frame) -> tuple[Pixels, Pixels, float]:
    """Return both frames' pixels on a common scale, and the reference's range on that scale.

    The range of 8- and 16-bit integers is that of their type. So is a wider integer reference's.
    A float reference's range is 0–1 if it stays within that, and otherwise its minimum to maximum.
    """
    frames = frame, reference
    if top := max(ranges.find([each]).top for each in frames):  # HDR frames share a white point.
        one, other = (Working(each, Span(top=top)).pixels for each in frames)
        return one, other, 1
    own, wanted = (ranges.find([each], is_literal=True).bounds for each in frames)
    bounds, peak = own or wanted, 1.0
    if own and wanted:
        bounds = min(own[0], wanted[0]), max(own[1], wanted[1])
        peak = (wanted[1] - wanted[0]) / (bounds[1] - bounds[0])
    elif bounds:
        white = px.white((reference if own else frame).pixels)
        bounds = 0, white if bounds[1] > _MAX_UNIT_FLOAT else 1
    spans = (Span(bounds if each else None, is_literal=True) for each in (own, wanted))
    one, other = (
        Working(replace(each, metadata=Metadata()), span).pixels
        for each, span in zip(frames, spans, strict=True)
    )
    return one, other, peak
