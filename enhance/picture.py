"""A decoded file: its frames, their metadata, and how it was encoded."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from enhance.catalog import Format

# The shape is HxW for grey, else HxWxC with C = 2 (grey, alpha), 3 (BGR) or 4 (BGRA).
# Alpha is not premultiplied.
Pixels: TypeAlias = np.ndarray[Any, np.dtype[Any]]


USUAL_QUALITY = 90  # the JPEG-style quality assumed for a lossy source that states none
# The limit on one file's decompressed metadata, in bytes. libpng's limit for a chunk is similar.
MAX_INFLATED = 8 << 20


class FormatError(Exception):
    """A file cannot be read or written. The message gives the cause, but not the file's name."""


class TooLargeError(FormatError):
    """The picture is over --max-pixels. The file may well be undamaged."""


class RawError(FormatError):
    def __init__(self) -> None:
        super().__init__("camera raw files (DNG, NEF, CR2 and the like) are not supported")


def is_padding(data: bytes) -> bool:
    """Whether bytes after a picture are too few, or too blank, to hold any content."""
    return len(data.strip(b"\0\xff")) <= 64


class GainMap(NamedTuple):
    """An extra image in a JPEG that says how much an HDR screen brightens each pixel."""

    data: bytes  # the map as a complete JPEG file, including its own metadata
    size: tuple[int, int]  # the main picture's stored width and height when it was read
    orientation: int  # the main picture's EXIF orientation when it was read
    kind: int  # the map's image type code in the JPEG's Multi-Picture Format (MPF) index
    # The fields below hold the ways in which a JPEG can announce its gain map: an ISO 21496-1
    # segment, Apple's JFIF suffix, Adobe's XMP version number, and Google's XMP directory.
    iso_segment: bytes = b""
    jfif_end: bytes = b""
    version: bytes = b""
    is_in_directory: bool = False


@dataclass
class Metadata:
    exif: bytes = b""  # the EXIF block, in its TIFF layout, with the thumbnail removed
    xmp: bytes = b""
    iptc: bytes = b""
    icc: bytes = b""
    photoshop: bytes = b""  # Photoshop's resource blocks, without IPTC and thumbnails
    text: list[tuple[str, str]] = field(default_factory=list)  # keyword and value
    color: dict[bytes, bytes] = field(default_factory=dict)  # PNG's colour chunks, by name
    dpi: tuple[float, float] | None = None
    orientation: int = 1  # the EXIF orientation, from 1 (upright) to 8
    native: list[Any] = field(default_factory=list)  # other metadata, in the source's format
    native_loss: str = ""  # the name for `native` in a warning that it was dropped
    more_xmp: list[bytes] = field(default_factory=list)  # the parts of a JPEG's extended XMP
    trailer: bytes = b""  # appended data, such as a video, that is kept if the format stays
    trailer_name: str = ""
    gain_map: GainMap | None = None  # The XMP that announces it is generated on writing.

    @classmethod
    def from_comments(cls, comments: Iterable[bytes]) -> "Metadata":
        metadata = cls()
        for comment in comments:
            metadata.add_comment(comment)
        return metadata

    @property
    def appended(self) -> list[str]:
        """The names, for use in warnings, of the data that is appended after the picture."""
        return ["gain map"] * bool(self.gain_map) + [self.trailer_name] * bool(self.trailer)

    def add_comment(self, comment: bytes) -> None:
        """Add a comment to `text`. Its encoding is unknown, so non-UTF-8 bytes are preserved."""
        self.text.append(("Comment", comment.decode(errors="surrogateescape")))

    def comments(self) -> list[bytes]:
        """Return the entries of `text` as plain comments, for formats that have no keywords."""
        lines = (value if key == "Comment" else f"{key}: {value}" for key, value in self.text)
        return [line.encode(errors="surrogateescape") for line in lines]


class Span(NamedTuple):
    """The stored sample values that stand for black and white; by default, the dtype's range."""

    bounds: tuple[float, float] | None = None  # the stored values for black and white
    fills: bool = False  # whether enhancing stretches `bounds` to the dtype's full range
    clips: bool = False  # whether some samples lie outside `bounds`, and are clipped in the result
    top: float = 0  # for linear or HDR data, the white level as a multiple of full scale; else 0
    is_literal: bool = False  # samples are used as stored, ignoring any transfer curve
    is_labels: bool = False  # whether samples are class IDs, as in a segmentation mask

    def of_result(self, pixels: Pixels) -> "Span":
        """Return the black-to-white range that applies to `pixels` once they are enhanced."""
        return Span((0, 1) if pixels.dtype.kind == "f" else None) if self.fills else self


