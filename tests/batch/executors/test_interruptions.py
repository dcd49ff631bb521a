"""Real processes, real signals, and disks that refuse."""

import ctypes
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from enhance.batch.system import files
from tests.commands import contents, posix_only, run, start, statuses, under_way
from tests.pictures import photo, write

pytestmark = [posix_only, pytest.mark.slow]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_stops_the_run_and_leaves_only_whole_files(expected, number, code):
    arguments = "apl", "in", "-o", "out", "--update", "-j", 2
    process = under_way(*arguments)
    process.send_signal(number)
    assert (process.communicate()[1], process.returncode) == (b"", code)
    done = contents(Path("out"))
    assert done.items() < expected.items()
    assert statuses(*arguments).count("skipped") == len(done)
    assert contents(Path("out")) == expected


def test_a_signal_ends_a_wait_for_standard_input(here):
    process = start("mdr", "-", "-o", "out", stdin=subprocess.PIPE)
    process.stdin.write(bytes(1 << 20))  # more than a pipe holds, so it is reading by now
    process.stdin.flush()
    process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == (b"", 130)


@pytest.mark.parametrize(("flags", "folder"), [("-o out", "out"), ("--in-place", "in")])
def test_kill_9_loses_nothing_and_enhances_nothing_twice(expected, flags, folder):
    arguments, rng = ("apl", "in", "--update", "-j", 2, *flags.split()), random.Random(0)
    originals = contents(Path("in"))
    for _ in range(4):
        process = under_way(*arguments)
        time.sleep(rng.uniform(0, 0.02))
        process.kill()
        process.communicate()
        for name, data in contents(Path(folder)).items():
            assert name.endswith(".tmp") or data in (expected[name], originals[name])
    Path(folder, f".enhance-{files.kernel_id()}-00-00.tmp").touch()
    assert "written" in statuses(*arguments)
    assert contents(Path(folder)) == expected


@pytest.mark.parametrize("moment", ["before", "after"])
def test_death_at_the_rename_itself_enhances_nothing_twice(expected, moment):
    rename = "rename(*a), " if moment == "after" else ""
    code = (
        "import os; from enhance.cli import main; rename = os.replace; "
        f"os.replace = lambda *a: ({rename}os.kill(os.getpid(), 9)); main()"
    )
    arguments = "apl", "in", "--in-place", "--update"
    assert subprocess.run([sys.executable, "-c", code, *arguments]).returncode == -9
    assert statuses(*arguments).count("skipped") == (moment == "after")
    assert contents(Path("in")) == expected


@pytest.mark.parametrize(("flags", "folder"), [("-o out", "out"), ("--in-place", "in")])
def test_a_second_update_run_exits_at_once(expected, flags, folder):
    arguments = "apl", "in", "--update", "-j", 1, *flags.split()
    first = under_way(*arguments)
    first.send_signal(signal.SIGSTOP)
    try:
        assert "another --update run" in run(*arguments, code=1).stderr
    finally:
        first.send_signal(signal.SIGCONT)
    first.communicate()
    assert first.returncode == 0
    assert contents(Path(folder)) == expected


@pytest.mark.parametrize("flags", ["-o out", "--in-place", "--in-place --update"])
def test_a_disk_that_fills_loses_nothing(here, flags):
    import resource

    for folder in ("in", "out"):
        write(f"{folder}/large.bmp", photo(size=(400, 300)))
    before = contents(here)
    result = run(
        *("mdr", "in", *flags.split()),
        code=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert result.stderr == "enhance: in/large.bmp: cannot write its result: file too large\n"
    assert contents(here) == before


def heed_permissions():
    """Root ignores them, until it gives up the two capabilities that let it."""
    if os.geteuid() == 0:
        for capability in (1, 2):
            assert ctypes.CDLL(None).prctl(24, capability, 0, 0, 0) == 0  # PR_CAPBSET_DROP


@pytest.mark.parametrize("flags", ["-o in/sub", "-o in/sub --update", "-o in/sub/new"])
def test_a_read_only_folder_is_a_clear_error(photos, flags):
    before = contents(photos)
    os.chmod("in/sub", 0o555)
    result = run("mdr", "in", *flags.split(), code=1, preexec_fn=heed_permissions)
    causes = {line.rpartition(": ")[2] for line in result.stderr.splitlines()}
    assert causes == {"permission denied"}
    assert contents(photos) == before


def test_an_unreadable_subfolder_stops_nothing(photos):
    os.chmod("in/sub", 0)
    result = run("mdr", "-r", "in", "-o", "out", code=1, preexec_fn=heed_permissions)
    os.chmod("in/sub", 0o755)
    assert result.stderr == "enhance: in/sub: cannot list this folder: permission denied\n"
    assert sorted(os.listdir("out")) == ["a.png", "b.jpg"]
