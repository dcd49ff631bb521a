"""Parse and write the headers of a JPEG XL codestream, as specified in ISO/IEC 18181-1."""

import io
import struct
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from enhance.formats import boxes
from enhance.formats.jxl.libjxl import ALPHA, Color, Info

# The standard's U32 coding: two bits select one of four (offset, number of bits) pairs.
Coding: TypeAlias = tuple[tuple[int, int], ...]

CUSTOM, GAMMA = 2, 65535  # enum values for custom CIE x,y colours and for a plain gamma curve
DEFAULT_NITS = 255
_SIGNATURE = 0x0AFF
_ASPECT_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
# How each header field is coded as a variable-length integer (see `Coding`).
_SIDE_CODING = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDE_CODING = ((1, 6), (65, 8), (321, 10), (1345, 12))
_PREVIEW_SIDE_DIV8_CODING = ((16, 0), (32, 0), (1, 5), (33, 9))
_INTEGER_DEPTH_CODING = ((8, 0), (10, 0), (12, 0), (1, 6))
_FLOAT_DEPTH_CODING = ((32, 0), (16, 0), (24, 0), (1, 6))
_EXTRA_COUNT_CODING = ((0, 0), (1, 0), (2, 4), (1, 12))
_ENUM_CODING = ((0, 0), (1, 0), (2, 4), (18, 6))
_DOWNSAMPLING_CODING = ((0, 0), (3, 0), (4, 0), (1, 3))
_NAME_LENGTH_CODING = ((0, 0), (0, 4), (16, 5), (48, 10))
_CFA_CHANNEL_CODING = ((1, 0), (0, 2), (3, 4), (19, 8))
_CIE_XY_CODING = ((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21))
_SPOT_COLOR, _FILTER_ARRAY = 2, 5  # kinds of extra channel
_REGULAR, _LOW_FREQUENCY = 0, 1  # kinds of frame
_USES_LOW_FREQUENCY = 32  # a flag in the frame header


@dataclass
class JxlHeader:
    info: Info
    color: Color | None = None  # None if the file has an ICC profile instead
    extras: list[int] = field(default_factory=list)  # the kind of each extra channel
    fits_16_bits: bool = True  # whether 16-bit buffers are enough to decode the samples
    end: int | None = None  # the first frame's offset, if known


class FirstFrame(NamedTuple):
    is_dct: bool = False  # coded with the DCT, which is always lossy
    is_whole: bool = False  # True if this is surely the only frame and fills the whole picture


