"""Apply a `--metadata` policy by splicing: rewriting a file's metadata but not its pixel data."""

import io
import math
import re
import struct
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from enhance.catalog import AVIF, GIF, HEIF, JP2, JPEG, JXL, PNG, TIFF, WEBP
from enhance.formats import boxes, codec, convert, webp
from enhance.formats.jpeg import splicing as jpeg_splicing
from enhance.formats.png import splicing as png_splicing
from enhance.metadata import POLICIES, exif, ifd, mark, stricter
from enhance.picture import FormatError, Metadata, Picture, Source, Target
from enhance.pixels import arrays as px

_SPLICING_MODULES = {JPEG: jpeg_splicing, PNG: png_splicing, WEBP: webp}


# The EXIF segment of an embedded JPEG, such as a thumbnail that the reader left out.
_EMBEDDED_EXIF = re.compile(rb"\xff\xe1..Exif\0\0", re.DOTALL)
_KNOWN_BOXES = {
    AVIF: re.compile(rb"ftyp|meta|mdat|moov|mpvd"),
    HEIF: re.compile(rb"ftyp|meta|mdat"),
    JP2: re.compile(rb"jP  |ftyp|rreq|jp2[hci]|uuid|uinf|xml |asoc|lbl "),
    JXL: re.compile(rb"JXL |ftyp|jxl[clpi]|Exif|xml |brob"),
}
_KNOWN_ITEM_TYPES = {b"av01", b"hvc1", b"grid", b"Exif", b"mime"}


class Spliced(NamedTuple):
    data: bytes
    losses: list[str]
    warnings: list[str]


def attempt(data: bytes, picture: Picture, target: Target) -> Spliced | None:
    """Apply the --metadata policy to the file `data`. Returns None if it must be re-encoded."""
    report = Picture(picture.format, [])
    try:
        if not (splicer := _SPLICING_MODULES.get(picture.format)):
            return Spliced(data, [], []) if _satisfies_policy(data, picture, target) else None
        if target.metadata == "no-location":
            result = splicer.without_location(data, picture, report)
        else:
            result = splicer.replace_metadata(data, _kept_metadata(picture, target, report), report)
            for content in (*picture.losses, *convert.filter_losses(picture, target)):
                report.lose(content, f"dropped its {content}")
        if picture.format is WEBP and result != data:
            # Decode the result as a check, since a damaged WebP may need the chunks we removed.
            codec.read(Source(io.BytesIO(result), math.inf))
    except (ValueError, LookupError, struct.error, FormatError):
        return None  # The file is too damaged to rewrite, although it could be decoded.
    return Spliced(result, report.losses, report.warnings)


def _kept_metadata(picture: Picture, target: Target, report: Picture) -> Metadata:
    """Return the metadata that the --metadata policy keeps, to be written back into the file."""
    frame = picture.copy().frames[0]
    metadata = frame.metadata
    is_untagged = not (metadata.icc or metadata.color or px.is_grey(frame.pixels))
    if is_untagged and exif.names_adobe_rgb(metadata.exif):  # A profile replaces the EXIF tag.
        from enhance.pixels import color

        metadata.icc = color.adobe_rgb_profile()
    convert.filter_metadata(frame, target, report)
    if target.mark and not target.strip:
        mark.add(metadata, target.format)
    return metadata


def _satisfies_policy(data: bytes, picture: Picture, target: Target) -> bool:
    """Whether a file whose metadata we cannot rewrite already satisfies the --metadata policy.

    The file's bytes are checked too, because our readers skip metadata that they do not support.
    """
    if picture.losses or picture.has_unread_parts:
        return False
    result = picture.copy()
    pairs = {id(a.metadata): (a, b) for a, b in zip(picture.frames, result.frames, strict=True)}
    for before, after in pairs.values():
        convert.filter_metadata(after, target, result)
        if _comparable(before.metadata, target) != _comparable(after.metadata, target):
            return False
    metadata = [before.metadata for before, _ in pairs.values()]
    if target.strip and any(map(mark.is_in, metadata)):
        return False
    if data.count(b"<rdf:RDF") > sum(each.xmp.count(b"<rdf:RDF") for each in metadata):
        return False
    has_trailer = bool(convert.filter_losses(picture, target))
    return not (has_trailer or _EMBEDDED_EXIF.search(data)) and _has_no_skipped_parts(data, picture)


