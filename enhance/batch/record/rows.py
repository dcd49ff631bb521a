"""The rows of the record as they are in memory, and as its columns store them."""

import enum
import os
import time
from typing import Any, NamedTuple

# File times are as coarse as 2 s, so a file this fresh can change again and keep its stamp.
_FRESH_NS = 2 * 10**9


class Stamp(NamedTuple):
    """While a file's stamp is the one on record, the file is not read again."""

    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int
    is_fresh: bool = False  # A file's own stamp never is, so a fresh one on record matches none.

    @staticmethod
    def of(status: os.stat_result) -> "Stamp":
        return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)

    @staticmethod
    def of_source(status: os.stat_result) -> "Stamp":
        """The stamp to record of somebody else's file, which may still be changing."""
        is_fresh = abs(time.time_ns() - status.st_ctime_ns) <= _FRESH_NS
        return Stamp.of(status)._replace(is_fresh=is_fresh)

    @staticmethod
    def of_path(path: str) -> "Stamp | None":
        try:
            return Stamp.of(os.stat(path))
        except OSError:  # A program that watches the folder may have moved the file already.
            return None


class Times(NamedTuple):
    """The modification times of an output and of its source, when the output was written."""

    output_ns: int
    source_ns: int


class State(enum.Enum):
    """What a row says of its file. The value starts the `recipe` column."""

    COPIED = b"copy"  # The file is no picture.
    PASSED_OVER = b"passed over "  # The format cannot hold the picture, so no file was made.
    REPLACED = b"in place"  # The file was enhanced in place.
    DONE = b""  # The row's recipe made the file, or in place, left its tones alone.


class Row(NamedTuple):
    state: State = State.DONE
    recipe: bytes = b""
    source_digest: bytes = b""
    source_stamp: Stamp | None = None
    output_digest: bytes = b""
    output_stamp: Stamp | None = None
    source: bytes = b""  # its path from the record's folder
    edited: bool = False  # whether `output_stamp` is that of somebody's edit of our output
    coming: bytes = b""  # the digest of a newer output, noted just before its rename
    width: int = 0
    height: int = 0
    receipt: Times | Stamp | None = None  # shows that we wrote the file
    kept: bool = False  # whether --prune has left the file as the user's, and said so
    # The fields below are for results in place; see `in_place.Originals`.
    treatment: bytes = b""  # the digest of the treatment that made it
    ruled: bool = False  # whether a rule gave that treatment
    original: bytes = b""  # the path of its original within the backup
    refused: bytes = b""  # the digest of settings that were not applied, as a warning said

    @staticmethod
    def from_columns(columns: tuple[Any, ...]) -> "Row":
        """A record of an earlier version has fewer columns."""
        stored, source_digest, source_stamp, output_digest, output_stamp, *rest = columns
        state = next(each for each in State if stored.startswith(each.value))
        row = Row(
            state,
            stored[len(state.value) :],
            source_digest,
            _stamp(source_stamp),
            output_digest,
            _stamp(output_stamp),
            *rest,
        )
        return row._replace(receipt=_receipt(rest[5])) if len(rest) > 5 else row

    def columns(self) -> tuple[object, ...]:
        _, _, *rest = (
            _text(value) if name.endswith(("_stamp", "receipt")) else value
            for name, value in zip(self._fields, self, strict=True)
        )
        return self.state.value + self.recipe, *rest

    @property
    def is_unfinished(self) -> bool:
        """Whether a run only announced the file, and was killed before it recorded more."""
        return self.state is State.DONE and not self.recipe

    def source_from(self, folder: str) -> str:
        """The source's path, given the record's real folder; empty if it is not known."""
        return (
            os.path.normpath(os.path.join(folder, os.fsdecode(self.source))) if self.source else ""
        )


class Ruling(NamedTuple):
    """Which rules file decided an output."""

    recipe: bytes  # The ruling holds only while the output's row has this recipe.
    rules: str  # the file's path from the record's folder


class FrameRow(NamedTuple):
    recipe: bytes
    source_digest: bytes
    source_stamp: Stamp | None
    measure: bytes

    @staticmethod
    def from_columns(columns: tuple[Any, ...]) -> "FrameRow":
        recipe, source_digest, source_stamp, measure = columns
        return FrameRow(recipe, source_digest, _stamp(source_stamp), measure)

    def columns(self) -> tuple[object, ...]:
        return self.recipe, self.source_digest, _text(self.source_stamp), self.measure


def _text(value: Any) -> str:
    """A stamp or a receipt as its column holds it."""
    if isinstance(value, Stamp):
        return "{} {} {} {}".format(*value) + " fresh" * value.is_fresh
    return "{} {}".format(*value) if value else ""


def _stamp(text: str) -> Stamp | None:
    try:
        size, mtime, ctime, inode, *fresh = text.split()
        return Stamp(int(size), int(mtime), int(ctime), int(inode), bool(fresh))
    except ValueError:
        return None


def _receipt(text: str) -> Times | Stamp | None:
    try:
        output, source = map(int, text.split())
    except ValueError:
        return _stamp(text)
    return Times(output, source)
