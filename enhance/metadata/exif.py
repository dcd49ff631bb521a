"""Read and edit EXIF blocks. Edits never move existing data, so maker notes stay readable."""

import contextlib
import struct
from collections.abc import Callable, Iterator

from enhance.metadata import ifd
from enhance.metadata.ifd import Directory, IfdEntry, TiffLayout
from enhance.picture import Metadata

PREFIX = b"Exif\0\0"
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
WIDTH, HEIGHT = 40962, 40963
_THUMBNAIL_AT, _THUMBNAIL_SIZE = 513, 514
_UNCOMPRESSED_THUMBNAIL = 273, 279  # the tags StripOffsets and StripByteCounts
_INTEROP_INDEX, _MAKE, _PRIMARIES, _COLOR_SPACE = 1, 271, 319, 40961
_SRGB, _ADOBE_RGB, _UNCALIBRATED = 1, 2, 65535  # ColorSpace values; 2 is non-standard, but in use
_ADOBE_PRIMARIES = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
_CANON_COLOR_SPACE, _NIKON_COLOR_SPACE, _NIKON_COLOR_MODE = 0xB4, 0x1E, 0x8D


def adopt(metadata: Metadata, block: bytes) -> None:
    """Store a file's EXIF block without its thumbnail, and read its orientation and resolution."""
    while block.startswith(PREFIX):
        block = block[len(PREFIX) :]
    metadata.exif = block
    with contextlib.suppress(*ifd.DAMAGE_ERRORS):  # A damaged block is kept as it is.
        layout = TiffLayout.of(block)
        entries, link = layout.read(block, layout.follow(block, layout.word))
        tags: Directory = dict(entries)
        orientation = layout.number(ifd.value(tags, ORIENTATION))
        metadata.orientation = orientation if 1 <= orientation <= 8 else 1
        metadata.dpi = metadata.dpi or dpi(tags, layout)
        if layout.follow(block, link):
            metadata.exif = _without_thumbnail(block, layout, link)


def parse(block: bytes) -> tuple[Directory, TiffLayout]:
    """All tags of a block; none if it is empty or damaged."""
    try:
        layout = TiffLayout.of(block)
        return layout.read_tree(block, layout.follow(block, layout.word)), layout
    except ifd.DAMAGE_ERRORS:
        return {}, TiffLayout()


def build(tags: Directory, order: str) -> bytes:
    if not tags:
        return b""
    layout = TiffLayout(order)
    header = b"II*\0\0\0\0\0" if order == "<" else b"MM\0*\0\0\0\0"
    block = bytearray(header).ljust(ifd.room_for_maker_note(tags), b"\0")
    layout.append(block, tags, layout.word, free=len(block))
    return bytes(block)


def overwrite(block: bytes, new: Callable[[int, IfdEntry, TiffLayout], bytes | None]) -> bytes:
    """Replace values in place. `new` returns a tag's new bytes, of the same length, or None."""
    tags, layout = parse(block)
    result = bytearray(block)
    for tag, entry in _entries_outside_gps(tags):
        with contextlib.suppress(*ifd.DAMAGE_ERRORS):  # One bad tag must not stop the others.
            if (data := new(tag, entry, layout)) and len(data) == len(entry.data):
                result[entry.position : entry.position + len(data)] = data
    return bytes(result)


def _entries_outside_gps(tags: Directory) -> Iterator[tuple[int, IfdEntry]]:
    for tag, entry in tags.items():
        if isinstance(entry, IfdEntry):
            yield tag, entry
        elif tag != ifd.GPS:
            yield from _entries_outside_gps(entry)


def stated_size(block: bytes) -> tuple[int, int]:
    """The width and height that a block gives its picture; zero if it gives none."""
    tags, layout = parse(block)
    width, height = (layout.number(ifd.value(tags, ifd.EXIF, t)[:4]) for t in (WIDTH, HEIGHT))
    return width, height


def essentials(metadata: Metadata) -> bytes:
    """An EXIF block with only the orientation; empty for an upright picture."""
    layout = TiffLayout(parse(metadata.exif)[1].order)
    kept = _orientation_tags(metadata.orientation, layout) if metadata.orientation != 1 else {}
    return build(kept, layout.order)


def names_adobe_rgb(block: bytes) -> bool:
    """Whether the EXIF block says that the picture's colour space is Adobe RGB."""
    tags, layout = parse(block)
    space = layout.number(ifd.value(tags, ifd.EXIF, _COLOR_SPACE))
    if space == _SRGB:  # An editor that converts to sRGB leaves the other Adobe RGB tags behind.
        return False
    if space == _ADOBE_RGB or ifd.value(tags, ifd.EXIF, ifd.INTEROP, _INTEROP_INDEX)[:3] == b"R03":
        return True
    if space != _UNCALIBRATED:
        return False
    # If an editor dropped the Interop directory, the primaries can still show Adobe RGB.
    if len(fractions := ifd.value(tags, _PRIMARIES)) == 48:
        stated = struct.iter_unpack(layout.order + "II", fractions)
        pairs = zip(stated, _ADOBE_PRIMARIES, strict=True)
        return all(abs(over - wanted * under) < 0.005 * under for (over, under), wanted in pairs)
    return _note_names_adobe_rgb(tags, layout)


