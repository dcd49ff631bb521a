"""--prune removes what we wrote for a source that is gone, and nothing else."""

import functools
import os
import shutil
import time
from pathlib import Path

import pytest

from tests.commands import call, contents, posix_only, statuses
from tests.pictures import sample, write

SITE = ("mdr", "-r", "in", "-o", "out", "--update")
LIBRARY = ("auto", "in", "-o", "out", "--update", "--prune")


def outputs():
    return list(contents(Path("out")))


@pytest.fixture
def good(photos):
    """The bytes of in/good.jpg, which `auto` copies."""
    return write("in/good.jpg", sample()).read_bytes()


def test_the_rest_is_copied_once_and_pruned_too(photos):
    Path("in/sub/logo.svg").write_text("<svg/>")
    arguments = *SITE, "--copy-rest", "--prune", "--format", "webp", "--resize", 20
    call(*arguments)
    assert Path("out/sub/logo.svg").read_text() == "<svg/>"
    assert statuses(*arguments) == ["skipped"] * 4
    os.unlink("in/sub/logo.svg")
    call(*arguments)
    assert outputs() == ["a.webp", "b.webp", "sub/c.webp"]


def test_prune_removes_only_what_is_ours_unedited_and_orphaned(photos):
    write("other/x.png"), write("in/left-out.png")
    call(*SITE), call("mdr", "other", *SITE[3:])
    write("out/own.png"), write("out/b.jpg", seed=5)
    shutil.rmtree("other"), os.unlink("in/a.png"), os.unlink("in/b.jpg")
    before, arguments = contents(Path("out")), (*SITE, "--prune", "--exclude", "left*")
    assert call(*arguments, "-n").stdout == f"remove {Path('out/a.png')}\n"
    assert contents(Path("out")) == before
    assert statuses(*arguments, "--backup", "kept") == ["removed", "skipped"]
    assert contents(Path("kept")) == {"a.png": before.pop("a.png")}
    assert contents(Path("out")) == before


def test_prune_follows_a_renamed_tree(photos):
    call(*SITE)
    os.rename("in", "new"), os.unlink("new/a.png")
    call("mdr", "-r", "new", *SITE[3:])
    call("mdr", "-r", "new", *SITE[3:], "--prune")
    assert outputs() == ["b.jpg", "sub/c.png"]


@pytest.mark.parametrize("is_there", [False, True])
def test_prune_refuses_a_missing_or_empty_folder(photos, is_there):
    call(*SITE)
    shutil.rmtree("in")
    if is_there:
        os.makedirs("in/sub")
    assert "mounted" in call(*SITE, "--prune", code=2).stderr
    assert len(outputs()) == 3


@pytest.mark.parametrize("flags", [[], ["--preserve"]])
def test_our_own_copy_of_a_good_picture_is_pruned(good, flags):
    call(*LIBRARY, *flags)
    assert Path("out/good.jpg").read_bytes() == good
    os.unlink("in/good.jpg")
    assert call(*LIBRARY, *flags).stderr == ""
    assert outputs() == ["a.png", "b.jpg"]


@pytest.mark.parametrize("precision", [1, 10**9])
def test_a_copy_is_still_ours_after_a_cache_has_restored_it(good, precision):
    call(*LIBRARY)
    os.rename("out", "cache"), shutil.copytree("cache", "out")
    moment = os.stat("out/good.jpg").st_mtime_ns // precision * precision
    os.utime("out/good.jpg", ns=(moment, moment))
    call(*LIBRARY), os.unlink("in/good.jpg"), call(*LIBRARY)
    assert outputs() == ["a.png", "b.jpg"]


@pytest.mark.parametrize("flags", [[], ["--preserve"]])
@pytest.mark.parametrize("act", [os.replace, shutil.copyfile, shutil.copy2])
@pytest.mark.parametrize("runs_between", [0, 1])
@pytest.mark.slow
def test_an_original_that_was_put_in_its_outputs_place_is_kept(good, flags, act, runs_between):
    call(*LIBRARY, *flags)
    time.sleep(0.02)  # File times move in ticks of the kernel's clock.
    act("in/good.jpg", "out/good.jpg")
    for _ in range(runs_between):
        call(*LIBRARY[:-1], *flags)
    Path("in/good.jpg").unlink(missing_ok=True)
    for more in (["-n"], []):
        assert "good.jpg: kept, though" in call(*LIBRARY, *flags, *more).stderr
    assert call(*LIBRARY, *flags).stderr == ""
    assert Path("out/good.jpg").read_bytes() == good


def test_an_identical_file_that_was_there_first_is_kept(good):
    os.mkdir("out"), shutil.copyfile("in/good.jpg", "out/good.jpg")
    call(*LIBRARY), call(*LIBRARY, "--sensitivity", "low")
    os.unlink("in/good.jpg")
    assert "good.jpg: kept" in call(*LIBRARY).stderr
    assert Path("out/good.jpg").read_bytes() == good


