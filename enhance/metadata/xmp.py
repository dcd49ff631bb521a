"""Edits of XMP, which leave every other byte as it is. Names are patterns, with their prefixes.

An edit finds nothing in a damaged packet, which is one that `markup` cannot read. Such a packet
would go on describing the old pixels, so `drop_if_damaged` keeps it out of a new picture.
"""

import itertools
import re
from collections.abc import Iterable, Iterator

from enhance.metadata import markup
from enhance.metadata.markup import Node
from enhance.picture import Metadata, Picture

# What starts a JPEG's segment with a packet, and one with a part of its extension.
PREFIX, MORE_PREFIX = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_ORIENTATION = b"tiff:Orientation"
# Properties that point at a gain map or a video after the main picture.
GAIN_MAP = rb"hdrgm:\w+|HDRGainMap:\w+"
_POINTERS = rb"G?Container:Directory|G?Camera:(?:MotionPhoto|MicroVideo)\w*|" + GAIN_MAP
PANORAMA = b"http://ns.google.com/photos/1.0/panorama/"
# The GPano properties that a viewer needs. The others name the software and the times.
PANORAMA_PROPERTIES = (
    b"ProjectionType UsePanoramaViewer FullPanoWidthPixels FullPanoHeightPixels "
    b"CroppedAreaImageWidthPixels CroppedAreaImageHeightPixels CroppedAreaLeftPixels "
    b"CroppedAreaTopPixels PoseHeadingDegrees PosePitchDegrees PoseRollDegrees "
    b"InitialViewHeadingDegrees InitialViewPitchDegrees InitialViewRollDegrees "
    b"InitialHorizontalFOVDegrees InitialVerticalFOVDegrees InitialCameraDolly"
)
_SHORT_WORD = re.compile(rb"[\w.+-]{1,32}")
_WORD = re.compile(rb"""\s*([^"'<\s]*)""")
_BASIC = b"http://ns.adobe.com/xap/1.0/"
_GRAPH, _DESCRIPTION = rb"(?:[\w.-]+:)?RDF", rb"(?:[\w.-]+:)?Description"
EXTENSION_POINTER = rb"[\w.-]+:HasExtendedXMP"
_PREFIX_IN_USE = re.compile(r"[<\s]([^\s<:]+):")
LONGEST_NAMESPACE = 255  # bytes; real ones take under 100
ANY_PROPERTY = re.compile(rb"[<\s](?!(?:xmlns|xml|rdf|x):)[\w.-]+:[\w.-]")
DAMAGED = "damaged XMP"
_DECLARATION = b'xmlns:%s="%s" '
_WIDE = {b"<\0": "utf-16-le", b"\0<": "utf-16-be", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_PADDING = re.compile(rb">(?:[\s\0]+(?=<\?xpacket\s+end)|[\s\0]{128,}(?=<))")
_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" %s/></rdf:RDF></x:xmpmeta>'
)


def drop_if_damaged(metadata: Metadata, picture: Picture) -> None:
    if not markup.is_readable(as_utf8(metadata.xmp)):
        picture.lose(DAMAGED, f"dropped its {DAMAGED}")
        metadata.xmp, metadata.more_xmp = b"", []


def as_utf8(packet: bytes) -> bytes:
    encoding = _WIDE.get(packet[:2])
    return packet.decode(encoding, "replace").encode() if encoding else packet


def without_padding(packet: bytes) -> bytes:
    """Editors leave kilobytes of blanks, so that they can add to a packet where it stands."""
    return _PADDING.sub(b">", as_utf8(packet)).rstrip(b"\0 \t\r\n")


def set_upright(packet: bytes) -> bytes:
    return edited(packet, ((word.start(1), word.start(1) + 1) for word in _turns(packet)), b"1")


def _turns(packet: bytes) -> Iterator[re.Match[bytes]]:
    return (word for word in _words(packet, _ORIENTATION) if b"1" <= word[1][:1] <= b"8")


