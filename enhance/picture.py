"""A decoded file: its frames, their metadata, and how it was encoded."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from enhance.catalog import Format

# HxW for grey, else HxWxC with C = 2 (grey, alpha), 3 (BGR) or 4 (BGRA). Alpha is straight.
Pixels: TypeAlias = np.ndarray[Any, np.dtype[Any]]


USUAL_QUALITY = 90  # on JPEG's scale, for a lossy source whose own quality is not known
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
    """A second picture in a JPEG, of the ratios by which an HDR screen brightens the main one."""

    data: bytes  # a whole JPEG, with the numbers that say how to apply it
    size: tuple[int, int]  # the main picture's stored width and height when it was read
    orientation: int  # the main picture's EXIF orientation when it was read
    kind: int  # the map's picture class in the MPF (multi-picture) index
    # The ways in which the main picture pointed to the map: an ISO 21496-1 segment, Apple's suffix
    # to the JFIF segment, Adobe's version number in XMP, and an item in Google's XMP directory.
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
    photoshop: bytes = b""  # Photoshop's resource blocks, without IPTC and thumbnails
    text: list[tuple[str, str]] = field(default_factory=list)  # keyword and value
    color: dict[bytes, bytes] = field(default_factory=dict)  # PNG's colour chunks, by name
    dpi: tuple[float, float] | None = None
    orientation: int = 1  # as EXIF numbers it
    native: list[Any] = field(default_factory=list)  # segments, chunks or tags of the source format
    native_loss: str = ""  # how a warning names `native` when it is dropped; empty for no warning
    more_xmp: list[bytes] = field(default_factory=list)  # the parts of a JPEG's extended XMP
    trailer: bytes = b""  # appended data, such as a video, that is kept if the format stays
    trailer_name: str = ""
    gain_map: GainMap | None = None  # `xmp` holds no pointer to the map; the writer adds one

    @classmethod
    def from_comments(cls, comments: Iterable[bytes]) -> "Metadata":
        metadata = cls()
        for comment in comments:
            metadata.add_comment(comment)
        return metadata

    @property
    def appended(self) -> list[str]:
        """Names, for messages, of the gain map and the trailer that follow the picture."""
        return ["gain map"] * bool(self.gain_map) + [self.trailer_name] * bool(self.trailer)

    def add_comment(self, comment: bytes) -> None:
        """A comment states no encoding, so bytes that are not UTF-8 are preserved as they are."""
        self.text.append(("Comment", comment.decode(errors="surrogateescape")))

    def comments(self) -> list[bytes]:
        """`text`, for a format that holds only plain comments."""
        lines = (value if key == "Comment" else f"{key}: {value}" for key, value in self.text)
        return [line.encode(errors="surrogateescape") for line in lines]


class Span(NamedTuple):
    """The range of stored samples that methods see as black to white; by default, the type's."""

    bounds: tuple[float, float] | None = None  # the stored values for black and white
    fills: bool = False  # the bounds are narrow, and the result is stretched to the type's range
    clips: bool = False  # outliers lie beyond the bounds, and are clipped in the result
    top: float = 0  # with a transfer curve: the sample value shown as white; 1 is full scale
    is_literal: bool = False  # samples are used as stored, ignoring any transfer curve
    is_labels: bool = False  # samples are class numbers, so a narrow range is no fault

    def of_result(self, pixels: Pixels) -> "Span":
        """The span of `pixels`, which were enhanced from a picture with this span."""
        return Span((0, 1) if pixels.dtype.kind == "f" else None) if self.fills else self


@dataclass
class Frame:
    """A still picture, a page, or a frame of an animation."""

    pixels: Pixels
    metadata: Metadata = field(default_factory=Metadata)
    duration: float | None = None  # in milliseconds; None if not part of an animation
    bits: int = 0  # the file's bits per sample, where `pixels` was scaled up from fewer
    indexed: bool = False  # stored with a palette, or as black and white
    quality: int | None = None  # a lossy source's quality on JPEG's scale; None if lossless
    crop: tuple[slice, slice] | None = None  # the part that viewers show
    bands: Pixels | None = None  # further channels that are neither colour nor alpha
    nodata: float | None = None  # the value that marks missing samples
    mask: Pixels | None = None  # False at the pixels that a TIFF's mask page hides
    fixed_bands: frozenset[int] = frozenset()  # bands never enhanced, such as masks; from 1
    is_data: bool = False  # measured data from a microscope or a map, not a photograph
    stack: tuple[int, int] | None = None  # in a microscope stack: the image and channel numbers
    is_cover: bool = False  # whether this slice represents its stack in reports
    spans: dict[int, Span] = field(default_factory=dict)  # set by enhancing; key 0 is `pixels`
    is_preview: bool = False  # a TIFF page that is a smaller copy of another
    is_mask: bool = False  # a TIFF page that is another page's transparency mask
    encoding: dict[str, Any] = field(default_factory=dict)  # settings for the source's own format
    stored_shape: tuple[int, int] | None = None  # the file's height and width, if decoded smaller
    before_resize: "Frame | None" = None  # the full-size frame, to tell drawings from photographs

    @property
    def shape(self) -> tuple[int, int]:
        """The source's full height and width, after its crop but before its orientation."""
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
    losses: list[str] = field(default_factory=list)  # names of content that no output keeps
    conversions: tuple[
        str, ...
    ] = ()  # those `warnings` that only report a change to 8 bits or sRGB
    data: bytes = field(default=b"", repr=False)  # the file that it was read from
    has_doubtful_pixels: bool = False  # whether the compressed pixels show signs of damage
    has_unread_parts: bool = False  # whether the reader passed over metadata that is in the file

    def note_unread(self, warning: str) -> None:
        """Warn of metadata that the reader skipped, but that is too minor to count in `losses`."""
        self.has_unread_parts = True
        self.warn(warning)

    def note_conversion(self, warning: str) -> None:
        self.conversions += (warning,)
        self.warn(warning)

    def lose(self, content: str, warning: str = "") -> None:
        """Note that `content` cannot be carried into the result."""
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

    def lose_appended(self, data: bytes) -> None:
        if not is_padding(data):
            self.lose("appended data", "dropped the data appended to it")

    def copy(self) -> "Picture":
        """A copy that can be adapted to a target without changing the original. Shares pixels."""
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
    mark: bool = False  # add the mark, which says that the file is our result; not with `strip`
    depth: int | None = None  # 8 reduces deeper samples to 8 bits
    web: bool = False  # --web: make the result small, upright and 8-bit
    is_resized: bool = False
    is_changed: bool = True  # False if enhancing left the pixel values as they were read
    tones: str = "color"  # or "gray" or "bilevel": store such pixels with fewer channels or bits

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
    reserve: Callable[[int], None] = lambda size: None  # waits until that many bytes may be used
    data: bytes = b""
    extension: str = ""  # of the file's name: lower case, with the dot
    # Speeds up a picture that is only measured or shrunk. From the stored height and width it
    # returns 1, 2, 4 or 8, by which a JPEG's sides are divided in decoding. Only JPEG uses it.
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
        # Memory for the source and output files, and for four copies of the pixels.
        self.reserve(2 * self.stream.seek(0, 2) + 4 * pixels * bytes_per_pixel)
        self.stream.seek(0)
        self.data = self.stream.read()
        return self.data
