"""Tell the user what became of each file: messages, JSON lines, the bar and the summary."""

import collections
import json
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from enhance.api.options import Options
from enhance.api.run import Observer
from enhance.batch import unread
from enhance.batch.outcome import CallError, Outcome, Status
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder
from enhance.batch.task import Task
from enhance.cli import console, hints
from enhance.methods.auto import findings
from enhance.methods.settings import Auto, Convert

# Suggest `--sensitivity always` if at least 30%, and at least 3, of a folder's pictures are faulty.
# So many faulty pictures are unusual, since `auto` changes only about 10% of ordinary ones.
_MIN_FAULTY_SHARE, _MIN_FAULTY_COUNT = 0.3, 3
_MAX_FOLDERS_NAMED = 3
_FADE_HINT = "(--fix fade for old prints)"


class Printer(Observer):
    """Prints a run's outcomes, and counts them for the summary and the exit code."""

    def __init__(self, o: Options) -> None:
        self._options, self._advice = o, _SensitivityAdvice()
        self.shows_warnings = not o.quiet
        is_interactive = sys.stderr.isatty() and not o.quiet
        self._wants_bar = is_interactive if o.progress is None else o.progress
        # Show the summary only if someone is watching: under cron, any output sends a mail.
        self._shows_summary = is_interactive or o.verbose or (o.progress and not o.quiet)
        self._counts = collections.Counter[Status]()  # outputs, by their status
        # Pictures are counted under True if changed, False if unchanged, and None if copied.
        self._changed = collections.Counter[bool | None]()
        self._bytes_in = self._bytes_out = 0
        self._last_input, self._said = "", set[str]()  # the last picture, and messages about it
        self._started = time.monotonic()
        self._bar: Any = None
        self._uncounted: set[str] = set()  # the sources that the bar has yet to count

    @property
    def exit_code(self) -> int:
        would_change = self._options.check and self._counts[Status.PLANNED]
        return int(bool(self._counts[Status.FAILED] or would_change))

    def planned(self, tasks: list[Task], finder: Finder) -> None:
        self._finder, self._is_empty, o = finder, not tasks, self._options
        task = next((task for task in tasks if not task.error), None)
        if not task or o.dry_run:
            return
        is_piped = task.output is None and task.relative_path == STANDARD_STREAM
        if is_piped and o.json:
            raise CallError(
                "--json and the picture cannot share standard output; give a file with -o"
            )
        if is_piped and sys.stdout.isatty():
            raise CallError(console.NO_PICTURE_ON_TERMINAL)
        if task.output not in (None, o.output) and (hint := hints.about_output(o.output or "")):
            self.warn(hint)

    def start(self, tasks: list[Task], title: str = "") -> None:
        super().start(tasks)
        self._close_bar()
        if self._wants_bar and not self._options.dry_run:
            self._uncounted = {task.source for task in tasks}
            self._bar = console.bar(len(self._uncounted), title or self._options.method.name)

    def advance(self, source: str) -> None:
        """Advance the progress bar once per source picture, however many outputs it has."""
        super().advance(source)
        if source in self._uncounted:
            self._uncounted.remove(source)
            self._bar.update()

    def warn(self, message: str) -> None:
        if self.shows_warnings:
            console.say(message)

    def add(self, outcome: Outcome) -> None:
        self._count(outcome)
        name, status, options = outcome.input, outcome.status, self._options
        if outcome.data and status is Status.WRITTEN:
            console.emit(outcome.data)
        messages = [
            f"{name}: warning: {warning}" for warning in outcome.warnings if not options.quiet
        ]
        messages = [f"{name}: {outcome.reason}"] if status is Status.FAILED else messages
        self._say_once(name, messages)
        if options.json:
            console.emit(json.dumps(outcome.public_fields(), allow_nan=False))
        elif status is Status.PLANNED:
            console.emit(name if options.check else f"{name} -> {outcome.output}")
        elif status is Status.REMOVED and options.dry_run:
            console.emit(f"remove {outcome.output}")
        if options.verbose and (line := self._verbose_line(outcome)):
            self._say_once(name, [line])

    def close(self) -> None:
        self._close_bar()
        # `left` is the number of tasks not done, or None if the run never started.
        if self._shows_summary and self.left is not None:
            console.say(self._summary(time.monotonic() - self._started, self.left))
            for line in self._advice.lines(self._options):
                console.say(line)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _count(self, outcome: Outcome) -> None:
        self._counts[outcome.status] += 1
        is_written = outcome.status is Status.WRITTEN
        self._bytes_out += (outcome.output_bytes or 0) if is_written else 0
        if (is_written or outcome.changed is not None) and outcome.input != self._last_input:
            self._last_input = outcome.input
            self._changed[outcome.changed] += 1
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
        left = "with tones unchanged" if isinstance(self._options.method, Convert) else "left alone"
        kinds = {True: "changed", False: left, None: "copied"}
        if self._changed and not self._options.check:
            parts.append(
                ", ".join(f"{self._changed[k]} {kinds[k]}" for k in kinds if self._changed[k])
            )
        if self._bytes_out:
            parts.append(f"{words.size(self._bytes_in)} in, {words.size(self._bytes_out)} out")
        if passed := collections.Counter(map(unread.format_name, finder.unread)):
            each = ", ".join(f"{count} {kind}" for kind, count in passed.most_common())
            parts.append(f"{passed.total()} not enhanced, as they cannot be read ({each})")
        if finder.companions and not (self._options.in_place or self._options.check):
            rest = (f"{n} {kind}{'s' * (n > 1)}" for kind, n in finder.companions.most_common())
            parts.append(f"{' and '.join(rest)} left behind, which --copy-rest would copy")
        return "; ".join(parts)

    def _verbose_line(self, outcome: Outcome) -> str:
        from enhance.review import words

        name, status = outcome.input, outcome.status
        found = words.describe(outcome.method, outcome.fit or None, outcome.strength)
        if outcome.method == Convert.name and outcome.size:
            found = "{}x{}, {}".format(*outcome.size, words.size(outcome.output_bytes or 0))
        rule = f" (rule {outcome.rule})" if outcome.rule else ""
        if status is Status.WRITTEN:
            return f"{name} -> {outcome.output}{': ' if found else ''}{found}{rule}"
        if status is Status.REMOVED and not self._options.dry_run:
            return f"{outcome.output}: removed: {outcome.reason}"
        if found and self._options.check:
            return f"{name}: {found}{rule}"
        return f"{name}: skipped: {outcome.reason}{rule}" if status is Status.SKIPPED else ""

    def _say_once(self, name: str, messages: list[str]) -> None:
        """Print each message once for a picture, though several of its outputs may give it."""
        for message in messages:
            if message not in self._said:
                console.say(message)
        self._said = {m for m in (*self._said, *messages) if m.startswith(f"{name}: ")}


