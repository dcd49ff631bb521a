"""Detect a JPEG 2000 file that uses the lossless wavelet, but was made lossy by dropping bits.

No marker says so. But a code-block with n bit planes has 3n - 2 coding passes, and the packet
headers give both n and the passes that are present (ITU-T T.800, annex B).
"""

import io
import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

SIZE_MARKER, CODING_MARKER = 0xFF51, 0xFF52
_COMPONENT_CODING, _QUANTISATION, _COMPONENT_QUANTISATION = 0xFF53, 0xFF5C, 0xFF5D
_START_OF_TILE, _START_OF_DATA = 0xFF90, 0xFF93
# Markers that are not parsed: region of interest, progression change, packed packet headers.
_UNSUPPORTED_MARKERS = {0xFF5E, 0xFF5F, 0xFF60, 0xFF61}
_BYPASS, _TERMINATE_ALL, _HIGH_THROUGHPUT = 1, 4, 0x40  # flags of the code-block style
# The five packet orders, as nested loops over layer, resolution, component and position.
_PROGRESSIONS = ("lrcp", "rlcp", "rpcl", "pcrl", "cprl")
# Limits on the work per file. A visit is the reading of one code-block or precinct in one layer.
_MAX_TILES, _MAX_VISITS = 8, 1 << 20

Segments: TypeAlias = list[tuple[int, bytes]]
Extent: TypeAlias = tuple[int, int]  # a start and an end


def segments(stream: IO[bytes], until: int = _START_OF_TILE) -> Iterator[tuple[int, bytes]]:
    """Each marker and its body. The stream is left just after the marker `until`."""
    while (marker := struct.unpack(">H", stream.read(2))[0]) != until:
        (size,) = struct.unpack(">H", stream.read(2))
        if marker < 0xFF00 or size < 2:
            raise ValueError("its header is invalid")
        yield marker, stream.read(size - 2)


def appended_data(data: bytes) -> bytes:
    """The bytes after a codestream's end marker."""
    stream = io.BytesIO(data)
    at = stream.seek(2) + sum(4 + len(body) for _, body in segments(stream))
    while data.startswith(_START_OF_TILE.to_bytes(2, "big"), at):
        if not (size := int.from_bytes(data[at + 6 : at + 10], "big")):
            break  # The last part of the last tile need not state its size.
        at += size
    return data[at:].partition(b"\xff\xd9")[2]


def is_truncated(data: bytes, start: int, end: int) -> bool:
    """Whether the codestream `data[start:end]` clearly lacks bit planes; False if in doubt."""
    stream = io.BytesIO(data)
    stream.seek(start + 2)
    missing: list[int] = []
    try:
        main = list(segments(stream))
        tiles, budget = _read_tiles(stream, end), _MAX_VISITS
        # Examine the tiles with the most data, since a blank tile is complete even in a lossy file.
        ranked = sorted(tiles.items(), key=lambda item: -sum(b - a for a, b in item[1][1]))
        for number, (own, parts) in ranked[:_MAX_TILES]:
            try:
                tile = _Tile(number, main, own, budget)
            except OverflowError:
                break
            missing += tile.missing_passes(b"".join(data[a:b] for a, b in parts))
            budget = tile.budget
    except (ValueError, LookupError, ArithmeticError, struct.error):
        return False
    # Lossless encoders omit a few passes too, so require over 10% of blocks to lack 3 or more.
    return 10 * sum(count >= 3 for count in missing) > len(missing)


def _read_tiles(stream: IO[bytes], end: int) -> dict[int, tuple[Segments, list[Extent]]]:
    """Map each tile's number to its marker segments and the byte ranges of its data."""
    tiles: dict[int, tuple[Segments, list[Extent]]] = {}
    while True:
        start = stream.tell() - 2
        number, size = struct.unpack(">2xHI2x", stream.read(10))
        own, parts = tiles.setdefault(number, ([], []))
        own += segments(stream, _START_OF_DATA)
        stop = start + size if size else end - 2
        if not stream.tell() <= stop <= end:
            raise ValueError
        parts.append((stream.tell(), stop))
        stream.seek(stop)
        if stream.read(2) != _START_OF_TILE.to_bytes(2, "big"):
            return tiles


