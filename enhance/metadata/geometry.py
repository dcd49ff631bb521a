"""Keep true what metadata says of a picture's size and regions, as it shrinks or is turned.

Every standard places faces and other regions on the pixels as stored, before the orientation.
"""

import contextlib
import functools
import math
import re
import struct
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from enhance.metadata import exif, ifd, iptc, xmp
from enhance.metadata.ifd import Entry, Layout
from enhance.picture import Metadata

_MWG = b"http://www.metadataworkinggroup.com/schemas/regions/"
_AREA = b"http://ns.adobe.com/xmp/sType/Area#"
_DIMENSIONS = b"http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_MICROSOFT = b"http://ns.microsoft.com/photo/1.2/t/Region#"
_IPTC = b"http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
_EXIF = b"http://ns.adobe.com/exif/1.0/"
_SUBJECT_AREA, _SUBJECT_LOCATION = 37396, 41492
_ITEM = rb"[\w.-]{1,64}:li"
_NAMES = re.compile(rb"Regions|RegionBoundary|SubjectArea|SubjectLocation")
_EMBEDDED = b"image depthmap focus"
# By namespace, the XMP properties that mark places in the picture.
_PLACES = {
    _MWG: b"Regions",
    b"http://ns.microsoft.com/photo/1.2/": b"RegionInfo",
    _IPTC: b"ImageRegion",
    _EXIF: b"SubjectArea|SubjectLocation",
    b"http://ns.adobe.com/camera-raw-settings/1.0/": rb"HasCrop|Crop\w+",
    xmp.PANORAMA: rb"\w+",
    # Google's descriptions of an embedded picture, of its depth map and of its focus.
    **{b"http://ns.google.com/photos/1.0/%s/" % n: rb"\w+" for n in _EMBEDDED.split()},
    b"http://ns.google.com/photos/dd/1.0/device/": rb"\w+",
}
_DRAWN = {1032, 1050, *range(2000, 3000)}  # Photoshop's guides, slices and paths
_LARGEST = 2**32  # A coordinate past this is damage.

Pair: TypeAlias = tuple[float, float]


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
_IMAGEJ = 50838, 50839


class Move(NamedTuple):
    """A picture of the size `old` is turned as `orientation` says, and scaled to the size `new`."""

    old: Pair
    new: Pair
    orientation: int = 1

    def extent(self, width: float, height: float) -> Pair:
        across, down = self._swapped(width / self.old[0], height / self.old[1])
        return across * self.new[0], down * self.new[1]

    def point(self, x: float, y: float) -> Pair:
        x, y = self.extent(x, y)
        across, down = self.orientation in (2, 3, 6, 7), self.orientation in (3, 4, 7, 8)
        return self.new[0] - x if across else x, self.new[1] - y if down else y

    def corner(self, x: float, y: float, width: float, height: float) -> Pair:
        """A rectangle's new top left corner, which may be another of its corners."""
        one, other = self.point(x, y), self.point(x + width, y + height)
        return min(one[0], other[0]), min(one[1], other[1])

    def length(self, length: float) -> float:
        return length * math.sqrt(math.prod(self.new) / math.prod(self.old))

    def in_fractions(self) -> "Move":
        return Move((1, 1), (1, 1), self.orientation)

    def has_shape(self, size: Pair) -> bool:
        """Whether this size is the old picture's at some scale, give or take its rounding."""
        error = abs(size[0] * self.old[1] - size[1] * self.old[0])
        return min(size) > 0 and error <= max(*size, *self.old)

    def _swapped(self, across: float, down: float) -> Pair:
        return (down, across) if self.orientation > 4 else (across, down)


