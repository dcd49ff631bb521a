"""`enhance.run` is the command, without its effects on the process."""

import dataclasses
import inspect
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import enhance
from enhance.cli import main
from tests.commands import call, contents, lines, posix_only, rules, run
from tests.pictures import photo, sample, write


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("auto -r", {"recursive": True}),
        (
            "fuzzy --windows 2x4 --strength 0.5 --resize 30,20x --format webp,jpg --quality 70",
            {"windows": (2, 4), "strength": 0.5, "resize": [30, "20x"], "format": ("webp", "jpg")}
            | {"quality": 70},
        ),
        (
            "fuzzy --windows 2x4 --strength 0.5 --resize 30,20x --format webp,jpg --quality 70",
            {"windows": "2x4", "strength": "50%", "resize": "30,20x", "format": "webp,jpg"}
            | {"quality": "70"},
        ),
        ("vhist --no-boundary-control --strip", {"boundary_control": False, "strip": True}),
        ("mdr --fit-on in/a.png --exclude *.png", {"fit_on": Path("in/a.png"), "exclude": "*.png"}),
        ("mdr --series --update --depth 8", {"series": True, "update": True, "depth": 8}),
    ],
)
def test_it_gives_the_commands_bytes_and_fields(photos, flags, keywords):
    name, *words = flags.split()
    expected = lines(name, "in", "-o", "out", *words)
    os.rename("out", "typed")
    outcomes = enhance.run(photos, method=name, output=Path("out"), **keywords)
    assert contents(Path("out")) == contents(Path("typed")) != {}
    told = sorted(map(dataclasses.asdict, outcomes), key=lambda line: line["input"])
    assert [line | {"seconds": 0} for line in told] == [line | {"seconds": 0} for line in expected]


def test_every_flag_that_prints_nothing_is_a_keyword():
    shared = {p.name for p in main.get_command(None, "auto").params if p.name != "inputs"}
    own = {field.name for field in dataclasses.fields(enhance.methods.settings.Auto)}
    missing = shared - own - set(inspect.signature(enhance.run).parameters)
    assert missing == {"json", "progress", "quiet", "verbose"}


def test_it_never_loads_click(photos):
    Path("a.toml").write_text('quality = 70\nresize = [30, "20x"]')
    rules(("a.png", "strength = 0.5"))
    call = "enhance.run('in', output='out', config='a.toml', rules='rules.toml', report='r.html')"
    script = f"import sys, enhance; print(len({call}), 'click' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "4 False\n"


def test_a_failed_file_is_an_outcome_and_each_is_called_back(photos):
    Path("in/bad.png").touch(), write("-odd.png")
    seen = []
    outcomes = enhance.run(iter(["in", b"-odd.png"]), output="out", on_outcome=seen.append)
    assert seen == outcomes
    assert sorted((each.status, each.error) for each in outcomes) == [
        ("failed", "the file is empty"),
        *[("written", None)] * 3,
    ]
    assert enhance.run([], output="out") == []


@pytest.mark.slow
def test_an_exception_in_a_callback_stops_the_run_cleanly(expected):
    with pytest.raises(ZeroDivisionError):
        enhance.run("in", method="apl", output="out", update=True, on_outcome=lambda _: 1 / 0)
    assert contents(Path("out")).items() < expected.items()
    enhance.run("in", method="apl", output="out", update=True)
    assert contents(Path("out")) == expected


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"output": None}, "say where to write"),
        ({"method": "compare"}, "method must be one of"),
        ({"qualty": 3}, "takes no keyword 'qualty'"),
        ({"settings": {}}, "takes no keyword 'settings'"),
        ({"json": True}, "takes no keyword 'json'"),
        ({"method": "mdr", "check": True}, "mdr takes no keyword 'check'"),
        ({"quality": 0}, "--quality"),
        ({"quality": True}, "quality cannot be True"),
        ({"quality": [1, 2]}, "takes one value"),
        ({"recursive": "no"}, "True or False"),
        ({"method": "apl", "window": 4}, "--window must be odd"),
        ({"output": "-"}, "standard stream"),
        ({"output": "a\0"}, "NUL"),
        ({"output": "in"}, "is an input"),
        ({"config": "missing.toml"}, "missing.toml"),
    ],
)
def test_a_wrong_call_raises_and_creates_nothing(photos, keywords, words):
    with pytest.raises(enhance.CallError, match=words):
        enhance.run("in", **{"output": "out"} | keywords)
    assert os.listdir() == ["in"]


