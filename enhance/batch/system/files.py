"""Safe reading and writing: an output stays a hidden temporary file until it is complete."""

import collections
import contextlib
import errno
import functools
import os
import re
import signal
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, ClassVar, TypeAlias

from enhance.batch.outcome import FileError, RunError, cause
from enhance.batch.system import paths

_TEMPORARY_NAME = re.compile(r"\.enhance-[0-9a-f]+-[0-9a-f]+-[0-9a-f]+\.tmp")
_O_BINARY = getattr(os, "O_BINARY", 0)
_O_NONBLOCK = getattr(os, "O_NONBLOCK", 0)
_AT_FDCWD, _RENAME_NOREPLACE = -100, 1  # arguments of renameat2(2) on Linux
RECORD = ".enhance.sqlite"

Identity: TypeAlias = int | str  # identifies a file, whichever path or link leads to it


# On these file systems, a read lease (F_SETLEASE) may be refused even if nobody writes the file.
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb")


_STALE_SECONDS = 3600  # A temporary file this old was left by a run that died.
_LOCK_RETRY_PAUSES = 0, 0.002, 0.02  # the seconds to wait before each attempt to lock a folder


def identity(status: os.stat_result, path: str) -> Identity:
    if not status.st_ino:  # Some network shares have no inode numbers.
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev << 128 | status.st_ino


def identity_of(path: str) -> Identity | None:
    try:
        return identity(os.stat(path), path)
    except OSError:
        return None


def open_regular(path: str) -> IO[bytes]:
    """Open a file to read, without waiting on a FIFO or reading from a device."""
    file = open(path, "rb", opener=lambda name, flags: os.open(name, flags | _O_NONBLOCK))  # noqa: SIM115
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise FileError("not a regular file")
    return file


def read_fifo(path: str) -> bytes:
    """Read a named pipe to its end. If it has no writer, return b"" instead of waiting."""
    with open(os.open(path, os.O_RDONLY | _O_NONBLOCK), "rb") as pipe:
        os.set_blocking(pipe.fileno(), True)
        return pipe.read()


def digest(parts: Iterable[bytes | memoryview]) -> bytes:
    import hashlib

    state = hashlib.sha256()
    for part in parts:
        state.update(part)
    return state.digest()


def blocks_of(path: str) -> Iterator[bytes]:
    with open_regular(path) as file:
        yield from iter(lambda: file.read(1 << 20), b"")


def digest_of(path: str) -> bytes:
    return digest(blocks_of(path))


def is_copy(name: str, path: str) -> bool:
    """Whether `name` and `path` are different files with the same bytes; False if unreadable."""
    with contextlib.suppress(OSError, FileError):
        is_alike = os.path.getsize(name) == os.path.getsize(path)
        is_other_file = identity_of(name) != identity_of(path)
        return is_alike and is_other_file and digest_of(name) == digest_of(path)
    return False


def has_changed(path: str, before: os.stat_result) -> bool:
    try:
        now = os.stat(path)
    except OSError:
        return True
    # Ignore the ctime of a hard-linked file, as replacing any of its other names changes it.
    touched = before.st_nlink == 1 and now.st_ctime_ns != before.st_ctime_ns
    fields = ("st_size", "st_mtime_ns", "st_ino")
    return touched or any(getattr(now, name) != getattr(before, name) for name in fields)


@functools.cache
def kernel_id() -> str:
    """Return an ID of the running kernel. Processes that share it see each other's file locks."""
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as file:
        return file.read(8)
    return f"{zlib.crc32(os.uname().nodename.encode()) if hasattr(os, 'uname') else 0:08x}"


def new_run_id() -> str:
    """An identifier for the names of one run's temporary files."""
    return f"{kernel_id()}-{os.urandom(4).hex()}"


def _temporary_in(folder: str, run_id: str) -> str:
    return os.path.join(folder, f".enhance-{run_id}-{os.urandom(6).hex()}.tmp")


