"""`auto` ruins no picture, even when it is told to correct them all."""

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.auto import correction
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.fitting import fit
from enhance.methods.fixes import noise
from enhance.methods.settings import Auto
from tests import outside
from tests.benchmarks import quality
from tests.methods.auto.test_auto import GOOD, noisy, spoiled
from tests.pictures import DTYPES, distance, psnr, sample, stored

SPIRE = np.s_[100:300, 296:306]


def always(image):
    return enhance.auto(image, sensitivity="always")


def fitted(image):
    return noise.without(fit(Auto(sensitivity="always"), Scene([image]), Origin(is_shared=True)))


def night():
    return GOOD / 255 * 0.06


def floodlit(level=0.7):
    x = night()
    x[SPIRE] = level * np.linspace(0.7, 1.1, 200)[:, None, None]
    return stored(x, "uint8")


def face(skin, gain):
    """A shaded oval of one colour, in BGR, before a grey room."""
    x = cv2.transform(GOOD, np.full((3, 3), 1 / 3)) / 255 * 0.6
    down, across = np.ogrid[-1:1:400j, -1.5:1.5:600j]
    radius = np.hypot(down / 0.95, across / 0.85)
    x[radius < 1] = (np.multiply.outer(1.1 - 0.5 * radius**2, skin) / 255)[radius < 1]
    return stored(x * gain, "uint8")


def hue_and_saturation(image):
    """Of the middle ninth, in degrees and from 0 to 1."""
    height, width = image.shape[:2]
    middle = image[height // 3 : -height // 3, width // 3 : -width // 3].mean(axis=(0, 1))
    return cv2.cvtColor(np.float32([[middle / 255]]), cv2.COLOR_BGR2HSV)[0, 0, :2]


def test_a_lit_subject_on_a_dark_ground_is_not_blown():
    assert (always(floodlit())[SPIRE].min(axis=2) > 245).mean() < 0.25


def test_a_real_floodlit_monument_stays_a_night_scene():
    image = quality.load(outside.data("photos") / "unpaired" / "dicm" / "27.jpg")
    assert np.median(always(image)) < 20


def test_lamps_do_not_keep_a_dark_scene_dark():
    x = night()
    for down, across in np.random.default_rng(0).integers(10, (390, 590), (12, 2)):
        x[down : down + 7, across : across + 7] = 0.8
    assert always(stored(x, "uint8")).mean() > 60


@pytest.mark.slow
def test_the_gain_falls_gradually_as_a_subject_is_lit():
    means = [always(floodlit(level)).mean() for level in np.geomspace(0.03, 0.7, 60)]
    assert means[0] > 5 * means[-1]
    assert np.abs(np.diff(np.log(means))).max() < 0.3


def test_noise_limits_the_gain():
    x = noisy(GOOD / 255 * 0.08 + 0.01, 6)
    image = stored(x, "uint8")
    assert 2 < always(image).mean() / image.mean() < 5.5


def test_a_black_backdrop_does_not_turn_grey():
    x = np.full((400, 600, 3), 0.02)
    x[60:, :450] += GOOD[60:, :450] / 255 * 0.2
    result = always(stored(noisy(x, 0.7), "uint8"))
    assert result[60:, :450].mean() > 70
    assert result[:50].mean() < 20


@pytest.mark.parametrize(
    "skin",
    [(50, 70, 110), (90, 125, 175), (150, 175, 225)],
    ids=str,
)
def test_brightened_skin_keeps_its_color(skin):
    before = face(skin, 0.35)
    after = always(before)
    (hue, depth), (new_hue, new_depth) = map(hue_and_saturation, (before, after))
    assert after.mean() > 1.5 * before.mean()
    assert abs(new_hue - hue) < 5
    assert new_depth > 0.85 * depth


def test_real_portraits_keep_their_color_when_brightened():
    paths = sorted(outside.data("portraits").glob("*/*.jpg"))[::5]
    dark = [cv2.convertScaleAbs(quality.load(path), alpha=0.35) for path in paths]
    kept = [hue_and_saturation(always(each))[1] / hue_and_saturation(each)[1] for each in dark]
    assert np.median(kept) > 0.84


def test_flare_is_removed_down_to_a_black():
    assert np.quantile(always(spoiled("flare")), 0.02) < np.quantile(GOOD, 0.02) + 12


@pytest.mark.parametrize(
    "image", [floodlit(0.3), face((90, 125, 175), 0.35)], ids=["floodlit", "face"]
)
def test_a_correction_is_the_same_at_every_depth_and_once_stored(image):
    own = fitted(image)
    assert distance(correction.from_numbers(own.to_numbers()).apply(image), own.apply(image)) <= 1
    for dtype in DTYPES[1:]:
        assert fitted(stored(image / 255, dtype)).stops == pytest.approx(own.stops, abs=0.02)


@pytest.mark.parametrize("name", ["chelsea.png", "astronaut.jpg", "palace.jpg"])
def test_a_faded_print_loses_half_of_its_red_cast(name):
    x = cv2.transform(sample(name), np.eye(3) / 2 + 1 / 6) / 255
    faded = stored(x * (0.68, 0.68, 0.63) + (0.12, 0.12, 0.35), "uint8")
    aim, before, after = (
        each.mean(axis=(0, 1)) @ (-0.5, -0.5, 1) for each in (255 * x, faded, always(faded))
    )
    assert abs(after - aim) < (before - aim) / 2


@pytest.mark.parametrize("fault", ["dark", "flat"])
def test_the_ragged_edge_of_a_panorama_does_not_stop_its_correction(fault):
    image, ends = spoiled(fault), np.random.default_rng(0).uniform(5, 60, (2, 12))
    top, bottom = cv2.resize(ends, (600, 2))
    inside = (np.arange(400)[:, None] > top) & (np.arange(400)[::-1, None] > bottom)
    result = enhance.auto(image * inside[..., None])
    assert psnr(result[inside], enhance.auto(image)[inside]) > 26
    assert result[0].max() == 0


def test_real_nights_keep_their_blacks_under_always():
    choices = quality.held_out(outside.data("photos"))["Choices"]
    nights = [each for each in choices if np.quantile(each, 0.25) < 15]
    assert len(nights) > 15
    assert np.quantile([np.quantile(always(each), 0.1) for each in nights], 0.9) < 16
