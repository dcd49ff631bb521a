"""JPEG XL, bare or in boxes. Its codestream, not its EXIF, says which way is up."""

import functools
import io
from collections.abc import Iterator
from typing import IO

import imagecodecs
import numpy as np

from enhance.catalog import JXL
from enhance.formats import boxes
from enhance.formats.jxl import fallback, header, libjxl
from enhance.metadata import exif, xmp
from enhance.picture import (
    MOST_INFLATED,
    FormatError,
    Frame,
    Metadata,
    Picture,
    Pixels,
    Source,
    Target,
)
from enhance.pixels import arrays as px
from enhance.pixels import color

# A lossy file does not record its quality.
_DEFAULT_QUALITY, _LOSSLESS = 90, 100
_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"free")
_PAGE = 2**32 - 1  # as a duration: shown until the reader turns it
# H.273's primaries, as a white point and primaries. Transfer curves have the same numbers in both.
_PRIMARIES = {1: (1, 1), 9: (1, 9), 11: (11, 11), 12: (1, 11)}
_TRANSFERS, _BT709, _SRGB = (1, 8, 13, 16, 17, 18), 1, 13
_TONES = ("nits", "least_nits", "relative_to_display", "linear_below")


def read(source: Source) -> Picture:
    picture = Picture(JXL, [])
    image = _decode(source) if libjxl.is_present() else fallback.decode(source, picture)
    info, metadata = image.info, Metadata()
    if libjxl.BLACK in image.extras:
        raise FormatError("CMYK in JPEG XL is not supported; convert it to RGB first")
    is_timed = info.animated and any(ticks != _PAGE for _, ticks in image.frames[:-1])
    picture.plays = info.plays if is_timed else None
    if len(image.extras) > bool(info.alpha_bits):
        picture.lose("extra channels", "dropped its extra channels")
    if image.layered:
        picture.lose("layers", "merged its layers")

    is_lossy = image.is_dct or not info.own_colors
    for name, body in _boxes(io.BytesIO(source.data)):
        if body is None:  # Brotli's decoder gives the same error for both causes.
            cause = f"is damaged or inflates to over {MOST_INFLATED >> 20} MiB"
            picture.lose("unreadable metadata", f"dropped a box of metadata that {cause}")
        elif name == b"Exif" and not metadata.exif:
            exif.adopt(metadata, body[4 + int.from_bytes(body[:4], "big") :])
        elif name == b"xml " and not metadata.xmp:
            metadata.xmp = xmp.without_pointers(body)
        elif name == b"jbrd":  # how to make the JPEG again that it was packed from
            is_lossy = True
        elif not boxes.is_lost(name, body, picture) and not name.startswith((b"jxl", b"brob")):
            metadata.native.append((name, body))
    exif.set_orientation(metadata, info.orientation)
    _adopt_color(image, metadata)

    quality = _DEFAULT_QUALITY if is_lossy else None
    while image.frames:
        pixels, ticks = image.frames.pop(0)
        duration = 1000 * ticks * info.seconds / info.ticks if is_timed else None
        frame = Frame(px.swap_red_blue(pixels), metadata, duration, quality=quality)
        frame.bits = max(info.bits, info.alpha_bits) if pixels.dtype == np.uint16 else 0
        frame.encoding = {"info": bytes(info), "color": image.color and bytes(image.color)}
        picture.frames.append(frame)
    return picture


def read_labels(source: Source) -> Metadata:
    packets = (body for name, body in _boxes(source.stream) if name == b"xml " and body)
    return Metadata(xmp=next(packets, b""))


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    return [_for_web(picture, target) if target.web else _encode(picture, target.quality)]


def _for_web(picture: Picture, target: Target) -> memoryview:
    from enhance.formats import web
    from enhance.pixels import drawings

    is_drawing = drawings.is_drawing(picture)
    lossy = _encode(picture, web.quality_for(target, is_drawing))
    if target.quality or picture.frames[0].quality or not is_drawing:
        return lossy
    crisp = drawings.smallest(picture, target, lambda each: _encode(each, _LOSSLESS))
    return web.better(crisp, lossy, picture, is_drawing)


