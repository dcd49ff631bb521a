"""--update, into a folder and in place."""

import contextlib
import os
import shutil
import sqlite3
import stat
from pathlib import Path

import pytest

from enhance.batch.record import database, rows
from enhance.batch.system.files import RECORD
from enhance.formats.png import chunks
from tests.commands import call, contents, posix_only, statuses
from tests.pictures import photo, write

MIRROR = ("mdr", "-r", "in", "-o", "out", "--update")
IN_PLACE = ("apl", "-r", "in", "--in-place", "--update")
WRITTEN, SKIPPED = ["written"] * 3, ["skipped"] * 3
FIRST = ["written", "skipped", "skipped"]


def edit_keeping_size_and_time(path):
    before, data = os.stat(path), bytearray(Path(path).read_bytes())
    data[-1] ^= 1
    Path(path).write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_the_record_is_written_only_with_update(photos):
    call(*MIRROR[:-1])
    assert not list(Path("out").glob(".*"))
    assert statuses(*MIRROR) == WRITTEN
    assert list(Path("out").rglob(".*")) == [Path("out", RECORD)]


def test_finished_work_is_skipped(photos):
    call(*MIRROR)
    assert statuses(*MIRROR, "-j", 1, "--max-pixels", 9, "--color", "scalar") == SKIPPED
    write("in/0.png")
    assert statuses(*MIRROR, "-n") == ["planned", *SKIPPED]
    assert statuses(*MIRROR) == ["written", *SKIPPED]


@pytest.mark.parametrize(
    "flags",
    [
        "--color vector",
        "--strength 0.5",
        "--quality 50",
        "--strip",
        "--strict",
        "--fit-on in/a.png",
    ],
)
def test_changed_settings_redo_it(photos, flags):
    call(*MIRROR)
    assert statuses(*MIRROR, *flags.split()) == WRITTEN
    assert statuses(*MIRROR, *flags.split()) == SKIPPED
    assert statuses(*MIRROR) == WRITTEN
    assert statuses("vhist", *MIRROR[1:]) == WRITTEN


def test_a_changed_reference_redoes_it(photos):
    call(*MIRROR, "--fit-on", write("reference.png"))
    assert statuses(*MIRROR, "--fit-on", write("reference.png", seed=5)) == WRITTEN


@pytest.mark.parametrize("fresh", [0, 10**12])
def test_an_edit_redoes_it_even_with_the_old_time(photos, monkeypatch, fresh):
    monkeypatch.setattr(rows, "_FILE_TIME_STEP_NS", fresh)
    write("in/0.bmp")
    call(*MIRROR)
    edit_keeping_size_and_time("in/0.bmp")
    assert statuses(*MIRROR) == ["written", *SKIPPED]


def test_a_deleted_output_is_redone(photos):
    call(*MIRROR)
    os.unlink("out/a.png")
    assert statuses(*MIRROR) == FIRST


def test_a_failed_file_is_tried_again(photos):
    Path("in/a.png").write_bytes(b"")
    for _ in range(2):
        assert statuses(*MIRROR, code=1)[0] == "failed"
    write("in/a.png")
    assert statuses(*MIRROR) == FIRST


@pytest.mark.parametrize("arguments", [MIRROR, IN_PLACE])
def test_a_fresh_checkout_elsewhere_is_up_to_date(photos, here, tmp_path_factory, arguments):
    call(*arguments)
    copy = shutil.copytree(here, tmp_path_factory.mktemp("a") / "b", copy_function=shutil.copyfile)
    os.chdir(copy)
    assert statuses(*arguments) == SKIPPED


def damage(path, kind):
    data = path.read_bytes()
    wrecked = data[:4096] + b"\xff" * (len(data) - 4096)
    path.write_bytes({"text": b"x" * 999, "empty": b"", "cut": data[:5000], "pages": wrecked}[kind])


every_damage = pytest.mark.parametrize("kind", ["text", "empty", "cut", "pages"])


@every_damage
def test_a_damaged_record_is_reported_and_rebuilt(photos, kind):
    call(*MIRROR)
    damage(Path("out", RECORD), kind)
    assert "is damaged" in call(*MIRROR).stderr
    assert statuses(*MIRROR) == SKIPPED


@every_damage
def test_in_place_a_damaged_record_stops_the_run(photos, kind):
    call(*IN_PLACE)
    damage(photos / RECORD, kind)
    before = contents(photos), (photos / RECORD).read_bytes()
    assert "enhanced twice" in call(*IN_PLACE, code=1).stderr
    assert (contents(photos), (photos / RECORD).read_bytes()) == before


