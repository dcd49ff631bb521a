"""Batches of training examples. A batch depends only on the seed and the batch's number."""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto import features
from enhance.methods.auto.parameters import KINDS
from enhance.methods.core.levels import Array, soft_step
from enhance.training import choices, faults, teacher
from enhance.training.pictures import FAULTS, Pictures, sampled
from enhance.training.teacher import TOPICS, Scores
from enhance.training.tones import scaled

# How many examples of each sort a batch holds, in this order.
_FAULTS, _MENDED, _CHOICES, _PHOTOGRAPHS, _VIEWS = 28, 2, 3, 3, 36
_SCORED = slice(2, None, 5)  # the rows and columns of a thumbnail on which a correction is scored
_MAX_NIGHT_MEAN = 0.2  # A picture that is dark on purpose counts as night under this mean level.
# A simulated fault's weight rises from 0 to 1 as its root mean square change crosses this range.
_FAULT_SIZE_RAMP = 0.02, 0.2
# Relighting a good picture by this many stops makes it faulty, whatever the teacher says.
_FAULT_STOPS_RAMP = 0.9, 1.6
_NOISE = np.random.default_rng(0).normal(size=(2 * features.SIDE,) * 2 + (3,)).astype(np.float32)
_LABEL_OF = {"cast": "warm"} | {name: name for name in FAULTS}  # the label for each kind


class Example(NamedTuple):
    """One example, or a batch with a row for each. A weight of 0 stands for "not known"."""

    seen: Any  # the input picture
    fault: Any  # the probability that the picture has a fault
    fault_weight: Any
    kinds: Any = np.zeros(len(KINDS))
    kind_weights: Any = np.zeros(len(KINDS))
    wanted: Any = None  # the correct picture; None if that is the input
    wanted_weight: Any = 0
    grades: Any = np.zeros(len(FAULTS))  # a real photograph's labels, as it has no correct picture
    grades_weight: Any = 0
    topics: Any = np.zeros(TOPICS)


class Batches:
    def __init__(self, pictures: Pictures, scores: Scores, seed: int) -> None:
        self._pictures, self._scores, self._seed = pictures, scores, seed
        # Making examples takes longer than learning from them, so the views' features are kept.
        self._views = [self._view(number) for number in range(len(scores.fault))]

    def __getitem__(self, number: int) -> tuple[features.Features, Example]:
        rng = np.random.default_rng([self._seed, 1, number])
        makers = [self._fault] * _FAULTS + [self._mended] * _MENDED
        makers += [self._choice] * _CHOICES + [self._photograph] * _PHOTOGRAPHS
        inputs, examples = zip(*(_augmented(rng, make(rng)) for make in makers), strict=True)
        for index in rng.integers(len(self._views), size=_VIEWS).tolist():
            kept, example = self._views[index]
            planes, seen, wanted = _turned(rng, kept.planes, example.seen, example.wanted)
            inputs += (kept._replace(planes=planes),)
            examples += (example._replace(seen=_rows(seen), wanted=_rows(wanted)),)
        return features.Features(*_columns(inputs)), Example(*_columns(examples))

    def _view(self, number: int) -> tuple[features.Features, Example]:
        """A view's features, and an example with the teacher's scores."""
        rng = np.random.default_rng([self._seed, 2, number])
        view = teacher.view(self._pictures, self._seed, number)
        taken = sampled(rng, view.crop)
        inputs = features.of(seen := _with_noise(rng, view.relit(taken).astype(np.float32) / 255))
        taught = self._from_teacher(seen[_SCORED, _SCORED].copy(), number)
        # The teacher has seen few over-exposed pictures, so strong relighting overrules it.
        off_chance = soft_step(abs(view.stops), *_FAULT_STOPS_RAMP)
        off_chance = self._pictures.target_quality[view.source] * off_chance
        off_kind = np.equal(KINDS, "bright" if view.stops > 0 else "dark")
        return inputs._replace(planes=inputs.planes.astype(np.float16)), taught._replace(
            fault=max(taught.fault, off_chance),
            kinds=np.maximum(taught.kinds, off_chance * off_kind),
            wanted=taught.seen,
            grades_weight=taught.grades_weight * (view.stops < 0.5),
        )

    def _fault(self, rng: Generator) -> Example:
        (seen, wanted, named), weight = faults.make(rng, self._pictures)
        size = cv2.norm(seen, wanted) / np.sqrt(seen.size) / np.sqrt(2 * min(seen.mean(), 0.5))
        weight *= 1 if "backlit" in named else soft_step(size, *_FAULT_SIZE_RAMP) ** 2
        kinds = [kind in named for kind in KINDS]
        return Example(seen, 1, weight, kinds, np.ones(len(KINDS)), wanted.clip(0, 1), 1)

    def _mended(self, rng: Generator) -> Example:
        """A fault that is nearly mended must count as good, or a second pass would go on."""
        (seen, wanted, _), _ = faults.make(rng, self._pictures)
        return Example(wanted + rng.uniform(-0.05, 0.2) * (seen - wanted), 0, 1)

    def _choice(self, rng: Generator) -> Example:
        seen, weight = choices.make(rng, self._pictures)
        is_night = np.equal(KINDS, "night")
        kinds = is_night * (seen.mean() < _MAX_NIGHT_MEAN)
        return Example(seen, 0, 0.6, kinds, is_night, wanted_weight=weight)

    def _photograph(self, rng: Generator) -> Example:
        index = self._pictures.draw_any(rng)
        label, seen = self._pictures.labels[index], self._pictures.thumbnail(rng, index, 0.8)
        taught = self._from_teacher(seen, index)
        is_night = np.equal(KINDS, "night")
        # Fine pictures get a tiny weight, or `--sensitivity always` would learn to change nothing.
        return taught._replace(
            kinds=taught.kinds + is_night * (label.is_choice and seen.mean() < _MAX_NIGHT_MEAN),
            kind_weights=taught.kind_weights + is_night,
            wanted_weight=0.002 * (not label.grade),
            grades=label.grades,
            grades_weight=bool(label.grade),
        )

    def _from_teacher(self, seen: Array, number: int) -> Example:
        fault, chances, topics = (column[number] for column in self._scores)
        by_label = dict(zip(FAULTS, chances, strict=True))
        kinds = np.array([by_label.get(_LABEL_OF.get(kind, ""), 0) for kind in KINDS])
        weights = fault * np.isin(KINDS, list(_LABEL_OF))
        weights = weights * np.where(np.equal(KINDS, "backlit"), 0.25, 1)
        grades = chances * (1 + soft_step(fault, 0.9, 1))
        example = Example(seen, fault, 1, kinds, weights, topics=topics)
        return example._replace(grades=grades, grades_weight=soft_step(fault, 0.4, 0.8))


