"""`polish`: what it adds, what it spares, and what it leaves."""

from pathlib import Path

import cv2
import numpy as np
import pytest

import enhance
from tests import footage, outside
from tests.benchmarks import polish as benchmark
from tests.benchmarks import quality
from tests.commands import call, lines, rules, statuses
from tests.methods.auto.test_auto import backlit, lettered, night_sky, noisy
from tests.methods.auto.test_paper import shadowed
from tests.pictures import DTYPES, distance, psnr, read, sample, stored, white, write

DULL = stored(cv2.transform(sample("palace.jpg"), 0.7 * np.eye(3) + 0.1) / 340 + 0.06, "uint8")
SKINS = {"light": (0.6, 0.69, 0.86), "brown": (0.3, 0.42, 0.6), "dark": (0.15, 0.2, 0.3)}


def test_a_dull_picture_gets_range_contrast_and_colour_and_is_hardly_clipped():
    result = enhance.polish(DULL)
    assert np.quantile(result, 0.995) > 230
    assert result.std() > 1.15 * DULL.std()
    assert benchmark.chroma(result).mean() > 1.1 * benchmark.chroma(DULL).mean()
    assert benchmark.newly_clipped(DULL, result) < 0.005


@pytest.mark.parametrize("dtype", DTYPES[1:])
def test_every_depth_gets_the_same_look(dtype):
    assert psnr(enhance.polish(stored(DULL / 255, dtype)), enhance.polish(DULL)) > 45


def test_the_look_is_the_same_at_any_size():
    def small(image):
        return cv2.resize(image, (400, 267), interpolation=cv2.INTER_AREA)

    large = cv2.resize(DULL, (3000, 2001), interpolation=cv2.INTER_CUBIC)
    assert psnr(small(enhance.polish(large)), enhance.polish(small(large))) > 35


@pytest.mark.parametrize(
    "image",
    [
        pytest.param(sample("coffee.png"), id="finished"),
        pytest.param(lettered(200, 90), id="screenshot"),
        pytest.param(shadowed(0.5), id="page"),
        pytest.param(
            np.arange(12, dtype="uint8").reshape(3, 4).repeat(99, 0).repeat(99, 1) % 5, id="mask"
        ),
    ],
)
def test_what_needs_no_finish_is_copied(here, image):
    (line,) = lines("polish", write("a.png", image), "-o", "b.png")
    assert not line["fit"]["changed"]
    assert Path("b.png").read_bytes() == Path("a.png").read_bytes()


def test_grey_snow_turns_white():
    drifts = cv2.resize(
        np.random.default_rng(0).uniform(0.62, 0.72, (9, 12)),
        (640, 427),
        interpolation=cv2.INTER_CUBIC,
    )
    x = noisy(drifts[..., None] * (1.02, 1, 0.99), 1)
    x[:150] = DULL[-150:] / 255
    assert np.median(enhance.polish(stored(x, "uint8"))[200:]) > 210


def test_a_backlit_subject_is_opened_and_a_night_stays():
    assert enhance.polish(backlit())[:, :200].mean() > 1.8 * backlit()[:, :200].mean()
    assert np.median(enhance.polish(night_sky(20))) < 1.3 * np.median(night_sky(20))


@pytest.mark.parametrize("skin", SKINS.values(), ids=SKINS)
def test_a_face_is_not_darkened_reddened_or_roughened(skin):
    down, across = np.ogrid[-1:1:427j, -1.5:1.5:640j]
    radius = np.hypot(down / 0.75, across / 0.6)
    pores = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 0.15, radius.shape), (0, 0), 3)
    x = np.where(
        (radius < 1)[..., None],
        np.multiply.outer(1.05 - 0.2 * radius**2 + pores, skin),
        0.6 + DULL / 800,
    )
    x[(radius > 1) & (radius < 1.25) & (down < 0.2)] = 0.04  # hair
    image, face = stored(x, "uint8"), radius < 0.85
    result = enhance.polish(image)
    assert distance(result, image) > 5
    was, now = (cv2.cvtColor(e / np.float32(255), cv2.COLOR_BGR2HSV) for e in (image, result))
    assert now[face, 2].mean() > 0.98 * was[face, 2].mean()
    assert now[face, 1].mean() < 1.08 * was[face, 1].mean()
    assert -2 < now[face, 0].mean() - was[face, 0].mean() < 6  # Red has the hue 0.
    rough, rougher = (
        (e[..., 2] / cv2.GaussianBlur(e[..., 2], (0, 0), 8))[face].std() for e in (was, now)
    )
    assert rougher < 1.15 * rough


