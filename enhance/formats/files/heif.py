"""HEIC, read through the optional `heif` extra."""

import re
from typing import Any

import numpy as np

from enhance.formats import pixels as px
from enhance.formats.catalog import HEIF
from enhance.formats.files import jpeg
from enhance.formats.metadata import color, exif, regions, xmp
from enhance.formats.picture import FormatError, Frame, Metadata, Picture, Source


def read(source: Source) -> Picture:
    try:
        import pillow_heif
    except ImportError:
        raise FormatError(
            "reading HEIC needs the heif extra: pip install '.[heif]' in the project's folder"
        ) from None

    pillow_heif.options.DISABLE_SECURITY_LIMITS = True  # --max-pixels is the one limit.
    file = pillow_heif.open_heif(source.stream, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = file[file.primary_index]
    data = source.load(image.size[0] * image.size[1], 8)
    info: dict[str, Any] = dict(image.info)
    bits = info["bit_depth"]
    metadata = Metadata(xmp=info.get("xmp") or b"", icc=info.get("icc_profile") or b"")
    if not metadata.icc and (nclx := info.get("nclx_profile")):
        metadata.color = color.from_cicp(nclx["color_primaries"], nclx["transfer_characteristics"])
    # libheif has turned the pixels already, as the container told it to.
    exif.adopt(metadata, info.get("exif") or b"")
    metadata.xmp = regions.upright(metadata.xmp, metadata.orientation)
    exif.set_upright(metadata)
    metadata.xmp = xmp.set_upright(xmp.without_pointers(metadata.xmp))

    pixels = np.array(image)[:, : image.size[0]]
    pixels = px.swap_red_blue(px.widen(np.ascontiguousarray(pixels), 2**bits - 1))
    if image.premultiplied_alpha:
        pixels = np.dstack([px.straighten(pixels[..., :-1], pixels[..., -1:]), pixels[..., -1]])
    picture = Picture(HEIF, [Frame(pixels, metadata, bits=bits, quality=jpeg.DEFAULT_QUALITY)])
    if len(file) > 1 or info.get("aux") or info.get("depth_images"):
        warning = "kept only the main picture; dropped the other views, gain map or depth map"
        picture.lose("further pictures", warning)
    if re.search(rb"mpvd.{4,12}ftyp", data, re.DOTALL):
        picture.lose("video", "kept only the main picture; dropped the video with it")
    return picture
