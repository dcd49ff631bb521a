"""Each method's command: its flags, its help and its refusals."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import enhance
from enhance.cli import main
from tests.commands import METHOD_NAMES, call, lines, run
from tests.formats.test_pdf import FILL, document
from tests.pictures import distance, photo, read, write

CALLS = [
    *((name, "", {}) for name in METHOD_NAMES),
    ("auto", "--sensitivity always", {"sensitivity": "always"}),
    ("mdr", "--range sigma --color vector", {"range": "sigma", "color": "vector"}),
    (
        "apl",
        "-c 2 --gamma 1.5 -k -1 --window 7",
        {"brightness": 2, "gamma": 1.5, "sharpness": -1, "window": 7},
    ),
    ("logaffine", "--gain 3.02 --shift -0.65", {"gain": 3.02, "shift": -0.65}),
    ("logaffine", "--strict --parameters 3", {"strict": True, "parameters": 3}),
    (
        "fuzzy",
        "--windows 2x5 --crispness 3 --headroom 0.1 --max-gain 2 --max-saturation 1",
        {"windows": (2, 5), "crispness": 3, "headroom": 0.1, "max_gain": 2, "max_saturation": 1},
    ),
    (
        "vhist",
        "--focus 60:90 --focus-weight 4 --edge-weight 3 --edge-threshold 9 --max-step 4",
        dict(focus=(60, 90), focus_weight=4, edge_weight=3, edge_threshold=9, max_step=4),  # noqa: C408
    ),
    (
        "vhist",
        "--output-range 16:235 --no-boundary-control",
        {"output_range": (16, 235), "boundary_control": False},
    ),
]


@pytest.mark.parametrize(("channels", "dtype"), [(1, "uint8"), (3, "uint8"), (4, "uint16")])
@pytest.mark.parametrize(("name", "flags", "settings"), CALLS, ids=str)
def test_a_command_gives_what_its_function_does(here, name, flags, settings, channels, dtype):
    image = photo(channels, dtype)
    call(name, write("a.png", image), "-o", "b.png", *flags.split())
    assert distance(read("b.png"), getattr(enhance, name)(image, **settings)) == 0


@pytest.mark.parametrize("name", METHOD_NAMES)
@pytest.mark.parametrize("strength", [0, 0.25])
def test_strength_blends_with_the_original(here, name, strength):
    image = photo(4)
    call(name, write("a.png", image), "-o", "b.png", "--strength", strength)
    blend = strength * getattr(enhance, name)(image) + (1 - strength) * image.astype(float)
    assert np.abs(read("b.png") - blend).max() <= 0.5


# `page` leaves a photograph alone, so its own tests try --fit-on with a page.
@pytest.mark.parametrize("name", [name for name in METHOD_NAMES if name not in ("apl", "page")])
def test_fit_on_gives_every_input_the_same_transform(here, name):
    reference = photo(size=(200, 40))
    changed = reference.copy()
    changed[:, 100:] = 255  # beyond the denoiser's reach of the columns that are compared
    write("in/a.png", reference), write("in/b.png", changed)
    first, second = lines(name, "in", "-o", "out", "--fit-on", "in/a.png")
    assert first["fit"] == second["fit"]
    # A fit of `polish` for one picture alone has a local part too.
    expected = (
        enhance.fit(reference, name).apply(reference)
        if name == "polish"
        else getattr(enhance, name)(reference)
    )
    assert distance(read("out/a.png"), expected) == 0
    assert distance(read("out/b.png")[:, :30], expected[:, :30]) == 0
    assert distance(getattr(enhance, name)(changed)[:, :30], expected[:, :30]) > 10


def test_logaffine_reports_a_pair_that_repeats_its_result(here):
    (line,) = lines("logaffine", write("a.png"), "-o", "fitted.png")
    pair = "--gain", line["fit"]["gain"], "--shift", line["fit"]["shift"]
    call("logaffine", "a.png", "-o", "given.png", *pair)
    assert distance(read("fitted.png"), read("given.png")) == 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("mdr -o out", "INPUT"),
        ("mdr in", "-o OUT"),
        ("mdr in -o out --strength 2", "--strength"),
        ("mdr in -o out --strength nan", "--strength"),
        ("mdr in -o out --quality 0", "--quality"),
        ("mdr in -o out --format psd", "--format"),
        ("mdr in -o out -j 0", "--jobs"),
        ("mdr in -o out -0", "--files-from"),
        ("mdr in -o out -q -v", "-q and -v"),
        ("mdr in -o out --files-from missing", "missing"),
        ("mdr in -o out --fit-on missing.png", "missing.png"),
        ("mdr in -o -", "one picture"),
        ("mdr in -o in/a.png", "not a folder"),
        ("mdr in/a.png -o - --json", "--json"),
        ("mdr in/a.png -o out.png --format jpg", "contradicts"),
        ("mdr in --in-place -o out", "elsewhere"),
        ("mdr in --in-place --format jpg", "keeps each file's format"),
        ("mdr - --update", "not a pipe"),
        ("apl in -o out --window 4", "--window"),
        ("apl in -o out --gamma inf", "--gamma"),
        ("logaffine in -o out --gain 2", "--gain"),
        ("logaffine in -o out --strict --max-gain 8", "--max-gain"),
        ("fuzzy in -o out --windows 3", "ROWSxCOLS"),
        ("vhist in -o out --focus 9:2", "--focus"),
    ],
)
def test_a_wrong_call_exits_2_and_creates_nothing(photos, arguments, named):
    assert named in call(*arguments.split(), code=2).stderr
    assert os.listdir() == ["in"]


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_help_has_a_line_and_an_example_for_each_method(name):
    summary = call("--help").stdout
    assert f"  {name} " in summary
    assert "..." not in summary.split("Commands:")[1]
    text = call(name, "-h").stdout
    assert text.index("Method options:") < text.index("[default: ") < text.index("Output:")
    assert f"enhance {name} " in text.partition("Examples:")[2]


@pytest.mark.parametrize(
    "example",
    [
        line
        for name in main.list_commands(None)
        for line in main.get_command(None, name).epilog.splitlines()
    ],
)
def test_examples_in_the_help_run(here, example):
    _, name, *arguments = shlex.split(example, comments=True)
    output = arguments.index("-o") if "-o" in arguments else None
    for word in arguments[:output]:
        if word.endswith(".pdf"):
            document(word, ("jpeg", FILL))
        elif not word.startswith("-") and word != "vector":
            write(word if "." in word else f"{word}/0001.png")
    said = call(name, *arguments).stdout
    assert Path(arguments[output + 1]).exists() if output else "0001.png" in said


def test_version():
    assert run("--version").stdout.decode().split() == ["enhance", enhance.__version__]


def loaded_by(*arguments):
    code = "import sys; from enhance.cli import main; main(standalone_mode=False)"
    code = f"import atexit; atexit.register(lambda: print(*sys.modules)); {code}"
    output = subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)
    return set(output.splitlines()[-1].split())


def test_help_loads_nothing_heavy():
    loaded = loaded_by("fuzzy", "--help")
    assert loaded & {"click", "numpy", "cv2", "PIL", "tqdm", "sqlite3"} == {"click"}


def test_a_plain_run_loads_only_what_it_needs(photos):
    loaded = loaded_by("mdr", "in", "-o", "out")
    assert loaded & {"cv2", "tqdm", "sqlite3", "tifffile", "imagecodecs", "dask"} == {"cv2"}


@pytest.mark.parametrize(("words", "expected"), [("f", "fuzzy"), ("mdr --color v", "vector")])
def test_shell_completion(words, expected):
    asked = {"COMP_WORDS": f"enhance {words}", "COMP_CWORD": str(len(words.split()))}
    result = run(env=os.environ | asked | {"_ENHANCE_COMPLETE": "bash_complete"})
    assert result.stdout.decode().split() == [f"plain,{expected}"]


@pytest.mark.parametrize("name", ["auto", "mdr", "apl", "mdr --series"])
def test_a_strength_of_0_leaves_the_picture(here, name):
    before = write("in/a.jpg", photo() // 4).read_bytes()
    arguments = *name.split(), "in", "--strength", 0
    (line,) = lines(*arguments, "-o", "out")
    assert line["fit"].get("changed") is (False if name == "auto" else None)
    assert lines(*arguments, "--in-place")[0]["status"] == "skipped"
    assert Path("in/a.jpg").read_bytes() == Path("out/a.jpg").read_bytes() == before
    assert call("auto", "in", "--strength", 0, "--check").stdout == ""


@pytest.mark.parametrize(
    "step", ["formats.codec.read", "formats.codec.write", "batch.plan.inputs.Finder.named"]
)
@pytest.mark.parametrize("jobs", [1, 2])
def test_fewer_workers_are_advised_only_if_there_are_several(photos, monkeypatch, step, jobs):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(f"enhance.{step}", exhausted)
    told = call("mdr", "in", "-o", "out", "-j", jobs, code=1).stderr
    assert "not enough memory" in told
    assert ("fewer workers" in told) == (jobs > 1)


def test_the_short_help_has_few_options_and_the_long_one_all():
    brief, whole = (call("auto", flag).stdout for flag in ("-h", "--help"))
    assert (brief.count("\n  -"), "--help lists all" in brief) == (14, True)
    assert ("--scheduler" in brief, "--scheduler" in whole) == (False, True)
