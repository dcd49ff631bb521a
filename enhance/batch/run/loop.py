"""The batch loop: skip what is done, hand out the rest, and give each result its final name.

Only this loop renames, once for each task. So a task that a worker runs twice changes nothing, and
the record can be written between a result's making and its taking effect.
"""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError, Outcome, Status, cause
from enhance.batch.plan import outputs
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.record.ledger import Ledger, Verdict
from enhance.batch.run.executor import Executor
from enhance.batch.system import files, leftovers
from enhance.batch.system.backup import Backup
from enhance.batch.system.signals import Signals

_POLL_SECONDS = 0.1
_EXISTS = "its output exists"


class _Flight(NamedTuple):
    source: os.stat_result | None  # as it was when the task was handed out
    warning: str


@dataclass
class Loop:
    job: Job
    start: Callable[[Task], Executor]  # called at the first file that needs work
    report: Callable[[Outcome], None]
    signals: Signals
    ledger: Ledger
    folder: str | None = None  # of all outputs
    backup: Backup | None = None
    no_clobber: bool = False
    dry_run: bool = False
    _executor: Executor | None = None
    _flying: dict[Task, _Flight] = field(default_factory=dict)
    _presence: leftovers.Presence = field(default_factory=leftovers.Presence)

    def run(self, tasks: list[Task]) -> None:
        if not self.dry_run:
            leftovers.sweep(outputs.folders_of(tasks) | self.ledger.folders())
        with self.signals.deferred(), contextlib.closing(self._presence):
            try:
                polled = time.monotonic()
                for task in tasks:
                    self.signals.check()
                    self._begin(task)
                    if self._flying and time.monotonic() - polled > _POLL_SECONDS:
                        self._collect(0)  # A long row of skipped files must not hold results back.
                        polled = time.monotonic()
                    while self._executor and len(self._flying) >= self._executor.capacity:
                        self._collect(_POLL_SECONDS)
                while self._flying:
                    self._collect(_POLL_SECONDS)
            finally:
                if self._executor:
                    self._executor.close()
                    unsure = tasks if self._executor.may_repeat else self._flying
                    leftovers.sweep(outputs.folders_of(unsure), self.job.run_id)

    def _begin(self, task: Task) -> None:
        error, status, verdict = task.error, None, Verdict()
        if not error and task.data is None:
            try:
                status = os.stat(task.source)
                verdict = self.ledger.judge(task, status)
            except (OSError, FileError) as failure:
                error = cause(failure)
        if error:
            self._tell(task, Status.FAILED, error)
        elif self.no_clobber and task.output and os.path.lexists(task.output):
            self._tell(task, Status.SKIPPED, _EXISTS)
        elif verdict.skip:
            self._tell(task, Status.SKIPPED, verdict.skip)
        elif self.dry_run:
            self._tell(task, Status.PLANNED)
        else:
            self._presence.enter(self._anchor(task))
            self._executor = self._executor or self.start(task)
            self._flying[task] = _Flight(status, verdict.warning)
            self._executor.submit(task)

    def _collect(self, seconds: float) -> None:
        assert self._executor
        done = self._executor.collect(seconds)
        self.signals.check()
        self.ledger.foresee([(task, result) for task, result in done if result.temporary])
        for task, result in done:
            before, warning = self._flying[task]
            try:
                status, reason = self._finish(task, result, before)
            except (OSError, FileError) as error:
                files.discard(result.temporary)
                status, reason = Status.FAILED, cause(error)
                if isinstance(error, OSError):
                    reason = f"cannot write {task.output}: {reason}"
            del self._flying[task]
            self._presence.leave(self._anchor(task))
            if warning and status is Status.WRITTEN:
                result = result._replace(warnings=[*result.warnings, warning])
            self._tell(task, status, reason, result)
        self.ledger.save_if_due()

    def _finish(
        self, task: Task, result: Result, before: os.stat_result | None
    ) -> tuple[Status, str]:
        if self.backup and task.output and result.temporary and not self.no_clobber:
            self.backup.keep(task.output, task.place)
        if before and files.has_changed(task.source, before):
            raise FileError("changed while it was being read; run again once it is complete")
        if result.error:
            raise FileError(result.error)
        if task.output is None:
            return Status.WRITTEN, ""
        if result.temporary:
            if before and self.job.preserve:  # Any sooner, and a sweep would think it old.
                os.utime(result.temporary, ns=(before.st_atime_ns, before.st_mtime_ns))
            if not self.no_clobber:
                os.replace(result.temporary, task.output)
            elif not files.publish_new(result.temporary, task.output):
                return Status.SKIPPED, _EXISTS
        if before:
            self.ledger.note(task, before, result)
        return (Status.WRITTEN, "") if result.temporary else (Status.SKIPPED, result.skip)

    def _anchor(self, task: Task) -> str:
        """A folder that exists, at or above the one in which the task's hidden file will be."""
        return self.folder or os.path.dirname(task.output or "") or os.curdir

    def _tell(
        self, task: Task, status: Status, reason: str = "", result: Result | None = None
    ) -> None:
        output = task.output or (None if task.error else STANDARD_STREAM)
        details = (result.warnings, result.fit, result.seconds, result.data) if result else ()
        self.report(Outcome(task.source, output, status, reason, *details))
