"""The batch loop: skip what is done, hand out the rest, and give each result its final name.

Only this loop renames, once for each task. So a task that a worker runs twice changes nothing, and
the record can be written between a result's making and its taking effect.
"""

import contextlib
import itertools
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from enhance.batch.job import Bundle, Job, Result, Task
from enhance.batch.outcome import FileError, Outcome, Status, cause
from enhance.batch.plan import outputs
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.record.ledger import Ledger, Verdict
from enhance.batch.run.executor import POLL_SECONDS, Executor
from enhance.batch.run.staging import Publisher
from enhance.batch.system import leftovers
from enhance.batch.system.signals import Signals

_EXISTS = "its output exists"
_BEING_WRITTEN = "it is open for writing"


class _Flight(NamedTuple):
    source: os.stat_result | None  # as it was when its tasks were handed out
    warnings: dict[Task, str]  # the tasks that need work, each with what to say once it is done
    settled: list[Outcome]  # of its other tasks, so that a picture's outcomes come together


@dataclass
class Loop:
    job: Job
    start: Callable[[Task], Executor]  # called at the first file that needs work
    report: Callable[[Outcome], None]
    signals: Signals
    ledger: Ledger
    publisher: Publisher
    dry_run: bool = False
    _executor: Executor | None = None
    _flying: dict[Bundle, _Flight] = field(default_factory=dict)
    _presence: leftovers.Presence = field(default_factory=leftovers.Presence)

    def run(self, tasks: list[Task], refine: Callable[[Task], Task] | None = None) -> None:
        """`refine` adds to a task, when its turn comes, what is too large to hold for all."""
        if not self.dry_run:
            leftovers.sweep(outputs.folders_of(tasks) | self.ledger.folders())
        with self.signals.deferred(), contextlib.closing(self._presence):
            try:
                polled = time.monotonic()
                for _, of_one_source in itertools.groupby(tasks, lambda task: task.source):
                    self.signals.check()
                    self._begin([refine(task) if refine else task for task in of_one_source])
                    if self._flying and time.monotonic() - polled > POLL_SECONDS:
                        self._collect(0)  # A long row of skipped files must not hold results back.
                        polled = time.monotonic()
                    while self._executor and len(self._flying) >= self._executor.capacity:
                        self._collect(POLL_SECONDS)
                while self._flying:
                    self._collect(POLL_SECONDS)
            finally:
                if self._executor:
                    self._executor.close()
                    unsure = tasks if self._executor.may_repeat else itertools.chain(*self._flying)
                    leftovers.sweep(outputs.folders_of(unsure), self.job.run_id)

    def _begin(self, tasks: list[Task]) -> None:
        source, warnings, settled = None, {}, []
        for task in tasks:
            error, verdict = task.error, Verdict()
            if not error and task.data is None:
                try:
                    source = source or os.stat(task.source)
                    verdict = self.ledger.judge(task, source)
                except (OSError, FileError) as failure:
                    error = cause(failure)
            known = Result(size=verdict.size, output_bytes=verdict.output_bytes)
            if error:
                settled.append(_outcome(task, Status.FAILED, error, source))
            elif skip := (_EXISTS if self.publisher.is_taken(task) else verdict.skip):
                settled.append(_outcome(task, Status.SKIPPED, skip, source, known))
            elif source and self.publisher.is_being_written(task.source):
                warned = Result(warnings=[f"left for the next run, as {_BEING_WRITTEN}"])
                settled.append(_outcome(task, Status.SKIPPED, _BEING_WRITTEN, source, warned))
            elif self.dry_run:
                settled.append(_outcome(task, Status.PLANNED, "", source))
            else:
                warnings[task] = verdict.warning
        if bundle := tuple(warnings):
            self._presence.enter(self.publisher.anchor(bundle[0]))
            self._executor = self._executor or self.start(bundle[0])
            self._flying[bundle] = _Flight(source, warnings, settled)
            self._executor.submit(bundle)
        else:
            for outcome in settled:
                self.report(outcome)

    def _collect(self, seconds: float) -> None:
        assert self._executor
        done = self._executor.collect(seconds)
        self.signals.check()
        pairs = [pair for each in done for pair in zip(*each, strict=True)]
        self.ledger.foresee([(task, result) for task, result in pairs if result.temporary])
        for bundle, results in done:
            flight = self._flying[bundle]
            outcomes = [self._finish(*pair, flight) for pair in zip(bundle, results, strict=True)]
            del self._flying[bundle]
            self._presence.leave(self.publisher.anchor(bundle[0]))
            for outcome in outcomes + flight.settled:
                self.report(outcome)
        self.ledger.save_if_due()

    def _finish(self, task: Task, result: Result, flight: _Flight) -> Outcome:
        source = flight.source
        try:
            is_published = self.publisher.publish(task, result, source)
        except FileError as error:
            failed = result._replace(changed=None, output_bytes=None)
            return _outcome(task, Status.FAILED, str(error), source, failed)
        if result.temporary and not is_published:
            return _outcome(task, Status.SKIPPED, _EXISTS, source, result)
        if source:
            self.ledger.note(task, source, result)
        if is_published or result.data:
            if warning := flight.warnings[task]:
                result = result._replace(warnings=[*result.warnings, warning])
            return _outcome(task, Status.WRITTEN, "", source, result)
        status = Status.PLANNED if result.changed else Status.SKIPPED
        return _outcome(task, status, result.skip or "needs nothing", source, result)


def _outcome(
    task: Task,
    status: Status,
    reason: str,
    source: os.stat_result | None,
    result: Result = Result(),  # noqa: B008  # a tuple
) -> Outcome:
    return Outcome(
        task.source,
        task.output or (None if task.error or not task.place else STANDARD_STREAM),
        status,
        reason,
        result.warnings,
        result.fit,
        result.seconds,
        result.data,
        result.changed,
        result.size,
        source.st_size if source else None if task.data is None else len(task.data),
        result.output_bytes,
        result.preview,
        task.frame,
    )