def stage(
    path: str, parts: Iterable[bytes | memoryview], run_id: str, private: bool = False
) -> str:
    """Write a temporary file beside `path`, and return its name."""
    folder = os.path.dirname(path)
    name = _temporary_in(folder, run_id)
    flags, mode = os.O_WRONLY | os.O_CREAT | os.O_EXCL | _O_BINARY, 0o600 if private else 0o666
    try:
        descriptor = os.open(name, flags, mode)
    except FileNotFoundError:
        os.makedirs(folder, exist_ok=True)
        descriptor = os.open(name, flags, mode)
    try:
        with open(descriptor, "wb") as file:
            file.writelines(parts)
    except BaseException:
        discard(name)
        raise
    return name


def write_whole(path: str, data: bytes) -> None:
    """Write a report or a manifest atomically. Raises RunError if that fails."""
    temporary = ""
    try:
        replace(temporary := stage(path, [data], new_run_id()), path)
    except OSError as error:
        discard(temporary)
        raise RunError(f"{path}: cannot write it: {cause(error)}") from error


def sync(path: str) -> None:
    with open(path, "r+b", buffering=0) as file:
        os.fsync(file.fileno())


def sync_folder(folder: str) -> None:
    """Flush a folder's entries to disk, on systems that allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace(temporary: str, path: str) -> None:
    _even_if_read_only(path, lambda: os.replace(temporary, path))


def relink(link: str, target: str, run_id: str) -> None:
    """Point a symbolic link at a new target, atomically. Both paths must be resolved already."""
    folder = os.path.dirname(link)
    written = target if os.path.isabs(os.readlink(link)) else paths.relative(target, folder)
    os.symlink(written, temporary := _temporary_in(folder, run_id))
    try:
        os.replace(temporary, link)
    finally:
        discard(temporary)


def remove(path: str) -> None:
    _even_if_read_only(path, lambda: os.unlink(path))


def _even_if_read_only(path: str, act: Callable[[], None]) -> None:
    """Call `act`. If Windows refuses as `path` is read-only, make it writable and try again."""
    try:
        act()
    except PermissionError:
        mode = os.stat(path).st_mode if sys.platform == "win32" else stat.S_IWRITE
        if mode & stat.S_IWRITE:
            raise
        os.chmod(path, mode | stat.S_IWRITE)
        try:
            act()
        except OSError:
            os.chmod(path, mode)
            raise


def publish_new(temporary: str, path: str) -> bool:
    """Rename `temporary` to `path`, unless `path` exists. Returns whether it was renamed."""
    try:
        # os.link fails if `path` exists. On Windows os.rename does, and it suits read-only files.
        (os.rename if sys.platform == "win32" else os.link)(temporary, path)
    except OSError:  # The path exists, or this file system has no hard links.
        if os.path.lexists(path):
            return False
        os.replace(temporary, path)
    finally:
        discard(temporary)
    return True


def rename_new(temporary: str, path: str) -> None:
    """Rename, or raise FileExistsError if `path` exists.

    Unlike `publish_new`, this uses no hard link, so programs that watch the folder see a rename.
    """
    if sys.platform == "linux":
        import ctypes

        rename = getattr(ctypes.CDLL(None), "renameat2", None)
        old, new = os.fsencode(temporary), os.fsencode(path)
        if rename and rename(_AT_FDCWD, old, _AT_FDCWD, new, _RENAME_NOREPLACE) == 0:
            return
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
    os.rename(temporary, path)


def discard(temporary: str) -> None:
    with contextlib.suppress(OSError):
        remove(temporary)


def is_temporary(name: str) -> bool:
    return name.startswith(".enhance-") and bool(_TEMPORARY_NAME.fullmatch(name))


def is_being_written(path: str) -> bool:
    """Whether a process has the file open for writing. Needs Linux, and a file the user owns."""
    if sys.platform != "linux":
        return False

    import fcntl

    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            # Opening the file for writing would now send us a fatal SIGIO; ask for SIGURG instead.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return not _file_system(os.fstat(descriptor).st_dev).startswith(_NETWORK_FILE_SYSTEMS)
        finally:
            os.close(descriptor)  # Closing ends the lease.
    return False


@functools.cache
def _file_system(device: int) -> str:
    number = f"{os.major(device)}:{os.minor(device)}"
    with contextlib.suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
        for fields in map(str.split, mounts):
            if fields[2] == number:
                return fields[fields.index("-") + 1]
    return ""


class FolderLocks:
    """Shared locks on folders, which stop other runs from deleting our temporary files there.

    A lock is held until each `enter` has had its `leave`, and covers the subfolders too. It ends
    if the process dies. Other hosts may not see it, so their temporary files are deleted by age.
    """

    def __init__(self) -> None:
        self._counts: collections.Counter[str] = collections.Counter()
        self._locks: dict[str, int | None] = {}

    def enter(self, folder: str) -> None:
        self._counts[folder] += 1
        if folder not in self._locks:
            self._locks[folder] = _lock(folder, shared=True)
            if self._locks[folder] is None:  # Another run may hold it briefly while it cleans up.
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


class Claims(contextlib.ExitStack):
    """Exclusive locks on folders, held until the run ends or dies. They leave no file behind."""

    in_process: ClassVar[set[Identity]] = set()  # the folders that this process has locked

    def __init__(self) -> None:
        super().__init__()
        self._held: set[Identity] = set()

    def add(self, folder: str) -> None:
        """Lock a folder, if its file system has locks. Raises RunError if another run has it."""
        if (key := identity_of(folder)) is None or key in self._held:
            return
        for pause in _LOCK_RETRY_PAUSES:
            time.sleep(pause)
            try:
                self.callback(os.close, _lock_exclusively(folder))
            except BlockingIOError:
                continue
            except OSError:
                return
            self._held.add(key)
            self.in_process.add(key)
            self.callback(self.in_process.discard, key)
            return
        raise RunError(f"{folder}: another run is using this folder; try again later")


def _lock_exclusively(folder: str) -> int:
    """Lock a folder and return the descriptor. Raises BlockingIOError if it is already locked."""
    if sys.platform == "win32":
        import msvcrt

        # Windows cannot lock a folder, so lock a file in it that is deleted when it is closed.
        name = os.path.join(folder, f"{RECORD}-lock")
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            os.close(descriptor)
            raise BlockingIOError from None
        return descriptor
    return _flock(folder, shared=False)


def sweep(folders: Iterable[str], run_id: str | None = None) -> None:
    """Remove the temporary files of one run or, without `run_id`, of all runs that have died."""
    for folder in folders:
        with contextlib.suppress(OSError):
            names = [name for name in os.listdir(folder) if is_temporary(name)]
            if run_id:
                names = [name for name in names if f"-{run_id}-" in name]
            elif names:
                dead = (f".enhance-{kernel_id()}-",) if _has_no_live_run(folder) else ()
                names = [n for n in names if n.startswith(dead) or _is_old(os.path.join(folder, n))]
            for name in names:
                discard(os.path.join(folder, name))


def _is_old(path: str) -> bool:
    try:
        return time.time() - os.lstat(path).st_mtime > _STALE_SECONDS
    except OSError:
        return False


def _has_no_live_run(folder: str) -> bool:
    spellings = (os.path.abspath(folder), os.path.realpath(folder))
    for each in {
        up for path in spellings for up in paths.folders_down_to(path) if os.access(up, os.R_OK)
    }:
        if Claims.in_process and identity_of(each) in Claims.in_process:
            continue
        if (lock := _lock(each, shared=False)) is None:
            return False
        os.close(lock)
    return True


def _lock(folder: str, shared: bool) -> int | None:
    """Lock a folder and return the lock's file descriptor, or None if locking fails."""
    with contextlib.suppress(ImportError, OSError):
        return _flock(folder, shared)
    return None


def _flock(folder: str, shared: bool) -> int:
    import fcntl

    with contextlib.ExitStack() as undo:
        descriptor = os.open(folder, os.O_RDONLY)
        undo.callback(os.close, descriptor)
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        undo.pop_all()
        return descriptor
