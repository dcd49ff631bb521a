"""Read and write JPEG. OpenCV handles the pixels, and this module handles the metadata."""

import contextlib
import functools
import io
import math
import re
import struct
import zlib
from collections.abc import Iterator

import cv2
import numpy as np

from enhance.catalog import JPEG
from enhance.formats import messages, opencv
from enhance.formats.jpeg import segments, trailer
from enhance.formats.jpeg.segments import APP0, APP1, COMMENT, JFIF, PROFILE, SCAN, Segment
from enhance.metadata import exif, iptc, mark, xmp
from enhance.picture import USUAL_QUALITY, Frame, Metadata, Picture, Pixels, Source, Target
from enhance.pixels import drawings

_MAX_PAYLOAD = 65533  # bytes in one segment
_STALE_SEGMENTS = (b"JFXX\0", b"AROT\0")  # segments that are stale once the pixels change
_SAMPLINGS = {(1, 1): 0x111111, (2, 1): 0x211111, (1, 2): 0x121111, (2, 2): 0x221111}
_SAMPLINGS |= {(4, 1): 0x411111}


_RESTART_INTERVAL_MARKER = 0xDD
_SEQUENTIAL, _ARITHMETIC = (0xC0, 0xC1, 0xC9), (0xC9, 0xCA, 0xCB)  # start-of-frame markers
_END = re.compile(segments.END)  # A regular expression searches faster than `bytes.find`.
_HEADER_BYTES = 1 << 16, 1 << 20, 1 << 24, 1 << 28  # Read sizes, tried until the headers fit.
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
# Matches the libjpeg warnings that mean damaged pixel data.
_DAMAGE = re.compile(r"(?:Corrupt JPEG data: |(?=Premature end|Inconsistent prog))(?!.*ICC)(.+)")
_STRAY_BYTES_WARNING = re.compile(r"(\d+) extraneous bytes before marker 0x(..)")
_FILLER = bytes(range(37, 255, 3))  # arbitrary bytes that contain no marker
_LARGE_SAMPLES = 1 << 24  # With fewer samples, `opencv.decode_into` is slower than `decode`.
_DOWNSCALE_FLAGS = {
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}


