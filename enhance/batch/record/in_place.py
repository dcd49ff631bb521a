"""`--update` in place: a task is done if its file is an earlier result, unless its rule changed.

A result that may lack the --metadata policy is filtered, and is not enhanced again.

A run writes to the record of each topmost folder that it was given. It also reads every record at
or above a picture, so that runs on a tree and on a part of it know of each other.
"""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterator
from dataclasses import replace

from enhance.batch.outcome import Outcome, RunError
from enhance.batch.record import database, history
from enhance.batch.record.database import Damaged, Record
from enhance.batch.record.history import ENHANCED, TO_DO, History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.rows import Row, Stamp, State
from enhance.batch.record.rulings import Rulings
from enhance.batch.system import backup, files, paths, runtime
from enhance.batch.system.paths import from_top
from enhance.batch.task import Policy, Result, RunSettings, Task
from enhance.metadata import stricter

_LEFT = Outcome.skipped("left alone before")


class InPlaceHistory(History):
    def __init__(
        self, settings: RunSettings, tasks: list[Task], given: list[str], backup: str | None
    ):
        super().__init__(settings)
        self._backs_up, self._resolve = bool(backup), paths.real_paths()
        self._originals, self._rulings = Originals(backup), Rulings(settings)
        self._informed: Task | None = None  # the last task, with what the record knows of it
        self._recipes = functools.cache(recipe)
        # A result is filtered when --metadata changes, so that flag is never without effect.
        self._pixel_settings = replace(settings, metadata="all", preserve=False)
        self._with_other_settings: list[Task] = []  # whose results this call would make differently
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
        if task.converts and (decided := self._decide_conversion(task, source)):
            return decided
        if rules := self._absent_rules(task, source):
            self._informed = None
            return self._rulings.keep(task, rules)
        row, (home, key) = self._settled_row(task, source), self.locate(task)
        is_outdated = row and row.state is State.REPLACED and self._originals.is_outdated(task, row)
        if home and row and not is_outdated:
            self._rulings.note(task, home, key, row)
        if not row or row.state is not State.REPLACED:
            return _LEFT if row else TO_DO
        if self._can_redo(task, row):
            return TO_DO
        outcome = ENHANCED
        if self.settings.filters and not self._policy(task, row).covers(self.settings.metadata):
            outcome, self._informed = TO_DO, task._replace(only_filters=True, was_encoded=True)
        wanted = self._originals.digest(task.treatment)
        if not is_outdated:
            self._note_other_settings(task, row)
            return outcome
        if row.refused == wanted:
            return outcome
        if home:
            home.put(key, row._replace(refused=wanted))
        return outcome.warned(self._originals.obstacle(task, row))

    def warnings(self) -> Iterator[str]:
        yield from self._rulings.warnings()
        if count := len(self._with_other_settings):
            yield (
                f"warning: the new settings were not applied to {count:,} "
                f"picture{'s' * (count > 1)} that an earlier run enhanced in place; "
                "to redo them, put back their originals, if you kept them, and run again"
            )
        for task in self._with_other_settings:  # Only a warning that was shown counts as given.
            home, key = self.locate(task)
            if home and (row := home.get(key)):
                home.put(key, row._replace(refused=self._result_recipe(task)))

    def informed(self, task: Task) -> Task:
        return self._informed if self._informed and self._informed.source == task.source else task

    def is_replaced(self, task: Task, source: os.stat_result) -> bool:
        row = self._settled_row(task, source)
        return bool(row and row.state is State.REPLACED and not self._can_redo(task, row))

    def before_rename(self, results: list[tuple[Task, Result]]) -> None:
        for task, result in results:
            (home, key), made = self.locate(task), result.output_digest
            assert home
            if task.only_filters:
                home.add_enhanced(made)
                earlier = home.get_policy(result.source_digest) or Policy()
                is_strictest = stricter(earlier.name, result.metadata) == result.metadata
                home.add_policy(made, Policy(result.metadata, earlier.is_exact and is_strictest))
                # After a kill, an expected file is taken for all ours, and a redo may replace it.
                if (row := home.get(key)) and not row.edited:
                    home.expect(key, made)
                continue
            if result.outcome.changed:
                home.add_enhanced(made)
            if result.outcome.changed or result.is_encoded or task.was_encoded:
                home.add_policy(made, Policy(result.metadata, is_exact=True))
            if not task.original:
                home.put(key, Row(source_digest=result.source_digest))
            home.expect(key, made)
        self.save()

    def after_rename(self, task: Task, source: os.stat_result, result: Result) -> None:
        (home, key), before, made = self.locate(task), result.source_digest, result.output_digest
        assert home
        if task.converts:
            home.add_enhanced(self._conversion(task, made if result.temporary else before))
        if task.only_filters and not result.temporary:
            earlier = home.get_policy(before) or Policy()
            home.add_policy(before, earlier._replace(name=self.settings.metadata))
        elif task.only_filters and (row := home.get(key)):
            made = row.output_digest if row.edited else made
            now = Stamp.of_path(task.source)
            home.put(key, row._replace(output_digest=made, output_stamp=now, coming=b""))
        elif not result.temporary:
            home.put(
                key, self._left_row(task, before)._replace(output_stamp=Stamp.of_source(source))
            )
        elif result.outcome.changed:
            row = _replaced(before, made)._replace(
                recipe=self._result_recipe(task), output_stamp=Stamp.of_path(task.source)
            )
            home.put(key, self._originals.noted(task, row, result.backup))
        else:  # The file was only filtered, resized or restored, so a later run may enhance it.
            home.put(key, self._left_row(task, made))
        if not task.only_filters and (row := home.get(key)):
            self._rulings.note(task, home, key, row)

    def locate(self, task: Task) -> tuple[Record | None, str]:
        folder = os.path.dirname(path := self._resolve(task.output or ""))
        home = self._homes.get(folder, folder)
        return self.records.get(home), path[len(home) :].lstrip(os.sep)

    def _decide_conversion(self, task: Task, source: os.stat_result) -> Outcome | None:
        """`convert` acts once on any file, and a result stays one. None if a ruling keeps it."""
        row, (home, _) = self._settled_row(task, source), self.locate(task)
        is_result = row is not None and row.state is State.REPLACED
        if not is_result and self._absent_rules(task, source):
            return None
        self._informed = task._replace(only_filters=is_result)
        digest = row.output_digest if row and not row.edited else files.digest_of(task.source)
        is_done = home and home.has_enhanced(self._conversion(task, digest))
        return Outcome.skipped("already converted") if is_done else TO_DO

    def _conversion(self, task: Task, digest: bytes) -> bytes:
        """Recorded apart from the file's row, which the next run of a method overwrites."""
        return files.digest([digest, self._recipe(task)])

    def _absent_rules(self, task: Task, source: os.stat_result) -> str:
        """The rules file that decided this very file, by any record above it, unless given."""
        path = self._resolve(task.output or "")
        for folder in filter(self.records.__contains__, from_top(os.path.dirname(path))):
            record, key = self.records[folder], path[len(folder) :].lstrip(os.sep)
            if (rules := self._rulings.absent_rules(task, record, key)) and (
                row := record.get(key)
            ):
                is_untouched = row.output_stamp == Stamp.of(source)
                if is_untouched or row.output_digest == files.digest_of(task.source):
                    return rules
        return ""

    def _note_other_settings(self, task: Task, row: Row) -> None:
        """Count a result that stays though the settings have changed, unless a run has said so."""
        wanted, (home, key) = self._result_recipe(task), self.locate(task)
        # 0.4.0 recorded only a result's treatment, and versions before 0.3.0 not even that.
        has_treatment = row.treatment in (b"", self._originals.digest(task.treatment))
        is_current = row.recipe == wanted if row.recipe else has_treatment
        if not is_current and row.refused != wanted:
            self._with_other_settings.append(task)
        elif is_current and row.refused and home:
            home.put(key, row._replace(refused=b""))

    def _result_recipe(self, task: Task) -> bytes:
        return self._recipes(task.treatment, self._pixel_settings, "", task.size)

    def _settled_row(self, task: Task, source: os.stat_result) -> Row | None:
        """The up-to-date row of a result, or of a picture that these settings have left alone."""
        self._informed = None
        row, (home, _) = self._recorded_row(task, source), self.locate(task)
        is_result = row and row.state is State.REPLACED and not row.edited
        if not row or not is_result or (home and home.get_policy(row.output_digest)):
            return row
        if not self._originals.was_only_filtered(task, row, self.settings.max_megapixels):
            if home:
                home.add_policy(row.output_digest, Policy())  # so that it is examined only once
            return row
        if home:
            home.remove_enhanced(row.output_digest)
        self._informed = task._replace(was_encoded=True)
        return None

    def _recorded_row(self, task: Task, source: os.stat_result) -> Row | None:
        home, key = self.locate(task)
        # A hook judges again what was left alone, as the checking hook does, so that they agree.
        wanted = None if self.settings.is_hook else self._recipe(task)
        row = home.get(key) if home else None
        is_left = row is not None and (row.state, row.recipe) == (State.DONE, wanted)
        is_untouched = row is not None and row.output_stamp == Stamp.of(source)
        if row and is_untouched and (is_left or row.state is State.REPLACED):
            return row
        digest, folders = files.digest_of(task.source), from_top(self._resolve(task.output or ""))
        records = [self.records[folder] for folder in folders if folder in self.records]
        is_on_record = any(record.has_enhanced(digest) for record in records)
        if is_on_record or history.is_marked(task.source, self.settings.max_megapixels):
            row = _row_of_result(row, digest, records)._replace(output_stamp=Stamp.of(source))
        elif row and is_left and row.output_digest == digest:
            row = row._replace(output_stamp=Stamp.of_source(source))
        else:
            # A file that is not enhanced has a policy on record only if a run has encoded it.
            self._informed = task._replace(was_encoded=any(r.get_policy(digest) for r in records))
            return None
        if home:
            home.put(key, row)
            if row.state is State.REPLACED:
                home.add_enhanced(digest)
        return row

    def _policy(self, task: Task, row: Row) -> Policy:
        """The policy on record for a result, as the file is now."""
        home, _ = self.locate(task)
        digest = files.digest_of(task.source) if row.edited else row.output_digest
        return (home.get_policy(digest) if home else None) or Policy()

    def _can_redo(self, task: Task, row: Row) -> bool:
        is_outdated = self._originals.is_outdated(task, row)
        if original := self._originals.find(task, row) if is_outdated else None:
            self._informed = task._replace(original=original, policy=self._policy(task, row))
        return bool(original)

    def _left_row(self, task: Task, digest: bytes) -> Row:
        return Row(recipe=self._recipe(task), source_digest=digest, output_digest=digest)

    def _recipe(self, task: Task) -> bytes:
        """A picture that was left alone is looked at again with other settings or a backup."""
        return (
            self._recipes(task.treatment, self.settings, "", task.size)
            + b" backup" * self._backs_up
            # 0.3.0 also recorded as left alone the files that it could not filter.
            + b" filtered" * self.settings.filters
            + database.NO_LOCATION.encode() * (self.settings.metadata == "no-location")
        )


