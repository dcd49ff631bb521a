"""Values as people type them, and hints for the usual slips."""

import shlex
from pathlib import Path

import pytest

from enhance.api import options
from enhance.cli import hints, main
from enhance.methods.settings import Auto
from tests.commands import call
from tests.pictures import write


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("mdr --strength 0,5", 0.5),
        ("mdr --strength 0,125", 0.125),
        ("mdr --strength '12,5 %'", 0.125),
        ("mdr --color Vector", "vector"),
        ("apl --gamma 1,25", 1.25),
        ("apl --gamma 1.125", 1.125),
        ("apl --sharpness −1", -1),
        ("apl --brightness 120%", 1.2),
        ("apl --window 7.0", 7),
        ("fuzzy --headroom 3%", 0.03),
        ("fuzzy --windows 2×5", (2, 5)),
        ("fuzzy --windows '2 X 5'", (2, 5)),
        ("vhist --focus 10-63", (10, 63)),
    ],
)
def test_a_value_is_read_as_meant(here, line, expected):
    name, flag, value = shlex.split(line)
    context = main.get_command(None, name).make_context(name, [flag, value])
    assert context.params[flag[2:]] == expected


def test_a_whole_number_is_a_percentage_only_on_a_scale_of_100():
    quality, jobs = (options.of_method(Auto)[name] for name in ("quality", "jobs"))
    assert {quality.parse(text) for text in ("80", "80%", "80,0")} == {(("", 80),)}
    for option, text, words in (
        (jobs, "50%", "not a percentage"),
        (quality, "101%", "not in the range"),
        (quality, "0.8", "not a whole number"),
        (jobs, "inf", "not a whole number"),
    ):
        with pytest.raises(ValueError, match=words):
            option.parse(text)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("mdr --max-pixels 1,000", "write 1000 or 1"),
        ("mdr --max-pixels 1,000.5", "marks between thousands"),
        ("mdr --max-pixels 50%", "'--max-pixels': '50%': this takes a plain number"),
        ("mdr --strength 150%", "not in the range"),
        ("apl --gamma much", "'--gamma': 'much' is not a number"),
        ("in", "enhance auto in -o enhanced"),
        ("in -o out", "enhance auto in -o out\n"),
        ("photos -o out", "No such command 'photos'. Choose one of polish, auto, "),
        ("undo in", "copy the originals back from the folder of its --backup.\n"),
        ("restore in", "For faded prints, use: enhance auto --fix fade\n"),
        ("resize in", "enhance convert"),
        ("in mdr", "method comes first"),
        ("-r in", "method comes first"),
        ("atuo in", "No such command 'atuo'. Did you mean 'auto'?"),
        ("mdr in -o out -q 80", "--quality 80?"),
        ("mdr -rq 80% in -o out", "--quality 80%?"),
        ("mdr in -o out -q80", "--quality 80?"),
    ],
)
def test_a_slip_is_explained(photos, line, words):
    assert words in call(*line.split(), code=2).stderr
    assert not Path("out").exists()


def test_a_folder_may_be_called_80(here):
    write("80/a.png")
    call("mdr", "-q", "80", "-o", "out")
    assert Path("out/a.png").exists()


@pytest.mark.parametrize(
    ("output", "words"),
    [("out.JPG", "one result"), ("a/x.psd", ".psd is not"), ("--update", "flag"), ("-r", "flag")],
)
def test_a_folder_that_looks_like_something_else_gets_a_warning(here, output, words):
    assert words in hints.about_output(output)
    assert hints.about_output(f"{output}/") is None
    Path(output).mkdir(parents=True)
    assert hints.about_output(output) is None


@pytest.mark.parametrize("output", ["out", "v1.2", "site.example.org", ".cache", "a.png/b", "-"])
def test_an_ordinary_folder_gets_none(here, output):
    assert hints.about_output(output) is None
