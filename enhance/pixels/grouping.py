"""Group a file's pages, frames and extra channels into the sets that are enhanced together."""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.picture import Frame, Picture, Pixels, Span
from enhance.pixels import arrays as px
from enhance.pixels import ranges
from enhance.pixels.ranges import Working


@dataclass(kw_only=True)
class Band(Frame):
    """An extra channel of a frame, such as infrared, as a grey picture that shares its memory."""

    owner: Frame
    number: int  # which of the owner's extra channels this is, counted from 1


def groups(picture: Picture) -> list[list[Frame]]:
    """Return the groups of frames that are enhanced alike, each frame before its reduced copies.

    A group is a whole animation, one channel of a stack, one page, or one extra band of those.
    """
    if picture.plays is not None:
        return [picture.frames]
    found: dict[object, list[Frame]] = {}
    key: object = None
    for index, frame in enumerate(picture.frames):
        if frame.is_mask:
            continue
        if key is None or not frame.is_preview:
            layout = frame.pixels.shape, frame.pixels.dtype
            key = index if frame.stack is None else (frame.stack, layout)
        found.setdefault((key, 0), []).append(frame)
        for band in bands(frame):
            if band.number not in frame.fixed_bands:
                found.setdefault((key, band.number), []).append(band)
    return list(found.values()) or [picture.frames]


def full_size(group: list[Frame]) -> list[Frame]:
    """Return a group's frames without their reduced copies."""
    return [frame for frame in group if not frame.is_preview] or group[:1]


def cover(picture: Picture) -> Frame:
    """Return the frame to preview: the first, or the slice of a stack with the most contrast."""
    if picture.frames[0].stack is None:
        return picture.frames[0]
    slices = full_size(groups(picture)[0])
    if not any(frame.is_cover for frame in slices):
        span = ranges.find(slices)
        max(slices, key=lambda frame: contrast(Working(frame, span).pixels)).is_cover = True
    return next(frame for frame in slices if frame.is_cover)


def contrast(pixels: Pixels) -> float:
    shown = (pixels[..., -1] > 0).view(np.uint8) if px.has_alpha(pixels) else None
    return float(cv2.meanStdDev(px.without_alpha(pixels), mask=shown)[1].sum())


def bands(frame: Frame) -> list[Band]:
    """Return a frame's extra channels, such as infrared, each as a grey picture."""
    if frame.bands is None:
        return []
    mask = frame.mask
    if px.has_alpha(frame.pixels):
        mask = frame.pixels[..., -1] > 0 if mask is None else mask & (frame.pixels[..., -1] > 0)
    return [
        Band(
            plane,
            bits=frame.bits,
            nodata=frame.nodata,
            mask=mask,
            is_data=True,
            is_preview=frame.is_preview,
            spans={0: frame.spans[number]} if number in frame.spans else {},
            owner=frame,
            number=number,
        )
        for number, plane in enumerate(np.moveaxis(frame.bands, 2, 0), 1)
    ]


def store(frame: Frame, pixels: Pixels, span: Span) -> None:
    """Replace a frame's or band's pixels, and record the range of values (`span`) they use."""
    if isinstance(frame, Band):
        frame.pixels[...] = pixels
        frame.owner.spans = {**frame.owner.spans, frame.number: span}
    else:
        frame.pixels, frame.spans = pixels, {**frame.spans, 0: span}
