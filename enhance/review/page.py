"""The review page: one file that opens offline, of a bounded size however long the run was.

With --update it shows the whole collection: a file that the run skipped keeps its earlier entry.
"""

import base64
import collections
import hashlib
import os
import time
from collections.abc import Iterable, Iterator
from importlib import resources

from enhance.batch import unread
from enhance.batch.outcome import Outcome, Status
from enhance.batch.system import paths
from enhance.review import controls, earlier, words
from enhance.review.chart import Chart
from enhance.review.choices import RulesFile
from enhance.review.entry import KINDS, Entry, Gathering
from enhance.review.gallery import Gallery, Shelf
from enhance.review.markup import counted, text

_MOST_CHARTS = 40
_SCRIPTS = "frames.js", "choices.js", "viewer.js", "page.js"


class Page:
    """Takes a run's outcomes as they come. The gallery's and shelves' budgets stay under 20 MB."""

    def __init__(
        self,
        method: str,
        check: bool,
        path: str = "",
        rules: RulesFile | None = None,
        keeps_earlier: bool = False,
    ) -> None:
        self._method, self._check, self._path, self._rules = method, check, path, rules
        self._run = time.time_ns() // 1_000_000
        self._earlier = earlier.entries(path) if keeps_earlier else {}
        self._marks_new = bool(
            self._earlier
        )  # On a first page, the mark would be on every picture.
        self._note = rules and earlier.RulesNote(
            earlier.file_of(path, rules.path), rules.digest, rules.is_recorded
        )
        last_note = earlier.rules_note(path) or self._note
        self._has_news = not (keeps_earlier and os.path.isfile(path) and last_note == self._note)
        self._labels = KINDS | ({"changed": "would change"} if check else {})
        self._labels |= {"alone": "with tones unchanged"} if method == "convert" else {}
        self._counts: collections.Counter[str] = collections.Counter()
        self._seen = self._files = self._from_earlier = self._uncharted = 0
        self._bytes_in = self._bytes_out = self._written = 0
        self._open: Gathering | None = None
        self._charts: dict[str, Chart] = {}
        self._gallery = Gallery(path, rules)
        self._failed, self._warned = Shelf(1000, 1_000_000), Shelf(1000, 1_000_000)
        self._unread, self._way_out = Shelf(500, 400_000), ""
        self._changed, self._rest = Shelf(2000, 2_500_000), Shelf(1000, 1_500_000)

    def add(self, outcome: Outcome) -> None:
        removed = outcome.status is Status.REMOVED  # Its source is gone, so it stands for itself.
        name = (outcome.output or outcome.input) if removed else outcome.input
        if self._open is None or self._open.source != name:
            self._close()
            self._open = Gathering(self._method, name)
        self._open.add(outcome)

    def add_unread(self, files: Iterable[str], way_out: str) -> None:
        """Pictures that the run passes over, as it cannot read their format."""
        self._way_out = way_out
        for path in files:
            file = Gathering(self._method, path)
            file.add(Outcome(path, status=Status.SKIPPED))
            entry = file.entry(self._run, self._seen)
            self._take(entry._replace(kind="unread", finding=unread.kind_of(path)))

    def finish(self) -> bool:
        """Take in the earlier files that the run did not meet. Returns whether there is news."""
        self._close()
        unmet, self._earlier = self._earlier, {}
        for file, entry in unmet.items():
            # A run meets each failed or unread file again, unless it is no longer asked for.
            if entry.kind in ("failed", "unread") or paths.is_gone(
                earlier.path_of(self._path, file)
            ):
                self._has_news |= entry.kind != "removed"
            elif entry.kind != "removed":
                self._count(entry._replace(is_new=False))
        return self._has_news

    def render(self, seconds: float, not_done: int = 0) -> bytes:
        self.finish()
        style, script = _resource("page.css"), "\n".join(map(_resource, _SCRIPTS))
        policy = (
            "default-src 'none'; img-src data: file: 'self'; base-uri 'none'; form-action 'none'; "
            f"style-src {_digest(style)}; script-src {_digest(script)}"
        )
        command = text(f"enhance {self._method}{' --check' * self._check}")
        sections, headline = "".join(self._sections(not not_done)), self._headline()
        files = f"{counted(self._files, 'file')} in {_time(seconds)}"
        files += f", {self._from_earlier:,} of them from earlier runs" * bool(self._from_earlier)
        stopped = f"The run stopped early, with {not_done:,} not done."
        return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{headline} · {command}</title><link rel="icon" href="data:,">
{self._note.markup() if self._note else ""}
<style>{style}</style></head><body>
<header id="top"><p><code>{command}</code> {files}</p>
<h1><span>{headline.replace(", ", ",</span> <span>")}</span></h1>
{f'<p id="stopped">{stopped}</p>' * bool(not_done)}
<dl id="totals">{self._totals()}</dl>
{controls.rerun(self._rules) if self._rules else ""}</header>
{controls.filters(self._present(), bool(self._rules)) * bool(self._files)}
{controls.choosing(self._rules) if self._rules and self._files else ""}
<main>{sections}<p id="none" hidden>No listed file matches.</p></main>
{_resource("parts.html")}
<script>{script}</script></body></html>
""".encode(errors="replace")

    def _close(self) -> None:
        file, self._open = self._open, None
        if file is None:
            return
        if file.frame is not None and file.preview:
            self._plot(os.path.dirname(file.source), file.frame, *file.preview.brightness)
        self._take(file.entry(self._run, self._seen))

    def _take(self, entry: Entry) -> None:
        self._seen += 1
        entry = self._gallery.placed(entry)
        last = self._earlier.pop(entry.file, None)
        if entry.kind == "skipped" and last and last.kind in ("changed", "alone", "copied"):
            entry = last._replace(name=entry.name, is_new=False)
        else:
            is_new = entry.kind in ("changed", "alone") and not (last and last.is_picture)
            entry = entry._replace(is_new=is_new and self._marks_new)
            is_as_before = entry.kind == (last.kind if last else "skipped")
            self._has_news |= not (is_as_before and entry.kind in ("skipped", "unread"))
        self._count(entry)

    def _count(self, entry: Entry) -> None:
        self._files += 1
        self._from_earlier += entry.run != self._run
        self._counts.update([entry.kind] + ["warned"] * bool(entry.warnings))
        self._written += entry.written
        self._bytes_in += entry.bytes_in
        self._bytes_out += entry.bytes_out
        self._shelve(self._gallery.add(entry))

    def _shelve(self, rows: list[Entry]) -> None:
        for row in rows:
            shelf = self._changed if row.kind == "changed" else self._rest
            shelf = self._warned if row.warnings else shelf
            shelf = {"failed": self._failed, "unread": self._unread}.get(row.kind, shelf)
            # When rows run out, skipped files are left off first, and removed ones last.
            weight = {"changed": 2, "removed": 2, "skipped": 0}.get(row.kind, 1)
            shelf.add((weight, row.run, row.change, -row.number), row._replace(pictures={}))

    def _sections(self, may_preview: bool) -> Iterator[str]:
        cards, left_over = self._gallery.cards(may_preview)
        self._shelve(left_over)
        hint = "The most doubtful come" if self._method == "auto" else "The biggest change comes"
        hint += " first. Drag a divider to compare, or click a picture to see it large."
        if more := self._gallery.dropped:
            hint += f" There was no room for {counted(more, 'more thumbnail')}."
        yield self._rows("Failed", self._failed, "failure")
        yield self._rows("Not read", self._unread, "file", f"To mend that, {text(self._way_out)}.")
        yield self._series()
        for run, markup in cards.items():
            started = time.strftime("%Y-%m-%d %H:%M", time.localtime(run / 1000))
            title = "Before and after" if run == self._run else f"Earlier: {started}"
            yield _section(title, _list("cards", markup), hint)
            hint = ""
        yield self._rows("More with warnings" if cards else "With warnings", self._warned, "file")
        changed = self._labels["changed"].capitalize() + ", with no thumbnail" * bool(cards)
        yield self._rows(changed, self._changed, "picture")
        yield self._rows("Other files", self._rest, "file")

    def _rows(self, title: str, shelf: Shelf, noun: str, hint: str = "") -> str:
        rows = "".join(map(self._gallery.markup, shelf.best_first()))
        more = f'<p class="more">Not listed: {counted(shelf.dropped, f"more {noun}")}. '
        more += "<code>--json</code> has them all.</p>"
        return _section(title, _list("rows", rows) + more * bool(shelf.dropped), hint) * bool(rows)

    def _plot(self, folder: str, frame: int, before: float, after: float) -> None:
        if folder not in self._charts and len(self._charts) < _MOST_CHARTS:
            self._charts[folder] = Chart(folder)
        if folder in self._charts:
            self._charts[folder].add(frame, before, after)
        else:
            self._uncharted += 1

    def _series(self) -> str:
        charts = "".join(chart.html() for _, chart in sorted(self._charts.items()))
        if charts and self._uncharted:
            rest = counted(self._uncharted, "more frame")
            charts += f'<p class="more">Not drawn: {rest} in other folders.</p>'
        return _section("Brightness over time", charts) * bool(charts)

    def _headline(self) -> str:
        kind = "alone" if self._method == "convert" and self._counts["alone"] else "changed"
        count, failed = self._counts[kind], self._counts["failed"]
        subject = counted(count, "picture") if count else "No picture"
        return f"{subject} {self._labels[kind]}" + f", {failed:,} failed" * bool(failed)

    def _present(self) -> list[tuple[str, str, int]]:
        labels = self._labels | {"warned": "with warnings"}
        return [(kind, labels[kind], self._counts[kind]) for kind in labels if self._counts[kind]]

    def _totals(self) -> str:
        totals = [(kind, label, f"{count:,}") for kind, label, count in self._present()]
        if self._bytes_in:
            totals.append(("in", "read" if self._check else "in", words.size(self._bytes_in)))
        if self._bytes_out:
            label = f"out, as {counted(self._written, 'file')}"
            totals.append(("out", label, words.size(self._bytes_out)))
        return "".join(
            f'<div class="{kind}"><dt>{label}</dt><dd>{value}</dd></div>'
            for kind, label, value in totals
        )


def _resource(name: str) -> str:
    return resources.files("enhance.review").joinpath(name).read_text("utf-8")


def _section(title: str, content: str, hint: str = "") -> str:
    hint = hint and f'<p class="hint">{hint}</p>'
    return f"<section><h2>{title}</h2>{hint}{content}</section>\n"


def _list(kind: str, items: str) -> str:
    return items and f'<ul class="{kind}">\n{items}</ul>'


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _time(seconds: float) -> str:
    """
    >>> _time(2.34), _time(125), _time(7300)
    ('2.3 s', '2 min 5 s', '2 h 1 min')
    """
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"
