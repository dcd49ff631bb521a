"""Tell the user what became of each file: messages, JSON lines, the bar and the summary."""

import collections
import contextlib
import math
import sys
import time
from typing import Any

from enhance.batch.outcome import Outcome, Status
from enhance.cli import console


class Report:
    """Owns the counts, and with them the exit code."""

    def __init__(
        self, method: str, *, json: bool, progress: bool | None, quiet: bool, verbose: bool
    ) -> None:
        self._method, self._json, self._quiet, self._verbose = method, json, quiet, verbose
        watched = sys.stderr.isatty() and not quiet
        self._wants_bar = watched if progress is None else progress
        self._talks = watched or verbose or bool(progress and not quiet)
        self._counts: collections.Counter[Status] = collections.Counter()
        self._started = time.monotonic()
        self._bar: Any = None

    @property
    def exit_code(self) -> int:
        return 1 if self._counts[Status.FAILED] else 0

    def start_bar(self, total: int) -> None:
        if self._wants_bar:
            import threading

            from tqdm import tqdm  # slow to import, so only a bar pays for it

            tqdm.set_lock(threading.RLock())  # Its default is a lock between processes.
            self._bar = tqdm(total=total, desc=self._method, unit="file", dynamic_ncols=True)

    def add(self, outcome: Outcome) -> None:
        name, status = outcome.input, outcome.status
        self._counts[status] += 1
        if outcome.data and status is Status.WRITTEN:
            console.emit(outcome.data)
        if status is Status.FAILED:
            self._say(f"{name}: {outcome.reason}")
        else:
            for warning in outcome.warnings:
                self.warn(f"{name}: warning: {warning}")
        if self._json:
            self._emit(self._json_line(outcome))
        elif status is Status.PLANNED:
            self._emit(console.printable(f"{name} -> {outcome.output}"))
        if self._verbose and status is Status.SKIPPED:
            self._say(f"{name}: skipped: {outcome.reason}")
        elif self._verbose and status is Status.WRITTEN:
            found = f": {_describe(outcome.fit)}" if outcome.fit else ""
            self._say(f"{name} -> {outcome.output}{found}")
        if self._bar is not None:
            self._bar.update()

    def warn(self, message: str) -> None:
        if not self._quiet:
            self._say(message)

    def remark(self, message: str) -> None:
        """Something for a person who is watching, and not worth a mail from cron."""
        if self._talks:
            self._say(message)

    def finish(self, total: int) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        parts = [f"{self._counts[s]} {s.value}" for s in Status if self._counts[s]]
        if left := total - self._counts.total():
            parts.append(f"{left} not done")
        self.remark(f"{', '.join(parts)} in {time.monotonic() - self._started:.1f} s")

    def _json_line(self, outcome: Outcome) -> str:
        import json

        line = {
            "input": outcome.input,
            "output": outcome.output,
            "status": outcome.status.value,
            "error": outcome.reason if outcome.status is Status.FAILED else None,
            "warnings": list(outcome.warnings),
            "method": self._method,
            "fit": _finite(outcome.fit),
            "seconds": round(outcome.seconds, 4),
        }
        return json.dumps(line, allow_nan=False)

    def _say(self, message: str) -> None:
        with self._above_bar():
            console.say(message)

    def _emit(self, line: str) -> None:
        with self._above_bar() if sys.stdout.isatty() else contextlib.nullcontext():
            console.emit(line)

    def _above_bar(self) -> Any:
        if self._bar is None:
            return contextlib.nullcontext()
        return self._bar.external_write_mode(file=sys.stderr)


def _finite(value: object) -> object:
    """The same JSON value, with null for a number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _describe(value: object) -> str:
    """A fit for a person to read. A grid is told by its extremes.

    >>> _describe({"range": [0.1234, 0.9], "gain": [[1.0, 2.5], [3.0, 2.0]]})
    'range 0.123 0.9, gain 1 to 3'
    >>> _describe({"found": {}, "changed": False})
    'found nothing, changed false'
    """
    if value in ({}, []):
        return "nothing"
    if isinstance(value, dict):
        return ", ".join(f"{key.replace('_', ' ')} {_describe(v)}" for key, v in value.items())
    if isinstance(value, list) and isinstance(value[0], list):
        return f"{min(map(min, value)):.3g} to {max(map(max, value)):.3g}"
    if isinstance(value, list):
        items = (f"({_describe(v)})" if isinstance(v, dict) else _describe(v) for v in value)
        return " ".join(items)
    return f"{value:.3g}" if isinstance(value, float) else str(value).lower()
