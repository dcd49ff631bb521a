"""`--fix haze`."""

import json
import pickle

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fixes import haze, small
from tests import outside
from tests.benchmarks.quality import folder, load
from tests.pictures import DTYPES, distance, psnr, sample, stored

AIRLIGHT = np.array([0.86, 0.83, 0.8])  # B, G, R


def cleared(image):
    return enhance.auto(image, fix="haze")


def fitted(image, is_shared=False):
    return haze.fit(small.take(Scene([image]), is_shared))


def veiled(scene, transmission):
    transmission = np.atleast_3d(transmission)
    return scene * transmission + AIRLIGHT * (1 - transmission)


def skyline(height=600, width=900):
    """Hazy towers and branches against a noisy sky, with a clear foreground; and the sky's mask."""
    rng = np.random.default_rng(0)
    scene = cv2.resize(rng.random((75, 112, 3)) ** 2 * 0.6, (width, height))
    transmission = np.zeros((height, width))
    transmission[height // 2 :] = 0.45
    transmission[height // 5 :, np.arange(width) * 9 // width % 2 == 1] = 0.45
    transmission[height * 5 // 6 :] = 1
    transmission[height // 10 :, width // 20 : width // 10 : 9] = 1
    sky = transmission == 0
    shade = np.linspace(-0.1, 0.1, height)[:, None, None] * sky[..., None]
    noise = rng.normal(0, 0.004, scene.shape)
    return stored(veiled(scene, transmission) + shade + noise, "uint8"), sky


@pytest.mark.parametrize("transmission", [0.4, 0.6, 0.8])
def test_an_even_veil_is_taken_off(transmission):
    clear = sample("coffee.png", (300, 200))
    hazy = stored(veiled(clear / 255, transmission), "uint8")
    assert psnr(cleared(hazy), clear) > max(psnr(hazy, clear) + 4, 22)


def test_the_distance_is_cleared_more_than_the_foreground():
    image, _ = skyline()
    result = cleared(image)
    far, near = np.s_[320:470, 150:], np.s_[520:, 150:]
    assert result[far].std() > 1.4 * image[far].std()
    assert result[near].mean() == pytest.approx(image[near].mean(), rel=0.2)


def test_the_sky_gets_no_halo_noise_tint_or_shade():
    image, sky = skyline(1200, 1800)
    result = cleared(image)
    assert psnr(result, image) < 25
    change = result.astype(float) - image
    assert change[sky].mean() > -2
    assert np.ptp(change[sky].mean(axis=0)) < 2
    for row in range(0, 600, 20):  # Along a row the sky is even, right up to towers and branches.
        assert change[row, sky[row]].std(axis=0).max() < 0.7
        assert np.ptp(change[row, sky[row]], axis=0).max() <= 3


def test_exposure_is_restored_and_black_stays_black():
    clear = sample("coffee.png", (300, 200)) / 255 * 0.5
    result = cleared(stored(veiled(clear, 0.5), "uint8")) / 255
    assert result.mean() > 1.2 * clear.mean()
    assert np.quantile(result.min(axis=2), 0.01) < 0.06


@pytest.mark.parametrize("pale", [np.s_[:0], np.s_[90:], np.s_[:, 120:]])
def test_a_clear_picture_is_left_even_with_snow_or_a_white_wall(pale):
    image = sample("coffee.png", (300, 200))
    image[pale] = np.random.default_rng(0).integers(215, 240, (200, 300, 1))[pale]
    assert psnr(cleared(image), image) > 40


@pytest.mark.parametrize("dtype", DTYPES)
def test_grey_is_cleared_like_three_equal_channels(dtype):
    grey = stored(skyline()[0][..., 1] / 255, dtype)
    result = cleared(grey)
    assert psnr(result, grey) < 28
    assert psnr(result, cleared(np.dstack([grey] * 3))[..., 1]) > 50


@pytest.mark.parametrize("size", [(1, 1), (1, 4), (4, 1), (3, 500), (300, 200)])
def test_a_fit_survives_pickling_and_takes_any_size(size):
    image, _ = skyline()
    transform = fitted(image)
    copy = cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)
    result = pickle.loads(pickle.dumps(transform)).apply(copy)
    expected = cv2.resize(transform.apply(image), size, interpolation=cv2.INTER_NEAREST_EXACT)
    assert distance(result, expected) <= 3


def test_the_report_gives_the_airlight_in_red_green_blue():
    report = json.loads(json.dumps(fitted(skyline()[0]).report()))
    assert report["airlight"] == pytest.approx(AIRLIGHT[::-1], abs=0.025)
    assert report["veil"] < 0.1 < 0.3 < report["far_veil"]


def test_a_shared_fit_is_a_rising_curve():
    hazy = stored(veiled(sample("coffee.png", (300, 200)) / 255, 0.5), "uint8")
    tone = fitted(hazy, is_shared=True).tone().astype(int)
    assert np.diff(tone, axis=0).min() >= 0
    assert tone[90].max() < 20
    assert tone[255].min() == 255


@pytest.mark.parametrize(("name", "least"), [("reside", 22), ("o-haze", 19)])
def test_paired_haze_comes_close_to_its_reference(name, least):
    pairs = outside.data(f"photos/paired/{name}")
    both = zip(folder(pairs / "input"), folder(pairs / "reference"), strict=True)
    assert np.mean([psnr(cleared(hazy), clear) for hazy, clear in both]) > least


def test_real_haze_loses_its_veil():
    def veil(image):
        return cv2.erode(image.min(axis=2), np.ones((15, 15), np.uint8)).mean()

    images = folder(outside.data("photos/unpaired/haze-real"))
    assert images
    for image in images:
        assert veil(cleared(image)) < 0.85 * veil(image)


@pytest.mark.slow
def test_few_good_pictures_change():
    images = map(load, sorted(outside.data("photos/good").glob("*/[!.]*"))[::6])
    assert np.mean([psnr(cleared(image), image) < 30 for image in images]) < 0.16
