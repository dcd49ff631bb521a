"""`--check`: tell whether a picture would change. A JPEG is decoded small where possible."""

from enhance import catalog
from enhance.batch import enhancing, pipeline
from enhance.batch.outcome import Outcome, Status
from enhance.batch.pipeline import Context
from enhance.batch.plan import inputs
from enhance.batch.task import Bundle, Result, Task
from enhance.methods.auto.thumbnail import block_side
from enhance.methods.fitting import fit_reduced
from enhance.pixels.ranges import Working


def measure(tasks: Bundle, context: Context) -> list[Result]:
    """Report whether a real run would change this source, without writing anything."""
    task, settings, lacks_policy = tasks[0], context.settings, False
    # With -o, --metadata applies to the outputs, so the inputs are not checked against it.
    checks_policy = settings.filters and not context.destination.output
    if checks_policy or not (outcome := from_reduced_decode(task, context)):
        picture = pipeline.read_for(task, context)
        enhancement = pipeline.fit(picture, task, context)
        if checks_policy:
            from enhance.formats import splicing

            lacks_policy = not splicing.has_policy(picture, settings.metadata, settings.web)
        size = picture.frames[0].shown_size
        outcome = enhancement.outcome._replace(size=size, preview=enhancement.preview())
    if lacks_policy:
        outcome = outcome.warned(f"lacks --metadata {settings.metadata}")
    if outcome.changed or lacks_policy:
        return [Result(outcome._replace(status=Status.PLANNED))]
    return [Result(outcome._replace(status=Status.SKIPPED, reason="needs nothing"))]


def from_reduced_decode(task: Task, context: Context) -> Outcome | None:
    """Check a JPEG by decoding it at a fraction of its size; None if a full decode is needed."""
    treatment, settings, sides = task.treatment, context.settings, list[int]()
    step, *later = treatment.steps
    if later or treatment.series or step.fitted or not step.strength or settings.previews:
        return None
    if settings.sizes:  # A real run with --resize measures other pixels, so it could disagree.
        return None
    if task.data is not None or inputs.format_of(task.source) is not catalog.JPEG:
        return None

    def reduction(height: int, width: int) -> int:
        sides[:] = height, width, block_side(height, width)
        return sides[2]

    picture = pipeline.read(task.source, None, settings, context.reserve, reduction)
    (frame,), (height, width, side) = picture.frames, sides
    transform = enhancing.fit_group([frame], treatment.method, 1).transform if side == 1 else None
    # A reduced decode averages pixels, which misjudges the brightness of a linear or HDR picture.
    if side > 1 and not (working := Working(frame)).span.top:
        whole_blocks = working.pixels[: height // side, : width // side]
        transform = fit_reduced(treatment.method, whole_blocks)
    if transform is None:
        return None
    return Outcome(fit=transform.report(), changed=not transform.needless, size=frame.shown_size)
