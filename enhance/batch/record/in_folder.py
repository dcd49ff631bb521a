"""`--update` into a folder: a task is done if its source and settings are as they were."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence

from enhance.batch.outcome import FileError, Outcome, RunError, Skip, cause
from enhance.batch.record import database, history
from enhance.batch.record.database import Damaged, Record
from enhance.batch.record.history import TO_DO, History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.rows import Row, Stamp, State, Times
from enhance.batch.record.rulings import Rulings
from enhance.batch.system import files, paths
from enhance.batch.system.paths import is_gone, is_under, relative
from enhance.batch.task import Policy, Result, RunSettings, Task

_SECOND = 10**9  # nanoseconds


class FolderHistory(History):
    def __init__(
        self,
        settings: RunSettings,
        folder: str,
        inputs: Sequence[str],
        backs_up: bool,
        warn: Callable[[str], None],
        moves_sources: bool,
    ):
        super().__init__(settings)
        self._rulings, self._moves_sources = Rulings(settings), moves_sources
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
        state, recipe = State.COPIED if task.is_copy else State.DONE, self._recipe(task)
        is_passed = row and (row.state, row.recipe) == (State.PASSED_OVER, recipe)
        if row and is_passed and self._is_same(task, source, row):
            return Outcome.skipped(Skip.PASSED_OVER)
        if not (record and row and (now := self._refreshed(row, task.output, task.is_copy))):
            if record and not self._moves_sources:
                self._rulings.require_undecided(task, record, self._source_key(task))
            return TO_DO
        is_same, other = self._is_same(task, source, row), self._other_source(task, row)
        # In a drop folder, other content under a known name is another picture.
        is_other = other or (self._moves_sources and not is_same)
        if not is_other and (rules := self._rulings.absent_rules(task, record, task.place)):
            return _of_existing(self._rulings.keep(task, rules), now)
        if is_same and (row.state, row.recipe) == (state, recipe):
            if not self._has_policy(task, now):
                if not now.edited:
                    return TO_DO
                raise FileError(
                    f"{task.output} was edited, and lacks --metadata {self.settings.metadata}; "
                    "remove what was added, or delete it to have it redone"
                )
            now = now._replace(source_stamp=Stamp.of_source(source), kept=False)
            if not other and (key := self._source_key(task)) != row.source:
                self._note_move(row.source_from(self.real_folder), self._resolve(task.source))
                now = now._replace(source=key)
            if now != row:
                self.put(task.place, now)
                self.save(only_if_due=True)
            self._rulings.note(task, record, task.place, now)
            reason = "its output was edited" if now.edited else "up to date"
            return _of_existing(Outcome.skipped(reason), now)
        if other and not self._backs_up and files.digest_of(other) != files.digest_of(task.source):
            raise FileError(
                f"{task.output} was made from {relative(other)}, another picture; "
                "choose another -o, mirror both with --root, or keep the first with --backup"
            )
        if not is_same and not self._backs_up and _is_moved_source(row, task.output):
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
            if _is_users_copy(record.get(task.place), task.output or "", result):
                self._users_copies.add(task.place)
            record.expect(task.place, result.output_digest)
            if result.metadata == "no-location":
                record.add_policy(result.output_digest, Policy(result.metadata))
        self.save()

    def after_rename(self, task: Task, source: os.stat_result, result: Result) -> None:
        assert task.output
        if result.outcome.skip is Skip.PASSED_OVER:
            self._note_passed_over(task, source, result)
            return
        output_stamp = proof = None
        with contextlib.suppress(OSError):  # A program that watches the folder may have moved it.
            output_stamp = Stamp.of(status := os.stat(task.output))
            proof = None if task.place in self._users_copies else _receipt(status, source)
        width, height = result.outcome.size or (0, 0)
        row = self._new_row(State.COPIED if task.is_copy else State.DONE, task, source, result)
        self.put(
            task.place,
            row._replace(output_stamp=output_stamp, width=width, height=height, receipt=proof),
        )
        self._rulings.note(task, self.records[self.folder], task.place, row)

    def warnings(self) -> Iterator[str]:
        return self._rulings.warnings()

    def locate(self, task: Task) -> tuple[Record | None, str]:
        return self.records.get(self.folder), task.place

    def is_settled(self, task: Task) -> bool:
        """After a run: whether a task's output is there, or was passed over. A dry run hopes so."""
        record, _ = self.locate(task)
        row = record.get(task.place) if record else None
        is_passed = bool(row and row.state is State.PASSED_OVER)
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
        now = Stamp.of(source)
        return now == row.source_stamp or self._digest(task.source, now) == row.source_digest

    def _has_policy(self, task: Task, row: Row) -> bool:
        """An edit may add metadata, and an earlier `no-location` missed some positions."""
        asked, record, path = self.settings.metadata, self.records[self.folder], task.output or ""
        if task.is_copy or asked == "all" or not (row.edited or asked == "no-location"):
            return True
        digest = files.digest_of(path) if row.edited else row.output_digest
        if (record.get_policy(digest) or Policy()).covers(asked):
            return True
        if has_policy := history.has_policy(path, self.settings):
            record.add_policy(digest, Policy(asked))
        return has_policy

    def _note_passed_over(self, task: Task, source: os.stat_result, result: Result) -> None:
        """An earlier output in this place stays on record as ours, so that it can be pruned."""
        old = self.records[self.folder].get(task.place)
        ours = old.output_digest if old and old.output_digest != old.source_digest else b""
        row = self._new_row(State.PASSED_OVER, task, source, result)
        self.put(task.place, row._replace(output_digest=ours))

    def _new_row(self, state: State, task: Task, source: os.stat_result, result: Result) -> Row:
        return Row(
            state,
            self._recipe(task),
            source=self._source_key(task),
            source_digest=result.source_digest,
            source_stamp=Stamp.of_source(source),
            output_digest=result.output_digest,
        )

    def _recipe(self, task: Task) -> bytes:
        if task.is_copy:
            return b", preserved" * self.settings.preserve
        plan = files.digest([task.plan.to_bytes()])[:8] if task.plan else b""
        return self._recipes(task.treatment, self.settings, task.extension, task.size) + plan

    def _refreshed(self, row: Row, path: str, is_copy: bool) -> Row | None:
        """An output's row as the file is now. None if it is missing, damaged or unfinished."""
        try:
            status = os.stat(path)
            if Stamp.of(status) == row.output_stamp:
                return row
            digest = files.digest_of(path)
        except (OSError, FileError):
            return None
        row = row._replace(output_stamp=Stamp.of(status), edited=digest != row.output_digest)
        if not row.edited:
            return row
        if row.is_unfinished or digest == row.coming or not status.st_size:
            return None
        size = (0, 0) if is_copy else history.size_if_whole(path, self.settings.max_megapixels)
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


