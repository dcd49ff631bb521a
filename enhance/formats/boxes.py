"""The boxes of which AVIF, HEIC, JPEG 2000 and JPEG XL files are made.

JPEG 2000 and JPEG XL are a flat run of boxes, which `walk` reads. AVIF and HEIC nest theirs, and
`at_path` locates what the libraries do not report: size, depth, colour, crop and loop count.
"""

import io
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from enhance.picture import Picture

XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")  # the key of a `uuid` box with XMP
C2PA = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")  # a `uuid` box with content credentials


# Bytes between a box's header and its children.
_BYTES_BEFORE_CHILDREN = {b"meta": 4}
_ENDLESS_DURATION = 2**64 - 1
_OPENCV_PROBE_SIZE = 500  # bytes that OpenCV reads to recognise a file


def walk(stream: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Yield each box's name and body size, with the stream positioned at the body.

    Trailing bytes that are not a valid box come last, with an empty name.
    """
    at, end = 0, stream.seek(0, 2)
    while at < end:
        stream.seek(at)
        size, name = struct.unpack(">I4s", stream.read(8).ljust(8, b"\0"))
        if size == 1:
            size = int.from_bytes(stream.read(8), "big")
        body, stop = stream.tell(), at + size if size else end
        if not body <= stop <= end or not all(32 <= letter < 127 for letter in name):
            stream.seek(at)
            yield b"", end - at
            return
        yield name, stop - body
        at = stop


def pack(name: bytes, body: bytes) -> bytes:
    return pack_header(name, len(body)) + body


def pack_header(name: bytes, size: int) -> bytes:
    if size + 8 < 2**32:
        return struct.pack(">I4s", size + 8, name)
    return struct.pack(">I4sQ", 1, name, size + 16)


def note_if_lost(name: bytes, body: bytes, picture: Picture) -> bool:
    """Return whether a box must be dropped from an edited picture, and if so report it as lost."""
    if not name:
        picture.lose_appended(body)
    elif (name == b"jumb" and b"c2pa" in body[:64]) or (name == b"uuid" and body[:16] == C2PA):
        picture.lose_credentials()
    elif name == b"jhgm":
        picture.lose("gain map", "dropped its gain map")
    else:
        return False
    return True


class IsoBox(NamedTuple):
    name: bytes
    start: int  # the offset of its header in the file
    body: int  # the offset of its content
    end: int


def at_path(data: bytes | bytearray, *path: bytes) -> list[IsoBox]:
    """Return all boxes at a path of nested box names. An empty name matches any box."""
    boxes = [IsoBox(b"", 0, 0, len(data))]
    for name in path:
        boxes = [box for up in boxes for box in _children(data, up) if name in (box.name, b"")]
    return boxes


def main_properties(data: bytes | bytearray) -> dict[bytes, IsoBox]:
    """Return the main picture's property boxes by name. A `colr` box is keyed by its type."""
    boxes = at_path(data, b"meta", b"iprp", b"ipco", b"av1C")
    # Default to the file's first `av1C` box, since in a tiled picture only the tiles have one.
    found = {box.name: box for box in boxes[:1]}
    for box in item_properties(data).get(main_item(data), []):
        found[bytes(data[box.body : box.body + 4]) if box.name == b"colr" else box.name] = box
    return found


def main_item(data: bytes | bytearray) -> int | None:
    """The main picture's item number. An animation may have none."""
    found = at_path(data, b"meta", b"pitm")
    return next((int.from_bytes(data[box.body + 4 : box.end], "big") for box in found), None)


def item_types(data: bytes) -> dict[int, bytes]:
    return {item: kind for item, (kind, _) in item_entries(data).items()}


def item_entries(data: bytes) -> dict[int, tuple[bytes, bytes]]:
    """Return {item number: (type, details)}. The details hold its name and any MIME type."""
    found = {}
    for info in at_path(data, b"meta", b"iinf"):
        first = info.body + (8 if data[info.body] else 6)
        for box in _children(data, info._replace(body=first)):
            entry = data[box.body : box.end]
            size = 4 if entry.startswith(b"\3") else 2
            item = int.from_bytes(entry[4 : 4 + size], "big")
            found[item] = entry[6 + size : 10 + size], entry[10 + size :]
    return found


def item_properties(data: bytes | bytearray) -> dict[int | None, list[IsoBox]]:
    boxes = at_path(data, b"meta", b"iprp", b"ipco", b"")
    return {item: [boxes[n - 1] for n in numbers] for item, _, numbers in _ipma_entries(data)}


def extents(data: bytes) -> Iterator[tuple[int, bool, int, int]]:
    """Yield (item number, is_in_file, start, end) for each byte range that holds an item's data.

    `is_in_file` says that the offsets count from the start of the file. The standard lets a length
    of 0 mean "to the end", but we read it as empty, since exiftool deletes metadata that way.
    """
    for box in at_path(data, b"meta", b"iloc"):
        stream = io.BytesIO(data[box.body : box.end])
        version, first, second = struct.unpack(">B3xBB", stream.read(6))
        (offset_size, length_size), (base_size, index_size) = divmod(first, 16), divmod(second, 16)
        id_size = 4 if version == 2 else 2
        for _ in range(_get_int(stream, id_size)):
            item = _get_int(stream, id_size)
            is_in_file = not _get_int(stream, 2 if version else 0) & 15
            _get_int(stream, 2)  # Skip the data reference index.
            base, count = _get_int(stream, base_size), _get_int(stream, 2)
            for _ in range(count if offset_size or length_size else 1):
                _get_int(stream, index_size if version else 0)
                start, length = (
                    base + _get_int(stream, offset_size),
                    _get_int(stream, length_size),
                )
                yield item, is_in_file, start, start + length if length_size else len(data)


def references(data: bytes) -> Iterator[tuple[bytes, int, list[int]]]:
    """Yield each reference between items: its kind, the item it starts from, and its targets."""
    for table in at_path(data, b"meta", b"iref"):
        size = 4 if data[table.body] else 2
        for box in _children(data, table._replace(body=table.body + 4)):
            offsets = (box.body, *range(box.body + size + 2, box.end, size))
            origin, *targets = (int.from_bytes(data[at : at + size], "big") for at in offsets)
            yield box.name, origin, targets


def play_count(data: bytes) -> int:
    """Return how many times an animation plays, or 0 if it loops for ever."""
    edits = at_path(data, b"moov", b"trak", b"edts", b"elst")
    if not edits:
        return 0
    edit, track = edits[0].body, at_path(data, b"moov", b"trak", b"tkhd")[0].body
    if not data[edit + 3] & 1:
        return 1
    (once,) = struct.unpack_from(">Q" if data[edit] else ">I", data, edit + 8)
    (total,) = struct.unpack_from(">28xQ" if data[track] else ">20xI", data, track)
    return 0 if total in (_ENDLESS_DURATION, 2**32 - 1) or not once else int(-(-total // once))


def set_play_count(data: bytearray, count: int) -> None:
    """Give a loop count to an animation that libavif wrote as endless."""
    edit = at_path(data, b"moov", b"trak", b"edts", b"elst")[0]
    (once,) = struct.unpack_from(">8xQ", data, edit.body)
    for box in at_path(data, b"moov", b"trak", b"tkhd"):
        struct.pack_into(">Q", data, box.body + 28, once * count)
    struct.pack_into(">Q", data, at_path(data, b"moov", b"mvhd")[0].body + 24, once * count)


def add_crop(data: bytearray, crop: bytes) -> None:
    """Add the `clap` (crop) box `crop` to the main picture of a still that libavif wrote."""
    (meta,), (iprp,) = at_path(data, b"meta"), at_path(data, b"meta", b"iprp")
    (ipco,), (ipma,) = (at_path(data, b"meta", b"iprp", name) for name in (b"ipco", b"ipma"))
    boxes = at_path(data, b"meta", b"iprp", b"ipco", b"")
    counter, indices = next(row[1:] for row in _ipma_entries(data) if row[0] == main_item(data))
    # The standard puts a crop before any rotation or mirror, which libavif lists last.
    before = sum(boxes[index - 1].name not in (b"irot", b"imir") for index in indices)
    growth = len(crop) + 1

    _shift_item_offsets(data, growth)
    for box, more in ((meta, growth), (iprp, growth), (ipco, len(crop)), (ipma, 1)):
        _increase_uint32(data, box.start, more)
    data[counter] += 1
    data.insert(counter + 1 + before, 0x80 | len(boxes) + 1)  # 0x80 means "must be applied".
    data[ipco.end : ipco.end] = crop


def pad_for_opencv(data: bytearray) -> None:
    """Lengthen the header of a still that libavif wrote, if OpenCV would not recognise the file.

    OpenCV probes the first 500 bytes, and fails if they hold the whole header but no pixel data.
    """
    for meta in at_path(data, b"meta"):
        if _OPENCV_PROBE_SIZE - 8 <= meta.end <= _OPENCV_PROBE_SIZE and not at_path(data, b"moov"):
            (handler,), filler = at_path(data, b"meta", b"hdlr"), b" " * 9
            _shift_item_offsets(data, len(filler))
            for box in (meta, handler):
                _increase_uint32(data, box.start, len(filler))
            data[handler.end - 1 : handler.end - 1] = filler  # Pad the name in the `hdlr` box.


def _shift_item_offsets(data: bytearray, growth: int) -> None:
    at = at_path(data, b"meta", b"iloc")[0].body + 8
    for _ in range(int.from_bytes(data[at - 2 : at], "big")):
        extents, at = int.from_bytes(data[at + 4 : at + 6], "big"), at + 6
        for _ in range(extents):
            _increase_uint32(data, at, growth)
            at += 8


def _increase_uint32(data: bytearray, at: int, more: int) -> None:
    struct.pack_into(">I", data, at, struct.unpack_from(">I", data, at)[0] + more)


def _children(data: bytes | bytearray, parent: IsoBox) -> Iterator[IsoBox]:
    at = parent.body + _BYTES_BEFORE_CHILDREN.get(parent.name, 0)
    while at + 8 <= parent.end:
        size, name = struct.unpack_from(">I4s", data, at)
        body = at + 8
        if size == 1:
            size, body = int.from_bytes(data[body : body + 8], "big"), body + 8
        end = min(at + size, parent.end) if size >= 8 else parent.end
        yield IsoBox(name, at, body, end)
        at = end


def _get_int(stream: IO[bytes], size: int) -> int:
    if len(field := stream.read(size)) < size:
        raise ValueError("a box is cut short")
    return int.from_bytes(field, "big")


def _ipma_entries(data: bytes | bytearray) -> Iterator[tuple[int, int, list[int]]]:
    """Yield each item, the offset of its property count, and its property numbers (from 1)."""
    for box in at_path(data, b"meta", b"iprp", b"ipma"):
        id_size, wide = 4 if data[box.body] else 2, data[box.body + 3] & 1
        at = box.body + 8
        while (counter := at + id_size) < box.end:
            row = struct.unpack_from(f">{data[counter]}{'BH'[wide]}", data, counter + 1)
            numbers = [value & (0x7FFF if wide else 0x7F) for value in row]
            yield int.from_bytes(data[at:counter], "big"), counter, [n for n in numbers if n]
            at = counter + 1 + data[counter] * (1 + wide)
