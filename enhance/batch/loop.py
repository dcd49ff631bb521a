"""The main loop of a run: plan the tasks, skip those done, send the rest to workers.

Workers write only temporary files, and this loop renames them to the outputs. So a task may safely
run twice, and the --update record can note a result before that result replaces any file.
"""

import contextlib
import functools
import importlib.util
import itertools
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from enhance import catalog
from enhance.batch.destinations import Destination
from enhance.batch.executors import Dispatcher
from enhance.batch.executors.threads import Finished, Work
from enhance.batch.outcome import CallError, FileError, Outcome, Skip, Status, cause
from enhance.batch.plan.inputs import Finder
from enhance.batch.plan.outputs import Naming, OwnFile, renumbered
from enhance.batch.record.history import TO_DO, History, has_policy
from enhance.batch.system import files, paths, runtime
from enhance.batch.system.backup import Backup
from enhance.batch.system.runtime import Signals
from enhance.batch.task import Bundle, Progress, Result, RunSettings, Task, Treatment


@dataclass
class Request:
    finder: Finder  # holds the inputs
    destination: Destination
    naming: Naming
    treatment_for: Callable[[str], Treatment]  # returns the steps for the picture at a path
    settings: RunSettings
    own_files: Sequence[OwnFile] = ()
    on_accepted: Callable[[], None] = lambda: None  # called once the request is known to be valid


def plan(request: Request) -> list[Task]:
    """Return a task for each output, without writing anything. Raises CallError if invalid."""
    inputs = request.destination.find_inputs(request.finder)
    for own in request.own_files:
        inputs = own.without_earlier(inputs, request.finder)
    sources = [
        (f, Task(f.path, request.treatment_for(f.path), data=f.data, error=f.error, name=f.name))
        for f in inputs
    ]
    tasks = request.destination.assign_outputs(sources, request.naming, request.finder)
    if any(task.extension == ".pdf" for task in tasks) and not importlib.util.find_spec("pikepdf"):
        raise CallError(catalog.NEEDS_PDF_EXTRA)
    for own in request.own_files:
        tasks = list(own.check_outputs(tasks, lenient=bool(request.destination.move_to)))
    return tasks


def outcomes(
    request: Request, tasks: list[Task], progress: Progress, signals: Signals
) -> Generator[Outcome]:
    """Yield each planned task's outcome as it is done. Closing the generator stops the run cleanly.

    Raises CallError before any work if the request is wrong, and RunError if the run cannot go on.
    """
    destination, finder, settings = request.destination, request.finder, request.settings
    if not tasks:
        request.on_accepted()
        progress.left = 0
        return
    with signals.deferred():  # Ctrl-C inside an import could surface as an unrelated error.
        for path in {task.treatment.fit_on for task in tasks if task.treatment.fit_on}:
            destination.check_fit_on(path, tasks, progress.warn)
            tasks = _with_fit_on(tasks, path, settings)
        history = destination.open(tasks, finder, settings, progress.warn)
        with contextlib.closing(history):
            pruned = destination.prepare_pruning(history, tasks, finder, progress.warn)
            request.on_accepted()
            with_plan = None
            # A dry run measures a series only with --update, to tell which frames are out of date.
            needs_measures = destination.update or not settings.dry_run
            if needs_measures and any(task.treatment.series for task in tasks):
                runtime.prepare()

                from enhance.batch.series import Planner

                with_plan = Planner(tasks, history, progress, signals).with_plan
            progress.start(tasks)
            yield from _TaskRunner(destination, history, progress).run(tasks, with_plan, signals)
            for warning in history.warnings() if progress.shows_warnings else ():
                progress.warn(warning)
            for outcome in pruned:
                yield outcome._replace(method=request.treatment_for(outcome.input).method.name)
                signals.check()


def _with_fit_on(tasks: list[Task], path: str, settings: RunSettings) -> list[Task]:
    """Return the tasks with their steps fitted to the --fit-on picture at `path`."""
    runtime.prepare()

    from enhance.batch.pipeline import fit_reference

    measure = functools.cache(lambda steps: fit_reference(path, steps, settings))

    @functools.cache
    def with_fit(treatment: Treatment) -> Treatment:
        if treatment.fit_on != path:
            return treatment
        steps, digest = measure(treatment.steps)
        return replace(treatment, steps=steps, fit_on_digest=digest)

    try:
        return [task._replace(treatment=with_fit(task.treatment)) for task in tasks]
    except FileError as error:
        raise CallError(f"--fit-on {path}: {error}") from error


class _Pending(NamedTuple):
    """A source that a worker is processing."""

    source: os.stat_result | None  # the file's status when it was submitted; None for a pipe
    warnings: dict[Task, Sequence[str]]  # shown once the task's output is written
    settled: list[Outcome]  # outcomes of the source's tasks that were skipped or failed at once


