"""The steps for one picture: read, fit, resize and apply, encode, write. Start at `enhance`.

A worker calls this for each source, on a thread, in a process or on the cluster.
"""

import contextlib
import functools
import io
import itertools
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from enhance import catalog
from enhance.batch import enhancing, filling
from enhance.batch.destinations import EDGES, Destination, how_to_allow
from enhance.batch.enhancing import Enhancement
from enhance.batch.outcome import FileError, Outcome, Skip, cause
from enhance.batch.system import files
from enhance.batch.system.limits import Resources
from enhance.batch.task import Bundle, Result, RunSettings, Step, Task
from enhance.formats import codec, convert
from enhance.metadata import mark
from enhance.methods.settings import Convert, NoMethod, Photographic
from enhance.picture import FormatError, Picture, Source, Target
from enhance.pixels import grouping
from enhance.pixels.size import Fill, Size, reduction_for


class Context(NamedTuple):
    destination: Destination
    settings: RunSettings
    resources: Resources
    reserve: Callable[[int], None]  # blocks until that many bytes of memory are free


class OutputBytes(NamedTuple):
    parts: list[bytes | memoryview]
    losses: Sequence[str]  # names of the content that was dropped, such as "appended data"
    warnings: Sequence[str] = ()
    is_encoded: bool = False  # False if the output reuses the source's compressed pixels
    has_position: bool = False  # whether a resized output still has location metadata


def enhance(tasks: Bundle, context: Context) -> list[Result]:
    """Make all the outputs of one source, which is decoded and fitted once for them all."""
    first, results = tasks[0], {}
    if first.is_copy:
        return [_copy(task, context) for task in tasks]
    source = read_for(first, context)
    enhancement = fit(source, first, context)
    sizes = {task: None if task.keeps_pixels else task.size for task in tasks}
    if first.original:
        sizes[first], context = _redo_settings(first, source, context)
    fill = context.settings.fill
    filler = fill and filling.Filler(source, context.settings, first.treatment.series)
    for size, of_one_size in _smallest_first(sizes, source, fill):
        picture, enhancement = enhancement.result(
            fill.size_before_fill(size) if fill and size else size
        )
        for task in of_one_size:
            try:
                with as_file_errors(context.resources.cores):
                    format = _format(task, picture, context.settings)
                    made = filler.filled(picture, size, format) if filler and size else picture
                    results[task] = _output(task, enhancement, made, context)
            except FileError as error:
                results[task] = Result(Outcome.failed(str(error)))
    outcome = results[first].outcome._replace(preview=enhancement.preview())
    results[first] = results[first]._replace(outcome=outcome)
    digest = files.digest([source.data]) if context.destination.update else b""
    return [results[task]._replace(source_digest=digest) for task in tasks]


def read_for(task: Task, context: Context) -> Picture:
    """Decode a task's source, at a reduced size if all its outputs are small enough."""
    settings, path = context.settings, task.original or task.source
    is_whole = task.treatment.series or task.keeps_pixels
    reduction = None if is_whole else reduction_of(task.treatment.steps, settings)
    return read(path, task.data, settings, context.reserve, reduction)


def reduction_of(steps: Sequence[Step], settings: RunSettings) -> Callable[[int, int], int] | None:
    """Return the function that picks a JPEG's decoding scale; None if the steps need full size."""
    may_reduce = settings.sizes and all(isinstance(s.method, Photographic | Convert) for s in steps)
    sizes = (
        [*map(settings.fill.size_before_fill, settings.sizes)] if settings.fill else settings.sizes
    )
    return functools.partial(reduction_for, sizes) if may_reduce else None


def read(
    path: str,
    data: bytes | None,
    settings: RunSettings,
    reserve: Callable[[int], None] = lambda size: None,
    reduction: Callable[[int, int], int] | None = None,
) -> Picture:
    """Decode a file, or a pipe's `data`. `reduction` picks a factor to scale a JPEG down by."""
    with files.open_regular(path) if data is None else io.BytesIO(data) as stream:
        extension = catalog.extension(path)
        return codec.read(
            Source(
                stream, settings.max_megapixels, reserve, extension=extension, reduction=reduction
            )
        )


def fit(picture: Picture, task: Task, context: Context) -> Enhancement:
    """Measure the picture for each step of its treatment."""
    first, *rest = [Step(NoMethod(), strength=0)] if task.keeps_pixels else task.treatment.steps
    if task.plan and not task.only_filters:
        first = first._replace(fitted=enhancing.fit_to_plan(picture, first.method, task.plan))
    threads = context.resources.threads()
    return enhancing.fit_steps(picture, [first, *rest], threads, context.settings.previews)