class _PacketBitReader:
    """Reads the bits of packet headers, in which a byte after 0xFF holds only seven."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at, self._byte, self._left = data, 0, 0, 0

    def read(self, count: int = 1) -> int:
        value = 0
        for _ in range(count):
            if not self._left:
                self._left = 7 if self._byte == 0xFF else 8
                self._byte = self.data[self.at]
                self.at += 1
            self._left -= 1
            value = value << 1 | self._byte >> self._left & 1
        return value

    def end_header(self) -> None:
        self.at += self._byte == 0xFF
        self._byte = self._left = 0

    def skip_marker(self, marker: bytes, size: int) -> None:
        self.at += size * self.data.startswith(marker, self.at)


class _TagTree:
    """JPEG 2000's tag tree, which codes one number per code-block as a quadtree of minimums."""

    def __init__(self, across: int, down: int) -> None:
        self._top = (max(across, down) - 1).bit_length()
        self._nodes: dict[tuple[int, int, int], tuple[int, bool]] = {}

    def read(self, bits: _PacketBitReader, x: int, y: int, limit: int) -> int:
        """Read the number for the code-block at (x, y), and return it, capped at `limit`."""
        least = 0
        for depth in range(self._top, -1, -1):
            key = depth, x >> depth, y >> depth
            value, is_known = self._nodes.get(key, (0, False))
            least = max(least, value)
            while not is_known and least < limit:
                is_known = bool(bits.read())
                least += not is_known
            self._nodes[key] = least, is_known
            if not is_known:
                break
        return least


@dataclass
class _CodeBlock:
    lossless_passes: int  # how many coding passes the block has in a lossless file
    passes: int = 0
    length_bits: int = 3


class _Subband:
    """The code-blocks that one subband has in one precinct."""

    def __init__(self, across: int, down: int, planes: int, style: int) -> None:
        self.across, self.down, self.planes, self.style = across, down, planes, style
        self.blocks: dict[tuple[int, int], _CodeBlock] = {}
        self._first_layers = _TagTree(across, down)
        self._empty_planes = _TagTree(across, down)

    def read(self, bits: _PacketBitReader, layer: int) -> int:
        """Read this subband's part of a packet header, and return how many data bytes it has."""
        size = 0
        for y, x in itertools.product(range(self.down), range(self.across)):
            if block := self.blocks.get((x, y)):
                if not bits.read():
                    continue
            elif self._first_layers.read(bits, x, y, layer + 1) > layer:
                continue
            else:
                planes = self.planes - self._empty_planes.read(bits, x, y, self.planes + 1)
                block = self.blocks[x, y] = _CodeBlock(3 * planes - 2)
            start = block.passes
            block.passes += _read_pass_count(bits)
            if block.passes > block.lossless_passes:
                raise ValueError
            while bits.read():
                block.length_bits += 1
            for done in range(start + 1, block.passes + 1):
                if done == block.passes or self._ends_segment(done):
                    size += bits.read(block.length_bits + (done - start).bit_length() - 1)
                    start = done
        return size

    def _ends_segment(self, done: int) -> bool:
        """Whether a codeword segment ends after `done` passes. Each segment has its own length."""
        is_switch = self.style & _BYPASS and done >= 10 and done % 3 != 2
        return bool(self.style & _TERMINATE_ALL or is_switch)


def _read_pass_count(bits: _PacketBitReader) -> int:
    count = 1
    for width in (1, 1, 2, 5, 7):  # A field of all ones means that the next field follows.
        value = bits.read(width)
        count += value
        if value < 2**width - 1:
            break
    return count


