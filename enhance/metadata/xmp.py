"""The few edits that XMP packets need. The rest of a packet stays as it is, byte for byte.

They search the bytes, so they also work on a packet that `rdf` refuses as damaged or oversized.
"""

import itertools
import re
from collections.abc import Iterator

# What starts a JPEG's segment with a packet, and one with a part of its extension.
PREFIX, MORE_PREFIX = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>)\s*)([1-8])""")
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
_WORD = re.compile(rb"[\w.+-]{1,32}")
_BASIC = b"http://ns.adobe.com/xap/1.0/"
# A parser takes up to a kilobyte for each element or attribute, and copies its namespace into it.
_MOST_NODES = 100_000
_LONG_NAMESPACE = re.compile(rb"""\sxmlns[^\s=]*\s*=\s*(?:"[^"]{256}|'[^']{256})""")
_RDF_END = re.compile(rb"</([\w.-]+):RDF\s*>")
_QUOTED = rb"""\s*=\s*(?:"[^"<]*"|'[^'<]*')"""
# A description's start tag, up to the end of its last attribute. Comments are passed over.
_DESCRIPTION = re.compile(
    rb"<!--.*?(?:-->|\Z)|(<[\w.-]+:Description(?:\s+[^\s<>=]+%s){0,%d})\s*/?>"
    % (_QUOTED, _MOST_NODES),
    re.DOTALL,
)
_VALUE = rb"""((?:\s(?:%s)\s*=\s*["']|<(?:%s)(?:\s[^<>]*)?>)\s*)([^"'<\s]*)"""
_DECLARATION = b'xmlns:%s="%s" '
_WIDE = {b"<\0": "utf-16-le", b"\0<": "utf-16-be", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_PADDING = re.compile(rb">(?:[\s\0]+(?=<\?xpacket\s+end)|[\s\0]{128,}(?=<))")
_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" %s/></rdf:RDF></x:xmpmeta>'
)


def as_utf8(packet: bytes) -> bytes:
    encoding = _WIDE.get(packet[:2])
    return packet.decode(encoding, "replace").encode() if encoding else packet


def is_oversized(packet: bytes) -> bool:
    """Whether it is too much to parse into a tree."""
    nodes = packet.count(b"<") - packet.count(b"</") + packet.count(b"=")
    return nodes > _MOST_NODES or bool(_LONG_NAMESPACE.search(packet))


def without_padding(packet: bytes) -> bytes:
    """Editors leave kilobytes of blanks, so that they can add to a packet where it stands."""
    return _PADDING.sub(b">", as_utf8(packet)).rstrip(b"\0 \t\r\n")


def set_upright(packet: bytes) -> bytes:
    return _ORIENTATION.sub(rb"\g<1>1", packet)


def essentials(packet: bytes, with_orientation: bool) -> bytes:
    """A packet of only what says how to show the picture: its orientation, and a panorama's shape.

    Some viewers use XMP's orientation where EXIF gives none.
    """
    packet, kept = as_utf8(packet), []
    if with_orientation and (match := _ORIENTATION.search(packet)) and match[2] != b"1":
        kept.append(b'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="%s"' % match[2])
    if prefix := prefixes(packet, PANORAMA):
        own = without(packet, b"xmpMM:Pantry")  # The pantry describes other documents.
        values = {name: value(own, prefix + b":" + name) for name in PANORAMA_PROPERTIES.split()}
        if shape := [
            b'GPano:%s="%s"' % each for each in values.items() if _WORD.fullmatch(each[1])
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
    pattern = rb"""xmlns:([\w.-]{1,64})\s*=\s*["']%s["']""" % re.escape(namespace)
    found = sorted({each[1] for each in itertools.islice(re.finditer(pattern, packet), 4096)})[:8]
    return b"(?:%s)" % b"|".join(map(re.escape, found)) if found else b""


def with_property(packet: bytes, prefix: bytes, namespace: bytes, attribute: bytes) -> bytes:
    """Add `attribute`, given without its prefix, to the first description.

    Android's Media3 takes a file for a motion photo only if every description says that it is one.
    """
    packet = as_utf8(packet)
    first = next((tag for tag in _DESCRIPTION.finditer(packet) if tag[1]), None)
    if not first or not _RDF_END.search(packet):  # empty, or too damaged to add to
        own = _PACKET % (_DECLARATION % (prefix, namespace) + b"%s:%s" % (prefix, attribute))
        return (packet if b":Description" in packet else b"") + own
    # XML allows a prefix one declaration in a tag, and the packet may use it for something else.
    declared = re.finditer(rb"""xmlns:(%s_*)\s*=\s*["']([^"'<]*)""" % prefix, packet)
    taken = {each[1] for each in declared if each[2] != namespace}
    while prefix in taken:
        prefix += b"_"
    is_declared = re.search(rb"\sxmlns:%s\s*=" % prefix, first[1])
    declaration = b"" if is_declared else _DECLARATION % (prefix, namespace)
    at = first.end(1)
    return b"%s %s%s:%s%s" % (packet[:at], declaration, prefix, attribute, packet[at:])


def with_element(packet: bytes, namespaces: dict[bytes, bytes], element: bytes) -> bytes:
    """Add an element to the first description, and declare those prefixes there."""
    packet = packet if b":Description" in packet else _PACKET % b""
    if not (first := next((tag for tag in _DESCRIPTION.finditer(packet) if tag[1]), None)):
        return packet
    missing = (each for each in namespaces.items() if b"xmlns:%s=" % each[0] not in first[1])
    start = b" ".join([first[1], *(_DECLARATION.rstrip() % each for each in missing)])
    end = b"</%s>" % first[1].split()[0][1:] if first[0].endswith(b"/>") else b""
    return packet[: first.start()] + start + b">" + element + end + packet[first.end() :]


def without_attributes(packet: bytes, attributes: bytes) -> bytes:
    """Take out these very bytes, and with them a description that holds nothing else."""
    added = b" " + attributes
    alone = rb"<[\w.-]+:Description [\w.-]+:about%s%s/>" % (_QUOTED, re.escape(added))
    return re.sub(alone, b"", packet).replace(added, b"")


def value(packet: bytes, name: bytes) -> bytes:
    """A one-word property, whether it is an attribute or an element. Names are patterns."""
    match = re.search(_VALUE % (name, name), packet)
    return match[2] if match else b""


def with_value(packet: bytes, name: bytes, new: bytes) -> bytes:
    return re.sub(_VALUE % (name, name), lambda match: match[1] + new, packet, count=1)


def elements(packet: bytes, names: bytes) -> Iterator[tuple[int, int]]:
    """The start and end of each outermost element of these names, in one pass."""
    start, depth, name = 0, 0, b""
    for tag in re.finditer(rb"<(/?)(%s)(?=[\s/>])[^<>]*>" % names, packet):
        if not depth:
            if tag[1]:
                continue
            start, name = tag.start(), tag[2]
        if tag[2] == name:
            depth += -1 if tag[1] else 0 if tag[0].endswith(b"/>") else 1
            if not depth:
                yield start, tag.end()


def without(packet: bytes, names: bytes) -> bytes:
    rest, at = bytearray(), 0
    for start, end in elements(packet, names):
        rest += packet[at:start]
        at = end
    packet = bytes(rest) + packet[at:]
    return re.sub(rb"""\s(?:%s)\s*=\s*("[^"]*"|'[^']*')""" % names, b"", packet)
