"""Support for the --update databases that earlier releases wrote."""

from __future__ import annotations

from typing import TYPE_CHECKING

from enhance.batch.record.rows import OUTPUT_COLUMNS, TABLES, OutputRow
from enhance.batch.system import files, runtime

if TYPE_CHECKING:
    from sqlite3 import Connection

    from enhance.picture import Picture

_COLUMN_COUNTS = {1: 6, 2: 11}  # the number of columns in `outputs`, by old schema version
# Old releases hashed these settings even at their defaults, so we must too. Never add to this.
ALWAYS_HASHED = {
    "mdr": "range color",
    "apl": "brightness gamma sharpness window",
    "logaffine": "parameters",
    "fuzzy": "parameters windows crispness",
    "vhist": "focus focus_weight edge_weight edge_threshold max_step output_range boundary_control",
}
# Release 0.3.0 recorded a file as done even if removing its metadata had failed. Runs that remove
# metadata add this suffix to their settings digest, so that such files are examined again.
FILTERED_SUFFIX = b" filtered"


def output_columns(version: int) -> list[str]:
    """Return the column names of the table `outputs` in this version of the database schema."""
    return list(OUTPUT_COLUMNS)[: _COLUMN_COUNTS.get(version)]


def add_missing_columns(version: int) -> str:
    """Return the SQL that upgrades the table `outputs` from this older schema version."""
    missing = list(OUTPUT_COLUMNS.items())[_COLUMN_COUNTS[version] :]
    return "".join(f"ALTER TABLE outputs ADD COLUMN {name} {kind};" for name, kind in missing)


def emulate_missing_tables(db: Connection) -> None:
    """Create an empty temporary table for each table that an old, read-only database lacks."""
    db.execute("PRAGMA temp_store = MEMORY")
    for name in TABLES.keys() - {name for (name,) in db.execute("SELECT name FROM sqlite_master")}:
        db.execute(f"CREATE TEMP TABLE {name} {TABLES[name]}")


def has_settings(result: OutputRow, recipe: bytes, treatment: bytes) -> bool:
    """Whether a file enhanced in place was made with these settings, as far as its row tells.

    Releases 0.3.0 and 0.4.0 recorded only the steps' digest (`treatment`), and earlier ones none.
    """
    return result.recipe == recipe if result.recipe else result.treatment in (b"", treatment)


def was_only_filtered(row: OutputRow, path: str, original: str | None, megapixels: float) -> bool:
    """Whether a file that is recorded as enhanced has really only had its metadata removed.

    Releases up to 0.3.0 recorded every replaced file as enhanced. In doubt, this returns False.
    """
    if not (row.treatment or original) or not (picture := _decode(path, megapixels)):
        return False

    from enhance.formats import splicing

    # Releases that stored `treatment` tagged every file that they enhanced, unless they stripped
    # all its metadata. So an untagged file that has metadata was not enhanced.
    if row.treatment and splicing.has_metadata(picture):
        return True
    digests = _pixel_digests(picture)
    del picture  # so that only one picture at a time is in memory
    return bool(original and digests == _pixel_digests(_decode(original, megapixels)))


def _pixel_digests(picture: Picture | None) -> list[bytes]:
    return [files.digest([frame.pixels.tobytes()]) for frame in picture.frames] if picture else []


def _decode(path: str, max_megapixels: float) -> Picture | None:
    runtime.prepare()

    from enhance.formats import codec
    from enhance.picture import FormatError, Source

    try:
        with files.open_regular(path) as stream:
            return codec.read(Source(stream, max_megapixels))
    except FormatError:
        return None
