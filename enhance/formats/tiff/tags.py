"""Read and write a TIFF page's metadata, including that of ImageJ, OME, tifffile and GDAL.

These programs describe the pixels' size, type and range, so their descriptions must be updated.
"""

import json
import math
import re
import struct
import zlib
from typing import NamedTuple

import numpy as np

from enhance.metadata import exif, ifd, iptc
from enhance.metadata.ifd import Directory, IfdEntry, TiffLayout
from enhance.picture import Frame, Metadata, Picture
from enhance.pixels import arrays as px

_DESCRIPTION, _XMP, _IPTC, _PHOTOSHOP, _ICC, _LAYERS = 270, 700, 33723, 34377, 34675, 37724
NODATA, SUB_DIRECTORIES, CREDENTIALS = 42113, 330, 52545
_GDAL, _IMAGEJ_SIZES, _IMAGEJ, _SKETCHBOOK_LAYERS = 42112, 50838, 50839, 50784
_METAMORPH_TAGS = {33628, 33629, 33630, 33631}
# Tags about how pixels are stored or what values they have, and tags that hold file offsets.
_STRUCTURE_TAGS = {
    *(*range(254, 267), 273, *range(277, 282), 284, *range(288, 294), 317, *range(320, 329)),
    *(330, *range(332, 343), 347, 400, *range(512, 522), *range(529, 533), *range(32995, 32999)),
    *(_LAYERS, 50674, _SKETCHBOOK_LAYERS, CREDENTIALS, *_METAMORPH_TAGS),
}
_GEO_TAGS = {33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844}
MAP_TAGS = {*_GEO_TAGS, NODATA}
_TIFF_ONLY_TAGS = {*MAP_TAGS, _IMAGEJ_SIZES, _IMAGEJ}  # tags that other formats cannot use
_TEXT_TAGS = {"Description": _DESCRIPTION, "Software": 305, "Author": 315, "Copyright": 33432}


# Patterns for ImageJ's and GDAL's notes of the sample range, which is outdated after enhancing.
_IMAGEJ_RANGES = re.compile(rb"^(?:min|max|cf|c\d|vunit|zeroclip)=.*\n?", re.MULTILINE)
_GDAL_STATISTICS = re.compile(
    rb'[ \t]*<Item\b[^<>]*(?:name="STATISTICS_|role="(?:scale|offset|unittype)")'
    rb"[^<>]*(?:/>|>[^<]*</Item>)\n?"
)
_OME_PIXELS = re.compile(rb"<(?:\w+:)?Pixels\s[^<>]*>")


def read(tags: Directory, layout: TiffLayout) -> Metadata:
    metadata = Metadata(
        xmp=ifd.value(tags, _XMP), iptc=ifd.value(tags, _IPTC), icc=ifd.value(tags, _ICC)
    )
    iptc.adopt_resources(metadata, ifd.value(tags, _PHOTOSHOP))
    kind = _description_kind(ifd.value(tags, _DESCRIPTION))
    native = _TIFF_ONLY_TAGS if kind is None else {*_TIFF_ONLY_TAGS, _DESCRIPTION}
    metadata.native = [
        (tag, e) for tag, e in tags.items() if tag in native and isinstance(e, IfdEntry)
    ]
    metadata.native_loss = "GeoTIFF tags" if _GEO_TAGS & tags.keys() else kind or ""
    rest = tags.keys() - _STRUCTURE_TAGS - native - {_XMP, _IPTC, _ICC, _PHOTOSHOP}
    exif.adopt(metadata, exif.build({tag: tags[tag] for tag in rest}, layout.order))
    return metadata


def note_losses(tags: Directory, picture: Picture) -> None:
    if SUB_DIRECTORIES in tags:
        picture.note_unread("dropped the further pictures in its sub-directories")
        if _SKETCHBOOK_LAYERS in tags:
            picture.lose("layers")
    if _LAYERS in tags:
        picture.lose("layers", "dropped its Photoshop layers")
    if _METAMORPH_TAGS & tags.keys():
        picture.lose("MetaMorph tags", "dropped its MetaMorph tags, which point into the old file")
    if CREDENTIALS in tags:
        picture.lose_credentials()


