"""A JPEG's segments, around scans that are left alone."""

import re
import struct
from collections.abc import Callable
from typing import NamedTuple

from enhance.formats.files import trailer
from enhance.formats.metadata import exif, photoshop, xmp
from enhance.formats.picture import Metadata, Picture, is_padding
from enhance.formats.privacy.location import (
    coordinates,
    in_exif,
    in_iptc,
    in_parts,
    in_video,
    in_xmp,
    signs,
)
from enhance.formats.privacy.splicing import credentials

_START, _END = b"\xff\xd8", b"\xff\xd9"
_MARKER = re.compile(rb"\xff([^\0\x01\xd0-\xd8\xff])")
_APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _APP15 = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xEF
_SCAN, _COMMENT = 0xDA, 0xFE
_JFIF, _PROFILE = b"JFIF\0", b"ICC_PROFILE\0"
_POINTERS = (trailer.MPF, b"urn:iso:std:iso:ts:21496")
_MOST_PICTURES = 256


class _Segment(NamedTuple):
    marker: int
    payload: bytes
    after: bytes = b""  # a scan's coded data; after any other segment, stray bytes

    @property
    def is_metadata(self) -> bool:
        return _APP0 <= self.marker <= _APP15 or self.marker == _COMMENT

    def starts(self, marker: int, prefix: bytes) -> bool:
        return self.marker == marker and self.payload.startswith(prefix)

    def packed(self) -> bytes:
        head = struct.pack(">BBH", 0xFF, self.marker, len(self.payload) + 2)
        return head + self.payload + self.after


def with_only(data: bytes, metadata: Metadata, report: Picture) -> bytes:
    """With `metadata` in place of all but what says how to decode the colours."""
    first, rest = [], []
    for each in _read(data, 0)[0]:
        if each.starts(_APP0, _JFIF):  # It says YCbCr. Its resolution and its thumbnail go.
            shape = each.payload[8:12] if each.payload[7:8] == b"\0" else b"\0\1\0\1"
            first = [_Segment(_APP0, each.payload[:7] + b"\0" + shape + b"\0\0")]
        elif each.starts(_APP14, b"Adobe"):  # It tells CMYK from YCCK, and RGB from YCbCr.
            rest.append(_Segment(_APP14, each.payload[:12]))
        elif not each.is_metadata or each.starts(_APP2, _PROFILE):
            rest.append(each if each.marker == _SCAN else each._replace(after=b""))
    has_profile = any(each.marker == _APP2 for each in rest)
    blocks = (
        (_APP1, exif.PREFIX, metadata.exif),
        (_APP1, xmp.PREFIX, metadata.xmp),
        (_APP2, _PROFILE + b"\1\1", b"" if has_profile else metadata.icc),
        (_APP13, photoshop.PREFIX, photoshop.blocks(metadata)),
    )
    new = [_Segment(marker, prefix + block) for marker, prefix, block in blocks if block]
    return _joined([each.packed() for each in (*first, *new, *rest)])


def without_location(data: bytes, picture: Picture, report: Picture) -> bytes:
    """If anything follows the picture, nothing moves, so that every offset to it holds."""
    old, end = _read(data, 0)
    tail = _cleared_tail(data, old, end, report)
    new = _cleared(old, report)
    if tail is None:
        metadata = picture.frames[0].metadata
        for content in filter(None, (*picture.losses, metadata.trailer_name)):
            if content != credentials.NAME:
                signs.lose(report, content)
    if tail is None or (is_padding(tail) and not is_padding(data[end:])):
        new = list(map(_without_pointers, new))
    signed = [each.payload for each in old if each.starts(_APP11, b"JP")]
    is_same = new == old and tail == data[end:]
    if signed and not credentials.may_stay(b"".join(signed), is_same, report):
        new = [None if each and each.starts(_APP11, b"JP") else each for each in new]
    elif is_same:
        return data
    if tail is None or is_padding(tail):
        return _joined([each.packed() for each in new if each])
    return _in_place(old, new) + tail


def _read(data: bytes, start: int) -> tuple[list[_Segment], int]:
    """The segments of the picture at `start`, those between its scans too, and its end."""
    segments, found = [], _MARKER.search(data, start + len(_START))
    while found and found[0] != _END:
        at = found.end()
        marker, end = found[1][0], at + int.from_bytes(data[at : at + 2], "big")
        if end < at + 2:
            break
        if found := _MARKER.search(data, end):
            segments.append(_Segment(marker, data[at + 2 : end], data[end : found.start()]))
    if not found or found[0] != _END:
        raise ValueError("it has no end")
    return segments, found.end()


def _joined(segments: list[bytes]) -> bytes:
    return b"".join([_START, *segments, _END])


def _in_place(old: list[_Segment], new: list[_Segment | None]) -> bytes:
    """With a blank segment in the room that each one gave up."""
    parts = []
    for before, after in zip(old, new, strict=True):
        parts.append(after.packed() if after else b"")
        room = len(before.packed()) - len(parts[-1])
        if room < 0:
            raise ValueError("a segment grew")
        # A segment takes four bytes. Less room is filled as the standard allows before a marker.
        parts.append(_Segment(_APP15, bytes(room - 4)).packed() if room >= 4 else b"\xff" * room)
    return _joined(parts)


