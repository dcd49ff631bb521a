"""A PDF's way: each page's scanned picture is enhanced and put back, one page at a time."""

import io
from collections.abc import Iterator
from dataclasses import replace

from enhance.batch import pipeline
from enhance.batch.outcome import FileError, Outcome
from enhance.batch.pipeline import Context, File
from enhance.batch.system import files
from enhance.batch.task import Bundle, Result, RunSettings, Task
from enhance.formats import catalog
from enhance.methods.settings import Page
from enhance.picture import FormatError, Source

_PAGE_BYTES = 150_000_000  # for an A4 page at 300 dpi, as the pages' sizes are not yet known
_LEFT: dict[str, object] = {"changed": False}


def enhance(tasks: Bundle, context: Context) -> list[Result]:
    """Take a PDF its own way, and any other file that of `pipeline`."""
    first = tasks[0]
    if first.is_copy or not catalog.is_pdf(first.source, first.data):
        return pipeline.enhance(tasks, context)
    return [_output(task, context) for task in tasks]


def _output(task: Task, context: Context) -> Result:
    path, settings = task.original or task.source, context.settings
    with files.open_regular(path) if task.data is None else io.BytesIO(task.data) as stream:
        source = Source(stream, settings.max_megapixels, context.reserve)
        data, outcome = _enhanced(source, task, context)
    differs = bool(outcome.changed or task.original)
    if declined := context.destination.declines(differs, (), settings.strip):
        result = Result(outcome._replace(status=declined.status, reason=declined.reason))
    else:
        result = pipeline.write(task, File([data], (), is_encoded=differs), outcome, context)
    digest = files.digest([source.data]) if context.destination.update else b""
    return result._replace(source_digest=digest)


def _enhanced(source: Source, task: Task, context: Context) -> tuple[bytes, Outcome]:
    """The new file, or the old one's very bytes if nothing in it changes."""
    from enhance.formats import pdf  # Without the `pdf` extra, this import fails for PDFs alone.

    settings = context.settings
    if settings.metadata != "all":
        raise FileError(
            f"--metadata {settings.metadata} cannot filter a PDF; "
            "give --metadata all, or leave it out with --exclude"
        )
    source.reserve(2 * source.stream.seek(0, 2) + _PAGE_BYTES)
    source.stream.seek(0)
    data = source.data = source.stream.read()
    document, warnings = pdf.Document(data), list(_unsuited(task, settings))
    if document.is_signed:
        warning = "not enhanced, as that would break its signature"
        return data, Outcome(fit=dict(_LEFT), changed=False, warnings=[warning])
    steps = (
        step._replace(method=replace(step.method, crop=False))
        if isinstance(step.method, Page)
        else step
        for step in task.treatment.steps
    )
    task = task._replace(treatment=replace(task.treatment, steps=tuple(steps)))
    fits, changes, preview = [], False, None
    for number, scan in enumerate(document.scans(), 1):
        try:
            picture = None if scan is None else document.read(scan, source)
        except FormatError as error:
            raise FileError(f"page {number}: {error}") from error
        if scan is not None and not picture:
            warnings.append(f"page {number} was left, as its scan is not plain 8-bit grey or RGB")
        enhancement = picture and pipeline.fit(picture, task, context)
        fits.append(enhancement.outcome.fit if enhancement else _LEFT)
        if enhancement and enhancement.changes:
            result = enhancement.result(None)
            preview, changes = preview or enhancement.preview(), True
            document.replace(scan, result, settings.quality_of(result.format))
    outcome = Outcome(fit={"pages": fits}, changed=changes, warnings=warnings, preview=preview)
    return document.to_bytes() if changes else data, outcome


def _unsuited(task: Task, settings: RunSettings) -> Iterator[str]:
    given = {
        "--crop": any(step.method.crops for step in task.treatment.steps),
        "--resize": task.size,
        "--format": settings.formats,
        "--web": settings.web,
    }
    if flags := [flag for flag, value in given.items() if value]:
        yield f"{', '.join(flags)} cannot apply to a PDF, whose pages keep their size and coding"
