"""Read and write PNG with OpenCV. Other libraries write palettes and grey with alpha."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np

from enhance.catalog import PNG
from enhance.formats import opencv
from enhance.formats.png import chunks as png_chunks
from enhance.formats.png.chunks import Chunk
from enhance.picture import Frame, Metadata, Picture, Pixels, Source, Target
from enhance.pixels import arrays as px
from enhance.pixels import drawings

_GREY, _PALETTE, _GREY_ALPHA = 0, 3, 4  # colour types
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT")
_XMP_KEYWORDS = f"{png_chunks.XMP_KEYWORD}\0".encode(), f"{png_chunks.RAW_PREFIX}xmp\0".encode()
_LIBPNG_MAX_SIDE = 1_000_000  # libpng refuses longer sides; Pillow has no such limit
_AFTER_HEADER = 33  # the offset after the signature and IHDR
_AFTER_ANIMATION_HEADER = 53  # Metadata goes after acTL, which some programs need right after IHDR.


# fcTL: sequence number, width, height, left, top, delay (a fraction), disposal, blending.
_FRAME_CONTROL = struct.Struct(">5I2H2B")
_CLEAR, _RESTORE = 1, 2  # what happens to a frame before the next is drawn


def read(source: Source) -> Picture:
    head = source.stream.read(_AFTER_HEADER)
    if head[12:16] != b"IHDR" or len(head) < _AFTER_HEADER:
        raise ValueError("it has no header")
    width, height, bits, kind = struct.unpack_from(">IIBB", head, 16)
    source.check(width * height)
    extents = list(png_chunks.walk(source.stream))
    names = [name for name, _, _ in extents]
    count = max(names.count(b"fcTL"), 1)
    data = source.load(width * height * count, (2 if kind == _GREY else 4) * (1 + bits // 16))
    view = memoryview(data)
    chunks = [Chunk(name, view[at : at + size]) for name, at, size in extents]

    picture = Picture(PNG, [])
    metadata = png_chunks.read_metadata(chunks, picture)
    picture.lose_appended(data[sum(extents[-1][1:]) + 16 :])  # 16 skips the last CRC and IEND.
    if b"acTL" in names and b"fcTL" in names:
        _verify_checksums(data, extents)
        picture.frames, picture.plays = _read_animation(chunks)
    elif b"acTL" in names or any(s > 1 << 20 for name, _, s in extents if name != b"IDAT"):
        picture.frames = [Frame(_decode_chunks(chunks))]  # OpenCV refuses large text or profiles
    else:
        picture.frames = [Frame(_decode(_without_compressed_text(data, extents), chunks))]
    background = [chunk for chunk in chunks if chunk.name == b"bKGD"]
    for frame in picture.frames:
        frame.metadata, frame.indexed = metadata, kind == _PALETTE or bits < 8
        frame.encoding = {"background": background, "kind": head[24:26]}
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    metadata, inflate, length = Metadata(), png_chunks.Inflater(), source.stream.seek(0, 2)
    for name, at, size in png_chunks.walk(source.stream):
        if name in png_chunks.TEXT_CHUNKS and at + size <= length:
            body = source.stream.read(size)
            if body.startswith(_XMP_KEYWORDS):
                png_chunks.store_chunk(metadata, name, body, inflate)
    return metadata


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    if target.web:
        data = _encode_for_web(picture, target)
    elif picture.plays is not None:
        data = memoryview(_write_animation(picture, _encode))
    else:
        data = (frame.indexed and _encode_indexed(frame.pixels)) or _encode(frame.pixels)
    chunks = png_chunks.metadata_chunks(frame.metadata, picture)
    if data[24:26] == frame.encoding.get("kind") and data[25] != _PALETTE:
        chunks += frame.encoding["background"]
    at = _AFTER_HEADER if picture.plays is None else _AFTER_ANIMATION_HEADER
    return [data[:at], png_chunks.pack(chunks), data[at:]]


def _encode_for_web(picture: Picture, target: Target) -> memoryview:
    first = picture.frames[0]
    if drawings.had_palette(picture) or drawings.is_drawing(picture):
        data = drawings.encode_smallest(picture, target, _encode_compactly)
    else:
        data = _encode_compactly(picture)
    if picture.format is PNG and picture.plays is None and not target.is_resized:
        # Reuse the source's pixel data if it is smaller than ours and decodes to the same pixels.
        own = [c for c in _chunks_of(picture.data) if c.name in _PIXEL_CHUNKS]
        stored = png_chunks.whole_file(own)
        if len(stored) < len(data) and np.array_equal(_decode(stored, own), first.pixels):
            return memoryview(stored)
    return data


def _encode_compactly(picture: Picture) -> memoryview:
    """Encode a still or an animation, with a palette if its colours fit in one."""
    from enhance.formats import pillow

    all_pixels = [frame.pixels for frame in picture.frames]
    if picture.plays is None:
        plain, image = _encode(all_pixels[0]), pillow.to_indexed(all_pixels[0])
        return min(plain, pillow.save([image], "PNG", optimize=True), key=len) if image else plain
    image = pillow.to_indexed(np.concatenate(all_pixels))
    if image is None:
        return memoryview(_write_animation(picture, _encode))

    def encode(indices: Pixels) -> memoryview:
        part = pillow.to_image(indices)
        part.putpalette(image.getpalette() or [])
        part.info = image.info
        return pillow.save([part], "PNG", optimize=True)

    planes = np.split(np.asarray(image), len(all_pixels))
    frames = [replace(f, pixels=plane) for f, plane in zip(picture.frames, planes, strict=True)]
    tables = [c for c in _chunks_of(encode(planes[0][:1])) if c.name in (b"PLTE", b"tRNS")]
    return memoryview(_write_animation(replace(picture, frames=frames), encode, tables))


def _chunks_of(data: bytes | memoryview) -> list[Chunk]:
    view = memoryview(data)
    return [Chunk(name, view[at : at + n]) for name, at, n in png_chunks.walk(io.BytesIO(data))]


def _without_compressed_text(data: bytes, extents: list[tuple[bytes, int, int]]) -> bytes:
    """Remove compressed text chunks, on which libpng could spend gigabytes of memory."""
    view, parts, start = memoryview(data), [], 0
    for name, at, size in extents:
        if name in (b"zTXt", b"iTXt"):
            parts.append(view[start : at - 8])
            start = at + size + 4
    return b"".join([*parts, view[start:]]) if parts else data


def _decode_chunks(chunks: list[Chunk]) -> Pixels:
    return _decode(png_chunks.whole_file(c for c in chunks if c.name in _PIXEL_CHUNKS), chunks)


def _decode(data: bytes, chunks: list[Chunk]) -> Pixels:
    width, height, bits, kind = struct.unpack_from(">IIBB", chunks[0].body)
    if max(width, height) > _LIBPNG_MAX_SIDE and bits <= 8:
        from PIL.PngImagePlugin import PngImageFile

        from enhance.formats import pillow

        return pillow.to_pixels(PngImageFile(io.BytesIO(data)))
    pixels = opencv.decode(data)
    if kind == _GREY_ALPHA:  # OpenCV returns grey with alpha as BGRA.
        return pixels.take([0, 3], axis=2)
    key = next((chunk.body for chunk in chunks if chunk.name == b"tRNS"), None)
    if kind == _GREY and key is not None:  # OpenCV ignores the transparent grey level.
        top, stored = px.white(pixels), 2**bits - 1
        hidden = (int.from_bytes(key, "big") & stored) * (top // stored)
        return np.dstack([pixels, (pixels != hidden).astype(pixels.dtype) * top])
    return pixels


def _encode(pixels: Pixels) -> memoryview:
    if max(pixels.shape) > _LIBPNG_MAX_SIDE and pixels.dtype == np.uint8:
        from enhance.formats import pillow

        return pillow.save([pillow.to_image(pixels)], "PNG")
    if px.channels(pixels) == 2:
        import imagecodecs

        return memoryview(imagecodecs.png_encode(pixels))
    options = [cv2.IMWRITE_PNG_COMPRESSION, 6, cv2.IMWRITE_PNG_FILTER, cv2.IMWRITE_PNG_ALL_FILTERS]
    return opencv.encode(".png", pixels, options)


def _encode_indexed(pixels: Pixels) -> memoryview | None:
    """Encode with one bit or a palette, as the source was; None if there are too many colours."""
    from enhance.formats import pillow

    if pixels.ndim == 2 and px.is_two_level(pixels):
        return pillow.save([pillow.to_image(pixels > 0)], "PNG")
    image = None if px.is_grey(pixels) else pillow.to_indexed(pixels)
    return pillow.save([image], "PNG") if image else None


def _verify_checksums(data: bytes, extents: list[tuple[bytes, int, int]]) -> None:
    """Check an animation's CRCs, which libpng never sees because we repack the frames for it."""
    for name, at, size in extents:
        stated = data[at + size : at + size + 4]
        if struct.pack(">I", zlib.crc32(data[at - 4 : at + size])) != stated:
            raise ValueError(f"wrong checksum in chunk {name.decode('ascii', 'replace')}")


