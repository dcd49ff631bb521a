"""`--update` into a folder: a task is done if its source and settings are as they were."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence

from enhance.batch.outcome import FileError, Outcome, RunError, Skip, cause
from enhance.batch.record import database, history
from enhance.batch.record.database import DamagedRecordError, Record
from enhance.batch.record.history import TO_DO, History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.rows import FileState, Mtimes, OutputRow, StatInfo
from enhance.batch.record.rulings import RulesTracker
from enhance.batch.system import files, paths
from enhance.batch.system.paths import is_gone, is_under, relative
from enhance.batch.task import Policy, Result, RunSettings, Task

_NS_PER_SECOND = 10**9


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
        self._rules, self._moves_sources = RulesTracker(settings), moves_sources
        self.folder, self.real_folder = folder, os.path.realpath(folder)
        self.roots = [os.path.realpath(path) for path in inputs if os.path.isdir(path)]
        self._backs_up, self._resolve = backs_up, paths.path_resolver()
        self._recipes = functools.cache(recipe)
        self._path_from_record = functools.cache(lambda folder: relative(folder, self.real_folder))
        # A source's tasks come one after the other, so caching one digest is enough.
        self._digest = functools.lru_cache(1)(lambda path, stamp: files.digest_of(path))
        self._moves: dict[str, str] = {}  # the new path of each moved input folder, by its old path
        self._users_copies: set[str] = set()  # outputs of which the user already had an exact copy
        self.record = _open_or_rebuild(folder, settings.dry_run, warn)
        self._add(folder, self.record)

    def decide(self, task: Task, source: os.stat_result) -> tuple[Outcome, Task]:
        self.reject_record_file(task, source)
        return self._outcome(task, source), task

    def _outcome(self, task: Task, source: os.stat_result) -> Outcome:
        assert task.output
        record, row = self.record, self.record.get(task.relative_path)
        state, recipe = FileState.COPIED if task.is_copy else FileState.DONE, self._recipe(task)
        was_passed_over = row and (row.state, row.recipe) == (FileState.PASSED_OVER, recipe)
        if row and was_passed_over and self._is_source_unchanged(task, source, row):
            return Outcome.skipped(Skip.PASSED_OVER)
        if not (row and (now := self._refreshed_row(row, task.output, task.is_copy))):
            if not self._moves_sources:
                self._rules.refuse_if_rules_omitted(task, record, self._source_key(task))
            return TO_DO
        is_unchanged = self._is_source_unchanged(task, source, row)
        other = self._other_source(task, row)
        # With --move-to, the old source has gone, so a changed file of that name is a new picture.
        is_other = other or (self._moves_sources and not is_unchanged)
        if not is_other and (rules := self._rules.omitted_rules(task, record, task.relative_path)):
            return _with_output_size(self._rules.keep(task, rules), now)
        if is_unchanged and (row.state, row.recipe) == (state, recipe):
            if not self._has_policy(task, now):
                if not now.edited:
                    return TO_DO
                raise FileError(
                    f"{task.output} was edited, and lacks --metadata {self.settings.metadata}; "
                    "remove what was added, or delete it to have it redone"
                )
            now = now._replace(source_stamp=StatInfo.of_source(source), kept=False)
            if not other and (key := self._source_key(task)) != row.source:
                self._note_move(row.source_from(self.real_folder), self._resolve(task.source))
                now = now._replace(source=key)
            if now != row:
                self.record.put(task.relative_path, now)
                self.save(only_if_due=True)
            self._rules.note(task, record, task.relative_path, now)
            reason = "its output was edited" if now.edited else "up to date"
            return _with_output_size(Outcome.skipped(reason), now)
        if other and not self._backs_up and files.digest_of(other) != files.digest_of(task.source):
            raise FileError(
                f"{task.output} was made from {relative(other)}, another picture; "
                "choose another -o, mirror both with --root, or keep the first with --backup"
            )
        if not is_unchanged and not self._backs_up and _is_moved_source(row, task.output):
            raise FileError(
                f"{task.output} is an earlier original of that name, and not our output; "
                "move it away, or keep it with --backup"
            )
        why = "settings have" if is_unchanged else "source has"
        warning = f"replaced the edited {task.output}, as its {why} changed"
        return TO_DO.warned(warning) if now.edited else TO_DO

    def before_rename(self, results: list[tuple[Task, Result]]) -> None:
        for task, result in results:
            if _is_users_copy(self.record.get(task.relative_path), task.output or "", result):
                self._users_copies.add(task.relative_path)
            self.record.expect(task.relative_path, result.output_digest)
            if result.metadata == "no-location":
                self.record.add_policy(result.output_digest, Policy(result.metadata))
        self.save()

    def after_rename(self, task: Task, source: os.stat_result, result: Result) -> None:
        assert task.output
        if result.outcome.skip is Skip.PASSED_OVER:
            self._record_skipped_format(task, source, result)
            return
        output_stamp = receipt = None
        with contextlib.suppress(OSError):  # A folder watcher may have moved the output already.
            output_stamp = StatInfo.of(status := os.stat(task.output))
            receipt = (
                None if task.relative_path in self._users_copies else _own_times(status, source)
            )
        width, height = result.outcome.size or (0, 0)
        row = self._new_row(
            FileState.COPIED if task.is_copy else FileState.DONE, task, source, result
        )
        row = row._replace(output_stamp=output_stamp, width=width, height=height, receipt=receipt)
        self.record.put(task.relative_path, row)
        self._rules.note(task, self.record, task.relative_path, row)

    def warnings(self) -> Iterator[str]:
        return self._rules.warnings()

    def locate(self, task: Task) -> tuple[Record, str]:
        return self.record, task.relative_path

    def is_complete(self, task: Task) -> bool:
        """Whether a task's output exists, or was skipped on purpose. Always True in a dry run."""
        row = self.record.get(task.relative_path)
        was_passed_over = bool(row and row.state is FileState.PASSED_OVER)
        return self.settings.dry_run or was_passed_over or os.path.isfile(task.output or "")

    def rows(self) -> Iterator[tuple[str, OutputRow, str]]:
        """Each output's relative path and row, and its source's real path if that is known."""
        for path, row in self.record.rows():
            source = row.source_from(self.real_folder)
            old = next((old for old in self._moves if is_under(source, old)), None)
            yield path, row, self._moves[old] + source[len(old) :] if old else source

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            closing.callback(super().close)
            for path, row, source in self.rows() if self._moves else ():
                if source:
                    key = database.key(relative(source, self.real_folder))
                    self.record.put(path, row._replace(source=key))

    def _is_source_unchanged(self, task: Task, source: os.stat_result, row: OutputRow) -> bool:
        now = StatInfo.of(source)
        return now == row.source_stamp or self._digest(task.source, now) == row.source_digest

    def _has_policy(self, task: Task, row: OutputRow) -> bool:
        """Whether an output complies with --metadata. An edited or an old one may not."""
        asked, record, path = self.settings.metadata, self.record, task.output or ""
        if task.is_copy or asked == "all" or not (row.edited or asked == "no-location"):
            return True
        digest = files.digest_of(path) if row.edited else row.output_digest
        if (record.get_policy(digest) or Policy()).covers(asked):
            return True
        if has_policy := history.has_policy(path, self.settings):
            record.add_policy(digest, Policy(asked))
        return has_policy

    def _record_skipped_format(self, task: Task, source: os.stat_result, result: Result) -> None:
        """Record that this format was skipped. Any older output's digest is kept for --prune."""
        old = self.record.get(task.relative_path)
        ours = old.output_digest if old and old.output_digest != old.source_digest else b""
        row = self._new_row(FileState.PASSED_OVER, task, source, result)
        self.record.put(task.relative_path, row._replace(output_digest=ours))

    def _new_row(
        self, state: FileState, task: Task, source: os.stat_result, result: Result
    ) -> OutputRow:
        return OutputRow(
            state,
            self._recipe(task),
            source=self._source_key(task),
            source_digest=result.source_digest,
            source_stamp=StatInfo.of_source(source),
            output_digest=result.output_digest,
        )

    def _recipe(self, task: Task) -> bytes:
        if task.is_copy:
            return b", preserved" * self.settings.preserve
        plan = files.digest([task.plan.to_bytes()])[:8] if task.plan else b""
        return self._recipes(task.treatment, self.settings, task.extension, task.size) + plan

    def _refreshed_row(self, row: OutputRow, path: str, is_copy: bool) -> OutputRow | None:
        """Return `row` updated to match the output on disk; None if the output must be remade."""
        try:
            status = os.stat(path)
            if StatInfo.of(status) == row.output_stamp:
                return row
            digest = files.digest_of(path)
        except (OSError, FileError):
            return None
        row = row._replace(output_stamp=StatInfo.of(status), edited=digest != row.output_digest)
        if not row.edited:
            return row
        # A killed run may have recorded only the digest of the output that it was about to rename.
        is_unfinished = row.state is FileState.DONE and not row.recipe
        if is_unfinished or digest == row.coming or not status.st_size:
            return None
        size = (0, 0) if is_copy else history.size_if_undamaged(path, self.settings.max_megapixels)
        return size and row._replace(width=size[0], height=size[1])

    def _note_move(self, old: str, new: str) -> None:
        """If a source's move shows that its whole input folder has moved, remember the new path."""
        for root in self.roots:
            former = old.removesuffix(new[len(root) :])
            if is_under(new, root) and former != old and is_gone(former):
                self._moves[former] = root

    def _other_source(self, task: Task, row: OutputRow) -> str:
        """Return the output's recorded source if that is another existing file, or else ""."""
        if not row.source or row.source == self._source_key(task):
            return ""
        path = row.source_from(self.real_folder)
        is_same_file = files.identity_of(path) == files.identity_of(task.source)
        return path if os.path.isfile(path) and not is_same_file else ""

    def _source_key(self, task: Task) -> bytes:
        """Return the source's path relative to the database, so that both can be moved together."""
        folder, name = os.path.split(self._resolve(task.source))
        return database.key(os.path.join(self._path_from_record(folder), name))


