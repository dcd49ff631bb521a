"""The pipeline for a PDF: each page's scan is enhanced and put back, one page at a time."""

import io
from dataclasses import replace

from enhance import catalog
from enhance.batch import pipeline
from enhance.batch.outcome import FileError, Outcome
from enhance.batch.pipeline import Context, OutputBytes
from enhance.batch.system import files
from enhance.batch.task import Bundle, Result, RunSettings, Task
from enhance.formats import tones
from enhance.methods.settings import Page
from enhance.picture import FormatError, Source, Target

_PAGE_BYTES = 150_000_000  # the least memory reserved for a page; it suits an A4 page at 300 dpi
_PIXEL_BYTES = 17  # the memory reserved for each pixel of a larger scan
_UNCHANGED: dict[str, object] = {"changed": False}


def enhance(tasks: Bundle, context: Context) -> list[Result]:
    """Enhance a PDF here, and pass any other file on to `pipeline`."""
    first = tasks[0]
    if first.is_copy or not catalog.is_pdf(first.source, first.data):
        return pipeline.enhance(tasks, context)
    return [_output(task, context) for task in tasks]


def _output(task: Task, context: Context) -> Result:
    path, settings = task.original or task.source, context.settings
    with files.open_regular(path) if task.data is None else io.BytesIO(task.data) as stream:
        source = Source(stream, settings.max_megapixels, context.reserve)
        data, outcome, losses = _enhance_pdf(source, task, context)
    differs = bool(outcome.changed or task.original)
    if declined := context.destination.declines(differs, losses, settings.strip):
        if differs:
            outcome = outcome._replace(changed=False).warned(
                f"skipped, as {declined.reason}; allow that with --backup DIR"
            )
        result = Result(outcome._replace(status=declined.status, reason=declined.reason))
    else:
        result = pipeline.write(task, OutputBytes([data], (), is_encoded=differs), outcome, context)
    digest = files.digest([source.data]) if context.destination.update else b""
    return result._replace(source_digest=digest)


def _enhance_pdf(source: Source, task: Task, context: Context) -> tuple[bytes, Outcome, list[str]]:
    """Return the PDF's new bytes (the old if no scan changed), its outcome, and what it loses."""
    # Without the `pdf` extra, these imports fail, which must not affect other files.
    from enhance.formats.pdf import pages, scans
    from enhance.formats.pdf.document import Document

    settings = context.settings
    if settings.metadata != "all":
        raise FileError(
            f"--metadata {settings.metadata} cannot filter a PDF; "
            "give --metadata all, or leave it out with --exclude"
        )
    length = source.stream.seek(0, 2)

    def reserve(pixels: int = 0) -> None:
        """Wait until there is memory for a page. Raises FileError if the run was stopped."""
        source.check(pixels)
        source.reserve(3 * length + max(_PAGE_BYTES, _PIXEL_BYTES * pixels))

    reserve()
    source.stream.seek(0)
    data = source.data = source.stream.read()
    document, warnings = Document(data), []
    if document.is_signed:
        warning = "not enhanced, as that would break its signature"
        return data, Outcome(fit=dict(_UNCHANGED), changed=False, warnings=[warning]), []
    if flags := ", ".join(_ignored_flags(task, settings)):
        warnings.append(f"{flags} cannot apply to a PDF, whose pages keep their size and coding")
    steps = (
        step._replace(method=replace(step.method, crop=False))
        if isinstance(step.method, Page)
        else step
        for step in task.treatment.steps
    )
    task = task._replace(treatment=replace(task.treatment, steps=tuple(steps)))
    finder = pages.ScanFinder()
    for page in document.pages:
        reserve()
        finder.add(page)
    fits, changes, preview, done = [], False, None, set()
    losses: list[str] = []
    for number, (scan, reason) in enumerate(finder.findings(), 1):
        fits.append(_UNCHANGED)
        if reason:
            warnings.append(f"page {number} was left, as {reason}")
        if scan is None or scan.objgen in done:
            continue
        reserve(scans.pixel_count(scan))
        try:
            picture = scans.read(scan, source.max_megapixels)
            enhancement = pipeline.fit(picture, task, context)
            result, enhancement = enhancement.result(None)
            quality = settings.quality_of(picture.format)
            target = Target(catalog.PDF, quality=quality, tones=task.treatment.tones)
            if enhancement.changes or tones.would_shrink(result, target):
                scans.replace(scan, result, target)
                losses += enhancement.discarded
                preview, changes = preview or enhancement.preview(), True
        except FormatError as error:
            warnings.append(f"page {number} was left, as its scan cannot be enhanced: {error}")
        else:
            fits[-1] = enhancement.outcome.fit or _UNCHANGED
            notes = *picture.warnings, *enhancement.outcome.warnings
            warnings += (f"page {number}: {each}" for each in notes)
            done.add(scan.objgen)
    reserve()
    data = document.to_bytes() if changes else data
    if flaw := document.flaw():
        warnings.append(f"the PDF is malformed: {flaw}")
        losses.append("malformed parts")
    if changes and document.has_appended_data:
        warnings.append("dropped the data appended to it")
        losses.append("appended data")
    if changes:
        losses += document.unsaved_parts
    outcome = Outcome(fit={"pages": fits}, changed=changes, warnings=warnings, preview=preview)
    return data, outcome, losses


def _ignored_flags(task: Task, settings: RunSettings) -> list[str]:
    given = {
        "--crop": any(step.method.crops for step in task.treatment.steps),
        "--resize": task.size,
        "--format": settings.formats and ".pdf" not in settings.formats,
        "--web": settings.web,
    }
    return [flag for flag, value in given.items() if value]
