"""From the command line of `enhance compare` to a written sheet."""

import contextlib
import os
import sys
from collections.abc import Sequence

from enhance import catalog
from enhance.api import steps
from enhance.batch import measure
from enhance.batch.outcome import CallError, FileError, RunError
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder, Found, read_whole
from enhance.batch.system import files, limits, runtime
from enhance.batch.system.paths import working_folder_needed
from enhance.batch.system.runtime import Signals
from enhance.batch.task import RunSettings, Step
from enhance.cli import console, tables

_MOST_ROWS = 100


def run(
    paths: Sequence[str],
    output: str,
    max_pixels: float,
    tried: Sequence[str],
    reference: str | None,
) -> None:
    with console.command() as signals, working_folder_needed():
        try:
            columns = {console.printable(text): steps.parse(text) for text in tried}
        except ValueError as error:
            raise CallError(f"--try {error}") from None
        if any(step.method.crops for step in columns.values()):
            raise CallError("--try cannot draw --crop, as a row's pictures share one shape")
        measure.begin(reference)
        found = _find(paths, output, reference)
        with signals.deferred():
            runtime.prepare()
            settings = RunSettings(max_pixels)
            data, means, failures = _sheet(found, columns, output, reference, settings, signals)
            if data and output != STANDARD_STREAM:
                files.write_whole(output, data)
        if output == STANDARD_STREAM:
            console.emit(data)
        for line in tables.text("method", means if reference else []):
            (console.say if output == STANDARD_STREAM else console.emit)(line)
    sys.exit(1 if failures else 0)


def _find(paths: Sequence[str], output: str, reference: str | None) -> list[Found]:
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
    if len(found) > _MOST_ROWS:
        raise CallError(f"{len(found)} pictures are too many for a sheet; choose {_MOST_ROWS}")
    inputs: set[files.Identity | None] = {each.identity for each in found}
    for each in found if reference else ():
        with contextlib.suppress(FileError, OSError):  # The picture fails later, with the cause.
            inputs.add(files.identity_of(measure.match(each.name, reference or "")))
    if files.identity_of(os.path.realpath(output)) in inputs - {None}:
        raise CallError(f"{output}: is an input and would be overwritten; choose another -o")
    return found


def _sheet(
    found: list[Found],
    columns: dict[str, Step],
    output: str,
    reference: str | None,
    settings: RunSettings,
    signals: Signals,
) -> tuple[bytes, list[tables.Row], int]:
    """The encoded sheet, if any picture could be read, each column's means, and the failures."""
    from enhance.batch import pipeline
    from enhance.formats import codec
    from enhance.picture import Frame, Picture, Target
    from enhance.pixels import grouping
    from enhance.review import comparison

    rows, columns = [], columns or comparison.COLUMNS
    for each in found:
        signals.check()
        try:
            if each.error:
                raise FileError(each.error)
            with pipeline.explained():
                picture = pipeline.read(each.path, each.data, settings)
                path = reference and measure.match(each.name, reference)
                truth = measure.read_reference(path, picture, settings) if path else None
                frame, warnings = grouping.cover(picture), list[str]()
                row = comparison.panels_of(frame, limits.cores(), columns, truth, warnings)
            for warning in warnings:
                console.say(f"{each.path}: warning: {warning}")
            rows.append((console.printable(each.name), row))
        except FileError as error:
            console.say(f"{each.path}: {error}")
    if not rows:
        return b"", [], len(found)
    means = [
        (title, tables.means([panels[number].measures for _, panels in rows]))
        for number, title in enumerate(["original", *columns])
    ]
    extension = catalog.extension(output) or ".png"
    try:
        with pipeline.explained():
            drawn = Picture(catalog.PNG, [Frame(comparison.draw(rows, list(columns)))])
            parts = codec.write(drawn, Target(catalog.BY_EXTENSION[extension], extension))
    except FileError as error:
        raise RunError(f"{output}: {error}") from error
    return b"".join(parts), means, len(found) - len(rows)
