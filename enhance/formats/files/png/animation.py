"""Animated PNG, as a series of still PNGs.

Pillow would cut frames to 8 bits and blend their alpha wrongly; OpenCV would turn grey to colour
and lose the default image.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from enhance.formats import pixels as px
from enhance.formats.files.png import chunks as png_chunks
from enhance.formats.files.png.chunks import Chunk
from enhance.formats.picture import Frame, Picture, Pixels

# Sequence number, width, height, left, top, delay as a fraction, disposal, blending.
_CONTROL = struct.Struct(">5I2H2B")
_CLEAR, _RESTORE = 1, 2


def check_sums(data: bytes, places: list[tuple[bytes, int, int]]) -> None:
    """libpng sees only repacked frames, so it cannot check the file's own checksums."""
    for name, at, size in places:
        if (
            struct.pack(">I", zlib.crc32(data[at - 4 : at + size]))
            != data[at + size : at + size + 4]
        ):
            raise ValueError(f"wrong checksum in chunk {name.decode('ascii', 'replace')}")


def read(chunks: list[Chunk], decode: Callable[[list[Chunk]], Pixels]) -> tuple[list[Frame], int]:
    """Return the frames as a viewer composes them, and how often they play."""
    header = bytes(chunks[0].body)
    tables = [chunk for chunk in chunks if chunk.name in (b"PLTE", b"tRNS")]
    count, plays = struct.unpack(">II", next(c.body for c in chunks if c.name == b"acTL"))
    default: list[Chunk] = []
    parts: list[tuple[tuple[int, ...], list[Chunk]]] = []
    for name, body in chunks:
        if name == b"fcTL":
            parts.append((_CONTROL.unpack(body), []))
        elif name in (b"IDAT", b"fdAT"):
            pixel_data = Chunk(b"IDAT", body if name == b"IDAT" else body[4:])
            (parts[-1][1] if parts else default).append(pixel_data)
    if len(parts) != count:
        raise ValueError(f"it has {len(parts)} of its {count} frames")

    frames = [Frame(decode([chunks[0], *tables, *default]))] if default else []
    full_width, full_height = struct.unpack_from(">II", header)
    canvas = None
    for (_, width, height, left, top, ticks, rate, disposal, blends), stored in parts:
        if left + width > full_width or top + height > full_height:
            raise ValueError("a frame lies outside the picture")
        size = struct.pack(">II", width, height)
        patch = decode([Chunk(b"IHDR", size + header[8:]), *tables, *stored])
        if canvas is None:
            canvas = np.zeros((full_height, full_width, *patch.shape[2:]), patch.dtype)
        area = slice(top, top + height), slice(left, left + width)
        shown = canvas.copy()
        shown[area] = _over(patch, canvas[area]) if blends and px.has_alpha(patch) else patch
        frames.append(Frame(shown, duration=1000 * ticks / (rate or 100)))
        if disposal != _RESTORE:
            canvas[area] = 0 if disposal == _CLEAR else shown[area]
    return frames, plays


def write(
    picture: Picture, encode: Callable[[Pixels], memoryview], tables: Sequence[Chunk] = ()
) -> bytes:
    """`tables` are the palette and its alpha, if the frames' pixels are places in one."""
    timed = sum(frame.duration is not None for frame in picture.frames)
    chunks: list[Chunk] = []
    number, previous = 0, None
    for frame in picture.frames:
        rows, columns = _changed_area(frame.pixels, previous)
        data = encode(np.ascontiguousarray(frame.pixels[rows, columns]))
        places = list(png_chunks.walk(io.BytesIO(data)))
        body = b"".join(data[at : at + size] for name, at, size in places if name == b"IDAT")
        if not chunks:
            control = struct.pack(">II", timed, picture.plays)
            chunks = [Chunk(b"IHDR", data[16:29]), Chunk(b"acTL", control), *tables]
        if frame.duration is not None:
            seconds = Fraction(min(frame.duration / 1000, 65535))
            delay = seconds.limit_denominator(65535 // max(math.ceil(seconds), 1))
            place = columns.stop - columns.start, rows.stop - rows.start, columns.start, rows.start
            control = _CONTROL.pack(number, *place, delay.numerator, delay.denominator, 0, 0)
            chunks.append(Chunk(b"fcTL", control))
            number, previous = number + 1, frame.pixels
        if frame is picture.frames[0]:
            chunks.append(Chunk(b"IDAT", body))
        else:
            chunks.append(Chunk(b"fdAT", struct.pack(">I", number) + body))
            number += 1
    return png_chunks.whole_file(chunks)


def _changed_area(pixels: Pixels, previous: Pixels | None) -> tuple[slice, slice]:
    if previous is None:
        return slice(0, pixels.shape[0]), slice(0, pixels.shape[1])
    changed = np.atleast_3d(pixels != previous)
    rows, columns = (np.flatnonzero(changed.any(axis=axes)) for axes in ((1, 2), (0, 2)))
    if not len(rows):
        return slice(0, 1), slice(0, 1)
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def _over(upper: Pixels, lower: Pixels) -> Pixels:
    top = np.float32(px.white(upper))
    front = upper[..., -1:] / top
    back = lower[..., -1:] / top * (1 - front)
    alpha = front + back
    color = (upper[..., :-1] * front + lower[..., :-1] * back) / np.maximum(alpha, 1e-9)
    return np.rint(np.dstack([color, alpha * top])).astype(upper.dtype)
