"""Protect outputs made with a --rules file from a later `--update` run that forgets --rules."""

import collections
import functools
import os
from collections.abc import Iterator

from enhance.batch.outcome import FileError, Outcome
from enhance.batch.record import history
from enhance.batch.record.database import Record
from enhance.batch.record.rows import OutputRow, RulesRow
from enhance.batch.system import files, paths
from enhance.batch.task import RunSettings, Task


class RulesTracker:
    """Remembers which --rules file, if any, chose the settings of each output."""

    def __init__(self, settings: RunSettings) -> None:
        self._settings = settings
        self._given_rules = settings.rules and paths.path_resolver()(settings.rules)
        self._kept: dict[str, set[str]] = collections.defaultdict(set)  # sources, by rules file
        self._decided_outputs = functools.cache(Record.outputs_decided_by_rules)
        self._path_if_omitted = functools.cache(self._find_if_omitted)

    def note(self, task: Task, record: Record, key: str, row: OutputRow) -> None:
        """Store which --rules file, if any, chose the settings of the output at path `key`."""
        ruling = None
        if self._given_rules and task.treatment.rule and not task.is_copy:
            ruling = RulesRow(row.recipe, paths.relative(self._given_rules, record.real_folder))
        record.put_rules_row(key, ruling)

    def omitted_rules(self, task: Task, record: Record, key: str) -> str:
        """Return the --rules file that an output was made with, if this run was not given it."""
        if task.treatment.rule or not (ruling := record.get_rules_row(key)):
            return ""
        row = record.get(key)  # An older release may have remade the output without the rules.
        return (
            self._path_if_omitted(record, ruling.rules)
            if row and row.recipe == ruling.recipe
            else ""
        )

    def refuse_if_rules_omitted(self, task: Task, record: Record, source: bytes) -> None:
        """Raise FileError if this source was last processed with a --rules file that is omitted."""
        key = self._decided_outputs(record).get(source)
        if key and (rules := self.omitted_rules(task, record, key)):
            raise FileError(
                f"{task.output} is not made, as {rules} decided this picture; "
                f"give --rules {paths.command([rules])}, or delete that file to undo its choices"
            )

    def keep(self, task: Task, rules: str) -> Outcome:
        """Skip an output whose --rules file this run omits. Fail it if it violates --metadata."""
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

    def _find_if_omitted(self, record: Record, rules: str) -> str:
        path = os.path.normpath(os.path.join(record.real_folder, rules))
        is_given = self._given_rules and files.identity_of(path) == files.identity_of(
            self._given_rules
        )
        return paths.relative(path) if os.path.isfile(path) and not is_given else ""