def _comparable(metadata: Metadata, target: Target) -> object:
    """Return a value by which to compare metadata, ignoring details such as tag order."""
    metadata = replace(metadata)
    mark.remove(metadata)
    if target.metadata == "no-location":  # This policy edits in place, so compare exactly.
        return metadata
    tags = exif.parse(metadata.exif)[0]
    values = {tag: ifd.value(tags, tag) for tag in tags.keys() - {exif.ORIENTATION}}
    text = [f"{keyword}: {value}".removeprefix("Comment: ") for keyword, value in metadata.text]
    is_damaged = bool(metadata.exif) and not tags
    return values, is_damaged, "\n".join(text), replace(metadata, exif=b"", text=[])


def _has_no_skipped_parts(data: bytes, picture: Picture) -> bool:
    """Whether the file has no box or block that its reader skipped."""
    format = picture.format
    if format is GIF:
        from enhance.formats import gif

        return gif.is_all_read(data)
    if format not in _KNOWN_BOXES or data.startswith(b"\xff\x0a"):  # JPEG XL may have no boxes.
        return True
    stream = io.BytesIO(data)
    for name, size in boxes.walk(stream):
        if not _KNOWN_BOXES[format].fullmatch(name) and stream.read(size).strip(b"\0"):
            return False
    if format is JP2:
        from enhance.formats import jp2

        return not jp2.repeats_metadata(data)
    if format in (AVIF, HEIF):
        items = Counter(boxes.item_types(data).values())
        metadata = picture.frames[0].metadata
        is_read = items[b"Exif"] <= bool(metadata.exif) and items[b"mime"] <= bool(metadata.xmp)
        paths = (b"moov udta", b"moov trak udta", b"meta iprp ipco udes")
        has_notes = any(boxes.at_path(data, *path.split()) for path in paths)
        return is_read and items.keys() <= _KNOWN_ITEM_TYPES and not has_notes
    return True


def filtered(picture: Picture, policy: str, web: bool) -> Spliced | None:
    """Return the picture's file with a --metadata `policy` applied; None if it needs encoding."""
    is_marked = mark.is_in(picture.frames[0].metadata)
    target = Target(picture.format, metadata=policy, mark=is_marked, web=web)
    return attempt(picture.data, picture, target)


def has_policy(picture: Picture, policy: str, web: bool = False) -> bool:
    """Whether the picture's file already satisfies the --metadata `policy`."""
    spliced = filtered(picture, policy, web)
    if not spliced or len(spliced.data) != len(picture.data):
        return False
    # Compare the bytes in sorted order, so that merely reordered blocks count as no change.
    both = (np.sort(np.frombuffer(d, "u1"), kind="stable") for d in (spliced.data, picture.data))
    return spliced.data == picture.data or np.array_equal(next(both), next(both))


def policy_applied(result: Picture, original: Picture) -> str:
    """Guess the strictest --metadata policy that could have turned `original` into `result`."""
    found = next((policy for policy in POLICIES[:0:-1] if has_policy(result, policy)), "all")
    # An older release may have left some location behind, so removing any of it is enough.
    pairs = zip(_has_gps_and_location(original), _has_gps_and_location(result), strict=True)
    lost_location = any(before and not after for before, after in pairs)
    return stricter(found, "no-location") if lost_location else found


def has_metadata(picture: Picture) -> bool:
    """Whether a picture certainly holds tags that --strip drops."""
    metadata, bare = picture.frames[0].metadata, picture.copy().frames[0]
    report = Picture(picture.format, [])
    convert.filter_metadata(bare, Target(picture.format, metadata="none"), report)
    # A TIFF's EXIF also holds tags for the file's structure, so its length proves nothing.
    has_exif = picture.format is not TIFF and len(metadata.exif) > len(bare.metadata.exif)
    return has_exif or bool(metadata.iptc) or len(metadata.xmp) > len(bare.metadata.xmp)


def _has_gps_and_location(picture: Picture) -> tuple[bool, bool]:
    """Whether a picture has GPS tags, and whether it gives its location in any way."""
    has_gps = bool(exif.parse(picture.frames[0].metadata.exif)[0].get(ifd.GPS))
    return has_gps, convert.reveals_location(picture, Target(picture.format))
