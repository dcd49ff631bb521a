"""WebP. OpenCV reads and writes stills; Pillow handles animations and --web."""

import struct

import cv2
from PIL.WebPImagePlugin import WebPImageFile

from enhance.catalog import WEBP
from enhance.formats import opencv, pillow, web
from enhance.metadata import exif
from enhance.picture import USUAL_QUALITY, Frame, Metadata, Picture, Source, Target, is_padding
from enhance.pixels import arrays as px
from enhance.pixels import drawings

_DEFAULT_QUALITY = 85  # for a lossy source, since WebP does not record its quality
_ALPHA_FLAG = 0x10
_HEADER_CHUNK, _C2PA_CHUNK = b"VP8X", b"C2PA"
_PIXEL_CHUNKS = (_HEADER_CHUNK, b"ICCP", b"ANIM", b"ANMF", b"ALPH", b"VP8 ", b"VP8L")
_FLAGS = {b"ICCP": 0x20, b"EXIF": 0x08, b"XMP ": 0x04}  # header bits that announce these chunks


def read(source: Source) -> Picture:
    head = source.stream.read(30)
    if head[12:16] == b"VP8X":  # Pillow allocates the canvas as soon as it opens the file.
        width, height = (int.from_bytes(head[at : at + 3], "little") + 1 for at in (24, 27))
        source.check(width * height)
    source.stream.seek(0)
    image = WebPImageFile(source.stream)
    data = source.load(image.width * image.height * image.n_frames, 4)
    metadata = Metadata(xmp=image.info.get("xmp", b""), icc=image.info.get("icc_profile", b""))
    exif.adopt(metadata, image.info.get("exif", b""))
    names = _chunk_names(data)  # Pillow does not say whether a file is lossless.
    if b"ANMF" in names:
        picture = Picture(WEBP, pillow.read_frames(image, source, metadata), image.info["loop"])
    else:
        picture = Picture(WEBP, [Frame(opencv.decode(data), metadata)])
    for frame in picture.frames:
        frame.quality = USUAL_QUALITY if b"VP8 " in names else None
    if b"C2PA" in names:
        picture.lose_credentials()
    if names - {*_PIXEL_CHUNKS, *_FLAGS, _C2PA_CHUNK}:
        picture.lose_unknown_blocks()
    picture.lose_appended(data[8 + int.from_bytes(data[4:8], "little") :])
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    chunks, _ = _top_level_chunks(source.stream.read())
    return Metadata(xmp=next((body for name, body in chunks if name == b"XMP "), b""))


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame = picture.frames[0]
    target.check_side(frame, 16383)
    exif.store_dpi(frame.metadata)
    if target.web:
        return [_encode_for_web(picture, target)]
    lossless = target.quality is None and frame.quality is None
    quality = target.quality or _DEFAULT_QUALITY
    if picture.plays is not None:
        return [_encode_with_pillow(picture, exact=True, lossless=lossless, quality=quality)]
    options = [cv2.IMWRITE_WEBP_QUALITY, quality]
    if lossless:
        options = [cv2.IMWRITE_WEBP_LOSSLESS_MODE, cv2.IMWRITE_WEBP_LOSSLESS_PRESERVE_COLOR]
    return [opencv.encode(".webp", px.as_color(frame.pixels), options, frame.metadata)]


def _encode_with_pillow(picture: Picture, **settings: object) -> memoryview:
    data = pillow.save_animation(picture, "WEBP", loop=min(picture.plays or 0, 65535), **settings)
    # libwebp can leave the header's alpha flag unset although the animation has transparency.
    if bytes(data[12:16]) == b"VP8X" and px.has_alpha(picture.frames[0].pixels):
        data[20] |= _ALPHA_FLAG
    return data


