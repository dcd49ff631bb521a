"""--update never loses an output that it should have kept."""

import os
import shutil
from pathlib import Path

import pytest

from tests.commands import call, contents, lines, statuses
from tests.pictures import write

MIRROR = ("mdr", "in", "-o", "out", "--update")


def test_a_retouched_output_stays_until_its_source_or_settings_change(photos):
    call(*MIRROR)
    for change in ((), ("--strict",)):
        retouched = write("out/a.png", seed=9).read_bytes()
        for _ in range(2):
            assert statuses(*MIRROR) == ["skipped"] * 2
        assert Path("out/a.png").read_bytes() == retouched
        if not change:
            write("in/a.png", seed=4)
        first, second = lines(*MIRROR, *change)
        assert (first["status"], second["warnings"]) == ("written", [])
        assert "replaced the edited" in first["warnings"][0]


@pytest.mark.parametrize("name", ["a.png", "b.jpg"])
@pytest.mark.parametrize("share", [0, 0.8])
def test_a_damaged_output_is_redone(photos, name, share):
    call(*MIRROR)
    whole = contents(Path("out"))
    os.truncate(f"out/{name}", int(share * len(whole[name])))
    assert call(*MIRROR).stderr == ""
    assert contents(Path("out")) == whole


def test_our_own_unrecorded_output_is_no_edit(photos, monkeypatch):
    call(*MIRROR)
    wanted = contents(Path("out"))
    with monkeypatch.context() as killed:
        killed.setattr(
            "enhance.batch.record.in_folder.FolderHistory.after_rename",
            lambda *arguments: None,
        )
        call("apl", *MIRROR[1:])
    call(*MIRROR)
    assert contents(Path("out")) == wanted


def test_another_source_does_not_take_an_outputs_name(here):
    write("day1/IMG.png"), write("day2/IMG.png", seed=1), write("day2/new.png")
    call("mdr", "day1", *MIRROR[2:])
    first = Path("out/IMG.png").read_bytes()
    clash, other = lines("mdr", "day2", *MIRROR[2:], code=1)
    assert (clash["input"], other["status"]) == (os.path.join("day2", "IMG.png"), "written")
    assert os.path.join("day1", "IMG.png") in clash["error"]
    assert Path("out/IMG.png").read_bytes() == first
    call("mdr", "day2", *MIRROR[2:], "--backup", "kept")
    assert contents(Path("kept")) == {"IMG.png": first}


@pytest.mark.parametrize("move", [os.rename, shutil.copytree])
def test_a_moved_or_copied_tree_redoes_nothing(photos, move):
    call(*MIRROR)
    move("in", "new")
    assert statuses("mdr", "new", *MIRROR[2:]) == ["skipped"] * 2
    shutil.rmtree("in", ignore_errors=True), write("new/a.png", seed=3)
    assert statuses("mdr", "new", *MIRROR[2:]) == ["written", "skipped"]


def test_a_clash_fails_only_its_own_files(photos):
    write("in/a.jpg")
    for other in ("written", "skipped"):
        assert statuses(*MIRROR, "--format", "webp", code=1) == ["failed", "failed", other]
    assert list(contents(Path("out"))) == ["b.webp"]


@pytest.mark.parametrize("given", [lambda: ["in"], lambda: Path("in").glob("*.*")])
def test_outputs_may_lie_beside_their_sources(photos, given):
    flags = "-o", "in", "--format", "webp", "--update"
    assert statuses("mdr", *given(), *flags) == ["written"] * 2
    write("in/d.png")
    assert statuses("mdr", *given(), *flags) == ["skipped", "skipped", "written"]
    own = write("in/e.webp").read_bytes()
    write("in/e.png", seed=2)
    assert statuses("mdr", *given(), *flags, code=1) == ["skipped"] * 3 + ["failed"] * 2
    assert Path("in/e.webp").read_bytes() == own