def _cleared(old: list[_Segment], report: Picture) -> list[_Segment | None]:
    """What becomes of each segment."""
    payloads = {n: each.payload for n, each in enumerate(old) if each.is_metadata}

    def take(marker: int, prefix: bytes) -> list[int]:
        return [n for n in payloads if old[n].starts(marker, prefix)]

    new: dict[int, bytes] = {}
    # An EXIF block goes on in each further segment that does not start a block of its own.
    blocks: list[list[int]] = []
    for n in take(_APP1, exif.PREFIX):
        if not blocks or payloads[n].startswith((b"II*\0", b"MM\0*"), len(exif.PREFIX)):
            blocks.append([])
        blocks[-1].append(n)
    for numbers in blocks:
        new |= _spread({n: payloads[n] for n in numbers}, exif.PREFIX, in_exif.cleared, report)
    resources = {n: payloads[n] for n in take(_APP13, photoshop.PREFIX)}
    new |= _spread(resources, photoshop.PREFIX, in_iptc.cleared_resources, report)

    extension = take(_APP1, xmp.MORE_PREFIX)
    for n, payload in payloads.items():
        if old[n].marker == _COMMENT:
            new[n] = b"" if coordinates.are_in(payload) else payload
        elif old[n].starts(_APP11, b"JP"):
            new[n] = payload
        elif n not in new and n not in extension:
            new[n] = in_parts.cleared_segment(payload, report)
    standard = next(iter(take(_APP1, xmp.PREFIX)), -1)
    parts = [payloads[n][len(xmp.MORE_PREFIX) :] for n in extension]
    new[standard], parts = in_xmp.cleared_extension(new.get(standard, b""), parts, report)
    new |= {n: xmp.MORE_PREFIX + part for n, part in zip(extension, parts, strict=False)}

    result: list[_Segment | None] = []
    for n, each in enumerate(old):
        payload = new.get(n, b"") if each.is_metadata else each.payload
        after = each.after if each.marker == _SCAN or is_padding(each.after) else b""
        result.append(
            _Segment(each.marker, payload, after) if payload or not each.payload else None
        )
    return result


def _spread(
    payloads: dict[int, bytes],
    prefix: bytes,
    clear: Callable[[bytes, Picture], bytes],
    report: Picture,
) -> dict[int, bytes]:
    """Clear a block that lies in several segments, and deal it out to them again."""
    block = b"".join(payload[len(prefix) :] for payload in payloads.values())
    if (rest := clear(block, report)) == block:
        return payloads
    new = {}
    for n, payload in payloads.items():
        size = len(rest) if n == max(payloads) else len(payload) - len(prefix)
        new[n], rest = rest[:size] and prefix + rest[:size], rest[size:]
    return new


def _cleared_tail(data: bytes, segments: list[_Segment], end: int, report: Picture) -> bytes | None:
    """All that follows the main picture; None if its video cannot stay."""
    index = next((s.payload for s in segments if s.starts(_APP2, trailer.MPF)), b"")
    packet = next((s.payload for s in segments if s.starts(_APP1, xmp.PREFIX)), b"")
    start, stop = trailer.carried(data, end, index, packet)
    if (video := in_video.cleared(data[start:stop], report)) is None:
        return None
    before, after = (_cleared_pictures(part, report) for part in (data[end:start], data[stop:]))
    return (before.ljust(start - end, b"\0") + video if video else before) + after


def _cleared_pictures(data: bytes, report: Picture) -> bytes:
    """Previews, gain maps and other views have metadata of their own. Anything else is blanked."""
    parts, at = [], 0
    for _ in range(_MOST_PICTURES):
        parts.append(bytes(trailer.debug_size(data[at:])))
        at += len(parts[-1])
        if (start := data.find(_START + b"\xff", at)) < 0:
            break
        try:
            segments, end = _read(data, start)
            cleared = _in_place(segments, _cleared(segments, report))
        except ValueError:
            break
        gap = _cleared_gap(data[at:start], report).ljust(start - at, b"\0")
        # Stray bytes before its first segment were passed over, so it may be shorter.
        parts += [gap, cleared.ljust(end - start, b"\0")]
        at = end
    return b"".join([*parts, _cleared_gap(data[at:], report)])


def _cleared_gap(data: bytes, report: Picture) -> bytes:
    if is_padding(data) and not signs.is_suspect(data):
        return data
    signs.lose(report, "appended data")
    return b""


def _without_pointers(segment: _Segment | None) -> _Segment | None:
    if segment and segment.starts(_APP1, xmp.PREFIX):
        return segment._replace(payload=xmp.without_pointers(segment.payload))
    is_pointer = segment and segment.marker == _APP2 and segment.payload.startswith(_POINTERS)
    return None if is_pointer else segment
