"""`--metadata credit`: copy only author, copyright and licence into new metadata blocks."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from html import escape
from typing import TypeAlias, TypeVar

from enhance.catalog import PNG, Format
from enhance.metadata import exif, ifd, iptc, rdf, xmp
from enhance.metadata.markup import XML, Node
from enhance.metadata.rdf import RDF
from enhance.picture import Metadata, Picture

# The kinds of credit, named as PNG's keywords are.
AUTHOR, COPYRIGHT, CREDIT, LICENCE = "Author", "Copyright", "Credit", "License"
Line: TypeAlias = tuple[str, str]  # a kind of credit, such as AUTHOR, and its text

_DC_NS, _RIGHTS_NS = "http://purl.org/dc/elements/1.1/", "http://ns.adobe.com/xap/1.0/rights/"
_PHOTOSHOP_NS, _PLUS_NS = "http://ns.adobe.com/photoshop/1.0/", "http://ns.useplus.org/ldf/xmp/1.0/"
_PANORAMA_NS = xmp.PANORAMA.decode()
_CC_FIELDS = {LICENCE: "license morePermissions", CREDIT: "attributionName attributionURL"}
# The XMP properties to keep, as {namespace: (usual prefix, {kind of credit: property names})}.
# Properties under "" are not credit lines, so they are never copied into a comment.
_KEPT_XMP = {
    _DC_NS: ("dc", {AUTHOR: "creator", COPYRIGHT: "rights", CREDIT: "contributor"}),
    "http://purl.org/dc/terms/": ("dcterms", {LICENCE: "license", COPYRIGHT: "rightsHolder"}),
    _RIGHTS_NS: (
        "xmpRights",
        {COPYRIGHT: "Owner", LICENCE: "UsageTerms WebStatement", "": "Marked Certificate"},
    ),
    _PHOTOSHOP_NS: ("photoshop", {CREDIT: "Credit Source"}),
    "http://creativecommons.org/ns#": ("cc", _CC_FIELDS),
    "http://web.resource.org/cc/": ("ccOld", _CC_FIELDS),
    "http://ns.adobe.com/tiff/1.0/": (
        "tiff",
        {AUTHOR: "Artist", COPYRIGHT: "Copyright", "": "Orientation"},
    ),
    _PANORAMA_NS: ("GPano", {"": xmp.PANORAMA_PROPERTIES.decode()}),
    _PLUS_NS: (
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
_PREFIXES = {space: prefix for space, (prefix, _) in _KEPT_XMP.items()} | {RDF: "rdf", XML: "xml"}
_XMP_KINDS = {
    (space, name): kind
    for space, (_, kinds) in _KEPT_XMP.items()
    for kind, names in kinds.items()
    for name in names.split()
}
_RDF_SYNTAX = {(RDF, n) for n in ("Alt", "Bag", "Seq", "li", "Description", "value", "resource")}
_RDF_QUALIFIERS = {(RDF, "parseType"), (XML, "lang")}
# Where each kind of credit is written in XMP, as (namespace, property, type of RDF list).
_XMP_TARGETS = {
    AUTHOR: (_DC_NS, "creator", "Seq"),
    COPYRIGHT: (_DC_NS, "rights", "Alt"),
    CREDIT: (_PHOTOSHOP_NS, "Credit", ""),
    LICENCE: (_RIGHTS_NS, "UsageTerms", "Alt"),
}


_EXIF_KINDS = {315: AUTHOR, 33432: COPYRIGHT}
_WINDOWS_AUTHOR_TAG = 40093
_IPTC_KINDS = {(2, 80): AUTHOR, (2, 110): CREDIT, (2, 115): CREDIT, (2, 116): COPYRIGHT}
_IPTC_VERSION = iptc.Dataset.of((2, 0), b"\0\4")
_KEYWORD_KINDS = {kind.lower(): kind for kind in (AUTHOR, COPYRIGHT, CREDIT, LICENCE)}
_KEYWORD_KINDS |= {"artist": AUTHOR, "licence": LICENCE}
_COPYRIGHT_NOTICE = re.compile(r"copyright\b|©|\(c\) ", re.IGNORECASE)
_TEXT_LINE = re.compile(r"[^\n-\r\x1c-\x1e\x85\u2028\u2029]+")
_ILLEGAL_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MAX_LINES = 1000  # the most lines of credit that are taken from one block

T = TypeVar("T")


def is_field(name: tuple[str, str] | tuple[int, int] | str) -> bool:
    """Whether this XMP property, IPTC dataset or lower-case text keyword is a credit field."""
    return name in _XMP_KINDS or name in _IPTC_KINDS or name in _KEYWORD_KINDS


def _credit_lines(node: Node) -> list[Line]:
    kind = _XMP_KINDS[node.namespace, node.name]
    return [(kind, leaf.text.strip()) for leaf in _text_nodes(node) if kind]


def _write_xmp(properties: list[Node], extra_credit: list[Line], essentials: bytes) -> bytes:
    """Build an XMP packet from `properties`, `extra_credit` and the packet `essentials`."""
    by_name = {(n.namespace, n.name): n for n in (*properties, *(_kept_nodes(essentials) or ()))}
    for kind, text in extra_credit:
        space, name, _ = _XMP_TARGETS[kind]
        by_name[space, name] = _with_credit_added(by_name.get((space, name)), kind, text)
    if not by_name:
        return b""
    # Write simple values as attributes, which is shorter.
    nodes = [replace(node, is_attribute=not node.children) for node in by_name.values()]
    spaces = sorted({each.namespace for node in nodes for each in node.walk()} - {RDF, XML})
    declared = "".join(f' xmlns:{_PREFIXES[space]}="{space}"' for space in spaces)
    about = Node(RDF, "about", is_attribute=True)
    body = _serialized(Node(RDF, "Description", children=[about, *nodes]), declared)
    whole = f'<rdf:RDF xmlns:rdf="{RDF}">{body}</rdf:RDF>'
    return f'<x:xmpmeta xmlns:x="adobe:ns:meta/">{whole}</x:xmpmeta>'.encode()


def _kept_nodes(packet: bytes) -> list[Node] | None:
    """The top-level properties that `_KEPT_XMP` lists; None if the packet is damaged.

    Nested properties describe other documents, which were pasted into this one.
    """
    if not (root := rdf.parse(xmp.as_utf8(packet))):
        return None
    descriptions = (node for graph in rdf.graphs(root) for node in graph.children)
    found = (
        n for each in descriptions for n in each.children if (n.namespace, n.name) in _XMP_KINDS
    )
    return [node for node in map(_pruned, found) if _text_nodes(node)]


def _pruned(node: Node) -> Node:
    """Remove the nested fields that `_KEPT_XMP` does not list, such as a licensor's address."""
    allowed = _XMP_KINDS.keys() | _RDF_SYNTAX | _RDF_QUALIFIERS
    children = [_pruned(each) for each in node.children if (each.namespace, each.name) in allowed]
    return replace(node, children=children, text=node.text.strip())


