"""PFM: a text header, then rows of floats from the bottom up. It is read and written with NumPy.

OpenCV would pass the bytes through a temporary file, and divide the values by the header's scale.
"""

import re

import numpy as np

from enhance.catalog import PFM
from enhance.picture import Frame, Picture, Source, Target
from enhance.pixels import arrays as px

_HEADER = re.compile(rb"P([Ff])\s+([1-9]\d*)\s+([1-9]\d*)\s+(-?)\+?([\d.eE+-]+)\s")


def read(source: Source) -> Picture:
    header = _HEADER.match(source.stream.read(256))
    if not header:
        raise ValueError("its header is invalid")
    width, height, channels = int(header[2]), int(header[3]), 3 if header[1] == b"F" else 1
    data = source.load(width * height, 8 * channels)
    stored = "<f4" if header[4] else ">f4"
    rows = np.frombuffer(data, stored, width * height * channels, header.end())
    pixels = rows.reshape((height, width, 3) if channels == 3 else (height, width))[::-1]
    frame = Frame(px.swap_red_blue(np.ascontiguousarray(pixels, np.float32)))
    frame.encoding = {"scale": header[5]}
    picture = Picture(PFM, [frame])
    picture.lose_appended(data[header.end() + rows.nbytes :])
    return picture


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    rows = px.swap_red_blue(frame.pixels)[::-1].astype("<f4")
    if frame.pixels.dtype.kind != "f":
        rows /= px.white(frame.pixels)
    kind, scale = b"f" if rows.ndim == 2 else b"F", frame.encoding.get("scale", b"1.0")
    return [b"P%s\n%d %d\n-%s\n" % (kind, rows.shape[1], rows.shape[0], scale), rows.tobytes()]
