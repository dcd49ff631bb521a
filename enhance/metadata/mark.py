"""Add, find and remove the mark: an XMP property or a comment that says we enhanced a file."""

import re

from enhance.catalog import Format
from enhance.metadata import markup, xmp
from enhance.picture import Metadata

_NAMESPACE = b"urn:x-enhance:mark:1/"
_MARK_ATTRIBUTES = b'xmlns:enhance="%s" enhance:Enhanced="True"' % _NAMESPACE
_MARK_COMMENT = f"Enhanced ({_NAMESPACE.decode()})"
_MARK_LINE = re.compile(rf"(?:\A|\r\n?|\n){re.escape(_MARK_COMMENT)}(?![^\r\n])")


def add(metadata: Metadata, format: Format) -> None:
    # A mark that another program has reformatted is kept. Any other is written anew, because
    # a mark in its own rdf:Description stops Android from finding a motion photo's video.
    if _MARK_ATTRIBUTES not in metadata.xmp and _in_xmp(metadata.xmp):
        return
    remove(metadata)
    if "xmp" in format.holds:
        metadata.xmp = xmp.with_property(metadata.xmp, b"enhance", _NAMESPACE, b'Enhanced="True"')
    elif "text" in format.holds:
        metadata.text.append(("Comment", _MARK_COMMENT))


def move_to_comment(metadata: Metadata) -> None:
    """Move the mark from XMP to a comment, for a packet that is too large to hold it."""
    if _in_xmp(metadata.xmp):
        remove(metadata)
        metadata.text.append(("Comment", _MARK_COMMENT))


def is_in(metadata: Metadata) -> bool:
    return _in_xmp(metadata.xmp) or any(_MARK_LINE.search(value) for _, value in metadata.text)


def remove(metadata: Metadata) -> None:
    """Remove the mark, and any XMP packet or comment that holds nothing else."""
    if prefix := xmp.prefixes(metadata.xmp, _NAMESPACE):
        packet = xmp.without_attributes(metadata.xmp, _MARK_ATTRIBUTES)
        packet = xmp.without(packet, prefix + b":Enhanced")
        metadata.xmp = packet if xmp.ANY_PROPERTY.search(packet) else b""
    metadata.text = [
        (keyword, _MARK_LINE.sub("", value.removeprefix(_MARK_COMMENT + "\n")))
        for keyword, value in metadata.text
        if value != _MARK_COMMENT
    ]


def _in_xmp(packet: bytes) -> bool:
    if _NAMESPACE not in packet:
        return False
    # An editor may rename the prefix, and turn the attribute into an element.
    if not (prefix := xmp.prefixes(packet, _NAMESPACE)):
        # A damaged packet cannot be parsed, so look for the mark's exact bytes.
        return _MARK_ATTRIBUTES in packet and not markup.is_readable(packet)
    return xmp.value(xmp.without(packet, xmp.OTHER_DOCUMENTS), prefix + b":Enhanced") == b"True"
