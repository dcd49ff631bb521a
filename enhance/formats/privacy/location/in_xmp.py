"""Positions and places in XMP. The rest of a packet stays as it is, byte for byte."""

import base64
import hashlib
import re
import struct
from collections.abc import Iterator

from enhance.formats.metadata import xmp
from enhance.formats.picture import Picture
from enhance.formats.privacy import rdf
from enhance.formats.privacy.location import coordinates, signs
from enhance.formats.privacy.rdf import Node

# All of these tell a place: a mobile network's cell, and W3C's and GML's coordinates.
_NAMESPACES = re.compile(r"sonyericsson\.com/cell|wgs84_pos|opengis\.net/gml|georss")
# These say how to reach somebody, and not where the picture was taken.
_CONTACTS = {"CreatorContactInfo", "Licensor"}
_BASE64 = re.compile(r"[A-Za-z0-9+/\s]{128,}(?:==?\s*)?", re.ASCII)
_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.DOTALL)
_HEAD = 40  # of a part of the extension


def cleared(packet: bytes, picture: Picture) -> bytes:
    text = xmp.as_utf8(packet)
    if not (root := rdf.parse(text)):
        signs.lose(picture, rdf.fault(text))
        return b""
    parts, at = [], 0
    for node in _places(root):
        parts.append(text[at : node.start])
        at = node.end
    result = b"".join([*parts, text[at:]])
    if parts:  # The same places leave IPTC, so XMP's copy of that record's digest goes stale.
        result = xmp.without(result, rb"[\w.-]{1,64}:LegacyIPTCDigest")
    result = _COMMENT.sub(lambda found: b"" if signs.is_suspect(found[0]) else found[0], result)
    return packet if result == text else result


def cleared_extension(
    packet: bytes, parts: list[bytes], picture: Picture
) -> tuple[bytes, list[bytes]]:
    """A JPEG's standard packet, which names its extension by a digest, and as many parts or fewer.

    No part grows.
    """
    old = xmp.extension(parts)
    if (new := cleared(old, picture)) == old:
        return packet, parts
    if not new or len(new) > len(old):
        return xmp.without(packet, rb"[\w.-]+:HasExtendedXMP"), []
    guid = hashlib.md5(new, usedforsecurity=False).hexdigest().upper().encode()
    result, at = [], 0
    for part in parts:
        if piece := new[at : at + len(part[_HEAD:])]:
            result.append(guid + struct.pack(">II", len(new), at) + piece)
            at += len(piece)
    return re.sub(rb"(HasExtendedXMP\W{1,8})\w{32}", rb"\g<1>" + guid, packet), result


def tells_place(packet: bytes) -> bool:
    if not (root := rdf.parse(xmp.as_utf8(packet))):
        return signs.is_suspect(xmp.as_utf8(packet))
    values = (each for node in _places(root) for each in node.walk())
    return any(each.text.strip() and each.name != "GPSVersionID" for each in values)


def _places(parent: Node) -> Iterator[Node]:
    for node in parent.children:
        if signs.names_place(node.name) or _NAMESPACES.search(node.namespace) or _hides(node.text):
            yield node
        elif node.name not in _CONTACTS:
            yield from _places(node)


def _hides(text: str) -> bool:
    """A keyword may be a geotag, and phones embed whole pictures, with their own EXIF."""
    if _BASE64.fullmatch(text):
        digits = text.encode().translate(None, b"= \t\r\n")
        if signs.is_suspect(base64.b64decode(digits[: len(digits) // 4 * 4])):
            return True
        if " " not in text:  # Only with spaces can it be a caption as well.
            return False
    return coordinates.are_in(text)