def _move_regions(metadata: Metadata, move: Move) -> None:
    """Move every region. Call it while EXIF still states the old size."""
    # If a tool resized the picture and left EXIF alone, the subject is placed on the stated size.
    stated = exif.stated_size(metadata.exif)
    subject = move._replace(old=stated) if move.has_shape(stated) else move
    metadata.exif = exif.overwrite(metadata.exif, functools.partial(_subject_tag, move=subject))

    whole = xmp.join(metadata.xmp, metadata.more_xmp)
    if len(_NAMES.findall(whole)) > len(_NAMES.findall(metadata.xmp)):
        metadata.xmp, metadata.more_xmp = whole, []  # A JPEG's writer divides it again.
    packet = _microsoft(_iptc(_mwg(metadata.xmp, move), move), move.in_fractions())
    if prefix := xmp.prefixes(packet, _EXIF):
        names = prefix + b":Subject(?:Area|Location)"
        packet = _each(packet, names, lambda element: _subject_property(element, subject))
    metadata.xmp = packet


def _subject(numbers: Sequence[float], move: Move) -> list[int]:
    """EXIF gives a pixel, a circle's centre and diameter, or a rectangle's centre and size."""
    match numbers:
        case (x, y):
            place, size = [side - 0.5 for side in move.point(x + 0.5, y + 0.5)], []
        case (x, y, diameter):
            place, size = [*move.point(x, y)], [move.length(diameter)]
        case (x, y, width, height):
            place, size = [*move.point(x, y)], [*move.extent(width, height)]
        case _:
            return []
    inside = (min(max(at, 0), side - 1) for at, side in zip(place, move.new, strict=True))
    return [*map(round, inside), *map(_whole_length, size)]


def _subject_tag(tag: int, entry: Entry, layout: Layout, move: Move) -> bytes | None:
    code = {ifd.SHORT: "H", ifd.LONG: "I"}.get(entry.type)
    if tag not in (_SUBJECT_AREA, _SUBJECT_LOCATION) or not code:
        return None
    form = f"{layout.order}{len(entry.data) // ifd.SIZES[entry.type]}{code}"
    new = _subject(struct.unpack(form, entry.data), move)
    return struct.pack(form, *new) if new else None


def _subject_property(element: bytes, move: Move) -> bytes:
    """XMP's copy of the EXIF tag is a list of the same numbers."""
    items = [element[start:end] for start, end in xmp.elements(element, _ITEM)]
    new = iter(_subject(_parsed([xmp.value(item, _ITEM) for item in items]), move))

    def renumbered(item: bytes) -> bytes:
        number = next(new, None)
        return item if number is None else xmp.with_value(item, _ITEM, b"%d" % number)

    return _each(element, _ITEM, renumbered)


def _mwg(packet: bytes, move: Move) -> bytes:
    """MWG gives an area's centre, and the size of the picture that it was marked on."""
    if not (prefix := xmp.prefixes(packet, _MWG)):
        return packet
    area = (xmp.prefixes(packet, _AREA) or b"stArea") + b":"
    size = (xmp.prefixes(packet, _DIMENSIONS) or b"stDim") + b":"
    applied, in_pixels = prefix + b":AppliedToDimensions", move

    def resized(element: bytes) -> bytes:
        nonlocal in_pixels
        match _read(element, size, b"w h"):
            case (width, height) if xmp.value(element, size + b"unit") not in (b"pixel", b""):
                new = move.in_fractions().extent(width, height)
            case (width, height) if min(width, height) >= 1:
                # A size of another shape tells readers that the regions are stale, so it stays so.
                across, down = map(_whole_length, move.extent(width, height))
                new = move.new if move.has_shape((width, height)) else (across, down)
                in_pixels = Move((width, height), new, move.orientation)
            case _:
                return element
        return _written(element, size, b"w h", new)

    def moved(element: bytes) -> bytes:
        is_absolute = xmp.value(element, area + b"unit") == b"pixel"
        own = in_pixels if is_absolute else move.in_fractions()
        if is_absolute or move.orientation != 1:
            element = _mapped(element, area, b"x y", own.point)
            element = _mapped(element, area, b"w h", own.extent)
            element = _mapped(element, area, b"d", lambda diameter: [own.length(diameter)])
        return element

    packet = _each(packet, applied, resized)
    return _each(packet, prefix + b":Area", moved)


