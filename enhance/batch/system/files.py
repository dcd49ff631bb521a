"""Safe reading and writing: a result is a hidden temporary file until it is whole."""

import contextlib
import os
import re
import stat
from collections.abc import Iterable
from typing import IO

from enhance.batch.outcome import FileError

_TEMPORARY = re.compile(r"\.enhance-(\d+)-[0-9a-f]+-[0-9a-f]+\.tmp")
_BINARY = getattr(os, "O_BINARY", 0)
_NO_WAIT = getattr(os, "O_NONBLOCK", 0)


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


def digest_of(path: str) -> bytes:
    with open_regular(path) as file:
        return digest(iter(lambda: file.read(1 << 20), b""))


def has_changed(path: str, before: os.stat_result) -> bool:
    try:
        now = os.stat(path)
    except OSError:
        return True
    # Replacing another name of a hard-linked file moves its ctime, but not its content.
    touched = before.st_nlink == 1 and now.st_ctime_ns != before.st_ctime_ns
    fields = ("st_size", "st_mtime_ns", "st_ino")
    return touched or any(getattr(now, name) != getattr(before, name) for name in fields)


def new_run_id() -> str:
    """The mark of one run's temporary files."""
    return f"{os.getpid()}-{os.urandom(4).hex()}"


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


def copy_owner(source: str, status: os.stat_result, target: str) -> bool:
    """Give `target` the owner, group and extended attributes of `source`. Say if the owner took."""
    if hasattr(os, "listxattr"):
        with contextlib.suppress(OSError):
            for name in os.listxattr(source):
                with contextlib.suppress(OSError):
                    os.setxattr(target, name, os.getxattr(source, name))
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):  # A user may set a group, but not an owner.
            os.chown(target, -1, status.st_gid)
            os.chown(target, status.st_uid, -1)
    now = os.stat(target)
    return (now.st_uid, now.st_gid) == (status.st_uid, status.st_gid)


def publish_new(temporary: str, path: str) -> bool:
    """Rename, unless `path` exists. Say whether it was done."""
    try:
        os.link(temporary, path)
    except OSError:  # It exists, or this file system has no hard links.
        if os.path.lexists(path):
            return False
        os.replace(temporary, path)
    finally:
        discard(temporary)
    return True


def discard(temporary: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(temporary)


def sweep(folders: Iterable[str], run_id: str | None = None) -> None:
    """Remove the temporary files of one run, or else those of all runs that have died."""
    for folder in folders:
        with contextlib.suppress(OSError):
            for name in os.listdir(folder or "."):
                match = name.startswith(".") and _TEMPORARY.fullmatch(name)
                if match and (
                    f"-{run_id}-" in name if run_id else not _is_other_run(int(match[1]))
                ):
                    discard(os.path.join(folder, name))


def _is_other_run(pid: int) -> bool:
    # In a container each run has the same number. On Windows, the probe would be a signal.
    if pid == os.getpid() or os.name != "posix":
        return False
    try:
        os.kill(pid, 0)
    except (OSError, OverflowError) as error:
        return isinstance(error, PermissionError)
    with contextlib.suppress(OSError), open(f"/proc/{pid}/stat", "rb") as status:
        return not status.read().rpartition(b") ")[2].startswith(b"Z")  # dead, but not yet reaped
    return True
