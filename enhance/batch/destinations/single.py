"""`-o picture.jpg` and `-o -`: the destinations that hold one picture."""

import os

from enhance.batch.destinations.base import Destination, Parts, Sources
from enhance.batch.destinations.folder import Folder
from enhance.batch.outcome import CallError
from enhance.batch.plan import clashes
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder
from enhance.batch.plan.naming import Naming
from enhance.batch.task import Result, RunSettings, Task
from enhance.formats import catalog

# Neither a piped input nor a piped output can have these.
NEED_FILES = dict.fromkeys(
    ("series", "in_place", "update", "scheduler", "copy_rest", "prune", "prune_stale", "manifest"),
    "{} needs files, not a pipe",
)


class File(Folder):
    unsuited, is_single = ("format", "name", "copy_rest", "prune", "prune_stale", "manifest"), True

    @property
    def folder(self) -> str:
        return os.path.dirname(self.output or "") or os.curdir

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        output = self.output or ""
        _require_one_output(output, naming, finder)
        (size, asked), extension = naming.variants[0], catalog.extension(output)
        format = catalog.BY_EXTENSION[extension]
        if format not in catalog.WRITABLE:
            raise CallError(
                f"{output}: {format.label} can be read but not written; try .jpg or .avif"
            )
        if asked and catalog.BY_EXTENSION[asked] is not format:
            raise CallError(f"{output}: its extension contradicts --format {asked[1:]}")
        if os.path.exists(output) and not os.path.isfile(output):
            raise CallError(f"{output}: is not a regular file; use -o - to write to a pipe")
        place = os.path.basename(output)
        pairs = [
            (found, task._replace(output=output, place=place, extension=extension, size=size))
            for found, task in sources
        ]
        return clashes.settle(pairs, lenient=self.update)


class Pipe(Destination):
    """The picture travels in its outcome, and the caller writes it out."""

    refuses = NEED_FILES | {"backup": NEED_FILES["update"]}
    unsuited, is_single = ("output", "json", "name"), True

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        _require_one_output("standard output", naming, finder)
        size, extension = naming.variants[0]
        return [
            task._replace(place=STANDARD_STREAM, extension=extension, size=size)
            for _, task in sources
        ]

    def deliver(self, task: Task, parts: Parts, result: Result, settings: RunSettings) -> Result:
        return result._replace(outcome=result.outcome._replace(data=b"".join(parts)))


def _require_one_output(name: str, naming: Naming, finder: Finder) -> None:
    is_one_file = len(finder.inputs) == 1 and not (finder.listed or os.path.isdir(finder.inputs[0]))
    if not is_one_file or len(naming.variants) > 1 or naming.template:
        raise CallError(f"{name} takes one picture by one name; give a folder with -o")
