"""PNG's chunks, and the metadata in them.

OpenCV and Pillow both drop chunks that they do not use, so we copy chunks ourselves.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

from enhance.catalog import PNG
from enhance.metadata import exif, iptc
from enhance.picture import MAX_INFLATED, Metadata, Picture

SIGNATURE = b"\x89PNG\r\n\x1a\n"
COLOR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
# Chunks that PNG does not mark as safe to copy, but that stay valid for the enhanced picture.
_VALID_AFTER_EDIT = (b"tIME", b"sCAL", b"sPLT", b"sTER")
TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
# Chunks that enhancing makes invalid, and what warnings call them. Adobe Fireworks writes `mk*`.
_LOST_CONTENT = {b"gdAT": "gain map", b"mkTS": "layers", b"mkBT": "layers"}
# Chunks that only store or describe the old pixels, and so are dropped without a warning.
_REPLACED = b"IHDR PLTE IDAT tRNS bKGD sBIT hIST pCAL acTL fcTL fdAT iDOT orNT prVW".split()
XMP_KEYWORD, RAW_PREFIX = "XML:com.adobe.xmp", "Raw profile type "
_INCH = 0.0254  # metres
_INFLATE_STEP = 1 << 18  # bytes to decompress at a time


class Chunk(NamedTuple):
    name: bytes
    body: bytes | memoryview


class OversizedError(ValueError):
    """Decompressing a chunk would exceed the size limit for all chunks of its file."""


class Inflater:
    """Decompresses one file's chunks, within one size limit for them all."""

    room = MAX_INFLATED

    def __call__(self, data: bytes) -> bytes:
        stream, parts = zlib.decompressobj(), []
        while not stream.eof:  # Inflate in steps, so that even a damaged chunk uses up the limit.
            parts.append(stream.decompress(data, min(max(self.room, 0) + 1, _INFLATE_STEP)))
            self.room, data = self.room - len(parts[-1]), stream.unconsumed_tail
            if self.room < 0:
                raise OversizedError
            if not (parts[-1] or stream.eof):
                raise ValueError("it is cut short")
        return b"".join(parts)


