"""The numeric limits of `polish`: `python -m tests.benchmarks.polish path/to/data`."""

import sys
from pathlib import Path

import cv2
import numpy as np

import enhance
from tests.benchmarks.quality import decibels, load, percent
from tests.benchmarks.tables import show

WHOLE, FACE = 0, 1 / 3  # the share of each side that is left out in measuring chroma


def chroma(image):
    lab = cv2.cvtColor(image / np.float32(255), cv2.COLOR_BGR2Lab)
    return np.hypot(lab[..., 1], lab[..., 2])


def newly_clipped(image, result):
    was, now = (((each == 0) | (each == 255)).any(axis=2) for each in (image, result))
    return (now & ~was).mean()


def medians(images, margin=WHOLE):
    """The gain in chroma, the share of pixels newly clipped, and the PSNR of a second pass."""

    def measure(image):
        result = enhance.polish(image)
        part = tuple(slice(int(margin * n), n - int(margin * n)) for n in image.shape[:2])
        was, now = (chroma(each)[part].mean() + 1e-3 for each in (image, result))
        return now / was, newly_clipped(image, result), decibels(enhance.polish(result), result)

    return np.median([measure(image) for image in images], axis=0)


if __name__ == "__main__":
    rows = []
    for name, margin in ("everyday", WHOLE), ("portraits", FACE):
        paths = sorted(Path(sys.argv[1], name).rglob("*.jpg"))
        gain, clipped, second_pass = medians(map(load, paths), margin)
        rows.append(
            [f"{name} ({len(paths)})", f"{gain:.2f}", percent(clipped), f"{second_pass:.0f}"]
        )
    show(["Medians", "Gain in chroma", "Newly clipped", "A second pass, dB"], rows)
