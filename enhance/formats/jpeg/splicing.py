"""Rewrite a JPEG's metadata segments, leaving its coded pixels untouched."""

from collections.abc import Callable

from enhance.formats import no_location
from enhance.formats.jpeg import segments, trailer
from enhance.formats.jpeg.segments import APP0, APP1, APP2, APP11, APP13, APP14, SCAN, Segment
from enhance.metadata import exif, iptc, xmp
from enhance.metadata.location import in_exif, in_text, in_video, signs
from enhance.picture import Metadata, Picture, is_padding

_FILLER = segments.APP15  # the marker of the blank segments that fill gaps
_MAX_APPENDED_PICTURES = 256


def replace_metadata(data: bytes, metadata: Metadata, report: Picture) -> bytes:
    """The file with `metadata` in place of its own. Segments that define the colours stay."""
    first, rest = [], []
    for each in _read_intact(data, 0)[0]:
        if each.starts(APP0, segments.JFIF):  # Keep JFIF, which declares YCbCr, but not its DPI.
            shape = each.payload[8:12] if each.payload[7:8] == b"\0" else b"\0\1\0\1"
            first = [Segment(APP0, each.payload[:7] + b"\0" + shape + b"\0\0")]
        elif each.starts(APP14, b"Adobe"):  # This segment declares the colour transform.
            rest.append(Segment(APP14, each.payload[:12]))
        elif not each.is_metadata or each.starts(APP2, segments.PROFILE):
            rest.append(each if each.marker == SCAN else each._replace(after=b""))
    has_profile = any(each.marker == APP2 for each in rest)
    blocks = (
        (APP1, exif.PREFIX, metadata.exif),
        (APP1, xmp.PREFIX, metadata.xmp),
        (APP2, segments.PROFILE + b"\1\1", b"" if has_profile else metadata.icc),
        (APP13, iptc.PHOTOSHOP, iptc.all_resources(metadata)),
    )
    new = [Segment(marker, prefix + block) for marker, prefix, block in blocks if block]
    return segments.whole_file([*first, *new, *rest])


def without_location(data: bytes, picture: Picture, report: Picture) -> bytes:
    """Remove a JPEG's location metadata. Any appended data stays at its old offset."""
    old, end = _read_intact(data, 0)
    tail = _clear_trailer(data, old, end, report)
    new = _remove_locations(old, report)
    if tail is None:
        metadata = picture.frames[0].metadata
        for content in (*picture.losses, *metadata.appended):
            if content != signs.CREDENTIALS:
                signs.lose(report, content)
    if tail is None or (is_padding(tail) and not is_padding(data[end:])):
        new = list(map(_without_trailer_references, new))
    signed = [each.payload for each in old if each.starts(APP11, b"JP")]
    is_same = new == old and tail == data[end:]
    if signed and not signs.credentials_may_stay(b"".join(signed), is_same, report):
        new = [None if each and each.starts(APP11, b"JP") else each for each in new]
    elif is_same:
        return data
    if tail is None or is_padding(tail):
        return segments.whole_file(filter(None, new))
    return _join_at_old_offsets(old, new) + tail


def _read_intact(data: bytes, start: int) -> tuple[list[Segment], int]:
    found, end = segments.read(data, start)
    if end is None:
        raise ValueError("it has no end")
    return found, end


def _join_at_old_offsets(old: list[Segment], new: list[Segment | None]) -> bytes:
    """Join the `new` segments, each padded to its old size so that nothing moves."""
    parts = []
    for before, after in zip(old, new, strict=True):
        parts.append(after.packed() if after else b"")
        room = len(before.packed()) - len(parts[-1])
        if room < 0:
            raise ValueError("a segment grew")
        # A filler segment needs four bytes. A smaller gap gets 0xFF bytes, legal before a marker.
        parts.append(Segment(_FILLER, bytes(room - 4)).packed() if room >= 4 else b"\xff" * room)
    return b"".join([segments.START, *parts, segments.END])


