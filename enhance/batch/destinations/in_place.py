"""`--in-place`: each result replaces its source."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from enhance.batch.destinations.base import Destination, Sources, Warn
from enhance.batch.outcome import ALLOW_LOSS, CallError, FileError, Outcome
from enhance.batch.plan import clashes
from enhance.batch.plan.inputs import Finder, Found
from enhance.batch.plan.naming import Naming
from enhance.batch.record.history import History
from enhance.batch.system import attributes, files, paths
from enhance.batch.task import RunSettings, Task
from enhance.formats import catalog


class InPlace(Destination):
    refuses = {"format": "--in-place keeps each file's format; convert with -o"} | dict.fromkeys(
        ("no_clobber", "name", "copy_rest", "prune", "prune_stale", "manifest"),
        "--in-place and {} contradict each other",
    )
    # Settings that are meant for published copies would spoil the originals.
    unsuited = ("output", "resize", "depth", "quality", "strip", "metadata", "web")
    inherits = waits_for_writers = True

    def validate(self, options: Mapping[str, Any]) -> None:
        super().validate(options)
        if len(options["resize"] or ()) > 1:
            raise CallError("--in-place takes one size; give -o for several")

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        for found, _ in sources:
            if found.data is not None:
                raise CallError(f"{found.path}: a pipe cannot be enhanced --in-place")
            if self.output and not found.error:
                named = self.output, os.path.join(self.output, found.name)
                if found.identity not in map(files.identity_of, named):
                    raise CallError(
                        "--in-place writes over the inputs, so -o cannot lead elsewhere"
                    )
        size, places = naming.variants[0][0], self._places([f for f, _ in sources], finder)
        pairs = [
            (found, task._replace(output=paths.target(found.path), place=place, size=size))
            for (found, task), place in zip(sources, places, strict=True)
        ]
        return clashes.settle(pairs, lenient=self.update, spare_inputs=False)

    def _places(self, found: list[Found], finder: Finder) -> list[str]:
        """Paths in a backup: from --root, from the folder that holds all inputs, or as listed."""
        if not self.backup or finder.root is not None:
            return [each.name for each in found]
        if not finder.listed:
            given = map(os.path.abspath, finder.inputs)
            with contextlib.suppress(ValueError):  # The inputs are on several drives.
                top = os.path.commonpath(
                    [p if os.path.isdir(p) else os.path.dirname(p) for p in given]
                )
                return [os.path.relpath(each.path, top) for each in found]
        return [paths.downwards(each.path) for each in found]

    def check_reference(self, path: str, tasks: list[Task], warn: Warn) -> None:
        identity = files.identity_of(path)
        if identity and any(files.identity_of(task.source) == identity for task in tasks):
            problem = (
                f"--fit-on {path}: this run replaces it, so the next would fit differently; "
                "copy it out of the inputs and give the copy"
            )
            if self.update:
                raise CallError(problem)
            warn(problem)

    def open(self, tasks: list[Task], finder: Finder, settings: RunSettings, warn: Warn) -> History:
        if not self.update:
            return History(settings)

        from enhance.batch.record.in_place_history import InPlaceHistory

        return InPlaceHistory(settings, tasks, [*finder.inputs, *finder.listed], self.backup)

    def writable_format(self, format: catalog.Format) -> catalog.Format:
        if format is catalog.HEIF:
            raise FileError("HEIC can be read but not written, so not --in-place; use -o")
        return format

    def declines(self, is_changed: bool, losses: Sequence[str], strip: bool) -> Outcome | None:
        if not is_changed:
            return Outcome.skipped("needs nothing")
        if losses and not (self.backup or strip):
            reason = f"it would lose its {' and '.join(dict.fromkeys(losses))}"
            return Outcome.skipped(reason).warned(f"skipped, as {reason}; {ALLOW_LOSS}")
        return None

    def _inherit(self, source: str, temporary: str) -> list[str]:
        files.sync(temporary)  # The result must be on disk before its source is gone.
        warnings = attributes.copy(source, status := os.stat(source), temporary)
        if status.st_nlink > 1:
            warnings.append("it was a hard link; its other names keep the old picture")
        return warnings + super()._inherit(source, temporary)
