"""Backlight: the network finds it, and the fix for shadows follows its correction."""

import json
import pickle
from functools import partial

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.auto.correction import IDENTITY, Correction
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Auto
from tests import outside
from tests.benchmarks import faults, quality
from tests.methods.auto.test_auto import GOOD, night_sky, on_backdrop
from tests.pictures import distance, sample, stored

ALWAYS = Auto(sensitivity="always")
BACKLIT = sample("made-backlit.jpg")
always = partial(enhance.auto, sensitivity="always")


def test_shadows_get_lighter_and_the_sky_stays():
    result, is_dark, sky = always(BACKLIT), BACKLIT.max(axis=2) < 64, np.s_[:100, 350:]
    assert result[is_dark].mean() > 1.5 * BACKLIT[is_dark].mean()
    assert abs(result[sky].mean() - BACKLIT[sky].mean()) < 8


def test_a_subject_against_the_light_gets_no_darker():
    x = np.full((400, 600, 3), 0.95)
    x[120:, 200:400] = GOOD[120:, 200:400] / 255 * 0.25
    image = stored(x, "uint8")
    assert always(image)[120:, 200:400].mean() > image[120:, 200:400].mean()


@pytest.mark.parametrize("column", [130, 300, 480])
@pytest.mark.parametrize("skin", [(0.2, 0.25, 0.36), (0.09, 0.12, 0.19)], ids=["light", "dark"])
def test_a_small_face_against_the_light_gets_no_darker(column, skin):
    x, face = 0.8 + 0.25 * GOOD / 255, np.zeros((400, 600), np.uint8)
    x[190:, column - 50 : column + 50] = 0.6, 0.45, 0.4
    cv2.ellipse(face, (column, 150), (30, 40), 0, 0, 360, 1, -1)
    x[face > 0] = skin
    image = stored(x, "uint8")
    assert always(image)[face > 0].mean() > 0.97 * image[face > 0].mean()


@pytest.mark.parametrize(
    "image", [GOOD, night_sky(20), on_backdrop(6)], ids=["good", "night sky", "backdrop"]
)
def test_no_step_is_added_where_none_is_needed(image):
    assert "fixes" not in fit(ALWAYS, Scene([image])).report()


def test_the_report_names_the_lift_and_counts_its_light():
    fitted = pickle.loads(pickle.dumps(fit(ALWAYS, Scene([BACKLIT]))))
    report = json.loads(json.dumps(fitted.report()))
    assert report.keys() == Correction({}, IDENTITY).report().keys() | {"fixes"}
    assert "backlit" in report["found"]
    assert report["fixes"]["shadows"]["gain"] > 1
    stops = 2.2 * np.log2(fitted.apply(BACKLIT).mean() / BACKLIT.mean())
    assert report["stops"] == pytest.approx(stops, abs=0.1)


def test_alpha_and_grey_are_lifted_alike():
    grey = np.ascontiguousarray(BACKLIT[..., 1])
    with_alpha = always(np.dstack([grey, np.full_like(grey, 200)]))
    assert distance(with_alpha[..., 0], always(np.dstack([grey] * 3))[..., 0]) <= 1
    assert (with_alpha[..., 1] == 200).all()


def test_a_fit_for_other_pictures_has_no_further_step():
    assert "fixes" not in fit(ALWAYS, Scene([BACKLIT]), Origin(is_shared=True)).report()


def test_real_backlight_is_opened():
    images = quality.folder(outside.data("faults/backlit"))
    dark, bright, saturation = faults.backlight(always, images)
    assert dark >= 0.23
    assert bright <= 0.05
    assert saturation >= 0.9


@pytest.mark.slow
def test_no_real_backlit_subject_gets_darker():
    images = quality.folder(outside.data("faults/backlit"))
    assert images
    for image in images:
        was, now = (cv2.cvtColor(each, cv2.COLOR_BGR2GRAY) for each in (image, always(image)))
        assert now[was < 64].mean() >= 0.99 * was[was < 64].mean()


def test_a_doubtful_picture_gets_less_of_the_fix_than_of_its_correction():
    """A black thing before a light ground looks backlit, and the whole lift would turn it grey."""
    x = 0.55 + 0.45 * GOOD / 255
    x[120:, 200:400] = GOOD[120:, 200:400] / 255 * 0.12
    doubtful, sure = (fit(each, Scene([stored(x, "uint8")])).report() for each in (Auto(), ALWAYS))
    assert 0 < doubtful["margin"] < 2.5
    gain = doubtful["fixes"]["shadows"]["gain"] if "fixes" in doubtful else 1
    assert doubtful["changed"]
    assert gain < sure["fixes"]["shadows"]["gain"] ** 0.5
