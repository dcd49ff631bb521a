"""Trouble around a run, and not in its pictures."""

import os
from pathlib import Path

import pytest

import enhance
from tests.commands import call, posix_only, run
from tests.pictures import write


@posix_only
def test_a_deleted_working_folder_is_named(photos, here, monkeypatch):
    os.mkdir("gone"), monkeypatch.chdir("gone")
    with pytest.raises(enhance.RunError, match="working folder has been deleted"):
        enhance.run(
            here / "in/a.png",
            output=here / "out",
            report=here / "r.html",
            on_outcome=lambda _: os.rmdir(here / "gone"),
        )
    for command in ("auto", "compare"):
        said = call(command, here / "in/a.png", "-o", here / "x.png", code=1).stderr
        assert "the working folder has been deleted" in said


def test_a_report_that_fails_does_not_hide_why_the_run_stopped(photos):
    Path("file").touch()
    warnings, keywords = [], {"output": "out", "report": "file/r.html"}
    with pytest.raises(ZeroDivisionError):
        enhance.run("in", **keywords, on_outcome=lambda _: 1 / 0, on_warning=warnings.append)
    assert ["r.html: cannot write it" in each for each in warnings] == [True]
    flags = "--report", "file/r.html", "--manifest", "file/m.json"
    first, last = call("mdr", "in", "-o", "out", *flags, code=1).stderr.splitlines()
    assert ("r.html: cannot" in first, "m.json: cannot" in last) == (True, True)
    with pytest.raises(enhance.RunError, match=r"r\.html: cannot write it"):
        enhance.run("in", **keywords)


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("name", ["/dev/stdin", "link"])
def test_standard_input_is_read_among_many_files(here, name):
    os.symlink("/dev/stdin", "link")
    for number in range(70):
        write(f"in/{number}.png")
    with open("in/0.png", "rb") as picture:
        run("mdr", "in", name, "-o", "out", "-j", 2, stdin=picture)
    assert Path("out", Path(name).name).read_bytes() == Path("out/0.png").read_bytes()