def _output(task: Task, enhancement: Enhancement, picture: Picture, context: Context) -> Result:
    """Write one output. The picture is encoded only if the source's bytes cannot be reused."""
    destination, settings, source = context.destination, context.settings, enhancement.picture
    target = _target(task, picture, enhancement, context)
    if _skips_still_format(picture, target.format, settings):
        warning = f"not written as {target.format.label}, which cannot hold an animation"
        return Result(Outcome.skipped(Skip.PASSED_OVER).warned(warning))
    file = None if enhancement.changes else _without_reencoding(task, picture, target)
    differs = not file or bool(task.original) or file.parts != [source.data]
    losses = file.losses if file else [*picture.losses, *convert.filter_losses(picture, target)]
    is_cut = target.is_resized and filling.cuts(source, task.size, settings.fill)
    losses = [*losses, *enhancement.discarded, *[EDGES] * is_cut]
    if not file and not destination.declines(differs, losses, settings.strip):
        file = _encode(picture, target)
        losses = [*losses, *file.losses]  # Encoding may drop more, such as hidden locations.
    if not (declined := destination.declines(differs, losses, settings.strip)):
        assert file
        outcome = enhancement.outcome._replace(size=picture.frames[0].shown_size)
        return write(task, file, outcome, context)
    size = source.frames[0].shown_size
    declined = declined._replace(fit=enhancement.outcome.fit, changed=False, size=size)
    declined = declined.warned(*enhancement.outcome.warnings)
    return _filter_only(task, source, declined, losses, context) if differs else Result(declined)


def _without_reencoding(task: Task, picture: Picture, target: Target) -> OutputBytes | None:
    """Return the source's bytes with --metadata applied; None if the output needs encoding."""
    if target.is_resized:
        return None
    if not (
        task.was_encoded or convert.can_reuse_pixel_data(picture, target, bool(task.extension))
    ):
        return None
    if target.metadata == "all":
        return OutputBytes([picture.data], picture.losses)

    from enhance.formats import splicing

    spliced = splicing.attempt(picture.data, picture, target)
    return spliced and OutputBytes([spliced.data], spliced.losses, spliced.warnings)


def _encode(picture: Picture, target: Target) -> OutputBytes:
    picture = picture.copy()
    convert.select_frames(picture, target.format)
    parts = codec.write(picture, target)
    has_position = target.is_resized and convert.reveals_location(picture, target)
    return OutputBytes(parts, picture.losses, picture.warnings, True, has_position)


def write(task: Task, file: OutputBytes, outcome: Outcome, context: Context) -> Result:
    """Write an output to a temporary file, which the main thread later renames."""
    length = sum(memoryview(part).nbytes for part in file.parts)
    result = Result(
        outcome.warned(*file.warnings)._replace(
            output_bytes=length, has_position=file.has_position
        ),
        output_digest=files.digest(file.parts) if context.destination.update else b"",
        metadata=context.settings.metadata,
        is_encoded=file.is_encoded,
    )
    return context.destination.deliver(task, file.parts, result, context.settings)


def _smallest_first(
    sizes: dict[Task, Size | None], source: Picture, fill: Fill | None
) -> Iterator[tuple[Size | None, Iterator[Task]]]:
    """Group the tasks by size. Full size comes last, as enhancing it overwrites the source."""
    resizing = {task: size for task, size in sizes.items() if size and _resizes(source, size, fill)}
    shown = source.frames[0].shown_size
    order = sorted(resizing, key=lambda task: (resizing[task].of(*shown), resizing[task]))
    order += [task for task in sizes if task not in resizing]
    return itertools.groupby(order, resizing.get)


def _resizes(picture: Picture, size: Size, fill: Fill | None) -> bool:
    if fill:
        return any(frame.shown_size != size for frame in grouping.full_size(picture.frames))
    return any(size.of(*frame.shown_size) != frame.shown_size for frame in picture.frames)


def _format(task: Task, picture: Picture, settings: RunSettings) -> catalog.Format:
    is_converted = picture.format is catalog.HEIF and not settings.keeps_format
    return catalog.TARGETS.get(task.extension, catalog.JPEG if is_converted else picture.format)


