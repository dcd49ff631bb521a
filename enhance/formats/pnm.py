"""PBM, PGM and PPM, through OpenCV. We scale the samples by the file's maximum value ourselves."""

import re

import cv2
import numpy as np

from enhance.catalog import PNM
from enhance.formats import opencv
from enhance.picture import Frame, Metadata, Picture, Source, Target
from enhance.pixels import arrays as px

_HEADER_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"
_HEADER = re.compile(rb"P([1-6])%s%s" % (_HEADER_NUMBER, _HEADER_NUMBER))
_MAX_VALUE_FIELD = re.compile(_HEADER_NUMBER)
_COMMENT = re.compile(rb"# ?([^\r\n]+)")


def read(source: Source) -> Picture:
    head = source.stream.read(1 << 16)
    size = _HEADER.match(head)
    bilevel = head[1] in b"14"
    last = size if bilevel or not size else _MAX_VALUE_FIELD.match(head, size.end())
    if not size or not last:
        raise ValueError("its header is invalid")
    width, height, maximum = int(size[2]), int(size[3]), 255 if bilevel else int(last[1])
    if not 0 < maximum < 65536:
        raise ValueError(f"its maximum value, {maximum}, is invalid")
    data = source.load(width * height, (3 if head[1] in b"36" else 1) * (1 + (maximum > 255)))

    # OpenCV would rescale the samples, so give it a header that states the full range.
    full = b"" if bilevel else b" 255" if maximum < 256 else b" 65535"
    body = memoryview(data)[last.end() :]
    pixels = opencv.decode(b"".join([head[:2], b" %d %d" % (width, height), full, body, b"\n"]))
    metadata = Metadata.from_comments(_COMMENT.findall(head[: last.end()]))
    frame = Frame(px.widen(pixels, maximum), metadata, bits=maximum.bit_length(), indexed=bilevel)
    picture = Picture(PNM, [frame])
    if head[1] in b"456":
        used = 1 + (height * ((width + 7) // 8) if bilevel else pixels.nbytes)
        if len(body) < used:
            raise ValueError("it is cut short")
        if bytes(body[used : used + 8]).lstrip().startswith(b"P"):
            picture.lose("further pictures", "kept only the first of its pictures")
        else:
            picture.lose_appended(bytes(body[used:]))
    else:  # The samples are written as text.
        picture.lose_appended(bytes(body).translate(None, b"0123456789 \t\r\n"))
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    header = _HEADER.match(source.stream.read(1 << 16))
    return Metadata.from_comments(_COMMENT.findall(header[0]) if header else [])


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    pixels, extension = frame.pixels, ".pgm" if frame.pixels.ndim == 2 else ".ppm"
    asked = target.extension
    if asked == ".ppm":
        pixels, extension = px.as_color(pixels), asked
    elif asked in (".pgm", ".pbm") and pixels.ndim == 3:
        picture.warn(f"converted to grey, as {asked} holds no colour")
        pixels, extension = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY), ".pgm"
    if asked == ".pbm" or (frame.indexed and asked not in (".pgm", ".ppm") and pixels.ndim == 2):
        if px.is_two_level(pixels):
            pixels, extension = (pixels > 0).astype(np.uint8) * 255, ".pbm"
        elif asked == ".pbm":
            picture.warn("written as PGM, since the result has greys that PBM cannot hold")
    data = opencv.encode(extension, pixels)
    lines = [line for comment in frame.metadata.comments() for line in comment.splitlines()]
    return [data[:3], b"".join(b"# %s\n" % line for line in lines), data[3:]]
