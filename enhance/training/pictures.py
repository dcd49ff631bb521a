"""The labelled photographs, and random crops of them.

`labels.tsv` gives each picture's labels and origin. docs/quality.md explains the labels.
"""

import csv
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import Array

FAULTS = ("dark", "bright", "backlit", "warm", "tint", "flat")
_HELD_OUT_SOURCES = ("clic", "kirby", "dreambooth", "coco")
# Of other snapshots, the first of every eight runs of 25 is held out. Twins are mostly neighbours.
_RUN, _RUNS = 25, 8
# Studio portraits are a twentieth of the files, and less of what people have.
_SOURCE_WEIGHTS = {"pixabay-portraits": 0.5, "london-faces": 0.3, "codrops": 0.7}
_FACES = ("fairface", "pixabay-portraits", "london-faces")


class Label(NamedTuple):
    path: Path  # within the folder of photographs
    grades: Array  # for each of FAULTS: 0, 1 if it is mild, or 2 if it is plain
    is_choice: bool  # whether the picture measures like a fault, and should stay

    @property
    def grade(self) -> int:
        return int(self.grades.max())

    @property
    def is_fine(self) -> bool:
        return not (self.grade or self.is_choice)

    @property
    def is_face(self) -> bool:
        return self.path.parent.name in _FACES

    @property
    def is_held_out(self) -> bool:
        """Whether training leaves the picture out, so that thresholds can be chosen on it."""
        is_snapshot = self.path.parts[0] == "snapshots"
        is_drawn = is_snapshot and int(self.path.stem) // _RUN % _RUNS == 0
        return is_drawn or self.path.parent.name in _HELD_OUT_SOURCES

    @staticmethod
    def parse(path: str, text: str) -> "Label":
        """`text` is "fine", "choice", or graded faults such as "dark2 warm1"."""
        graded = {word[:-1]: int(word[-1]) for word in text.split() if word[-1].isdigit()}
        grades = np.array([graded.get(name, 0) for name in FAULTS])
        return Label(Path(path), grades, text == "choice")


def labels() -> list[Label]:
    with Path(__file__).with_name("labels.tsv").open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [Label.parse(row["picture"], row["labels"]) for row in rows]


class Pictures:
    """The labelled pictures that a folder holds: those for training, or those held out."""

    def __init__(self, folder: Path, held_out: bool = False) -> None:
        wanted = (label for label in labels() if label.is_held_out == held_out)
        self.labels = [label for label in wanted if (folder / label.path).is_file()]
        self.images: list[Array] = []
        for label in self.labels:
            if (image := cv2.imread(str(folder / label.path))) is None:
                raise SystemExit(f"{folder / label.path}: is not a picture")
            self.images.append(image)
        if not any(label.is_fine for label in self.labels):
            raise SystemExit(f"{folder}: lacks the pictures of labels.tsv; give another with DATA=")
        is_fine, is_face, grades = np.array(
            [(x.is_fine, x.is_face, x.grade) for x in self.labels]
        ).T
        mean, deviation = np.array([(x[::4, ::4].mean(), x[::4, ::4].std()) for x in self.images]).T
        # How well each serves as what a fault is mended to: fine, mid-toned and not flat. Faces
        # hardly count, as drawing them to one level would lighten dark skin.
        self.as_model = np.exp(-(((mean - 115) / 45) ** 4)) * (deviation > 30) * is_fine
        self.as_model *= np.where(is_face, 0.3, 1)
        shares = np.array([_SOURCE_WEIGHTS.get(x.path.parent.name, 1) for x in self.labels])
        top, rest = np.array(
            [(x[: len(x) // 4].mean(), x[len(x) // 2 :].mean()) for x in self.images]
        ).T
        has_sky = is_fine * (top > 160) * (top > rest + 30)
        self.any, self.model, self.face, self.outdoors = (
            _Drawer(np.cumsum(shares * (weights + 1e-9)))
            for weights in (1 + (grades == 2), self.as_model, is_fine * is_face, has_sky)
        )

    def thumbnail(self, rng: Generator, index: int, least: float = 0.6) -> Array:
        """Samples of a crop that keeps `least` or more of each side, in [0, 1]."""
        return sampled(rng, cropped(rng, self.images[index], least)).astype(np.float32) / 255


class _Drawer(NamedTuple):
    """Draws a picture's index at random."""

    cumulative_weights: Array

    def __call__(self, rng: Generator) -> int:
        weights = self.cumulative_weights
        return int(weights.searchsorted(rng.random() * weights[-1]))


def cropped(rng: Generator, image: Array, least: float) -> Array:
    size = np.array(image.shape[:2])
    kept = np.ceil(size * (1 - (1 - least) * rng.random(2) ** 1.5)).astype(int)
    (top, left), (height, width) = rng.integers(size - kept + 1), kept
    return image[top : top + height, left : left + width]


def sampled(rng: Generator, image: Array) -> Array:
    """Point samples, as `auto` takes them."""
    way = cv2.INTER_NEAREST if rng.random() < 0.6 else cv2.INTER_LINEAR
    return cv2.resize(image, (SIDE, SIDE), interpolation=way)
