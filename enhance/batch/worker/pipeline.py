"""One picture's way: decode and fit once, then resize, apply, encode and deliver each output."""

import itertools
import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from enhance.batch.destinations.base import Destination
from enhance.batch.outcome import ALLOW_LOSS, PASSED_OVER, FileError, Outcome, Preview
from enhance.batch.system import files
from enhance.batch.system.resources import Resources
from enhance.batch.task import Bundle, Result, RunSettings, Task, stricter
from enhance.batch.worker import fitting, previews, redo
from enhance.batch.worker.reading import explained, read
from enhance.formats import catalog, codec, convert, thumbnail
from enhance.formats.metadata import mark
from enhance.formats.picture import Picture, Pixels, Target
from enhance.formats.privacy import policy
from enhance.formats.resizing import resize
from enhance.formats.resizing.size import Size
from enhance.methods.settings import NoMethod


class Context(NamedTuple):
    destination: Destination
    settings: RunSettings
    resources: Resources
    reserve: Callable[[int], None]  # waits until that many bytes of memory may be used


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
        with explained(resources.cores), resources.lease() as reserve:
            results = work(tasks, Context(destination, settings, resources, reserve))
    except FileError as error:
        results = [Result(Outcome.failed(str(error)))] * len(tasks)
    seconds = (time.perf_counter() - started) / len(tasks)
    return [each._replace(outcome=each.outcome._replace(seconds=seconds)) for each in results]


def write(tasks: Bundle, context: Context) -> list[Result]:
    if tasks[0].is_copy:
        return [_copy(task, context) for task in tasks]
    source, made, full_size = Source(tasks[0], context), {}, None
    digest = files.digest([source.data]) if context.destination.update else b""
    asked = {task: None if task.only_filters else task.size for task in tasks}
    if tasks[0].original:
        level, asked[tasks[0]] = redo.level_and_size(tasks[0], source.picture, context.settings)
        level = stricter(level, context.settings.metadata)
        context = context._replace(settings=replace(context.settings, metadata=level))
    sizes = {task: s if resize.shrinks(source.picture, s) else None for task, s in asked.items()}
    # The smallest come first, since larger ones take more steps in the decoded picture's memory.
    shown = source.picture.frames[0].shown_size
    order = sorted(sizes, key=lambda t: (s.of(*shown), 0, s) if (s := sizes[t]) else (shown, 1))
    for size, of_one_size in itertools.groupby(order, sizes.get):
        picture = source.enhanced(size)
        full_size = picture if size is None else None
        for task in of_one_size:
            try:
                with explained(context.resources.cores):
                    result = _output(task, source, picture, size is not None, context)
                    made[task] = result._replace(source_digest=digest)
            except FileError as error:
                made[task] = Result(Outcome.failed(str(error)))
    first, *rest = (made[task] for task in tasks)
    with_preview = first.outcome._replace(preview=source.preview(full_size))
    return [first._replace(outcome=with_preview), *rest]


class Source:
    """A decoded picture with its fit."""

    def __init__(self, task: Task, context: Context) -> None:
        settings, self._strength = context.settings, task.treatment.strength
        self.picture, self.data = read(
            task.original or task.source, task.data, settings.max_megapixels, context.reserve
        )
        self._threads = context.resources.threads()
        method, given = task.treatment.method, task.treatment.fitted
        if task.only_filters:
            method, given, self._strength = NoMethod(), None, 0
        elif task.plan:
            from enhance.batch.worker import frames

            given = frames.fit(self.picture, method, task.plan)
        self.fit = fitting.fit_picture(self.picture, method, given, self._threads)
        self.fit = self.fit if self._strength else self.fit.withheld()
        self._unapplied: fitting.PictureFit | None = self.fit  # what `picture` has yet to get
        self.outcome = Outcome(fit=self.fit.report(), changed=self.fit.changes)
        self._before = self._thumbnail(self.picture) if settings.previews else None

    def enhanced(self, size: Size | None) -> Picture:
        """Shrinking comes as early as looks the same, since the steps after it are much quicker."""
        if size and self._unapplied is self.fit and self.fit.may_follow_resize:
            small = resize.resized(self.picture, size)
            if len(small.frames) == len(self.picture.frames):
                self.fit.apply(small, self._strength, self._threads)
                return small
        if size and self._unapplied and (midway := self._shrunk_midway(size)):
            return midway
        if self._unapplied:
            self._unapplied.apply(self.picture, self._strength, self._threads)
            self._unapplied = None
        return resize.resized(self.picture, size) if size else self.picture

    def _shrunk_midway(self, size: Size) -> Picture | None:
        (frame, *others), threads = self.picture.frames, self._threads
        if others or self._strength != 1 or frame.pixels.dtype.name != "uint8":
            return None
        ratio = max(frame.shown_size) / max(size.of(*frame.shown_size))
        whole, shrunk = (self.fit.around_shrinking(each) for each in (1, ratio))
        if not (whole and shrunk) or frame.crop:
            return None
        if self._unapplied is self.fit:
            whole[0].apply(self.picture, 1, threads)
            self._unapplied = whole[1]
        small = resize.resized(self.picture, size)
        shrunk[1].apply(small, 1, threads)
        return small

    def preview(self, enhanced: Picture | None = None) -> Preview | None:
        if self._before is None:
            return None
        changed = self.fit.changes and (enhanced or self.enhanced(previews.SIZE))
        return previews.compare(self._before, self._thumbnail(changed) if changed else None)

    def _thumbnail(self, picture: Picture) -> Pixels:
        return thumbnail.of(picture, self.fit.fits[0].span, previews.SIZE)


