"""One file on the review page, and how it is gathered from a run's outcomes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from enhance.batch.outcome import Outcome, Preview, Status
from enhance.methods.settings import Convert, NoMethod
from enhance.review import words
from enhance.review.markup import shortened

_MOST_OUTPUTS, _MOST_NOTES = 24, 8
# What can become of a file. One whose outputs differ counts as the first that applies.
KINDS = {
    "failed": "failed",
    "unread": "not read",
    "changed": "changed",
    "alone": "left alone",
    "planned": "planned",
    "copied": "copied",
    "skipped": "skipped",
    "removed": "removed",
}

Rank: TypeAlias = tuple[int, int, float, int]


class Output(NamedTuple):
    path: str
    size: Sequence[int] | None  # width and height
    weight: int | None  # in bytes


class Entry(NamedTuple):
    """What a run found of one file. It passes from page to page until a run has news of it."""

    run: int  # when that run started, in milliseconds since 1970
    number: int  # in the order of that run
    name: str  # the path as it was typed
    kind: str
    finding: str
    errors: Sequence[str]
    warnings: Sequence[str]
    outputs: Sequence[Output]
    written: int  # the number of outputs, of which only the first few are named
    bytes_in: int
    bytes_out: int
    change: float
    margin: float | None  # how far `auto`'s verdict was from its threshold, on either side
    is_picture: bool
    file: str = ""  # the path from the page's folder, so that both can be moved together
    result: str = ""  # the path from the page's folder to the output that shows it best
    made_by: str = ""  # the choice that gave the result; empty if some other rule did
    origin: str = ""  # the path from the page's folder to the file that a choice would start from
    previewed: str = ""  # a digest of the choices that `idle` and the previews were worked out for
    idle: Sequence[str] = ()  # the choices that would give the original, or the default's result
    is_new: bool = False  # whether the last page lacked it
    # Small JPEGs: "before", "after", and previews by the name of their choice.
    pictures: Mapping[str, bytes] = {}

    @property
    def rank(self) -> Rank:
        """The newest come first, and of those the doubtful, or else the biggest change."""
        if self.margin is None:
            return self.run, int(self.kind == "changed"), self.change, -self.number
        return self.run, 2, -abs(self.margin), -self.number


class Gathering:
    """The outcomes of one file so far."""

    def __init__(self, method: str, source: str) -> None:
        self.source = source
        self.preview: Preview | None = None
        self.frame: int | None = None
        self._method, self._finding, self._skip, self._is_picture = method, "", "", False
        self._origin = ""
        self._written = self._bytes_in = self._bytes_out = 0
        self._margin: float | None = None
        self._kinds: set[str] = set()
        self._errors: dict[str, None] = {}
        self._warnings: dict[str, None] = {}
        self._outputs: list[Output] = []

    def add(self, outcome: Outcome) -> None:
        self._kinds.add(_kind(outcome))
        self._bytes_in = self._bytes_in or outcome.input_bytes or 0
        self._is_picture |= bool(outcome.name) and outcome.status is not Status.REMOVED
        self.preview = self.preview or outcome.preview
        self._origin = self._origin or outcome.origin
        self.frame = outcome.frame if self.frame is None else self.frame
        self._warnings |= dict.fromkeys(outcome.warnings)
        if outcome.status is Status.FAILED:
            self._errors[outcome.reason] = None
            return
        if outcome.fit is not None and not self._finding:
            method, margin = outcome.method or self._method, outcome.fit.get("margin")
            fit = (
                outcome.fit | {"suspicion": nearly}
                if (nearly := self.preview and self.preview.suspicion)
                else outcome.fit
            )
            self._finding = words.describe(method, fit, outcome.strength)
            if method == NoMethod.name:
                self._finding = "left alone: you chose Original"
            elif method == Convert.name:
                self._finding = "tones unchanged"
            self._margin = margin if isinstance(margin, float | int) else None
        if outcome.status is Status.SKIPPED:
            self._skip = self._skip or outcome.reason
        elif outcome.status is Status.WRITTEN and outcome.output is not None:
            self._written += 1
            self._bytes_out += outcome.output_bytes or 0
            if len(self._outputs) < _MOST_OUTPUTS:
                self._outputs.append(Output(outcome.output, outcome.size, outcome.output_bytes))

    def entry(self, run: int, number: int) -> Entry:
        kind = next(kind for kind in KINDS if kind in self._kinds)
        finding = f"skipped: {self._skip}" if kind == "skipped" and self._skip else self._finding
        preview = self.preview if kind in ("changed", "alone") else None
        pictures = {"before": preview.before, "after": preview.after} if preview else {}
        return Entry(
            run=run,
            number=number,
            name=self.source,
            kind=kind,
            finding="" if kind == "failed" else shortened(finding or KINDS[kind]),
            errors=_first_few([*self._errors], "errors"),
            warnings=_first_few([*self._warnings], "warnings"),
            outputs=self._outputs,
            written=self._written,
            bytes_in=self._bytes_in,
            bytes_out=self._bytes_out,
            change=preview.change if preview and preview.change > 0 else 0,
            margin=self._margin,
            is_picture=self._is_picture and kind != "failed",
            origin=self._origin,
            pictures={name: jpeg for name, jpeg in pictures.items() if jpeg},
        )


def _first_few(lines: list[str], noun: str) -> list[str]:
    more = len(lines[_MOST_NOTES:])
    return [*map(shortened, lines[:_MOST_NOTES]), *[f"and {more:,} more {noun}"] * bool(more)]


def _kind(outcome: Outcome) -> str:
    if outcome.status in (Status.FAILED, Status.REMOVED):
        return str(outcome.status.value)
    if outcome.changed is not None:
        return "changed" if outcome.changed else "alone"
    if outcome.status is Status.WRITTEN:
        return "copied" if outcome.fit is None else "changed"
    return str(outcome.status.value)
