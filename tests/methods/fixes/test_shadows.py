"""`--fix shadows`: what it opens, what it leaves, and the flaws that a strong gain invites."""

import json
import pickle
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fixes import shadows, small
from tests import outside
from tests.benchmarks import faults, quality
from tests.pictures import DTYPES, distance, psnr, sample, stored

fixed = partial(enhance.auto, fix="shadows")


def backlit(size=(900, 600), light=0.2):
    """From 0 to 1: a dim scene under a bright sky, which fills the top third."""
    x = sample("coffee.png", size) / 255 * light
    # An even sky would be taken for a bar, and not be measured.
    x[: size[1] // 3] = np.linspace([0.95, 0.8, 0.7], [0.98, 0.95, 0.9], size[0])
    return x


def fitted(image, is_shared=False):
    return shadows.fit(small.take(Scene([image]), is_shared))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("channels", [slice(None), 1], ids=["colour", "grey"])
def test_shadows_open_and_the_sky_stays(dtype, channels):
    image = stored(backlit()[..., channels], dtype)
    result = fixed(image)
    assert result[200:].mean() > 2.5 * image[200:].mean()
    assert np.abs(result[:200] / image[:200] - 1).mean() < 0.03


def test_lighter_shadows_get_less():
    images = [stored(backlit(light=light), "uint8") for light in (0.2, 0.5, 0.85)]
    gains = [fixed(image)[200:].mean() / image[200:].mean() for image in images]
    assert gains[0] > 1.3 * gains[1] > 1.3**2 * gains[2]


def test_a_good_picture_and_an_empty_backdrop_are_left():
    assert distance(fixed(sample()), sample()) == 0
    x = np.random.default_rng(0).normal(8 / 255, 2 / 255, (480, 640, 3))
    x[120:360, 160:480] = sample(size=(320, 240)) / 255
    assert distance(fixed(stored(x, "uint8")), stored(x, "uint8")) == 0


def test_a_hard_edge_has_no_halo_at_full_size():
    x = backlit((2400, 1600))
    x[533:900, :1200] = 0.1
    column = fixed(stored(x, "uint8"))[:, 600, 1].astype(int)
    assert column[700] > 70
    assert np.ptp(column[533:700]) <= 4
    assert np.ptp(column[:533]) <= 1


def test_a_sunlit_view_keeps_its_dark_details():
    x = backlit()
    x[20:160:20], x[:160, ::20] = 0.2, 0.2
    image = stored(x, "uint8")
    assert psnr(fixed(image)[:160], image[:160]) > 35


def test_black_stays_and_glints_and_deep_colours_do_not_clip():
    image = stored(backlit(), "uint8")
    image[300:340, 100:140], image[400, 300], image[500:560, 100:160] = 1, 150, (170, 0, 0)
    result = fixed(image)
    assert result[300:340, 100:140].max() <= 2
    assert max(result[400, 300].max(), result[500:560, 100:160].max()) < 250


def test_colour_noise_is_not_raised():
    x = backlit()
    x[300:500, :300] = 0.06
    x[200:] += np.random.default_rng(0).normal(0, 2 / 255, (400, 900, 3))
    image = stored(x, "uint8")
    was, now = (each[330:470, 30:270].astype(float) for each in (image, fixed(image)))
    assert now.mean() > 4 * was.mean()
    assert (now[..., 0] - now[..., 2]).std() < 1.6 * (was[..., 0] - was[..., 2]).std()


def test_steps_between_levels_are_softened():
    x = backlit()
    x[300:500] = np.linspace(0.04, 0.1, 900)[:, None]
    image = stored(x, "uint8")
    was, now = (each[400, 50:-50, 1].astype(int) for each in (image, fixed(image)))
    assert np.diff(now).max() < 0.7 * (now / was).max()


@pytest.mark.parametrize("is_shared", [False, True])
def test_tones_keep_their_order_at_the_most_gain(is_shared):
    lift = fitted(stored(backlit(light=0.3), "uint8"), is_shared)
    assert lift.gain > 10
    assert (lift.tone() is not None) == is_shared
    assert np.diff(replace(lift, planes=None).tone().astype(int), axis=0).min() >= 0


def test_a_fit_travels_and_serves_any_size_without_seams():
    image = stored(backlit(), "uint8")
    lift = pickle.loads(pickle.dumps(fitted(image)))
    assert json.loads(json.dumps(lift.report())).keys() == {"gain", "black"}
    result = lift.apply(image)
    halved = partial(cv2.resize, dsize=(450, 300), interpolation=cv2.INTER_AREA)
    assert psnr(lift.apply(halved(image)), halved(result)) > 35
    lift.samples = image.size
    assert distance(lift.apply(image), result) <= 1


def test_what_lies_under_transparency_does_not_seep_out():
    image = stored(np.dstack([backlit(), np.ones((600, 900))]), "uint8")
    other = image.copy()
    image[300:400, 300:400], other[300:400, 300:400] = (20, 20, 0, 0), (0, 10, 30, 0)
    shown = image[..., 3] > 0
    assert distance(fitted(image).apply(image)[shown], fitted(other).apply(other)[shown]) == 0


def test_real_backlight_is_opened():
    dark, bright, saturation = faults.backlight(
        fixed, quality.folder(outside.data("faults/backlit"))
    )
    assert dark >= 0.26
    assert bright <= 0.03
    assert saturation >= 0.9


def test_most_good_pictures_are_left():
    paths = sorted(outside.data("photos/good").glob("*/[!.]*"))[::5]
    assert quality.harm(fixed, list(map(quality.load, paths)))[0] < 0.28


@pytest.mark.parametrize("ground", [0.12, 0.9])
@pytest.mark.parametrize("skin", [(0.5, 0.6, 0.8), (0.3, 0.42, 0.62)], ids=["light", "brown"])
def test_black_hair_around_a_lit_face_stays_black(ground, skin):
    x = np.linspace(0.9, 1.1, 400)[:, None] * np.full((400, 400, 3), ground)
    hair = cv2.ellipse(np.zeros((400, 400), np.uint8), (200, 230), (170, 220), 0, 0, 360, 1, -1) > 0
    x[hair] = (sample(size=(400, 400)) / 255 * 0.2).mean(axis=2, keepdims=True)[hair]
    image = stored(cv2.ellipse(x, (200, 210), (85, 115), 0, 0, 360, skin, -1), "uint8")
    assert distance(fixed(image), image) == 0


def test_few_real_portraits_in_good_light_change():
    portraits = quality.folder(outside.data("photos/open/pixabay-portraits"))[::2]
    assert quality.harm(fixed, portraits)[0] < 0.08


@pytest.mark.parametrize("color", [(12, 11, 26), (19, 14, 24)], ids=["red", "purple"])
def test_backlit_skin_comes_out_with_the_hue_of_skin(color):
    image = stored(backlit(), "uint8")
    image[300:400, 300:400] = color
    blue, green, red = fixed(image)[350, 350].astype(int)
    assert red > 60
    assert 0.05 < (green - blue) / (red - blue) < 0.6
