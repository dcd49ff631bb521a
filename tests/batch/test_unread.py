"""Pictures that a run cannot read are named, and videos and sidecars are counted."""

import os
import shutil
from pathlib import Path

import pytest

from tests.commands import call
from tests.pictures import photo, write

INTO, IN_PLACE = ("mdr", "-r", "in", "-o", "out"), ("mdr", "-r", "in", "--in-place")


@pytest.fixture(autouse=True)
def folder(here):
    write("in/sub/a.png", photo())
    for name in "b.CR3", "sub/c.pdf", "d.mov", "e.mp4", "b.xmp", "notes.txt":
        Path("in", name).write_text(name)


@pytest.mark.parametrize("command", [INTO, IN_PLACE, (*INTO, "-n")], ids=str)
def test_one_warning_names_them_with_the_way_out(command):
    for _ in range(2):
        (line,) = call(*command).stderr.splitlines()
        assert "in/b.CR3, in/sub/c.pdf: warning: not enhanced, as camera raw and PDF" in line
        assert ("--exclude" in line, "--copy-rest" in line) == (True, command != IN_PLACE)


@pytest.mark.parametrize("command", [INTO, IN_PLACE], ids=str)
@pytest.mark.parametrize("has_pictures", [True, False])
def test_with_update_each_is_named_once(command, has_pictures):
    if not has_pictures:
        os.remove("in/sub/a.png")
    assert "b.CR3" in call(*command, "--update", "-n").stderr
    assert "b.CR3" in call(*command, "--update").stderr
    assert "warning" not in call(*command, "--update").stderr
    Path("in/f.nef").write_text("new"), Path("in/sub/c.pdf").write_text("another scan")
    assert "enhance: in/f.nef, in/sub/c.pdf: warning" in call(*command, "--update").stderr


def test_a_stored_record_knows_what_it_named():
    shutil.unpack_archive(Path(__file__).parent / "records/3-named.zip", "out")
    os.utime("in/b.CR3", (1_700_000_000,) * 2)
    assert "enhance: in/sub/c.pdf: warning" in call(*INTO, "--update").stderr


@pytest.mark.parametrize("flags", ["--copy-rest", "--exclude *.CR3 --exclude *.pdf"])
def test_a_flag_that_deals_with_them_silences_it(flags):
    assert call(*INTO, *flags.split()).stderr == ""


def test_the_summary_counts_videos_and_sidecars():
    left = "2 videos and 1 sidecar left behind, which --copy-rest would copy"
    assert left in call(*INTO, "-v").stderr
    assert (
        "left behind" not in call(*INTO, "-v", "--copy-rest").stderr + call(*IN_PLACE, "-v").stderr
    )


def test_the_page_lists_them_for_as_long_as_they_are_passed_over():
    def page(*flags):
        call(*INTO, "--update", "--report", "review.html", *flags)
        return Path("review.html").read_text("utf-8").count('data-kinds="unread"')

    assert page() == 2
    written = os.stat("review.html")
    assert (page(), os.stat("review.html").st_mtime_ns) == (2, written.st_mtime_ns)
    assert page("--exclude", "*.pdf") == 1
