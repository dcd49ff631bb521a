"""Work that only measures: the reference of `--fit-on`, a series' first pass, and `--check`."""

from collections.abc import Callable

from enhance.batch.job import Fitted, Job, Result, Task
from enhance.batch.plan import inputs
from enhance.batch.run import enhancing, frames
from enhance.batch.run.reading import explained, read
from enhance.batch.system import files
from enhance.formats import catalog
from enhance.formats.samples import Working
from enhance.methods.auto import reduced
from enhance.methods.auto.thumbnail import block_side
from enhance.methods.core.transform import Transform
from enhance.methods.settings import Auto, Method


def fit_on(path: str, method: Method, max_megapixels: float, threads: int) -> Fitted:
    """Measure one picture: all frames of an animation, or the first page."""
    with explained():
        picture, data = read(Task(path, None), max_megapixels)
        fitted = enhancing.fit_group(enhancing.groups(picture)[0], method, threads)
        return fitted._replace(digest=files.digest([data]))


def survey(job: Job, task: Task, reserve: Callable[[int], None]) -> Result:
    picture, data = read(task, job.max_megapixels, reserve, block_side)
    digest = files.digest([data]) if job.digests else b""
    return Result(source_digest=digest, measure=frames.measure(picture, job.method, task.course))


def glance(job: Job, task: Task, reserve: Callable[[int], None]) -> Result | None:
    """What `--check` can tell from a reduced decode, which spares most JPEGs the whole one."""
    if not isinstance(job.method, Auto) or job.series or job.fitted or job.previews:
        return None
    if task.data is not None or inputs.format_of(task.source) is not catalog.JPEG:
        return None
    sides: list[int] = []

    def reduction(height: int, width: int) -> int:
        sides[:] = height, width, block_side(height, width)
        return sides[2]

    picture, _ = read(task, job.max_megapixels, reserve, reduction)
    (frame,), (height, width, side) = picture.frames, sides
    if side == 1:
        transform: Transform | None = enhancing.fit_group([frame], job.method, 1).transform
    elif (working := Working(frame)).span.top:
        return None  # A block's mean in linear light is not the mean of what its pixels show.
    else:  # A block that the edge cuts short is not sampled.
        transform = reduced.verdict(working.pixels[: height // side, : width // side], job.method)
    size = (height, width) if frame.metadata.orientation > 4 else (width, height)
    if transform is None:
        return None
    return Result(fit=transform.report(), changed=not transform.needless, size=size)
