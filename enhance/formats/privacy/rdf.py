"""XMP as a tree that knows each node's namespace and bytes, whatever prefix or form it has."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from enhance.formats.metadata import xmp

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_TAG = re.compile(rb"""<[^"'>]*(?:(?:"[^"]*"|'[^']*')[^"'>]*)*>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')""")
_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml\s[^>]*>)?")
_DEEPEST = 64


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
