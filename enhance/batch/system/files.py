"""Safe reading and writing: a result is a hidden temporary file until it is whole."""

import contextlib
import functools
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TypeAlias

from enhance.batch.outcome import FileError

_TEMPORARY = re.compile(r"\.enhance-[0-9a-f]+-[0-9a-f]+-[0-9a-f]+\.tmp")
_BINARY = getattr(os, "O_BINARY", 0)
_NO_WAIT = getattr(os, "O_NONBLOCK", 0)
_JUNCTION = 0xA0000003  # the reparse tag of a junction, on Windows
RECORD = ".enhance.sqlite"

Identity: TypeAlias = int | str  # the same for every name of one file


def identity(status: os.stat_result, path: str) -> Identity:
    if not status.st_ino:  # Some network shares number no files.
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev << 128 | status.st_ino


def identity_of(path: str) -> Identity | None:
    try:
        return identity(os.stat(path), path)
    except OSError:
        return None


def from_top(folder: str) -> Iterator[str]:
    """An absolute folder's ancestors, then itself."""
    parent = os.path.dirname(folder)
    if parent != folder:
        yield from from_top(parent)
    yield folder


def downwards(path: str) -> str:
    """A path without its root, and without the steps that lead upwards."""
    parts = os.path.normpath(os.path.splitdrive(path)[1]).split(os.sep)
    return os.sep.join(part for part in parts if part not in ("", os.curdir, os.pardir))


def is_under(path: str, folder: str) -> bool:
    """Of two absolute paths."""
    return os.path.normcase(path).startswith(os.path.normcase(os.path.join(folder, "")))


def spellings(*paths: str) -> list[tuple[str, ...]]:
    """The paths as they are spelled and as they really are, absolute and ending in a separator."""
    spells = os.path.abspath, os.path.realpath
    return list(dict.fromkeys(tuple(os.path.join(f(p), "") for p in paths) for f in spells))


def ways_from(folder: str, path: str) -> list[str]:
    """The way from a folder to a path in it, in each spelling that has one."""
    pairs = spellings(folder, path)
    return [whole[len(start) : -1] for start, whole in pairs if is_under(whole, start)]


def is_link(path: str) -> bool:
    """Whether it is a symbolic link, or a junction on Windows."""
    with contextlib.suppress(OSError):
        status = os.lstat(path)
        return stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", 0) == _JUNCTION
    return False


def open_regular(path: str) -> IO[bytes]:
    """Open a file to read, without waiting on a FIFO or reading from a device."""
    file = open(path, "rb", opener=lambda name, flags: os.open(name, flags | _NO_WAIT))  # noqa: SIM115
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise FileError("not a regular file")
    return file


def read_fifo(path: str) -> bytes:
    """Read a pipe to its end. One that nobody writes to is empty."""
    with open(os.open(path, os.O_RDONLY | _NO_WAIT), "rb") as pipe:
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


def has_changed(path: str, before: os.stat_result) -> bool:
    try:
        now = os.stat(path)
    except OSError:
        return True
    # Replacing another name of a hard-linked file moves its ctime, but not its content.
    touched = before.st_nlink == 1 and now.st_ctime_ns != before.st_ctime_ns
    fields = ("st_size", "st_mtime_ns", "st_ino")
    return touched or any(getattr(now, name) != getattr(before, name) for name in fields)


@functools.cache
def kernel_id() -> str:
    """The same for all processes that are sure to see each other's locks, in any container."""
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as file:
        return file.read(8)
    return f"{zlib.crc32(os.uname().nodename.encode()) if hasattr(os, 'uname') else 0:08x}"


def new_run_id() -> str:
    """The mark of one run's temporary files."""
    return f"{kernel_id()}-{os.urandom(4).hex()}"


def stage(
    path: str, parts: Iterable[bytes | memoryview], run_id: str, private: bool = False
) -> str:
    """Write a temporary file beside `path`, and return its name."""
    folder = os.path.dirname(path)
    name = os.path.join(folder, f".enhance-{run_id}-{os.urandom(6).hex()}.tmp")
    flags, mode = os.O_WRONLY | os.O_CREAT | os.O_EXCL | _BINARY, 0o600 if private else 0o666
    try:
        descriptor = os.open(name, flags, mode)
    except FileNotFoundError:
        os.makedirs(folder, exist_ok=True)
        descriptor = os.open(name, flags, mode)
    try:
        with open(descriptor, "wb", buffering=0) as file:
            for part in parts:
                rest = memoryview(part)
                while rest:
                    rest = rest[file.write(rest) :]
    except BaseException:
        discard(name)
        raise
    return name


def sync(path: str) -> None:
    with open(path, "r+b", buffering=0) as file:
        os.fsync(file.fileno())


def sync_folder(folder: str) -> None:
    """Put a new name on disk, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace(temporary: str, path: str) -> None:
    _even_if_read_only(path, lambda: os.replace(temporary, path))


def remove(path: str) -> None:
    _even_if_read_only(path, lambda: os.unlink(path))


def _even_if_read_only(path: str, act: Callable[[], None]) -> None:
    """Windows refuses to replace or remove a read-only file, where other systems ask its folder."""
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
    """Rename, unless `path` exists. Say whether it was done."""
    try:
        # Windows never renames over a file, and a link would share the read-only attribute.
        (os.rename if sys.platform == "win32" else os.link)(temporary, path)
    except OSError:  # It exists, or this file system has no hard links.
        if os.path.lexists(path):
            return False
        os.replace(temporary, path)
    finally:
        discard(temporary)
    return True


def discard(temporary: str) -> None:
    with contextlib.suppress(OSError):
        remove(temporary)


def is_temporary(name: str) -> bool:
    return name.startswith(".enhance-") and bool(_TEMPORARY.fullmatch(name))
