"""`credit`: author, copyright and licence, written anew so that nothing else follows."""

import itertools
import re
from collections.abc import Iterator
from typing import TypeVar

from enhance.formats.catalog import PNG, Format
from enhance.formats.metadata import exif, ifd, iptc, xmp
from enhance.formats.picture import Metadata, Picture
from enhance.formats.privacy import credit_xmp, rdf
from enhance.formats.privacy.credit_xmp import AUTHOR, COPYRIGHT, CREDIT, LICENCE, Line

_EXIF = {315: AUTHOR, 33432: COPYRIGHT}
_WINDOWS_AUTHOR = 40093
_IPTC = {(2, 80): AUTHOR, (2, 110): CREDIT, (2, 115): CREDIT, (2, 116): COPYRIGHT}
_IPTC_VERSION = iptc.Dataset.of((2, 0), b"\0\4")
_KEYWORDS = {kind.lower(): kind for kind in (AUTHOR, COPYRIGHT, CREDIT, LICENCE)}
_KEYWORDS |= {"artist": AUTHOR, "licence": LICENCE}
_NOTICE = re.compile(r"copyright\b|©|\(c\) ", re.IGNORECASE)
_LINE = re.compile(r"[^\n-\r\x1c-\x1e\x85\u2028\u2029]+")
_MOST_LINES = 1000  # of credit in one block

T = TypeVar("T")


def restore(bare: Metadata, source: Metadata, format: Format, picture: Picture) -> None:
    """Give metadata that was stripped the credit of `source`, in blocks that `format` holds."""
    tags, layout = exif.parse(source.exif)
    in_exif = {tag: value for tag in _EXIF if (value := _notice(ifd.value(tags, tag)))}
    in_iptc = _first(
        (d for d in iptc.datasets(source.iptc) if d.name in _IPTC and d.value.strip()), picture
    )
    # Photoshop's list of every document that was ever pasted in can pass the limit on its own.
    packet = xmp.as_utf8(xmp.join(source.xmp, source.more_xmp))
    packet = xmp.without(packet, b"photoshop:DocumentAncestors")
    if (properties := credit_xmp.read(packet)) is None:
        fault = rdf.fault(packet)
        picture.lose(fault, f"dropped its {fault}, with any credit in it")
        properties = []

    stays: list[Line] = []  # what needs no place in XMP
    of_exif = [
        (_EXIF[tag], _decoded(part))
        for tag, value in in_exif.items()
        for part in value.split(b"\0")
    ]
    of_iptc = [(_IPTC[each.name], _decoded(each.value)) for each in in_iptc]
    of_text = _first(_from_text(source.text), picture)
    windows = ifd.value(tags, _WINDOWS_AUTHOR).decode("utf-16-le", "replace").partition("\0")[0]
    if "exif" in format.holds and in_exif:
        entries = {tag: ifd.Entry(ifd.ASCII, value + b"\0") for tag, value in in_exif.items()}
        bare.exif = exif.build({**exif.parse(bare.exif)[0], **entries}, layout.order)
        stays += of_exif
    if "iptc" in format.holds and in_iptc:
        coding = iptc.Dataset.of(iptc.CHARACTER_SET, iptc.UTF8)
        head = [coding] * (coding.whole in source.iptc) + [_IPTC_VERSION]
        bare.iptc = b"".join(each.whole for each in (*head, *in_iptc))
        stays += of_iptc
    if format is PNG:
        bare.text = of_text
        stays += of_text

    stated = list(credit_xmp.lines(properties))
    others = _new([*of_exif, *of_iptc, *of_text, (AUTHOR, windows)], [*stays, *stated])
    if "xmp" in format.holds:
        bare.xmp = credit_xmp.write(properties, others, bare.xmp)
    elif "text" in format.holds:
        bare.text = [(kind, " ".join(value.split())) for kind, value in (*stated, *others)]
    elif stated or others:
        picture.warn(f"dropped its author and copyright, which {format.label} cannot hold")


def _first(lines: Iterator[T], picture: Picture) -> list[T]:
    kept = list(itertools.islice(lines, _MOST_LINES))
    if next(lines, None):
        picture.warn(f"dropped all but the first {_MOST_LINES} lines of its credit")
    return kept


def _notice(value: bytes) -> bytes:
    """Cameras leave old bytes after the terminator. An editor's notice may follow it too."""
    first, _, rest = value.partition(b"\0")
    second = rest[:-1] if first and re.fullmatch(rb"[^\0-\x1f]+\0", rest) else b""
    return first.rstrip() if not second.strip() else first + b"\0" + second


def _decoded(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", "replace")


def _from_text(text: list[tuple[str, str]]) -> Iterator[Line]:
    """A format without keywords has them at the start of a comment's lines."""
    for keyword, stored in text:
        value = _decoded(stored.encode(errors="surrogateescape")).rstrip("\0")
        if kind := _KEYWORDS.get(keyword.lower().rpartition(":")[2]):
            yield kind, value
        for found in _LINE.finditer(value) if keyword == "Comment" else ():
            line = found[0]
            name, colon, rest = line.partition(": ")
            if colon and name.lower() in _KEYWORDS:
                yield _KEYWORDS[name.lower()], rest
            elif _NOTICE.match(line):
                yield COPYRIGHT, line


def _new(lines: list[Line], known: list[Line]) -> list[Line]:
    """Those that say something which is not said yet."""
    seen = {(kind, value.strip()) for kind, value in known}
    # EXIF lists in one value the authors that XMP lists one by one.
    seen.add((AUTHOR, "; ".join(value for kind, value in known if kind == AUTHOR)))
    tidy = dict.fromkeys((kind, value.strip("\0 \t\r\n")) for kind, value in lines)
    return [line for line in tidy if line[1] and line not in seen]
