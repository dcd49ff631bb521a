"""WebP. OpenCV is the codec for stills, Pillow for animations and for the web."""

import io
import struct
from collections.abc import Iterator
from typing import IO

import cv2
from PIL.WebPImagePlugin import WebPImageFile

from enhance.formats import pixels as px
from enhance.formats.catalog import WEBP
from enhance.formats.files import jpeg
from enhance.formats.libraries import opencv, pillow
from enhance.formats.metadata import exif
from enhance.formats.picture import FormatError, Frame, Metadata, Picture, Source, Target

# A lossy file does not record its quality.
_DEFAULT_QUALITY = 85
_HAS_ALPHA = 0x10


def read(source: Source) -> Picture:
    head = source.stream.read(30)
    if head[12:16] == b"VP8X":  # Pillow sets a canvas aside as it opens the file.
        width, height = (int.from_bytes(head[at : at + 3], "little") + 1 for at in (24, 27))
        source.check(width * height)
    source.stream.seek(0)
    image = WebPImageFile(source.stream)
    data = source.load(image.width * image.height * image.n_frames, 4)
    metadata = Metadata(xmp=image.info.get("xmp", b""), icc=image.info.get("icc_profile", b""))
    exif.adopt(metadata, image.info.get("exif", b""))
    names = {name for name, _ in _chunks(io.BytesIO(data))}  # Only they tell a lossless file.
    if b"ANMF" in names:
        picture = Picture(WEBP, pillow.read_frames(image, source, metadata), image.info["loop"])
    else:
        picture = Picture(WEBP, [Frame(opencv.decode(data), metadata)])
    for frame in picture.frames:
        frame.quality = jpeg.DEFAULT_QUALITY if b"VP8 " in names else None
    if b"C2PA" in names:
        picture.lose_credentials()
    picture.lose_appended(data[8 + int.from_bytes(data[4:8], "little") :])
    return picture


def read_labels(source: Source) -> Metadata:
    sizes = (size for name, size in _chunks(source.stream) if name == b"XMP ")
    return Metadata(xmp=source.stream.read(next(sizes, 0)))


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    if max(frame.pixels.shape) > 16383:
        raise FormatError("WebP holds at most 16383 pixels a side; choose another --format")
    exif.store_dpi(frame.metadata)
    if target.web:
        return [_for_web(picture, target)]
    lossless = target.quality is None and frame.quality is None
    quality = target.quality or _DEFAULT_QUALITY
    if picture.plays is not None:
        return [_by_pillow(picture, exact=True, lossless=lossless, quality=quality)]
    options = [cv2.IMWRITE_WEBP_QUALITY, quality]
    if lossless:
        options = [cv2.IMWRITE_WEBP_LOSSLESS_MODE, cv2.IMWRITE_WEBP_LOSSLESS_PRESERVE_COLOR]
    return [opencv.encode(".webp", px.as_color(frame.pixels), options, frame.metadata)]


def _by_pillow(picture: Picture, **settings: object) -> memoryview:
    data = pillow.save_animation(picture, "WEBP", loop=min(picture.plays or 0, 65535), **settings)
    # libwebp trims frames to their opaque parts, and may then declare the whole opaque.
    if bytes(data[12:16]) == b"VP8X" and px.has_alpha(picture.frames[0].pixels):
        data[20] |= _HAS_ALPHA
    return data


def _for_web(picture: Picture, target: Target) -> memoryview:
    from enhance.formats.web import content, palette, quality

    first, is_drawing = picture.frames[0], content.is_drawing(picture)
    # The best method takes many times as long for alpha, and an animation has many frames.
    method = 4 if picture.plays is not None else 5 if px.has_alpha(first.pixels) else 6
    settings = {"kmax": 0} if picture.plays is not None else {}  # no key frames but the first
    lossy = _by_pillow(picture, quality=quality.of(target, is_drawing), method=method, **settings)
    # Lossy coding spends more on dither than a palette does.
    is_swollen = content.had_palette(picture) and lossy.nbytes > len(picture.data)
    if target.quality or first.quality or not (is_drawing or is_swollen):
        return lossy
    crisp = palette.smallest(picture, target, lambda p: _by_pillow(p, lossless=True, **settings))
    return quality.better(crisp, lossy, picture, is_drawing)


def _chunks(stream: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Each chunk's name and size, with the stream at its body."""
    stream.seek(4)
    at, end = 12, min(8 + int.from_bytes(stream.read(4), "little"), stream.seek(0, 2))
    while at + 8 <= end:
        stream.seek(at)
        name, size = struct.unpack("<4sI", stream.read(8))
        yield name, min(size, end - at - 8)
        at += 8 + (16 if name == b"ANMF" else size + size % 2)  # into a frame, over all else
