"""Decide which tasks earlier runs have already done. Without --update, none counts as done."""

from __future__ import annotations

import contextlib
import functools
import os
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from enhance import catalog
from enhance.batch.outcome import FileError, Outcome, RunError, Status
from enhance.batch.system import files, paths, runtime
from enhance.batch.task import Result, RunSettings, Task

if TYPE_CHECKING:
    from enhance.batch.record.database import Record
    from enhance.picture import Picture


_SECONDS_BETWEEN_SAVES = 0.05
TO_DO, ENHANCED = Outcome(status=Status.PLANNED), Outcome.skipped("already enhanced")


class History:
    """Holds the --update databases (records) that a run has open, by their folders."""

    def __init__(self, settings: RunSettings) -> None:
        self.settings = settings
        self.records: dict[str, Record] = {}
        self._record_files: set[files.Identity | None] = set()
        self._last_saved = time.monotonic()

    def decide(self, task: Task, source: os.stat_result) -> tuple[Outcome, Task]:
        """Decide whether to do or skip a task. Returns that outcome, and the updated task.

        The outcome's warnings are shown once the task is done. Raises FileError to fail the task.
        """
        return TO_DO, task

    def before_rename(self, results: list[tuple[Task, Result]]) -> None:
        """Record these outputs' digests, so that they are recognized even if the run is killed."""

    def after_rename(self, task: Task, source: os.stat_result, result: Result) -> None:
        """Record a finished task."""

    def locate(self, task: Task) -> tuple[Record | None, str]:
        """Return the database that holds a task's row, and the row's key."""
        return None, ""

    def find_original(self, task: Task, source: os.stat_result) -> str | None:
        """Return the path of the unenhanced picture (source or backup); None if not needed."""
        self.reject_record_file(task, source)
        return task.source

    def warnings(self) -> Iterator[str]:
        """Yield the warnings about the whole run. Call this after every task has been decided."""
        return iter(())

    def reject_record_file(self, task: Task, source: os.stat_result) -> None:
        """Fail a task whose source is an open database: reading that file would drop our lock."""
        if files.identity(source, task.source) in self._record_files:
            raise FileError("is the record of --update, not a picture")

    def save(self, only_if_due: bool = False) -> None:
        if not only_if_due or time.monotonic() - self._last_saved > _SECONDS_BETWEEN_SAVES:
            for record in self.records.values():
                record.save()
            self._last_saved = time.monotonic()

    def close(self) -> None:
        """Save the databases, and let other runs use them."""
        with contextlib.ExitStack() as closing:
            for record in self.records.values():
                closing.callback(record.close)

    def _add(self, folder: str, record: Record) -> None:
        self.records[folder] = record
        self._record_files.add(files.identity_of(record.path))


class CheckHistory(History):
    """For `--check --update`: skips what `--in-place --update` would skip, but holds no lock."""

    def __init__(self, settings: RunSettings, checks_policy: bool) -> None:
        super().__init__(settings)
        self._checks_policy = checks_policy
        self._enhanced_in, self._resolve = functools.cache(_enhanced_in), paths.path_resolver()

    def decide(self, task: Task, source: os.stat_result) -> tuple[Outcome, Task]:
        is_result = is_marked(task.source, self.settings.max_megapixels)
        if not is_result:  # --strip removes the "already enhanced" tag, so ask the databases too.
            folders = paths.folders_down_to(
                os.path.dirname(self._resolve(paths.target(task.source)))
            )
            if recorded := list(filter(None, map(self._enhanced_in, folders))):
                digest = files.digest_of(task.source)
                is_result = any(digest in each for each in recorded)
        outcome = ENHANCED if is_result and not self._checks_policy else TO_DO
        return outcome, task._replace(only_filters=is_result)


def _enhanced_in(folder: str) -> set[bytes]:
    """Return the digests of the enhanced files in a folder's database; none if it is unusable."""
    from enhance.batch.record.database import Record

    with contextlib.suppress(RunError), contextlib.closing(Record(folder, False)) as record:
        return record.all_enhanced()
    return set()


def is_marked(path: str, max_megapixels: float) -> bool:
    """Whether a file has the "already enhanced" metadata tag that we write into our results."""
    runtime.prepare()

    from enhance.formats import codec

    with files.open_regular(path) as stream:
        return codec.is_marked(stream, max_megapixels)


def size_if_undamaged(path: str, max_megapixels: float) -> tuple[int, int] | None:
    """Return a picture's width and height; None if it is damaged, or (0, 0) if we cannot tell."""
    if catalog.is_pdf(path):  # A PDF has no single size, but that does not make it damaged.
        return 0, 0

    from enhance.picture import FormatError, TooLargeError

    try:
        picture = _read_picture(path, max_megapixels)
    except (MemoryError, OSError, TooLargeError):
        return 0, 0
    except FormatError:
        return None
    return None if picture.has_doubtful_pixels else picture.frames[0].shown_size


def has_policy(path: str, settings: RunSettings) -> bool:
    """Whether a file is known to be free of all the metadata that the run's --metadata removes."""
    from enhance.picture import FormatError

    try:
        picture = _read_picture(path, settings.max_megapixels)
    except (MemoryError, OSError, FileError, FormatError):
        return False

    from enhance.formats import splicing

    return splicing.has_policy(picture, settings.metadata, settings.web)


def _read_picture(path: str, max_megapixels: float) -> Picture:
    runtime.prepare()

    from enhance.formats import codec
    from enhance.picture import Source

    with files.open_regular(path) as stream:
        return codec.read(Source(stream, max_megapixels))
