"""A frame's measure and plan, and their bytes in the record, which docs/development.md lays out.

Migration: measures that version 0.2.0 stored have no grid of tiles. In place, the frames that they
describe are gone and cannot be measured again, so `planning` and `tiles` accept a grid of None.
"""

import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from enhance.methods.series import measuring, planning, tiles
from enhance.methods.settings import Method

_RANGE = struct.Struct("<ddB")
_FILLS, _HAS_TILES = 1, 2  # the bits of a stored range's last byte
_REVISION_SHIFT = 2  # The upper six bits of a stored range's last byte hold the method's revision.
_STILL_TILES = struct.Struct(f"<{tiles.COUNT // 8}se")  # a bit for each tile, and the plan's white


class ValueRange(NamedTuple):
    """The stored values for black and white. Zeros stand for the sample type's own."""

    low: float = 0
    high: float = 0
    fills: bool = False  # whether results are widened to the type's whole range

    @staticmethod
    def holding(ranges: "list[ValueRange]") -> "ValueRange":
        """A range that holds all of these, rounded so that a new frame seldom changes it."""
        if any(each.low == each.high for each in ranges):
            return ValueRange()
        lows, highs, fills = zip(*ranges, strict=True)
        step = 2.0 ** (math.ceil(math.log2(max(highs) - min(lows))) - 2)
        return ValueRange(min(lows) // step * step, -(-max(highs) // step) * step, all(fills))

    def to_bytes(self, has_tiles: bool = False, revision: int = 0) -> bytes:
        bits = _FILLS * self.fills | _HAS_TILES * has_tiles | revision << _REVISION_SHIFT
        return _RANGE.pack(self.low, self.high, bits)


class FrameMeasure(NamedTuple):
    used: ValueRange  # the range in which the frame was measured
    own: ValueRange  # the range that the frame would have on its own
    tones: measuring.Measure
    revision: int  # of the method that was fitted

    def is_current(self, wanted: ValueRange, method: Method) -> bool:
        """Whether measuring the frame again, in the `wanted` range, would give the same."""
        needs_migration = self.tones.grid is None or self.revision != method.revision
        return self.used == wanted and not needs_migration

    def to_bytes(self) -> bytes:
        numbers, grid = self.tones
        head = self.used.to_bytes(grid is not None, self.revision) + self.own.to_bytes()
        tail = b"" if grid is None else grid.astype("<f2").tobytes()
        return head + numbers.astype("<f4").tobytes() + tail

    @staticmethod
    def from_bytes(stored: bytes) -> "FrameMeasure":
        used, own = _RANGE.iter_unpack(stored[: 2 * _RANGE.size])
        end = len(stored) - 2 * math.prod(tiles.SHAPE) * bool(used[2] & _HAS_TILES)
        is_from_0_2_0 = end == len(stored)  # Migration: that version stored no tiles.
        grid = None if is_from_0_2_0 else np.frombuffer(stored[end:], "<f2").reshape(tiles.SHAPE)
        tones = measuring.Measure(np.frombuffer(stored[2 * _RANGE.size : end], "<f4"), grid)
        first, second = (ValueRange(r[0], r[1], bool(r[2] & _FILLS)) for r in (used, own))
        return FrameMeasure(first, second, tones, used[2] >> _REVISION_SHIFT)


@dataclass(eq=False)
class FramePlan:
    """The range and the tones that a frame should get, so that it matches its neighbours."""

    range: ValueRange
    tones: planning.Plan

    def __post_init__(self) -> None:
        # Round the numbers: processors differ in the last bits, and a changed plan redoes a frame.
        numbers = np.rint(self.tones.numbers * 2.0**14) / 2.0**14 + 0.0
        white = float(np.float16(self.tones.white))
        self.tones = self.tones._replace(numbers=numbers.astype("<f4"), white=white)

    def to_bytes(self) -> bytes:
        """These bytes enter the output's recipe, so that a changed plan redoes the frame."""
        numbers, still, white = self.tones
        tail = b"" if still is None else _STILL_TILES.pack(np.packbits(still).tobytes(), white)
        return self.range.to_bytes(still is not None) + numbers.tobytes() + tail
