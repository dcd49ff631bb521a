"""Read and edit the XMP that locates a video or an HDR gain map appended to the picture."""

import re

from enhance.metadata import xmp

_DIRECTORY_NAME, _VIDEO_OFFSET_NAME = rb"G?Container:Directory", rb"G?Camera:MicroVideoOffset"
_ITEM_PREFIX = rb"(?:G?Container)?Item:"
_CONTAINER_NS = b"http://ns.google.com/photos/1.0/container/"
_NAMESPACES = {b"Container": _CONTAINER_NS, b"Item": _CONTAINER_NS + b"item/"}
_ITEM_XML = b'<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" %s/></rdf:li>'


def is_motion_photo(packet: bytes) -> bool:
    """Whether the packet calls its file a motion photo."""
    return xmp.value(packet, rb"G?Camera:(?:MotionPhoto|MicroVideo)") == b"1"


def distances(packet: bytes) -> list[int]:
    """Return where the XMP says that the video starts, in bytes before the file's end."""
    found, distance = [_int_value(packet, _VIDEO_OFFSET_NAME)], 0
    for item in (packet[span] for span in reversed(_items(packet)[1:])):
        distance += _int_value(item, _ITEM_PREFIX + b"Length")
        if _is_video(item):
            found.insert(0, distance)
    return [distance for distance in found if distance]


def with_video_position(packet: bytes, padding: int, length: int) -> bytes:
    """Update the XMP for a picture followed by `padding` bytes, then `length` bytes of video.

    A shorter video length in the XMP is kept, since `length` may include Samsung's trailing data.
    """
    items = _items(packet)
    if video := next((span for span in items[1:] if _is_video(packet[span])), None):
        item = packet[video]
        if not 0 < _int_value(item, _ITEM_PREFIX + b"Length") <= length:
            item = xmp.with_value(item, _ITEM_PREFIX + b"Length", b"%d" % length)
        others = [(span, item if span == video else b"") for span in items[1:]]
        packet = xmp.edited(packet, [(items[0], _with_padding(packet[items[0]], padding)), *others])
    else:
        packet = xmp.without(packet, _DIRECTORY_NAME)
    return xmp.with_value(xmp.without(packet, xmp.GAIN_MAP), _VIDEO_OFFSET_NAME, b"%d" % length)


def lists_gain_map(packet: bytes) -> bool:
    return b"GainMap" in (
        xmp.value(packet[span], _ITEM_PREFIX + b"Semantic") for span in _items(packet)
    )


def with_gain_map(packet: bytes, length: int, needs_directory: bool) -> bytes:
    """Add the gain map to the XMP's Container:Directory, creating that if `needs_directory`."""
    attributes = b'Item:Semantic="GainMap" Item:Length="%d"' % length
    if not (items := _items(packet)):
        rows = _ITEM_XML % b'Item:Semantic="Primary"' + _ITEM_XML % attributes
        directory = b"<Container:Directory><rdf:Seq>%s</rdf:Seq></Container:Directory>" % rows
        return xmp.with_element(packet, _NAMESPACES, directory) if needs_directory else packet
    first = packet[items[0]]
    # The padding that followed the main picture will now follow the gain map.
    if padding := _int_value(first, _ITEM_PREFIX + b"Padding"):
        attributes += b' Item:Padding="%d"' % padding
    # Android's reader matches prefixes literally, so reuse those of the first item.
    container = re.search(rb"(G?Container:)Directory", packet)
    item = re.search(rb"[\s<](%s)\w" % _ITEM_PREFIX, first)
    if not (container and item):
        return packet
    row = (_ITEM_XML % attributes).replace(b" Item:", b" " + item[1])
    row = row.replace(b"<Container:", b"<" + container[1])
    return xmp.edited(packet, [(items[0], _with_padding(first, 0) + row)])


def _items(packet: bytes) -> list[slice]:
    """Where the items of the packet's first directory are. The first item is the main picture."""
    for directory in xmp.elements(packet, _DIRECTORY_NAME):
        found = xmp.elements(packet[directory], b"rdf:li")
        return [slice(directory.start + span.start, directory.start + span.stop) for span in found]
    return []


def _is_video(item: bytes) -> bool:
    is_movie = xmp.value(item, _ITEM_PREFIX + b"Mime").startswith(b"video/")
    return is_movie or xmp.value(item, _ITEM_PREFIX + b"Semantic") == b"MotionPhoto"


def _int_value(packet: bytes, name: bytes) -> int:
    value = xmp.value(packet, name)
    return int(value) if value.isdigit() and len(value) < 20 else 0


def _with_padding(item: bytes, padding: int) -> bytes:
    if xmp.value(item, _ITEM_PREFIX + b"Padding") or not padding:
        return xmp.with_value(item, _ITEM_PREFIX + b"Padding", b"%d" % padding)
    # Insert Padding before the Mime property, in the same form: as an attribute or an element.
    item = re.sub(
        rb"\s(%s)Mime\b" % _ITEM_PREFIX, rb' \1Padding="%d"\g<0>' % padding, item, count=1
    )
    element = rb"<\1Padding>%d</\1Padding>\g<0>" % padding
    return re.sub(rb"<(%s)Mime\b" % _ITEM_PREFIX, element, item, count=1)
