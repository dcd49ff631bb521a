"""Faces and other regions that XMP marks on the stored pixels, in fractions of their size."""

import contextlib
import re

from enhance.formats.metadata import xmp

_MWG = b"http://www.metadataworkinggroup.com/schemas/regions/"
_AREA = b"http://ns.adobe.com/xmp/sType/Area#"
_DIMENSIONS = b"http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_MICROSOFT = b"http://ns.microsoft.com/photo/1.2/t/Region#"


def upright(packet: bytes, orientation: int) -> bytes:
    """For pixels that have been turned as this orientation says."""
    if regions := xmp.prefixes(packet, _MWG):
        parts, at = [], 0
        area = xmp.prefixes(packet, _AREA) or b"stArea"
        size = xmp.prefixes(packet, _DIMENSIONS) or b"stDim"
        for start, end in xmp.elements(packet, regions + b":(?:Area|AppliedToDimensions)"):
            parts += [packet[at:start], _area(packet[start:end], area, size, orientation)]
            at = end
        packet = b"".join([*parts, packet[at:]])
    if prefix := xmp.prefixes(packet, _MICROSOFT):
        name = prefix + b":Rectangle"
        pattern = rb"""(\s%s\s*=\s*["']|<%s(?:\s[^<>]*)?>)([^"'<]*)""" % (name, name)
        packet = re.sub(pattern, lambda m: m[1] + _rectangle(m[2], orientation), packet)
    return packet


def _area(element: bytes, area: bytes, size: bytes, orientation: int) -> bytes:
    """MWG gives the centre."""
    if orientation > 4:
        for prefix, pair in ((area, b"xy"), (area, b"wh"), (size, b"wh")):
            one, other = (b"%s:%c" % (prefix, letter) for letter in pair)
            a, b = xmp.value(element, one), xmp.value(element, other)
            if a and b:
                element = xmp.with_value(xmp.with_value(element, one, b), other, a)
    for name, is_mirrored in zip((b":x", b":y"), _mirrors(orientation), strict=True):
        with contextlib.suppress(ValueError):
            if is_mirrored:
                new = _number(1 - float(xmp.value(element, area + name)))
                element = xmp.with_value(element, area + name, new)
    return element


def _rectangle(text: bytes, orientation: int) -> bytes:
    """Microsoft gives the top left corner."""
    try:
        x, y, width, height = map(float, text.split(b","))
    except ValueError:
        return text
    if orientation > 4:
        x, y, width, height = y, x, height, width
    across, down = _mirrors(orientation)
    x, y = 1 - x - width if across else x, 1 - y - height if down else y
    return b", ".join(map(_number, (x, y, width, height)))


def _mirrors(orientation: int) -> tuple[bool, bool]:
    """Across and down, once the axes have been swapped."""
    return orientation in (2, 3, 6, 7), orientation in (3, 4, 7, 8)


def _number(value: float) -> bytes:
    return (b"%.8f" % (round(value, 8) + 0.0)).rstrip(b"0").rstrip(b".")
