"""From the command line of `enhance measure` to its table or its JSON lines."""

import contextlib
import json
import math
import sys
from collections.abc import Iterator
from typing import Any

from enhance.api import run as api
from enhance.api.options import Options
from enhance.batch import measure
from enhance.batch.destinations import Check
from enhance.batch.outcome import Outcome, Status
from enhance.batch.system import limits
from enhance.batch.system.paths import working_folder_needed
from enhance.batch.task import RunSettings
from enhance.cli import console

# How the table writes each measure.
_FORMS = {"brightness": ".3f", "contrast": ".3f", "entropy": ".2f", "clipped_black": ".2%"}
_FORMS |= {"clipped_white": ".2%", "colorfulness": ".1f", "sharpness": ".0f"}
_COMPARING_FORMS = {"psnr": ".2f", "ssim": ".4f"}


def run(o: Options, reference: str | None) -> None:
    jobs, forms = o.jobs or limits.cores(), _FORMS | (_COMPARING_FORMS if reference else {})
    with console.command(jobs) as signals, working_folder_needed():
        api.check(o)
        found = Check().find_inputs(api.finder_for(o))
        settings = RunSettings(o.max_pixels, jobs=jobs, scheduler=o.scheduler)
        has_bar = sys.stderr.isatty() if o.progress is None else o.progress
        bar = console.bar(len(found), "measure") if has_bar else None
        rows, has_failed = dict[str, Any](), False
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
                    if o.json:
                        console.emit(_as_json(outcome, matched, forms))
                    elif outcome.fit:
                        rows[outcome.input] = outcome.fit
                if bar is not None:
                    bar.update()
        if not found:
            console.say("no images found")
        for line in _table({f.path: rows[f.path] for f in found if f.path in rows}, forms):
            console.emit(line)
    sys.exit(int(has_failed))


def _as_json(outcome: Outcome, reference: str | None, forms: dict[str, str]) -> str:
    fields = outcome.public_fields()
    measures = fields["fit"] or dict.fromkeys(forms)
    line = {key: fields[key] for key in ("input", "error", "width", "height")}
    return json.dumps(line | {"reference": reference} | measures, allow_nan=False)


def _table(rows: dict[str, dict[str, float]], forms: dict[str, str]) -> Iterator[str]:
    """A row a picture, and then the means. A measure that a picture lacks is left out of those."""
    if not rows:
        return
    known = {key: [r[key] for r in rows.values() if not math.isnan(r[key])] for key in forms}
    means = {key: sum(each) / len(each) if each else math.nan for key, each in known.items()}
    cells = [["picture", *forms]] + [
        [console.printable(name), *(format(row[key], form) for key, form in forms.items())]
        for name, row in [*rows.items(), ("mean", means)]
    ]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    for name, *values in cells:
        yield "  ".join([name.ljust(first), *map(str.rjust, values, widths)])