def _text_nodes(node: Node) -> list[Node]:
    return [n for n in node.walk() if n.text and (n.namespace, n.name) not in _RDF_QUALIFIERS]


def _with_credit_added(old: Node | None, kind: str, text: str) -> Node:
    space, name, container = _XMP_TARGETS[kind]
    if old and container != "Seq":  # Only a Seq can take another item, so extend the text.
        _text_nodes(old)[0].text += f"; {text}"
        return old
    if not container:
        return Node(space, name, text=text)
    language = [Node(XML, "lang", text="x-default", is_attribute=True)] * (container == "Alt")
    texts = [leaf.text for leaf in _text_nodes(old)] if old else []
    items = [Node(RDF, "li", text=each, children=language) for each in (*texts, text)]
    return Node(space, name, children=[Node(RDF, container, children=items)])


def _serialized(node: Node, declared: str = "") -> str:
    name = f"{_PREFIXES[node.namespace]}:{node.name}"
    text = _ILLEGAL_IN_XML.sub("", escape(node.text, quote=False))
    if node.is_attribute:
        return ' {}="{}"'.format(name, text.replace('"', "&quot;").replace("\n", "&#10;"))
    attributes = "".join(_serialized(each) for each in node.children if each.is_attribute)
    inner = "".join(_serialized(each) for each in node.children if not each.is_attribute) or text
    return f"<{name}{declared}{attributes}" + (f">{inner}</{name}>" if inner else "/>")


