"""Read and write a bare JPEG 2000 codestream with imagecodecs. `jp2` wraps one in boxes."""

import math
import struct
from collections.abc import Callable
from typing import IO, NamedTuple

import imagecodecs
import numpy as np

from enhance.catalog import J2K
from enhance.formats import j2k_packets
from enhance.picture import FormatError, Frame, Metadata, Picture, Pixels, Source, Target
from enhance.pixels import arrays as px

# JPEG 2000 does not record its quality, so every lossy source gets the default.
_DEFAULT_QUALITY, _LOSSLESS = 90, 100
_START_MARKER, _COMMENT = b"\xff\x4f", 0xFF64
# Comments that start like this only name the encoder, and are dropped.
_ENCODERS = (b"Created by ", b"Kakadu-", b"Kdu-Layer-Info", b"Creator: JasPer", b"Lavc", b"OpenJPH")
_MIN_TILE_PIXELS = 1024  # A tile's tables take as much memory as about this many pixels.


# A lossy source is re-encoded to this many times its size. The extra bytes limit the added loss.
_MIN_GROWTH, _TARGET_GROWTH, _MAX_GROWTH = 1.0, 1.2, 1.45
_MIN_PSNR, _START_PSNR = 20.0, 40.0  # decibels
_LOG_SIZE_PER_DB = 0.15  # how fast the logarithm of a photograph's file size grows with PSNR
_MAX_TRIALS, _PATCH_SIDE, _PATCHES_PER_SIDE = 6, 192, 4


class J2kHeader(NamedTuple):
    pixels: int  # the pixel count to check against --max-pixels
    depths: list[int]  # the bits of each component
    is_uniform: bool  # all components have the same depth, sign and size
    is_reversible: bool  # uses the reversible wavelet, which a lossless file needs
    comments: list[bytes]


def read(source: Source) -> Picture:
    header, metadata = read_header(source.stream), Metadata()
    samples = decode(load_codestream_file(source, header), header)
    count = px.channels(samples)
    frame = to_frame(samples, header, max(header.depths), count if count <= 4 else 1, metadata)
    note_if_lossy(frame, header, source.data, 0, len(source.data))
    picture = Picture(J2K, [frame])
    picture.lose_appended(j2k_packets.appended_data(source.data))
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    return Metadata.from_comments(read_header(source.stream).comments)


