"""BMP. OpenCV reads 24-bit files, Pillow reads palettes, and we unpack bit fields ourselves."""

import io
import struct

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from enhance.catalog import BMP
from enhance.formats import opencv, pillow
from enhance.picture import Frame, Metadata, Picture, Pixels, Source, Target
from enhance.pixels import arrays as px

# The offsets of the info header and of its fields, from the start of the file.
_HEADER, _RESOLUTION, _MASKS, _COLOR_SPACE, _PROFILE = 14, 38, 54, 70, 126
_OS2, _WITH_ALPHA_MASK, _V5 = 12, 56, 124  # versions of the info header, by their size in bytes
_RUN_LENGTH, _BIT_FIELDS, _ALPHA_BIT_FIELDS = (1, 2), 3, 6  # values of the compression field
_EMBEDDED_PROFILE_TAG = b"DEBM"
_INCH = 0.0254  # metres


def read(source: Source) -> Picture:
    head = source.stream.read(_HEADER + _V5)
    start, size = struct.unpack_from("<II", head, 10)
    if size == _OS2:
        width, height, bits, compression = (*struct.unpack_from("<HH2xH", head, 18), 0)
    else:
        width, height, bits, compression = struct.unpack_from("<ii2xHI", head, 18)
    if width <= 0 or not height:
        raise ValueError("it has no pixels")
    data = source.load(width * abs(height), 4)

    metadata = Metadata()
    if size > _OS2 and min(per_metre := struct.unpack_from("<ii", head, _RESOLUTION)) > 0:
        metadata.dpi = (round(per_metre[0] * _INCH, 1), round(per_metre[1] * _INCH, 1))
    if size == _V5 and head.startswith(_EMBEDDED_PROFILE_TAG, _COLOR_SPACE):
        offset, length = struct.unpack_from("<II", head, _PROFILE)
        metadata.icc = data[_HEADER + offset : _HEADER + offset + length]

    if compression in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and bits in (16, 32):
        count = 4 if size >= _WITH_ALPHA_MASK or compression == _ALPHA_BIT_FIELDS else 3
        red, green, blue, *alpha = struct.unpack_from(f"<{count}I", head, _MASKS)
        row = (width * bits + 31) // 32 * 32 // bits
        words = np.frombuffer(data, f"<u{bits // 8}", row * abs(height), start).reshape(-1, row)
        masks = [blue, green, red, *filter(None, alpha)]
        pixels = _unpack_bit_fields(words[:: -1 if height > 0 else 1, :width], masks)
    elif bits == 24 and size > _OS2:
        pixels = opencv.decode(data)
    else:
        pixels = pillow.to_pixels(BmpImageFile(io.BytesIO(data)))
    picture = Picture(BMP, [Frame(pixels, metadata, indexed=bits <= 8)])
    end = start + (width * bits + 31) // 32 * 4 * abs(height)
    if compression in _RUN_LENGTH:
        end = struct.unpack_from("<I", head, 2)[0] or len(data)  # the stated size of the file
    picture.lose_appended(data[end:].replace(metadata.icc, b"", 1))
    return picture


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    pixels, metadata, image = frame.pixels, frame.metadata, None
    if frame.indexed and pixels.ndim == 2:
        image = pillow.to_image(pixels > 0) if px.is_two_level(pixels) else None
    elif frame.indexed and not px.has_alpha(pixels):
        image = pillow.to_indexed(pixels)
    if image:
        data = pillow.save([image], "BMP")
    else:
        data = opencv.encode(".bmp", px.as_color(pixels) if px.has_alpha(pixels) else pixels)

    start, size = struct.unpack_from("<II", data, 10)
    head, rest = bytearray(data[: _HEADER + size]), data[_HEADER + size :]
    per_metre = (min(round(dpi / _INCH), 2**31 - 1) for dpi in metadata.dpi or (0, 0))
    struct.pack_into("<ii", head, _RESOLUTION, *per_metre)
    if metadata.icc:  # Only the V5 header can point to a profile.
        head = head.ljust(_HEADER + _V5, b"\0")
        head[_COLOR_SPACE : _COLOR_SPACE + 4] = _EMBEDDED_PROFILE_TAG
        end = len(head) + len(rest)
        struct.pack_into("<I4xII", head, 2, end + len(metadata.icc), start + _V5 - size, _V5)
        struct.pack_into("<II", head, _PROFILE, end - _HEADER, len(metadata.icc))
    return [bytes(head), rest, metadata.icc]


def _unpack_bit_fields(words: Pixels, masks: list[int]) -> Pixels:
    planes = []
    for mask in masks:
        lowest = mask & -mask or 1
        scale = np.float32(255 / max(mask // lowest, 1))
        planes.append(np.rint((words & mask) // lowest * scale).astype(np.uint8))
    return np.dstack(planes)