def _open_or_rebuild(folder: str, dry_run: bool, warn: Callable[[str], None]) -> Record:
    try:
        return Record(folder, writable=not dry_run)
    except DamagedRecordError as damage:
        warn(f"{damage}; it {'would be' if dry_run else 'is being'} rebuilt")
    if dry_run:
        return Record(os.devnull, writable=False)  # empty, as os.devnull holds no record file
    try:
        os.unlink(path := os.path.join(folder, files.RECORD))
    except OSError as error:
        raise RunError(f"{path}: cannot replace it: {cause(error)}") from error
    return Record(folder, writable=True)


def earlier_outputs(folder: str, names: list[str]) -> dict[str, str]:
    """Map each path in `names` that is an earlier output in `folder` to its source's path."""
    start, inside = len(os.path.join(folder, "")), [p for p in names if is_under(p, folder)]
    if not inside or not os.path.exists(os.path.join(folder, files.RECORD)):
        return {}
    try:
        with contextlib.closing(Record(folder, writable=False)) as record:
            rows = {path: record.get(path[start:]) for path in inside}
    except DamagedRecordError:  # The damage is reported later, when the run opens the database.
        return {}
    return {path: row.source_from(folder) for path, row in rows.items() if row}


def _with_output_size(outcome: Outcome, row: OutputRow) -> Outcome:
    """Add to an outcome the width, height and file size of an output that stays."""
    length = row.output_stamp.size if row.output_stamp else None
    return outcome._replace(
        size=(row.width, row.height) if row.width else None, output_bytes=length
    )


