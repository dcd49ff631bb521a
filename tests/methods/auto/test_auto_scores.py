"""`auto` on the evaluation sets. docs/quality.md has the figures that these bounds guard."""

from functools import partial

import numpy as np
import pytest

import enhance
from tests import outside
from tests.benchmarks import quality
from tests.pictures import psnr

pytestmark = pytest.mark.slow

# The least mean PSNR with `normal`, and with `always`. Each is up to a decibel under what is
# reached, since a new training moves a small set by that much.
FLOORS = {
    "lol-485": (18.6, 19.2),
    "uieb-256": (21.5, 22.1),
    "reside": (22.6, 24),
    "exposure-errors": (18.6, 21),
    "fivek": (19.7, 20),
    "lol-eval15": (20.2, 20.2),
    "bracket-over": (14.9, 14.1),
    "o-haze": (17.5, 17.5),
    "under": (16.8, 23),
    "over": (16.1, 24.6),
}
# The sensitivity from which it is ahead of every peer. On the other sets, one may lead.
AHEAD = {"lol-eval15": "normal", "uieb-underwater": "normal"}
AHEAD |= {"bracket-under": "always"}


@pytest.fixture(scope="module")
def sets():
    return quality.sets(outside.data("photos"))


@pytest.fixture(scope="module")
def good():
    return quality.good(outside.data("photos"))


def score(pairs, method=enhance.auto, **settings):
    return np.mean([quality.decibels(method(image, **settings), aim) for image, aim in pairs])


def test_good_pictures_are_left_alone(good, sets):
    visibly, heavily, unusual = quality.harm(enhance.auto, good)
    assert visibly <= 0.08
    assert heavily <= 0.017
    assert unusual <= 0.1
    assert quality.harm(partial(enhance.auto, sensitivity="low"), good)[0] <= 0.02
    assert score(sets["well-exposed"]) > 45
    assert score(sets["well-exposed"], sensitivity="always") > 20.8


def test_no_reference_picture_is_darkened(sets):
    assert min(enhance.auto(image).mean() - image.mean() for image, _ in sets["well-exposed"]) >= 0


def test_a_castle_in_spray_keeps_its_shapes_and_the_spray_turns_white():
    image = quality.load(outside.data("photos") / "unpaired/vonikakis/waves.jpg")
    shadows, whites = np.quantile(enhance.auto(image), [0.1, 0.995])
    assert shadows > 35
    assert whites > np.quantile(image, 0.995)


def test_everyday_faults_are_mended_and_fine_snapshots_left():
    groups = quality.held_out(outside.data("photos"))
    shares = {name: quality.harm(enhance.auto, images)[0] for name, images in groups.items()}
    assert shares["Plain faults"] >= 0.6
    assert shares["Mild"] >= 0.3
    assert shares["Fine"] <= 0.04
    assert shares["Choices"] <= 0.12


def test_ordinary_portraits_are_left_alone():
    groups = quality.portraits(outside.data("photos")).values()
    assert quality.harm(enhance.auto, [image for group in groups for image in group])[0] <= 0.08


@pytest.mark.parametrize("name", FLOORS)
def test_bad_pictures_are_mended(sets, name):
    assert score(sets[name]) >= FLOORS[name][0]
    assert score(sets[name], sensitivity="always") >= FLOORS[name][1]


@pytest.mark.parametrize("name", AHEAD)
def test_it_is_ahead_of_every_peer(sets, name):
    outside.tool("magick", "convert-im6")
    assert score(sets[name], sensitivity=AHEAD[name]) > max(
        score(sets[name], peer) for peer in quality.peers().values()
    )


def test_a_second_pass_changes_little(second_passes):
    assert np.mean(second_passes) >= 0.94


@pytest.fixture(scope="module")
def second_passes(sets, good):
    """For each result, whether `auto` leaves it as it is."""
    results = map(enhance.auto, [image for pairs in sets.values() for image, _ in pairs] + good)
    return [psnr(enhance.auto(once), once) > 30 for once in results]
