"""Split a JPEG into its segments, and find the previews that cameras hide in them."""

import itertools
import re
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from enhance.metadata import exif, ifd

START, END = b"\xff\xd8", b"\xff\xd9"
APP0, APP1, APP2, APP11, APP13, APP14, APP15 = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xEF
SCAN, COMMENT, _QUANTISATION_TABLES = 0xDA, 0xFE, 0xDB
_FRAME_MARKERS = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}  # the markers of a frame's header
_PROGRESSIVE_MARKERS = 0xC2, 0xC6, 0xCA, 0xCE
JFIF, PROFILE, MPF = b"JFIF\0", b"ICC_PROFILE\0", b"MPF\0"  # prefixes of payloads
ISO = b"urn:iso:std:iso:ts:21496"  # starts a gain map's segments (ISO 21496-1)
POINTERS = (MPF, ISO)  # prefixes of the segments that point at further pictures
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")  # the end marker, or a marker with a length

# The start of an embedded JPEG, without its first byte, which Minolta and Sony overwrite.
_PREVIEW_START = re.compile(rb"\xd8(?=\xff[\xc0-\xc4\xdb\xdd-\xef\xfe])")
_HUFFMAN_FRAMES, _LOWEST_MARKER = {0xC0, 0xC1, 0xC2, 0xC3}, 0xC0
_FILL_BYTES, _NOT_IN_SCAN = re.compile(rb"\xff{0,15}"), re.compile(rb"\xff[\x01\xd8]")
_MAX_PREVIEWS, _MAX_SEGMENTS = 256, 256  # bounds on the search for previews in damaged data
# Samsung, HP and BenQ split a preview JPEG over APP2 to APP5; Fujifilm and Kodak use FlashPix.
_BARE_PREVIEW = re.compile(rb"(?:QVGA\0|BGTH)?\xff\xd8\xff")
_FLASHPIX, _FLASHPIX_HEADER_SIZE = re.compile(rb"FPXR\0.\x02", re.DOTALL), 13


class Segment(NamedTuple):
    marker: int
    payload: bytes
    after: bytes = b""  # bytes up to the next marker: a scan's pixel data, or else stray bytes

    @property
    def is_metadata(self) -> bool:
        return APP0 <= self.marker <= APP15 or self.marker == COMMENT

    def starts(self, marker: int, prefix: bytes | tuple[bytes, ...]) -> bool:
        return self.marker == marker and self.payload.startswith(prefix)

    def packed(self) -> bytes:
        head = struct.pack(">BBH", 0xFF, self.marker, len(self.payload) + 2)
        return head + self.payload + self.after


class Component(NamedTuple):
    number: int  # the identifier that scans refer to
    across: int  # the horizontal sampling factor
    down: int  # the vertical sampling factor
    steps: tuple[int, ...]  # quantisation table in zigzag order; empty if not yet defined


class JpegLayout(NamedTuple):
    """What a picture's headers say of its size and coding."""

    width: int
    height: int
    components: list[Component]  # one for grey, three for colour, four for CMYK
    is_progressive: bool
    scan: int  # the offset of the coded pixel data


def _walk(data: bytes, at: int) -> Iterator[tuple[int, int, int]]:
    """Yield each segment's marker, start and stated end. Stray bytes are skipped, as in libjpeg."""
    while found := _MARKER.search(data, at):
        start, body = found.span()
        if (marker := data[start + 1]) == END[1]:
            yield marker, start, body
            return
        length = int.from_bytes(data[body : body + 2], "big")
        yield marker, start, body + length
        at = body + max(length, 2)


def headers(data: bytes) -> Iterator[Segment]:
    """The segments before the first scan."""
    for marker, start, end in _walk(data, len(START)):
        if marker == SCAN:
            return
        yield Segment(marker, data[start + 4 : end])


def layout(data: bytes) -> JpegLayout:
    """Parse the headers. Raises EOFError if they are cut short, and ValueError if invalid."""
    kind, frame, tables = 0, b"", dict[int, tuple[int, ...]]()
    for marker, start, end in _walk(data, len(START)):
        if end > len(data):
            break
        if marker == _QUANTISATION_TABLES:
            tables.update(_parse_quantisation_tables(data[start + 4 : end]))
        elif marker in _FRAME_MARKERS:
            kind, frame = marker, data[start + 4 : end]
        elif marker == SCAN:
            if len(frame) not in (9, 15, 18):
                raise ValueError("it has no header for one, three or four channels")
            bits, height, width = struct.unpack_from(">BHH", frame)
            if bits != 8 or not height * width:
                raise ValueError(f"it declares {width}x{height} pixels of {bits} bits")
            components = [
                Component(number, factors >> 4, factors & 15, tables.get(table, ()))
                for number, factors, table in struct.iter_unpack("3B", frame[6:])
            ]
            return JpegLayout(width, height, components, kind in _PROGRESSIVE_MARKERS, end)
    raise EOFError


