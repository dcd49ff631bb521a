"""`auto` on the evaluation sets. docs/quality.md has the figures that these bounds guard."""

from functools import partial

import numpy as np
import pytest

import enhance
from tests import outside
from tests.benchmarks import quality
from tests.pictures import psnr

pytestmark = pytest.mark.slow

# The least mean PSNR with `normal`, and with `always`. Each is about a decibel under what is
# reached, since a new training moves a small set by that much.
FLOORS = {
    "lol-485": (18.6, 19.2),
    "uieb-256": (20.3, 21.8),
    "reside": (23.5, 23.5),
    "exposure-errors": (18, 21.8),
    "fivek": (18.2, 20),
    "o-haze": (16.8, 16.8),
    "under": (14.3, 22.2),
    "over": (16.7, 24.6),
}
# The sensitivity from which it is ahead of every peer. On `fivek` and `o-haze`, one peer leads.
AHEAD = {"lol-eval15": "normal", "uieb-underwater": "normal"}
AHEAD |= {"bracket-over": "always", "bracket-under": "always"}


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
    assert visibly <= 0.035
    assert heavily <= 0.017
    assert unusual <= 0.1
    assert quality.harm(partial(enhance.auto, sensitivity="low"), good)[0] <= 0.02
    assert score(sets["well-exposed"]) > 45
    assert score(sets["well-exposed"], sensitivity="always") > 20.8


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


def test_a_second_pass_changes_little(sets, good):
    results = map(enhance.auto, [image for pairs in sets.values() for image, _ in pairs] + good)
    assert np.mean([psnr(enhance.auto(once), once) > 30 for once in results]) >= 0.97