def _of_existing(outcome: Outcome, row: Row) -> Outcome:
    """Add to an outcome the size and the length of an output that stays."""
    length = row.output_stamp.size if row.output_stamp else None
    return outcome._replace(
        size=(row.width, row.height) if row.width else None, output_bytes=length
    )


def _receipt(output: os.stat_result, source: os.stat_result) -> Times | Stamp:
    """What to record of a file that we have just written, to know it again.

    Its modification time and the source's are enough, and survive archiving. Where the two are the
    same, as with --preserve, the file's whole stamp is recorded instead.
    """
    own, original = output.st_mtime_ns, source.st_mtime_ns
    return Stamp.of(output) if original in _restored(own) else Times(own, original)


def _matches_receipt(row: Row, output: os.stat_result) -> bool:
    if isinstance(row.receipt, Times):
        return output.st_mtime_ns in _restored(row.receipt.output_ns)
    return row.receipt == Stamp.of(output)


def is_ours(row: Row, output: os.stat_result, digest: bytes) -> bool:
    """Whether we wrote the file, and the user did not put another in its place.

    An enhanced picture's digest proves that. A plain copy has its source's digest, so only the
    file's own times can tell it from the original that was moved there.
    """
    is_copy = row.output_digest == row.source_digest
    return digest == row.output_digest and (not is_copy or _matches_receipt(row, output))


def _is_users_copy(row: Row | None, path: str, result: Result) -> bool:
    """Whether a result is a plain copy, and a file that we did not write already has its bytes."""
    with contextlib.suppress(OSError, FileError):
        if result.output_digest == result.source_digest:
            is_ours = row and _matches_receipt(row, os.stat(path))
            return not is_ours and files.digest_of(path) == result.output_digest
    return False


def _is_moved_source(row: Row, path: str) -> bool:
    """Whether the file at an output's path is the original that the output was once made from."""
    output, digest = os.stat(path), files.digest_of(path)
    if digest != row.source_digest or is_ours(row, output, digest):
        return False
    # A file that is moved keeps its modification time and its inode.
    had_time = isinstance(row.receipt, Times) and row.receipt.source_ns == output.st_mtime_ns
    was, now = row.source_stamp, Stamp.of(output)
    was_moved = had_time or bool(was and (was.mtime_ns, was.inode) == (now.mtime_ns, now.inode))
    return digest != row.output_digest or row.kept or was_moved


def _restored(time: int) -> tuple[int, int]:
    """A time as it may come out of an archive, which can keep whole seconds only."""
    return time, time - time % _SECOND