def _encode(picture: Picture, quality: int | None) -> memoryview:
    first = picture.frames[0]
    metadata, info = first.metadata, _info(picture)
    image = libjxl.Image(info, _color(first, picture))
    image.icc = metadata.icc
    for frame in picture.frames:
        ticks = _PAGE if info.animated else 0
        if picture.plays is not None:  # With no duration, a frame would merge into the next.
            ticks = max(round((frame.duration or 0) * info.ticks / info.seconds / 1000), 1)
        image.frames.append((px.swap_red_blue(frame.pixels), min(ticks, _PAGE)))
    if info.exponent_bits and "info" in first.encoding:
        _narrow_floats(image, libjxl.Info.from_buffer_copy(first.encoding["info"]))

    exif.store_dpi(metadata)
    blocks = [(b"Exif", metadata.exif and bytes(4) + metadata.exif), (b"xml ", metadata.xmp)]
    blocks = [block for block in (*blocks, *metadata.native) if block[1]]
    quality = quality or (_LOSSLESS if first.quality is None else _DEFAULT_QUALITY)
    lossy = None if quality == _LOSSLESS else quality
    if lossy and info.exponent_bits and not all(np.isfinite(p).all() for p, _ in image.frames):
        picture.warn("written lossless, as lossy JPEG XL holds no NaN or infinity")
        lossy = None

    def encoded() -> bytes:
        if libjxl.is_present():
            return libjxl.encode(image, blocks, lossy)
        return fallback.encode(image, blocks, lossy, picture)

    try:
        return memoryview(encoded())
    except libjxl.ProfileError as reason:
        picture.warn(f"dropped its colour profile, {reason}")
        image.color = _enumerated(first, 1, _SRGB)
        return memoryview(encoded())


def _decode(source: Source) -> libjxl.Image:
    image = libjxl.decode(source)
    if image.info.own_colors:  # Most such files are lossless, but a lossy one may keep them too.
        codestream = header.unwrap(source.data)[0]
        start = libjxl.frames_start(codestream)
        image.is_dct = header.first_frame(codestream, start, image.info).is_dct
    return image


def _boxes(stream: IO[bytes]) -> Iterator[tuple[bytes, bytes | None]]:
    """The boxes besides the picture, inflated. A damaged one has no body."""
    stream.seek(0)
    if stream.read(1) == b"\xff":  # a bare codestream
        return
    room = MOST_INFLATED
    for name, size in boxes.walk(stream):
        if name == b"brob":
            name, packed = stream.read(min(size, 4)), stream.read(max(size - 4, 0))
            body = _inflated(packed, room)
            room = 0 if body is None else room - len(body)
            yield name, body
        elif name not in _STRUCTURE:
            yield name, stream.read(size)


def _inflated(packed: bytes, room: int) -> bytes | None:
    try:
        body = bytes(imagecodecs.brotli_decode(packed, out=room)) if room else b""
    except imagecodecs.BrotliError:
        return None
    return body if len(body) < room else None


def _adopt_color(image: libjxl.Image, metadata: Metadata) -> None:
    if (own := image.color) and own.transfer in _TRANSFERS:
        for number, pair in _PRIMARIES.items():
            if pair == (own.white, 1 if own.grey else own.primaries):
                metadata.color = color.from_cicp(number, own.transfer)
                return
    metadata.icc = image.icc


def _color(frame: Frame, picture: Picture) -> libjxl.Color | None:
    """None where the ICC profile is to say it."""
    if own := frame.encoding.get("color"):
        return libjxl.Color.from_buffer_copy(own)
    metadata = frame.metadata
    if len(cicp := metadata.color.get(b"cICP", b"")) == 4:
        primaries = 1 if cicp[0] == 2 else cicp[0]  # 2 is "not stated"
        transfer = {2: _SRGB, 6: _BT709, 14: _BT709, 15: _BT709}.get(cicp[1], cicp[1])
        if primaries in _PRIMARIES and transfer in _TRANSFERS:
            return _enumerated(frame, primaries, transfer)
        if not metadata.icc:
            icc = color.profile(metadata.color, px.is_grey(frame.pixels))
            metadata.icc = icc or b""
            if icc is None:
                picture.warn("dropped its colour profile, which JPEG XL cannot hold")
    return None if metadata.icc else _enumerated(frame, 1, _SRGB)


