"""Calls that are wrong, whatever the files hold."""

import os
import sys

from enhance.batch.outcome import CallError
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.cli import console, flags
from enhance.cli.call import Call
from enhance.methods.settings import Method

_CONTRADICTIONS = [("in_place", other) for other in ("no_clobber", "name", "copy_rest", "prune")]
_CONTRADICTIONS += [("series", "fit_on")]
_NEED_FILES = ("series", "in_place", "update", "scheduler", "backup", "copy_rest")
_NEED_VALUES = ("output", "backup", "scheduler", "name", "report")


def check(method: Method, call: Call) -> None:
    piped, to_pipe = STANDARD_STREAM in call.inputs, call.output == STANDARD_STREAM
    for name in _NEED_VALUES:
        if getattr(call, name) == "":
            raise CallError(f"{flags.name_of(name)} cannot be empty")
    for pair in _CONTRADICTIONS:
        if all(getattr(call, name) for name in pair):
            raise CallError("{} and {} contradict each other".format(*map(flags.name_of, pair)))
    for name in _NEED_FILES:
        if getattr(call, name) and (to_pipe or (piped and name != "backup")):
            raise CallError(f"{flags.name_of(name)} needs files, not a pipe")
    rules = (
        (not call.inputs and call.files_from is None, "give an INPUT, or a list with --files-from"),
        (
            not (call.output or call.in_place or call.check),
            "say where to write: -o OUT, or --in-place",
        ),
        (
            call.root is not None and not os.path.isdir(call.root),
            f"--root {call.root}: is not a folder",
        ),
        (call.null and call.files_from is None, "-0 goes with --files-from"),
        (call.quiet and call.verbose, "-q and -v contradict each other"),
        (call.in_place and call.format, "--in-place keeps each file's format; convert with -o"),
        (
            call.in_place and len(call.resize or ()) > 1,
            "--in-place takes one size; give -o for several",
        ),
        (
            call.prune and not call.update,
            "--prune goes with --update, whose record says what is ours",
        ),
        (call.prune and call.files_from is not None, "--prune needs folders, not --files-from"),
        (
            call.report
            and (os.path.isdir(call.report) or not call.report.lower().endswith((".html", ".htm"))),
            f"--report {call.report}: needs the name of a page, such as review.html",
        ),
        (
            (call.fit_on or call.series) and not method.measures,
            "--gain and --shift leave nothing for --fit-on or --series to fit",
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
