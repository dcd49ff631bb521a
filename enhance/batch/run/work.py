"""One picture's way: decode and fit once, then resize, apply, encode and stage each output."""

import itertools
import os
import time

from enhance.batch.job import Bundle, Fitted, Job, Result, Task
from enhance.batch.outcome import FileError
from enhance.batch.run import enhancing, frames, measuring, previews, staging
from enhance.batch.run.reading import explained, read
from enhance.batch.system import files
from enhance.batch.system.resources import Resources
from enhance.formats import catalog, codec, convert
from enhance.formats.picture import Picture, Target
from enhance.formats.resizing import resize
from enhance.formats.resizing.size import Size


def process(job: Job, tasks: Bundle, resources: Resources) -> list[Result]:
    """A result for each task. Whatever goes wrong is in it, not raised."""
    started = time.perf_counter()
    try:
        with explained(resources.cores), resources.lease() as reserve:
            if tasks[0].is_copy:
                results = [_copy(job, tasks[0])]
            elif (
                job.check and job.strength and (verdict := measuring.glance(job, tasks[0], reserve))
            ):
                results = [verdict]
            elif job.surveys:
                results = [measuring.survey(job, tasks[0], reserve)]
            else:
                picture, data = read(tasks[0], job.max_megapixels, reserve)
                course = tasks[0].course
                given = frames.steer(picture, job.method, course) if course else job.fitted
                results = _Work(job, picture, data, given, resources).results(tasks)
    except FileError as error:
        results = [Result(error=str(error))] * len(tasks)
    seconds = (time.perf_counter() - started) / len(tasks)
    return [result._replace(seconds=seconds) for result in results]


def _copy(job: Job, task: Task) -> Result:
    digest = files.digest_of(task.source) if job.digests else b""
    size = os.path.getsize(task.source)
    result = Result(source_digest=digest, output_digest=digest, output_bytes=size)
    return staging.stage(job, task, files.blocks_of(task.source), result)


class _Work:
    def __init__(
        self, job: Job, picture: Picture, data: bytes, given: Fitted | None, resources: Resources
    ) -> None:
        self._job, self._picture, self._data = job, picture, data
        self._threads, self._workers = resources.threads(), resources.cores
        self._fit = enhancing.measure(picture, job.method, given, self._threads)
        if not job.strength:
            self._fit = self._fit.withheld()
        self._is_enhanced = False
        self._common = Result(
            fit=self._fit.report(),
            changed=self._fit.changes,
            source_digest=files.digest([data]) if job.digests else b"",
        )

    def results(self, tasks: Bundle) -> list[Result]:
        span = self._fit.fits[0].span
        before = previews.thumbnail(self._picture, span) if self._job.previews else None
        made: dict[Task, Result] = {}
        shown = None
        # The full size comes last, since it is enhanced where it stands.
        sizes = {t: t.size if resize.shrinks(self._picture, t.size) else None for t in tasks}
        order = sorted(sizes, key=lambda task: (sizes[task] is None, sizes[task] or ()))
        for size, alike in () if self._job.check else itertools.groupby(order, sizes.get):
            picture = self._at(size)
            shown = picture if size is None else shown
            for task in alike:
                try:
                    with explained(self._workers):
                        made[task] = self._output(task, picture, size is not None)
                except FileError as error:
                    made[task] = Result(error=str(error))
        unwritten = self._common._replace(size=self._picture.frames[0].shown_size)
        results = [made.get(task, unwritten) for task in tasks]
        if before is not None:
            after = None
            if self._fit.changes:
                after = previews.thumbnail(shown or self._at(previews.SIZE), span)
            results[0] = results[0]._replace(preview=previews.compare(before, after))
        return results

    def _at(self, size: Size | None) -> Picture:
        """The enhanced picture. Shrinking comes first where that looks the same."""
        if size and not self._is_enhanced and self._fit.is_gentle:
            small = resize.resized(self._picture, size)
            if len(small.frames) == len(self._picture.frames):
                self._fit.apply(small, self._job.strength, self._threads)
                return small
        if not self._is_enhanced:
            self._fit.apply(self._picture, self._job.strength, self._threads)
            self._is_enhanced = True
        return resize.resized(self._picture, size) if size else self._picture

    def _output(self, task: Task, picture: Picture, is_resized: bool) -> Result:
        job, target = self._job, self._target(task)
        result = self._common._replace(size=picture.frames[0].shown_size)
        parts: list[bytes | memoryview] = [self._data]
        if (
            is_resized
            or self._fit.changes
            or not convert.is_as_stored(picture, target, bool(task.extension))
        ):
            if job.in_place and picture.losses and not (job.backs_up or job.strip):
                loss = f"would lose its {' and '.join(picture.losses)}"
                warning = f"skipped, as it {loss}; allow that with --backup DIR or --strip"
                return result._replace(skip=f"it {loss}", warnings=[warning], changed=False)
            picture = picture.copy()
            convert.select_frames(picture, target.format)
            parts = codec.write(picture, target)
            result = result._replace(warnings=picture.warnings)
        elif job.in_place:
            return result._replace(skip="needs nothing")
        result = result._replace(
            output_digest=files.digest(parts) if job.digests else b"",
            output_bytes=sum(memoryview(part).nbytes for part in parts),
        )
        if task.output is None:
            return result._replace(data=b"".join(parts))
        return staging.stage(job, task, parts, result)

    def _target(self, task: Task) -> Target:
        job = self._job
        format = catalog.BY_EXTENSION[task.extension] if task.extension else self._picture.format
        if format is catalog.HEIF:
            if job.in_place:
                raise FileError("HEIC can be read but not written, so not --in-place; use -o")
            format = catalog.JPEG
        extension = task.extension or catalog.extension(task.output or "")
        return Target(format, extension, job.quality, job.strip, self._fit.changes, job.depth)
