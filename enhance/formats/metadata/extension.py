"""Divide an XMP packet that is too large for a JPEG's segment. Most readers see only one part."""

import hashlib
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from enhance.formats.metadata import xmp

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_SYNTAX = (_RDF, "http://www.w3.org/2000/xmlns/", "http://www.w3.org/XML/1998/namespace")
_NOTE = b"xmpNote", b"http://ns.adobe.com/xmp/note/"
_NOTE_ROOM = 512


def split(packet: bytes, room: int) -> tuple[bytes, bytes, bytes]:
    """A standard packet that fits `room`, the extension with the largest properties, its GUID."""
    try:
        standard, extended = _divided(packet, room - _NOTE_ROOM)
    except (ExpatError, ValueError, LookupError, RecursionError):
        standard, extended = b"", packet
    guid = hashlib.md5(extended, usedforsecurity=False).hexdigest().upper().encode()
    if extended:
        standard = xmp.without(standard, b"xmpNote:HasExtendedXMP")  # A stale one would be a twin.
        standard = xmp.with_property(standard, *_NOTE, b'HasExtendedXMP="%s"' % guid)
    return standard, extended, guid


def _divided(packet: bytes, room: int) -> tuple[bytes, bytes]:
    packet = packet.rstrip(b"\0")
    if b"<!DOCTYPE" in packet or b"\0" in packet:  # Entities can swell without bound.
        raise ValueError
    if xmp.is_oversized(packet):
        raise ValueError
    standard, extended = minidom.parseString(packet), minidom.parseString(packet)
    excess, moves = len(_text(standard)) - room, False
    gone, parents = set[minidom.Node](), set[minidom.Element]()
    pairs = zip(_properties(standard), _properties(extended), strict=True)
    for kept, moved in sorted(pairs, key=lambda pair: -_size(pair[0][1])):
        owner, node = kept if excess > 0 else moved
        moves |= excess > 0
        excess -= _size(node)
        if isinstance(node, minidom.Attr):
            owner.removeAttributeNode(node)
        else:
            gone.add(node)
            parents.add(owner)
    for owner in parents:  # `removeChild` would search the list anew for each node.
        owner.childNodes[:] = [node for node in owner.childNodes if node not in gone]
    if len(first := _text(standard)) > room:
        raise ValueError
    return first, _text(extended) if moves else b""


def _properties(
    document: minidom.Document,
) -> list[tuple[minidom.Element, minidom.Attr | minidom.Element]]:
    """Each outermost one, with its description."""
    found: list[tuple[minidom.Element, minidom.Attr | minidom.Element]] = []
    for owner in document.getElementsByTagNameNS(_RDF, "RDF")[0].childNodes:
        if isinstance(owner, minidom.Element):
            found += [
                (owner, a) for a in owner.attributes.values() if a.namespaceURI not in _SYNTAX
            ]
            found += [(owner, e) for e in owner.childNodes if isinstance(e, minidom.Element)]
    return found


def _size(node: minidom.Attr | minidom.Element) -> int:
    return len(
        (node.name + node.value if isinstance(node, minidom.Attr) else node.toxml()).encode()
    )


def _text(document: minidom.Document) -> bytes:
    """Without its wrapper and padding."""
    return b"".join(
        n.toxml().encode() for n in document.childNodes if isinstance(n, minidom.Element)
    )