class _BitReader:
    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0

    def bits(self, count: int = 1) -> int:
        start, self.at = self.at, self.at + count
        if self.at > 8 * len(self._data):
            raise EOFError
        window = int.from_bytes(self._data[start // 8 : self.at // 8 + 1], "little")
        return window >> start % 8 & (1 << count) - 1

    def u32(self, coding: Coding) -> int:
        offset, count = coding[self.bits(2)]
        return offset + self.bits(count)

    def float16(self) -> float:
        return float(struct.unpack("<e", self.bits(16).to_bytes(2, "little"))[0])


class _BitWriter:
    def __init__(self) -> None:
        self._value = self._count = 0

    def bits(self, value: int, count: int = 1) -> None:
        self._value |= value << self._count
        self._count += count

    def u32(self, value: int, coding: Coding) -> None:
        for selector, (offset, count) in enumerate(coding):
            if 0 <= value - offset < 1 << count:
                self.bits(selector | value - offset << 2, 2 + count)
                return
        raise ValueError("its header cannot hold a value")

    def float16(self, value: float) -> None:
        self.bits(int.from_bytes(struct.pack("<e", value), "little"), 16)

    def __bytes__(self) -> bytes:
        return self._value.to_bytes(-(-self._count // 8), "little")


def parse(codestream: bytes) -> JxlHeader:
    """Read the image header. For an animation, only the size is read."""
    reader, info = _BitReader(codestream), Info(bits=8, colors=3, orientation=1, nits=DEFAULT_NITS)
    header = JxlHeader(info, _srgb_color())
    if reader.bits(16) != _SIGNATURE:
        raise ValueError("it has no codestream")
    info.width, info.height = _read_size(reader)
    if not reader.bits():  # A set bit means that all fields have their defaults.
        if has_more := reader.bits():
            info.orientation = reader.bits(3) + 1
            if reader.bits():
                _read_size(reader)  # Skip the intrinsic display size.
            info.has_preview = reader.bits()
            if info.has_preview:
                coding = _PREVIEW_SIDE_DIV8_CODING if reader.bits() else _PREVIEW_SIDE_CODING
                reader.u32(coding)
                if not reader.bits(3):
                    reader.u32(coding)
            info.animated = reader.bits()
            if info.animated:
                return header
        info.bits, info.exponent_bits = _read_depth(reader)
        header.fits_16_bits, info.extras = bool(reader.bits()), reader.u32(_EXTRA_COUNT_CODING)
        header.extras = [_read_extra_channel(reader, info) for _ in range(info.extras)]
        info.own_colors = not reader.bits()
        header.color = _read_color(reader, info)
        if has_more and not reader.bits():
            info.nits, info.least_nits = reader.float16(), reader.float16()
            info.relative_to_display, info.linear_below = reader.bits(), reader.float16()
        if reader.bits(2):  # Extensions follow, which are not parsed.
            return header
    # The header ends here, unless custom transform data or an ICC profile follows.
    if reader.bits() and header.color:
        header.end = -(-reader.at // 8)
    return header


def pack(header: JxlHeader, color: Color) -> bytes:
    """Build the image header for a still picture, with or without unpremultiplied alpha."""
    writer, info = _BitWriter(), header.info
    writer.bits(_SIGNATURE, 17)  # The extra 0 bit says that the size is not in units of 8 pixels.
    writer.u32(info.height, _SIDE_CODING)
    writer.bits(0, 3)  # no fixed aspect ratio
    writer.u32(info.width, _SIDE_CODING)
    writer.bits(0b10, 2)  # not all-default; the optional fields follow
    writer.bits(info.orientation - 1, 6)  # then three zeros: no display size, preview or animation
    _pack_depth(writer, info.bits, info.exponent_bits)
    writer.bits(header.fits_16_bits)
    writer.u32(bool(info.alpha_bits), _EXTRA_COUNT_CODING)
    if info.alpha_bits:
        writer.bits(0)
        writer.u32(ALPHA, _ENUM_CODING)
        _pack_depth(writer, info.alpha_bits, info.alpha_exponent_bits)
        writer.bits(0, 5)  # alpha is at full size, unnamed and not premultiplied
    writer.bits(not info.own_colors)
    _pack_color(writer, color)
    writer.bits(0)
    writer.float16(info.nits)
    writer.float16(info.least_nits)
    writer.bits(info.relative_to_display)
    writer.float16(info.linear_below)
    writer.bits(0b100, 3)  # no extensions, and the default transforms
    return bytes(writer)


def first_frame(codestream: bytes, start: int | None, info: Info) -> FirstFrame:
    """Parse the frame header at `start`. If a preview comes first, nothing is parsed."""
    if start is None or info.has_preview:
        return FirstFrame()
    reader = _BitReader(codestream[start : start + 4096])
    if reader.bits():
        return FirstFrame(True, True)
    kind, is_modular = reader.bits(2), reader.bits()
    first = FirstFrame(not is_modular or kind == _LOW_FREQUENCY)
    if kind != _REGULAR or info.animated or (selector := reader.bits(2)) == 3:
        return first
    flags = (0, 1, 17)[selector] + reader.bits(4 * selector)
    if flags & _USES_LOW_FREQUENCY:
        return first
    if info.own_colors and reader.bits():  # If the frame is YCbCr, skip its subsampling modes.
        reader.bits(6)
    reader.bits(2 + 2 * info.extras)  # Skip the upsampling factors.
    # Skip the group size of a modular frame, or the quantiser scales of an XYB one.
    reader.bits(2 if is_modular else 0 if info.own_colors else 6)
    if (passes := reader.u32(((1, 0), (2, 0), (3, 0), (4, 3)))) > 1:
        stages = reader.u32(((0, 0), (1, 0), (2, 0), (3, 1)))
        reader.bits(2 * (passes - 1 + stages))
        for _ in range(stages):
            reader.u32(((0, 0), (1, 0), (2, 0), (0, 3)))
    is_plain = not reader.bits(1 + 2 * (1 + info.extras))  # no crop, and no channel is blended
    return first._replace(is_whole=is_plain and bool(reader.bits()))


def _read_size(reader: _BitReader) -> tuple[int, int]:
    in_units_of_8 = reader.bits()

    def read_side() -> int:
        return 8 * (reader.bits(5) + 1) if in_units_of_8 else reader.u32(_SIDE_CODING)

    height = read_side()
    if ratio := reader.bits(3):
        across, down = _ASPECT_RATIOS[ratio - 1]
        return height * across // down, height
    return read_side(), height


def _read_depth(reader: _BitReader) -> tuple[int, int]:
    """Read the bits per sample, and the exponent bits (0 for integer samples)."""
    if reader.bits():
        return reader.u32(_FLOAT_DEPTH_CODING), reader.bits(4) + 1
    return reader.u32(_INTEGER_DEPTH_CODING), 0


def _pack_depth(writer: _BitWriter, bits: int, exponent_bits: int) -> None:
    writer.bits(bool(exponent_bits))
    writer.u32(bits, _FLOAT_DEPTH_CODING if exponent_bits else _INTEGER_DEPTH_CODING)
    if exponent_bits:
        writer.bits(exponent_bits - 1, 4)


def _read_extra_channel(reader: _BitReader, info: Info) -> int:
    """Read an extra channel's header and return its kind. The first alpha is noted in `info`."""
    kind, depth, is_premultiplied = ALPHA, (8, 0), 0
    if not reader.bits():
        kind, depth = reader.u32(_ENUM_CODING), _read_depth(reader)
        reader.u32(_DOWNSAMPLING_CODING)
        reader.bits(8 * reader.u32(_NAME_LENGTH_CODING))
        if kind == ALPHA:
            is_premultiplied = reader.bits()
        elif kind == _SPOT_COLOR:
            reader.bits(64)
        elif kind == _FILTER_ARRAY:
            reader.u32(_CFA_CHANNEL_CODING)
    if kind == ALPHA and not info.alpha_bits:
        (info.alpha_bits, info.alpha_exponent_bits), info.premultiplied = depth, is_premultiplied
    return kind


def _srgb_color() -> Color:
    return Color(white=1, primaries=1, transfer=13, intent=1)


def _read_color(reader: _BitReader, info: Info) -> Color | None:
    color = _srgb_color()
    if reader.bits():
        return color
    has_profile, color.grey = reader.bits(), reader.u32(_ENUM_CODING)
    info.colors = 1 if color.grey == 1 else 3
    if has_profile:
        return None
    if color.grey > 1:
        raise ValueError("its colours are neither RGB nor grey")

    def read_cie_xy(count: int) -> list[float]:
        folded = [reader.u32(_CIE_XY_CODING) for _ in range(count)]  # zigzag-coded signed values
        return [(value >> 1 ^ -(value & 1)) / 1e6 for value in folded]

    color.white = reader.u32(_ENUM_CODING)
    if color.white == CUSTOM:
        color.white_xy[:] = read_cie_xy(2)
    if not color.grey:
        color.primaries = reader.u32(_ENUM_CODING)
        if color.primaries == CUSTOM:
            color.primaries_xy[:] = read_cie_xy(6)
    if reader.bits():
        color.transfer, color.gamma = GAMMA, reader.bits(24) / 1e7
    else:
        color.transfer = reader.u32(_ENUM_CODING)
    color.intent = reader.u32(_ENUM_CODING)
    return color


def _pack_color(writer: _BitWriter, color: Color) -> None:
    writer.bits(0, 2)  # not the default colours, and no ICC profile
    writer.u32(color.grey, _ENUM_CODING)
    parts = (color.white, color.white_xy), (color.primaries, color.primaries_xy)
    for name, coordinates in parts[: 1 if color.grey else 2]:
        writer.u32(name, _ENUM_CODING)
        for value in (round(1e6 * each) for each in coordinates if name == CUSTOM):
            writer.u32(2 * value if value >= 0 else -2 * value - 1, _CIE_XY_CODING)
    writer.bits(color.transfer == GAMMA)
    if color.transfer == GAMMA:
        writer.bits(round(color.gamma * 1e7), 24)
    else:
        writer.u32(color.transfer, _ENUM_CODING)
    writer.u32(color.intent, _ENUM_CODING)


def unwrap(data: bytes) -> tuple[bytes, list[tuple[bytes, bytes]]]:
    """Return the bare codestream, and a list with the file's `jxll` (level) box, if any."""
    if data.startswith(b"\xff"):
        return data, []
    stream, parts, conformance = io.BytesIO(data), [], []
    for name, size in boxes.walk(stream):
        if name in (b"jxlc", b"jxlp"):
            start = stream.tell()  # A `jxlp` box starts with a 4-byte sequence number.
            parts.append(memoryview(data)[start + 4 * (name == b"jxlp") : start + size])
        elif name == b"jxll":
            conformance.append((name, stream.read(size)))
    return b"".join(parts), conformance