def build(metadata: Metadata, layout: TiffLayout) -> Directory:
    """Convert a page's metadata to TIFF tags. `layout` must have the EXIF's byte order."""
    tags = {tag: v for tag, v in exif.parse(metadata.exif)[0].items() if tag not in _STRUCTURE_TAGS}
    tags |= dict(metadata.native)
    if metadata.dpi and metadata.dpi != exif.dpi(tags, layout):
        tags |= exif.resolution_tags(metadata.dpi, layout)

    loose = Metadata()
    for keyword, value in metadata.text:
        tag = _TEXT_TAGS.get(keyword, _DESCRIPTION)
        if tag == _DESCRIPTION or tag in tags:
            loose.text.append(("Comment" if keyword == "Description" else keyword, value))
        else:
            tags[tag] = IfdEntry(ifd.ASCII, value.encode(errors="surrogateescape") + b"\0")
    if loose.text:
        lines = [ifd.value(tags, _DESCRIPTION).rstrip(b"\0 "), *loose.comments()]
        tags[_DESCRIPTION] = IfdEntry(ifd.ASCII, b"\n".join(filter(None, lines)) + b"\0")

    blocks = {
        _XMP: IfdEntry(ifd.BYTE, metadata.xmp),
        _IPTC: IfdEntry(ifd.UNDEFINED, metadata.iptc),
        _PHOTOSHOP: IfdEntry(ifd.BYTE, metadata.photoshop),
        _ICC: IfdEntry(ifd.UNDEFINED, metadata.icc),
    }
    return tags | {tag: entry for tag, entry in blocks.items() if entry.data}


class _PixelSummary(NamedTuple):
    """Enough about a page's pixels to tell later whether their size, type or values changed."""

    width: int
    height: int
    samples: int
    dtype: str
    checksum: int


def _description_kind(description: bytes) -> str | None:
    """Name the kind of a machine-written ImageDescription, for warnings; None for plain text."""
    if description.startswith((b"ImageJ=", b"SCIFIO=")):
        return "ImageJ description"
    if description.rstrip(b"\0 \r\n").endswith(b"OME>"):
        return "OME-XML"
    if shaped := _tifffile_json(description):
        return "description" if shaped.keys() - {"shape", "axes"} else ""
    return None


def remember_pixels(frames: list[Frame], samples: list[int]) -> None:
    """Record each page's size, type and checksum, so `update_descriptions` can detect changes."""
    items = [item for frame in frames for item in frame.metadata.native]
    values = any(tag in (_DESCRIPTION, _GDAL) and not _tifffile_json(e.data) for tag, e in items)
    for frame, count in zip(frames, samples, strict=True) if items else ():
        frame.encoding["as_read"] = _summarise_pixels(frame, values)._replace(samples=count)


def update_descriptions(pages: list[Directory], frames: list[Frame], layout: TiffLayout) -> None:
    olds: list[_PixelSummary | None] = [frame.encoding.get("as_read") for frame in frames]
    pairs = [
        (old, _summarise_pixels(frame, bool(old.checksum)), tags)
        for old, frame, tags in zip(olds, frames, pages, strict=True)
        if old
    ]
    changed = any(old[3:] != new[3:] for old, new, _ in pairs)
    sizes = {old[:2]: new for old, new, _ in reversed(pairs)}
    for old, new, tags in pairs:
        text = ifd.value(tags, _DESCRIPTION).rstrip(b"\0")
        match _description_kind(text):
            case None:
                updated = text
            case "ImageJ description":
                updated = _updated_imagej(text, old, new, changed)
            case "OME-XML":
                updated = _OME_PIXELS.sub(lambda m: _updated_ome_xml(m[0], sizes, changed), text)
            case _:
                updated = _updated_json_shape(text, old, new)
        if updated != text:
            tags[_DESCRIPTION] = IfdEntry(ifd.ASCII, updated + b"\0")
            if not updated:
                del tags[_DESCRIPTION]
        if changed and _GDAL in tags:
            tags[_GDAL] = IfdEntry(ifd.ASCII, _GDAL_STATISTICS.sub(b"", ifd.value(tags, _GDAL)))
        if changed and _IMAGEJ in tags:
            drawn = (b"roi ", b"over") if old[:2] != new[:2] else ()
            _drop_imagej_blocks(tags, layout, (b"rang", *drawn))


def _summarise_pixels(frame: Frame, with_values: bool) -> _PixelSummary:
    (height, width), parts = frame.pixels.shape[:2], [frame.pixels]
    parts += [] if frame.bands is None else [frame.bands]
    checksum = 0
    for part in parts if with_values else ():
        checksum = zlib.crc32(np.ascontiguousarray(part).data, checksum) or 1
    samples = sum(map(px.channels, parts))
    return _PixelSummary(width, height, samples, frame.pixels.dtype.name, checksum)


