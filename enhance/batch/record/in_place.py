"""`--update` in place: a task is done if its file is an earlier result, unless its rule changed.

A picture whose rule has changed is redone from its original in the backup. A result that may not
comply with --metadata has its metadata filtered, but is not enhanced again.

A run writes to the database in each topmost input folder. It also reads those in all folders
above each picture, so that a run on a subfolder knows what a run on the whole tree has done.
"""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace

from enhance.batch.outcome import Outcome, RunError
from enhance.batch.record import database, history, migration
from enhance.batch.record.database import DamagedRecordError, Record
from enhance.batch.record.history import ENHANCED, TO_DO, History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.rows import FileState, OutputRow, StatInfo
from enhance.batch.record.rulings import RulesTracker
from enhance.batch.system import backup, files, paths, runtime
from enhance.batch.system.paths import folders_down_to
from enhance.batch.task import Policy, Result, RunSettings, Task
from enhance.metadata import stricter


class InPlaceHistory(History):
    def __init__(
        self, settings: RunSettings, tasks: list[Task], given: list[str], backup: str | None
    ):
        super().__init__(settings)
        self._backup, self._resolve, self._rules = (
            backup,
            paths.path_resolver(),
            RulesTracker(settings),
        )
        self._recipes = functools.cache(recipe)
        self._treatment_digest = functools.cache(lambda treatment: recipe(treatment, RunSettings()))
        # Changing --metadata or --preserve does not count as changing how a file is enhanced.
        self._pixel_settings = replace(settings, metadata="all", preserve=False)
        self._with_other_settings: list[Task] = []  # skipped results made with other settings
        folders = {os.path.dirname(self._resolve(task.output)) for task in tasks if task.output}
        roots = folders | {os.path.realpath(path) for path in given if os.path.isdir(path)}
        # Maps each folder of pictures to the topmost input folder above it, which has the database.
        self._root_of = {f: next(up for up in folders_down_to(f) if up in roots) for f in folders}
        runtime.allow_many_open_files()  # Each input folder's database stays open.
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            try:
                # Lock our own databases before we read others, so that two runs notice each other.
                for root in sorted(set(self._root_of.values())):
                    self._add(root, Record(root, writable=not settings.dry_run, durable=True))
                for folder in {
                    up for f in folders for up in folders_down_to(f)
                } - self.records.keys():
                    if os.path.lexists(os.path.join(folder, files.RECORD)):
                        self._add(folder, Record(folder, writable=False))
            except DamagedRecordError as error:
                raise RunError(
                    f"{error}; without it pictures that hold no mark could be enhanced twice. "
                    "Restore it from a backup, or delete it to treat those as new"
                ) from error
            on_failure.pop_all()

    def decide(self, task: Task, source: os.stat_result) -> tuple[Outcome, Task]:
        self.reject_record_file(task, source)
        if task.converts and (decision := self._decide_conversion(task, source)):
            return decision
        if rules := self._omitted_rules(task, source):
            return self._rules.keep(task, rules), task
        row, was_encoded = self._current_row(task, source)
        if not row:
            return TO_DO, task._replace(was_encoded=was_encoded)
        if not (rule_changed := self._has_rule_changed(task, row)):
            self._rules.note(task, *self.locate(task), row)
        if not row.is_replaced:
            return Outcome.skipped("left alone before"), task
        if rule_changed and (original := self._find_in_backup(task, row)):
            return TO_DO, task._replace(original=original, policy=self._policy(task, row))
        outcome = ENHANCED
        if self.settings.filters and not self._policy(task, row).covers(self.settings.metadata):
            outcome, task = TO_DO, task._replace(only_filters=True, was_encoded=True)
        if not rule_changed:
            self._note_other_settings(task, row)
        elif row.refused != (treatment := self._treatment_digest(task.treatment)):
            self._put(task, row._replace(refused=treatment))
            outcome = outcome.warned(self._why_not_redone(task, row))
        return outcome, task

    def warnings(self) -> Iterator[str]:
        yield from self._rules.warnings()
        if count := len(self._with_other_settings):
            yield (
                f"warning: the new settings were not applied to {count:,} "
                f"picture{'s' * (count > 1)} that an earlier run enhanced in place; "
                "to redo them, put back their originals, if you kept them, and run again"
            )
        # Store that the user was warned. A --quiet run never gets here, so the next one will warn.
        for task in self._with_other_settings:
            record, key = self.locate(task)
            if row := record.get(key):
                record.put(key, row._replace(refused=self._result_recipe(task)))

    def find_original(self, task: Task, source: os.stat_result) -> str | None:
        self.reject_record_file(task, source)
        row, _ = self._current_row(task, source)
        if not (row and row.is_replaced):
            return task.source
        return self._find_in_backup(task, row) if self._has_rule_changed(task, row) else None

    def before_rename(self, results: list[tuple[Task, Result]]) -> None:
        for task, result in results:
            (record, key), new = self.locate(task), result.output_digest
            if task.converts:  # If we are killed, the next run must not convert the file again.
                record.add_enhanced(self._conversion_digest(task, new))
            if task.only_filters:
                record.add_enhanced(new)
                earlier = record.get_policy(result.source_digest) or Policy()
                is_strictest = stricter(earlier.name, result.metadata) == result.metadata
                record.add_policy(new, Policy(result.metadata, earlier.is_exact and is_strictest))
                # For a file that the user edited, do not store the new digest yet. If this run were
                # killed, the next would take the file as unedited, and could overwrite the edit.
                if (row := record.get(key)) and not row.edited:
                    record.expect(key, new)
                continue
            if result.outcome.changed:
                record.add_enhanced(new)
            if result.outcome.changed or result.is_encoded or task.was_encoded:
                record.add_policy(new, Policy(result.metadata, is_exact=True))
            if result.outcome.changed and not task.original:
                record.put(key, OutputRow(source_digest=result.source_digest))
            elif not task.original:  # The tones are unchanged, so the file gets no "enhanced" tag.
                record.put(key, self._left_alone_row(task, new, None))
            record.expect(key, new)
        self.save()

    def after_rename(self, task: Task, source: os.stat_result, result: Result) -> None:
        (record, key), old, new = self.locate(task), result.source_digest, result.output_digest
        if task.converts and not result.temporary:
            record.add_enhanced(self._conversion_digest(task, old))
        if task.only_filters and not result.temporary:
            earlier = record.get_policy(old) or Policy()
            record.add_policy(old, earlier._replace(name=self.settings.metadata))
        elif task.only_filters and (row := record.get(key)):
            new, stamp = row.output_digest if row.edited else new, StatInfo.of_path(task.source)
            record.put(key, row._replace(output_digest=new, output_stamp=stamp, coming=b""))
        elif not result.temporary:
            record.put(key, self._left_alone_row(task, old, StatInfo.of_source(source)))
        elif result.outcome.changed:
            record.put(key, self._new_result_row(task, result))
        else:  # The file was rewritten but not enhanced, so a later run may still enhance it.
            record.put(key, self._left_alone_row(task, new, None))
        if not task.only_filters and (row := record.get(key)):
            self._rules.note(task, record, key, row)

    def locate(self, task: Task) -> tuple[Record, str]:
        root = self._root_of[os.path.dirname(path := self._resolve(task.output or ""))]
        return self.records[root], path[len(root) :].lstrip(os.sep)

    def _put(self, task: Task, row: OutputRow) -> None:
        record, key = self.locate(task)
        record.put(key, row)

    def _records_above(self, task: Task) -> dict[Record, str]:
        """Return each open database at or above a task's file, with the file's key in it."""
        path = self._resolve(task.output or "")
        folders = filter(self.records.__contains__, folders_down_to(os.path.dirname(path)))
        return {self.records[folder]: path[len(folder) :].lstrip(os.sep) for folder in folders}

    def _decide_conversion(self, task: Task, source: os.stat_result) -> tuple[Outcome, Task] | None:
        """Skip or plan a `convert` task; None if an omitted rules file protects the file."""
        (row, _), (record, _) = self._current_row(task, source), self.locate(task)
        is_result = row is not None and row.is_replaced
        if not is_result and self._omitted_rules(task, source):
            return None
        digest = row.output_digest if row and not row.edited else files.digest_of(task.source)
        is_done = record.has_enhanced(self._conversion_digest(task, digest))
        outcome = Outcome.skipped("converted or left alone before") if is_done else TO_DO
        return outcome, task._replace(only_filters=is_result)

    def _conversion_digest(self, task: Task, digest: bytes) -> bytes:
        """Return one digest of a file's content and the settings, to mark it as converted."""
        return files.digest([digest, self._left_alone_recipe(task)])

    def _omitted_rules(self, task: Task, source: os.stat_result) -> str:
        """Return the --rules file that was used on this file, if this run was not given it."""
        for record, key in self._records_above(task).items():
            rules = self._rules.omitted_rules(task, record, key)
            if rules and (row := record.get(key)):
                is_untouched = row.output_stamp == StatInfo.of(source)
                if is_untouched or row.output_digest == files.digest_of(task.source):
                    return rules
        return ""

    def _note_other_settings(self, task: Task, row: OutputRow) -> None:
        """If an enhanced file was made with other settings, note it for a one-time warning."""
        wanted = self._result_recipe(task)
        is_current = migration.has_settings(row, wanted, self._treatment_digest(task.treatment))
        if not is_current and row.refused != wanted:
            self._with_other_settings.append(task)
        elif is_current and row.refused:
            self._put(task, row._replace(refused=b""))

    def _current_row(self, task: Task, source: os.stat_result) -> tuple[OutputRow | None, bool]:
        """Return the file's database row if an earlier run has dealt with it, or else None.

        The second value says whether an earlier run re-encoded the file without enhancing it.
        """
        record, key = self.locate(task)
        # As a pre-commit hook, examine unenhanced files again, so that we agree with --check.
        wanted = None if self.settings.is_hook else self._left_alone_recipe(task)
        row, stamp = record.get(key), StatInfo.of(source)
        is_left_alone = row is not None and (row.state, row.recipe) == (FileState.DONE, wanted)
        if not (row and row.output_stamp == stamp and (is_left_alone or row.is_replaced)):
            digest, records = files.digest_of(task.source), self._records_above(task)
            is_on_record = any(each.has_enhanced(digest) for each in records)
            if is_on_record or history.is_marked(task.source, self.settings.max_megapixels):
                row = _recognized_result(row, digest, records)._replace(output_stamp=stamp)
                record.add_enhanced(digest)
            elif row and is_left_alone and row.output_digest == digest:
                row = row._replace(output_stamp=StatInfo.of_source(source))
            else:  # Not enhanced. If it has a stored --metadata policy, we once re-encoded it.
                return None, any(each.get_policy(digest) for each in records)
            record.put(key, row)
        return (None, True) if self._forget_if_not_enhanced(task, record, row) else (row, False)

    def _forget_if_not_enhanced(self, task: Task, record: Record, row: OutputRow) -> bool:
        """Forget a file that an old release wrongly recorded as enhanced. Returns True if so."""
        if not row.is_replaced or row.edited or record.get_policy(row.output_digest):
            return False
        path, limit = task.source, self.settings.max_megapixels
        if not history.is_marked(path, limit) and migration.was_only_filtered(
            row, path, self._find_in_backup(task, row), limit
        ):
            record.remove_enhanced(row.output_digest)
            return True
        record.add_policy(row.output_digest, Policy())  # so that the file is examined only once
        return False

    def _policy(self, task: Task, row: OutputRow) -> Policy:
        """Return the --metadata policy that is recorded for the file's present content."""
        record, _ = self.locate(task)
        digest = files.digest_of(task.source) if row.edited else row.output_digest
        return record.get_policy(digest) or Policy()

    def _has_rule_changed(self, task: Task, row: OutputRow) -> bool:
        """Whether the --rules file now asks for other steps than this file was enhanced with."""
        is_ruled = row.is_replaced and bool(task.treatment.rule or row.ruled)
        return is_ruled and row.treatment != self._treatment_digest(task.treatment)

    def _find_in_backup(self, task: Task, row: OutputRow) -> str | None:
        """Return the path of an enhanced file's backup; None if it is missing or unusable."""
        if not self._backup or row.edited or not row.source_digest:
            return None
        relative_paths = filter(None, (os.fsdecode(row.original), task.relative_path))
        return backup.find(self._backup, relative_paths, row.source_digest)

    def _why_not_redone(self, task: Task, row: OutputRow) -> str:
        rule = f"rule {task.treatment.rule}" if task.treatment.rule else "the removal of its rule"
        if row.edited:
            return f"{rule} is not applied, as the file was edited after it was enhanced"
        where = f"is not in {self._backup}" if self._backup else "needs --backup"
        where = where if row.source_digest else "is not on record"
        return f"{rule} is not applied, as it is already enhanced and its original {where}"

    def _new_result_row(self, task: Task, result: Result) -> OutputRow:
        original = os.path.relpath(task.original, self._backup) if task.original else result.backup
        return _replaced_row(result.source_digest, result.output_digest)._replace(
            recipe=self._result_recipe(task),
            output_stamp=StatInfo.of_path(task.source),
            treatment=self._treatment_digest(task.treatment),
            ruled=bool(task.treatment.rule),
            original=database.key(original),
        )

    def _result_recipe(self, task: Task) -> bytes:
        return self._recipes(task.treatment, self._pixel_settings, "", task.size)

    def _left_alone_row(self, task: Task, digest: bytes, stamp: StatInfo | None) -> OutputRow:
        row = OutputRow(source_digest=digest, output_digest=digest, output_stamp=stamp)
        return row._replace(recipe=self._left_alone_recipe(task))

    def _left_alone_recipe(self, task: Task) -> bytes:
        """Return the digest of the settings under which a file was found to need no enhancing."""
        return (
            self._recipes(task.treatment, self.settings, "", task.size)
            + b" backup" * bool(self._backup)
            + migration.FILTERED_SUFFIX * self.settings.filters
            + database.NO_LOCATION.encode() * (self.settings.metadata == "no-location")
        )


def _replaced_row(original: bytes, result: bytes) -> OutputRow:
    return OutputRow(FileState.REPLACED, source_digest=original, output_digest=result)


def _recognized_result(
    own: OutputRow | None, digest: bytes, records: Iterable[Record]
) -> OutputRow:
    """Return the row for an enhanced file that was touched, moved or edited.

    `own` is the row that is stored under the file's present path, if there is one.
    """
    if own and own.coming == digest:  # A run was killed just after it renamed this file.
        row = _replaced_row(own.source_digest, digest)
        return row._replace(ruled=own.ruled, original=own.original)
    others = (row for record in records for row in record.rows_with_output(digest))
    for row in itertools.chain([own] if own else [], others):
        if row.is_replaced and row.output_digest == digest:
            return row._replace(edited=False)
    return own._replace(edited=True) if own and own.is_replaced else _replaced_row(b"", digest)