def test_a_sky_gets_no_halo_and_no_bands():
    x = cv2.resize(DULL, (2400, 1600)) / 255
    x[:800] = np.linspace((0.7, 0.55, 0.42), (0.72, 0.6, 0.5), 800)[:, None]
    x[300:800, 1000:1400] = 0.15
    image = stored(x, "uint8")
    sky = enhance.polish(image)[:790, :995].astype(int)
    assert psnr(sky.astype("uint8"), image[:790, :995]) < 35
    assert np.ptp(sky[400:600], axis=1).max() <= 4
    assert np.abs(np.diff(sky[:, 100], axis=0)).max() <= 3


def test_the_command_says_what_it_did_and_obeys_rules_and_update(here):
    write("in/a.png", DULL), write("in/b.png", DULL)
    command = "polish", "in", "-o", "out", "--update", *rules(("b.png", "saturation = -1"))
    assert "range widened" in call(*command, "-v").stderr
    assert distance(read("out/a.png"), enhance.polish(DULL)) == 0
    assert np.ptp(read("out/b.png"), axis=2).max() <= 1
    assert statuses(*command) == ["skipped"] * 2
    first, _ = lines(*command, "--strength", 0.5)
    assert first["fit"]["finish"]["white"] < 0.95
    assert distance(read("out/a.png"), enhance.polish(DULL, strength=0.5)) == 0


def test_a_series_is_finished_without_flicker(here):
    for number, gain in enumerate(np.tile([1, 0.92, 0.97], 4)):
        write(f"in/f{number}.png", stored(DULL[::2, ::2] / 255 * gain, "uint8"))
    call("polish", "in", "-o", "out", "--series")
    before, after = (footage.flicker(footage.brightness(here / each)) for each in ("in", "out"))
    assert after < before / 10
    assert read("out/f5.png").std() > 1.1 * read("in/f5.png").std()


@pytest.mark.parametrize("method", [enhance.auto, enhance.polish])
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_dials_set_contrast_and_saturation(method, dtype):
    image = stored(sample("coffee.png", (200, 133)) / 255, dtype)

    def spread(**dials):
        return method(image, **dials).mean(axis=2).std()

    def color(**dials):
        return np.ptp(method(image, **dials), axis=2).mean() / white(dtype)

    assert 1.08 * spread(contrast=-0.8) < spread() < spread(contrast=0.8) / 1.08
    assert color(saturation=-1) < 0.004
    assert 1.5 * color(saturation=-0.5) < color() < color(saturation=0.5) / 1.1


@pytest.mark.slow
def test_real_snapshots_keep_within_the_limits():
    paths = sorted(outside.data("everyday").rglob("*.jpg"))[::4]
    chroma, clipped, second_pass = benchmark.medians(map(quality.load, paths))
    assert 1 < chroma <= 1.2
    assert clipped <= 0.005
    assert second_pass >= 35
    faces = map(quality.load, sorted(outside.data("portraits").glob("*/*.jpg"))[::2])
    assert benchmark.medians(faces, benchmark.FACE)[0] <= 1.1


@pytest.mark.parametrize("size", [(4000, 20), (3000, 3), (5, 1000)])
def test_a_very_thin_picture_keeps_its_content(size):
    image = cv2.resize(DULL, size)
    assert np.corrcoef(enhance.polish(image).ravel(), image.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    "settings", [{"contrast": 0.3}, {"exposure": 0.5}, {"fix": "noise"}], ids=str
)
def test_neither_dials_nor_denoising_touch_a_mask(settings):
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 5, (20, 30), "uint8").repeat(7, 0).repeat(7, 1)
    for mask in labels, 50 * labels, 255 * rng.integers(0, 2, (140, 210), "uint8"):
        assert distance(enhance.auto(mask, **settings), mask) == 0


def test_a_floodlit_night_gets_little_more_light_than_from_auto():
    image = quality.load(outside.data("photos") / "unpaired/dicm/27.jpg")
    assert enhance.polish(image).mean() < 1.25 * enhance.auto(image).mean()