def set_srgb(metadata: Metadata) -> None:
    """Change a camera's Adobe RGB tags to sRGB, once they no longer describe the pixels."""

    def new_value(tag: int, entry: IfdEntry, layout: TiffLayout) -> bytes | None:
        if tag == _INTEROP_INDEX and entry.data.startswith(b"R03"):
            return b"R98" + entry.data[3:]
        return layout.pack(_SRGB, len(entry.data)) if tag == _COLOR_SPACE else None

    if names_adobe_rgb(metadata.exif):
        metadata.exif = overwrite(metadata.exif, new_value)


def describes_more_than_layout(block: bytes) -> bool:
    """Whether a block has tags besides the orientation and resolution that every TIFF has."""
    return bool(parse(block)[0].keys() - {ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT})


def set_orientation(metadata: Metadata, orientation: int) -> None:
    if metadata.orientation != orientation:
        metadata.orientation = orientation
        _set_tags(metadata, _orientation_tags(orientation, parse(metadata.exif)[1]))


def store_dpi(metadata: Metadata) -> None:
    """Put the resolution into EXIF, for a format that has no field of its own for it."""
    tags, layout = parse(metadata.exif)
    if metadata.dpi and metadata.dpi != dpi(tags, layout):
        _set_tags(metadata, resolution_tags(metadata.dpi, layout))


def resolution_tags(per_inch: tuple[float, float], layout: TiffLayout) -> Directory:
    x, y = (
        IfdEntry(
            ifd.RATIONAL, struct.pack(layout.order + "II", min(round(d * 100), 2**32 - 1), 100)
        )
        for d in per_inch
    )
    return {
        X_RESOLUTION: x,
        Y_RESOLUTION: y,
        RESOLUTION_UNIT: IfdEntry(ifd.SHORT, layout.pack(2, 2)),
    }


def _orientation_tags(orientation: int, layout: TiffLayout) -> Directory:
    return {ORIENTATION: IfdEntry(ifd.SHORT, layout.pack(orientation, 2))}


def dpi(tags: Directory, layout: TiffLayout) -> tuple[float, float] | None:
    fractions = ifd.value(tags, X_RESOLUTION) + ifd.value(tags, Y_RESOLUTION)
    per_inch = {2: 1, 3: 2.54}.get(layout.number(ifd.value(tags, RESOLUTION_UNIT)) or 2)
    if len(fractions) != 16 or not per_inch:
        return None
    a, b, c, d = struct.unpack(layout.order + "4I", fractions)
    return (per_inch * a / b, per_inch * c / d) if a and b and c and d else None


def _note_names_adobe_rgb(tags: Directory, layout: TiffLayout) -> bool:
    """Whether the maker note says Adobe RGB. Older cameras record their colour space only there."""
    note = ifd.value(tags, ifd.EXIF, ifd.MAKER_NOTE)
    if note.startswith(b"Nikon\0\2"):  # Nikon's note holds a TIFF structure of its own.
        own, layout = parse(note[10:])
        space, mode = ifd.value(own, _NIKON_COLOR_SPACE), ifd.value(own, _NIKON_COLOR_MODE)
        return layout.number(space) == _ADOBE_RGB if space else mode.startswith(b"MODE2")
    if note and ifd.value(tags, _MAKE).startswith(b"Canon"):  # Canon's note has no header.
        with contextlib.suppress(*ifd.DAMAGE_ERRORS, KeyError):
            return layout.number(layout.read(note, 0)[0][_CANON_COLOR_SPACE].data) == _ADOBE_RGB
    return False


def _set_tags(metadata: Metadata, changes: Directory) -> None:
    """Set tags in the first directory. It is rewritten at the block's end, so no data moves."""
    tags, layout = parse(metadata.exif)
    if not tags:
        metadata.exif = build(changes, layout.order)
        return
    entries, _ = layout.read(metadata.exif, layout.follow(metadata.exif, layout.word))
    block = bytearray(metadata.exif)
    layout.append(block, {**entries, **changes}, layout.word)
    metadata.exif = bytes(block)


def _without_thumbnail(block: bytes, layout: TiffLayout, link: int) -> bytes:
    result = bytearray(block)
    result[link : link + layout.word] = bytes(layout.word)
    with contextlib.suppress(struct.error):
        tags = layout.read_tree(block, layout.follow(block, link))
        start, size = (layout.number(ifd.value(tags, t)) for t in (_THUMBNAIL_AT, _THUMBNAIL_SIZE))
        strip, length = (layout.number(ifd.value(tags, t)) for t in _UNCOMPRESSED_THUMBNAIL)
        if 0 < strip < strip + length <= len(block):
            result[strip : strip + length] = bytes(length)
        # The thumbnail's stated size is often too large, and may cover tags that follow it.
        end = block.rfind(b"\xff\xd9", start, start + size) + 2
        if end > start and block.startswith(b"\xff\xd8", start):
            result[start:end] = b"" if len(block) - end < 2 else bytes(end - start)
    return bytes(result)