def read(source: Source) -> Picture:
    layout = _read_layout(source)
    width, height, (luma, *chroma), is_progressive, scan = layout
    is_cmyk = len(chroma) == 3
    source.check(width * height)
    reduction = source.reduction(height, width) if source.reduction else 1
    data = source.load(width * height // reduction**2, 8 if is_cmyk else 1 + len(chroma))
    _check_file_length(data, scan, width, height)
    picture = Picture(JPEG, [])
    stored = [each for each in segments.headers(data) if each.is_metadata]
    metadata = _read_metadata(stored, picture)
    found = _END.search(data, scan)
    trailer.adopt(data, found.end() if found else len(data), stored, metadata, picture)
    shape = (height, width, 3) if chroma else (height, width)
    pixels = _decode(data, shape, reduction, bool(found), picture)
    if is_cmyk:
        from PIL.JpegImagePlugin import JpegImageFile

        from enhance.formats import pillow

        image = JpegImageFile(io.BytesIO(data))
        image.draft(None, (max(width // reduction, 1), max(height // reduction, 1)))
        pixels = pillow.to_srgb(image, metadata, picture)

    ratio = (luma.across // chroma[0].across, luma.down // chroma[0].down) if chroma else (2, 2)
    encoding = {"sampling": _SAMPLINGS.get(ratio), "progressive": is_progressive}
    frame = Frame(pixels, metadata, quality=quality_of(layout), encoding=encoding)
    frame.stored_shape = (height, width) if reduction > 1 else None
    picture.frames = [frame]
    return picture


def _read_layout(source: Source) -> segments.JpegLayout:
    """Parse the headers without loading the whole file, whose size has not been checked yet."""
    for size in _HEADER_BYTES:
        source.stream.seek(0)
        with contextlib.suppress(EOFError):
            return segments.layout(source.stream.read(size))
    raise EOFError


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    target.check_side(frame, 65500)
    if target.web:
        data = _encode_for_web(picture, target)
    else:
        data = _encode(frame, target.quality or frame.quality or USUAL_QUALITY)
    metadata = frame.metadata
    body = data[4 + int.from_bytes(data[4:6], "big") :]  # Skip the encoder's own JFIF segment.
    if metadata.gain_map:
        from enhance.formats.jpeg import gain_map

        if ratios := gain_map.resized_to(frame, picture):
            gain_map.add_pointers(metadata, len(ratios))
            head = _pack_metadata(metadata, picture)
            index = gain_map.mpf_index(len(head), body.nbytes, len(ratios), metadata.gain_map.kind)
            return [head, index, body, ratios, metadata.trailer]
    return [_pack_metadata(metadata, picture), body, metadata.trailer]


def read_xmp_or_comments(source: Source) -> Metadata:
    metadata = Metadata()
    for each in segments.headers(source.stream.read()):
        if each.marker == COMMENT:
            metadata.add_comment(each.payload)
        elif each.starts(APP1, xmp.PREFIX):
            metadata.xmp = metadata.xmp or each.payload[len(xmp.PREFIX) :]
    return metadata


def quality_of(layout: segments.JpegLayout) -> int:
    """The libjpeg quality whose luma and chroma tables are nearest to this file's."""
    steps = _quantisation_steps(layout)
    return _nearest_quality(steps) if steps else USUAL_QUALITY


def _quantisation_steps(layout: segments.JpegLayout) -> tuple[int, ...]:
    """The luma quantisation table, then the chroma one. An RGB file has one table for all."""
    first, *others = (each.steps for each in layout.components)
    return first + others[0] if len(others) == 2 and others[0] != first else first


def _encode(frame: Frame, quality: int) -> memoryview:
    options = [
        *(cv2.IMWRITE_JPEG_QUALITY, quality),
        *(cv2.IMWRITE_JPEG_SAMPLING_FACTOR, frame.encoding.get("sampling") or _SAMPLINGS[2, 2]),
        *(cv2.IMWRITE_JPEG_PROGRESSIVE, int(frame.encoding.get("progressive", False))),
    ]
    return opencv.encode(".jpg", frame.pixels, options)


def _encode_for_web(picture: Picture, target: Target) -> memoryview:
    """Encode for --web, as progressive JPEG, since libjpeg then optimises its Huffman tables."""
    from enhance.formats import web
    from enhance.formats.jpeg import lean

    frame, is_drawing = picture.frames[0], drawings.is_drawing(picture)
    quality = web.quality_for(target, is_drawing)
    frame.encoding["progressive"] = True
    keeps_source = picture.format is JPEG and not (target.is_resized or target.quality)
    if keeps_source and frame.quality and frame.quality <= quality:
        return _encode(frame, frame.quality)  # A higher quality would only preserve artefacts.
    if is_drawing:
        frame.encoding["sampling"] = _SAMPLINGS[1, 1]
        return _encode(frame, quality)
    return lean.encode(frame.pixels, quality)


@functools.lru_cache(maxsize=256)
def _nearest_quality(table: tuple[int, ...]) -> int:
    # libjpeg derives each quality's tables by scaling those of quality 50, so get those first.
    tiny = opencv.encode(".jpg", np.zeros((1, 1, 3), np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 50])
    base = np.array(_quantisation_steps(segments.layout(bytes(tiny)))[: len(table)])
    qualities = np.arange(1, 101)
    percent = np.where(qualities < 50, 5000 // qualities, 200 - 2 * qualities)
    tables = ((percent[:, None] * base + 50) // 100).clip(1, 255)
    distance = np.square(np.log(tables / np.maximum(table, 1))).sum(axis=1)
    return int(qualities[distance.argmin()])


def _read_metadata(stored: list[Segment], picture: Picture) -> Metadata:
    metadata = Metadata()
    icc, resources, exif_block = [], b"", b""
    for each in stored:
        marker, payload = each.marker, each.payload
        if marker == COMMENT:
            metadata.add_comment(payload)
        elif payload.startswith(JFIF) and len(payload) >= 12:
            metadata.native.append((APP0, payload[:12] + b"\0\0"))  # without the thumbnail
            unit, x, y = struct.unpack_from(">BHH", payload, 7)
            if unit in (1, 2) and min(x, y) > 1:  # A density of 1 is an aspect ratio, not DPI.
                metadata.dpi = (x, y) if unit == 1 else (x * 2.54, y * 2.54)
        elif payload.startswith(exif.PREFIX[:5]) and marker == APP1:
            if exif_block and payload[6:10] in (b"II*\0", b"MM\0*"):  # a second, separate block
                metadata.native.append((APP1, payload))
            else:
                exif_block += payload[6:]
        elif payload.startswith(xmp.PREFIX) and not metadata.xmp:
            metadata.xmp = payload[len(xmp.PREFIX) :]
        elif payload.startswith(xmp.MORE_PREFIX):
            metadata.more_xmp.append(payload[len(xmp.MORE_PREFIX) :])
        elif payload.startswith(PROFILE):
            icc.append(payload[len(PROFILE) :])  # part number, part count, then the data
        elif payload.startswith(iptc.PHOTOSHOP):
            resources += payload[len(iptc.PHOTOSHOP) :]
        elif payload.startswith(segments.POINTERS):
            continue
        elif marker == segments.APP11 and payload.startswith(b"JP"):
            picture.lose_credentials()
        elif not (payload.startswith(_STALE_SEGMENTS) or each.starts(segments.APP14, b"Adobe")):
            metadata.native.append((marker, payload))

    metadata.native = segments.without_previews(metadata.native)
    xmp.drop_damaged_extension(metadata, picture)
    exif.adopt(metadata, exif_block)
    iptc.adopt_resources(metadata, resources)
    metadata.icc = b"".join(part[2:] for part in sorted(icc))
    return metadata


def _pack_metadata(metadata: Metadata, picture: Picture) -> bytes:
    """Return the start of the file: the start marker and all metadata segments."""
    written = [segment for segment in metadata.native if segment[0] == APP0]
    if not written and not (picture.format is JPEG and metadata.exif):
        x, y = (min(max(round(value), 1), 65535) for value in metadata.dpi or (1, 1))
        written = [(APP0, JFIF + struct.pack(">BBBHHH", 1, 1, bool(metadata.dpi), x, y, 0))]

    # Phones continue a long EXIF block in further segments, which exiftool and Pillow can read.
    written += [(APP1, exif.PREFIX + part) for part in _split(metadata.exif, len(exif.PREFIX))]
    written += [(APP1, payload) for payload in _xmp_payloads(metadata)]
    icc = _split(metadata.icc, len(PROFILE) + 2)
    if len(icc) > 255:
        picture.warn("dropped its colour profile, which is too large for JPEG")
    else:
        for number, part in enumerate(icc, 1):
            written.append((segments.APP2, PROFILE + bytes([number, len(icc)]) + part))
    written += [segment for segment in metadata.native if segment[0] != APP0]
    resources = _split(iptc.all_resources(metadata), len(iptc.PHOTOSHOP))
    written += [(segments.APP13, iptc.PHOTOSHOP + part) for part in resources]
    written += [(COMMENT, part) for comment in metadata.comments() for part in _split(comment, 0)]
    return segments.START + b"".join(Segment(*each).packed() for each in written)


def _xmp_payloads(metadata: Metadata) -> list[bytes]:
    if len(xmp.PREFIX + metadata.xmp) > _MAX_PAYLOAD:  # Move our "enhanced" mark out to make room.
        mark.move_to_comment(metadata)
    if len(xmp.PREFIX + metadata.xmp) <= _MAX_PAYLOAD:
        standard = [xmp.PREFIX + metadata.xmp] if metadata.xmp else []
        return standard + [xmp.MORE_PREFIX + part for part in metadata.more_xmp]

    from enhance.metadata import rdf

    whole = xmp.join(metadata.xmp, metadata.more_xmp)
    first, packet, guid = rdf.split(whole, _MAX_PAYLOAD - len(xmp.PREFIX))
    head = xmp.MORE_PREFIX + guid + struct.pack(">I", len(packet))
    parts = _split(packet, len(head) + 4)
    return [xmp.PREFIX + first] + [
        head + struct.pack(">I", n * len(parts[0])) + part for n, part in enumerate(parts)
    ]


def _split(data: bytes, overhead: int) -> list[bytes]:
    size = _MAX_PAYLOAD - overhead
    return [data[at : at + size] for at in range(0, len(data), size)]


def _check_file_length(data: bytes, scan: int, width: int, height: int) -> None:
    """Raise if the file is too short for its size: each 8x8 block needs at least one bit."""
    is_short = 8 * (len(data) - scan) < (width // 8) * (height // 8)
    if is_short and not any(segment.marker in _ARITHMETIC for segment in segments.read(data)[0]):
        raise ValueError(f"it is too short for the {width}x{height} pixels that it declares")


def _decode(
    data: bytes, shape: tuple[int, ...], reduction: int, has_end: bool, picture: Picture
) -> Pixels:
    """Decode the pixels, scaled down by `reduction`. `has_end` says that the end marker was found.

    libjpeg invents missing pixels and only prints a warning, so its warnings are examined.
    """
    flags = cv2.IMREAD_UNCHANGED
    if reduction > 1:
        color = cv2.IMREAD_COLOR if shape[2:] else 0
        flags = _DOWNSCALE_FLAGS[reduction] | color | cv2.IMREAD_IGNORE_ORIENTATION
    if reduction == 1 and has_end and math.prod(shape) >= _LARGE_SAMPLES:
        pixels, printed = messages.capture(lambda: opencv.decode_into(data, shape))
    else:
        pixels, printed = messages.capture(lambda: opencv.decode(data, flags))
    if printed:
        _check_damage(data, printed, picture)
    return pixels


def _check_damage(data: bytes, printed: str, picture: Picture) -> None:
    """Raise if the file is damaged. libjpeg prints only its first warning, so look for others."""
    if (damage := _DAMAGE.search(printed)) and not _STRAY_BYTES_WARNING.match(damage[1]):
        raise ValueError(damage[1].strip())
    found = list(_essential_segments(data))
    _, printed = _trial_decode(found, b"", _DOWNSCALE_FLAGS[8])
    if not (damage := _DAMAGE.search(printed)):
        return
    if not (stray := _STRAY_BYTES_WARNING.match(damage[1])):
        raise ValueError(damage[1].strip())

    # Unused bytes are either a camera's padding, or a sign that the decoder lost synchronisation.
    count = int(stray[1])
    runs = [run for s in found if s.marker == SCAN for run in _RESTART.split(s.after)]
    if not _is_padded(runs, count):
        if "d0" <= stray[2] <= "d7" and count > 2:
            raise ValueError(damage[1].strip())
        picture.has_doubtful_pixels = True
        picture.warn(f"may be damaged: {count} bytes of its picture data are left over")
    # If appending filler to the coded data changes the pixels, that data was incomplete.
    is_huffman = not any(segment.marker in _ARITHMETIC for segment in found)
    if _lacks_restarts(found, segments.layout(data)) or (
        is_huffman and _trial_decode(found, _FILLER)[0] != _trial_decode(found, b"")[0]
    ):
        raise ValueError("its pixel data is cut short or invalid")


def _is_padded(runs: list[bytes], count: int) -> bool:
    """Whether the `count` bytes that the decoder left unused look like a camera's padding.

    Padding is either blank, or the same at the end of most `runs` (restart intervals).
    """
    if sum(len(run) - len(run.rstrip(b"\0\xff")) for run in runs) >= count:
        return True
    ends = [run[-2:] for run in runs]
    return len(ends) > 3 and 2 * ends.count(ends[0]) > len(ends)


def _lacks_restarts(found: list[Segment], layout: segments.JpegLayout) -> bool:
    """Whether a scan has fewer restart intervals than the picture's size needs."""
    interval, height, width = 0, layout.height, layout.width
    factors = {each.number: (each.across, each.down) for each in layout.components}
    for marker, body, coded in found:
        if marker == _RESTART_INTERVAL_MARKER:
            interval = int.from_bytes(body, "big")
        elif marker == SCAN and interval:
            across, down = (max(each) for each in zip(*factors.values(), strict=True))
            x, y = factors.get(body[1], (1, 1)) if body[0] == 1 else (1, 1)
            units = -(-width * x // (8 * across)) * -(-height * y // (8 * down))
            if (len(_RESTART.findall(coded)) + 1) * interval < units:
                return True
    return False


def _trial_decode(
    found: list[Segment], filler: bytes, flags: int = cv2.IMREAD_UNCHANGED
) -> tuple[int, str]:
    """Return the pixels' checksum and libjpeg's warnings, with `filler` added to the coded data."""
    data = segments.whole_file(
        each._replace(after=_RESTART.sub(lambda restart: filler + restart[0], each.after) + filler)
        if each.marker == SCAN
        else each
        for each in found
    )
    return messages.capture(lambda: zlib.crc32(opencv.decode(data, flags).data))


def _essential_segments(data: bytes) -> Iterator[Segment]:
    """The segments that decoding needs, cleaned of whatever makes libjpeg warn about headers."""
    is_sequential = False
    for segment in segments.read(data)[0]:
        is_sequential |= segment.marker in _SEQUENTIAL
        if segment.marker == SCAN and is_sequential:
            yield segment._replace(payload=segment.payload[:-3] + b"\0\x3f\0")
        elif segment.marker < APP0:
            yield segment if segment.marker == SCAN else segment._replace(after=b"")
