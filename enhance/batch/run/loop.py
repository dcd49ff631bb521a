"""The batch loop: skip what is done, hand out the rest, and give each result its final name.

Only this loop renames, once for each task. So a task that a worker runs twice changes nothing, and
the record can be written after a result is made and before it takes effect.
"""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from enhance.batch.destinations.base import Destination
from enhance.batch.outcome import PASSED_OVER, FileError, Outcome, Status, cause
from enhance.batch.progress import Progress
from enhance.batch.record import content
from enhance.batch.record.history import TO_DO, History
from enhance.batch.run.dispatcher import Dispatcher
from enhance.batch.run.executor import Finished, Work
from enhance.batch.system import files, leftovers, paths, writers
from enhance.batch.system.backup import Backup
from enhance.batch.system.signals import Signals
from enhance.batch.task import Bundle, Result, RunSettings, Task

_EXISTS, _OPEN = "its output exists", "it is open for writing"


class _Pending(NamedTuple):
    """A source that is with a worker."""

    source: os.stat_result | None  # as it was when it was handed out; None for a pipe
    warnings: list[Sequence[str]]  # for each task of its bundle, to be given once that is written
    settled: list[Outcome]  # of its other tasks, held back so that its outcomes come together


class Loop:
    def __init__(self, destination: Destination, history: History, progress: Progress) -> None:
        self.destination, self.history, self.settings = destination, history, history.settings
        self._progress, self._locks = progress, leftovers.FolderLocks()
        self._backup = destination.backup and Backup(destination.backup, self.settings.run_id)
        self._pending: dict[Bundle, _Pending] = {}

    def run(
        self, tasks: list[Task], refine: Callable[[Task], Task] | None, signals: Signals
    ) -> Iterator[Outcome]:
        """`refine` adds a series' plan to each task in its turn, which saves memory."""
        load_work = functools.partial(_load_work, self.destination, self.settings)
        dispatcher = Dispatcher(load_work, tasks, self.settings, signals)
        folders = paths.folders_of(task.output for task in tasks)
        if not self.settings.dry_run:
            leftovers.sweep(folders | {f for f, r in self.history.records.items() if r.writable})
        ready = map(refine, tasks) if refine else tasks
        with contextlib.closing(self._locks):
            try:
                for _, of_one_source in itertools.groupby(ready, lambda task: task.source):
                    yield from self._hand_out(of_one_source, dispatcher)
                    for done in dispatcher.finished():
                        yield from self._publish_all(done)
                for done in dispatcher.finished(wait_for_all=True):
                    yield from self._publish_all(done)
            finally:
                dispatcher.close()
                if not (dispatcher.executor and dispatcher.executor.may_repeat):
                    folders = paths.folders_of(t.output for t in itertools.chain(*self._pending))
                leftovers.sweep(folders, self.settings.run_id)

    def _hand_out(self, tasks: Iterable[Task], dispatcher: Dispatcher[Any]) -> Iterator[Outcome]:
        """Submit those of a source's tasks that need work. If none does, yield their outcomes."""
        source, warnings, settled = None, {}, []
        for task in tasks:
            outcome = Outcome.failed(task.error) if task.error else TO_DO
            try:
                if not task.error and task.data is None:
                    source = source or os.stat(task.source)
                    outcome = self.history.decide(task, source)
                    task = self.history.informed(task)
            except (OSError, FileError) as error:
                outcome = Outcome.failed(cause(error))
            if outcome.status is not Status.FAILED and self._is_taken(task):
                outcome = self._kept(task, outcome._replace(warnings=()))
            elif outcome.status is Status.PLANNED and source and self._is_being_written(task):
                outcome = self._postponed(task)
            if outcome.status is Status.PLANNED and not self.settings.dry_run:
                warnings[task] = outcome.warnings
            else:
                settled.append(
                    _named(TO_DO if outcome.status is Status.PLANNED else outcome, task, source)
                )
        if bundle := tuple(warnings):
            self._locks.enter(self._folder_to_lock(bundle[0]))
            self._pending[bundle] = _Pending(source, list(warnings.values()), settled)
            dispatcher.submit(bundle)
        else:
            yield from self._counted(settled)

    def _publish_all(self, done: Finished[list[Result]]) -> Iterator[Outcome]:
        answers = {
            bundle: each
            if isinstance(each, list)
            else [Result(Outcome.failed(str(each)))] * len(bundle)
            for bundle, each in done
        }
        pairs = (pair for answer in answers.items() for pair in zip(*answer, strict=True))
        self.history.before_rename([(task, result) for task, result in pairs if result.temporary])
        for bundle, results in answers.items():
            source, warnings, settled = self._pending[bundle]
            outcomes = [
                _named(self._publish(task, result, source, warning), task, source)
                for task, result, warning in zip(bundle, results, warnings, strict=True)
            ]
            del self._pending[bundle]
            self._locks.leave(self._folder_to_lock(bundle[0]))
            yield from self._counted(outcomes + settled)
        self.history.save(only_if_due=True)

    def _publish(
        self, task: Task, result: Result, source: os.stat_result | None, warnings: Sequence[str]
    ) -> Outcome:
        outcome, temporary, output = result.outcome, result.temporary, task.output or ""
        try:
            # A result that is redone from its original is our own, and needs no backup.
            if temporary and self._backup and not (self.destination.no_clobber or task.original):
                result = result._replace(backup=self._backup.keep(output, task.place))
            if source and (files.has_changed(task.source, source) or self._is_being_written(task)):
                raise FileError("changed while it was being read; run again once it is complete")
            # The times are set only now, since a sweep would take an old file for a leftover.
            if temporary and source and self.settings.preserve:
                os.utime(temporary, ns=(source.st_atime_ns, source.st_mtime_ns))
            if temporary and not self.destination.no_clobber:
                files.replace(temporary, output)
            elif temporary and not files.publish_new(temporary, output):
                return self._kept(task, outcome)
        except (OSError, FileError) as error:
            files.discard(temporary)
            reason = f"cannot write {output}: " * isinstance(error, OSError) + cause(error)
            return outcome._replace(
                status=Status.FAILED, reason=reason, changed=None, output_bytes=None
            )
        if source and outcome.status is not Status.FAILED:
            self.history.after_rename(task, source, result)
        return outcome.warned(*warnings) if temporary or task.only_filters else outcome

    def _kept(self, task: Task, outcome: Outcome) -> Outcome:
        """The outcome of a task whose existing output stays, because of --no-clobber."""
        is_up_to_date = outcome.status is Status.SKIPPED and outcome.reason != PASSED_OVER
        is_in_doubt = self.settings.filters and not (task.is_copy or is_up_to_date)
        if is_in_doubt and not content.has_level(task.output or "", self.settings):
            return Outcome.failed(
                f"{task.output} exists, and lacks --metadata {self.settings.metadata}; "
                "delete it, or leave out --no-clobber"
            )
        return outcome._replace(status=Status.SKIPPED, reason=_EXISTS)

    def _postponed(self, task: Task) -> Outcome:
        """The outcome of a task whose source is open for writing."""
        settings, message = self.settings, f"left for the next run, as {_OPEN}"
        if settings.filters and not task.is_copy:
            return Outcome.failed(f"not given --metadata {settings.metadata}, but {message}")
        return (
            Outcome.failed(message) if settings.is_hook else Outcome.skipped(_OPEN).warned(message)
        )

    def _counted(self, outcomes: list[Outcome]) -> Iterator[Outcome]:
        for outcome in outcomes:
            self._progress.advance(outcome.input)
            yield outcome

    def _is_taken(self, task: Task) -> bool:
        return bool(self.destination.no_clobber and task.output and os.path.lexists(task.output))

    def _is_being_written(self, task: Task) -> bool:
        return self.destination.waits_for_writers and writers.is_being_written(task.source)

    def _folder_to_lock(self, task: Task) -> str:
        """A folder that exists, at or above the one in which the task's hidden file will be."""
        return self.destination.folder or os.path.dirname(task.output or "") or os.curdir


def _load_work(destination: Destination, settings: RunSettings) -> Work[list[Result]]:
    from enhance.batch.worker import check, pipeline

    work = pipeline.write if destination.writes else check.measure
    return functools.partial(pipeline.process, work, destination, settings)


def _named(outcome: Outcome, task: Task, source: os.stat_result | None) -> Outcome:
    """Add to an outcome what its task knows. A piped output has a place, "-", and no path."""
    return outcome._replace(
        input=task.source,
        output=None if task.error else task.output or task.place or None,
        method=task.treatment.method.name,
        name="" if task.is_copy else task.name,
        rule=None if task.is_copy else task.treatment.rule,
        input_bytes=source.st_size if source else None if task.data is None else len(task.data),
        frame=task.frame,
    )