def _target(task: Task, picture: Picture, enhancement: Enhancement, context: Context) -> Target:
    settings, format = context.settings, _format(task, picture, context.settings)
    # Removing metadata or converting the format must not drop an "already enhanced" tag.
    keeps_mark = settings.filters or task.converts
    is_marked = enhancement.changes or (keeps_mark and mark.is_in(picture.frames[0].metadata))
    return Target(
        format,
        task.extension or catalog.extension(task.output or ""),
        quality=settings.quality_of(format),
        metadata=settings.metadata,
        mark=is_marked,
        depth=settings.depth,
        web=settings.web,
        is_resized=picture is not enhancement.picture,
        is_changed=enhancement.changes,
        tones="color" if task.only_filters else task.treatment.tones,
    )


def _skips_still_format(picture: Picture, format: catalog.Format, settings: RunSettings) -> bool:
    """Whether to skip a format that cannot animate, because --web also writes one that can."""
    is_animated = picture.plays is not None and len(picture.frames) > 1
    others = (catalog.TARGETS[each].holds for each in settings.formats)
    is_unfit = is_animated and not format.holds & {"animation", "pages"}
    return settings.web and is_unfit and any("animation" in holds for holds in others)


def _redo_settings(task: Task, original: Picture, context: Context) -> tuple[Size | None, Context]:
    """Return the size and settings with which to remake an earlier result from its backup."""
    from enhance.batch import redo

    result = read(task.source, None, context.settings)
    policy = redo.policy(task, result, original, context.settings.metadata)
    settings = replace(context.settings, metadata=policy)
    return redo.size(task, result, original, settings.fill), context._replace(settings=settings)


def _filter_only(
    task: Task, picture: Picture, declined: Outcome, losses: Sequence[str], context: Context
) -> Result:
    """Only remove metadata from a file that we refused to enhance, since content would be lost."""
    settings, why = context.settings, f"as {declined.reason}; {how_to_allow(losses)}"
    spliced = None
    if settings.filters:
        from enhance.formats import splicing

        spliced = splicing.filtered(picture, settings.metadata, settings.web)
        if not spliced or (spliced.losses and not settings.strip and spliced.data != picture.data):
            raise FileError(f"--metadata {settings.metadata} was not applied, {why}")
    if settings.is_hook:
        raise FileError(f'not enhanced, {why}, or give it a rule with method = "none"')
    if not spliced or spliced.data == picture.data:
        return Result(declined)
    file = OutputBytes(
        [spliced.data], (), [*spliced.warnings, f"only its metadata was filtered, {why}"]
    )
    return write(task, file, Outcome(changed=False, size=declined.size), context)


def _copy(task: Task, context: Context) -> Result:
    digest = files.digest_of(task.source) if context.destination.update else b""
    result = Result(Outcome(output_bytes=os.path.getsize(task.source)), "", digest, digest)
    return context.destination.deliver(task, files.blocks_of(task.source), result, context.settings)


def fit_reference(
    path: str, steps: Sequence[Step], settings: RunSettings
) -> tuple[tuple[Step, ...], bytes]:
    """Return the steps fitted to the --fit-on picture's first page, and that file's digest."""
    with as_file_errors():
        picture, fitted = read(path, None, settings), list[Step]()
        for step in steps:
            if fitted:
                picture, _ = enhancing.fit_steps(picture, fitted[-1:], settings.jobs).result(None)
            group = grouping.groups(picture)[0]
            fit = enhancing.fit_group(group, step.method, settings.jobs, is_shared=True)
            fitted.append(step._replace(fitted=fit))
        return tuple(fitted), files.digest([picture.data])


def process(
    work: Callable[[Bundle, Context], list[Result]],
    destination: Destination,
    settings: RunSettings,
    tasks: Bundle,
    resources: Resources,
) -> list[Result]:
    """Do `work` within the memory budget, and time it. A failure is returned as a result."""
    started = time.perf_counter()
    try:
        with as_file_errors(resources.cores), resources.lease() as reserve:
            results = work(tasks, Context(destination, settings, resources, reserve))
    except FileError as error:
        results = [Result(Outcome.failed(str(error)))] * len(tasks)
    seconds = (time.perf_counter() - started) / len(tasks)
    return [each._replace(outcome=each.outcome._replace(seconds=seconds)) for each in results]


@contextlib.contextmanager
def as_file_errors(workers: int = 1) -> Iterator[None]:
    """Turn any failure into a FileError that gives its cause."""
    try:
        yield
    except (FileError, FormatError, OSError) as error:
        raise FileError(cause(error)) from error
    except MemoryError:
        raise FileError(
            "not enough memory" + "; try fewer workers with -j" * (workers > 1)
        ) from None
    except Exception as error:  # Even a bug in this package must not stop the other files.
        words = " ".join(str(error).split())
        raise FileError(f"unexpected {type(error).__name__}: {words}") from error
