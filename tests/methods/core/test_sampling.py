"""Large pictures: statistics from a sample, and work in many strips."""

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods import vhist
from enhance.methods.core import sampling
from enhance.methods.core.margins import Box
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Apl, Auto, Fuzzy, LogAffine, Mdr, VHist
from tests.benchmarks import inputs
from tests.methods import literal
from tests.pictures import distance, photo, sample

SAMPLING = [enhance.mdr, enhance.logaffine, enhance.fuzzy, enhance.vhist]
SIZE = (2600, 1800)
DOWN, ACROSS = np.ogrid[: SIZE[1], : SIZE[0]]
PHOTO = cv2.resize(sample("coffee.png"), SIZE)


def darkened(where):
    return np.where(np.broadcast_to(where, PHOTO.shape[:2])[..., None], PHOTO // 4, PHOTO)


def with_one_black_pixel():
    image = np.maximum(PHOTO, 40)
    image[1, 1] = 0
    return image


PICTURES = {
    "photograph": lambda: PHOTO,
    "few levels": lambda: PHOTO // 6,
    "dark, with stars": lambda: np.where(
        ((DOWN % 311 == 1) & (ACROSS % 307 == 2))[..., None], 255, PHOTO // 9
    ).astype(np.uint8),
    "grey": lambda: PHOTO[..., 1].copy(),
    "interlaced": lambda: darkened(DOWN % 2 == 0),
    "rows in step": lambda: darkened(DOWN % 5 == 0),
    "columns in step": lambda: darkened(ACROSS % 5 == 0),
    "halftone": lambda: darkened((DOWN // 2 + ACROSS // 2) % 2 == 0),
    "slanted, in step": lambda: darkened((ACROSS - 2 * DOWN) % 5 == 0),
    "a line at the border": lambda: darkened(SIZE[1] - 1 == DOWN),
    "one black pixel": with_one_black_pixel,
}


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.slow
def test_a_sample_gives_the_result_of_counting_all(name, monkeypatch):
    image = PICTURES[name]()
    assert Scene([image]).sampled().sample
    sampled = [method(image) for method in SAMPLING]
    monkeypatch.setattr(sampling, "sample", lambda *arguments: [])
    for method, result in zip(SAMPLING, sampled, strict=True):
        assert cv2.norm(method(image), result, cv2.NORM_INF) <= 1


@pytest.mark.parametrize("number", range(16))
@pytest.mark.slow
def test_vhist_matches_the_literal_version_on_flat_pictures(number):
    image = inputs.flat(number, 2100, 1400)
    scene = Scene([image])  # Not through `fit`, which leaves out a plain surround.
    assert scene.sampled().sample
    # On plain black, the sample puts white half a level off, which the chroma gain amplifies.
    bound = 2 if number == 2 else 1
    assert distance(vhist.fit(scene, VHist()).apply(image), literal.vhist(image)) <= bound


def test_vhist_leaves_hidden_boxes_out_of_its_sample(monkeypatch):
    image, hidden = PHOTO.copy(), [Box(0, 301, 0, 2600), Box(901, 1400, 53, 777)]
    for box in hidden:
        box.of(image)[:] = 255
    scene = Scene([image], hidden=hidden)
    assert scene.sampled(even_with_hidden=True).sample
    sampled = vhist.fit(scene, VHist())
    monkeypatch.setattr(sampling, "sample", lambda *arguments: [])
    assert abs(sampled.curve - vhist.fit(scene, VHist()).curve).max() < 0.5


@pytest.mark.parametrize("method", SAMPLING)
def test_strict_takes_no_sample(method, monkeypatch):
    monkeypatch.setattr(sampling, "sample", lambda *arguments: pytest.fail("sampled"))
    method(PHOTO, strict=True)
    with pytest.raises(pytest.fail.Exception):  # The picture is large enough to be sampled.
        method(PHOTO)


@pytest.mark.parametrize("name", ["mdr", "apl", "logaffine", "fuzzy", "vhist"])
def test_many_strips_match_the_literal_version(name):
    image = photo(size=(900, 650))
    assert len(list(Scene([image]).map(id))) > 3
    assert distance(getattr(enhance, name)(image), getattr(literal, name)(image)) <= 1


@pytest.mark.parametrize(
    "method", [Auto(), Mdr(), Apl(), LogAffine(parameters=3), Fuzzy(), VHist()]
)
@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("strength", [1, 0.5])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.slow
def test_reusing_the_originals_memory_changes_nothing(method, channels, strength, threads):
    image = photo(channels, size=(700, 520)) // 4  # dark enough for `auto` to denoise
    transform = fit(method, Scene([image]))
    transform.samples = 20_000
    expected = transform.apply(image, strength)
    assert transform.apply(image, strength, threads, reuse=True) is image
    assert distance(image, expected) == 0


@pytest.mark.parametrize("stride", [3, 5, 7, 11, 13, 17, 23, 31, 47])
@pytest.mark.parametrize("way", [(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])
def test_a_grid_takes_exactly_its_pixels(stride, way):
    image = np.random.default_rng(0).integers(0, 256, (5 * stride, 3000, 3), np.uint8)
    moved = np.pad(image, [(1, 1), (1, 1), (0, 0)], "reflect")[1 + way[0] :, 1 + way[1] :]
    for start in (0, stride - 1):
        expected = moved[start : len(image) : stride, start:3000:stride]
        assert np.array_equal(sampling.Grid(start, start, stride).take(image, *way), expected)
