"""Read and write JPEG XL. The orientation comes from the codestream's header, not from EXIF."""

import functools
import io
from collections.abc import Iterator
from typing import IO

import imagecodecs
import numpy as np

from enhance.catalog import JXL
from enhance.formats import boxes, web
from enhance.formats.jxl import fallback, header, libjxl
from enhance.metadata import exif, xmp
from enhance.picture import (
    MAX_INFLATED,
    FormatError,
    Frame,
    Metadata,
    Picture,
    Pixels,
    Source,
    Target,
)
from enhance.pixels import arrays as px
from enhance.pixels import color, drawings

# JPEG XL does not record its quality, so every lossy source gets the default.
_DEFAULT_QUALITY, _LOSSLESS = 90, 100
_CODESTREAM_BOXES = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"free")
_PAGE_DURATION = 2**32 - 1  # marks a frame as a page, shown until the user moves on
# Maps the primaries codes of H.273 (as in PNG's cICP) to JPEG XL's (white point, primaries) codes.
_PRIMARIES = {1: (1, 1), 9: (1, 9), 11: (11, 11), 12: (1, 11)}
_TRANSFER_CODES, _BT709, _SRGB = (1, 8, 13, 16, 17, 18), 1, 13
_TONE_MAPPING_FIELDS = ("nits", "least_nits", "relative_to_display", "linear_below")


def read(source: Source) -> Picture:
    picture = Picture(JXL, [])
    image = _decode(source) if libjxl.is_present() else fallback.decode(source, picture)
    info, metadata = image.info, Metadata()
    if libjxl.BLACK in image.extras:
        raise FormatError("CMYK in JPEG XL is not supported; convert it to RGB first")
    is_timed = info.animated and any(ticks != _PAGE_DURATION for _, ticks in image.frames[:-1])
    picture.plays = info.plays if is_timed else None
    if len(image.extras) > bool(info.alpha_bits):
        picture.lose("extra channels", "dropped its extra channels")
    if image.layered:
        picture.lose("layers", "merged its layers")
    if source.data.startswith(b"\xff"):  # a bare codestream, which no box can follow
        picture.lose_appended(source.data[len(source.data) - image.unread :])

    is_lossy = image.is_dct or not info.own_colors
    for name, body in _metadata_boxes(io.BytesIO(source.data)):
        if body is None:  # Brotli's error does not say whether it was damaged or too large.
            cause = f"is damaged or inflates to over {MAX_INFLATED >> 20} MiB"
            picture.lose("unreadable metadata", f"dropped a box of metadata that {cause}")
        elif name == b"Exif" and not metadata.exif:
            exif.adopt(metadata, body[4 + int.from_bytes(body[:4], "big") :])
        elif name == b"xml " and not metadata.xmp:
            metadata.xmp = xmp.without_pointers(body)
        elif name == b"jbrd":  # data to reconstruct the JPEG that this file was made from
            is_lossy = True
        elif not boxes.note_if_lost(name, body, picture) and not name.startswith((b"jxl", b"brob")):
            metadata.native.append((name, body))
    exif.set_orientation(metadata, info.orientation)
    _store_color_space(image, metadata)

    quality = _DEFAULT_QUALITY if is_lossy else None
    while image.frames:
        pixels, ticks = image.frames.pop(0)
        duration = 1000 * ticks * info.seconds / info.ticks if is_timed else None
        frame = Frame(px.swap_red_blue(pixels), metadata, duration, quality=quality)
        frame.bits = max(info.bits, info.alpha_bits) if pixels.dtype == np.uint16 else 0
        frame.encoding = {"info": bytes(info), "color": image.color and bytes(image.color)}
        picture.frames.append(frame)
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    packets = (body for name, body in _metadata_boxes(source.stream) if name == b"xml " and body)
    return Metadata(xmp=next(packets, b""))


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    return [_encode_for_web(picture, target) if target.web else _encode(picture, target.quality)]


