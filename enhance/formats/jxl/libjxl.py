"""Call the libjxl library that ships with imagecodecs directly, through ctypes.

imagecodecs' own functions neither report nor accept size, depth, colours, orientation or timing.
No parallel runner is set, so libjxl works on the calling thread alone.
"""

import contextlib
import ctypes
import functools
from collections.abc import Iterator, Sequence
from ctypes import byref, c_double, c_float, c_size_t, c_uint32, c_void_p
from dataclasses import dataclass, field
from typing import Any

import imagecodecs
import numpy as np

from enhance.picture import Pixels, Source
from enhance.pixels import arrays as px

ALPHA, BLACK = 0, 4  # kinds of extra channel
_DONE, _MORE_OUTPUT, _NEEDS_BUFFER = 0, 2, 5  # status codes
_INFO, _COLOR, _FRAME, _IMAGE = 0x40, 0x100, 0x400, 0x1000  # decoder events
_AS_DECLARED, _AS_DECODED = 0, 1  # which colour profile to ask the decoder for
_SAMPLE_TYPES = {"float32": 0, "uint8": 2, "uint16": 3}
_EFFORT, _PREDICTOR = 0, 27  # frame options of the encoder
_DEFAULT, _NO_PREDICTOR = -1, 0  # values of the predictor option
_LOSSLESS_EFFORT, _LOSSY_EFFORT = 3, 5  # libjxl's default, 7, takes several times as long
_RELATIVE_INTENT = 1  # relative colorimetric
_MIN_VERSION = 9000  # libjxl 0.9; the functions used here have not changed since


def _struct_fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Info(ctypes.Structure):
    """libjxl's JxlBasicInfo, with shorter field names.

    `own_colors` is uses_original_profile. An animation has `ticks` ticks in `seconds` seconds.
    """

    _fields_ = (
        *_struct_fields(c_uint32, "boxed width height bits exponent_bits"),
        *_struct_fields(c_float, "nits least_nits"),
        ("relative_to_display", c_uint32),
        ("linear_below", c_float),
        *_struct_fields(c_uint32, "own_colors has_preview animated orientation colors extras"),
        *_struct_fields(c_uint32, "alpha_bits alpha_exponent_bits premultiplied"),
        *_struct_fields(c_uint32, "preview_width preview_height ticks seconds plays has_timecodes"),
        *_struct_fields(c_uint32, "shown_width shown_height"),
        ("reserved", ctypes.c_uint8 * 100),
    )


class Color(ctypes.Structure):
    """libjxl's JxlColorEncoding: colours described by numbers instead of an ICC profile."""

    _fields_ = (
        *_struct_fields(c_uint32, "grey white"),
        ("white_xy", c_double * 2),
        ("primaries", c_uint32),
        ("primaries_xy", c_double * 6),
        ("transfer", c_uint32),
        ("gamma", c_double),
        ("intent", c_uint32),
    )


class _FrameHeader(ctypes.Structure):
    _fields_ = (
        *_struct_fields(c_uint32, "ticks timecode name_size is_last cropped left top width height"),
        ("blending", c_uint32 * 5),
    )


class _PixelFormat(ctypes.Structure):
    _fields_ = (*_struct_fields(c_uint32, "channels type byte_order"), ("align", c_size_t))


@dataclass
class Image:
    info: Info
    color: Color | None = None  # None if only `icc` describes the colours
    icc: bytes = b""
    frames: list[tuple[Pixels, int]] = field(default_factory=list)  # RGB pixels and duration
    extras: list[int] = field(default_factory=list)  # the kind of each extra channel
    layered: bool = False
    is_dct: bool = False  # known to be coded with the DCT, which is always lossy
    unread: int = 0  # how many bytes of the file follow the last frame


def is_present() -> bool:
    """Whether libjxl can be loaded. Nothing else in this module works without it."""
    return _library() is not None


def decode(source: Source) -> Image:
    """Decode every frame, composited, with unpremultiplied alpha and no orientation applied."""
    image = _read_headers(source)
    info, lib, decoded_icc = image.info, _library(), b""
    dtype = np.float32 if info.exponent_bits or info.bits > 16 else np.uint16
    channels = info.colors + bool(info.alpha_bits)
    shape = (info.height, info.width, channels)[: 2 + (channels > 1)]
    sample = np.dtype(np.uint8 if max(info.bits, info.alpha_bits) <= 8 else dtype)
    with _open_decoder(source.data, _COLOR | _FRAME | _IMAGE, composed=True) as decoder:
        for event in _decoder_events(decoder):
            if event == _COLOR:
                decoded_icc = _read_color(decoder, image)
            elif event == _FRAME:
                pixels = np.empty(shape, np.float32 if decoded_icc else sample)
                image.frames.append((pixels, _frame_header(decoder).ticks))
            elif event == _NEEDS_BUFFER:
                _check(lib.JxlDecoderSetImageOutBuffer(decoder, *_buffer_args(image.frames[-1][0])))
            elif event == _IMAGE and decoded_icc:
                pixels, ticks = image.frames[-1]
                image.frames[-1] = _to_declared_profile(pixels, decoded_icc, image, sample), ticks
        image.unread = lib.JxlDecoderReleaseInput(decoder)
    return image


