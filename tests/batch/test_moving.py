"""`--move-to`. tests/batch/test_histories.py kills such runs."""

import errno
import itertools
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from enhance.batch import pipeline
from enhance.batch.system import files
from enhance.batch.system.backup import Backup
from tests.commands import call, contents, lines, posix_only, rules, run, statuses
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


def outputs(*flags, **settings):
    return [Path(line["output"]).as_posix() for line in lines(*CALL, *flags, **settings)]


@pytest.mark.parametrize("flags", ["", "--update", "--backup old", "--preserve"])
def test_a_reused_name_replaces_no_delivery(flags):
    call(*CALL, *flags.split())
    for number in 1, 2:
        before = contents(Path("out"))
        write("in/a.png", seed=10 + number)
        expected = [f"out/a.~{number}~.png"]
        assert outputs(*flags.split(), "-n") == outputs(*flags.split()) == expected
        assert before.items() < contents(Path("out")).items()
    assert (len(contents(Path("out"))), contents(Path("in"))) == (4, {})
    assert not os.path.exists("old")


def test_a_sources_outputs_share_one_number():
    write("out/a.webp", seed=5)
    assert outputs("--format", "png,webp")[:2] == ["out/a.~1~.png", "out/a.~1~.webp"]


def test_a_number_spares_the_name_of_another_output():
    write("out/a.png", seed=5), write("in/a.~1~.png", seed=6)
    assert outputs("-n")[:2] == outputs()[:2] == ["out/a.~2~.png", "out/a.~1~.png"]


def test_a_single_file_and_a_copy_are_not_replaced_either():
    write("out/b.png", seed=5), Path("out/a.txt").write_text("1"), Path("in/a.txt").write_text("2")
    before = contents(Path("out"))
    call("mdr", "in/a.png", "-o", "out/b.png", "--move-to", "done"), call(*CALL, "--copy-rest")
    after = contents(Path("out"))
    assert before.items() < after.items()
    assert {"a.~1~.txt", "b.~1~.png"} < after.keys()


def test_a_source_that_stays_is_not_delivered_twice():
    os.makedirs("out/a.webp")
    call(*CALL, "--format", "png,webp", code=1)
    before = contents(Path("out"))
    call(*CALL, "--format", "png,webp", code=1)
    assert contents(Path("out")) == before


def test_a_name_that_is_taken_at_the_last_moment_is_spared(monkeypatch):
    real, taken = files.rename_new, dict.fromkeys(["a.png", "a.~1~.png"], b"1")

    def rename(temporary, output):
        if Path(output).name in taken:
            Path(output).write_text("1")
        real(temporary, output)

    monkeypatch.setattr(files, "rename_new", rename)
    assert outputs("--format", "png,webp")[:2] == ["out/a.~2~.png", "out/a.~2~.webp"]
    assert taken.items() < contents(Path("out")).items()
    assert contents(Path("in")) == {}


def during_a_run(monkeypatch, *arguments, code):
    """The result of a second call, made while CALL is about to move its first source."""
    real, results = Backup.copy, []

    def copy(*values):
        monkeypatch.setattr(Backup, "copy", real)
        results.append(run(*arguments, code=code))
        return real(*values)

    monkeypatch.setattr(Backup, "copy", copy)
    call(*CALL)
    return results[0]


@pytest.mark.parametrize(
    "second",
    [
        "-r in -o out --move-to done",
        "-r in -o other --move-to elsewhere",
        "in/sub -o other --move-to done",
        "in/sub/b.png -o other --move-to done",
        "-r . -o other --move-to done",
    ],
)
def test_a_second_run_on_the_same_files_exits_at_once(sources, monkeypatch, second):
    flags = *second.split(), "--json", "--manifest", "list.json", "--report", "review.html"
    result = during_a_run(monkeypatch, "mdr", *flags, code=1)
    assert (result.stdout, result.stderr.count("\n")) == (b"", 1)
    assert "another run is using this folder" in result.stderr
    assert sorted(os.listdir()) == ["done", "in", "out"]
    assert (contents(Path("done")), contents(Path("out")).keys()) == (sources, sources.keys())


