"""No ordinary call loses or spoils an original."""

import contextlib
import os
import pty
import signal
import sqlite3
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest
from PIL import Image

from enhance.batch.system import files
from tests import outside
from tests.commands import COMMAND, call, contents, lines, posix_only, run, statuses, under_way
from tests.pictures import photo, sample, write

IN_PLACE = ("apl", "-r", "in", "--in-place", "--update")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def test_a_backup_has_each_version_once_at_its_path(photos):
    originals = contents(photos)
    call(*IN_PLACE, "--backup", "in/kept")
    assert statuses(*IN_PLACE, "--backup", "in/kept") == ["skipped"] * 3
    assert contents(Path("in/kept")) == originals
    for _ in range(2):
        second = write("in/a.png", seed=8).read_bytes()
        call(*IN_PLACE, "--backup", "in/kept")
    assert contents(Path("in/kept")) == originals | {"a.~1~.png": second}


def test_a_backup_keeps_earlier_outputs_and_a_dry_run_keeps_nothing(photos):
    call("mdr", "-r", "in", "-o", "out", "--backup", "kept")
    first = contents(Path("out"))
    call("apl", "-r", "in", "-o", "out", "--backup", "kept", "-n")
    assert not Path("kept").exists()
    call("apl", "-r", "in", "-o", "out", "--backup", "kept")
    assert contents(Path("kept")) == first


@pytest.mark.parametrize(
    ("given", "places"),
    [
        ("in/a.png in/sub/c.png in/kept/x.png", ["a.png", "sub/c.png"]),
        ("--files-from list", ["in/a.png", "in/sub/c.png"]),
        ("--files-from list --root in", ["a.png", "sub/c.png"]),
    ],
)
def test_named_files_keep_their_folders_in_a_backup(photos, given, places):
    old = write("in/kept/x.png").read_bytes()
    Path("list").write_text("in/a.png\nin/sub/c.png\nin/kept/x.png")
    call("apl", *given.split(), "--in-place", "--backup", "in/kept")
    assert list(contents(Path("in/kept"))) == [*places, "x.png"]
    assert Path("in/kept/x.png").read_bytes() == old


def test_what_cannot_be_backed_up_is_not_replaced(photos):
    os.mkdir("kept"), Path("kept/sub").touch()
    before = Path("in/sub/c.png").read_bytes()
    assert "c.png: cannot back it up" in call(*IN_PLACE, "--backup", "kept", code=1).stderr
    assert Path("in/sub/c.png").read_bytes() == before
    assert "folder of its own" in call(*IN_PLACE, "--backup", ".", code=2).stderr


def test_in_place_skips_a_stereo_pair_unless_the_loss_is_allowed(here):
    left, right = (Image.fromarray(photo(seed=seed)) for seed in (0, 1))
    os.mkdir("in"), left.save("in/a.mpo", save_all=True, append_images=[right])
    before = contents(Path("in"))
    (line,) = lines(*IN_PLACE)
    assert (line["status"], contents(Path("in"))) == ("skipped", before)
    assert "--backup" in line["warnings"][0]
    assert call(*IN_PLACE).stderr == ""
    assert statuses(*IN_PLACE, "--backup", "kept") == ["written"]
    assert contents(Path("kept")) == before


def test_the_mark_outlives_the_record(photos):
    call(*IN_PLACE)
    os.unlink(photos / files.RECORD), os.rename("in/sub", "moved")
    assert statuses("mdr", "in", "moved", "--in-place", "--update") == ["skipped"] * 3


def test_the_mark_outlives_an_edit_of_the_rating(photos):
    call(*IN_PLACE)
    edit = [outside.tool("exiftool"), "-q", "-r", "-overwrite_original", "-XMP:Rating=4", "in"]
    subprocess.run(edit, check=True)
    assert statuses(*IN_PLACE) == ["skipped"] * 3


def test_what_auto_left_alone_can_be_run_again_with_a_flag(here):
    arguments = "auto", write("in/a.png", sample()), "--in-place", "--update"
    assert statuses(*arguments) == ["skipped"]
    assert statuses(*arguments, "-n") == ["skipped"]
    assert statuses(*arguments, "--sensitivity", "always") == ["written"]


def test_a_reference_that_would_be_replaced_is_refused(photos):
    arguments, before = ("mdr", "in", "--in-place", "--fit-on", "in/a.png"), contents(photos)
    assert "copy it out" in call(*arguments, "--update", code=2).stderr
    assert contents(photos) == before
    assert "copy it out" in call(*arguments).stderr


