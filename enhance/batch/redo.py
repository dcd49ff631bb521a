"""A picture redone from its original keeps the earlier result's --metadata policy and size."""

from enhance.batch.task import Task
from enhance.formats import splicing
from enhance.metadata import stricter
from enhance.picture import Picture
from enhance.pixels.size import Fill, Size


def policy(task: Task, result: Picture, original: Picture, asked: str) -> str:
    """Return the --metadata policy for a redone picture, which is never laxer than last time."""
    found = "all" if task.policy.is_exact else splicing.policy_applied(result, original)
    return stricter(task.policy.name, found, asked)


def size(task: Task, result: Picture, original: Picture, fill: Fill | None) -> Size | None:
    """Return the size for a redone picture. Without --fill, it is never larger than last time."""
    if fill:
        return task.size
    boxes = [box for box in (task.size, _size_that_gives(_sizes(result), _sizes(original))) if box]
    sides = (min(filter(None, each), default=0) for each in zip(*boxes, strict=True))
    return Size(*sides) if boxes else None


def _sizes(picture: Picture) -> list[tuple[int, int]]:
    return [frame.shown_size for frame in picture.frames if not frame.is_preview]


def _size_that_gives(sizes: list[tuple[int, int]], before: list[tuple[int, int]]) -> Size | None:
    """Return the --resize value that would shrink frames from `before` to `sizes`."""
    if not sizes or sizes == before:
        return None
    width, height = map(max, zip(*sizes, strict=True))
    # Prefer to limit only one side. With both limited, rounding can cost the result a pixel.
    boxes = Size(width, 0), Size(0, height)
    fitting = (box for box in boxes if [box.of(*each) for each in before] == sizes)
    return next(fitting, Size(width, height))
