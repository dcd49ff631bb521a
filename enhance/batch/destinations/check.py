"""`--check`: pictures are measured, and nothing is written."""

from enhance.batch.destinations.base import Destination, Sources, Warn
from enhance.batch.destinations.in_place import InPlace
from enhance.batch.plan.inputs import Finder
from enhance.batch.plan.naming import Naming
from enhance.batch.record.history import CheckHistory, History
from enhance.batch.task import RunSettings, Task


class Check(Destination):
    unsuited = (*InPlace.refuses, *InPlace.unsuited, "in_place", "update", "backup", "preserve")
    writes = False

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        return list({found.identity or found.path: task for found, task in sources}.values())

    def open(self, tasks: list[Task], finder: Finder, settings: RunSettings, warn: Warn) -> History:
        if not self.update:
            return History(settings)
        return CheckHistory(settings, checks_level=settings.filters and not self.output)
