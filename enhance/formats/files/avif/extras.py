"""What an AVIF holds besides its main picture."""

import contextlib
import io
import re

from PIL.AvifImagePlugin import AvifImageFile

from enhance.formats.files.avif import boxes
from enhance.formats.files.boxes import C2PA, XMP
from enhance.formats.metadata import motion
from enhance.formats.picture import Metadata, Picture

_PICTURES = (b"av01", b"grid", b"iovl")
# The name of an XMP property, other than the mark.
_PROPERTY = re.compile(rb"[<\s](?!(?:xmlns|xml|rdf|x|enhance):)([\w.-]+:[\w.-]+)")


def find_metadata(data: bytes, image: AvifImageFile) -> tuple[list[bytes], list[bytes]]:
    """An AVIF's EXIF blocks and XMP packets, with those that an editor would write first.

    libavif reads an animation's from the track. Editors take the file for a video, and add a box,
    or for a still, and edit the picture that stands in for the animation.
    """
    found = [b for b in boxes.find(data, b"uuid") if data.startswith(XMP, b.body)]
    packets = [data[box.body + len(XMP) : box.end] for box in found]
    packets += [data[box.body : box.end] for box in boxes.find(data, b"moov", b"udta", b"XMP_")]
    infos = [image.info]
    if boxes.find(data, b"moov"):
        # An animation may hold no still picture.
        with contextlib.suppress(SyntaxError, ValueError, RuntimeError):
            # The major brand decides which of the two libavif reads.
            infos.insert(0, AvifImageFile(io.BytesIO(data[:8] + b"avif" + data[12:])).info)
    packets += [info["xmp"] for info in infos if info.get("xmp")]
    return [info["exif"] for info in infos if info.get("exif")], packets


def adopt_xmp(packets: list[bytes], metadata: Metadata, picture: Picture) -> None:
    """Keep the first, and tell if another says more."""
    metadata.xmp = next(iter(packets), b"")
    for other in set(packets) - {metadata.xmp}:
        if {*_PROPERTY.findall(other)} - {*_PROPERTY.findall(metadata.xmp)}:
            picture.lose("second XMP packet", "dropped its second XMP packet")


def adopt(data: bytes, metadata: Metadata, picture: Picture) -> None:
    """Keep a motion photo's video, and note what will be lost."""
    for box in boxes.find(data, b"mpvd")[:1]:
        metadata.trailer, metadata.trailer_name = data[box.start : box.end], "video"
        metadata.xmp = motion.repointed(metadata.xmp, box.body - box.start, box.end - box.body)
    if any(data.startswith(C2PA, box.body) for box in boxes.find(data, b"uuid")):
        picture.lose_credentials()
    notes = [*boxes.find(data, b"moov", b"udta", b""), *boxes.find(data, b"moov", b"meta")]
    if any(box.name not in (b"XMP_", b"free") for box in notes):
        picture.warn("dropped its QuickTime tags")
    for content in _further_content(data):
        picture.lose(content, f"kept only the main picture; dropped the {content} with it")


def _further_content(data: bytes) -> list[str]:
    found, items = [], boxes.items(data)
    brands = b"".join(data[box.body : box.end] for box in boxes.find(data, b"ftyp"))
    if b"tmap" in brands or b"tmap" in items.values():
        found.append("gain map")
    for box in boxes.find(data, b"meta", b"iprp", b"ipco", b"auxC"):
        kind = data[box.body + 4 : box.end].partition(b"\0")[0].lower()
        if not kind.endswith((b":alpha", b":auxid:1")):
            found.append("gain map" if b"gainmap" in kind else "depth map")
    parts = set()  # thumbnails, tiles and auxiliary pictures
    for kind, origin, targets in boxes.references(data):
        if kind in (b"thmb", b"auxl"):
            parts.add(origin)
        elif kind == b"dimg":
            parts.update(targets)
    if sum(kind in _PICTURES and item not in parts for item, kind in items.items()) > 1:
        found.append("second view")
    handlers = boxes.find(data, b"moov", b"trak", b"mdia", b"hdlr")
    if any(data.startswith(b"soun", box.body + 8) for box in handlers):
        found.append("sound")
    return found
