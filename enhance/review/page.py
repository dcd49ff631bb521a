"""The review page: one file that opens offline, of a bounded size however long the run was."""

import base64
import collections
import hashlib
import html
import json
import math
import os
from importlib import resources

from enhance.batch.outcome import Outcome, Status
from enhance.review import words
from enhance.review.entry import KINDS, Entry, Gathering
from enhance.review.gallery import Gallery, Shelf
from enhance.review.markup import RulesFile, counted, text

_MOST_CHARTS = 40


_MOST_POINTS = 600
_WIDTH, _HEIGHT = 1000, 200


class Page:
    """Takes a run's outcomes as they come. The gallery's and shelves' budgets add up to 19 MB."""

    def __init__(
        self,
        method: str,
        check: bool,
        path: str = "",
        rules: RulesFile | None = None,
        keeps_earlier: bool = False,
        threads: int = 1,
    ) -> None:
        self._method, self._check, self._rules = method, check, rules
        self.has_news = not (keeps_earlier and os.path.isfile(path))  # whether to write it
        self._labels = KINDS | ({"changed": "would change"} if check else {})
        self._counts: collections.Counter[str] = collections.Counter()
        self._files = self._bytes_in = self._bytes_out = self._written = self._uncharted = 0
        self._open: Gathering | None = None
        self._charts: dict[str, Chart] = {}
        self._gallery = Gallery(path, rules, keeps_earlier, threads)
        self._failed, self._warned = Shelf(1000, 1_000_000), Shelf(1000, 1_000_000)
        self._changed, self._rest = Shelf(2000, 2_000_000), Shelf(1000, 1_000_000)

    def add(self, outcome: Outcome) -> None:
        removed = outcome.status is Status.REMOVED  # Its source is gone, so it stands for itself.
        name = (outcome.output or outcome.input) if removed else outcome.input
        if self._open is None or self._open.source != name:
            self._close()
            self._open = Gathering(self._method, name)
        self._open.add(outcome)
        self.has_news |= outcome.status is not Status.SKIPPED or outcome.fit is not None
        if outcome.status is Status.WRITTEN:
            self._written += 1
            self._bytes_out += outcome.output_bytes or 0

    def render(self, seconds: float, not_done: int = 0) -> bytes:
        self._close()
        style, *scripts = (
            resources.files("enhance.review").joinpath(name).read_text("utf-8")
            for name in ("page.css", "page.js", "choosing.js")
        )
        script = "\n".join(scripts)
        policy = (
            "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'; "
            f"style-src {_digest(style)}; script-src {_digest(script)}"
        )
        command = text(f"enhance {self._method}{' --check' * self._check}")
        cards, left_over = self._gallery.cards()
        self._shelve(left_over)
        more = self._gallery.dropped
        hint = "The most doubtful come" if self._method == "auto" else "The biggest change comes"
        hint += " first. Drag a divider to compare."
        hint += " To choose, click a thumbnail or press its number." * bool(self._rules)
        hint += f" There was no room for {counted(more, 'more thumbnail')}." * bool(more)
        sections = (
            self._rows("Failed", self._failed, "failure"),
            self._series(),
            _section("Before and after", _list("cards", cards), hint) * bool(cards),
            self._rows("More with warnings" if cards else "With warnings", self._warned, "file"),
            self._rows(
                self._labels["changed"].capitalize() + ", with no thumbnail" * bool(cards),
                self._changed,
                "picture",
            ),
            *self._earlier_runs(),
            self._rows("Other files", self._rest, "file"),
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
<main>{"".join(sections)}<p id="none" hidden>No listed file matches.</p></main>{self._saving()}
<script>{script}</script></body></html>
""".encode(errors="replace")

    def _close(self) -> None:
        file, self._open = self._open, None
        if file is None:
            return
        self._files += 1
        entry = file.entry(self._files)
        self._counts.update([entry.kind] + ["warned"] * entry.warned)
        self._bytes_in += file.input_bytes
        if file.frame is not None and file.preview:
            self._plot(os.path.dirname(file.source), file.frame, *file.preview.brightness)
        self._shelve(self._gallery.add(entry))

    def _shelve(self, rows: list[Entry]) -> None:
        for row in rows:
            shelf = self._changed if row.kind == "changed" else self._rest
            shelf = self._failed if row.kind == "failed" else self._warned if row.warned else shelf
            # A removal is the one thing among the rest that somebody may need to look up.
            rank = row.kind in ("changed", "removed"), row.change, -row.number
            shelf.add(rank, row._replace(preview=None))

    def _rows(self, title: str, shelf: Shelf, noun: str) -> str:
        rows = "".join(map(self._gallery.row, shelf.best_first()))
        more = f'<p class="more">Not listed: {counted(shelf.dropped, f"more {noun}")}. '
        more += "<code>--json</code> has them all.</p>"
        return _section(title, _list("rows", rows) + more * bool(shelf.dropped)) * bool(rows)

    def _earlier_runs(self) -> list[str]:
        return [
            _section(f"Earlier: {started}", _list("cards", cards) + _list("rows", rows))
            for started, cards, rows in self._gallery.earlier_runs()
        ]

    def _saving(self) -> str:
        if not (rules := self._rules):
            return ""
        name, earlier = os.path.basename(rules.path), json.dumps(rules.text)
        return (
            f'<footer id="saving" data-name="{html.escape(name)}" '
            f'data-earlier="{html.escape(earlier)}" hidden><ol id="steps" hidden>'
            f"<li>Move the download to <code>{text(os.path.abspath(rules.path), 4000)}</code></li>"
            f"<li>In <code>{text(os.getcwd(), 4000)}</code>, run "
            f'<code id="command">{text(rules.command, 100_000)}</code>{rules.caveat}</li></ol>'
            '<div><output></output><button type="button">Save rules</button></div></footer>'
        )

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


class Chart:
    """Keeps the first frame of each stretch. A mean of the stretch would hide the flicker."""

    def __init__(self, folder: str) -> None:
        self._folder, self._count, self._stretch = text(folder or "."), 0, 1
        self._points: dict[int, tuple[int, float, float]] = {}

    def add(self, frame: int, before: float, after: float) -> None:
        if not math.isfinite(before + after):
            return
        self._count += 1
        self._keep((frame, before, after))
        while len(self._points) > _MOST_POINTS:
            points, self._points = self._points, {}
            self._stretch *= 2
            for point in points.values():
                self._keep(point)

    def _keep(self, point: tuple[int, float, float]) -> None:
        place = point[0] // self._stretch
        self._points[place] = min(point, self._points.get(place, point))

    def html(self) -> str:
        if not self._points:
            return ""
        points = sorted(self._points.values())
        first, last = points[0][0], points[-1][0]
        top = max(math.ceil(10 * max(max(point[1:]) for point in points)), 1) / 10
        paths = ""
        for column, name in (1, "before"), (2, "after"):
            steps = []
            for point in points:
                x = _WIDTH * ((point[0] - first) / (last - first) if last > first else 0.5)
                place = f"{x:.1f} {_HEIGHT * (1 - point[column] / top):.1f}"
                joined = point[0] // self._stretch - 1 in self._points
                steps.append(f"L{place}" if joined else f"M{place}h0")  # A lone frame is a dot.
            paths += f'<path class="{name}" d="{"".join(steps)}"/>'
        thinned = f", one in {self._stretch:,} drawn" * (self._stretch > 1)
        return (
            f'<figure class="chart"><figcaption><h3>{self._folder}</h3>'
            f"<span>{counted(self._count, 'frame')}{thinned}</span>"
            '<span class="key before">before</span><span class="key after">after</span>'
            f'</figcaption><div class="y"><span>{top:.0%}</span><span>{top / 2:.0%}</span>'
            f'<span>0%</span></div><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
            'preserveAspectRatio="none" aria-label="Mean brightness by frame, before and after">'
            f'<path class="grid" d="M0 0H{_WIDTH}M0 {_HEIGHT // 2}H{_WIDTH}M0 {_HEIGHT}H{_WIDTH}"/>'
            f'{paths}</svg><div class="x"><span>frame {first + 1:,}</span>'
            f"<span>frame {last + 1:,}</span></div></figure>\n"
        )
