"""JP2: a JPEG 2000 codestream, in boxes that hold its colours and metadata."""

import io
import math
import struct

import numpy as np
from PIL import Image

from enhance.catalog import JP2, JP2_SIGNATURE
from enhance.formats import boxes, j2k, pillow
from enhance.metadata import exif
from enhance.picture import FormatError, Frame, Metadata, Picture, Pixels, Source, Target
from enhance.pixels import arrays as px

_START = JP2_SIGNATURE + boxes.pack(b"ftyp", b"jp2 \0\0\0\0jp2 ")
# A key is the 16 bytes that start a `uuid` box and say what the box holds.
_EXIF_KEYS = (b"JpgTiffExif->JP2", bytes.fromhex("0537cdab9d0c4431a72afa561f2a113e"))
_IPTC_KEY = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
_GEO_KEYS = (bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"), bytes.fromhex("96a9f1f1dc98402d"))
_KEPT_BOXES = (b"uuid", b"uinf", b"xml ", b"asoc", b"lbl ", b"jp2i")
_CMYK, _LAB, _SRGB, _GREY, _SYCC, _ESYCC = 12, 14, 16, 17, 18, 24  # enumerated colour spaces
_WIDE_GAMUT_NAMES = {21: "ROMM RGB", 20: "e-sRGB"}
_OPACITY, _PREMULTIPLIED, _OTHER = 1, 2, 65535  # channel types in the `cdef` box
_INCH = 0.0254  # metres


def read(source: Source) -> Picture:
    stream, picture, metadata = source.stream, Picture(JP2, []), Metadata()
    head: dict[bytes, bytes] = {}
    codestreams = []
    for name, size in boxes.walk(stream):
        if name == b"jp2c":
            codestreams.append((stream.tell(), size))
        elif name == b"jp2h":
            head = head or _child_boxes(stream.read(size))
        else:
            _read_metadata_box(name, stream.read(size), metadata, picture)
    if not codestreams:
        raise ValueError("it is cut short")
    if len(codestreams) > 1:
        raise FormatError(f"has {len(codestreams)} pictures, and JPEG 2000 is read only with one")
    start, size = codestreams[0]
    stream.seek(start)
    header = j2k.read_header(stream)
    depths = header.depths
    if palette := head.get(b"pclr"):
        depths = [(depth & 0x7F) + 1 for depth in palette[3 : 3 + palette[2]]]
        header = header._replace(pixels=header.pixels * -(-len(depths) // 4))
    codestream = memoryview(j2k.load_codestream_file(source, header))[start : start + size]

    colors = head.get(b"colr", b"")
    space = int.from_bytes(colors[3:7], "big") if colors[:1] == b"\1" else 0
    metadata.icc = colors[3:] if colors[:1] in (b"\2", b"\3") else b""
    if space == _LAB:
        raise FormatError("Lab in JPEG 2000 is not supported; convert it to RGB first")
    if space in _WIDE_GAMUT_NAMES:
        picture.warn(f"its {_WIDE_GAMUT_NAMES[space]} colours were taken for sRGB")
    is_grey = space == _GREY or metadata.icc[16:20] == b"GRAY" or len(depths) < 3
    # The decoder would apply an ICC profile to the pixels, so it gets a header without one.
    plain = _color_box_body(space if space in (_SYCC, _ESYCC) else _GREY if is_grey else _SRGB)
    described = b"".join(boxes.pack(*box) for box in (head | {b"colr": plain}).items())
    parts = (_START, boxes.pack(b"jp2h", described), boxes.pack_header(b"jp2c", size), codestream)
    samples = j2k.decode(b"".join(parts), header)

    count, shown = px.channels(samples), 1 if is_grey else 3
    kinds = {n: kind for n, kind, _ in struct.iter_unpack(">3H", head.get(b"cdef", b"")[2:])}
    alpha = {_OPACITY, _PREMULTIPLIED} & {*kinds.values()} if kinds else count == shown + 1
    bits = max(depths)
    if space == _CMYK or metadata.icc[16:20] == b"CMYK":
        samples, bits = _cmyk_to_srgb(samples, bits, metadata, picture), 8
        count = px.channels(samples)
    elif alpha and count > shown + 1:  # Move alpha to just after the colours.
        at = next(n for n, kind in kinds.items() if kind in (_OPACITY, _PREMULTIPLIED))
        rest = [n for n in range(shown, count) if n != at]
        samples = samples[..., [*range(shown), at, *rest]] if at > shown else samples
    frame = j2k.to_frame(samples, header, bits, min(shown + bool(alpha), count), metadata)
    j2k.note_if_lossy(frame, header, source.data, start, start + size)
    if _PREMULTIPLIED in kinds.values() and px.has_alpha(pixels := frame.pixels):
        pixels[..., :-1] = px.unpremultiply(pixels[..., :-1], pixels[..., -1:])
    metadata.dpi = _dpi(_child_boxes(head.get(b"res ", b""))) or metadata.dpi
    frame.encoding["size"] = frame.pixels.shape[:2]
    picture.frames = [frame]
    return picture


def repeats_metadata(data: bytes) -> bool:
    """Whether a file has two EXIF, XMP or IPTC blocks, of which only one is read."""
    stream = io.BytesIO(data)
    keys = [stream.read(16) for name, _ in boxes.walk(stream) if name == b"uuid"]
    return any(sum(map(keys.count, kind)) > 1 for kind in (_EXIF_KEYS, [boxes.XMP], [_IPTC_KEY]))


def read_xmp_or_comments(source: Source) -> Metadata:
    for name, size in boxes.walk(source.stream):
        if name == b"uuid" and size >= 16 and source.stream.read(16) == boxes.XMP:
            return Metadata(xmp=source.stream.read(size - 16))
    return Metadata()


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    metadata = frame.metadata
    blocks = ((_EXIF_KEYS[0], metadata.exif), (boxes.XMP, metadata.xmp), (_IPTC_KEY, metadata.iptc))
    found = [(b"jp2h", _header_box_body(frame))]
    found += [(b"uuid", key + block) for key, block in blocks if block]
    for box in metadata.native:
        if is_geographic(*box) and frame.encoding.get("size") != frame.pixels.shape[:2]:
            picture.warn("dropped its georeferencing, which is for the old size")
        else:
            found.append(box)
    parts = j2k.write(picture, target)
    start = b"".join([_START, *(boxes.pack(*box) for box in found)])
    return [start, boxes.pack_header(b"jp2c", sum(map(len, parts))), *parts]


def _read_metadata_box(name: bytes, body: bytes, metadata: Metadata, picture: Picture) -> None:
    key = body[:16] if name == b"uuid" else b""
    if key in _EXIF_KEYS:
        exif.adopt(metadata, metadata.exif or body[16:])
    elif key == boxes.XMP:
        metadata.xmp = metadata.xmp or body[16:]
    elif key == _IPTC_KEY:
        metadata.iptc = body[16:]
    elif not boxes.note_if_lost(name, body, picture) and name in _KEPT_BOXES:
        metadata.native.append((name, body))
        if is_geographic(name, body):
            metadata.native_loss = "georeferencing"


def is_geographic(name: bytes, body: bytes) -> bool:
    return body.startswith(_GEO_KEYS) if name == b"uuid" else b"gml.data" in body[:32]


def _child_boxes(body: bytes) -> dict[bytes, bytes]:
    """The body of the first child box of each name."""
    stream = io.BytesIO(body)
    found: dict[bytes, bytes] = {}
    for name, size in boxes.walk(stream):
        if name:
            found.setdefault(name, stream.read(size))
    return found


def _cmyk_to_srgb(samples: Pixels, bits: int, metadata: Metadata, picture: Picture) -> Pixels:
    inks = px.rescale(samples, 2**bits - 1, 255)
    image = Image.frombytes("CMYK", inks.shape[1::-1], inks[..., :4].tobytes())
    return np.dstack([pillow.to_srgb(image, metadata, picture)[..., ::-1], inks[..., 4:]])


def _dpi(resolutions: dict[bytes, bytes]) -> tuple[float, float] | None:
    """Return the DPI from the display resolution box, or else from the capture resolution box."""
    body = resolutions.get(b"resd") or resolutions.get(b"resc", b"")
    if len(body) != 10:
        return None
    a, b, c, d, down, across = struct.unpack(">4H2b", body)
    if not (a and b and c and d):
        return None
    x, y = (round(c / d * 10.0**across * _INCH, 1), round(a / b * 10.0**down * _INCH, 1))
    return (x, y) if x and y else None


def _color_box_body(space: int) -> bytes:
    return struct.pack(">B2xI", 1, space)


def _header_box_body(frame: Frame) -> bytes:
    pixels, metadata = frame.pixels, frame.metadata
    colors = 1 if px.is_grey(pixels) else 3
    kinds = [(0, n + 1) for n in range(colors)] + [(_OPACITY, 0)] * px.has_alpha(pixels)
    kinds += [(_OTHER, _OTHER)] * (0 if frame.bands is None else frame.bands.shape[2])
    depth = j2k.output_bits(frame) - 1 | (0x80 if pixels.dtype.kind == "i" else 0)
    plain = _color_box_body(_GREY if colors == 1 else _SRGB)
    head = boxes.pack(b"ihdr", struct.pack(">IIHBB2x", *pixels.shape[:2], len(kinds), depth, 7))
    head += boxes.pack(b"colr", b"\2\0\0" + metadata.icc if metadata.icc else plain)
    if len(kinds) > colors:
        rows = b"".join(struct.pack(">3H", n, *kind) for n, kind in enumerate(kinds))
        head += boxes.pack(b"cdef", struct.pack(">H", len(kinds)) + rows)
    if metadata.dpi:
        # The box holds dots per metre as a fraction times a power of ten; 1 DPI is 10000/254.
        powers = [min(math.ceil(math.log10(dpi / 65535)), 100) for dpi in metadata.dpi]
        x, y = (min(round(d / 10.0**p), 65535) for d, p in zip(metadata.dpi, powers, strict=True))
        body = struct.pack(">4H2b", y, 254, x, 254, powers[1] + 4, powers[0] + 4)
        head += boxes.pack(b"res ", boxes.pack(b"resc", body) + boxes.pack(b"resd", body))
    return head
