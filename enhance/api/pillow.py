"""Take a Pillow image through a function of arrays. Only a call with such an image loads this."""

import contextlib
import io
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageOps

from enhance.methods.core.levels import Array

_INTEGER_GREY = ("I", "I;16", "I;16L", "I;16B", "I;16N")
_WHITE = 65535


def map_pixels(image: Image.Image, enhance: Callable[[Array], Array]) -> Image.Image:
    """Return a new image with the pixels that `enhance` makes of grey or RGB, with any alpha."""
    image.load()  # Some formats complete `info`, or change the mode, only as they load.
    mode, info = _working_mode(image), image.info.copy()
    before = np.asarray(image if mode == image.mode else _convert(image, mode))
    if mode in _INTEGER_GREY:
        after = _map_16_bit(before, info.get("transparency"), enhance)
    else:
        after = enhance(before)
        info.pop("transparency", None)  # The alpha channel holds it now.
    if mode != image.mode:
        # A palette index means nothing now, and TIFF's fax compression would fail on saving.
        info.pop("background", None)
        info.pop("compression", None)
    if image.mode in ("CMYK", "LAB"):
        info.pop("icc_profile", None)  # The profile is of the old colours, and these are sRGB.
    result = Image.frombytes(
        mode, after.shape[1::-1], after.astype(before.dtype, copy=False).tobytes()
    )
    result.info = info
    return result


def shown_pixels(image: Image.Image) -> tuple[Array, bytes]:
    """The upright pixels that `map_pixels` would hand over, and their colour profile."""
    seen: list[Array] = []

    def keep(pixels: Array) -> Array:
        seen.append(pixels)
        return pixels.copy()

    profile = map_pixels(ImageOps.exif_transpose(image), keep).info.get("icc_profile")
    return seen[0], profile or b""


def _working_mode(image: Image.Image) -> str:
    """The nearest mode that can hold the result."""
    if image.mode in (*_INTEGER_GREY, "F"):
        return image.mode
    colors = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    return f"{colors}A" if image.has_transparency_data else colors


def _convert(image: Image.Image, mode: str) -> Image.Image:
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        from PIL import ImageCms

        # With a damaged profile, or a Pillow without LittleCMS, the plain conversion must do.
        with contextlib.suppress(ImageCms.PyCMSError, ImportError):
            srgb = ImageCms.createProfile("sRGB")
            if shown := ImageCms.profileToProfile(
                image, io.BytesIO(profile), srgb, outputMode=mode
            ):
                return shown
    # Convert a copy, because Pillow writes a palette's transparency into the image it converts.
    return image.copy().convert(mode)


def _map_16_bit(values: Array, key: object, enhance: Callable[[Array], Array]) -> Array:
    """Pillow has no 16-bit mode with alpha, so transparent pixels keep the level `key`."""
    grey = values.astype(np.uint16)
    if not np.array_equal(grey, values):
        raise ValueError(f"an image of mode I must hold only values from 0 to {_WHITE}")
    if not isinstance(key, int) or not 0 <= key <= _WHITE:
        return enhance(grey)
    is_clear = grey == key
    result = enhance(np.dstack([grey, np.where(is_clear, 0, _WHITE).astype(np.uint16)]))[..., 0]
    is_clear = is_clear if result.shape == grey.shape else np.zeros(result.shape, bool)  # cropped
    result[result == key] = key ^ 1  # Move opaque pixels off the key by a level, or they vanish.
    result[is_clear] = key
    return result
