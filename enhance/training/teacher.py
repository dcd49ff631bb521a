"""The teacher, which predicts the labels from a large pretrained network's features.

A few thousand labels are too few to train `auto`'s small network, the student, from scratch. So
the teacher scores many "views": random crops of the labelled pictures under random light.
"""

import multiprocessing
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from enhance.methods.auto import features
from enhance.methods.core.levels import Array
from enhance.training.pictures import Pictures, random_crop
from enhance.training.tones import Camera, light_color, scaled

NAME = "facebook/dinov2-small"
EMBEDDING_SIZE = 48  # The small network learns to predict this many of the teacher's features.
HAS_FAST_BFLOAT = bool(torch.cpu.get_capabilities().get("avx512_bf16"))
_SIDE = 126  # the input size of the pretrained network: 9 x 9 patches of 14 pixels
# The pretrained network expects RGB that is normalised with ImageNet's statistics.
_MEAN, _DEVIATION = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])
# The regression's settings were chosen by cross-validation on the training pictures.
_KERNEL_GAMMAS = 0.3, 0.12  # Gaussian kernel gammas for the pretrained features and the statistics
_RIDGE_PENALTY = 0.3
_SEVERITIES = 0, 1, 1.7  # the severity scores for no fault, a mild fault and an obvious fault
# A portrait shows little but skin, and dark or pale skin must not be mistaken for a fault.
_FACE_DISCOUNT = 0.5  # the share by which a portrait's severity is lowered
_LOG_ODDS_PER_SEVERITY = 5
_CHUNK, _BATCH = 2000, 40  # crops per cache file, and per pass through the network
_GREY_RAMP = np.repeat(np.linspace(0, 1, 256, dtype=np.float32)[None, :, None], 3, axis=2)


class Scores(NamedTuple):
    """The teacher model's predictions, with a row for each `View`."""

    fault: Array  # the probability that the picture has a fault
    faults: Array  # the chance of each of `pictures.FAULTS`, given a fault
    topics: Array  # the leading principal components of the pretrained features


class View(NamedTuple):
    """A crop of a labelled picture, with a random change of exposure and colour."""

    source: int  # the index of the labelled picture that was cropped
    crop: Array  # the 8-bit pixels, before the change of exposure and colour
    table: Array | None = None  # a look-up table that changes the exposure and colour
    stops: float = 0  # the change of exposure that `table` makes

    def relit(self, pixels: Array) -> Array:
        return pixels if self.table is None else cv2.LUT(pixels, self.table)


def view(pictures: Pictures, seed: int, number: int) -> View:
    """Return a random view, the same for each seed and number. Low numbers give whole pictures."""
    if number < len(pictures.images):
        return View(number, pictures.images[number])
    rng = np.random.default_rng([seed, 0, number])
    crop = random_crop(rng, pictures.images[source := pictures.draw_any(rng)], 0.55)
    size, camera = rng.choice([0.3, 1, 1]), Camera(rng)
    color = light_color(size * rng.normal(0, 0.17), size * rng.normal(0, 0.06))
    stops = size * rng.normal(0, 0.7)
    table = camera.render(scaled(camera.light(_GREY_RAMP), color * 2**stops))
    haze = rng.uniform(-0.06, 0.16) * (rng.random() < 0.3)
    table = scaled(table, 1 - max(haze, 0) * rng.uniform(1, 1.8) - min(haze, 0), haze).clip(0, 1)
    return View(source, crop, cv2.convertScaleAbs(table, alpha=255), stops)


def embed(pictures: Pictures, seed: int, count: int, name: str, folder: Path) -> Array:
    """Return the teacher's features for `count` views, cached in `folder` as one file per chunk."""
    chunks = {
        folder / f"views-{seed}-{start}-{stop}.npy": range(start, stop)
        for start in range(0, count, _CHUNK)
        for stop in [min(start + _CHUNK, count)]
    }
    if missing := [each for each in chunks.items() if not each[0].exists()]:
        with multiprocessing.Pool(None, _init_pool, (name, partial(view, pictures, seed))) as pool:
            for done, _ in enumerate(pool.imap(_save_chunk, missing), 1):
                click.echo(f"the teacher has seen {done} of {len(missing)} chunks of views")
    return np.concatenate([np.load(path) for path in chunks])


