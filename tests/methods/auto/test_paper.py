"""`auto` knows a page, and never makes one worse."""

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.auto import guards, thumbnail
from enhance.methods.core.strips import Scene
from tests import outside
from tests.benchmarks import quality
from tests.methods.auto.test_auto import lettered, noisy
from tests.pictures import sample, stored


def shadowed(depth, white=220):
    light = np.interp(np.arange(480), (150, 190), (depth, 1))[:, None]
    return stored(noisy(lettered(white, 60) / 255 * light, 2), "uint8")


def looks_like_one(image):
    return guards.page(thumbnail.take(Scene([image]).content())) > 0.5


def paper_levels(image):
    small = cv2.resize(
        cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), (200, 200), interpolation=cv2.INTER_AREA
    )
    closed = cv2.morphologyEx(small, cv2.MORPH_CLOSE, np.ones((7, 7), np.uint8))
    return np.quantile(closed[30:-30, 30:-30], [0.05, 0.5, 0.95])


@pytest.mark.parametrize("depth", [0.3, 0.45, 0.7])
@pytest.mark.parametrize("white", [170, 235])
def test_a_shadow_on_paper_is_not_deepened(depth, white):
    page = shadowed(depth, white)
    assert looks_like_one(page)
    assert (
        paper_levels(enhance.auto(page, sensitivity="always")) > 0.94 * paper_levels(page)
    ).all()


def test_a_dim_page_is_still_brightened():
    page = shadowed(1, 220) // 3
    assert np.median(enhance.auto(page, sensitivity="always")) > 1.5 * np.median(page)


@pytest.mark.parametrize("name", ["chelsea.png", "coffee.png", "rocket.jpg"])
def test_a_photograph_is_no_page(name):
    assert not looks_like_one(sample(name))


@pytest.mark.slow
def test_real_pages_are_known_and_their_paper_gets_no_darker():
    pages = quality.folder(outside.data("pages") / "unpaired")
    assert np.mean(list(map(looks_like_one, pages))) > 0.9
    for page in pages:
        result = enhance.auto(page, sensitivity="always")
        assert (paper_levels(result) > 0.9 * paper_levels(page)).all()
