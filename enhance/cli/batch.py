"""From a method's command line to a finished batch."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable

from enhance.batch.job import Fitted, Job, Task
from enhance.batch.outcome import CallError, FileError, RunError, cause
from enhance.batch.plan import lists, outputs
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.plan.naming import Naming
from enhance.batch.plan.patterns import Exclusion
from enhance.batch.record.ledger import Ledger
from enhance.batch.run.executor import Executor, Threads
from enhance.batch.run.loop import Loop
from enhance.batch.run.staging import Publisher
from enhance.batch.system import files, limits, runtime
from enhance.batch.system.backup import Backup
from enhance.batch.system.signals import Signals
from enhance.cli import checks, console, hints
from enhance.cli.call import Call
from enhance.cli.report import Report
from enhance.methods.settings import Method


def run(method: Method, call: Call) -> None:
    if call.check:  # It can be added to any command, and looks at the same pictures.
        call = dataclasses.replace(call, in_place=False, copy_rest=False, prune=False)
    elif call.inputs == (STANDARD_STREAM,) and call.output is None and not call.in_place:
        call.output = STANDARD_STREAM
    with console.command(call.jobs or limits.cores()) as signals:
        checks.check(method, call)
        report = Report(method.name, call)
        request = _request(call)
        work = outputs.make(request)
        try:
            if work.tasks:
                _execute(method, call, request, work, report, signals)
        finally:
            report.finish(work)
    sys.exit(report.exit_code)


def _request(call: Call) -> outputs.Request:
    listed = []
    if call.files_from is not None:
        listed = lists.parse(console.read(call.files_from), call.files_from, call.null)
    earlier_outputs = None
    if call.update:
        from enhance.batch.record import update

        earlier_outputs = update.earlier_outputs
    return outputs.Request(
        inputs=call.inputs,
        output=call.output,
        listed=listed,
        piped=console.read(STANDARD_STREAM) if STANDARD_STREAM in call.inputs else None,
        recursive=call.recursive,
        in_place=call.in_place,
        naming=Naming(call.format or (), call.resize or (), call.name),
        exclude=Exclusion(call.exclude or (), call.exclude_from),
        copy_rest=call.copy_rest,
        prune=call.prune,
        check=call.check,
        protected=[call.fit_on] if call.fit_on else [],
        root=call.root,
        backup=call.backup,
        earlier_outputs=earlier_outputs,
    )


def _execute(
    method: Method,
    call: Call,
    request: outputs.Request,
    work: outputs.Plan,
    report: Report,
    signals: Signals,
) -> None:
    if call.in_place and call.fit_on:
        _protect_reference(call.fit_on, work.tasks, call.update, report)
    workers = call.jobs or limits.cores()
    with signals.deferred():  # An exception raised inside an import may come out as another.
        fitted = None if call.fit_on is None else _fit(call.fit_on, method, call, workers)
    job = Job(
        method=method,
        max_megapixels=call.max_pixels,
        strength=call.strength,
        fitted=fitted,
        depth=int(call.depth) if call.depth else None,
        quality=call.quality,
        strip=call.strip,
        preserve=call.preserve,
        in_place=call.in_place,
        backs_up=call.backup is not None,
        check=call.check,
        series=call.series,
        previews=call.report is not None,
        digests=call.update and not call.check,
    )

    def start(first: Task, job: Job = job) -> Executor:
        if call.scheduler is None:
            return Threads(job, workers)

        from enhance.batch.run.cluster import Cluster

        return Cluster(job, call.scheduler, first)

    if work.folder and not call.dry_run and not all(task.error for task in work.tasks):
        if work.folder == call.output and (warning := hints.about_output(work.folder)):
            report.warn(warning)
        try:
            os.makedirs(work.folder, exist_ok=True)
        except OSError as error:
            raise RunError(f"{work.folder}: cannot create it: {cause(error)}") from error
    with (
        signals.deferred(),
        contextlib.closing(_ledger(job, call, request, work, report)) as ledger,
    ):
        refine = pruner = None
        if call.prune:
            from enhance.batch.record.mirror import Mirror
            from enhance.batch.record.prune import Pruner

            assert isinstance(ledger, Mirror)
            pruner = Pruner(ledger, work.tasks, work.finder.avoid)
            pruner.check_inputs()
        if call.series and (call.update or not call.dry_run):
            survey = dataclasses.replace(job, surveys=True, run_id=files.new_run_id())
            refine = _courses(
                method, work, lambda first: start(first, survey), ledger, report, signals
            )
        report.start(len(work.tasks))
        backup = Backup(call.backup, job.run_id) if call.backup else None
        publisher = Publisher(work.folder, backup, call.no_clobber, call.preserve)
        publisher.waits_for_writers = call.in_place or (call.update and not call.check)
        loop = Loop(job, start, report.add, signals, ledger, publisher, call.dry_run)
        loop.run(work.tasks, refine)
        if pruner:
            for outcome in pruner.run(backup, call.dry_run, report.warn):
                report.add(outcome)
                signals.check()


def _courses(
    method: Method,
    work: outputs.Plan,
    start: Callable[[Task], Executor],
    ledger: Ledger,
    report: Report,
    signals: Signals,
) -> Callable[[Task], Task]:
    runtime.prepare()

    from enhance.batch.run import series

    def measured(frames: list[Task]) -> dict[str, bytes]:
        report.start(len(frames), "measuring")
        measures = {}
        for source, measure in series.survey(frames, start, ledger, signals):
            measures[source] = measure
            report.advance()
        return measures

    return series.Courses(method, work.tasks, measured).steered


def _protect_reference(path: str, tasks: list[Task], update: bool, report: Report) -> None:
    identity = files.identity_of(path)
    if identity and any(files.identity_of(task.source) == identity for task in tasks):
        problem = (
            f"--fit-on {path}: this run replaces it, so the next would fit differently; "
            "copy it out of the inputs and give the copy"
        )
        if update:
            raise CallError(problem)
        report.warn(problem)


def _fit(path: str, method: Method, call: Call, threads: int) -> Fitted:
    runtime.prepare()

    from enhance.batch.run import measuring

    try:
        return measuring.fit_on(path, method, call.max_pixels, threads)
    except FileError as error:
        raise CallError(f"--fit-on {path}: {error}") from error


def _ledger(
    job: Job, call: Call, request: outputs.Request, work: outputs.Plan, report: Report
) -> Ledger:
    if not call.update:
        return Ledger()

    from enhance.batch.record import update

    return update.begin(job, request, work, call.dry_run, report.warn)
