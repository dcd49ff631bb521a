"""Account for every part of an AVIF or HEIC file, which share one container.

The boxes, items and properties that are carried over or safe to drop are listed here. Anything
else is reported as lost, as "unknown data" if we cannot identify it.
"""

import io
import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from enhance.formats import boxes
from enhance.formats.boxes import IsoBox
from enhance.picture import Picture, is_padding

_UNKNOWN_DATA = "unknown data"
_FILLER_BOXES = (b"free", b"skip")
# A filler box may hold blank bytes, and the name of the muxer that wrote it.
_BLANK_FILLER = re.compile(rb"(?:IsoMedia File Produced with GPAC [!-~]{0,64})?[\0\xff ]*")
# The children allowed in each parent box. `grpl` only groups items, so it is safe to drop.
_KNOWN_CHILDREN = {
    b"meta": b"hdlr dinf pitm iinf iloc iprp iref idat grpl",
    b"meta iprp": b"ipco ipma",
    b"moov": b"mvhd iods trak udta meta",
    b"moov trak": b"tkhd tref edts mdia udta meta",
}
# Properties for a picture's coding, size, orientation and colours, and for its HDR brightness.
_KNOWN_PROPERTIES = re.compile(
    rb"av1C|hvcC|avcC|vvcC|jpgC|a1op|a1lx|lsel|ispe|pixi|rloc|clap|irot|imir|colr"
    rb"|clli|mdcv|cclv|amve|reve|ndwt"
)
_PICTURE_ITEM_TYPES = (b"av01", b"hvc1", b"avc1", b"vvc1", b"jpeg", b"grid", b"iovl", b"iden")
_ALPHA_ROLES = (b":alpha", b":auxid:1")  # how AV1 and HEVC end the URN that means "alpha"
_AUXILIARY_TRACK_TYPE = re.compile(rb"auxi\0{4}([^\0]*)")
_XMP_MIME_TYPE = b"application/rdf+xml"
_VIDEO_BOX = re.compile(rb"mpvd.{4,12}ftyp", re.DOTALL)  # Samsung wraps the video in another box.


def note_losses(data: bytes, picture: Picture, kept_boxes: Iterable[IsoBox] = ()) -> None:
    """Record in `picture` each part of the file that will be lost, except the `kept_boxes`."""
    found = list(_lost_boxes(data, picture, {box.body for box in kept_boxes}))
    try:
        found += [*_lost_items(data, picture), *_lost_tracks(data, picture), *_lost_headers(data)]
        if not boxes.at_path(data, b"moov"):  # An animation's `mdat` cannot be checked this way.
            found += _lost_media_data(data)
    except (struct.error, LookupError, ValueError):  # damage that the decoder tolerated
        found.append(_UNKNOWN_DATA)
    for content in found:
        picture.lose(content, f"kept only the main picture; dropped the {content} with it")
    tags = (b"moov udta", b"moov trak udta", b"moov meta")
    notes = (box for path in tags for box in boxes.at_path(data, *path.split(), b""))
    if any(box.name != b"XMP_" and not _is_filler(data, box) for box in notes):
        picture.lose("QuickTime tags", "dropped its QuickTime tags")


def _is_filler(data: bytes, box: IsoBox) -> bool:
    return box.name in _FILLER_BOXES and bool(_BLANK_FILLER.fullmatch(data, box.body, box.end))


def _lost_boxes(data: bytes, picture: Picture, kept_boxes: set[int]) -> Iterator[str]:
    stream, expected = io.BytesIO(data), {b"ftyp", b"meta", b"moov"}
    for name, size in boxes.walk(stream):
        if name in expected:
            expected.remove(name)  # A repeat of this box belongs to an appended file.
        elif name != b"mdat" and stream.tell() not in kept_boxes:
            body = stream.read(size)
            if name in _FILLER_BOXES and _BLANK_FILLER.fullmatch(body):
                continue
            if name == b"mpvd" or _VIDEO_BOX.search(body):
                yield "video"
            elif not boxes.note_if_lost(name, body, picture):
                yield _UNKNOWN_DATA