def _replaced(original: bytes, result: bytes) -> Row:
    return Row(State.REPLACED, source_digest=original, output_digest=result)


def _row_of_result(own: Row | None, digest: bytes, records: list[Record]) -> Row:
    """What is known of an enhanced file that has been touched, moved or edited."""
    if own and own.coming == digest:  # A run was killed just after its rename.
        return _replaced(own.source_digest, digest)._replace(ruled=own.ruled, original=own.original)
    others = (row for record in records for row in record.with_output(digest))
    for row in itertools.chain([own] if own else [], others):
        if (row.state, row.output_digest) == (State.REPLACED, digest):
            return row._replace(edited=False)
    if own and own.state is State.REPLACED:
        return own._replace(edited=True)
    return _replaced(b"", digest)


class Originals:
    """A picture whose rule has changed is done again from its original in the backup.

    Each method takes the row of a file that is one of our results.
    """

    def __init__(self, backup_folder: str | None) -> None:
        self._folder = backup_folder
        self.digest = functools.cache(lambda treatment: recipe(treatment, RunSettings()))

    def is_outdated(self, task: Task, row: Row) -> bool:
        """Only a rule reopens a result. Other settings for the call itself leave it as it is."""
        is_ruled = bool(task.treatment.rule or row.ruled)
        return is_ruled and row.treatment != self.digest(task.treatment)

    def find(self, task: Task, row: Row) -> str | None:
        """The original's path, if the result may be replaced from it."""
        if not self._folder or row.edited or not row.source_digest:
            return None
        places = filter(None, (os.fsdecode(row.original), task.place))
        return backup.find(self._folder, places, row.source_digest)

    def obstacle(self, task: Task, row: Row) -> str:
        """Why `find` has found nothing."""
        rule = f"rule {task.treatment.rule}" if task.treatment.rule else "the removal of its rule"
        if row.edited:
            return f"{rule} is not applied, as the file was edited after it was enhanced"
        where = f"is not in {self._folder}" if self._folder else "needs --backup"
        where = where if row.source_digest else "is not on record"
        return f"{rule} is not applied, as it is already enhanced and its original {where}"

    def was_only_filtered(self, task: Task, row: Row, max_megapixels: float) -> bool:
        """Up to 0.3.0, every replaced file was recorded as enhanced. In doubt, it was."""
        if history.is_marked(task.source, max_megapixels):
            return False
        # A release that recorded the treatment marked each result, unless it stripped it.
        if row.treatment and history.has_metadata(task.source, max_megapixels):
            return True
        original = self.find(task, row)
        return bool(original and history.have_same_pixels(original, task.source, max_megapixels))

    def noted(self, task: Task, row: Row, place: str) -> Row:
        """A new result's row. `place` is where this run has put its original in the backup."""
        if task.original and self._folder:
            place = os.path.relpath(task.original, self._folder)
        return row._replace(
            treatment=self.digest(task.treatment),
            ruled=bool(task.treatment.rule),
            original=database.key(place),
        )
