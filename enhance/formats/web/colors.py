"""Leave a picture in sRGB, which needs no profile, or with a profile that is worth its bytes."""

import functools
import itertools

import numpy as np

from enhance.formats import pixels as px
from enhance.formats.metadata import color, exif, transfer
from enhance.formats.picture import Frame, Metadata, Picture, Pixels, Span
from enhance.formats.samples import depth, ranges
from enhance.formats.samples.working import Working

_SMALL_PROFILE = 1024  # bytes: Display P3 and Adobe RGB take about half of it
# The X of a red primary. Adobe RGB's is 0.61; BT.2020 and ProPhoto, past this, band in 8 bits.
_WIDEST_RED = 0.65
_SAME = 2  # levels of 255, by which the many profiles that are called sRGB differ
_RELATIVE_COLORIMETRIC, _BLACK_POINT_COMPENSATION = 1, 0x2000
# PNG's chunks that describe the old colours.
_OUTDATED = (b"iCCP", b"mDCV", b"cLLI", b"mDCv", b"cLLi")


def are_fit(frame: Frame) -> bool:
    """Whether a frame's colours, and the way that they are stated, can stay."""
    metadata = frame.metadata
    if metadata.icc:
        return _may_stay(frame)
    return color.profile(metadata.color, px.is_grey(frame.pixels)) == b""


def settle(frames: list[Frame], holds_profile: bool, picture: Picture) -> None:
    """For frames that share their metadata. Their samples may come out in 16 bits."""
    first, metadata = frames[0], frames[0].metadata
    if holds_profile and metadata.icc and _may_stay(first):
        metadata.color = {}
        return
    if ranges.curve_of(first):
        span, primaries = ranges.find(frames), _primaries(metadata)
        for frame in frames:
            seen = Working(frame, span).pixels
            if primaries is not None and not px.is_grey(seen):
                seen = color.from_primaries(seen, primaries)
            _store(frame, seen)
    else:
        icc = metadata.icc or color.profile(metadata.color, px.is_grey(first.pixels))
        error = 0 if icc == b"" else _distance_from_srgb(bytes(icc or b""))
        if error is None or (icc and _is_grey(icc) and not px.is_grey(first.pixels)):
            picture.warn("its colour profile cannot be used, so its colours were taken as sRGB")
        elif icc and error > _SAME:
            for frame in frames:
                _store(frame, _converted(depth.unsigned(frame), icc))
    metadata.icc, metadata.color = b"", {}
    metadata.native = [item for item in metadata.native if item[0] not in _OUTDATED]
    exif.set_srgb(metadata)


def _store(frame: Frame, pixels: Pixels) -> None:
    frame.pixels, frame.nodata = pixels, None
    frame.spans = {**frame.spans, 0: Span((0, 1) if pixels.dtype.kind == "f" else None)}


def _may_stay(frame: Frame) -> bool:
    icc = bytes(frame.metadata.icc)
    if len(icc) > _SMALL_PROFILE or px.is_grey(frame.pixels) or ranges.curve_of(frame):
        return False
    primaries = color.primaries_of(icc)
    is_moderate = primaries is not None and primaries[0, 0] < _WIDEST_RED
    return is_moderate and (_distance_from_srgb(icc) or 0) > _SAME


def _primaries(metadata: Metadata) -> Pixels | None:
    """Of a picture with a curve of its own. None if they are sRGB's, or not known."""
    icc: bytes | None = metadata.icc
    if len(cicp := metadata.color.get(b"cICP", b"")) == 4:
        icc = color.profile(color.from_cicp(cicp[0], transfer.SRGB), False)
    elif not icc:
        icc = color.profile(metadata.color, False)
    return color.primaries_of(icc or b"")


def _is_grey(icc: bytes) -> bool:
    return icc[16:20] == b"GRAY"


@functools.lru_cache(maxsize=8)
def _distance_from_srgb(icc: bytes) -> int | None:
    """The most that converting moves a colour. None if the profile cannot be used."""
    # Near black, sRGB's steep curve would magnify the rounding of a profile's primaries.
    colors = [*itertools.product((64, 128, 224), repeat=3), *((v,) * 3 for v in range(0, 256, 5))]
    probe = np.array([colors], np.uint8)
    probe = probe[..., 0] if _is_grey(icc) else probe
    try:
        return int(np.abs(_converted(probe, icc).astype(int) - probe).max())
    except (RuntimeError, ValueError):
        return None


def _converted(pixels: Pixels, icc: bytes) -> Pixels:
    import imagecodecs

    colors = px.without_alpha(pixels)
    result = imagecodecs.cms_transform(
        np.ascontiguousarray(colors if _is_grey(icc) else px.swap_red_blue(px.as_color(colors))),
        bytes(icc),
        imagecodecs.cms_profile("srgb"),
        colorspace="gray" if _is_grey(icc) else "rgb",
        outcolorspace="rgb",
        planar=False,
        intent=_RELATIVE_COLORIMETRIC,
        flags=_BLACK_POINT_COMPENSATION,
    )
    result = result[..., 1].copy() if px.is_grey(pixels) else px.swap_red_blue(result)
    return np.dstack([result, pixels[..., -1]]) if px.has_alpha(pixels) else result
