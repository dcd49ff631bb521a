"""A worker's part in `--series`: measure a frame, or steer it by its course.

Frames whose range has to be found must share one. So a measure starts with the range in which it
was taken and the frame's own, and a course with the range to use. Each goes on with its numbers.
"""

import math
import struct

import numpy as np

from enhance.batch.job import Fitted
from enhance.batch.run import enhancing
from enhance.formats.picture import Picture, Span
from enhance.formats.samples import Working, ranges
from enhance.methods.series import steady
from enhance.methods.settings import Method

RANGE = struct.Struct("<dd?")  # low, high, and whether it is widened; zeros for the type's own


def measure(picture: Picture, method: Method, shared: bytes) -> bytes:
    """Empty for what is no frame: several pages, or nothing to fit. That is done on its own."""
    group, *others = enhancing.groups(picture)
    own = ranges.find(group[:1], method.is_strict)
    if others or own.is_labels:
        return b""
    found = RANGE.pack(*own.bounds or (0, 0), own.fills)
    used = shared or shared_range([found])
    span = _span(used, own)
    transform = enhancing.fit_group(group, method, 1, span).transform
    numbers = steady.measure(Working(group[0], span).pixels, transform)
    return b"" if numbers is None else used + found + numbers.astype("<f4").tobytes()


def steer(picture: Picture, method: Method, course: bytes) -> Fitted:
    frame = enhancing.groups(picture)[0][0]
    working = Working(frame, _span(course, ranges.find([frame], method.is_strict)))
    transform = steady.steer(
        method, np.frombuffer(course, "<f4", offset=RANGE.size), working.pixels
    )
    rescaled = transform.needless and working.span.fills
    return Fitted(enhancing.Rescaled() if rescaled else transform, working.span)


def shared_range(owns: list[bytes]) -> bytes:
    """One that holds them all, in round numbers, so that a new frame seldom changes it."""
    lows, highs, fills = zip(*map(RANGE.unpack, owns), strict=True)
    if any(low == high for low, high in zip(lows, highs, strict=True)):
        return RANGE.pack(0, 0, False)
    step = 2.0 ** (math.ceil(math.log2(max(highs) - min(lows))) - 2)
    return RANGE.pack(min(lows) // step * step, -(-max(highs) // step) * step, all(fills))


def _span(header: bytes, own: Span) -> Span:
    low, high, fills = RANGE.unpack_from(header)
    return own._replace(bounds=(low, high) if high > low else None, fills=fills, clips=False)
