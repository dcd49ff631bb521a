"""Helpers for pixel values ("levels"): sample types, look-up tables and rounding."""

import functools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import cv2
import numpy as np

# HxW for grey, else HxWxC with C = 2 (grey, alpha), 3 (BGR) or 4 (BGRA).
Image: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
DType: TypeAlias = np.dtype[Any]

BT601 = (0.114, 0.587, 0.299)  # the weights of B, G and R in luma

_MIN_SAMPLES_FOR_PAIRS = 150_000  # On fewer samples, building a two-sample table wastes time.
_OPENCV_DEPTHS = {"B": cv2.CV_8U, "H": cv2.CV_16U, "f": cv2.CV_32F, "d": cv2.CV_64F}


def checked(image: object) -> Image:
    """Validate a caller's image, and return it as a contiguous array in native byte order."""
    if not isinstance(image, np.ndarray):
        raise TypeError(
            f"image must be a NumPy array or a Pillow image, not {type(image).__name__}"
        )
    if image.dtype.name not in ("uint8", "uint16", "float32"):
        raise TypeError(f"image must be uint8, uint16 or float32, not {image.dtype}")
    if image.size == 0 or image.ndim not in (2, 3) or channels(image) > 4:
        raise ValueError(f"image must be HxW or HxWxC with 1 to 4 channels, not {image.shape}")
    if image.dtype.kind == "f" and not 0 <= image.min() <= image.max() <= 1:
        raise ValueError("a float32 image must hold only values in [0, 1]")
    shape = image.shape[:2] if channels(image) == 1 else image.shape
    return np.ascontiguousarray(image, image.dtype.name).reshape(shape)


def channels(image: Image) -> int:
    return 1 if image.ndim == 2 else int(image.shape[2])


def count(dtype: DType) -> int:
    """Return the number of levels that a sample type has. Floats count as 16 bits."""
    return 256 if dtype == np.uint8 else 65536


def white(dtype: DType) -> int:
    """Return the sample value of white: 255, 65535, or 1 for floats."""
    return 1 if dtype.kind == "f" else count(dtype) - 1


def depth(dtype: DType) -> int:
    """OpenCV's name for a sample type."""
    return _OPENCV_DEPTHS[dtype.char]


def real_type(dtype: DType) -> DType:
    """The float type to compute in. At a high gain, float32 is too coarse for 16-bit levels."""
    return np.dtype(np.float32 if dtype == np.uint8 else np.float64)


@functools.cache
def ramp(dtype: DType) -> Array:
    """Return every level of the sample type, scaled to [0, 1], as a read-only array."""
    x = np.linspace(0, 1, count(dtype))
    x.flags.writeable = False
    return x


def look_up(pixels: Image, table: Array, out: Image | None = None) -> Image:
    """Map integer pixels through a look-up table, which may have a column for each channel."""
    if table.ndim == 1:
        return _look_up(pixels, table, out)
    planes = cv2.split(pixels)  # cv2.LUT with a three-channel table takes twice as long.
    for plane, own in zip(planes, np.ascontiguousarray(table.T), strict=True):
        _look_up(plane, own, plane)
    return cv2.merge(planes, out)


def _look_up(pixels: Image, table: Array, out: Image | None) -> Image:
    """Apply one look-up table. Large 8-bit arrays go two samples at a time, twice as fast."""
    is_large = pixels.size >= _MIN_SAMPLES_FOR_PAIRS and pixels.dtype == table.dtype == np.uint8
    if is_large and out is not None and pixels.flags.c_contiguous and out.flags.c_contiguous:
        count = pixels.size // 2 * 2
        flat, result = pixels.reshape(1, -1), out.reshape(1, -1)
        pairs, mapped = (each[:, :count].view(np.uint16) for each in (flat, result))
        if pairs.flags.aligned and mapped.flags.aligned:
            cv2.LUT(pairs, _two_sample_table(table.tobytes()), mapped)
            result[:, count:] = table[flat[:, count:]]
            return out
    return cv2.LUT(pixels, table, dst=out)


@functools.lru_cache(maxsize=64)
def _two_sample_table(table: bytes) -> Array:
    each = np.frombuffer(table, np.uint8).astype(np.uint16)
    return np.asarray((each[:, None] << 8 | each).ravel())


def paired(low: Image, high: Image) -> Image:
    """Pack two 8-bit planes into one 16-bit plane. This assumes a little-endian processor."""
    return cv2.merge([low, high]).view(np.uint16)[..., 0]


def quantize(x: Array, dtype: DType) -> Image:
    """Convert values from the 0–1 scale to the sample type, with clipping and rounding."""
    x = np.clip(x, 0, 1)
    return (x if dtype.kind == "f" else np.rint(x * white(dtype))).astype(dtype)


def store(values: Array, out: Image, scale: float = 1, offset: float = 0) -> None:
    """Convert values·scale + offset from the 0–1 scale to the sample type of `out`, in `out`.

    Results are clipped, but before that they must fit in int32.
    """
    if out.dtype.kind == "f":
        np.clip(values * scale + offset, 0, 1, out=out)
    else:
        top = white(out.dtype)
        cv2.addWeighted(values, scale * top, values, 0, offset * top, out, depth(out.dtype))


def spread(plane: Array, like: Image) -> Array:
    """Repeat a plane for each channel of `like`; several times faster than broadcasting."""
    return plane if like.ndim == 2 else cv2.merge([plane] * 3)


def largest(planes: Sequence[Array]) -> Array:
    """Each pixel's largest value; many times faster than `max` along an axis of channels."""
    return functools.reduce(np.maximum, planes)


def as_bgr(pixels: Image) -> Image:
    """Any picture as three-channel BGR, without alpha."""
    if channels(pixels) == 3:
        return pixels
    if channels(pixels) == 4:
        return cv2.cvtColor(pixels, cv2.COLOR_BGRA2BGR)
    return cv2.merge([cv2.extractChannel(pixels, 0)] * 3)


def stops(was: float, now: float) -> float:
    """Return the change of exposure in stops, to two decimals, between two gamma-encoded lumas."""
    return round(2.2 * math.log2((float(now) + 0.001) / (float(was) + 0.001)), 2)


def mix(pixels: Array, weights: tuple[float, float, float]) -> Array:
    """The weighted sum of B, G and R. A grey picture counts as three equal channels."""
    if pixels.ndim == 2:
        return pixels if abs(sum(weights) - 1) < 1e-9 else pixels * sum(weights)
    return cv2.transform(pixels, np.array([weights]))


def soft_step(value: float, start: float, end: float) -> float:
    """Return 0 at `start`, 1 at `end`, and a linear ramp between: a threshold without a jump."""
    return min(max((float(value) - start) / (end - start), 0.0), 1.0)


def soft_steps(values: Array | float, start: float, end: float) -> Array:
    """Apply `soft_step` to each value of an array."""
    return np.asarray(np.clip((values - start) / (end - start), 0, 1))
