"""One file on the review page: its outcomes gathered, then shown as a card or as a row."""

import os
from typing import Any, NamedTuple

from enhance.batch.outcome import Outcome, Preview, Status
from enhance.methods.auto import findings
from enhance.review import words
from enhance.review.markup import counted, image, text

_MOST_OUTPUTS, _MOST_NOTES = 24, 8
# What can become of a file. One whose outputs differ counts as the first that applies.
KINDS = {
    "failed": "failed",
    "changed": "changed",
    "alone": "left alone",
    "planned": "planned",
    "copied": "copied",
    "skipped": "skipped",
    "removed": "removed",
}


class Entry(NamedTuple):
    kind: str
    warned: bool
    change: float
    name: str  # escaped
    caption: str  # markup
    preview: Preview | None
    source: str
    number: int  # in the order of the run
    rule: int | None
    margin: float | None  # how far `auto`'s verdict was from its threshold, on either side
    is_exempt: bool  # whether `auto` leaves it at any sensitivity

    @property
    def rank(self) -> tuple[int, float, int]:
        """The doubtful come first. Where there was no verdict, the biggest change does."""
        if self.margin is None:
            return int(self.kind == "changed"), self.change, -self.number
        return 2, -abs(self.margin), -self.number

    @property
    def weight(self) -> int:
        """About the bytes that it adds to the page."""
        pictures = len(self.preview.before) + len(self.preview.after) if self.preview else 0
        return (
            400
            + 3 * len(self.source)
            + len((self.name + self.caption).encode())
            + pictures * 4 // 3
        )

    def html(self, choices: str = "") -> str:
        """All that follows `<li`, so that the caller can add attributes."""
        start = f' class="entry" data-kinds="{self.kind}{" warned" * self.warned}">'
        return f'{start}{self._pictures()}{choices}<div class="caption">{self.caption}</div></li>'

    def _pictures(self) -> str:
        if self.preview is None:
            return ""
        if not self.preview.after:
            return f'<div class="frame">{image(self.preview.before, "The picture")}</div>'
        return (
            f'<div class="frame pair">{image(self.preview.before, "Before")}'
            f'{image(self.preview.after, "After")}<input type="range" step="2" value="50" '
            f'aria-label="Divide between before and after: {self.name}"><i></i></div>'
        )


class Gathering:
    """The outcomes of one file so far."""

    def __init__(self, method: str, source: str) -> None:
        self.source, self.input_bytes = source, 0
        self.preview: Preview | None = None
        self.frame: int | None = None
        self._method, self._finding, self._skip = method, "", ""
        self._kinds: set[str] = set()
        self._rule: int | None = None
        self._fit: dict[str, Any] = {}
        self._errors, self._warnings = _Few(_MOST_NOTES), _Few(_MOST_NOTES)
        self._outputs = _Few(_MOST_OUTPUTS)

    def add(self, outcome: Outcome) -> None:
        self._kinds.add(_kind(outcome))
        self.input_bytes = self.input_bytes or outcome.input_bytes or 0
        self.preview = self.preview or outcome.preview
        self.frame = outcome.frame if self.frame is None else self.frame
        for warning in outcome.warnings:
            self._warnings.add(f'<p class="warning"><b>Warning:</b> {text(warning)}</p>')
        if outcome.status is Status.FAILED:
            self._errors.add(f'<p class="error">{text(outcome.reason)}</p>')
            return
        self._finding = self._finding or words.describe(outcome.method or self._method, outcome.fit)
        self._rule, self._fit = outcome.rule, self._fit or outcome.fit or {}
        if outcome.status is Status.SKIPPED:
            self._skip = self._skip or outcome.reason
        elif outcome.output is not None and outcome.status is not Status.REMOVED:
            self._outputs.add(_output(outcome.output, outcome.size, outcome.output_bytes))

    def entry(self, number: int) -> Entry:
        kind = next(kind for kind in KINDS if kind in self._kinds)
        finding = self._finding or KINDS[kind]
        if kind == "skipped" and self._skip:
            finding = f"skipped: {self._skip}"
        finding += f" (rule {self._rule})" if self._rule else ""
        name = text(self.source)
        folder, slash, base = name.rpartition(os.sep)
        weight = f'<span class="bytes">{words.size(self.input_bytes)}</span>'
        parts = [
            f"<header><h3><span>{folder}{slash}</span><bdi>{base}</bdi></h3>",
            f"{weight if self.input_bytes else ''}</header>",
            *self._errors.lines("error"),
            f'<p class="finding">{text(finding)}</p>' * (kind != "failed"),
            *self._warnings.lines("warning"),
            *self._outputs.lines("output"),
        ]
        preview = self.preview if kind in ("changed", "alone") else None
        change = preview.change if preview and preview.change > 0 else 0
        shown = kind, bool(self._warnings.kept), change, name, "".join(parts), preview
        is_exempt = findings.is_exempt(self._fit.get("found", {}))
        return Entry(*shown, self.source, number, self._rule, self._fit.get("margin"), is_exempt)


class _Few:
    """The first different lines, and a count of the rest."""

    def __init__(self, most: int) -> None:
        self.kept: list[str] = []
        self._most, self._more = most, 0

    def add(self, line: str) -> None:
        if line in self.kept:
            return
        if len(self.kept) < self._most:
            self.kept.append(line)
        else:
            self._more += 1

    def lines(self, noun: str) -> list[str]:
        rest = f'<p class="output">and {counted(self._more, f"more {noun}")}</p>'
        return [*self.kept, rest] if self._more else self.kept


def _kind(outcome: Outcome) -> str:
    if outcome.status in (Status.FAILED, Status.REMOVED):
        return str(outcome.status.value)
    if outcome.changed is not None:
        return "changed" if outcome.changed else "alone"
    if outcome.status is Status.WRITTEN:
        return "copied" if outcome.fit is None else "changed"
    return str(outcome.status.value)


def _output(path: str, size: tuple[int, int] | None, count: int | None) -> str:
    shape = f"<span>{size[0]}×{size[1]}</span>" if size else ""
    weight = "" if count is None else f'<span class="bytes">{words.size(count)}</span>'
    return f'<p class="output"><bdi dir="ltr">{text(path)}</bdi>{shape}{weight}</p>'
