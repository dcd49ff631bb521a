"""Decode the pixels of one TIFF page, in any colour space (photometric interpretation)."""

import io
import math
import operator
from typing import Any

import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from enhance.formats import opencv, pillow
from enhance.metadata import exif
from enhance.picture import FormatError, Frame, Metadata, Picture, Pixels
from enhance.pixels import arrays as px

_COLOR_CHANNEL_COUNTS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.MASK: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
# tifffile's names for fax Groups 3 and 4 differ between versions, so they go by number.
_FAX = (COMPRESSION.CCITTRLE, COMPRESSION(3), COMPRESSION(4))
_LIBTIFF_ONLY = (*_FAX, COMPRESSION.OJPEG, COMPRESSION.THUNDERSCAN)
_OPENCV_COMPRESSIONS = (COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.PACKBITS)


def read(page: Any, data: bytes, metadata: Metadata, picture: Picture) -> Frame:
    # If the tag is missing, tifffile assumes that 0 is white, but such files mean it to be black.
    space = page.photometric if "PhotometricInterpretation" in page.tags else PHOTOMETRIC.MINISBLACK
    _check_supported(page, space, len(data))
    frame = Frame(np.empty(0), metadata, indexed=page.bitspersample == 1)
    if _suits_opencv(page, space, metadata) and len(data) < 1 << 30:
        frame.pixels = opencv.decode(data)
    elif _needs_libtiff(page, space):
        image = TiffImageFile(io.BytesIO(data))
        image.seek(page.index)
        # Pillow applies the orientation as it loads the pixels, so undo that.
        turned = int(image.getexif().get(exif.ORIENTATION, 1))
        frame.pixels = px.upright(pillow.to_pixels(image), {6: 8, 8: 6}.get(turned, turned))
    else:
        _read_samples(page, space, frame, picture)
    return frame


def _suits_opencv(page: Any, space: int, metadata: Metadata) -> bool:
    """Whether to decode with OpenCV, which is faster for a simple, compressed 16-bit first page.

    OpenCV is not used for 8 bits, where it reads past damage without an error.
    """
    return bool(
        page.index == 0
        and (space, page.samplesperpixel) in ((PHOTOMETRIC.MINISBLACK, 1), (PHOTOMETRIC.RGB, 3))
        and (page.planarconfig, page.sampleformat, page.fillorder, metadata.orientation) == (1,) * 4
        and not page.is_tiled
        and all(page.databytecounts)
        and page.bitspersample == 16
        and page.compression in _OPENCV_COMPRESSIONS
    )


def _needs_libtiff(page: Any, space: int) -> bool:
    """Whether tifffile cannot decode the page, but the libtiff in Pillow can."""
    is_plain_jpeg = page.compression == COMPRESSION.JPEG and page.planarconfig <= 1
    return page.compression in _LIBTIFF_ONLY or (space == PHOTOMETRIC.YCBCR and not is_plain_jpeg)


def _check_supported(page: Any, space: Any, file_size: int) -> None:
    if space not in _COLOR_CHANNEL_COUNTS:
        name = getattr(space, "name", space)
        raise FormatError(f"TIFF in the {name} colour space is not supported")
    if page.dtype is None or page.dtype.kind == "c" or not isinstance(page.bitspersample, int):
        raise FormatError("TIFF with complex or mixed sample types is not supported")
    if page.imagedepth > 1:
        raise FormatError("TIFF volumes are not supported")
    if page.samplesperpixel < _COLOR_CHANNEL_COUNTS[space]:
        raise FormatError(
            f"{space.name} TIFF with {page.samplesperpixel} channels is not supported"
        )
    if 0 in page.shaped:
        raise ValueError("a page has no pixels")
    # tifffile would fill missing strips with black. Old-style JPEG's strip sizes are unreliable.
    ends = list(map(operator.add, page.dataoffsets, page.databytecounts))
    if page.compression != COMPRESSION.OJPEG and (
        len(ends) < math.prod(page.chunked) or max(ends) > file_size or not any(page.databytecounts)
    ):
        raise ValueError("it is cut short")


def _read_samples(page: Any, space: int, frame: Frame, picture: Picture) -> None:
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]  # planes, rows, columns, samples
    samples = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    samples = samples.view(np.uint8) if samples.dtype == bool else samples
    count, bits = _COLOR_CHANNEL_COUNTS[PHOTOMETRIC(space)], page.bitspersample
    indices = samples[..., 0]
    if samples.dtype.kind == "u" and bits < 8 * samples.dtype.itemsize and bits < 16:
        samples, frame.bits = px.widen(samples, 2**bits - 1), bits

    colors, extras = samples[..., :count], samples[..., count:]
    # An extra sample of no stated kind is taken for alpha only if it is the only one.
    assumed = [EXTRASAMPLE.UNASSALPHA] if extras.shape[2] == 1 else []
    kinds = page.extrasamples[: extras.shape[2]] or assumed
    alphas = [at for at, kind in enumerate(kinds) if kind != EXTRASAMPLE.UNSPECIFIED]
    has_alpha, alpha = bool(alphas), extras[..., alphas[:1]]
    if extras.shape[2] > has_alpha:
        frame.bands = np.delete(extras, alphas[:1], axis=2)
        frame.encoding["alphas"] = alphas
        # Photoshop's extra channels are selections and spot colours, which must not be enhanced.
        every = range(1, frame.bands.shape[2] + 1)
        frame.fixed_bands = frozenset(every if frame.metadata.photoshop else alphas[1:])
        frame.is_data = count == 1
    if has_alpha and kinds[alphas[0]] == EXTRASAMPLE.ASSOCALPHA and space != PHOTOMETRIC.PALETTE:
        colors = px.unpremultiply(colors, alpha)

    if space == PHOTOMETRIC.PALETTE:
        colors, frame.indexed = _palette(page.colormap)[indices], True
    elif space == PHOTOMETRIC.MINISWHITE:
        colors = 1 - colors if colors.dtype.kind == "f" else ~colors
    elif space in (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB):
        colors = _to_srgb(colors, frame.metadata, picture)
    if has_alpha and alpha.dtype != colors.dtype:
        alpha = px.rescale(alpha, px.white(alpha), px.white(colors))
    pixels = np.dstack([colors, alpha]) if has_alpha else colors
    frame.pixels = np.ascontiguousarray(
        pixels[..., 0] if pixels.shape[2] == 1 else px.swap_red_blue(pixels)
    )


def _palette(colormap: Pixels) -> Pixels:
    """The palette in 8 bits. TIFF stores it in 16, but some writers fill only the low byte."""
    table = colormap.T
    if table.max() > 255:
        table = table >> 8 if not (table & 255).any() else px.rescale(table, 65535, 255)
    return table.astype(np.uint8)


def _to_srgb(colors: Pixels, metadata: Metadata, picture: Picture) -> Pixels:
    if colors.dtype not in (np.uint8, np.uint16):
        raise FormatError(f"CMYK and Lab TIFF of type {colors.dtype} is not supported")
    if colors.dtype == np.uint16:
        picture.warn("reduced to 8 bits for the conversion to sRGB")
        colors = (colors >> 8).astype(np.uint8)
    mode = "CMYK" if colors.shape[2] == 4 else "LAB"
    image = Image.frombytes(mode, colors.shape[1::-1], colors.tobytes())
    return px.swap_red_blue(pillow.to_srgb(image, metadata, picture))
