"""`--backup`: a copy is whole and on disk before its original is touched, and is never replaced."""

import contextlib
import itertools
import os
import stat
from collections.abc import Iterable, Iterator

from enhance.batch.outcome import FileError, cause
from enhance.batch.system import attributes, files, leftovers, paths


class Backup:
    def __init__(self, folder: str, run_id: str) -> None:
        self._folder, self._run_id = folder, run_id
        self._swept: set[str] = set()

    def keep(self, path: str, place: str) -> str:
        """Make the file at `path`, if any, safe at `place` or a numbered name, and return which."""
        if not os.path.isfile(path):
            return ""
        try:
            name = self._keep(path, os.path.join(self._folder, place))
            return os.path.join(os.path.dirname(place), os.path.basename(name))
        except OSError as error:
            raise FileError(f"cannot back it up to {self._folder}: {cause(error)}") from error

    def _keep(self, path: str, first: str) -> str:
        folder = os.path.dirname(first)
        new = [up for up in paths.from_top(os.path.abspath(folder)) if not os.path.isdir(up)]
        os.makedirs(folder, exist_ok=True)
        if folder not in self._swept:
            self._swept.add(folder)
            leftovers.sweep([folder])
        with contextlib.closing(leftovers.FolderLocks()) as locks:
            locks.enter(folder)
            for name in _versions(first):
                if not os.path.lexists(name):
                    if files.publish_new(self._copy(path, name), name):
                        break
                elif _is_copy(name, path):
                    break
        for each in {folder, *map(os.path.dirname, new)}:
            files.sync_folder(each)
        return name

    def _copy(self, path: str, name: str) -> str:
        """A hard link would not do, since an edit of the original would change it too."""
        status = os.stat(path)
        temporary = files.stage(name, files.blocks_of(path), self._run_id, private=True)
        try:
            files.sync(temporary)
            attributes.copy(path, status, temporary)
            with contextlib.suppress(PermissionError):  # FAT and some shares have no modes.
                os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))
                os.chmod(temporary, stat.S_IMODE(status.st_mode))
        except OSError:
            files.discard(temporary)
            raise
        return temporary


def find(folder: str, places: Iterable[str], digest: bytes) -> str | None:
    """The version with that digest, of what a backup holds at any of these places."""
    for place in places:
        for name in itertools.takewhile(os.path.lexists, _versions(os.path.join(folder, place))):
            with contextlib.suppress(OSError, FileError):
                if files.digest_of(name) == digest:
                    return name
    return None


def _versions(first: str) -> Iterator[str]:
    stem, extension = os.path.splitext(first)
    yield first
    yield from (f"{stem}.~{number}~{extension}" for number in itertools.count(1))


def _is_copy(name: str, path: str) -> bool:
    is_other_file = os.path.isfile(name) and files.identity_of(name) != files.identity_of(path)
    is_alike = is_other_file and os.path.getsize(name) == os.path.getsize(path)
    return is_alike and files.digest_of(name) == files.digest_of(path)
