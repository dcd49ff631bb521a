"""`--update` in place: a task is done if its file is an earlier result, whatever the settings.

A run writes to the record of each topmost folder that it was given. It also reads every record at
or above a picture, so that runs on a tree and on a part of it know of each other.
"""

import contextlib
import functools
import os

from enhance.batch.outcome import Outcome, RunError
from enhance.batch.record import content
from enhance.batch.record.database import Damaged, Record, Row
from enhance.batch.record.history import ENHANCED, TO_DO, History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.stamps import source_stamp, stamp, stamp_of
from enhance.batch.system import files, paths, runtime
from enhance.batch.system.paths import from_top
from enhance.batch.task import Result, RunSettings, Task

_IN_PLACE = b"in place"  # stands for the recipe of a picture that was replaced
_LEFT = Outcome.skipped("left alone before")


class InPlaceHistory(History):
    def __init__(self, settings: RunSettings, tasks: list[Task], given: list[str], backs_up: bool):
        super().__init__(settings)
        self._backs_up, self._resolve = backs_up, paths.real_paths()
        self._recipes = functools.cache(recipe)
        folders = set(map(os.path.realpath, paths.folders_of(task.output for task in tasks)))
        roots = folders | {os.path.realpath(path) for path in given if os.path.isdir(path)}
        # The folder of the record to write to, by the folder of a picture.
        self._homes = {f: next(up for up in from_top(f) if up in roots) for f in folders}
        runtime.allow_many_open_files()  # A list may name many folders, and each record stays open.
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            try:
                # We take our own locks first, so that of two runs that start together, one stops.
                for home in sorted(set(self._homes.values())) if not settings.dry_run else ():
                    self._add(home, Record(home, writable=True, durable=True))
                for folder in {up for f in folders for up in from_top(f)} - self.records.keys():
                    if os.path.lexists(os.path.join(folder, files.RECORD)):
                        self._add(folder, Record(folder, writable=False))
            except Damaged as error:
                raise RunError(
                    f"{error}; without it pictures that hold no mark could be enhanced twice. "
                    "Restore it from a backup, or delete it to treat those as new"
                ) from error
            undo.pop_all()

    def decide(self, task: Task, source: os.stat_result) -> Outcome:
        self.refuse_record(task, source)
        home, key = self.locate(task)
        row, wanted = home.get(key) if home else None, self._recipe(task)
        if row and row.output_stamp == stamp(source) and row.recipe in (_IN_PLACE, wanted):
            return ENHANCED if row.recipe == _IN_PLACE else _LEFT
        digest, folders = files.digest_of(task.source), from_top(self._resolve(task.output or ""))
        is_on_record = any(
            self.records[f].has_enhanced(digest) for f in folders if f in self.records
        )
        if is_on_record or content.is_marked(task.source, self.settings.max_megapixels):
            if home:
                home.add_enhanced(digest)
                home.put(key, Row(_IN_PLACE, b"", "", digest, stamp(source)))
            return ENHANCED
        if home and row and (row.recipe, row.output_digest) == (wanted, digest):
            home.put(key, row._replace(output_stamp=source_stamp(source)))
            return _LEFT
        return TO_DO

    def is_replaced(self, task: Task, source: os.stat_result) -> bool:
        return self.decide(task, source) is ENHANCED

    def before_rename(self, results: list[tuple[Task, Result]]) -> None:
        for task, result in results:
            if home := self.locate(task)[0]:
                home.add_enhanced(result.output_digest)
        self.save()

    def after_rename(self, task: Task, source: os.stat_result, result: Result) -> None:
        (home, key), before = self.locate(task), result.source_digest
        assert home
        if result.temporary:
            home.put(key, Row(_IN_PLACE, before, "", result.output_digest, stamp_of(task.source)))
        else:
            home.put(key, Row(self._recipe(task), before, "", before, source_stamp(source)))

    def locate(self, task: Task) -> tuple[Record | None, str]:
        folder = os.path.dirname(path := self._resolve(task.output or ""))
        home = self._homes.get(folder, folder)
        return self.records.get(home), path[len(home) :].lstrip(os.sep)

    def _recipe(self, task: Task) -> bytes:
        """A picture that was left alone is looked at again with other settings or a backup."""
        return (
            self._recipes(task.treatment, self.settings, "", task.size)
            + b" backup" * self._backs_up
        )
