"""The `--update` record: one SQLite file, whose own lock keeps two runs apart.

The system releases that lock when a process dies, so none is ever stale. docs/development.md states
the format. A change that an earlier release would misread needs a new VERSION, and a migration.
"""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from enhance.batch.outcome import RunError, cause
from enhance.batch.record.rows import FrameRow, Row, Ruling
from enhance.batch.system import files, paths
from enhance.batch.task import Policy
from enhance.metadata import POLICIES, stricter

VERSION = 3
_APPLICATION = int.from_bytes(b"enha", "big")
_SCHEMA = f"""
PRAGMA journal_mode = OFF;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = 1;
CREATE TABLE outputs (
    path BLOB PRIMARY KEY,
    recipe BLOB NOT NULL,
    source_digest BLOB NOT NULL,
    source_stamp TEXT NOT NULL,
    output_digest BLOB NOT NULL,
    output_stamp TEXT NOT NULL
) WITHOUT ROWID;
CREATE TABLE enhanced (digest BLOB NOT NULL UNIQUE);
"""
# The step from each version to the next. A new record is made as version 1 and migrated too.
_MIGRATIONS = {
    1: """
        ALTER TABLE outputs ADD COLUMN source BLOB NOT NULL DEFAULT x'';
        ALTER TABLE outputs ADD COLUMN edited INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE outputs ADD COLUMN coming BLOB NOT NULL DEFAULT x'';
        ALTER TABLE outputs ADD COLUMN width INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE outputs ADD COLUMN height INTEGER NOT NULL DEFAULT 0;
        CREATE TABLE frames (
            path BLOB PRIMARY KEY,
            recipe BLOB NOT NULL,
            source_digest BLOB NOT NULL,
            source_stamp TEXT NOT NULL,
            measure BLOB NOT NULL
        );
    """,
    2: """
        ALTER TABLE outputs ADD COLUMN receipt TEXT NOT NULL DEFAULT '';
        ALTER TABLE outputs ADD COLUMN kept INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE outputs ADD COLUMN treatment BLOB NOT NULL DEFAULT x'';
        ALTER TABLE outputs ADD COLUMN ruled INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE outputs ADD COLUMN original BLOB NOT NULL DEFAULT x'';
        ALTER TABLE outputs ADD COLUMN refused BLOB NOT NULL DEFAULT x'';
        CREATE INDEX by_digest ON outputs (output_digest);
    """,
}
# Version 3 may lack these tables. Their rows go by a file's content, its size and time, or its
# recipe, so they stay true while an earlier release, which ignores them, uses the record.
_OPTIONAL = """
CREATE TABLE IF NOT EXISTS levels (
    digest BLOB PRIMARY KEY,
    level TEXT NOT NULL,
    exact INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS named (
    path BLOB PRIMARY KEY,
    size INTEGER NOT NULL,
    mtime INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS rulings (
    path BLOB PRIMARY KEY,
    recipe BLOB NOT NULL,
    rules BLOB NOT NULL
) WITHOUT ROWID;
"""
# SQLite's words for a file that is sound but out of reach. Any other error means damage.
# SQLite's result codes. BUSY and LOCKED mean that another run has the record. ERROR (a missing
# table), CORRUPT and NOTADB mean damage, and any other that the file is out of reach for now.
_IN_USE, _DAMAGE = (5, 6), (1, 11, 26)
# How `levels` names today's `no-location`. Raise the number whenever the filter finds more.
NO_LOCATION = "no-location 2"


class Damaged(RunError):
    """The file is not a sound record."""


