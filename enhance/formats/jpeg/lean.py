"""Encode a photograph as a small JPEG, imitating mozjpeg's savings with plain libjpeg.

libjpeg accepts our quantisation tables, but its chroma subsampling and coefficient rounding are
fixed. So we do both steps first, and pass it pixels for which its own steps reproduce ours.
"""

import cv2
import numpy as np
from PIL import Image

from enhance.formats import pillow
from enhance.picture import Pixels

# Nicolas Robidoux's quantisation table for quality 50, which is mozjpeg's default. The DC step
# is 11 instead of 16, because a coarser one shows as bands in a sky.
_QUANTISATION_TABLE = np.array(
    [
        [11, 16, 16, 18, 25, 37, 56, 85],
        [16, 17, 20, 27, 34, 40, 53, 75],
        [16, 20, 24, 31, 43, 62, 91, 135],
        [18, 27, 31, 40, 53, 74, 106, 156],
        [25, 34, 43, 53, 69, 94, 131, 189],
        [37, 40, 62, 74, 94, 124, 169, 238],
        [56, 53, 91, 106, 131, 169, 226, 311],
        [85, 75, 135, 156, 189, 238, 311, 418],
    ]
).ravel()
_DCT_1D = cv2.dct(np.eye(8, dtype=np.float32), flags=cv2.DCT_ROWS).T
_DCT = np.kron(_DCT_1D, _DCT_1D)  # the 2-D DCT of a flattened 8x8 block, as a matrix
# Coefficients are rounded with a bias towards zero, which costs the fewest bits. The bias grows
# with frequency, up to these fractions of a quantisation step.
_LUMA_BIAS, _CHROMA_BIAS = 0.16, 0.1
_BIAS_BY_FREQUENCY = np.minimum(np.indices((8, 8)).sum(axis=0).ravel() / 5, 1).astype(np.float32)
# A sharpening kernel for subsampled chroma, to offset the blur of a decoder's upsampling.
_SHARPEN = np.array([0.025, -0.2, 1.35, -0.2, 0.025], np.float32)
_FULL_CHROMA_QUALITY = 90  # From this quality up, chroma is not subsampled.
_STRIP_ROWS = 256  # rows processed at a time, to limit memory; a multiple of the block size


def encode(pixels: Pixels, quality: int) -> memoryview:
    """Encode grey or BGR as progressive JPEG. `quality` scales the table as in libjpeg."""
    percent = 5000 // quality if quality < 50 else 200 - 2 * quality
    steps = ((_QUANTISATION_TABLE * percent + 50) // 100).clip(1, 255)
    is_420 = pixels.ndim == 3 and quality < _FULL_CHROMA_QUALITY
    planes = np.empty_like(pixels, order="C")
    for at in range(0, len(pixels), _STRIP_ROWS):
        strip = _quantised_ycbcr(pixels[at : at + _STRIP_ROWS], steps.astype(np.float32), is_420)
        planes[at : at + _STRIP_ROWS] = np.rint(strip).clip(0, 255)
    mode = "YCbCr" if pixels.ndim == 3 else "L"
    image = Image.frombytes(mode, (pixels.shape[1], pixels.shape[0]), planes.data)
    options = {"qtables": [steps.tolist()], "subsampling": 2 if is_420 else 0, "progressive": True}
    try:
        return pillow.save([image], "JPEG", **options)
    except OSError:  # A very noisy picture can overflow Pillow's buffer for progressive files.
        return pillow.save([image], "JPEG", **options | {"progressive": False})


def _quantised_ycbcr(pixels: Pixels, steps: Pixels, is_420: bool) -> Pixels:
    samples = pixels.astype(np.float32)
    if pixels.ndim == 2:
        return _quantised(samples, steps, _LUMA_BIAS)
    luma, red, blue = cv2.split(cv2.cvtColor(samples, cv2.COLOR_BGR2YCrCb))
    # Neutral chroma is 0.5 in OpenCV's float output, but must be 128 for JPEG.
    chroma = (_quantised_chroma(plane + np.float32(127.5), steps, is_420) for plane in (blue, red))
    return np.dstack([_quantised(luma, steps, _LUMA_BIAS), *chroma])


def _quantised_chroma(plane: Pixels, steps: Pixels, is_420: bool) -> Pixels:
    if not is_420:
        return _quantised(plane, steps, _CHROMA_BIAS)
    height, width = plane.shape
    even = np.pad(plane, ((0, height % 2), (0, width % 2)), "edge")
    half = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    half = cv2.sepFilter2D(half, -1, _SHARPEN, _SHARPEN, borderType=cv2.BORDER_REPLICATE)
    half = _quantised(half, steps, _CHROMA_BIAS)
    return half.repeat(2, axis=0).repeat(2, axis=1)[:height, :width]


def _quantised(plane: Pixels, steps: Pixels, bias: float) -> Pixels:
    """Quantise a plane's DCT coefficients and transform back. Partial edge blocks are skipped."""
    down, across = plane.shape[0] // 8, plane.shape[1] // 8
    whole = plane[: 8 * down, : 8 * across]
    blocks = whole.reshape(down, 8, across, 8).swapaxes(1, 2).reshape(-1, 64)
    exact = (blocks - 128) @ _DCT.T / steps
    size = np.abs(exact)
    rounded = np.floor(size + 0.5 - bias * _BIAS_BY_FREQUENCY * np.where(size < 1, 1, 1 / 3))
    blocks = (np.copysign(rounded, exact) * steps).astype(np.float32) @ _DCT + 128
    whole[:] = blocks.reshape(down, across, 8, 8).swapaxes(1, 2).reshape(whole.shape)
    return plane
