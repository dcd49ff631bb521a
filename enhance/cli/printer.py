"""Tell the user what became of each file: messages, JSON lines, the bar and the summary."""

import collections
import contextlib
import sys
import time
from typing import Any

from enhance.batch.outcome import CallError, Outcome, Status
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder
from enhance.batch.progress import Progress
from enhance.batch.system import limits
from enhance.batch.task import Task
from enhance.cli import batch, console, hints
from enhance.cli.advice import FolderAdvice
from enhance.cli.options import Options
from enhance.methods.settings import Auto, Method


def run(method: Method, options: Options) -> None:
    """A method's command, from its options to its exit code."""
    with console.command(options.jobs or limits.cores()) as signals:
        if STANDARD_STREAM in options.inputs and sys.stdin.isatty():
            raise CallError("standard input is a terminal; pipe a picture in")
        printer = Printer(method, options)
        with contextlib.closing(printer):
            batch.run(method, options, printer, signals, printer.add)
    sys.exit(printer.exit_code)


class Printer(Progress):
    """Owns the counts, and with them the exit code."""

    def __init__(self, method: Method, options: Options) -> None:
        self._method, self._options = method.name, options
        is_choosy = isinstance(method, Auto) and method.sensitivity != "always" and not method.fix
        self._advice = (
            FolderAdvice() if is_choosy and not (options.series or options.fit_on) else None
        )
        is_watched = sys.stderr.isatty() and not options.quiet
        self._wants_bar = is_watched if options.progress is None else options.progress
        # The summary is for a person who is watching, and not worth a mail from cron.
        self._sums_up = is_watched or options.verbose or (options.progress and not options.quiet)
        self._counts: collections.Counter[Status] = collections.Counter()
        self._changed: collections.Counter[bool | None] = collections.Counter()  # of pictures
        self._bytes_in = self._bytes_out = 0
        self._last_counted, self._last_said = "", set[str]()
        self._started = time.monotonic()
        self._bar: Any = None
        self._waiting: set[str] = set()  # the sources that the bar has yet to count

    @property
    def exit_code(self) -> int:
        would_change = self._options.check and self._counts[Status.PLANNED]
        return int(bool(self._counts[Status.FAILED] or would_change))

    def planned(self, tasks: list[Task], finder: Finder) -> None:
        super().planned(tasks, finder)
        self._finder, self._is_empty, o = finder, not tasks, self._options
        task = next((task for task in tasks if not task.error), None)
        if not task or o.dry_run:
            return
        is_piped = task.output is None and task.place == STANDARD_STREAM
        if is_piped and o.json:
            raise CallError(
                "--json and the picture cannot share standard output; give a file with -o"
            )
        if is_piped and sys.stdout.isatty():
            raise CallError(console.NO_PICTURE_ON_TERMINAL)
        if (
            task.output
            and o.output
            and o.output != task.output
            and (hint := hints.about_output(o.output))
        ):
            self.warn(hint)

    def start(self, tasks: list[Task], title: str = "") -> None:
        super().start(tasks)
        self._close_bar()
        if self._wants_bar and not self._options.dry_run:
            import threading

            from tqdm import tqdm  # It is slow to import, so only a bar pays for it.

            tqdm.set_lock(threading.RLock())  # Its default is a lock between processes.
            self._waiting = {task.source for task in tasks}
            self._bar = tqdm(
                total=len(self._waiting),
                desc=title or self._method,
                unit="file",
                dynamic_ncols=True,
            )

    def advance(self, source: str) -> None:
        """The bar counts pictures, whatever the number of their outputs."""
        super().advance(source)
        if self._bar is not None and source in self._waiting:
            self._waiting.remove(source)
            self._bar.update()

    def warn(self, message: str) -> None:
        if not self._options.quiet:
            self._say(message)

    def add(self, outcome: Outcome) -> None:
        self._count(outcome)
        name, status, options = outcome.input, outcome.status, self._options
        if outcome.data and status is Status.WRITTEN:
            console.emit(outcome.data)
        said = [f"{name}: warning: {warning}" for warning in outcome.warnings if not options.quiet]
        said = [f"{name}: {outcome.reason}"] if status is Status.FAILED else said
        self._say_once(name, said)
        if options.json:
            import json

            self._emit(json.dumps(outcome.public_fields(), allow_nan=False))
        elif status is Status.PLANNED:
            self._emit(console.printable(name if options.check else f"{name} -> {outcome.output}"))
        elif status is Status.REMOVED and options.dry_run:
            self._emit(console.printable(f"remove {outcome.output}"))
        if options.verbose and (line := self._in_words(outcome)):
            self._say_once(name, [line])

    def close(self) -> None:
        self._close_bar()
        if self._sums_up and self.left is not None:  # If no pass began, the error says it all.
            self._say(self._summary(time.monotonic() - self._started, self.left))
            for line in self._advice.lines() if self._advice else ():
                self._say(line)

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
            if self._advice:
                self._advice.add(outcome)
            self._bytes_in += (outcome.input_bytes or 0) if is_written else 0

    def _summary(self, seconds: float, not_done: int) -> str:
        from enhance.review import words

        finder, names = self._finder, {status: status.value for status in Status}
        if self._options.check:
            names |= {Status.PLANNED: "would change", Status.SKIPPED: "would not"}
        elif self._options.dry_run:
            names[Status.REMOVED] = "to remove"
        counts = [f"{self._counts[s]} {names[s]}" for s in Status if self._counts[s]]
        counts += [f"{not_done} not done"] if not_done else []
        parts = ["no images found" if self._is_empty else f"{', '.join(counts)} in {seconds:.1f} s"]
        if self._is_empty and finder.saw_subfolders and not finder.recursive:
            parts.append("add -r to look in subfolders")
        kinds = {True: "changed", False: "left alone", None: "copied"}
        if self._changed and not self._options.check:
            parts.append(
                ", ".join(f"{self._changed[k]} {kinds[k]}" for k in kinds if self._changed[k])
            )
        if self._bytes_out:
            parts.append(f"{words.size(self._bytes_in)} in, {words.size(self._bytes_out)} out")
        if unread := finder.unread:
            each = ", ".join(f"{count} {kind}" for kind, count in unread.most_common())
            parts.append(f"{unread.total()} not enhanced, as they cannot be read ({each})")
        return "; ".join(parts)

    def _in_words(self, outcome: Outcome) -> str:
        from enhance.review import words

        name, status = outcome.input, outcome.status
        found = words.describe(outcome.method, outcome.fit) if outcome.fit else ""
        rule = f" (rule {outcome.rule})" if outcome.rule else ""
        if status is Status.WRITTEN:
            return f"{name} -> {outcome.output}{': ' if found else ''}{found}{rule}"
        if status is Status.REMOVED and not self._options.dry_run:
            return f"{outcome.output}: removed: {outcome.reason}"
        if found and self._options.check:
            return f"{name}: {found}{rule}"
        return f"{name}: skipped: {outcome.reason}{rule}" if status is Status.SKIPPED else ""

    def _say_once(self, name: str, messages: list[str]) -> None:
        """A picture's outputs often share a message."""
        for message in messages:
            if message not in self._last_said:
                self._say(message)
        self._last_said = {m for m in (*self._last_said, *messages) if m.startswith(f"{name}: ")}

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
