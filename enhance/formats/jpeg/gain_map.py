"""Carry a gain map from one JPEG to another, in Google's, ISO 21496-1's, Apple's or Adobe's form.

A gain map holds ratios of HDR to SDR brightness, so it stays valid when the tones are edited. It
only has to be rotated and resized with the picture.
"""

import struct

import cv2

from enhance.formats import opencv
from enhance.formats.jpeg import segments
from enhance.formats.jpeg.segments import APP0, APP1, APP2, ISO, JFIF, MPF, PROFILE, Segment
from enhance.metadata import motion, xmp
from enhance.picture import Frame, GainMap, Metadata, Picture
from enhance.pixels import arrays as px

_ADOBE_NAMESPACE = b"http://ns.adobe.com/hdr-gain-map/1.0/"
_APPLE_SUFFIX = b"AMPF"  # ends the JFIF segment of an iPhone JPEG that holds further pictures
_QUALITY = 95  # high, because HDR screens magnify any error in the gain map
_MAIN_PICTURE_TYPE = 0x030000  # the type code in the MPF (multi-picture) index
_INDEX_SIZE = 90  # bytes in an MPF segment that lists two pictures, with marker and length
_MAX_AREA_RATIO = 4  # A gain map over this many times the picture's area could exhaust memory.


def from_jpeg(part: bytes, kind: int, main: bytes, metadata: Metadata) -> GainMap | None:
    """Parse `part`, a gain map embedded in the JPEG `main`; None if unreadable or too large."""
    try:
        own, size = ((each.width, each.height) for each in map(segments.layout, (part, main)))
    except (EOFError, ValueError):
        return None
    if own[0] * own[1] > _MAX_AREA_RATIO * size[0] * size[1]:
        return None
    stored = list(segments.headers(main))
    is_apple = any(s.starts(APP0, JFIF) and s.payload.endswith(_APPLE_SUFFIX) for s in stored)
    return GainMap(
        part,
        size,
        metadata.orientation,
        kind,
        iso_segment=next((each.payload for each in stored if each.starts(APP2, ISO)), b""),
        jfif_end=_APPLE_SUFFIX * is_apple,
        version=xmp.value(metadata.xmp, rb"hdrgm:Version")[:16],
        is_in_directory=motion.lists_gain_map(metadata.xmp),
    )


def resized_to(frame: Frame, picture: Picture) -> bytes:
    """The frame's gain map, rotated and shrunk as the frame was; empty if there is none."""
    if not (old := frame.metadata.gain_map):
        return b""
    turn = old.orientation if frame.metadata.orientation != old.orientation else 1
    size = frame.pixels.shape[1::-1]
    if turn == 1 and size == old.size:
        return old.data
    try:
        ratios = px.upright(opencv.decode(old.data), turn)
    except ValueError:
        picture.lose("gain map", "dropped its gain map, which is damaged")
        return b""
    # Do not shrink the map below half the picture's size, as a coarser map causes halos.
    share = max(min(max(ratios.shape[:2]) / max(old.size), 1), 0.5)
    if share * max(size) < max(ratios.shape[:2]):
        wanted = [max(round(share * side), 1) for side in size]
        ratios = cv2.resize(ratios, wanted, interpolation=cv2.INTER_AREA)
    elif turn == 1:
        return old.data
    full_chroma = cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444
    coded = bytes(opencv.encode(".jpg", ratios, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY, *full_chroma]))
    jfif, *rest = segments.read(coded)[0]
    parameters = filter(_holds_gain_map_parameters, segments.headers(old.data))
    return segments.whole_file([jfif, *parameters, *rest])


def _holds_gain_map_parameters(segment: Segment) -> bool:
    return segment.starts(APP1, xmp.PREFIX) or segment.starts(APP2, (ISO, PROFILE))


def add_pointers(metadata: Metadata, length: int) -> None:
    """Add the tags that tell viewers of the gain map, in the same forms that the source used."""
    gain_map = metadata.gain_map
    assert gain_map
    if gain_map.version:
        attribute = b'Version="%s"' % gain_map.version
        metadata.xmp = xmp.with_property(metadata.xmp, b"hdrgm", _ADOBE_NAMESPACE, attribute)
    # An XMP directory that lists a video must also list the gain map, which comes before it.
    metadata.xmp = motion.with_gain_map(metadata.xmp, length, gain_map.is_in_directory)
    metadata.native = [
        (marker, payload + gain_map.jfif_end * payload.startswith(JFIF))
        for marker, payload in metadata.native
    ] + [(APP2, gain_map.iso_segment)] * bool(gain_map.iso_segment)


def mpf_index(before: int, after: int, length: int, kind: int) -> bytes:
    """Build the MPF (multi-picture) segment that locates a gain map of `length` bytes.

    `before` and `after` are the sizes of the main JPEG's parts on either side of this segment.
    """
    whole = before + _INDEX_SIZE + after
    header = b"MM\0*" + struct.pack(">IH", 8, 3)
    tags = struct.pack(">HHI4s", 0xB000, 7, 4, b"0100")  # the MPF version
    tags += struct.pack(">HHII", 0xB001, 4, 1, 2)  # the number of pictures
    tags += struct.pack(">HHII4x", 0xB002, 7, 32, 50)  # the offset of the picture entries
    offset = whole - (before + 4 + len(MPF))  # MPF offsets count from the MPF header.
    rows = struct.pack(">III4xIII4x", _MAIN_PICTURE_TYPE, whole, 0, kind << 16, length, offset)
    return Segment(APP2, MPF + header + tags + rows).packed()
