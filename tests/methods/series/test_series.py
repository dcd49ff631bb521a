"""--series: no flicker, with the trend and its steps kept."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

from enhance.methods.series import planning
from tests.commands import call, contents, lines, statuses
from tests.footage import brightness, dusk, film, flicker
from tests.pictures import distance, read, sample, write

FITTING = ["auto", "mdr", "logaffine", "fuzzy", "vhist"]
every_method = pytest.mark.parametrize("name", FITTING)


@every_method
@pytest.mark.parametrize(("extension", "gamma"), [("png", 2.2), ("jpg", 1)])
@pytest.mark.slow
def test_flicker_falls_eightfold_and_dusk_stays_darker(here, name, extension, gamma):
    film(dusk(), extension=extension, gamma=gamma)
    call(name, "in", "-o", "out", "--series")
    before, after = brightness("in"), brightness("out")
    assert flicker(after) < flicker(before) / 8
    fall, was = (each[:10].mean() - each[-10:].mean() for each in (after, before))
    assert 0.1 * was < fall < 0.7 * was
    assert (after - np.minimum.accumulate(after)).max() < 0.1


@every_method
@pytest.mark.slow
def test_a_steady_fade_gains_no_flicker(here, name):
    film(dusk(flicker=0)[::-1], scene="coffee.png")
    call(name, "in", "-o", "out", "--series")
    assert flicker(brightness("out")) < 0.01


@pytest.mark.parametrize("name", ["auto", "mdr"])
@pytest.mark.slow
def test_colour_flicker_goes_too(here, name):
    film(np.random.default_rng(0).normal(-1, 0.15, (40, 3)))
    call(name, "in", "-o", "out", "--series")
    before, after = (brightness(each, 0) - brightness(each, 2) for each in ("in", "out"))
    assert flicker(after) < flicker(before) / 6


@pytest.mark.parametrize("name", ["auto", "mdr"])
@pytest.mark.slow
def test_a_step_stays_a_step_and_an_odd_frame_stands_alone(here, name):
    stops = np.repeat([-3.0, 0], 25) + np.random.default_rng(0).normal(0, 0.1, 50)
    film(stops)
    call(name, "in", "-o", "plain", "--series")
    plain = brightness("plain")
    rises = np.abs(np.diff(plain))
    assert rises[24] > 0.15
    assert np.delete(rises, 24).max() < 0.03
    film([1], start=10), write("in/f35.png", sample("rocket.jpg", (90, 120)) // 3)
    Path("in/f42.png").write_bytes(b"broken")
    call(name, "in", "-o", "out", "--series", code=1)
    others = np.delete(brightness("out"), [10, 35]) - np.delete(plain, [10, 35, 42])
    assert np.abs(others).max() < 0.02


@pytest.mark.parametrize("seed", range(20))
def test_flicker_is_not_taken_for_steps_nor_a_step_for_flicker(seed):
    stops = dusk(seed=seed)
    assert not planning._shots(np.log(2) * stops[:, None]).any()
    stops[70:] += 2
    assert np.flatnonzero(np.diff(planning._shots(np.log(2) * stops[:, None]))).tolist() == [69]


def test_a_good_and_steady_series_is_copied(here):
    film([0] * 9, scene="astronaut.jpg")
    call("auto", "in", "-o", "out", "--series")
    assert contents(Path("out")) == contents(Path("in"))


def test_each_folder_is_a_series_of_its_own(here):
    film(dusk(12), "in/a"), film(dusk(12, seed=1)[::-1], "in/b")
    call("mdr", "-r", "in", "-o", "both", "--series"), call("mdr", "in/b", "-o", "one", "--series")
    assert contents(Path("both/b")) == contents(Path("one"))


@pytest.mark.parametrize(("flags", "folder"), [("-o out", "out"), ("--in-place", "in")])
@pytest.mark.slow
def test_new_frames_leave_the_earlier_ones_unread(here, monkeypatch, flags, folder):
    from enhance.formats import codec

    stops, arguments = dusk(50), ("mdr", "in", "--series", "--update", *flags.split())
    film(stops, "all"), call("mdr", "all", "-o", "expected", "--series")
    film(stops[:40]), call(*arguments)
    assert set(statuses(*arguments)) == {"skipped"}
    before, decodes, decode = contents(Path(folder)), [], codec.read
    film(stops[40:], start=40)
    monkeypatch.setattr(codec, "read", lambda source: decodes.append(1) or decode(source))
    redone = planning.RADIUS if folder == "out" else 0
    assert statuses(*arguments).count("written") == 10 + redone
    assert len(decodes) == 20 + redone
    after, expected = contents(Path(folder)), contents(Path("expected"))
    assert after == (expected if redone else expected | before)


@pytest.mark.parametrize("name", ["auto", "fuzzy"])
@pytest.mark.parametrize(("dtype", "top"), [("uint16", 65535), ("uint16", 1500), ("float32", 900)])
@pytest.mark.slow
def test_a_microscopes_frames_are_levelled(here, name, dtype, top):
    os.mkdir("in")
    cells = sample("cell.png", (110, 130)) / 255
    for number, stop in enumerate(dusk(40)):
        frame = (0.6 * top * cells * 2 ** (stop / 3)).astype(dtype)
        tifffile.imwrite(f"in/f{number}.tif", frame)
    call(name, "in", "-o", "out", "--series")
    before, after = brightness("in"), brightness("out")
    assert flicker(after) < flicker(before) / 8
    assert after[0] > after[-1]


@pytest.mark.slow
def test_it_goes_with_sizes_json_and_a_report(here):
    film(dusk(12), size=(700, 400), extension="jpg")
    told = lines("auto", "in", "-o", "out", "--series", "--resize", "70,900", "--report", "a.html")
    assert len(told[-1]["fit"]["series"]["gain"]) == 3
    assert abs(read("out/f11-70.jpg").mean() - read("out/f11-900.jpg").mean()) < 1.5
    assert "<svg" in Path("a.html").read_text("utf-8").partition("over time")[2]
    assert distance(read("out/f11-900.jpg"), read("in/f11.jpg")) > 10
