"""Folders to measure on, made from the sample photographs."""

import cv2
import numpy as np

from tests.methods.page import rendered
from tests.pictures import sample

NAMES = ("coffee.png", "chelsea.png", "rocket.jpg")
# Gain and offset: dark, hazy, dim and flat.
BAD, GOOD = ((0.2, 0), (0.5, 100), (0.35, 0), (0.4, 60)), ((1, 0),)
DULL = ((0.8, 20),)
CAMERAS = ((3456, 2304), (4000, 3000), (4928, 3264), (6240, 4160))  # 8 to 26 megapixels


def picture(number, width, height, spoils=BAD + GOOD, noise=2):
    """A mosaic at twice the samples' size, with a camera's grain."""
    tile = cv2.resize(sample(NAMES[number % 3]), None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    tile = np.roll(tile, 37 * number, axis=1)
    gain, offset = spoils[number % len(spoils)]
    grain = np.random.default_rng(number).normal(offset, noise, (*tile.shape[:2], 1))
    tile = np.rint(tile * gain + grain).clip(0, 255).astype(np.uint8)
    below, right = max(height - tile.shape[0], 0), max(width - tile.shape[1], 0)
    return cv2.copyMakeBorder(tile, 0, below, 0, right, cv2.BORDER_REFLECT)[:height, :width]


def deep_grey(image):
    """As from a microscope: 12 bits of signal in 16."""
    grey = cv2.cvtColor(image.astype(np.float32), cv2.COLOR_BGR2GRAY)
    return np.rint(grey * 16).astype(np.uint16)


def folder(path, count, size, extension=".jpg", change=lambda image: image):
    """Twelve different pictures at most, repeated."""
    options = {
        ".jpg": [cv2.IMWRITE_JPEG_QUALITY, 90],
        ".tif": [cv2.IMWRITE_TIFF_COMPRESSION, cv2.IMWRITE_TIFF_COMPRESSION_ADOBE_DEFLATE],
    }
    files = [
        cv2.imencode(extension, change(picture(number, *size)), options.get(extension, []))[1]
        for number in range(min(count, 12))
    ]
    path.mkdir()
    for number in range(count):
        (path / f"{number:06}{extension}").write_bytes(files[number % 12].tobytes())
    return path


def page(number, width, height):
    """A rendered page with figures under a shadow, with a camera's grain."""
    image = cv2.resize(
        rendered.shot(number % 4).image, (height, width), interpolation=cv2.INTER_CUBIC
    )
    grain = np.random.default_rng(number).normal(0, 2, (*image.shape[:2], 1)).astype(np.float32)
    return np.rot90(np.rint(image + grain).clip(0, 255).astype(np.uint8))


def flat(number, width, height):
    """A patch chart, or a product on a white, a black or a grey backdrop.

    Each comes plain, with grain, with vignetting, and with both, as `number` goes from 0 to 15.
    """
    rng, backdrop = np.random.default_rng(number), (30, 255, 0, 128)[number % 4]
    image = np.full((height, width, 3), backdrop, np.uint8)
    if number % 4:
        size = (width * 2 // 5, height * 2 // 3)
        oval = (width // 2, height // 2), size, 20
        inside = cv2.ellipse(np.zeros((height, width), np.uint8), oval, 1, cv2.FILLED)
        cv2.copyTo(picture(number, width, height, GOOD, noise=0), inside, image)
    else:
        side = min(width // 7, height // 5)
        for row, column in np.ndindex(4, 6):
            top, left = side // 2 + row * side, side // 2 + column * side
            color = 240 - 40 * column if row == 3 else rng.integers(35, 230, 3)
            image[top : top + side * 7 // 8, left : left + side * 7 // 8] = color
    has_vignetting, has_grain = divmod((number + number // 4) % 4, 2)
    down, across = (np.linspace(-1, 1, n, dtype=np.float32) ** 2 for n in (height, width))
    light = 1 - 0.12 * has_vignetting * (down[:, None] + across)
    grain = 2 * has_grain * rng.standard_normal((height, width, 1), np.float32)
    return np.rint(image * light[..., None] + grain).clip(0, 255).astype(np.uint8)


def cameras(path, make):
    """Sixteen JPEGs as cameras write them: three in four have 4:2:2 chroma, and the rest 4:2:0."""
    path.mkdir()
    for number in range(16):
        sampling = 0x211111 if (number + number // 4) % 4 else 0x221111
        options = [cv2.IMWRITE_JPEG_QUALITY, 90, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, sampling]
        image = make(number, *CAMERAS[number // 4])
        cv2.imwrite(str(path / f"{number:06}.jpg"), image, options)
    return path