class _TaskRunner:
    def __init__(self, destination: Destination, history: History, progress: Progress) -> None:
        self.destination, self.history, self.settings = destination, history, history.settings
        self._progress, self._locks = progress, files.FolderLocks()
        self._backup = destination.backup and Backup(destination.backup, self.settings.run_id)
        self._pending: dict[Bundle, _Pending] = {}
        # With --move-to, a new picture may reuse an old name, so its output gets a number.
        self._renumbers = bool(destination.move_to) and not destination.no_clobber
        self._planned: set[str | None] = set()

    def run(
        self, tasks: list[Task], refine: Callable[[Task], Task] | None, signals: Signals
    ) -> Iterator[Outcome]:
        """Run the tasks and yield their outcomes. `refine` adds the --series plan to a task."""
        load_work = functools.partial(_load_work, self.destination, self.settings)
        dispatcher = Dispatcher(load_work, tasks, self.settings, signals)
        folders = paths.parent_folders(task.output for task in tasks)
        self._planned = {task.output for task in tasks if self._renumbers}
        if not self.settings.dry_run:
            files.sweep(folders | {f for f, r in self.history.records.items() if r.writable})
        ready = map(refine, tasks) if refine else tasks
        with contextlib.closing(self._locks):
            try:
                for _, of_one_source in itertools.groupby(ready, lambda task: task.source):
                    yield from self._submit(of_one_source, dispatcher)
                    for done in dispatcher.finished():
                        yield from self._publish_all(done)
                for done in dispatcher.finished(wait_for_all=True):
                    yield from self._publish_all(done)
            finally:
                dispatcher.close()
                if dispatcher.executor:  # A stopped or repeated task leaves a temporary file.
                    files.sweep(folders, self.settings.run_id)

    def _submit(self, tasks: Iterable[Task], dispatcher: Dispatcher[Any]) -> Iterator[Outcome]:
        """Submit those of a source's tasks that need work. If none does, yield their outcomes."""
        source, warnings, decided = None, {}, []
        for task in tasks:
            outcome = Outcome.failed(task.error) if task.error else TO_DO
            try:
                if not task.error and task.data is None:
                    source = source or os.stat(task.source)
                    outcome, task = self.history.decide(task, source)
            except (OSError, FileError) as error:
                outcome = Outcome.failed(cause(error))
            if outcome.status is not Status.FAILED and self._would_clobber(task):
                outcome = self._not_clobbered(task, outcome._replace(warnings=()))
            elif outcome.status is Status.PLANNED and source and self._is_being_written(task):
                outcome = self._postponed_outcome(task)
            if outcome.status is Status.PLANNED and not self.settings.dry_run:
                # Numbered outputs overwrite nothing, so drop the warning about overwriting.
                warnings[task] = () if self._renumbers else outcome.warnings
            else:
                decided.append((task, TO_DO if outcome.status is Status.PLANNED else outcome))
        names = self._renumbered({task: "" for task, outcome in decided if outcome is TO_DO})
        settled = [_completed(outcome, names.get(task, task), source) for task, outcome in decided]
        if bundle := tuple(warnings):
            self._locks.enter(self._folder_to_lock(bundle[0]))
            self._pending[bundle] = _Pending(source, warnings, settled)
            dispatcher.submit(bundle)
        else:
            yield from self._with_progress(settled)

    def _publish_all(self, done: Finished[list[Result]]) -> Iterator[Outcome]:
        results, names = dict[Task, Result](), dict[Task, Task]()

        def staged(tasks: Iterable[Task]) -> dict[Task, str]:
            return {task: results[task].temporary for task in tasks if results[task].temporary}

        for bundle, answer in done:
            if isinstance(answer, FileError):
                answer = [Result(Outcome.failed(str(answer)))] * len(bundle)
            results.update(zip(bundle, answer, strict=True))
            names |= self._renumbered(staged(bundle))
        self.history.before_rename([(names.get(t, t), results[t]) for t in staged(results)])
        for bundle, _ in done:
            (source, warnings, settled), outcomes = self._pending.pop(bundle), []
            for index, task in enumerate(bundle):
                result, warning = results[task], warnings[task]
                while not (final := self._publish(names.get(task, task), result, source, warning)):
                    names |= self._renumbered(staged(bundle[index:]))
                outcomes.append(_completed(final, names.get(task, task), source))
            self._locks.leave(self._folder_to_lock(bundle[0]))
            yield from self._with_progress(outcomes + settled)
        self.history.save(only_if_due=True)

    def _renumbered(self, staged: dict[Task, str]) -> dict[Task, Task]:
        return renumbered(staged, self._planned) if self._renumbers else {}

    def _publish(
        self, task: Task, result: Result, source: os.stat_result | None, warnings: Sequence[str]
    ) -> Outcome | None:
        """Rename a result to its output path. Returns None if another run took that name first."""
        outcome, temporary, output = result.outcome, result.temporary, task.output or ""
        replaces = not (self.destination.no_clobber or self._renumbers)
        try:
            # A picture that is redone from its backup needs no second backup.
            if temporary and self._backup and replaces and not task.original:
                result = result._replace(backup=self._backup.keep(output, task.relative_path))
            if source and (files.has_changed(task.source, source) or self._is_being_written(task)):
                raise FileError("changed while it was being read; run again once it is complete")
            # Set the times last: other runs delete temporary files that look old.
            if temporary and source and self.settings.preserve:
                os.utime(temporary, ns=(source.st_atime_ns, source.st_mtime_ns))
            if temporary and replaces:
                files.replace(temporary, output)
            elif temporary and self._renumbers:
                _rename_unless_duplicate(temporary, output)
            elif temporary and not files.publish_new(temporary, output):
                return self._not_clobbered(task, outcome)
        except (OSError, FileError) as error:
            if self._renumbers and isinstance(error, FileExistsError) and not os.path.isdir(output):
                return None
            files.discard(temporary)
            reason = f"cannot write {output}: " * isinstance(error, OSError) + cause(error)
            return outcome._replace(
                status=Status.FAILED, reason=reason, changed=None, output_bytes=None
            )
        if source and outcome.status is not Status.FAILED:
            self.history.after_rename(task, source, result)
            outcome = outcome._replace(origin=self.destination.origin(task, result))
        return outcome.warned(*warnings) if temporary or task.only_filters else outcome

    def _not_clobbered(self, task: Task, outcome: Outcome) -> Outcome:
        """The outcome of a task whose existing output stays, because of --no-clobber."""
        is_up_to_date = outcome.status is Status.SKIPPED and outcome.skip is not Skip.PASSED_OVER
        is_in_doubt = self.settings.filters and not (task.is_copy or is_up_to_date)
        if is_in_doubt and not has_policy(task.output or "", self.settings):
            return Outcome.failed(
                f"{task.output} exists, and lacks --metadata {self.settings.metadata}; "
                "delete it, or leave out --no-clobber"
            )
        return outcome._replace(status=Status.SKIPPED, reason=Skip.EXISTS.value, skip=Skip.EXISTS)

    def _postponed_outcome(self, task: Task) -> Outcome:
        """The outcome of a task whose source is open for writing."""
        settings, message = self.settings, f"left for the next run, as {Skip.OPEN.value}"
        if settings.filters and not task.is_copy:
            return Outcome.failed(f"--metadata {settings.metadata} was not applied: {message}")
        if settings.is_hook:
            return Outcome.failed(message)
        return Outcome.skipped(Skip.OPEN).warned(message)

    def _with_progress(self, outcomes: list[Outcome]) -> Iterator[Outcome]:
        for outcome in outcomes:
            self._progress.advance(outcome.input)
            yield outcome

    def _would_clobber(self, task: Task) -> bool:
        return bool(self.destination.no_clobber and task.output and os.path.lexists(task.output))

    def _is_being_written(self, task: Task) -> bool:
        return self.destination.waits_for_writers and files.is_being_written(task.source)

    def _folder_to_lock(self, task: Task) -> str:
        """Return an existing folder at or above the one that the task's temporary file goes in."""
        return self.destination.folder or os.path.dirname(task.output or "") or os.curdir


