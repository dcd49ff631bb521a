"""Cloud-optimised files: every directory first, then the tiles from the smallest overview up."""

from typing import Any

from enhance.formats.metadata import ifd
from enhance.formats.metadata.ifd import Directory, Entry, Layout
from enhance.formats.picture import Frame

_OFFSETS, _SIZES = 324, 325
_GHOST = b"GDAL_STRUCTURAL_METADATA_SIZE="
# What GDAL is promised, in text between the header and the first directory.
_PROMISES = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_INTERLEAVED = b"MASK_INTERLEAVED_WITH_IMAGERY=YES\n"


def is_optimised(pages: list[Any], data: bytes) -> bool:
    if not all(page.is_tiled for page in pages):
        return False
    first_tile = min((at for page in pages for at in page.dataoffsets if at), default=0)
    is_meant = _GHOST in data[:64] or any(page.is_reduced for page in pages)
    return is_meant and max(page.offset for page in pages) < first_tile


def arranged(
    data: bytes, layout: Layout, pages: list[Directory], frames: list[Frame]
) -> memoryview:
    """A new file of `pages`, whose tiles are in `data`."""
    tiles = [_tiles(data, layout, page) for page in pages]
    levels: dict[tuple[int, ...], list[int]] = {}
    for index, frame in enumerate(frames):
        levels.setdefault(frame.pixels.shape[:2], []).append(index)
    interleaves = all(
        [frames[i].is_mask for i in level] == [False, True]
        and len(tiles[level[0]]) == len(tiles[level[1]])
        for level in levels.values()
    )
    promises = _PROMISES + _INTERLEAVED * interleaves
    head = data[: 2 * layout.word] + _GHOST + b"%06d bytes\n" % len(promises) + promises
    offsets = [[0] * len(each) for each in tiles]

    def directories() -> bytearray:
        file, link = bytearray(head), layout.word
        for page, places in zip(pages, offsets, strict=True):
            packed = b"".join(layout.pack(at, layout.word) for at in places)
            entry = Entry(ifd.LONG8 if layout.big else ifd.LONG, packed)
            link = layout.append(file, {**page, _OFFSETS: entry}, link)
        return file

    file = directories()
    for size in sorted(levels):
        order = [(page, n) for page in levels[size] for n in range(len(tiles[page]))]
        for page, number in sorted(order, key=lambda tile: tile[1]) if interleaves else order:
            tile = tiles[page][number]
            file += len(tile).to_bytes(4, "little")
            offsets[page][number] = len(file)
            file += tile
            file += file[-4:]
    front = directories()
    file[: len(front)] = front
    return memoryview(file)


def can_arrange(pages: list[Directory]) -> bool:
    return all(_OFFSETS in page for page in pages)


def _tiles(data: bytes, layout: Layout, page: Directory) -> list[memoryview]:
    def numbers(tag: int) -> list[int]:
        entry = page[tag]
        assert isinstance(entry, Entry)
        size = ifd.SIZES[entry.type]
        return [layout.number(entry.data[at : at + size]) for at in range(0, len(entry.data), size)]

    places = zip(numbers(_OFFSETS), numbers(_SIZES), strict=True)
    return [memoryview(data)[at : at + size] for at, size in places]
