"""EXIF blocks. Edits move nothing that is already there, so maker notes stay readable."""

import contextlib
import struct

from enhance.formats.metadata import ifd
from enhance.formats.metadata.ifd import Directory, Entry, Layout
from enhance.formats.picture import Metadata

PREFIX = b"Exif\0\0"
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
_THUMBNAIL, _THUMBNAIL_SIZE, _COLOR_SPACE, _INTEROP_INDEX = 513, 514, 40961, 1


def adopt(metadata: Metadata, block: bytes) -> None:
    """Take a file's EXIF block, less its thumbnail, and note its orientation and resolution."""
    while block.startswith(PREFIX):
        block = block[len(PREFIX) :]
    metadata.exif = block
    with contextlib.suppress(struct.error, OverflowError):  # A damaged block is kept as it is.
        layout = Layout.of(block)
        entries, link = layout.read(block, layout.follow(block, layout.word))
        tags: Directory = dict(entries)
        orientation = layout.number(ifd.value(tags, ORIENTATION))
        metadata.orientation = orientation if 1 <= orientation <= 8 else 1
        metadata.dpi = metadata.dpi or dpi(tags, layout)
        if layout.follow(block, link):
            metadata.exif = _without_thumbnail(block, layout, link)


def parse(block: bytes) -> tuple[Directory, Layout]:
    """All tags of a block; none if it is empty or damaged."""
    try:
        layout = Layout.of(block)
        return layout.read_tree(block, layout.follow(block, layout.word)), layout
    except (struct.error, OverflowError):
        return {}, Layout()


def build(tags: Directory, order: str) -> bytes:
    if not tags:
        return b""
    layout = Layout(order)
    block = layout.header().ljust(ifd.room_for_maker_note(tags), b"\0")
    layout.append(block, tags, layout.word, free=len(block))
    return bytes(block)


def essentials(metadata: Metadata) -> bytes:
    """A block of only what a viewer needs: which way is up, and a camera's mark for Adobe RGB."""
    tags, layout = parse(metadata.exif)
    kept = _orientation_tags(metadata.orientation, layout) if metadata.orientation != 1 else {}
    if ifd.value(tags, ifd.EXIF, ifd.INTEROP, _INTEROP_INDEX).startswith(b"R03"):
        kept[ifd.EXIF] = {
            _COLOR_SPACE: Entry(ifd.SHORT, b"\xff\xff"),
            ifd.INTEROP: {_INTEROP_INDEX: Entry(ifd.ASCII, b"R03\0")},
        }
    return build(kept, layout.order)


def describes_more_than_layout(block: bytes) -> bool:
    """Whether there is more in it than the orientation and resolution that every TIFF has."""
    return bool(parse(block)[0].keys() - {ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT})


def set_upright(metadata: Metadata) -> None:
    set_orientation(metadata, 1)


def set_orientation(metadata: Metadata, orientation: int) -> None:
    if metadata.orientation != orientation:
        metadata.orientation = orientation
        _update(metadata, _orientation_tags(orientation, parse(metadata.exif)[1]))


def store_dpi(metadata: Metadata) -> None:
    """Put the resolution into EXIF, for a format that has no other place for it."""
    tags, layout = parse(metadata.exif)
    if metadata.dpi and metadata.dpi != dpi(tags, layout):
        _update(metadata, resolution_tags(metadata.dpi, layout))


def resolution_tags(per_inch: tuple[float, float], layout: Layout) -> Directory:
    x, y = (
        Entry(ifd.RATIONAL, struct.pack(layout.order + "II", min(round(d * 100), 2**32 - 1), 100))
        for d in per_inch
    )
    return {X_RESOLUTION: x, Y_RESOLUTION: y, RESOLUTION_UNIT: Entry(ifd.SHORT, layout.pack(2, 2))}


def _orientation_tags(orientation: int, layout: Layout) -> Directory:
    return {ORIENTATION: Entry(ifd.SHORT, layout.pack(orientation, 2))}


def dpi(tags: Directory, layout: Layout) -> tuple[float, float] | None:
    fractions = ifd.value(tags, X_RESOLUTION) + ifd.value(tags, Y_RESOLUTION)
    per_inch = {2: 1, 3: 2.54}.get(layout.number(ifd.value(tags, RESOLUTION_UNIT)) or 2)
    if len(fractions) != 16 or not per_inch:
        return None
    a, b, c, d = struct.unpack(layout.order + "4I", fractions)
    return (per_inch * a / b, per_inch * c / d) if a and b and c and d else None


def _update(metadata: Metadata, changes: Directory) -> None:
    """Add a changed first directory at the end, and point the header at it."""
    tags, layout = parse(metadata.exif)
    if not tags:
        metadata.exif = build(changes, layout.order)
        return
    entries, _ = layout.read(metadata.exif, layout.follow(metadata.exif, layout.word))
    block = bytearray(metadata.exif)
    layout.append(block, {**entries, **changes}, layout.word)
    metadata.exif = bytes(block)


def _without_thumbnail(block: bytes, layout: Layout, link: int) -> bytes:
    result = bytearray(block)
    result[link : link + layout.word] = bytes(layout.word)
    with contextlib.suppress(struct.error):
        tags = layout.read_tree(block, layout.follow(block, link))
        start, size = (layout.number(ifd.value(tags, t)) for t in (_THUMBNAIL, _THUMBNAIL_SIZE))
        # The stated size is often too large, and tags may follow.
        end = block.rfind(b"\xff\xd9", start, start + size) + 2
        if end > start and block.startswith(b"\xff\xd8", start):
            result[start:end] = b"" if len(block) - end < 2 else bytes(end - start)
    return bytes(result)
