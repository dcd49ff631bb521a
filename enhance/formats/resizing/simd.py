"""The same Lanczos filter for 8-bit colour in integer SIMD, which takes half the time.

cykooz.resizer has no wheels for Linux on ARM, so it is not installed everywhere.
"""

import math

import cv2
import numpy as np

from enhance.formats.picture import Pixels

_LOBES = 3
_BAND_BYTES = 16 << 20  # The library copies its input twice, so it is given a band at a time.
_LEAST_PIXELS = 1_000_000  # A smaller picture would not pay for the import.


def shrink(pixels: Pixels, width: int, height: int, extent: tuple[float, float]) -> Pixels | None:
    """None if it cannot. `extent` is the height and width, in pixels, that the result spans."""
    rows, columns = pixels.shape[:2]
    if pixels.dtype != np.uint8 or pixels.shape[2:] != (3,) or rows * columns < _LEAST_PIXELS:
        return None
    try:
        import cykooz_resizer as library  # type: ignore[import-untyped]
    except ImportError:
        return None
    if columns < extent[1] or rows < extent[0]:  # Halving has dropped an odd last row or column.
        pixels = cv2.copyMakeBorder(pixels, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
        columns += 1
    kind, resizer, ratio = library.PixelType.U8x3, library.Resizer(), extent[0] / height
    lanczos = library.ResizeAlg.convolution(library.FilterType.lanczos3)
    result = np.empty((height, width, 3), np.uint8)
    step = max(int(_BAND_BYTES / pixels[0].nbytes / ratio), 8 * _LOBES)
    for start in range(0, height, step):
        band = result[start : start + step]
        top = max(int((start - _LOBES) * ratio), 0)
        given = pixels[top : math.ceil((start + len(band) + _LOBES) * ratio)]
        offset = start * ratio - top
        size = min(extent[1], columns), min(len(band) * ratio, len(given) - offset - 1e-9)
        made = library.ImageData(width, len(band), kind)
        resizer.resize(
            library.ImageData(columns, len(given), kind, given.tobytes()),
            made,
            library.ResizeOptions(lanczos, crop_box=library.CropBox(0, offset, *size)),
        )
        band[:] = np.frombuffer(made.get_buffer(), np.uint8).reshape(band.shape)
    return result
