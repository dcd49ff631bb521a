"""The credit in an XMP packet, and the smallest packet that holds it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from html import escape
from typing import TypeAlias

from enhance.formats.metadata import xmp
from enhance.formats.privacy import rdf
from enhance.formats.privacy.rdf import RDF, Node

# The kinds of credit, named as PNG's keywords are.
AUTHOR, COPYRIGHT, CREDIT, LICENCE = "Author", "Copyright", "Credit", "License"
Line: TypeAlias = tuple[str, str]  # a kind and its text

_DC, _RIGHTS = "http://purl.org/dc/elements/1.1/", "http://ns.adobe.com/xap/1.0/rights/"
_PHOTOSHOP, _PLUS = "http://ns.adobe.com/photoshop/1.0/", "http://ns.useplus.org/ldf/xmp/1.0/"
_XML = "http://www.w3.org/XML/1998/namespace"
_PANORAMA = xmp.PANORAMA.decode()
_COMMONS = {LICENCE: "license morePermissions", CREDIT: "attributionName attributionURL"}
# By namespace: its usual prefix, and the properties and fields that stay, by their kind of credit.
# Those of no kind are not spelled out in a comment.
_KEPT = {
    _DC: ("dc", {AUTHOR: "creator", COPYRIGHT: "rights", CREDIT: "contributor"}),
    "http://purl.org/dc/terms/": ("dcterms", {LICENCE: "license", COPYRIGHT: "rightsHolder"}),
    _RIGHTS: (
        "xmpRights",
        {COPYRIGHT: "Owner", LICENCE: "UsageTerms WebStatement", "": "Marked Certificate"},
    ),
    _PHOTOSHOP: ("photoshop", {CREDIT: "Credit Source"}),
    "http://creativecommons.org/ns#": ("cc", _COMMONS),
    "http://web.resource.org/cc/": ("ccOld", _COMMONS),
    "http://ns.adobe.com/tiff/1.0/": (
        "tiff",
        {AUTHOR: "Artist", COPYRIGHT: "Copyright", "": "Orientation"},
    ),
    _PANORAMA: ("GPano", {"": xmp.PANORAMA_PROPERTIES.decode()}),
    _PLUS: (
        "plus",
        {
            AUTHOR: "ImageCreator",
            COPYRIGHT: "CopyrightOwner",
            LICENCE: "Licensor TermsAndConditionsURL TermsAndConditionsText",
            "": "ImageCreatorName ImageCreatorID CopyrightOwnerName CopyrightOwnerID LicensorName "
            "LicensorID LicensorURL CopyrightStatus CreditLineRequired DataMining",
        },
    ),
}
_PREFIXES = {space: prefix for space, (prefix, _) in _KEPT.items()} | {RDF: "rdf", _XML: "xml"}
_KINDS = {
    (space, name): kind
    for space, (_, kinds) in _KEPT.items()
    for kind, names in kinds.items()
    for name in names.split()
}
_SYNTAX = {(RDF, n) for n in ("Alt", "Bag", "Seq", "li", "Description", "value", "resource")}
_QUALIFIERS = {(RDF, "parseType"), (_XML, "lang")}
# Where credit from another block goes: a property, and its kind of list.
_HOMES = {
    AUTHOR: (_DC, "creator", "Seq"),
    COPYRIGHT: (_DC, "rights", "Alt"),
    CREDIT: (_PHOTOSHOP, "Credit", ""),
    LICENCE: (_RIGHTS, "UsageTerms", "Alt"),
}
_ILLEGAL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def read(packet: bytes) -> list[Node] | None:
    """The properties that give credit; None if the packet is damaged."""
    found = _properties(packet)
    return found and [n for n in found if n.name != "Orientation" and n.namespace != _PANORAMA]


def lines(properties: list[Node]) -> Iterator[Line]:
    for node in properties:
        if kind := _KINDS[node.namespace, node.name]:
            yield from ((kind, leaf.text.strip()) for leaf in _values(node))


def write(properties: list[Node], more: list[Line], essentials: bytes) -> bytes:
    """A packet of the properties, of `more`, and of those in `essentials`."""
    by_name = {(n.namespace, n.name): n for n in (*properties, *(_properties(essentials) or ()))}
    for kind, text in more:
        space, name, _ = _HOMES[kind]
        by_name[space, name] = _with_text(by_name.get((space, name)), kind, text)
    if not by_name:
        return b""
    # An attribute is the shorter form of a plain value.
    nodes = [replace(node, is_attribute=not node.children) for node in by_name.values()]
    spaces = sorted({each.namespace for node in nodes for each in node.walk()} - {RDF, _XML})
    declared = "".join(f' xmlns:{_PREFIXES[space]}="{space}"' for space in spaces)
    about = Node(RDF, "about", is_attribute=True)
    body = _written(Node(RDF, "Description", children=[about, *nodes]), declared)
    whole = f'<rdf:RDF xmlns:rdf="{RDF}">{body}</rdf:RDF>'
    return f'<x:xmpmeta xmlns:x="adobe:ns:meta/">{whole}</x:xmpmeta>'.encode()


def _properties(packet: bytes) -> list[Node] | None:
    """Only the outermost: deeper ones describe other documents, which were placed in this one."""
    if not (root := rdf.parse(xmp.as_utf8(packet))):
        return None
    graphs = (node for node in root.walk() if (node.namespace, node.name) == (RDF, "RDF"))
    found = (node for graph in graphs for subject in graph.children for node in subject.children)
    pruned = (_pruned(node) for node in found if (node.namespace, node.name) in _KINDS)
    return [node for node in pruned if _values(node)]


def _pruned(node: Node) -> Node:
    """Without the fields that are not listed, such as a licensor's address."""
    allowed = _KINDS.keys() | _SYNTAX | _QUALIFIERS
    children = [_pruned(each) for each in node.children if (each.namespace, each.name) in allowed]
    return replace(node, children=children, text=node.text.strip())


def _values(node: Node) -> list[Node]:
    return [n for n in node.walk() if n.text and (n.namespace, n.name) not in _QUALIFIERS]


def _with_text(old: Node | None, kind: str, text: str) -> Node:
    space, name, container = _HOMES[kind]
    if old and container != "Seq":  # It holds one text, if in several languages.
        _values(old)[0].text += f"; {text}"
        return old
    if not container:
        return Node(space, name, text=text)
    language = [Node(_XML, "lang", text="x-default", is_attribute=True)] * (container == "Alt")
    texts = [leaf.text for leaf in _values(old)] if old else []
    items = [Node(RDF, "li", text=each, children=language) for each in (*texts, text)]
    return Node(space, name, children=[Node(RDF, container, children=items)])


def _written(node: Node, declared: str = "") -> str:
    name = f"{_PREFIXES[node.namespace]}:{node.name}"
    text = _ILLEGAL.sub("", escape(node.text, quote=False))
    if node.is_attribute:
        return ' {}="{}"'.format(name, text.replace('"', "&quot;").replace("\n", "&#10;"))
    attributes = "".join(_written(each) for each in node.children if each.is_attribute)
    inner = "".join(_written(each) for each in node.children if not each.is_attribute) or text
    return f"<{name}{declared}{attributes}" + (f">{inner}</{name}>" if inner else "/>")
