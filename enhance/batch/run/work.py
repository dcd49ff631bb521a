"""One file's way: read, decode, fit, apply, encode, and write beside its destination."""

import contextlib
import io
import os
import stat
import time
from collections.abc import Callable, Iterator

from enhance.batch.job import Fitted, Job, Result, Task
from enhance.batch.outcome import FileError, cause
from enhance.batch.system import files
from enhance.batch.system.resources import Resources
from enhance.formats import catalog, codec, convert
from enhance.formats.picture import FormatError, Frame, Picture, Source, Target
from enhance.formats.samples import Working
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Transform
from enhance.methods.fitting import fit
from enhance.methods.settings import Method


def process(job: Job, task: Task, resources: Resources) -> Result:
    """Do one file. Whatever goes wrong with it is in the result, not raised."""
    started = time.perf_counter()
    try:
        with explained(), resources.lease() as reserve:
            result = _process(job, task, reserve, resources.threads)
    except FileError as error:
        result = Result(error=str(error))
    return result._replace(seconds=time.perf_counter() - started)


def read(
    task: Task, max_megapixels: float, reserve: Callable[[int], None] = lambda size: None
) -> tuple[Picture, bytes]:
    """A source's picture and its bytes."""
    with files.open_regular(task.source) if task.data is None else io.BytesIO(task.data) as stream:
        source = Source(stream, max_megapixels, reserve, extension=catalog.extension(task.source))
        return codec.read(source), source.data


def fit_on(path: str, method: Method, max_megapixels: float, threads: int) -> Fitted:
    """Measure one picture: all frames of an animation, or the first page."""
    with explained():
        picture, data = read(Task(path, None), max_megapixels)
        group = _groups(picture)[0]
        first = Working(group[0])
        frames = [first.pixels, *(Working(frame).pixels for frame in group[1:])]
        return Fitted(fit(method, Scene(frames, threads)), first.span, files.digest([data]))


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn any failure into a FileError that gives its cause."""
    try:
        yield
    except (FileError, FormatError, OSError) as error:
        raise FileError(cause(error)) from error
    except MemoryError:
        raise FileError("not enough memory; try fewer workers with -j") from None
    except Exception as error:  # A fault of ours must not stop the other files either.
        words = " ".join(str(error).split())
        raise FileError(f"unexpected {type(error).__name__}: {words}") from error


def _process(
    job: Job, task: Task, reserve: Callable[[int], None], threads: Callable[[], int]
) -> Result:
    status = os.stat(task.source) if task.data is None and (job.in_place or job.preserve) else None
    picture, data = read(task, job.max_megapixels, reserve)
    target = _target(job, task, picture)
    convert.select_frames(picture, target.format)
    transforms = _enhance(job, picture, threads())

    same_encoding = target.format is picture.format and not (job.quality or job.strip)
    same_encoding &= target.format is not catalog.PNM or not job.extension
    changed = not all(transform.needless for transform in transforms)
    copied = same_encoding and not changed
    reports = [transform.report() for transform in transforms]
    result = Result(
        fit=reports[0] if len(reports) == 1 else {"pages": reports},
        source_digest=files.digest([data]) if job.digests else b"",
    )
    if job.in_place and copied:
        return result._replace(skip="needs nothing")
    if job.in_place and picture.losses and not (job.backs_up or job.strip):
        loss = f"would lose its {' and '.join(picture.losses)}"
        warning = f"skipped, as it {loss}; allow that with --backup DIR or --strip"
        return result._replace(skip=f"it {loss}", warnings=[warning])
    parts: list[bytes | memoryview] = [data]
    if not copied:
        parts = codec.write(picture, target._replace(mark=changed))
    result = result._replace(
        warnings=[] if copied else picture.warnings,
        output_digest=files.digest(parts) if job.digests else b"",
    )
    if task.output is None:
        return result._replace(data=b"".join(parts))
    try:
        temporary = files.stage(task.output, parts, job.run_id, private=status is not None)
        if status:
            lost = _inherit(job, task.source, status, temporary)
            result = result._replace(warnings=[*result.warnings, *lost])
    except OSError as error:
        raise FileError(f"cannot write its result: {cause(error)}") from error
    return result._replace(temporary=temporary)


def _target(job: Job, task: Task, picture: Picture) -> Target:
    format = catalog.BY_EXTENSION[job.extension] if job.extension else picture.format
    if format is catalog.HEIF:
        if job.in_place:
            raise FileError("HEIC can be read but not written, so not --in-place; use -o")
        format = catalog.JPEG
    extension = job.extension or catalog.extension(task.output or "")
    return Target(format, extension, job.quality, job.strip)


def _groups(picture: Picture) -> list[list[Frame]]:
    """The frames that share a fit: all of an animation, so it does not flicker; else each page."""
    if picture.plays is not None:
        return [picture.frames]
    return [[frame] for frame in picture.frames if not frame.is_mask] or [picture.frames]


def _enhance(job: Job, picture: Picture, threads: int) -> list[Transform]:
    transforms = []
    for group in _groups(picture):
        working = [Working(frame, job.fitted.span if job.fitted else None) for frame in group]
        if job.fitted:
            transform = job.fitted.transform
        else:
            transform = fit(job.method, Scene([each.pixels for each in working], threads))
        transforms.append(transform)
        for frame in group:
            each = working.pop(0)  # so that each original is freed as its result is made
            if not transform.needless:
                result = transform.apply(each.pixels, job.strength, threads, each.is_spare)
                frame.pixels = each.restore(result)
    return transforms


def _inherit(job: Job, source: str, status: os.stat_result, temporary: str) -> list[str]:
    """Give a result its source's attributes. Return warnings of what does not carry over."""
    warnings = []
    try:
        if job.in_place:
            files.sync(temporary)
            if not files.copy_owner(source, status, temporary):
                warnings.append("its owner could not be kept")
            if status.st_nlink > 1:
                warnings.append("it was a hard link; its other names keep the old picture")
        if stat.S_IMODE(os.stat(temporary).st_mode) != stat.S_IMODE(status.st_mode):
            os.chmod(temporary, stat.S_IMODE(status.st_mode))
    except OSError:
        files.discard(temporary)
        raise
    return warnings
