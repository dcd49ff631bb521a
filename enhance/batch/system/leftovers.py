"""Clear away the hidden files of runs that were killed, and never those of a live one.

A live run holds a shared lock on the folder that it writes to, or on one above. The system drops
the lock when the process dies, and containers on one kernel see each other's. Other hosts may not,
so their files go by age.
"""

import collections
import contextlib
import os
import time
from collections.abc import Iterable

from enhance.batch.system import files, paths

_OLD_SECONDS = 3600  # A hidden file lives for about one picture's time.


class FolderLocks:
    """This run's locks. A folder's is held for as long as it is entered more often than left."""

    def __init__(self) -> None:
        self._counts: collections.Counter[str] = collections.Counter()
        self._locks: dict[str, int | None] = {}

    def enter(self, folder: str) -> None:
        self._counts[folder] += 1
        if folder not in self._locks:
            self._locks[folder] = _lock(folder, shared=True)
            if self._locks[folder] is None:  # A sweep holds it for an instant.
                time.sleep(0.002)
                self._locks[folder] = _lock(folder, shared=True)

    def leave(self, folder: str) -> None:
        self._counts[folder] -= 1
        if not self._counts[folder]:
            del self._counts[folder]
            if (lock := self._locks.pop(folder)) is not None:
                os.close(lock)

    def close(self) -> None:
        for folder in list(self._counts.elements()):
            self.leave(folder)


def sweep(folders: Iterable[str], run_id: str | None = None) -> None:
    """Remove the hidden files of one run, or else those of all runs that have died."""
    for folder in folders:
        with contextlib.suppress(OSError):
            names = [name for name in os.listdir(folder) if files.is_temporary(name)]
            if run_id:
                names = [name for name in names if f"-{run_id}-" in name]
            elif names:
                dead = (f".enhance-{files.kernel_id()}-",) if _has_no_live_run(folder) else ()
                names = [n for n in names if n.startswith(dead) or _is_old(os.path.join(folder, n))]
            for name in names:
                files.discard(os.path.join(folder, name))


def _is_old(path: str) -> bool:
    try:
        return time.time() - os.lstat(path).st_mtime > _OLD_SECONDS
    except OSError:
        return False


def _has_no_live_run(folder: str) -> bool:
    ways = (os.path.abspath(folder), os.path.realpath(folder))
    for each in {up for way in ways for up in paths.from_top(way) if os.access(up, os.R_OK)}:
        if (lock := _lock(each, shared=False)) is None:
            return False
        os.close(lock)
    return True


def _lock(folder: str, shared: bool) -> int | None:
    """A locked descriptor; None if another has the lock, or if there are no locks here."""
    with contextlib.suppress(ImportError, OSError), contextlib.ExitStack() as undo:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        undo.callback(os.close, descriptor)
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        undo.pop_all()
        return descriptor
    return None
