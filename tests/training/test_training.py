"""A few steps of `make train`, and the shipped inference against the model that they make."""

import importlib.util
import os
import subprocess
import sys

import cv2
import numpy as np
import pytest

from enhance.methods.auto import features, network, parameters
from enhance.methods.auto.correction import Correction, Tones
from tests import outside
from tests.pictures import distance, sample, write

pytestmark = pytest.mark.slow


@pytest.fixture
def torch():
    outside.need(importlib.util.find_spec("torch"), "the train extra")
    return importlib.import_module("torch")


def test_the_weights_are_small_and_no_pickle():
    paths = network.PATH, network.VERDICT_PATH
    assert sum(map(os.path.getsize, paths)) <= 2_000_000
    assert not any(np.load(path, allow_pickle=False).dtype.hasobject for path in paths)


def test_training_repeats_from_its_seed(torch, here):
    for folder, name in (("clic", "coffee.png"), ("other", "chelsea.png"), ("other", "rocket.jpg")):
        write(f"open/{folder}/{name}", sample(name))
    command = [sys.executable, "-m", "enhance.training", "open", "--steps", "3"]
    for workers in "01":
        subprocess.run([*command, "--workers", workers, "--output", f"{workers}.npy"], check=True)
    assert (here / "0.npy").read_bytes() == (here / "1.npy").read_bytes()
    trained, shipped = network.load(str(here / "0.npy")), network.load()
    assert {k: v.shape for k, v in trained.items()} == {k: v.shape for k, v in shipped.items()}
    assert trained["head"][-1].any()  # The biases start at zero.


def test_refining_starts_from_the_given_weights(torch, here):
    from enhance.training.model import Network

    twin = Network()
    twin.load(network.PATH)
    twin.eval().save(here / "again.npy")
    write("open/clic/a.png", sample()), write("more/other/b.png", sample("coffee.png"))
    command = [sys.executable, "-m", "enhance.training", "open", "more", "--steps", "3"]
    subprocess.run([*command, "--refine", network.PATH, "--output", "refined.npy"], check=True)
    shown = features.of(cv2.resize(sample() / 600, (features.SIDE,) * 2))
    shipped, again, refined = (
        network.predict(shown, str(path))
        for path in (network.PATH, here / "again.npy", here / "refined.npy")
    )
    assert np.abs(again.outputs - shipped.outputs).max() < 0.005
    assert np.abs(refined.outputs - shipped.outputs).max() < 0.1
    assert refined.fault != again.fault


def test_the_shipped_inference_and_kernels_match_the_model(torch, tmp_path):
    from enhance.training import model

    torch.manual_seed(0)
    twin = model.Network()
    for values in (*twin.parameters(), *(b for b in twin.buffers() if b.is_floating_point())):
        values.data += 0.03 * torch.randn_like(values)
    twin.eval().save(tmp_path / "weights.npy")
    colors = cv2.resize(sample() / 255 * [0.7, 0.6, 0.2] + 0.1, (features.SIDE,) * 2)
    shown = features.of(colors)
    planes, numbers, anchors, x = (torch.tensor(v[None]).float() for v in (*shown, colors))
    with torch.no_grad():
        theirs = twin(planes, numbers)
        picture = model.corrected(x, *theirs[2:], anchors)[0].numpy()

    ours = network.predict(shown, str(tmp_path / "weights.npy"))
    for mine, other in zip(ours, theirs, strict=True):
        assert np.abs(mine - other[0].numpy()).max() < 0.001
    found = parameters.decode(ours.outputs, shown.anchors, 1, np)
    assert found.borrow > 0.05
    correction = Correction(
        {}, Tones(found), *found.borrow, ours.fields, saturation=found.saturation[0]
    )
    assert distance(correction.apply(colors.astype(np.float32)), picture) < 257
