"""Advice that only a whole run's outcomes can give."""

import collections
import os
from collections.abc import Iterator

from enhance.batch.outcome import Outcome, Status
from enhance.methods.auto import findings

# Among good pictures fewer than one in twenty change, so this share is no chance.
_SHARE, _LEAST, _MOST_NAMED = 0.3, 3, 3


class FolderAdvice:
    """Point to folders in which `auto` has probably left faulty pictures."""

    def __init__(self) -> None:
        self._faulty, self._left = collections.Counter[str](), collections.Counter[str]()

    def add(self, outcome: Outcome) -> None:
        """Called once for each picture."""
        found = outcome.fit.get("found") if outcome.fit and not outcome.rule else None
        if isinstance(found, dict) and not findings.is_exempt(found):
            counts = self._faulty if outcome.changed else self._left
            counts[os.path.dirname(outcome.input) or os.curdir] += 1

    def lines(self) -> Iterator[str]:
        totals = self._faulty + self._left
        doubtful = [
            folder
            for folder, count in self._faulty.most_common()
            if self._left[folder] and count >= max(_LEAST, _SHARE * totals[folder])
        ]
        for folder in doubtful[:_MOST_NAMED]:
            yield (
                f"{folder}: {self._faulty[folder]} of {totals[folder]} pictures were faulty; "
                "if the others are too, run it with --sensitivity always"
            )
        if more := doubtful[_MOST_NAMED:]:
            yield f"likewise in {len(more)} more {'folders' if more[1:] else 'folder'}"


class PositionAdvice:
    """Resized pictures are mostly made to be published, where a position may be unwelcome."""

    def __init__(self) -> None:
        self._count, self._last = 0, ""

    def add(self, outcome: Outcome) -> None:
        if outcome.has_position and outcome.status is Status.WRITTEN:
            self._count += outcome.input != self._last
            self._last = outcome.input

    def lines(self) -> Iterator[str]:
        if self._count:
            others = f" and {self._count - 1:,} more" * (self._count > 1)
            yield (
                f"{self._last}{others}: warning: the resized copies tell where they were taken; "
                "give --web or --metadata no-location to drop that, or --metadata all to keep it"
            )
