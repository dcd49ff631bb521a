"""`--fix fade`."""

import json
import pickle

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fixes import fade, small
from tests import outside
from tests.benchmarks import faults
from tests.benchmarks.quality import decibels, load
from tests.pictures import DTYPES, psnr, sample, stored

BLACK, WHITE = np.array([0.15, 0.2, 0.26]), np.array([0.7, 0.8, 0.88])


def original():
    return sample("coffee.png", (300, 200))


def grey():
    return cv2.cvtColor(original(), cv2.COLOR_BGR2GRAY)


def aged(image):
    return BLACK + (WHITE - BLACK) * np.atleast_3d(image) / 255


def fit(image):
    return fade.fit(small.take(Scene([image])))


def test_a_faded_print_is_restored_and_a_sound_one_gets_no_fit():
    assert psnr(enhance.auto(stored(aged(original()), "uint8"), fix="fade"), original()) > 28
    assert fit(original()) is None


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_grey_print_is_restored(dtype):
    assert psnr(enhance.auto(stored(0.2 + grey() / 255 * 0.6, dtype), fix="fade"), grey()) > 30


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_stained_monochrome_print_comes_out_grey(dtype):
    x = aged(grey())
    x[40:90, 60:140, 0] -= 0.025
    result = enhance.auto(stored(x, dtype), fix="fade")
    assert not np.ptp(result, axis=2).any()
    assert psnr(result[..., 0], grey()) > 27


def test_a_small_coloured_thing_keeps_a_print_in_colour():
    image = np.dstack([grey()] * 3)
    image[90:115, 140:165] = 40, 40, 200
    blue, _, red = enhance.auto(stored(aged(image), "uint8"), fix="fade")[100, 150]
    assert int(red) - int(blue) > 120


def test_a_tint_of_the_midtones_is_lessened():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (20, 30, 1)).repeat(3, axis=2)
    x[::4, ::2] = rng.uniform(0, 1, (5, 15, 3))
    image = aged(255 * x ** (1.25, 1, 0.8)).repeat(8, axis=0).repeat(8, axis=1)
    red, green, blue = fit(stored(image, "uint8")).report()["gamma"]
    assert red - 0.03 > green > blue + 0.03


@pytest.mark.parametrize("mount", [(0.95, 0.96, 0.97), (0.04, 0.04, 0.05), (0.7, 0.4, 0.2)])
@pytest.mark.parametrize("shape", ["skewed", "oval", "corner", "margin"])
@pytest.mark.slow
def test_an_uneven_textured_border_is_not_measured(mount, shape):
    x = aged(original())
    print_ = np.pad(x, ((30, 30), (40, 40), (0, 0)), "reflect")
    shown = np.zeros(print_.shape[:2], np.uint8)
    if shape == "oval":
        cv2.ellipse(shown, (190, 130), (170, 115), 0, 0, 360, 1, -1)
    elif shape == "corner":
        shown[30:, 40:] = 1
    else:
        cv2.fillPoly(shown, [cv2.boxPoints(((190, 130), (300, 200), 4)).astype(np.int32)], 1)
    page = mount * np.linspace(0.93, 1, 380)[:, None]
    page = page + np.random.default_rng(0).normal(0, 0.03, (260, 380, 1))
    if shape == "margin":
        page[cv2.dilate(shown, np.ones((21, 21))) > 0] = 0.97
    mounted = stored(np.where(shown[..., None], print_, page), "uint8")
    bare = stored(x, "uint8")
    assert psnr(fit(mounted).apply(bare), fit(bare).apply(bare)) > 33


def test_a_backdrop_is_not_taken_for_a_border():
    image = np.full((200, 200, 3), 252, np.uint8)
    head = cv2.ellipse(np.zeros((200, 200), np.uint8), (100, 125), (75, 105), 0, 0, 360, 1, -1)
    image[head > 0] = stored(aged(original())[:, :200] * 0.8, "uint8")[head > 0]
    assert min(fit(image).report()["white"]) > 0.97


def test_a_blank_sheet_is_not_stretched_into_grain():
    noise = np.random.default_rng(0).normal(0, 0.004, (100, 100, 3))
    assert fit(stored(noise + WHITE, "uint8")) is None


def test_the_fit_can_be_sent_and_reports_red_first():
    sent = pickle.loads(pickle.dumps(fit(stored(aged(grey()), "uint8"))))
    report = json.loads(json.dumps(sent.report()))
    assert report["black"] == pytest.approx(BLACK[::-1], abs=0.04)
    assert report["white"] == pytest.approx(WHITE[::-1], abs=0.04)
    assert report["color"] == 0


@pytest.mark.slow
def test_good_pictures_are_restored_when_faded_and_else_hardly_change():
    images = [load(path) for path in sorted(outside.data("photos/good").glob("*/*"))[::8]]
    assert np.mean([decibels(enhance.auto(a, fix="fade"), b) for a, b in faults.faded(images)]) > 25
    assert np.mean([psnr(enhance.auto(image, fix="fade"), image) < 30 for image in images]) < 0.25


def test_a_deeply_yellowed_print_gets_neutral_whites():
    x = sample("coffee.png") / 255
    x[150:200, 250:300] = 0.97
    result = enhance.auto(stored(x * (0.35, 0.55, 0.6) + (0.2, 0.33, 0.4), "uint8"), fix="fade")
    assert np.ptp(result[175, 275]) < 20
