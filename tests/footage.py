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


def cover(numbers, box, value=240, speed=0, folder="in"):
    """Put a thing in these frames. `box` is its top, left, height and width."""
    top, left, height, width = box
    for step, number in enumerate(numbers):
        frame, start = read(path := f"{folder}/f{number}.png"), left + speed * step
        frame[top : top + height, start : start + width] = value
        write(path, frame)


def background(folder):
    """The brightness of each frame's upper half, in stops."""
    return 2.2 * brightness(folder, rows=0.5) / np.log(2)


def brightness(folder, channels=slice(None), rows=1):
    """The logarithm of each frame's mean, in this share of its rows."""
    paths = sorted(Path(folder).glob("f*"), key=lambda path: int(path.stem[1:]))
    frames = map(read, paths)
    return np.log([each[: int(rows * len(each))][..., channels].mean() for each in frames])


def flicker(values):
    return np.diff(values, 2).std()
