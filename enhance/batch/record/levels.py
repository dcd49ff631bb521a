"""Tell from a decoded picture which level of --metadata it has. Importing this loads the codecs."""

import numpy as np

from enhance.batch.task import LEVELS, stricter
from enhance.formats.catalog import TIFF
from enhance.formats.metadata import exif, ifd, mark
from enhance.formats.picture import Picture, Target
from enhance.formats.privacy import policy
from enhance.formats.privacy.splicing import file as splicing


def filtered(picture: Picture, level: str, web: bool) -> splicing.Spliced | None:
    """The picture's file at that level, with its own pixels; None if it must be encoded for it."""
    is_marked = mark.is_in(picture.frames[0].metadata)
    target = Target(picture.format, metadata=level, mark=is_marked, web=web)
    return splicing.attempt(picture.data, picture, target)


def has(picture: Picture, level: str, web: bool = False) -> bool:
    """Whether filtering would drop nothing. It may reorder blocks, as it does a PNG's chunks."""
    spliced = filtered(picture, level, web)
    if not spliced or len(spliced.data) != len(picture.data):
        return False
    both = (
        np.sort(np.frombuffer(d, np.uint8), kind="stable") for d in (spliced.data, picture.data)
    )
    return spliced.data == picture.data or np.array_equal(next(both), next(both))


def applied(result: Picture, original: Picture) -> str:
    """The strictest level that may have been asked for when `result` was made."""
    found = next((level for level in LEVELS[:0:-1] if has(result, level)), "all")
    # An earlier release's filter may have left something that today's would drop.
    lost_place = any(was > now for was, now in zip(_places(original), _places(result), strict=True))
    return stricter(found, "no-location") if lost_place else found


def has_metadata(picture: Picture) -> bool:
    """Whether it certainly holds tags that --strip drops."""
    metadata, (bare, *_) = picture.frames[0].metadata, picture.copy().frames
    policy.apply(bare, Target(picture.format, metadata="none"), Picture(picture.format, []))
    # A TIFF's EXIF block also holds the tags of its layout.
    has_exif = picture.format is not TIFF and len(metadata.exif) > len(bare.metadata.exif)
    return has_exif or bool(metadata.iptc) or len(metadata.xmp) > len(bare.metadata.xmp)


def _places(picture: Picture) -> tuple[bool, bool]:
    """Whether it has GPS tags, and whether it tells its place in any way."""
    has_gps = bool(exif.parse(picture.frames[0].metadata.exif)[0].get(ifd.GPS))
    return has_gps, policy.tells_place(picture, Target(picture.format))
