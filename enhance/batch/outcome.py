"""What became of a file, and the errors that end a whole run."""

import enum
from collections.abc import Sequence
from typing import NamedTuple


class Status(enum.Enum):
    WRITTEN = "written"
    SKIPPED = "skipped"
    FAILED = "failed"
    PLANNED = "planned"
    REMOVED = "removed"  # by --prune


class Preview(NamedTuple):
    """Small upright JPEGs of one size, for a person to review."""

    before: bytes
    after: bytes  # empty if the picture was left alone
    change: float  # the root mean square of their difference, from 0 to 1
    brightness: tuple[float, float]  # their mean lumas, from 0 to 1


class Outcome(NamedTuple):
    """Of one output. Those of one picture come together, and the first has its preview."""

    input: str
    output: str | None
    status: Status
    reason: str = ""  # why it failed or was skipped
    warnings: Sequence[str] = ()
    fit: dict[str, object] | None = None
    seconds: float = 0
    data: bytes = b""  # the picture, if it goes to standard output
    changed: bool | None = None  # whether its tones were, or would be; None if it was not measured
    size: tuple[int, int] | None = None  # the output's width and height, as it is shown
    input_bytes: int | None = None
    output_bytes: int | None = None
    preview: Preview | None = None
    frame: int | None = None  # its place among its folder's pictures, in a series


class CallError(Exception):
    """The call itself is wrong. Nothing was done."""


class RunError(Exception):
    """The run cannot start, or cannot go on."""


class FileError(Exception):
    """One file cannot be done. The message gives the cause, but not its name."""


def cause(error: Exception) -> str:
    """An error's own words, without a path."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    return str(error)
