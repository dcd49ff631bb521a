"""The boxes of which AVIF, HEIC, JPEG 2000 and JPEG XL files are made.

The last two are a flat run of them. The first two nest them, and there they say what no library
passes on: size, depth, colour, crop and repeats.
"""

import io
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from enhance.picture import Picture

XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
C2PA = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")


# Bytes between a box's header and its children.
_PREAMBLE = {b"meta": 4}
_FOR_EVER = 2**64 - 1
_OPENCV_PEEK = 500


def walk(stream: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Each box's name and its body's size, with the stream at that body.

    What is left over and is no box comes last, with no name.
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
    return header(name, len(body)) + body


def header(name: bytes, size: int) -> bytes:
    if size + 8 < 2**32:
        return struct.pack(">I4s", size + 8, name)
    return struct.pack(">I4sQ", 1, name, size + 16)


def is_lost(name: bytes, body: bytes, picture: Picture) -> bool:
    """Note a box that cannot follow new pixels."""
    if not name:
        picture.lose_appended(body)
    elif (name == b"jumb" and b"c2pa" in body[:64]) or (name == b"uuid" and body[:16] == C2PA):
        picture.lose_credentials()
    elif name == b"jhgm":
        picture.lose("gain map", "dropped its gain map")
    else:
        return False
    return True


class Box(NamedTuple):
    name: bytes
    start: int
    body: int
    end: int


def find(data: bytes | bytearray, *path: bytes) -> list[Box]:
    """All boxes at the end of a path of names. An empty name matches any."""
    boxes = [Box(b"", 0, 0, len(data))]
    for name in path:
        boxes = [box for up in boxes for box in _children(data, up) if name in (box.name, b"")]
    return boxes


def properties(data: bytes | bytearray) -> dict[bytes, Box]:
    """The main picture's properties. Colour boxes go by their kind: nclx, or prof for ICC."""
    boxes = find(data, b"meta", b"iprp", b"ipco", b"av1C")
    # A picture made of tiles has its codec's configuration on the tiles.
    found = {box.name: box for box in boxes[:1]}
    for box in item_properties(data).get(main_item(data), []):
        found[bytes(data[box.body : box.body + 4]) if box.name == b"colr" else box.name] = box
    return found


def sizes(head: bytes) -> list[tuple[int, int]]:
    """The width and height of each picture that the start of a file declares."""
    boxes = find(head, b"meta", b"iprp", b"ipco", b"ispe")
    return [struct.unpack_from(">4xII", head, b.body) for b in boxes if b.end - b.body >= 12]


def main_item(data: bytes | bytearray) -> int | None:
    """The main picture's number. An animation may have none."""
    found = find(data, b"meta", b"pitm")
    return next((int.from_bytes(data[box.body + 4 : box.end], "big") for box in found), None)


def items(data: bytes) -> dict[int, bytes]:
    """Each item's type, by its number."""
    return {item: kind for item, (kind, _) in item_entries(data).items()}


def item_entries(data: bytes) -> dict[int, tuple[bytes, bytes]]:
    """By an item's number: its type, and its name with any content type after that."""
    found = {}
    for info in find(data, b"meta", b"iinf"):
        first = info.body + (8 if data[info.body] else 6)
        for box in _children(data, info._replace(body=first)):
            entry = data[box.body : box.end]
            size = 4 if entry.startswith(b"\3") else 2
            item = int.from_bytes(entry[4 : 4 + size], "big")
            found[item] = entry[6 + size : 10 + size], entry[10 + size :]
    return found


def item_properties(data: bytes | bytearray) -> dict[int | None, list[Box]]:
    """Each item's properties, by its number."""
    boxes = find(data, b"meta", b"iprp", b"ipco", b"")
    return {item: [boxes[n - 1] for n in numbers] for item, _, numbers in _associations(data)}


def extents(data: bytes) -> Iterator[tuple[int, bool, int, int]]:
    """Each run of an item's bytes: the item, whether it is outside the header, its start and end.

    A length of 0 is taken as written, since exiftool deletes metadata in that way.
    """
    for box in find(data, b"meta", b"iloc"):
        stream = io.BytesIO(data[box.body : box.end])
        version, first, second = struct.unpack(">B3xBB", stream.read(6))
        (offset_size, length_size), (base_size, index_size) = divmod(first, 16), divmod(second, 16)
        id_size = 4 if version == 2 else 2
        for _ in range(_number(stream, id_size)):
            item = _number(stream, id_size)
            is_in_file = not _number(stream, 2 if version else 0) & 15
            _number(stream, 2)  # which file
            base, count = _number(stream, base_size), _number(stream, 2)
            for _ in range(count if offset_size or length_size else 1):
                _number(stream, index_size if version else 0)
                start, length = base + _number(stream, offset_size), _number(stream, length_size)
                yield item, is_in_file, start, start + length if length_size else len(data)


def references(data: bytes) -> Iterator[tuple[bytes, int, list[int]]]:
    """Each reference between items: its kind, from which, and to which."""
    for table in find(data, b"meta", b"iref"):
        size = 4 if data[table.body] else 2
        for box in _children(data, table._replace(body=table.body + 4)):
            places = (box.body, *range(box.body + size + 2, box.end, size))
            origin, *targets = (int.from_bytes(data[at : at + size], "big") for at in places)
            yield box.name, origin, targets


def plays(data: bytes) -> int:
    """How often a sequence runs: its track's duration over that of one pass; 0 for ever."""
    edits = find(data, b"moov", b"trak", b"edts", b"elst")
    if not edits:
        return 0
    edit, track = edits[0].body, find(data, b"moov", b"trak", b"tkhd")[0].body
    if not data[edit + 3] & 1:
        return 1
    (once,) = struct.unpack_from(">Q" if data[edit] else ">I", data, edit + 8)
    (total,) = struct.unpack_from(">28xQ" if data[track] else ">20xI", data, track)
    return 0 if total in (_FOR_EVER, 2**32 - 1) or not once else int(-(-total // once))


def set_plays(data: bytearray, count: int) -> None:
    """Limit a sequence that libavif wrote to run for ever."""
    (once,) = struct.unpack_from(
        ">8xQ", data, find(data, b"moov", b"trak", b"edts", b"elst")[0].body
    )
    for box in find(data, b"moov", b"trak", b"tkhd"):
        struct.pack_into(">Q", data, box.body + 28, once * count)
    struct.pack_into(">Q", data, find(data, b"moov", b"mvhd")[0].body + 24, once * count)


def add_crop(data: bytearray, crop: bytes) -> None:
    """Give the main picture of a still that libavif wrote a `clap` box."""
    (meta,), (iprp,) = find(data, b"meta"), find(data, b"meta", b"iprp")
    (ipco,), (ipma,) = (find(data, b"meta", b"iprp", name) for name in (b"ipco", b"ipma"))
    boxes = find(data, b"meta", b"iprp", b"ipco", b"")
    counter, indices = next(row[1:] for row in _associations(data) if row[0] == main_item(data))
    # A crop comes before any turn or mirror, and those come last.
    before = sum(boxes[index - 1].name not in (b"irot", b"imir") for index in indices)
    growth = len(crop) + 1

    _move_items(data, growth)
    for box, more in ((meta, growth), (iprp, growth), (ipco, len(crop)), (ipma, 1)):
        _add(data, box.start, more)
    data[counter] += 1
    data.insert(counter + 1 + before, 0x80 | len(boxes) + 1)  # marked as essential
    data[ipco.end : ipco.end] = crop


def suit_opencv(data: bytearray) -> None:
    """Lengthen the header of a still that libavif wrote, if OpenCV would not know it for AVIF.

    OpenCV tries a file's first 500 bytes, and gives up if the header is in them but no data is.
    """
    for meta in find(data, b"meta"):
        if _OPENCV_PEEK - 8 <= meta.end <= _OPENCV_PEEK and not find(data, b"moov"):
            (handler,), filler = find(data, b"meta", b"hdlr"), b" " * 9
            _move_items(data, len(filler))
            for box in (meta, handler):
                _add(data, box.start, len(filler))
            data[handler.end - 1 : handler.end - 1] = filler  # in its name


def _move_items(data: bytearray, growth: int) -> None:
    at = find(data, b"meta", b"iloc")[0].body + 8
    for _ in range(int.from_bytes(data[at - 2 : at], "big")):
        extents, at = int.from_bytes(data[at + 4 : at + 6], "big"), at + 6
        for _ in range(extents):
            _add(data, at, growth)
            at += 8


def _add(data: bytearray, at: int, more: int) -> None:
    struct.pack_into(">I", data, at, struct.unpack_from(">I", data, at)[0] + more)


def _children(data: bytes | bytearray, parent: Box) -> Iterator[Box]:
    at = parent.body + _PREAMBLE.get(parent.name, 0)
    while at + 8 <= parent.end:
        size, name = struct.unpack_from(">I4s", data, at)
        body = at + 8
        if size == 1:
            size, body = int.from_bytes(data[body : body + 8], "big"), body + 8
        end = min(at + size, parent.end) if size >= 8 else parent.end
        yield Box(name, at, body, end)
        at = end


def _number(stream: IO[bytes], size: int) -> int:
    if len(field := stream.read(size)) < size:
        raise ValueError("a box is cut short")
    return int.from_bytes(field, "big")


def _associations(data: bytes | bytearray) -> Iterator[tuple[int, int, list[int]]]:
    """Each item, where its list of properties starts, and their numbers, from 1."""
    for box in find(data, b"meta", b"iprp", b"ipma"):
        id_size, wide = 4 if data[box.body] else 2, data[box.body + 3] & 1
        at = box.body + 8
        while (counter := at + id_size) < box.end:
            row = struct.unpack_from(f">{data[counter]}{'BH'[wide]}", data, counter + 1)
            numbers = [value & (0x7FFF if wide else 0x7F) for value in row]
            yield int.from_bytes(data[at:counter], "big"), counter, [n for n in numbers if n]
            at = counter + 1 + data[counter] * (1 + wide)
