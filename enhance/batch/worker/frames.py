"""A worker's part in `--series`: measure a frame, and later fit it to its plan."""

from enhance.batch.system import files
from enhance.batch.system.resources import Resources
from enhance.batch.task import Bundle, Fitted
from enhance.batch.worker import fitting
from enhance.batch.worker.reading import explained, read
from enhance.formats.picture import Picture, Span
from enhance.formats.samples import Working, grouping, ranges
from enhance.methods.auto.thumbnail import block_side
from enhance.methods.series import measuring, steady
from enhance.methods.series.state import FrameMeasure, FramePlan, ValueRange
from enhance.methods.settings import Method


def measure(
    max_megapixels: float, shared: ValueRange | None, tasks: Bundle, resources: Resources
) -> tuple[FrameMeasure | None, bytes]:
    """A frame's measure and its file's digest. A blank or multi-page file has no measure."""
    method, path = tasks[0].treatment.method, tasks[0].original or tasks[0].source
    with explained(), resources.lease() as reserve:
        picture, data = read(path, None, max_megapixels, reserve, block_side)
        (group, *others), digest = grouping.groups(picture), files.digest([data])
        found = ranges.find(group[:1], method.is_strict)
        if others or found.is_labels:
            return None, digest
        own = ValueRange(*(found.bounds or (0, 0)))._replace(fills=found.fills)
        span = _span(used := shared or ValueRange.holding([own]), found)
        transform = fitting.fit_group(group, method, 1, span).transform
        tones = measuring.measure(Working(group[0], span).pixels, transform)
        return tones and FrameMeasure(used, own, tones, method.revision), digest


def fit(picture: Picture, method: Method, plan: FramePlan) -> Fitted:
    frame = grouping.groups(picture)[0][0]
    working = Working(frame, _span(plan.range, ranges.find([frame], method.is_strict)))
    transform = steady.steer(method, plan.tones, working.pixels)
    return Fitted(transform.rescaled() if working.span.fills else transform, working.span)


def _span(shared: ValueRange, own: Span) -> Span:
    bounds = (shared.low, shared.high) if shared.high > shared.low else None
    return own._replace(bounds=bounds, fills=shared.fills, clips=False)