def _read_animation(chunks: list[Chunk]) -> tuple[list[Frame], int]:
    """Return the frames as a viewer composes them, and how often they play.

    Each frame is decoded as a still PNG. Pillow would cut it to 8 bits and blend its alpha wrongly;
    OpenCV would turn grey to colour and lose the default image.
    """
    header = bytes(chunks[0].body)
    tables = [chunk for chunk in chunks if chunk.name in (b"PLTE", b"tRNS")]
    count, plays = struct.unpack(">II", next(c.body for c in chunks if c.name == b"acTL"))
    default: list[Chunk] = []
    parts: list[tuple[tuple[int, ...], list[Chunk]]] = []
    for name, body in chunks:
        if name == b"fcTL":
            parts.append((_FRAME_CONTROL.unpack(body), []))
        elif name in (b"IDAT", b"fdAT"):
            pixel_data = Chunk(b"IDAT", body if name == b"IDAT" else body[4:])
            (parts[-1][1] if parts else default).append(pixel_data)
    if len(parts) != count:
        raise ValueError(f"it has {len(parts)} of its {count} frames")

    frames = [Frame(_decode_chunks([chunks[0], *tables, *default]))] if default else []
    full_width, full_height = struct.unpack_from(">II", header)
    canvas = None
    for (_, width, height, left, top, ticks, rate, disposal, blends), stored in parts:
        if left + width > full_width or top + height > full_height:
            raise ValueError("a frame lies outside the picture")
        size = struct.pack(">II", width, height)
        patch = _decode_chunks([Chunk(b"IHDR", size + header[8:]), *tables, *stored])
        if canvas is None:
            canvas = np.zeros((full_height, full_width, *patch.shape[2:]), patch.dtype)
        area = slice(top, top + height), slice(left, left + width)
        shown = canvas.copy()
        shown[area] = _blend_over(patch, canvas[area]) if blends and px.has_alpha(patch) else patch
        frames.append(Frame(shown, duration=1000 * ticks / (rate or 100)))
        if disposal != _RESTORE:
            canvas[area] = 0 if disposal == _CLEAR else shown[area]
    return frames, plays


