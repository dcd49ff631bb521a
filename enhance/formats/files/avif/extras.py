"""What an AVIF holds besides its main picture."""

from enhance.formats.files.avif import boxes
from enhance.formats.files.boxes import C2PA
from enhance.formats.metadata import motion
from enhance.formats.picture import Metadata, Picture

_PICTURES = (b"av01", b"grid", b"iovl")


def adopt(data: bytes, metadata: Metadata, picture: Picture) -> None:
    """Keep a motion photo's video, and note what will be lost."""
    for box in boxes.find(data, b"mpvd")[:1]:
        metadata.trailer, metadata.trailer_name = data[box.start : box.end], "video"
        metadata.xmp = motion.repointed(metadata.xmp, box.body - box.start, box.end - box.body)
    if any(data.startswith(C2PA, box.body) for box in boxes.find(data, b"uuid")):
        picture.lose_credentials()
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
