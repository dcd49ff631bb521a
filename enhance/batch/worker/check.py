"""`--check`: tell whether a picture would change, from a reduced decode where that is enough."""

from enhance.batch.outcome import Outcome, Status
from enhance.batch.plan import inputs
from enhance.batch.task import Bundle, Result, Task
from enhance.batch.worker import fitting
from enhance.batch.worker.pipeline import Context, Source
from enhance.batch.worker.reading import read
from enhance.formats import catalog
from enhance.formats.samples import Working
from enhance.methods.auto.thumbnail import block_side
from enhance.methods.fitting import fit_reduced


def measure(tasks: Bundle, context: Context) -> list[Result]:
    settings, lacks_level = context.settings, False
    # With -o the level is meant for copies, so the inputs need not have it.
    checks_level = settings.filters and not context.destination.output
    if checks_level or not (outcome := from_reduced_decode(tasks[0], context)):
        source = Source(tasks[0], context)
        picture = source.picture
        if checks_level:
            from enhance.batch.record import levels

            lacks_level = not levels.has(picture, settings.metadata, settings.web)
        size = picture.frames[0].shown_size
        outcome = source.outcome._replace(size=size, preview=source.preview())
    if lacks_level:
        outcome = outcome.warned(f"lacks --metadata {settings.metadata}")
    if outcome.changed or lacks_level:
        return [Result(outcome._replace(status=Status.PLANNED))]
    return [Result(outcome._replace(status=Status.SKIPPED, reason="needs nothing"))]


def from_reduced_decode(task: Task, context: Context) -> Outcome | None:
    """None if only the whole picture can tell."""
    treatment, settings, sides = task.treatment, context.settings, list[int]()
    if treatment.series or treatment.fitted or not treatment.strength or settings.previews:
        return None
    if task.data is not None or inputs.format_of(task.source) is not catalog.JPEG:
        return None

    def reduction(height: int, width: int) -> int:
        sides[:] = height, width, block_side(height, width)
        return sides[2]

    picture, _ = read(task.source, None, settings.max_megapixels, context.reserve, reduction)
    (frame,), (height, width, side) = picture.frames, sides
    transform = fitting.fit_group([frame], treatment.method, 1).transform if side == 1 else None
    # In a linear or HDR picture (`top` is set), block means misstate the brightness.
    if side > 1 and not (working := Working(frame)).span.top:
        whole_blocks = working.pixels[: height // side, : width // side]
        transform = fit_reduced(treatment.method, whole_blocks)
    size = (height, width) if frame.metadata.orientation > 4 else (width, height)
    if transform is None:
        return None
    return Outcome(fit=transform.report(), changed=not transform.needless, size=size)