@pytest.mark.parametrize("method", ["auto", "mdr"])
@pytest.mark.parametrize("act", [os.replace, shutil.copy2, shutil.copyfile])
def test_a_new_picture_of_the_same_name_does_not_replace_a_moved_original(good, method, act):
    call(method, *LIBRARY[1:])
    time.sleep(0.02)
    act("in/good.jpg", "out/good.jpg"), Path("in/good.jpg").unlink(missing_ok=True)
    if act is shutil.copyfile:  # Only a run that saw the source gone can tell this from a checkout.
        call(method, *LIBRARY[1:])
    write("in/good.jpg", seed=7)
    assert "earlier original" in call(method, *LIBRARY[1:], code=1).stderr
    assert Path("out/good.jpg").read_bytes() == good
    call(method, *LIBRARY[1:], "--backup", "kept")
    assert contents(Path("kept")) == {"good.jpg": good}


def test_an_edited_good_picture_replaces_its_copy_after_a_fresh_checkout(good):
    call(*LIBRARY)
    os.rename("out", "old"), shutil.copytree("old", "out", copy_function=shutil.copyfile)
    flipped = write("in/good.jpg", sample()[:, ::-1]).read_bytes()
    call(*LIBRARY)
    assert Path("out/good.jpg").read_bytes() == flipped


@posix_only
def test_a_disk_that_ignores_case_keeps_the_output_of_a_renamed_picture(photos, monkeypatch):
    write("in/New.jpeg")
    arguments = *SITE, "--format", "jpg", "--prune"
    call(*arguments)
    os.rename("in/New.jpeg", "in/new.jpg")

    def either_case(real, *values, **more):
        same = (v.replace("out/new.jpg", "out/New.jpg") if type(v) is str else v for v in values)
        return real(*same, **more)

    for name in ("stat", "lstat", "open", "replace", "unlink"):
        monkeypatch.setattr(os, name, functools.partial(either_case, getattr(os, name)))
    assert "removed" not in statuses(*arguments)
    assert set(statuses(*arguments)) == {"skipped"}
    assert "New.jpg" in outputs()


def test_a_stray_file_does_not_make_an_unmounted_folder_look_mounted(photos):
    arguments = *SITE, "--prune", "--copy-rest"
    call(*arguments)
    before = contents(Path("out"))
    shutil.rmtree("in"), os.mkdir("in"), Path("in/NOT_MOUNTED").touch()
    assert "mounted" in call(*arguments, code=2).stderr
    assert contents(Path("out")) == before


@pytest.mark.parametrize("flags", [[], ["--copy-rest"]])
def test_an_emptied_subfolder_is_pruned_only_once_it_is_deleted(photos, flags):
    write("in/sub/2024/d.png"), Path("in/sub/2024/notes.txt").touch()
    arguments = *SITE, "--prune", *flags
    call(*arguments)
    before = set(outputs())
    shutil.rmtree("in/sub"), os.mkdir("in/sub"), Path("in/sub/stray").touch(), os.unlink("in/a.png")
    (warning,) = call(*arguments).stderr.splitlines()
    assert f"{Path('in/sub')}: has lost all its pictures" in warning
    assert "delete the folder" in warning
    assert before - set(outputs()) == {"a.png"}
    shutil.rmtree("in/sub"), os.mkdir("out/own")
    assert call(*arguments).stderr == ""
    assert sorted(os.listdir("out")) == [".enhance.sqlite", "b.jpg", "own"]


def test_a_folder_that_never_had_pictures_is_pruned_until_it_is_empty(photos):
    os.mkdir("css"), Path("css/a.css").touch(), Path("css/b.css").touch()
    arguments = *SITE, "--prune", "--copy-rest"
    os.rename("css", "in/css"), call(*arguments), os.unlink("in/css/a.css")
    assert call(*arguments).stderr == ""
    os.unlink("in/css/b.css")
    assert "has lost all its files" in call(*arguments).stderr
    assert [name for name in outputs() if "css" in name] == ["css/b.css"]


@pytest.mark.parametrize(
    ("output", "made"), [("in", "in/sub/c.webp"), ("in/sub/out", "in/sub/out/sub/c.webp")]
)
def test_outputs_within_the_input_folder_are_pruned_in_subfolders_too(photos, output, made):
    arguments = "mdr", "-r", "in", "-o", output, "--format", "webp", "--update", "--prune"
    write("in/sub/d.png"), call(*arguments)
    assert Path(made).exists()
    os.unlink("in/sub/c.png"), call(*arguments)
    assert not Path(made).exists()
    assert len(list(photos.rglob("*.webp"))) == 3
