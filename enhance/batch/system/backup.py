"""`--backup`: a copy is whole and on disk before its original is touched, and is never replaced."""

import contextlib
import itertools
import os
import stat

from enhance.batch.outcome import FileError, cause
from enhance.batch.system import attributes, files, leftovers, paths


class Backup:
    def __init__(self, folder: str, run_id: str) -> None:
        self._folder, self._run_id = folder, run_id
        self._swept: set[str] = set()

    def keep(self, path: str, place: str) -> None:
        """Make the file at `path`, if any, safe at `place` or under a numbered name."""
        if not os.path.isfile(path):
            return
        try:
            self._keep(path, os.path.join(self._folder, place))
        except OSError as error:
            raise FileError(f"cannot back it up to {self._folder}: {cause(error)}") from error

    def _keep(self, path: str, first: str) -> None:
        folder, (stem, extension) = os.path.dirname(first), os.path.splitext(first)
        new = [up for up in paths.from_top(os.path.abspath(folder)) if not os.path.isdir(up)]
        os.makedirs(folder, exist_ok=True)
        if folder not in self._swept:
            self._swept.add(folder)
            leftovers.sweep([folder])
        with contextlib.closing(leftovers.FolderLocks()) as locks:
            locks.enter(folder)
            for number in itertools.count():
                name = f"{stem}.~{number}~{extension}" if number else first
                if not os.path.lexists(name):
                    if files.publish_new(self._copy(path, name), name):
                        break
                elif _is_copy(name, path):
                    break
        for each in {folder, *map(os.path.dirname, new)}:
            files.sync_folder(each)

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


def _is_copy(name: str, path: str) -> bool:
    is_other_file = os.path.isfile(name) and files.identity_of(name) != files.identity_of(path)
    is_alike = is_other_file and os.path.getsize(name) == os.path.getsize(path)
    return is_alike and files.digest_of(name) == files.digest_of(path)
