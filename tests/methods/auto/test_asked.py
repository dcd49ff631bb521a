"""When the user says more: `always`, a fix beside a sensitivity, and the two dials."""

from pathlib import Path

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods import dials
from enhance.methods.auto.correction import Needless
from enhance.methods.settings import Auto
from tests.commands import call, lines, rules, statuses
from tests.methods.auto.test_auto import GOOD, lettered
from tests.pictures import DTYPES, distance, psnr, read, sample, stored, white, write

RAMP = np.dstack([np.tile(np.arange(256, dtype=np.uint8), (2, 1))] * 3)
TINTED = stored(sample("astronaut.jpg")[::2, ::2] / 255 * (0.35, 0.5, 0.42), "uint8")


def dialled(image, **settings):
    """The dials alone."""
    return dials.with_dials(Needless({}), Auto(**settings), is_color=True).apply(image)


def warmth_of(image):
    blue, _, red = image.mean(axis=(0, 1))
    return np.log(red / blue)


@pytest.mark.parametrize(("sensitivity", "most"), [("normal", 0.75), ("always", 0.6)])
def test_a_warm_and_dark_picture_is_mended_at_once_and_stays_a_little_warm(sensitivity, most):
    before, aim = sample("made-warm-and-dark.jpg"), sample("astronaut.jpg")
    after = enhance.auto(before, sensitivity=sensitivity)
    assert after.mean() > 1.5 * before.mean()
    assert 0 < warmth_of(after) - warmth_of(aim) < most * (warmth_of(before) - warmth_of(aim))
    assert np.quantile(after, 0.05) < 8


@pytest.mark.parametrize("name", ["chelsea.png", "coffee.png", "astronaut.jpg"])
@pytest.mark.parametrize("corners", [4, 5, 40])
def test_always_lightens_a_product_and_keeps_its_backdrop_white(name, corners):
    angles = np.arange(corners) * 2 * np.pi / corners + np.pi / 4
    outline = 200 + 130 * np.c_[np.cos(angles), np.sin(angles)]
    inside = cv2.fillPoly(np.zeros((400, 400), np.uint8), [outline.astype(np.int32)], 1) > 0
    dark = sample(name, (400, 400)) / 255 * 2 ** (-2.5 / 2.2)
    image = stored(np.where(inside[..., None], dark, 1), "uint8")
    result = enhance.auto(image, sensitivity="always")
    assert result[inside].mean() > 1.35 * image[inside].mean()
    assert result[:40].min() >= 253


def test_a_sensitivity_and_a_fix_both_act_in_one_call_or_one_rule(here):
    both = enhance.auto(TINTED, sensitivity="always", fix="cast")
    (line,) = lines(
        "auto", write("a.png", TINTED), "-o", "b.png", "--sensitivity=always", "--fix=cast"
    )
    assert line["fit"]["stops"] > 1
    assert "cast" in line["fit"]["fixes"]
    assert distance(read("b.png"), both) == 0
    call("auto", "a.png", "-o", "c.png", *rules(("*", 'sensitivity = "always"\nfix = ["cast"]')))
    assert distance(read("c.png"), both) == 0


@pytest.mark.parametrize(
    ("configured", "typed", "rule"),
    [
        ('sensitivity = "always"', ["--fix=cast"], ""),
        ('sensitivity = "always"\nfix = "cast"', [], ""),
        ("", ["--sensitivity=always"], 'fix = ["cast"]'),
    ],
)
def test_a_stored_setting_still_gives_way_to_a_fix(here, configured, typed, rule):
    Path("pyproject.toml").write_text(f"[tool.enhance]\n{configured}")
    call("auto", write("a.png", TINTED), "-o", "b.png", *typed, *rules(("*", rule)))
    assert distance(read("b.png"), enhance.auto(TINTED, fix="cast")) == 0


def test_the_default_sensitivity_spelled_out_redoes_nothing(here):
    command = "auto", write("in/a.png", TINTED).parent, "-o", "out", "--update"
    assert statuses(*command) == ["written"]
    assert statuses(*command, "--sensitivity=normal", "--exposure=0") == ["skipped"]
    assert statuses(*command, "--exposure=0.5") == ["written"]


@pytest.mark.parametrize("stops", [-2, -0.5, 0.3, 1, 4])
@pytest.mark.parametrize("warmth", [-1, 0, 1])
def test_the_dials_keep_the_order_of_tones_and_clip_none(stops, warmth):
    result = dialled(RAMP, exposure=stops, warmth=warmth)[0].astype(int)
    assert np.diff(result, axis=0).min() >= 0
    assert (result[0].max(), result[:-1].max() < 255, result[-1].min()) == (0, True, 255)
    assert 2.2 * np.log2(result[45] @ (0.114, 0.587, 0.299) / 45) == pytest.approx(stops, abs=0.1)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("image", [GOOD, lettered(160, 60)], ids=["good", "graphic"])
def test_the_dials_act_on_a_picture_that_is_left(image, dtype):
    image = stored(image / 255, dtype)
    assert distance(enhance.auto(image), image) == 0
    assert enhance.auto(image, exposure=1).mean() > 1.2 * image.mean()
    assert enhance.auto(image, exposure=-1).mean() < 0.8 * image.mean()
    warmer, cooler = (enhance.auto(image, warmth=each) for each in (0.5, -0.5))
    assert warmth_of(cooler) + 0.1 < warmth_of(image) < warmth_of(warmer) - 0.1
    assert abs(warmer.mean() - image.mean()) < 0.02 * white(dtype)


def test_the_dials_follow_the_correction():
    mended = enhance.auto(TINTED)
    both = enhance.auto(TINTED, exposure=0.5, warmth=0.4)
    assert max(psnr(mended, TINTED), psnr(both, mended)) < 30
    assert distance(both, dialled(mended, exposure=0.5, warmth=0.4)) == 0


def test_warmth_leaves_a_grey_picture(here):
    (line,) = lines("auto", write("a.png", sample("cell.png")), "-o", "b.png", "--warmth=1")
    assert not line["fit"]["changed"]


def test_the_dials_are_reported_checked_and_given_by_a_rule(here):
    write("a.jpg", cv2.resize(GOOD, (1400, 900)))
    assert statuses("auto", "a.jpg", "--check") == ["skipped"]
    assert statuses("auto", "a.jpg", "--check", "--warmth=0.5", code=1) == ["planned"]
    flags = "-o", "b.jpg", "--warmth=-0.5", *rules(("*", "exposure = 1"))
    assert "made 1 stop lighter and cooler" in call("auto", "a.jpg", *flags, "-v").stderr
    fit = lines("auto", "a.jpg", *flags)[0]["fit"]
    assert (fit["changed"], fit["exposure"], fit["warmth"], fit["white"]) == (
        True,
        1,
        -0.5,
        [1] * 3,
    )
    assert "--warmth must be from -1 to 1" in call("auto", "a.jpg", "--warmth=2", code=2).stderr


@pytest.mark.parametrize("level", [0.3, 1])
def test_the_dials_follow_a_series(here, level):
    for number, flicker in enumerate((1, 0.9, 1, 0.92, 1)):
        write(f"in/{number}.png", stored(GOOD[::3, ::3] / 255 * level * flicker, "uint8"))
    call("auto", "in", "-o", "plain", "--series")
    call("auto", "in", "-o", "dialled", "--series", "--exposure=0.7")
    for number in range(5):
        expected = dialled(read(f"plain/{number}.png"), exposure=0.7)
        assert distance(read(f"dialled/{number}.png"), expected) <= 1
