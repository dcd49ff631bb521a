"""In place, a picture whose rule has changed is done again from its original in the backup."""

import functools
import os

from enhance.batch.record import content, database
from enhance.batch.record.database import Row
from enhance.batch.record.recipe import recipe
from enhance.batch.system import backup
from enhance.batch.task import RunSettings, Task


class Originals:
    """Its methods take the row of a file that is one of our results."""

    def __init__(self, backup_folder: str | None) -> None:
        self._folder = backup_folder
        self.digest = functools.cache(lambda treatment: recipe(treatment, RunSettings()))

    def is_outdated(self, task: Task, row: Row) -> bool:
        """Only a rule reopens a result. Other settings for the call itself leave it as it is."""
        is_ruled = bool(task.treatment.rule or row.ruled)
        return is_ruled and row.treatment != self.digest(task.treatment)

    def find(self, task: Task, row: Row) -> str | None:
        """The original's path, if the result may be replaced from it."""
        if not self._folder or row.edited or not row.source_digest:
            return None
        places = filter(None, (os.fsdecode(row.original), task.place))
        return backup.find(self._folder, places, row.source_digest)

    def obstacle(self, task: Task, row: Row) -> str:
        """Why `find` has found nothing."""
        rule = f"rule {task.treatment.rule}" if task.treatment.rule else "the removal of its rule"
        if row.edited:
            return f"{rule} is not applied, as the file was edited after it was enhanced"
        where = f"is not in {self._folder}" if self._folder else "needs --backup"
        where = where if row.source_digest else "is not on record"
        return f"{rule} is not applied, as it is already enhanced and its original {where}"

    def was_only_filtered(self, task: Task, row: Row, max_megapixels: float) -> bool:
        """Up to 0.3.0, every replaced file was recorded as enhanced. In doubt, it was."""
        if content.is_marked(task.source, max_megapixels):
            return False
        # A release that recorded the treatment marked each result, unless it stripped it.
        if row.treatment and content.has_metadata(task.source, max_megapixels):
            return True
        original = self.find(task, row)
        return bool(original and content.have_same_pixels(original, task.source, max_megapixels))

    def noted(self, task: Task, row: Row, place: str) -> Row:
        """A new result's row. `place` is where this run has put its original in the backup."""
        if task.original and self._folder:
            place = os.path.relpath(task.original, self._folder)
        return row._replace(
            treatment=self.digest(task.treatment),
            ruled=bool(task.treatment.rule),
            original=database.key(place),
        )
