"""Update the sizes, resolutions and regions in metadata when a picture is resized, turned or cut.

All metadata standards give regions, such as faces, in stored pixels, before any EXIF rotation.
"""

import contextlib
import math
import re
import struct
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from enhance.metadata import exif, ifd, iptc, xmp
from enhance.metadata.ifd import IfdEntry, TiffLayout
from enhance.picture import Metadata

_MWG_REGIONS_NS = b"http://www.metadataworkinggroup.com/schemas/regions/"
_AREA_NS = b"http://ns.adobe.com/xmp/sType/Area#"
_DIMENSIONS_NS = b"http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_MICROSOFT_REGION_NS = b"http://ns.microsoft.com/photo/1.2/t/Region#"
_IPTC_NS = b"http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
_EXIF_NS = b"http://ns.adobe.com/exif/1.0/"
_SUBJECT_AREA, _SUBJECT_LOCATION = 37396, 41492
_LIST_ITEM = rb"[\w.-]{1,64}:li"
_REGION_NAMES = re.compile(rb"Regions|RegionBoundary|SubjectArea|SubjectLocation")
_GOOGLE_SCHEMAS = (b"image", b"depthmap", b"focus")
# By namespace, the XMP properties that hold positions in the picture. Cropping removes them.
_REGION_PROPERTIES = {
    _MWG_REGIONS_NS: b"Regions",
    b"http://ns.microsoft.com/photo/1.2/": b"RegionInfo",
    _IPTC_NS: b"ImageRegion",
    _EXIF_NS: b"SubjectArea|SubjectLocation",
    b"http://ns.adobe.com/camera-raw-settings/1.0/": rb"HasCrop|Crop\w+",
    xmp.PANORAMA: rb"\w+",
    # Google's portrait data: an embedded picture, a depth map and focus settings.
    **{b"http://ns.google.com/photos/1.0/%s/" % name: rb"\w+" for name in _GOOGLE_SCHEMAS},
    b"http://ns.google.com/photos/dd/1.0/device/": rb"\w+",
}
_DRAWING_IDS = {1032, 1050, *range(2000, 3000)}  # Photoshop's guides, slices and paths
_MAX_COORDINATE = 2**32  # Only damaged metadata has a larger coordinate.

Pair: TypeAlias = tuple[float, float]


# EXIF's tags for the size and for the resolution, each with its axis: 0 for x, 1 for y.
_SIZE_TAGS = {256: 0, 257: 1, exif.WIDTH: 0, exif.HEIGHT: 1}
_RESOLUTION_TAGS = {exif.X_RESOLUTION: 0, exif.Y_RESOLUTION: 1, 41486: 0, 41487: 1}
# Maps each horizontal resolution tag to its vertical one, and back.
_OTHER_AXIS = {282: 283, 283: 282, 41486: 41487, 41487: 41486}
_XMP_SIZES = (b"tiff:ImageWidth exif:PixelXDimension", b"tiff:ImageLength exif:PixelYDimension")
_XMP_RESOLUTIONS = (
    b"tiff:XResolution exif:FocalPlaneXResolution",
    b"tiff:YResolution exif:FocalPlaneYResolution",
)
_GPANO_FIELDS = (
    b"CroppedAreaImageWidth CroppedAreaLeft FullPanoWidth",
    b"CroppedAreaImageHeight CroppedAreaTop FullPanoHeight",
)
_PHOTOSHOP_RESOLUTION = re.compile(rb"(8BIM\x03\xed\0\0\0\0\0\x10)(.{4})(.{4})(.{4})", re.DOTALL)
_PIXEL_SCALE, _TIE_POINTS, _MATRIX, _GEO_KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
_IMAGEJ_TAGS = 50838, 50839


