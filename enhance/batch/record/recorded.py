"""What the two ledgers of `--update` share.

Content decides. A stamp (size, times and inode) only spares reading a file that nobody has touched.
"""

import contextlib
import os
import time

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError
from enhance.batch.record.ledger import Ledger
from enhance.batch.record.recipe import recipe
from enhance.batch.record.store import FrameRow, Record
from enhance.batch.system import files

_SAVE_SECONDS = 0.05
# File times are as coarse as 2 s, so a file this fresh can change again and keep its stamp.
_FRESH_NS = 2 * 10**9


class Recorded(Ledger):
    def __init__(self, job: Job) -> None:
        self._job, self._measured_by = job, recipe(Job(job.method, 0))
        self._records: dict[str, Record] = {}
        self._locked: set[files.Identity | None] = set()
        self._saved = time.monotonic()

    def folders(self) -> set[str]:
        return {folder for folder, each in self._records.items() if each.writable}

    def recall(self, task: Task, source: os.stat_result) -> bytes | None:
        self._refuse_record(task, source)
        book, key, row = self._frame(task)
        if book and row and row.source_stamp != stamp(source):
            if files.digest_of(task.source) != row.source_digest:
                return None
            book.put_frame(key, row._replace(source_stamp=settled_stamp(source)))
        return row.measure if row else None

    def remember(self, task: Task, source: os.stat_result, result: Result) -> None:
        book, key = self._entry(task)
        if book:
            origin = result.source_digest, settled_stamp(source)
            book.put_frame(key, FrameRow(self._measured_by, *origin, result.measure))
            self.save_if_due()

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save()

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            for each in self._records.values():
                closing.callback(each.close)

    def _entry(self, task: Task) -> tuple[Record | None, str]:
        """The record that a task is written to, and its path there."""
        raise NotImplementedError

    def _frame(self, task: Task) -> tuple[Record | None, str, FrameRow | None]:
        book, key = self._entry(task)
        row = book.get_frame(key) if book else None
        fits = row and row.recipe == self._measured_by and row.measure.startswith(task.course)
        return book, key, row if fits else None

    def _open(self, folder: str, writable: bool, durable: bool = False) -> None:
        self._records[folder] = Record(folder, writable, durable)
        self._locked.add(files.identity_of(self._records[folder].path))

    def _refuse_record(self, task: Task, source: os.stat_result) -> None:
        """Closing any descriptor of a record would drop its lock, so no link to one is opened."""
        if files.identity(source, task.source) in self._locked:
            raise FileError("is the record of --update, not a picture")

    def _save(self) -> None:
        for each in self._records.values():
            each.save()
        self._saved = time.monotonic()


def stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def stamp_of(path: str) -> str:
    try:
        return stamp(os.stat(path))
    except OSError:  # moved on already by whoever watches the folder
        return ""


def settled_stamp(status: os.stat_result) -> str:
    """A stamp to record. That of a fresh file is marked, so that it never matches."""
    return stamp(status) + " fresh" * (abs(time.time_ns() - status.st_ctime_ns) <= _FRESH_NS)
