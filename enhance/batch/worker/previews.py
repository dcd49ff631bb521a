"""The thumbnails that `--report` shows."""

import cv2
import numpy as np

from enhance.batch.outcome import Preview
from enhance.formats.libraries import opencv
from enhance.formats.picture import Pixels
from enhance.formats.resizing.size import Size

SIZE = Size(560, 560)


def compare(before: Pixels, after: Pixels | None) -> Preview:
    """`after` is None for a picture that was left alone."""
    now = before if after is None else after
    if now.shape != before.shape:  # Two roundings can leave them a pixel apart.
        now = cv2.resize(now, before.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    change = cv2.norm(before, now) / np.sqrt(before.size) / 255
    was, is_now = (cv2.cvtColor(each, cv2.COLOR_BGR2GRAY).mean() / 255 for each in (before, now))
    encoded = b"" if after is None else _encoded(now)
    return Preview(_encoded(before), encoded, float(change), (float(was), float(is_now)))


def _encoded(pixels: Pixels) -> bytes:
    return bytes(opencv.encode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 75]))
