"""Colour profiles: making one from what PNG's chunks or EXIF say, and converting to sRGB."""

import functools
import itertools
import struct

import numpy as np

from enhance.metadata import exif
from enhance.picture import Frame, Metadata, Picture, Pixels, Span
from enhance.pixels import arrays as px
from enhance.pixels import depth, ranges, transfer
from enhance.pixels.ranges import Working

# sRGB's white, red, green and blue as x and y, in the order of PNG's cHRM chunk.
_SRGB = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
# The primaries of BT.2020 and Display P3, by their codes in ITU-T H.273.
_WIDE_PRIMARIES = {
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
# The H.273 codes of primaries and transfer curves that viewers show as sRGB.
_SRGB_LIKE_PRIMARIES, _SRGB_LIKE_CURVES = (1, 2, 5, 6), (1, 2, 6, 13, 14, 15)
_GAMMA_BY_H273_CODE = {4: 2.2, 5: 2.8, transfer.LINEAR: 1.0}
_ADOBE_GAMMA = 563 / 256
# Adobe RGB's red, green and blue as XYZ, adapted to the D50 white that a profile is relative to.
_ADOBE_XYZ = ((0.60974, 0.31111, 0.01947), (0.20528, 0.62567, 0.06087), (0.14919, 0.06322, 0.74457))
_SRGB_XYZ = ((0.43607, 0.22249, 0.01392), (0.38515, 0.71687, 0.09708), (0.14307, 0.06061, 0.7141))
_D50, _D65 = (0.9642, 1.0, 0.82491), (0.95045, 1.0, 1.08905)
# Converts linear Adobe RGB to linear sRGB, in BGR order. Only their green primaries differ.
_ADOBE_TO_SRGB = ((1.04293, -0.04293, 0), (0, 1, 0), (0, -0.39836, 1.39836))
_STRIP_PIXELS = 1 << 16
# A fixed creation date, so that the same input always gives the same bytes.
_PROFILE_DATE = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)
_MAX_PROFILE_BYTES = 1024  # --web converts a picture with a larger ICC profile to sRGB.
# --web converts wider gamuts to sRGB, as they show banding in 8 bits. A gamut's width is judged by
# the CIE X of its red primary, which is 0.61 for Adobe RGB.
_MAX_RED_X = 0.65
_SRGB_TOLERANCE = 2  # A profile counts as sRGB if it shifts colours by at most this many levels.
_RELATIVE_COLORIMETRIC, _BLACK_POINT_COMPENSATION = 1, 0x2000
# PNG chunks that describe a colour space, and so are wrong after conversion to sRGB.
_COLOR_CHUNKS = (b"iCCP", b"mDCV", b"cLLI", b"mDCv", b"cLLi")


def from_cicp(primaries: int, curve: int) -> dict[bytes, bytes]:
    """Return the `Metadata.color` chunks for H.273 codes of primaries and transfer curve."""
    if primaries in _SRGB_LIKE_PRIMARIES and curve in _SRGB_LIKE_CURVES:
        return {}
    return {b"cICP": bytes([primaries, curve, 0, 1])}


def profile(chunks: dict[bytes, bytes], grey: bool) -> bytes | None:
    """The ICC profile for PNG's colour chunks: empty for sRGB, None if none can be made."""
    xy: tuple[float, ...] = _SRGB
    gamma = None  # None stands for sRGB's curve.
    if len(cicp := chunks.get(b"cICP", b"")) == 4:
        gamma = _GAMMA_BY_H273_CODE.get(cicp[1])
        is_known = gamma or cicp[1] in _SRGB_LIKE_CURVES
        if not is_known or cicp[0] not in (*_SRGB_LIKE_PRIMARIES, *_WIDE_PRIMARIES):
            return None
        xy = _WIDE_PRIMARIES.get(cicp[0], _SRGB)
    elif b"sRGB" not in chunks:
        if len(chunks.get(b"cHRM", b"")) == 32:
            xy = tuple(value / 1e5 for value in struct.unpack(">8I", chunks[b"cHRM"]))
        if encoding := int.from_bytes(chunks.get(b"gAMA", b""), "big"):
            gamma = 1e5 / encoding
    is_plain = gamma is None or abs(gamma - 2.2) < 0.03
    if is_plain and all(abs(a - b) < 0.002 for a, b in zip(xy, _SRGB, strict=True)):
        return b""

    import imagecodecs

    points = [[xy[at], xy[at + 1], 1.0] for at in range(0, 8, 2)]
    table = np.rint(65535 * transfer.from_srgb(np.linspace(0, 1, 1024))).astype(np.uint16)
    try:
        icc = imagecodecs.cms_profile(
            "gray" if grey else "rgb",
            whitepoint=points[0],
            primaries=None if grey else [value for point in points[1:] for value in point],
            gamma=gamma,
            transferfunction=None if gamma else table,
        )
    except imagecodecs.CmsError:
        return None
    return bytes(icc[:24] + _PROFILE_DATE + icc[36:])


