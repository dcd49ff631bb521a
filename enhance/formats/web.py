"""Prepare a picture for `--web`: pixels that every browser shows alike, and an encoder quality.

Such pixels are upright, cropped, in 8 bits and without an alpha channel that is all opaque.
"""

import numpy as np

from enhance.catalog import AVIF, J2K, JP2, JPEG, JXL, TIFF, WEBP
from enhance.metadata import exif, geometry
from enhance.picture import Frame, Picture, Target
from enhance.pixels import arrays as px
from enhance.pixels import color, depth, drawings

_MAY_BE_LOSSLESS = (WEBP, AVIF, JXL, JP2, J2K)
_ANY_LOSSY_QUALITY = 90  # Any number would do: it only tells the JPEG 2000 writer to be lossy.


# Qualities that give photographs about equal SSIMULACRA 2 scores: see tests/benchmarks/web.py.
PHOTOGRAPH_QUALITY = {JPEG: 77, WEBP: 80, AVIF: 60, JXL: 76}
# Drawings get higher qualities, because ringing is easy to see around text.
DRAWING_QUALITY = {JPEG: 88, WEBP: 90, AVIF: 70, JXL: 90}
# A drawing is written lossless if that file is at most this many times as large as the lossy one.
_MAX_LOSSLESS_RATIO = 2


def is_web_ready(picture: Picture) -> bool:
    """Whether the source's encoded pixels already suit --web, so that they need no encoding."""
    if picture.format is JPEG or picture.conversions or _has_unused_alpha(picture):
        return False
    is_lossless = picture.format in _MAY_BE_LOSSLESS and picture.frames[0].quality is None
    if is_lossless and not drawings.is_drawing(picture):
        return False
    return all(map(_is_frame_web_ready, picture.frames))


def make_web_ready(picture: Picture, target: Target) -> None:
    """Make the pixels upright and 8-bit, in colours that browsers show correctly."""
    picture.warnings = [each for each in picture.warnings if each not in picture.conversions]
    sharing: dict[int, list[Frame]] = {}
    for frame in picture.frames:
        sharing.setdefault(id(frame.metadata), []).append(frame)
    for frames in sharing.values():
        color.convert_for_web(frames, "icc" in target.format.holds, picture)
    depth.reduce(picture, has_nodata=target.format is TIFF and picture.format is TIFF)
    if _has_unused_alpha(picture):
        for frame in picture.frames:
            frame.pixels = px.without_alpha(frame.pixels)
    for frames in sharing.values():
        _make_upright(frames)
    if target.format in (JP2, J2K) and not drawings.is_drawing(picture):
        picture.frames[0].quality = picture.frames[0].quality or _ANY_LOSSY_QUALITY


def _is_frame_web_ready(frame: Frame) -> bool:
    metadata = frame.metadata
    if frame.pixels.dtype != np.uint8 or frame.crop or metadata.orientation != 1:
        return False
    return color.suits_web(frame) and (
        bool(metadata.icc) or not exif.names_adobe_rgb(metadata.exif)
    )


def _has_unused_alpha(picture: Picture) -> bool:
    all_pixels = [frame.pixels for frame in picture.frames]
    return any(map(px.has_alpha, all_pixels)) and all(map(px.is_opaque, all_pixels))


def _make_upright(frames: list[Frame]) -> None:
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
        geometry.turn(metadata, (width, height), metadata.orientation)


def quality_for(target: Target, is_drawing: bool) -> int:
    return target.quality or (DRAWING_QUALITY if is_drawing else PHOTOGRAPH_QUALITY)[target.format]


def lossless_or_lossy(
    lossless: memoryview, lossy: memoryview, picture: Picture, is_drawing: bool
) -> memoryview:
    """Return the smaller file, but for a drawing prefer the lossless one if it is not too large."""
    allowed = min(_MAX_LOSSLESS_RATIO * lossy.nbytes, len(picture.data)) if is_drawing else 0
    return lossless if lossless.nbytes <= max(allowed, lossy.nbytes) else lossy
