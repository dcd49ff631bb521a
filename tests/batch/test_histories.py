"""Whatever befalls a tree between runs, no picture is enhanced twice, lost or left in part.

ENHANCE_HISTORIES sets how many are tried.
"""

import contextlib
import errno
import functools
import os
import shutil
import struct
import sys
import tempfile
import zlib
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import enhance
from enhance.batch.system import files, runtime
from enhance.cli import main
from tests.pictures import photo, read, write

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="forks"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
NAMES = st.sampled_from(["a.png", "b.png", "sub/a.png", "sub/deep/c.png"])
CALLS = {"in place": "tree --in-place", "part": "tree/sub --in-place", "mirror": "source -o out"}


@functools.cache
def once(seed):
    return enhance.apl(photo(seed=seed)).tobytes()


def with_fault(arguments, fault, moment):
    """Run in a child that dies, or finds the disk full, at that one of its calls on the disk."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    calls = iter(range(10**6))

    def faulty(real, *values, **more):
        if next(calls) >= moment:
            if fault == "kill":
                os.kill(os.getpid(), 9)
            if fault == "full":
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*values, **more)

    try:
        for owner, name in (
            (os, "replace"),
            (os, "fsync"),
            (os, "link"),
            (os, "unlink"),
            (files, "stage"),
        ):
            setattr(owner, name, functools.partial(faulty, getattr(owner, name)))
        for name in ("sync_folder", "discard") if fault == "kill" else ():
            setattr(files, name, functools.partial(faulty, getattr(files, name)))
        os._exit(CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code)
    finally:
        os._exit(99)


class InFolder(RuleBasedStateMachine):
    """A machine that works in a folder of its own."""

    def __init__(self):
        super().__init__()
        runtime.prepare()
        self.back, self.folder = os.getcwd(), tempfile.mkdtemp()
        os.chdir(self.folder)


class Histories(InFolder):
    """`tree` is enhanced in place, and `source`, its twin, into `out`."""

    def __init__(self):
        super().__init__()
        self.seeds, self.count = {}, 0  # the seed of the picture at each name

    def teardown(self):
        os.chdir(self.back)
        shutil.rmtree(self.folder)

    @initialize()
    def fill(self):
        self.add("a.png"), self.add("sub/a.png")

    @rule(name=NAMES)
    def add(self, name):
        self.seeds[name] = self.count = self.count + 1
        write(f"tree/{name}", seed=self.count), write(f"source/{name}", seed=self.count)

    @rule(name=NAMES, new=NAMES, act=st.sampled_from([os.replace, shutil.copyfile]))
    def move_or_copy(self, name, new, act):
        if name in self.seeds and name != new:
            for top in ("tree", "source"):
                Path(top, new).parent.mkdir(parents=True, exist_ok=True)
                act(f"{top}/{name}", f"{top}/{new}")
            self.seeds[new] = self.seeds.pop(name) if act is os.replace else self.seeds[name]

    @rule(name=NAMES, top=st.sampled_from(["tree", "out"]))
    def edit_metadata(self, name, top):
        with contextlib.suppress(FileNotFoundError):
            data, chunk = Path(top, name).read_bytes(), b"tEXtRating\x005"
            chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
            Path(top, name).write_bytes(data[:33] + chunk + data[33:])

    @rule(top=st.sampled_from(["tree", "tree/sub", "out"]))
    def lose_the_record(self, top):
        Path(top, files.RECORD).unlink(missing_ok=True)

    @rule(
        kind=st.sampled_from(list(CALLS)),
        fault=st.sampled_from(["", "kill", "full"]),
        moment=st.integers(0, 16),
    )
    def run(self, kind, fault, moment):
        arguments = f"apl -r {CALLS[kind]} --update --backup kept".split()
        code = with_fault(arguments, fault, moment)
        assert code in {"": (0,), "kill": (0, -9), "full": (0, 1)}[fault]
        if code == 0 and kind != "part":
            top = "out" if kind == "mirror" else "tree"
            for name, seed in self.seeds.items():
                assert read(f"{top}/{name}").tobytes() == once(seed)
                assert not list(Path(top, name).parent.glob("*.tmp"))

    @invariant()
    def every_original_is_intact_or_in_the_backup_and_enhanced_once(self):
        kept = {read(path).tobytes() for path in Path("kept").rglob("*.png")}
        for name, seed in self.seeds.items():
            original, now = photo(seed=seed).tobytes(), read(f"tree/{name}").tobytes()
            assert now == original or (now == once(seed) and original in kept)
            assert read(f"source/{name}").tobytes() == original

    @invariant()
    def every_output_is_whole(self):
        results = {once(seed + 1) for seed in range(self.count)}
        assert all(read(path).tobytes() in results for path in Path("out").rglob("*.png"))


class Pruning(RuleBasedStateMachine):
    """`inbox` is mirrored into `lib` with --prune and no backup.

    No run removes the last copy of anything that the user made and has not deleted.
    """

    def __init__(self):
        super().__init__()
        self.back, self.folder = os.getcwd(), tempfile.mkdtemp()
        os.chdir(self.folder)
        self.count, self.cherished, self.put, self.away = 0, set(), set(), {}

    teardown = Histories.teardown

    @initialize(flags=st.sampled_from(["--strength 0", "--strength 0 --preserve", ""]))
    def fill(self, flags):
        # At a strength of 0 each output is a copy, as it is for a picture with no fault.
        self.flags = flags.split()
        for name in ("a.png", "b.png", "sub/a.png", "sub/deep/c.png"):
            self.add(name)
        self.put_in_lib("b.png", shutil.copyfile)
        self.run([], False)
        assert len(list(Path("lib").rglob("*.png"))) == 4

    def is_at_hand(self, name):
        return not any(f"inbox/{name}".startswith(f"{top}/") for top in self.away)

    @rule(name=NAMES)
    def add(self, name):
        is_taken = Path("lib", name).exists() and Path("lib", name).read_bytes() in self.put
        if self.is_at_hand(name) and not Path("inbox", name).exists() and not is_taken:
            self.count += 1
            self.cherished.add(write(f"inbox/{name}", seed=self.count).read_bytes())

    @rule(name=NAMES)
    def delete(self, name):
        if Path("inbox", name).exists():
            self.cherished.discard(Path("inbox", name).read_bytes())
            Path("inbox", name).unlink()

    @rule(name=NAMES, act=st.sampled_from([os.replace, shutil.copyfile, shutil.copy2]))
    def move_into_lib(self, name, act):
        if Path("inbox", name).exists():
            self.put_in_lib(name, act)
            Path("inbox", name).unlink(missing_ok=True)
            self.run([], False)

    def put_in_lib(self, name, act):
        Path("lib", name).parent.mkdir(parents=True, exist_ok=True)
        if Path("lib", name).exists():
            self.cherished.discard(Path("lib", name).read_bytes())
        self.cherished.add(Path("inbox", name).read_bytes())
        self.put.add(Path("inbox", name).read_bytes())
        act(f"inbox/{name}", f"lib/{name}")

    @rule(top=st.sampled_from(["inbox", "inbox/sub"]), stray=st.booleans())
    def unmount_or_mount(self, top, stray):
        if top in self.away:
            shutil.rmtree(top), os.rename("disk", top)
            del self.away[top]
        elif not self.away and os.path.isdir(top):
            os.rename(top, "disk"), os.mkdir(top)
            if stray:
                Path(top, "NOT_MOUNTED").touch()
            self.away[top] = {
                path: path.read_bytes() for path in Path(top.replace("inbox", "lib")).rglob("*.png")
            }

    @rule(excluded=st.lists(st.sampled_from(["sub", "a.png", "/b.png"])), rest=st.booleans())
    def run(self, excluded, rest):
        flags = [*self.flags, *(f"--exclude={p}" for p in excluded), *["--copy-rest"] * rest]
        arguments = ["apl", "-r", "inbox", "-o", "lib", "--update", "--prune", *flags]
        sourced = [p for p in Path("lib").rglob("*.png") if Path("inbox", *p.parts[1:]).exists()]
        CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert all(path.exists() for path in sourced)

    @invariant()
    def the_last_copy_stays(self):
        assert self.cherished <= {path.read_bytes() for path in Path().rglob("*.png")}

    @invariant()
    def an_unmounted_folder_keeps_its_outputs(self):
        for outputs in self.away.values():
            assert {path: path.read_bytes() for path in outputs} == outputs


class DropFolder(InFolder):
    """`drop` is enhanced into `consume` with --move-to, and something takes the results away."""

    def __init__(self):
        super().__init__()
        self.count, self.consumed = 0, set()

    teardown = Histories.teardown

    @initialize()
    def fill(self):
        self.drop("a.png"), self.drop("sub/a.png")

    @rule(name=NAMES)
    def drop(self, name):
        if not Path("drop", name).exists():
            self.count += 1
            write(f"drop/{name}", seed=self.count)

    @rule(fault=st.sampled_from(["", "kill", "kill", "full"]), moment=st.integers(0, 24))
    def run(self, fault, moment):
        code = with_fault(
            ["apl", "-r", "drop", "-o", "consume", "--move-to", "done"], fault, moment
        )
        assert code in {"": (0,), "kill": (0, -9), "full": (0, 1)}[fault]
        assert code or not list(Path("drop").rglob("*.png"))
        for path in list(Path("consume").rglob("*.png")):
            self.consumed.add(read(path).tobytes())
            path.unlink()

    @invariant()
    def every_picture_waits_or_is_both_delivered_and_kept(self):
        waiting, kept = (
            {read(p).tobytes() for p in Path(f).rglob("*.png")} for f in ("drop", "done")
        )
        for seed in range(1, self.count + 1):
            original = photo(seed=seed).tobytes()
            assert original in waiting or (original in kept and once(seed) in self.consumed)


TestDropFolder = DropFolder.TestCase
TestDropFolder.settings = settings(
    max_examples=int(os.environ.get("ENHANCE_HISTORIES", 8)), stateful_step_count=12
)
TestPruning = Pruning.TestCase
TestPruning.settings = settings(
    max_examples=2 * int(os.environ.get("ENHANCE_HISTORIES", 8)), stateful_step_count=20
)
TestHistories = Histories.TestCase
TestHistories.settings = settings(
    max_examples=int(os.environ.get("ENHANCE_HISTORIES", 8)), stateful_step_count=20
)
