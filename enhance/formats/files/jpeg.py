"""JPEG. Pillow reads the header, OpenCV the pixels; metadata is spliced in after encoding."""

import functools
import io
import re
import struct

import cv2
import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from enhance.formats.catalog import JPEG
from enhance.formats.files import trailer
from enhance.formats.libraries import libjpeg, opencv
from enhance.formats.metadata import exif, mark, photoshop, previews, text, xmp
from enhance.formats.picture import FormatError, Frame, Metadata, Picture, Source, Target

DEFAULT_QUALITY = 90
_END = b"\xff\xd9"
_PAYLOAD = 65533  # the most that a segment holds
_JFIF, _ICC = b"JFIF\0", b"ICC_PROFILE\0"
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
# Segments about pictures after the main one, and about an encoding that is being replaced.
_EXTRAS = (trailer.MPF, b"urn:iso:std:iso:ts:21496")
_OUTDATED = (b"JFXX\0", b"AROT\0")
_SAMPLINGS = {(1, 1): 0x111111, (2, 1): 0x211111, (1, 2): 0x121111, (2, 2): 0x221111}
_SAMPLINGS |= {(4, 1): 0x411111}


def read(source: Source) -> Picture:
    header = JpegImageFile(source.stream)
    scan = source.stream.tell()
    (width, height), is_cmyk = header.size, header.mode == "CMYK"
    source.check(width * height)
    reduction = source.reduction(height, width) if source.reduction else 1
    data = source.load(width * height // reduction**2, 8 if is_cmyk else header.layers)
    libjpeg.check_size(data, scan, width, height)
    picture = Picture(JPEG, [])
    metadata = _metadata(header, picture)
    found = re.compile(_END).search(data, scan)  # faster than `find`
    _adopt_trailer(header, data, found.end() if found else len(data), metadata, picture)
    shape = (height, width) if header.layers == 1 else (height, width, 3)
    pixels = libjpeg.decode(data, shape, reduction, bool(found), picture)
    if is_cmyk:
        from enhance.formats.metadata import color

        image = JpegImageFile(io.BytesIO(data))
        image.draft(None, (max(width // reduction, 1), max(height // reduction, 1)))
        pixels = color.to_srgb(image, metadata, picture)

    (_, across, down, _), *chroma = header.layer
    ratio = (across // chroma[0][1], down // chroma[0][2]) if chroma else (2, 2)
    encoding = {"sampling": _SAMPLINGS.get(ratio), "progressive": "progressive" in header.info}
    picture.frames = [Frame(pixels, metadata, quality=quality_of(header), encoding=encoding)]
    return picture


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    if max(frame.pixels.shape) > 65500:
        raise FormatError("JPEG holds at most 65500 pixels a side; choose another --format")
    if target.web:
        data = _for_web(picture, target)
    else:
        data = _encode(frame, target.quality or frame.quality or DEFAULT_QUALITY)
    after_jfif = 4 + int.from_bytes(data[4:6], "big")
    segments = [
        struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload
        for marker, payload in _segments(frame.metadata, picture)
    ]
    return [b"".join([data[:2], *segments]), data[after_jfif:], frame.metadata.trailer]


def read_labels(source: Source) -> Metadata:
    stream, metadata = source.stream, Metadata()
    stream.seek(2)
    while stream.read(1) == b"\xff":
        while (marker := stream.read(1)) == b"\xff":
            pass
        size = int.from_bytes(stream.read(2), "big") - 2
        if marker == b"\xda" or size < 0:  # The pixels start.
            break
        payload = stream.read(size)
        if marker == b"\xfe":
            text.adopt_comment(metadata, payload)
        elif marker == b"\xe1" and payload.startswith(_XMP):
            metadata.xmp = metadata.xmp or payload[len(_XMP) :]
    return metadata


def quality_of(header: JpegImageFile) -> int:
    """The libjpeg quality whose luma and chroma tables are nearest to this file's."""
    layers = header.layer[: 2 if header.mode == "RGB" else 1]
    tables = [header.quantization.get(layer[3], []) for layer in layers]
    if len(tables) == 2 and tables[0] == tables[1]:  # stored as RGB, or one table for all
        del tables[1]
    steps = tuple(step for table in tables for step in table)
    return _nearest_quality(steps) if steps else DEFAULT_QUALITY


def _encode(frame: Frame, quality: int) -> memoryview:
    options = [
        *(cv2.IMWRITE_JPEG_QUALITY, quality),
        *(cv2.IMWRITE_JPEG_SAMPLING_FACTOR, frame.encoding.get("sampling") or _SAMPLINGS[2, 2]),
        *(cv2.IMWRITE_JPEG_PROGRESSIVE, int(frame.encoding.get("progressive", False))),
    ]
    return opencv.encode(".jpg", frame.pixels, options)


def _for_web(picture: Picture, target: Target) -> memoryview:
    """Progressive, for which libjpeg always optimises its Huffman tables."""
    from enhance.formats.web import content, lean_jpeg, quality

    frame, is_drawing = picture.frames[0], content.is_drawing(picture)
    level = quality.of(target, is_drawing)
    frame.encoding["progressive"] = True
    is_own = picture.format is JPEG and not (target.is_resized or target.quality)
    if is_own and frame.quality and frame.quality <= level:
        return _encode(frame, frame.quality)  # Finer steps would only keep its artefacts better.
    if is_drawing:
        frame.encoding["sampling"] = _SAMPLINGS[1, 1]
        return _encode(frame, level)
    return lean_jpeg.encode(frame.pixels, level)


@functools.lru_cache(maxsize=256)
def _nearest_quality(table: tuple[int, ...]) -> int:
    # libjpeg scales the tables of quality 50 by a percentage.
    tiny = opencv.encode(".jpg", np.zeros((1, 1, 3), np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 50])
    base = np.ravel(list(JpegImageFile(io.BytesIO(tiny)).quantization.values()))[: len(table)]
    qualities = np.arange(1, 101)
    percent = np.where(qualities < 50, 5000 // qualities, 200 - 2 * qualities)
    tables = ((percent[:, None] * base + 50) // 100).clip(1, 255)
    distance = np.square(np.log(tables / np.maximum(table, 1))).sum(axis=1)
    return int(qualities[distance.argmin()])


def _adopt_trailer(
    header: JpegImageFile, data: bytes, end: int, metadata: Metadata, picture: Picture
) -> None:
    if end < len(data):
        index = next((p for _, p in header.applist if p.startswith(trailer.MPF)), b"")
        trailer.adopt(data, end, index, metadata, picture)
    elif metadata.xmp:
        metadata.xmp = xmp.without_pointers(metadata.xmp)


def _metadata(header: JpegImageFile, picture: Picture) -> Metadata:
    metadata = Metadata()
    icc, resources, exif_block = [], b"", b""
    for name, payload in header.applist:
        if name == "COM":
            text.adopt_comment(metadata, payload)
        elif payload.startswith(_JFIF) and len(payload) >= 12:
            metadata.native.append((0xE0, payload[:12] + b"\0\0"))  # less its thumbnail
            unit, x, y = struct.unpack_from(">BHH", payload, 7)
            if unit in (1, 2) and min(x, y) > 1:  # 1 by 1 gives only the shape of a pixel
                metadata.dpi = (x, y) if unit == 1 else (x * 2.54, y * 2.54)
        elif payload.startswith(exif.PREFIX[:5]) and name == "APP1":
            if exif_block and payload[6:10] in (b"II*\0", b"MM\0*"):  # a second block, not a sequel
                metadata.native.append((0xE1, payload))
            else:
                exif_block += payload[6:]
        elif payload.startswith(_XMP) and not metadata.xmp:
            metadata.xmp = payload[len(_XMP) :]
        elif payload.startswith(_MORE_XMP):
            metadata.more_xmp.append(payload[len(_MORE_XMP) :])
        elif payload.startswith(_ICC):
            icc.append(payload[len(_ICC) :])  # its number, how many there are, then its part
        elif payload.startswith(photoshop.PREFIX):
            resources += payload[len(photoshop.PREFIX) :]
        elif payload.startswith(_EXTRAS):
            continue
        elif name == "APP11" and payload.startswith(b"JP"):
            picture.lose_credentials()
        elif not (payload.startswith(_OUTDATED) or (name, payload[:5]) == ("APP14", b"Adobe")):
            metadata.native.append((0xE0 + int(name[3:]), payload))

    metadata.native = previews.without_segments(metadata.native)
    exif.adopt(metadata, exif_block)
    photoshop.adopt(metadata, resources)
    metadata.icc = b"".join(part[2:] for part in sorted(icc))
    return metadata


def _segments(metadata: Metadata, picture: Picture) -> list[tuple[int, bytes]]:
    segments = [segment for segment in metadata.native if segment[0] == 0xE0]
    if not segments and not (picture.format is JPEG and metadata.exif):
        x, y = (min(max(round(value), 1), 65535) for value in metadata.dpi or (1, 1))
        segments = [(0xE0, _JFIF + struct.pack(">BBBHHH", 1, 1, bool(metadata.dpi), x, y, 0))]

    # Phones continue a long block in further segments, and exiftool and Pillow follow them.
    segments += [(0xE1, exif.PREFIX + part) for part in _parts(metadata.exif, len(exif.PREFIX))]
    segments += [(0xE1, payload) for payload in _xmp_payloads(metadata)]
    icc = _parts(metadata.icc, len(_ICC) + 2)
    if len(icc) > 255:
        picture.warn("dropped its colour profile, which is too large for JPEG")
    else:
        segments += [(0xE2, _ICC + bytes([n, len(icc)]) + part) for n, part in enumerate(icc, 1)]
    segments += [segment for segment in metadata.native if segment[0] != 0xE0]
    resources = _parts(photoshop.blocks(metadata), len(photoshop.PREFIX))
    segments += [(0xED, photoshop.PREFIX + part) for part in resources]
    return segments + [(0xFE, part) for c in text.comments(metadata) for part in _parts(c, 0)]


def _xmp_payloads(metadata: Metadata) -> list[bytes]:
    if len(_XMP + metadata.xmp) > _PAYLOAD:  # The mark must not push a packet out of sight.
        mark.move_to_comment(metadata)
    if len(_XMP + metadata.xmp) <= _PAYLOAD:
        standard = [_XMP + metadata.xmp] if metadata.xmp else []
        return standard + [_MORE_XMP + part for part in metadata.more_xmp]

    from enhance.formats.metadata import extension

    whole = xmp.join(metadata.xmp, metadata.more_xmp)
    first, packet, guid = extension.split(whole, _PAYLOAD - len(_XMP))
    head = _MORE_XMP + guid + struct.pack(">I", len(packet))
    parts = _parts(packet, len(head) + 4)
    return [_XMP + first] + [
        head + struct.pack(">I", n * len(parts[0])) + part for n, part in enumerate(parts)
    ]


def _parts(data: bytes, overhead: int) -> list[bytes]:
    size = _PAYLOAD - overhead
    return [data[at : at + size] for at in range(0, len(data), size)]
