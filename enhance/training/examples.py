"""Batches of training examples. A batch depends only on the seed and the batch's number."""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto import features
from enhance.methods.auto.parameters import KINDS
from enhance.methods.core.levels import Array, soft_step
from enhance.training import choices, faults, teacher
from enhance.training.pictures import FAULTS, Pictures, to_thumbnail
from enhance.training.teacher import EMBEDDING_SIZE, Scores
from enhance.training.tones import scaled

# How many examples of each sort a batch holds, in this order.
_SIMULATED, _NEARLY_CORRECTED, _DELIBERATE, _PHOTOGRAPHS, _VIEWS = 28, 2, 3, 3, 36
_SCORED = slice(2, None, 5)  # the rows and columns of a thumbnail on which the loss is computed
_MAX_NIGHT_MEAN = 0.2  # A deliberately dark picture is labelled "night" below this mean level.
# A simulated fault's loss weight rises from 0 to 1 as its RMS pixel change crosses this range.
_FAULT_SIZE_RAMP = 0.02, 0.2
# A good picture counts as more and more faulty as its exposure is changed by 0.9 to 1.6 stops.
_FAULT_STOPS_RAMP = 0.9, 1.6
_NOISE = np.random.default_rng(0).normal(size=(2 * features.SIDE,) * 2 + (3,)).astype(np.float32)
_LABEL_OF = {"cast": "warm"} | {name: name for name in FAULTS}  # maps KINDS to FAULTS


class Example(NamedTuple):
    """One training example, or a batch with a row for each. Unknown targets have a weight of 0."""

    seen: Any  # the input picture
    fault: Any  # the probability that the picture has a fault
    fault_weight: Any
    kinds: Any = np.zeros(len(KINDS))
    kind_weights: Any = np.zeros(len(KINDS))
    wanted: Any = None  # the correct picture; None if that is the input
    wanted_weight: Any = 0
    grades: Any = np.zeros(len(FAULTS))  # each fault's severity; used when `wanted` is unknown
    grades_weight: Any = 0
    topics: Any = np.zeros(EMBEDDING_SIZE)  # the teacher's embedding of the picture


