"""XMP as a tree that knows each node's namespace and bytes, whatever prefix or form it has."""

import re
import sys
from codecs import BOM_UTF8
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from enhance.metadata import xmp

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
XML = "http://www.w3.org/XML/1998/namespace"
_LONG_NAMESPACE = re.compile(rb"""\sxmlns[^\s=]*\s*=\s*(?:"[^"]{256}|'[^']{256})""")
# Of ASCII, a name may hold only letters, digits, "_", "." and "-".
_WORD = r"(?![\d.-])[^\0-,/:-@[-^`{-\x7f]+"
_NAME = re.compile(f"(?:({_WORD}):)?({_WORD})")
ILLEGAL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# What may stand between tags: a comment, a processing instruction, CDATA, or plain text.
_CONTENT = re.compile(r"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(.*?)]]>|([^<]+)", re.DOTALL)
_REFERENCE = re.compile(r"&(?:#(\d{1,8});|#x([\da-fA-F]{1,8});|(lt|gt|amp|quot|apos);)?")
_ENTITIES = {"lt": "<", "gt": ">", "amp": "&", "quot": '"', "apos": "'"}
_DEEPEST = 64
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
    if _is_oversized(packet):
        return None
    for encoding in ("utf-8", "iso-8859-1"):  # Some writers use the second, against the standard.
        try:
            return _parse(packet, encoding)
        except ValueError:
            continue
    return None


def fault(packet: bytes) -> str:
    """What to call a packet that `parse` refused."""
    return "oversized XMP" if _is_oversized(packet) else "damaged XMP"


def _is_oversized(packet: bytes) -> bool:
    nodes = packet.count(b"<") - packet.count(b"</") + packet.count(b"=")
    return nodes > xmp.MOST_NODES or bool(_LONG_NAMESPACE.search(packet))


class _Open(NamedTuple):
    """An element whose end tag is still to come."""

    node: Node
    name: bytes  # as it is written, with its prefix
    namespaces: ChainMap[str, str]  # by prefix
    texts: list[str]


def _parse(packet: bytes, encoding: str) -> Node:
    """Raises ValueError at malformed XML, and at a document type, whose entities could swell."""
    packet, root = packet.rstrip(b"\0"), Node("", "")
    if ILLEGAL.search(packet.decode(encoding)):
        raise ValueError
    stack = [_Open(root, b"", ChainMap({"": "", "xml": XML}), [])]
    at = len(BOM_UTF8) * packet.startswith(BOM_UTF8)
    for tag in xmp.tags(packet):
        stack[-1].texts.extend(_texts(packet[at : tag.start()].decode(encoding)))
        at = tag.end()
        if tag["attributes"] is None or len(stack) > _DEEPEST:
            raise ValueError
        if not tag["closes"]:
            stack.append(_opened(tag, stack[-1], encoding))
        elif tag["name"] != stack[-1].name or tag["attributes"] or xmp.is_empty(tag):
            raise ValueError
        if tag["closes"] or xmp.is_empty(tag):
            closed = stack.pop()
            closed.node.text, closed.node.end = "".join(closed.texts), at
    if len(stack) > 1 or "".join([*stack[0].texts, *_texts(packet[at:].decode(encoding))]).strip():
        raise ValueError
    return root


def _opened(tag: re.Match[bytes], parent: _Open, encoding: str) -> _Open:
    """Add a start tag's element to its parent, with its attributes as its first children."""
    namespaces, found = parent.namespaces.new_child(), []
    for each in xmp.attributes(tag[0]):
        name, text = each["name"].decode(encoding), each["quoted"][1:-1].decode(encoding)
        text = _unescaped(re.sub(r"\r\n|[\t\n\r]", " ", text))
        if name.partition(":")[0] == "xmlns":
            namespaces[name.partition(":")[2]] = text
        else:
            found.append((name, tag.start() + each.start(), tag.start() + each.end(), text))
    node = Node(*_resolved(tag["name"].decode(encoding), namespaces, namespaces[""]), tag.start())
    node.children = [
        Node(*_resolved(name, namespaces), start, end, text, is_attribute=True)
        for name, start, end, text in found
    ]
    if len({(each.namespace, each.name) for each in node.children}) < len(found):
        raise ValueError
    parent.node.children.append(node)
    return _Open(node, tag["name"], namespaces, [])


def _resolved(name: str, namespaces: Mapping[str, str], default: str = "") -> tuple[str, str]:
    """A name's namespace and local part."""
    if not (match := _NAME.fullmatch(name)) or (match[1] and not namespaces.get(match[1])):
        raise ValueError
    return namespaces[match[1]] if match[1] else default, match[2]


def _texts(content: str) -> Iterator[str]:
    content, at = content.replace("\r\n", "\n").replace("\r", "\n"), 0
    while at < len(content):
        if not (piece := _CONTENT.match(content, at)):
            raise ValueError
        yield piece[1] or _unescaped(piece[2] or "")
        at = piece.end()


def _unescaped(text: str) -> str:
    def character(reference: re.Match[str]) -> str:
        decimal, hexadecimal, entity = reference.groups("0")
        code = int(decimal) + int(hexadecimal, 16)
        if entity not in _ENTITIES and (code > sys.maxunicode or ILLEGAL.match(chr(code))):
            raise ValueError  # A bare ampersand has code 0, which is illegal too.
        return _ENTITIES.get(entity) or chr(code)

    return _REFERENCE.sub(character, text)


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
    return xmp.edited(packet, sorted((node.start, node.end) for node in nodes))


def _divided(packet: bytes, room: int) -> tuple[bytes, bytes] | None:
    if not (root := parse(packet)) or len(root.children) != 1:
        return None
    packet = b"".join(_tidied(packet[root.children[0].start : root.children[0].end]))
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


def _tidied(packet: bytes) -> Iterator[bytes]:
    """The pieces of a packet with its tags at their shortest, and their declarations first.

    Editors indent each attribute, which can fill a segment on its own.
    """
    at = 0
    for tag in xmp.tags(packet):
        if tag.start() < at:
            continue  # The end tag of an element without content has gone into its start tag.
        yield packet[at : tag.start()]
        at, end = tag.end(), b"/>" if xmp.is_empty(tag) else b">"
        if end == b">" and not tag["closes"] and packet.startswith(b"</%s>" % tag["name"], at):
            at, end = at + len(b"</%s>" % tag["name"]), b"/>"
        yield b"<" + tag["closes"] + tag["name"]
        for each in sorted(
            xmp.attributes(tag[0]), key=lambda a: not a["name"].startswith(b"xmlns")
        ):
            yield b' %s="%s"' % (each["name"], each["quoted"][1:-1].replace(b'"', b"&quot;"))
        yield end