def _iptc(packet: bytes, move: Move) -> bytes:
    if not (prefix := xmp.prefixes(packet, _IPTC)):
        return packet
    return _each(packet, prefix + b":RegionBoundary", lambda e: _boundary(e, prefix + b":rb", move))


def _boundary(element: bytes, prefix: bytes, move: Move) -> bytes:
    """IPTC gives a rectangle's top left corner, a circle's centre, or a polygon's vertices."""
    is_absolute = xmp.value(element, prefix + b"Unit") == b"pixel"
    if not is_absolute and move.orientation == 1:
        return element
    own = move if is_absolute else move.in_fractions()

    def point(x: float, y: float) -> Sequence[float]:
        return [round(at) for at in own.point(x, y)] if is_absolute else own.point(x, y)

    def rectangle(x: float, y: float, width: float, height: float) -> Sequence[float]:
        corner, size = own.corner(x, y, width, height), own.extent(width, height)
        if not is_absolute:
            return *corner, *size
        # Each edge is rounded, so that a region that touched the border does not cross it.
        spans = zip(corner, size, strict=True)
        return *map(round, corner), *(max(round(at + side) - round(at), 1) for at, side in spans)

    def radius(old: float) -> Sequence[float]:
        if is_absolute:
            return [_whole_length(move.length(old))]
        return [move.length(old * move.old[0]) / move.new[0]]  # as a share of the width

    match xmp.value(element, prefix + b"Shape"):
        case b"rectangle":
            return _mapped(element, prefix, b"X Y W H", rectangle)
        case b"circle":
            return _mapped(_mapped(element, prefix, b"X Y", point), prefix, b"Rx", radius)
    return _each(element, _ITEM, lambda vertex: _mapped(vertex, prefix, b"X Y", point))


def _microsoft(packet: bytes, move: Move) -> bytes:
    """Microsoft gives a rectangle's top left corner and size, always in fractions."""
    if move.orientation == 1 or not (prefix := xmp.prefixes(packet, _MICROSOFT)):
        return packet

    def moved(found: re.Match[bytes]) -> bytes:
        if len(old := _parsed(found[2].split(b","))) != 4:
            return found[0]
        return found[1] + b", ".join(map(_number, (*move.corner(*old), *move.extent(*old[2:]))))

    name = prefix + b":Rectangle"
    return re.sub(
        rb"""(\s%s\s*=\s*["']|<%s(?:\s[^<>]*)?>)([^"'<]*)""" % (name, name), moved, packet
    )


def _each(packet: bytes, names: bytes, edit: Callable[[bytes], bytes]) -> bytes:
    result, at = bytearray(), 0
    for start, end in xmp.elements(packet, names):
        result += packet[at:start] + edit(packet[start:end])
        at = end
    return bytes(result + packet[at:])


def _mapped(
    element: bytes, prefix: bytes, names: bytes, change: Callable[..., Sequence[float]]
) -> bytes:
    """Pass some numeric properties through a function, unless one is missing or damaged."""
    old = _read(element, prefix, names)
    return _written(element, prefix, names, change(*old)) if old else element


def _read(element: bytes, prefix: bytes, names: bytes) -> list[float]:
    return _parsed([xmp.value(element, prefix + name) for name in names.split()])


def _written(element: bytes, prefix: bytes, names: bytes, numbers: Sequence[float]) -> bytes:
    for name, number in zip(names.split(), numbers, strict=True):
        element = xmp.with_value(element, prefix + name, _number(number))
    return element


def _parsed(words: list[bytes]) -> list[float]:
    """All of them as numbers, or none."""
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return []
    return numbers if all(abs(number) < _LARGEST for number in numbers) else []


def _whole_length(length: float) -> int:
    """A region that had a size keeps one."""
    return max(round(length), int(length > 0))


def _number(value: float) -> bytes:
    return (b"%.8f" % (round(value, 8) + 0.0)).rstrip(b"0").rstrip(b".")


class Change(NamedTuple):
    """Each is across and down, as the pixels are stored."""

    counts: tuple[int, int]
    scales: tuple[float, float]
    shift: tuple[int, int] = (0, 0)  # where the old corner now lies, after a cut or padding


