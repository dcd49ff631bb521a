"""Whether a file that cannot be spliced has nothing to drop, and so can stay as it is.

Its decoded metadata does not settle that: a reader passes over whatever it cannot carry.
"""

import io
import re
from collections import Counter
from dataclasses import replace

from enhance.formats.catalog import AVIF, GIF, JP2, JXL
from enhance.formats.files import boxes
from enhance.formats.metadata import exif, ifd, mark
from enhance.formats.picture import Metadata, Picture, Target
from enhance.formats.privacy import policy

# The metadata of an embedded JPEG, such as a thumbnail that the reader left out.
_EMBEDDED = re.compile(rb"\xff\xe1..Exif\0\0", re.DOTALL)
_BOXES = {
    AVIF: re.compile(rb"ftyp|meta|mdat|moov|mpvd"),
    JP2: re.compile(rb"jP  |ftyp|rreq|jp2[hci]|uuid|uinf|xml |asoc|lbl "),
    JXL: re.compile(rb"JXL |ftyp|jxl[clpi]|Exif|xml |brob"),
}
_AVIF_ITEMS = {b"av01", b"grid", b"Exif", b"mime"}
_GIF_LOOP = (b"\x0bNETSCAPE2.0", b"\x0bANIMEXTS1.0")


def will_do(data: bytes, picture: Picture, target: Target) -> bool:
    if picture.losses or any(each.startswith("dropped") for each in picture.warnings):
        return False
    result = picture.copy()
    pairs = {id(a.metadata): (a, b) for a, b in zip(picture.frames, result.frames, strict=True)}
    for before, after in pairs.values():
        policy.apply(after, target, result)
        if _essence(before.metadata, target) != _essence(after.metadata, target):
            return False
    metadata = [before.metadata for before, _ in pairs.values()]
    if target.strip and any(map(mark.is_in, metadata)):
        return False
    if data.count(b"<rdf:RDF") > sum(each.xmp.count(b"<rdf:RDF") for each in metadata):
        return False
    has_trailer = bool(policy.losses(picture, target))
    return not (has_trailer or _EMBEDDED.search(data)) and _is_all_read(data, picture)


def _essence(metadata: Metadata, target: Target) -> object:
    """What metadata says, whatever its layout, and leaving aside the mark and an upright tag."""
    metadata = replace(metadata)
    mark.remove(metadata)
    if target.metadata == "no-location":  # It moves nothing.
        return metadata
    tags = exif.parse(metadata.exif)[0]
    values = {tag: ifd.value(tags, tag) for tag in tags.keys() - {exif.ORIENTATION}}
    text = [f"{keyword}: {value}".removeprefix("Comment: ") for keyword, value in metadata.text]
    is_damaged = bool(metadata.exif) and not tags
    return values, is_damaged, "\n".join(text), replace(metadata, exif=b"", text=[])


def _is_all_read(data: bytes, picture: Picture) -> bool:
    format = picture.format
    if format is GIF:
        return _is_plain_gif(data)
    if format not in _BOXES or data.startswith(b"\xff\x0a"):  # JPEG XL may have no boxes.
        return True
    stream = io.BytesIO(data)
    for name, size in boxes.walk(stream):
        if not _BOXES[format].fullmatch(name) and stream.read(size).strip(b"\0"):
            return False
    if format is JP2:
        from enhance.formats.files import jp2

        return not jp2.repeats_metadata(data)
    if format is AVIF:
        from enhance.formats.files.avif import boxes as avif

        items = Counter(avif.items(data).values())
        metadata = picture.frames[0].metadata
        is_read = items[b"Exif"] <= bool(metadata.exif) and items[b"mime"] <= bool(metadata.xmp)
        paths = (b"moov udta", b"moov trak udta", b"meta iprp ipco udes")
        has_notes = any(avif.find(data, *path.split()) for path in paths)
        return is_read and items.keys() <= _AVIF_ITEMS and not has_notes
    return True


def _is_plain_gif(data: bytes) -> bool:
    """Whether it has only frames, their timing, and comments before the first, which are read."""

    def after_palette(at: int, flags: int) -> int:
        return at + (6 << (flags & 7) if flags & 0x80 else 0)

    at, has_frame = after_palette(13, data[10]), False
    while data[at] != ord(";"):
        if data[at] == ord(","):
            at, has_frame = after_palette(at + 10, data[at + 9]) + 1, True
        else:
            kind, at = data[at : at + 2], at + 2
            is_read = kind == b"!\xf9" or (kind == b"!\xfe" and not has_frame)
            if not is_read and not data.startswith(_GIF_LOOP, at):
                return False
        while data[at]:
            at += data[at] + 1
        at += 1
    return not data[at + 1 :].strip(b"\0")
