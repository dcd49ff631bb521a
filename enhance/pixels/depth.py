"""Convert samples for an output format that cannot hold their bit depth, type or HDR range."""

from dataclasses import replace

import numpy as np

from enhance.metadata import ifd
from enhance.picture import Frame, Metadata, Picture, Pixels, Span
from enhance.pixels import arrays as px
from enhance.pixels import grouping, ranges, transfer
from enhance.pixels.ranges import Working

_NODATA_TAG = 42113  # GDAL's TIFF tag for the value that marks missing samples


def unsigned(frame: Frame) -> Pixels:
    """Return the pixels as full-range uint8 or uint16. Missing pixels become transparent."""
    span = frame.spans.get(0) or ranges.find([frame])
    span = Span((0, 1)) if span.top else span
    pixels = Working(replace(frame, metadata=Metadata(), mask=None), span).pixels
    return np.rint(pixels * 65535).astype(np.uint16) if pixels.dtype.kind == "f" else pixels


def _eight_bits(frame: Frame) -> Pixels:
    """Return the frame's pixels in 8 bits. No alpha channel is added to mark missing samples."""
    pixels = unsigned(frame)
    if px.has_alpha(pixels) and not px.has_alpha(frame.pixels):
        pixels = px.without_alpha(pixels)
    return px.rescale(pixels, px.white(pixels), 255)


def reduce(picture: Picture, has_nodata: bool) -> None:
    """Bring every frame to 8 bits. Missing samples get a no-data value, or become transparent."""
    for group in grouping.groups(picture):
        if 0 not in group[0].spans and group[0].pixels.dtype != np.uint8:
            span = ranges.find(grouping.full_size(group))
            for frame in group:
                grouping.store(frame, frame.pixels, span)
    for frame in picture.frames:
        if frame.pixels.dtype == np.uint8:
            continue
        if has_nodata:
            _to_8_bits_with_nodata(frame)
        else:
            pixels = unsigned(frame)
            frame.pixels, frame.nodata = px.rescale(pixels, px.white(pixels), 255), None
        frame.bits, frame.spans = 8, {}


def tone_map(picture: Picture) -> None:
    """Tone-map HDR (PQ or HLG) frames to SDR, for a format that cannot be tagged as HDR."""
    frames = [frame for frame in picture.frames if _is_hdr(frame.metadata)]
    if frames:
        picture.warn("its HDR colour profile cannot be kept, so its tones were mapped to SDR")
        span = ranges.find(frames)
        for frame in frames:
            seen = Working(frame, span).pixels
            is_shallow = frame.pixels.dtype == np.uint8
            frame.pixels, frame.spans = px.rescale(seen, 65535, 255) if is_shallow else seen, {}
    for metadata in (frame.metadata for frame in frames):
        metadata.color = {b"cICP": bytes([metadata.color[b"cICP"][0], transfer.SRGB, 0, 1])}


def _is_hdr(metadata: Metadata) -> bool:
    cicp = metadata.color.get(b"cICP", b"")
    return len(cicp) == 4 and cicp[1] in (transfer.PQ, transfer.HLG) and not metadata.icc


def _to_8_bits_with_nodata(frame: Frame) -> None:
    parts = [frame, *grouping.bands(frame)]
    holes = [ranges.holes(replace(p, mask=None), px.without_alpha(p.pixels)) for p in parts]
    planes = [_eight_bits(part) for part in parts]
    if frame.nodata is not None or any(each is not None for each in holes):
        nodata = 255 if frame.nodata is not None and frame.nodata >= 255 else 0
        for plane, missing in zip(planes, holes, strict=True):
            colors = np.atleast_3d(plane)[..., : 1 if px.is_grey(plane) else 3]
            ranges.avoid_nodata(colors, nodata)
            if missing is not None:
                colors[np.atleast_3d(missing)] = nodata
        others = [item for item in frame.metadata.native if item[0] != _NODATA_TAG]
        frame.metadata.native = [*others, (_NODATA_TAG, ifd.IfdEntry(ifd.ASCII, b"%d\0" % nodata))]
        frame.nodata = nodata
    frame.pixels, frame.bands = planes[0], np.dstack(planes[1:]) if planes[1:] else None
