"""A picture has the --metadata policy that was asked for, or it is named and the run fails."""

import os
import shutil
import sys
from pathlib import Path

import pytest

import enhance
from enhance.batch.record import history
from enhance.batch.record.in_place import InPlaceHistory
from tests import footage
from tests.commands import call, contents, lines, rules, statuses
from tests.formats.made import saved, with_chunks, with_segments
from tests.formats.privacy import made
from tests.formats.privacy.made import POLICIES, tells
from tests.pictures import ROOT, distance, photo, read

IN_PLACE = "mdr", "in", "--in-place", "--update"
BACKED_UP = *IN_PLACE, "--backup", "old"
NO_LOCATION = "--metadata", "no-location"
NONE, APL = ("*", 'method = "none"'), ("*", 'method = "apl"')
PATH = Path("in/a.jpg")
each_flag = pytest.mark.parametrize("flag", ["--metadata=no-location", "--strip", "--web"])


def locate(path):
    """Give a JPEG a position, as an editor would."""
    data = with_segments(Path(path).read_bytes(), made.in_exif(made.block()))
    Path(path).write_bytes(data)
    return data


@pytest.fixture
def original(here):
    PATH.parent.mkdir()
    PATH.write_bytes(saved(photo(), "JPEG"))
    return locate(PATH)


def fails_every_time(*arguments):
    for more in ([], ["-q"]):
        message = call(*arguments, *more, code=1).stderr
        assert f"{PATH}: " in message
    assert statuses(*arguments, code=1) == ["failed"]
    return message


@each_flag
@pytest.mark.parametrize("between", ["nothing", "record lost", "moved", "edited"])
def test_a_result_is_filtered_and_not_enhanced_again(original, flag, between):
    call(*IN_PLACE)
    path, pixels = PATH, read(PATH)
    if between == "record lost":
        os.remove("in/.enhance.sqlite")
    elif between == "moved":
        path = PATH.rename("in/b.jpg")
    elif between == "edited":
        path.write_bytes(with_segments(path.read_bytes(), (0xFE, b"five stars")))
    assert statuses(*IN_PLACE, flag, "-n") == ["planned"]
    assert statuses(*IN_PLACE, flag, "--quality", 50) == ["written"]
    assert not tells(path.read_bytes())
    for more in ([flag, "-n"], [flag], []):
        assert statuses(*IN_PLACE, *more) == ["skipped"]
    assert distance(read(path), pixels) == 0


@each_flag
def test_a_position_that_is_added_to_a_result_goes_again(original, flag):
    call(*IN_PLACE, flag)
    locate(PATH)
    call(*IN_PLACE, flag)
    assert not tells(PATH.read_bytes())


def test_a_clean_result_is_looked_at_once_and_a_stricter_policy_again(original):
    PATH.write_bytes(with_segments(saved(photo(), "JPEG"), (0xFE, b"five stars")))
    call(*IN_PLACE)
    assert statuses(*IN_PLACE, *NO_LOCATION) == ["skipped"]
    assert statuses(*IN_PLACE, *NO_LOCATION, "-n") == ["skipped"]
    assert statuses(*IN_PLACE, "--strip") == ["written"]
    assert b"five stars" not in PATH.read_bytes()


def test_the_results_of_a_series_are_filtered(here):
    footage.film(footage.dusk()[:4], Path("in"), "jpg", (64, 48))
    paths = sorted(Path("in").iterdir())
    assert [bool(tells(locate(path))) for path in paths] == [True] * 4
    call(*IN_PLACE, "--series")
    pixels = list(map(read, paths))
    call(*IN_PLACE, "--series", "--strip")
    assert not any(map(tells, contents(Path("in")).values()))
    assert [distance(read(path), was) for path, was in zip(paths, pixels, strict=True)] == [0] * 4


@pytest.mark.parametrize("flag", ["--metadata=no-location", "--strip", "--web", "--resize=30"])
def test_a_file_that_was_only_filtered_can_still_be_enhanced(original, flag):
    assert statuses(*IN_PLACE, flag, *rules(NONE)) == ["written"]
    assert statuses(*IN_PLACE, flag, *rules(NONE)) == ["skipped"]
    # A file that a run has already encoded is not encoded again.
    assert statuses(*IN_PLACE, flag, *rules(), "--strength", 0) == ["skipped"]
    before = read(PATH)
    assert statuses(*IN_PLACE, flag, *rules()) == ["written"]
    assert distance(read(PATH), before) > 20


