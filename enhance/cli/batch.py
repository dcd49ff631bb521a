"""Turn a call's options into a request, and run it. `enhance.run` comes this way too."""

import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from enhance.batch import destinations, runner
from enhance.batch.destinations.check import Check
from enhance.batch.destinations.single import NEED_FILES
from enhance.batch.outcome import CallError, Outcome, RunError, cause
from enhance.batch.plan import lists
from enhance.batch.plan.clashes import OwnFile
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder
from enhance.batch.plan.naming import Naming
from enhance.batch.plan.patterns import Exclusion
from enhance.batch.progress import Progress
from enhance.batch.system import files, limits, paths
from enhance.batch.system.signals import Signals
from enhance.batch.task import RunSettings, Task, Treatment
from enhance.cli import console, flags
from enhance.cli.advice import CopyAdvice, PositionAdvice
from enhance.cli.options import CONFLICTS, Options
from enhance.cli.rules import Rules
from enhance.methods.settings import Method

if TYPE_CHECKING:
    from enhance.batch.manifest import Manifest
    from enhance.review.page import Page


@paths.working_folder_needed()
def run(
    method: Method,
    o: Options,
    progress: Progress,
    signals: Signals,
    on_outcome: Callable[[Outcome], object],
) -> None:
    _validate(method, o)
    started = time.monotonic()
    rules = Rules(o.rules, Treatment(method, o.strength, o.series, o.fit_on))
    request = _request(o, rules.treatment_for)
    tasks = runner.plan(request)
    # The warnings come before any work, since a mistyped pattern may cost an original.
    for warning in (*_unmatched_patterns(request.finder), *rules.warnings()):
        progress.warn(warning)
    page = _page(method, o, rules) if o.report and not o.dry_run else None
    manifest = _manifest(o, request, tasks) if o.manifest and not (o.dry_run or o.check) else None
    positions = PositionAdvice() if not (o.metadata or o.strip or o.web) else None
    copies = CopyAdvice() if o.copy_rest and request.settings.metadata != "all" else None
    listeners = [each.add for each in (page, manifest, positions, copies) if each]

    def write_page() -> None:
        if page and o.report and progress.left is not None and page.has_news:
            files.write_whole(o.report, page.render(time.monotonic() - started, progress.left))

    try:
        with contextlib.closing(runner.run(request, tasks, progress, signals)) as outcomes:
            for outcome in outcomes:
                for listener in (*listeners, on_outcome):
                    listener(outcome)
        for warning in itertools.chain(*(each.lines() for each in (positions, copies) if each)):
            progress.warn(warning)
        if manifest:
            manifest.write(progress.warn)
    except BaseException:
        try:
            write_page()
        except Exception as error:  # A failed report must not hide what stopped the run.
            is_explained = isinstance(error, RunError)
            progress.warn(
                str(error) if is_explained else f"{o.report}: not written: {cause(error)}"
            )
        raise
    write_page()


def _unmatched_patterns(finder: Finder) -> Iterator[str]:
    for pattern in finder.exclude.unmatched([*finder.inputs, *finder.listed]):
        yield f"--exclude {pattern}: warning: it matches nothing"


def _own_files(o: Options) -> Iterator[OwnFile]:
    if o.report:
        from enhance.review import earlier

        yield OwnFile("--report", o.report, earlier.is_ours)
    if o.manifest and not o.check:
        from enhance.batch import manifest

        yield OwnFile("--manifest", o.manifest, manifest.is_ours)


def _manifest(o: Options, request: runner.Request, tasks: list[Task]) -> "Manifest":
    from enhance.batch.manifest import Manifest

    return Manifest(o.manifest or "", request, tasks)


