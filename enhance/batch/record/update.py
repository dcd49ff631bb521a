"""`--update`: tell from the record which files are done.

Content decides. A stamp (size, times and inode) only spares reading a file that nobody has touched.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterator

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError, RunError, cause
from enhance.batch.plan import outputs
from enhance.batch.record import store
from enhance.batch.record.ledger import Ledger
from enhance.batch.record.recipe import recipe
from enhance.batch.record.store import Damaged, Record, Row
from enhance.batch.system import files

_SAVE_SECONDS = 0.05
# File times are as coarse as 2 s, so a file this fresh can change again and keep its stamp.
_FRESH_NS = 2 * 10**9
_IN_PLACE = b"in place"


def begin(
    job: Job,
    request: outputs.Request,
    work: outputs.Plan,
    dry_run: bool,
    warn: Callable[[str], None],
) -> Ledger:
    """Open and lock the record, and clear away what killed runs have left."""
    ledger: _Recorded
    if work.folder:
        ledger = _Mirror(work.folder, job, dry_run, warn)
    else:
        ledger = _InPlace(work.tasks, [*request.inputs, *request.listed], dry_run)
    if not dry_run:
        files.sweep(outputs.folders_of(work.tasks) | ledger.folders())
    return ledger


class _Recorded(Ledger):
    def __init__(self) -> None:
        self._records: dict[str, Record] = {}
        self._saved = time.monotonic()

    def folders(self) -> set[str]:
        return {folder for folder, each in self._records.items() if each.writable}

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save()

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            for each in self._records.values():
                closing.callback(each.close)

    def _save(self) -> None:
        for each in self._records.values():
            each.save()
        self._saved = time.monotonic()


class _Mirror(_Recorded):
    """For an output folder: done means the same source, settings and output as last time."""

    done_reason = "up to date"

    def __init__(self, folder: str, job: Job, dry_run: bool, warn: Callable[[str], None]) -> None:
        super().__init__()
        self._folder, self._recipe = folder, recipe(job)
        self._start = os.path.join(folder, "")
        path = os.path.join(folder, store.NAME)
        if dry_run and not os.path.exists(path):
            return
        try:
            self._records[folder] = Record(folder, writable=not dry_run)
        except Damaged as damage:
            warn(f"{damage}; it {'would be' if dry_run else 'is being'} rebuilt")
            if not dry_run:
                try:
                    os.unlink(path)
                except OSError as error:
                    raise RunError(f"{path}: cannot replace it: {cause(error)}") from error
                self._records[folder] = Record(folder, writable=True)

    def is_done(self, task: Task, source: os.stat_result) -> bool:
        assert task.output
        book, key = self._records.get(self._folder), task.output.removeprefix(self._start)
        row = book.get(key) if book else None
        if not book or not row or row.recipe != self._recipe:
            return False
        try:
            output_stamp = _stamp(os.stat(task.output))
            if _stamp(source) == row.source_stamp and output_stamp == row.output_stamp:
                return True
            for path, stamp, old_stamp, digest in (
                (task.source, _stamp(source), row.source_stamp, row.source_digest),
                (task.output, output_stamp, row.output_stamp, row.output_digest),
            ):
                if stamp != old_stamp and files.digest_of(path) != digest:
                    return False
        except (OSError, FileError):
            return False
        book.put(key, row._replace(source_stamp=_settled_stamp(source), output_stamp=output_stamp))
        self.save_if_due()
        return True

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        assert task.output
        origin = result.source_digest, _settled_stamp(source)
        row = Row(self._recipe, *origin, result.output_digest, _stamp_of(task.output))
        self._records[self._folder].put(task.output.removeprefix(self._start), row)


class _InPlace(_Recorded):
    """Done means that the file's content is an earlier result, whatever its name or the settings.

    A run writes to the record of each topmost folder that it was given. It also reads every record
    at or above a picture, so that runs on a tree and on a part of it know of each other.
    """

    done_reason = "already enhanced"

    def __init__(self, tasks: list[Task], given: list[str], dry_run: bool) -> None:
        super().__init__()
        self._resolve = outputs.real_paths()
        folders = {os.path.realpath(folder) for folder in outputs.folders_of(tasks)}
        roots = folders | {os.path.realpath(path) for path in given if os.path.isdir(path)}
        self._homes = {f: next(up for up in _from_top(f) if up in roots) for f in folders}
        _allow_many_open_files()
        try:
            # Its own locks come first, so that of two runs starting together one sees the other.
            for home in sorted(set(self._homes.values())) if not dry_run else ():
                self._records[home] = Record(home, writable=True, durable=True)
            for folder in {up for f in folders for up in _from_top(f)} - self._records.keys():
                if os.path.lexists(os.path.join(folder, store.NAME)):
                    self._records[folder] = Record(folder, writable=False)
        except RunError as error:
            self.close()
            if isinstance(error, Damaged):
                raise RunError(
                    f"{error}; without it pictures could be enhanced twice. Restore it from a "
                    "backup, or delete it to treat every picture as new"
                ) from error
            raise

    def is_done(self, task: Task, source: os.stat_result) -> bool:
        folder, home, key = self._locate(task)
        row = home.get(key) if home else None
        if row and row.recipe == _IN_PLACE and row.output_stamp == _stamp(source):
            return True
        digest = files.digest_of(task.source)
        above = (self._records[up] for up in _from_top(folder) if up in self._records)
        if not any(book.has_enhanced(digest) for book in above):
            return False
        if home:
            home.add_enhanced(digest)
            home.put(key, Row(_IN_PLACE, b"", "", digest, _stamp(source)))
        return True

    def foresee(self, results: list[tuple[Task, Result]]) -> None:
        """A result is on record, and on disk, before it replaces its source."""
        for task, result in results:
            self._home(task)[0].add_enhanced(result.output_digest)
        self._save()

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        home, key = self._home(task)
        stamp = _stamp_of(task.source)
        home.put(key, Row(_IN_PLACE, result.source_digest, "", result.output_digest, stamp))

    def _home(self, task: Task) -> tuple[Record, str]:
        _, home, key = self._locate(task)
        assert home
        return home, key

    def _locate(self, task: Task) -> tuple[str, Record | None, str]:
        """A picture's real folder, the record to write to, and its path from there."""
        assert task.output
        path = self._resolve(task.output)
        folder = os.path.dirname(path)
        home = self._homes.get(folder, folder)
        return folder, self._records.get(home), path[len(home) :].lstrip(os.sep)


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def _stamp_of(path: str) -> str:
    try:
        return _stamp(os.stat(path))
    except OSError:  # moved on already by whoever watches the folder
        return ""


def _settled_stamp(status: os.stat_result) -> str:
    return _stamp(status) if abs(time.time_ns() - status.st_ctime_ns) > _FRESH_NS else ""


def _from_top(folder: str) -> Iterator[str]:
    """An absolute folder's ancestors, then itself."""
    parent = os.path.dirname(folder)
    if parent != folder:
        yield from _from_top(parent)
    yield folder


def _allow_many_open_files() -> None:
    """A list may name files in many separate folders, and each record stays open."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