def test_a_run_that_cannot_go_on_raises(photos):
    def again(outcome):
        enhance.run("in", output="out", update=True)

    with pytest.raises(enhance.RunError, match="another --update run"):
        enhance.run("in", output="out", update=True, on_outcome=again)


def test_configuration_is_read_only_when_it_is_named(photos):
    Path("pyproject.toml").write_text('[tool.enhance]\nrecursive = true\nformat = "webp"\n')
    assert [Path(each.output).suffix for each in enhance.run("in/a.png", output="out")] == [".png"]
    assert len(enhance.run("in", output="web", config="pyproject.toml")) == 3
    enhance.run("in", output="top", config="pyproject.toml", recursive=False)
    assert list(contents(Path("top"))) == ["a.webp", "b.webp"]


def test_the_runs_own_warnings_are_called_back_and_a_report_is_written(photos):
    os.mkdir("out"), Path("out/.enhance.sqlite").write_text("junk")
    warnings = []
    enhance.run("in", output="out", update=True, report="r.html", on_warning=warnings.append)
    assert "is damaged" in warnings[0]
    assert "a.png" in Path("r.html").read_text("utf-8")


def test_several_threads_can_run_at_once(photos):
    call("auto", "-r", "in", "-o", "typed")
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda name: enhance.run("in", output=name, recursive=True), "xyz"))
    assert [contents(Path(name)) for name in "xyz"] == [contents(Path("typed"))] * 3


HOST = """
import gc, logging, os, resource, signal, sys, threading, warnings
import cv2, PIL.Image
import enhance
from enhance.batch.system import runtime
from enhance.formats import codec
import tifffile

def state():
    handlers = [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
    return (handlers, cv2.getNumThreads(), dict(os.environ), gc.get_freeze_count(), sys.stderr,
        resource.getrlimit(resource.RLIMIT_NOFILE), PIL.Image.MAX_IMAGE_PIXELS,
        list(warnings.filters), threading.active_count(), logging.root.manager.disable)

def noisy(*arguments, module=codec._module):
    os.write(2, b"host ")  # as another of the host's threads might, while a codec runs
    return module(*arguments)

cv2.setNumThreads(3), resource.setrlimit(resource.RLIMIT_NOFILE, (200, 900))
runtime._keep_freed_memory, codec._module, before = None, noisy, state()
outcomes = enhance.run("in", method="mdr", in_place=True, update=True, on_outcome=lambda _: None)
assert state() == before
print(*sorted(each.status for each in outcomes))
"""


@posix_only
@pytest.mark.slow
def test_it_prints_nothing_and_leaves_its_host_as_it_was(here):
    data = write("in/a.jpg", sample() // 5).read_bytes()
    Path("in/damaged.jpg").write_bytes(data[:3000] + b"\xff\xd9")
    Path("in/cut.tif").write_bytes(write("whole.tif").read_bytes()[:500])
    write("in/b.gif", photo() // 4)
    result = subprocess.run([sys.executable, "-c", HOST], capture_output=True, text=True)
    assert set(result.stderr.split()) == {"host"}, result.stderr
    assert result.stdout == "failed failed written written\n"


THREADED_HOST = """
import enhance
from enhance.batch.system import runtime

before = runtime.set_blas_threads(4)
enhance.run("in", method="fuzzy", output="out", resize="200x", format="pfm")
assert runtime.set_blas_threads(1) == (4 if before else 0)
"""


@pytest.mark.slow
def test_its_pixels_do_not_depend_on_the_hosts_threads(here):
    for name in ("chelsea.png", "coffee.png"):  # Floats show a difference that 8 bits mostly hide.
        write(f"in/{name}.tif", sample(name, (600, 400)).astype("float32") / 1000)
    run("fuzzy", "in", "-o", "typed", "--resize", "200x", "--format", "pfm")
    subprocess.run([sys.executable, "-c", THREADED_HOST], check=True)
    assert contents(Path("out")) == contents(Path("typed")) != {}
