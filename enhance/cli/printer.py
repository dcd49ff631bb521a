"""Tell the user what became of each file: messages, JSON lines, the bar and the summary."""

import collections
import contextlib
import os
import re
import sys
import time
from collections.abc import Iterator
from typing import Any

from enhance import catalog
from enhance.api.options import Options
from enhance.api.run import Observer, carry_out
from enhance.batch import unread
from enhance.batch.outcome import CallError, Outcome, Status
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder
from enhance.batch.system import limits
from enhance.batch.task import Task
from enhance.cli import console
from enhance.methods.auto import findings
from enhance.methods.settings import Auto, Convert

# `always` is suggested for a folder with this share of faulty pictures, and at least this many.
# About one everyday picture in ten changes, so that share is no chance.
_FAULTY_SHARE, _LEAST_FAULTY = 0.3, 3
_MOST_NAMED = 3  # folders

# Of files that people may expect us to write. Any other dot is taken for part of a folder's name.
_FOREIGN = (
    "psd psb xcf kra eps svg jxr exr hdr tga ico icns dds qoi pcx dcm fits "
    "mp4 mov mkv avi webm zip tar gz tgz 7z html json txt"
)


def run(options: Options) -> None:
    """A method's command, from its options to its exit code."""
    with console.command(options.jobs or limits.cores()) as signals:
        if STANDARD_STREAM in options.inputs and sys.stdin.isatty():
            raise CallError("standard input is a terminal; pipe a picture in")
        printer = Printer(options)
        with contextlib.closing(printer):
            carry_out(options, printer, signals)
    sys.exit(printer.exit_code)


class Printer(Observer):
    """Owns the counts, and with them the exit code."""

    def __init__(self, options: Options) -> None:
        method = options.method
        self._method, self._options = method.name, options
        self.shows_warnings = not options.quiet
        is_choosy = isinstance(method, Auto) and method.sensitivity != "always" and not method.fix
        self._advice = (
            _FolderAdvice(getattr(method, "sensitivity", None))
            if is_choosy and not (options.series or options.fit_on or options.then)
            else None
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
            and (hint := about_output(o.output))
        ):
            self.warn(hint)

    def start(self, tasks: list[Task], title: str = "") -> None:
        super().start(tasks)
        self._close_bar()
        if self._wants_bar and not self._options.dry_run:
            self._waiting = {task.source for task in tasks}
            self._bar = console.bar(len(self._waiting), title or self._method)

    def advance(self, source: str) -> None:
        """The bar counts pictures, whatever the number of their outputs."""
        super().advance(source)
        if self._bar is not None and source in self._waiting:
            self._waiting.remove(source)
            self._bar.update()

    def warn(self, message: str) -> None:
        if self.shows_warnings:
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
        kinds |= {False: "with tones unchanged"} if self._method == Convert.name else {}
        if self._changed and not self._options.check:
            parts.append(
                ", ".join(f"{self._changed[k]} {kinds[k]}" for k in kinds if self._changed[k])
            )
        if self._bytes_out:
            parts.append(f"{words.size(self._bytes_in)} in, {words.size(self._bytes_out)} out")
        if passed := collections.Counter(map(unread.kind_of, finder.unread)):
            each = ", ".join(f"{count} {kind}" for kind, count in passed.most_common())
            parts.append(f"{passed.total()} not enhanced, as they cannot be read ({each})")
        if finder.companions and not (self._options.in_place or self._options.check):
            left = (f"{n} {kind}{'s' * (n > 1)}" for kind, n in finder.companions.most_common())
            parts.append(f"{' and '.join(left)} left behind, which --copy-rest would copy")
        return "; ".join(parts)

    def _in_words(self, outcome: Outcome) -> str:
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


class _FolderAdvice:
    """Say what to try where `auto` has left many pictures, some of which may be faulty."""

    def __init__(self, sensitivity: str | None) -> None:
        self._higher = {"low": "normal", "high": "always"}.get(sensitivity or "", "high")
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
            if self._left[folder] and count >= max(_LEAST_FAULTY, _FAULTY_SHARE * totals[folder])
        ]
        for folder in doubtful[:_MOST_NAMED]:
            yield (
                f"{folder}: {self._faulty[folder]} of {totals[folder]} pictures were faulty; "
                "if the others are too, run it with --sensitivity always"
            )
        if more := doubtful[_MOST_NAMED:]:
            yield f"likewise in {len(more)} more {'folders' if more[1:] else 'folder'}"
        if not doubtful and self._left.total() > self._faulty.total():
            yield (
                f"most were left alone; to mend more, try --sensitivity {self._higher}, "
                "or choose for each on the page of --report review.html"
            )


def about_output(output: str) -> str | None:
    """A warning about an output that is to be a folder, if it looks like something else."""
    if output.endswith(("/", os.sep)) or os.path.isdir(output):
        return None
    extension = catalog.extension(output)
    if re.match(r"--?[^\W\d][^/]*$|-0$", output):
        why = "it looks like a flag, but -o takes the next word"
    elif extension in catalog.BY_EXTENSION or catalog.is_pdf(output):
        why = "a file can hold only one result"
    elif extension in catalog.RAW_EXTENSIONS or extension[1:] in _FOREIGN.split():
        why = f"{extension} is not a format that can be written"
    else:
        return None
    return f"-o {output} makes a folder of that name: {why}; end it with / if you mean a folder"