def essentials(packet: bytes, with_orientation: bool) -> bytes:
    """A packet of only what says how to show the picture: its orientation, and a panorama's shape.

    Some viewers use XMP's orientation where EXIF gives none.
    """
    packet, kept = as_utf8(packet), []
    if with_orientation and (word := next(_turns(packet), None)) and (turn := word[1][:1]) != b"1":
        kept.append(b'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="%s"' % turn)
    if prefix := prefixes(packet, PANORAMA):
        own = without(packet, b"xmpMM:Pantry")  # The pantry describes other documents.
        values = {name: value(own, prefix + b":" + name) for name in PANORAMA_PROPERTIES.split()}
        if shape := [
            b'GPano:%s="%s"' % each for each in values.items() if _SHORT_WORD.fullmatch(each[1])
        ]:
            kept += [b'xmlns:GPano="%s"' % PANORAMA, *shape]
    return _PACKET % b" ".join(kept) if kept else b""


def without_pointers(packet: bytes) -> bytes:
    return without(packet, _POINTERS)


def extension(parts: list[bytes]) -> bytes:
    """The packet that a JPEG holds in parts, each after a GUID, the whole size and its offset."""
    by_offset = {part[36:40]: part[40:] for part in parts}
    return b"".join(by_offset[offset] for offset in sorted(by_offset))


def by_guid(parts: list[bytes]) -> dict[bytes, list[bytes]]:
    """The parts of each extension. An editor may leave an old one beside the one that it writes."""
    found: dict[bytes, list[bytes]] = {}
    for part in parts:
        found.setdefault(part[:32].upper(), []).append(part)
    return found


def _named_extension(packet: bytes, parts: list[bytes]) -> bytes:
    """The standard has readers ignore every extension but the one that the packet names."""
    name = value(packet, EXTENSION_POINTER).upper() if parts else b""
    return extension(by_guid(parts).get(name, []))


def drop_damaged_extension(metadata: Metadata, picture: Picture) -> None:
    more = _named_extension(metadata.xmp, metadata.more_xmp)
    if more and not markup.find(more, _GRAPH):
        picture.lose(DAMAGED, "dropped the damaged extension of its XMP")
        metadata.xmp, metadata.more_xmp = without(metadata.xmp, EXTENSION_POINTER), []


def guid(extended: bytes) -> bytes:
    """The name by which a JPEG's standard packet points at its extension."""
    import hashlib  # hashlib loads OpenSSL, which an ordinary run can do without.

    return hashlib.md5(extended, usedforsecurity=False).hexdigest().upper().encode()


def join(packet: bytes, parts: list[bytes]) -> bytes:
    """One packet from a JPEG's standard one and the parts of the extension that it names."""
    more = _named_extension(packet, parts)
    if not (graphs := markup.find(more, _GRAPH)):
        return packet
    packet = without(packet, EXTENSION_POINTER)
    for home in markup.find(packet, _GRAPH)[:1]:
        body = b"".join(piece for graph in graphs for piece in _moved(more, graph, home))
        packet = edited(packet, [(home.content.stop, home.content.stop)], body)
    return packet


def _moved(packet: bytes, graph: Node, home: Node) -> Iterator[bytes]:
    """A graph's content, with the declarations that its descriptions would lack in `home`."""
    from html import escape

    body, at = packet[graph.content], 0
    for node in markup.find(body, _DESCRIPTION):
        used = _PREFIX_IN_USE.findall(body[node.span].decode(errors="replace"))
        yield body[at : (at := _after_attributes(body, node))]
        for prefix in sorted({"", *used} - node.declared.keys()):
            space = graph.namespaces.get(prefix, "")
            is_allowed = bool(space or not prefix) and len(space) <= LONGEST_NAMESPACE
            if is_allowed and space != home.namespaces.get(prefix, ""):
                yield f' xmlns{prefix and ":"}{prefix}="{escape(space)}"'.encode()
    yield body[at:]


def without_thumbnails(packet: bytes, parts: list[bytes]) -> tuple[bytes, list[bytes]]:
    """A packet and its extension, which is joined to it if it has one of them."""
    if b"Thumbnails" not in packet and b"PageInfo" not in packet and not parts:
        return packet, parts
    whole = join(packet, parts)
    names = (prefixes(whole, _BASIC) or b"xmp") + b":(?:Thumbnails|PageInfo)"
    if without(whole, names) == whole:
        return packet, parts
    if len(whole) - len(without(whole, names)) == len(packet) - len(without(packet, names)):
        return without(packet, names), parts
    return without(whole, names), []