class Move(NamedTuple):
    """Maps coordinates when a picture is resized from `old` to `new`, or rotated, or both."""

    old: Pair
    new: Pair
    orientation: int = 1

    def map_size(self, width: float, height: float) -> Pair:
        across, down = width / self.old[0], height / self.old[1]
        if self.orientation > 4:
            across, down = down, across
        return across * self.new[0], down * self.new[1]

    def map_point(self, x: float, y: float) -> Pair:
        x, y = self.map_size(x, y)
        across, down = self.orientation in (2, 3, 6, 7), self.orientation in (3, 4, 7, 8)
        return self.new[0] - x if across else x, self.new[1] - y if down else y

    def map_corner(self, x: float, y: float, width: float, height: float) -> Pair:
        """Return a rectangle's new top left corner, which after a rotation is another corner."""
        one, other = self.map_point(x, y), self.map_point(x + width, y + height)
        return min(one[0], other[0]), min(one[1], other[1])

    def map_length(self, length: float) -> float:
        return length * math.sqrt(math.prod(self.new) / math.prod(self.old))

    def in_fractions(self) -> "Move":
        """The same turn, for coordinates that run from 0 to 1."""
        return Move((1, 1), (1, 1), self.orientation)

    def has_shape(self, size: Pair) -> bool:
        """Whether `size` has the old picture's aspect ratio, within a pixel of rounding."""
        error = abs(size[0] * self.old[1] - size[1] * self.old[0])
        return min(size) > 0 and error <= max(*size, *self.old)


def _move_regions(metadata: Metadata, move: Move) -> None:
    """Move every face and subject region. Call this before updating the size in EXIF."""
    # An earlier resize may have left EXIF unchanged. The subject area then uses EXIF's old size.
    stated = exif.stated_size(metadata.exif)
    subject = move._replace(old=stated) if move.has_shape(stated) else move
    metadata.exif = exif.overwrite(metadata.exif, partial(_move_subject_tag, move=subject))

    whole = xmp.join(metadata.xmp, metadata.more_xmp)
    if len(_REGION_NAMES.findall(whole)) > len(_REGION_NAMES.findall(metadata.xmp)):
        metadata.xmp, metadata.more_xmp = whole, []  # The JPEG writer splits the packet again.
    packet = _move_microsoft(_move_mwg(metadata.xmp, move), move.in_fractions())
    if prefix := xmp.prefixes(packet, _IPTC_NS):
        edit = partial(_move_boundary, prefix=prefix + b":rb", move=move)
        packet = _map_elements(packet, prefix + b":RegionBoundary", edit)
    if prefix := xmp.prefixes(packet, _EXIF_NS):
        edit = partial(_move_subject_property, move=subject)
        packet = _map_elements(packet, prefix + b":Subject(?:Area|Location)", edit)
    metadata.xmp = packet


def _move_subject(numbers: Sequence[float], move: Move) -> list[int]:
    """Move EXIF's subject area: a point, a circle (x, y, diameter) or a rectangle (x, y, w, h)."""
    match numbers:
        case (x, y):
            centre, size = [side - 0.5 for side in move.map_point(x + 0.5, y + 0.5)], []
        case (x, y, diameter):
            centre, size = [*move.map_point(x, y)], [move.map_length(diameter)]
        case (x, y, width, height):
            centre, size = [*move.map_point(x, y)], [*move.map_size(width, height)]
        case _:
            return []
    inside = (min(max(at, 0), side - 1) for at, side in zip(centre, move.new, strict=True))
    return [*map(round, inside), *map(_round_length, size)]


def _move_subject_tag(tag: int, entry: IfdEntry, layout: TiffLayout, move: Move) -> bytes | None:
    code = {ifd.SHORT: "H", ifd.LONG: "I"}.get(entry.type)
    if tag not in (_SUBJECT_AREA, _SUBJECT_LOCATION) or not code:
        return None
    form = f"{layout.order}{len(entry.data) // ifd.SIZES[entry.type]}{code}"
    new = _move_subject(struct.unpack(form, entry.data), move)
    return struct.pack(form, *new) if new else None


