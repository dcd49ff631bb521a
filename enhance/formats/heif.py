"""HEIC, through the optional `heif` extra."""

import io
import struct
from typing import Any

import numpy as np

from enhance import _process
from enhance.catalog import HEIF
from enhance.formats import boxes, inventory
from enhance.metadata import exif, geometry, xmp
from enhance.picture import USUAL_QUALITY, FormatError, Frame, Metadata, Picture, Source, Target
from enhance.pixels import arrays as px
from enhance.pixels import color

_DEFAULT_QUALITY, _PRESET = 55, "ultrafast"  # Files come out about as large as an iPhone's.
_SRGB, _UNSPECIFIED = bytes([1, 13]), 2  # H.273 codes for colour primaries and transfer curve


def read(source: Source) -> Picture:
    file = _pillow_heif("reading").open_heif(
        source.stream, convert_hdr_to_8bit=False, hdr_to_16bit=False
    )
    image = file[file.primary_index]
    data = source.load(image.size[0] * image.size[1], 8)
    info: dict[str, Any] = dict(image.info)
    bits = info["bit_depth"]
    metadata = Metadata(xmp=info.get("xmp") or b"", icc=info.get("icc_profile") or b"")
    if not metadata.icc and (nclx := info.get("nclx_profile")):
        metadata.color = color.from_cicp(nclx["color_primaries"], nclx["transfer_characteristics"])
    exif.adopt(metadata, info.get("exif") or b"")
    metadata.xmp = xmp.without_pointers(metadata.xmp)
    # libheif has already rotated the pixels upright, so update the metadata to match.
    geometry.turn(metadata, image.size, _applied_orientation(data, metadata, image.size))

    pixels = np.array(image)[:, : image.size[0]]
    pixels = px.swap_red_blue(px.widen(np.ascontiguousarray(pixels), 2**bits - 1))
    if image.premultiplied_alpha:
        pixels = np.dstack([px.unpremultiply(pixels[..., :-1], pixels[..., -1:]), pixels[..., -1]])
    picture = Picture(HEIF, [Frame(pixels, metadata, bits=bits, quality=USUAL_QUALITY)])
    inventory.note_losses(data, picture)
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    return Metadata(xmp=_pillow_heif("reading").open_heif(source.stream).info.get("xmp") or b"")


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    frame, library = picture.frames[0], _pillow_heif("writing")
    metadata, pixels = frame.metadata, frame.pixels
    exif.store_dpi(metadata)
    pixels = px.swap_red_blue(px.as_color(pixels) if px.has_alpha(pixels) else pixels)
    mode = "L" if pixels.ndim == 2 else "RGBA"[: pixels.shape[2]]
    if pixels.dtype == np.uint16:
        bits = 10 if frame.bits in (9, 10) else 12
        pixels, mode = px.rescale(pixels, 65535, 2**bits - 1), f"{mode};{bits}"
        if not 8 < frame.bits <= 12:
            picture.warn("reduced to 12 bits, the most that HEIC holds")
    primaries, curve = metadata.color.get(b"cICP", _SRGB)[:2]
    blocks = {
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        # A PNG's cICP overrides its ICC profile, but in HEIC the profile would win.
        "icc_profile": b"" if b"cICP" in metadata.color else metadata.icc,
    }
    stream = io.BytesIO()
    library.encode(
        mode,
        pixels.shape[1::-1],
        np.ascontiguousarray(pixels).tobytes(),
        stream,
        quality=target.quality or _DEFAULT_QUALITY,
        enc_params={"preset": _PRESET},
        color_primaries=_UNSPECIFIED if blocks["icc_profile"] else primaries,
        transfer_characteristics=_UNSPECIFIED if blocks["icc_profile"] else curve,
        **{name: block for name, block in blocks.items() if block},
    )
    return [stream.getbuffer()]


def _pillow_heif(purpose: str) -> Any:
    try:
        import pillow_heif
    except ImportError:
        raise FormatError(
            f"{purpose} HEIC needs the heif extra: pip install '.[heif]' in the project's folder"
        ) from None
    if _process.is_owned:  # Our command line enforces --max-pixels instead of libheif's limits.
        pillow_heif.options.DISABLE_SECURITY_LIMITS = True
    return pillow_heif


def _applied_orientation(data: bytes, metadata: Metadata, size: tuple[int, int]) -> int:
    """Return the rotation (an EXIF orientation) applied since the metadata was written."""
    stated, is_oblong = exif.stated_size(metadata.exif), size[0] != size[1]
    orientation = _container_orientation(data)
    if is_oblong and orientation > 4 and stated == size:  # EXIF already has the rotated size.
        return 1
    if is_oblong and orientation == 1 and metadata.orientation > 4 and stated == size[::-1]:
        return metadata.orientation  # A converter rotated the pixels, but left the old tags.
    return orientation


def _container_orientation(data: bytes) -> int:
    """The EXIF orientation that equals the file's `irot` and `imir` boxes together."""
    corners = turned = np.arange(4).reshape(2, 2)
    try:
        for name, box in boxes.main_properties(data).items():
            if name == b"irot":  # The box counts quarter turns, anticlockwise.
                turned = np.rot90(turned, data[box.body] & 3)
            elif name == b"imir":  # 0 swaps top and bottom, and 1 left and right.
                turned = np.flip(turned, data[box.body] & 1)
    except (struct.error, LookupError, ValueError):
        return 1
    return next(n for n in range(1, 9) if np.array_equal(px.upright(corners, n), turned))
