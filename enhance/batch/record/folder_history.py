"""`--update` into a folder: a task is done if its source and settings are as they were."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence

from enhance.batch.outcome import PASSED_OVER, FileError, Outcome, RunError, cause
from enhance.batch.record import content, database, ownership
from enhance.batch.record.database import Damaged, Record, Row
from enhance.batch.record.history import TO_DO, History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.stamps import source_stamp, stamp
from enhance.batch.system import files, paths
from enhance.batch.system.paths import is_gone, is_under, relative
from enhance.batch.task import Level, Result, RunSettings, Task

COPY = b"copy"  # starts the recipe of a file that is no picture
PASSED = b"passed over "  # starts that of an output which was not made, and need not be tried again


class FolderHistory(History):
    def __init__(
        self,
        settings: RunSettings,
        folder: str,
        inputs: Sequence[str],
        backs_up: bool,
        warn: Callable[[str], None],
    ):
        super().__init__(settings)
        self.folder, self.real_folder = folder, os.path.realpath(folder)
        self.roots = [os.path.realpath(path) for path in inputs if os.path.isdir(path)]
        self._backs_up, self._resolve = backs_up, paths.real_paths()
        self._recipes = functools.cache(recipe)
        self._way_to = functools.cache(lambda folder: relative(folder, self.real_folder))
        # A source's tasks come one after the other, so its last digest is worth keeping.
        self._digest = functools.lru_cache(1)(lambda path, stamp: files.digest_of(path))
        self._moves: dict[str, str] = {}  # an input folder's new path, by its former one
        self._users_copies: set[str] = set()  # places where our copy replaces an identical file
        path, dry_run = os.path.join(folder, files.RECORD), settings.dry_run
        if dry_run and not os.path.exists(path):
            return
        try:
            self._add(self.folder, Record(self.folder, writable=not dry_run))
        except Damaged as damage:
            warn(f"{damage}; it {'would be' if dry_run else 'is being'} rebuilt")
            if not dry_run:
                try:
                    os.unlink(path)
                except OSError as error:
                    raise RunError(f"{path}: cannot replace it: {cause(error)}") from error
                self._add(self.folder, Record(self.folder, writable=True))

    def decide(self, task: Task, source: os.stat_result) -> Outcome:
        assert task.output
        self.refuse_record(task, source)
        record, _ = self.locate(task)
        row = record.get(task.place) if record else None
        if row and row.recipe == PASSED + self._recipe(task) and self._is_same(task, source, row):
            return Outcome.skipped(PASSED_OVER)
        if not row or not (now := self._refreshed(row, task.output, task.is_copy)):
            return TO_DO
        is_same, other = self._is_same(task, source, row), self._other_source(task, row)
        if is_same and row.recipe == self._recipe(task):
            if not self._has_level(task, now):
                if not now.edited:
                    return TO_DO
                raise FileError(
                    f"{task.output} was edited, and lacks --metadata {self.settings.metadata}; "
                    "remove what was added, or delete it to have it redone"
                )
            now = now._replace(source_stamp=source_stamp(source), kept=False)
            if not other and (key := self._source_key(task)) != row.source:
                self._note_move(row.source_from(self.real_folder), self._resolve(task.source))
                now = now._replace(source=key)
            if now != row:
                self.put(task.place, now)
                self.save(only_if_due=True)
            reason = "its output was edited" if now.edited else "up to date"
            size = (now.width, now.height) if now.width else None
            length = int(now.output_stamp.split()[0])
            return Outcome.skipped(reason)._replace(size=size, output_bytes=length)
        if other and not self._backs_up and files.digest_of(other) != files.digest_of(task.source):
            raise FileError(
                f"{task.output} was made from {relative(other)}, another picture; "
                "choose another -o, mirror both with --root, or keep the first with --backup"
            )
        if not is_same and not self._backs_up and ownership.is_moved_source(row, task.output):
            raise FileError(
                f"{task.output} is an earlier original of that name, and not our output; "
                "move it away, or keep it with --backup"
            )
        why = "settings have" if is_same else "source has"
        warning = f"replaced the edited {task.output}, as its {why} changed"
        return TO_DO.warned(warning) if now.edited else TO_DO

    def before_rename(self, results: list[tuple[Task, Result]]) -> None:
        for task, result in results:
            record = self.records[self.folder]
            if ownership.is_users_copy(record.get(task.place), task.output or "", result):
                self._users_copies.add(task.place)
            record.expect(task.place, result.output_digest)
            if result.metadata == "no-location":
                record.add_level(result.output_digest, Level(result.metadata))
        self.save()

    def after_rename(self, task: Task, source: os.stat_result, result: Result) -> None:
        assert task.output
        if result.outcome.reason == PASSED_OVER:
            self._note_passed_over(task, source, result)
            return
        output_stamp = receipt = ""
        with contextlib.suppress(OSError):  # A program that watches the folder may have moved it.
            output_stamp = stamp(status := os.stat(task.output))
            receipt = "" if task.place in self._users_copies else ownership.receipt(status, source)
        origin = self._recipe(task), result.source_digest, source_stamp(source)
        row = Row(*origin, result.output_digest, output_stamp, self._source_key(task))
        width, height = result.outcome.size or (0, 0)
        self.put(task.place, row._replace(width=width, height=height, receipt=receipt))

    def locate(self, task: Task) -> tuple[Record | None, str]:
        return self.records.get(self.folder), task.place

    def is_settled(self, task: Task) -> bool:
        """After a run: whether a task's output is there, or was passed over. A dry run hopes so."""
        record, _ = self.locate(task)
        row = record.get(task.place) if record else None
        is_passed = bool(row and row.recipe.startswith(PASSED))
        return self.settings.dry_run or is_passed or os.path.isfile(task.output or "")

    def rows(self) -> Iterator[tuple[str, Row, str]]:
        """Each output's place and row, and its source's real path if that is known."""
        for record in self.records.values():
            for place, row in record.rows():
                source = row.source_from(self.real_folder)
                old = next((old for old in self._moves if is_under(source, old)), None)
                yield place, row, self._moves[old] + source[len(old) :] if old else source

    def put(self, place: str, row: Row) -> None:
        self.records[self.folder].put(place, row)

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            closing.callback(super().close)
            for place, row, source in self.rows() if self._moves else ():
                if source:
                    key = database.key(relative(source, self.real_folder))
                    self.put(place, row._replace(source=key))

    def _is_same(self, task: Task, source: os.stat_result, row: Row) -> bool:
        now = stamp(source)
        return now == row.source_stamp or self._digest(task.source, now) == row.source_digest

    def _has_level(self, task: Task, row: Row) -> bool:
        """An edit may add metadata, and 0.3.0's `no-location` missed some positions."""
        asked, record, path = self.settings.metadata, self.records[self.folder], task.output or ""
        if task.is_copy or asked == "all" or not (row.edited or asked == "no-location"):
            return True
        digest = files.digest_of(path) if row.edited else row.output_digest
        if (record.get_level(digest) or Level()).covers(asked):
            return True
        if has_level := content.has_level(path, self.settings):
            record.add_level(digest, Level(asked))
        return has_level

    def _note_passed_over(self, task: Task, source: os.stat_result, result: Result) -> None:
        """An earlier output in this place stays on record as ours, so that it can be pruned."""
        old = self.records[self.folder].get(task.place)
        ours = old.output_digest if old and old.output_digest != old.source_digest else b""
        origin = PASSED + self._recipe(task), result.source_digest, source_stamp(source)
        self.put(task.place, Row(*origin, ours, "", self._source_key(task)))

    def _recipe(self, task: Task) -> bytes:
        if task.is_copy:
            return COPY + b", preserved" * self.settings.preserve
        plan = files.digest([task.plan.to_bytes()])[:8] if task.plan else b""
        return self._recipes(task.treatment, self.settings, task.extension, task.size) + plan

    def _refreshed(self, row: Row, path: str, is_copy: bool) -> Row | None:
        """An output's row as the file is now. None if it is missing, damaged or unfinished."""
        try:
            status = os.stat(path)
            if stamp(status) == row.output_stamp:
                return row
            digest = files.digest_of(path)
        except (OSError, FileError):
            return None
        row = row._replace(output_stamp=stamp(status), edited=digest != row.output_digest)
        if not row.edited:
            return row
        if not row.recipe or digest == row.coming or not status.st_size:
            return None
        size = (0, 0) if is_copy else content.size_if_whole(path, self.settings.max_megapixels)
        return size and row._replace(width=size[0], height=size[1])

    def _note_move(self, old: str, new: str) -> None:
        """If a source moved with its whole input folder, the other rows must follow that folder."""
        for root in self.roots:
            former = old.removesuffix(new[len(root) :])
            if is_under(new, root) and former != old and is_gone(former):
                self._moves[former] = root

    def _other_source(self, task: Task, row: Row) -> str:
        """The source on record, if that is another file than the task's and still exists."""
        if not row.source or row.source == self._source_key(task):
            return ""
        path = row.source_from(self.real_folder)
        is_same_file = files.identity_of(path) == files.identity_of(task.source)
        return path if os.path.isfile(path) and not is_same_file else ""

    def _source_key(self, task: Task) -> bytes:
        """The source's path from the record, which stays the same when both are moved together."""
        folder, name = os.path.split(self._resolve(task.source))
        return database.key(os.path.join(self._way_to(folder), name))


def earlier_outputs(folder: str, names: list[str]) -> dict[str, str]:
    """Those of these real paths that the record in `folder` names, each with its source."""
    start, inside = len(os.path.join(folder, "")), [p for p in names if is_under(p, folder)]
    if not inside or not os.path.exists(os.path.join(folder, files.RECORD)):
        return {}
    try:
        with contextlib.closing(Record(folder, writable=False)) as record:
            rows = {path: record.get(path[start:]) for path in inside}
    except Damaged:  # The run reports it when it opens the record.
        return {}
    return {path: row.source_from(folder) for path, row in rows.items() if row}