def walk(stream: IO[bytes]) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's name, and its body's offset and size."""
    at = len(SIGNATURE)
    while True:
        stream.seek(at)
        head = stream.read(8)
        if len(head) < 8:
            raise ValueError("it is cut short")
        size, name = struct.unpack(">I4s", head)
        if name == b"IEND":
            return
        yield name, at + 8, size
        at += 12 + size


def pack(chunks: Iterable[Chunk]) -> bytes:
    parts: list[bytes | memoryview] = []
    for name, body in chunks:
        checksum = zlib.crc32(body, zlib.crc32(name))
        parts += [struct.pack(">I", len(body)), name, body, struct.pack(">I", checksum)]
    return b"".join(parts)


def whole_file(chunks: Iterable[Chunk]) -> bytes:
    return SIGNATURE + pack([*chunks, Chunk(b"IEND", b"")])


def read_metadata(chunks: Iterable[Chunk], picture: Picture) -> Metadata:
    metadata, inflate = Metadata(), Inflater()
    is_after_pixels = False
    for name, body in chunks:
        is_after_pixels |= name == b"IDAT"
        if is_after_pixels and name in (*COLOR_CHUNKS, b"iCCP"):  # Viewers ignore such late chunks.
            picture.note_unread(f"dropped a misplaced {name.decode()} chunk")
        elif name == b"caBX":
            picture.lose_credentials()
        elif name in _LOST_CONTENT:
            picture.lose(_LOST_CONTENT[name], f"dropped its {_LOST_CONTENT[name]}")
        elif name in (*COLOR_CHUNKS, *_VALID_AFTER_EDIT, b"iCCP") or name[3:].islower():
            try:
                store_chunk(metadata, name, bytes(body), inflate)
            except OversizedError:
                picture.lose_oversized()
            except (ValueError, IndexError, struct.error, zlib.error):
                picture.note_unread(f"dropped a damaged {name.decode('ascii', 'replace')} chunk")
        elif name not in _REPLACED:
            picture.lose_unknown_blocks()
    if metadata.icc and len(metadata.color.get(b"cICP", b"")) == 4:
        _prefer_cicp(metadata)
    return metadata


def metadata_chunks(metadata: Metadata, picture: Picture) -> list[Chunk]:
    chunks = [Chunk(*item) for item in metadata.color.items()]
    if metadata.icc:
        chunks.append(_profile_chunk(metadata.icc))
    if picture.format is not PNG:  # A PNG source's own text and DPI chunks are copied below.
        chunks += [text_chunk(keyword, value) for keyword, value in metadata.text]
        if metadata.dpi:
            x, y = (min(round(dpi / _INCH), 2**31 - 1) for dpi in metadata.dpi)
            chunks.append(Chunk(b"pHYs", struct.pack(">IIB", x, y, 1)))
    if metadata.exif:
        chunks.append(Chunk(b"eXIf", metadata.exif))
    if metadata.xmp:
        chunks.append(xmp_chunk(metadata.xmp))
    if blocks := iptc.all_resources(metadata):
        chunks.append(raw_profile_chunk("iptc", blocks))
    return chunks + metadata.native


def xmp_chunk(packet: bytes) -> Chunk:
    return Chunk(b"iTXt", XMP_KEYWORD.encode() + bytes(5) + packet)


def raw_profile_chunk(kind: str, block: bytes) -> Chunk:
    """A metadata block as hexadecimal text, as ImageMagick and exiftool store it."""
    lines = f"\n{kind.upper()} profile\n{len(block):8}\n{block.hex(chr(10), -36)}\n"
    return Chunk(
        b"zTXt", f"{RAW_PREFIX}{kind}\0\0".encode("latin-1") + zlib.compress(lines.encode())
    )


def parse_raw_profile(text: bytes) -> bytes:
    return bytes.fromhex(text.split(b"\n", 3)[3].decode())


def _prefer_cicp(metadata: Metadata) -> None:
    """Let the cICP chunk override the ICC profile, which is then only copied to a PNG output."""
    from enhance.pixels import color

    if color.profile(metadata.color, metadata.icc[16:20] == b"GRAY") is not None:
        metadata.native.append(_profile_chunk(metadata.icc))
        metadata.icc = b""


def _profile_chunk(icc: bytes) -> Chunk:
    return Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(icc))


def store_chunk(metadata: Metadata, name: bytes, body: bytes, inflate: Inflater) -> None:
    if name in COLOR_CHUNKS:
        metadata.color[name] = body
    elif name == b"iCCP":
        metadata.icc = inflate(body.split(b"\0", 1)[1][1:])
    elif name == b"eXIf":
        exif.adopt(metadata, body)
    elif name in TEXT_CHUNKS:
        keyword, value = read_text(name, body, inflate)
        if not _store_embedded_block(metadata, keyword, value):
            encoding = "utf-8" if name == b"iTXt" else "latin-1"
            metadata.text.append((keyword, value.decode(encoding, "replace")))
            metadata.native.append(Chunk(name, body))
    else:
        if name == b"pHYs":
            x, y, in_metres = struct.unpack(">IIB", body)
            if in_metres and x and y:
                metadata.dpi = (round(x * _INCH, 1), round(y * _INCH, 1))
        metadata.native.append(Chunk(name, body))


def _store_embedded_block(metadata: Metadata, keyword: str, value: bytes) -> bool:
    """If a text chunk really holds EXIF, XMP, IPTC or ICC data, store that and return True."""
    kind = "xmp" if keyword == XMP_KEYWORD else keyword.removeprefix(RAW_PREFIX).lower()
    if keyword.startswith(RAW_PREFIX):
        value = parse_raw_profile(value)
    elif keyword != XMP_KEYWORD:
        return False
    if kind == "xmp":
        metadata.xmp = value
    elif kind == "exif" or (kind == "app1" and value.startswith(exif.PREFIX)):
        exif.adopt(metadata, metadata.exif or value)
    elif kind == "iptc" and value.startswith(b"\x1c"):
        metadata.iptc = value
    elif kind in ("iptc", "8bim"):
        iptc.adopt_resources(metadata, value)
    elif kind in ("icc", "icm"):
        metadata.icc = metadata.icc or value
    else:
        return False
    return True


def read_text(name: bytes, body: bytes, inflate: Inflater) -> tuple[str, bytes]:
    keyword, value = body.split(b"\0", 1)
    if name == b"zTXt":
        value = inflate(value[1:])
    elif name == b"iTXt":
        compressed, value = value[0], value[2:].split(b"\0", 2)[2]
        value = inflate(value) if compressed else value
    return keyword.decode("latin-1"), value


def text_chunk(keyword: str, value: str) -> Chunk:
    name, body = keyword.encode("latin-1"), value.rstrip("\0").encode(errors="surrogateescape")
    # tEXt is Latin-1, the best guess for a comment that is not UTF-8.
    if value.isascii() or body.decode(errors="ignore").encode() != body:
        return Chunk(b"tEXt", name + b"\0" + body)
    return Chunk(b"iTXt", name + bytes(5) + body)
