"""A few steps of `make train`, and the shipped inference against the model that they make."""

import importlib.util
import os
import subprocess
import sys

import cv2
import numpy as np
import pytest

from enhance.methods.auto import features, network, parameters
from enhance.methods.auto.correction import ChannelCurves, Correction
from enhance.training import pictures
from tests import outside
from tests.pictures import distance, sample, write

pytestmark = pytest.mark.slow


@pytest.fixture
def torch():
    outside.need(importlib.util.find_spec("transformers"), "the train extra")
    return importlib.import_module("torch")


def test_the_weights_are_small_and_no_pickle():
    assert os.path.getsize(network.PATH) <= 2_000_000
    assert not np.load(network.PATH, allow_pickle=False).dtype.hasobject


def test_every_training_picture_has_labels():
    top = outside.data("photos")
    found = {p.relative_to(top) for name in ("open", "snapshots") for p in top.glob(f"{name}/*/*")}
    assert sorted(label.path for label in pictures.labels()) == sorted(found)


def test_training_repeats_from_its_seed_and_keeps_the_teachers_work(torch, here):
    import transformers

    sizes = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "image_size": 126}
    transformers.Dinov2Model(transformers.Dinov2Config(**sizes)).save_pretrained("teacher")
    chosen = [label for label in pictures.labels() if not label.is_held_out][::400]
    for number, label in enumerate(chosen):
        write("photos" / label.path, sample(size=(120 + number, 100)) // (1 + label.grade))
    command = [
        sys.executable,
        "-m",
        "enhance.training",
        "photos",
        "kept",
        "--steps=3",
        "--views=50",
    ]
    for workers, name in enumerate(("teacher", "no-longer-needed")):
        options = [f"--workers={workers}", f"--teacher={name}", f"--output={workers}.npy"]
        subprocess.run([*command, *options], check=True)
    assert (here / "0.npy").read_bytes() == (here / "1.npy").read_bytes()
    trained, shipped = network.load(str(here / "0.npy")), network.load()
    assert {k: v.shape for k, v in trained.items()} == {k: v.shape for k, v in shipped.items()}
    assert trained["head"][-1].any()  # The biases start at zero.
    assert np.isfinite(trained["head"]).all()


def test_the_shipped_inference_and_kernels_match_the_model(torch, tmp_path):
    from enhance.training import model

    torch.manual_seed(0)
    twin = model.Network()
    for values in (*twin.parameters(), *(b for b in twin.buffers() if b.is_floating_point())):
        values.data += 0.03 * torch.randn_like(values)
    twin.eval().save(tmp_path / "weights.npy")
    colors = cv2.resize(sample() / 255 * [0.7, 0.6, 0.2] + 0.1, (features.SIDE,) * 2)
    shown = features.of(colors)
    rows = colors.reshape(-1, 3).T
    planes, numbers, anchors, x = (torch.tensor(v[None]).float() for v in (*shown, rows))
    with torch.no_grad():
        theirs = twin(planes, numbers)
        picture = model.corrected(x, theirs.outputs, theirs.fields, anchors)[0].numpy()

    ours = network.predict(shown, str(tmp_path / "weights.npy"))
    theirs = theirs._replace(kinds=theirs.kinds.sigmoid())
    for name in ("fault", "kinds", "outputs", "fields"):
        assert np.abs(getattr(ours, name) - getattr(theirs, name)[0].numpy()).max() < 0.001
    found = parameters.decode(ours.outputs, shown.anchors, 1, np)
    assert found.borrow > 0.05
    correction = Correction(
        {}, ChannelCurves(found), *found.borrow, ours.fields, saturation=found.saturation[0]
    )
    result = correction.apply(colors.astype(np.float32))
    assert distance(result, picture.T.reshape(result.shape)) < 257