def _encode_for_web(picture: Picture, target: Target) -> memoryview:
    is_drawing = drawings.is_drawing(picture)
    lossy = _encode(picture, web.quality_for(target, is_drawing))
    if target.quality or picture.frames[0].quality or not is_drawing:
        return lossy
    lossless = drawings.encode_smallest(picture, target, lambda each: _encode(each, _LOSSLESS))
    return web.lossless_or_lossy(lossless, lossy, picture, is_drawing)


def _encode(picture: Picture, quality: int | None) -> memoryview:
    first = picture.frames[0]
    metadata, info = first.metadata, _basic_info(picture)
    color_encoding = _output_color(first, picture)  # This may give `metadata` a profile.
    image = libjxl.Image(info, color_encoding, metadata.icc)
    for frame in picture.frames:
        ticks = _PAGE_DURATION if info.animated else 0
        if picture.plays is not None:  # A frame of 0 ticks would merge into the next one.
            ticks = max(round((frame.duration or 0) * info.ticks / info.seconds / 1000), 1)
        image.frames.append((px.swap_red_blue(frame.pixels), min(ticks, _PAGE_DURATION)))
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

    def run_encoder() -> bytes:
        if libjxl.is_present():
            return libjxl.encode(image, blocks, lossy)
        return fallback.encode(image, blocks, lossy, picture)

    try:
        return memoryview(run_encoder())
    except libjxl.ProfileError as reason:
        picture.warn(f"dropped its colour profile, {reason}")
        image.color = _color_encoding(first, 1, _SRGB)
        return memoryview(run_encoder())


def _decode(source: Source) -> libjxl.Image:
    image = libjxl.decode(source)
    if image.info.own_colors:  # Not being in XYB does not prove that the file is lossless.
        codestream = header.unwrap(source.data)[0]
        start = libjxl.frames_start(codestream)
        image.is_dct = header.first_frame(codestream, start, image.info).is_dct
    return image


def _metadata_boxes(stream: IO[bytes]) -> Iterator[tuple[bytes, bytes | None]]:
    """Yield the name and decompressed body of each metadata box; None for a damaged body."""
    stream.seek(0)
    if stream.read(1) == b"\xff":  # a bare codestream
        return
    room = MAX_INFLATED
    for name, size in boxes.walk(stream):
        if name == b"brob":
            name, packed = stream.read(min(size, 4)), stream.read(max(size - 4, 0))
            body = _decompress_brotli(packed, room)
            room = 0 if body is None else room - len(body)
            yield name, body
        elif name not in _CODESTREAM_BOXES:
            yield name, stream.read(size)


def _decompress_brotli(packed: bytes, room: int) -> bytes | None:
    try:
        body = bytes(imagecodecs.brotli_decode(packed, out=room)) if room else b""
    except imagecodecs.BrotliError:
        return None
    return body if len(body) < room else None


def _store_color_space(image: libjxl.Image, metadata: Metadata) -> None:
    if (stated := image.color) and stated.transfer in _TRANSFER_CODES:
        for number, pair in _PRIMARIES.items():
            if pair == (stated.white, 1 if stated.grey else stated.primaries):
                metadata.color = color.from_cicp(number, stated.transfer)
                return
    metadata.icc = image.icc


def _output_color(frame: Frame, picture: Picture) -> libjxl.Color | None:
    """The colour encoding to write; None if the ICC profile describes the colours."""
    if stated := frame.encoding.get("color"):
        return libjxl.Color.from_buffer_copy(stated)
    metadata = frame.metadata
    if len(cicp := metadata.color.get(b"cICP", b"")) == 4:
        primaries = 1 if cicp[0] == 2 else cicp[0]  # 2 is "not stated"
        transfer = {2: _SRGB, 6: _BT709, 14: _BT709, 15: _BT709}.get(cicp[1], cicp[1])
        if primaries in _PRIMARIES and transfer in _TRANSFER_CODES:
            return _color_encoding(frame, primaries, transfer)
        if not metadata.icc:
            icc = color.profile(metadata.color, px.is_grey(frame.pixels))
            metadata.icc = icc or b""
            if icc is None:
                picture.warn("dropped its colour profile, which JPEG XL cannot hold")
    return None if metadata.icc else _color_encoding(frame, 1, _SRGB)


