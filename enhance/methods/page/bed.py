"""The dark bed that a scanner shows beside a page."""

import math

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page.regions import Traits
from enhance.methods.page.sheet import Sheet, grown, luma


def find(sheet: Sheet, blobs: Array, blob: Traits) -> Array:
    """A mask of it, from the labels and traits of all that is not paper."""
    found = np.zeros(blobs.shape, bool)
    for label in np.flatnonzero(_is_band(blob, blobs.shape)):
        if label and _is_blank(sheet, band := blobs == label):
            found |= band
    reach = round(0.2 * math.sqrt(found.size))
    found[reach:-reach, reach:-reach] = False  # What lies further in is a figure that touches it.
    return found


def _is_band(blob: Traits, size: tuple[int, ...]) -> Array:
    """Dark and thin, along a whole side or round a corner. A desk shows more of itself."""
    height, width = size
    length = np.array([width, width, height, height]) @ blob.sides
    thickness = blob.area / np.maximum(length, 1) / math.sqrt(height * width)
    is_long = (blob.sides.max(axis=0) > 0.95) | (length > 1.1 * max(size))
    is_thin = thickness < np.where(blob.sides.min(axis=0) > 0.5, 0.03, 0.15)
    return np.asarray(is_long & is_thin & (blob.depth > 0.7) & (blob.ink < 0.1))


def _is_blank(sheet: Sheet, band: Array) -> bool:
    """Whether a band is plain black or grey, and so no banner, photograph or coloured bar."""
    usual = np.median(sheet.colors[band], axis=0)
    is_pale = ~band | (luma(sheet.colors) > usual.mean() + 40)
    _, parts, stats, _ = cv2.connectedComponentsWithStats(is_pale.view(np.uint8))
    if len(stats) == 1:
        return False
    page = parts == 1 + stats[1:, cv2.CC_STAT_AREA].argmax()
    inner = ~grown(page, 4)  # with any white letters, and without the page's own ragged edge
    departures = abs(sheet.colors[inner] - usual).max(axis=1)
    is_plain = (departures > 25).sum() <= 0.15 * inner.sum()
    is_lettered = (departures > 90).sum() > 0.004 * inner.sum()
    return bool(np.ptp(usual) < 35 and is_plain and not is_lettered)