_worker: dict[str, Any] = {}  # a worker process's state: its network, and its `view` function


def _init_pool(name: str, make_view: Callable[[int], View]) -> None:
    _worker.update(name=name, view=make_view)


def _save_chunk(chunk: tuple[Path, range]) -> None:
    if "network" not in _worker:  # Load here: the pool retries a failing initialiser for ever.
        from transformers import AutoModel

        torch.set_num_threads(1)
        dtype = torch.bfloat16 if HAS_FAST_BFLOAT else torch.float32
        _worker["network"] = AutoModel.from_pretrained(_worker["name"], dtype=dtype).eval()
    path, numbers = chunk
    batches = (numbers[start : start + _BATCH] for start in range(0, len(numbers), _BATCH))
    rows = [_embed_views(_worker["network"], list(map(_worker["view"], each))) for each in batches]
    np.save(unfinished := path.with_suffix(".part.npy"), np.concatenate(rows).astype(np.float16))
    unfinished.replace(path)


def _embed_views(network: Any, views: list[View]) -> Array:
    """Return a row for each view: the pretrained network's features, then `auto`'s statistics."""
    images = [each.relit(each.crop) for each in views]
    small = [cv2.resize(each, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA) for each in images]
    rgb = (torch.from_numpy(np.array(small)[..., ::-1] / np.float32(255)) - _MEAN) / _DEVIATION
    with torch.inference_mode():
        pixels = rgb.permute(0, 3, 1, 2).to(network.dtype)
        layers = network(pixels, output_hidden_states=True).hidden_states
    chosen = (layers[(len(layers) - 1) * third // 3].float() for third in (1, 2, 3))
    parts = [part.numpy() for layer in chosen for part in (layer[:, 0], layer[:, 1:].mean(1))]
    size = features.SIDE, features.SIDE
    thumbnails = (cv2.resize(each, size, interpolation=cv2.INTER_NEAREST) for each in images)
    numbers = [features.of(each / np.float32(255)).numbers for each in thumbnails]
    return np.hstack([*parts, numbers])


def score(pictures: Pictures, embeddings: Array) -> Scores:
    """Score every view by kernel ridge regression. The first views, which have labels, train it."""
    count = len(pictures.labels)
    x = torch.from_numpy(embeddings).float()
    x -= x[:count].mean(0)
    x /= x[:count].std(0) + 1e-3
    semantic = x[:, : -features.STAT_COUNT]
    components = torch.linalg.svd(semantic[:count], full_matrices=False)[2][:EMBEDDING_SIZE]
    topics = semantic @ components.T
    topics = pad(topics / (topics.std(0) + 1e-6), (0, EMBEDDING_SIZE - topics.shape[1]))
    for part, gamma in zip((semantic, x[:, -features.STAT_COUNT :]), _KERNEL_GAMMAS, strict=True):
        part *= (gamma / part.shape[1]) ** 0.5

    def gaussian_kernel(rows: Tensor) -> Tensor:
        return torch.cdist(rows, x[:count]).square_().neg_().exp_()

    severities = [
        (_SEVERITIES[each.grade] * (1 - _FACE_DISCOUNT * each.is_face), *(each.grades > 0))
        for each in pictures.labels
    ]
    wanted = torch.from_numpy(np.array(severities, np.float32))
    mean, ridge = wanted.mean(0), _RIDGE_PENALTY * torch.eye(count)
    weights = torch.linalg.solve(gaussian_kernel(x[:count]) + ridge, wanted - mean)
    scores = torch.cat([gaussian_kernel(rows) @ weights for rows in torch.split(x, _CHUNK)]) + mean
    fault = torch.sigmoid(_LOG_ODDS_PER_SEVERITY * (scores[:, 0] - _SEVERITIES[1] / 2))
    faults = (scores[:, 1:] / scores[:, :1].clip(0.3, 1)).clip(0, 1)
    return Scores(fault.numpy(), faults.numpy(), topics.numpy())
