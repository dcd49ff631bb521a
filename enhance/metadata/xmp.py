"""Edit XMP packets, keeping all other bytes. `names` arguments are regexes, like b"tiff:\\\\w+".

A packet that cannot be parsed cannot be edited either. It would go on describing the old pixels,
so `drop_if_damaged` keeps it out of a new picture.
"""

import re
from collections.abc import Iterable, Iterator

from enhance.metadata import markup
from enhance.metadata.markup import Node
from enhance.picture import Metadata, Picture

# The first bytes of a JPEG segment that holds a packet, and of one that holds extended XMP.
PREFIX, MORE_PREFIX = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
OTHER_DOCUMENTS = b"xmpMM:Pantry"  # the metadata of documents that were pasted into this one
# Properties that point at a gain map or a video after the main picture.
GAIN_MAP = rb"hdrgm:\w+|HDRGainMap:\w+"
_APPENDED_MEDIA_NAMES = rb"G?Container:Directory|G?Camera:(?:MotionPhoto|MicroVideo)\w*|" + GAIN_MAP
PANORAMA = b"http://ns.google.com/photos/1.0/panorama/"
# The GPano properties that a panorama viewer needs. GPano's others name software and times.
PANORAMA_PROPERTIES = (
    b"ProjectionType UsePanoramaViewer FullPanoWidthPixels FullPanoHeightPixels "
    b"CroppedAreaImageWidthPixels CroppedAreaImageHeightPixels CroppedAreaLeftPixels "
    b"CroppedAreaTopPixels PoseHeadingDegrees PosePitchDegrees PoseRollDegrees "
    b"InitialViewHeadingDegrees InitialViewPitchDegrees InitialViewRollDegrees "
    b"InitialHorizontalFOVDegrees InitialVerticalFOVDegrees InitialCameraDolly"
)
_SHORT_WORD = re.compile(rb"[\w.+-]{1,32}")
_FIRST_WORD = re.compile(rb"""\s*([^"'<\s]*)""")
_XMP_BASIC_NS = b"http://ns.adobe.com/xap/1.0/"
_RDF_ELEMENT, _DESCRIPTION = rb"(?:[\w.-]+:)?RDF", rb"(?:[\w.-]+:)?Description"
EXTENSION_POINTER = rb"[\w.-]+:HasExtendedXMP"
_PREFIX_IN_USE = re.compile(r"[<\s]([^\s<:]+):")
LONGEST_NAMESPACE = 255  # bytes; real ones take under 100
ANY_PROPERTY = re.compile(rb"[<\s](?!(?:xmlns|xml|rdf|x):)[\w.-]+:[\w.-]")
DAMAGED = "damaged XMP"
_XMLNS = b'xmlns:%s="%s" '
_UTF16_BY_FIRST_BYTES = {
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}
_PADDING = re.compile(rb">(?:[\s\0]+(?=<\?xpacket\s+end)|[\s\0]{128,}(?=<))")
_PACKET_XML = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" %s/></rdf:RDF></x:xmpmeta>'
)


def drop_if_damaged(metadata: Metadata, picture: Picture) -> None:
    if not markup.is_readable(as_utf8(metadata.xmp)):
        picture.lose(DAMAGED, f"dropped its {DAMAGED}")
        metadata.xmp, metadata.more_xmp = b"", []


def as_utf8(packet: bytes) -> bytes:
    encoding = _UTF16_BY_FIRST_BYTES.get(packet[:2])
    return packet.decode(encoding, "replace").encode() if encoding else packet


def without_padding(packet: bytes) -> bytes:
    """Remove the kilobytes of blanks that editors reserve for editing a packet in place."""
    return _PADDING.sub(b">", as_utf8(packet)).rstrip(b"\0 \t\r\n")


def set_upright(packet: bytes) -> bytes:
    return edited(packet, ((digit, b"1") for digit in _orientation_digits(packet)))


def _orientation_digits(packet: bytes) -> Iterator[slice]:
    digits = (
        slice(word.start, word.start + 1) for word in _word_spans(packet, b"tiff:Orientation")
    )
    return (digit for digit in digits if b"1" <= packet[digit] <= b"8")


