"""JPEG XL through imagecodecs' own functions, for when libjxl cannot be loaded, as on Windows.

imagecodecs handles only the pixels, so the header is read and written here. ICC profiles and
frame durations are not supported, since reaching them would take an entropy decoder.
"""

import imagecodecs
import numpy as np

from enhance.formats import boxes
from enhance.formats.jxl import header, libjxl
from enhance.picture import FormatError, Picture, Pixels, Source
from enhance.pixels import arrays as px
from enhance.pixels import transfer

_NEED = "libjxl 0.9 or later as a shared library"
_FILE_START = boxes.pack(b"JXL ", b"\r\n\x87\n") + boxes.pack(b"ftyp", b"jxl \0\0\0\0jxl ")
_FLOATS = ((16, 5), (32, 8))  # the bits of a sample and of its exponent
_PROFILE_DATE = bytes.fromhex("07d0 0001 0001 0000 0000 0000")  # fixed, for repeatable output
_PEAK_NITS = {transfer.PQ: 10_000, transfer.HLG: 1000}
# The CIE x and y of the white points and primaries that JPEG XL names by number.
_WHITE_POINTS = {1: (0.3127, 0.329), 10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
_PRIMARIES_XY = {
    1: (0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    11: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
# The gamma for each transfer curve code (1 is BT.709, 17 is DCI). A gamma of 0 means sRGB's curve.
_GAMMAS = {1: 0, transfer.LINEAR: 1, transfer.SRGB: 0, 17: 1 / 2.6}


def decode(source: Source, picture: Picture) -> libjxl.Image:
    """Like `libjxl.decode`, but features that need libjxl raise an error or are reported lost."""
    codestream = header.unwrap(source.stream.read())[0]
    head = header.parse(codestream)
    info = head.info
    count = info.width * info.height * -(-(info.colors + info.extras) // 4)
    source.check(count)
    if info.animated:
        raise FormatError(f"reading an animated JPEG XL needs {_NEED}")
    if not (head.color or info.own_colors):  # The decoded colour space would be unknown.
        raise FormatError(f"reading a lossy JPEG XL with an ICC profile needs {_NEED}")
    if info.exponent_bits and (info.bits, info.exponent_bits) not in _FLOATS:
        raise FormatError(f"reading JPEG XL with this kind of {info.bits}-bit float needs {_NEED}")
    source.load(count, 16)  # 16 bytes per pixel, as libjxl holds four floats

    image = libjxl.Image(info, head.color, extras=head.extras)
    image.frames = [(_decode_pixels(codestream, info), 0)]
    image.icc = _icc_profile(head.color) if head.color else b""
    if not head.color:
        picture.lose("colour profile", f"dropped its colour profile, as reading it needs {_NEED}")
    if info.alpha_bits > info.bits:
        picture.lose("alpha's depth", f"reduced its alpha to {info.bits} bits, for want of {_NEED}")
        info.alpha_bits, info.alpha_exponent_bits = info.bits, info.exponent_bits
    image.is_dct, is_whole = header.first_frame(codestream, head.end, info)
    if not is_whole:
        picture.lose("layers, if any", f"merged any layers that it has; telling needs {_NEED}")
    return image


def encode(
    image: libjxl.Image, blocks: list[tuple[bytes, bytes]], quality: int | None, picture: Picture
) -> bytes:
    """Like `libjxl.encode`, for one frame without an ICC profile."""
    if len(image.frames) > 1:
        raise FormatError(f"writing an animated JPEG XL needs {_NEED}; use --format png or webp")
    if not image.color:
        raise libjxl.ProfileError(f"as writing it to JPEG XL needs {_NEED}")
    info, pixels, bits = image.info, image.frames[0][0], None
    info.nits = info.nits or _PEAK_NITS.get(image.color.transfer, header.DEFAULT_NITS)
    if quality and (expected := _in_encoder_colors(pixels, image.color, info)) is not None:
        pixels = expected
    elif quality:
        picture.warn(f"written lossless, as lossy JPEG XL in its colours needs {_NEED}")
        quality = None
    if not quality and pixels.dtype == np.uint16:
        pixels, bits = px.rescale(pixels, 65535, 2**info.bits - 1), info.bits
    is_half = (info.bits, info.exponent_bits) == _FLOATS[0]
    if is_half and (not quality or info.alpha_bits) and info.alpha_bits in (0, 16):
        pixels = pixels.astype(np.float16)

    codestream, conformance = header.unwrap(_encode_pixels(pixels, bits, quality))
    made = header.parse(codestream)
    if made.end is None or (made.info.height, made.info.width) != pixels.shape[:2]:
        raise FormatError(f"writing this picture as JPEG XL needs {_NEED}")
    # We replace the encoder's header, but must keep the fields that say how its data is coded.
    info.own_colors = made.info.own_colors
    info.alpha_bits, info.alpha_exponent_bits = made.info.alpha_bits, made.info.alpha_exponent_bits
    if info.own_colors:
        info.bits, info.exponent_bits = made.info.bits, made.info.exponent_bits
    made.info = info
    codestream = header.pack(made, image.color) + codestream[made.end :]
    if not (conformance or blocks):
        return codestream
    contents = *conformance, *blocks, (b"jxlc", codestream)
    return b"".join([_FILE_START, *(boxes.pack(*box) for box in contents)])


def _decode_pixels(codestream: bytes, info: libjxl.Info) -> Pixels:
    try:
        pixels: Pixels = imagecodecs.jpegxl_decode(codestream, keeporientation=True, numthreads=1)
    except RuntimeError:
        raise ValueError("its data is cut short or invalid") from None
    if info.colors == 1 and info.extras and not info.alpha_bits:  # The array is channels-first.
        pixels = pixels[0]
    if pixels.dtype.kind == "f":
        pixels = pixels.astype(np.float32, copy=False)
    else:
        pixels = px.widen(pixels, 2**info.bits - 1)
    if info.premultiplied:
        pixels[..., :-1] = px.unpremultiply(pixels[..., :-1], pixels[..., -1:])
    return pixels


def _icc_profile(color: libjxl.Color) -> bytes:
    """Build an ICC profile that is equivalent to a JPEG XL colour encoding."""
    gamma = color.gamma if color.transfer == header.GAMMA else _GAMMAS.get(color.transfer)
    if gamma is None:  # PQ or HLG, which a simple ICC profile cannot describe
        if color.white != 1 or color.primaries == header.CUSTOM:
            raise FormatError(f"reading JPEG XL in these colours needs {_NEED}")
        return b""
    corners = np.reshape(_PRIMARIES_XY.get(color.primaries) or color.primaries_xy[:], (3, 2))
    icc = imagecodecs.cms_profile(
        "gray" if color.grey else "rgb",
        whitepoint=[*_WHITE_POINTS.get(color.white, color.white_xy), 1.0],
        primaries=None if color.grey else [value for xy in corners for value in (*xy, 1.0)],
        gamma=1 / gamma if gamma else None,
        transferfunction=None if gamma else _srgb_to_linear_table(1024),
    )
    return bytes(icc[:24] + _PROFILE_DATE + icc[36:])


def _srgb_to_linear_table(count: int) -> Pixels:
    """Return a table of 16-bit linear values for `count` evenly spaced sRGB values."""
    return np.asarray(np.rint(65535 * transfer.from_srgb(np.linspace(0, 1, count))), np.uint16)


def _in_encoder_colors(pixels: Pixels, color: libjxl.Color, info: libjxl.Info) -> Pixels | None:
    """Convert pixels to the colour space that the lossy encoder assumes; None if we cannot.

    The encoder assumes that 8-bit samples are sRGB, and that deeper ones are linear sRGB.
    """
    has_srgb_gamut = color.white == 1 and (color.grey or color.primaries == 1)
    if not has_srgb_gamut or info.nits != header.DEFAULT_NITS:
        return None
    if color.transfer == (transfer.SRGB if pixels.dtype == np.uint8 else transfer.LINEAR):
        return pixels
    if color.transfer != transfer.SRGB:
        return None
    planes = np.atleast_3d(pixels).copy()
    colors = planes[..., : info.colors]
    if pixels.dtype == np.uint16:
        colors[:] = _srgb_to_linear_table(65536)[colors]
    else:
        colors[:] = np.copysign(transfer.from_srgb(np.abs(colors)), colors)
    return planes


def _encode_pixels(pixels: Pixels, bits: int | None, quality: int | None) -> bytes:
    frames = np.atleast_3d(pixels)[None]  # imagecodecs misreads narrow pictures with fewer axes.
    for effort in dict(libjxl.settings_to_try(pixels, quality)):
        try:
            return bytes(
                imagecodecs.jpegxl_encode(
                    frames,
                    quality,
                    effort=effort,
                    lossless=not quality,
                    bitspersample=bits,
                    planar=False,
                    numthreads=1,
                )
            )
        except imagecodecs.JpegxlError:
            continue
    raise FormatError(f"writing these samples as JPEG XL needs {_NEED}; use --format tiff")
