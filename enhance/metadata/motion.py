"""What XMP says of a video or a gain map after the picture: a directory of items, or an offset."""

import re

from enhance.metadata import xmp

_DIRECTORY, _OFFSET = rb"G?Container:Directory", rb"G?Camera:MicroVideoOffset"
_ITEM = rb"(?:G?Container)?Item:"
_CONTAINER = b"http://ns.google.com/photos/1.0/container/"
_NAMESPACES = {b"Container": _CONTAINER, b"Item": _CONTAINER + b"item/"}
_ROW = b'<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" %s/></rdf:li>'


def is_claimed(packet: bytes) -> bool:
    """Whether the packet calls its file a motion photo."""
    return xmp.value(packet, rb"G?Camera:(?:MotionPhoto|MicroVideo)") == b"1"


def distances(packet: bytes) -> list[int]:
    """How far before the file's end the video is said to start."""
    found, distance = [_number(packet, _OFFSET)], 0
    for start, end in reversed(_items(packet)[1:]):
        item = packet[start:end]
        distance += _number(item, _ITEM + b"Length")
        if _is_video(item):
            found.insert(0, distance)
    return [distance for distance in found if distance]


def repointed(packet: bytes, padding: int, length: int) -> bytes:
    """For a file with only `padding` bytes after its picture, and then `length` from the video on.

    A video's own length may be less, since Samsung's index follows it.
    """
    places, parts, at = _items(packet), [], 0
    has_video = False
    for index, (start, end) in enumerate(places):
        item = packet[start:end]
        if index == 0:
            item = _padded(item, padding)
        elif has_video or not _is_video(item):
            item = b""
        else:
            has_video = True
            if not 0 < _number(item, _ITEM + b"Length") <= length:
                item = xmp.with_value(item, _ITEM + b"Length", b"%d" % length)
        parts += [packet[at:start], item]
        at = end
    packet = b"".join([*parts, packet[at:]])
    if not has_video:
        packet = xmp.without(packet, _DIRECTORY)
    return xmp.with_value(xmp.without(packet, xmp.GAIN_MAP), _OFFSET, b"%d" % length)


def lists_gain_map(packet: bytes) -> bool:
    semantics = (xmp.value(packet[start:end], _ITEM + b"Semantic") for start, end in _items(packet))
    return b"GainMap" in semantics


def with_gain_map(packet: bytes, length: int, needs_directory: bool) -> bytes:
    """List a gain map that follows the picture at once, if there is or must be a directory."""
    attributes = b'Item:Semantic="GainMap" Item:Length="%d"' % length
    if not (places := _items(packet)):
        rows = _ROW % b'Item:Semantic="Primary"' + _ROW % attributes
        directory = b"<Container:Directory><rdf:Seq>%s</rdf:Seq></Container:Directory>" % rows
        return xmp.with_element(packet, _NAMESPACES, directory) if needs_directory else packet
    start, end = places[0]
    first = packet[start:end]
    if padding := _number(first, _ITEM + b"Padding"):  # The picture's padding now follows the map.
        attributes += b' Item:Padding="%d"' % padding
    # Android's reader goes by the prefixes, so the new item takes those of the first.
    container = re.search(rb"(G?Container:)Directory", packet)
    item = re.search(rb"[\s<](%s)\w" % _ITEM, first)
    if not (container and item):
        return packet
    row = (
        (_ROW % attributes)
        .replace(b" Item:", b" " + item[1])
        .replace(b"<Container:", b"<" + container[1])
    )
    return packet[:start] + _padded(first, 0) + row + packet[end:]


def _items(packet: bytes) -> list[tuple[int, int]]:
    for start, end in xmp.elements(packet, _DIRECTORY):
        return [(start + a, start + b) for a, b in xmp.elements(packet[start:end], b"rdf:li")]
    return []


def _is_video(item: bytes) -> bool:
    is_movie = xmp.value(item, _ITEM + b"Mime").startswith(b"video/")
    return is_movie or xmp.value(item, _ITEM + b"Semantic") == b"MotionPhoto"


def _number(packet: bytes, name: bytes) -> int:
    value = xmp.value(packet, name)
    return int(value) if value.isdigit() and len(value) < 20 else 0


def _padded(item: bytes, padding: int) -> bytes:
    if xmp.value(item, _ITEM + b"Padding") or not padding:
        return xmp.with_value(item, _ITEM + b"Padding", b"%d" % padding)
    # The padding goes before the item's type, and in the same form.
    item = re.sub(rb"\s(%s)Mime\b" % _ITEM, rb' \1Padding="%d"\g<0>' % padding, item, count=1)
    element = rb"<\1Padding>%d</\1Padding>\g<0>" % padding
    return re.sub(rb"<(%s)Mime\b" % _ITEM, element, item, count=1)
