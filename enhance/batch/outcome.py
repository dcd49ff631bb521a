"""The outcome that is reported for each output file, and the errors of a batch run."""

import enum
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

# `auto` counts as unsure if its score is within this distance (in log odds) of its threshold.
UNSURE_MARGIN = 1.0


class Status(enum.Enum):
    WRITTEN = "written"
    SKIPPED = "skipped"
    FAILED = "failed"
    PLANNED = "planned"
    REMOVED = "removed"  # by --prune


class Skip(enum.Enum):
    """The reasons for skipping that other code must tell apart. Each value is the message."""

    PASSED_OVER = "its format cannot hold an animation"
    EXISTS = "its output exists"
    OPEN = "it is open for writing"


class Preview(NamedTuple):
    """Before and after thumbnails of a picture, as JPEGs of equal size, for a person to review."""

    before: bytes
    after: bytes  # empty if the picture was left alone
    change: float  # the root mean square of after minus before, from 0 to 1
    brightness: tuple[float, float]  # the mean luma before and after, from 0 to 1
    suspicion: dict[str, object] | None = None  # the correction that `auto` nearly made, if any


class Outcome(NamedTuple):
    """What happened to one output file: whether it was written, skipped or failed, and details."""

    input: str = ""
    output: str | None = None
    status: Status = Status.WRITTEN
    reason: str = ""  # why it failed or was skipped
    warnings: Sequence[str] = ()
    fit: dict[str, object] | None = None
    seconds: float = 0
    data: bytes = b""  # the picture, if it goes to standard output
    changed: bool | None = None  # whether the tones change; None if nothing was measured
    size: tuple[int, int] | None = None  # the output's width and height, as it is shown
    input_bytes: int | None = None
    output_bytes: int | None = None
    preview: Preview | None = None
    frame: int | None = None  # the picture's index in its series
    method: str = ""
    name: str = ""  # the source's relative path; empty for a file that is only copied
    has_position: bool = False  # whether a resized output still has location metadata
    rule: int | None = None  # the number of the rule in the --rules file that applied
    settings: dict[str, Any] | None = None  # the method settings that were used
    skip: Skip | None = None
    origin: str = ""  # the path of the unenhanced picture: the source, or its backup

    @staticmethod
    def failed(reason: str) -> "Outcome":
        return Outcome(status=Status.FAILED, reason=reason)

    @staticmethod
    def skipped(reason: str | Skip) -> "Outcome":
        if isinstance(reason, Skip):
            return Outcome(status=Status.SKIPPED, reason=reason.value, skip=reason)
        return Outcome(status=Status.SKIPPED, reason=reason)

    @property
    def strength(self) -> float:
        return float(self.settings["strength"]) if self.settings else 1

    def warned(self, *warnings: str) -> "Outcome":
        return self._replace(warnings=[*self.warnings, *warnings]) if warnings else self

    def public_fields(self) -> dict[str, Any]:
        """Return the fields that --json prints for this outcome."""
        return {
            "input": self.input,
            "output": self.output,
            "status": self.status.value,
            "error": self.reason if self.status is Status.FAILED else None,
            "warnings": list(self.warnings),
            "method": self.method,
            "fit": _finite(self.fit),
            "seconds": round(self.seconds, 4),
            "width": self.size and self.size[0],
            "height": self.size and self.size[1],
            "input_bytes": self.input_bytes,
            "output_bytes": self.output_bytes,
            "rule": self.rule,
            "settings": _finite(self.settings),
        }


class CallError(ValueError):
    """The command's arguments are invalid, and nothing was done."""


class RunError(RuntimeError):
    """The run cannot start, or cannot go on."""


class FileError(Exception):
    """One file cannot be processed. The message gives the cause, but not the file's name."""


def first_named(files: Sequence[str], most: int = 20) -> str:
    """The first paths, and a count of the rest, for one warning about many files.

    >>> first_named(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    more = len(files[most:])
    return ", ".join(files[:most]) + f" and {more:,} more" * bool(more)


def cause(error: Exception) -> str:
    """Return an error's message, without the path and number that an OSError adds."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    return str(error)


def _finite(value: object) -> object:
    """The same JSON value, with null for a number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
