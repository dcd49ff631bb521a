"""`--move-to`. tests/batch/test_histories.py kills such runs."""

import errno
import os
import sys
from pathlib import Path

import pytest

from enhance.batch import pipeline
from enhance.batch.system import files
from tests.commands import call, contents, lines
from tests.pictures import write

CALL = "mdr", "-r", "in", "-o", "out", "--move-to", "done"


@pytest.fixture(autouse=True)
def sources(here):
    write("in/a.png"), write("in/sub/b.png", seed=1)
    return contents(Path("in"))


def test_a_source_moves_with_its_path_and_time_after_all_its_outputs(sources):
    os.utime("in/a.png", (1_700_000_000,) * 2)
    assert len(lines(*CALL, "--resize", "20,30")) == 4
    assert (contents(Path("done")), contents(Path("in"))) == (sources, {})
    assert os.stat("done/a.png").st_mtime == 1_700_000_000


def test_nothing_there_is_overwritten(sources):
    os.mkdir("done"), Path("done/a.png").write_bytes(b"another")
    call(*CALL)
    moved = contents(Path("done"))
    assert (moved["a.png"], moved["a.~1~.png"]) == (b"another", sources["a.png"])


def test_what_failed_or_was_not_written_stays(sources):
    Path("in/bad.png").write_bytes(b"no picture"), write("out/a.png", seed=5)
    call(*CALL, "--no-clobber", code=1)
    assert sorted(contents(Path("in"))) == ["a.png", "bad.png"]


def test_one_failed_output_keeps_its_source():
    os.makedirs("out/a.webp")
    call(*CALL, "--format", "png,webp", code=1)
    assert list(contents(Path("in"))) == ["a.png"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can tell")
def test_a_file_that_is_still_being_written_stays():
    with open("in/a.png", "ab"):
        assert "open for writing" in call(*CALL).stderr
    assert list(contents(Path("in"))) == ["a.png"]


def test_a_file_that_changes_meanwhile_stays(monkeypatch):
    real = pipeline.read
    monkeypatch.setattr(pipeline, "read", lambda *a: (real(*a), write("in/a.png", seed=9))[0])
    call(*CALL, "-j1", code=1)
    assert list(contents(Path("in"))) == ["a.png"]


def test_a_folder_that_takes_nothing_fails_the_file_and_keeps_it(sources, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files, "publish_new", refuse)
    assert "not moved to done: no space left" in call(*CALL, code=1).stderr
    assert contents(Path("in")) == sources


def test_a_dry_run_moves_nothing_and_an_earlier_result_counts(sources):
    call(*CALL, "-n"), call(*CALL[:-2], "--update")
    assert contents(Path("in")) == sources
    assert {line["status"] for line in lines(*CALL, "--update")} == {"skipped"}
    assert contents(Path("done")) == sources


def test_a_folder_among_the_inputs_is_not_read_again(sources):
    assert len(lines(*CALL[:-1], "in/done")) == 2
    assert (lines(*CALL[:-1], "in/done"), contents(Path("in/done"))) == ([], sources)


@pytest.mark.parametrize(
    "flags",
    [
        "-o out --move-to in",
        "-o out --move-to out",
        "-o out --move-to out/done",
        "-o out --move-to in/a.png",
        "-o out --move-to done --update --prune",
        "--in-place --move-to done",
    ],
)
def test_a_call_that_would_lose_something_is_wrong(sources, flags):
    assert "--move-to" in call("mdr", "in", *flags.split(), code=2).stderr
    assert contents(Path("in")) == sources
