"""A decoded file: its frames, their metadata, and how it was encoded."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from enhance.catalog import Format

# HxW for grey, else HxWxC with C = 2 (grey, alpha), 3 (BGR) or 4 (BGRA). Alpha is straight.
Pixels: TypeAlias = np.ndarray[Any, np.dtype[Any]]


USUAL_QUALITY = 90  # on JPEG's scale, for a lossy source whose own quality is not known
# The bytes that one file's compressed metadata may fill. libpng allows a chunk about as many.
MOST_INFLATED = 8 << 20


class FormatError(Exception):
    """A file cannot be read or written. The message gives the cause, but not the file's name."""


class TooLargeError(FormatError):
    """A picture is over --max-pixels, which says nothing of whether it is whole."""


class RawError(FormatError):
    def __init__(self) -> None:
        super().__init__("camera raw files (DNG, NEF, CR2 and the like) are not supported")


def is_padding(data: bytes) -> bool:
    """Whether bytes after a picture are too few, or too blank, to hold anything."""
    return len(data.strip(b"\0\xff")) <= 64


class GainMap(NamedTuple):
    """A JPEG's further picture of ratios, by which an HDR screen brightens the main one."""

    data: bytes  # a whole JPEG, with the numbers that say how to apply it
    size: tuple[int, int]  # the main picture's stored width and height when it was read
    orientation: int  # the main picture's when it was read
    kind: int  # its class in the MPF index
    # How the main picture announced it: by ISO 21496-1's segment, by Apple's end of the JFIF
    # segment, by Adobe's version in XMP, and by an item in Google's directory.
    iso_segment: bytes = b""
    jfif_end: bytes = b""
    version: bytes = b""
    is_in_directory: bool = False


@dataclass
class Metadata:
    exif: bytes = b""  # a TIFF structure, without a thumbnail
    xmp: bytes = b""
    iptc: bytes = b""
    icc: bytes = b""
    photoshop: bytes = b""  # resource blocks, without IPTC and thumbnails
    text: list[tuple[str, str]] = field(default_factory=list)  # keyword and value
    color: dict[bytes, bytes] = field(default_factory=dict)  # PNG's colour chunks, by name
    dpi: tuple[float, float] | None = None
    orientation: int = 1  # as EXIF numbers it
    native: list[Any] = field(default_factory=list)  # what only the source's format can hold
    native_loss: str = ""  # what to call `native`, if it is worth a warning when dropped
    more_xmp: list[bytes] = field(
        default_factory=list
    )  # JPEG's extension: GUID, size, offset, part
    trailer: bytes = b""  # what follows the picture, and can follow it again in the same format
    trailer_name: str = ""
    gain_map: GainMap | None = None  # `xmp` does not point at it; a writer adds that

    @property
    def appended(self) -> list[str]:
        """The names of what follows the picture."""
        return ["gain map"] * bool(self.gain_map) + [self.trailer_name] * bool(self.trailer)

    def add_comment(self, comment: bytes) -> None:
        """Comments state no encoding. What is not UTF-8 still comes back as the same bytes."""
        self.text.append(("Comment", comment.decode(errors="surrogateescape")))

    def comments(self) -> list[bytes]:
        """`text`, for a format that holds only plain comments."""
        lines = (value if key == "Comment" else f"{key}: {value}" for key, value in self.text)
        return [line.encode(errors="surrogateescape") for line in lines]


class Span(NamedTuple):
    """How stored samples map to the scale that methods work on. By default, as their type does."""

    bounds: tuple[float, float] | None = None  # the stored values for black and white
    fills: bool = False  # they are a small part of the type's range, and a result takes all of it
    clips: bool = False  # there are outliers past them, which a result is rid of
    top: float = 0  # with a transfer curve: the sample that looks white, with full scale as 1
    is_literal: bool = False  # the numbers are taken as they are, whatever their curve
    is_labels: bool = False  # they number classes, so their narrow range is no fault

    def of_result(self, pixels: Pixels) -> "Span":
        """The span of what was enhanced on this one."""
        return Span((0, 1) if pixels.dtype.kind == "f" else None) if self.fills else self


