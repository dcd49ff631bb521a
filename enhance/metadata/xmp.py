"""XMP's one scanner, `tags` and `attributes`, and the edits that are made with it.

The scanner passes over what it cannot read, so a damaged or oversized packet still gets the mark
and its new size. An edit leaves every other byte as it is. `rdf` builds a tree from the same tags.
"""

import heapq
import itertools
import re
from collections.abc import Iterable, Iterator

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
MOST_NODES = 100_000  # Matching an attribute, or keeping a node, takes up to a kilobyte.
_NAME = rb"""[^\s<>/=!?"']+"""
_COMMENT_OR_CDATA = rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)"
_ATTRIBUTES = rb"""(?:\s+%s\s*=\s*(?:"[^"<]*"|'[^'<]*')){0,%d}""" % (_NAME, MOST_NODES)
_TAG = rb"<(?P<closes>/?)(?P<name>%s)(?=[\s/>])(?:(?P<attributes>%s)\s*/?|[^<>]*)>"
_ATTRIBUTE = rb"""\s(?P<name>%s)\s*=\s*(?P<quoted>"[^"]*"|'[^']*')"""
_ANY_PREFIX = rb"[\w.-]+:"
_DECLARATION = b'xmlns:%s="%s" '
_WIDE = {b"<\0": "utf-16-le", b"\0<": "utf-16-be", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_PADDING = re.compile(rb">(?:[\s\0]+(?=<\?xpacket\s+end)|[\s\0]{128,}(?=<))")
_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" %s/></rdf:RDF></x:xmpmeta>'
)


def tags(packet: bytes, names: bytes = _NAME) -> Iterator[re.Match[bytes]]:
    """The start and end tags whose `name` fits the pattern. A malformed one has no `attributes`."""
    return _scan(packet, names, _TAG % (names, _ATTRIBUTES))


def attributes(packet: bytes, names: bytes = _NAME) -> Iterator[re.Match[bytes]]:
    """The attributes whose `name` fits the pattern, each with its `quoted` value."""
    return _scan(packet, names, _ATTRIBUTE % names)


def _scan(packet: bytes, names: bytes, pattern: bytes) -> Iterator[re.Match[bytes]]:
    # Most packets lack the name, which this short pattern shows sooner. Its first character keeps
    # a long word from being tried at each of its letters.
    if re.search(rb"[</\s](?:%s)" % names, packet):
        found = re.finditer(rb"(?s)%s|%s" % (_COMMENT_OR_CDATA, pattern), packet)
        yield from (each for each in found if each["name"])


def is_empty(tag: re.Match[bytes]) -> bool:
    return tag[0].endswith(b"/>")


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
    return b"".join(part[40:] for part in sorted(parts, key=lambda part: part[36:40]))


def guid(extended: bytes) -> bytes:
    """The name by which a JPEG's standard packet points at its extension."""
    import hashlib  # hashlib loads OpenSSL, which an ordinary run can do without.

    return hashlib.md5(extended, usedforsecurity=False).hexdigest().upper().encode()


def join(packet: bytes, parts: list[bytes]) -> bytes:
    """One packet from a JPEG's standard one and the parts of its extension."""
    more = extension(parts)
    body = more.partition(b"<rdf:RDF")[2].partition(b">")[2].rpartition(b"</rdf:RDF>")[0]
    if not body:
        return packet
    packet = without(packet, rb"xmpNote:HasExtendedXMP")
    return packet.replace(b"</rdf:RDF>", body + b"</rdf:RDF>", 1)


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
    declared = attributes(packet, rb"xmlns:[\w.-]{1,64}") if namespace in packet else ()
    names = (each["name"] for each in declared if each["quoted"][1:-1] == namespace)
    found = sorted({name.removeprefix(b"xmlns:") for name in itertools.islice(names, 4096)})[:8]
    return b"(?:%s)" % b"|".join(map(re.escape, found)) if found else b""