def _remove_locations(old: list[Segment], report: Picture) -> list[Segment | None]:
    """Return each segment with location metadata removed, or None where it is dropped whole."""
    payloads = {n: each.payload for n, each in enumerate(old) if each.is_metadata}

    def indices_of(marker: int, prefix: bytes) -> list[int]:
        return [n for n in payloads if old[n].starts(marker, prefix)]

    new: dict[int, bytes] = {}
    # An EXIF block continues in each following segment that has no TIFF header of its own.
    blocks: list[list[int]] = []
    for n in indices_of(APP1, exif.PREFIX):
        if not blocks or payloads[n].startswith((b"II*\0", b"MM\0*"), len(exif.PREFIX)):
            blocks.append([])
        blocks[-1].append(n)
    for numbers in blocks:
        block = {n: payloads[n] for n in numbers}
        new |= _clear_split_block(block, exif.PREFIX, in_exif.cleared, report)
    resources = {n: payloads[n] for n in indices_of(APP13, iptc.PHOTOSHOP)}
    new |= _clear_split_block(resources, iptc.PHOTOSHOP, in_text.cleared_resources, report)

    extension = indices_of(APP1, xmp.MORE_PREFIX)
    for n, payload in payloads.items():
        if old[n].marker == segments.COMMENT:
            new[n] = b"" if signs.may_tell_position(payload) else payload
        elif old[n].starts(APP11, b"JP"):
            new[n] = payload
        elif n not in new and n not in extension:
            new[n] = no_location.cleared_segment(payload, report)
    standard = next(iter(indices_of(APP1, xmp.PREFIX)), -1)
    parts = [payloads[n][len(xmp.MORE_PREFIX) :] for n in extension]
    new[standard], parts = in_text.cleared_extension(new.get(standard, b""), parts, report)
    new |= {n: part and xmp.MORE_PREFIX + part for n, part in zip(extension, parts, strict=True)}

    result: list[Segment | None] = []
    for n, each in enumerate(old):
        payload = new.get(n, b"") if each.is_metadata else each.payload
        after = each.after if each.marker == SCAN or is_padding(each.after) else b""
        result.append(Segment(each.marker, payload, after) if payload or not each.payload else None)
    return result


def _clear_split_block(
    payloads: dict[int, bytes],
    prefix: bytes,
    clear: Callable[[bytes, Picture], bytes],
    report: Picture,
) -> dict[int, bytes]:
    """Apply `clear` to a block that spans several segments, and split it over them again."""
    block = b"".join(payload[len(prefix) :] for payload in payloads.values())
    if (rest := clear(block, report)) == block:
        return payloads
    new = {}
    for n, payload in payloads.items():
        size = len(rest) if n == max(payloads) else len(payload) - len(prefix)
        new[n], rest = rest[:size] and prefix + rest[:size], rest[size:]
    return new


def _clear_trailer(data: bytes, stored: list[Segment], end: int, report: Picture) -> bytes | None:
    """Remove locations from the data after the main picture; None if its video must be dropped."""
    index = next((s.payload for s in stored if s.starts(APP2, segments.MPF)), b"")
    packet = next((s.payload for s in stored if s.starts(APP1, xmp.PREFIX)), b"")
    start, stop = trailer.kept_range(data, end, index, packet)
    if (video := in_video.cleared(data[start:stop], report)) is None:
        return None
    before, after = (_clear_appended_jpegs(part, report) for part in (data[end:start], data[stop:]))
    return (before.ljust(start - end, b"\0") + video if video else before) + after


def _clear_appended_jpegs(data: bytes, report: Picture) -> bytes:
    """Remove locations from appended JPEGs, such as gain maps, and zero all other appended data."""
    parts, at = [], 0
    for _ in range(_MAX_APPENDED_PICTURES):
        parts.append(bytes(trailer.debug_records_size(data[at:])))
        at += len(parts[-1])
        if (start := data.find(segments.START + b"\xff", at)) < 0:
            break
        try:
            stored, end = _read_intact(data, start)
            cleared = _join_at_old_offsets(stored, _remove_locations(stored, report))
        except ValueError:
            break
        gap = _keep_if_padding(data[at:start], report).ljust(start - at, b"\0")
        # Pad the cleaned JPEG to its old size, so that the data after it does not move.
        parts += [gap, cleared.ljust(end - start, b"\0")]
        at = end
    return b"".join([*parts, _keep_if_padding(data[at:], report)])


def _keep_if_padding(data: bytes, report: Picture) -> bytes:
    if is_padding(data) and not signs.may_hold_location(data):
        return data
    signs.lose(report, "appended data")
    return b""


def _without_trailer_references(segment: Segment | None) -> Segment | None:
    if segment and segment.starts(APP1, xmp.PREFIX):
        return segment._replace(payload=xmp.without_pointers(segment.payload))
    return None if segment and segment.starts(APP2, segments.POINTERS) else segment
