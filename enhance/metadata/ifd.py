"""Move TIFF directories about without interpreting their values.

Pillow and tifffile decode tags and encode them anew, which changes types and text, and shifts maker
notes, whose inner offsets then point astray. Here a value stays the bytes that it was.
"""

import contextlib
import struct
from typing import NamedTuple, TypeAlias

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
EXIF, GPS, INTEROP, MAKER_NOTE = 34665, 34853, 40965, 37500
SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4}
SIZES |= {16: 8, 17: 8, 18: 8, 129: 1}  # the last is UTF-8, from Exif 3.0
_CHILDREN = {0: (EXIF, GPS), EXIF: (INTEROP,)}


_ROW_SIZE = 12


class Entry(NamedTuple):
    type: int
    data: bytes
    offset: int = 0  # where `data` stood, if it was too long for the entry itself


Directory: TypeAlias = "dict[int, Entry | Directory]"


class Layout(NamedTuple):
    """A file's byte order, and whether it is BigTIFF."""

    order: str = "<"
    big: bool = False

    @classmethod
    def of(cls, data: bytes) -> "Layout":
        if data[:2] not in (b"II", b"MM"):
            raise struct.error("not a TIFF structure")
        return cls("<" if data[:2] == b"II" else ">", b"+" in data[2:4])

    @property
    def word(self) -> int:
        """The size of an offset; also where the header keeps the first directory's."""
        return 8 if self.big else 4

    def header(self) -> bytearray:
        return bytearray(b"II*\0\0\0\0\0" if self.order == "<" else b"MM\0*\0\0\0\0")

    def number(self, data: bytes) -> int:
        return int.from_bytes(data, "little" if self.order == "<" else "big")

    def pack(self, value: int, size: int) -> bytes:
        return value.to_bytes(size, "little" if self.order == "<" else "big")

    def follow(self, data: bytes, link: int) -> int:
        """The offset that is stored at `link`."""
        return self.number(data[link : link + self.word])

    def read(self, data: bytes, offset: int) -> tuple[dict[int, Entry], int]:
        """Return a directory's sound entries, and where its link to the next one stands."""
        counter, row = self.rows()
        (count,) = counter.unpack_from(data, offset)
        start = offset + counter.size
        link = start + count * row.size
        entries: dict[int, Entry] = {}
        room = 2 * len(data)  # more than this only if damaged entries overlap
        for tag, kind, number, value in row.iter_unpack(data[start:link]):
            size, at = SIZES.get(kind, 0) * number, 0
            if size > self.word:
                at = self.number(value)
                value = data[at : at + size] if at + size <= len(data) and size <= room else b""
                room -= len(value)
            if size and value:
                entries.setdefault(tag, Entry(kind, value[:size], at))
        return entries, link

    def locate(self, data: bytes, offset: int, parent: int = 0) -> list[tuple[int, Entry]]:
        """The tags of a directory and of its EXIF directories, for overwriting in place.

        Here every entry has its value's offset, even if the value stands in the entry itself.
        """
        counter, row = self.rows()
        entries, link = self.read(data, offset)
        found = []
        for at in range(offset + counter.size, min(link, len(data)), row.size):
            tag = self.number(data[at : at + 2])
            if not (entry := entries.pop(tag, None)):
                continue
            if tag != GPS and tag in _CHILDREN.get(parent, ()):
                with contextlib.suppress(struct.error, OverflowError):
                    found += self.locate(data, self.number(entry.data), tag)
            elif len(entry.data) > self.word:
                found.append((tag, entry))
            else:
                found.append((tag, entry._replace(offset=at + row.size - self.word)))
        return found

    def read_tree(self, data: bytes, offset: int, parent: int = 0) -> Directory:
        """A directory, with its EXIF and GPS directories in place of their offsets."""
        entries = self.read(data, offset)[0]
        tree: Directory = dict(entries)
        for tag in entries.keys() & _CHILDREN.get(parent, ()):
            try:
                tree[tag] = self.read_tree(data, self.number(entries[tag].data), tag)
            except (struct.error, OverflowError):
                del tree[tag]
        return tree

    def append(self, file: bytearray, tree: Directory, link: int, free: int = 0) -> int:
        """Add a directory to `file`, point `link` at it, and return its own link.

        A maker note goes back to its old offset if that lies in the first `free` bytes.
        """
        counter, row = self.rows()
        file += bytes(len(file) % 2)
        file[link : link + self.word] = self.pack(len(file), self.word)
        file += counter.pack(len(tree))
        at = len(file)
        file += bytes(len(tree) * row.size + self.word)
        for tag, entry in sorted(tree.items()):
            if isinstance(entry, dict):
                row.pack_into(file, at, tag, LONG8 if self.big else LONG, 1, b"")
                self.append(file, entry, at + row.size - self.word, free)
            else:
                value, size = entry.data, len(entry.data)
                if size > self.word:
                    stays = tag == MAKER_NOTE and 2 * self.word <= entry.offset <= free - size
                    file += bytes(len(file) % 2)
                    offset = entry.offset if stays else len(file)
                    file[offset : offset + size] = value
                    value = self.pack(offset, self.word)
                row.pack_into(file, at, tag, entry.type, size // SIZES[entry.type], value)
            at += row.size
        return at

    def rows(self) -> tuple[struct.Struct, struct.Struct]:
        counter, row = ("Q", "HHQ8s") if self.big else ("H", "HHI4s")
        return struct.Struct(self.order + counter), struct.Struct(self.order + row)


def value(tree: Directory, *path: int) -> bytes:
    """The bytes of the entry that a path of tags leads to, or none."""
    entry = tree.get(path[0])
    if isinstance(entry, dict):
        return value(entry, *path[1:]) if path[1:] else b""
    return entry.data if entry and not path[1:] else b""


def room_for_maker_note(tree: Directory) -> int:
    """How many bytes at the start of a file to keep free for `Layout.append`."""
    exif = tree.get(EXIF)
    note = exif.get(MAKER_NOTE) if isinstance(exif, dict) else None
    # Further in, the gap would no longer fit in a JPEG's EXIF segment.
    if not isinstance(note, Entry) or note.offset >= 16384:
        return 0
    return note.offset + len(note.data) + 16  # Nikon states a size that is a few bytes short.


class Row(NamedTuple):
    tag: int
    type: int
    at: int
    value: slice  # The value may lie past the end of a damaged block.

    @property
    def is_inline(self) -> bool:
        return bool(self.value.start == self.at + 8)


def read_rows(block: bytearray, start: int, layout: Layout, base: int = 0) -> list[Row]:
    """All rows, the damaged ones too. Offsets count from `base`."""
    (count,) = struct.unpack_from(layout.order + "H", block, start)
    found = []
    for at in range(start + 2, rows_end(start, count), _ROW_SIZE):
        tag, kind, number, offset = struct.unpack_from(layout.order + "HHII", block, at)
        size = SIZES.get(kind, 0) * number
        first = base + offset if size > 4 else at + 8
        found.append(Row(tag, kind, at, slice(first, first + size)))
    return found


def rows_end(start: int, count: int) -> int:
    """Where a directory's rows end, and its link to the next one stands."""
    return start + 2 + _ROW_SIZE * count


def blank(block: bytearray, place: slice) -> None:
    block[place] = bytes(len(block[place]))


def remove_rows(
    block: bytearray, start: int, layout: Layout, unwanted: list[Row], link: int
) -> None:
    """Blank the values, and close up the rows and the `link` bytes that follow them."""
    if not unwanted:
        return
    count, gone = layout.number(bytes(block[start : start + 2])), {row.at for row in unwanted}
    stop = rows_end(start, count)
    kept = [
        block[at : at + _ROW_SIZE] for at in range(start + 2, stop, _ROW_SIZE) if at not in gone
    ]
    new = b"".join([layout.pack(len(kept), 2), *kept, block[stop : stop + link]])
    for row in unwanted:
        blank(block, row.value)
    block[start : start + len(new) + _ROW_SIZE * len(gone)] = new + bytes(_ROW_SIZE * len(gone))
