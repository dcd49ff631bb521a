"""Remove outputs that we wrote and that are no longer wanted. If in doubt, keep them.

`--prune` removes those whose source is gone. `--prune-stale` also removes the stale ones, whose
source exists but which the present options no longer make.
"""

import contextlib
import functools
import itertools
import os
import unicodedata
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from enhance.batch.outcome import CallError, FileError, Outcome, Status, cause
from enhance.batch.plan.inputs import Finder
from enhance.batch.record import in_folder
from enhance.batch.record.in_folder import FolderHistory
from enhance.batch.record.rows import FileState, OutputRow, StatInfo
from enhance.batch.system import files, paths
from enhance.batch.system.backup import Backup
from enhance.batch.system.paths import is_gone, is_under, relative
from enhance.batch.task import Task


class _Orphan(NamedTuple):
    """An output that an earlier run recorded, and that this run does not make."""

    relative_path: str
    row: OutputRow
    source: str  # the source's real path
    root: str  # the real path of the input folder that held the source
    is_stale: bool = False  # whether the source still exists, so that only --prune-stale applies


class Pruner:
    def __init__(
        self, history: FolderHistory, tasks: list[Task], avoid: Collection[files.Identity | None]
    ):
        """Raises CallError if an input folder has lost all its pictures."""
        self._history, self._tasks, self._avoid = history, tasks, avoid
        self._wanted = {task.relative_path for task in tasks}
        self._holds_files = functools.cache(self._folder_has_files)
        for orphan in self._sourceless():
            if orphan.row.state is not FileState.COPIED and not self._holds_files(
                orphan.root, True
            ):
                raise CallError(
                    f"{relative(orphan.root)}: has no pictures, so nothing is pruned; "
                    "is its disk mounted?"
                )

    def run(
        self, with_stale: bool, backup_folder: str | None, warn: Callable[[str], None]
    ) -> Iterator[Outcome]:
        backup = Backup(backup_folder, self._history.settings.run_id) if backup_folder else None
        orphans = [orphan for orphan in self._sourceless() if not self._forget_if_absent(orphan)]
        emptied = self._emptied_folders(orphans)
        for folder, lost in emptied.items():
            warn(
                f"{relative(folder)}: has lost all its {lost}, as an unmounted disk would, so its "
                "outputs are kept; delete the folder to have them pruned"
            )
        removable = (
            o for o in orphans if emptied.keys().isdisjoint(paths.folders_down_to(o.source))
        )
        for orphan in itertools.chain(removable, self._stale_outputs() if with_stale else ()):
            yield from self._remove(orphan, backup, warn)
        if not with_stale and (count := sum(map(self._seems_ours, self._stale_outputs()))):
            warn(
                f"{self._history.folder}: holds {count:,} output{'s' * (count > 1)} that this call "
                "no longer makes; --prune-stale removes those"
            )

    def _remove(
        self, orphan: _Orphan, backup: Backup | None, warn: Callable[[str], None]
    ) -> Iterator[Outcome]:
        source, output = relative(orphan.source), self._path_of(orphan.relative_path)
        reason = "this call no longer makes it" if orphan.is_stale else "its source is gone"
        try:
            if not self._is_ours(orphan):
                why = reason if orphan.is_stale else f"{source} is gone"
                warn(f"{output}: kept, though {why}, as it may not be our output")
                self._history.record.put(orphan.relative_path, orphan.row._replace(kept=True))
                return
            if not self._history.settings.dry_run:
                if backup:
                    backup.keep(output, orphan.relative_path)
                files.remove(output)
                if orphan.relative_path not in self._wanted:
                    self._history.record.remove(orphan.relative_path)
                self._remove_empty_folders(orphan.relative_path)
        except (OSError, FileError) as error:
            yield Outcome(source, output, Status.FAILED, f"cannot remove {output}: {cause(error)}")
        else:
            yield Outcome(source, output, Status.REMOVED, reason)

    def _path_of(self, relative_path: str) -> str:
        return os.path.join(self._history.folder, relative_path)

    def _unwanted(self) -> Iterator[_Orphan]:
        """Yield the recorded outputs of the input folders that this run does not make."""
        for relative_path, row, source in self._history.rows():
            root = next((root for root in self._history.roots if is_under(source, root)), None)
            is_made = relative_path in self._wanted and row.state is not FileState.PASSED_OVER
            if root and not is_made and not row.kept:
                yield _Orphan(relative_path, row, source, root)

    def _sourceless(self) -> Iterator[_Orphan]:
        return (orphan for orphan in self._unwanted() if is_gone(orphan.source))

    def _stale_outputs(self) -> Iterator[_Orphan]:
        for orphan in self._unwanted():
            is_done = os.path.isfile(orphan.source)
            is_done = is_done and self._unfinished.isdisjoint(paths.folders_down_to(orphan.source))
            if is_done and not self._forget_if_absent(orphan):
                yield orphan._replace(is_stale=True)

    @functools.cached_property
    def _unfinished(self) -> set[str]:
        """The sources that failed or lack an output, including folders that could not be listed.

        Their old outputs must not be pruned, since nothing new has replaced them.
        """
        resolve, history = paths.path_resolver(), self._history
        lacking = (t for t in self._tasks if t.error or not history.is_complete(t))
        return {each(task.source) for task in lacking for each in (resolve, os.path.realpath)}

    def _seems_ours(self, orphan: _Orphan) -> bool:
        """A faster `_is_ours`, for counting: it reads a file only if its size or times changed."""
        if orphan.row.output_stamp == StatInfo.of_path(self._path_of(orphan.relative_path)):
            return not orphan.row.edited
        with contextlib.suppress(OSError, FileError):
            return self._is_ours(orphan)
        return False

    def _forget_if_absent(self, orphan: _Orphan) -> bool:
        """Return True, and drop the output's database row, if there is no file to remove.

        The path may also lead to a wanted output, on a file system that ignores letter case.
        """
        path = self._path_of(orphan.relative_path)
        if orphan.relative_path in self._wanted:  # This row records a skipped format, so it stays.
            return is_gone(path)
        twins = map(self._path_of, self._wanted_caseless.get(_caseless(orphan.relative_path), []))
        is_absent = is_gone(path) or files.identity_of(path) in map(files.identity_of, twins)
        if is_absent:
            self._history.record.remove(orphan.relative_path)
        return is_absent

    @functools.cached_property
    def _wanted_caseless(self) -> dict[str, list[str]]:
        by_folded: dict[str, list[str]] = {}
        for relative_path in self._wanted:
            by_folded.setdefault(_caseless(relative_path), []).append(relative_path)
        return by_folded

    def _emptied_folders(self, orphans: list[_Orphan]) -> dict[str, str]:
        """Map each emptied source folder to the word for what it held: "pictures" or "files"."""
        emptied: dict[str, str] = {}
        for _, row, source, root, _ in orphans:
            is_picture = row.state is not FileState.COPIED
            for folder in paths.folders_down_to(os.path.dirname(source)):
                is_input = folder == root or is_under(folder, root)
                if is_input and os.path.isdir(folder) and not self._holds_files(folder, is_picture):
                    emptied[folder] = "pictures" if is_picture else emptied.get(folder, "files")
                    break
        return emptied

    def _folder_has_files(self, folder: str, for_pictures: bool) -> bool:
        """Whether a folder holds a picture, or any visible file, at any depth."""
        finder = Finder(recursive=True, avoid=self._avoid, with_rest=not for_pictures)
        return any(not found.error for found in finder.named(folder))

    def _is_ours(self, orphan: _Orphan) -> bool:
        path = os.path.join(self._history.real_folder, orphan.relative_path)
        if os.path.realpath(path) != path or not os.path.isfile(path):  # We never write symlinks.
            return False
        return in_folder.is_ours(orphan.row, os.stat(path), files.digest_of(path))

    def _remove_empty_folders(self, relative_path: str) -> None:
        with contextlib.suppress(OSError):  # `rmdir` fails at the first folder that is not empty.
            while relative_path := os.path.dirname(relative_path):
                folder = os.path.join(self._history.real_folder, relative_path)
                if folder in self._history.roots:
                    return
                os.rmdir(folder)


def _caseless(path: str) -> str:
    """Return a path in a form that ignores letter case and Unicode normalization."""
    return unicodedata.normalize("NFC", path).casefold()
