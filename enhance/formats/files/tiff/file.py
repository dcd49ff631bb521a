"""TIFF and BigTIFF. tifffile reads the structure and writes the pixels."""

import contextlib
import io
import logging
from typing import Any

import numpy as np
import tifffile
from PIL.JpegImagePlugin import JpegImageFile
from tifffile import COMPRESSION

from enhance.formats import pixels as px
from enhance.formats.catalog import TIFF
from enhance.formats.files import jpeg
from enhance.formats.files.tiff import decoding, survey
from enhance.formats.files.tiff import tags as tiff_tags
from enhance.formats.libraries import pillow
from enhance.formats.metadata import exif, ifd
from enhance.formats.metadata.ifd import Directory, Layout
from enhance.formats.picture import FormatError, Frame, Metadata, Picture, RawError, Source, Target

logging.getLogger("tifffile").setLevel(logging.CRITICAL)

# Compressions that are written as they were read. The rest become Deflate.
_KEPT = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.LZMA, COMPRESSION.ZSTD)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_FILLER = 65000
# tifffile's own additions, where the source's tags belong.
_PLACEHOLDERS = (_FILLER, exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT)
# Plain pages only: tifffile's handling of these dialects skips or invents directories.
_NO_DIALECTS: dict[str, Any] = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False}


def read(source: Source) -> Picture:
    directories = survey.pages(source.stream)
    if survey.is_raw(directories):
        raise RawError
    source.stream.seek(0)
    with tifffile.TiffFile(source.stream, name="", **_NO_DIALECTS) as file:
        pages: list[Any] = list(file.pages)
        if not pages:
            raise ValueError("it has no pages")
        if file.is_stk or (file.imagej_metadata or {}).get("images", 1) > len(pages):
            raise FormatError("a stack without a directory for each plane is not supported")
        source.check(sum(map(_weight, pages)))
        data = source.load(
            sum(page.imagewidth * page.imagelength for page in pages), max(map(_footprint, pages))
        )
        layout, picture = Layout.of(data), Picture(TIFF, [])
        following = layout.follow(data, layout.read(data, pages[-1].offset)[1])
        if following and following not in (page.offset for page in pages):
            raise ValueError(f"it is cut short after page {len(pages)}")
        picture.frames = [_read_page(page, data, layout, picture) for page in pages]
    if survey.has_further_pictures(directories) and "layers" not in picture.losses:
        picture.lose("further pictures")
    return picture


def read_labels(source: Source) -> Metadata:
    return Metadata(xmp=survey.first_xmp(source.stream))


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frames = picture.frames
    order = frames[0].encoding.get("order") or exif.parse(frames[0].metadata.exif)[1].order
    size = sum(f.pixels.nbytes + (0 if f.bands is None else f.bands.nbytes) for f in frames)
    # Classic TIFF ends at 4 GiB, and LZW can grow noise by half.
    layout = Layout(order, frames[0].encoding.get("big", False) or size > 2.5e9)
    tags = [tiff_tags.build(frame.metadata, layout) for frame in frames]
    # A maker note's offsets may point anywhere in its EXIF block, so the block keeps its place.
    block = frames[0].metadata.exif if ifd.room_for_maker_note(tags[0]) else b""
    free = len(block)

    stream = io.BytesIO()
    byteorder: Any = order
    with tifffile.TiffWriter(stream, bigtiff=layout.big, byteorder=byteorder) as writer:
        for frame in frames:
            filler = (
                [(_FILLER, "B", free, bytes(free), True)] if free and frame is frames[0] else []
            )
            writer.write(**_page_options(frame, target), extratags=filler)
    return [_with_tags(stream.getvalue(), layout, tags, block)]