def update(metadata: Metadata, change: Change, order: str) -> None:
    """`order` is the byte order of a TIFF's tags."""
    (width, height), (x, y) = change.counts, change.scales
    _move_regions(metadata, Move((round(width / x), round(height / y)), change.counts))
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


def shift_tiff_tags(metadata: Metadata, change: Change, order: str) -> bool:
    """Keep a TIFF's place on the map through a cut or padding. Returns whether any tag had to go.

    ImageJ's regions go, and so does the place of a picture that is about to be turned upright.
    """
    stale = _IMAGEJ if metadata.orientation == 1 else (*_IMAGEJ, _TIE_POINTS, _MATRIX, _RPC)
    old = metadata.native
    metadata.native = [_native(item, old, change, order) for item in old if item[0] not in stale]
    return len(metadata.native) < len(old)


def turn(metadata: Metadata, size: tuple[int, int], orientation: int) -> None:
    """For pixels that were turned as this orientation says, and now have this width and height."""
    if orientation != 1:
        old = (size[1], size[0]) if orientation > 4 else size
        _move_regions(metadata, Move(old, size, orientation))
    if orientation > 4:
        _swap_densities(metadata)
    change = Change(size, (1, 1))
    metadata.exif = _exif(metadata.exif, change)
    metadata.xmp = xmp.set_upright(_xmp(metadata.xmp, change))
    exif.set_upright(metadata)


def redraw(metadata: Metadata, size: tuple[int, int]) -> None:
    """For upright pixels of this size that were cut from the old ones. What marked places goes."""
    packet = xmp.join(metadata.xmp, metadata.more_xmp)
    for namespace, names in _PLACES.items():
        if prefix := xmp.prefixes(packet, namespace):
            packet = xmp.without(packet, b"%s:(?:%s)" % (prefix, names))
    metadata.xmp, metadata.more_xmp = packet, []
    resources = iptc.resources(metadata.photoshop)
    metadata.photoshop = b"".join(whole for kind, _, whole in resources if kind not in _DRAWN)
    turn(metadata, size, metadata.orientation)

    def centred(tag: int, entry: Entry, layout: Layout) -> bytes | None:
        """An EXIF tag cannot go without moving others, so the subject becomes the whole sheet."""
        if tag not in (_SUBJECT_AREA, _SUBJECT_LOCATION) or entry.type != ifd.SHORT:
            return None
        numbers = [size[0] // 2, size[1] // 2, *size][: len(entry.data) // 2]
        return struct.pack(f"{layout.order}{len(numbers)}H", *numbers)

    metadata.exif = exif.overwrite(metadata.exif, centred)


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
    for axis, (count, scale) in enumerate(zip(*change[:2], strict=True)) if packet else ():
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
                _georeference(tag, values, change, _marks_centres(items, order))
            return tag, entry._replace(data=values.tobytes())
    return item


def _marks_centres(items: list[object], order: str) -> bool:
    """Whether a GeoTIFF's coordinates are those of pixels' centres, and not of their corners."""
    point = struct.pack(order + "4H", 1025, 0, 1, 2)
    return any(isinstance(i, tuple) and i[0] == _GEO_KEYS and point in i[1].data for i in items)


def _georeference(tag: int, values: np.ndarray, change: Change, centres: bool) -> None:
    half, scales, shift = 0.5 if centres else 0, np.array(change.scales), np.array(change.shift)
    if tag == _PIXEL_SCALE:
        values[:2] /= scales
    elif tag == _TIE_POINTS:
        places = values.reshape(-1, 6)[:, :2]
        places[:] = (places + half) * scales - half + shift
    elif tag == _MATRIX:
        matrix = values.reshape(4, 4)
        matrix[:, 3] += matrix[:, :2] @ ((half - shift) / scales - half)
        matrix[:, :2] /= scales
    elif tag == _RPC:  # the offsets of line and sample, then their scales
        values[2:4] = (values[2:4] + 0.5) * scales[::-1] - 0.5 + shift[::-1]
        values[7:9] *= scales[::-1]
