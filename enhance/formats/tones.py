"""Store a page that is grey with one channel, and one that is black and white with one bit."""

import io

import cv2
import numpy as np

from enhance.catalog import BMP, JPEG, PDF, PNG, PNM, TIFF
from enhance.picture import Frame, Picture, Pixels, Target
from enhance.pixels import arrays as px

GROUP_4 = 4  # TIFF's number for that compression
_ONE_BIT_FORMATS = (TIFF, PDF, PNG, PNM, BMP)


def would_shrink(picture: Picture, target: Target) -> bool:
    """Whether `reduce` would leave any frame fewer channels or bits than it was stored with."""
    return any(
        not px.is_grey(frame.pixels)
        or (target.format in _ONE_BIT_FORMATS and not frame.indexed and _is_bilevel(frame, target))
        for frame in _grey_frames(picture, target)
    )


def reduce(picture: Picture, target: Target) -> None:
    """Give grey frames one channel, and mark bilevel ones for one bit. Coloured frames stay."""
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
            frame.encoding.pop("color", None)  # JPEG XL's own statement of its colours
        if metadata.gain_map and not px.is_grey(pixels):
            metadata.gain_map = None
            picture.lose("gain map", "dropped its gain map, which needs a picture in colour")
        if is_bilevel and target.format is JPEG:
            picture.warn("JPEG cannot hold one bit; --format tif, png or pdf is far smaller")


def is_fax(frame: Frame) -> bool:
    """Whether a frame is black and white, and was read from Group 4 or marked for it."""
    is_marked = frame.indexed and frame.encoding.get("compression") == GROUP_4
    return is_marked and frame.pixels.ndim == 2 and px.is_two_level(frame.pixels)


def group_4(pixels: Pixels) -> bytes:
    """A black and white picture in the fax code of ITU-T T.6, as one strip."""
    from PIL.TiffImagePlugin import STRIPBYTECOUNTS, STRIPOFFSETS, TiffImageFile

    from enhance.formats import pillow

    # Group 4 calls a bit of 0 white, and gives long runs of it the shorter codes.
    ink = pillow.to_image(pixels == 0)
    data = pillow.save([ink], "TIFF", compression="group4", strip_size=pixels.size)
    tags = TiffImageFile(io.BytesIO(data)).tag_v2
    (start,), (size,) = tags[STRIPOFFSETS], tags[STRIPBYTECOUNTS]
    return bytes(data[start : start + size])


def _grey_frames(picture: Picture, target: Target) -> list[Frame]:
    """The frames that look grey, under --tones. Animations and scientific data are left out."""
    if target.tones == "color" or picture.plays is not None:
        return []
    pages = (f for f in picture.frames if not (f.is_data or f.is_mask) and f.bands is None)
    return [f for f in pages if f.pixels.dtype in (np.uint8, np.uint16) and _is_neutral(f.pixels)]


def _is_neutral(pixels: Pixels) -> bool:
    if px.is_grey(pixels):
        return True
    blue, green, red, *_ = cv2.split(pixels)
    # A resize may round the channels one level apart.
    return all(cv2.norm(blue, other, cv2.NORM_INF) <= 1 for other in (green, red))


def _is_bilevel(frame: Frame, target: Target) -> bool:
    if target.tones != "bilevel" or not px.is_opaque(frame.pixels):
        return False
    return any(px.is_two_level(each.pixels) for each in (frame.before_resize, frame) if each)