@linux_only
def test_a_replaced_file_keeps_its_own_acl(photos):
    def acl(user):
        entries = [(1, 6, -1), (2, 6, user), (4, 4, -1), (16, 6, -1), (32, 4, -1)]
        return b"\2\0\0\0" + b"".join(struct.pack("<HHi", *entry) for entry in entries)

    access = "system.posix_acl_access"
    try:
        os.setxattr("in", "system.posix_acl_default", acl(1234))
    except OSError:
        pytest.skip("needs a file system with ACLs")
    os.setxattr("in/b.jpg", access, acl(4321))
    call(*IN_PLACE)
    assert access not in os.listxattr("in/a.png")
    assert os.getxattr("in/b.jpg", access) == acl(4321)


def test_a_split_hard_link_is_told(photos):
    os.link("in/a.png", "twin.png")
    assert "a.png: warning: it was a hard link" in call(*IN_PLACE).stderr


@posix_only
@pytest.mark.slow
def test_ctrl_c_at_a_terminal_ends_the_shells_loop(expected):
    script = 'for n in 1 2; do "$@" apl in -o out$n --json -j 1; done'
    pid, terminal = pty.fork()
    if not pid:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # A background job inherits it ignored.
        os.execvp("bash", ["bash", "-c", script, "bash", *COMMAND])
    shown = b""
    while b"written" not in shown:
        shown += os.read(terminal, 4096)
    os.write(terminal, b"\3")
    with contextlib.suppress(OSError):
        while os.read(terminal, 4096):
            pass
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGINT
    assert not Path("out2").exists()
    assert not list(Path().rglob("*.tmp"))


@posix_only
@pytest.mark.slow
def test_a_sweep_takes_what_the_dead_left_and_nothing_else(expected):
    live = under_way("apl", "in", "-o", "out", "-j", 2)
    live.send_signal(signal.SIGSTOP)
    try:
        here, far, old = (
            Path(f"out/.enhance-{kernel}-00-0{n}.tmp")
            for n, kernel in enumerate((files.kernel_id(), "0", "0"))
        )
        here.touch(), far.touch(), old.touch()
        os.utime(old, (time.time() - 7200,) * 2)
        call("apl", "in/00.png", "-o", "out")
        assert (here.exists(), far.exists(), old.exists()) == (True, True, False)
    finally:
        live.send_signal(signal.SIGCONT)
    assert (live.communicate()[1], live.returncode) == (b"", 0)
    call("apl", "in/00.png", "-o", "out")
    assert (here.exists(), far.exists()) == (False, True)


@posix_only
@pytest.mark.slow
def test_a_list_that_names_the_record_leaves_it_locked(expected):
    call("mdr", "in/00.png", "--in-place", "--update")
    os.symlink(files.RECORD, "in/link.png")
    Path("list").write_text("\n".join(["in/link.png", *map(str, sorted(Path("in").iterdir()))]))
    process = under_way("mdr", "--files-from", "list", "--in-place", "--update", "-j", 1)
    process.send_signal(signal.SIGSTOP)
    try:
        with contextlib.closing(sqlite3.connect(f"in/{files.RECORD}", timeout=0)) as db:  # noqa: SIM117
            with pytest.raises(sqlite3.OperationalError, match="locked"):
                db.execute("BEGIN EXCLUSIVE")
    finally:
        process.send_signal(signal.SIGCONT)
    assert (
        process.communicate()[1]
        == b"enhance: in/link.png: is the record of --update, not a picture\n"
    )


@linux_only
@pytest.mark.parametrize("megabytes", [60, 150, 250])
@pytest.mark.slow
def test_too_little_address_space_is_a_clear_error(here, megabytes):
    import resource

    Image.new("RGB", (8000, 8000)).save("a.jpg")
    limit = (megabytes << 20,) * 2
    result = run(
        "mdr",
        "a.jpg",
        "-o",
        "out",
        code=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit),
    )
    assert "memory" in result.stderr.lower()


def test_files_without_inode_numbers_are_still_told_apart(photos, monkeypatch):
    def unnumbered(*arguments, real=os.stat, **settings):
        status = real(*arguments, **settings)
        times = {n: getattr(status, n) for n in ("st_atime_ns", "st_mtime_ns", "st_ctime_ns")}
        return os.stat_result((status.st_mode, 0, *status[2:]), times)

    monkeypatch.setattr(os, "stat", unnumbered)
    for _ in range(2):
        assert statuses("mdr", "-r", "in", "-o", "out") == ["written"] * 3
    assert "is an input" in call("mdr", "in", "-o", "in", code=2).stderr
