"""From a method's command line to a finished batch."""

import contextlib
import os
import sys

from enhance.batch.job import Fitted, Job, Task
from enhance.batch.outcome import CallError, FileError, RunError, cause
from enhance.batch.plan import lists, outputs
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.record.ledger import Ledger
from enhance.batch.run.executor import Executor, Threads
from enhance.batch.run.loop import Loop
from enhance.batch.system import files, limits
from enhance.batch.system.backup import Backup
from enhance.batch.system.signals import Signals
from enhance.cli import console
from enhance.cli.call import Call
from enhance.cli.report import Report
from enhance.methods.settings import Method


def run(method: Method, call: Call) -> None:
    if call.inputs == (STANDARD_STREAM,) and call.output is None and not call.in_place:
        call.output = STANDARD_STREAM
    with console.command() as signals:
        _check(method, call)
        report = Report(
            method.name,
            json=call.json,
            progress=call.progress,
            quiet=call.quiet,
            verbose=call.verbose,
        )
        request = _request(call)
        work = outputs.make(request)
        if work.tasks:
            _execute(method, call, request, work, report, signals)
        else:
            hint = (
                "; add -r to look in subfolders"
                if work.saw_subfolders and not call.recursive
                else ""
            )
            report.remark(f"no images found{hint}")
    sys.exit(report.exit_code)


def _check(method: Method, call: Call) -> None:
    piped, to_pipe = STANDARD_STREAM in call.inputs, call.output == STANDARD_STREAM
    rules = (
        (not call.inputs and call.files_from is None, "give an INPUT, or a list with --files-from"),
        (call.output is None and not call.in_place, "say where to write: -o OUT, or --in-place"),
        (call.output == "", "-o needs a path"),
        (call.backup == "", "--backup needs a folder"),
        (call.backup and to_pipe, "--backup needs files, not a pipe"),
        (
            call.root is not None and not os.path.isdir(call.root),
            f"--root {call.root}: is not a folder",
        ),
        (call.null and call.files_from is None, "-0 goes with --files-from"),
        (call.quiet and call.verbose, "-q and -v contradict each other"),
        (call.in_place and call.no_clobber, "--in-place and --no-clobber contradict each other"),
        (call.in_place and call.format, "--in-place keeps each file's format; convert with -o"),
        (call.in_place and (piped or to_pipe), "--in-place needs files, not a pipe"),
        (call.update and (piped or to_pipe), "--update needs files, not a pipe"),
        (call.scheduler == "", "--scheduler needs an address"),
        (call.scheduler and (piped or to_pipe), "--scheduler needs files, not a pipe"),
        (
            call.fit_on and not method.measures,
            "--gain and --shift leave nothing for --fit-on to fit",
        ),
        (
            [*call.inputs, call.files_from].count(STANDARD_STREAM) > 1,
            "standard input can be read only once",
        ),
        (
            to_pipe and call.json and not call.dry_run,
            "--json and the picture cannot share standard output; give a file with -o",
        ),
        (to_pipe and not call.dry_run and sys.stdout.isatty(), console.NO_PICTURE_ON_TERMINAL),
        (piped and sys.stdin.isatty(), "standard input is a terminal; pipe a picture in"),
    )
    for broken, message in rules:
        if broken:
            raise CallError(message)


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
        extension=f".{call.format}" if call.format else "",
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
        extension=work.extension,
        quality=call.quality,
        strip=call.strip,
        preserve=call.preserve,
        in_place=call.in_place,
        backs_up=call.backup is not None,
        digests=call.update,
    )

    def start(first: Task) -> Executor:
        if call.scheduler is None:
            return Threads(job, workers)

        from enhance.batch.run.cluster import Cluster

        return Cluster(job, call.scheduler, first)

    if work.folder and not call.dry_run and not all(task.error for task in work.tasks):
        try:
            os.makedirs(work.folder, exist_ok=True)
        except OSError as error:
            raise RunError(f"{work.folder}: cannot create it: {cause(error)}") from error
    with (
        signals.deferred(),
        contextlib.closing(_ledger(job, call, request, work, report)) as ledger,
    ):
        if not call.dry_run:
            report.start_bar(len(work.tasks))
        try:
            backup = Backup(call.backup, job.run_id) if call.backup else None
            loop = Loop(
                job,
                start,
                report.add,
                signals,
                ledger,
                work.folder,
                backup,
                call.no_clobber,
                call.dry_run,
            )
            loop.run(work.tasks)
        finally:
            report.finish(len(work.tasks))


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
    from enhance.batch.system import runtime

    runtime.prepare()

    from enhance.batch.run import work

    try:
        return work.fit_on(path, method, call.max_pixels, threads)
    except FileError as error:
        raise CallError(f"--fit-on {path}: {error}") from error


def _ledger(
    job: Job, call: Call, request: outputs.Request, work: outputs.Plan, report: Report
) -> Ledger:
    if not call.update:
        return Ledger()

    from enhance.batch.record import update

    return update.begin(job, request, work, call.dry_run, report.warn)