def essentials(packet: bytes, with_orientation: bool) -> bytes:
    """Build a packet with only what viewers need: the orientation, and a panorama's geometry.

    Some viewers use XMP's orientation where EXIF gives none.
    """
    packet, kept = as_utf8(packet), []
    digit = next(_orientation_digits(packet), None) if with_orientation else None
    if digit and (turn := packet[digit]) != b"1":
        kept.append(b'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="%s"' % turn)
    if prefix := prefixes(packet, PANORAMA):
        own = without(packet, OTHER_DOCUMENTS)
        values = ((name, value(own, prefix + b":" + name)) for name in PANORAMA_PROPERTIES.split())
        if shape := [b'GPano:%s="%s"' % pair for pair in values if _SHORT_WORD.fullmatch(pair[1])]:
            kept += [b'xmlns:GPano="%s"' % PANORAMA, *shape]
    return _PACKET_XML % b" ".join(kept) if kept else b""


def without_pointers(packet: bytes) -> bytes:
    """Remove the properties that refer to a gain map or a video after the picture."""
    return without(packet, _APPENDED_MEDIA_NAMES)


def extension(parts: list[bytes]) -> bytes:
    """Join the parts of a JPEG's extended XMP. Each starts with a GUID, total size and offset."""
    by_offset = {part[36:40]: part[40:] for part in parts}
    return b"".join(by_offset[offset] for offset in sorted(by_offset))


def by_guid(parts: list[bytes]) -> dict[bytes, list[bytes]]:
    """Group the parts of extended XMP by GUID. An editor may leave old parts beside its own."""
    found: dict[bytes, list[bytes]] = {}
    for part in parts:
        found.setdefault(part[:32].upper(), []).append(part)
    return found


def _named_extension(packet: bytes, parts: list[bytes]) -> bytes:
    """Return the extended XMP that the packet refers to. Parts with another GUID are ignored."""
    name = value(packet, EXTENSION_POINTER).upper() if parts else b""
    return extension(by_guid(parts).get(name, []))


def drop_damaged_extension(metadata: Metadata, picture: Picture) -> None:
    more = _named_extension(metadata.xmp, metadata.more_xmp)
    if more and not markup.find(more, _RDF_ELEMENT):
        picture.lose(DAMAGED, "dropped the damaged extension of its XMP")
        metadata.xmp, metadata.more_xmp = without(metadata.xmp, EXTENSION_POINTER), []


def guid(extended: bytes) -> bytes:
    """The MD5 in hex by which a JPEG's standard XMP packet refers to its extended XMP."""
    import hashlib  # Imported late, as it loads OpenSSL, which most runs do not need.

    return hashlib.md5(extended, usedforsecurity=False).hexdigest().upper().encode()


def join(packet: bytes, parts: list[bytes]) -> bytes:
    """Merge a JPEG's standard XMP packet and the `parts` of its extended XMP into one packet."""
    more = _named_extension(packet, parts)
    if not (graphs := markup.find(more, _RDF_ELEMENT)):
        return packet
    packet = without(packet, EXTENSION_POINTER)
    for home in markup.find(packet, _RDF_ELEMENT)[:1]:
        body = b"".join(_portable_content(more, graph, home) for graph in graphs)
        packet = edited(packet, [(slice(home.content.stop, home.content.stop), body)])
    return packet


def _portable_content(packet: bytes, graph: Node, home: Node) -> bytes:
    """Return the content of the element `graph`, with the namespaces it needs inside `home`."""
    from html import escape

    body, insertions = packet[graph.content], []
    for node in markup.find(body, _DESCRIPTION):
        used = _PREFIX_IN_USE.findall(body[node.span].decode(errors="replace"))
        at = _end_of_attributes(body, node)
        for prefix in sorted({"", *used} - node.declared.keys()):
            space = graph.namespaces.get(prefix, "")
            is_allowed = bool(space or not prefix) and len(space) <= LONGEST_NAMESPACE
            if is_allowed and space != home.namespaces.get(prefix, ""):
                declaration = f' xmlns{prefix and ":"}{prefix}="{escape(space)}"'
                insertions.append((slice(at, at), declaration.encode()))
    return edited(body, insertions)


def without_thumbnails(packet: bytes, parts: list[bytes]) -> tuple[bytes, list[bytes]]:
    """Remove thumbnails. If the extended XMP in `parts` has one, it is merged into the packet."""
    if b"Thumbnails" not in packet and b"PageInfo" not in packet and not parts:
        return packet, parts
    whole = join(packet, parts)
    names = (prefixes(whole, _XMP_BASIC_NS) or b"xmp") + b":(?:Thumbnails|PageInfo)"
    new_whole, new_packet = without(whole, names), without(packet, names)
    if len(whole) - len(new_whole) == len(packet) - len(new_packet):
        return new_packet, parts
    return new_whole, []


def prefixes(packet: bytes, namespace: bytes) -> bytes:
    """A regex for the prefixes that a packet gives a namespace; empty if it declares none."""
    declared = _declarations(packet, rb"[\w.-]{1,64}") if namespace in packet else []
    found = sorted({prefix for prefix, space in declared if space == namespace})[:8]
    return b"(?:%s)" % b"|".join(map(re.escape, found)) if found else b""


