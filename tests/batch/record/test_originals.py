"""In place, a changed rule starts again from the original in the backup."""

import os
import shutil
from pathlib import Path

import pytest

import enhance
from enhance.batch.record.in_place import InPlaceHistory
from tests import footage
from tests.commands import call, contents, lines, rules, statuses
from tests.pictures import distance, read, write

CALL = "mdr", "-r", "in", "--in-place", "--update", "--backup", "old"
NONE, APL = 'method = "none"', 'method = "apl"'


@pytest.fixture
def originals(photos):
    before = contents(photos)
    call(*CALL)
    return before


def warnings(*arguments):
    return [warning for line in lines(*arguments) for warning in line["warnings"]]


def test_rules_come_and_go_and_the_backup_holds_only_originals(originals):
    enhanced = contents(Path("in"))
    flag = rules(("a.png", APL), ("b.jpg", NONE), ("c.png", "strength = 1"))
    assert statuses(*CALL, *flag, "-n") == ["planned", "planned", "skipped"]
    assert statuses(*CALL, *flag) == ["written", "written", "skipped"]
    assert distance(read("in/a.png"), enhance.apl(read("old/a.png"))) == 0
    assert contents(Path("in"))["b.jpg"] == originals["b.jpg"]
    assert statuses(*CALL, *flag) == ["skipped"] * 3
    os.remove("rules.toml")
    assert statuses(*CALL) == ["written", "written", "skipped"]
    assert (contents(Path("in")), contents(Path("old"))) == (enhanced, originals)
    assert statuses(*CALL, "--strength", 0.5) == ["skipped"] * 3


@pytest.mark.parametrize("move", ["touch", "rename", "one file", "later version"])
def test_the_right_original_is_found(originals, move):
    path, arguments, wanted = Path("in/sub/c.png"), CALL, originals["sub/c.png"]
    if move == "touch":
        os.utime(path, (1, 1))
    elif move == "rename":
        path = path.rename("in/d.png")
    elif move == "one file":
        arguments = "mdr", path, *CALL[3:]
    else:
        wanted = write(path, seed=9).read_bytes()
    call(*arguments)
    call(*arguments, *rules((path.name, NONE)))
    assert path.read_bytes() == wanted


@pytest.mark.parametrize("is_seen", [False, True])
def test_an_edited_result_is_never_replaced(originals, is_seen):
    edited = Path("in/b.jpg").read_bytes() + b"\0"
    Path("in/b.jpg").write_bytes(edited)
    if is_seen:
        call(*CALL)
    flag = rules(("b.jpg", NONE))
    assert warnings(*CALL, *flag) == [
        "rule 1 is not applied, as the file was edited after it was enhanced"
    ]
    assert warnings(*CALL, *flag) == []
    assert Path("in/b.jpg").read_bytes() == edited


@pytest.mark.parametrize(
    ("loss", "words"),
    [("backup", "is not in old"), ("content", "is not in old"), ("flag", "needs --backup")],
)
def test_a_missing_original_is_told_once_and_used_when_it_is_back(originals, loss, words):
    enhanced, flag = contents(Path("in")), rules(("a.png", NONE))
    shutil.copy("old/a.png", "saved.png")
    if loss != "flag":
        os.remove("old/a.png") if loss == "backup" else write("old/a.png", seed=7)
    arguments = *(CALL[:-2] if loss == "flag" else CALL), *flag
    (warning,) = warnings(*arguments)
    assert warning.endswith(f"already enhanced and its original {words}")
    assert (warnings(*arguments), contents(Path("in"))) == ([], enhanced)
    shutil.copy("saved.png", "old/a.png")
    call(*CALL, *flag)
    assert Path("in/a.png").read_bytes() == originals["a.png"]


@pytest.mark.parametrize("is_redone", [False, True])
def test_a_run_that_dies_after_its_rename_loses_no_original(photos, monkeypatch, is_redone):
    original = Path("in/a.png").read_bytes()
    if is_redone:
        call(*CALL)
    with monkeypatch.context() as patch:
        patch.setattr(InPlaceHistory, "after_rename", lambda *_: None)
        call(*CALL, *rules(("a.png", APL)))
    call(*CALL, *rules(("a.png", NONE)))
    assert Path("in/a.png").read_bytes() == original


def test_a_series_is_measured_again_from_its_originals(here):
    footage.film(footage.dusk()[:6], Path("in"), "png", (64, 48))
    call("logaffine", "in", "-o", "expected", "--series")
    call(*CALL, "--series")
    call(*CALL, "--series", *rules(("*", 'method = "logaffine"')))
    assert contents(Path("in")) == contents(Path("expected"))