def _write_animation(
    picture: Picture, encode: Callable[[Pixels], memoryview], tables: Sequence[Chunk] = ()
) -> bytes:
    """Encode an APNG. `tables` are the PLTE and tRNS chunks, if the pixels are palette indices."""
    timed = sum(frame.duration is not None for frame in picture.frames)
    chunks: list[Chunk] = []
    number, previous = 0, None
    for frame in picture.frames:
        rows, columns = _changed_area(frame.pixels, previous)
        data = encode(np.ascontiguousarray(frame.pixels[rows, columns]))
        body = b"".join(chunk.body for chunk in _chunks_of(data) if chunk.name == b"IDAT")
        if not chunks:
            control = struct.pack(">II", timed, picture.plays)
            chunks = [Chunk(b"IHDR", data[16:29]), Chunk(b"acTL", control), *tables]
        if frame.duration is not None:
            seconds = Fraction(min(frame.duration / 1000, 65535))
            delay = seconds.limit_denominator(65535 // max(math.ceil(seconds), 1))
            area = columns.stop - columns.start, rows.stop - rows.start, columns.start, rows.start
            control = _FRAME_CONTROL.pack(number, *area, *delay.as_integer_ratio(), 0, 0)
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


def _blend_over(upper: Pixels, lower: Pixels) -> Pixels:
    top = np.float32(px.white(upper))
    front = upper[..., -1:] / top
    back = lower[..., -1:] / top * (1 - front)
    alpha = front + back
    color = (upper[..., :-1] * front + lower[..., :-1] * back) / np.maximum(alpha, 1e-9)
    return np.rint(np.dstack([color, alpha * top])).astype(upper.dtype)
