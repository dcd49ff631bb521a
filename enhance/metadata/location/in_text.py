"""Positions and places in XMP and IPTC. The rest of a block stays as it is, byte for byte."""

import re
import struct
from collections.abc import Iterator

from enhance.metadata import credit, iptc, markup, rdf, xmp
from enhance.metadata.location import signs
from enhance.metadata.rdf import Node
from enhance.picture import Picture

# All of these tell a place: a mobile network's cell, and W3C's and GML's coordinates.
_NAMESPACES = re.compile(r"sonyericsson\.com/cell|wgs84_pos|opengis\.net/gml|georss")
# These say how to reach somebody, and not where the picture was taken.
_CONTACTS = {"CreatorContactInfo", "Licensor"}
# The namespaces and names of exact numbers that are no position: edits, lenses, regions, gain maps,
# depth maps, panoramas, and the version of the toolkit that wrote the packet.
_MEASUREMENTS = re.compile(
    r"adobe:ns:meta/|ns\.adobe\.com/.*(?:camera-|hdr-gain-map|sType/|/aux/)|darktable"
    r"|ns\.(?:google|apple)\.com/|ns\.microsoft\.com/photo/1\.2/|/schemas/regions/"
    r"|Iptc4xmpExt/.*/(?:rb[A-Z]|RegionBoundary)"
)
# The processing instructions that wrap a packet. What any other one means is unknown.
_WRAPPER = re.compile(rb"<\?(?:xml|xpacket|adobe-xap-filters)\s")
_HEAD = 40  # of a part of the extension


# The content's location by code and name; city, sublocation, province; country by code and name.
_PLACES = {(2, number) for number in (26, 27, 90, 92, 95, 100, 101)}
_EXIF, _XMP = (0x422, 0x423), 0x424


def cleared_xmp(packet: bytes, picture: Picture) -> bytes:
    text = xmp.as_utf8(packet)
    if not (root := rdf.parse(text)):
        signs.lose(picture, rdf.fault(text))
        return b""
    result = rdf.without(text, _places(root))
    if result != text:  # The same places leave IPTC, so XMP's copy of its digest goes stale.
        result = xmp.without(result, rb"[\w.-]{1,64}:LegacyIPTCDigest")
    asides = markup.find(result, rb"[!?].*")
    result = rdf.without(result, (node for node in asides if _may_hide(result[node.span])))
    return packet if result == text else result


def cleared_extension(
    packet: bytes, parts: list[bytes], picture: Picture
) -> tuple[bytes, list[bytes]]:
    """A JPEG's standard packet, which names its extension by a digest, and what each part becomes.

    No part grows, and one that is no longer needed is empty.
    """
    changed: dict[bytes, bytes] = {}
    for name, own in xmp.by_guid(parts).items():
        old = xmp.extension(own)
        if (new := cleared_xmp(old, picture)) == old:
            continue
        new, at = new if len(new) <= len(old) else b"", 0
        guid = xmp.guid(new)
        for part in dict.fromkeys(own):
            piece = new[at : at + len(part[_HEAD:])]
            changed[part] = piece and guid + struct.pack(">II", len(new), at) + piece
            at += len(piece)
        if xmp.value(packet, pointer := xmp.EXTENSION_POINTER).upper() == name:
            packet = xmp.with_value(packet, pointer, guid) if new else xmp.without(packet, pointer)
    return packet, [changed.get(part, part) for part in parts]


def xmp_tells_place(packet: bytes) -> bool:
    if not (root := rdf.parse(xmp.as_utf8(packet))):
        return signs.is_suspect(xmp.as_utf8(packet))
    values = (each for node in _places(root) for each in node.walk())
    return any(each.text.strip() and each.name != "GPSVersionID" for each in values)


def _places(parent: Node, in_numbers: bool = False) -> Iterator[Node]:
    for node in parent.children:
        allows_numbers = bool(_MEASUREMENTS.search(node.namespace + node.name))
        allows_numbers |= credit.is_field((node.namespace, node.name))
        allows_numbers |= in_numbers and node.namespace == rdf.RDF and node.name != "RDF"
        is_named = signs.names_place(node.name) or _NAMESPACES.search(node.namespace)
        if is_named or signs.may_tell_position(node.text, allows_numbers):
            yield node
        elif node.name not in _CONTACTS:
            yield from _places(node, allows_numbers)


def _may_hide(aside: bytes) -> bool:
    """Of a comment or a processing instruction."""
    is_unknown = aside.startswith(b"<?") and not _WRAPPER.match(aside)
    return is_unknown or signs.is_suspect(aside) or signs.may_tell_position(aside)


def cleared_iptc(block: bytes, picture: Picture) -> bytes:
    if block.startswith(b"8BIM"):  # Some writers of TIFF wrap it so.
        return cleared_resources(block, picture)
    kept, end = bytearray(), 0
    for each in iptc.datasets(block):
        kept += b"" if _is_place(each) else each.whole
        end += len(each.whole)
    if block[end:].strip(b"\0"):
        signs.lose(picture, "damaged IPTC")
    elif len(kept) == end:
        return block
    return bytes(kept)


def cleared_resources(blocks: bytes, picture: Picture) -> bytes:
    old, new, record = [], [], None
    for kind, body, whole in iptc.resources(blocks):
        if kind == iptc.RESOURCE:
            rest = b"" if body.startswith(b"8BIM") else cleared_iptc(body, picture)
            record = record if rest == body else rest
        elif kind == _XMP:
            rest = cleared_xmp(body, picture)
        else:  # A copy of the EXIF block says nothing that the block itself does not.
            rest = b"" if kind in _EXIF or signs.is_suspect(body) else body
        old.append(whole)
        new.append(whole if rest == body else iptc.resource(kind, rest))
    if blocks[sum(map(len, old)) :].strip(b"\0"):
        signs.lose(picture, "damaged Photoshop data")
    elif new == old:
        return blocks
    return b"".join(new) if record is None else iptc.with_digest(b"".join(new), record)


def iptc_tells_place(block: bytes) -> bool:
    return any(_is_place(each) and each.value.strip() for each in iptc.datasets(block))


def _is_place(dataset: iptc.Dataset) -> bool:
    is_credit = credit.is_field(dataset.name)
    return dataset.name in _PLACES or signs.may_tell_position(dataset.value, is_credit)
