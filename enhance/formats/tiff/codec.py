"""TIFF and BigTIFF. tifffile reads the structure and writes the pixels."""

import contextlib
import io
import logging
import math
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION

from enhance.catalog import TIFF
from enhance.formats import pillow, tones
from enhance.formats.jpeg import codec, segments
from enhance.formats.tiff import decoding, structure
from enhance.formats.tiff import tags as tiff_tags
from enhance.metadata import exif, ifd
from enhance.metadata.ifd import Directory, IfdEntry, TiffLayout
from enhance.picture import (
    USUAL_QUALITY,
    FormatError,
    Frame,
    Metadata,
    Picture,
    RawError,
    Source,
    Target,
)
from enhance.pixels import arrays as px

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # Silence tifffile's log.

# Compressions that are written as they were read. The rest become Deflate.
_KEPT_COMPRESSIONS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.LZMA, COMPRESSION.ZSTD)
_JPEG_COMPRESSIONS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_SUBFILE_TYPE, _COMPRESSION, _DUMMY_TAG = 254, 259, 65000
# Tags to remove from tifffile's output: our dummy tag, and the resolution that tifffile makes up.
_PLACEHOLDER_TAGS = (_DUMMY_TAG, exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT)
# Turn off tifffile's special handling of these TIFF variants, which skips or invents pages.
_NO_DIALECTS: dict[str, Any] = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False}


_TILE_OFFSETS, _TILE_SIZES = 324, 325
_GDAL_HEADER = b"GDAL_STRUCTURAL_METADATA_SIZE="
# How a cloud-optimised file describes its layout to GDAL, in text before the first directory.
_GDAL_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GDAL_INTERLEAVED_MASK = b"MASK_INTERLEAVED_WITH_IMAGERY=YES\n"


def read(source: Source) -> Picture:
    directories = structure.pages(source.stream)
    if structure.is_raw(directories):
        raise RawError
    source.stream.seek(0)
    with tifffile.TiffFile(source.stream, name="", **_NO_DIALECTS) as file:
        pages: list[Any] = list(file.pages)
        if not pages:
            raise ValueError("it has no pages")
        if structure.lacks_directories(file, pages):
            raise FormatError("a stack without a directory for each plane is not supported")
        source.check(sum(map(_counted_pixels, pages)))
        data = source.load(
            sum(page.imagewidth * page.imagelength for page in pages),
            max(map(_bytes_per_pixel, pages)),
        )
        layout, picture = TiffLayout.of(data), Picture(TIFF, [])
        following = layout.follow(data, layout.read(data, pages[-1].offset)[1])
        if following and following not in (page.offset for page in pages):
            raise ValueError(f"it is cut short after page {len(pages)}")
        picture.frames = [_read_page(page, data, layout, picture) for page in pages]
        structure.assign_stacks(file, data, picture.frames)
        structure.link_pages(picture.frames)
        tiff_tags.remember_pixels(picture.frames, [page.samplesperpixel for page in pages])
        picture.frames[0].encoding["cloud"] = _is_cloud_optimised(pages, data)
    if structure.has_further_pictures(directories) and "layers" not in picture.losses:
        picture.lose("further pictures")
    picture.lose_appended(structure.appended_data(data, layout))
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    return Metadata(xmp=structure.first_page_xmp(source.stream))


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frames = picture.frames
    order = frames[0].encoding.get("order") or exif.parse(frames[0].metadata.exif)[1].order
    size = sum(f.pixels.nbytes + (0 if f.bands is None else f.bands.nbytes) for f in frames)
    # Use BigTIFF above 2.5 GB: classic TIFF is limited to 4 GiB, and LZW can enlarge data by half.
    layout = TiffLayout(order, frames[0].encoding.get("big", False) or size > 2.5e9)
    tags = [tiff_tags.build(frame.metadata, layout) for frame in frames]
    tiff_tags.update_descriptions(tags, frames, layout)
    # A maker note breaks if it moves, so a dummy tag reserves its old place at the file's start.
    block = frames[0].metadata.exif if ifd.room_for_maker_note(tags[0]) else b""
    filler = [(_DUMMY_TAG, "B", len(block), bytes(len(block)), True)] if block else []

    stream = io.BytesIO()
    byteorder: Any = order
    with tifffile.TiffWriter(stream, bigtiff=layout.big, byteorder=byteorder) as writer:
        for frame, own in zip(frames, tags, strict=True):
            options = _tifffile_options(frame, target)
            samples = options["data"].size // math.prod(frame.pixels.shape[:2])
            if tones.is_fax(frame) and samples == 1 and not (frame.is_mask or options["tile"]):
                own[_COMPRESSION] = IfdEntry(ifd.SHORT, layout.pack(tones.GROUP_4, 2))
                # tifffile cannot encode Group 4, but stores a strip that is already encoded.
                strip, shape = tones.encode_group_4(frame.pixels), frame.pixels.shape
                options |= {"data": iter([strip]), "photometric": "miniswhite"}
                options |= {"shape": shape, "dtype": bool, "rowsperstrip": shape[0]}
            writer.write(**options, extratags=filler if frame is frames[0] else [])
            if "as_read" in frame.encoding and frame.encoding["as_read"].samples != samples:
                tiff_tags.drop_shape(own)
            if frame.is_mask:  # tifffile flags only one-bit pages as masks.
                flags = frame.encoding.get("subfiletype", 4)
                own[_SUBFILE_TYPE] = IfdEntry(ifd.LONG, layout.pack(flags, 4))
    data = stream.getvalue()
    pages = _merged_directories(data, layout, tags)
    if frames[0].encoding.get("cloud") and all(_TILE_OFFSETS in page for page in pages):
        return [_to_cloud_optimised(data, layout, pages, frames)]
    return [_replace_directories(data, layout, pages, block)]


