"""Store a grey page with one channel, and a black-and-white page with one bit per pixel."""

import io

import cv2
import numpy as np

from enhance.catalog import BMP, JPEG, PDF, PNG, PNM, TIFF
from enhance.picture import Frame, Picture, Pixels, Target
from enhance.pixels import arrays as px

GROUP_4 = 4  # the value of TIFF's Compression tag for Group 4 fax coding
_ONE_BIT_FORMATS = (TIFF, PDF, PNG, PNM, BMP)


def would_shrink(picture: Picture, target: Target) -> bool:
    """Whether `reduce` would store any frame with fewer channels or bits than the source has."""
    return any(
        not px.is_grey(frame.pixels)
        or (target.format in _ONE_BIT_FORMATS and not frame.indexed and _is_bilevel(frame, target))
        for frame in _grey_frames(picture, target)
    )


def reduce(picture: Picture, target: Target) -> None:
    """Reduce grey frames to one channel, and flag black-and-white ones to be written as 1-bit."""
    for frame in _grey_frames(picture, target):
        pixels, metadata, is_bilevel = frame.pixels, frame.metadata, _is_bilevel(frame, target)
        plane = np.ascontiguousarray(np.atleast_3d(pixels)[..., 0])
        if is_bilevel:  # Threshold again, since a resize makes the edges grey.
            frame.pixels, frame.indexed = (plane > px.white(plane) / 2) * np.uint8(255), True
            frame.bits, frame.spans = 0, {}
            frame.encoding |= {"compression": GROUP_4, "tile": None}
            frame.quality = None if target.format in _ONE_BIT_FORMATS else frame.quality
        else:
            frame.pixels = plane if px.is_opaque(pixels) else np.dstack([plane, pixels[..., -1]])
        if is_bilevel or not px.is_grey(pixels):
            metadata.icc = b""
            frame.encoding.pop("color", None)  # the colour encoding of a JPEG XL source
        if metadata.gain_map and not px.is_grey(pixels):
            metadata.gain_map = None
            picture.lose("gain map", "dropped its gain map, which needs a picture in colour")
        if is_bilevel and target.format is JPEG:
            picture.warn("JPEG cannot hold one bit; --format tif, png or pdf is far smaller")


def is_fax(frame: Frame) -> bool:
    """Whether a frame is black and white, and is to be written with Group 4 fax compression."""
    is_marked = frame.indexed and frame.encoding.get("compression") == GROUP_4
    return is_marked and frame.pixels.ndim == 2 and px.is_two_level(frame.pixels)


def encode_group_4(pixels: Pixels) -> bytes:
    """Encode a black-and-white picture as one strip of Group 4 fax data (ITU-T T.6)."""
    from PIL.TiffImagePlugin import STRIPBYTECOUNTS, STRIPOFFSETS, TiffImageFile

    from enhance.formats import pillow

    # Group 4 compresses best when white is 0, so make black 1.
    ink = pillow.to_image(pixels == 0)
    data = pillow.save([ink], "TIFF", compression="group4", strip_size=pixels.size)
    tags = TiffImageFile(io.BytesIO(data)).tag_v2
    (start,), (size,) = tags[STRIPOFFSETS], tags[STRIPBYTECOUNTS]
    return bytes(data[start : start + size])


def _grey_frames(picture: Picture, target: Target) -> list[Frame]:
    """Return the frames that look grey, leaving out animations, masks and scientific data."""
    if target.tones == "color" or picture.plays is not None:
        return []
    pages = (f for f in picture.frames if not (f.is_data or f.is_mask) and f.bands is None)
    return [f for f in pages if f.pixels.dtype in (np.uint8, np.uint16) and _looks_grey(f.pixels)]


def _looks_grey(pixels: Pixels) -> bool:
    if px.is_grey(pixels):
        return True
    blue, green, red, *_ = cv2.split(pixels)
    # Allow a difference of 1, since a resize may round the channels differently.
    return all(cv2.norm(blue, other, cv2.NORM_INF) <= 1 for other in (green, red))


def _is_bilevel(frame: Frame, target: Target) -> bool:
    if target.tones != "bilevel" or not px.is_opaque(frame.pixels):
        return False
    return any(px.is_two_level(each.pixels) for each in (frame.before_resize, frame) if each)
