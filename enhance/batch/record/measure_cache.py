"""The measures of a series' frames, kept in the record so that old frames are not read again."""

import functools
import os

from enhance.batch.record.database import FrameRow
from enhance.batch.record.history import History
from enhance.batch.record.recipe import recipe
from enhance.batch.record.stamps import source_stamp, stamp
from enhance.batch.system import files
from enhance.batch.task import RunSettings, Task, Treatment
from enhance.methods.series.state import FrameMeasure, ValueRange


class MeasureCache:
    def __init__(self, history: History) -> None:
        self._history = history
        self._recipe = functools.cache(lambda method: recipe(Treatment(method), RunSettings()))

    def get(
        self, task: Task, source: os.stat_result, wanted: ValueRange | None
    ) -> FrameMeasure | None:
        """None for a frame that has no measure. Raises KeyError if it has yet to be measured."""
        self._history.refuse_record(task, source)
        record, key = self._history.locate(task)
        row = record.get_frame(key) if record else None
        row = row if row and row.recipe == self._recipe(task.treatment.method) else None
        measure = FrameMeasure.from_bytes(row.measure) if row and row.measure else None
        if wanted and not (measure and measure.is_current(wanted, task.treatment.method)):
            row = measure = None
        if self._history.is_replaced(task, source):  # Only the original's measure will do.
            return measure
        if not (record and row):
            raise KeyError(key)
        if row.source_stamp != stamp(source):
            if files.digest_of(task.source) != row.source_digest:
                raise KeyError(key)
            record.put_frame(key, row._replace(source_stamp=source_stamp(source)))
        return measure

    def put(
        self, task: Task, source: os.stat_result, measure: FrameMeasure | None, digest: bytes
    ) -> None:
        record, key = self._history.locate(task)
        if record:
            origin = self._recipe(task.treatment.method), digest, source_stamp(source)
            record.put_frame(key, FrameRow(*origin, measure.to_bytes() if measure else b""))
            self._history.save(only_if_due=True)