def _move_subject_property(element: bytes, move: Move) -> bytes:
    """Move XMP's copy of the EXIF subject area, which lists the same numbers."""
    old = [xmp.value(element[span], _LIST_ITEM) for span in xmp.elements(element, _LIST_ITEM)]
    new = iter(_move_subject(_parse_coordinates(old), move))

    def renumbered(item: bytes) -> bytes:
        number = next(new, None)
        return item if number is None else xmp.with_value(item, _LIST_ITEM, b"%d" % number)

    return _map_elements(element, _LIST_ITEM, renumbered)


def _move_mwg(packet: bytes, move: Move) -> bytes:
    """Move regions in the Metadata Working Group's format, and the picture size they refer to."""
    if not (prefix := xmp.prefixes(packet, _MWG_REGIONS_NS)):
        return packet
    area = (xmp.prefixes(packet, _AREA_NS) or b"stArea") + b":"
    size = (xmp.prefixes(packet, _DIMENSIONS_NS) or b"stDim") + b":"
    applied, in_pixels = prefix + b":AppliedToDimensions", move

    def resized(element: bytes) -> bytes:
        nonlocal in_pixels
        match _read_numbers(element, size, b"w h"):
            case (width, height) if xmp.value(element, size + b"unit") not in (b"pixel", b""):
                new = move.in_fractions().map_size(width, height)
            case (width, height) if min(width, height) >= 1:
                # Readers ignore regions whose stated size has the wrong aspect ratio. If the
                # ratio is wrong already, the regions are stale, so it must stay wrong.
                across, down = map(_round_length, move.map_size(width, height))
                new = move.new if move.has_shape((width, height)) else (across, down)
                in_pixels = Move((width, height), new, move.orientation)
            case _:
                return element
        return _with_numbers(element, size, b"w h", new)

    def moved(element: bytes) -> bytes:
        is_absolute = xmp.value(element, area + b"unit") == b"pixel"
        own = in_pixels if is_absolute else move.in_fractions()
        if is_absolute or move.orientation != 1:
            element = _map_numbers(element, area, b"x y", own.map_point)
            element = _map_numbers(element, area, b"w h", own.map_size)
            element = _map_numbers(element, area, b"d", lambda diameter: [own.map_length(diameter)])
        return element

    packet = _map_elements(packet, applied, resized)
    return _map_elements(packet, prefix + b":Area", moved)


def _move_boundary(element: bytes, prefix: bytes, move: Move) -> bytes:
    """Move an IPTC region: a rectangle by its corner, a circle by its centre, or a polygon."""
    is_absolute = xmp.value(element, prefix + b"Unit") == b"pixel"
    if not is_absolute and move.orientation == 1:
        return element
    own = move if is_absolute else move.in_fractions()

    def point(x: float, y: float) -> Sequence[float]:
        return [round(at) for at in own.map_point(x, y)] if is_absolute else own.map_point(x, y)

    def rectangle(x: float, y: float, width: float, height: float) -> Sequence[float]:
        corner, size = own.map_corner(x, y, width, height), own.map_size(width, height)
        if not is_absolute:
            return *corner, *size
        # Round the edges, not the size, or the region could end outside the picture.
        spans = zip(corner, size, strict=True)
        return *map(round, corner), *(max(round(at + side) - round(at), 1) for at, side in spans)

    def radius(old: float) -> Sequence[float]:
        if is_absolute:
            return [_round_length(move.map_length(old))]
        return [move.map_length(old * move.old[0]) / move.new[0]]  # as a share of the width

    match xmp.value(element, prefix + b"Shape"):
        case b"rectangle":
            return _map_numbers(element, prefix, b"X Y W H", rectangle)
        case b"circle":
            return _map_numbers(_map_numbers(element, prefix, b"X Y", point), prefix, b"Rx", radius)
    return _map_elements(
        element, _LIST_ITEM, lambda vertex: _map_numbers(vertex, prefix, b"X Y", point)
    )


