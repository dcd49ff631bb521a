"""With --update, what a rules file decided stays as long as that file exists."""

import os
import shutil
from pathlib import Path

import pytest
from PIL import Image

from tests.commands import call, contents, lines, rules, statuses
from tests.pictures import ROOT, write

FOLDER = "mdr", "-r", "in", "-o", "out", "--update"
IN_PLACE = "mdr", "-r", "in", "--in-place", "--update", "--backup", "old"
NONE = 'method = "none"'
CHOICES = ("a.png", NONE), ("c.png", "strength = 0.5")
KEPT = "rules.toml: warning: kept what it decided for 2 pictures; give --rules rules.toml"
both_ways = pytest.mark.parametrize("first", [FOLDER, IN_PLACE], ids=["folder", "in place"])


@both_ways
@pytest.mark.parametrize("starts_with_rules", [False, True])
def test_the_first_command_undoes_nothing_until_the_file_is_gone(photos, first, starts_with_rules):
    if not starts_with_rules:
        call(*first)
    call(*first, *rules(*CHOICES))
    chosen = contents(Path())
    for flags in [], ["-n"], []:
        assert KEPT in call(*first, *flags).stderr
    assert contents(Path()) == chosen
    write("in/d.png", seed=5)
    assert statuses(*first) == ["skipped", "skipped", "written", "skipped"]
    os.remove("rules.toml")
    assert statuses(*first) == ["written", "skipped", "skipped", "written"]
    rules(*CHOICES)
    assert "warning" not in call(*first).stderr


@both_ways
def test_a_rule_that_is_removed_or_overruled_holds_nothing(photos, first):
    call(*first, *rules(*CHOICES))
    other = rules(("a.png", "strength = 0.2"), path="other.toml")
    assert statuses(*first, *other) == ["written", "skipped", "skipped"]
    rules()
    absolute = Path("rules.toml").absolute()
    assert statuses(*first, "--rules", absolute) == ["skipped", "skipped", "written"]
    assert "rules.toml" not in call(*first).stderr


@both_ways
def test_a_kept_output_that_lacks_the_level_fails(photos, first):
    exif = Image.Exif()
    exif[0x010F] = "Maker"
    Image.open("in/b.jpg").save("in/b.jpg", exif=exif)
    call(*first, *rules(("b.jpg", NONE)))
    assert "give --rules rules.toml" in lines(*first, "--strip", code=1)[1]["error"]


def test_a_kept_output_stays_in_the_manifest_and_is_not_pruned(photos):
    flags = "--manifest", "all.json", "--prune-stale"
    call(*FOLDER, *flags, *rules(*CHOICES))
    before = contents(Path())
    call(*FOLDER, *flags)
    assert contents(Path()) == before


def test_in_place_a_run_on_a_subfolder_keeps_them_too(photos):
    call(*IN_PLACE, *rules(("c.png", NONE)))
    assert statuses("mdr", "in/sub", *IN_PLACE[3:]) == ["skipped"]


def test_an_earlier_releases_record_learns_of_the_rules_at_their_next_run(here):
    shutil.unpack_archive(ROOT / "tests/batch/records/3.zip", here)
    first = "mdr", "ruled", *IN_PLACE[3:]
    assert set(statuses(*first, "--rules", "rules.toml")) == {"skipped"}
    assert "rules.toml: warning: kept" in call(*first).stderr


@both_ways
def test_stored_rulings_hold_in_another_folder(here, first):
    """The archive has what both calls made with `CHOICES`."""
    shutil.unpack_archive(ROOT / "tests/batch/records/3-rulings.zip", here)
    os.chdir("folder" if first is FOLDER else "in-place")
    before = contents(Path())
    assert KEPT in call(*first).stderr
    assert contents(Path()) == before


@pytest.mark.parametrize(
    "flags", [["--format", "webp", "--prune-stale"], ["--resize", "10,20"], []]
)
def test_no_new_output_is_made_against_a_choice(photos, flags):
    call(*FOLDER, *rules(("a.png", NONE)))
    if not flags:
        os.remove("out/a.png")
    failed = [line for line in lines(*FOLDER, *flags, code=1) if line["error"]]
    assert {line["input"] for line in failed} == {os.path.join("in", "a.png")}
    assert "give --rules rules.toml" in failed[0]["error"]
    assert [path.name for path in Path("out").glob("a*")] == ["a.png"] * bool(flags)


def test_a_page_says_that_a_choice_could_not_be_applied(photos):
    first = *IN_PLACE[:-2], "--report", "review.html"
    call(*first)
    assert "does not have the choice" not in Path("review.html").read_text("utf-8")
    call(*first, *rules(("a.png", NONE)))
    assert Path("review.html").read_text("utf-8").count("does not have the choice") == 1