def _lost_headers(data: bytes) -> Iterator[str]:
    for path, names in _KNOWN_CHILDREN.items():
        children = boxes.at_path(data, *path.split(), b"")
        if not all(box.name in names.split() or _is_filler(data, box) for box in children):
            yield _UNKNOWN_DATA
    for box in boxes.item_properties(data).get(boxes.main_item(data), []):
        if box.name == b"pasp":
            if len(set(struct.unpack_from(">II", data, box.body))) > 1:
                yield "pixel aspect ratio"
        elif not _KNOWN_PROPERTIES.fullmatch(box.name):
            yield "description" if box.name in (b"udes", b"altt") else _UNKNOWN_DATA


def _lost_items(data: bytes, picture: Picture) -> Iterator[str]:
    """Yield a name for each item that will be lost, such as a depth map or a second view."""
    main, metadata = boxes.main_item(data), picture.frames[0].metadata
    properties = boxes.item_properties(data)
    links: dict[bytes, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for kind, origin, targets in boxes.references(data):
        links[kind][origin].update(targets)
    # Tiles and other parts of a composed picture are not reported separately.
    inputs = {item for targets in links[b"dimg"].values() for item in targets}
    is_read = {b"Exif": bool(metadata.exif), b"mime": bool(metadata.xmp)}
    lengths = Counter[int]()
    for item, _, start, end in boxes.extents(data):
        lengths[item] += end - start
    for item, (kind, details) in boxes.item_entries(data).items():
        described = links[b"cdsc"][item]
        roles = [data[b.body + 4 : b.end] for b in properties.get(item, []) if b.name == b"auxC"]
        role = b"".join(roles).partition(b"\0")[0].lower()
        if kind == b"tmap" or b"gainmap" in role:
            yield "gain map"
        elif role:
            if not role.endswith(_ALPHA_ROLES):
                yield "depth map"
        elif item == main or item in inputs or item in links[b"thmb"]:
            continue
        elif kind in _PICTURE_ITEM_TYPES:
            yield "second view"
        elif kind != b"Exif" and not (kind == b"mime" and _XMP_MIME_TYPE in details):
            yield _UNKNOWN_DATA
        elif lengths.get(item) == 0:  # The metadata was deleted, and only its entry is left.
            continue
        elif main in described and is_read[kind]:
            is_read[kind] = False  # Only the first EXIF item and the first XMP item are read.
        elif main in described or not described:  # Ignore other pictures' metadata.
            yield "further EXIF" if kind == b"Exif" else "further XMP"


def _lost_tracks(data: bytes, picture: Picture) -> Iterator[str]:
    """Yield a name for each track that will be lost. Only the main one and its alpha are kept."""
    media = b"moov", b"trak", b"mdia"
    kinds = [data[box.body + 8 : box.body + 12] for box in boxes.at_path(data, *media, b"hdlr")]
    sizes = boxes.at_path(data, *media, b"minf", b"stbl", b"stsz")
    has_frames = any(struct.unpack_from(">8xI", data, box.body)[0] > 1 for box in sizes)
    if has_frames and picture.plays is None:
        yield "animation"
    if b"soun" in kinds:
        yield "sound"
    # An auxiliary track, such as alpha, states its kind in `stsd` and has an `auxl` reference.
    tables = boxes.at_path(data, *media, b"minf", b"stbl", b"stsd")
    roles = (_AUXILIARY_TRACK_TYPE.search(data, box.body, box.end) for box in tables)
    others = sum(not role[1].endswith(_ALPHA_ROLES) for role in roles if role)
    auxiliary = len(boxes.at_path(data, b"moov", b"trak", b"tref", b"auxl"))
    if others or len(kinds) - kinds.count(b"soun") - auxiliary > 1:
        yield "further tracks"


def _lost_media_data(data: bytes) -> Iterator[str]:
    """Yield "unknown data" if an `mdat` box holds bytes that belong to no item."""
    extents = sorted((a, b) for _, is_in_file, a, b in boxes.extents(data) if is_in_file and a < b)
    for box in boxes.at_path(data, b"mdat"):
        at = box.body
        for start, end in (*extents, (box.end, box.end)):
            if not is_padding(data[at : min(start, box.end)]):
                yield _UNKNOWN_DATA
                return
            if (at := max(at, end)) >= box.end:
                break