@pytest.mark.parametrize(("arguments", "folder"), [(MIRROR, "out"), (IN_PLACE, "in")])
def test_a_newer_record_is_refused_untouched(photos, arguments, folder):
    call(*arguments)
    path = Path(folder, RECORD)
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA user_version = {database.VERSION + 1}")
    before = path.read_bytes()
    assert "newer version" in call(*arguments, code=1).stderr
    assert path.read_bytes() == before


def test_in_place_enhances_each_picture_once(photos):
    assert statuses(*IN_PLACE) == WRITTEN
    once = contents(photos)
    assert statuses(*IN_PLACE, "--gamma", 0.5) == SKIPPED
    assert statuses("vhist", *IN_PLACE[1:]) == SKIPPED
    assert statuses("apl", "in/sub/c.png", "--in-place", "--update") == ["skipped"]
    assert contents(photos) == once
    os.rename("in/b.jpg", "in/sub/renamed.jpg")
    write("in/a.png", seed=7)
    assert statuses(*IN_PLACE) == FIRST


def test_in_place_knows_of_a_run_on_a_subfolder(photos):
    call("apl", "in/sub", "--in-place", "--update")
    assert statuses(*IN_PLACE) == ["written", "written", "skipped"]


@posix_only
def test_in_place_keeps_mode_and_owner_and_goes_through_links(photos):
    target = write("elsewhere/x.png")
    call("apl", target, "-o", "expected.png")
    target.chmod(0o440)
    if os.geteuid() == 0:
        os.chown(target, 1234, 4321)
    before = target.stat()
    os.symlink("../elsewhere/x.png", "in/link.png")
    for _ in range(2):
        call(*IN_PLACE)
    after = target.stat()
    assert os.path.islink("in/link.png")
    assert target.read_bytes() == Path("expected.png").read_bytes()
    assert (after.st_uid, after.st_gid) == (before.st_uid, before.st_gid)
    assert stat.S_IMODE(after.st_mode) == 0o440


def test_in_place_syncs_before_the_rename(photos, monkeypatch):
    synced, renamed, sync, rename = [], [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (sync(fd), synced.append(os.fstat(fd).st_ino)))
    monkeypatch.setattr(
        os, "replace", lambda a, b: (renamed.append(os.stat(a).st_ino in synced), rename(a, b))
    )
    call(*IN_PLACE)
    assert renamed == [True] * 3


@pytest.mark.parametrize("arguments", [MIRROR, IN_PLACE])
def test_a_source_that_changes_while_it_is_read_is_left_alone(photos, monkeypatch, arguments):
    from enhance.formats import codec

    encode = codec.write

    def upload_more(picture, target):
        if picture.format.name == "jpeg":
            with open("in/b.jpg", "ab") as file:
                file.write(b"more")
        return encode(picture, target)

    before = Path("in/b.jpg").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(codec, "write", upload_more)
        assert "b.jpg: changed while" in call(*arguments, code=1).stderr
    assert Path("in/b.jpg").read_bytes() == before + b"more"
    assert not list(Path().rglob("*.tmp"))
    assert statuses(*arguments) == ["skipped", "written", "skipped"]


@pytest.mark.parametrize("changed", [("--gamma", 0.5), ("--resize", 20), ("--quality", 50)])
def test_in_place_other_settings_are_named_once_in_one_line(photos, changed):
    call(*IN_PLACE)
    assert call(*IN_PLACE).stderr == ""
    assert "3 pictures" in call(*IN_PLACE, *changed, "--dry-run").stderr
    assert call(*IN_PLACE, *changed, "-q").stderr == ""
    (line,) = call(*IN_PLACE, *changed).stderr.splitlines()
    assert "not applied to 3 pictures" in line
    assert "put back their originals, if you kept them" in line
    assert call(*IN_PLACE, *changed).stderr == call(*IN_PLACE).stderr == ""
    write("in/a.png", seed=0)
    assert "2 pictures" in call(*IN_PLACE, *changed).stderr


def test_an_edited_output_stays_though_its_metadata_is_malformed_or_it_has_grown(photos):
    call(*MIRROR)
    edited = write("out/a.png", seed=9).read_bytes()
    profile = chunks.pack([chunks.Chunk(b"iCCP", b"name\0\0not deflated")])
    Path("out/a.png").write_bytes(edited[:33] + profile + edited[33:])  # after the header
    write("out/sub/c.png", photo(size=(600, 400)))
    before = contents(Path("out"))
    assert statuses(*MIRROR, "--max-pixels", 0.1) == SKIPPED
    assert contents(Path("out")) == before
