"""`--series`: a first pass measures every frame, and each then gets a plan from its neighbours."""

import collections
import contextlib
import functools
import os
import re

from enhance.batch.outcome import FileError
from enhance.batch.progress import Progress
from enhance.batch.record.history import History
from enhance.batch.record.measure_cache import MeasureCache
from enhance.batch.run.dispatcher import Dispatcher
from enhance.batch.run.executor import Work
from enhance.batch.system.signals import Signals
from enhance.batch.task import Task
from enhance.batch.worker import frames
from enhance.methods.series.planning import Series
from enhance.methods.series.state import FrameMeasure, FramePlan, ValueRange


class Planner:
    def __init__(self, tasks: list[Task], history: History, progress: Progress, signals: Signals):
        self._settings, self._cache = history.settings, MeasureCache(history)
        self._history, self._progress, self._signals = history, progress, signals
        self._numbers: dict[str, int] = {}
        self._rows: dict[str, tuple[Series, int, ValueRange]] = {}
        pictures = (t for t in tasks if not (t.error or t.is_copy) and t.data is None)
        members = {task.source: task for task in pictures if task.treatment.series}
        measures, groups = self._measure(list(members.values())), collections.defaultdict(list)
        for task in sorted(members.values(), key=lambda task: natural(task.source)):
            groups[os.path.abspath(os.path.dirname(task.source)), task.treatment.method].append(
                task
            )
        for group in groups.values():
            self._numbers |= {task.source: number for number, task in enumerate(group)}
            if known := {t: measures.pop(t.source) for t in group if t.source in measures}:
                self._add_series(known)

    def with_plan(self, task: Task) -> Task:
        task = task._replace(frame=self._numbers.get(task.source))
        if task.source not in self._rows:
            return task
        series, row, shared = self._rows[task.source]
        return task._replace(plan=FramePlan(shared, series.plan(row)))

    def _add_series(self, known: dict[Task, FrameMeasure]) -> None:
        method = next(iter(known)).treatment.method
        shared = ValueRange.holding([each.own for each in known.values()])
        usable = {task.source: each for task, each in known.items() if each.used == shared}
        stale = [task for task, each in known.items() if not each.is_current(shared, method)]
        # An earlier release's measures serve while the series stays as it is, so that nothing is
        # redone. Once it has a new frame, they are taken again where the original still exists.
        if stale and (len(usable) < len(known) or len(stale) < len(known)):
            usable |= self._measure(stale, shared)
        if sources := [task.source for task in known if task.source in usable]:
            series = Series(method, [usable[s].tones for s in sources])
            self._rows |= {source: (series, row, shared) for row, source in enumerate(sources)}

    def _measure(
        self, tasks: list[Task], shared: ValueRange | None = None
    ) -> dict[str, FrameMeasure]:
        """By source. A frame that fails is left out, and is reported when it fails in its turn."""
        load_work = functools.partial(_load_work, self._settings.max_megapixels, shared)
        measures, statuses = dict[str, FrameMeasure | None](), {}
        self._progress.start(tasks, "measuring")
        with contextlib.closing(
            Dispatcher(load_work, tasks, self._settings, self._signals)
        ) as dispatcher:
            for task in tasks:
                try:
                    statuses[task.source] = os.stat(task.source)
                    measures[task.source] = self._cache.get(task, statuses[task.source], shared)
                    self._progress.advance(task.source)
                except (OSError, FileError):
                    self._progress.advance(task.source)
                except KeyError:
                    dispatcher.submit((self._history.informed(task),))
                for done in dispatcher.finished(wait_for_all=task is tasks[-1]):
                    for (frame,), answer in done:
                        if not isinstance(answer, FileError):
                            measures[frame.source] = answer[0]
                            self._cache.put(frame, statuses.pop(frame.source), *answer)
                        self._progress.advance(frame.source)
        return {source: each for source, each in measures.items() if each}


def _load_work(
    max_megapixels: float, shared: ValueRange | None
) -> Work[tuple[FrameMeasure | None, bytes]]:
    return functools.partial(frames.measure, max_megapixels, shared)


def natural(path: str) -> tuple[list[str | int], str]:
    """A key that sorts numbers within names by their value.

    >>> sorted(["f10.png", "F2.png", "f1.png"], key=natural)
    ['f1.png', 'F2.png', 'f10.png']
    """
    parts = re.split(r"(\d+)", os.path.splitext(os.path.basename(path))[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path