def _own_times(output: os.stat_result, source: os.stat_result) -> Mtimes | StatInfo:
    """Return the file times by which a later run can recognize an output that we just wrote.

    Modification times survive archiving, so they are preferred. But with --preserve, output and
    source have the same one, so the output's size, ctime and inode are needed too.
    """
    own, original = output.st_mtime_ns, source.st_mtime_ns
    return StatInfo.of(output) if original in _exact_or_rounded(own) else Mtimes(own, original)


def _has_recorded_times(row: OutputRow, output: os.stat_result) -> bool:
    if isinstance(row.receipt, Mtimes):
        return output.st_mtime_ns in _exact_or_rounded(row.receipt.output_ns)
    return row.receipt == StatInfo.of(output)


def is_ours(row: OutputRow, output: os.stat_result, digest: bytes) -> bool:
    """Whether we wrote the file, and the user did not put another in its place.

    For an enhanced picture, the digest proves it. A plain copy has the same digest as its source,
    so only the file's times show whether it is our copy or the original, moved there by the user.
    """
    is_copy = row.output_digest == row.source_digest
    return digest == row.output_digest and (not is_copy or _has_recorded_times(row, output))


def _is_users_copy(row: OutputRow | None, path: str, result: Result) -> bool:
    """Whether the user has already put an exact copy of the source at the output's path."""
    with contextlib.suppress(OSError, FileError):
        if result.output_digest == result.source_digest:
            is_ours = row and _has_recorded_times(row, os.stat(path))
            return not is_ours and files.digest_of(path) == result.output_digest
    return False


def _is_moved_source(row: OutputRow, path: str) -> bool:
    """Whether the file at an output's path is the original that the output was once made from."""
    output, digest = os.stat(path), files.digest_of(path)
    if digest != row.source_digest or is_ours(row, output, digest):
        return False
    # A file that is moved keeps its modification time and its inode.
    had_time = isinstance(row.receipt, Mtimes) and row.receipt.source_ns == output.st_mtime_ns
    was, now = row.source_stamp, StatInfo.of(output)
    was_moved = had_time or bool(was and (was.mtime_ns, was.inode) == (now.mtime_ns, now.inode))
    return digest != row.output_digest or row.kept or was_moved


def _exact_or_rounded(time: int) -> tuple[int, int]:
    """A file time as written, and as restored from an archive that keeps only whole seconds."""
    return time, time - time % _NS_PER_SECOND
