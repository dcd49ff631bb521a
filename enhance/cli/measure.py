"""From the command line of `enhance measure` to its table, its JSON lines or its CSV."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from typing import Any

from enhance.api import run as api
from enhance.api.options import Options
from enhance.batch import measure
from enhance.batch.destinations import Check
from enhance.batch.outcome import CallError, Outcome, Status
from enhance.batch.system import limits
from enhance.batch.system.paths import working_folder_needed
from enhance.batch.task import RunSettings
from enhance.cli import console, tables


def run(o: Options, reference: str | None, as_csv: bool, only_means: bool) -> None:
    jobs = o.jobs or limits.cores()
    keys = [key for key in tables.FORMS if reference or key not in ("psnr", "ssim")]
    with console.command(jobs) as signals, working_folder_needed():
        api.check(o)
        if as_csv and o.json:
            raise CallError("--csv and --json contradict each other")
        found = Check().find_inputs(finder := api.finder_for(o))
        given = [os.path.join(p, "") for p in (*finder.inputs, *finder.listed) if os.path.isdir(p)]
        settings = RunSettings(o.max_pixels, jobs=jobs, scheduler=o.scheduler)
        has_bar = sys.stderr.isatty() if o.progress is None else o.progress
        bar = console.bar(len(found), "measure") if has_bar else None
        records, has_failed = dict[str, Any](), False
        with contextlib.ExitStack() as stack:
            if bar is not None:
                stack.callback(bar.close)
            done = measure.outcomes(found, reference, settings, signals)
            for outcome, matched in stack.enter_context(contextlib.closing(done)):
                with contextlib.nullcontext() if bar is None else bar.external_write_mode():
                    if outcome.status is Status.FAILED:
                        console.say(f"{outcome.input}: {outcome.reason}")
                        has_failed = True
                    for warning in outcome.warnings:
                        console.say(f"{outcome.input}: warning: {warning}")
                    records[outcome.input] = _record(outcome, matched, keys, given)
                    if o.json and not only_means:
                        console.emit(_as_json(records[outcome.input]))
                if bar is not None:
                    bar.update()
        if not found:
            console.say("no images found")
        ordered = [records[path] for path in dict.fromkeys(each.path for each in found)]
        means = _means(ordered)
        if as_csv:
            console.emit(tables.as_csv(means if only_means else ordered))
        elif o.json:
            for record in means if only_means else ():
                console.emit(_as_json(record))
        else:
            for line in _table(ordered, means, only_means):
                console.emit(line)
    sys.exit(int(has_failed))


def _record(
    outcome: Outcome, reference: str | None, keys: list[str], given: list[str]
) -> dict[str, Any]:
    """A picture belongs to the innermost of the `given` folders that holds it, or to its own."""
    fields, path = outcome.public_fields(), outcome.input
    folder = max(filter(path.startswith, given), key=len, default=os.path.dirname(path))
    record = {key: fields[key] for key in ("input", "error", "width", "height")}
    record |= {"reference": reference, "folder": os.path.normpath(folder)}
    return record | (outcome.fit or dict.fromkeys(keys))


def _as_json(record: dict[str, Any]) -> str:
    return json.dumps(Outcome(fit=record).public_fields()["fit"])  # with null for infinity and NaN


def _means(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    folders: dict[str, list[dict[str, Any]]] = {}
    for record in records:
        if not record["error"]:
            folders.setdefault(record["folder"], []).append(record)
    return [
        {"folder": folder, "pictures": len(rows)} | tables.means(rows)
        for folder, rows in folders.items()
    ]


def _table(
    records: list[dict[str, Any]], means: list[dict[str, Any]], only_means: bool
) -> Iterator[str]:
    """A row a picture, each folder's means if there are several, and the means of all."""
    pictures = [(each["input"], each) for each in records if not each["error"]]
    rows = [(f"mean of {each['folder']} ({each['pictures']})", each) for each in means]
    if not only_means and pictures:
        pooled = tables.means([each for _, each in pictures])
        rows = [*pictures, *rows * (len(rows) > 1), ("mean", pooled)]
    return tables.text("picture", rows)