def frames_start(codestream: bytes) -> int:
    """The length of a bare codestream's headers, its ICC profile included."""
    with _open_decoder(codestream, _COLOR | _FRAME, composed=False) as decoder:
        next(_decoder_events(decoder))
        return len(codestream) - int(_library().JxlDecoderReleaseInput(decoder))


def settings_to_try(pixels: Pixels, quality: int | None) -> list[tuple[int, int]]:
    """Return the (effort, predictor) encoder settings to try, in order, until one works.

    Since libjxl 0.12, low efforts can fail on floats, because the prediction error overflows an
    int32. Effort 4 usually avoids this, and turning off the predictor always does.
    """
    usual = _LOSSY_EFFORT if quality else _LOSSLESS_EFFORT
    if pixels.dtype.kind != "f":
        return [(usual, _DEFAULT)]
    higher = max(usual, 4)
    return list(dict.fromkeys([(usual, _DEFAULT), (higher, _DEFAULT), (higher, _NO_PREDICTOR)]))


def encode(image: Image, boxes: Sequence[tuple[bytes, bytes]], quality: int | None) -> bytes:
    """Encode a file, losslessly if `quality` is None. Alpha is always lossless."""
    for effort, predictor in settings_to_try(image.frames[0][0], quality):
        if data := _encode(image, boxes, quality, {_EFFORT: effort, _PREDICTOR: predictor}):
            return data
    raise ValueError("the encoder refused it")


def _encode(
    image: Image, boxes: Sequence[tuple[bytes, bytes]], quality: int | None, options: dict[int, int]
) -> bytes:
    """One attempt at encoding. Returns empty bytes if libjxl fails on the pixel values."""
    lib = _library()
    image.info.own_colors = quality is None
    encoder = c_void_p(lib.JxlEncoderCreate(None))

    def call(name: str, *arguments: object) -> None:
        if getattr(lib, f"JxlEncoder{name}")(*arguments):
            raise ValueError("the encoder refused it")

    try:
        if boxes:
            call("UseBoxes", encoder)
        call("SetBasicInfo", encoder, byref(image.info))
        if image.color:
            call("SetColorEncoding", encoder, byref(image.color))
        elif lib.JxlEncoderSetICCProfile(encoder, image.icc, c_size_t(len(image.icc))):
            raise ProfileError("which the JPEG XL encoder refuses")
        for name, body in boxes:
            call("AddBox", encoder, name, body, c_size_t(len(body)), 0)
        settings = c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None))
        for option, value in options.items():
            if value != _DEFAULT:
                call("FrameSettingsSetOption", settings, option, ctypes.c_int64(value))
        if quality:
            distance = lib.JxlEncoderDistanceFromQuality(c_float(quality))
            call("SetFrameDistance", settings, c_float(distance))
            if image.info.alpha_bits:
                call("SetExtraChannelDistance", settings, c_size_t(0), c_float(0))
        else:
            call("SetFrameLossless", settings, 1)
        for pixels, ticks in image.frames:
            call("SetFrameHeader", settings, byref(_FrameHeader(ticks)))
            packed = np.ascontiguousarray(pixels)  # Keep a reference while libjxl reads the array.
            call("AddImageFrame", settings, *_buffer_args(packed))
        lib.JxlEncoderCloseInput(encoder)
        return _collect_output(encoder)
    finally:
        lib.JxlEncoderDestroy(encoder)


class ProfileError(ValueError):
    """The ICC profile cannot be written. The message gives the reason, for use in a warning."""


def _collect_output(encoder: c_void_p) -> bytes:
    parts, status, buffer = [], _MORE_OUTPUT, ctypes.create_string_buffer(1 << 20)
    while status == _MORE_OUTPUT:
        at, room = c_void_p(ctypes.addressof(buffer)), c_size_t(len(buffer))
        status = _library().JxlEncoderProcessOutput(encoder, byref(at), byref(room))
        parts.append(ctypes.string_at(buffer, len(buffer) - room.value))
    return b"".join(parts) if status == _DONE else b""


