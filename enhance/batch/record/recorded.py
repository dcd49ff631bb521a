"""What the two ledgers of `--update` share.

Content decides. A stamp (size, times and inode) only spares reading a file that nobody has touched.
"""

import contextlib
import os
import time

from enhance.batch.job import Task
from enhance.batch.outcome import FileError
from enhance.batch.record.ledger import Ledger
from enhance.batch.record.store import Record
from enhance.batch.system import files

_SAVE_SECONDS = 0.05
# File times are as coarse as 2 s, so a file this fresh can change again and keep its stamp.
_FRESH_NS = 2 * 10**9


class Recorded(Ledger):
    def __init__(self) -> None:
        self._records: dict[str, Record] = {}
        self._locked: set[files.Identity | None] = set()
        self._saved = time.monotonic()

    def folders(self) -> set[str]:
        return {folder for folder, each in self._records.items() if each.writable}

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save()

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            for each in self._records.values():
                closing.callback(each.close)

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
    return stamp(status) if abs(time.time_ns() - status.st_ctime_ns) > _FRESH_NS else ""