def _color_encoding(frame: Frame, primaries: int, transfer: int) -> libjxl.Color:
    white, corners = _PRIMARIES[primaries]
    grey = px.is_grey(frame.pixels)
    return libjxl.Color(grey=grey, white=white, primaries=corners, transfer=transfer, intent=1)


def _basic_info(picture: Picture) -> libjxl.Info:
    frame = picture.frames[0]
    pixels, info = frame.pixels, libjxl.Info(ticks=1000, seconds=1)
    if "info" in frame.encoding:
        old = libjxl.Info.from_buffer_copy(frame.encoding["info"])
        for name in (*_TONE_MAPPING_FIELDS, *(("ticks", "seconds") if old.animated else ())):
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
    """Round float32 frames to the source's smaller float type, such as float16, if they fit in it.

    We must do the rounding, because the lossless encoder refuses values that the type cannot hold.
    """
    info = image.info
    if not old.exponent_bits or old.bits == 32:
        return
    frames = []
    for pixels, ticks in image.frames:
        planes = np.atleast_3d(pixels).copy()
        fits = _round_floats(planes[..., : info.colors], old.bits, old.exponent_bits)
        if info.alpha_bits and old.alpha_exponent_bits:
            fits &= _round_floats(planes[..., -1], old.alpha_bits, old.alpha_exponent_bits)
        if not fits:
            return
        frames.append((planes.reshape(pixels.shape), ticks))
    image.frames, info.bits, info.exponent_bits = frames, old.bits, old.exponent_bits
    if info.alpha_bits and (old.alpha_exponent_bits or 0 < old.alpha_bits <= 16):
        info.alpha_bits, info.alpha_exponent_bits = old.alpha_bits, old.alpha_exponent_bits


def _round_floats(values: Pixels, bits: int, exponent_bits: int) -> bool:
    """Round `values` in place to a smaller float type. Returns False if they do not fit in it."""
    fraction, bias = bits - exponent_bits - 1, 2 ** (exponent_bits - 1) - 1
    if not float(np.abs(values).max()) <= (2 - 2.0**-fraction) * 2.0**bias:
        return False
    # In the smaller type, each value must be a multiple of 2**last.
    last = np.maximum(np.frexp(values)[1] - 1, 1 - bias) - fraction
    values[:] = np.ldexp(np.rint(np.ldexp(values, -last)), last)
    if exponent_bits < 8 and _has_subnormal_bug():
        # libjxl 0.11 wrongly drops the leading bit of the largest subnormal numbers.
        # Adjust those values so that the bits which it does store are the right ones.
        least = 2.0**-bias
        affected = (np.abs(values) >= least) & (np.abs(values) < 2 * least)
        values[affected] = values[affected] / 2 + np.copysign(least, values[affected])
    return True


@functools.cache
def _has_subnormal_bug() -> bool:
    """Whether the encoder in use turns the half float 2**-15 into zero, as libjxl 0.11 does."""
    pixels = np.full((1, 1), 2.0**-15, np.float32)
    if not libjxl.is_present():
        return not imagecodecs.jpegxl_decode(imagecodecs.jpegxl_encode(pixels.astype("f2"))).any()
    info = libjxl.Info(width=1, height=1, bits=16, exponent_bits=5, orientation=1, colors=1)
    color = libjxl.Color(grey=1, white=1, primaries=1, transfer=8)
    data = libjxl.encode(libjxl.Image(info, color, frames=[(pixels, 0)]), [], None)
    return not libjxl.decode(Source(io.BytesIO(data), 1)).frames[0][0].any()
