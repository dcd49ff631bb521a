"""`--update` in place: done means that a file is an earlier result, whatever the settings.

A run writes to the record of each topmost folder that it was given. It also reads every record at
or above a picture, so that runs on a tree and on a part of it know of each other.
"""

import contextlib
import os

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import RunError
from enhance.batch.plan import outputs
from enhance.batch.record import content, store
from enhance.batch.record.ledger import Ledger, Verdict
from enhance.batch.record.recipe import recipe
from enhance.batch.record.recorded import Recorded, settled_stamp, stamp, stamp_of
from enhance.batch.record.store import Damaged, Record, Row
from enhance.batch.system import files
from enhance.batch.system.files import from_top

_IN_PLACE = b"in place"
_ENHANCED, _LEFT = Verdict(skip="already enhanced"), Verdict(skip="left alone before")


class InPlace(Recorded):
    def __init__(self, tasks: list[Task], given: list[str], job: Job, dry_run: bool) -> None:
        super().__init__(job)
        self._resolve = outputs.real_paths()
        # A picture that was left alone is looked at again with other settings, or with a backup.
        self._recipe = recipe(job, size=tasks[0].size if tasks else None) + (
            b" backup" if job.backs_up else b""
        )
        folders = {os.path.realpath(folder) for folder in outputs.folders_of(tasks)}
        roots = folders | {os.path.realpath(path) for path in given if os.path.isdir(path)}
        self._homes = {f: next(up for up in from_top(f) if up in roots) for f in folders}
        _allow_many_open_files()
        try:
            # Its own locks come first, so that of two runs starting together one sees the other.
            for home in sorted(set(self._homes.values())) if not dry_run else ():
                self._open(home, writable=True, durable=True)
            for folder in {up for f in folders for up in from_top(f)} - self._records.keys():
                if os.path.lexists(os.path.join(folder, store.NAME)):
                    self._open(folder, writable=False)
        except RunError as error:
            self.close()
            if isinstance(error, Damaged):
                raise RunError(
                    f"{error}; without it pictures that hold no mark could be enhanced twice. "
                    "Restore it from a backup, or delete it to treat those as new"
                ) from error
            raise

    def judge(self, task: Task, source: os.stat_result) -> Verdict:
        self._refuse_record(task, source)
        folder, home, key = self._locate(task)
        row = home.get(key) if home else None
        if row and row.output_stamp == stamp(source) and row.recipe in (_IN_PLACE, self._recipe):
            return _ENHANCED if row.recipe == _IN_PLACE else _LEFT
        digest = files.digest_of(task.source)
        above = (self._records[up] for up in from_top(folder) if up in self._records)
        if any(book.has_enhanced(digest) for book in above) or content.is_marked(
            task.source, self._job
        ):
            if home:
                home.add_enhanced(digest)
                home.put(key, Row(_IN_PLACE, b"", "", digest, stamp(source)))
            return _ENHANCED
        if home and row and (row.recipe, row.output_digest) == (self._recipe, digest):
            home.put(key, row._replace(output_stamp=settled_stamp(source)))
            return _LEFT
        return Verdict()

    def recall(self, task: Task, source: os.stat_result) -> bytes | None:
        """A frame that was replaced goes on counting as what it was, if that is known."""
        if self.judge(task, source) is not _ENHANCED:
            return super().recall(task, source)
        *_, row = self._frame(task)
        return row.measure if row else b""

    def foresee(self, results: list[tuple[Task, Result]]) -> None:
        """A result is on record, and on disk, before it replaces its source."""
        for task, result in results:
            self._home(task)[0].add_enhanced(result.output_digest)
        self._save()

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        home, key = self._home(task)
        before = result.source_digest
        if result.temporary:
            home.put(key, Row(_IN_PLACE, before, "", result.output_digest, stamp_of(task.source)))
        else:
            home.put(key, Row(self._recipe, before, "", before, settled_stamp(source)))

    def _home(self, task: Task) -> tuple[Record, str]:
        home, key = self._entry(task)
        assert home
        return home, key

    def _entry(self, task: Task) -> tuple[Record | None, str]:
        return self._locate(task)[1:]

    def _locate(self, task: Task) -> tuple[str, Record | None, str]:
        """A picture's real folder, the record to write to, and its path from there."""
        assert task.output
        path = self._resolve(task.output)
        folder = os.path.dirname(path)
        home = self._homes.get(folder, folder)
        return folder, self._records.get(home), path[len(home) :].lstrip(os.sep)


class Marks(Ledger):
    """For `--check`, which keeps no record: what a run in place would skip by its mark."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def judge(self, task: Task, source: os.stat_result) -> Verdict:
        return _ENHANCED if content.is_marked(task.source, self._job) else Verdict()


def _allow_many_open_files() -> None:
    """A list may name files in many separate folders, and each record stays open."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
