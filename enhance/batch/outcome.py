"""What became of a file, and the errors that end a whole run."""

import enum
from collections.abc import Sequence
from typing import NamedTuple


class Status(enum.Enum):
    WRITTEN = "written"
    SKIPPED = "skipped"
    FAILED = "failed"
    PLANNED = "planned"


class Outcome(NamedTuple):
    input: str
    output: str | None
    status: Status
    reason: str = ""  # why it failed or was skipped
    warnings: Sequence[str] = ()
    fit: dict[str, object] | None = None
    seconds: float = 0
    data: bytes = b""  # the picture, if it goes to standard output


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