@pytest.mark.parametrize("first", [[], ["--update"], ["--update", "--strength=0"]], ids=str)
def test_a_file_that_would_lose_a_part_fails(original, first):
    PATH.write_bytes(original + made.video(b"camm"))
    if first:
        call(*IN_PLACE[:3], *first)
    before, arguments = PATH.read_bytes(), (*IN_PLACE[:3], *first, *NO_LOCATION)
    assert "would lose its video; allow that with --backup" in fails_every_time(*arguments)
    (outcome,) = enhance.run("in", in_place=True, update=bool(first), metadata="no-location")
    assert (outcome.status, PATH.read_bytes()) == ("failed", before)
    call(*arguments, "--backup", "old")
    assert not tells(PATH.read_bytes())
    assert Path("old/a.jpg").read_bytes() == before


def test_a_file_that_only_enhancing_would_spoil_is_still_filtered(original):
    second_view = saved(photo(seed=1), "JPEG")
    PATH.write_bytes(original + second_view)
    pixels = read(PATH)
    (line,) = lines(*IN_PLACE, *NO_LOCATION)
    assert line["warnings"][0].startswith("only its metadata was filtered, as it would lose")
    assert not tells(PATH.read_bytes())
    assert PATH.read_bytes().endswith(second_view)
    assert distance(read(PATH), pixels) == 0
    assert statuses(*IN_PLACE[:3], *NO_LOCATION) == ["skipped"]
    assert statuses(*BACKED_UP, *NO_LOCATION) == ["written"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs leases")
@pytest.mark.parametrize("flags", ["--in-place", "--in-place -n", "-o out --update"])
def test_a_file_that_is_open_for_writing_fails(original, flags):
    with open(PATH, "ab"):
        assert "open for writing" in fails_every_time("mdr", "in", "--strip", *flags.split())


@each_flag
@pytest.mark.parametrize("more", [[], ["--update"], ["-n"]], ids=str)
def test_no_clobber_keeps_an_output_but_fails_if_it_lacks_the_policy(original, flag, more):
    call("mdr", "in", "-o", "out", "--update")
    before, arguments = contents(Path("out")), ("mdr", "in", "-o", "out", flag)
    assert "out/a.jpg exists" in fails_every_time(*arguments, "--no-clobber", *more)
    assert contents(Path("out")) == before
    call(*arguments)
    assert statuses(*arguments, "--no-clobber", *more) == ["skipped"]


@pytest.mark.parametrize("policy", POLICIES)
def test_no_clobber_accepts_our_own_outputs_in_any_format(original, policy):
    Path("in/b.png").write_bytes(with_chunks(made.PNG, (b"gAMA", b"\0\0\xb1\x8f")))
    formats = "jpg,png,tif,webp,avif,jxl,jp2,j2k,bmp,gif,ppm,pfm"
    arguments = "mdr", "in", "-o", "out", "--format", formats, "--metadata", policy, "--no-clobber"
    assert statuses(*arguments) == ["written"] * 24
    assert statuses(*arguments) == ["skipped"] * 24


@each_flag
def test_an_edited_output_is_kept_but_fails_if_it_lacks_the_policy(original, flag, monkeypatch):
    arguments, output = ("mdr", "in", "-o", "out", "--update", flag), Path("out/a.jpg")
    call(*arguments)
    edited = locate(output)
    assert "out/a.jpg was edited" in fails_every_time(*arguments)
    assert statuses(*arguments, "-n", code=1) == ["failed"]
    assert output.read_bytes() == edited
    output.write_bytes(saved(photo(seed=3), "JPEG"))
    assert statuses(*arguments) == ["skipped"]
    monkeypatch.delattr(history, "has_policy")  # The answer is on record by now.
    assert statuses(*arguments) == ["skipped"]


@pytest.mark.parametrize("is_enhanced", [False, True])
def test_check_lists_what_lacks_the_policy(original, is_enhanced):
    arguments = "auto", "in", "--update", *NO_LOCATION, "--strength", int(is_enhanced)
    if is_enhanced:
        call(*IN_PLACE)
    assert call(*arguments, "--check", "-q", code=1).stdout == f"{PATH}\n"
    call(*arguments, "--check", "-o", "out")
    call(*arguments, "--in-place")
    call(*arguments, "--check")


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("is_later", [False, True])
def test_a_redo_keeps_the_filter_and_the_size(original, policy, is_later):
    for flags in [[]] * is_later + [["--metadata", policy]]:
        call(*BACKED_UP, "--resize", "23x", *flags)
    shape = read(PATH).shape
    for rule in ([APL], [NONE], []):
        assert statuses(*BACKED_UP, *rules(*rule)) == ["written"]
        data = PATH.read_bytes()
        assert (tells(data), read(PATH).shape) == (False, shape)
        assert (b"Serial77" in data) == (policy == "no-location")
    assert Path("old/a.jpg").read_bytes() == original


def test_a_redo_takes_the_stricter_policy_and_the_smaller_size(original):
    call(*BACKED_UP, *NO_LOCATION, "--resize", "x20")
    call(*BACKED_UP, *rules(APL), "--strip", "--resize", "45x")
    assert (b"Serial77" in PATH.read_bytes(), read(PATH).shape) == (False, (20, 30, 3))
    call(*BACKED_UP, *rules(), *NO_LOCATION, "--resize", "15x")
    assert (b"Serial77" in PATH.read_bytes(), read(PATH).shape) == (False, (10, 15, 3))


@pytest.mark.parametrize("is_edited", [False, True])
@pytest.mark.parametrize("dies", [False, True])
def test_filtering_keeps_the_way_to_the_original_and_any_edit(
    original, monkeypatch, is_edited, dies
):
    pixels = read(PATH)
    call(*BACKED_UP)
    if is_edited:
        PATH.write_bytes(with_segments(PATH.read_bytes(), (0xFE, b"five stars")))
        pixels = read(PATH)
    with monkeypatch.context() as patch:
        if dies:
            patch.setattr(InPlaceHistory, "after_rename", lambda *_: None)
        call(*BACKED_UP, *NO_LOCATION)
    (line,) = lines(*BACKED_UP, *rules(NONE))
    assert (distance(read(PATH), pixels), tells(PATH.read_bytes())) == (0, False)
    assert len(line["warnings"]) == is_edited


@pytest.fixture
def stored(here):
    """Each folder has `a.jpg` and its record, which 0.3.0 wrote for all but `noted`."""
    shutil.unpack_archive(ROOT / "tests/batch/records/3-levels.zip", here)

    def again(folder, *flags, **settings):
        arguments = "mdr", folder, "--in-place", "--update", *flags
        return statuses(*arguments, **settings), Path(folder, "a.jpg").read_bytes()

    return again


@pytest.mark.parametrize("folder", [*POLICIES, "comment", "noted"])
@pytest.mark.parametrize("first", [[], NO_LOCATION], ids=str)
def test_a_stored_result_is_redone_with_its_filter_and_size(stored, folder, first):
    shape = read(f"{folder}/a.jpg").shape
    stored(folder, *first)
    status, data = stored(folder, "--backup", f"old/{folder}", *rules(NONE))
    assert (status, tells(data), read(f"{folder}/a.jpg").shape) == (["written"], False, shape)
    assert (b"Serial77" in data) == (folder not in ("credit", "none"))


def test_a_stored_result_that_was_not_filtered_is_restored_whole(stored):
    _, data = stored("all", "--backup", "old/all", *rules(NONE))
    assert data == Path("old/all/a.jpg").read_bytes()


@pytest.mark.parametrize("folder", ["all", *POLICIES, "filtered", "stripped"])
def test_a_stored_file_is_enhanced_if_it_was_only_filtered(stored, folder):
    flags, is_new = ("--backup", f"old/{folder}"), folder in ("filtered", "stripped")
    assert stored(folder, *flags, "-n")[0] == ["planned" if is_new else "skipped"]
    assert stored(folder, *flags)[0] == ["written" if is_new else "skipped"]
    assert stored(folder, *flags)[0] == ["skipped"]


def test_what_a_release_left_unfiltered_is_filtered_or_fails(stored):
    assert not tells(stored("all", *NO_LOCATION)[1])
    assert stored("skipped", *NO_LOCATION, code=1)[0] == ["failed"]
    assert b"48.858377" not in stored("comment", *NO_LOCATION)[1]
    assert statuses("mdr", "source", "-o", "out", "--update", *NO_LOCATION) == ["written"]
    assert b"48.858377" not in Path("out/a.jpg").read_bytes()


def test_a_raw_file_in_place_is_named_as_it_keeps_its_position(original):
    Path("in/b.nef").write_bytes(b"II*\0 not read")
    assert "b.nef" in call("auto", "in", "--in-place", *NO_LOCATION, code=1).stderr
    assert not tells(PATH.read_bytes())
    call("auto", "in", "--in-place", *NO_LOCATION, "--exclude", "*.nef")
    call("auto", "in", "--in-place")
