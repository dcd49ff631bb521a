"""AVIF. imagecodecs and OpenCV handle stills; Pillow handles metadata, animations and --web."""

import contextlib
import functools
import io
import re
import struct

import cv2
import imagecodecs
import numpy as np
from PIL import Image
from PIL.AvifImagePlugin import AvifImageFile

from enhance.catalog import AVIF
from enhance.formats import boxes, inventory, opencv, pillow, web
from enhance.formats.boxes import XMP, IsoBox
from enhance.metadata import exif, ifd, motion
from enhance.picture import USUAL_QUALITY, FormatError, Frame, Metadata, Picture, Source, Target
from enhance.pixels import arrays as px
from enhance.pixels import color, drawings

_DEFAULT_QUALITY = 75  # for a lossy source, since AVIF does not record its quality
_LOSSLESS = 100
_SPEED = 8  # encoder speed, from 0 to 10; libavif's default, 6, takes several times as long
_WEB_SPEED = 6  # libavif's default; 5 gives 5 % smaller files, but takes several times as long
_AOM_STILL_OPTIONS = {"color:tune": "iq"}
# If a palette picture grows as AVIF, it is encoded again at this quality. Any lower blurs text.
_PALETTE_QUALITY = 55
_BLANK_EXIF = b"II*\0\x08\0\0\0" + bytes(6)
# libavif's limits, which neither OpenCV nor Pillow lets us raise.
_MAX_SIDE, _MAX_PIXELS = 32768, 16384**2


# Matches an XMP property's name, except in the namespaces of XML, RDF and this program.
_XMP_PROPERTY = re.compile(rb"[<\s](?!(?:xmlns|xml|rdf|x|enhance):)([\w.-]+:[\w.-]+)")


def read(source: Source) -> Picture:
    image = _open(source)
    data = source.load(image.width * image.height * image.n_frames, 8)
    picture, metadata = Picture(AVIF, []), Metadata(icc=image.info.get("icc_profile", b""))
    blocks, packets = _find_metadata(data, image)
    exif.adopt(metadata, next(iter(blocks), b""))  # Pillow adds the container's rotation to EXIF.
    _keep_first_xmp(packets, metadata, picture)

    found = boxes.main_properties(data)
    flags = data[found[b"av1C"].body + 2] if b"av1C" in found else 0
    bits, grey = 12 if flags & 0x20 else 10 if flags & 0x40 else 8, bool(flags & 0x10)
    primaries, transfer, matrix, full_range = 2, 2, 2, 0x80  # 2 means "unspecified"
    if nclx := found.get(b"nclx"):
        primaries, transfer, matrix, full_range = struct.unpack_from(">4x3HB", data, nclx.body)
    metadata.color = {} if metadata.icc else color.from_cicp(primaries, transfer)

    if image.n_frames > 1:
        picture.frames = pillow.read_frames(image, source, metadata)
        picture.plays = boxes.play_count(data)
        if bits > 8:
            picture.note_conversion(f"its frames were reduced from {bits} to 8 bits")
    else:
        picture.frames = [_decode_still(image, data, metadata, bits, grey, bool(full_range))]
        if box := found.get(b"clap"):
            picture.frames[0].crop = _crop_area(data[box.body : box.end], image.width, image.height)
            picture.frames[0].encoding["crop"] = data[box.start : box.end]
    _keep_video_and_report_losses(data, metadata, picture)
    size = len(data) - len(metadata.trailer)
    for frame in picture.frames:
        # A colour AVIF is lossless only with matrix 0 (plain RGB). A grey one is judged by size.
        is_dense = 8 * size > bits * image.width * image.height * image.n_frames / 5
        frame.quality = None if (is_dense if grey else matrix == 0) else USUAL_QUALITY
        frame.encoding["full_chroma"] = b"av1C" in found and not flags & 0x0C
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    image = _open(source)
    source.stream.seek(0)
    return Metadata(xmp=b"".join(_find_metadata(source.stream.read(), image)[1]))


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    _check_size(frame.pixels.shape[1], frame.pixels.shape[0], "choose another --format")
    exif.store_dpi(frame.metadata)
    if b"cICP" in frame.metadata.color:  # Viewers would let the profile override cICP.
        frame.metadata.icc = b""
    quality = target.quality or (_LOSSLESS if frame.quality is None else _DEFAULT_QUALITY)
    # Only Pillow can write lossy 4:4:4, but it is limited to 8 bits and breaks maker notes.
    full_chroma = frame.encoding.get("full_chroma") and quality != _LOSSLESS and frame.bits == 8
    has_note = ifd.value(exif.parse(frame.metadata.exif)[0], ifd.EXIF, ifd.MAKER_NOTE)
    by_pillow = picture.plays is not None or (full_chroma and not has_note)
    if target.web and target.quality != _LOSSLESS:
        data = bytearray(_encode_for_web(picture, target))
    else:
        data = bytearray((_pillow_encode if by_pillow else _opencv_encode)(picture, quality))
    if picture.plays:
        boxes.set_play_count(data, picture.plays)
    if "crop" in frame.encoding:
        boxes.add_crop(data, frame.encoding["crop"])
    boxes.pad_for_opencv(data)
    cicp = frame.metadata.color.get(b"cICP")
    if cicp and (box := boxes.main_properties(data).get(b"nclx")):
        struct.pack_into(">HH", data, box.body + 4, cicp[0], cicp[1])
    return [memoryview(data), frame.metadata.trailer]


