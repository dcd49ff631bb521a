"""`page --crop`: crop each page of a picture to the sheet of paper, and adapt its metadata."""

from collections.abc import Callable

import numpy as np

from enhance.formats import convert, cutting
from enhance.methods.page import outline
from enhance.picture import Frame, Picture
from enhance.pixels.ranges import Working


def crop(picture: Picture, warn: Callable[[str], None]) -> list[list[list[float]] | None]:
    """Crop each page in place. Returns each page's corners, or None where it was not cropped."""
    if picture.plays is not None or not all(map(_can_be_cropped, picture.frames)):
        warn("not cropped, as --crop takes only still pages without further layers")
        return [None]
    return [_crop_page(frame, picture, warn) for frame in picture.frames]


def _can_be_cropped(frame: Frame) -> bool:
    has_layers = frame.is_preview or frame.is_mask or frame.bands is not None
    is_data = frame.is_data or frame.stack is not None or frame.nodata is not None
    return not (has_layers or is_data) and frame.pixels.dtype in (np.uint8, np.uint16, np.float32)


def _crop_page(
    frame: Frame, picture: Picture, warn: Callable[[str], None]
) -> list[list[float]] | None:
    found = outline.search(np.ascontiguousarray(convert.as_viewed(frame, Working(frame).pixels)))
    if isinstance(found, outline.Doubt):
        warn(f"not cropped, as {found.value}")
        return None
    if found is outline.WHOLE:
        return None
    frame.pixels = outline.rectified(
        np.ascontiguousarray(convert.shown(frame, frame.pixels)), found
    )
    frame.indexed = False
    cutting.drop_cut_away(frame, picture)
    return [[round(float(share), 4) for share in corner] for corner in found]