def read_header(stream: IO[bytes]) -> J2kHeader:
    """Read the main header of the codestream that starts at the stream's position."""
    if stream.read(2) != _START_MARKER:
        raise ValueError("it has no codestream")
    segments = list(j2k_packets.segments(stream))
    found = dict(reversed(segments))
    size = found[j2k_packets.SIZE_MARKER]
    right, bottom, left, top, across, down, x, y, count = struct.unpack_from(">2x8IH", size)
    components = list(struct.iter_unpack("3B", size[36:]))
    if right <= left or bottom <= top or not count or len(components) != count:
        raise ValueError("its header is invalid")
    tiles = -((x - right) // across) * -((y - bottom) // down)
    pixels = max((right - left) * (bottom - top), tiles * _MIN_TILE_PIXELS) * -(-count // 4)
    texts = [body[2:] for marker, body in segments if marker == _COMMENT and body[:2] == b"\0\1"]
    return J2kHeader(
        pixels,
        [(depth & 0x7F) + 1 for depth, _, _ in components],
        set(components) == {(components[0][0], 1, 1)},
        found[j2k_packets.CODING_MARKER][9] == 1,
        [comment for comment in texts if not comment.startswith(_ENCODERS)],
    )


def load_codestream_file(source: Source, header: J2kHeader) -> bytes:
    return source.load(header.pixels, 3 * min(len(header.depths), 4))  # OpenJPEG works in 32 bits.


def decode(data: bytes, header: J2kHeader) -> Pixels:
    try:
        return imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1)
    except NotImplementedError:
        if header.is_uniform:
            raise
        raise FormatError(
            "JPEG 2000 whose channels differ in depth or size is not supported"
        ) from None
    except imagecodecs.Jpeg2kError:
        raise ValueError("its pixel data is cut short or invalid") from None


def to_frame(
    samples: Pixels, header: J2kHeader, bits: int, shown: int, metadata: Metadata
) -> Frame:
    """Build a frame whose pixels are the first `shown` channels. The rest become `frame.bands`."""
    frame = Frame(samples, metadata)
    if samples.dtype in (np.uint8, np.uint16):
        samples, frame.bits, frame.indexed = px.widen(samples, 2**bits - 1), bits, bits == 1
    frame.encoding["bits"] = bits
    planes = np.atleast_3d(samples)
    if planes.shape[2] > shown:
        frame.bands = np.ascontiguousarray(planes[..., shown:])
    pixels = planes[..., :shown] if shown > 1 else planes[..., 0]
    frame.pixels = px.swap_red_blue(np.ascontiguousarray(pixels))
    for comment in header.comments:
        metadata.add_comment(comment)
    return frame


def note_if_lossy(frame: Frame, header: J2kHeader, data: bytes, start: int, end: int) -> None:
    """If the codestream `data[start:end]` is lossy, record a quality and its size in `frame`."""
    if not header.is_reversible or j2k_packets.is_truncated(data, start, end):
        frame.quality = _DEFAULT_QUALITY
        size = end - start - sum(map(len, header.comments))
        frame.encoding["lossy"] = size, frame.pixels.shape[:2]


def output_bits(frame: Frame) -> int:
    if frame.pixels.itemsize > 2:
        return int(frame.encoding["bits"])
    is_narrow = frame.pixels.dtype == np.uint16 and 8 < frame.bits < 16
    return frame.bits if is_narrow else 8 * frame.pixels.itemsize


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    samples, bits = px.swap_red_blue(frame.pixels), output_bits(frame)
    if frame.bands is not None:
        samples = np.dstack([samples, frame.bands])
    if samples.dtype == np.uint16:
        samples = px.rescale(samples, 65535, 2**bits - 1)
    elif samples.itemsize > 2:
        least = -(2 ** (bits - 1)) if samples.dtype.kind == "i" else 0
        samples = samples.clip(least, least + 2**bits - 1)
    quality = target.quality or (_LOSSLESS if frame.quality is None else _DEFAULT_QUALITY)

    def encode_at_psnr(part: Pixels, decibels: float) -> bytes:
        return bytes(
            imagecodecs.jpeg2k_encode(
                np.ascontiguousarray(part),
                decibels,  # type: ignore[arg-type]  # typed as int, but takes floats
                codecformat="j2k",
                planar=False,
                bitspersample=bits,
                reversible=not decibels,
                mct=not px.is_grey(frame.pixels),
                numthreads=1,
            )
        )

    # The encoder aims at a PSNR: 35 dB at quality 50, and 45 at 90.
    decibels = 0 if quality == _LOSSLESS else round(28 + 0.12 * quality + 10 * (quality / 100) ** 4)
    if "lossy" in frame.encoding and not target.quality:
        size, shape = frame.encoding["lossy"]
        # At the original size, a PSNR above 6 dB per bit plus 12 is lost in rounding to integers.
        # A resized picture is limited to the PSNR of the default quality.
        max_psnr = 6 * bits + 12 if shape == samples.shape[:2] else decibels
        data = _encode_near_size(encode_at_psnr, samples, size, max_psnr)
    else:
        data = encode_at_psnr(samples, decibels)
    comments = [
        struct.pack(">3H", _COMMENT, len(part) + 4, 1) + part
        for comment in frame.metadata.comments()
        for part in (comment[at : at + 65531] for at in range(0, len(comment), 65531))
    ]
    view, after_size = memoryview(data), 4 + int.from_bytes(data[4:6], "big")
    return [view[:after_size], *comments, view[after_size:]]


def _encode_near_size(
    encode: Callable[[Pixels, float], bytes], samples: Pixels, size: int, max_psnr: float
) -> bytes:
    """Encode to a little over `size` bytes, but at a PSNR of no more than `max_psnr`."""
    start = min(_START_PSNR, max_psnr)
    part = _sample_mosaic(samples)
    if 4 * part.size <= samples.size:  # Try a small sample first, to save full-size encodings.
        start = _search_psnr(encode, part, size * part.size / samples.size, start, max_psnr)[1]
    return _search_psnr(encode, samples, size, start, max_psnr)[0]


def _search_psnr(
    encode: Callable[[Pixels, float], bytes],
    samples: Pixels,
    size: float,
    decibels: float,
    max_psnr: float,
) -> tuple[bytes, float]:
    """Search for the PSNR that gives a little over `size` bytes. Return the file and that PSNR."""
    low, high, slope = -math.inf, math.inf, _LOG_SIZE_PER_DB
    trials: list[tuple[float, float, bytes]] = []
    for _ in range(_MAX_TRIALS):
        data = encode(samples, decibels)
        excess = math.log(len(data) / size / _TARGET_GROWTH)
        if _MIN_GROWTH <= len(data) / size <= _MAX_GROWTH:
            return data, min(decibels - excess / _LOG_SIZE_PER_DB, max_psnr)
        if trials:
            slope = max((excess - trials[-1][0]) / (decibels - trials[-1][1]), _LOG_SIZE_PER_DB / 4)
        trials.append((excess, decibels, data))
        low, high = (low, decibels) if excess > 0 else (decibels, high)
        if high <= _MIN_PSNR or low >= max_psnr:
            break
        decibels = min(max(decibels - excess / slope, _MIN_PSNR), max_psnr)
        if not low < decibels < high:
            decibels = (low + high) / 2
    # No trial had an acceptable size, so take the closest. Undershooting counts three times as bad.
    _, decibels, data = min(trials, key=lambda trial: (max(trial[0], -3 * trial[0]), -trial[1]))
    return data, decibels


def _sample_mosaic(samples: Pixels) -> Pixels:
    """Return a small sample of the picture: a mosaic of evenly spaced squares."""
    for axis, length in enumerate(samples.shape[:2]):
        if length > _PATCH_SIDE * _PATCHES_PER_SIDE:
            centres = (np.arange(_PATCHES_PER_SIDE) * 2 + 1) * length // (2 * _PATCHES_PER_SIDE)
            starts = centres - _PATCH_SIDE // 2
            samples = samples.take(np.add.outer(starts, np.arange(_PATCH_SIDE)).ravel(), axis)
    return samples
