"""Build the review page: one HTML file that opens offline, and whose size is limited.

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
from enhance.review.entry import KINDS, FileEntry, from_outcomes
from enhance.review.gallery import BoundedList, Gallery
from enhance.review.markup import counted, text

_MAX_CHARTS = 40
_SCRIPTS = "frames.js", "choices.js", "viewer.js", "page.js"


class ReviewPage:
    """Builds the page from a run's outcomes. Limits on each list keep it under 20 MB."""

    def __init__(
        self, method: str, check: bool, path: str, rules: RulesFile | None, keeps_earlier: bool
    ) -> None:
        self._method, self._check, self._path, self._rules = method, check, path, rules
        self._run = time.time_ns() // 1_000_000
        self._earlier = earlier.entries(path) if keeps_earlier else {}
        # On a first page every picture is new, so none gets the "New" label.
        self._labels_new = bool(self._earlier)
        self._rules_note = rules and earlier.RulesNote(
            earlier.page_relative_path(path, rules.path), rules.digest, rules.is_recorded
        )
        last_note = earlier.rules_note(path) or self._rules_note
        self._has_changed = not (
            keeps_earlier and os.path.isfile(path) and last_note == self._rules_note
        )
        self._labels = KINDS | ({"changed": "would change"} if check else {})
        self._labels |= {"alone": "with tones unchanged"} if method == "convert" else {}
        self._counts: collections.Counter[str] = collections.Counter()
        self._next_number = self._files = self._from_earlier = self._uncharted = 0
        self._bytes_in = self._bytes_out = self._written = 0
        self._file, self._outcomes = "", list[Outcome]()  # the latest file, and its outcomes so far
        self._charts: dict[str, Chart] = {}
        self._gallery = Gallery(path, rules)
        self._failed, self._warned = BoundedList(1000, 1_000_000), BoundedList(1000, 1_000_000)
        self._unread, self._unread_advice = BoundedList(500, 400_000), ""
        self._changed, self._rest = BoundedList(2000, 2_500_000), BoundedList(1000, 1_500_000)

    def add(self, outcome: Outcome) -> None:
        # A removed output has no source any more, so it is listed under its own name.
        name = (outcome.status is Status.REMOVED and outcome.output) or outcome.input
        if name != self._file:
            self._finish_file()
            self._file = name
        self._outcomes.append(outcome)

    def add_unread(self, files: Iterable[str], way_out: str) -> None:
        """List the pictures whose format cannot be read. `way_out` is the advice to show."""
        self._unread_advice = way_out
        for path in files:
            outcomes = [Outcome(path, status=Status.SKIPPED)]
            entry = from_outcomes(path, outcomes, self._run, self._next_number)
            self._merge_with_earlier(
                entry._replace(kind="unread", finding=unread.format_name(path))
            )

    def finish(self) -> bool:
        """Carry over the previous page's remaining entries. Return whether the page has changed."""
        self._finish_file()
        unmet, self._earlier = self._earlier, {}
        for file, entry in unmet.items():
            # Failed and unread inputs are always retried, so any left here are no longer inputs.
            is_unwanted = entry.kind in ("failed", "unread")
            if is_unwanted or paths.is_gone(earlier.resolve_path(self._path, file)):
                self._has_changed |= entry.kind != "removed"
            elif entry.kind != "removed":
                self._count_and_list(entry._replace(is_new=False))
        return self._has_changed

    def render(self, seconds: float, not_done: int = 0) -> bytes:
        self.finish()
        style, script = _read_resource("page.css"), "\n".join(map(_read_resource, _SCRIPTS))
        policy = (
            "default-src 'none'; img-src data: file: 'self'; base-uri 'none'; form-action 'none'; "
            f"style-src {_csp_hash(style)}; script-src {_csp_hash(script)}"
        )
        command = text(f"enhance {self._method}{' --check' * self._check}")
        sections, headline = "".join(self._sections(not not_done)), self._headline()
        files = f"{counted(self._files, 'file')} in {_format_duration(seconds)}"
        files += f", {self._from_earlier:,} of them from earlier runs" * bool(self._from_earlier)
        stopped = f"The run stopped early, with {not_done:,} not done."
        return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{headline} · {command}</title><link rel="icon" href="data:,">
{self._rules_note.markup() if self._rules_note else ""}
<style>{style}</style></head><body>
<header id="top"><p><code>{command}</code> {files}</p>
<h1><span>{headline.replace(", ", ",</span> <span>")}</span></h1>
{f'<p id="stopped">{stopped}</p>' * bool(not_done)}
<dl id="totals">{self._totals()}</dl>
{controls.rerun_hint(self._rules) if self._rules else ""}</header>
{controls.filter_form(self._labels_in_use(), bool(self._rules)) * bool(self._files)}
{controls.choice_bar(self._rules) if self._rules and self._files else ""}
<main>{sections}<p id="none" hidden>No listed file matches.</p></main>
{_read_resource("parts.html")}
<script>{script}</script></body></html>
""".encode(errors="replace")

    def _finish_file(self) -> None:
        outcomes, self._outcomes = self._outcomes, []
        if not outcomes:
            return
        frame, preview = outcomes[0].frame, next((e.preview for e in outcomes if e.preview), None)
        if frame is not None and preview:
            self._add_to_chart(os.path.dirname(self._file), frame, *preview.brightness)
        self._merge_with_earlier(from_outcomes(self._file, outcomes, self._run, self._next_number))

    def _merge_with_earlier(self, entry: FileEntry) -> None:
        """Add this run's entry for a file, or the previous page's entry if the file was skipped."""
        self._next_number += 1
        entry = self._gallery.with_paths(entry)
        last = self._earlier.pop(entry.file, None)
        if entry.kind == "skipped" and last and last.kind in ("changed", "alone", "copied"):
            entry = last._replace(name=entry.name, is_new=False)
        else:
            is_new = entry.kind in ("changed", "alone") and not (last and last.is_picture)
            entry = entry._replace(is_new=is_new and self._labels_new)
            is_as_before = entry.kind == (last.kind if last else "skipped")
            self._has_changed |= not (is_as_before and entry.kind in ("skipped", "unread"))
        self._count_and_list(entry)

    def _count_and_list(self, entry: FileEntry) -> None:
        self._files += 1
        self._from_earlier += entry.run != self._run
        self._counts.update([entry.kind] + ["warned"] * bool(entry.warnings))
        self._written += entry.written
        self._bytes_in += entry.bytes_in
        self._bytes_out += entry.bytes_out
        self._add_rows(self._gallery.add(entry))

    def _add_rows(self, rows: list[FileEntry]) -> None:
        for row in rows:
            listing = self._changed if row.kind == "changed" else self._rest
            listing = self._warned if row.warnings else listing
            listing = {"failed": self._failed, "unread": self._unread}.get(row.kind, listing)
            # When a list is full, skipped files are left off first, and removed ones last.
            priority = {"changed": 2, "removed": 2, "skipped": 0}.get(row.kind, 1)
            listing.add((priority, row.run, row.change, -row.number), row._replace(pictures={}))

    def _sections(self, may_preview: bool) -> Iterator[str]:
        cards, left_over, without_card = self._gallery.cards(may_preview)
        self._add_rows(left_over)
        hint = "The most doubtful come" if self._method == "auto" else "The biggest change comes"
        hint += " first. Drag a divider to compare, or click a picture to see it large."
        if without_card:
            hint += f" There was no room for {counted(without_card, 'more thumbnail')}."
        yield self._rows_section("Failed", self._failed, "failure")
        yield self._rows_section(
            "Not read", self._unread, "file", f"To mend that, {text(self._unread_advice)}."
        )
        yield self._charts_section()
        for run, markup in cards.items():
            started = time.strftime("%Y-%m-%d %H:%M", time.localtime(run / 1000))
            title = "Before and after" if run == self._run else f"Earlier: {started}"
            yield _section_html(title, _list_html("cards", markup), hint)
            hint = ""
        yield self._rows_section(
            "More with warnings" if cards else "With warnings", self._warned, "file"
        )
        changed = self._labels["changed"].capitalize() + ", with no thumbnail" * bool(cards)
        yield self._rows_section(changed, self._changed, "picture")
        yield self._rows_section("Other files", self._rest, "file")

    def _rows_section(self, title: str, listing: BoundedList, noun: str, hint: str = "") -> str:
        rows = "".join(map(self._gallery.markup, listing.best_first()))
        more = f'<p class="more">Not listed: {counted(listing.dropped, f"more {noun}")}. '
        more += "<code>--json</code> has them all.</p>"
        return _section_html(
            title, _list_html("rows", rows) + more * bool(listing.dropped), hint
        ) * bool(rows)

    def _add_to_chart(self, folder: str, frame: int, before: float, after: float) -> None:
        if folder not in self._charts and len(self._charts) < _MAX_CHARTS:
            self._charts[folder] = Chart(folder)
        if folder in self._charts:
            self._charts[folder].add(frame, before, after)
        else:
            self._uncharted += 1

    def _charts_section(self) -> str:
        charts = "".join(chart.html() for _, chart in sorted(self._charts.items()))
        if charts and self._uncharted:
            rest = counted(self._uncharted, "more frame")
            charts += f'<p class="more">Not drawn: {rest} in other folders.</p>'
        return _section_html("Brightness over time", charts) * bool(charts)

    def _headline(self) -> str:
        kind = "alone" if self._method == "convert" and self._counts["alone"] else "changed"
        count, failed = self._counts[kind], self._counts["failed"]
        subject = counted(count, "picture") if count else "No picture"
        return f"{subject} {self._labels[kind]}" + f", {failed:,} failed" * bool(failed)

    def _labels_in_use(self) -> dict[str, str]:
        labels = self._labels | {"warned": "with warnings"}
        return {kind: label for kind, label in labels.items() if self._counts[kind]}

    def _totals(self) -> str:
        totals = [(k, label, f"{self._counts[k]:,}") for k, label in self._labels_in_use().items()]
        if self._bytes_in:
            totals.append(("in", "read" if self._check else "in", words.size(self._bytes_in)))
        if self._bytes_out:
            label = f"out, as {counted(self._written, 'file')}"
            totals.append(("out", label, words.size(self._bytes_out)))
        return "".join(
            f'<div class="{kind}"><dt>{label}</dt><dd>{value}</dd></div>'
            for kind, label, value in totals
        )


def _read_resource(name: str) -> str:
    return resources.files("enhance.review").joinpath(name).read_text("utf-8")


def _section_html(title: str, content: str, hint: str = "") -> str:
    hint = hint and f'<p class="hint">{hint}</p>'
    return f"<section><h2>{title}</h2>{hint}{content}</section>\n"


def _list_html(css_class: str, items: str) -> str:
    return f'<ul class="{css_class}">\n{items}</ul>'


def _csp_hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _format_duration(seconds: float) -> str:
    """
    >>> _format_duration(2.34), _format_duration(125), _format_duration(7300)
    ('2.3 s', '2 min 5 s', '2 h 1 min')
    """
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"
