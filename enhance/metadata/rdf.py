"""XMP as a tree that knows each node's namespace and bytes, whatever prefix or form it has."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from enhance.metadata import xmp

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_TAG = re.compile(rb"""<[^"'>]*(?:(?:"[^"]*"|'[^']*')[^"'>]*)*>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_EMPTY_ELEMENT = re.compile(rb"<([^\s<>]+)(\s[^<>]*|)(?<!/)></\1>")
_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml\s[^>]*>)?")
_DEEPEST = 64
_SYNTAX = RDF, "http://www.w3.org/XML/1998/namespace"
_NOTE = b"xmpNote", b"http://ns.adobe.com/xmp/note/"
_NOTE_ROOM = 512


@dataclass
class Node:
    """An element or an attribute."""

    namespace: str
    name: str
    start: int = 0
    end: int = 0
    text: str = ""
    children: list["Node"] = field(default_factory=list)
    is_attribute: bool = False

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


def parse(packet: bytes) -> Node | None:
    """A nameless root over the packet's outermost elements; None if it is damaged or oversized."""
    if xmp.is_oversized(packet):
        return None
    for encoding in ("utf-8", "iso-8859-1"):  # Some writers use the second, against the standard.
        try:
            return _parse(packet, encoding)
        except (expat.ExpatError, ValueError):
            continue
    return None


def fault(packet: bytes) -> str:
    """What to call a packet that `parse` refused."""
    return "oversized XMP" if xmp.is_oversized(packet) else "damaged XMP"


def _parse(packet: bytes, encoding: str) -> Node:
    # Inside an element of ours, a document type is an error, so no entity can swell.
    skipped = match.end() if (match := _DECLARATION.match(packet)) else 0
    body, shift = b"<_>" + packet[skipped:].rstrip(b"\0") + b"</_>", skipped - len(b"<_>")
    parser, stack = expat.ParserCreate(encoding, "\n"), [Node("", "")]
    parser.buffer_text = True
    texts: list[list[str]] = [[]]  # the pieces of each open element's text

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = _TAG.match(body, parser.CurrentByteIndex)
        if not tag or len(stack) > _DEEPEST:
            raise ValueError
        node = _node(name, tag.start() + shift, tag.end() + shift if tag[0][-2:] == b"/>" else 0)
        written = _ATTRIBUTE.finditer(body, *tag.span())
        places = (each for each in written if each[1].partition(b":")[0] != b"xmlns")
        for (key, value), place in zip(attributes.items(), places, strict=True):
            child = _node(key, place.start() + shift, place.end() + shift)
            child.text, child.is_attribute = value, True
            node.children.append(child)
        stack[-1].children.append(node)
        stack.append(node)
        texts.append([])

    def end(name: str) -> None:
        node = stack.pop()
        node.text = "".join(texts.pop())
        node.end = node.end or body.index(b">", parser.CurrentByteIndex) + 1 + shift

    def text(characters: str) -> None:
        texts[-1].append(characters)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    parser.Parse(body, True)
    root = stack[0].children[0]
    if root.text.strip():
        raise ValueError
    return root


def _node(name: str, start: int, end: int) -> Node:
    namespace, _, local = name.rpartition("\n")
    return Node(namespace, local, start, end)


def split(packet: bytes, room: int) -> tuple[bytes, bytes, bytes]:
    """Divide a packet that is too large for a JPEG's segment. Most readers see only the first part.

    Returns a standard packet that fits `room`, an extension with the largest properties, its GUID.
    """
    standard, extended = _divided(packet, room - _NOTE_ROOM) or (b"", packet)
    guid = xmp.guid(extended)
    if extended:
        standard = xmp.without(standard, b"xmpNote:HasExtendedXMP")  # A stale one would be a twin.
        standard = xmp.with_property(standard, *_NOTE, b'HasExtendedXMP="%s"' % guid)
    return standard, extended, guid


def without(packet: bytes, nodes: Iterable[Node]) -> bytes:
    """A packet less some of its nodes, none of which may lie within another."""
    parts, at = [], 0
    for node in sorted(nodes, key=lambda node: node.start):
        parts.append(packet[at : node.start])
        at = node.end
    return b"".join([*parts, packet[at:]])


def _divided(packet: bytes, room: int) -> tuple[bytes, bytes] | None:
    if not (root := parse(packet)) or len(root.children) != 1:
        return None
    packet = _TAG.sub(_tidied, packet[root.children[0].start : root.children[0].end])
    packet = _EMPTY_ELEMENT.sub(rb"<\1\2/>", packet)
    graphs = (n for n in (parse(packet) or root).walk() if (n.namespace, n.name) == (RDF, "RDF"))
    if not (graph := next(graphs, None)):
        return None
    found = (node for description in graph.children for node in description.children)
    properties = [node for node in found if not (node.is_attribute and node.namespace in _SYNTAX)]
    excess, moved, kept = len(packet) - room, list[Node](), list[Node]()
    for node in sorted(properties, key=lambda node: -_size(node)):
        (moved if excess > 0 else kept).append(node)
        excess -= _size(node)
    standard = without(packet, moved)
    return (standard, without(packet, kept) if moved else b"") if len(standard) <= room else None


def _size(node: Node) -> int:
    return node.end - node.start - len(' =""') * node.is_attribute


def _tidied(tag: re.Match[bytes]) -> bytes:
    """A start tag without the indentation that editors give each attribute, declarations first."""
    if not (found := list(_ATTRIBUTE.finditer(tag[0]))) or tag[0][1:2] in b"!?":
        return tag[0]
    ordered = sorted(found, key=lambda each: not each[1].startswith(b"xmlns"))
    end = b"/>" if tag[0].endswith(b"/>") else b">"
    values = (b'%s="%s"' % (each[1], each[2][1:-1].replace(b'"', b"&quot;")) for each in ordered)
    return b" ".join([tag[0][: found[0].start()].rstrip(), *values]) + end
