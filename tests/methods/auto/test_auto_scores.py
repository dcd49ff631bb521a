"""`auto` on the evaluation sets. docs/quality.md has the figures that these bounds guard."""

from functools import partial

import numpy as np
import pytest

import enhance
from tests import outside
from tests.benchmarks import quality
from tests.methods.auto.test_auto import unmet
from tests.pictures import psnr

pytestmark = pytest.mark.slow

# The least mean PSNR with `normal`, and with `always`. Each is about a decibel under what is
# reached, since a new training moves a small set by that much.
FLOORS = {
    "lol-485": (18.6, 19.2),
    "uieb-256": (21.5, 22.1),
    "reside": (21.5, 23.5),
    "exposure-errors": (18, 18.7),
    "fivek": (19.7, 20),
    "o-haze": (17.5, 17.5),
    "under": (16.8, 23),
    "over": (16.7, 24.6),
}
# The sensitivity from which it is ahead of every peer. On `fivek` and `o-haze`, one peer leads.
AHEAD = {"lol-eval15": "normal", "uieb-underwater": "normal"}
AHEAD |= {"bracket-under": "always", "bracket-over": "always"}
# The mean PSNR of version 0.3.0, on the sets where it did better.
RELEASED = {"reside": ("normal", 24.7), "lol-eval15": ("normal", 21.8)}
RELEASED |= {"exposure-errors": ("always", 22.8), "bracket-over": ("always", 15.6)}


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
    assert visibly <= 0.07
    assert heavily <= 0.017
    assert unusual <= 0.1
    assert quality.harm(partial(enhance.auto, sensitivity="low"), good)[0] <= 0.02
    assert score(sets["well-exposed"]) > 45
    assert score(sets["well-exposed"], sensitivity="always") > 20.8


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


@pytest.mark.xfail(reason="the network is further from these references", strict=True)
@pytest.mark.parametrize("name", RELEASED)
def test_it_is_within_reach_of_the_released_network(sets, name):
    sensitivity, reached = RELEASED[name]
    assert score(sets[name], sensitivity=sensitivity) >= reached - 0.7


@pytest.mark.parametrize("name", [*list(AHEAD)[:-1], unmet("bracket-over", "ImageMagick leads")])
def test_it_is_ahead_of_every_peer(sets, name):
    outside.tool("magick", "convert-im6")
    assert score(sets[name], sensitivity=AHEAD[name]) > max(
        score(sets[name], peer) for peer in quality.peers().values()
    )


@pytest.mark.parametrize("least", [0.94, unmet(0.97, "a doubtful picture gets a further part")])
def test_a_second_pass_changes_little(second_passes, least):
    assert np.mean(second_passes) >= least


@pytest.fixture(scope="module")
def second_passes(sets, good):
    """For each result, whether `auto` leaves it as it is."""
    results = map(enhance.auto, [image for pairs in sets.values() for image, _ in pairs] + good)
    return [psnr(enhance.auto(once), once) > 30 for once in results]
