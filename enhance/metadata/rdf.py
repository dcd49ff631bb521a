"""XMP as a tree that knows each node's namespace and bytes, whatever prefix or form it has."""

import re
from collections.abc import Iterable, Iterator

from enhance.metadata import markup, xmp
from enhance.metadata.markup import XML

Node = markup.Node
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_LONG_NAMESPACE = re.compile(
    rb"""\sxmlns[^\s=]*\s*=\s*(?:"[^"]{%d}|'[^']{%d})""" % ((xmp.LONGEST_NAMESPACE + 1,) * 2)
)
_CONTENT = rb"(?![!?]|xmlns(?::|$)).+"  # no comment, processing instruction or declaration
_NOTE = b"xmpNote", b"http://ns.adobe.com/xmp/note/"
_NOTE_ROOM = 512


def parse(packet: bytes) -> Node | None:
    """A nameless root over the packet's outermost elements; None if it is damaged or oversized.

    Privacy rests on this tree, so it forgives less than an edit does.
    """
    if _is_oversized(packet):
        return None
    root = markup.read(packet.rstrip(b"\0"), _CONTENT, needs_namespaces=True)
    return root if root and not root.text.strip() else None


def fault(packet: bytes) -> str:
    """What to call a packet that `parse` refused."""
    return "oversized XMP" if _is_oversized(packet) else xmp.DAMAGED


def _is_oversized(packet: bytes) -> bool:
    nodes = packet.count(b"<") - packet.count(b"</") + packet.count(b"=")
    return nodes > markup.MOST_NODES or bool(_LONG_NAMESPACE.search(packet))


def split(packet: bytes, room: int) -> tuple[bytes, bytes, bytes]:
    """Divide a packet that is too large for a JPEG's segment. Most readers see only the first part.

    Returns a standard packet that fits `room`, an extension with the largest properties, its GUID.
    """
    standard, extended = _divided(packet, room - _NOTE_ROOM) or (b"", packet)
    guid = xmp.guid(extended)
    if extended:
        standard = xmp.without(standard, xmp.EXTENSION_POINTER)  # A stale one would be a twin.
        standard = xmp.with_property(standard, *_NOTE, b'HasExtendedXMP="%s"' % guid)
    return standard, extended, guid


def without(packet: bytes, nodes: Iterable[Node]) -> bytes:
    """A packet less some of its nodes, none of which may lie within another."""
    return xmp.edited(packet, sorted((node.start, node.end) for node in nodes))


def _divided(packet: bytes, room: int) -> tuple[bytes, bytes] | None:
    if not (root := parse(packet)) or len(root.children) != 1:
        return None
    packet = b"".join(_tidied(packet, root.children[0]))
    graphs = (n for n in (parse(packet) or root).walk() if (n.namespace, n.name) == (RDF, "RDF"))
    if not (graph := next(graphs, None)):
        return None
    found = (node for description in graph.children for node in description.children)
    properties = [
        node for node in found if not (node.is_attribute and node.namespace in (RDF, XML))
    ]
    excess, moved, kept = len(packet) - room, list[Node](), list[Node]()
    for node in sorted(properties, key=lambda node: -_size(node)):
        (moved if excess > 0 else kept).append(node)
        excess -= _size(node)
    standard = without(packet, moved)
    return (standard, without(packet, kept) if moved else b"") if len(standard) <= room else None


def _size(node: Node) -> int:
    return node.end - node.start - len(' =""') * node.is_attribute


def _tidied(packet: bytes, top: Node) -> Iterator[bytes]:
    """The pieces of an element with its tags at their shortest, and their declarations first.

    Editors indent each attribute, which can fill a segment on its own.
    """
    at = top.start
    for node in (each for each in top.walk() if not each.is_attribute):
        tag = packet[node.start : node.content.start]
        yield packet[at : node.start] + tag.split()[0].rstrip(b"/>")
        found = markup.ATTRIBUTE.findall(tag)
        for name, quoted in sorted(found, key=lambda each: not each[0].startswith(b"xmlns")):
            yield b' %s="%s"' % (name, quoted[1:-1].replace(b'"', b"&quot;"))
        is_empty = node.content.start == node.content.stop
        yield b"/>" if is_empty else b">"
        at = node.end if is_empty else node.content.start
    yield packet[at : top.end]
