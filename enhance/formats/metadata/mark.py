"""The mark by which a result is known again: an XMP property, or else a line of comment."""

import re

from enhance.formats.catalog import Format
from enhance.formats.metadata import xmp
from enhance.formats.picture import Metadata

_NAMESPACE = b"urn:x-enhance:mark:1/"
_PROPERTY = b'xmlns:enhance="%s" enhance:Enhanced="True"' % _NAMESPACE
_COMMENT = f"Enhanced ({_NAMESPACE.decode()})"
# An editor may rename the prefix, and turn the attribute into an element.
_PREFIX = re.compile(rb"""xmlns:([\w.-]{1,64})\s*=\s*["']%s["']""" % re.escape(_NAMESPACE))
_ANY_PROPERTY = re.compile(rb"[<\s](?!(?:xmlns|xml|rdf|x):)[\w.-]+:[\w.-]")


def add(metadata: Metadata, format: Format) -> None:
    if _in_packet(metadata.xmp):
        return
    remove(metadata)
    if "xmp" in format.holds:
        metadata.xmp = xmp.with_properties(metadata.xmp, _PROPERTY)
    elif "text" in format.holds:
        metadata.text.append(("Comment", _COMMENT))


def move_to_comment(metadata: Metadata) -> None:
    """For a packet that has no room for it."""
    if _in_packet(metadata.xmp):
        remove(metadata)
        metadata.text.append(("Comment", _COMMENT))


def is_in(metadata: Metadata) -> bool:
    return _in_packet(metadata.xmp) or any(_COMMENT in v.splitlines() for _, v in metadata.text)


def remove(metadata: Metadata) -> None:
    """Take it out, and with it a packet or comment that says nothing else."""
    if prefix := _PREFIX.search(metadata.xmp):
        packet = xmp.without_properties(metadata.xmp, _PROPERTY)
        packet = xmp.without(packet, re.escape(prefix[1]) + b":Enhanced")
        metadata.xmp = packet if _ANY_PROPERTY.search(packet) else b""
    metadata.text = [
        (keyword, "\n".join(line for line in value.split("\n") if line != _COMMENT))
        for keyword, value in metadata.text
        if value != _COMMENT
    ]


def _in_packet(packet: bytes) -> bool:
    if _NAMESPACE not in packet or not (prefix := _PREFIX.search(packet)):
        return False
    # The pantry describes other documents, which were placed in this one.
    own = xmp.without(packet, b"xmpMM:Pantry")
    return xmp.value(own, re.escape(prefix[1]) + b":Enhanced") == b"True"