def _move_microsoft(packet: bytes, move: Move) -> bytes:
    """Move Microsoft's regions, each a top left corner and a size, in fractions of the picture."""
    if move.orientation == 1 or not (prefix := xmp.prefixes(packet, _MICROSOFT_REGION_NS)):
        return packet

    def moved(found: re.Match[bytes]) -> bytes:
        if len(old := _parse_coordinates(found[2].split(b","))) != 4:
            return found[0]
        return found[1] + b", ".join(
            map(_as_decimal, (*move.map_corner(*old), *move.map_size(*old[2:])))
        )

    name = prefix + b":Rectangle"
    return re.sub(
        rb"""(\s%s\s*=\s*["']|<%s(?:\s[^<>]*)?>)([^"'<]*)""" % (name, name), moved, packet
    )


def _map_elements(packet: bytes, names: bytes, edit: Callable[[bytes], bytes]) -> bytes:
    return xmp.edited(packet, ((span, edit(packet[span])) for span in xmp.elements(packet, names)))


def _map_numbers(
    element: bytes, prefix: bytes, names: bytes, change: Callable[..., Sequence[float]]
) -> bytes:
    """Pass some numeric properties through a function, unless one is missing or damaged."""
    old = _read_numbers(element, prefix, names)
    return _with_numbers(element, prefix, names, change(*old)) if old else element


def _read_numbers(element: bytes, prefix: bytes, names: bytes) -> list[float]:
    return _parse_coordinates([xmp.value(element, prefix + name) for name in names.split()])


def _with_numbers(element: bytes, prefix: bytes, names: bytes, numbers: Sequence[float]) -> bytes:
    for name, number in zip(names.split(), numbers, strict=True):
        element = xmp.with_value(element, prefix + name, _as_decimal(number))
    return element


def _parse_coordinates(words: list[bytes]) -> list[float]:
    """The words as numbers; empty if any one is not a plausible coordinate."""
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return []
    return numbers if all(abs(number) < _MAX_COORDINATE for number in numbers) else []


def _round_length(length: float) -> int:
    """Round a length, but never a positive one to zero."""
    return max(round(length), int(length > 0))


def _as_decimal(value: float) -> bytes:
    return (b"%.8f" % (round(value, 8) + 0.0)).rstrip(b"0").rstrip(b".")


class Change(NamedTuple):
    """A resize, crop or padding. Each pair is (x, y) in stored pixels, before any rotation."""

    size: tuple[int, int]  # the new width and height
    scales: tuple[float, float]
    shift: tuple[int, int] = (0, 0)  # where the old top left corner now lies


def update(metadata: Metadata, change: Change, order: str) -> None:
    """Update metadata for a resized picture. `order` is the byte order of a TIFF's tags."""
    (width, height), (x, y) = change.size, change.scales
    _move_regions(metadata, Move((round(width / x), round(height / y)), change.size))
    metadata.exif = _update_exif(metadata.exif, change)
    metadata.xmp = _update_xmp(metadata.xmp, change)

    def scaled(data: bytes, scale: float) -> bytes:
        return round(int.from_bytes(data, "big") * scale).to_bytes(4, "big")

    metadata.photoshop = _PHOTOSHOP_RESOLUTION.sub(
        lambda m: m[1] + scaled(m[2], x) + m[3] + scaled(m[4], y), metadata.photoshop
    )
    if metadata.dpi:
        metadata.dpi = metadata.dpi[0] * x, metadata.dpi[1] * y
    metadata.native = _update_native(metadata.native, change, order)


def shift_tiff_tags(metadata: Metadata, change: Change, order: str) -> bool:
    """Update a GeoTIFF's map position after cropping or padding. Return whether a tag was dropped.

    ImageJ's regions are always dropped. The map position is dropped if the picture is not upright.
    """
    stale = _IMAGEJ_TAGS + (() if metadata.orientation == 1 else (_TIE_POINTS, _MATRIX, _RPC))
    old = metadata.native
    metadata.native = _update_native([item for item in old if item[0] not in stale], change, order)
    return len(metadata.native) < len(old)