@pytest.mark.parametrize("second", ["in2", "in -n"])
def test_another_drop_folder_and_a_dry_run_need_not_wait(monkeypatch, second):
    write("in2/c.png")
    assert during_a_run(monkeypatch, "mdr", *second.split(), *CALL[3:], "--json", code=0).stdout


def test_a_clash_of_names_fails_only_its_own_files():
    write("in/a.jpg", seed=5)
    assert statuses(*CALL, "--format", "jpg", "-n", code=1) == ["failed", "failed", "planned"]
    assert statuses(*CALL, "--format", "jpg", code=1) == ["failed", "failed", "written"]
    assert list(contents(Path("in"))) == ["a.jpg", "a.png"]


def test_a_file_with_the_manifests_name_fails_alone():
    Path("in/list.json").write_text("{}")
    call(*CALL, "--copy-rest", "--manifest", "out/list.json", code=1)
    assert list(contents(Path("in"))) == ["list.json"]


def test_the_runs_own_files_and_unfinished_ones_are_left_alone(sources):
    staying = {"my.toml": "", "list.txt": "in/a.png", "c.jpg.part": "", "d.CRDOWNLOAD": ""}
    for name, text in (staying | {"notes.txt": "moves"}).items():
        Path("in", name).write_text(text)
    flags = *rules(("x.png", 'method = "none"'), path="in/rules.toml"), "--config", "in/my.toml"
    call(*CALL, "--copy-rest", *flags, "--files-from", "in/list.txt", "--root", "in")
    assert contents(Path("in")).keys() == {*staying, "rules.toml"}
    assert contents(Path("out")).keys() == contents(Path("done")).keys() == {*sources, "notes.txt"}


def test_a_manifest_lists_deliveries_until_they_are_taken():
    def listed():
        assert not call(*CALL, "--manifest", "list.json").stderr
        pictures = json.loads(Path("list.json").read_text())["pictures"]
        return {name: each["outputs"][0]["path"] for name, each in pictures.items()}

    first = listed()
    assert listed() == first == {"a.png": "out/a.png", "sub/b.png": "out/sub/b.png"}
    write("in/a.png", seed=5)
    assert listed() == listed() == first | {"a.~1~.png": "out/a.~1~.png"}
    shutil.rmtree("out")
    assert listed() == {}


def test_a_delivery_is_listed_before_its_source_leaves(monkeypatch):
    real, listed = Backup.copy, []

    def copy(self, path, place):
        listed.append(Path(place).as_posix() in json.loads(Path("m.json").read_text())["pictures"])
        return real(self, path, place)

    monkeypatch.setattr(Backup, "copy", copy)
    call(*CALL, "--manifest", "m.json")
    assert listed == [True, True]


@posix_only
@pytest.mark.parametrize("names", ["012", "xyz", "zyx", "z0y"])
def test_links_among_the_sources_move_with_their_picture(sources, names):
    for target, name in itertools.pairwise("a" + names):
        os.symlink(f"{target}.png", f"in/{name}.png")
    assert statuses(*CALL, "-j1") == ["written"] * 5
    assert os.listdir("in") == ["sub"]
    assert contents(Path("done")) == sources | {f"{name}.png": sources["a.png"] for name in names}


@posix_only
def test_a_link_that_stays_follows_its_picture(sources):
    os.mkdir("in/links"), os.symlink("../a.png", "in/links/latest")
    os.symlink(os.path.abspath("in/a.png"), "in/left-out.png")
    os.symlink("a.png", "in/moves.png"), os.symlink("moves.png", "in/.hidden")
    call(*CALL, "--exclude", "left-out.png")
    links = ".hidden", "left-out.png", "links/latest"
    assert contents(Path("in")) == dict.fromkeys(links, sources["a.png"])
    assert os.readlink("in/links/latest") == "../../done/a.png"


def test_a_file_that_is_named_in_two_ways_moves_after_both(sources):
    assert statuses(*CALL, "./in/sub", "-j1") == ["written"] * 3
    assert contents(Path("in")) == {}


@posix_only
def test_a_killed_runs_leftover_is_cleared_within_the_drop_folder():
    leftover = files.stage("in/out/a.png", [b"half"], files.new_run_id())
    call("mdr", "in", "-o", "in/out", "--move-to", "done")
    assert not os.path.exists(leftover)
