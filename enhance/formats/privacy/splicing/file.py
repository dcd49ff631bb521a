"""Bring a file whose pixels need nothing to a level of `--metadata`, without encoding it."""

import io
import math
import struct
from typing import NamedTuple

from enhance.formats import codec
from enhance.formats import pixels as px
from enhance.formats.catalog import JPEG, PNG, WEBP
from enhance.formats.metadata import exif, mark
from enhance.formats.picture import FormatError, Metadata, Picture, Source, Target
from enhance.formats.privacy import policy
from enhance.formats.privacy.splicing import jpeg, png, untouched, webp

_SPLICERS = {JPEG: jpeg, PNG: png, WEBP: webp}


class Spliced(NamedTuple):
    data: bytes
    losses: list[str]
    warnings: list[str]


def attempt(data: bytes, picture: Picture, target: Target) -> Spliced | None:
    """None if the picture has to be encoded again. `picture`, which is `data` decoded, stays."""
    report = Picture(picture.format, [])
    try:
        if not (splicer := _SPLICERS.get(picture.format)):
            return Spliced(data, [], []) if untouched.will_do(data, picture, target) else None
        if target.metadata == "no-location":
            result = splicer.without_location(data, picture, report)
        else:
            result = splicer.with_only(data, _kept(picture, target, report), report)
            for content in (*picture.losses, *policy.losses(picture, target)):
                report.lose(content, f"dropped its {content}")
        if picture.format is WEBP and result != data:
            # libwebp reads damaged pixel data on into the metadata, and fails without it.
            codec.read(Source(io.BytesIO(result), math.inf))
    except (ValueError, LookupError, struct.error, FormatError):  # The decoder forgave some damage.
        return None
    return Spliced(result, report.losses, report.warnings)


def _kept(picture: Picture, target: Target, report: Picture) -> Metadata:
    """What takes the place of the file's metadata. A file's own profile outranks this one's."""
    frame = picture.copy().frames[0]
    metadata = frame.metadata
    is_untagged = not (metadata.icc or metadata.color or px.is_grey(frame.pixels))
    if is_untagged and exif.names_adobe_rgb(metadata.exif):  # The camera's mark is about to go.
        from enhance.formats.metadata import color

        metadata.icc = color.adobe_rgb_profile()
    policy.apply(frame, target, report)
    if target.mark and not target.strip:
        mark.add(metadata, target.format)
    return metadata
