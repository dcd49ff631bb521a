"""Tell the user what became of each file: messages, JSON lines, the bar and the summary."""

import collections
import contextlib
import math
import sys
import time
from typing import TYPE_CHECKING, Any

from enhance.batch.outcome import Outcome, Status
from enhance.batch.plan.outputs import Plan
from enhance.cli import console
from enhance.cli.call import Call

if TYPE_CHECKING:
    from enhance.review.page import Page


class Report:
    """Owns the counts, and with them the exit code."""

    def __init__(self, method: str, call: Call) -> None:
        self._method, self._call = method, call
        watched = sys.stderr.isatty() and not call.quiet
        self._wants_bar = watched if call.progress is None else call.progress
        self._talks = watched or call.verbose or bool(call.progress and not call.quiet)
        self._counts: collections.Counter[Status] = collections.Counter()
        self._changed: collections.Counter[bool | None] = collections.Counter()  # of pictures
        self._bytes_in = self._bytes_out = 0
        self._last_counted, self._last_said = "", set[str]()
        self._started = time.monotonic()
        self._has_begun = False
        self._bar: Any = None
        self._page: Page | None = None
        if call.report and not call.dry_run:
            from enhance.review import page

            self._page = page.Page(method, call.check)

    @property
    def exit_code(self) -> int:
        return 1 if self._counts[Status.FAILED] or (self._call.check and self._changed[True]) else 0

    def start(self, total: int, title: str = "") -> None:
        self._close_bar()
        self._has_begun = True
        if self._wants_bar and not self._call.dry_run:
            import threading

            from tqdm import tqdm  # slow to import, so only a bar pays for it

            tqdm.set_lock(threading.RLock())  # Its default is a lock between processes.
            self._bar = tqdm(
                total=total, desc=title or self._method, unit="file", dynamic_ncols=True
            )

    def add(self, outcome: Outcome) -> None:
        self._count(outcome)
        name, status, call = outcome.input, outcome.status, self._call
        if outcome.data and status is Status.WRITTEN:
            console.emit(outcome.data)
        said = [f"{name}: warning: {warning}" for warning in outcome.warnings if not call.quiet]
        said = [f"{name}: {outcome.reason}"] if status is Status.FAILED else said
        for message in said:
            if message not in self._last_said:  # of another of the picture's outputs
                self._say(message)
        self._last_said = {m for m in (*self._last_said, *said) if m.startswith(f"{name}: ")}
        if call.json:
            self._emit(self._json_line(outcome))
        elif status is Status.PLANNED:
            self._emit(console.printable(name if call.check else f"{name} -> {outcome.output}"))
        elif status is Status.REMOVED and call.dry_run:
            self._emit(console.printable(f"remove {outcome.output}"))
        if call.verbose and (line := self._in_words(outcome)):
            self._say(line)
        if self._page:
            self._page.add(outcome)
        if status is not Status.REMOVED:
            self.advance()

    def advance(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def warn(self, message: str) -> None:
        if not self._call.quiet:
            self._say(message)

    def finish(self, plan: Plan) -> None:
        self._close_bar()
        if plan.tasks and not self._has_begun:  # The error that stopped it says all there is.
            return
        seconds = time.monotonic() - self._started
        left = max(len(plan.tasks) - self._counts.total() + self._counts[Status.REMOVED], 0)
        if self._talks:  # It is for a person who is watching, and not worth a mail from cron.
            self._say(self._summary(plan, seconds, left))
        if self._page and self._call.report:
            console.save(self._page.render(seconds, left), self._call.report)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _count(self, outcome: Outcome) -> None:
        self._counts[outcome.status] += 1
        is_written = outcome.status is Status.WRITTEN
        self._bytes_out += (outcome.output_bytes or 0) if is_written else 0
        if (is_written or outcome.changed is not None) and outcome.input != self._last_counted:
            self._last_counted = outcome.input
            self._changed[outcome.changed] += 1
            self._bytes_in += (outcome.input_bytes or 0) if is_written else 0

    def _summary(self, plan: Plan, seconds: float, left: int) -> str:
        from enhance.review import words

        names = {status: status.value for status in Status}
        if self._call.check:
            names |= {Status.PLANNED: "would change", Status.SKIPPED: "would not"}
        elif self._call.dry_run:
            names[Status.REMOVED] = "to remove"
        counts = [f"{self._counts[s]} {names[s]}" for s in Status if self._counts[s]]
        counts += [f"{left} not done"] if left else []
        parts = [f"{', '.join(counts)} in {seconds:.1f} s" if plan.tasks else "no images found"]
        if not plan.tasks and plan.finder.saw_subfolders and not self._call.recursive:
            parts.append("add -r to look in subfolders")
        kinds = {True: "changed", False: "left alone", None: "copied"}
        if self._changed and not self._call.check:
            parts.append(
                ", ".join(f"{self._changed[k]} {kinds[k]}" for k in kinds if self._changed[k])
            )
        if self._bytes_out:
            parts.append(f"{words.size(self._bytes_in)} in, {words.size(self._bytes_out)} out")
        if unread := plan.finder.unread:
            each = ", ".join(f"{count} {kind}" for kind, count in unread.most_common())
            parts.append(f"{unread.total()} not enhanced, as they cannot be read ({each})")
        return "; ".join(parts)

    def _in_words(self, outcome: Outcome) -> str:
        from enhance.review import words

        name, status = outcome.input, outcome.status
        found = words.describe(self._method, outcome.fit) if outcome.fit else ""
        if status is Status.WRITTEN:
            return f"{name} -> {outcome.output}{': ' if found else ''}{found}"
        if status is Status.REMOVED and not self._call.dry_run:
            return f"{outcome.output}: removed: {outcome.reason}"
        if found and self._call.check:
            return f"{name}: {found}"
        return f"{name}: skipped: {outcome.reason}" if status is Status.SKIPPED else ""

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
            "width": outcome.size and outcome.size[0],
            "height": outcome.size and outcome.size[1],
            "input_bytes": outcome.input_bytes,
            "output_bytes": outcome.output_bytes,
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