def _read_headers(source: Source) -> Image:
    """Read only the headers, and load the file if its declared size is within --max-pixels."""
    image, lib = Image(Info()), _library()
    info, shown, largest = image.info, 0, 0
    with _open_decoder(source.stream.read(), _INFO | _FRAME, composed=False) as decoder:
        for event in _decoder_events(decoder):
            if event == _INFO:
                _check(lib.JxlDecoderGetBasicInfo(decoder, byref(info)))
                for index in range(info.extras):
                    channel = (c_uint32 * 16)()
                    _check(lib.JxlDecoderGetExtraChannelInfo(decoder, c_size_t(index), channel))
                    image.extras.append(channel[0])
            else:
                header = _frame_header(decoder)
                is_shown = bool(header.ticks or header.is_last)
                shown, largest = shown + is_shown, max(largest, header.width * header.height)
                image.layered |= not is_shown and not info.animated
            # Count the pixels of all frames so far, or of the largest layer if that has more.
            count = max(info.width * info.height * max(shown, 1), largest)
            # Each further group of four channels counts as the same number of pixels again.
            count *= -(-(info.colors + info.extras) // 4)
            source.check(count)
    source.load(count, 16)  # 16 bytes per pixel, as libjxl holds four floats
    return image


def _read_color(decoder: c_void_p, image: Image) -> bytes:
    """Store the file's colour space in `image`, and return the ICC profile to convert from.

    The result is empty if the decoder already delivers its pixels in the file's colour space.
    """
    color = Color()
    if not _library().JxlDecoderGetColorAsEncodedProfile(decoder, _AS_DECLARED, byref(color)):
        image.color = color
    image.icc, arriving = _icc_profile(decoder, _AS_DECLARED), _icc_profile(decoder, _AS_DECODED)
    return b"" if image.info.own_colors or arriving == image.icc else arriving


def _to_declared_profile(pixels: Pixels, old: bytes, image: Image, sample: np.dtype[Any]) -> Pixels:
    """Convert pixels from the ICC profile `old` to the file's, which libjxl does unreliably."""
    planes, count = np.atleast_3d(pixels), image.info.colors
    colors = np.ascontiguousarray(planes[..., :3] if count == 3 else planes[..., 0])
    space = "rgb" if count == 3 else "gray"
    try:
        colors = imagecodecs.cms_transform(
            colors, old, image.icc, colorspace=space, outcolorspace=space, intent=_RELATIVE_INTENT
        )
    except imagecodecs.CmsError:
        raise ValueError("its colour profile cannot be applied") from None
    planes[..., :count] = np.atleast_3d(colors)
    if sample.kind == "f":
        return pixels
    return np.asarray(np.rint(pixels.clip(0, 1) * np.iinfo(sample).max), sample)


def _icc_profile(decoder: c_void_p, which: int) -> bytes:
    size = c_size_t()
    if _library().JxlDecoderGetICCProfileSize(decoder, which, byref(size)):
        return b""
    icc = ctypes.create_string_buffer(size.value)
    _check(_library().JxlDecoderGetColorAsICCProfile(decoder, which, icc, size))
    return icc.raw


def _frame_header(decoder: c_void_p) -> _FrameHeader:
    header = _FrameHeader()
    _check(_library().JxlDecoderGetFrameHeader(decoder, byref(header)))
    return header


def _buffer_args(pixels: Pixels) -> tuple[object, c_void_p, c_size_t]:
    layout = _PixelFormat(px.channels(pixels), _SAMPLE_TYPES[pixels.dtype.name])
    return byref(layout), c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)


@contextlib.contextmanager
def _open_decoder(data: bytes, events: int, composed: bool) -> Iterator[c_void_p]:
    lib = _library()
    decoder = c_void_p(lib.JxlDecoderCreate(None))
    try:
        _check(lib.JxlDecoderSubscribeEvents(decoder, events))
        _check(lib.JxlDecoderSetKeepOrientation(decoder, 1))
        _check(lib.JxlDecoderSetUnpremultiplyAlpha(decoder, 1))
        _check(lib.JxlDecoderSetCoalescing(decoder, composed))
        _check(lib.JxlDecoderSetInput(decoder, data, c_size_t(len(data))))
        lib.JxlDecoderCloseInput(decoder)
        yield decoder
    finally:
        lib.JxlDecoderDestroy(decoder)


def _decoder_events(decoder: c_void_p) -> Iterator[int]:
    while (event := _library().JxlDecoderProcessInput(decoder)) != _DONE:
        _check(event < _NEEDS_BUFFER)
        yield event


def _check(failed: int) -> None:
    """Raise if a libjxl decoder call returned a failure status."""
    if failed:
        raise ValueError("its data is cut short or invalid")


@functools.cache
def _library() -> Any:
    """Load libjxl, or return None if it is not available."""
    with contextlib.suppress(ImportError, OSError, AttributeError):
        from imagecodecs import _jpegxl

        # imagecodecs' extension module links to libjxl, so libjxl's functions are found in it.
        return _declare_return_types(ctypes.CDLL(_jpegxl.__file__))

    from ctypes.util import find_library

    with contextlib.suppress(OSError, AttributeError):
        return _declare_return_types(ctypes.CDLL(find_library("jxl") or "libjxl"))
    return None


def _declare_return_types(lib: ctypes.CDLL) -> ctypes.CDLL:
    if lib.JxlDecoderVersion() < _MIN_VERSION:
        raise OSError
    for function in (lib.JxlDecoderCreate, lib.JxlEncoderCreate, lib.JxlEncoderFrameSettingsCreate):
        function.restype = c_void_p
    lib.JxlEncoderDistanceFromQuality.restype = c_float
    lib.JxlDecoderReleaseInput.restype = c_size_t
    return lib
