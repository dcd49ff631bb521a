"""Read and write any format, by calling `read` or `write` in that format's module.

A format that can hold our "already enhanced" mark also has `read_xmp_or_comments`, to look for it.

Format  Decoder                                         Encoder
JPEG    OpenCV; Pillow for CMYK                         OpenCV
PNG     OpenCV, a frame at a time                       OpenCV; Pillow for palettes;
                                                        imagecodecs for grey with alpha
TIFF    tifffile; OpenCV for compressed 16 bits;        tifffile
        Pillow for fax, old JPEG and YCbCr
WebP    OpenCV; Pillow for animations                   the same
AVIF    imagecodecs; Pillow for animations and          OpenCV; Pillow for animations
        8-bit grey                                      and lossy 4:4:4
JXL     the libjxl that imagecodecs brings              the same
JP2     imagecodecs, also for a bare codestream (J2K)   the same
BMP     OpenCV for 24 bits; NumPy for bit fields;       OpenCV; Pillow for palettes
        else Pillow
GIF     Pillow                                          Pillow
PNM     OpenCV                                          OpenCV
PFM     NumPy                                           NumPy
HEIC    pillow-heif                                     the same
PDF     none                                            pikepdf, around JPEG, PNG or Group 4 data

For the web, Pillow encodes JPEG, WebP and AVIF, as it takes more of their settings.

A module is imported when its format is first met, so a run pays only for those that it uses.
"""

import contextlib
import errno
import functools
import importlib
import struct
from collections.abc import Iterator
from types import ModuleType
from typing import IO

import cv2

from enhance import catalog
from enhance.catalog import Format
from enhance.formats import convert, messages
from enhance.formats.jpeg import segments
from enhance.metadata import mark, orientation, xmp
from enhance.picture import FormatError, Picture, RawError, Source, Target

_GIT_LFS_POINTER = b"version https://git-lfs.github.com/spec/"
# In these formats the header gives the orientation, and any in EXIF or XMP is ignored.
_ORIENTATION_IN_HEADER = (catalog.AVIF, catalog.HEIF, catalog.JXL)


def read(source: Source) -> Picture:
    head = source.stream.read(catalog.SIGNATURE_SIZE)
    if head.startswith(_GIT_LFS_POINTER):
        raise FormatError("a Git LFS pointer, and not the picture; fetch that with `git lfs pull`")
    if head.startswith(catalog.PDF_SIGNATURE):
        raise FormatError("a PDF, which only `enhance page` takes, and by a name that ends in .pdf")
    if catalog.is_raw(head, source.extension):
        raise RawError
    format = catalog.identify(head)
    if format is None:
        raise FormatError("not an image in a supported format" if head else "the file is empty")
    source.stream.seek(0)
    with _as_format_error(f"damaged or unsupported {format.label} file"):
        picture: Picture = _module(format).read(source)
        if format not in _ORIENTATION_IN_HEADER:
            for each in {id(frame.metadata): frame.metadata for frame in picture.frames}.values():
                orientation.adopt_from_xmp(each)
    picture.data = source.data
    return picture


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    """Encode a picture, and return the file as a list of parts to be written in order.

    Call `convert.select_frames` first. The picture is modified to suit the target, and gains a
    warning for whatever is lost.
    """
    with _as_format_error(f"cannot be written as {target.format.label}"):
        for each in {id(frame.metadata): frame.metadata for frame in picture.frames}.values():
            each.xmp, each.more_xmp = xmp.without_thumbnails(each.xmp, each.more_xmp)
            each.exif = segments.blanked_exif(each.exif)
        convert.adapt(picture, target)
        parts: list[bytes | memoryview] = _module(target.format).write(picture, target)
    return parts


def is_marked(stream: IO[bytes], max_megapixels: float) -> bool:
    """Whether a file has our "already enhanced" mark; False if unreadable. Decodes no pixels."""
    try:
        stream.seek(0)
        format = catalog.identify(stream.read(catalog.SIGNATURE_SIZE))
        if format is None or not format.holds & {"xmp", "text"}:
            return False
        stream.seek(0)
        with _as_format_error(format.label):
            return mark.is_in(_module(format).read_xmp_or_comments(Source(stream, max_megapixels)))
    except (FormatError, OSError, MemoryError):
        return False


@functools.cache
def _module(format: Format) -> ModuleType:
    module = importlib.import_module(f"enhance.formats.{format.name}")
    is_folder = hasattr(module, "__path__")
    return importlib.import_module(f"{module.__name__}.codec") if is_folder else module


@contextlib.contextmanager
def _as_format_error(summary: str) -> Iterator[None]:
    """Silence the codecs, and turn whatever they raise for a bad file into a FormatError."""
    try:
        with messages.diverted():
            yield
    except (FormatError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # This is a real I/O error, whereas EINVAL comes from a bad offset in the file.
        if isinstance(error, cv2.error) and error.code == cv2.Error.StsNoMem:
            raise MemoryError from error
        raise FormatError(f"{summary}: {_error_message(error)}") from error


def _error_message(error: Exception) -> str:
    if isinstance(error, struct.error | LookupError | TypeError | ArithmeticError | EOFError):
        return "its structure is cut short or invalid"
    message = error.err if isinstance(error, cv2.error) else str(error)
    return " ".join(message.split()) or type(error).__name__
