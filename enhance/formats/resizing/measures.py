"""Keep true what metadata says of a picture's size: it has fewer pixels, each covering more."""

import contextlib
import re
import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from enhance.formats.metadata import exif, ifd, xmp
from enhance.formats.metadata.ifd import Entry, Layout
from enhance.formats.picture import Metadata

# By tag: the axis that it counts pixels along, or pixels a unit of length.
_COUNTS = {256: 0, 257: 1, 40962: 0, 40963: 1}
_DENSITIES = {exif.X_RESOLUTION: 0, exif.Y_RESOLUTION: 1, 41486: 0, 41487: 1}
_XMP_COUNTS = (b"tiff:ImageWidth exif:PixelXDimension", b"tiff:ImageLength exif:PixelYDimension")
_XMP_DENSITIES = (
    b"tiff:XResolution exif:FocalPlaneXResolution",
    b"tiff:YResolution exif:FocalPlaneYResolution",
)
_PANORAMA = (
    b"CroppedAreaImageWidth CroppedAreaLeft FullPanoWidth",
    b"CroppedAreaImageHeight CroppedAreaTop FullPanoHeight",
)
_PHOTOSHOP_RESOLUTION = re.compile(rb"(8BIM\x03\xed\0\0\0\0\0\x10)(.{4})(.{4})(.{4})", re.DOTALL)
_PIXEL_SCALE, _TIE_POINTS, _MATRIX, _GEO_KEYS, _RPC = 33550, 33922, 34264, 34735, 50844


class Change(NamedTuple):
    """Each is across and down, as the pixels are stored."""

    counts: tuple[int, int]
    scales: tuple[float, float]


def update(metadata: Metadata, change: Change, order: str) -> None:
    """`order` is the byte order of a TIFF's tags."""
    with contextlib.suppress(struct.error, OverflowError):
        metadata.exif = _exif(metadata.exif, change)
    metadata.xmp = _xmp(metadata.xmp, change)
    x, y = change.scales

    def fixed(data: bytes, scale: float) -> bytes:
        return round(int.from_bytes(data, "big") * scale).to_bytes(4, "big")

    metadata.photoshop = _PHOTOSHOP_RESOLUTION.sub(
        lambda m: m[1] + fixed(m[2], x) + m[3] + fixed(m[4], y), metadata.photoshop
    )
    if metadata.dpi:
        metadata.dpi = metadata.dpi[0] * x, metadata.dpi[1] * y
    metadata.native = [_native(item, metadata.native, change, order) for item in metadata.native]


def _exif(block: bytes, change: Change) -> bytes:
    """Values are overwritten where they stand, so that a maker note stays readable."""
    layout, result = Layout.of(block), bytearray(block)
    counter, row = layout.rows()
    first = layout.follow(block, layout.word)
    inner = layout.read(block, first)[0].get(ifd.EXIF)
    for offset in {first, layout.number(inner.data) if inner else first}:
        entries, link = layout.read(block, offset)
        for at in range(offset + counter.size, link, row.size):
            tag = layout.number(block[at : at + 2])
            entry = entries.get(tag)
            if entry and tag in _COUNTS and not entry.offset:
                size, start = len(entry.data), at + row.size - layout.word
                result[start : start + size] = layout.pack(change.counts[_COUNTS[tag]], size)
            elif entry and tag in _DENSITIES and entry.type == ifd.RATIONAL and entry.offset:
                over, under = struct.unpack_from(layout.order + "II", entry.data)
                new = _scaled(over, under, change.scales[_DENSITIES[tag]])
                struct.pack_into(layout.order + "II", result, entry.offset, *new)
    return bytes(result)


def _scaled(numerator: int, denominator: int, scale: float) -> tuple[int, int]:
    if not denominator:
        return numerator, denominator
    value = Fraction(numerator, denominator) * Fraction(scale)
    value = value.limit_denominator(max(2**31 // (int(value) + 1), 1))
    return value.numerator, value.denominator


def _xmp(packet: bytes, change: Change) -> bytes:
    for axis, (count, scale) in enumerate(zip(*change, strict=True)) if packet else ():
        for name in _XMP_COUNTS[axis].split():
            packet = xmp.with_value(packet, name, b"%d" % count)
        for name in _XMP_DENSITIES[axis].split():
            if old := re.fullmatch(rb"(\d{1,10})(?:/(\d{1,10}))?", xmp.value(packet, name)):
                new = _scaled(int(old[1]), int(old[2] or 1), scale)
                packet = xmp.with_value(packet, name, b"%d/%d" % new)
        for name in (b"GPano:%sPixels" % part for part in _PANORAMA[axis].split()):
            if old := re.fullmatch(rb"\d{1,10}", xmp.value(packet, name)):
                packet = xmp.with_value(packet, name, b"%d" % round(int(old[0]) * scale))
    return packet


def _native(item: object, items: list[object], change: Change, order: str) -> object:
    match item:
        case (0xE0, bytes(jfif)) if jfif.startswith(b"JFIF\0") and len(jfif) >= 12 and jfif[7]:
            old = zip(struct.unpack_from(">HH", jfif, 8), change.scales, strict=True)
            return 0xE0, jfif[:8] + struct.pack(
                ">HH", *(max(round(d * s), 1) for d, s in old)
            ) + jfif[12:]
        case (int(tag), Entry(type=12) as entry):  # doubles
            values = np.frombuffer(entry.data, order + "f8").copy()
            with contextlib.suppress(ValueError):  # too few of them
                _georeference(tag, values, np.array(change.scales), _marks_centres(items, order))
            return tag, entry._replace(data=values.tobytes())
    return item


def _marks_centres(items: list[object], order: str) -> bool:
    """Whether a GeoTIFF's coordinates are those of pixels' centres, and not of their corners."""
    point = struct.pack(order + "4H", 1025, 0, 1, 2)
    return any(isinstance(i, tuple) and i[0] == _GEO_KEYS and point in i[1].data for i in items)


def _georeference(tag: int, values: np.ndarray, scales: np.ndarray, centres: bool) -> None:
    half = 0.5 if centres else 0
    if tag == _PIXEL_SCALE:
        values[:2] /= scales
    elif tag == _TIE_POINTS:
        places = values.reshape(-1, 6)[:, :2]
        places[:] = (places + half) * scales - half
    elif tag == _MATRIX:
        matrix = values.reshape(4, 4)
        matrix[:, 3] += matrix[:, :2] @ (half / scales - half)
        matrix[:, :2] /= scales
    elif tag == _RPC:  # the offsets of line and sample, then their scales
        values[2:4] = (values[2:4] + 0.5) * scales[::-1] - 0.5
        values[7:9] *= scales[::-1]
