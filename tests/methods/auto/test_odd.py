"""Prints on a scanner's bed, show-through, plain skies and 360° pictures."""

from functools import partial

import cv2
import numpy as np
import pytest

import enhance
from tests import outside
from tests.methods.auto.test_auto import lettered, noisy
from tests.methods.core.test_margins import as_jpeg
from tests.pictures import psnr, read, sample, stored

PRINT = stored(sample("palace.jpg", (450, 300)) / 255 * 0.4 + 0.25, "uint8")
always = partial(enhance.auto, sensitivity="always")


def on_bed(angle, color, is_oval=False):
    """The scan, the print alone as it lies there, and where that is."""
    way = cv2.getRotationMatrix2D((225, 150), angle, 1) + np.array([[0, 0, 55], [0, 0, 75]])
    shape = np.full((300, 450), not is_oval, np.uint8)
    cv2.ellipse(shape, (225, 150), (224, 149), 0, 0, 360, 1, -1)
    lay = partial(cv2.warpAffine, M=way, dsize=(560, 450), flags=cv2.INTER_NEAREST)
    bed = noisy(np.full((450, 560, 3), color) / 255, 1.5)
    inside = lay(shape) > 0
    return stored(np.where(inside[..., None], lay(PRINT) / 255, bed), "uint8"), lay, inside


@pytest.mark.parametrize("method", [always, enhance.mdr, enhance.logaffine])
@pytest.mark.parametrize("color", [(250, 250, 250), (8, 8, 8), (40, 40, 200)], ids=str)
@pytest.mark.parametrize("angle", [1.5, -4, 15])
def test_the_bed_under_a_crooked_print_is_not_measured(method, color, angle):
    scan, lay, inside = on_bed(angle, color)
    assert psnr(method(scan)[inside], lay(method(PRINT))[inside]) > 26


def test_the_mount_around_an_oval_print_is_not_measured():
    light, dark = (on_bed(0, (level,) * 3, is_oval=True) for level in (250, 8))
    one, other = (enhance.mdr(scan[60:-60, 40:-40]) for scan, _, _ in (light, dark))
    inside = light[2][60:-60, 40:-40]
    assert psnr(one[inside], other[inside]) > 40
    assert one[inside].std() > 2 * PRINT.std()


def test_a_real_crooked_print_comes_out_like_a_straight_one():
    crooked, straight = (
        enhance.auto(read(outside.data("odd") / f"{name}-print.jpg"))[50:-50, 60:-60]
        for name in ("crooked", "straight")
    )
    assert abs(crooked.mean() - straight.mean()) < 8
    assert crooked.std() == pytest.approx(straight.std(), rel=0.15)


def depth(page):
    return np.ptp(np.quantile(cv2.blur(page[..., 1].astype(float), (2, 2)), [0.005, 0.7]))


@pytest.mark.parametrize("method", [enhance.auto, always, enhance.page])
@pytest.mark.parametrize(("paper", "ink"), [(228, 190), (245, 200), (190, 165)])
def test_what_shows_through_gets_at_most_twice_as_deep(method, paper, ink):
    back = cv2.GaussianBlur(lettered(paper, ink)[:, ::-1], (0, 0), 1.4)
    page = as_jpeg(stored(noisy(back / 255, 1), "uint8"))
    assert depth(method(page)) <= 2 * depth(page)


def test_real_show_through_gets_at_most_twice_as_deep():
    page = read(outside.data("odd") / "show-through.jpg")
    assert max(depth(enhance.auto(page)), depth(always(page))) <= 2 * depth(page)


@pytest.mark.parametrize("ink", [200, 170])
def test_faint_print_is_still_rescued(ink):
    page = as_jpeg(stored(noisy(lettered(228, ink) / 255, 1), "uint8"))
    assert depth(enhance.auto(page)) > 2.5 * depth(page)


def bands(sky):
    """The height of the steps in a sky's colour, in levels, beside its smooth course."""
    colors = cv2.blur((sky - sky.mean(axis=2, keepdims=True)).astype(np.float32), (15, 3))
    return np.quantile(abs(colors - cv2.GaussianBlur(colors, (0, 0), 15))[40:-40, 40:-40], 0.99)


@pytest.mark.parametrize("width", [600, 1800])
def test_a_stretched_sky_gets_no_bands(width):
    x = sample("coffee.png", (width, width * 2 // 3)) / 255
    rows = width // 2
    x[:rows] = np.linspace((0.9, 0.6, 0.35), (0.95, 0.85, 0.7), rows)[:, None]
    image = as_jpeg(stored(noisy(0.3 * x + 0.5, 0.4), "uint8"))
    result = always(image)
    assert result.std() > 2.3 * image.std()
    assert bands(result[:rows]) < 1.2 * bands(image[:rows])


def test_a_stretched_grey_sky_gets_the_levels_between_its_own():
    x = sample("coffee.png", (600, 400)).mean(axis=2) / 255
    x[:300] = np.linspace(0.5, 0.7, 300)[:, None]
    image = stored(0.3 * x + 0.5, "uint8")
    assert len(np.unique(always(image)[:280, 300])) > 1.8 * len(np.unique(image[:280, 300]))


def test_a_real_sky_gets_no_bands():
    image = read(outside.data("odd") / "banded-sky.jpg")
    assert bands(always(image)[:380]) < 1.2 * bands(image[:380])


@pytest.mark.parametrize(
    "method", [always, enhance.fuzzy, partial(enhance.auto, fix="shadows,haze")]
)
@pytest.mark.parametrize("veil", [0, 0.4])
def test_the_edges_of_a_sphere_meet(method, veil):
    half = sample("palace.jpg", (400, 400)) / 255
    light = 0.55 + 0.4 * np.sin(np.linspace(0, 2 * np.pi, 800))[:, None]
    image = stored(np.hstack([half, half[:, ::-1]]) * light * (1 - veil) + veil, "uint8")
    result = method(image)
    assert psnr(result, image) < 40
    assert np.abs(result[:, 0].astype(int) - result[:, -1]).max() <= 4


def test_the_edges_of_a_real_sphere_meet():
    image = read(outside.data("odd") / "sphere.jpg")
    for result in (enhance.auto(image), always(image), enhance.fuzzy(image)):
        assert np.abs(result[:, 0].astype(int) - result[:, -1]).mean() <= 4


def test_a_wide_picture_whose_edges_differ_keeps_its_own_windows():
    image = sample("palace.jpg", (800, 400))
    result = enhance.fuzzy(image)
    assert psnr(cv2.resize(result, (600, 400)), enhance.fuzzy(cv2.resize(image, (600, 400)))) > 32
