"""What a run tells beside its outcomes."""

from enhance.batch.plan.inputs import Finder
from enhance.batch.task import Task


class Progress:
    """Its methods are called on the thread that runs the batch. A subclass shows them."""

    left: int | None = None  # how many tasks of this pass are not done; None until one begins

    def planned(self, tasks: list[Task], finder: Finder) -> None:
        self.left = None if tasks else 0

    def start(self, tasks: list[Task], title: str = "") -> None:
        """A pass over these tasks begins."""
        self.left = len(tasks)

    def advance(self, source: str) -> None:
        """One task of this source is done."""
        self.left = max((self.left or 0) - 1, 0)

    def warn(self, message: str) -> None:
        """A warning that belongs to no single outcome."""
