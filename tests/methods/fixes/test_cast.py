"""`--fix cast`."""

import json
import pickle

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fixes import cast, small
from tests import outside
from tests.benchmarks.quality import decibels, folder, load
from tests.pictures import DTYPES, distance, psnr, stored

BLUE, ORANGE, GREEN = (1.2, 1, 0.78), (0.72, 0.97, 1.15), (0.85, 1.05, 0.85)


def tiles():
    """Greys and paler colours under a white light, from 0 to 1."""
    rng = np.random.default_rng(0)
    colors = rng.uniform(0.1, 0.7, (20, 30, 1)) * rng.uniform(0.9, 1.1, (20, 30, 3))
    return colors.repeat(8, axis=0).repeat(8, axis=1)


def fit(image):
    return cast.fit(small.take(Scene([image])))


@pytest.mark.parametrize("light", [BLUE, ORANGE, GREEN])
def test_a_cast_is_taken_out_at_the_same_brightness(light):
    image = stored(tiles() * light, "uint8")
    result = enhance.auto(image, fix="cast")
    assert np.ptp(result.mean(axis=(0, 1))) < np.ptp(image.mean(axis=(0, 1))) / 4
    was, now = (cv2.cvtColor(each, cv2.COLOR_BGR2GRAY).mean() for each in (image, result))
    assert abs(now - was) < 3


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("light", [BLUE, ORANGE])
@pytest.mark.slow
def test_a_clipped_sky_stays_white_and_is_not_measured(light, dtype):
    x = tiles() * light
    x[:60] = 1
    image = stored(x, dtype)
    assert psnr(enhance.auto(image, fix="cast")[:60], image[:60]) > 55
    assert fit(image).gains == pytest.approx(fit(image[60:]).gains, rel=0.05)


@pytest.mark.parametrize("light", [BLUE, ORANGE, GREEN])
def test_a_glow_runs_into_clipping_with_no_step_and_no_opposite_tint(light):
    glow = stored(np.linspace(0.3, 1.5, 400)[None, :, None] * light, "uint8")
    result = fit(stored(tiles() * light, "uint8")).apply(glow)[0].astype(int)
    assert np.abs(np.diff(result - result[:, 1:2], axis=0)).max() <= 3
    assert (result[:, np.argmin(light)] - result[:, np.argmax(light)]).max() <= 6


@pytest.mark.parametrize("color", [(0.2, 0.6, 0.25), (0.15, 0.4, 0.7)])
def test_a_coloured_scene_with_true_greys_is_kept(color):
    x = tiles()
    x[:, 48:] *= np.array(color) / max(color)
    image = stored(x, "uint8")
    assert psnr(enhance.auto(image, fix="cast"), image) > 35


@pytest.mark.parametrize("light", [(0.8, 0.92, 1.22), (0.9, 0.85, 1.15)], ids=["skin", "pink"])
def test_a_cast_of_the_colour_of_skin_is_taken_off_a_grey_chart(light):
    chart = np.linspace(0.15, 0.8, 24).reshape(4, 6, 1).repeat(60, axis=0).repeat(60, axis=1)
    for x in chart, tiles():
        image = stored(x * light, "uint8")
        before, after = (
            np.ptp(e.mean(axis=(0, 1))) for e in (image, enhance.auto(image, fix="cast"))
        )
        assert after < before / 4


@pytest.mark.parametrize("skin", [(0.55, 0.65, 0.85), (0.25, 0.33, 0.48)], ids=["light", "dark"])
def test_a_face_that_fills_the_picture_is_not_greyed(skin):
    down, across = np.ogrid[-1:1:160j, -1:1:240j]
    is_face = (np.hypot(down / 1.2, across / 0.85) < 1)[..., None]
    shading = tiles().mean(axis=2, keepdims=True)
    image = stored(np.where(is_face, (0.7 + shading / 2) * skin, 0.1 + shading / 8), "uint8")
    assert psnr(enhance.auto(image, fix="cast"), image) > 35


def test_real_faces_keep_their_colour():
    faces = folder(outside.data("photos/snapshots/fairface"))[::5]
    assert np.mean([decibels(enhance.auto(each, fix="cast"), each) < 30 for each in faces]) < 0.15


def test_a_grey_picture_gets_no_fit_and_is_left_by_another_pictures():
    image = stored(tiles() * BLUE, "uint8")
    grey = image[..., 0].copy()
    assert fit(grey) is None
    assert distance(fit(image).apply(grey), grey) == 0


def test_the_fit_can_be_sent_and_reports_red_first():
    sent = pickle.loads(pickle.dumps(fit(stored(tiles() * BLUE, "uint8"))))
    red, green, blue = json.loads(json.dumps(sent.report()))["gains"]
    assert red > green > blue


@pytest.mark.slow
def test_wrong_white_balances_are_mended():
    data = outside.data("faults/white-balance")
    pairs = zip(folder(data / "input"), folder(data / "reference"), strict=True)
    assert np.mean([decibels(enhance.auto(a, fix="cast"), b) for a, b in pairs]) > 28


@pytest.mark.slow
def test_good_pictures_hardly_change():
    images = map(load, sorted(outside.data("photos/good").glob("*/*"))[::8])
    kept = np.array([decibels(enhance.auto(image, fix="cast"), image) for image in images])
    assert np.median(kept) > 38
    assert (kept < 30).mean() < 0.25