def _weight(page: Any) -> int:
    """Its pixels, for the limit. A vast tile or a host of channels takes memory just as they do."""
    sizes = (page.imagewidth, page.imagelength, page.samplesperpixel)
    if not all(
        isinstance(n, int) for n in (*sizes, page.tilewidth, page.tilelength, page.tiledepth)
    ):
        raise ValueError("a page's size is not a number")
    tile = page.tilewidth * page.tilelength * page.tiledepth
    area = max(page.imagewidth * page.imagelength, tile if tile > 4096**2 else 0)
    return int(area * max(page.samplesperpixel // 64, 1))


def _footprint(page: Any) -> int:
    """Bytes a pixel while it is worked on; other types than 8 and 16 bits get a working copy."""
    size = 3 if page.dtype is None or page.colormap is not None else page.dtype.itemsize
    return int(page.samplesperpixel * (size if page.sampleformat == 1 and size < 4 else size + 4))


def _read_page(page: Any, data: bytes, layout: Layout, picture: Picture) -> Frame:
    tags = layout.read_tree(data, page.offset)
    frame = decoding.read(page, data, tiff_tags.read(tags, layout), picture)
    frame.is_preview, frame.is_mask = page.is_reduced and page.index > 0, page.is_mask
    frame.encoding = {
        "compression": page.compression,
        "subfiletype": page.subfiletype,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "subsampling": page.subsampling or (1, 1),
        "order": layout.order,
        "big": layout.big,
    }
    if page.compression in _JPEG:
        frame.quality = _jpeg_quality(page, data)
    with contextlib.suppress(ValueError):
        frame.nodata = float(ifd.value(tags, tiff_tags.NODATA).rstrip(b"\0"))
    tiff_tags.note_losses(tags, picture)
    return frame


def _jpeg_quality(page: Any, data: bytes) -> int:
    start = page.dataoffsets[0]
    strip = data[start : start + page.databytecounts[0]]
    try:
        whole = page.jpegtables[:-2] + strip[2:] if page.jpegtables else strip
        return jpeg.quality_of(JpegImageFile(io.BytesIO(whole)))
    except (SyntaxError, OSError):  # Old-style JPEG keeps its tables elsewhere.
        return jpeg.DEFAULT_QUALITY


def _page_options(frame: Frame, target: Target) -> dict[str, Any]:
    samples, grey = px.swap_red_blue(frame.pixels), px.is_grey(frame.pixels)
    extras = ["unassalpha"] if px.has_alpha(samples) else []
    if frame.bands is not None:
        samples = np.dstack([samples, frame.bands])
        extras += ["unspecified"] * frame.bands.shape[2]
    bilevel = frame.indexed and samples.ndim == 2 and px.is_two_level(samples)
    compression = frame.encoding.get("compression", COMPRESSION.ADOBE_DEFLATE)
    tile = frame.encoding.get("tile")
    options: dict[str, Any] = {
        "data": samples > 0 if bilevel else samples,
        "photometric": "mask" if frame.is_mask and bilevel else "minisblack" if grey else "rgb",
        "planarconfig": "contig" if samples.ndim == 3 else None,
        "extrasamples": extras or None,
        "subfiletype": frame.encoding.get("subfiletype", 0) & (7 if bilevel else 3),
        "tile": tile if tile and not (tile[0] % 16 or tile[1] % 16) else None,
        "metadata": None,
        "software": False,
        "maxworkers": 1,
    }
    if frame.indexed and not (grey or extras) and (image := pillow.to_indexed(frame.pixels)):
        colors = np.resize(np.array(image.getpalette(), np.uint16), (256, 3))
        options |= {"data": np.asarray(image), "photometric": "palette", "planarconfig": None}
        options["colormap"] = 257 * colors.T
    if compression in _JPEG and samples.dtype == np.uint8 and not extras:
        subsampling = frame.encoding["subsampling"]
        return options | {
            "compression": COMPRESSION.JPEG,
            "compressionargs": {"level": target.quality or frame.quality},
            "subsampling": None if grey else (1, 1) if subsampling == (1, 1) else (2, 2),
        }
    if compression == COMPRESSION.NONE:
        # ImageJ reads a stack as one run of pixels, whatever its directories say.
        return options | {"contiguous": not (tile or bilevel or options["subfiletype"] & 1)}
    return options | {
        "compression": compression if compression in _KEPT else COMPRESSION.ADOBE_DEFLATE,
        "predictor": not frame.indexed and (samples.dtype.kind == "f" or samples.itemsize < 8),
    }


def _with_tags(data: bytes, layout: Layout, pages: list[Directory], front: bytes) -> memoryview:
    """Replace each page's directory by one that also has its metadata, at the end of the file."""
    file, free = bytearray(data), len(front)
    file[2 * layout.word : free] = front[2 * layout.word :]  # over the filler, after the header
    old_link = new_link = layout.word
    for tags in pages:
        entries, old_link = layout.read(data, layout.follow(data, old_link))
        structure = {tag: entry for tag, entry in entries.items() if tag not in _PLACEHOLDERS}
        new_link = layout.append(file, {**tags, **structure}, new_link, free)
        free = 0
    return memoryview(file)
