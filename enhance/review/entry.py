"""A file's entry on the review page, which is built from the run's outcomes for that file."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from enhance.batch.outcome import Outcome, Preview, Status
from enhance.methods.settings import Convert, NoMethod
from enhance.review import words
from enhance.review.markup import shortened

_MAX_OUTPUTS, _MAX_MESSAGES = 24, 8  # the most that are listed for one file
# The results that a file can have, with their labels. A file whose outputs have different results
# gets the one that is listed first.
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

Rank: TypeAlias = tuple[int, int, float, int]  # a sort key; the highest is shown first


class Output(NamedTuple):
    path: str
    size: Sequence[int] | None  # width and height
    file_size: int | None


class FileEntry(NamedTuple):
    """One file's result. It is stored in the page by field name, for later runs to read back."""

    run: int  # when the entry's run started, in milliseconds since 1970
    number: int  # the file's position in its run
    name: str  # the path as it was typed
    kind: str  # a key of KINDS
    finding: str  # what was found and done, in words
    errors: Sequence[str]
    warnings: Sequence[str]
    outputs: Sequence[Output]
    written: int  # the number of outputs; `outputs` lists only the first few
    bytes_in: int
    bytes_out: int
    change: float  # how much the result differs from the original, from 0 to 1
    margin: float | None  # how clearly `auto` decided; a value near 0 is a close call
    is_picture: bool
    file: str = ""  # the input's path, relative to the page's folder
    result: str = ""  # the largest output that a browser can show, relative to the page's folder
    made_by: str = ""  # the review choice that made the result; empty for a hand-written rule
    origin: str = ""  # the original that previews are made from, relative to the page's folder
    previewed: str = ""  # a hash of the choices on offer when the previews were made
    idle: Sequence[str] = ()  # choices whose result looks like the original or the default result
    is_new: bool = False  # whether the previous page lacked this picture
    # Small JPEGs: "before", "after", and previews by the name of their choice.
    pictures: Mapping[str, bytes] = {}

    @property
    def rank(self) -> Rank:
        """The sort key. Newer runs come first, and within a run, `auto`'s closest calls."""
        if self.margin is None:
            return self.run, int(self.kind == "changed"), self.change, -self.number
        return self.run, 2, -abs(self.margin), -self.number


def from_outcomes(name: str, outcomes: list[Outcome], run: int, number: int) -> FileEntry:
    """Sum up the outcomes of one file, which has one for each output."""
    kind = min(map(_entry_kind, outcomes), key=list(KINDS).index)
    failed = [each for each in outcomes if each.status is Status.FAILED]
    done = (each for each in outcomes if each.status is not Status.FAILED)
    fitted = next((each for each in done if each.fit is not None), Outcome())
    written = [e for e in outcomes if e.status is Status.WRITTEN and e.output is not None]
    preview = next((each.preview for each in outcomes if each.preview), None)
    finding, margin = _describe_outcome(fitted, preview), (fitted.fit or {}).get("margin")
    if kind == "skipped" and outcomes[0].reason:
        finding = f"skipped: {outcomes[0].reason}"
    preview = preview if kind in ("changed", "alone") else None
    pictures = {"before": preview.before, "after": preview.after} if preview else {}
    return FileEntry(
        run=run,
        number=number,
        name=name,
        kind=kind,
        finding="" if failed else shortened(finding or KINDS[kind]),
        errors=_first_few((each.reason for each in failed), "errors"),
        warnings=_first_few((line for each in outcomes for line in each.warnings), "warnings"),
        outputs=[Output(e.output or "", e.size, e.output_bytes) for e in written[:_MAX_OUTPUTS]],
        written=len(written),
        bytes_in=next((each.input_bytes for each in outcomes if each.input_bytes), 0),
        bytes_out=sum(each.output_bytes or 0 for each in written),
        change=preview.change if preview and preview.change > 0 else 0,
        margin=margin if isinstance(margin, float | int) else None,
        is_picture=not failed and any(e.name and e.status is not Status.REMOVED for e in outcomes),
        origin=next((each.origin for each in outcomes if each.origin), ""),
        pictures={side: jpeg for side, jpeg in pictures.items() if jpeg},
    )


def _describe_outcome(outcome: Outcome, preview: Preview | None) -> str:
    if outcome.method == NoMethod.name:
        return "left alone: you chose Original"
    if outcome.method == Convert.name:
        return "tones unchanged"
    suspicion = {"suspicion": preview.suspicion} if preview and preview.suspicion else {}
    return words.describe(outcome.method, outcome.fit and outcome.fit | suspicion, outcome.strength)


def _first_few(messages: Iterable[str], noun: str) -> list[str]:
    """Keep the first few distinct messages, and add a line that counts the rest."""
    lines = list(dict.fromkeys(messages))
    more = len(lines[_MAX_MESSAGES:])
    return [*map(shortened, lines[:_MAX_MESSAGES]), *[f"and {more:,} more {noun}"] * bool(more)]


def _entry_kind(outcome: Outcome) -> str:
    if outcome.changed is not None and outcome.status not in (Status.FAILED, Status.REMOVED):
        return "changed" if outcome.changed else "alone"
    if outcome.status is Status.WRITTEN:
        return "copied" if outcome.fit is None else "changed"
    return str(outcome.status.value)