def _counted_pixels(page: Any) -> int:
    """Return a page's size for --max-pixels. Huge tiles or many channels make it count as more."""
    sizes = (page.imagewidth, page.imagelength, page.samplesperpixel)
    if not all(
        isinstance(n, int) for n in (*sizes, page.tilewidth, page.tilelength, page.tiledepth)
    ):
        raise ValueError("a page's size is not a number")
    tile = page.tilewidth * page.tilelength * page.tiledepth
    area = max(page.imagewidth * page.imagelength, tile if tile > 4096**2 else 0)
    return int(area * max(page.samplesperpixel // 64, 1))


def _bytes_per_pixel(page: Any) -> int:
    """Return the bytes per pixel that enhancing needs, including any copy as floats."""
    size = 3 if page.dtype is None or page.colormap is not None else page.dtype.itemsize
    return int(page.samplesperpixel * (size if page.sampleformat == 1 and size < 4 else size + 4))


def _read_page(page: Any, data: bytes, layout: TiffLayout, picture: Picture) -> Frame:
    tags = layout.read_tree(data, page.offset)
    frame = decoding.read(page, data, tiff_tags.read(tags, layout), picture)
    frame.is_preview, frame.is_mask = page.is_reduced and page.index > 0, page.is_mask
    frame.is_data |= bool(tags.keys() & tiff_tags.MAP_TAGS)
    frame.encoding |= {
        # Keep separate planes where OME-XML, ImageJ or GeoTIFF tags may rely on them.
        "planar": page.planarconfig == 2 and bool(frame.metadata.native),
        "compression": page.compression,
        "subfiletype": page.subfiletype,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "subsampling": page.subsampling or (1, 1),
        "order": layout.order,
        "big": layout.big,
    }
    if page.compression in _JPEG_COMPRESSIONS:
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
        return codec.quality_of(segments.layout(whole))
    except (EOFError, ValueError):  # Old-style JPEG keeps its tables elsewhere.
        return USUAL_QUALITY


def _tifffile_options(frame: Frame, target: Target) -> dict[str, Any]:
    samples, grey = px.swap_red_blue(frame.pixels), px.is_grey(frame.pixels)
    extras = ["unassalpha"] if px.has_alpha(samples) else []
    if frame.bands is not None:
        samples = np.dstack([samples, frame.bands])
        count, alphas = 1 if grey else 3, frame.encoding.get("alphas", [0] * len(extras))
        if alphas and alphas[0]:  # Move alpha back to its old position among the bands.
            order = [n for n in range(samples.shape[2]) if n != count]
            order.insert(count + alphas[0], count)
            samples = samples.take(order, axis=2)
        band_numbers = range(samples.shape[2] - count)
        extras = ["unassalpha" if at in alphas else "unspecified" for at in band_numbers]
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
    if frame.encoding.get("planar") and options["planarconfig"]:
        options |= {"data": np.moveaxis(samples, 2, 0), "planarconfig": "separate"}
    # Use JPEG only for plain pages. For example, it would corrupt a map's no-data values.
    is_plain = not extras and frame.nodata is None and options["planarconfig"] != "separate"
    if compression in _JPEG_COMPRESSIONS and samples.dtype == np.uint8 and is_plain:
        subsampling = frame.encoding["subsampling"]
        return options | {
            "compression": COMPRESSION.JPEG,
            "compressionargs": {"level": target.quality or frame.quality},
            "subsampling": None if grey else (1, 1) if subsampling == (1, 1) else (2, 2),
        }
    if compression == COMPRESSION.NONE:
        # ImageJ assumes that a stack's pages are contiguous in the file, so write them that way.
        return options | {"contiguous": not (tile or bilevel or options["subfiletype"] & 1)}
    return options | {
        "compression": compression
        if compression in _KEPT_COMPRESSIONS
        else COMPRESSION.ADOBE_DEFLATE,
        "predictor": not frame.indexed and (samples.dtype.kind == "f" or samples.itemsize < 8),
    }


def _merged_directories(data: bytes, layout: TiffLayout, pages: list[Directory]) -> list[Directory]:
    """Return each page's directory as tifffile wrote it, merged with our tags in `pages`."""
    link, whole = layout.word, []
    for tags in pages:
        entries, link = layout.read(data, layout.follow(data, link))
        kept = entries.keys() - {*_PLACEHOLDER_TAGS, *tags.keys() & {_SUBFILE_TYPE, _COMPRESSION}}
        whole.append({**tags, **{tag: entries[tag] for tag in kept}})
    return whole


def _replace_directories(
    data: bytes, layout: TiffLayout, pages: list[Directory], front: bytes
) -> memoryview:
    """Append `pages` as the file's new directories, and put the EXIF block `front` at its start."""
    file, free = bytearray(data), len(front)
    file[2 * layout.word : free] = front[2 * layout.word :]  # The dummy tag reserved this space.
    link = layout.word
    for page in pages:
        link, free = layout.append(file, page, link, free), 0
    return memoryview(file)


def _is_cloud_optimised(pages: list[Any], data: bytes) -> bool:
    if not all(page.is_tiled for page in pages):
        return False
    first_tile = min((at for page in pages for at in page.dataoffsets if at), default=0)
    is_meant = _GDAL_HEADER in data[:64] or any(page.is_reduced for page in pages)
    return is_meant and max(page.offset for page in pages) < first_tile


def _to_cloud_optimised(
    data: bytes, layout: TiffLayout, pages: list[Directory], frames: list[Frame]
) -> memoryview:
    """Rewrite `data` as cloud-optimised GeoTIFF: directories, then tiles, smallest page first."""
    tiles = [_tile_data(data, layout, page) for page in pages]
    resolutions: dict[tuple[int, ...], list[int]] = {}
    for index, frame in enumerate(frames):
        resolutions.setdefault(frame.pixels.shape[:2], []).append(index)
    interleaves = all(
        [frames[i].is_mask for i in pair] == [False, True]
        and len(tiles[pair[0]]) == len(tiles[pair[1]])
        for pair in resolutions.values()
    )
    description = _GDAL_LAYOUT + _GDAL_INTERLEAVED_MASK * interleaves
    head = data[: 2 * layout.word] + _GDAL_HEADER + b"%06d bytes\n" % len(description) + description
    offsets = [[0] * len(each) for each in tiles]

    def pack_directories() -> bytearray:
        file, link = bytearray(head), layout.word
        for page, starts in zip(pages, offsets, strict=True):
            packed = b"".join(layout.pack(at, layout.word) for at in starts)
            entry = IfdEntry(ifd.LONG8 if layout.big else ifd.LONG, packed)
            link = layout.append(file, {**page, _TILE_OFFSETS: entry}, link)
        return file

    file = pack_directories()
    for size in sorted(resolutions):
        order = [(page, n) for page in resolutions[size] for n in range(len(tiles[page]))]
        for page, number in sorted(order, key=lambda tile: tile[1]) if interleaves else order:
            tile = tiles[page][number]
            file += len(tile).to_bytes(4, "little")
            offsets[page][number] = len(file)
            file += tile
            file += file[-4:]
    front = pack_directories()
    file[: len(front)] = front
    return memoryview(file)


def _tile_data(data: bytes, layout: TiffLayout, page: Directory) -> list[memoryview]:
    offsets, sizes = (structure.integers(page[tag], layout) for tag in (_TILE_OFFSETS, _TILE_SIZES))
    return [memoryview(data)[at : at + size] for at, size in zip(offsets, sizes, strict=True)]
