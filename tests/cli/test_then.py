"""`--then`: further steps, each fitted to the result of the one before."""

from pathlib import Path

import numpy as np
import pytest

import enhance
from enhance.formats import codec
from tests.commands import METHOD_NAMES, call, lines, rules, statuses
from tests.footage import film
from tests.pictures import distance, photo, read, write

SHARPEN = "apl --gamma 1 -k 3"
DARK = photo() // 2


def sharpened(image):
    return enhance.apl(image, gamma=1, sharpness=3)


@pytest.fixture(autouse=True)
def source(here):
    write("in/a.png", DARK)


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_each_step_is_fitted_to_the_last_ones_result_with_one_encoding(name, monkeypatch):
    encodings, write_file = [], codec.write
    monkeypatch.setattr(codec, "write", lambda *a: (encodings.append(a), write_file(*a))[1])
    steps = "--then", SHARPEN, "--then", "vhist --no-boundary-control --strength=50%"
    (line,) = lines(name, "in", "-o", "out", *steps)
    expected = sharpened(getattr(enhance, name)(DARK))
    expected = enhance.vhist(expected, boundary_control=False, strength=0.5)
    assert (distance(read("out/a.png"), expected), len(encodings)) == (0, 1)
    assert len(line["fit"]["then"]) == 2
    assert [each["method"] for each in line["settings"]["then"]] == ["apl", "vhist"]


def test_rules_configuration_and_python_take_steps_too():
    expected = sharpened(enhance.mdr(DARK))
    Path("c.toml").write_text(f'then = ["{SHARPEN}"]')
    call("mdr", "in", "-o", "configured", "--config", "c.toml")
    call("mdr", "in", "-o", "ruled", *rules(("a.png", f'then = "{SHARPEN}"')))
    call("apl", "in", "-o", "inherited", "--then", SHARPEN, *rules(("a.png", 'method = "mdr"')))
    enhance.run("in", method="mdr", output="python", then=SHARPEN)
    for folder in "configured", "ruled", "inherited", "python":
        assert distance(read(f"{folder}/a.png"), expected) == 0, folder
    for keys, result in ("then = []", enhance.mdr(DARK)), ('method = "none"', DARK):
        call("mdr", "in", "-o", "out", "--then", SHARPEN, *rules(("a.png", keys)))
        assert distance(read("out/a.png"), result) == 0


def test_update_notices_a_change_of_step_and_not_of_its_spelling():
    steps = [], ["--then", SHARPEN], ["--then", "apl -k3 --gamma=1"], ["--then", "apl"]
    done = [statuses("mdr", "in", "-o", "out", "--update", *each)[0] for each in steps]
    assert done == ["written", "written", "skipped", "written"]


def test_with_fit_on_every_step_is_fitted_to_that_picture():
    other = write("other.png", photo(seed=1) // 3 + 20)
    call("logaffine", "in", "-o", "out", "--fit-on", other, "--then", "mdr")
    first = enhance.fit(read(other), "logaffine")
    second = enhance.fit(first.apply(read(other)), "mdr")
    assert distance(read("out/a.png"), second.apply(first.apply(DARK))) == 0


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("", "starts with one of"),
        ("sharpen", "starts with one of"),
        ("apl --gama 1", "--gama is none of its flags"),
        ("apl -o out", "-o is none of its flags"),
        ("apl --gamma", "--gamma needs a value"),
        ("apl --gamma x", "--gamma: 'x' is not a number"),
        ("apl --window 4", "--window must be odd"),
        ("apl --strict=no", "takes no value"),
        ("apl 'x", "closing quotation"),
    ],
)
def test_a_mistake_is_a_wrong_call_that_names_the_step(step, words):
    said = call("mdr", "in", "-o", "out", "--then", step, code=2).stderr
    assert (repr(step) in said, words in said, Path("out").exists()) == (True, True, False)
    with pytest.raises(enhance.CallError, match="--then"):
        enhance.run("in", output="out", then=[step])


def test_a_series_takes_only_steps_that_measure_nothing():
    film(np.random.default_rng(0).normal(-1, 0.2, 6), "film")
    series = "mdr", "film", "--series", "-o"
    assert "flicker" in call(*series, "out", "--then", "vhist", code=2).stderr
    assert "line 3: then" in call(*series, "out", *rules(("*", 'then = "vhist"')), code=2).stderr
    call(*series, "plain"), call(*series, "out", "--then", SHARPEN)
    assert distance(read("out/f3.png"), sharpened(read("plain/f3.png"))) == 0


def test_json_gives_the_settings_in_use():
    (apl,), (fuzzy,) = lines("apl", "in", "-o", "a", "-k", 3), lines("fuzzy", "in", "-o", "b")
    settings = {"strict": False, "brightness": 1, "gamma": 0.8, "sharpness": 3, "window": 5}
    assert apl["settings"] == settings | {"strength": 1}
    assert (fuzzy["settings"]["windows"], fuzzy["settings"]["max_gain"]) == ([3, 3], 8)


def test_the_help_leads_with_auto_and_page_and_lists_no_refused_flag():
    said = call("--help").stdout
    places = [said.index(each) for each in ("  auto ", "  page ", "papers' methods", "  mdr ")]
    assert places == sorted(places)
    assert "--series" not in call("page", "--help").stdout