def _enumerated(frame: Frame, primaries: int, transfer: int) -> libjxl.Color:
    white, corners = _PRIMARIES[primaries]
    grey = px.is_grey(frame.pixels)
    return libjxl.Color(grey=grey, white=white, primaries=corners, transfer=transfer, intent=1)


def _info(picture: Picture) -> libjxl.Info:
    frame = picture.frames[0]
    pixels, info = frame.pixels, libjxl.Info(ticks=1000, seconds=1)
    if "info" in frame.encoding:
        old = libjxl.Info.from_buffer_copy(frame.encoding["info"])
        for name in (*_TONES, *(("ticks", "seconds") if old.animated else ())):
            setattr(info, name, getattr(old, name))
    info.height, info.width = pixels.shape[:2]
    info.colors, info.orientation = 1 if px.is_grey(pixels) else 3, frame.metadata.orientation
    is_narrow = pixels.dtype == np.uint16 and 8 < frame.bits < 16
    info.bits = frame.bits if is_narrow else 8 * pixels.itemsize
    info.exponent_bits = 8 if pixels.dtype.kind == "f" else 0
    if px.has_alpha(pixels):
        info.extras, info.alpha_bits, info.alpha_exponent_bits = 1, info.bits, info.exponent_bits
    info.animated, info.plays = len(picture.frames) > 1, picture.plays or 0
    return info


def _narrow_floats(image: libjxl.Image, old: libjxl.Info) -> None:
    """Give float32 frames the sample type of their source, if it has the range for them.

    They are rounded here, because the lossless encoder refuses a sample that it would change.
    """
    info = image.info
    if not old.exponent_bits or old.bits == 32:
        return
    frames = []
    for pixels, ticks in image.frames:
        planes = np.atleast_3d(pixels).copy()
        fits = _round(planes[..., : info.colors], old.bits, old.exponent_bits)
        if info.alpha_bits and old.alpha_exponent_bits:
            fits &= _round(planes[..., -1], old.alpha_bits, old.alpha_exponent_bits)
        if not fits:
            return
        frames.append((planes.reshape(pixels.shape), ticks))
    image.frames, info.bits, info.exponent_bits = frames, old.bits, old.exponent_bits
    if info.alpha_bits and (old.alpha_exponent_bits or 0 < old.alpha_bits <= 16):
        info.alpha_bits, info.alpha_exponent_bits = old.alpha_bits, old.alpha_exponent_bits


def _round(values: Pixels, bits: int, exponent_bits: int) -> bool:
    """Round in place. False if a value is too large, or is not finite, which libjxl may spoil."""
    fraction, bias = bits - exponent_bits - 1, 2 ** (exponent_bits - 1) - 1
    if not float(np.abs(values).max()) <= (2 - 2.0**-fraction) * 2.0**bias:
        return False
    # The exponent of each value's last place. It stops falling among the subnormal numbers.
    last = np.maximum(np.frexp(values)[1] - 1, 1 - bias) - fraction
    values[:] = np.ldexp(np.rint(np.ldexp(values, -last)), last)
    if _drops_leading_bit():
        # A libjxl that drops the leading bit stores the largest subnormals as normal numbers.
        # libjxl is given the values whose fractions are the right bits.
        least = 2.0**-bias
        spoilt = (np.abs(values) >= least) & (np.abs(values) < 2 * least) & (exponent_bits < 8)
        values[spoilt] = values[spoilt] / 2 + np.copysign(least, values[spoilt])
    return True


@functools.cache
def _drops_leading_bit() -> bool:
    """Whether the encoder in use turns the half float 2**-15 into zero, as libjxl 0.11 does."""
    pixels = np.full((1, 1), 2.0**-15, np.float32)
    if not libjxl.is_present():
        return not imagecodecs.jpegxl_decode(imagecodecs.jpegxl_encode(pixels.astype("f2"))).any()
    info = libjxl.Info(width=1, height=1, bits=16, exponent_bits=5, orientation=1, colors=1)
    color = libjxl.Color(grey=1, white=1, primaries=1, transfer=8)
    data = libjxl.encode(libjxl.Image(info, color, frames=[(pixels, 0)]), [], None)
    return not libjxl.decode(Source(io.BytesIO(data), 1)).frames[0][0].any()
