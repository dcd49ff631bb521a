"""Run a batch: a request is planned as tasks, and their outcomes come out."""

import contextlib
import functools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace

from enhance.batch.destinations.base import Destination
from enhance.batch.outcome import CallError, FileError, Outcome
from enhance.batch.plan.clashes import OwnFile
from enhance.batch.plan.inputs import Finder
from enhance.batch.plan.naming import Naming
from enhance.batch.progress import Progress
from enhance.batch.run.loop import Loop
from enhance.batch.system import runtime
from enhance.batch.system.signals import Signals
from enhance.batch.task import RunSettings, Task, Treatment


@dataclass
class Request:
    finder: Finder  # holds the inputs
    destination: Destination
    naming: Naming
    treatment_for: Callable[[str], Treatment]  # given a picture's path
    settings: RunSettings
    own_files: Sequence[OwnFile] = ()


def plan(request: Request) -> list[Task]:
    """A task for each output. Nothing is created. Raises CallError if the request is wrong."""
    inputs = request.destination.find_inputs(request.finder)
    for own in request.own_files:
        inputs = own.without_earlier(inputs, request.finder)
    sources = [
        (
            found,
            Task(
                found.path, request.treatment_for(found.path), found.data, found.error, found.name
            ),
        )
        for found in inputs
    ]
    tasks = request.destination.assign_outputs(sources, request.naming, request.finder)
    for own in request.own_files:
        own.check_outputs(tasks)
    return tasks


def run(
    request: Request, tasks: list[Task], progress: Progress, signals: Signals
) -> Generator[Outcome]:
    """Yield each planned task's outcome as it is done. Closing the generator stops the run cleanly.

    Raises CallError before any work if the request is wrong, and RunError if the run cannot go on.
    """
    destination, finder, settings = request.destination, request.finder, request.settings
    progress.planned(tasks, finder)
    if not tasks:
        return
    with signals.deferred():  # A signal raised inside an import may come out as another error.
        for path in {task.treatment.fit_on for task in tasks if task.treatment.fit_on}:
            destination.check_reference(path, tasks, progress.warn)
            tasks = _with_reference(tasks, path, settings)
        history = destination.open(tasks, finder, settings, progress.warn)
        with contextlib.closing(history):
            pruned = destination.pruning(history, tasks, finder, progress.warn)
            with_plan = None
            # Without a record to compare them with, a dry run has no use for a series' measures.
            needs_measures = destination.update or not settings.dry_run
            if needs_measures and any(task.treatment.series for task in tasks):
                runtime.prepare()

                from enhance.batch.run.series import Planner

                with_plan = Planner(tasks, history, progress, signals).with_plan
            progress.start(tasks)
            yield from Loop(destination, history, progress).run(tasks, with_plan, signals)
            for outcome in pruned:
                yield outcome._replace(method=request.treatment_for(outcome.input).method.name)
                signals.check()


def _with_reference(tasks: list[Task], path: str, settings: RunSettings) -> list[Task]:
    """The same tasks, with the picture of --fit-on measured once for each of their methods."""
    runtime.prepare()

    from enhance.batch.worker.fitting import fit_file

    measure = functools.cache(lambda method: fit_file(path, method, settings))

    @functools.cache
    def with_fit(treatment: Treatment) -> Treatment:
        if treatment.fit_on != path:
            return treatment
        fitted, digest = measure(treatment.method)
        return replace(treatment, fitted=fitted, fit_on_digest=digest)

    try:
        return [task._replace(treatment=with_fit(task.treatment)) for task in tasks]
    except FileError as error:
        raise CallError(f"--fit-on {path}: {error}") from error