def with_property(packet: bytes, prefix: bytes, namespace: bytes, attribute: bytes) -> bytes:
    """Add `attribute`, given without its prefix, to the first description.

    Android's Media3 takes a file for a motion photo only if every description says that it is one.
    """
    packet = as_utf8(packet)
    first = next(_descriptions(packet), None)
    is_closed = any(tag["closes"] for tag in tags(packet, _ANY_PREFIX + b"RDF"))
    if not first or not is_closed:  # empty, or too damaged to add to
        own = _PACKET % (_DECLARATION % (prefix, namespace) + b"%s:%s" % (prefix, attribute))
        return (packet if b":Description" in packet else b"") + own
    # XML allows a prefix one declaration in a tag, and the packet may use it for something else.
    declared = attributes(packet, b"xmlns:%s_*" % prefix)
    taken = {each["name"] for each in declared if each["quoted"][1:-1] != namespace}
    while b"xmlns:" + prefix in taken:
        prefix += b"_"
    declaration = b"" if _declares(first, prefix) else _DECLARATION % (prefix, namespace)
    at = first.end("attributes")
    return b"%s %s%s:%s%s" % (packet[:at], declaration, prefix, attribute, packet[at:])


def with_element(packet: bytes, namespaces: dict[bytes, bytes], element: bytes) -> bytes:
    """Add an element to the first description, and declare those prefixes there."""
    packet = packet if b":Description" in packet else _PACKET % b""
    if not (first := next(_descriptions(packet), None)):
        return packet
    missing = (each for each in namespaces.items() if not _declares(first, each[0]))
    declarations = b"".join(b" " + _DECLARATION.rstrip() % each for each in missing)
    end = b"</%s>" % first["name"] if is_empty(first) else b""
    span = first.end("attributes"), first.end()
    return edited(packet, [span], declarations + b">" + element + end)


def _descriptions(packet: bytes) -> Iterator[re.Match[bytes]]:
    """The well-formed start tags of descriptions."""
    found = tags(packet, _ANY_PREFIX + b"Description")
    return (tag for tag in found if not tag["closes"] and tag["attributes"] is not None)


def _declares(tag: re.Match[bytes], prefix: bytes) -> bool:
    return any(attributes(tag[0], b"xmlns:" + prefix))


def without_attributes(packet: bytes, written: bytes) -> bytes:
    """Take out these very bytes, and with them a description that holds nothing else."""

    def is_alone(tag: re.Match[bytes]) -> bool:
        about = next(attributes(tag["attributes"], _ANY_PREFIX + b"about"), None)
        return bool(about and tag[0] == b"<%s%s %s/>" % (tag["name"], about[0], written))

    alone = (tag.span() for tag in _descriptions(packet) if is_alone(tag))
    return edited(packet, alone).replace(b" " + written, b"")


def value(packet: bytes, name: bytes) -> bytes:
    """A one-word property, whether it is an attribute or an element. Names are patterns."""
    return next((word[1] for word in _words(packet, name)), b"")


def with_value(packet: bytes, name: bytes, new: bytes) -> bytes:
    return edited(packet, (word.span(1) for word in itertools.islice(_words(packet, name), 1)), new)


def _words(packet: bytes, names: bytes) -> Iterator[re.Match[bytes]]:
    """The first word of each property of these names, in the packet's order."""
    in_attributes = (each.start("quoted") + 1 for each in attributes(packet, names))
    in_elements = (tag.end() for tag in tags(packet, names) if not (tag["closes"] or is_empty(tag)))
    return filter(None, (_WORD.match(packet, at) for at in heapq.merge(in_attributes, in_elements)))


def elements(packet: bytes, names: bytes) -> Iterator[tuple[int, int]]:
    """The start and end of each outermost element of these names, in one pass."""
    start, depth, name = 0, 0, b""
    for tag in tags(packet, names):
        if not depth:
            if tag["closes"]:
                continue
            start, name = tag.start(), tag["name"]
        if tag["name"] == name:
            depth += -1 if tag["closes"] else 0 if is_empty(tag) else 1
            if not depth:
                yield start, tag.end()


def without(packet: bytes, names: bytes) -> bytes:
    packet = edited(packet, elements(packet, names))
    return edited(packet, (each.span() for each in attributes(packet, names)))


def edited(packet: bytes, spans: Iterable[tuple[int, int]], new: bytes = b"") -> bytes:
    """`new` takes the place of each span. The spans are in order, and do not overlap."""
    rest, at = bytearray(), 0
    for start, end in spans:
        rest += packet[at:start] + new
        at = end
    return bytes(rest) + packet[at:]