class Batches:
    def __init__(self, pictures: Pictures, scores: Scores, seed: int) -> None:
        self._pictures, self._scores, self._seed = pictures, scores, seed
        # Precompute the features of the teacher's crops, as that is slower than a training step.
        self._views = [self._view_example(number) for number in range(len(scores.fault))]

    def __getitem__(self, number: int) -> tuple[features.Features, Example]:
        rng = np.random.default_rng([self._seed, 1, number])
        makers = [self._simulated_fault] * _SIMULATED + [self._nearly_corrected] * _NEARLY_CORRECTED
        makers += [self._deliberate_look] * _DELIBERATE + [self._real_photograph] * _PHOTOGRAPHS
        inputs, examples = zip(*(_augmented(rng, make(rng)) for make in makers), strict=True)
        for index in rng.integers(len(self._views), size=_VIEWS).tolist():
            kept, example = self._views[index]
            planes, seen, wanted = _reoriented(rng, kept.planes, example.seen, example.wanted)
            inputs += (kept._replace(planes=planes),)
            examples += (example._replace(seen=_channel_rows(seen), wanted=_channel_rows(wanted)),)
        return features.Features(*_stack_fields(inputs)), Example(*_stack_fields(examples))

    def _view_example(self, number: int) -> tuple[features.Features, Example]:
        """Return the features of the teacher's crop `number`, and an example with its scores."""
        rng = np.random.default_rng([self._seed, 2, number])
        view = teacher.view(self._pictures, self._seed, number)
        taken = to_thumbnail(rng, view.crop)
        inputs = features.of(seen := _with_noise(rng, view.relit(taken).astype(np.float32) / 255))
        taught = self._from_teacher(seen[_SCORED, _SCORED].copy(), number)
        # A large exposure change is a fault even if the teacher, which saw few of them, misses it.
        off_chance = soft_step(abs(view.stops), *_FAULT_STOPS_RAMP)
        off_chance = self._pictures.target_quality[view.source] * off_chance
        off_kind = np.equal(KINDS, "bright" if view.stops > 0 else "dark")
        return inputs._replace(planes=inputs.planes.astype(np.float16)), taught._replace(
            fault=max(taught.fault, off_chance),
            kinds=np.maximum(taught.kinds, off_chance * off_kind),
            wanted=taught.seen,
            grades_weight=taught.grades_weight * (view.stops < 0.5),
        )

    def _simulated_fault(self, rng: Generator) -> Example:
        (seen, wanted, named), weight = faults.make(rng, self._pictures)
        size = cv2.norm(seen, wanted) / np.sqrt(seen.size) / np.sqrt(2 * min(seen.mean(), 0.5))
        weight *= 1 if "backlit" in named else soft_step(size, *_FAULT_SIZE_RAMP) ** 2
        kinds = [kind in named for kind in KINDS]
        return Example(seen, 1, weight, kinds, np.ones(len(KINDS)), wanted.clip(0, 1), 1)

    def _nearly_corrected(self, rng: Generator) -> Example:
        """Return an almost corrected picture, labelled good, so that a rerun changes nothing."""
        (seen, wanted, _), _ = faults.make(rng, self._pictures)
        return Example(wanted + rng.uniform(-0.05, 0.2) * (seen - wanted), 0, 1)

    def _deliberate_look(self, rng: Generator) -> Example:
        seen, weight = choices.make(rng, self._pictures)
        is_night = np.equal(KINDS, "night")
        kinds = is_night * (seen.mean() < _MAX_NIGHT_MEAN)
        return Example(seen, 0, 0.6, kinds, is_night, wanted_weight=weight)

    def _real_photograph(self, rng: Generator) -> Example:
        index = self._pictures.draw_any(rng)
        label, seen = self._pictures.labels[index], self._pictures.thumbnail(rng, index, 0.8)
        taught = self._from_teacher(seen, index)
        is_night = np.equal(KINDS, "night")
        # Changing a good picture is barely penalised, or sensitivity `always` would do nothing.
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
    """Add noise and flips. Return the network's input, and the example with fewer pixels."""
    seen = _with_noise(rng, example.seen.astype(np.float32))
    wanted = seen if example.wanted is None else example.wanted
    seen, wanted = _reoriented(rng, seen, wanted)
    before, after = (_channel_rows(each[_SCORED, _SCORED]) for each in (seen, wanted))
    return features.of(seen), example._replace(seen=before, wanted=after)


def _channel_rows(x: Array) -> Array:
    """Reshape a picture into three rows of pixels, one for each of B, G and R."""
    return x.reshape(-1, 3).T


def _reoriented(rng: Generator, *images: Array) -> list[Array]:
    """Mirror all the images alike at random, and sometimes rotate them by 90 degrees."""
    turns, way = int(rng.choice([0, 1, 3], p=(0.84, 0.08, 0.08))), int(rng.choice([1, -1]))
    return [np.ascontiguousarray(np.rot90(each[:, ::way], turns)) for each in images]


def _with_noise(rng: Generator, x: Array) -> Array:
    """Add noise and usually round to 8 bits. All examples get this, so it cannot reveal a fault."""
    top, left = rng.integers(features.SIDE, size=2)
    noise: Array = _NOISE[top : top + features.SIDE, left : left + features.SIDE]
    # Compression moves black and white by a level or two, which the network must learn to ignore.
    black, gain = rng.normal(0, 0.003, 3) + rng.normal(0, 0.004), rng.normal(1, 0.008, 3)
    if np.array_equal(x[0, :, 0], x[0, :, 2]):  # A grey picture gets grey noise.
        noise, black[:], gain[:] = cv2.merge([noise[..., 0]] * 3), black[0], gain[0]
    x = scaled(x.clip(0, 1), gain, black * min(cv2.mean(x)[1] / 0.2, 1))
    x = (x + noise * (rng.random() ** 3 * 2.5 / 255)).clip(0, 1)
    return x if rng.random() < 0.3 else np.asarray(np.rint(x * 255) / 255)


def _stack_fields(rows: tuple[Any, ...]) -> list[Array]:
    return [np.array(column, np.float32) for column in zip(*rows, strict=True)]
