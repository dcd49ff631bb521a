"""Account for every part of an AVIF or HEIC file, which share one container.

The boxes, items and properties that are carried over or safe to drop are listed here. Anything
else is a loss, whether or not it has a name.
"""

import io
import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from enhance.formats import boxes
from enhance.formats.boxes import Box
from enhance.picture import Picture, is_padding

_UNKNOWN = "unknown data"
_FILLERS = (b"free", b"skip")
_BLANK = re.compile(
    rb"(?:IsoMedia File Produced with GPAC [!-~]{0,64})?[\0\xff ]*"
)  # or a muxer's name
# By the path to a box, the children that it may have. Groups only relate items to each other.
_CHILDREN = {
    b"meta": b"hdlr dinf pitm iinf iloc iprp iref idat grpl",
    b"meta iprp": b"ipco ipma",
    b"moov": b"mvhd iods trak udta meta",
    b"moov trak": b"tkhd tref edts mdia udta meta",
}
# How a picture is coded, sized, turned and coloured, and how bright its old pixels were.
_PROPERTIES = re.compile(
    rb"av1C|hvcC|avcC|vvcC|jpgC|a1op|a1lx|lsel|ispe|pixi|rloc|clap|irot|imir|colr"
    rb"|clli|mdcv|cclv|amve|reve|ndwt"
)
_PICTURES = (b"av01", b"hvc1", b"avc1", b"vvc1", b"jpeg", b"grid", b"iovl", b"iden")
_ALPHA = (b":alpha", b":auxid:1")  # how the name of that role ends, in AV1 and in HEVC
_TRACK_ROLE = re.compile(rb"auxi\0{4}([^\0]*)")
_XMP_TYPE = b"application/rdf+xml"
_VIDEO = re.compile(rb"mpvd.{4,12}ftyp", re.DOTALL)  # Samsung nests this box in one of its own.


def note_losses(data: bytes, picture: Picture, adopted: Iterable[Box] = ()) -> None:
    """For a picture that was decoded from `data`. Its reader has taken the `adopted` boxes."""
    found = list(_in_file(data, picture, {box.body for box in adopted}))
    try:
        found += [*_in_items(data, picture), *_in_tracks(data, picture), *_in_headers(data)]
        if not boxes.find(data, b"moov"):  # A track's samples belong to no item.
            found += _unclaimed(data)
    except (struct.error, LookupError, ValueError):  # The decoder forgave some damage.
        found.append(_UNKNOWN)
    for content in found:
        picture.lose(content, f"kept only the main picture; dropped the {content} with it")
    tags = (b"moov udta", b"moov trak udta", b"moov meta")
    notes = (box for path in tags for box in boxes.find(data, *path.split(), b""))
    if any(box.name != b"XMP_" and not _is_filler(data, box) for box in notes):
        picture.lose("QuickTime tags", "dropped its QuickTime tags")


def _is_filler(data: bytes, box: Box) -> bool:
    return box.name in _FILLERS and bool(_BLANK.fullmatch(data, box.body, box.end))


def _in_file(data: bytes, picture: Picture, adopted: set[int]) -> Iterator[str]:
    stream, expected = io.BytesIO(data), {b"ftyp", b"meta", b"moov"}
    for name, size in boxes.walk(stream):
        if name in expected:
            expected.remove(name)  # A second one starts a file that was appended.
        elif name != b"mdat" and stream.tell() not in adopted:
            body = stream.read(size)
            if name in _FILLERS and _BLANK.fullmatch(body):
                continue
            if name == b"mpvd" or _VIDEO.search(body):
                yield "video"
            elif not boxes.is_lost(name, body, picture):
                yield _UNKNOWN


def _in_headers(data: bytes) -> Iterator[str]:
    for path, names in _CHILDREN.items():
        children = boxes.find(data, *path.split(), b"")
        if not all(box.name in names.split() or _is_filler(data, box) for box in children):
            yield _UNKNOWN
    for box in boxes.item_properties(data).get(boxes.main_item(data), []):
        if box.name == b"pasp":
            if len(set(struct.unpack_from(">II", data, box.body))) > 1:
                yield "pixel aspect ratio"
        elif not _PROPERTIES.fullmatch(box.name):
            yield "description" if box.name in (b"udes", b"altt") else _UNKNOWN


def _in_items(data: bytes, picture: Picture) -> Iterator[str]:
    """Known are the main picture with its tiles, alpha and thumbnails, and the metadata read."""
    main, metadata = boxes.main_item(data), picture.frames[0].metadata
    properties = boxes.item_properties(data)
    links: dict[bytes, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for kind, origin, targets in boxes.references(data):
        links[kind][origin].update(targets)
    # A picture that another is made from shares that one's fate.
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
            if not role.endswith(_ALPHA):
                yield "depth map"
        elif item == main or item in inputs or item in links[b"thmb"]:
            continue
        elif kind in _PICTURES:
            yield "second view"
        elif kind != b"Exif" and not (kind == b"mime" and _XMP_TYPE in details):
            yield _UNKNOWN
        elif lengths.get(item) == 0:  # The metadata was deleted, and only its entry is left.
            continue
        elif main in described and is_read[kind]:
            is_read[kind] = False  # A reader takes one of each.
        elif main in described or not described:  # Another picture's metadata goes with it.
            yield "further EXIF" if kind == b"Exif" else "further XMP"


def _in_tracks(data: bytes, picture: Picture) -> Iterator[str]:
    """Known are the one track that was decoded, and its alpha."""
    media = b"moov", b"trak", b"mdia"
    kinds = [data[box.body + 8 : box.body + 12] for box in boxes.find(data, *media, b"hdlr")]
    sizes = boxes.find(data, *media, b"minf", b"stbl", b"stsz")
    has_frames = any(struct.unpack_from(">8xI", data, box.body)[0] > 1 for box in sizes)
    if has_frames and picture.plays is None:
        yield "animation"
    if b"soun" in kinds:
        yield "sound"
    # An alpha track names its role, and refers to the track that it belongs to.
    tables = boxes.find(data, *media, b"minf", b"stbl", b"stsd")
    roles = (_TRACK_ROLE.search(data, box.body, box.end) for box in tables)
    others = sum(not role[1].endswith(_ALPHA) for role in roles if role)
    auxiliary = len(boxes.find(data, b"moov", b"trak", b"tref", b"auxl"))
    if others or len(kinds) - kinds.count(b"soun") - auxiliary > 1:
        yield "further tracks"


def _unclaimed(data: bytes) -> Iterator[str]:
    """Media data that no item points at. A last box may also run on over what was appended."""
    extents = sorted((a, b) for _, is_in_file, a, b in boxes.extents(data) if is_in_file and a < b)
    for box in boxes.find(data, b"mdat"):
        at = box.body
        for start, end in (*extents, (box.end, box.end)):
            if not is_padding(data[at : min(start, box.end)]):
                yield _UNKNOWN
                return
            if (at := max(at, end)) >= box.end:
                break