def prefixes(packet: bytes, namespace: bytes) -> bytes:
    """A pattern for what a packet calls a namespace; empty if it has no such one."""
    declared = _declarations(packet, rb"[\w.-]{1,64}") if namespace in packet else []
    found = sorted({prefix for prefix, space in declared if space == namespace})[:8]
    return b"(?:%s)" % b"|".join(map(re.escape, found)) if found else b""


def _declarations(packet: bytes, names: bytes) -> list[tuple[bytes, bytes]]:
    found = markup.find(packet, b"xmlns:" + names)
    return [(node.name.encode(), packet[node.content]) for node in found]


def with_property(packet: bytes, prefix: bytes, namespace: bytes, attribute: bytes) -> bytes:
    """Add `attribute`, given without its prefix, to the first description.

    Android's Media3 takes a file for a motion photo only if every description says that it is one.
    """
    packet = as_utf8(packet)
    if b"RDF" not in packet or not (found := markup.find(packet, _DESCRIPTION)):
        own = _PACKET % (_DECLARATION % (prefix, namespace) + b"%s:%s" % (prefix, attribute))
        return (packet if ANY_PROPERTY.search(packet) else b"") + own
    # XML allows a prefix one declaration in a tag, and the packet may use it for something else.
    taken = {name for name, space in _declarations(packet, prefix + b"_*") if space != namespace}
    while prefix in taken:
        prefix += b"_"
    declaration = _DECLARATION % (prefix, namespace) * (prefix.decode() not in found[0].declared)
    at = _after_attributes(packet, found[0])
    return b"%s %s%s:%s%s" % (packet[:at], declaration, prefix, attribute, packet[at:])


def with_element(packet: bytes, namespaces: dict[bytes, bytes], element: bytes) -> bytes:
    """Add an element to the first description, and declare those prefixes there."""
    packet = packet if b":Description" in packet else _PACKET % b""
    if not (first := next(iter(markup.find(packet, _DESCRIPTION)), None)):
        return packet
    missing = (each for each in namespaces.items() if each[0].decode() not in first.declared)
    declarations = b"".join(b" " + _DECLARATION.rstrip() % each for each in missing)
    at = _after_attributes(packet, first)
    end = b"</%s>" % packet[first.start + 1 : at].split()[0] if first.is_empty_tag else b""
    return edited(packet, [(at, first.content.start)], declarations + b">" + element + end)


def _after_attributes(packet: bytes, element: Node) -> int:
    return element.start + len(packet[element.start : element.content.start].rstrip(b"/> \t\r\n"))


def without_attributes(packet: bytes, written: bytes) -> bytes:
    """Take out these very bytes, and with them a description that holds nothing else."""
    alone = re.compile(rb"""<\S+\s\S+:about=(?:"[^"]*"|'[^']*') %s/>""" % re.escape(written))
    found = markup.find(packet, _DESCRIPTION)
    spans = ((node.start, node.end) for node in found if alone.fullmatch(packet[node.span]))
    return edited(packet, spans).replace(b" " + written, b"")


def value(packet: bytes, name: bytes) -> bytes:
    """A one-word property, whether it is an attribute or an element."""
    return next((word[1] for word in _words(packet, name)), b"")


def with_value(packet: bytes, name: bytes, new: bytes) -> bytes:
    return edited(packet, (word.span(1) for word in itertools.islice(_words(packet, name), 1)), new)


def _words(packet: bytes, names: bytes) -> Iterator[re.Match[bytes]]:
    """The first word of each property of these names, in the packet's order."""
    found = (node for outer in markup.find(packet, names) for node in outer.walk())
    return filter(None, (_WORD.match(packet, n.content.start) for n in found if not n.is_empty_tag))


def elements(packet: bytes, names: bytes) -> Iterator[tuple[int, int]]:
    """The start and end of each outermost element of these names."""
    return ((node.start, node.end) for node in markup.find(packet, names) if not node.is_attribute)


def without(packet: bytes, names: bytes) -> bytes:
    while found := markup.find(packet, names):  # A search keeps only so many nodes.
        packet = edited(packet, ((node.start, node.end) for node in found))
    return packet


def edited(packet: bytes, spans: Iterable[tuple[int, int]], new: bytes = b"") -> bytes:
    """`new` takes the place of each span. The spans are in order, and do not overlap."""
    rest, at = bytearray(), 0
    for start, end in spans:
        rest += packet[at:start] + new
        at = end
    return bytes(rest) + packet[at:]
