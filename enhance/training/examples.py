"""Batches of examples. A batch depends only on the seed and its number."""

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto import features
from enhance.methods.auto.parameters import KINDS
from enhance.methods.core.levels import Array
from enhance.training import choices, faults
from enhance.training.pictures import Pictures, scaled

SIZE = 64
SCORED = slice(1, None, 3)  # the rows and columns of a thumbnail on which the loss is taken
_NOISE = np.random.default_rng(0).normal(size=(2 * features.SIDE,) * 2 + (3,)).astype(np.float32)


class Batches:
    def __init__(self, pictures: Pictures, seed: int, count: int) -> None:
        self._pictures, self._seed, self._count = pictures, seed, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: int) -> list[Array]:
        """The three `Features`, the samples as seen and as wanted, is-faulty, and the kinds."""
        rng = np.random.default_rng([self._seed, number])
        rows = [self._example(rng, faulty=bool(index % 2)) for index in range(SIZE)]
        return [np.array(column, np.float32) for column in zip(*rows, strict=True)]

    def _example(self, rng: Generator, faulty: bool) -> tuple[object, ...]:
        if faulty:
            seen, wanted, kinds = faults.make(rng, self._pictures)
        else:
            seen = wanted = choices.make(rng, self._pictures)
            kinds = ("night",) if seen.mean() < 0.18 else ()
        seen = _stored(rng, seen.astype(np.float32))
        wanted = wanted.clip(0, 1) if faulty else seen
        if rng.random() < 0.2:  # A camera held upright stores its pixels on their side.
            turns = int(rng.choice([1, 3]))
            seen, wanted = np.ascontiguousarray(np.rot90(seen, turns)), np.rot90(wanted, turns)
        labels = [kind in kinds for kind in KINDS]
        return *features.of(seen), seen[SCORED, SCORED], wanted[SCORED, SCORED], faulty, labels


def _stored(rng: Generator, x: Array) -> Array:
    """With noise, and mostly in 8 bits. Good pictures get both too, so that neither is a sign."""
    top, left = rng.integers(features.SIDE, size=2)
    noise: Array = _NOISE[top : top + features.SIDE, left : left + features.SIDE]
    # Compression moves each channel's ends by a level or two, which must then decide nothing.
    black, gain = rng.normal(0, 0.004, 3) + rng.normal(0, 0.004), rng.normal(1, 0.008, 3)
    if np.array_equal(x[0, :, 0], x[0, :, 2]):  # Grey stays grey.
        noise, black[:], gain[:] = cv2.merge([noise[..., 0]] * 3), black[0], gain[0]
    x = scaled(x.clip(0, 1), gain, black * min(cv2.mean(x)[1] / 0.2, 1))
    x = (x + noise * (rng.random() ** 3 * 2.5 / 255)).clip(0, 1)
    return x if rng.random() < 0.3 else np.asarray(np.rint(x * 255) / 255)
