"""`--series`: measure every frame first, then plan each frame's tones from its neighbours'."""

import collections
import contextlib
import functools
import os
import re

from enhance.batch import enhancing, pipeline
from enhance.batch.executors import Dispatcher
from enhance.batch.executors.threads import Work
from enhance.batch.outcome import FileError
from enhance.batch.record.history import History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.rows import FrameRow, StatInfo
from enhance.batch.system import files
from enhance.batch.system.limits import Resources
from enhance.batch.system.runtime import Signals
from enhance.batch.task import Bundle, Progress, RunSettings, Step, Task, Treatment
from enhance.methods.auto.thumbnail import block_side
from enhance.methods.series import measuring
from enhance.methods.series.planning import Series
from enhance.methods.series.state import FrameMeasure, FramePlan, ValueRange
from enhance.pixels import grouping, ranges
from enhance.pixels.ranges import Working


class Planner:
    def __init__(self, tasks: list[Task], history: History, progress: Progress, signals: Signals):
        self._settings, self._cache = history.settings, MeasureCache(history)
        self._history, self._progress, self._signals = history, progress, signals
        self._numbers: dict[str, int] = {}
        self._rows: dict[str, tuple[Series, int, ValueRange]] = {}
        pictures = (t for t in tasks if not (t.error or t.is_copy) and t.data is None)
        members = {task.source: task for task in pictures if task.treatment.series}
        measures, groups = self._measure(list(members.values())), collections.defaultdict(list)
        for task in sorted(members.values(), key=lambda task: natural_sort_key(task.source)):
            groups[os.path.abspath(os.path.dirname(task.source)), task.treatment.method].append(
                task
            )
        for group in groups.values():
            self._numbers |= {task.source: number for number, task in enumerate(group)}
            if known := {t: measures.pop(t.source) for t in group if t.source in measures}:
                self._add_series(known)

    def with_plan(self, task: Task) -> Task:
        """Return the task with its frame number and the tones planned for that frame."""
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
        # Measure the outdated frames again, unless they all come from an earlier release and the
        # series is unchanged: upgrading alone must not cause outputs to be redone.
        if stale and (len(usable) < len(known) or len(stale) < len(known)):
            usable |= self._measure(stale, shared)
        if sources := [task.source for task in known if task.source in usable]:
            series = Series(method, [usable[s].tones for s in sources])
            self._rows |= {source: (series, row, shared) for row, source in enumerate(sources)}

    def _measure(
        self, tasks: list[Task], shared: ValueRange | None = None
    ) -> dict[str, FrameMeasure]:
        """Return each frame's measurements, by its path. Failures are reported when enhancing."""
        load_work = functools.partial(_load_work, self._settings, shared)
        measures, statuses = dict[str, FrameMeasure | None](), {}
        self._progress.start(tasks, "measuring")
        with contextlib.closing(
            Dispatcher(load_work, tasks, self._settings, self._signals)
        ) as dispatcher:
            for task in tasks:
                try:
                    status = statuses[task.source] = os.stat(task.source)
                    original = self._history.find_original(task, status)
                    measures[task.source] = self._cache.get(task, status, shared, not original)
                    self._progress.advance(task.source)
                except (OSError, FileError):
                    self._progress.advance(task.source)
                except KeyError:
                    dispatcher.submit((task._replace(original=original),))
                for done in dispatcher.finished(wait_for_all=task is tasks[-1]):
                    for (frame,), answer in done:
                        if not isinstance(answer, FileError):
                            measures[frame.source] = answer[0]
                            self._cache.put(frame, statuses.pop(frame.source), *answer)
                        self._progress.advance(frame.source)
        return {source: each for source, each in measures.items() if each}


def _load_work(
    settings: RunSettings, shared: ValueRange | None
) -> Work[tuple[FrameMeasure | None, bytes]]:
    return functools.partial(_measure_frame, settings, shared)


def _measure_frame(
    settings: RunSettings, shared: ValueRange | None, tasks: Bundle, resources: Resources
) -> tuple[FrameMeasure | None, bytes]:
    """Return a frame's measurements (None if blank or multi-page) and its file's digest."""
    method, path = tasks[0].treatment.method, tasks[0].original or tasks[0].source
    with pipeline.as_file_errors(), resources.lease() as reserve:
        picture = pipeline.read(path, None, settings, reserve, block_side)
        (group, *others), digest = grouping.groups(picture), files.digest([picture.data])
        found = ranges.find(group[:1], method.is_strict)
        if others or found.is_labels:
            return None, digest
        own = ValueRange(*(found.bounds or (0, 0)))._replace(fills=found.fills)
        span = enhancing.shared_span(used := shared or ValueRange.holding([own]), found)
        transform = enhancing.fit_group(group, method, 1, span).transform
        tones = measuring.measure(Working(group[0], span).pixels, transform)
        return tones and FrameMeasure(used, own, tones, method.revision), digest


def natural_sort_key(path: str) -> tuple[list[str | int], str]:
    """A key that sorts numbers within names by their value.

    >>> sorted(["f10.png", "F2.png", "f1.png"], key=natural_sort_key)
    ['f1.png', 'F2.png', 'f10.png']
    """
    parts = re.split(r"(\d+)", os.path.splitext(os.path.basename(path))[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


class MeasureCache:
    """Keeps each frame's measurements in the --update database, so that it is read only once."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._recipe = functools.cache(
            lambda method: recipe(Treatment((Step(method),)), RunSettings())
        )

    def get(
        self, task: Task, source: os.stat_result, wanted: ValueRange | None, is_replaced: bool
    ) -> FrameMeasure | None:
        """Return a frame's cached measurements (None if it has none). Raises KeyError on a miss."""
        record, key = self._history.locate(task)
        row = record.get_frame(key) if record else None
        row = row if row and row.recipe == self._recipe(task.treatment.method) else None
        measure = FrameMeasure.from_bytes(row.measure) if row and row.measure else None
        if wanted and not (measure and measure.is_current(wanted, task.treatment.method)):
            row = measure = None
        if is_replaced:  # The file was enhanced in place, so it cannot be measured again.
            return measure
        if not (record and row):
            raise KeyError(key)
        if row.source_stamp != StatInfo.of(source):
            if files.digest_of(task.source) != row.source_digest:
                raise KeyError(key)
            record.put_frame(key, row._replace(source_stamp=StatInfo.of_source(source)))
        return measure

    def put(
        self, task: Task, source: os.stat_result, measure: FrameMeasure | None, digest: bytes
    ) -> None:
        record, key = self._history.locate(task)
        if record:
            origin = self._recipe(task.treatment.method), digest, StatInfo.of_source(source)
            record.put_frame(key, FrameRow(*origin, measure.to_bytes() if measure else b""))
            self._history.save(only_if_due=True)