def _open(source: Source) -> AvifImageFile:
    head = source.stream.read(1 << 16)
    # Check the sizes first, since Pillow reports a file over libavif's limits as damaged.
    for box in boxes.at_path(head, b"meta", b"iprp", b"ipco", b"ispe"):
        if box.end - box.body >= 12:
            width, height = struct.unpack_from(">4xII", head, box.body)
            source.check(width * height)
            _check_size(width, height, "convert it with another tool")
    source.stream.seek(0)
    return AvifImageFile(source.stream)


def _check_size(width: int, height: int, advice: str) -> None:
    if max(width, height) > _MAX_SIDE or width * height > _MAX_PIXELS:
        raise FormatError(
            f"AVIF decoders take at most {_MAX_SIDE} pixels a side and "
            f"{_MAX_PIXELS // 10**6} megapixels; {advice}"
        )


def _opencv_encode(picture: Picture, quality: int) -> memoryview:
    frame = picture.frames[0]
    pixels, bits = px.as_color(frame.pixels) if px.has_alpha(frame.pixels) else frame.pixels, 8
    if pixels.dtype == np.uint16:
        bits = 10 if frame.bits in (9, 10) else 12
        pixels = px.rescale(pixels, 65535, 2**bits - 1)
        if not 8 < frame.bits <= 12:
            picture.warn("reduced to 12 bits, the most that AVIF holds")
    options = [cv2.IMWRITE_AVIF_QUALITY, quality, cv2.IMWRITE_AVIF_DEPTH, bits]
    options += [cv2.IMWRITE_AVIF_ALPHA_QUALITY, _LOSSLESS]
    options += [cv2.IMWRITE_AVIF_SPEED, _SPEED]
    return opencv.encode(".avif", pixels, options, frame.metadata)


def _pillow_encode(picture: Picture, quality: int) -> memoryview:
    for frame in picture.frames:
        frame.duration = max(frame.duration or 0, 1)
        if frame.pixels.dtype == np.uint16:
            picture.warn("its frames were reduced from 16 to 8 bits")
            frame.pixels = px.rescale(frame.pixels, 65535, 255)
    full_chroma = quality == _LOSSLESS or picture.frames[0].encoding.get("full_chroma")
    options: dict[str, object] = {"quality": quality, "speed": _SPEED, "max_threads": 1}
    options["subsampling"] = "4:4:4" if full_chroma else "4:2:0"
    return pillow.save_animation(picture, "AVIF", **options)


def _encode_for_web(picture: Picture, target: Target) -> bytes:
    quality = web.quality_for(target, drawings.is_drawing(picture))
    data = _encode_full_chroma(picture, quality)
    outgrows_source = drawings.had_palette(picture) and len(data) > len(picture.data)
    if outgrows_source and not target.quality:
        return _encode_full_chroma(picture, _PALETTE_QUALITY)
    return data


def _encode_full_chroma(picture: Picture, quality: int) -> bytes:
    """Encode with 4:4:4 chroma, which in AV1 gives better quality for its size than 4:2:0."""
    first = picture.frames[0]
    for frame in picture.frames:
        frame.duration = max(frame.duration or 0, 1)
    options: dict[str, object] = {"quality": quality, "max_threads": 1, "autotiling": False}
    options["speed"] = _WEB_SPEED if picture.plays is None else _SPEED
    options["subsampling"] = "4:0:0" if first.pixels.ndim == 2 else "4:4:4"
    if picture.plays is None:
        options["advanced"] = _supported_still_options()
    # Pillow rewrites EXIF and so breaks maker notes. Encode a placeholder, then swap the EXIF in.
    block = first.metadata.exif
    blank = first.metadata.exif = block and _BLANK_EXIF.ljust(len(block), b"\0")
    data = bytes(pillow.save_animation(picture, "AVIF", **options))
    first.metadata.exif = block
    return data.replace(blank, block.ljust(len(blank), b"\0")) if block else data


