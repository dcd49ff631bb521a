"""`auto` on faults that are made here, and on pictures that only look faulty."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.fitting import fit
from enhance.methods.fixes import noise
from enhance.methods.settings import Auto
from tests.benchmarks import quality
from tests.pictures import DTYPES, distance, psnr, sample, stored

# With half its saturation, so that the scene's own orange hides no cast.
GOOD = cv2.transform(sample("coffee.png"), np.eye(3) / 2 + 1 / 6)
FAULTS = {
    "dark": lambda x: x * 0.25,
    "dark and noisy": lambda x: noisy(x * 0.1, 2),
    "over-exposed": lambda x: (x * 1.2) ** 0.55,
    "flare": lambda x: x * 0.7 + 0.3,
    "flat": lambda x: x * 0.3 + 0.35,
    "under water": lambda x: x * [0.6, 0.6, 0.2] + [0.3, 0.35, 0.1],
    "green light": lambda x: x * [0.8, 1, 0.45],
    "magenta": lambda x: x * [1, 0.7, 1],
}


def noisy(x, levels):
    return x + np.random.default_rng(0).normal(0, levels / 255, x.shape)


def spoiled(fault, dtype="uint8"):
    return stored(FAULTS[fault](GOOD / 255), dtype)


def correction(image, sensitivity="normal"):
    """The network's own, with no further step."""
    return noise.without(fit(Auto(sensitivity), Scene([image]), Origin(is_shared=True)))


def lettered(paper, ink):
    page = np.full((600, 480, 3), paper, np.uint8)
    for line in range(18):
        cv2.putText(page, f"Line {line} of a plain page", (40, 50 + 30 * line), 0, 0.8, [ink] * 3)
    return page


def on_backdrop(level, rows=slice(120, 360)):
    picture = np.full((480, 640, 3), level, np.uint8)
    picture[rows, 160:480] = cv2.resize(GOOD, (320, len(picture[rows])))
    return stored(noisy(picture / 255, 1.5), "uint8")


def night_sky(glow):
    sky = np.linspace([8, 5, 4], np.add([8, 5, 4], glow), 480)[:, None].repeat(640, axis=1)
    sky[np.random.default_rng(1).random((480, 640)) < 0.001] = 230
    return stored(noisy(sky / 255, 2), "uint8")


def backlit():
    picture = GOOD / 255 * 0.15
    picture[:, 420:] = 0.6 + 0.35 * GOOD[:, 420:] / 255
    return stored(picture, "uint8")


def test_a_light_picture_that_could_be_high_key_is_left_unless_asked_for():
    assert distance(enhance.auto(spoiled("over-exposed")), spoiled("over-exposed")) == 0


@pytest.mark.parametrize("fault", [name for name in FAULTS if name != "over-exposed"])
def test_a_fault_is_mended_in_one_pass(fault):
    once = enhance.auto(spoiled(fault))
    assert psnr(once, GOOD) > psnr(spoiled(fault), GOOD) + 3
    assert psnr(enhance.auto(once), once) > 35


@pytest.mark.parametrize("fault", FAULTS)
def test_always_mends_every_fault(fault):
    result = enhance.auto(spoiled(fault), sensitivity="always")
    assert psnr(result, GOOD) > psnr(spoiled(fault), GOOD) + 3


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_corrections_fade_in_smoothly(fault):
    results = [
        enhance.auto(cv2.addWeighted(spoiled(fault), share, GOOD, 1 - share, 0)[::2, ::2])
        for share in np.linspace(0, 1, 101)
    ]
    assert np.abs(np.diff(np.array(results, float), axis=0)).mean(axis=(1, 2, 3)).max() < 9


@pytest.mark.parametrize("dtype", DTYPES[1:])
@pytest.mark.parametrize("image", [*map(spoiled, FAULTS), backlit()], ids=[*FAULTS, "backlit"])
def test_every_depth_gets_the_same_correction(image, dtype):
    result = enhance.auto(stored(image / 255, dtype))
    assert distance(stored(result / stored(1, dtype), "uint8"), enhance.auto(image)) <= 2


@pytest.mark.parametrize(
    "image",
    [
        pytest.param(GOOD, id="well exposed"),
        pytest.param(lettered(245, 60), id="light screenshot"),
        pytest.param(lettered(30, 170), id="dark screenshot"),
        pytest.param(on_backdrop(250), id="white backdrop"),
        pytest.param(on_backdrop(240, slice(100, None)), id="backdrop on three sides"),
        pytest.param(on_backdrop(4), id="black backdrop"),
        pytest.param(night_sky(0), id="night sky"),
        pytest.param(night_sky(20), id="night sky over a town"),
        pytest.param(stored(noisy(np.full((99, 99, 3), [0.8, 0.55, 0.3]), 2), "uint8"), id="sky"),
    ],
)
def test_what_is_as_it_should_be_is_left(image):
    assert fit(Auto(), Scene([image])).needless
    assert distance(enhance.auto(image), image) == 0


