"""Parse XML with expat, and keep each node's byte offsets, so that the bytes can be edited."""

import re
from codecs import BOM_UTF8
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from xml.parsers import expat

XML = "http://www.w3.org/XML/1998/namespace"
MAX_NODES = 100_000  # A search keeps no more than this, as each node takes up to a kilobyte.
_MAX_DEPTH = 64
# expat gives no offsets for attributes, so patterns find them in tags that expat has accepted.
_TAG_NAME = re.compile(rb"<[^\s/>]+")
ATTRIBUTE = re.compile(rb"""\s+([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
# Some writers leave control characters and bare ampersands in XML. They are parsed as spaces.
_CONTROLS_TO_SPACES = bytes(code if code > 31 or code in b"\t\n\r" else 32 for code in range(256))
_BARE_AMPERSAND = re.compile(rb"&(?!(?:lt|gt|amp|quot|apos);)")


@dataclass(slots=True)
class Node:
    """An element or an attribute; or, if asked for, a comment or a processing instruction."""

    namespace: str
    name: str  # without its prefix
    start: int = 0
    end: int = 0
    text: str = ""
    children: list["Node"] = field(default_factory=list)  # attributes come before elements
    is_attribute: bool = False
    content: slice = field(default_factory=lambda: slice(0))  # the bytes between tags or quotes
    # The namespaces in force at this node, by prefix.
    namespaces: ChainMap[str, str] = field(default_factory=ChainMap)

    @property
    def span(self) -> slice:
        return slice(self.start, self.end)

    @property
    def is_empty_tag(self) -> bool:
        return bool(self.content.start == self.end)

    @property
    def declared(self) -> Mapping[str, str]:
        """The namespaces that an element declares in its own tag."""
        return self.namespaces.maps[0]

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


def find(data: bytes, names: bytes) -> list[Node]:
    """The outermost nodes whose name fits the pattern `names`; none if the XML is damaged."""
    # A quick regex search avoids parsing packets that contain none of the names. The leading
    # [<\s] keeps the regex from being tried at every letter of a long word.
    root = read(_sanitized(data), names) if re.search(rb"[<\s](?:%s)" % names, data) else None
    return root.children if root else []


def is_readable(data: bytes) -> bool:
    """Whether the XML is well-formed enough for `find` to search it."""
    return not data or read(_sanitized(data), b"") is not None


def _sanitized(data: bytes) -> bytes:
    """Replace the characters that expat refuses with spaces, which keeps every offset valid."""
    return _BARE_AMPERSAND.sub(b" ", data.translate(_CONTROLS_TO_SPACES))


def read(data: bytes, names: bytes, needs_namespaces: bool = False) -> Node | None:
    """Parse XML into a tree of only the nodes whose prefixed name matches the regex `names`.

    Returns an unnamed root, or None if the XML is invalid. With `needs_namespaces`, an undeclared
    prefix is invalid too. Comments are named `!--`, and processing instructions `?target`.
    """
    for encoding in ("utf-8", "iso-8859-1"):  # Some writers use Latin-1, against the standard.
        try:
            return _TreeBuilder(data, names, encoding, needs_namespaces).root
        except (expat.ExpatError, ValueError):
            continue
    return None


class _TreeBuilder:
    """Builds nodes from expat's events. It accepts undeclared prefixes, which fragments have."""

    def __init__(self, data: bytes, names: bytes, encoding: str, needs_namespaces: bool) -> None:
        # The XML is parsed inside a wrapper element, where `<?xml` is illegal, so rename that.
        self._data = data.replace(b"<?xml", b"<?XMP", 1)
        self._is_wanted = re.compile(names.decode(), re.ASCII).fullmatch
        self._needs_namespaces, self._nodes_left = needs_namespaces, MAX_NODES
        self.root = Node("", "")
        # The open elements, each as (nearest node in the tree, namespaces, pieces of text).
        self._open: list[tuple[Node, ChainMap[str, str], list[str] | None]] = []

        body = self._data.removeprefix(BOM_UTF8)
        self._shift = len(data) - len(body) - len(b"<_>")  # added to expat's offsets
        self._parser = parser = expat.ParserCreate(encoding, intern=None)
        parser.buffer_text = parser.ordered_attributes = True
        parser.StartElementHandler, parser.EndElementHandler = self._on_start, self._on_end
        parser.CharacterDataHandler = self._on_text
        parser.CommentHandler = lambda text: self._on_remark("!--", text, b"-->")
        parser.ProcessingInstructionHandler = lambda to, text: self._on_remark(
            f"?{to}", text, b"?>"
        )
        try:  # The wrapper <_> makes a DOCTYPE illegal, which rules out entity attacks.
            parser.Parse(b"<_>%s</_>" % body, True)
        finally:
            del self._parser  # Break the reference cycle through the parser's handlers.

    def _on_start(self, name: str, attributes: list[str]) -> None:
        if not self._open:
            self._open.append((self.root, ChainMap({"xml": XML, "xmlns": XML}), []))
            return
        if len(self._open) > _MAX_DEPTH:
            raise ValueError
        (parent, namespaces, _), keys = self._open[-1], attributes[::2]
        is_kept = self._should_keep(name)
        if is_kept or keys:
            pairs = zip(keys, attributes[1::2], strict=True)
            own = {key[6:]: text for key, text in pairs if key[:6] in ("xmlns", "xmlns:")}
            namespaces = namespaces.new_child(own)
        if is_kept or any(map(self._is_wanted, keys)):
            parent = self._add_tag(parent, name if is_kept else "", attributes, namespaces)
        self._open.append((parent, namespaces, [] if is_kept else None))

    def _add_tag(
        self, parent: Node, name: str, attributes: list[str], namespaces: ChainMap[str, str]
    ) -> Node:
        """Add a tag to the tree, and return its node. With no `name`, add only its attributes."""
        tag = _TAG_NAME.match(self._data, start := self._parser.CurrentByteIndex + self._shift)
        assert tag
        if name:
            parent = self._add_node(parent, name, start, namespaces, namespaces.get("", ""))
        for key, text in zip(attributes[::2], attributes[1::2], strict=True):
            tag = ATTRIBUTE.match(self._data, tag.end())
            assert tag
            if self._should_keep(key):
                node = self._add_node(parent, key, tag.start(1) - 1, namespaces)
                node.end, node.text, node.is_attribute = tag.end(), text, True
                node.content = slice(tag.start(2) + 1, tag.end() - 1)
        if name:
            parent.end = self._data.index(b">", tag.end()) + 1
            parent.content = slice(parent.end, parent.end)
        return parent

    def _add_node(
        self, parent: Node, name: str, start: int, namespaces: ChainMap[str, str], default: str = ""
    ) -> Node:
        prefix, _, local = name.rpartition(":")
        namespace = namespaces.get(prefix, "") if prefix else default
        if prefix and not namespace and self._needs_namespaces:
            raise ValueError
        parent.children.append(node := Node(namespace, local, start, namespaces=namespaces))
        self._nodes_left -= 1
        return node

    def _should_keep(self, name: str) -> bool:
        return self._nodes_left > 0 and bool(self._is_wanted(name))

    def _on_end(self, name: str) -> None:
        node, _, texts = self._open.pop()
        if texts is not None:
            node.text = "".join(texts)
            if self._open and not self._data.endswith(b"/>", 0, node.end):
                node.content = slice(node.end, self._parser.CurrentByteIndex + self._shift)
                node.end = self._data.index(b">", node.content.stop) + 1

    def _on_text(self, text: str) -> None:
        if (texts := self._open[-1][2]) is not None:
            texts.append(text)

    def _on_remark(self, name: str, text: str, close: bytes) -> None:
        """Add a comment or a processing instruction, which ends with `close`."""
        if self._should_keep(name):
            start = self._parser.CurrentByteIndex + self._shift
            node = self._add_node(self._open[-1][0], name, start, ChainMap())
            node.text, node.end = text, self._data.index(close, start + len(close) + 1) + len(close)
