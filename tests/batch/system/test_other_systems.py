"""Windows and macOS, with their calls simulated."""

import os
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import click.core
import pytest

from enhance.api import flags
from enhance.batch.system import backup, files
from enhance.cli import main
from tests.commands import call, contents, lines, posix_only, statuses
from tests.pictures import write

pytestmark = posix_only


class Like(SimpleNamespace):
    """Another object, with some attributes changed."""

    def __getattr__(self, name):
        return getattr(self.real, name)


@pytest.fixture
def windows(monkeypatch):
    def guarded(real):
        def act(*paths):
            if os.path.exists(paths[-1]) and not os.stat(paths[-1]).st_mode & stat.S_IWRITE:
                raise PermissionError(13, "Access is denied")
            return real(*paths)

        return act

    for module in (flags, files):
        monkeypatch.setattr(module, "sys", Like(real=sys, platform="win32"))
    monkeypatch.setattr(click.core, "os", Like(real=os, name="nt"))
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def test_windows_expands_wildcards_in_inputs_alone(here, windows, monkeypatch):
    for name in ("a.png", "b.png", "a[1].jpg", "a1.jpg", "x.bmp", "y.bmp", "in/z.bmp", "in/c.png"):
        write(name)
    words = "enhance mdr *.png a[1].jpg in --exclude *.bmp -o ~/out"
    monkeypatch.setattr(sys, "argv", words.split()), monkeypatch.setenv("HOME", str(here))
    with pytest.raises(SystemExit, match="0"):
        main()
    assert list(contents(Path("out"))) == ["a.png", "a[1].jpg", "b.png", "c.png"]


def test_a_junction_is_not_followed(photos, monkeypatch):
    def lstat(path, real=os.lstat):
        return Like(real=real(path), st_reparse_tag=0xA0000003 * str(path).endswith("sub"))

    monkeypatch.setattr(os, "lstat", lstat)
    assert [line["input"] for line in lines("mdr", "-r", "in", "--in-place", "-n")] == [
        "in/a.png",
        "in/b.jpg",
    ]


def test_read_only_files_are_replaced_backed_up_and_pruned(photos, windows):
    os.chmod("in/a.png", 0o444)
    mirror = "mdr", "in", "-o", "out", "--update", "--prune", "--preserve"
    call(*mirror)
    assert statuses("apl", "in", "--in-place", "--backup", "kept") == ["written"] * 2
    assert statuses(*mirror) == ["written"] * 2
    for top in ("in", "out", "kept"):
        assert stat.S_IMODE(os.stat(f"{top}/a.png").st_mode) == 0o444
    os.rename("in/a.png", "gone.png")
    assert statuses(*mirror) == ["removed", "skipped"]
    assert not list(Path().rglob("*.tmp"))


@pytest.mark.parametrize("works", [True, False])
@pytest.mark.parametrize("platform", ["darwin", "win32", "freebsd14"])
def test_in_place_keeps_tags_and_access_lists_or_warns(here, monkeypatch, platform, works):
    given = {}

    def copyfile(source, target, state, flags):
        given[os.stat(target).st_ino] = Path(os.fsdecode(source)).name.encode() * (flags == 5)
        return 0 if works else -1

    def get_security(path, part, descriptor, size, needed):
        needed.contents.value = len(path)
        if descriptor is not None:
            descriptor.raw = path.encode()
        return descriptor is not None

    def set_security(path, part, descriptor):
        given[os.stat(path).st_ino] = descriptor.raw
        return works

    library = SimpleNamespace(
        copyfile=copyfile, GetFileSecurityW=get_security, SetFileSecurityW=set_security
    )
    monkeypatch.setattr(backup, "sys", Like(real=sys, platform=platform))
    monkeypatch.setattr(backup, "_library", lambda name: library)
    (line,) = lines("apl", write("a.png"), "--in-place")
    if works and platform != "freebsd14":
        assert (given, line["warnings"]) == ({os.stat("a.png").st_ino: b"a.png"}, [])
    else:
        assert "access list and tags" in line["warnings"][0]