@dataclass
class Frame:
    """A still picture, a page, or a frame of an animation."""

    pixels: Pixels
    metadata: Metadata = field(default_factory=Metadata)
    duration: float | None = None  # in milliseconds; None if not part of an animation
    bits: int = 0  # the bit depth in the file, such as 12, if the dtype is wider than that
    indexed: bool = False  # stored with a palette, or as black and white
    quality: int | None = None  # a lossy source's quality on JPEG's scale; None if lossless
    crop: tuple[slice, slice] | None = None  # the rows and columns that viewers show; None for all
    bands: Pixels | None = None  # further channels that are neither colour nor alpha
    nodata: float | None = None  # the value that marks missing samples
    mask: Pixels | None = None  # False at the pixels that a TIFF's mask page hides
    fixed_bands: frozenset[int] = frozenset()  # extra channels left unenhanced (the first is 1)
    is_data: bool = False  # measured data from a microscope or a map, not a photograph
    stack: tuple[int, int] | None = None  # (image number, channel number) in a microscope stack
    is_cover: bool = False  # whether reports show this slice for its whole microscope stack
    # The black-to-white ranges after enhancing. Key 0 is for `pixels`, and 1, 2... for `bands`.
    spans: dict[int, Span] = field(default_factory=dict)
    is_preview: bool = False  # a TIFF page that is a smaller copy of another
    is_mask: bool = False  # a TIFF page that is another page's transparency mask
    encoding: dict[str, Any] = field(default_factory=dict)  # the source's codec settings
    stored_shape: tuple[int, int] | None = None  # the file's height and width, if decoded smaller
    before_resize: "Frame | None" = None  # this frame at full size, to tell if it is a drawing

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width before rotation, even if the frame was decoded at a smaller size."""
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
    plays: int | None = None  # an animation's loop count (0 is endless); None if not animated
    warnings: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)  # names of content that had to be dropped
    conversions: tuple[str, ...] = ()  # the `warnings` that only report a change to 8 bits or sRGB
    data: bytes = field(default=b"", repr=False)  # the bytes of the source file
    has_doubtful_pixels: bool = False  # whether the compressed pixels show signs of damage
    has_unread_parts: bool = False  # whether the reader skipped some of the file's metadata

    def note_unread(self, warning: str) -> None:
        """Warn that the reader skipped some minor metadata. This does not count as lost content."""
        self.has_unread_parts = True
        self.warn(warning)

    def note_conversion(self, warning: str) -> None:
        self.conversions += (warning,)
        self.warn(warning)

    def lose(self, content: str, warning: str = "") -> None:
        """Note that the output will lack something, which `content` names (as "appended data")."""
        if content not in self.losses:
            self.losses.append(content)
        if warning:
            self.warn(warning)

    def lose_credentials(self) -> None:
        self.lose(
            "content credentials", "dropped its content credentials, which sign the old pixels"
        )

    def lose_oversized(self) -> None:
        content, limit = "oversized metadata", MAX_INFLATED >> 20
        self.lose(content, f"dropped its {content}, which inflates to over {limit} MiB")

    def lose_unknown_blocks(self) -> None:
        self.lose("unknown blocks", "dropped blocks of data whose meaning is not known")

    def lose_appended(self, data: bytes) -> None:
        if not is_padding(data):
            self.lose("appended data", "dropped the data appended to it")

    def copy(self) -> "Picture":
        """Return a copy that shares the pixels, but whose metadata can be changed safely."""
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
    """The format and the settings with which to encode a picture."""

    format: Format
    extension: str = ""  # tells PPM, PGM and PBM apart
    quality: int | None = None
    metadata: str = "all"  # the --metadata policy: all, no-location, credit or none
    mark: bool = False  # whether to write the "already enhanced" tag; ignored if `strip` is set
    depth: int | None = None  # 8 reduces deeper samples to 8 bits
    web: bool = False  # --web: make the result small, upright and 8-bit
    is_resized: bool = False
    is_changed: bool = True  # False if enhancing left the pixel values as they were read
    tones: str = "color"  # "gray" or "bilevel" lets the encoder use fewer channels or bits

    @property
    def strip(self) -> bool:
        return self.metadata == "none"

    def check_side(self, frame: Frame, max_side: int) -> None:
        if max(frame.pixels.shape) > max_side:
            limit = f"{self.format.label} holds at most {max_side} pixels a side"
            raise FormatError(f"{limit}; choose another --format")


@dataclass
class Source:
    """An open file. A reader learns the size from `stream`, and calls `load` before decoding."""

    stream: IO[bytes]
    max_megapixels: float
    reserve: Callable[[int], None] = lambda size: None  # blocks until `size` bytes are free
    data: bytes = b""
    extension: str = ""  # the file name's extension, in lower case and with the dot
    # Given the stored height and width, returns a factor (1, 2, 4 or 8) by which the JPEG decoder
    # may scale down. That saves time if the picture is only measured, or will be shrunk anyway.
    reduction: Callable[[int, int], int] | None = None

    def check(self, pixels: int) -> None:
        if pixels > self.max_megapixels * 1e6:
            size = f"{pixels / 1e6:.0f}" if pixels >= 1e8 else f"{pixels / 1e6:.3g}"
            raise TooLargeError(
                f"{size} megapixels is over the limit of {self.max_megapixels:g}; "
                "raise it with --max-pixels"
            )

    def load(self, pixels: int, bytes_per_pixel: int) -> bytes:
        """Return the file's bytes, after checking the pixel limit and reserving memory."""
        self.check(pixels)
        # Memory for the source and output files, and for four copies of the pixels.
        self.reserve(2 * self.stream.seek(0, 2) + 4 * pixels * bytes_per_pixel)
        self.stream.seek(0)
        self.data = self.stream.read()
        return self.data