def _encode_for_web(picture: Picture, target: Target) -> memoryview:
    first, is_drawing = picture.frames[0], drawings.is_drawing(picture)
    # libwebp's slowest method, 6, takes too long with alpha or with many frames.
    method = 4 if picture.plays is not None else 5 if px.has_alpha(first.pixels) else 6
    settings = {"kmax": 0} if picture.plays is not None else {}  # no key frames but the first
    lossy = _encode_with_pillow(
        picture, quality=web.quality_for(target, is_drawing), method=method, **settings
    )
    # A dithered palette picture can be larger as a lossy file than as a lossless one.
    outgrows_source = drawings.had_palette(picture) and lossy.nbytes > len(picture.data)
    if target.quality or first.quality or not (is_drawing or outgrows_source):
        return lossy
    exact = drawings.encode_smallest(
        picture, target, lambda p: _encode_with_pillow(p, lossless=True, **settings)
    )
    return web.lossless_or_lossy(exact, lossy, picture, is_drawing)


def replace_metadata(data: bytes, metadata: Metadata, report: Picture) -> bytes:
    """The file with all of its metadata replaced by `metadata`, and its pixel data untouched."""
    kept = [chunk for chunk in _top_level_chunks(data)[0] if chunk[0] in _PIXEL_CHUNKS]
    if metadata.icc and b"ICCP" not in dict(kept):
        kept.insert(1, (b"ICCP", metadata.icc))
    return _pack_file([*kept, (b"EXIF", metadata.exif), (b"XMP ", metadata.xmp)])


def without_location(data: bytes, picture: Picture, report: Picture) -> bytes:
    from enhance.formats import no_location
    from enhance.metadata.location import in_text, signs

    found, tail = _top_level_chunks(data)
    clears = {b"EXIF": no_location.cleared_exif, b"XMP ": in_text.cleared_xmp}
    old = [chunk for chunk in found if chunk[0] != _C2PA_CHUNK]
    new = []
    for name, body in old:
        clear = clears.get(name, no_location.keep_if_harmless_text)
        new.append((name, body if name in _PIXEL_CHUNKS else clear(body, report)))
    is_same = new == old
    if not is_padding(tail) or signs.may_hold_location(tail):
        signs.lose(report, "appended data")
        is_same = False
    if manifest := b"".join(body for name, body in found if name == _C2PA_CHUNK):
        is_same = signs.credentials_may_stay(manifest, is_same, report)
    return data if is_same else _pack_file(new)


def _read_chunks(data: bytes, at: int, end: int) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """The name and body of each chunk between two offsets, and the bytes after the last chunk."""
    chunks = []
    while at + 8 <= end:
        name, size = struct.unpack_from("<4sI", data, at)
        chunks.append((name, data[at + 8 : at + 8 + size]))
        at += 8 + size + size % 2
    return chunks, data[at:]


def _chunk_names(data: bytes) -> set[bytes]:
    """The names of all chunks, including those inside an animation's frames."""
    chunks, _ = _top_level_chunks(data)
    frames = (body for name, body in chunks if name == b"ANMF")
    inner = {name for body in frames for name, _ in _read_chunks(body, 16, len(body))[0]}
    return inner | {name for name, _ in chunks}


def _top_level_chunks(data: bytes) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """Return (the file's outermost chunks, the bytes that follow them)."""
    return _read_chunks(data, 12, min(8 + int.from_bytes(data[4:8], "little"), len(data)))


def _pack_file(chunks: list[tuple[bytes, bytes]]) -> bytes:
    chunks = [chunk for chunk in chunks if chunk[1]]
    if chunks[0][0] == _HEADER_CHUNK:
        header, present = chunks[0][1], dict(chunks)
        flags = header[0] & ~sum(_FLAGS.values()) | sum(_FLAGS.get(name, 0) for name in present)
        chunks[0] = _HEADER_CHUNK, bytes([flags]) + header[1:]
    parts = (struct.pack("<4sI", name, len(b)) + b + bytes(len(b) % 2) for name, b in chunks)
    body = b"".join([b"WEBP", *parts])
    return b"RIFF" + struct.pack("<I", len(body)) + body
