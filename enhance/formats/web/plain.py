"""Pixels that every browser shows alike: upright, cropped, in 8 bits and without idle alpha."""

import numpy as np

from enhance.formats import pixels as px
from enhance.formats.catalog import AVIF, J2K, JP2, JPEG, JXL, TIFF, WEBP
from enhance.formats.metadata import exif
from enhance.formats.picture import Frame, Picture, Target
from enhance.formats.resizing import measures
from enhance.formats.samples import depth
from enhance.formats.web import colors, content

_MAY_BE_LOSSLESS = (WEBP, AVIF, JXL, JP2, J2K)
_LOSSY = 90  # Any quality tells JPEG 2000's writer that the source need not be kept exactly.


def is_fit(picture: Picture) -> bool:
    """Whether a picture's stored pixel data is as the web wants it already."""
    if picture.format is JPEG or picture.conversions or _has_idle_alpha(picture):
        return False
    is_lossless = picture.format in _MAY_BE_LOSSLESS and picture.frames[0].quality is None
    if is_lossless and not content.is_drawing(picture):
        return False
    return all(map(_is_plain, picture.frames))


def make(picture: Picture, target: Target) -> None:
    """None of this is a loss to warn of, since it was asked for."""
    picture.warnings = [each for each in picture.warnings if each not in picture.conversions]
    sharing: dict[int, list[Frame]] = {}
    for frame in picture.frames:
        sharing.setdefault(id(frame.metadata), []).append(frame)
    for frames in sharing.values():
        colors.settle(frames, "icc" in target.format.holds, picture)
    depth.reduce(picture, has_nodata=target.format is TIFF and picture.format is TIFF)
    if _has_idle_alpha(picture):
        for frame in picture.frames:
            frame.pixels = px.without_alpha(frame.pixels)
    for frames in sharing.values():
        _turn(frames)
    if target.format in (JP2, J2K) and not content.is_drawing(picture):
        picture.frames[0].quality = picture.frames[0].quality or _LOSSY


def _is_plain(frame: Frame) -> bool:
    metadata = frame.metadata
    if frame.pixels.dtype != np.uint8 or frame.crop or metadata.orientation != 1:
        return False
    return colors.are_fit(frame) and (bool(metadata.icc) or not exif.names_adobe_rgb(metadata.exif))


def _has_idle_alpha(picture: Picture) -> bool:
    all_pixels = [frame.pixels for frame in picture.frames]
    return any(map(px.has_alpha, all_pixels)) and all(map(px.is_opaque, all_pixels))


def _turn(frames: list[Frame]) -> None:
    metadata, is_cropped = frames[0].metadata, any(frame.crop for frame in frames)
    for frame in frames:
        frame.pixels = px.upright(frame.pixels[frame.crop or ...], metadata.orientation)
        if frame.bands is not None:
            frame.bands = px.upright(frame.bands, metadata.orientation)
        if frame.mask is not None:
            frame.mask = px.upright(frame.mask, metadata.orientation)
        frame.crop = None
        for outdated in ("crop", "color", "info"):
            frame.encoding.pop(outdated, None)
    if is_cropped or metadata.orientation != 1:
        height, width = frames[0].pixels.shape[:2]
        measures.turn(metadata, (width, height), metadata.orientation)
