"""The batch loop: skip what is done, hand out the rest, and give each result its final name.

Only this loop renames, once for each task. So a task that a worker runs twice changes nothing, and
the record can be written between a result's making and its taking effect.
"""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError, Outcome, Status, cause
from enhance.batch.plan import outputs
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.record.ledger import Ledger
from enhance.batch.run.executor import Executor
from enhance.batch.system import files
from enhance.batch.system.signals import Signals

_POLL_SECONDS = 0.1
_EXISTS = "its output exists"


@dataclass
class Loop:
    job: Job
    start: Callable[[Task], Executor]  # called at the first file that needs work
    report: Callable[[Outcome], None]
    signals: Signals
    ledger: Ledger
    no_clobber: bool = False
    dry_run: bool = False
    _executor: Executor | None = None
    # Each task in flight, with the state of its source when it was handed out.
    _flying: dict[Task, os.stat_result | None] = field(default_factory=dict)

    def run(self, tasks: list[Task]) -> None:
        with self.signals.deferred():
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
                    files.sweep(outputs.folders_of(unsure), self.job.run_id)

    def _begin(self, task: Task) -> None:
        error, status, done = task.error, None, False
        if not error and task.data is None:
            try:
                status = os.stat(task.source)
                done = self.ledger.is_done(task, status)
            except (OSError, FileError) as failure:
                error = cause(failure)
        if error:
            self._tell(task, Status.FAILED, error)
        elif self.no_clobber and task.output and os.path.lexists(task.output):
            self._tell(task, Status.SKIPPED, _EXISTS)
        elif done:
            self._tell(task, Status.SKIPPED, self.ledger.done_reason)
        elif self.dry_run:
            self._tell(task, Status.PLANNED)
        else:
            self._executor = self._executor or self.start(task)
            self._flying[task] = status
            self._executor.submit(task)

    def _collect(self, seconds: float) -> None:
        assert self._executor
        done = self._executor.collect(seconds)
        self.signals.check()
        self.ledger.foresee([(task, result) for task, result in done if not result.error])
        for task, result in done:
            status, reason = self._finish(task, result, self._flying[task])
            del self._flying[task]
            self._tell(task, status, reason, result)
        self.ledger.save_if_due()

    def _finish(
        self, task: Task, result: Result, before: os.stat_result | None
    ) -> tuple[Status, str]:
        if before and files.has_changed(task.source, before):
            files.discard(result.temporary)
            return Status.FAILED, "changed while it was being read; run again once it is complete"
        if result.error:
            return Status.FAILED, result.error
        if task.output is None:
            return Status.WRITTEN, ""
        try:
            if self.no_clobber:
                if not files.publish_new(result.temporary, task.output):
                    return Status.SKIPPED, _EXISTS
            elif result.temporary:
                os.replace(result.temporary, task.output)
        except OSError as error:
            files.discard(result.temporary)
            return Status.FAILED, f"cannot write {task.output}: {cause(error)}"
        if before:
            self.ledger.note(task, before, result)
        return (Status.WRITTEN, "") if result.temporary else (Status.SKIPPED, "needs nothing")

    def _tell(
        self, task: Task, status: Status, reason: str = "", result: Result | None = None
    ) -> None:
        output = task.output or (None if task.error else STANDARD_STREAM)
        details = (result.warnings, result.fit, result.seconds, result.data) if result else ()
        self.report(Outcome(task.source, output, status, reason, *details))
