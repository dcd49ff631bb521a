"""Colour profiles: conversions to sRGB, and a profile for what PNG's chunks or EXIF say."""

import io
import struct

import numpy as np
from PIL import Image

from enhance.formats import pixels as px
from enhance.formats.libraries import pillow
from enhance.formats.metadata import exif, transfer
from enhance.formats.picture import Metadata, Picture, Pixels

# White, red, green and blue as x and y, in cHRM's order.
_SRGB = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
# By their numbers in ITU-T H.273: BT.2020 and Display P3.
_WIDE_PRIMARIES = {
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
# H.273 numbers that viewers show as sRGB.
_PLAIN_PRIMARIES, _PLAIN_TRANSFERS = (1, 2, 5, 6), (1, 2, 6, 13, 14, 15)
_GAMMAS = {4: 2.2, 5: 2.8, transfer.LINEAR: 1.0}
_ADOBE_GAMMA = 563 / 256
# Adobe RGB's red, green and blue as XYZ, adapted to the D50 white that a profile is relative to.
_ADOBE_XYZ = ((0.60974, 0.31111, 0.01947), (0.20528, 0.62567, 0.06087), (0.14919, 0.06322, 0.74457))
_SRGB_XYZ = ((0.43607, 0.22249, 0.01392), (0.38515, 0.71687, 0.09708), (0.14307, 0.06061, 0.7141))
_D50, _D65 = (0.9642, 1.0, 0.82491), (0.95045, 1.0, 1.08905)
# From Adobe RGB's light to sRGB's, in BGR order. The two differ only in their green primary.
_ADOBE_TO_SRGB = ((1.04293, -0.04293, 0), (0, 1, 0), (0, -0.39836, 1.39836))
_STRIP_PIXELS = 1 << 16
# A fixed creation date, so that the same input always gives the same bytes.
_DATE = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)


def to_srgb(image: Image.Image, metadata: Metadata, picture: Picture) -> Pixels:
    """Convert a CMYK or Lab image, and drop the profile that no longer describes it."""
    from PIL import ImageCms

    space = "Lab" if image.mode == "LAB" else image.mode
    icc, metadata.icc = metadata.icc, b""
    if icc[16:20].strip() == space.encode():
        try:
            profile = ImageCms.ImageCmsProfile(io.BytesIO(icc))
            srgb = ImageCms.createProfile("sRGB")
            image = ImageCms.buildTransform(profile, srgb, image.mode, "RGB").apply(image)
        except (OSError, ImageCms.PyCMSError):
            picture.warn("its colour profile is damaged and was ignored")
    exif.set_srgb(metadata)
    picture.note_conversion(f"converted from {space} to sRGB")
    return pillow.to_pixels(image, "RGB")


def from_cicp(primaries: int, curve: int) -> dict[bytes, bytes]:
    """`Metadata.color` for a pair of H.273 numbers."""
    if primaries in _PLAIN_PRIMARIES and curve in _PLAIN_TRANSFERS:
        return {}
    return {b"cICP": bytes([primaries, curve, 0, 1])}


def profile(chunks: dict[bytes, bytes], grey: bool) -> bytes | None:
    """An ICC profile that says what the chunks say: empty for sRGB, None if there is none."""
    xy: tuple[float, ...] = _SRGB
    gamma = None  # sRGB's curve
    if len(cicp := chunks.get(b"cICP", b"")) == 4:
        gamma = _GAMMAS.get(cicp[1])
        is_known = gamma or cicp[1] in _PLAIN_TRANSFERS
        if not is_known or cicp[0] not in (*_PLAIN_PRIMARIES, *_WIDE_PRIMARIES):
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
    return bytes(icc[:24] + _DATE + icc[36:])


def adobe_rgb_profile() -> bytes:
    """In version 2 of ICC, which every reader takes, and with a name that an editor can show."""

    def fixed(values: tuple[float, ...]) -> bytes:
        return struct.pack(">3i", *(round(value * 65536) for value in values))

    name = b"Compatible with Adobe RGB (1998)\0"
    curve = struct.pack(">4s4xIH", b"curv", 1, round(_ADOBE_GAMMA * 256))
    tags = {
        # The name in Unicode and in Macintosh script, both empty, take up the last 78 bytes.
        b"desc": struct.pack(">4s4xI", b"desc", len(name)) + name + bytes(78),
        b"cprt": b"text\0\0\0\0No copyright\0",
        b"wtpt": b"XYZ \0\0\0\0" + fixed(_D65),
    }
    for letter, xyz in zip(b"rgb", _ADOBE_XYZ, strict=True):
        tags |= {b"%cXYZ" % letter: b"XYZ \0\0\0\0" + fixed(xyz), b"%cTRC" % letter: curve}
    table, body, start = struct.pack(">I", len(tags)), b"", 132 + 12 * len(tags)
    for tag, data in tags.items():
        table += struct.pack(">4sII", tag, start + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    head = struct.pack(">I4xI", start + len(body), 0x02100000) + b"mntrRGB XYZ " + _DATE + b"acsp"
    return (head.ljust(68, b"\0") + fixed(_D50)).ljust(128, b"\0") + table + body


def from_adobe_rgb(pixels: Pixels) -> Pixels:
    """A copy of BGR(A) pixels in sRGB. Colours that sRGB lacks are clipped."""
    return _mixed(pixels, lambda x: x**_ADOBE_GAMMA, np.array(_ADOBE_TO_SRGB, np.float32).T)


def primaries_of(icc: bytes) -> Pixels | None:
    """A profile's red, green and blue as rows of XYZ, if it names them."""
    try:
        count = min(int.from_bytes(icc[128:132], "big"), 256)
        places = dict(struct.iter_unpack(">4sI4x", icc[132 : 132 + 12 * count]))
        rows = [struct.unpack_from(">8x3i", icc, places[b"%cXYZ" % letter]) for letter in b"rgb"]
    except (struct.error, KeyError):
        return None
    return np.array(np.divide(rows, 65536))


def from_primaries(pixels: Pixels, primaries: Pixels) -> Pixels:
    """A copy in sRGB of BGR(A) pixels that have its curve, but other primaries."""
    matrix = primaries @ np.linalg.inv(_SRGB_XYZ)
    return _mixed(pixels, transfer.from_srgb, matrix[::-1, ::-1].astype(np.float32))


def _mixed(pixels: Pixels, curve: transfer.Curve, matrix: Pixels) -> Pixels:
    result, top = pixels.copy(), px.white(pixels)
    rows = max(_STRIP_PIXELS // pixels.shape[1], 1)
    for start in range(0, len(pixels), rows):
        strip = result[start : start + rows, :, :3]
        with np.errstate(all="ignore"):  # Floats may be infinite, or no number.
            light = curve(np.maximum(strip / np.float32(top), 0)) @ matrix
            levels = transfer.to_srgb(np.maximum(light, 0))
        strip[:] = levels if top == 1 else np.rint(np.minimum(levels, 1) * top)
    return result