def _page(method: Method, o: Options, rules: Rules) -> "Page":
    import shlex
    import subprocess

    from enhance.review.page import Page
    from enhance.review.saving import RulesFile, as_toml

    names = (f"rules{f'-{number}' * (number > 1)}.toml" for number in itertools.count(1))
    path = o.rules or next(name for name in names if not os.path.lexists(name))
    # In place, a call without --update would enhance this run's results a second time.
    added = ["--rules", path] * (not o.rules) + ["--update"] * (o.in_place and not o.update)
    words = ["enhance", method.name, *added, *o.words]
    command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    is_final = o.in_place and not o.check and not (o.backup and o.update)
    caveat = "A replaced picture can be redone only if its run had --backup and --update."
    text = rules.text
    if not rules.is_extensible():
        text = "\n\n".join(f"[[rule]]\n{as_toml(table)}" for table in rules.tables)
    saved = RulesFile(path, text, command, caveat * is_final, rules.keys_of)
    return Page(method.name, o.check, o.report or "", saved, o.update, o.jobs or limits.cores())


def _request(o: Options, treatment_for: Callable[[str], Treatment]) -> runner.Request:
    kind = destinations.choose(o.inputs, o.output, o.in_place, o.check, o.files_from is not None)
    destination = kind(
        o.output, o.update, o.backup, o.no_clobber, o.prune or o.prune_stale, o.prune_stale
    )
    destination.validate(vars(o))
    finder = Finder(o.inputs, recursive=o.recursive, root=o.root)
    finder.exclude = Exclusion(o.exclude or (), o.exclude_from)
    finder.with_rest = o.copy_rest and kind.writes
    if o.files_from is not None:
        finder.listed = lists.parse(console.read(o.files_from), o.files_from, o.null)
    if STANDARD_STREAM in o.inputs:
        finder.piped = console.read(STANDARD_STREAM)
    metadata = o.metadata or ("none" if o.strip else "credit" if o.web else "all")
    finder.with_unread = o.in_place and metadata != "all"  # A raw file would keep its position.
    encoding = int(o.depth) if o.depth else None, o.quality or (), metadata, o.web, o.format or ()
    running = o.jobs or limits.cores(), o.scheduler, o.dry_run and kind.writes
    settings = RunSettings(o.max_pixels, *encoding, o.preserve, o.report is not None, *running)
    naming = Naming(o.format or (), o.resize or (), o.name)
    return runner.Request(finder, destination, naming, treatment_for, settings, [*_own_files(o)])


def _validate(method: Method, o: Options) -> None:
    """Refuse a call that is wrong for any destination."""
    for name in ("output", "backup", "scheduler", "name", "report", "fit_on", "rules", "manifest"):
        if getattr(o, name) == "":
            raise CallError(f"{flags.name_of(name)} cannot be empty")
    for (one, other), message in CONFLICTS.items():
        if getattr(o, one) and getattr(o, other):
            raise CallError(message)
    for name, message in NEED_FILES.items() if STANDARD_STREAM in o.inputs else ():
        if getattr(o, name) and not (o.check and name in Check.unsuited and name != "update"):
            raise CallError(message.format(flags.name_of(name)))
    if not o.inputs and o.files_from is None:
        raise CallError("give an INPUT, or a list with --files-from")
    if [*o.inputs, o.files_from].count(STANDARD_STREAM) > 1:
        raise CallError("standard input can be read only once")
    if o.null and o.files_from is None:
        raise CallError("-0 goes with --files-from")
    if o.root is not None and not os.path.isdir(o.root):
        raise CallError(f"--root {o.root}: is not a folder")
    if o.report and (os.path.isdir(o.report) or not o.report.lower().endswith((".html", ".htm"))):
        raise CallError(f"--report {o.report}: needs the name of a page, such as review.html")
    if o.manifest and (os.path.isdir(o.manifest) or not o.manifest.lower().endswith(".json")):
        raise CallError(f"--manifest {o.manifest}: needs a name such as pictures.json")
    if o.series and method.series_obstacle:
        raise CallError(method.series_obstacle)
    if (o.fit_on or o.series) and not method.measures:
        raise CallError("--gain and --shift leave nothing for --fit-on or --series to fit")
