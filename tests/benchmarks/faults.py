"""Measures for the faults that have no reference pictures: backlight and fading."""

import cv2
import numpy as np


def backlight(method, images):
    """Medians over the pictures: the luma of the darkest 40 %, the change of the brightest 15 %,
    and the saturation of the darkest 40 % as a share of what it was.
    """

    def measure(image):
        result = method(image)
        was, now = (cv2.cvtColor(each, cv2.COLOR_BGR2GRAY) / 255 for each in (image, result))
        dark, bright = was <= np.quantile(was, 0.4), was >= np.quantile(was, 0.85)
        before, after = (
            cv2.cvtColor(each, cv2.COLOR_BGR2HSV)[..., 1][dark].mean() for each in (image, result)
        )
        return now[dark].mean(), abs(now - was)[bright].mean(), after / max(before, 1)

    return np.median([measure(image) for image in images], axis=0)


def faded(images, seed=0):
    """(input, reference) pairs. Each channel has its own raised black and lowered white."""
    rng = np.random.default_rng(seed)

    def fade(image):
        black, white = rng.uniform(0.05, 0.3, 3), rng.uniform(0.65, 0.97, 3)
        return np.rint(255 * black + (white - black) * image).astype(np.uint8)

    return [(fade(image), image) for image in images]