class _SensitivityAdvice:
    """Suggests a higher --sensitivity if `auto` left pictures unchanged that may be faulty."""

    def __init__(self) -> None:
        self._faulty, self._left = collections.Counter[str](), collections.Counter[str]()

    def add(self, outcome: Outcome) -> None:
        """Count a picture as faulty or unchanged, by folder. Call this once per picture."""
        found = outcome.fit.get("found") if outcome.fit and not outcome.rule else None
        if isinstance(found, dict) and not findings.is_exempt(found):
            counts = self._faulty if outcome.changed else self._left
            counts[os.path.dirname(outcome.input) or os.curdir] += 1

    def lines(self, o: Options) -> Iterator[str]:
        if not isinstance(o.method, Auto) or o.method.sensitivity == "always":
            return
        if o.method.fix or o.series or o.fit_on or o.then:
            return
        totals = self._faulty + self._left
        doubtful = [
            folder
            for folder, count in self._faulty.most_common()
            if max(_MIN_FAULTY_COUNT, _MIN_FAULTY_SHARE * totals[folder]) <= count < totals[folder]
        ]
        for folder in doubtful[:_MAX_FOLDERS_NAMED]:
            yield (
                f"{folder}: {self._faulty[folder]} of {totals[folder]} pictures were faulty; "
                f"if the others are too, run it with --sensitivity always {_FADE_HINT}"
            )
        if more := doubtful[_MAX_FOLDERS_NAMED:]:
            yield f"likewise in {len(more)} more {'folders' if more[1:] else 'folder'}"
        if not doubtful and self._left.total() > self._faulty.total():
            higher = {"low": "normal", "high": "always"}.get(o.method.sensitivity or "", "high")
            yield (
                f"most were left alone; to mend more, try --sensitivity {higher} {_FADE_HINT}, "
                "or choose for each on the page of --report review.html"
            )
