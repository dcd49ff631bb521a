"""--series levels by the still background, whatever passes in front of it."""

from pathlib import Path

import numpy as np
import pytest

from tests import outside
from tests.commands import call, contents
from tests.footage import background, brightness, cover, dusk, film, flicker
from tests.methods.series.test_series import every_method
from tests.pictures import read, stored, write

pytestmark = pytest.mark.slow

VAN, LAMPS, LORRY = (50, 65, 26, 45), (58, 30, 12, 24), (44, 10, 34, 90)
UNSEEN = 0.05  # stops
PASSING = {
    "a van": (-1.5, [10], VAN),
    "a van that waits": (-1.5, range(7, 13), VAN),
    "a van at the start": (-1.5, [0, 1], VAN),
    "a van at the end": (-1.5, [19], VAN),
    "a van in every third frame": (-1.5, range(1, 20, 3), VAN),
    "a van that crosses": (-2, range(3, 17), (50, 0, 26, 30), 240, 6),
    "a black lorry": (0, [9, 10, 11], LORRY, 8),
    "a coloured van": (-1, [10], VAN, (200, 90, 20)),
    "headlights": (-6, [10], LAMPS, 255),
    "headlights that wait": (-6, range(8, 12), LAMPS, 255),
}


def steadied(name, source="in", folder="out"):
    call(name, source, "-o", folder, "--series")
    return background(folder)


@every_method
@pytest.mark.parametrize("case", PASSING)
def test_the_background_stays_while_a_thing_passes(here, name, case):
    stop, *thing = PASSING[case]
    film([stop] * 20, scene="coffee.png"), cover(*thing)
    assert np.ptp(steadied(name)) < UNSEEN


@every_method
def test_a_thing_adds_no_jump_to_a_flickering_dusk(here, name):
    film(dusk(60)[:30])
    plain = steadied(name, folder="plain")
    cover(range(12, 16), VAN)
    assert np.abs(np.diff(steadied(name) - plain)).max() < UNSEEN / 2


@every_method
@pytest.mark.parametrize("frames", [range(16, 32), range(16)], ids=["comes", "goes"])
def test_a_thing_that_parks_makes_no_jump(here, name, frames):
    film([-1.5] * 32), cover(frames, VAN)
    assert np.abs(np.diff(steadied(name))).max() < UNSEEN


@every_method
@pytest.mark.parametrize(
    ("frames", "off"), [([8], -1.5), ([8], 1.5), ([8], -0.7), ([8, 9], -1.5), ([0], 1.5)]
)
def test_a_frame_that_is_far_off_is_levelled(here, name, frames, off):
    stops = np.full(16, -1.0)
    stops[frames] += off
    film(stops)
    assert np.ptp(steadied(name)) < UNSEEN


def test_a_good_series_is_copied_though_a_van_passes(here):
    film([0] * 12, scene="astronaut.jpg"), cover([6], VAN)
    call("auto", "in", "-o", "out", "--series")
    assert contents(Path("out")) == contents(Path("in"))


@pytest.mark.parametrize("value", [0, 12, 255])
def test_flicker_goes_where_most_of_the_frame_does_not_follow_the_light(here, value):
    film(np.random.default_rng(0).normal(-1, 0.2, 30)), cover(range(30), (32, 0, 48, 120), value)
    call("mdr", "in", "-o", "out", "--series")
    assert flicker(brightness("out")) < flicker(brightness("in")) / 8


@pytest.mark.parametrize("kind", ["grey", "deep", "transparent"])
def test_other_kinds_of_frame(here, kind):
    film([-2] * 12), cover([6], VAN)
    for path in Path("in").iterdir():
        frame = read(path)
        alpha = np.full(frame.shape[:2], 255, np.uint8)
        alpha[50:, :40] = 0
        kinds = {"grey": frame[..., 1], "deep": stored(frame / 255, "uint16")}
        write(path, kinds.get(kind, np.dstack([frame, alpha])))
    call("mdr", "in", "-o", "out", "--series")
    tops = [read(path)[:40].mean() for path in Path("out").iterdir()]
    assert 2.2 * np.ptp(np.log2(tops)) < UNSEEN


@every_method
def test_the_shared_van(here, name):
    assert np.ptp(steadied(name, outside.data("odd") / "van")) < UNSEEN


@pytest.mark.parametrize("name", ["auto", "fuzzy"])
def test_a_real_day_is_steadied_and_its_night_stays_darker(here, name):
    call(name, day := outside.data("timelapse"), "-o", "out", "--series")
    before, after = brightness(day), brightness("out")
    assert np.median(abs(np.diff(after, 2))) < np.median(abs(np.diff(before, 2))) / 8
    assert after[60:].max() < after[12:45].min()
