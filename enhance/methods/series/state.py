"""Each frame's measurements and plan, and how the --update database stores them as bytes.

The layout is in docs/development.md. Migration: version 0.2.0 stored no grid of tiles, and frames
enhanced in place cannot be measured again, so `planning` and `tiles` accept a grid of None.
"""

import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from enhance.methods.series import measuring, planning, tiles
from enhance.methods.settings import Method

_RANGE_FORMAT = struct.Struct("<ddB")
_FILLS_BIT, _TILES_BIT = 1, 2  # flags in the last byte of a packed `ValueRange`
_REVISION_SHIFT = 2  # The upper six bits of that byte hold the revision number of the method.
_PLAN_TAIL = struct.Struct(f"<{tiles.COUNT // 8}se")  # one bit per tile, then `Plan.white`


class ValueRange(NamedTuple):
    """The sample values that stand for black and white. (0, 0) means the type's full range."""

    low: float = 0
    high: float = 0
    fills: bool = False  # whether the result is stretched to the sample type's full range

    @staticmethod
    def holding(ranges: "list[ValueRange]") -> "ValueRange":
        """Return a range that covers all `ranges`, rounded outwards so that it seldom changes."""
        if any(each.low == each.high for each in ranges):
            return ValueRange()
        lows, highs, fills = zip(*ranges, strict=True)
        step = 2.0 ** (math.ceil(math.log2(max(highs) - min(lows))) - 2)
        return ValueRange(min(lows) // step * step, -(-max(highs) // step) * step, all(fills))

    def to_bytes(self, has_tiles: bool = False, revision: int = 0) -> bytes:
        bits = _FILLS_BIT * self.fills | _TILES_BIT * has_tiles | revision << _REVISION_SHIFT
        return _RANGE_FORMAT.pack(self.low, self.high, bits)


class FrameMeasure(NamedTuple):
    used: ValueRange  # the black and white values with which the frame was measured
    own: ValueRange  # the black and white values that this frame alone would be given
    tones: measuring.Measure
    revision: int  # the method's `revision` when the frame was measured

    def is_current(self, wanted: ValueRange, method: Method) -> bool:
        """Whether this measurement is still valid for the `wanted` range and for this method."""
        needs_migration = self.tones.grid is None or self.revision != method.revision
        return self.used == wanted and not needs_migration

    def to_bytes(self) -> bytes:
        numbers, grid = self.tones
        head = self.used.to_bytes(grid is not None, self.revision) + self.own.to_bytes()
        tail = b"" if grid is None else grid.astype("<f2").tobytes()
        return head + numbers.astype("<f4").tobytes() + tail

    @staticmethod
    def from_bytes(stored: bytes) -> "FrameMeasure":
        used, own = _RANGE_FORMAT.iter_unpack(stored[: 2 * _RANGE_FORMAT.size])
        end = len(stored) - 2 * math.prod(tiles.SHAPE) * bool(used[2] & _TILES_BIT)
        is_from_0_2_0 = end == len(stored)  # Migration: that version stored no tiles.
        grid = None if is_from_0_2_0 else np.frombuffer(stored[end:], "<f2").reshape(tiles.SHAPE)
        tones = measuring.Measure(np.frombuffer(stored[2 * _RANGE_FORMAT.size : end], "<f4"), grid)
        first, second = (ValueRange(r[0], r[1], bool(r[2] & _FILLS_BIT)) for r in (used, own))
        return FrameMeasure(first, second, tones, used[2] >> _REVISION_SHIFT)


@dataclass(eq=False)
class FramePlan:
    """The range and the tones that a frame should get, so that it matches its neighbours."""

    range: ValueRange
    tones: planning.Plan

    def __post_init__(self) -> None:
        # Round, as processors differ in the last bits and any change makes --update redo a frame.
        numbers = np.rint(self.tones.numbers * 2.0**14) / 2.0**14 + 0.0
        white = float(np.float16(self.tones.white))
        self.tones = self.tones._replace(numbers=numbers.astype("<f4"), white=white)

    def to_bytes(self) -> bytes:
        """Return the plan as bytes, which --update hashes to notice that the plan has changed."""
        numbers, still, white = self.tones
        tail = b"" if still is None else _PLAN_TAIL.pack(np.packbits(still).tobytes(), white)
        return self.range.to_bytes(still is not None) + numbers.tobytes() + tail
