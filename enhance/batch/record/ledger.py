"""What the batch loop asks about earlier runs. This base remembers nothing; see `update`."""

import os
from typing import NamedTuple

from enhance.batch.job import Result, Task


class Verdict(NamedTuple):
    skip: str = ""  # why a task needs no work
    warning: str = ""  # to be given if its output is replaced
    size: tuple[int, int] | None = None  # of the output that is kept
    output_bytes: int | None = None


class Ledger:
    def judge(self, task: Task, source: os.stat_result) -> Verdict:
        """Raises FileError if the task must not be done."""
        return Verdict()

    def folders(self) -> set[str]:
        """Those in which it writes."""
        return set()

    def foresee(self, results: list[tuple[Task, Result]]) -> None:
        """Called before these results get their final names."""

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        """Called after a result got its final name."""

    def recall(self, task: Task, source: os.stat_result) -> bytes | None:
        """A frame's measure from an earlier run; None if it must be taken.

        It starts with the task's `course`, if that has the range in which to measure.
        """
        return None

    def remember(self, task: Task, source: os.stat_result, result: Result) -> None:
        """Called with a frame's new measure."""

    def save_if_due(self) -> None:
        """Called often."""

    def close(self) -> None:
        """Save, and let other runs in."""
