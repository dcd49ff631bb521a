"""`--move-to`: a source leaves for that folder once all its outputs are on disk.

It is copied, the copy is put on disk, and only then is it removed. So a kill leaves it in one place
or in both, and a move works across file systems.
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

_MOST_CLAIMS = 50  # folders at a time; each takes a descriptor, and macOS allows a process 256


def claim(claims: files.Claims, sources: Iterable[str]) -> None:
    """Keep other runs out of these folders, and those of these files. Raises RunError.

    Of very many folders the last are taken, since a run empties those last.
    """
    folders = (p if os.path.isdir(p) else os.path.dirname(p) or os.curdir for p in sources)
    for folder in list(dict.fromkeys(folders))[-_MOST_CLAIMS:]:
        claims.add(folder)


class Mover:
    def __init__(self, folder: str, request: Request, tasks: list[Task]) -> None:
        """Raises CallError if the folder is not one of its own."""
        real, resolve = os.path.realpath(folder), paths.real_paths()
        if os.path.lexists(folder) and not os.path.isdir(folder):
            raise CallError(f"--move-to {folder}: is not a folder")
        for path in (each for task in tasks for each in (task.source, task.output) if each):
            if paths.is_under(resolve(path), real):
                raise CallError(f"--move-to {folder}: holds {path}; give it a folder of its own")
        # Whatever consumes the outputs would take the originals too.
        output = None if request.destination.is_single else request.destination.folder
        if output and paths.is_under(os.path.join(real, ""), os.path.realpath(output)):
            raise CallError(f"--move-to {folder}: lies within -o; give it a folder of its own")
        self._folder, self._copies = folder, Backup(folder, request.settings.run_id)
        self._resolve, self._run_id = resolve, request.settings.run_id
        self._counts = collections.Counter(resolve(task.source) for task in tasks)
        self._links = collections.defaultdict[str, list[str]](list)  # by the name that they lead to
        for link in _links_near(request.finder, self._counts):
            for target in itertools.islice(paths.chain(link), 1, 2):
                self._links[resolve(target)].append(link)
        references = set(map(files.identity_of, filter(None, {t.treatment.fit_on for t in tasks})))
        # Each source that may move: its place in the folder, and its state before it is read.
        self._sources: dict[str, tuple[str, os.stat_result]] = {}
        for task in tasks:
            with contextlib.suppress(OSError):
                status = os.stat(task.source)
                if task.data is None and files.identity(status, task.source) not in references:
                    self._sources[resolve(task.source)] = task.name, status

    def after(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Pass the outcomes on, each source's once it has moved."""
        done = collections.defaultdict[str, list[Outcome]](list)
        for outcome in outcomes:
            done[source := self._resolve(outcome.input)].append(outcome)
            if len(done[source]) == self._counts[source] and source not in self._links:
                yield from self._moved(source, done.pop(source))
        # What a link leads to has waited, as the link may be a source too. Outer links go first.
        for source in sorted(done, key=lambda source: -len(list(paths.chain(source)))):
            yield from self._moved(source, done[source])

    def _moved(self, source: str, outcomes: list[Outcome]) -> list[Outcome]:
        """A source's outcomes, of which the last tells if it could not be moved."""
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
            # A skipped output is from an earlier run, which may not have put it on disk.
            if outcome.status is Status.SKIPPED and outcome.output:
                with contextlib.suppress(FileNotFoundError, PermissionError):
                    files.sync(outcome.output)
            files.sync_folder(os.path.dirname(outcome.output or "") or os.curdir)
        place, before = self._sources[source]
        self._require_unchanged(source, before)
        copy = self._copies.copy(source, place)
        self._require_unchanged(source, before)
        for link in self._links.get(source, ()):
            if source in map(self._resolve, paths.chain(link)):  # The link has not left.
                files.relink(link, os.path.realpath(copy), self._run_id)
        files.remove(source)

    @staticmethod
    def _require_unchanged(source: str, before: os.stat_result) -> None:
        if files.has_changed(source, before) or files.is_being_written(source):
            raise FileError("it changed during the run; the next run takes it again")


def _links_near(finder: Finder, sources: Iterable[str]) -> Iterator[str]:
    """The symbolic links beside the sources and in the folders that were searched, of any name."""
    for folder in set(map(os.path.realpath, {*finder.searched, *paths.folders_of(sources)})):
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            yield from (entry.path for entry in entries if entry.is_symlink())
