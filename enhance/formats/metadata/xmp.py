"""The few edits that XMP packets need. The rest of a packet stays as it is, byte for byte."""

import re

_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>)\s*)([1-8])""")
# Properties that point at a gain map or a video after the main picture.
_POINTERS = (
    rb"(?:G?Container:Directory|hdrgm:\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*|HDRGainMap:\w+)"
)
_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" %s/></rdf:RDF></x:xmpmeta>'
)


def set_upright(packet: bytes) -> bytes:
    return _ORIENTATION.sub(rb"\g<1>1", packet)


def essentials(packet: bytes) -> bytes:
    """A packet of only the orientation, which some viewers use where EXIF gives none."""
    match = _ORIENTATION.search(packet)
    if not match or match[2] == b"1":
        return b""
    return _PACKET % b'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="%s"' % match[2]


def without_pointers(packet: bytes) -> bytes:
    return _without(packet, _POINTERS)


def join(packet: bytes, extension: bytes) -> bytes:
    """One packet from the two parts in which a JPEG holds a large one."""
    body = re.search(rb"<rdf:RDF[^>]*>(.*)</rdf:RDF>", extension, re.DOTALL)
    if not body:
        return packet
    packet = _without(packet, rb"xmpNote:HasExtendedXMP")
    return packet.replace(b"</rdf:RDF>", body[1] + b"</rdf:RDF>", 1)


def reference(guid: bytes) -> bytes:
    """A packet that says only where the extension is."""
    names = b'xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="%s"'
    return _PACKET % names % guid


def _without(packet: bytes, names: bytes) -> bytes:
    packet = re.sub(rb"<(%s)\b[^>]*?(?:/>|>.*?</\1>)" % names, b"", packet, flags=re.DOTALL)
    return re.sub(rb"""\s%s\s*=\s*("[^"]*"|'[^']*')""" % names, b"", packet)
