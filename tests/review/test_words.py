import json
import math
import subprocess
import sys

import numpy as np
import pytest

from enhance.methods.settings import METHODS
from enhance.review.words import describe, size
from tests.commands import lines
from tests.methods.page.test_crop import PAGE, PHOTO, tilted
from tests.pictures import ROOT, sample, write


def mended(found, **more):
    return {"found": found, "changed": True} | more


def fits(method, folder):
    command = [sys.executable, "-m", "enhance", method, folder, "-o", folder / "out", "--json"]
    output = subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout
    return [json.loads(line)["fit"] for line in output.splitlines()]


DARK, FINE = mended({"dark": 1}, stops=2.31), {"found": {"night": 0.09}, "changed": False}


@pytest.mark.parametrize(
    ("method", "fit", "line"),
    [
        ("auto", None, ""),
        ("auto", FINE, "left alone: no fault found"),
        ("auto", FINE | {"margin": -1.5}, "left alone: no fault found"),
        ("auto", FINE | {"margin": -0.4}, "left alone: a close call"),
        (
            "auto",
            FINE | {"margin": 0.1, "suspicion": DARK},
            "left alone: a close call, perhaps dark",
        ),
        ("auto", FINE | {"margin": 2}, "left alone: too little to mend"),
        ("polish", FINE | {"margin": -0.4}, "left alone: lacks nothing"),
        ("auto", {"found": {"night": 0.8}, "changed": False}, "left alone: a night scene"),
        ("auto", mended({"bright": 0.9, "haze": 0.1}, stops=-1.04), "too bright: -1.0 stops"),
        ("auto", mended({"haze": 0.2, "flat": 0.1, "night": 0.4}, stops=-0.02), "hazy"),
        ("auto", mended({"cast": 0.5, "tint": 0.9, "dark": 0.4}), "dark, colour cast"),
        ("auto", mended({"dark": 0.4, "bright": 0.9}, stops=0.6), "dark: +0.6 stops"),
        ("auto", mended({"backlit": 0.9, "bright": 0.2}, stops=-0.6), "too bright: -0.6 stops"),
        ("auto", mended({"dark": 0.9, "haze": 0.2}, stops=-0.3), "hazy: -0.3 stops"),
        ("auto", mended({"dark": 0.5, "bright": 0.5}, stops=0.01), "adjusted"),
        ("auto", mended({"dark": 0.4, "bright": 0.9}), "too bright"),
        ("auto", mended({"motion_blur": 1}, novel=3), "motion blur"),
        ("auto", {"pages": [DARK, DARK]}, "2 pages, each dark: +2.3 stops"),
        ("auto", {"pages": [FINE, DARK]}, "1 of 2 pages changed; page 2: dark: +2.3 stops"),
        ("auto", {"pages": [FINE, {"constant": True}]}, "left alone: all 2 pages"),
        ("mdr", {"constant": True}, "left alone: nothing to measure"),
        ("mdr", {"range": [-0.1, 0.664]}, "tones 0–66% stretched to the full range"),
        (
            "mdr",
            {"red": [0, 0.5], "green": [0, 0.5], "blue": [0.2, 0.9]},
            "blue cast: each colour stretched to the full range",
        ),
        ("logaffine", {"gain": 1.99, "shift": 0.49}, "brightened, contrast ×2.0"),
        (
            "fuzzy",
            {"gain": [[1, 2.5]], "shift": [[-0.3, 0.4]], "saturation": [[1.2, 1.2]]},
            "brightened and darkened in parts, contrast ×1.0 to ×2.5, colour ×1.2",
        ),
        (
            "vhist",
            {"range": [0, 0.5], "output_range": [0, 229]},
            "tones 0–50% spread evenly over 0–90%",
        ),
        ("logaffine", {"gain": math.nan, "shift": None}, "adjusted"),
        ("mdr", {"novel": [1]}, "adjusted"),
        ("novel", {"pages": []}, "adjusted"),
    ],
)
def test_a_fit_in_words(method, fit, line):
    assert describe(method, fit) == line


@pytest.mark.parametrize(
    ("name", "lows", "highs"),
    [
        ("green", (0, 0.1, 0), (0.4, 0.7, 0.4)),
        ("blue", (0, 0, 0.1), (0.4, 0.45, 0.9)),
        ("orange", (0.1, 0.05, 0), (0.9, 0.65, 0.4)),
        ("magenta", (0, 0, 0), (0.9, 0.6, 0.85)),
        ("colour", (0.1, 0.1, 0.1), (0.5, 0.5, 0.5)),
    ],
)
def test_a_cast_has_the_colour_that_the_stretch_takes_out(name, lows, highs):
    fit = mended({"tint": 1}, black=lows, white=highs, shadow_gain=[1, 1, 1])
    assert describe("auto", fit) == f"{name} cast"


def test_a_cast_is_opposite_to_the_channel_that_gains():
    fit = mended({"cast": 1}, black=[0] * 3, white=[1] * 3, shadow_gain=[2, 1, 1])
    assert describe("auto", fit) == "blue-green cast"


@pytest.mark.parametrize("method", [method.name for method in METHODS])
@pytest.mark.slow
def test_every_method_has_words_for_its_real_fit(method, tmp_path):
    write(tmp_path / "a.png", (sample() * (0.2, 0.25, 0.2)).astype(np.uint8))
    (line,) = (describe(method, fit) for fit in fits(method, tmp_path))
    assert line != "adjusted"
    assert 3 < len(line) < 80
    assert method != "auto" or (line.startswith("dark") and ": +" in line)


@pytest.mark.parametrize(
    ("degrees", "word"), [(None, "cropped"), (0.5, "straightened"), (-7, "straightened")]
)
def test_a_scan_that_was_only_turned_is_not_called_cropped(here, degrees, word):
    image = tilted(PAGE, degrees) if degrees else PHOTO
    (line,) = lines("page", write("a.png", image), "-o", "b.png", "--crop")
    assert describe("page", line["fit"]).split(",")[0] == word


def test_sizes():
    counts = 0, 1000, 9_949, 9_950, 999_499, 999_500, 3 * 10**12
    assert ", ".join(map(size, counts)) == "0 B, 1.0 kB, 9.9 kB, 10 kB, 999 kB, 1.0 MB, 3.0 TB"


def test_words_and_page_load_no_numpy():
    code = "import sys, enhance.review.page; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