class _Tile:
    """One tile's precincts. Raises OverflowError if parsing them would exceed the work `budget`."""

    def __init__(self, number: int, main: Segments, own: Segments, budget: int) -> None:
        found = dict(main + own)
        if _UNSUPPORTED_MARKERS & found.keys():
            raise ValueError
        self._segments, self.budget = (main, own), budget
        progression, self._layers = struct.unpack_from(">xBH", found[CODING_MARKER])
        self._order = _PROGRESSIONS[progression]
        size = found[SIZE_MARKER]
        right, bottom, left, top, width, height, x, y = struct.unpack_from(">2x8I", size)
        row, column = divmod(number, -((x - right) // width))
        x, y = x + column * width, y + row * height
        self._area = (max(x, left), min(x + width, right)), (max(y, top), min(y + height, bottom))
        components = list(struct.iter_unpack("x2B", size[36:]))
        if len(components) > 256:  # More components need two-byte numbers, which we do not parse.
            raise ValueError
        self._precincts: list[tuple[dict[str, Any], list[_Subband]]] = []
        for component, steps in enumerate(components):
            self._add_component(component, steps)

    def missing_passes(self, data: bytes) -> list[int]:
        """How many coding passes each code-block lacks, among the blocks that have data."""
        packets = [
            ([layer if key == "l" else position[key] for key in self._order], layer, bands)
            for position, bands in self._precincts
            for layer in range(self._layers)
        ]
        bits = _PacketBitReader(data)
        for _, layer, bands in sorted(packets, key=lambda packet: packet[0]):
            bits.skip_marker(b"\xff\x91", 6)
            size = sum(band.read(bits, layer) for band in bands) if bits.read() else 0
            bits.end_header()
            bits.skip_marker(b"\xff\x92", 2)
            bits.at += size
        if bits.at != len(data):  # A correct parse ends exactly at the end of the data.
            raise ValueError
        every = (band.blocks.values() for _, bands in self._precincts for band in bands)
        return [block.lossless_passes - block.passes for blocks in every for block in blocks]

    def _component_setting(self, shared: int, own: int, component: int) -> bytes:
        """Return a component's coding or quantisation settings, from the segment that has priority.

        `shared` is the marker of the settings for all components, and `own` that of an override for
        one component. A tile's header overrides the main header.
        """
        setting = b""
        for header in self._segments:
            for marker, body in sorted(header, key=lambda segment: segment[0]):
                if marker == shared:
                    setting = body[:1] + body[5:] if marker == CODING_MARKER else body
                elif marker == own and body[0] == component:
                    setting = body[1:]
        return setting

    def _add_component(self, component: int, steps: tuple[int, ...]) -> None:
        coding = self._component_setting(CODING_MARKER, _COMPONENT_CODING, component)
        quantisation = self._component_setting(_QUANTISATION, _COMPONENT_QUANTISATION, component)
        has_precincts, max_resolution, *block, style = coding[0] & 1, *coding[1:5]
        if style & _HIGH_THROUGHPUT or quantisation[0] & 0x1F:
            raise ValueError
        planes = iter((quantisation[0] >> 5) + (byte >> 3) - 1 for byte in quantisation[1:])
        for resolution in range(max_resolution + 1):
            sizes = coding[6 + resolution] if has_precincts else 0xFF
            x, y = (
                _Axis(self._area[n], steps[n], max_resolution - resolution, power, block[n] + 2)
                for n, power in enumerate((sizes & 15, sizes >> 4))
            )
            kinds = ((1, 0), (0, 1), (1, 1)) if resolution else ((None, None),)
            depths = list(itertools.islice(planes, len(kinds)))
            self._spend_budget(len(x.precincts) * len(y.precincts))
            for row, column in itertools.product(y.precincts, x.precincts):
                bands = [
                    _Subband(x.blocks(column, high_x), y.blocks(row, high_y), depth, style)
                    for (high_x, high_y), depth in zip(kinds, depths, strict=True)
                ]
                self._spend_budget(sum(band.across * band.down for band in bands))
                position = {
                    "r": resolution,
                    "c": component,
                    "p": (y.position(row), x.position(column)),
                }
                self._precincts.append((position, bands))

    def _spend_budget(self, count: int) -> None:
        self.budget -= count * max(self._layers, 4)  # Setting up takes as long as reading 4 layers.
        if self.budget < 0:
            raise OverflowError


class _Axis:
    """The x or y axis of a resolution level. The sizes `precinct` and `block` are given as log2."""

    def __init__(self, tile: Extent, step: int, halvings: int, precinct: int, block: int) -> None:
        self._origin, self._scale = tile[0], step << halvings
        self._start, self._end = (-(-edge // self._scale) for edge in tile)
        self._precinct, self._block = precinct, block
        self.precincts = _touched_cells(self._start, self._end, precinct)

    def position(self, precinct: int) -> int:
        """Where a precinct starts on the reference grid."""
        return max(self._origin, (precinct << self._precinct) * self._scale)

    def blocks(self, precinct: int, is_high: int | None) -> int:
        """Count a precinct's code-blocks along this axis, in a high-pass or low-pass subband.

        `is_high` is None for the lowest resolution, which is not split into subbands.
        """
        start = max(self._start, precinct << self._precinct)
        end = min(self._end, precinct + 1 << self._precinct)
        if is_high is None:
            return len(_touched_cells(start, end, min(self._block, self._precinct)))
        start, end = ((edge + 1 - is_high) // 2 for edge in (start, end))
        return len(_touched_cells(start, end, min(self._block, self._precinct - 1)))


def _touched_cells(start: int, end: int, power: int) -> range:
    """The indices of the grid cells, of size 2**power, that an interval touches."""
    return range(start >> power, (end - 1 >> power) + 1) if end > start else range(0)
