"""Parse XMP into a tree of nodes with namespaces and byte offsets, and split large packets."""

import re
from collections.abc import Iterator

from enhance.metadata import markup, xmp
from enhance.metadata.markup import XML, Node

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_OVERLONG_NAMESPACE = re.compile(
    rb"""\sxmlns[^\s=]*\s*=\s*(?:"[^"]{%d}|'[^']{%d})""" % ((xmp.LONGEST_NAMESPACE + 1,) * 2)
)
_CONTENT_NAMES = rb"(?![!?]|xmlns(?::|$)).+"  # any node but comments, <?...?> and xmlns
_XMP_NOTE_PREFIX_AND_NS = b"xmpNote", b"http://ns.adobe.com/xmp/note/"
_POINTER_BYTES = 512  # reserved in the standard packet for its pointer to the extended XMP


def parse(packet: bytes) -> Node | None:
    """Parse a packet into a tree with an unnamed root. None if it is damaged or oversized.

    The privacy filter relies on this tree, so parsing is stricter here than in `markup.find`.
    """
    if _is_oversized(packet):
        return None
    root = markup.read(packet.rstrip(b"\0"), _CONTENT_NAMES, needs_namespaces=True)
    return root if root and not root.text.strip() else None


def fault(packet: bytes) -> str:
    """Say what is wrong with a packet that `parse` refused, for use in a warning."""
    return "oversized XMP" if _is_oversized(packet) else xmp.DAMAGED


def _is_oversized(packet: bytes) -> bool:
    nodes = packet.count(b"<") - packet.count(b"</") + packet.count(b"=")
    return nodes > markup.MAX_NODES or bool(_OVERLONG_NAMESPACE.search(packet))


def split(packet: bytes, room: int) -> tuple[bytes, bytes, bytes]:
    """Split a packet that is too large for one JPEG segment. Most readers see only the first part.

    Returns the standard packet, of at most `room` bytes, the extended XMP, and the latter's GUID.
    """
    standard, extended = _split_by_size(packet, room - _POINTER_BYTES) or (b"", packet)
    guid = xmp.guid(extended)
    if extended:
        standard = xmp.without(standard, xmp.EXTENSION_POINTER)  # Drop any old pointer first.
        standard = xmp.with_property(
            standard, *_XMP_NOTE_PREFIX_AND_NS, b'HasExtendedXMP="%s"' % guid
        )
    return standard, extended, guid


def graphs(root: Node) -> Iterator[Node]:
    """The rdf:RDF elements, which hold a packet's descriptions."""
    return (node for node in root.walk() if (node.namespace, node.name) == (RDF, "RDF"))


def _split_by_size(packet: bytes, room: int) -> tuple[bytes, bytes] | None:
    """Split off the largest properties until the rest fits in `room` bytes. None on failure."""
    if not (root := parse(packet)) or len(root.children) != 1:
        return None
    packet = _compacted(packet, root.children[0])
    if not (graph := next(graphs(parse(packet) or root), None)):
        return None
    found = (node for description in graph.children for node in description.children)
    properties = [n for n in found if not (n.is_attribute and n.namespace in (RDF, XML))]
    excess, moved, kept = len(packet) - room, list[Node](), list[Node]()
    for node in sorted(properties, key=lambda node: -_node_size(node)):
        (moved if excess > 0 else kept).append(node)
        excess -= _node_size(node)
    if len(standard := xmp.without_nodes(packet, moved)) > room:
        return None
    return standard, xmp.without_nodes(packet, kept) if moved else b""


def _node_size(node: Node) -> int:
    return node.end - node.start - len(' =""') * node.is_attribute


def _compacted(packet: bytes, top: Node) -> bytes:
    """Rewrite the element `top` without spare white space in its tags, and with xmlns first.

    Editors indent each attribute, and that white space alone can fill a JPEG segment.
    """
    edits = []
    for node in (each for each in top.walk() if not each.is_attribute):
        tag = packet[node.start : node.content.start]
        found = sorted(markup.ATTRIBUTE.findall(tag), key=lambda a: not a[0].startswith(b"xmlns"))
        new = tag.split()[0].rstrip(b"/>")
        new += b"".join(b' %s="%s"' % (name, v[1:-1].replace(b'"', b"&quot;")) for name, v in found)
        if node.content.start == node.content.stop:
            edits.append((node.span, new + b"/>"))
        else:
            edits.append((slice(node.start, node.content.start), new + b">"))
    return xmp.edited(packet[: top.end], edits)[top.start :]
