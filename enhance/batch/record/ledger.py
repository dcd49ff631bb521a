"""What the batch loop asks about earlier runs. This base remembers nothing; see `update`."""

import os

from enhance.batch.job import Result, Task


class Ledger:
    done_reason = ""

    def is_done(self, task: Task, source: os.stat_result) -> bool:
        return False

    def foresee(self, results: list[tuple[Task, Result]]) -> None:
        """Called before these results get their final names."""

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        """Called after a result got its final name."""

    def save_if_due(self) -> None:
        """Called often."""

    def close(self) -> None:
        """Save, and let other runs in."""
