"""`--series`: a first pass measures every frame, and gives each task its course."""

import collections
import contextlib
import os
import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

from enhance.batch.job import Task
from enhance.batch.outcome import FileError
from enhance.batch.record.ledger import Ledger
from enhance.batch.run.executor import POLL_SECONDS, Executor
from enhance.batch.run.frames import (
    RANGE,
    has_tiles,
    range_of,
    read_measure,
    shared_range,
    tagged,
    write_course,
)
from enhance.batch.system.signals import Signals
from enhance.methods.series.steady import Series
from enhance.methods.settings import Method

Survey: TypeAlias = Callable[[list[Task]], dict[str, bytes]]
_NUMBERS = 2 * RANGE.size  # where they start in a measure


class Courses:
    def __init__(self, method: Method, tasks: list[Task], measured_by: Survey) -> None:
        frames = {t.source: t for t in tasks if not (t.error or t.is_copy) and t.data is None}
        measures = measured_by(list(frames.values()))
        folders = collections.defaultdict(list)
        for source in sorted(frames, key=natural):
            folders[os.path.abspath(os.path.dirname(source))].append(source)
        self._numbers: dict[str, int] = {}
        self._places: dict[str, tuple[Series, int, bytes]] = {}
        for sources in folders.values():
            self._numbers |= {source: number for number, source in enumerate(sources)}
            if not (known := [source for source in sources if measures[source]]):
                continue
            shared = shared_range([measures[source][RANGE.size : _NUMBERS] for source in known])
            usable = {each: measures[each] for each in known if range_of(measures[each]) == shared}
            # Measures without tiles serve while the series stays as it is, so that nothing is
            # redone. Once it has a new frame, they are taken again where the original still exists.
            is_renewed = len(usable) < len(known) or any(map(has_tiles, usable.values()))
            wanted = tagged(shared)
            others = [each for each in known if not measures[each].startswith(wanted)]
            if is_renewed and others:
                again = measured_by([frames[each]._replace(course=wanted) for each in others])
                usable |= {source: measure for source, measure in again.items() if measure}
            for source in known:
                del measures[source]
            if known := [source for source in known if source in usable]:
                series = Series(method, [read_measure(usable.pop(each)) for each in known])
                self._places |= {source: (series, row, shared) for row, source in enumerate(known)}

    def steered(self, task: Task) -> Task:
        task = task._replace(frame=self._numbers.get(task.source))
        if task.source not in self._places:
            return task
        series, row, shared = self._places[task.source]
        return task._replace(course=write_course(shared, series.course(row)))


def natural(path: str) -> tuple[list[str | int], str]:
    """
    >>> sorted(["f10.png", "F2.png", "f1.png"], key=natural)
    ['f1.png', 'F2.png', 'f10.png']
    """
    parts = re.split(r"(\d+)", os.path.splitext(os.path.basename(path))[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def survey(
    tasks: list[Task], start: Callable[[Task], Executor], ledger: Ledger, signals: Signals
) -> Iterator[tuple[str, bytes]]:
    """Each frame's source and measure. One that fails has none, and fails again in its turn."""
    executor, flying = None, dict[Task, tuple[Task, os.stat_result]]()

    def collect(executor: Executor, most: int) -> Iterator[tuple[str, bytes]]:
        while len(flying) > most:
            for (probe,), (result,) in executor.collect(POLL_SECONDS):
                if not result.error:
                    ledger.remember(*flying[probe], result)
                yield flying.pop(probe)[0].source, result.measure
            signals.check()

    with contextlib.ExitStack() as closing:
        for task in tasks:
            signals.check()
            try:
                known = ledger.recall(task, status := os.stat(task.source))
            except (OSError, FileError):
                known = b""
            if known is not None:
                yield task.source, known
                continue
            probe = Task(task.source, None, course=task.course)
            executor = executor or closing.enter_context(contextlib.closing(start(probe)))
            flying[probe] = task, status
            executor.submit((probe,))
            yield from collect(executor, executor.capacity - 1)
        if executor:
            yield from collect(executor, 0)