def _copy(task: Task, context: Context) -> Result:
    digest = files.digest_of(task.source) if context.destination.update else b""
    result = Result(Outcome(output_bytes=os.path.getsize(task.source)), "", digest, digest)
    return context.destination.deliver(task, files.blocks_of(task.source), result, context.settings)


def _is_passed_over(picture: Picture, format: catalog.Format, settings: RunSettings) -> bool:
    """Whether a site gets an animation in other formats, and can do without this one."""
    is_animated = picture.plays is not None and len(picture.frames) > 1
    others = (catalog.BY_EXTENSION[each].holds for each in settings.formats)
    is_unfit = is_animated and not format.holds & {"animation", "pages"}
    return settings.web and is_unfit and any("animation" in holds for holds in others)


def _target(
    format: catalog.Format,
    extension: str,
    picture: Picture,
    changes: bool,
    resized: bool,
    settings: RunSettings,
) -> Target:
    # A result of an earlier run keeps its mark when its metadata is filtered.
    return Target(
        format,
        extension,
        quality=settings.quality_of(format),
        metadata=settings.metadata,
        mark=changes or (settings.filters and mark.is_in(picture.frames[0].metadata)),
        depth=settings.depth,
        web=settings.web,
        is_resized=resized,
    )


def _output(
    task: Task, source: Source, picture: Picture, resized: bool, context: Context
) -> Result:
    destination, settings, changes = context.destination, context.settings, source.fit.changes
    format = catalog.BY_EXTENSION[task.extension] if task.extension else picture.format
    extension = task.extension or catalog.extension(task.output or "")
    format = destination.writable_format(format)
    if _is_passed_over(picture, format, settings):
        warning = f"not written as {format.label}, which cannot hold an animation"
        return Result(Outcome.skipped(PASSED_OVER).warned(warning))
    target = _target(format, extension, picture, changes, resized, settings)
    is_as_stored = task.was_encoded or convert.is_as_stored(picture, target, bool(task.extension))
    encodes = resized or changes or not is_as_stored
    outcome = source.outcome._replace(size=picture.frames[0].shown_size)
    data, losses = source.data, picture.losses
    if settings.filters and not encodes:
        from enhance.formats.privacy.splicing import file as splicing

        if spliced := splicing.attempt(data, picture, target):
            data, losses, outcome = spliced.data, spliced.losses, outcome.warned(*spliced.warnings)
        encodes = not spliced
    if encodes:
        losses = [*losses, *policy.losses(picture, target)]
    differs = encodes or bool(task.original) or data != source.data
    declined = destination.declines(differs, losses, settings.strip)
    parts: list[bytes | memoryview] = [data]
    if encodes and not declined:
        picture = picture.copy()
        convert.select_frames(picture, target.format)
        parts = codec.write(picture, target)
        outcome = outcome.warned(*picture.warnings)
        outcome = outcome._replace(has_position=resized and policy.tells_place(picture, target))
        # What cannot be rid of its position shows only as it is written.
        declined = destination.declines(differs, picture.losses, settings.strip)
    if not declined:
        return _deliver(task, parts, outcome, context)._replace(is_encoded=encodes)
    size = source.picture.frames[0].shown_size
    declined = declined._replace(fit=outcome.fit, changed=False, size=size)
    return _spare_part(task, source.picture, declined, context) if differs else Result(declined)


def _spare_part(task: Task, picture: Picture, declined: Outcome, context: Context) -> Result:
    """A file that would lose a part still gets its level of --metadata, or else it fails."""
    settings, why = context.settings, f"as {declined.reason}; {ALLOW_LOSS}"
    spliced = None
    if settings.filters:
        from enhance.batch.record import levels

        spliced = levels.filtered(picture, settings.metadata, settings.web)
        if not spliced or (spliced.losses and spliced.data != picture.data):
            raise FileError(f"not given --metadata {settings.metadata}, {why}")
    if settings.is_hook:
        raise FileError(f'not enhanced, {why}, or give it a rule with method = "none"')
    if not spliced or spliced.data == picture.data:
        return Result(declined)
    outcome = Outcome(fit=declined.fit, changed=False, size=declined.size)
    warning = f"only its metadata was filtered, {why}"
    return _deliver(task, [spliced.data], outcome.warned(*spliced.warnings, warning), context)


def _deliver(
    task: Task, parts: list[bytes | memoryview], outcome: Outcome, context: Context
) -> Result:
    outcome = outcome._replace(output_bytes=sum(memoryview(part).nbytes for part in parts))
    digest = files.digest(parts) if context.destination.update else b""
    result = Result(outcome, output_digest=digest, metadata=context.settings.metadata)
    return context.destination.deliver(task, parts, result, context.settings)