def adobe_rgb_profile() -> bytes:
    """An Adobe RGB profile in ICC version 2, which every reader takes, with a readable name."""

    def fixed_point(values: tuple[float, ...]) -> bytes:
        return struct.pack(">3i", *(round(value * 65536) for value in values))

    name = b"Compatible with Adobe RGB (1998)\0"
    curve = struct.pack(">4s4xIH", b"curv", 1, round(_ADOBE_GAMMA * 256))
    tags = {
        # The 78 zero bytes are the tag's empty Unicode and Macintosh versions of the name.
        b"desc": struct.pack(">4s4xI", b"desc", len(name)) + name + bytes(78),
        b"cprt": b"text\0\0\0\0No copyright\0",
        b"wtpt": b"XYZ \0\0\0\0" + fixed_point(_D65),
    }
    for letter, xyz in zip(b"rgb", _ADOBE_XYZ, strict=True):
        tags |= {b"%cXYZ" % letter: b"XYZ \0\0\0\0" + fixed_point(xyz), b"%cTRC" % letter: curve}
    table, body, start = struct.pack(">I", len(tags)), b"", 132 + 12 * len(tags)
    for tag, data in tags.items():
        table += struct.pack(">4sII", tag, start + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    head = (
        struct.pack(">I4xI", start + len(body), 0x02100000)
        + b"mntrRGB XYZ "
        + _PROFILE_DATE
        + b"acsp"
    )
    return (head.ljust(68, b"\0") + fixed_point(_D50)).ljust(128, b"\0") + table + body


def from_adobe_rgb(pixels: Pixels) -> Pixels:
    """A copy of BGR(A) pixels in sRGB. Colours that sRGB lacks are clipped."""
    return _apply_matrix(pixels, lambda x: x**_ADOBE_GAMMA, np.array(_ADOBE_TO_SRGB, np.float32).T)


def _profile_primaries(icc: bytes) -> Pixels | None:
    """A profile's red, green and blue as rows of XYZ, if it names them."""
    try:
        count = min(int.from_bytes(icc[128:132], "big"), 256)
        offsets = dict(struct.iter_unpack(">4sI4x", icc[132 : 132 + 12 * count]))
        rows = [struct.unpack_from(">8x3i", icc, offsets[b"%cXYZ" % letter]) for letter in b"rgb"]
    except (struct.error, KeyError):
        return None
    return np.array(np.divide(rows, 65536))


def _apply_matrix(pixels: Pixels, curve: transfer.TransferFunction, matrix: Pixels) -> Pixels:
    result, top = pixels.copy(), px.white(pixels)
    rows = max(_STRIP_PIXELS // pixels.shape[1], 1)
    for start in range(0, len(pixels), rows):
        strip = result[start : start + rows, :, :3]
        with np.errstate(all="ignore"):  # Floats may be infinite or NaN.
            light = curve(np.maximum(strip / np.float32(top), 0)) @ matrix
            levels = transfer.to_srgb(np.maximum(light, 0))
        strip[:] = levels if top == 1 else np.rint(np.minimum(levels, 1) * top)
    return result


def suits_web(frame: Frame) -> bool:
    """Whether --web can keep a frame's colour space and profile as they are."""
    if frame.metadata.icc:
        return _can_keep_profile(frame)
    return profile(frame.metadata.color, px.is_grey(frame.pixels)) == b""


def convert_for_web(frames: list[Frame], holds_profile: bool, picture: Picture) -> None:
    """Convert frames that share their metadata to sRGB, unless their profile suits the web."""
    first, metadata = frames[0], frames[0].metadata
    if holds_profile and metadata.icc and _can_keep_profile(first):
        metadata.color = {}
        return
    if ranges.curve_of(first):
        span, primaries = ranges.find(frames), _primaries(metadata)
        for frame in frames:
            seen = Working(frame, span).pixels
            if primaries is not None and not px.is_grey(seen):
                matrix = (primaries @ np.linalg.inv(_SRGB_XYZ))[::-1, ::-1]  # in BGR order
                seen = _apply_matrix(seen, transfer.from_srgb, matrix.astype(np.float32))
            _replace_pixels(frame, seen)
    else:
        icc = metadata.icc or profile(metadata.color, px.is_grey(first.pixels))
        error = 0 if icc == b"" else _distance_from_srgb(bytes(icc or b""))
        if error is None or (icc and _is_grey_profile(icc) and not px.is_grey(first.pixels)):
            picture.warn("its colour profile cannot be used, so its colours were taken as sRGB")
        elif icc and error > _SRGB_TOLERANCE:
            for frame in frames:
                _replace_pixels(frame, _to_srgb(depth.unsigned(frame), icc))
    metadata.icc, metadata.color = b"", {}
    metadata.native = [item for item in metadata.native if item[0] not in _COLOR_CHUNKS]
    exif.set_srgb(metadata)


def _replace_pixels(frame: Frame, pixels: Pixels) -> None:
    frame.pixels, frame.nodata = pixels, None
    frame.spans = {**frame.spans, 0: Span((0, 1) if pixels.dtype.kind == "f" else None)}


def _can_keep_profile(frame: Frame) -> bool:
    icc = bytes(frame.metadata.icc)
    if len(icc) > _MAX_PROFILE_BYTES or px.is_grey(frame.pixels) or ranges.curve_of(frame):
        return False
    primaries = _profile_primaries(icc)
    is_moderate = primaries is not None and primaries[0, 0] < _MAX_RED_X
    return is_moderate and (_distance_from_srgb(icc) or 0) > _SRGB_TOLERANCE


def _primaries(metadata: Metadata) -> Pixels | None:
    """Return the XYZ of a picture's red, green and blue, or None if they are sRGB's or unknown."""
    icc: bytes | None = metadata.icc
    if len(cicp := metadata.color.get(b"cICP", b"")) == 4:
        icc = profile(from_cicp(cicp[0], transfer.SRGB), False)
    elif not icc:
        icc = profile(metadata.color, False)
    return _profile_primaries(icc or b"")


def _is_grey_profile(icc: bytes) -> bool:
    return icc[16:20] == b"GRAY"


@functools.lru_cache(maxsize=8)
def _distance_from_srgb(icc: bytes) -> int | None:
    """Return the largest change, in 8-bit levels, that converting to sRGB makes; None on error."""
    # Dark colours are left out, since sRGB's steep curve would magnify their rounding errors.
    colors = [*itertools.product((64, 128, 224), repeat=3), *((v,) * 3 for v in range(0, 256, 5))]
    probe = np.array([colors], np.uint8)
    probe = probe[..., 0] if _is_grey_profile(icc) else probe
    try:
        return int(np.abs(_to_srgb(probe, icc).astype(int) - probe).max())
    except (RuntimeError, ValueError):
        return None


def _to_srgb(pixels: Pixels, icc: bytes) -> Pixels:
    import imagecodecs

    colors = px.without_alpha(pixels)
    result = imagecodecs.cms_transform(
        np.ascontiguousarray(
            colors if _is_grey_profile(icc) else px.swap_red_blue(px.as_color(colors))
        ),
        bytes(icc),
        imagecodecs.cms_profile("srgb"),
        colorspace="gray" if _is_grey_profile(icc) else "rgb",
        outcolorspace="rgb",
        planar=False,
        intent=_RELATIVE_COLORIMETRIC,
        flags=_BLACK_POINT_COMPENSATION,
    )
    result = result[..., 1].copy() if px.is_grey(pixels) else px.swap_red_blue(result)
    return np.dstack([result, pixels[..., -1]]) if px.has_alpha(pixels) else result
