"""Remove coordinates and place names from XMP and IPTC. All other bytes stay as they are."""

import re
import struct
from collections.abc import Iterator

from enhance.metadata import credit, iptc, markup, rdf, xmp
from enhance.metadata.location import signs
from enhance.metadata.markup import Node
from enhance.picture import Picture

# Namespaces that hold nothing but locations: a mobile network's cell, and geographic coordinates.
_LOCATION_NAMESPACES = re.compile(r"sonyericsson\.com/cell|wgs84_pos|opengis\.net/gml|georss")
# The addresses in these properties are a person's, and not where the picture was taken.
_CONTACT_PROPERTIES = {"CreatorContactInfo", "Licensor"}
# XMP properties whose precise numbers are not coordinates: edits, lenses, regions, gain maps,
# depth maps, panoramas, and the version of the toolkit that wrote the packet.
_MEASUREMENT_PROPERTIES = re.compile(
    r"adobe:ns:meta/|ns\.adobe\.com/.*(?:camera-|hdr-gain-map|sType/|/aux/)|darktable"
    r"|ns\.(?:google|apple)\.com/|ns\.microsoft\.com/photo/1\.2/|/schemas/regions/"
    r"|Iptc4xmpExt/.*/(?:rb[A-Z]|RegionBoundary)"
)
# The standard processing instructions around a packet. Any other one could hide a location.
_STANDARD_INSTRUCTION = re.compile(rb"<\?(?:xml|xpacket|adobe-xap-filters)\s")
_PART_HEADER_SIZE = 40  # the bytes of GUID, size and offset that start each part of extended XMP


# IPTC's datasets for a location's code and name, city, sublocation, province and country.
_LOCATION_DATASETS = {(2, number) for number in (26, 27, 90, 92, 95, 100, 101)}
_EXIF_RESOURCES, _XMP_RESOURCE = (0x422, 0x423), 0x424  # Photoshop resource IDs


def cleared_xmp(packet: bytes, picture: Picture) -> bytes:
    text = xmp.as_utf8(packet)
    if not (root := rdf.parse(text)):
        signs.lose(picture, rdf.fault(text))
        return b""
    result = xmp.without_nodes(text, _location_nodes(root))
    if result != text:  # The IPTC block is filtered too, so XMP's checksum of it would be wrong.
        result = xmp.without(result, rb"[\w.-]{1,64}:LegacyIPTCDigest")
    remarks = markup.find(result, rb"[!?].*")
    result = xmp.without_nodes(result, (n for n in remarks if _may_hide_location(result[n.span])))
    return packet if result == text else result


def cleared_extension(
    packet: bytes, parts: list[bytes], picture: Picture
) -> tuple[bytes, list[bytes]]:
    """Remove locations from a JPEG's extended XMP. Return the updated `packet` and `parts`.

    No part grows, and a part that is no longer needed comes back empty.
    """
    changed: dict[bytes, bytes] = {}
    for name, own in xmp.by_guid(parts).items():
        old = xmp.extension(own)
        if (new := cleared_xmp(old, picture)) == old:
            continue
        new, at = new if len(new) <= len(old) else b"", 0
        guid = xmp.guid(new)
        for part in dict.fromkeys(own):
            piece = new[at : at + len(part[_PART_HEADER_SIZE:])]
            changed[part] = piece and guid + struct.pack(">II", len(new), at) + piece
            at += len(piece)
        if xmp.value(packet, pointer := xmp.EXTENSION_POINTER).upper() == name:
            packet = xmp.with_value(packet, pointer, guid) if new else xmp.without(packet, pointer)
    return packet, [changed.get(part, part) for part in parts]


def xmp_has_location(packet: bytes) -> bool:
    if not (root := rdf.parse(xmp.as_utf8(packet))):
        return signs.may_hold_location(xmp.as_utf8(packet))
    values = (each for node in _location_nodes(root) for each in node.walk())
    return any(each.text.strip() and each.name != "GPSVersionID" for each in values)


def _location_nodes(parent: Node, in_measurement: bool = False) -> Iterator[Node]:
    for node in parent.children:
        allows_numbers = bool(_MEASUREMENT_PROPERTIES.search(node.namespace + node.name))
        allows_numbers |= credit.is_field((node.namespace, node.name))
        allows_numbers |= in_measurement and node.namespace == rdf.RDF and node.name != "RDF"
        is_named = signs.is_location_name(node.name) or _LOCATION_NAMESPACES.search(node.namespace)
        if is_named or signs.may_tell_position(node.text, allows_numbers):
            yield node
        elif node.name not in _CONTACT_PROPERTIES:
            yield from _location_nodes(node, allows_numbers)


def _may_hide_location(remark: bytes) -> bool:
    """Whether an XML comment or processing instruction could hold a location."""
    is_unknown = remark.startswith(b"<?") and not _STANDARD_INSTRUCTION.match(remark)
    return is_unknown or signs.may_hold_location(remark) or signs.may_tell_position(remark)


def cleared_iptc(block: bytes, picture: Picture) -> bytes:
    if block.startswith(b"8BIM"):  # Some TIFF writers wrap IPTC in Photoshop resources.
        return cleared_resources(block, picture)
    kept, end = bytearray(), 0
    for each in iptc.datasets(block):
        kept += b"" if _is_location(each) else each.whole
        end += len(each.whole)
    if block[end:].strip(b"\0"):
        signs.lose(picture, "damaged IPTC")
    elif len(kept) == end:
        return block
    return bytes(kept)


def cleared_resources(blocks: bytes, picture: Picture) -> bytes:
    old, new, new_iptc = [], [], None
    for kind, body, whole in iptc.resources(blocks):
        if kind == iptc.RESOURCE:
            rest = b"" if body.startswith(b"8BIM") else cleared_iptc(body, picture)
            new_iptc = new_iptc if rest == body else rest
        elif kind == _XMP_RESOURCE:
            rest = cleared_xmp(body, picture)
        else:  # A copy of the EXIF block is redundant, so it is dropped and not filtered.
            rest = b"" if kind in _EXIF_RESOURCES or signs.may_hold_location(body) else body
        old.append(whole)
        new.append(whole if rest == body else iptc.resource(kind, rest))
    if blocks[sum(map(len, old)) :].strip(b"\0"):
        signs.lose(picture, "damaged Photoshop data")
    elif new == old:
        return blocks
    return b"".join(new) if new_iptc is None else iptc.with_digest(b"".join(new), new_iptc)


def iptc_has_location(block: bytes) -> bool:
    return any(_is_location(each) and each.value.strip() for each in iptc.datasets(block))


def _is_location(dataset: iptc.Dataset) -> bool:
    is_credit = credit.is_field(dataset.name)
    return dataset.name in _LOCATION_DATASETS or signs.may_tell_position(dataset.value, is_credit)
