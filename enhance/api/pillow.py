"""Convert between Pillow images and arrays. Only a call with a Pillow image loads this module."""

import contextlib
import io
from typing import Any

import numpy as np
from PIL import Image, ImageMode

from enhance.methods.core.levels import Array

_INTEGER_GREY_MODES = ("I", "I;16", "I;16L", "I;16B", "I;16N")
_MAX_16_BIT = 65535


def to_array(image: Image.Image) -> Array:
    """The pixels as grey or RGB, with any alpha."""
    image.load()  # Some formats complete `info`, or change the mode, only as they load.
    mode = _working_mode(image)
    values = np.asarray(image if mode == image.mode else _convert_to_mode(image, mode))
    if mode not in _INTEGER_GREY_MODES:
        return values
    grey, key = values.astype(np.uint16), image.info.get("transparency")
    if not np.array_equal(grey, values):
        raise ValueError(f"an image of mode I must hold only values from 0 to {_MAX_16_BIT}")
    if not isinstance(key, int) or not 0 <= key <= _MAX_16_BIT:
        return grey
    return np.dstack([grey, np.where(grey == key, 0, _MAX_16_BIT).astype(np.uint16)])


def to_image(pixels: Array, source: Image.Image) -> Image.Image:
    """Turn processed pixels back into a Pillow image, with a mode and `info` based on `source`."""
    mode = _working_mode(source)
    if mode in _INTEGER_GREY_MODES and pixels.ndim == 3:
        # Pillow has no 16-bit mode with alpha, so one grey level, the key, stands for transparent.
        grey, alpha, key = pixels[..., 0], pixels[..., 1], source.info["transparency"]
        grey[grey == key] = key ^ 1  # Opaque pixels at that level would vanish, so move them by 1.
        pixels = np.where(alpha == 0, key, grey)
    stored = pixels.astype(ImageMode.getmode(mode).typestr, copy=False)
    result = Image.frombytes(mode, stored.shape[1::-1], stored.tobytes())
    result.info = result_info(source)
    return result


def result_info(source: Image.Image) -> dict[Any, Any]:
    """Copy the image's `info`, without the entries that would be wrong for the converted pixels."""
    mode, info = _working_mode(source), source.info.copy()
    if mode not in _INTEGER_GREY_MODES:
        info.pop("transparency", None)  # The alpha channel holds the transparency now.
    if mode != source.mode:
        # "background" is a palette index, and a fax "compression" would fail in the new mode.
        info.pop("background", None)
        info.pop("compression", None)
    if source.mode in ("CMYK", "LAB"):
        info.pop("icc_profile", None)  # The pixels are sRGB now, so the old profile is wrong.
    return info


def _working_mode(image: Image.Image) -> str:
    """The Pillow mode in which to process the image: grey or RGB, with alpha if it needs that."""
    if image.mode in (*_INTEGER_GREY_MODES, "F"):
        return image.mode
    colors = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    return f"{colors}A" if image.has_transparency_data else colors


def _convert_to_mode(image: Image.Image, mode: str) -> Image.Image:
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        from PIL import ImageCms

        # If the profile is damaged or Pillow lacks LittleCMS, fall back to the plain conversion.
        with contextlib.suppress(ImageCms.PyCMSError, ImportError):
            srgb = ImageCms.createProfile("sRGB")
            if shown := ImageCms.profileToProfile(
                image, io.BytesIO(profile), srgb, outputMode=mode
            ):
                return shown
    # Convert a copy, because Pillow writes a palette's transparency into the image it converts.
    return image.copy().convert(mode)