@functools.cache
def _supported_still_options() -> dict[str, str]:
    """Return libaom's options for still pictures, or {} if Pillow's encoder rejects them."""
    try:
        pillow.save([Image.new("RGB", (8, 8))], "AVIF", advanced=_AOM_STILL_OPTIONS, max_threads=1)
    except (ValueError, RuntimeError):
        return {}
    return _AOM_STILL_OPTIONS


def _decode_still(
    image: AvifImageFile, data: bytes, metadata: Metadata, bits: int, grey: bool, full_range: bool
) -> Frame:
    if grey and bits == 8:
        pixels = pillow.to_pixels(image, "LA" if image.has_transparency_data else "L")
        return Frame(pixels, metadata, bits=bits)
    try:
        pixels = px.swap_red_blue(imagecodecs.avif_decode(data, numthreads=1))
    except imagecodecs.AvifError:
        raise ValueError("its pixel data is cut short or invalid") from None
    if grey and not full_range:  # imagecodecs leaves grey in the video range, 16 to 235.
        luma, step = np.atleast_3d(pixels)[..., 0], 2 ** (bits - 8)
        luma[:] = px.rescale(np.maximum(luma, 16 * step) - 16 * step, 219 * step, 2**bits - 1)
    return Frame(px.widen(pixels, 2**bits - 1), metadata, bits=bits)


def _crop_area(box: bytes, width: int, height: int) -> tuple[slice, slice] | None:
    """Return the rows and columns that a `clap` (crop) box selects; None if it is invalid."""
    numbers = struct.unpack(">8i", box)
    if not all(numbers[1::2]):
        return None
    across, down, right, below = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    left, top = int(right + (width - across) / 2), int(below + (height - down) / 2)
    if not (0 <= left < width and 0 <= top < height and across >= 1 and down >= 1):
        return None
    return slice(top, top + round(down)), slice(left, left + round(across))


def _find_metadata(data: bytes, image: AvifImageFile) -> tuple[list[bytes], list[bytes]]:
    """Return an AVIF's EXIF blocks and its XMP packets, the most likely to be current first.

    libavif reads an animation's metadata from its track, but editors leave the track alone. They
    add a box to the file, or edit the still picture that is stored beside the animation.
    """
    packets = [data[box.body + len(XMP) : box.end] for box in _xmp_boxes(data)]
    packets += [data[box.body : box.end] for box in boxes.at_path(data, b"moov", b"udta", b"XMP_")]
    infos = [image.info]
    if boxes.at_path(data, b"moov"):
        # An animation may hold no still picture.
        with contextlib.suppress(SyntaxError, ValueError, RuntimeError):
            # With the major brand `avif`, libavif reads the still picture instead of the track.
            infos.insert(0, AvifImageFile(io.BytesIO(data[:8] + b"avif" + data[12:])).info)
    packets += [info["xmp"] for info in infos if info.get("xmp")]
    return [info["exif"] for info in infos if info.get("exif")], packets


def _xmp_boxes(data: bytes) -> list[IsoBox]:
    return [box for box in boxes.at_path(data, b"uuid") if data.startswith(XMP, box.body)]


def _keep_first_xmp(packets: list[bytes], metadata: Metadata, picture: Picture) -> None:
    """Keep the first XMP packet. Report a later one as lost if it has further properties."""
    metadata.xmp = next(iter(packets), b"")
    for other in set(packets) - {metadata.xmp}:
        if {*_XMP_PROPERTY.findall(other)} - {*_XMP_PROPERTY.findall(metadata.xmp)}:
            picture.lose("second XMP packet", "dropped its second XMP packet")


def _keep_video_and_report_losses(data: bytes, metadata: Metadata, picture: Picture) -> None:
    videos = boxes.at_path(data, b"mpvd")[:1]
    for box in videos:
        metadata.trailer, metadata.trailer_name = data[box.start : box.end], "video"
        metadata.xmp = motion.with_video_position(
            metadata.xmp, box.body - box.start, box.end - box.body
        )
    inventory.note_losses(data, picture, [*videos, *_xmp_boxes(data)])
