"""`enhance convert`."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import enhance
from enhance.batch import pipeline
from enhance.batch.record.history import is_marked
from enhance.batch.record.recipe import recipe
from enhance.batch.system import files
from enhance.batch.task import RunSettings, Step, Treatment
from enhance.methods.settings import NoMethod
from tests.commands import call, contents, lines, rules, statuses
from tests.pictures import photo, read, sample, write

IN_PLACE = "in", "--in-place", "--update"


@pytest.fixture
def dark(here):
    write("in/a.png", sample() // 5)
    return "in/a.png"


def test_it_changes_the_format_and_no_tone_and_leaves_no_mark(dark):
    (line,) = lines("convert", "in", "-o", "out", "--format", "tif")
    assert (line["method"], line["fit"]) == ("convert", {"changed": False})
    assert np.array_equal(read("out/a.tif"), read(dark))
    assert not is_marked("out/a.tif", 500)


@pytest.mark.parametrize(
    "more", [(), ("--resize", 30), ("--depth", 8), ("--depth", 8, "--resize", 30), ("--web",)]
)
def test_a_narrow_range_stays_narrow(here, more):
    write("in/a.png", photo(1, "uint16") // 64)
    call("convert", "in", "-o", "out", *more)
    before, after = (read(f"{each}/a.png") for each in ("in", "out"))
    assert after.mean() / np.iinfo(after.dtype).max == pytest.approx(
        before.mean() / 65535, abs=2e-3
    )


@pytest.mark.parametrize("flag", ["--strength=1", "--series", "--fit-on=a", "--then=mdr"])
def test_it_has_no_flags_for_tones(dark, flag):
    assert "No such option" in call("convert", "in", "-o", "out", flag, code=2).stderr


def test_a_picture_that_was_converted_in_place_is_enhanced_later(dark):
    assert statuses("convert", *IN_PLACE, "--resize", 200) == ["written"]
    assert statuses("convert", *IN_PLACE, "--resize", 200) == ["skipped"]
    before = read(dark)
    assert statuses("auto", *IN_PLACE) == ["written"]
    assert read(dark).mean() > 2 * before.mean()


@pytest.mark.parametrize("strip", [(), ("--strip",)])
def test_a_result_is_resized_in_place_and_stays_a_result(dark, strip):
    call("apl", *IN_PLACE, *strip)
    assert statuses("convert", *IN_PLACE, "--resize", 200, "-n") == ["planned"]
    assert statuses("convert", *IN_PLACE, "--resize", 200) == ["written"]
    assert max(read(dark).shape) == 200
    assert is_marked(dark, 500) == (not strip)
    assert statuses("convert", *IN_PLACE, "--resize", 200, "-n") == ["skipped"]
    assert statuses("apl", *IN_PLACE, *strip) == ["skipped"]


@pytest.mark.parametrize("method", ["apl", "page"])
def test_a_quality_is_applied_once_however_the_runs_alternate(here, method):
    write("in/a.jpg", sample())
    call(method, *IN_PLACE)
    assert statuses("convert", *IN_PLACE, "--quality", 50) == ["written"]
    assert statuses(method, *IN_PLACE) == ["skipped"]
    assert statuses("convert", *IN_PLACE, "--quality", 50) == ["skipped"]
    assert statuses("convert", *IN_PLACE, "--quality", 30) == ["written"]


def test_a_ruled_result_keeps_its_tones_and_can_be_redone_with_its_size_and_filter(here):
    exif = Image.Exif()
    exif[271] = "A camera"
    Path("in").mkdir(), Image.fromarray(sample() // 5).save("in/a.png", exif=exif)
    kept, original = (*IN_PLACE, "--backup", "kept"), Path("in/a.png").read_bytes()
    call("auto", *kept, "--strip", *rules((["*.png"], 'method = "mdr"')))
    bright = read("in/a.png").mean()
    assert statuses("convert", *kept, "--resize", 200) == ["written"]
    assert read("in/a.png").mean() == pytest.approx(bright, rel=0.03)
    assert original in contents(Path("kept")).values()
    call("auto", *kept, *rules((["*.png"], 'method = "none"')))
    assert max(read("in/a.png").shape) == 200
    assert read("in/a.png").mean() == pytest.approx(sample().mean() / 5, abs=1)
    assert b"A camera" not in Path("in/a.png").read_bytes()


@pytest.mark.parametrize("extension", ["png", "jpg", "gif", "webp"])
def test_a_result_keeps_its_mark_in_any_format(dark, extension):
    call("mdr", "in", "-o", "bright")
    call("convert", "bright", "-o", "out", "--resize", 100, "--format", extension)
    assert is_marked(f"out/a.{extension}", 500)


def test_a_large_jpeg_is_decoded_small(here, monkeypatch):
    pictures, read_for = [], pipeline.read_for

    def spy(*arguments):
        pictures.append(read_for(*arguments))
        return pictures[-1]

    monkeypatch.setattr(pipeline, "read_for", spy)
    call("convert", write("a.jpg", photo(size=(2400, 1600))), "-o", "b.jpg", "--resize", 300)
    assert pictures[0].frames[0].pixels.shape[:2] == (400, 600)
    assert read("b.jpg").shape[:2] == (200, 300)


def test_it_tells_what_it_did_everywhere(dark):
    more = "--resize", "100x", "--update", "--manifest", "all.json", "--report", "page.html"
    said = call("convert", "in", "-o", "out", "-v", *more).stderr
    assert "in/a.png -> out/a.png: 100x" in said
    assert "1 with tones unchanged" in said
    assert "a.png" in json.dumps(json.loads(Path("all.json").read_text()))
    page = Path("page.html").read_text()
    assert "1 picture with tones unchanged" in page
    assert "enhance convert --rules" in page
    offered = [f'<option value="{name}">' in page for name in ("polish", "original", "gentler")]
    assert offered == [True, False, False]
    assert statuses("convert", "in", "-o", "out", *more) == ["skipped"]
    call("convert", "in", "-o", "out", *more, *rules((["*.png"], 'method = "auto"')))
    assert read("out/a.png").mean() > 2 * read(dark).mean()


def test_python_and_the_configuration_know_it(dark):
    Path("pyproject.toml").write_text("[tool.enhance]\nresize = '40x'\nstrength = 0.5\n")
    assert lines("convert", "in", "-o", "out")[0]["width"] == 40
    (outcome,) = enhance.run("in", method="convert", output="out", config="pyproject.toml")
    assert (outcome.status, outcome.width) == ("written", 40)


def test_the_recipe_of_a_rule_with_none_is_as_released():
    released = files.digest([b'{"method": "none", "strength": 1.0}'])[:16]
    assert recipe(Treatment((Step(NoMethod()),)), RunSettings()) == released


@pytest.mark.parametrize("is_result", [False, True])
def test_a_file_that_was_renamed_just_before_a_kill_is_not_encoded_again(here, is_result):
    write("in/a.jpg", sample())
    call("apl", *IN_PLACE, "--strength", int(is_result))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("enhance.batch.record.in_place.InPlaceHistory.after_rename", lambda *_: None)
        assert statuses("convert", *IN_PLACE, "--quality", 50) == ["written"]
    assert statuses("convert", *IN_PLACE, "--quality", 50) == ["skipped"]
