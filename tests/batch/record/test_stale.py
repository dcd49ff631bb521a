"""--prune-stale: outputs whose source exists, but which the call no longer makes."""

import os
from pathlib import Path

import pytest

from tests.commands import call, contents, statuses
from tests.pictures import write

CALL = "mdr", "-r", "in", "-o", "out", "--update"


def outputs():
    return " ".join(contents(Path("out")))


@pytest.fixture
def site(photos):
    call(*CALL, "--resize", "20,30")
    return *CALL, "--name", "{stem}-{size}.{ext}", "--resize", "20", "--exclude", "sub"


def test_prune_counts_them_and_prune_stale_removes_them(site):
    before = contents(Path("out"))
    (said,) = call(*site, "--prune").stderr.splitlines()
    assert "out: holds 4 outputs that this call no longer makes; --prune-stale" in said
    assert statuses(*site, "--prune-stale", "-n").count("removed") == 4
    assert contents(Path("out")) == before
    os.remove("in/b.jpg")
    assert call(*site, "--prune-stale", "--backup", "old").stderr == ""
    assert outputs() == "a-20.png"
    assert contents(Path("old")) | contents(Path("out")) == before
    assert not Path("out/sub").exists()


def test_what_is_edited_or_not_of_these_inputs_is_kept(site):
    write("out/a-30.png", seed=5), write("out/own.png"), write("other/d.png")
    call("mdr", "other", "-o", "out", "--update")
    assert "holds 3 outputs" in call(*site, "--prune").stderr
    assert "a-30.png: kept, though this call no longer" in call(*site, "--prune-stale").stderr
    assert call(*site, "--prune-stale").stderr == ""
    assert outputs() == "a-20.png a-30.png b-20.jpg d.png own.png"


def test_a_picture_keeps_its_old_outputs_until_it_has_the_new_ones(photos):
    call(*CALL)
    Path("in/a.png").write_bytes(b"damaged")
    call(*CALL, "--format", "webp", "--prune-stale", code=1)
    assert outputs() == "a.png b.webp sub/c.webp"


def test_a_folder_that_cannot_be_listed_keeps_its_outputs(photos, monkeypatch):
    def listdir(path, real=os.listdir):
        if str(path) == os.path.join("in", "sub"):
            raise PermissionError(13, "Permission denied")
        return real(path)

    call(*CALL)
    monkeypatch.setattr(os, "listdir", listdir)
    call(*CALL, "--prune-stale", code=1)
    assert outputs() == "a.png b.jpg sub/c.png"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-r in -o out", "--prune-stale goes with --update"),
        ("-r in -o out --update --exclude *", "has no pictures"),
        ("in/a.png -o out --update", "is no folder"),
        ("-r in --in-place --update", "contradict"),
    ],
)
def test_it_has_the_guards_of_prune(site, flags, words):
    before = outputs()
    assert words in call("mdr", *flags.split(), "--prune-stale", code=2).stderr
    assert outputs() == before


def test_a_file_that_was_not_asked_for_cannot_turn_it_on(site):
    Path("pyproject.toml").write_text("[tool.enhance]\nprune-stale = true\n")
    assert "cannot be turned on" in call(*site, code=2).stderr
