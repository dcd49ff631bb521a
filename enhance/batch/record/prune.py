"""Remove outputs that we wrote. In doubt, keep them.

`--prune` takes those whose source is gone. `--prune-stale` also takes the stale ones: their source
exists, but the call no longer makes them.
"""

import contextlib
import functools
import os
import unicodedata
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from enhance.batch.outcome import CallError, FileError, Outcome, Status, cause
from enhance.batch.plan.inputs import Finder
from enhance.batch.record import in_folder
from enhance.batch.record.in_folder import FolderHistory
from enhance.batch.record.rows import Row, Stamp, State
from enhance.batch.system import files, paths
from enhance.batch.system.backup import Backup
from enhance.batch.system.paths import is_gone, is_under, relative
from enhance.batch.task import Task

_STALE = "this call no longer makes it"


class _Orphan(NamedTuple):
    place: str
    row: Row
    source: str  # its real path
    root: str  # the real input folder that held the source


class Pruner:
    def __init__(
        self, history: FolderHistory, tasks: list[Task], avoid: Collection[files.Identity | None]
    ):
        """Raises CallError if an input folder has lost all its pictures."""
        self._history, self._tasks, self._avoid = history, tasks, avoid
        self._wanted = {task.place for task in tasks}
        self._holds = functools.cache(self._look_into)
        for orphan in self._orphans():
            if orphan.row.state is not State.COPIED and not self._holds(orphan.root, True):
                raise CallError(
                    f"{relative(orphan.root)}: has no pictures, so nothing is pruned; "
                    "is its disk mounted?"
                )

    def run(
        self, with_stale: bool, backup: str | None, warn: Callable[[str], None]
    ) -> Iterator[Outcome]:
        keeper = Backup(backup, self._history.settings.run_id) if backup else None
        orphans = [orphan for orphan in self._orphans() if not self._forget_if_absent(orphan)]
        emptied = self._emptied_folders(orphans)
        for folder, lost in emptied.items():
            warn(
                f"{relative(folder)}: has lost all its {lost}, as an unmounted disk would, so its "
                "outputs are kept; delete the folder to have them pruned"
            )
        for orphan in orphans:
            if not emptied.keys() & paths.from_top(orphan.source):
                why = f"{relative(orphan.source)} is gone"
                yield from self._remove(orphan, "its source is gone", why, keeper, warn)
        if with_stale:
            for orphan in self._stale():
                yield from self._remove(orphan, _STALE, _STALE, keeper, warn)
        elif count := sum(map(self._seems_ours, self._stale())):
            warn(
                f"{self._history.folder}: holds {count:,} output{'s' * (count > 1)} that this call "
                "no longer makes; --prune-stale removes those"
            )

    def _remove(
        self,
        orphan: _Orphan,
        reason: str,
        why: str,
        keeper: Backup | None,
        warn: Callable[[str], None],
    ) -> Iterator[Outcome]:
        source, output = relative(orphan.source), self._path_of(orphan.place)
        try:
            if not self._is_ours(orphan):
                warn(f"{output}: kept, though {why}, as it may not be our output")
                self._history.put(orphan.place, orphan.row._replace(kept=True))
                return
            if not self._history.settings.dry_run:
                if keeper:
                    keeper.keep(output, orphan.place)
                files.remove(output)
                if orphan.place not in self._wanted:
                    self._history.records[self._history.folder].remove(orphan.place)
                self._remove_empty_folders(orphan.place)
        except (OSError, FileError) as error:
            yield Outcome(source, output, Status.FAILED, f"cannot remove {output}: {cause(error)}")
        else:
            yield Outcome(source, output, Status.REMOVED, reason)

    def _path_of(self, place: str) -> str:
        return os.path.join(self._history.folder, place)

    def _unwanted(self) -> Iterator[_Orphan]:
        """The outputs that came from the input folders, and that this call does not make."""
        for place, row, source in self._history.rows():
            root = next((root for root in self._history.roots if is_under(source, root)), None)
            is_made = place in self._wanted and row.state is not State.PASSED_OVER
            if root and not is_made and not row.kept:
                yield _Orphan(place, row, source, root)

    def _orphans(self) -> Iterator[_Orphan]:
        return (orphan for orphan in self._unwanted() if is_gone(orphan.source))

    def _stale(self) -> Iterator[_Orphan]:
        for orphan in self._unwanted():
            is_known = os.path.isfile(orphan.source)
            is_known = is_known and self._unfinished.isdisjoint(paths.from_top(orphan.source))
            if is_known and not self._forget_if_absent(orphan):
                yield orphan

    @functools.cached_property
    def _unfinished(self) -> set[str]:
        """The real paths of folders that could not be listed, and of pictures that lack an output.

        Their earlier outputs may be all that a site has of them.
        """
        resolve, history = paths.real_paths(), self._history
        lacking = (t for t in self._tasks if t.error or not history.is_settled(t))
        return {each(task.source) for task in lacking for each in (resolve, os.path.realpath)}

    def _seems_ours(self, orphan: _Orphan) -> bool:
        """Enough for a count, which should not read every file at every run."""
        if orphan.row.output_stamp == Stamp.of_path(self._path_of(orphan.place)):
            return not orphan.row.edited
        with contextlib.suppress(OSError, FileError):
            return self._is_ours(orphan)
        return False

    def _forget_if_absent(self, orphan: _Orphan) -> bool:
        """Forget a row whose file is gone, or is a wanted output under another letter case."""
        path = self._path_of(orphan.place)
        if orphan.place in self._wanted:  # Its row says that it was passed over.
            return is_gone(path)
        twins = map(self._path_of, self._wanted_by_folded.get(_folded(orphan.place), []))
        is_absent = is_gone(path) or files.identity_of(path) in map(files.identity_of, twins)
        if is_absent:
            self._history.records[self._history.folder].remove(orphan.place)
        return is_absent

    @functools.cached_property
    def _wanted_by_folded(self) -> dict[str, list[str]]:
        places: dict[str, list[str]] = {}
        for place in self._wanted:
            places.setdefault(_folded(place), []).append(place)
        return places

    def _emptied_folders(self, orphans: list[_Orphan]) -> dict[str, str]:
        """The topmost source folders that exist and have lost all their "pictures" or "files"."""
        emptied: dict[str, str] = {}
        for _, row, source, root in orphans:
            is_picture = row.state is not State.COPIED
            for folder in paths.from_top(os.path.dirname(source)):
                is_input = folder == root or is_under(folder, root)
                if is_input and os.path.isdir(folder) and not self._holds(folder, is_picture):
                    emptied[folder] = "pictures" if is_picture else emptied.get(folder, "files")
                    break
        return emptied

    def _look_into(self, folder: str, for_pictures: bool) -> bool:
        """Whether a folder holds a picture, or any visible file, at any depth."""
        finder = Finder(recursive=True, avoid=self._avoid, with_rest=not for_pictures)
        return any(not found.error for found in finder.named(folder))

    def _is_ours(self, orphan: _Orphan) -> bool:
        path = os.path.join(self._history.real_folder, orphan.place)
        if os.path.realpath(path) != path or not os.path.isfile(path):  # We make no links.
            return False
        return in_folder.is_ours(orphan.row, os.stat(path), files.digest_of(path))

    def _remove_empty_folders(self, place: str) -> None:
        with contextlib.suppress(OSError):  # The first folder that holds anything ends this.
            while place := os.path.dirname(place):
                folder = os.path.join(self._history.real_folder, place)
                if folder in self._history.roots:
                    return
                os.rmdir(folder)


def _folded(path: str) -> str:
    return unicodedata.normalize("NFC", path).casefold()