@pytest.mark.parametrize("paper", [250, 230, 180])
def test_a_scanned_page_gets_no_darker(paper):
    result = enhance.auto(stored(noisy(lettered(paper, 70) / 255, 2), "uint8"))
    assert np.median(result) >= paper - 2
    assert np.quantile(result, 0.005) < 40


@pytest.mark.parametrize(("gain", "haze"), [(1, 0), (0.35, 0), (0.6, 0.25)])
def test_a_sunset_stays_warm(gain, haze):
    sunset = stored(GOOD / 255 * [0.3, 0.6, 1] * gain + haze, "uint8")
    blue, green, red = enhance.auto(sunset).mean(axis=(0, 1))
    assert red > 1.4 * green > 1.7 * blue


def test_backlight_lifts_the_shadows_and_spares_the_window():
    before = backlit()
    after = enhance.auto(before)
    assert after[:, :200].mean() > 2 * before[:, :200].mean()
    assert after[:, 520:].mean() < 1.1 * before[:, 520:].mean()


def test_noise_that_a_gain_would_raise_is_smoothed():
    dark = spoiled("dark and noisy")
    untreated = correction(dark).apply(dark)
    assert quality.ssim(enhance.auto(dark), GOOD) > quality.ssim(untreated, GOOD) + 0.2


def test_strips_leave_no_seams():
    image = stored(noisy(cv2.resize(backlit(), (1500, 1000)) / 255 * 0.9, 3), "uint8")
    fields = np.random.default_rng(0).uniform(-0.3, 0.3, (6, 6, 2))
    fitted = replace(correction(image, "always"), fields=fields)
    in_strips = fitted.apply(image)
    fitted.samples = image.size
    assert distance(in_strips, fitted.apply(image)) <= 1


@pytest.mark.parametrize("dtype", DTYPES[:2])
@pytest.mark.parametrize("classes", [2, 5, 40])
def test_a_label_mask_is_left_at_any_sensitivity(classes, dtype):
    regions = np.random.default_rng(0).integers(0, classes, (12, 16)).astype(dtype)
    mask = cv2.resize(regions, (640, 480), interpolation=cv2.INTER_NEAREST)
    assert distance(enhance.auto(mask, sensitivity="always"), mask) == 0


def test_deep_shadows_could_be_low_key_and_are_mended_on_request():
    image = stored((GOOD / 255) ** 2.6, "uint8")
    assert distance(enhance.auto(image, sensitivity="low"), image) == 0
    assert psnr(enhance.auto(image, sensitivity="always"), GOOD) > psnr(image, GOOD) + 3


@pytest.mark.slow
def test_a_higher_sensitivity_mends_more():
    dimmed = [stored(GOOD / 255 * gain, "uint8") for gain in np.linspace(0.2, 1, 33)]
    counts = [
        sum(distance(enhance.auto(each, sensitivity=level), each) > 0 for each in dimmed)
        for level in ("low", "normal", "high", "always")
    ]
    assert 0 < counts[0] < counts[1] < counts[2] < counts[3]


@pytest.mark.parametrize("fault", FAULTS)
def test_clipped_white_and_black_stay(fault):
    image = spoiled(fault)
    image[198:205, 298:305], image[98:105, 298:305] = 255, 0
    result = enhance.auto(image, sensitivity="always")
    assert result[201, 301].min() >= 250
    assert result[101, 301].max() <= 5


@pytest.mark.parametrize("fault", FAULTS)
def test_a_cropped_larger_or_recompressed_copy_is_treated_alike(fault):
    image = spoiled(fault)
    recompressed = cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 1)
    copies = (image, image[8:-6, 10:-12], cv2.resize(image, None, fx=5, fy=5), recompressed)
    # This flare is near the threshold, where copies get different shares of one correction.
    sensitivity = "always" if fault == "flare" else "normal"
    own, *others = (correction(copy, sensitivity).apply(image) for copy in copies)
    assert min(psnr(other, own) for other in others) > 28


def test_a_very_dark_picture_gets_no_cast():
    grey = cv2.transform(GOOD, np.eye(3) / 5 + 0.8 / 3)
    before = grey.mean(axis=(0, 1))
    after = enhance.auto(stored(noisy(grey / 255 * 0.06, 1), "uint8")).mean(axis=(0, 1))
    assert after.mean() > 80
    assert np.abs(after / after.mean() - before / before.mean()).max() < 0.06