def restore(bare: Metadata, source: Metadata, format: Format, picture: Picture) -> None:
    """Copy the author, copyright and licence from `source` into the stripped metadata `bare`."""
    tags, layout = exif.parse(source.exif)
    in_exif = {tag: value for tag in _EXIF_KINDS if (value := _trim_text(ifd.value(tags, tag)))}
    datasets = (d for d in iptc.datasets(source.iptc) if d.name in _IPTC_KINDS and d.value.strip())
    in_iptc = _first_lines(datasets, picture)
    # Photoshop's list of pasted documents can make the packet too large to parse, so drop it first.
    packet = xmp.as_utf8(xmp.join(source.xmp, source.more_xmp))
    packet = xmp.without(packet, b"photoshop:DocumentAncestors")
    if (found := _kept_nodes(packet)) is None:
        fault = rdf.fault(packet)
        picture.lose(fault, f"dropped its {fault}, with any credit in it")
    properties = [n for n in found or () if n.name != "Orientation" and n.namespace != _PANORAMA_NS]

    stored: list[Line] = []  # credit already written as EXIF, IPTC or text
    exif_lines = [
        (_EXIF_KINDS[tag], _decode_text(part))
        for tag, value in in_exif.items()
        for part in value.split(b"\0")
    ]
    iptc_lines = [(_IPTC_KINDS[each.name], _decode_text(each.value)) for each in in_iptc]
    text_lines = _first_lines(_from_text(source.text), picture)
    windows = ifd.value(tags, _WINDOWS_AUTHOR_TAG).decode("utf-16-le", "replace").partition("\0")[0]
    if "exif" in format.holds and in_exif:
        entries = {tag: ifd.IfdEntry(ifd.ASCII, value + b"\0") for tag, value in in_exif.items()}
        bare.exif = exif.build({**exif.parse(bare.exif)[0], **entries}, layout.order)
        stored += exif_lines
    if "iptc" in format.holds and in_iptc:
        coding = iptc.Dataset.of(iptc.CHARACTER_SET, iptc.UTF8)
        head = [coding] * (coding.whole in source.iptc) + [_IPTC_VERSION]
        bare.iptc = b"".join(each.whole for each in (*head, *in_iptc))
        stored += iptc_lines
    if format is PNG:
        bare.text = text_lines
        stored += text_lines

    stated = [line for node in properties for line in _credit_lines(node)]
    outside_xmp = [*exif_lines, *iptc_lines, *text_lines, (AUTHOR, windows)]
    others = _not_yet_stated(outside_xmp, [*stored, *stated])
    if "xmp" in format.holds:
        bare.xmp = _write_xmp(properties, others, bare.xmp)
    elif "text" in format.holds:
        bare.text = [(kind, " ".join(value.split())) for kind, value in (*stated, *others)]
    elif stated or others:
        picture.warn(f"dropped its author and copyright, which {format.label} cannot hold")


def _first_lines(lines: Iterator[T], picture: Picture) -> list[T]:
    kept = list(itertools.islice(lines, _MAX_LINES))
    if next(lines, None):
        picture.warn(f"dropped all but the first {_MAX_LINES} lines of its credit")
    return kept


def _trim_text(value: bytes) -> bytes:
    """Cut any junk after the NUL. A second string is kept, as EXIF's Copyright may hold two."""
    first, _, rest = value.partition(b"\0")
    second = rest[:-1] if first and re.fullmatch(rb"[^\0-\x1f]+\0", rest) else b""
    return first.rstrip() if not second.strip() else first + b"\0" + second


def _decode_text(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", "replace")


def _from_text(text: list[tuple[str, str]]) -> Iterator[Line]:
    """Find credit in (keyword, text) pairs, and in comment lines like "Author: Ann" or "© Ann"."""
    for keyword, raw in text:
        value = _decode_text(raw.encode(errors="surrogateescape")).rstrip("\0")
        if kind := _KEYWORD_KINDS.get(keyword.lower().rpartition(":")[2]):
            yield kind, value
        for found in _TEXT_LINE.finditer(value) if keyword == "Comment" else ():
            line = found[0]
            name, colon, rest = line.partition(": ")
            if colon and name.lower() in _KEYWORD_KINDS:
                yield _KEYWORD_KINDS[name.lower()], rest
            elif _COPYRIGHT_NOTICE.match(line):
                yield COPYRIGHT, line


def _not_yet_stated(lines: list[Line], known: list[Line]) -> list[Line]:
    """Return the credit lines that are not already in `known`."""
    seen = {(kind, value.strip()) for kind, value in known}
    # EXIF joins all authors in one value, so that joined form counts as known too.
    seen.add((AUTHOR, "; ".join(value for kind, value in known if kind == AUTHOR)))
    tidy = dict.fromkeys((kind, value.strip("\0 \t\r\n")) for kind, value in lines)
    return [line for line in tidy if line[1] and line not in seen]
