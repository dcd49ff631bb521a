"""A worker's part in `--series`: measure a frame, or steer it by its course.

Frames whose range has to be found must share one. So a measure starts with the range in which it
was taken and the frame's own, and a course with the range to use. Each goes on with its numbers.

A tag in the first range says that tiles follow the numbers: a measure's grid, or those that a
course counts as still. Records also hold measures with neither tag nor grid.
"""

import math
import struct

import numpy as np

from enhance.batch.job import Fitted
from enhance.batch.run import enhancing
from enhance.formats.picture import Picture, Span
from enhance.formats.samples import Working, ranges
from enhance.methods.core.levels import Array
from enhance.methods.series import steady, tiles
from enhance.methods.settings import Method

RANGE = struct.Struct("<dd?")  # low, high, and whether it is widened; zeros for the type's own
_TAG = 2  # a bit of a range's last byte
_GRID_BYTES = 2 * math.prod(tiles.SHAPE)
_STILL = struct.Struct(f"<{tiles.COUNT // 8}se")  # a bit for each tile, and the course's white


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
    if (taken := steady.measure(Working(group[0], span).pixels, transform)) is None:
        return b""
    assert taken.grid is not None
    body = taken.numbers.astype("<f4").tobytes() + taken.grid.astype("<f2").tobytes()
    return tagged(used) + found + body


def read_measure(stored: bytes) -> steady.Measure:
    numbers, grid = _parts(stored, 2 * RANGE.size, _GRID_BYTES)
    return steady.Measure(
        numbers, np.frombuffer(grid, "<f2").reshape(tiles.SHAPE) if grid else None
    )


def write_course(shared: bytes, course: steady.Course) -> bytes:
    # Rounded, so that another processor's last bits redo nothing.
    numbers = (np.rint(course.numbers * 2.0**14) / 2.0**14 + 0.0).astype("<f4").tobytes()
    if course.still is None:
        return shared + numbers
    return tagged(shared) + numbers + _STILL.pack(np.packbits(course.still).tobytes(), course.white)


def steer(picture: Picture, method: Method, course: bytes) -> Fitted:
    frame = enhancing.groups(picture)[0][0]
    working = Working(frame, _span(course, ranges.find([frame], method.is_strict)))
    transform = steady.steer(method, _read_course(course), working.pixels)
    rescaled = transform.needless and working.span.fills
    return Fitted(enhancing.Rescaled() if rescaled else transform, working.span)


def shared_range(owns: list[bytes]) -> bytes:
    """One that holds them all, in round numbers, so that a new frame seldom changes it."""
    lows, highs, fills = zip(*map(RANGE.unpack, owns), strict=True)
    if any(low == high for low, high in zip(lows, highs, strict=True)):
        return RANGE.pack(0, 0, False)
    step = 2.0 ** (math.ceil(math.log2(max(highs) - min(lows))) - 2)
    return RANGE.pack(min(lows) // step * step, -(-max(highs) // step) * step, all(fills))


def range_of(stored: bytes) -> bytes:
    """The range that a measure or a course starts with, less the tag."""
    return stored[: RANGE.size - 1] + bytes([stored[RANGE.size - 1] & ~_TAG])


def tagged(header: bytes) -> bytes:
    return header[:-1] + bytes([header[-1] | _TAG])


def has_tiles(stored: bytes) -> bool:
    return bool(stored[RANGE.size - 1] & _TAG)


def _read_course(stored: bytes) -> steady.Course:
    numbers, rest = _parts(stored, RANGE.size, _STILL.size)
    if not rest:
        return steady.Course(numbers, None)
    bits, white = _STILL.unpack(rest)
    return steady.Course(numbers, np.unpackbits(np.frombuffer(bits, np.uint8)).view(bool), white)


def _parts(stored: bytes, start: int, tile_bytes: int) -> tuple[Array, bytes]:
    end = len(stored) - tile_bytes * has_tiles(stored)
    return np.frombuffer(stored[start:end], "<f4"), stored[end:]


def _span(header: bytes, own: Span) -> Span:
    low, high, fills = RANGE.unpack(range_of(header))
    return own._replace(bounds=(low, high) if high > low else None, fills=fills, clips=False)
