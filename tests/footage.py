"""Time-lapses for tests and benchmarks, and their flicker."""

from pathlib import Path

import cv2
import numpy as np

from tests.pictures import read, sample, stored, write


def dusk(count=120, flicker=0.2, seed=0):
    """Each frame's exposure in stops."""
    return np.linspace(0, -4, count) + np.random.default_rng(seed).normal(0, flicker, count)


def film(
    stops, folder="in", extension="png", size=(120, 80), scene="chelsea.png", gamma=2.2, start=0
):
    """Write a scene at these exposures: one number a frame, or one for each of B, G and R."""
    x = cv2.resize(sample(scene), size, interpolation=cv2.INTER_CUBIC).astype(np.float32) / 255
    grain = np.random.default_rng(0).normal(0, 1 / 255, x.shape).astype(np.float32)
    for number, stop in enumerate(stops, start):
        frame = x * np.exp2(np.float32(stop) / gamma) + np.roll(grain, 7 * number, axis=1)
        write(f"{folder}/f{number}.{extension}", stored(frame, "uint8"))


def brightness(folder, channels=slice(None)):
    """The logarithm of each frame's mean."""
    paths = sorted(Path(folder).glob("f*"), key=lambda path: int(path.stem[1:]))
    return np.log([read(path)[..., channels].mean() for path in paths])


def flicker(values):
    return np.diff(values, 2).std()
