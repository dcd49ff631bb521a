"""Read and write TIFF's image file directories (IFDs) without interpreting their values.

Pillow and tifffile decode tags and encode them anew, which changes types and text, and shifts maker
notes, whose inner offsets then point at the wrong bytes. Here a value keeps its exact bytes.
"""

import struct
from typing import NamedTuple, TypeAlias

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 12, 16
EXIF, GPS, INTEROP, MAKER_NOTE = 34665, 34853, 40965, 37500
SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4}
SIZES |= {16: 8, 17: 8, 18: 8, 129: 1}  # bytes per value, by type; 129 is Exif 3.0's UTF-8
DAMAGE_ERRORS = (struct.error, OverflowError)  # what reading a damaged directory raises
# The sub-directories that each directory may contain. The key 0 stands for the top directory.
_SUBDIRECTORIES = {0: (EXIF, GPS), EXIF: (INTEROP,)}
_ENTRY_SIZE = 12  # bytes, except in BigTIFF


class IfdEntry(NamedTuple):
    type: int
    data: bytes
    offset: int = 0  # where `data` is in the file, or 0 if it is stored inside the entry
    position: int = 0  # where `data` is in the file, even if it is stored inside the entry


class RawEntry(NamedTuple):
    """Where an entry and its value are stored. The entry may be damaged."""

    tag: int
    type: int
    start: int
    value: slice  # may lie past the end of a damaged block
    is_inline: bool  # whether the value is short enough to stand in the entry itself


Directory: TypeAlias = "dict[int, IfdEntry | Directory]"


class TiffLayout(NamedTuple):
    """A file's byte order, and whether it is BigTIFF."""

    order: str = "<"
    big: bool = False

    @classmethod
    def of(cls, data: bytes) -> "TiffLayout":
        if data[:2] not in (b"II", b"MM"):
            raise struct.error("not a TIFF structure")
        return cls("<" if data[:2] == b"II" else ">", b"+" in data[2:4])

    @property
    def word(self) -> int:
        """The size of an offset in bytes. The header's first offset also starts at this byte."""
        return 8 if self.big else 4

    def number(self, data: bytes) -> int:
        return int.from_bytes(data, "little" if self.order == "<" else "big")

    def pack(self, value: int, size: int) -> bytes:
        return value.to_bytes(size, "little" if self.order == "<" else "big")

    def follow(self, data: bytes, link: int) -> int:
        """Read the offset that is stored at the position `link`."""
        return self.number(data[link : link + self.word])

    def raw_entries(
        self, data: bytes | bytearray, offset: int, base: int = 0
    ) -> tuple[list[RawEntry], int]:
        """Return a directory's entries, and the position of its pointer to the next directory.

        The offsets of values count from `base`.
        """
        counter, row = self.rows()
        (count,) = counter.unpack_from(data, offset)
        start = offset + counter.size
        link, found = start + count * row.size, []
        for tag, kind, number, field in row.iter_unpack(data[start:link]):
            size = SIZES.get(kind, 0) * number
            is_inline = size <= self.word
            at = start + row.size - self.word if is_inline else base + self.number(field)
            found.append(RawEntry(tag, kind, start, slice(at, at + size), is_inline))
            start += row.size
        return found, link

    def read(self, data: bytes, offset: int) -> tuple[dict[int, IfdEntry], int]:
        """Return a directory's undamaged entries by tag, and where its link to the next one is."""
        found, link = self.raw_entries(data, offset)
        entries: dict[int, IfdEntry] = {}
        bytes_left = 2 * len(data)  # Caps memory use, as damaged entries may overlap.
        for tag, kind, _, span, is_inline in found:
            size, at = span.stop - span.start, span.start
            if size and is_inline:
                entries.setdefault(tag, IfdEntry(kind, data[span], position=at))
            elif 0 < size <= bytes_left and span.stop <= len(data):
                entries.setdefault(tag, IfdEntry(kind, data[span], offset=at, position=at))
                bytes_left -= size
        return entries, link

    def read_tree(self, data: bytes, offset: int, parent: int = 0) -> Directory:
        """Read a directory, with its EXIF and GPS sub-directories as nested dictionaries."""
        entries = self.read(data, offset)[0]
        tree: Directory = dict(entries)
        for tag in entries.keys() & _SUBDIRECTORIES.get(parent, ()):
            try:
                tree[tag] = self.read_tree(data, self.number(entries[tag].data), tag)
            except DAMAGE_ERRORS:
                del tree[tag]
        return tree

    def append(self, file: bytearray, tree: Directory, link: int, free: int = 0) -> int:
        """Append a directory to `file`, and store its offset at the position `link`.

        Returns the position of the new directory's link to the next one. The first `free` bytes of
        `file` are reserved, so that a maker note can be put back at its old offset.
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
        """Return the structs for a directory's entry count and for one of its entries."""
        counter, row = ("Q", "HHQ8s") if self.big else ("H", "HHI4s")
        return struct.Struct(self.order + counter), struct.Struct(self.order + row)


def value(tree: Directory, *path: int) -> bytes:
    """The bytes of the entry that a path of tags leads to; empty if there is no such entry."""
    entry = tree.get(path[0])
    if isinstance(entry, dict):
        return value(entry, *path[1:]) if path[1:] else b""
    return entry.data if entry and not path[1:] else b""


def room_for_maker_note(tree: Directory) -> int:
    """How many bytes to reserve at a block's start, so the maker note can keep its old offset."""
    exif = tree.get(EXIF)
    note = exif.get(MAKER_NOTE) if isinstance(exif, dict) else None
    # Reserving room for a note at a large offset could overflow a JPEG's 64 kB EXIF segment.
    if not isinstance(note, IfdEntry) or note.offset >= 16384:
        return 0
    return note.offset + len(note.data) + 16  # Nikon states a size that is a few bytes short.


def blank(block: bytearray, span: slice) -> None:
    block[span] = bytes(len(block[span]))


def remove_entries(
    block: bytearray, start: int, layout: TiffLayout, unwanted: list[RawEntry], link_size: int
) -> None:
    """Remove the `unwanted` entries from the directory at `start`, and zero their values."""
    if not unwanted:
        return
    removed = {entry.start for entry in unwanted}
    link = start + 2 + _ENTRY_SIZE * layout.number(bytes(block[start : start + 2]))
    starts = range(start + 2, link, _ENTRY_SIZE)
    kept = [block[at : at + _ENTRY_SIZE] for at in starts if at not in removed]
    freed = bytes(_ENTRY_SIZE * len(removed))
    new = b"".join([layout.pack(len(kept), 2), *kept, block[link : link + link_size], freed])
    for entry in unwanted:
        blank(block, entry.value)
    block[start : start + len(new)] = new
