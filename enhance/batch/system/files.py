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

from enhance.batch.outcome import FileError, RunError, cause

_TEMPORARY = re.compile(r"\.enhance-[0-9a-f]+-[0-9a-f]+-[0-9a-f]+\.tmp")
_BINARY = getattr(os, "O_BINARY", 0)
_NO_WAIT = getattr(os, "O_NONBLOCK", 0)
RECORD = ".enhance.sqlite"

Identity: TypeAlias = int | str  # the same for every name of one file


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
    """A name that is the same for all processes that are sure to see each other's locks."""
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


def write_whole(path: str, data: bytes) -> None:
    """Write a file that belongs to the run itself, such as its report, whole or not at all."""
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
