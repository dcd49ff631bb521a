"""The `enhance compare` command, which draws several methods' results on one sheet."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from enhance import catalog
from enhance.api import steps
from enhance.api.flags import PATH, Option
from enhance.api.options import SHARED
from enhance.batch import measure
from enhance.batch.outcome import CallError, FileError, RunError
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder, Found, read_whole
from enhance.batch.system import files, limits, runtime
from enhance.batch.system.paths import working_folder_needed
from enhance.batch.system.runtime import Signals
from enhance.batch.task import RunSettings, Step
from enhance.cli import console, tables
from enhance.cli.commands import REFERENCE, Command, Flag, inputs_argument

_MAX_ROWS = 100
_SHEET_HELP = "The sheet's file, or - for a PNG on standard output."
_TRY_HELP = "Draw this step, spelled as for --then; repeatable."


@click.command(
    "compare",
    cls=Command,
    params=[
        inputs_argument("IMAGE...", required=True),
        Flag(Option("output", None, "Options", "SHEET", _SHEET_HELP, PATH, "-o"), required=True),
        Flag(Option("try", None, "Options", "STEP", _TRY_HELP, is_repeatable=True)),
        Flag(REFERENCE),
        Flag(SHARED["max_pixels"]._replace(section="Options")),
    ],
    epilog="enhance compare dark.jpg hazy.jpg -o sheet.png\n"
    "enhance compare dark.jpg -o sheet.png --try 'apl --gamma 0.5' --try vhist",
)
def command(inputs: Sequence[str], output: str, reference: str | None, **typed: Any) -> None:
    """Draw a contact sheet: a row for each picture, and a column for each method and fix.

    Under each result is its histogram and, where one curve serves the whole picture, that
    curve, and its measures. With --try, the columns are just those steps. With --reference,
    it also prints a row of means for each column.
    """
    with console.command(jobs=1) as signals, working_folder_needed():
        try:
            columns = {console.printable(text): steps.parse(text) for text in typed["try"]}
        except ValueError as error:
            raise CallError(f"--try {error}") from None
        if any(step.method.crops for step in columns.values()):
            raise CallError("--try cannot draw --crop, as a row's pictures share one shape")
        pairs = _find_inputs(inputs, output, reference)
        with signals.deferred():
            runtime.prepare()
            data, means, failures = _draw(pairs, columns, output, typed["max_pixels"], signals)
            if data and output != STANDARD_STREAM:
                files.write_whole(output, data)
        if output == STANDARD_STREAM:
            console.emit(data)
        for line in tables.aligned_lines("method", means if reference else []):
            (console.say if output == STANDARD_STREAM else console.emit)(line)
    sys.exit(1 if failures else 0)


def _find_inputs(
    paths: Sequence[str], output: str, reference: str | None
) -> list[tuple[Found, str]]:
    """Pair each input with its reference's path. Raises CallError for a bad input or -o."""
    if output == STANDARD_STREAM:
        if sys.stdout.isatty():
            raise CallError(console.NO_PICTURE_ON_TERMINAL)
    elif catalog.extension(output) not in catalog.BY_EXTENSION:
        raise CallError(f"{output}: -o needs the name of a picture, such as sheet.png")
    elif os.path.exists(output) and not os.path.isfile(output):
        raise CallError(f"{output}: is not a regular file")
    finder = Finder(piped=read_whole(STANDARD_STREAM) if STANDARD_STREAM in paths else b"")
    found = [each for path in paths for each in finder.named(path)]
    if not found:
        raise CallError(f"{paths[0]}: no images found")
    if len(found) > _MAX_ROWS:
        raise CallError(f"{len(found)} pictures are too many for a sheet; choose {_MAX_ROWS}")
    pairs = measure.with_references(found, reference)
    inputs = {each.identity for each in found} | {files.identity_of(path) for _, path in pairs}
    if files.identity_of(os.path.realpath(output)) in inputs - {None}:
        raise CallError(f"{output}: is an input and would be overwritten; choose another -o")
    return pairs


def _draw(
    pairs: list[tuple[Found, str]],
    columns: dict[str, Step],
    output: str,
    max_pixels: float,
    signals: Signals,
) -> tuple[bytes, list[tables.NamedMeasures], int]:
    """Return the sheet as an image file, each column's mean measures, and the failure count."""
    from enhance.batch import pipeline
    from enhance.formats import codec
    from enhance.picture import Frame, Picture, Target
    from enhance.pixels import grouping
    from enhance.review import comparison

    rows, columns = [], columns or comparison.COLUMNS
    settings = RunSettings(max_pixels)
    for each, path in pairs:
        signals.check()
        try:
            if each.error:
                raise FileError(each.error)
            with pipeline.as_file_errors():
                picture = pipeline.read(each.path, each.data, settings)
                truth = measure.read_reference(path, picture, settings) if path else None
                frame, warnings = grouping.cover(picture), list[str]()
                row = comparison.panels_of(frame, limits.cores(), columns, truth, warnings)
            for warning in warnings:
                console.say(f"{each.path}: warning: {warning}")
            rows.append((console.printable(each.name), row))
        except FileError as error:
            console.say(f"{each.path}: {error}")
    if not rows:
        return b"", [], len(pairs)
    means = [
        (title, tables.means([panels[number].measures for _, panels in rows]))
        for number, title in enumerate(["original", *columns])
    ]
    extension = catalog.extension(output) or ".png"
    try:
        with pipeline.as_file_errors():
            drawn = Picture(catalog.PNG, [Frame(comparison.draw(rows, list(columns)))])
            parts = codec.write(drawn, Target(catalog.BY_EXTENSION[extension], extension))
    except FileError as error:
        raise RunError(f"{output}: {error}") from error
    return b"".join(parts), means, len(pairs) - len(rows)