def _augmented(rng: Generator, example: Example) -> tuple[features.Features, Example]:
    """Augment an example. Returns the network's input, and the example's scored pixels."""
    seen = _with_noise(rng, example.seen.astype(np.float32))
    wanted = seen if example.wanted is None else example.wanted
    seen, wanted = _turned(rng, seen, wanted)
    before, after = (_rows(each[_SCORED, _SCORED]) for each in (seen, wanted))
    return features.of(seen), example._replace(seen=before, wanted=after)


def _rows(x: Array) -> Array:
    """A row for each of B, G and R."""
    return x.reshape(-1, 3).T


def _turned(rng: Generator, *images: Array) -> list[Array]:
    """Mirror the images at random, and sometimes turn them, as a camera held upright does."""
    turns, way = int(rng.choice([0, 1, 3], p=(0.84, 0.08, 0.08))), int(rng.choice([1, -1]))
    return [np.ascontiguousarray(np.rot90(each[:, ::way], turns)) for each in images]


def _with_noise(rng: Generator, x: Array) -> Array:
    """Add noise, and mostly round to 8 bits. Good pictures get both too, so neither is a clue."""
    top, left = rng.integers(features.SIDE, size=2)
    noise: Array = _NOISE[top : top + features.SIDE, left : left + features.SIDE]
    # Compression moves black and white by a level or two, which the network must learn to ignore.
    black, gain = rng.normal(0, 0.003, 3) + rng.normal(0, 0.004), rng.normal(1, 0.008, 3)
    if np.array_equal(x[0, :, 0], x[0, :, 2]):  # Grey stays grey.
        noise, black[:], gain[:] = cv2.merge([noise[..., 0]] * 3), black[0], gain[0]
    x = scaled(x.clip(0, 1), gain, black * min(cv2.mean(x)[1] / 0.2, 1))
    x = (x + noise * (rng.random() ** 3 * 2.5 / 255)).clip(0, 1)
    return x if rng.random() < 0.3 else np.asarray(np.rint(x * 255) / 255)


def _columns(rows: tuple[Any, ...]) -> list[Array]:
    return [np.array(column, np.float32) for column in zip(*rows, strict=True)]
