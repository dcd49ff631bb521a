"""`-o FOLDER`: a tree of outputs that mirrors the inputs."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from enhance.batch.destinations.base import Destination, Sources, Warn
from enhance.batch.outcome import CallError, Outcome, RunError, cause
from enhance.batch.plan import clashes, inputs
from enhance.batch.plan.inputs import Finder, Found
from enhance.batch.plan.naming import Naming
from enhance.batch.record.history import History
from enhance.batch.system import paths
from enhance.batch.task import RunSettings, Task
from enhance.formats import catalog


class Folder(Destination):
    def validate(self, options: Mapping[str, Any]) -> None:
        super().validate(options)
        if not self.output:
            raise CallError("say where to write: -o OUT, or --in-place")
        flag = "--prune-stale" if self.prune_stale else "--prune"
        if self.prune and not self.update:
            raise CallError(f"{flag} goes with --update, whose record says what is ours")
        if self.prune and options["files_from"] is not None:
            raise CallError(f"{flag} needs folders, not --files-from")
        if os.path.lexists(self.folder) and not os.path.isdir(self.folder):
            raise CallError(f"{self.folder}: is not a folder; give a folder with -o")

    @property
    def folder(self) -> str:
        return self.output or os.curdir

    def find_inputs(self, finder: Finder) -> list[Found]:
        """With --update, earlier outputs that lie among their sources are left out too."""
        found = super().find_inputs(finder)
        if not self.update or self.is_single:
            return found

        from enhance.batch.record.folder_history import earlier_outputs

        real = list(map(paths.real_paths(), (each.path for each in found)))
        made, present = earlier_outputs(os.path.realpath(self.folder), real), set(real)
        ours = {path for path, s in made.items() if s in present or not os.path.exists(s)}
        return [each for each, path in zip(found, real, strict=True) if path not in ours]

    def _find_named(self, path: str, finder: Finder) -> Iterable[Found]:
        found, is_folder = list(finder.named(path)), os.path.isdir(path)
        if self.prune and not (is_folder and any(not each.error for each in found)):
            problem = "has no pictures" if is_folder else "is no folder, or is missing"
            raise CallError(f"{path}: {problem}, so nothing is pruned; is its disk mounted?")
        return found

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        start, pairs = os.path.join(self.folder, ""), []
        for found, task in sources:
            if found.is_rest or found.error:
                task = task._replace(output=start + found.name, place=found.name, is_copy=True)
                pairs.append((found, task))
                continue
            for size, extension in naming.variants:
                place = naming.place(found.name, size, extension or _new_extension(found))
                named = task._replace(output=start + place, place=place)
                pairs.append((found, named._replace(extension=extension, size=size)))
        return clashes.settle(pairs, lenient=self.update)

    def open(self, tasks: list[Task], finder: Finder, settings: RunSettings, warn: Warn) -> History:
        if not settings.dry_run and not all(task.error for task in tasks):
            try:
                os.makedirs(self.folder, exist_ok=True)
            except OSError as error:
                raise RunError(f"{self.folder}: cannot create it: {cause(error)}") from error
        if not self.update:
            return History(settings)

        from enhance.batch.record.folder_history import FolderHistory

        return FolderHistory(settings, self.folder, finder.inputs, bool(self.backup), warn)

    def pruning(
        self, history: Any, tasks: list[Task], finder: Finder, warn: Warn
    ) -> Iterable[Outcome]:
        if not self.prune:
            return ()

        from enhance.batch.record.prune import Pruner

        return Pruner(history, tasks, finder.avoid).run(self.prune_stale, self.backup, warn)


def _new_extension(found: Found) -> str:
    """HEIC becomes JPEG. Phones give its extension to JPEGs too, and those keep their name."""
    if not found.name.lower().endswith(catalog.HEIF.extensions):
        return ""
    format = catalog.identify(found.data) if found.data else inputs.format_of(found.path)
    return catalog.JPEG.extensions[0] if format in (catalog.HEIF, None) else ""
