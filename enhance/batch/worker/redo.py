"""A picture that is redone from its original keeps the filter and the size of what it replaces."""

from enhance.batch.task import RunSettings, Task, stricter
from enhance.batch.worker.reading import read
from enhance.formats.picture import Picture
from enhance.formats.resizing.size import Size


def level_and_size(task: Task, original: Picture, settings: RunSettings) -> tuple[str, Size | None]:
    """The earlier result's level of --metadata, and a box within both its size and the task's."""
    result, _ = read(task.source, None, settings.max_megapixels)
    level = task.level.name
    if not task.level.is_exact:
        from enhance.batch.record import levels

        level = stricter(level, levels.applied(result, original))
    boxes = [box for box in (task.size, _box(_sizes(result), _sizes(original))) if box]
    sides = (min(filter(None, each), default=0) for each in zip(*boxes, strict=True))
    return level, Size(*sides) if boxes else None


def _sizes(picture: Picture) -> list[tuple[int, int]]:
    return [frame.shown_size for frame in picture.frames if not frame.is_preview]


def _box(sizes: list[tuple[int, int]], before: list[tuple[int, int]]) -> Size | None:
    """The box that shrinks frames from `before` to `sizes`."""
    if not sizes or sizes == before:
        return None
    width, height = map(max, zip(*sizes, strict=True))
    # One side was rounded, and a box with that side could take a pixel off the other.
    boxes = Size(width, 0), Size(0, height)
    fitting = (box for box in boxes if [box.of(*each) for each in before] == sizes)
    return next(fitting, Size(width, height))
