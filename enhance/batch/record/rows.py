"""The tables of the --update database, and their rows as Python values."""

import enum
import os
import time
from typing import Any, NamedTuple

_BYTES, _INTEGER = "BLOB NOT NULL DEFAULT x''", "INTEGER NOT NULL DEFAULT 0"
# The columns of the table `outputs`: `path`, then the fields of `OutputRow` in their order.
OUTPUT_COLUMNS = {
    "path": "BLOB PRIMARY KEY",
    "recipe": "BLOB NOT NULL",
    "source_digest": "BLOB NOT NULL",
    "source_stamp": "TEXT NOT NULL",
    "output_digest": "BLOB NOT NULL",
    "output_stamp": "TEXT NOT NULL",
    "source": _BYTES,
    "edited": _INTEGER,
    "coming": _BYTES,
    "width": _INTEGER,
    "height": _INTEGER,
    "receipt": "TEXT NOT NULL DEFAULT ''",
    "kept": _INTEGER,
    "treatment": _BYTES,
    "ruled": _INTEGER,
    "original": _BYTES,
    "refused": _BYTES,
}
TABLES = {
    "outputs": f"({', '.join(map(' '.join, OUTPUT_COLUMNS.items()))}) WITHOUT ROWID",
    "enhanced": "(digest BLOB NOT NULL UNIQUE)",
    "frames": """(path BLOB PRIMARY KEY, recipe BLOB NOT NULL, source_digest BLOB NOT NULL,
        source_stamp TEXT NOT NULL, measure BLOB NOT NULL)""",
    # Earlier releases do not update the three tables below. That is safe, since a row is ignored
    # once its file or its settings have changed.
    "levels": """(digest BLOB PRIMARY KEY, level TEXT NOT NULL, exact INTEGER NOT NULL)
        WITHOUT ROWID""",
    "named": "(path BLOB PRIMARY KEY, size INTEGER NOT NULL, mtime INTEGER NOT NULL) WITHOUT ROWID",
    "rulings": "(path BLOB PRIMARY KEY, recipe BLOB NOT NULL, rules BLOB NOT NULL) WITHOUT ROWID",
}
# File times can be as coarse as 2 s, so a file this recent can change without its times changing.
_FILE_TIME_STEP_NS = 2 * 10**9


class StatInfo(NamedTuple):
    """A file's size, times and inode. If they match the recorded ones, the file is unchanged."""

    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int
    is_fresh: bool = False  # whether the file was so new that its times cannot be trusted

    @staticmethod
    def of(status: os.stat_result) -> "StatInfo":
        return StatInfo(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)

    @staticmethod
    def of_source(status: os.stat_result) -> "StatInfo":
        """Return the values to record for an input file, which may still be changing."""
        is_fresh = abs(time.time_ns() - status.st_ctime_ns) <= _FILE_TIME_STEP_NS
        return StatInfo.of(status)._replace(is_fresh=is_fresh)

    @staticmethod
    def of_path(path: str) -> "StatInfo | None":
        try:
            return StatInfo.of(os.stat(path))
        except OSError:  # A program that watches the folder may have moved the file already.
            return None


class Mtimes(NamedTuple):
    """The modification times of an output and of its source, when the output was written."""

    output_ns: int
    source_ns: int


class FileState(enum.Enum):
    """How an output was made. The value is stored as a prefix of the `recipe` column."""

    COPIED = b"copy"  # The file is not a picture, and was copied.
    PASSED_OVER = b"passed over "  # The format cannot hold the picture, so no file was made.
    REPLACED = b"in place"  # The file was enhanced in place.
    DONE = b""  # The file is in an output folder, or an in-place run left its tones alone.


class OutputRow(NamedTuple):
    state: FileState = FileState.DONE
    recipe: bytes = b""  # a digest of the settings that the output was made with
    source_digest: bytes = b""
    source_stamp: StatInfo | None = None
    output_digest: bytes = b""
    output_stamp: StatInfo | None = None
    source: bytes = b""  # the source's path, relative to the database's folder
    edited: bool = False  # whether somebody has edited the output since we wrote it
    coming: bytes = b""  # the digest of a new output that is about to be renamed to this path
    width: int = 0
    height: int = 0
    receipt: Mtimes | StatInfo | None = None  # file times that tell our copy from the user's
    kept: bool = False  # whether --prune has already warned that it will not remove this file
    # The fields below describe a file enhanced in place, so that it can be redone from its backup.
    treatment: bytes = b""  # the digest of the enhancement steps that were applied
    ruled: bool = False  # whether a rule in a --rules file chose those steps
    original: bytes = b""  # the path of the result's original within the backup
    refused: bytes = b""  # a digest of settings that we could not apply, so that we warn only once

    @staticmethod
    def from_columns(columns: tuple[Any, ...]) -> "OutputRow":
        stored, source_digest, source_stamp, output_digest, output_stamp, *rest = columns
        state = next(each for each in FileState if stored.startswith(each.value))
        row = OutputRow(
            state,
            stored[len(state.value) :],
            source_digest,
            _parse_stat(source_stamp),
            output_digest,
            _parse_stat(output_stamp),
            *rest,
        )
        return row._replace(receipt=_parse_times(rest[5])) if len(rest) > 5 else row

    def columns(self) -> tuple[object, ...]:
        _, _, *rest = (
            _format_stat(value) if name.endswith(("_stamp", "receipt")) else value
            for name, value in zip(self._fields, self, strict=True)
        )
        return self.state.value + self.recipe, *rest

    @property
    def is_replaced(self) -> bool:
        return self.state is FileState.REPLACED

    def source_from(self, folder: str) -> str:
        """Return the source's path, given the database's real folder; empty if it is unknown."""
        source = os.fsdecode(self.source)
        return source and os.path.normpath(os.path.join(folder, source))


class RulesRow(NamedTuple):
    """A row of the table `rulings`: which --rules file chose the settings of an output."""

    recipe: bytes  # a digest of the output's settings; the row is ignored if they have changed
    rules: str  # the rules file's path, relative to the database's folder


class FrameRow(NamedTuple):
    recipe: bytes
    source_digest: bytes
    source_stamp: StatInfo | None
    measure: bytes

    @staticmethod
    def from_columns(columns: tuple[Any, ...]) -> "FrameRow":
        recipe, source_digest, source_stamp, measure = columns
        return FrameRow(recipe, source_digest, _parse_stat(source_stamp), measure)

    def columns(self) -> tuple[object, ...]:
        return self.recipe, self.source_digest, _format_stat(self.source_stamp), self.measure


def _format_stat(value: Any) -> str:
    """Return a file's recorded size, times and inode as the text that its column stores."""
    if isinstance(value, StatInfo):
        return "{} {} {} {}".format(*value) + " fresh" * value.is_fresh
    return "{} {}".format(*value) if value else ""


def _parse_stat(text: str) -> StatInfo | None:
    try:
        size, mtime, ctime, inode, *fresh = text.split()
        return StatInfo(int(size), int(mtime), int(ctime), int(inode), bool(fresh))
    except ValueError:
        return None


def _parse_times(text: str) -> Mtimes | StatInfo | None:
    try:
        output, source = map(int, text.split())
    except ValueError:
        return _parse_stat(text)
    return Mtimes(output, source)
