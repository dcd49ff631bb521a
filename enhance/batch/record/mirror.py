"""`--update` into a folder: done means the same source and settings, and a whole output."""

import enum
import functools
import os
from collections.abc import Callable

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError, RunError, cause
from enhance.batch.plan import outputs
from enhance.batch.record import content, store
from enhance.batch.record.ledger import Verdict
from enhance.batch.record.recipe import recipe
from enhance.batch.record.recorded import Recorded, settled_stamp, stamp, stamp_of
from enhance.batch.record.store import Damaged, Row
from enhance.batch.system import files


class State(enum.Enum):
    """Of an output that is on record."""

    OURS = enum.auto()
    EDITED = enum.auto()
    LOST = enum.auto()  # missing, damaged, or from a run that was killed before it could note it


class Mirror(Recorded):
    def __init__(self, folder: str, job: Job, dry_run: bool, warn: Callable[[str], None]) -> None:
        super().__init__()
        self._folder, self._job, self._recipe = folder, job, recipe(job)
        self._real, self._resolve = os.path.realpath(folder), outputs.real_paths()
        self._way_to = functools.cache(lambda folder: _relative(folder, self._real))
        path = os.path.join(folder, store.NAME)
        if dry_run and not os.path.exists(path):
            return
        try:
            self._open(folder, writable=not dry_run)
        except Damaged as damage:
            warn(f"{damage}; it {'would be' if dry_run else 'is being'} rebuilt")
            if not dry_run:
                try:
                    os.unlink(path)
                except OSError as error:
                    raise RunError(f"{path}: cannot replace it: {cause(error)}") from error
                self._open(folder, writable=True)

    def judge(self, task: Task, source: os.stat_result) -> Verdict:
        assert task.output
        self._refuse_record(task, source)
        book = self._records.get(self._folder)
        if not book or not (row := book.get(task.place)):
            return Verdict()
        state, output_stamp = self._state(task.output, row)
        if state is State.LOST:
            return Verdict()
        is_same = stamp(source) == row.source_stamp
        is_same = is_same or files.digest_of(task.source) == row.source_digest
        rival = self._rival(task, row)
        if is_same and row.recipe == self._recipe:
            now = row._replace(
                source_stamp=settled_stamp(source),
                output_stamp=output_stamp,
                source=row.source if rival else self._source_of(task),
                edited=state is State.EDITED,
            )
            if now != row:
                book.put(task.place, now)
                self.save_if_due()
            return Verdict(skip="up to date" if state is State.OURS else "its output was edited")
        if (
            rival
            and not self._job.backs_up
            and files.digest_of(rival) != files.digest_of(task.source)
        ):
            raise FileError(
                f"{task.output} was made from {_relative(rival, os.curdir)}, another picture; "
                "choose another -o, mirror both with --root, or keep the first with --backup"
            )
        if state is State.EDITED:
            why = "settings have" if is_same else "source has"
            return Verdict(warning=f"replaced the edited {task.output}, as its {why} changed")
        return Verdict()

    def foresee(self, results: list[tuple[Task, Result]]) -> None:
        """Or after a kill, our own output would pass for somebody's edit, or for an input."""
        for task, result in results:
            self._records[self._folder].expect(task.place, result.output_digest)
        self._save()

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        assert task.output
        origin = result.source_digest, settled_stamp(source)
        made = result.output_digest, stamp_of(task.output)
        row = Row(self._recipe, *origin, *made, self._source_of(task))
        self._records[self._folder].put(task.place, row)

    def _state(self, path: str, row: Row) -> tuple[State, str]:
        """An output's state, and its stamp."""
        try:
            now = stamp(os.stat(path))
            if now == row.output_stamp:
                return State.EDITED if row.edited else State.OURS, now
            digest = files.digest_of(path)
        except (OSError, FileError):
            return State.LOST, ""
        if digest == row.output_digest:
            return State.OURS, now
        is_edit = row.recipe and digest != row.coming and content.is_whole(path, self._job)
        return State.EDITED if is_edit else State.LOST, now

    def _rival(self, task: Task, row: Row) -> str:
        """The source on record, if that is another file and is still there."""
        if not row.source or row.source == self._source_of(task):
            return ""
        path = row.source_from(self._real)
        is_other = os.path.isfile(path) and files.identity_of(path) != files.identity_of(
            task.source
        )
        return path if is_other else ""

    def _source_of(self, task: Task) -> bytes:
        """Its path from the record, which stays the same when both are moved together."""
        folder, name = os.path.split(self._resolve(task.source))
        return store.key(os.path.join(self._way_to(folder), name))


def _relative(path: str, start: str) -> str:
    try:
        return os.path.relpath(path, start)
    except ValueError:  # on another drive
        return path
