"""Compare and resolve paths."""

import contextlib
import functools
import itertools
import os
import re
import stat
import unicodedata
from collections.abc import Callable, Iterable, Iterator

from enhance.batch.outcome import RunError

_JUNCTION = 0xA0000003  # the reparse tag of a junction, on Windows
_DESCRIPTOR_PATH = re.compile(r"/dev/(stdin|fd/\d+)|/proc/self/fd/\d+")
_MAX_LINKS = 40  # the longest chain of symbolic links that Linux follows


@contextlib.contextmanager
def working_folder_needed() -> Iterator[None]:
    """Turn the errors that a deleted working folder causes in this block into a clear RunError."""

    def check() -> None:
        try:
            os.getcwd()
        except FileNotFoundError:
            raise RunError("the working folder has been deleted; change to another") from None

    check()
    try:
        yield
    except FileNotFoundError:
        check()
        raise


def folders_down_to(folder: str) -> Iterator[str]:
    """Yield each folder from the root down to this absolute `folder`, inclusive."""
    parent = os.path.dirname(folder)
    if parent != folder:
        yield from folders_down_to(parent)
    yield folder


def without_root(path: str) -> str:
    """A path without its drive, its root and any `..`."""
    parts = os.path.normpath(os.path.splitdrive(path)[1]).split(os.sep)
    return os.sep.join(part for part in parts if part not in ("", os.curdir, os.pardir))


def numbered_names(first: str) -> Iterator[str]:
    """A name, and then numbered names to try if it is taken.

    >>> list(itertools.islice(numbered_names("a.jpg"), 3))
    ['a.jpg', 'a.~1~.jpg', 'a.~2~.jpg']
    """
    stem, extension = os.path.splitext(first)
    yield first
    yield from (f"{stem}.~{number}~{extension}" for number in itertools.count(1))


def slashed(path: str) -> str:
    """Return the path with `/` as its separator, even on Windows."""
    return path.replace(os.sep, "/")


def normalized(path: str) -> str:
    r"""Return a path in Unicode NFC, decoded as UTF-8 whatever the locale, for comparing names.

    >>> normalized("u\u0308") == normalized("\udcc3\udcbc") == "\xfc"
    True
    """
    if path.isascii():
        return path
    steps = path.split("/")
    for index, step in enumerate(steps):
        try:
            steps[index] = os.fsencode(step).decode()
        except UnicodeError:  # The locale cannot encode the name, or it is not all valid UTF-8.
            with contextlib.suppress(UnicodeError):
                raw = step.encode(errors="surrogateescape")
                steps[index] = raw.decode(errors="surrogateescape")
    return unicodedata.normalize("NFC", "/".join(steps))


def ignores_case(folder: str) -> bool:
    """Whether the file system ignores case in this folder, found without writing anything.

    An entry is looked up with its case swapped. If no name has a letter, the parent is tried.
    """
    for each in reversed(list(folders_down_to(os.path.realpath(folder)))):
        with contextlib.suppress(OSError), os.scandir(each) as entries:
            for entry in entries:
                other = re.sub("[a-zA-Z]", lambda letter: letter[0].swapcase(), entry.name)
                if other != entry.name:
                    is_found = os.path.lexists(os.path.join(each, other))
                    return is_found and other not in os.listdir(each)
    return False


def is_under(path: str, folder: str) -> bool:
    """Whether `path` lies inside `folder`. Both must be absolute."""
    return os.path.normcase(path).startswith(os.path.normcase(os.path.join(folder, "")))


def spellings(*paths: str) -> list[tuple[str, ...]]:
    """Return two versions of the paths: absolute, and with symlinks resolved (one, if equal).

    Each version is a tuple of all the paths, and each path ends in a separator.
    """
    spells = os.path.abspath, os.path.realpath
    return list(dict.fromkeys(tuple(os.path.join(f(p), "") for p in paths) for f in spells))


def relative_within(folder: str, path: str) -> list[str]:
    """Return the relative paths from `folder` down to `path`: none, one or (with symlinks) two."""
    pairs = spellings(folder, path)
    return [whole[len(start) : -1] for start, whole in pairs if is_under(whole, start)]


def is_descriptor(path: str) -> bool:
    """Whether the path names one of this process's file descriptors, as /dev/stdin does."""
    return any(_DESCRIPTOR_PATH.fullmatch(os.path.normpath(each)) for each in link_chain(path))


def link_chain(path: str) -> Iterator[str]:
    """Yield `path`, and then the target of each symbolic link in turn."""
    for _ in range(_MAX_LINKS):
        yield path
        try:
            path = os.path.join(os.path.realpath(os.path.dirname(path)), os.readlink(path))
        except (OSError, ValueError):  # The path is not a symbolic link.
            return


def is_link(path: str) -> bool:
    """Whether the path is a symbolic link, or a junction on Windows."""
    with contextlib.suppress(OSError):
        status = os.lstat(path)
        return stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", 0) == _JUNCTION
    return False


def target(path: str) -> str:
    return os.path.realpath(path) if os.path.islink(path) else path


def is_gone(path: str) -> bool:
    """Whether a file is known not to exist. One that we lack permission to see is not gone."""
    try:
        os.lstat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def relative(path: str, start: str = os.curdir) -> str:
    try:
        return os.path.relpath(path, start)
    except ValueError:  # The path is on another drive.
        return path


def command(words: list[str]) -> str:
    """Join the words into a command line, quoted for this system's shell."""
    import shlex
    import subprocess

    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def parent_folders(paths: Iterable[str | None]) -> set[str]:
    return {start or os.curdir for start in {path[: _name_start(path)] for path in paths if path}}


def path_resolver() -> Callable[[str], str]:
    """Return a function that resolves the symlinks in a path's folder, caching each folder."""
    real_folder = functools.cache(lambda folder: os.path.join(os.path.realpath(folder), ""))
    return lambda path: real_folder(path[: (cut := _name_start(path))]) + path[cut:]


def _name_start(path: str) -> int:
    return max(path.rfind("/"), path.rfind(os.sep)) + 1
