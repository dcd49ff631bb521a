import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

from enhance import vhist
from enhance.methods.core import neutrals
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import VHist
from tests.methods import literal
from tests.pictures import distance, photo, sample


@pytest.mark.parametrize("name", ["cell.png", "text.png", "microaneurysms.png"])
def test_plain_settings_are_histogram_equalisation(name):
    image = sample(name)
    result = vhist(image, focus_weight=0, edge_weight=0, max_step=255, boundary_control=False)
    assert distance(result, cv2.equalizeHist(image)) <= 1


@given(arrays(np.uint8, (8, 8)))
def test_the_curve_never_decreases(image):
    order = np.argsort(image, axis=None)
    assert (np.diff(vhist(image).ravel()[order].astype(int)) >= 0).all()


def test_16_bits_get_a_smooth_curve():
    assert len(np.unique(vhist(photo(1, "uint16", (300, 200))))) > 10_000


@pytest.mark.parametrize("strict", [False, True])
def test_the_table_of_greys_changes_no_pixel(strict, monkeypatch):
    rng = np.random.default_rng(0)
    image = rng.integers(0, 256, (900, 1200, 1)) + rng.integers(-4, 4, (900, 1200, 3))
    image = image.clip(0, 255).astype(np.uint8)
    image[:9, :9] = (255, 2, 250)  # nearly grey only as bytes wrap around
    image[200:500, 300:700] = photo(size=(400, 300))
    image[500:700, :9] = image[700:, -9:] = (108, 100, 91)  # just outside the table
    assert neutrals._backdrop_share(image) > neutrals._MIN_BACKDROP
    transform = fit(VHist(strict=strict), Scene([photo() // 3]))
    tabled = transform.apply(image)
    monkeypatch.setattr(neutrals, "_MIN_PIXELS", image.size)
    assert distance(tabled, transform.apply(image)) == 0


def test_level_control_lowers_the_weights():
    image = np.repeat(np.arange(44, 84, dtype=np.uint8), 10)[None]
    settings = {"focus_weight": 80, "max_step": 255}
    assert fit(VHist(**settings), Scene([image])).report()["focus_weight"] < 80
    assert len(np.unique(vhist(image, **settings))) >= 28
    assert distance(vhist(image, **settings), literal.vhist(image, **settings)) <= 1


def test_boundary_control_clips_less():
    image = sample("coffee.png")
    free, controlled = (vhist(image, boundary_control=on) for on in (False, True))
    assert np.isin(controlled, (0, 255)).mean() < np.isin(free, (0, 255)).mean() / 2


def test_a_brightened_picture_keeps_its_colour_and_clips_no_more():
    good = sample("coffee.png")
    ours, papers = (vhist(good // 5, strict=strict) for strict in (False, True))
    before, kept, pale = (
        cv2.cvtColor(each, cv2.COLOR_BGR2HSV)[..., 1].mean() for each in (good, ours, papers)
    )
    assert pale < 0.5 * before < 0.7 * before < kept < before
    assert not (np.isin(ours, (0, 255)) & ~np.isin(papers, (0, 255))).any()