def _rename_unless_duplicate(temporary: str, output: str) -> None:
    """Rename `temporary` to `output`, or delete it if `output` already has the same bytes."""
    if files.is_copy(output, temporary):
        files.discard(temporary)
        with contextlib.suppress(FileNotFoundError, PermissionError):
            files.sync(output)
    else:
        files.rename_new(temporary, output)


def _load_work(destination: Destination, settings: RunSettings) -> Work[list[Result]]:
    """Return the function that a worker runs on each source. This imports OpenCV, which is slow."""
    from enhance.batch import pipeline

    work = pipeline.enhance
    if not destination.writes:
        from enhance.batch import check

        work = check.measure
    elif settings.takes_pdfs:
        from enhance.batch import documents

        work = documents.enhance
    return functools.partial(pipeline.process, work, destination, settings)


def _completed(outcome: Outcome, task: Task, source: os.stat_result | None) -> Outcome:
    """Fill in an outcome's paths and settings. A piped output is called "-"."""
    return outcome._replace(
        input=task.source,
        output=None if task.error else task.output or task.relative_path or None,
        method=task.treatment.method.name,
        name="" if task.is_copy else task.name,
        rule=None if task.is_copy else task.treatment.rule,
        settings=None if task.is_copy else task.treatment.settings,
        input_bytes=source.st_size if source else None if task.data is None else len(task.data),
        frame=task.frame,
    )
