"""The labelled photographs, and random crops of them.

`labels.tsv` gives each picture's labels and origin. docs/quality.md explains the labels.
"""

import csv
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import Array

FAULTS = ("dark", "bright", "backlit", "warm", "tint", "flat")
_HELD_OUT_SOURCES = ("clic", "kirby", "dreambooth", "coco")
# Snapshots are split into runs of 25 consecutive pictures, and every 8th run is held out. This
# keeps near-duplicates, which are often consecutive, on the same side of the split.
_RUN_LENGTH, _RUN_PERIOD = 25, 8
# Studio pictures are sampled less often, as they are rarer in real use than in the training data.
_SOURCE_WEIGHTS = {"pixabay-portraits": 0.5, "london-faces": 0.3, "codrops": 0.7}
_PORTRAIT_SOURCES = ("fairface", "pixabay-portraits", "london-faces")


class Label(NamedTuple):
    path: Path  # relative to the folder of photographs
    grades: Array  # for each of FAULTS: 0 if it is absent, 1 if mild, 2 if obvious
    is_choice: bool  # whether the picture looks faulty on purpose, as a night or a sunset does

    @property
    def grade(self) -> int:
        return int(self.grades.max())

    @property
    def is_fine(self) -> bool:
        return not (self.grade or self.is_choice)

    @property
    def is_face(self) -> bool:
        return self.path.parent.name in _PORTRAIT_SOURCES

    @property
    def is_held_out(self) -> bool:
        """Whether training leaves the picture out, so that thresholds can be chosen on it."""
        is_snapshot = self.path.parts[0] == "snapshots"
        is_in_run = is_snapshot and int(self.path.stem) // _RUN_LENGTH % _RUN_PERIOD == 0
        return is_in_run or self.path.parent.name in _HELD_OUT_SOURCES

    @staticmethod
    def parse(path: str, text: str) -> "Label":
        """Parse a picture's label `text`: "fine", "choice", or graded faults like "dark2 warm1"."""
        graded = {word[:-1]: int(word[-1]) for word in text.split() if word[-1].isdigit()}
        grades = np.array([graded.get(name, 0) for name in FAULTS])
        return Label(Path(path), grades, text == "choice")


def labels() -> list[Label]:
    with Path(__file__).with_name("labels.tsv").open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [Label.parse(row["picture"], row["labels"]) for row in rows]


class Pictures:
    """The labelled training pictures that a folder holds."""

    def __init__(self, folder: Path) -> None:
        wanted = (label for label in labels() if not label.is_held_out)
        self.labels = [label for label in wanted if (folder / label.path).is_file()]
        self.images: list[Array] = []
        for label in self.labels:
            if (image := cv2.imread(str(folder / label.path))) is None:
                raise SystemExit(f"{folder / label.path}: is not a picture")
            self.images.append(image)
        if not any(label.is_fine for label in self.labels):
            raise SystemExit(f"{folder}: lacks the pictures of labels.tsv; give another with DATA=")
        traits = [(label.is_fine, label.is_face, label.grade) for label in self.labels]
        is_fine, is_face, grades = np.array(traits).T
        mean, deviation = np.array([(x[::4, ::4].mean(), x[::4, ::4].std()) for x in self.images]).T
        # How suitable each picture is as a target: faultless, mid-toned and with contrast. Faces
        # count less, as teaching one brightness for all faces would lighten dark skin.
        self.target_quality = np.exp(-(((mean - 115) / 45) ** 4)) * (deviation > 30) * is_fine
        self.target_quality *= np.where(is_face, 0.3, 1)
        shares = np.array([_SOURCE_WEIGHTS.get(x.path.parent.name, 1) for x in self.labels])
        top = np.array([x[: len(x) // 4].mean() for x in self.images])
        bottom = np.array([x[len(x) // 2 :].mean() for x in self.images])
        has_sky = is_fine * (top > 160) * (top > bottom + 30)
        self.draw_any, self.draw_target, self.draw_face, self.draw_outdoors = (
            partial(_draw_index, np.cumsum(shares * (weights + 1e-9)))
            for weights in (1 + (grades == 2), self.target_quality, is_fine * is_face, has_sky)
        )

    def thumbnail(self, rng: Generator, index: int, least: float = 0.6) -> Array:
        """Return a float thumbnail of a random crop that keeps at least `least` of each side."""
        crop = random_crop(rng, self.images[index], least)
        return to_thumbnail(rng, crop).astype(np.float32) / 255


def _draw_index(cumulative_weights: Array, rng: Generator) -> int:
    return int(cumulative_weights.searchsorted(rng.random() * cumulative_weights[-1]))


def random_crop(rng: Generator, image: Array, least: float) -> Array:
    size = np.array(image.shape[:2])
    kept = np.ceil(size * (1 - (1 - least) * rng.random(2) ** 1.5)).astype(int)
    (top, left), (height, width) = rng.integers(size - kept + 1), kept
    return image[top : top + height, left : left + width]


def to_thumbnail(rng: Generator, image: Array) -> Array:
    """Shrink to a thumbnail by sampling pixels, as `auto` does with a picture this small."""
    interpolation = cv2.INTER_NEAREST if rng.random() < 0.6 else cv2.INTER_LINEAR
    return cv2.resize(image, (SIDE, SIDE), interpolation=interpolation)
