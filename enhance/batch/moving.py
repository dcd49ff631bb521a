"""`--move-to`: move each source to that folder once all its outputs are on disk.

A source is removed only after its copy is synced. So a killed run leaves it in one folder or in
both, and a move works across file systems.
"""

import collections
import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator

from enhance.batch.loop import Request
from enhance.batch.outcome import CallError, FileError, Outcome, Skip, Status, cause
from enhance.batch.plan.inputs import Finder
from enhance.batch.system import files, paths
from enhance.batch.system.backup import Backup
from enhance.batch.task import Task

_MAX_LOCKED_FOLDERS = 50  # Each lock takes a descriptor, and macOS allows a process only 256.


def claim(claims: files.Claims, sources: Iterable[str]) -> None:
    """Lock the sources' folders against other runs. Raises RunError if one is in use.

    If there are too many folders, only those that the run will process last are locked.
    """
    folders = (p if os.path.isdir(p) else os.path.dirname(p) or os.curdir for p in sources)
    for folder in list(dict.fromkeys(folders))[-_MAX_LOCKED_FOLDERS:]:
        claims.add(folder)


class Mover:
    def __init__(self, folder: str, request: Request, tasks: list[Task]) -> None:
        """Raises CallError if the folder of --move-to overlaps the inputs or the outputs."""
        real, resolve = os.path.realpath(folder), paths.path_resolver()
        if os.path.lexists(folder) and not os.path.isdir(folder):
            raise CallError(f"--move-to {folder}: is not a folder")
        for path in (each for task in tasks for each in (task.source, task.output) if each):
            if paths.is_under(resolve(path), real):
                raise CallError(f"--move-to {folder}: holds {path}; give it a folder of its own")
        # A program that picks up files from the output folder would take the moved originals too.
        output = None if request.destination.is_single else request.destination.folder
        if output and paths.is_under(os.path.join(real, ""), os.path.realpath(output)):
            raise CallError(f"--move-to {folder}: lies within -o; give it a folder of its own")
        self._folder, self._copies = folder, Backup(folder, request.settings.run_id)
        self._resolve, self._run_id = resolve, request.settings.run_id
        self._counts = collections.Counter(resolve(task.source) for task in tasks)
        self._links = collections.defaultdict[str, list[str]](list)  # symlinks, by their target
        for link in _links_near(request.finder, self._counts):
            for target in itertools.islice(paths.link_chain(link), 1, 2):
                self._links[resolve(target)].append(link)
        references = set(map(files.identity_of, filter(None, {t.treatment.fit_on for t in tasks})))
        # For each source that may move: its relative path, and its status before it is read.
        self._sources: dict[str, tuple[str, os.stat_result]] = {}
        for task in tasks:
            with contextlib.suppress(OSError):
                status = os.stat(task.source)
                if task.data is None and files.identity(status, task.source) not in references:
                    self._sources[resolve(task.source)] = task.name, status

    def after(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Move each source once all its outcomes have arrived, and then yield those outcomes."""
        done = collections.defaultdict[str, list[Outcome]](list)
        for outcome in outcomes:
            done[source := self._resolve(outcome.input)].append(outcome)
            if len(done[source]) == self._counts[source] and source not in self._links:
                yield from self._move_or_fail(source, done.pop(source))
        # Move the targets of symlinks last, since the links may be sources that must be read first.
        for source in sorted(done, key=lambda source: -len(list(paths.link_chain(source)))):
            yield from self._move_or_fail(source, done[source])

    def _move_or_fail(self, source: str, outcomes: list[Outcome]) -> list[Outcome]:
        """Move a source and return its outcomes. If the move fails, the last one becomes FAILED."""
        try:
            self._move(source, outcomes)
        except (OSError, FileError) as error:
            reason = f"enhanced, but not moved to {self._folder}: {cause(error)}"
            outcomes[-1] = outcomes[-1]._replace(status=Status.FAILED, reason=reason)
        return outcomes

    def _move(self, source: str, outcomes: list[Outcome]) -> None:
        waiting = Skip.EXISTS, Skip.OPEN
        is_undone = any(o.status is Status.FAILED or o.skip in waiting for o in outcomes)
        if is_undone or source not in self._sources:
            return
        for outcome in outcomes:
            # A skipped output was written by an earlier run, which may not have synced it to disk.
            if outcome.status is Status.SKIPPED and outcome.output:
                with contextlib.suppress(FileNotFoundError, PermissionError):
                    files.sync(outcome.output)
            files.sync_folder(os.path.dirname(outcome.output or "") or os.curdir)
        relative_path, before = self._sources[source]
        self._require_unchanged(source, before)
        copy = self._copies.copy(source, relative_path)
        self._require_unchanged(source, before)
        for link in self._links.get(source, ()):
            # The link may have been moved or changed since the run began.
            if source in map(self._resolve, paths.link_chain(link)):
                files.relink(link, os.path.realpath(copy), self._run_id)
        files.remove(source)

    @staticmethod
    def _require_unchanged(source: str, before: os.stat_result) -> None:
        if files.has_changed(source, before) or files.is_being_written(source):
            raise FileError("it changed during the run; the next run takes it again")


def _links_near(finder: Finder, sources: Iterable[str]) -> Iterator[str]:
    """Yield every symbolic link in the sources' folders and in the folders that were searched."""
    for folder in set(map(os.path.realpath, {*finder.searched, *paths.parent_folders(sources)})):
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            yield from (entry.path for entry in entries if entry.is_symlink())