def _tifffile_json(description: bytes) -> dict[str, object]:
    if not (description.startswith(b"{") and b'"shape"' in description):
        return {}
    try:
        found: dict[str, object] = json.loads(description.rstrip(b"\0"))
    except (ValueError, RecursionError):
        return {}
    shape = found.get("shape")
    return found if isinstance(shape, list) and all(isinstance(n, int) for n in shape) else {}


def _updated_json_shape(text: bytes, old: _PixelSummary, new: _PixelSummary) -> bytes:
    """tifffile's JSON description with the new size; empty if its shape cannot be updated."""
    if old[:2] == new[:2]:
        return text
    found = json.loads(text)
    shape = found["shape"]
    for after in dict.fromkeys((old.samples, 1)):  # Channels may follow or precede the size.
        for at in reversed(range(len(shape) - 1)):
            is_size = shape[at : at + 2] == [old.height, old.width]
            if is_size and math.prod(shape[at + 2 :]) == after:
                shape[at : at + 2] = new.height, new.width
                return json.dumps(found).encode()
    return b""


def drop_shape(tags: Directory) -> None:
    """Drop tifffile's JSON description from a page whose number of channels has changed."""
    if _tifffile_json(ifd.value(tags, _DESCRIPTION)):
        del tags[_DESCRIPTION]


def _updated_imagej(text: bytes, old: _PixelSummary, new: _PixelSummary, changed: bool) -> bytes:
    """Return an ImageJ description with its origin rescaled and any outdated range removed."""
    text = _IMAGEJ_RANGES.sub(b"", text) if changed else text
    for axis, scale in (b"x", new.width / old.width), (b"y", new.height / old.height):
        text = _scale_numbers(text, rb"(?m)^(%sorigin=)(.+)" % axis, scale)
    return text


def _updated_ome_xml(
    element: bytes, sizes: dict[tuple[int, int], _PixelSummary], changed: bool
) -> bytes:
    def attribute_pattern(name: bytes) -> bytes:
        return rb"""(\s%s\s*=\s*["'])([^"']*)""" % name

    found = [re.search(attribute_pattern(name), element) for name in (b"SizeX", b"SizeY")]
    width, height = (int(m[2]) if m and m[2].isdigit() else 0 for m in found)
    if not (new := sizes.get((width, height))):
        return element
    values = {b"SizeX": b"%d" % new.width, b"SizeY": b"%d" % new.height}
    if changed and not re.search(rb"""\sType\s*=\s*["']bit""", element):
        values[b"SignificantBits"] = b"%d" % (8 * np.dtype(new.dtype).itemsize)
        values |= {b"Type": b"uint8"} if new.dtype == "uint8" else {}
    for name, value in values.items():
        element = re.sub(attribute_pattern(name), rb"\g<1>" + value, element)
    element = _scale_numbers(element, attribute_pattern(b"PhysicalSizeX"), width / new.width)
    return _scale_numbers(element, attribute_pattern(b"PhysicalSizeY"), height / new.height)


def _scale_numbers(text: bytes, pattern: bytes, scale: float) -> bytes:
    """Multiply by `scale` each number in `text` that the pattern's second group matches."""
    try:
        scaled = re.sub(pattern, lambda m: m[1] + b"%.12g" % (float(m[2]) * scale), text)
    except ValueError:
        return text
    return text if scale == 1 else scaled


def _drop_imagej_blocks(tags: Directory, layout: TiffLayout, unwanted: tuple[bytes, ...]) -> None:
    """Remove the `unwanted` kinds of block from ImageJ's metadata tag and from its tag of sizes."""
    data, order = ifd.value(tags, _IMAGEJ), layout.order
    names = [int.from_bytes(name, "big") for name in unwanted]
    head, blocks = data[:4], list[bytes]()
    try:
        sizes = (n for (n,) in struct.iter_unpack(order + "I", ifd.value(tags, _IMAGEJ_SIZES)))
        at = next(sizes, 0)
        for name, count in struct.iter_unpack(order + "II", data[4:at]):
            head += b"" if name in names else struct.pack(order + "II", name, count)
            for _, size in zip(range(count), sizes, strict=False):
                blocks += [] if name in names else [data[at : at + size]]
                at += size
    except struct.error:
        blocks = []
    del tags[_IMAGEJ]
    tags.pop(_IMAGEJ_SIZES, None)
    if blocks:
        tags[_IMAGEJ] = IfdEntry(ifd.BYTE, head + b"".join(blocks))
        lengths = b"".join(layout.pack(len(part), 4) for part in (head, *blocks))
        tags[_IMAGEJ_SIZES] = IfdEntry(ifd.LONG, lengths)