def _declarations(packet: bytes, names: bytes) -> list[tuple[bytes, bytes]]:
    found = markup.find(packet, b"xmlns:" + names)
    return [(node.name.encode(), packet[node.content]) for node in found]


def with_property(packet: bytes, prefix: bytes, namespace: bytes, attribute: bytes) -> bytes:
    """Add `attribute`, given without its prefix, to the first rdf:Description.

    Adding a new description would break motion photos: Android needs their flag in each one.
    """
    packet = as_utf8(packet)
    if b"RDF" not in packet or not (found := markup.find(packet, _DESCRIPTION)):
        own = _PACKET_XML % (_XMLNS % (prefix, namespace) + b"%s:%s" % (prefix, attribute))
        return (packet if ANY_PROPERTY.search(packet) else b"") + own
    # If the packet uses this prefix for another namespace, add underscores until it is free.
    taken = {name for name, space in _declarations(packet, prefix + b"_*") if space != namespace}
    while prefix in taken:
        prefix += b"_"
    declaration = _XMLNS % (prefix, namespace) * (prefix.decode() not in found[0].declared)
    at = _end_of_attributes(packet, found[0])
    return b"%s %s%s:%s%s" % (packet[:at], declaration, prefix, attribute, packet[at:])


def with_element(packet: bytes, namespaces: dict[bytes, bytes], element: bytes) -> bytes:
    """Add an element to the first rdf:Description, and declare the `namespaces` there."""
    packet = packet if b":Description" in packet else _PACKET_XML % b""
    if not (found := markup.find(packet, _DESCRIPTION)):
        return packet
    first = found[0]
    missing = (each for each in namespaces.items() if each[0].decode() not in first.declared)
    declarations = b"".join(b" " + _XMLNS.rstrip() % each for each in missing)
    at = _end_of_attributes(packet, first)
    end = b"</%s>" % packet[first.start + 1 : at].split()[0] if first.is_empty_tag else b""
    return edited(packet, [(slice(at, first.content.start), declarations + b">" + element + end)])


def _end_of_attributes(packet: bytes, element: Node) -> int:
    return element.start + len(packet[element.start : element.content.start].rstrip(b"/> \t\r\n"))


def without_attributes(packet: bytes, written: bytes) -> bytes:
    """Remove the exact attribute text `written`, and any rdf:Description that it leaves empty."""
    alone = re.compile(rb"""<\S+\s\S+:about=(?:"[^"]*"|'[^']*') %s/>""" % re.escape(written))
    found = markup.find(packet, _DESCRIPTION)
    packet = without_nodes(packet, (node for node in found if alone.fullmatch(packet[node.span])))
    return packet.replace(b" " + written, b"")


def value(packet: bytes, name: bytes) -> bytes:
    """The first word of a property's value, whether attribute or element; empty if it is absent."""
    return next((packet[word] for word in _word_spans(packet, name)), b"")


def with_value(packet: bytes, name: bytes, new: bytes) -> bytes:
    return edited(packet, [(word, new) for word in _word_spans(packet, name)[:1]])


def _word_spans(packet: bytes, names: bytes) -> list[slice]:
    """The byte range of the first word in each matching property's value, in the packet's order."""
    found = (node for outer in markup.find(packet, names) for node in outer.walk())
    words = (
        _FIRST_WORD.match(packet, node.content.start) for node in found if not node.is_empty_tag
    )
    return [slice(*word.span(1)) for word in words if word]


def elements(packet: bytes, names: bytes) -> list[slice]:
    """The byte ranges of the outermost elements whose names match."""
    return [node.span for node in markup.find(packet, names) if not node.is_attribute]


def without(packet: bytes, names: bytes) -> bytes:
    while found := markup.find(packet, names):  # One search returns at most MAX_NODES nodes.
        packet = without_nodes(packet, found)
    return packet


def without_nodes(packet: bytes, nodes: Iterable[Node]) -> bytes:
    """Remove nodes, none of which may lie within another."""
    return edited(packet, ((node.span, b"") for node in sorted(nodes, key=lambda n: n.start)))


def edited(packet: bytes, edits: Iterable[tuple[slice, bytes]]) -> bytes:
    """Replace each span with its new bytes. The spans are in order, and do not overlap."""
    result, at = bytearray(), 0
    for span, new in edits:
        result += packet[at : span.start] + new
        at = span.stop
    return bytes(result) + packet[at:]
