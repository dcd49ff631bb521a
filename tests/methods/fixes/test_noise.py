"""`--fix noise`, and the denoising that follows a lift."""

import pickle
from functools import partial

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.fixes import noise
from enhance.methods.settings import Auto
from tests import outside
from tests.benchmarks import noise as benchmark
from tests.benchmarks import quality
from tests.commands import call, lines
from tests.pictures import DTYPES, distance, psnr, read, sample, stored, write

fixed = partial(enhance.auto, fix="noise")
CLEAN = sample("astronaut.jpg") / 255


def grainy(x, deviation=0.03):
    """With noise that is correlated over a few pixels, as a camera's is."""
    white = np.random.default_rng(0).normal(0, deviation, x.shape)
    return x + 2.1 * cv2.GaussianBlur(white, (0, 0), 0.6)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("channels", [slice(None), 1], ids=["colour", "grey"])
def test_noise_goes_at_every_depth(dtype, channels):
    truth, image = (stored(each[..., channels], dtype) for each in (CLEAN, grainy(CLEAN)))
    assert psnr(fixed(image), truth) > psnr(image, truth) + 1.5


def test_an_edge_stays_sharp():
    x = np.where(np.arange(200) < 101, 0.3, 0.7) * np.ones((200, 1))
    across = fixed(stored(grainy(np.dstack([x] * 3)), "uint8")).mean(axis=(0, 2)) / 255
    assert across[101] - across[100] > 0.36


def test_a_picture_without_noise_is_copied(here):
    smooth = np.linspace((0.2, 0.3, 0.4), (0.6, 0.5, 0.7), 200) * np.ones((150, 1, 1))
    (line,) = lines("auto", write("a.png", stored(smooth, "uint16")), "-o", "b.png", "--fix=noise")
    assert not line["fit"]["changed"]


def test_strips_and_tiles_leave_no_seams_and_a_fit_travels():
    image = stored(grainy(cv2.resize(CLEAN, (1101, 701)) / 4, 0.01), "uint8")
    for method in Auto(fix="noise"), Auto("always"):
        fitted = pickle.loads(pickle.dumps(fit(method, Scene([image]))))
        assert isinstance(fitted, noise.Denoised)
        whole = fitted.apply(image)
        fitted.samples = 151 * image[0].size
        assert distance(fitted.apply(image.copy(), threads=2, reuse=True), whole) <= 1


def test_what_lies_under_transparency_does_not_seep_out():
    image = stored(np.dstack([grainy(CLEAN), np.ones(CLEAN.shape[:2])]), "uint8")
    other = image.copy()
    image[100:200, 100:200], other[100:200, 100:200] = (200, 20, 0, 0), (0, 10, 230, 0)
    shown = image[..., 3] > 0
    assert distance(fixed(image)[shown], image[shown]) > 0
    assert distance(fixed(image)[shown], fixed(other)[shown]) == 0


def test_fit_on_takes_the_noise_of_its_picture(here):
    write("a.png", stored(grainy(CLEAN), "uint8")), write("clean.png", stored(CLEAN, "uint8"))
    said = call("auto", "a.png", "-o", "own.png", "--fix=noise", "-v").stderr
    call("auto", "a.png", "-o", "other.png", "--fix=noise", "--fit-on=clean.png")
    assert "noise removed" in said
    assert psnr(read("other.png"), read("a.png")) > psnr(read("own.png"), read("a.png")) + 3


@pytest.mark.parametrize("name", ["astronaut.jpg", "coffee.png", "chelsea.png"])
def test_a_lift_keeps_fine_detail_and_halves_the_blotches(name):
    clean_detail, noisy_detail, blotches = benchmark.after_lift(sample(name))
    assert clean_detail > 0.9
    assert noisy_detail > 0.7
    assert blotches < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("polyu", 37.8), ("cc", 36.2)])
def test_real_noise_goes(name, least):
    folder = outside.data("noise") / name
    pairs = quality.pairs(folder / "input", folder / "reference")
    assert np.mean([psnr(fixed(image), truth) for image, truth in pairs]) >= least


@pytest.mark.slow
def test_clean_pictures_stay():
    images = map(read, sorted(outside.data("photos/well-exposed").iterdir()))
    assert np.median([psnr(fixed(image), image) for image in images]) >= 42
