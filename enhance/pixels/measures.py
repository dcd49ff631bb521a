"""Numbers that describe a picture, or its likeness to another. docs/measuring.md has formulas.

A picture is grey or BGR, of any depth. It is read in strips, so its size costs no further memory.
"""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from enhance.picture import Pixels
from enhance.pixels import arrays as px

_STRIP_ROWS = 64
_LUMA = np.array([[0.114, 0.587, 0.299]])  # BT.601, of B, G and R
_OPPONENTS = np.array([[0, -1, 1], [-1, 0.5, 0.5]])  # colour differences: R − G, and yellow − B
_WINDOW, _SIGMA = 11, 1.5  # SSIM's Gaussian window in pixels, as in Wang et al.


def of(pixels: Pixels) -> dict[str, float]:
    """Return the statistics that need no reference picture: brightness, contrast and so on."""
    histogram, clipped = np.zeros(256), np.zeros(2)
    sums, squares = np.zeros(4), np.zeros(4)  # for luma, two colour differences and the Laplacian
    for x, core in _strips(pixels, 1):
        luma = cv2.transform(x, _LUMA) if x.ndim == 3 else x
        planes = np.zeros((4, *luma[core].shape))
        planes[0], planes[3] = luma[core], cv2.Laplacian(luma, cv2.CV_64F)[core]
        if x.ndim == 3:
            planes[1:3] = cv2.split(cv2.transform(x[core], _OPPONENTS))
        sums += planes.sum(axis=(1, 2))
        squares += np.einsum("pij,pij->p", planes, planes)
        histogram += np.bincount(np.rint(planes[0] * 255).astype(np.uint8).ravel(), minlength=256)
        clipped += np.count_nonzero(x[core] <= 0), np.count_nonzero(x[core] >= 1)
    means, shares = sums / histogram.sum(), histogram[histogram > 0] / histogram.sum()
    variances = (squares / histogram.sum() - means**2).clip(0)
    colorfulness = math.sqrt(variances[1:3].sum()) + 0.3 * math.hypot(*means[1:3])
    return {
        "brightness": float(means[0]),
        "contrast": math.sqrt(variances[0]),
        "entropy": float((shares * np.log2(1 / shares)).sum()),
        "clipped_black": float(clipped[0] / pixels.size),
        "clipped_white": float(clipped[1] / pixels.size),
        "colorfulness": 255 * colorfulness,
        "sharpness": 255**2 * float(variances[3]),
    }


def psnr(pixels: Pixels, reference: Pixels, peak: float = 1) -> float:
    """Return the PSNR in dB, infinite if equal. `peak` is the data's range, on a 0–1 scale."""
    pixels, reference = _with_same_channels(pixels, reference)
    pairs = zip(_strips(pixels, 0), _strips(reference, 0), strict=True)
    error = sum(cv2.norm(x, y, cv2.NORM_L2SQR) for (x, _), (y, _) in pairs) / pixels.size
    return -10 * math.log10(error / peak**2) if error else math.inf


def ssim(pixels: Pixels, reference: Pixels, peak: float = 1) -> float:
    """Return the mean SSIM over all channels, or NaN if the picture is smaller than its window."""
    pixels, reference = _with_same_channels(pixels, reference)
    reach, total, count = _WINDOW // 2, 0.0, 0
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2

    def local_mean(values: Pixels) -> Pixels:
        return cv2.GaussianBlur(values, (_WINDOW, _WINDOW), _SIGMA)[reach:-reach, reach:-reach]

    for (x, _), (y, _) in zip(_strips(pixels, reach), _strips(reference, reach), strict=True):
        a, b = local_mean(x), local_mean(y)
        product, squares = a * b, a * a + b * b
        light = (2 * product + c1) / (squares + c1)
        spread = local_mean(x * x + y * y) - squares + c2
        total += float((light * (2 * (local_mean(x * y) - product) + c2) / spread).sum())
        count += light.size
    return total / count if count else math.nan


def _with_same_channels(one: Pixels, other: Pixels) -> tuple[Pixels, Pixels]:
    return (one, other) if one.ndim == other.ndim else (px.as_color(one), px.as_color(other))


def _strips(pixels: Pixels, halo: int) -> Iterator[tuple[Pixels, slice]]:
    """Yield strips of rows (0–1 scale) with `halo` extra rows, and a slice that removes those."""
    for top in range(0, len(pixels), _STRIP_ROWS):
        above = min(halo, top)
        rows = pixels[top - above : top + _STRIP_ROWS + halo]
        yield np.divide(rows, px.white(pixels), dtype=np.float64), slice(above, above + _STRIP_ROWS)
