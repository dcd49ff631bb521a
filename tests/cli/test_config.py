"""Defaults from a file."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from enhance.cli import commands, main
from enhance.methods.settings import METHODS
from enhance.pixels.size import Size
from tests.commands import call, contents, lines, posix_only, run
from tests.pictures import ROOT


def found(text):
    Path("pyproject.toml").write_text(f"[tool.enhance]\n{text}\n", "utf-8")


def values(line):
    name, *words = line.split()
    (kind,) = (method for method in METHODS if method.name == name)
    found = commands.resolved(kind, main.get_command(None, name).make_context(name, words))
    return vars(found) | vars(found.method)


def test_a_configured_run_gives_what_its_flags_do(photos):
    call(
        "fuzzy", "in", "-r", "-o", "typed", "--windows", "2x4", "--format", "png", "--strength", 0.5
    )
    found('recursive = true\noutput = "out"\nwindows = [2, 4]\nformat = ["png"]\nstrength = 0.5')
    call("fuzzy", "in")
    assert len(contents(Path("out"))) == 3
    assert contents(Path("out")) == contents(Path("typed"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("name", "head", "flag"),
    [
        ("pyproject.toml", "[tool.enhance]", ""),
        ("pyproject.toml", '[ "tool" . "enhance" ]', ""),
        ("a.toml", "[tool.enhance]", "--config a.toml"),
        ("a.toml", "", "--config a.toml"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(here, encoding, newline, name, head, flag):
    Path(name).write_text(f'{head}\noutput = "café"\nquality = 70\n', encoding, newline=newline)
    assert values(f"mdr in {flag}").items() >= {"output": "café", "quality": (("", 70),)}.items()


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        ("quality = 70", "mdr --quality 90", {"quality": (("", 90),)}),
        ("max_pixels = 9\nno-progress = true", "mdr", {"max_pixels": 9, "progress": False}),
        ("boundary-control = false", "vhist", {"boundary_control": False}),
        ('windows = "2×5"\nstrength = "50%"', "fuzzy", {"windows": (2, 5), "strength": 0.5}),
        ("output = 2024\ngamma = 2\nin-place = false", "mdr", {"output": "2024"}),
        ("quiet = true", "mdr -v", {"quiet": False, "verbose": True}),
        ("verbose = true", "mdr -q", {"quiet": True, "verbose": False}),
        ('output = "o"\nupdate = true', "mdr --in-place", {"output": None, "update": True}),
        ("headroom = 0.1", "fuzzy --strict", {"headroom": None}),
        ("strict = true", "fuzzy --max-gain 2", {"strict": False}),
        ("parameters = 3", "logaffine --gain 2 --shift 0", {"parameters": 2}),
        ('output = "o"\nupdate = true', "mdr -", {"output": None, "update": False}),
        ("json = true", "mdr a.png -o -", {"json": False}),
        ('files-from = "l"\nnull = true', "mdr a.png", {"files_from": None, "null": False}),
    ],
)
def test_keys_are_flags_and_flags_win(here, text, line, expected):
    found(text)
    assert values(line).items() >= expected.items()


@posix_only
def test_names_beyond_ascii_work_in_an_ascii_locale(photos):
    found('output = "é"\nfiles-from = "list"')
    Path("in/a.png").rename("ü.png")
    Path("list").write_text('"ü.png"', "utf-16")
    run("mdr", env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    assert Path("é/ü.png").exists()


def test_the_manuals_example_runs(photos):
    page = (ROOT / "docs/configuration.md").read_text("utf-8")
    Path("pyproject.toml").write_text(page.split("```")[1].removeprefix("toml"))
    call("mdr", "in")
    assert len(contents(Path("site/img"))) == 3


def test_a_configured_format_gives_way_to_a_files_name_and_to_in_place(photos):
    found('format = "webp"')
    assert lines("mdr", "in/a.png", "-o", "b.png")[0]["output"] == "b.png"
    assert Path(lines("mdr", "in/a.png", "--in-place")[0]["output"]) == Path("in/a.png")


def test_a_named_file_replaces_the_found_one_and_may_work_in_place(here):
    found("nonsense = 1")
    Path("a.toml").write_text("in-place = true")
    assert values("mdr in --config a.toml")["in_place"]
    assert values("mdr in --config a.toml --quality 70 --strip")["in_place"]
    assert not values("mdr in --config a.toml -o out")["in_place"]


def test_lists_repeat_an_option_or_are_joined(here):
    found('exclude = ["a,b", 2020]\nresize = [480, "960x"]')
    sizes = Size(480, 480), Size(960, 0)
    assert values("mdr in").items() >= {"exclude": ("a,b", "2020"), "resize": sizes}.items()
    found('exclude = "drafts"\nresize = [480, 960]')
    assert values("mdr a.png -o -").items() >= {"exclude": ("drafts",), "resize": None}.items()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("qualty = 80", "unknown key 'qualty'; the nearest is 'quality'"),
        ("j = 2", "unknown key 'j'; the nearest is 'jobs'"),
        ("quality = 0", "quality: 0 is not in the range"),
        ("quality = true", "quality: takes a value"),
        ("strength = [0, 5]", "strength: takes one value"),
        ('output = ""', "output: is empty"),
        ("format = []", "format: the list is empty"),
        ("output = {a = 1}", "output: must be text"),
        ('output = "out\\new"', "output: has a control character"),
        ('recursive = "maybe"', "recursive: must be true or false"),
        ("window = 4", "window: must be odd"),
        ("max-pixels = 1\nmax_pixels = 2", "max_pixels: is set twice"),
        ("in-place = true", "in-place cannot be turned on"),
        ('in_place = "yes"', "in_place cannot be turned on"),
        ('scheduler = "somewhere"', "scheduler cannot be turned on"),
        ("quality =", "is not valid TOML"),
    ],
)
def test_a_fault_names_the_file_and_the_key(photos, text, words):
    found(text)
    assert f"pyproject.toml: {words}" in call("apl", "in", "-o", "out", code=2).stderr
    assert not Path("out").exists()
    assert (
        "--config FILE" in call("apl", "--help").stdout.split("Running:")[1].split("Reporting:")[0]
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [(None, "no such file"), (b"[tool.ruff]", "has no [tool"), (b"\n# caf\xe9", "line 2 is not")],
)
def test_a_named_file_must_be_usable(here, data, words):
    if data:
        Path("a.toml").write_bytes(data)
    assert f"a.toml: {words}" in call("mdr", "--config", "a.toml", code=2).stderr.lower()


@pytest.mark.parametrize("data", [b"[broken\xff", b'[project]\ndependencies = ["enhance-batch"'])
@pytest.mark.slow
def test_other_tools_files_are_not_even_parsed(photos, data):
    Path("pyproject.toml").write_bytes(data)
    script = (
        "import sys; from enhance.cli import main\n"
        "try: main('mdr in -o out'.split())\n"
        "finally: print(sys.modules.keys() & {'tomllib', 'tomli'})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