@dataclass
class Frame:
    """A still picture, a page, or a frame of an animation."""

    pixels: Pixels
    metadata: Metadata = field(default_factory=Metadata)
    duration: float | None = None  # milliseconds; None outside an animation's loop
    bits: int = 0  # of a stored sample, where `pixels` was scaled up from it
    indexed: bool = False  # stored with a palette, or as black and white
    quality: int | None = None  # of a lossy source, on JPEG's scale; None if lossless
    crop: tuple[slice, slice] | None = None  # the part that viewers show
    bands: Pixels | None = None  # further channels that are neither colour nor alpha
    nodata: float | None = None  # the value that marks missing samples
    mask: Pixels | None = None  # False where a mask page hides it
    fixed_bands: frozenset[int] = frozenset()  # those that are no picture, counted from 1
    is_data: bool = False  # from a microscope or a map, and not from a camera
    stack: tuple[int, int] | None = None  # the image and the channel that it is a slice of
    is_cover: bool = False  # the slice that was chosen to show its stack
    spans: dict[int, Span] = field(default_factory=dict)  # once enhanced: 0 for `pixels`, and bands
    is_preview: bool = False  # a smaller copy of another page
    is_mask: bool = False  # another page's transparency
    encoding: dict[str, Any] = field(default_factory=dict)  # for the source format's writer
    stored_shape: tuple[int, int] | None = None  # the file's height and width, if decoded smaller
    unresized: "Frame | None" = None  # what it was, which shows better what kind of picture it is

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width that `pixels` stand for, cropped but not turned."""
        return self.stored_shape or self.pixels[self.crop or ...].shape[:2]

    @property
    def shown_size(self) -> tuple[int, int]:
        """The width and the height, cropped and the right way up."""
        height, width = self.shape
        return (height, width) if self.metadata.orientation > 4 else (width, height)


@dataclass
class Picture:
    format: Format
    frames: list[Frame]
    plays: int | None = None  # how often an animation runs, 0 for ever; None if it is not one
    warnings: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)  # content that even its own format would lose
    conversions: tuple[str, ...] = ()  # the warnings that only say it came to 8 bits or to sRGB
    data: bytes = field(default=b"", repr=False)  # the file that it was read from
    has_doubtful_pixels: bool = False  # whether the compressed pixels show signs of damage
    has_unread_parts: bool = False  # whether the reader passed over metadata that is in the file

    def pass_over(self, warning: str) -> None:
        """Note metadata that no output gets, but that is too slight to count among `losses`."""
        self.has_unread_parts = True
        self.warn(warning)

    def note_conversion(self, warning: str) -> None:
        self.conversions += (warning,)
        self.warn(warning)

    def lose(self, content: str, warning: str = "") -> None:
        if content not in self.losses:
            self.losses.append(content)
        if warning:
            self.warn(warning)

    def lose_credentials(self) -> None:
        self.lose(
            "content credentials", "dropped its content credentials, which sign the old pixels"
        )

    def lose_oversized(self) -> None:
        content, limit = "oversized metadata", MOST_INFLATED >> 20
        self.lose(content, f"dropped its {content}, which inflates to over {limit} MiB")

    def lose_appended(self, data: bytes) -> None:
        if not is_padding(data):
            self.lose("appended data", "dropped the data appended to it")

    def copy(self) -> "Picture":
        """One that can be suited to a target without changing this one. They share their pixels."""
        copies = {id(frame.metadata): frame.metadata for frame in self.frames}
        for key, m in copies.items():
            copies[key] = replace(m, text=[*m.text], color={**m.color}, native=[*m.native])
        frames = [
            replace(f, metadata=copies[id(f.metadata)], encoding={**f.encoding})
            for f in self.frames
        ]
        return replace(self, frames=frames, warnings=[*self.warnings], losses=[*self.losses])

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


class Target(NamedTuple):
    """What to write."""

    format: Format
    extension: str = ""  # tells PPM, PGM and PBM apart
    quality: int | None = None
    metadata: str = "all"  # what to keep: all, no-location, credit or none
    mark: bool = False  # say in its metadata that it is a result, unless `strip`
    depth: int | None = None  # 8, to reduce deeper samples
    web: bool = False  # small, upright and in 8 bits, whatever the source was
    is_resized: bool = False
    is_changed: bool = True  # False if the pixels have the tones that they were read with
    tones: str = "color"  # gray or bilevel, to store pixels that are so with fewer channels or bits

    @property
    def strip(self) -> bool:
        return self.metadata == "none"


@dataclass
class Source:
    """An open file. A reader learns the size from `stream`, and calls `load` before decoding."""

    stream: IO[bytes]
    max_megapixels: float
    reserve: Callable[[int], None] = lambda size: None  # waits until that many bytes may be used
    data: bytes = b""
    extension: str = ""  # of its name: lower case, with the dot
    # For a picture that is only measured or shrunk. Given the stored height and width, it answers
    # 1, 2, 4 or 8, and a JPEG is decoded at that fraction of its size. Other formats ignore it.
    reduction: Callable[[int, int], int] | None = None

    def check(self, pixels: int) -> None:
        if pixels > self.max_megapixels * 1e6:
            size = f"{pixels / 1e6:.0f}" if pixels >= 1e8 else f"{pixels / 1e6:.3g}"
            raise TooLargeError(
                f"{size} megapixels is over the limit of {self.max_megapixels:g}; "
                "raise it with --max-pixels"
            )

    def load(self, pixels: int, bytes_per_pixel: int) -> bytes:
        """Return the whole file, if a picture of this size, all frames counted, is allowed."""
        self.check(pixels)
        # The file and its result; the picture, its result, and a codec's copy or two.
        self.reserve(2 * self.stream.seek(0, 2) + 4 * pixels * bytes_per_pixel)
        self.stream.seek(0)
        self.data = self.stream.read()
        return self.data
