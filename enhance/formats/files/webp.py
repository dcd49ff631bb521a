"""WebP. OpenCV is the codec for stills, Pillow for animations."""

import struct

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
    names = _chunk_names(data)
    if b"ANMF" in names:
        picture = Picture(WEBP, pillow.read_frames(image, source, metadata), image.info["loop"])
    else:
        picture = Picture(WEBP, [Frame(opencv.decode(data), metadata)])
    for frame in picture.frames:
        frame.quality = jpeg.DEFAULT_QUALITY if b"VP8 " in names else None
    return picture


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    if max(frame.pixels.shape) > 16383:
        raise FormatError("WebP holds at most 16383 pixels a side; choose another --format")
    exif.store_dpi(frame.metadata)
    lossless = target.quality is None and frame.quality is None
    quality = target.quality or _DEFAULT_QUALITY
    if picture.plays is not None:
        settings = {"lossless": lossless, "quality": quality, "loop": min(picture.plays, 65535)}
        data = pillow.save_animation(picture, "WEBP", exact=True, **settings)
        # libwebp trims frames to their opaque parts, and may then declare the whole opaque.
        if bytes(data[12:16]) == b"VP8X" and px.has_alpha(frame.pixels):
            data[20] |= _HAS_ALPHA
        return [data]
    options = [cv2.IMWRITE_WEBP_QUALITY, quality]
    if lossless:
        options = [cv2.IMWRITE_WEBP_LOSSLESS_MODE, cv2.IMWRITE_WEBP_LOSSLESS_PRESERVE_COLOR]
    return [opencv.encode(".webp", px.as_color(frame.pixels), options, frame.metadata)]


def _chunk_names(data: bytes) -> set[bytes]:
    """Neither library says whether a file is lossless; the names of its chunks do."""
    names, at = set(), 12
    while at + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, at)
        names.add(name)
        at += 8 + (16 if name == b"ANMF" else size + size % 2)  # into a frame, over all else
    return names
