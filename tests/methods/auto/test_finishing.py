"""The lift that follows the network's correction."""

import json
import pickle
from functools import partial

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.auto import finishing
from enhance.methods.auto.correction import IDENTITY, Correction, Tones
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Auto
from tests import outside
from tests.benchmarks import faults, quality
from tests.methods.auto.test_auto import GOOD, backlit, night_sky, on_backdrop
from tests.pictures import distance, stored

ALWAYS = Auto(sensitivity="always")


def shifted(shift):
    """A correction that lightens the whole picture, or darkens it."""
    return Correction({}, Tones(IDENTITY.parameters._replace(shift=np.full(3, float(shift)))))


def finished(image, shift):
    return finishing.finish(shifted(shift), Scene([image]), Scene([image]).content()).apply(image)


def test_backlight_gets_lighter_shadows_and_keeps_more_of_its_highlights():
    image = backlit()
    plain, result = shifted(0.8).apply(image), finished(image, 0.8)
    assert result[:, :400].mean() > 1.5 * plain[:, :400].mean()
    was, bleached, now = (each[:, 440:].mean() for each in (image, plain, result))
    assert now - was < 0.7 * (bleached - was)


def test_the_lift_fades_in_with_the_correction():
    image = backlit()[::2, ::2]
    means = [finished(image, shift).mean() for shift in np.linspace(0, 1, 51)]
    assert means[5] - image.mean() < 4
    assert means[-1] - image.mean() > 30
    assert np.abs(np.diff(means)).max() < 5


def test_a_subject_against_the_light_gets_no_darker():
    x = np.full((400, 600, 3), 0.95)
    x[120:, 200:400] = GOOD[120:, 200:400] / 255 * 0.25
    image = stored(x, "uint8")
    result = finished(image, -0.6)
    assert result[120:, 200:400].mean() > 0.97 * image[120:, 200:400].mean()
    assert result[:100].mean() < image[:100].mean() - 3


@pytest.mark.parametrize("column", [130, 300, 480])
@pytest.mark.parametrize("skin", [(0.2, 0.25, 0.36), (0.09, 0.12, 0.19)], ids=["light", "dark"])
def test_a_small_face_against_the_light_gets_no_darker(column, skin):
    x, face = np.full((400, 600, 3), 0.95), np.zeros((400, 600), np.uint8)
    x[190:, column - 50 : column + 50] = 0.6, 0.45, 0.4
    cv2.ellipse(face, (column, 150), (30, 40), 0, 0, 360, 1, -1)
    x[face > 0] = skin
    image = stored(x, "uint8")
    result = finished(image, -0.6)
    assert result[face > 0].mean() > 0.97 * image[face > 0].mean()
    assert result[:100].mean() < image[:100].mean() - 3


def test_a_brown_floor_in_an_over_exposed_picture_is_no_face():
    x = np.full((400, 600, 3), 0.95)
    x[340:] = 0.2, 0.25, 0.36
    image = stored(x, "uint8")
    assert finished(image, -0.6)[340:].mean() < 0.7 * image[340:].mean()


@pytest.mark.parametrize(
    "image", [GOOD, night_sky(20), on_backdrop(6)], ids=["good", "night sky", "backdrop"]
)
def test_no_step_is_added_where_none_is_needed(image):
    correction = shifted(0.7)
    assert finishing.finish(correction, Scene([image]), Scene([image]).content()) is correction


def test_the_report_names_the_lift_and_counts_its_light():
    image = backlit()
    fitted = pickle.loads(pickle.dumps(fit(ALWAYS, Scene([image]))))
    report = json.loads(json.dumps(fitted.report()))
    assert report.keys() == shifted(1).report().keys() | {"fixes"}
    assert report["fixes"]["shadows"]["gain"] > 1
    stops = 2.2 * np.log2(fitted.apply(image).mean() / image.mean())
    assert report["stops"] == pytest.approx(stops, abs=0.1)


def test_alpha_and_grey_are_finished_alike():
    grey = np.ascontiguousarray(backlit()[..., 1])
    with_alpha = finished(np.dstack([grey, np.full_like(grey, 200)]), 0.8)
    assert distance(with_alpha[..., 0], finished(np.dstack([grey] * 3), 0.8)[..., 0]) <= 1
    assert (with_alpha[..., 1] == 200).all()


def test_a_fit_for_other_pictures_is_not_finished():
    assert "fixes" not in fit(ALWAYS, Scene([backlit()]), Origin(is_shared=True)).report()


def test_real_backlight_is_opened():
    images = quality.folder(outside.data("faults/backlit"))
    dark, bright, saturation = faults.backlight(partial(enhance.auto, sensitivity="always"), images)
    assert dark >= 0.23
    assert bright <= 0.05
    assert saturation >= 0.9


@pytest.mark.slow
def test_no_real_backlit_subject_gets_darker():
    for image in quality.folder(outside.data("faults/backlit")):
        result = enhance.auto(image, sensitivity="always")
        was, now = (cv2.cvtColor(each, cv2.COLOR_BGR2GRAY) for each in (image, result))
        assert now[was < 64].mean() >= 0.99 * was[was < 64].mean()