class Record:
    """An open record. One that is `writable` excludes all other runs; any other, all writers."""

    def __init__(self, folder: str, writable: bool, durable: bool = False) -> None:
        self.path, self.writable = os.path.join(folder, files.RECORD), writable
        with self._explained():
            if writable and not os.path.exists(self.path):
                _create(self.path)
            address = f"file:{quote(os.fsencode(os.path.realpath(self.path)))}?mode=rw"
            self._db = sqlite3.connect(address, timeout=0, uri=True)
            try:
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")  # Locks last until `close`.
                version = self._check_kind()
                if writable:
                    self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
                    self._db.executescript("BEGIN EXCLUSIVE; COMMIT")
                self._check_content(version)
                if writable:
                    _migrate(self._db, version)
                self._has_frames = writable or version > 1
                self._has_policies, self._has_named, has_rulings = (
                    self._run("SELECT 1 FROM sqlite_master WHERE name = ?", table)
                    for table in ("levels", "named", "rulings")
                )
                # Most records have no ruling, and are spared a query for each output.
                self._has_rulings = bool(has_rulings and self._run("SELECT 1 FROM rulings"))
            except BaseException:
                self._db.close()
                raise

    def get(self, path: str) -> Row | None:
        row = self._run("SELECT * FROM outputs WHERE path = ?", key(path))
        return Row.from_columns(row[1:]) if row else None

    def with_output(self, digest: bytes) -> Iterator[Row]:
        with self._explained():
            rows = self._db.execute("SELECT * FROM outputs WHERE output_digest = ?", (digest,))
            return (Row.from_columns(row[1:]) for row in rows.fetchall())

    def put(self, path: str, row: Row) -> None:
        if self.writable:
            columns = row.columns()
            self._run(f"REPLACE INTO outputs VALUES (?{', ?' * len(columns)})", key(path), *columns)

    def rows(self) -> Iterator[tuple[str, Row]]:
        """Every row, by its path. The caller may change the table meanwhile."""
        last = b""
        while row := self._run("SELECT * FROM outputs WHERE path > ? ORDER BY path LIMIT 1", last):
            last = row[0]
            yield os.fsdecode(last).replace("/", os.sep), Row.from_columns(row[1:])

    def remove(self, path: str) -> None:
        if self.writable:
            self._run("DELETE FROM outputs WHERE path = ?", key(path))
            self._run("DELETE FROM frames WHERE path = ?", key(path))
            self.put_ruling(path, None)

    def get_ruling(self, path: str) -> Ruling | None:
        query = "SELECT recipe, rules FROM rulings WHERE path = ?"
        row = self._has_rulings and self._run(query, key(path))
        return Ruling(row[0], os.fsdecode(row[1]).replace("/", os.sep)) if row else None

    def ruled_sources(self) -> dict[bytes, str]:
        """By a source's key, the place of one of its outputs that a rules file decided."""
        query = "SELECT o.source, r.path FROM rulings r JOIN outputs o USING (path)"
        with self._explained():
            rows = self._db.execute(query).fetchall() if self._has_rulings else []
        return {source: os.fsdecode(path) for source, path in rows}

    def put_ruling(self, path: str, ruling: Ruling | None) -> None:
        if not self.writable or ruling == self.get_ruling(path):
            return
        if ruling:
            self._has_rulings, values = True, (key(path), ruling.recipe, key(ruling.rules))
            self._run("REPLACE INTO rulings VALUES (?, ?, ?)", *values)
        else:
            self._run("DELETE FROM rulings WHERE path = ?", key(path))

    def get_frame(self, path: str) -> FrameRow | None:
        row = self._has_frames and self._run("SELECT * FROM frames WHERE path = ?", key(path))
        return FrameRow.from_columns(row[1:]) if row else None

    def put_frame(self, path: str, row: FrameRow) -> None:
        if self.writable:
            self._run("REPLACE INTO frames VALUES (?, ?, ?, ?, ?)", key(path), *row.columns())

    def expect(self, path: str, digest: bytes) -> None:
        """Note the digest of an output that is about to take this path."""
        self.put(path, (self.get(path) or Row())._replace(coming=digest))

    def has_enhanced(self, digest: bytes) -> bool:
        return bool(self._run("SELECT 1 FROM enhanced WHERE digest = ?", digest))

    def add_enhanced(self, digest: bytes) -> None:
        if self.writable:
            self._run("INSERT OR IGNORE INTO enhanced VALUES (?)", digest)

    def remove_enhanced(self, digest: bytes) -> None:
        if self.writable:
            self._run("DELETE FROM enhanced WHERE digest = ?", digest)

    def all_enhanced(self) -> set[bytes]:
        with self._explained():
            return {digest for (digest,) in self._db.execute("SELECT digest FROM enhanced")}

    def get_policy(self, digest: bytes) -> Policy | None:
        query = "SELECT level, exact FROM levels WHERE digest = ?"
        row = self._has_policies and self._run(query, digest)
        if not row or (name := row[0].partition(" ")[0]) not in POLICIES:
            return None
        return Policy(name, bool(row[1]), name == "no-location" and row[0] != NO_LOCATION)

    def add_policy(self, digest: bytes, policy: Policy) -> None:
        """Two pictures can come to the same bytes, so a stricter policy on record stays."""
        if self.writable:
            old = self.get_policy(digest) or policy
            name, is_exact = stricter(old.name, policy.name), old.is_exact and policy.is_exact
            if name == "no-location" and (policy.name == name or not old.is_outdated):
                name = NO_LOCATION
            self._run("REPLACE INTO levels VALUES (?, ?, ?)", digest, name, is_exact)

    def was_named(self, path: str, status: os.stat_result) -> bool:
        """Whether a run has warned of this very file, which it could not read."""
        row = self._has_named and self._run(
            "SELECT size, mtime FROM named WHERE path = ?", key(path)
        )
        return bool(row == (status.st_size, int(status.st_mtime)))

    def add_named(self, path: str, status: os.stat_result) -> None:
        if self.writable:
            values = key(path), status.st_size, int(status.st_mtime)
            self._run("REPLACE INTO named VALUES (?, ?, ?)", *values)

    def save(self) -> None:
        if self._db.in_transaction:
            self._run("COMMIT")

    def close(self) -> None:
        with contextlib.closing(self._db):
            self.save()

    def _check_kind(self) -> int:
        (application,) = self._run("PRAGMA application_id")
        (version,) = self._run("PRAGMA user_version")
        if version > VERSION:
            raise RunError(
                f"{self.path}: written by a newer version of enhance (record format {version}); "
                "upgrade to use it"
            )
        if application != _APPLICATION or version < 1:
            raise sqlite3.DatabaseError("it is empty or of another kind")
        return int(version)

    def _check_content(self, version: int) -> None:
        # This also compares `enhanced` with its index, so it finds a changed bit in a digest.
        if self._run("PRAGMA integrity_check(1)") != ("ok",):
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        columns = Row._fields[1:][: {1: 5, 2: 10}.get(version)]  # `recipe` holds the state too.
        self._run(f"SELECT path, {', '.join(columns)}, digest FROM outputs, enhanced LIMIT 0")

    def _run(self, statement: str, *values: object) -> Any:
        try:
            return self._db.execute(statement, values).fetchone()
        except sqlite3.Error:
            with self._explained():
                raise

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"{self.path}: cannot keep the record: {cause(error)}") from error
        except (sqlite3.Error, UnicodeError) as error:
            # Python 3.10 gives no code, so there an operational error never counts as damage.
            is_operational = isinstance(error, sqlite3.OperationalError)
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _IN_USE:
                raise RunError(
                    f"{self.path}: another --update run is using this folder; try again later"
                ) from error
            if is_operational and code not in _DAMAGE:
                raise RunError(f"{self.path}: cannot keep the record: {error}") from error
            raise Damaged(f"{self.path}: the record is damaged ({error})") from error


def key(path: str) -> bytes:
    return os.fsencode(paths.slashed(path))


def _migrate(db: sqlite3.Connection, version: int) -> None:
    for step in range(version, VERSION):
        db.executescript(f"BEGIN; {_MIGRATIONS[step]} PRAGMA user_version = {step + 1}; COMMIT")
    db.executescript(_OPTIONAL)


def _create(path: str) -> None:
    """A record appears whole, so an empty file is always a damaged one and never a new one."""
    temporary = files.stage(path, [], files.new_run_id())
    try:
        with contextlib.closing(sqlite3.connect(os.path.abspath(temporary))) as db:
            db.executescript(_SCHEMA)
            _migrate(db, 1)
        if not os.path.exists(path):  # SQLite would replay a deleted record's journal into it.
            files.discard(f"{path}-journal")
        files.publish_new(temporary, path)
    finally:
        files.discard(temporary)
