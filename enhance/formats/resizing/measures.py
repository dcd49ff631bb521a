"""Keep true what metadata says of a picture's size and regions, as it shrinks or is turned."""

import contextlib
import re
import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from enhance.formats.metadata import exif, ifd, regions, xmp
from enhance.formats.metadata.ifd import Entry, Layout
from enhance.formats.picture import Metadata

# By tag: the axis that it counts pixels along, or pixels a unit of length.
_COUNTS = {256: 0, 257: 1, exif.WIDTH: 0, exif.HEIGHT: 1}
_DENSITIES = {exif.X_RESOLUTION: 0, exif.Y_RESOLUTION: 1, 41486: 0, 41487: 1}
_OTHER_AXIS = {282: 283, 283: 282, 41486: 41487, 41487: 41486}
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
    (width, height), (x, y) = change
    regions.follow(metadata, regions.Move((round(width / x), round(height / y)), change.counts))
    metadata.exif = _exif(metadata.exif, change)
    metadata.xmp = _xmp(metadata.xmp, change)

    def fixed(data: bytes, scale: float) -> bytes:
        return round(int.from_bytes(data, "big") * scale).to_bytes(4, "big")

    metadata.photoshop = _PHOTOSHOP_RESOLUTION.sub(
        lambda m: m[1] + fixed(m[2], x) + m[3] + fixed(m[4], y), metadata.photoshop
    )
    if metadata.dpi:
        metadata.dpi = metadata.dpi[0] * x, metadata.dpi[1] * y
    metadata.native = [_native(item, metadata.native, change, order) for item in metadata.native]


def turn(metadata: Metadata, size: tuple[int, int], orientation: int) -> None:
    """For pixels that were turned as this orientation says, and now have this width and height."""
    if orientation != 1:
        old = (size[1], size[0]) if orientation > 4 else size
        regions.follow(metadata, regions.Move(old, size, orientation))
    if orientation > 4:
        _swap_densities(metadata)
    change = Change(size, (1, 1))
    metadata.exif = _exif(metadata.exif, change)
    metadata.xmp = xmp.set_upright(_xmp(metadata.xmp, change))
    exif.set_upright(metadata)


def _swap_densities(metadata: Metadata) -> None:
    tags = exif.parse(metadata.exif)[0]

    def other(tag: int, entry: Entry, layout: Layout) -> bytes | None:
        if tag not in _OTHER_AXIS:
            return None
        return ifd.value(tags, _OTHER_AXIS[tag]) or ifd.value(tags, ifd.EXIF, _OTHER_AXIS[tag])

    metadata.exif = exif.overwrite(metadata.exif, other)
    for across, down in zip(*map(bytes.split, _XMP_DENSITIES), strict=True):
        if (x := xmp.value(metadata.xmp, across)) and (y := xmp.value(metadata.xmp, down)):
            metadata.xmp = xmp.with_value(xmp.with_value(metadata.xmp, across, y), down, x)
    metadata.photoshop = _PHOTOSHOP_RESOLUTION.sub(rb"\1\4\3\2", metadata.photoshop)
    if metadata.dpi:
        metadata.dpi = metadata.dpi[::-1]


def _exif(block: bytes, change: Change) -> bytes:
    def new(tag: int, entry: Entry, layout: Layout) -> bytes | None:
        if tag in _COUNTS and len(entry.data) <= layout.word:
            return layout.pack(change.counts[_COUNTS[tag]], len(entry.data))
        if tag in _DENSITIES and entry.type == ifd.RATIONAL:
            over, under = struct.unpack_from(layout.order + "II", entry.data)
            scaled = _scaled(over, under, change.scales[_DENSITIES[tag]])
            return struct.pack(layout.order + "II", *scaled) + entry.data[8:]
        return None

    return exif.overwrite(block, new)


def _scaled(numerator: int, denominator: int, scale: float) -> tuple[int, int]:
    if not denominator or scale == 1:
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
        prefix = xmp.prefixes(packet, xmp.PANORAMA) or b"GPano"
        for name in (b"%s:%sPixels" % (prefix, part) for part in _PANORAMA[axis].split()):
            if old := re.fullmatch(rb"-?\d{1,10}(?:\.\d+)?", xmp.value(packet, name)):
                packet = xmp.with_value(packet, name, b"%d" % round(float(old[0]) * scale))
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
