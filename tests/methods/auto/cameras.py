"""Real pictures as the large JPEGs that cameras, scanners and editors make of them."""

import cv2
import numpy as np

from tests import outside

_FAULTS = ("under/input", "over/input", "backlit", "casts", "faded")
_SAMPLINGS = (0x111111, 0x211111, 0x221111, 0x221111)
_GRAIN = np.random.default_rng(0).normal(0, 16, (509, 521, 3)).astype(np.int8)


def sources(count, seed=0):
    """Half are good, a quarter are snapshots, and a quarter have a real fault."""
    rng, photos, faults = np.random.default_rng(seed), *map(outside.data, ("photos", "faults"))
    groups = [
        (count // 2, photos.glob("good/*/[!.]*")),
        (count // 4, photos.glob("snapshots/*/*.*")),
        (count // 4, (path for name in _FAULTS for path in (faults / name).rglob("*.*"))),
    ]
    chosen = []
    for share, paths in groups:
        pictures = sorted(path for path in paths if path.suffix in (".jpg", ".png", ".webp"))
        chosen += [
            pictures[index % len(pictures)]
            for index in rng.permutation(max(share, len(pictures)))[:share]
        ]
    return chosen


def jpeg(path, seed):
    """A file's bytes. Some are dimmed, which brings many near the point where a verdict turns."""
    rng, image = np.random.default_rng(seed), cv2.imread(str(path))
    if rng.random() < 0.3:
        image = cv2.convertScaleAbs(image, alpha=rng.uniform(0.5, 0.9))
    length = rng.choice([640, 1280, 2560], p=[0.4, 0.35, 0.25]) * rng.uniform(1, 1.25)
    scale = length / max(image.shape)
    image = cv2.resize(image, None, fx=scale, fy=scale)
    if grain := rng.choice([0, 1.5, 4, 10]):
        height, width = image.shape[:2]
        noise = cv2.copyMakeBorder(_GRAIN, 0, height, 0, width, cv2.BORDER_WRAP)[:height, :width]
        image = cv2.addWeighted(image, 1, noise, grain / 16, 0, dtype=cv2.CV_8U)
    extra = rng.choice(["", "frame", "stamp", "grey"], p=[0.76, 0.1, 0.1, 0.04])
    if extra == "frame":
        width, level = int(rng.choice([1, 3, 6, 13, 50])), int(rng.choice([0, 255]))
        image = cv2.copyMakeBorder(image, *[width] * 4, cv2.BORDER_CONSTANT, value=[level] * 3)
    elif extra == "stamp":
        size, place = length / 2000 * rng.uniform(0.7, 2), (40, len(image) - 30)
        cv2.putText(image, "2024-05-17 18:42:07", place, 0, size, [255] * 3, round(2 * size + 0.5))
    elif extra == "grey":
        image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    options = [cv2.IMWRITE_JPEG_QUALITY, int(rng.choice([50, 75, 85, 92, 97]))]
    options += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, int(rng.choice(_SAMPLINGS))]
    return cv2.imencode(".jpg", image, options)[1].tobytes()
