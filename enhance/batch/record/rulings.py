"""An output that a rules file decided stays, when `--update` runs without that file."""

import collections
import functools
import os
from collections.abc import Iterator

from enhance.batch.outcome import FileError, Outcome
from enhance.batch.record import history
from enhance.batch.record.database import Record
from enhance.batch.record.rows import Row, Ruling
from enhance.batch.system import files, paths
from enhance.batch.task import RunSettings, Task


class Rulings:
    """`place` is a row's path in its record. A rules file is named from the record's folder."""

    def __init__(self, settings: RunSettings) -> None:
        self._settings = settings
        self._own = settings.rules and paths.real_paths()(settings.rules)
        self._kept: dict[str, set[str]] = collections.defaultdict(set)  # sources, by rules file
        self._folder_of = functools.cache(lambda r: os.path.realpath(os.path.dirname(r.path)))
        self._ruled_sources = functools.cache(Record.ruled_sources)
        self._if_absent = functools.cache(self._find_absent)

    def note(self, task: Task, record: Record, place: str, row: Row) -> None:
        """Record what decided a row that is up to date with its task."""
        ruling = None
        if self._own and task.treatment.rule and not task.is_copy:
            ruling = Ruling(row.recipe, paths.relative(self._own, self._folder_of(record)))
        record.put_ruling(place, ruling)

    def absent_rules(self, task: Task, record: Record, place: str) -> str:
        """The rules file that decided a row, if it exists, and nothing in this call replaces it."""
        if task.treatment.rule or not (ruling := record.get_ruling(place)):
            return ""
        row = record.get(place)  # An earlier release may have redone the output since.
        return self._if_absent(record, ruling.rules) if row and row.recipe == ruling.recipe else ""

    def require_undecided(self, task: Task, record: Record, source: bytes) -> None:
        """Raise FileError if a new output would go against a choice for its source."""
        place = self._ruled_sources(record).get(source)
        if place and (rules := self.absent_rules(task, record, place)):
            raise FileError(
                f"{task.output} is not made, as {rules} decided this picture; "
                f"give --rules {paths.command([rules])}, or delete that file to undo its choices"
            )

    def keep(self, task: Task, rules: str) -> Outcome:
        """Raises FileError if the output lacks the run's --metadata policy."""
        settings = self._settings
        if settings.filters and not history.has_policy(task.output or "", settings):
            raise FileError(
                f"{task.output} was decided by {rules}, and lacks --metadata {settings.metadata}; "
                f"give --rules {paths.command([rules])}"
            )
        self._kept[rules].add(task.source)
        return Outcome.skipped(f"decided by {rules}")

    def warnings(self) -> Iterator[str]:
        for rules, sources in self._kept.items():
            yield (
                f"{rules}: warning: kept what it decided for {len(sources):,} "
                f"picture{'s' * (len(sources) > 1)}; give --rules {paths.command([rules])}, "
                "or delete that file to undo its choices"
            )

    def _find_absent(self, record: Record, rules: str) -> str:
        path = os.path.normpath(os.path.join(self._folder_of(record), rules))
        is_given = self._own and files.identity_of(path) == files.identity_of(self._own)
        return paths.relative(path) if os.path.isfile(path) and not is_given else ""