def turn(metadata: Metadata, size: tuple[int, int], orientation: int) -> None:
    """Update metadata for pixels that were turned as `orientation` says, and now have `size`."""
    if orientation != 1:
        old = (size[1], size[0]) if orientation > 4 else size
        _move_regions(metadata, Move(old, size, orientation))
    if orientation > 4:
        _swap_resolutions(metadata)
    change = Change(size, (1, 1))
    metadata.exif = _update_exif(metadata.exif, change)
    metadata.xmp = xmp.set_upright(_update_xmp(metadata.xmp, change))
    exif.set_orientation(metadata, 1)


def has_regions(metadata: Metadata) -> bool:
    """Whether the XMP has any property that `drop_regions` removes, such as a named face."""
    packet = xmp.join(metadata.xmp, metadata.more_xmp)
    return _without_regions(packet) != packet


def _without_regions(packet: bytes) -> bytes:
    for namespace, names in _REGION_PROPERTIES.items():
        if prefix := xmp.prefixes(packet, namespace):
            packet = xmp.without(packet, b"%s:(?:%s)" % (prefix, names))
    return packet


def drop_regions(metadata: Metadata, size: tuple[int, int]) -> None:
    """Drop the regions, guides and crop settings of a picture that was cropped to `size`."""
    packet = xmp.join(metadata.xmp, metadata.more_xmp)
    metadata.xmp, metadata.more_xmp = _without_regions(packet), []
    resources = iptc.resources(metadata.photoshop)
    metadata.photoshop = b"".join(whole for kind, _, whole in resources if kind not in _DRAWING_IDS)
    turn(metadata, size, metadata.orientation)

    def centred(tag: int, entry: IfdEntry, layout: TiffLayout) -> bytes | None:
        """Make the subject area cover the whole picture, as a tag cannot be deleted in place."""
        if tag not in (_SUBJECT_AREA, _SUBJECT_LOCATION) or entry.type != ifd.SHORT:
            return None
        numbers = [size[0] // 2, size[1] // 2, *size][: len(entry.data) // 2]
        return struct.pack(f"{layout.order}{len(numbers)}H", *numbers)

    metadata.exif = exif.overwrite(metadata.exif, centred)


def _swap_resolutions(metadata: Metadata) -> None:
    tags = exif.parse(metadata.exif)[0]

    def other_axis_value(tag: int, entry: IfdEntry, layout: TiffLayout) -> bytes | None:
        if tag not in _OTHER_AXIS:
            return None
        return ifd.value(tags, _OTHER_AXIS[tag]) or ifd.value(tags, ifd.EXIF, _OTHER_AXIS[tag])

    metadata.exif = exif.overwrite(metadata.exif, other_axis_value)
    for across, down in zip(*map(bytes.split, _XMP_RESOLUTIONS), strict=True):
        if (x := xmp.value(metadata.xmp, across)) and (y := xmp.value(metadata.xmp, down)):
            metadata.xmp = xmp.with_value(xmp.with_value(metadata.xmp, across, y), down, x)
    metadata.photoshop = _PHOTOSHOP_RESOLUTION.sub(rb"\1\4\3\2", metadata.photoshop)
    if metadata.dpi:
        metadata.dpi = metadata.dpi[::-1]


def _update_exif(block: bytes, change: Change) -> bytes:
    def new_value(tag: int, entry: IfdEntry, layout: TiffLayout) -> bytes | None:
        if tag in _SIZE_TAGS and len(entry.data) <= layout.word:
            return layout.pack(change.size[_SIZE_TAGS[tag]], len(entry.data))
        if tag in _RESOLUTION_TAGS and entry.type == ifd.RATIONAL:
            over, under = struct.unpack_from(layout.order + "II", entry.data)
            scaled = _scale_fraction(over, under, change.scales[_RESOLUTION_TAGS[tag]])
            return struct.pack(layout.order + "II", *scaled) + entry.data[8:]
        return None

    return exif.overwrite(block, new_value)


def _scale_fraction(numerator: int, denominator: int, scale: float) -> tuple[int, int]:
    if not denominator or scale == 1:
        return numerator, denominator
    value = Fraction(numerator, denominator) * Fraction(scale)
    value = value.limit_denominator(max(2**31 // (int(value) + 1), 1))
    return value.numerator, value.denominator


def _update_xmp(packet: bytes, change: Change) -> bytes:
    for axis, (count, scale) in enumerate(zip(change.size, change.scales, strict=True)):
        for name in _XMP_SIZES[axis].split():
            packet = xmp.with_value(packet, name, b"%d" % count)
        for name in _XMP_RESOLUTIONS[axis].split():
            if old := re.fullmatch(rb"(\d{1,10})(?:/(\d{1,10}))?", xmp.value(packet, name)):
                new = _scale_fraction(int(old[1]), int(old[2] or 1), scale)
                packet = xmp.with_value(packet, name, b"%d/%d" % new)
        prefix = xmp.prefixes(packet, xmp.PANORAMA) or b"GPano"
        for name in (b"%s:%sPixels" % (prefix, part) for part in _GPANO_FIELDS[axis].split()):
            if old := re.fullmatch(rb"-?\d{1,10}(?:\.\d+)?", xmp.value(packet, name)):
                packet = xmp.with_value(packet, name, b"%d" % round(float(old[0]) * scale))
    return packet


def _update_native(items: list[Any], change: Change, order: str) -> list[Any]:
    """Update the format's own metadata: a JPEG's JFIF resolution, or a GeoTIFF's coordinates."""
    result = list(items)
    for index, item in enumerate(items):
        match item:
            case (0xE0, bytes(jfif)) if jfif.startswith(b"JFIF\0") and len(jfif) >= 12 and jfif[7]:
                old = zip(struct.unpack_from(">HH", jfif, 8), change.scales, strict=True)
                new = (max(round(density * scale), 1) for density, scale in old)
                result[index] = 0xE0, jfif[:8] + struct.pack(">HH", *new) + jfif[12:]
            case (int(tag), IfdEntry(type=ifd.DOUBLE) as entry):
                values = np.frombuffer(entry.data, order + "f8").copy()
                with contextlib.suppress(ValueError):  # A damaged tag has too few values.
                    _update_georeference(tag, values, change, _uses_pixel_centres(items, order))
                result[index] = tag, entry._replace(data=values.tobytes())
    return result


def _uses_pixel_centres(tags: list[tuple[int, IfdEntry]], order: str) -> bool:
    """Whether a GeoTIFF's coordinates are those of pixels' centres, and not of their corners."""
    pixel_is_point = struct.pack(order + "4H", 1025, 0, 1, 2)
    return any(tag == _GEO_KEYS and pixel_is_point in entry.data for tag, entry in tags)


def _update_georeference(tag: int, values: np.ndarray, change: Change, centres: bool) -> None:
    half, scales, shift = 0.5 if centres else 0, np.array(change.scales), np.array(change.shift)
    if tag == _PIXEL_SCALE:
        values[:2] /= scales
    elif tag == _TIE_POINTS:
        points = values.reshape(-1, 6)[:, :2]
        points[:] = (points + half) * scales - half + shift
    elif tag == _MATRIX:
        matrix = values.reshape(4, 4)
        matrix[:, 3] += matrix[:, :2] @ ((half - shift) / scales - half)
        matrix[:, :2] /= scales
    elif tag == _RPC:  # In a satellite's camera model, update the pixel offsets and scales.
        values[2:4] = (values[2:4] + 0.5) * scales[::-1] - 0.5 + shift[::-1]
        values[7:9] *= scales[::-1]
