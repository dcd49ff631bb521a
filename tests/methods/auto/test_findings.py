"""`auto` makes no change that is too slight to see, and names only what it acted on."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from enhance.methods.auto import judge, thumbnail
from enhance.methods.auto.correction import IDENTITY, ChannelCurves, Correction, Needless
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Auto
from enhance.review.words import describe
from tests.methods.auto import cameras
from tests.pictures import psnr, sample

REASONS = {"night", "graphic", "blank"}


def effect_on(image, **parameters):
    tones = ChannelCurves(
        IDENTITY.parameters._replace(**{k: np.full(3, v) for k, v in parameters.items()})
    )
    return judge.Effect.of(Correction({}, tones), thumbnail.take(Scene([image])))


@pytest.mark.parametrize("name", ["chelsea.png", "coffee.png", "rocket.jpg", "text.png"])
@pytest.mark.parametrize(("stops", "is_visible"), [(0.13, False), (0.5, True)])
def test_an_eighth_of_a_stop_is_not_seen_and_half_a_stop_is(name, stops, is_visible):
    done = effect_on(sample(name), white=2 ** (-stops / 2.2))
    assert (done.visibility >= 1) == is_visible
    assert done.stops == pytest.approx(stops, abs=0.04)


def test_a_curve_counts_only_where_the_picture_has_pixels():
    assert effect_on(sample() // 8 + 220, black=0.15).visibility < 1
    assert effect_on(sample(), black=0.15).visibility > 1


def test_a_few_levels_are_seen_in_a_dark_picture():
    assert effect_on(sample() // 10, white=0.7).visibility > 1


def test_a_blend_of_fits_reports_only_what_agrees_with_it():
    found = {"dark": 0.5, "backlit": 0.2, "bright": 0.6, "haze": 0.3, "night": 0.4, "graphic": 0.1}
    blend = Correction(found, IDENTITY)
    told = [set(replace(blend, stops=stops).report()["found"]) for stops in (1, 0, -1)]
    assert told == [{"dark", "backlit", "haze"}, {"haze"}, {"bright", "haze"}]
    assert set(Needless(found).report()["found"]) == {"night", "graphic"}


@pytest.mark.parametrize("sensitivity", ["normal", "always"])
@pytest.mark.slow
def test_real_pictures_change_visibly_and_as_their_findings_say(sensitivity):
    changed = 0
    for number, path in enumerate(cameras.sources(300)):
        image = cv2.imread(str(path), cv2.IMREAD_COLOR if number % 10 else cv2.IMREAD_GRAYSCALE)
        fitted = fit(Auto(sensitivity=sensitivity), Scene([image]))
        report = fitted.report()
        found, words = set(report["found"]), describe("auto", report)
        if fitted.needless:
            assert found <= REASONS, path
            continue
        changed += 1
        result = fitted.apply(image)
        assert psnr(result, image) < (33 if image.mean() > 110 else 40), path
        assert not found & REASONS, path
        assert not found & ({"bright"} if report["stops"] > 0 else {"dark", "backlit"}), path
        assert not ("bright" in words and ("dark" in words or "backlit" in words)), path
        assert image.ndim == 3 or not found & {"cast", "tint"}, path
    assert changed > 30
