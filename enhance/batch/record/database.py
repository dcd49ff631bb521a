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
from enhance.batch.record import migration
from enhance.batch.record.rows import TABLES, FrameRow, OutputRow, RulesRow
from enhance.batch.system import files, paths
from enhance.batch.task import Policy
from enhance.metadata import POLICIES, stricter

VERSION = 3
_APPLICATION_ID = int.from_bytes(b"enha", "big")
_HEADER = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION};"
_SCHEMA = "".join(f"CREATE TABLE IF NOT EXISTS {name} {body};" for name, body in TABLES.items())
_SCHEMA += "CREATE INDEX IF NOT EXISTS by_digest ON outputs (output_digest);"
_IN_USE_CODES = 5, 6  # SQLite's BUSY and LOCKED: another run has the database open
_DAMAGE_CODES = 1, 11, 26  # SQLite's ERROR (a missing table), CORRUPT and NOTADB
# The policy `no-location` is stored with a revision number. Raise it whenever the code learns to
# remove more kinds of location, so that files which the old code cleaned are examined again.
NO_LOCATION = "no-location 2"


class DamagedRecordError(RunError):
    """The file is corrupt, empty, or not an --update database at all."""


class Record:
    """An open --update database. If `writable`, it locks out all other runs; if not, only writers.

    A read-only record ignores every change, and is empty if its file does not exist.
    """

    def __init__(self, folder: str, writable: bool, durable: bool = False) -> None:
        self.path, self.writable = os.path.join(folder, files.RECORD), writable
        self.real_folder = os.path.realpath(folder)
        with self._as_run_errors(), contextlib.ExitStack() as on_failure:
            self._db = _connect(self.path, writable)
            on_failure.callback(self._db.close)
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")  # Locks last until `close`.
            version = self._read_version()
            if writable:
                self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
                self._db.executescript("BEGIN EXCLUSIVE; COMMIT")
            self._check_integrity(version)
            if writable:
                upgrade = (
                    migration.add_missing_columns(version) + _HEADER if version < VERSION else ""
                )
                self._db.executescript(f"BEGIN; {upgrade} {_SCHEMA} COMMIT")
            else:
                migration.emulate_missing_tables(self._db)
            # The table `rulings` is usually empty, and knowing that saves a query for each output.
            self._has_rules_rows = bool(self._run("SELECT 1 FROM rulings"))
            on_failure.pop_all()

    def get(self, path: str) -> OutputRow | None:
        row = self._run("SELECT * FROM outputs WHERE path = ?", key(path))
        return OutputRow.from_columns(row[1:]) if row else None

    def rows_with_output(self, digest: bytes) -> list[OutputRow]:
        rows = self._fetch_all("SELECT * FROM outputs WHERE output_digest = ?", digest)
        return [OutputRow.from_columns(row[1:]) for row in rows]

    def put(self, path: str, row: OutputRow) -> None:
        self._replace("outputs", key(path), *row.columns())

    def rows(self) -> Iterator[tuple[str, OutputRow]]:
        """Every row, by its path. The caller may change the table meanwhile."""
        last = b""
        while row := self._run("SELECT * FROM outputs WHERE path > ? ORDER BY path LIMIT 1", last):
            last = row[0]
            yield os.fsdecode(last).replace("/", os.sep), OutputRow.from_columns(row[1:])

    def remove(self, path: str) -> None:
        for table in "outputs", "frames", "rulings":
            self._write(f"DELETE FROM {table} WHERE path = ?", key(path))

    def get_rules_row(self, path: str) -> RulesRow | None:
        query = "SELECT recipe, rules FROM rulings WHERE path = ?"
        row = self._has_rules_rows and self._run(query, key(path))
        return RulesRow(row[0], os.fsdecode(row[1]).replace("/", os.sep)) if row else None

    def outputs_decided_by_rules(self) -> dict[bytes, str]:
        """Map each source that a --rules file applied to, to the path of one of its outputs."""
        query = "SELECT o.source, r.path FROM rulings r JOIN outputs o USING (path)"
        rows = self._fetch_all(query) if self._has_rules_rows else []
        return {source: os.fsdecode(path) for source, path in rows}

    def put_rules_row(self, path: str, ruling: RulesRow | None) -> None:
        if ruling == self.get_rules_row(path):
            return
        if ruling:
            self._has_rules_rows |= self.writable
            self._replace("rulings", key(path), ruling.recipe, key(ruling.rules))
        else:
            self._write("DELETE FROM rulings WHERE path = ?", key(path))

    def get_frame(self, path: str) -> FrameRow | None:
        row = self._run("SELECT * FROM frames WHERE path = ?", key(path))
        return FrameRow.from_columns(row[1:]) if row else None

    def put_frame(self, path: str, row: FrameRow) -> None:
        self._replace("frames", key(path), *row.columns())

    def expect(self, path: str, digest: bytes) -> None:
        """Note the digest of an output that is about to be renamed to this path."""
        self.put(path, (self.get(path) or OutputRow())._replace(coming=digest))

    def has_enhanced(self, digest: bytes) -> bool:
        return bool(self._run("SELECT 1 FROM enhanced WHERE digest = ?", digest))

    def add_enhanced(self, digest: bytes) -> None:
        self._write("INSERT OR IGNORE INTO enhanced VALUES (?)", digest)

    def remove_enhanced(self, digest: bytes) -> None:
        self._write("DELETE FROM enhanced WHERE digest = ?", digest)

    def all_enhanced(self) -> set[bytes]:
        return {digest for (digest,) in self._fetch_all("SELECT digest FROM enhanced")}

    def get_policy(self, digest: bytes) -> Policy | None:
        row = self._run("SELECT level, exact FROM levels WHERE digest = ?", digest)
        if not row or (name := row[0].partition(" ")[0]) not in POLICIES:
            return None
        return Policy(name, bool(row[1]), name == "no-location" and row[0] != NO_LOCATION)

    def add_policy(self, digest: bytes, policy: Policy) -> None:
        """Record the --metadata policy of the file with this digest, unless a stricter is known."""
        old = self.get_policy(digest) or policy
        name, is_exact = stricter(old.name, policy.name), old.is_exact and policy.is_exact
        if name == "no-location" and (policy.name == name or not old.is_outdated):
            name = NO_LOCATION
        self._replace("levels", digest, name, is_exact)

    def was_warned_of(self, path: str, status: os.stat_result) -> bool:
        """Whether a run has already warned that it cannot read this file, as it is now."""
        row = self._run("SELECT size, mtime FROM named WHERE path = ?", key(path))
        return bool(row == (status.st_size, int(status.st_mtime)))

    def add_warned_of(self, path: str, status: os.stat_result) -> None:
        self._replace("named", key(path), status.st_size, int(status.st_mtime))

    def save(self) -> None:
        if self._db.in_transaction:
            self._run("COMMIT")

    def close(self) -> None:
        with contextlib.closing(self._db):
            self.save()

    def _read_version(self) -> int:
        (application,) = self._run("PRAGMA application_id")
        (version,) = self._run("PRAGMA user_version")
        if version > VERSION:
            raise RunError(
                f"{self.path}: written by a newer version of enhance (record format {version}); "
                "upgrade to use it"
            )
        if application != _APPLICATION_ID or version < 1:
            raise sqlite3.DatabaseError("it is empty or of another kind")
        return int(version)

    def _check_integrity(self, version: int) -> None:
        # The check compares each table with its indexes, so it also finds a corrupted digest.
        if self._run("PRAGMA integrity_check(1)") != ("ok",):
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        columns = ", ".join(migration.output_columns(version))
        self._run(f"SELECT {columns}, digest FROM outputs, enhanced LIMIT 0")

    def _replace(self, table: str, *values: object) -> None:
        self._write(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(values))})", *values)

    def _write(self, statement: str, *values: object) -> None:
        if self.writable:
            self._run(statement, *values)

    def _fetch_all(self, query: str, *values: object) -> list[Any]:
        with self._as_run_errors():
            return self._db.execute(query, values).fetchall()

    def _run(self, statement: str, *values: object) -> Any:
        """Execute an SQL statement, and return its first row, or None."""
        try:
            return self._db.execute(statement, values).fetchone()
        except sqlite3.Error:
            with self._as_run_errors():
                raise

    @contextlib.contextmanager
    def _as_run_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"{self.path}: cannot keep the record: {cause(error)}") from error
        except (sqlite3.Error, UnicodeError) as error:
            # Python 3.10 has no `sqlite_errorcode`, so the code is 0 there.
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _IN_USE_CODES:
                raise RunError(
                    f"{self.path}: another --update run is using this folder; try again later"
                ) from error
            if isinstance(error, sqlite3.OperationalError) and code not in _DAMAGE_CODES:
                raise RunError(f"{self.path}: cannot keep the record: {error}") from error
            raise DamagedRecordError(f"{self.path}: the record is damaged ({error})") from error


def key(path: str) -> bytes:
    """Return a path as the database stores it: as bytes, with `/` on every system."""
    return os.fsencode(paths.slashed(path))


def _connect(path: str, writable: bool) -> sqlite3.Connection:
    if writable and not os.path.exists(path):
        _create(path)
    if writable or os.path.lexists(path):
        address = f"file:{quote(os.fsencode(os.path.realpath(path)))}?mode=rw"
        return sqlite3.connect(address, timeout=0, uri=True)
    return sqlite3.connect(":memory:").executescript(_HEADER + _SCHEMA).connection


def _create(path: str) -> None:
    """Create the database atomically, so that an empty database file always means damage."""
    temporary = files.stage(path, [], files.new_run_id())
    try:
        with contextlib.closing(sqlite3.connect(os.path.abspath(temporary))) as db:
            db.executescript(f"PRAGMA journal_mode = OFF; {_HEADER} {_SCHEMA}")
        if not os.path.exists(path):  # SQLite would apply a leftover journal to the new database.
            files.discard(f"{path}-journal")
        files.publish_new(temporary, path)
    finally:
        files.discard(temporary)
