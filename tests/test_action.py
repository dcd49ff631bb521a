"""The shell steps of action.yml, run as a runner would. Those that use other actions are not."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.commands import posix_only
from tests.pictures import ROOT, write

ACTION = yaml.safe_load((ROOT / "action.yml").read_text("utf-8"))
KEY, INSTALL, RUN = (step for step in ACTION["runs"]["steps"] if "run" in step)


def run_step(step, **inputs):
    values = {f"inputs.{name}": each.get("default", "") for name, each in ACTION["inputs"].items()}
    values |= {f"inputs.{name}": value for name, value in inputs.items()}
    values["steps.python.outputs.python-path"] = sys.executable
    values["toJSON(matrix)"] = inputs.get("matrix", "null")
    own = {name: values[value.strip("${} ")] for name, value in step["env"].items()}
    places = {"RUNNER_TEMP": "temp", "GITHUB_OUTPUT": "output", "GITHUB_STEP_SUMMARY": "summary"}
    own |= {name: os.path.abspath(place) for name, place in places.items()}
    environment = os.environ | own | {"GITHUB_ACTION_PATH": str(ROOT)}
    command = ["bash", "-eo", "pipefail", "-c", step["run"]]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def outputs():
    return dict(line.split("=", 1) for line in Path("output").read_text().splitlines())


@posix_only
def test_each_matrix_leg_and_each_call_has_an_output_cache_of_its_own(here):
    def call(**inputs):
        assert (
            run_step(KEY, **{"arguments": "auto a -o out", "cache": "out"} | inputs).returncode == 0
        )
        return outputs()["call"]

    others = call(matrix='{"site": "a"}'), call(matrix='{"site": "b"}'), call(arguments="auto b")
    assert call() == call()
    assert len({call(), *others}) == 4
    (restore,) = (step["with"] for step in ACTION["runs"]["steps"] if step.get("id") == "outputs")
    assert restore["restore-keys"] == "enhance-outputs-${{ steps.source.outputs.call }}-"
    assert restore["key"].startswith(restore["restore-keys"])
    assert outputs()["has-record"] == "false"
    Path("out").mkdir(), Path("out/.enhance.sqlite").touch(), call()
    assert outputs()["has-record"] == "true"


@posix_only
def test_the_python_finds_its_library_where_a_container_has_moved_it(here):
    Path("tool/bin").mkdir(parents=True)
    Path("tool/bin/python").write_text('#!/bin/sh\necho "$LD_LIBRARY_PATH"')
    Path("tool/bin/python").chmod(0o755)
    own = {"PYTHON": f"{here}/tool/bin/python", "RUNNER_OS": "Linux", "LD_LIBRARY_PATH": "/own"}
    for step in KEY, INSTALL, RUN:
        environment = os.environ | own | {"GITHUB_ACTION_PATH": str(ROOT)}
        said = subprocess.check_output(["bash", "-c", step["run"]], env=environment, text=True)
        assert said == f"{here}/tool/lib:/own\n"


def test_no_expression_reaches_a_shell_and_each_names_an_earlier_step():
    known = set()
    for step in ACTION["runs"]["steps"]:
        assert "${{" not in step.get("run", "")
        assert set(re.findall(r"steps\.(\w+)", str(step))) <= known
        assert set(re.findall(r"inputs\.([\w-]+)", str(step))) <= ACTION["inputs"].keys()
        known.add(step.get("id"))


@posix_only
@pytest.mark.slow
def test_it_installs_runs_and_sums_up_with_names_as_text(here):
    assert [run_step(step).returncode for step in (KEY, INSTALL)] == [0, 0]
    assert [os.path.abspath(f"temp/{each}") for each in os.listdir("temp")] == [outputs()["home"]]
    write("my photos/$(touch x).png")
    Path("my photos/<b>`a`\n\n# ::error::.jpg").write_text("no picture")
    done = run_step(RUN, arguments="mdr 'my photos' -o 'out;touch y' --update")
    assert (done.returncode, os.path.exists("x"), os.path.exists("y")) == (1, False, False)
    assert Path("out;touch y/$(touch x).png").exists()
    summary = Path("summary").read_text("utf-8")
    assert "1 written" in summary
    assert r"<pre>my photos/&lt;b&gt;`a`\n\n# ::error::.jpg: not an image" in summary
    assert run_step(RUN, arguments="mdr").returncode == 2
    assert run_step(RUN, arguments=r"compare 'my photos/$(touch x).png' -o a\b.png").returncode == 0
    assert Path(r"a\b.png").exists()
