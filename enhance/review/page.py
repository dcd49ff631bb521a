"""The review page: one file that opens offline, of a bounded size however long the run was."""

import base64
import collections
import hashlib
import heapq
import os
from importlib import resources

from enhance.batch.outcome import Outcome, Status
from enhance.review import words
from enhance.review.chart import Chart
from enhance.review.entry import KINDS, Entry, Gathering
from enhance.review.markup import counted, text

_MOST_CHARTS = 40
_Rank = tuple[bool, float, int]


class _Shelf:
    """The entries of the highest rank that fit a count and a budget of bytes."""

    def __init__(self, most: int, budget: int) -> None:
        self.dropped = 0
        self._most, self._room = most, budget
        self._heap: list[tuple[_Rank, int, Entry]] = []
        self._bar: _Rank | None = None  # Nothing below a dropped entry may take its room.

    def add(self, rank: _Rank, entry: Entry) -> list[tuple[_Rank, Entry]]:
        """Returns those for which there is no room now."""
        if self._bar and rank < self._bar:
            self.dropped += 1
            return [(rank, entry)]
        weight, dropped = entry.weight, []
        heapq.heappush(self._heap, (rank, weight, entry))
        self._room -= weight
        while self._room < 0 or len(self._heap) > self._most:
            self._bar, weight, entry = heapq.heappop(self._heap)
            self._room += weight
            dropped.append((self._bar, entry))
        self.dropped += len(dropped)
        return dropped

    def html(self) -> str:
        return "".join(entry.html() for *_, entry in sorted(self._heap, reverse=True))


class Page:
    """Takes a run's outcomes as they come. The shelves' budgets add up to 17 MB."""

    def __init__(self, method: str, check: bool) -> None:
        self._method, self._check = method, check
        self._labels = KINDS | ({"changed": "would change"} if check else {})
        self._counts: collections.Counter[str] = collections.Counter()
        self._files = self._bytes_in = self._bytes_out = self._written = self._uncharted = 0
        self._open: Gathering | None = None
        self._charts: dict[str, Chart] = {}
        self._cards = _Shelf(300, 12_000_000)
        self._failed, self._warned = _Shelf(1000, 1_000_000), _Shelf(1000, 1_000_000)
        self._changed, self._rest = _Shelf(2000, 2_000_000), _Shelf(1000, 1_000_000)

    def add(self, outcome: Outcome) -> None:
        removed = outcome.status is Status.REMOVED  # Its source is gone, so it stands for itself.
        name = (outcome.output or outcome.input) if removed else outcome.input
        if self._open is None or self._open.source != name:
            self._close()
            self._open = Gathering(self._method, name)
        self._open.add(outcome)
        if outcome.status is Status.WRITTEN:
            self._written += 1
            self._bytes_out += outcome.output_bytes or 0

    def render(self, seconds: float, not_done: int = 0) -> bytes:
        self._close()
        style, script = (
            resources.files("enhance.review").joinpath(name).read_text("utf-8")
            for name in ("page.css", "page.js")
        )
        policy = (
            "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'; "
            f"style-src {_digest(style)}; script-src {_digest(script)}"
        )
        command = text(f"enhance {self._method}{' --check' * self._check}")
        cards = self._cards.html()
        more = self._cards.dropped
        hint = "The biggest change comes first. Drag a divider, or use Tab and the arrow keys."
        hint += f" There was no room for {counted(more, 'more thumbnail')}." * bool(more)
        sections = (
            _rows("Failed", self._failed, "failure"),
            self._series(),
            _section("Before and after", f'<ul class="cards">{cards}</ul>', hint) * bool(cards),
            _rows("More with warnings" if cards else "With warnings", self._warned, "file"),
            _rows(
                self._labels["changed"].capitalize() + ", with no thumbnail" * bool(cards),
                self._changed,
                "picture",
            ),
            _rows("Other files", self._rest, "file"),
        )
        headline = self._headline()
        stopped = f"The run stopped early, with {not_done:,} not done."
        return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{headline} · {command}</title><link rel="icon" href="data:,">
<style>{style}</style></head><body>
<header id="top"><p><code>{command}</code> {counted(self._files, "file")} in {_time(seconds)}</p>
<h1><span>{headline.replace(", ", ",</span> <span>")}</span></h1>
{f'<p id="stopped">{stopped}</p>' * bool(not_done)}
<dl id="totals">{self._totals()}</dl></header>
{self._filter() * bool(self._files)}
<main>{"".join(sections)}<p id="none" hidden>No listed file matches.</p></main>
<script>{script}</script></body></html>
""".encode()

    def _close(self) -> None:
        file, self._open = self._open, None
        if file is None:
            return
        entry = file.entry()
        self._files += 1
        self._counts.update([entry.kind] + ["warned"] * entry.warned)
        self._bytes_in += file.input_bytes
        if file.frame is not None and file.preview:
            self._plot(os.path.dirname(file.source), file.frame, *file.preview.brightness)
        rank = entry.kind == "changed", entry.change, -self._files
        rows = self._cards.add(rank, entry) if entry.preview else [(rank, entry)]
        for rank, row in rows:
            shelf = self._changed if row.kind == "changed" else self._rest
            shelf = self._failed if row.kind == "failed" else self._warned if row.warned else shelf
            # A removal is the one thing among the rest that somebody may need to look up.
            shelf.add((rank[0] or row.kind == "removed", *rank[1:]), row._replace(preview=None))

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
        changed, failed = self._counts["changed"], self._counts["failed"]
        subject = counted(changed, "picture") if changed else "No picture"
        return f"{subject} {self._labels['changed']}" + f", {failed:,} failed" * bool(failed)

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

    def _filter(self) -> str:
        choices = "".join(
            f'<label><input type="radio" name="kind" value="{kind}"{" checked" * (not kind)}>'
            f"<span>{label.capitalize()}</span></label>"
            for kind, label, _ in [("", "all", 0), *self._present()]
        )
        return (
            '<form id="filter" role="search" autocomplete="off" hidden><input type="search" '
            'id="query" aria-label="Filter" placeholder="Filter by name or finding">'
            f'<div role="radiogroup" aria-label="Show">{choices}</div>'
            '<output id="shown"></output></form>'
        )


def _section(title: str, content: str, hint: str = "") -> str:
    hint = hint and f'<p class="hint">{hint}</p>'
    return f"<section><h2>{title}</h2>{hint}{content}</section>\n"


def _rows(title: str, shelf: _Shelf, noun: str) -> str:
    rows = shelf.html()
    more = f'<p class="more">Not listed: {counted(shelf.dropped, f"more {noun}")}. '
    more += "<code>--json</code> has them all.</p>"
    content = f'<ul class="rows">{rows}</ul>{more * bool(shelf.dropped)}'
    return _section(title, content) * bool(rows)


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
