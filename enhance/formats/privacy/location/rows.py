"""A TIFF directory's rows, to be taken out where they stand, so that no offset changes."""

import struct
from typing import NamedTuple

from enhance.formats.metadata import ifd
from enhance.formats.metadata.ifd import Layout

SIZE = 12


class Row(NamedTuple):
    tag: int
    type: int
    at: int
    value: slice  # It may lie past the end of a damaged block.

    @property
    def is_inline(self) -> bool:
        return bool(self.value.start == self.at + 8)


def read(block: bytearray, start: int, layout: Layout, base: int = 0) -> list[Row]:
    """All rows, the damaged ones too. Offsets count from `base`."""
    (count,) = struct.unpack_from(layout.order + "H", block, start)
    found = []
    for at in range(start + 2, end(start, count), SIZE):
        tag, kind, number, offset = struct.unpack_from(layout.order + "HHII", block, at)
        size = ifd.SIZES.get(kind, 0) * number
        first = base + offset if size > 4 else at + 8
        found.append(Row(tag, kind, at, slice(first, first + size)))
    return found


def end(start: int, count: int) -> int:
    """Where a directory's rows end, and its link to the next one stands."""
    return start + 2 + SIZE * count


def blank(block: bytearray, place: slice) -> None:
    block[place] = bytes(len(block[place]))


def remove(block: bytearray, start: int, layout: Layout, unwanted: list[Row], link: int) -> None:
    """Blank the values, and close up the rows and the `link` bytes that follow them."""
    if not unwanted:
        return
    count, gone = layout.number(bytes(block[start : start + 2])), {row.at for row in unwanted}
    stop = end(start, count)
    kept = [block[at : at + SIZE] for at in range(start + 2, stop, SIZE) if at not in gone]
    new = b"".join([layout.pack(len(kept), 2), *kept, block[stop : stop + link]])
    for row in unwanted:
        blank(block, row.value)
    block[start : start + len(new) + SIZE * len(gone)] = new + bytes(SIZE * len(gone))