def _parse_quantisation_tables(payload: bytes) -> Iterator[tuple[int, tuple[int, ...]]]:
    while payload:
        is_wide, number = divmod(payload[0], 16)
        form = struct.Struct(">64H" if is_wide else "64B")
        if len(payload) <= form.size:
            raise ValueError("a quantisation table is cut short")
        yield number, form.unpack_from(payload, 1)
        payload = payload[1 + form.size :]


def read(data: bytes, start: int = 0) -> tuple[list[Segment], int | None]:
    """All segments of the JPEG at `start`, and its end offset, which is None if it is damaged."""
    extents = [*_walk(data, start + len(START)), (0, len(data), len(data))]
    found, is_sound = list[Segment](), True
    for (marker, first, end), (_, following, _) in itertools.pairwise(extents):
        if marker == END[1]:
            return found, end if is_sound else None
        is_sound &= end >= first + 4
        end = max(end, first + 4)
        found.append(Segment(marker, data[first + 4 : end], data[end:following]))
    return found, None


def whole_file(segments: Iterable[Segment]) -> bytes:
    return b"".join([START, *(each.packed() for each in segments), END])


def find_previews(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each outermost JPEG embedded in `data`.

    These are previews, which would still show the old pixels. Camera makers index them differently,
    so we search for JPEG structure. For a truncated preview, only its headers are included.
    """
    end = 0
    for match in itertools.islice(_PREVIEW_START.finditer(data), _MAX_PREVIEWS):
        if match.start() > end and (found := _preview_end(data, match.end())):
            yield match.start() - 1, (end := found)


def blanked_exif(block: bytes) -> bytes:
    """Return an EXIF block with its preview JPEGs zeroed, not cut out, so offsets stay valid.

    A JPEG that is the value of an ordinary tag, rather than part of the maker note, is left alone.
    """
    if not (extents := list(find_previews(block))):
        return block
    spared = list(_value_ranges(exif.parse(block)[0]))
    return _zero_ranges(block, [p for p in extents if not any(p[0] in value for value in spared)])


def without_previews(segments: list[tuple[int, bytes]]) -> list[tuple[int, bytes]]:
    """A JPEG's application segments, with the previews in them left out or blanked."""
    stream = b"".join(p[_FLASHPIX_HEADER_SIZE:] for _, p in segments if _FLASHPIX.match(p))
    stream, at = _zero_ranges(stream, list(find_previews(stream))), 0
    kept, continues = [], False
    for marker, payload in segments:
        if _FLASHPIX.match(payload):
            size = len(payload[_FLASHPIX_HEADER_SIZE:])
            kept.append((marker, payload[:_FLASHPIX_HEADER_SIZE] + stream[at : at + size]))
            at += size
        elif marker == APP1 and payload.startswith(exif.PREFIX):
            kept.append((marker, exif.PREFIX + blanked_exif(payload[len(exif.PREFIX) :])))
        elif 0xE2 <= marker <= 0xE5 and (continues or _BARE_PREVIEW.match(payload)):
            # A preview continues in the next segment only if this one is nearly full.
            continues = len(payload) > 60_000 and not payload.rstrip(b"\0").endswith(b"\xff\xd9")
        else:
            kept.append((marker, payload))
    return kept


def _preview_end(data: bytes, at: int) -> int:
    """Return the end offset of the JPEG whose segments start at `at`; 0 if it is not a JPEG."""
    has_frame, is_coded, headers_end = False, False, 0
    for marker, start, end in itertools.islice(_walk(data, at), _MAX_SEGMENTS):
        is_next = (
            not _NOT_IN_SCAN.search(data, at, start)
            if is_coded
            else _FILL_BYTES.fullmatch(data, at, start)
        )
        if not is_next or marker < _LOWEST_MARKER:
            break
        if marker == END[1]:
            return end if headers_end else 0
        has_frame |= marker in _HUFFMAN_FRAMES
        at, is_coded = end, marker == SCAN and has_frame and end <= len(data)
        headers_end = headers_end or end * is_coded
    return headers_end


def _value_ranges(tags: ifd.Directory) -> Iterator[range]:
    """The byte range of every tag's value, except the maker note's."""
    for tag, entry in tags.items():
        if isinstance(entry, dict):
            yield from _value_ranges(entry)
        elif entry.offset and tag != ifd.MAKER_NOTE:
            yield range(entry.offset, entry.offset + len(entry.data))


def _zero_ranges(data: bytes, extents: list[tuple[int, int]]) -> bytes:
    result = bytearray(data)
    for start, end in extents:
        result[start:end] = bytes(end - start)
    return bytes(result)
