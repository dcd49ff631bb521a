"""The `enhance measure` command, which prints measures as a table, JSON lines or CSV."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from typing import Any

import click

from enhance.api import run as api
from enhance.api.options import SHARED, Options
from enhance.batch import measure
from enhance.batch.destinations import Check
from enhance.batch.outcome import CallError, Outcome, Status
from enhance.batch.system import limits
from enhance.batch.system.paths import working_folder_needed
from enhance.batch.task import RunSettings
from enhance.cli import console, tables
from enhance.cli.commands import REFERENCE, Command, Flag, inputs_argument
from enhance.methods.settings import NoMethod

_Row = dict[str, Any]  # the fields of one line of --json or --csv
_FIRST_COLUMNS = "input", "error", "width", "height"  # the first columns of every row
_OPTIONS = (
    REFERENCE,
    *(each for each in SHARED.values() if each.section == SHARED["recursive"].section),
    SHARED["jobs"],
    SHARED["scheduler"],
    SHARED["json"]._replace(help="Print one JSON line a picture."),
    SHARED["json"]._replace(name="csv", help="Print CSV, with a row for each picture."),
    SHARED["json"]._replace(name="means", help="Print only each input folder's means."),
    SHARED["progress"],
)


@click.command(
    "measure",
    cls=Command,
    params=[inputs_argument(), *map(Flag, _OPTIONS)],
    epilog="enhance measure photos\nenhance measure mdr-out apl-out --reference truth --csv",
)
def command(reference: str | None, csv: bool, means: bool, **typed: Any) -> None:
    """Print each picture's brightness, contrast and other measures, and each folder's means.

    It writes no picture.
    """
    o = Options(NoMethod(), **typed)
    keys = [key for key in tables.NUMBER_FORMATS if reference or key not in ("psnr", "ssim")]
    with console.command(o.jobs) as signals, working_folder_needed():
        api.check(o)
        if csv and o.json:
            raise CallError("--csv and --json contradict each other")
        found = Check().find_inputs(finder := api.finder_for(o))
        named = *finder.inputs, *finder.listed
        folders = [os.path.join(path, "") for path in named if os.path.isdir(path)]
        settings = RunSettings(o.max_pixels, jobs=o.jobs or limits.cores(), scheduler=o.scheduler)
        has_bar = sys.stderr.isatty() if o.progress is None else o.progress
        by_input: dict[str, _Row] = {each.path: {} for each in found}  # keeps the inputs' order
        with contextlib.closing(measure.outcomes(found, reference, settings, signals)) as done:
            for outcome, matched in console.bar(len(found), "measure", done) if has_bar else done:
                if outcome.status is Status.FAILED:
                    console.say(f"{outcome.input}: {outcome.reason}")
                for warning in outcome.warnings:
                    console.say(f"{outcome.input}: warning: {warning}")
                by_input[outcome.input] = _row(outcome, matched, keys, folders)
                if o.json and not means:
                    console.emit(_as_json(by_input[outcome.input]))
        if not found:
            console.say("no images found")
        for folder in folders if found else ():
            if not any(path.startswith(folder) for path in by_input):
                console.say(f"{folder}: warning: no images found")
        rows = list(by_input.values())
        if csv:
            header = ("folder", "pictures") if means else (*_FIRST_COLUMNS, "reference", "folder")
            console.emit(tables.as_csv([*header, *keys], _means(rows) if means else rows))
        elif means or not o.json:
            for line in map(_as_json, _means(rows)) if o.json else _table_lines(rows, means):
                console.emit(line)
    sys.exit(int(any(row["error"] for row in rows)))


def _row(outcome: Outcome, reference: str | None, keys: list[str], folders: list[str]) -> _Row:
    """Build a picture's row. Its "folder" is the innermost input folder that contains it."""
    fields, path = outcome.public_fields(), outcome.input
    folder = max(filter(path.startswith, folders), key=len, default=os.path.dirname(path))
    row = {key: fields[key] for key in _FIRST_COLUMNS}
    row |= {"reference": reference, "folder": os.path.normpath(folder)}
    return row | (outcome.fit or dict.fromkeys(keys))


def _as_json(row: _Row) -> str:
    return json.dumps(Outcome(fit=row).public_fields()["fit"])  # This turns NaN into null.


def _means(rows: list[_Row]) -> list[_Row]:
    """Return a row of mean measures for each folder."""
    folders: dict[str, list[_Row]] = {}
    for row in rows:
        if not row["error"]:
            folders.setdefault(row["folder"], []).append(row)
    return [
        {"folder": folder, "pictures": len(members)} | tables.means(members)
        for folder, members in folders.items()
    ]


def _table_lines(rows: list[_Row], only_means: bool) -> Iterator[str]:
    """Format the table: a line for each picture, followed by lines of means."""
    pictures = [(each["input"], each) for each in rows if not each["error"]]
    named = [(f"mean of {each['folder']} ({each['pictures']})", each) for each in _means(rows)]
    if not only_means and pictures:
        pooled = tables.means([each for _, each in pictures])
        named = [*pictures, *named * (len(named) > 1), ("mean", pooled)]
    return tables.aligned_lines("picture", named)
