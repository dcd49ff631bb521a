"""What every destination does, unless it says otherwise."""

import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from enhance.batch.outcome import CallError, FileError, Outcome, cause
from enhance.batch.plan.inputs import Finder, Found
from enhance.batch.plan.naming import Naming
from enhance.batch.record.history import History
from enhance.batch.system import files, paths
from enhance.batch.task import Result, RunSettings, Task
from enhance.formats import catalog

Warn: TypeAlias = Callable[[str], None]
Parts: TypeAlias = Iterable[bytes | memoryview]  # of an encoded file
Sources: TypeAlias = list[tuple[Found, Task]]  # each input with a task that has no output yet


@dataclass(frozen=True)
class Destination(ABC):
    output: str | None = None
    update: bool = False
    backup: str | None = None
    no_clobber: bool = False
    prune: bool = False
    prune_stale: bool = False

    # Options that make a call wrong, each with its message; "{}" stands for the option's flag.
    refuses: ClassVar[Mapping[str, str]] = {}
    # Options that may be typed, but whose configured values are ignored, like those of `refuses`.
    unsuited: ClassVar[Sequence[str]] = ()
    is_single: ClassVar[bool] = False  # whether it holds only one picture
    writes: ClassVar[bool] = True
    inherits: ClassVar[bool] = False  # whether outputs always take their source's attributes

    def validate(self, options: Mapping[str, Any]) -> None:
        """Raise CallError unless these options, by their names, can be used with it."""
        for name, message in self.refuses.items():
            if options[name]:
                raise CallError(message.format("--" + name.replace("_", "-")))

    @property
    def folder(self) -> str | None:
        """The one folder that holds all outputs, if there is one."""
        return None

    @property
    def waits_for_writers(self) -> bool:
        """Whether a source that is open for writing is left for the next run."""
        return self.update and self.writes

    def find_inputs(self, finder: Finder) -> list[Found]:
        """The inputs, less the destination's own files that lie among them."""
        finder.avoid = set(map(files.identity_of, filter(None, (self.output, self.backup))))
        found = [each for path in finder.inputs for each in self._find_named(path, finder)]
        found += [each for path in finder.listed for each in finder.from_list(path)]
        if not self.backup:
            return found
        backup, resolve = os.path.realpath(self.backup), paths.real_paths()
        kept = [
            f for f in found if f.data or not paths.is_under(resolve(paths.target(f.path)), backup)
        ]
        output = self.output and os.path.join(os.path.realpath(self.output), "")
        if (found and not kept) or (output and paths.is_under(output, backup)):
            raise CallError(
                f"--backup {self.backup}: holds the pictures; give it a folder of its own"
            )
        if os.path.lexists(self.backup) and not os.path.isdir(self.backup):
            raise CallError(f"--backup {self.backup}: is not a folder")
        return kept

    def _find_named(self, path: str, finder: Finder) -> Iterable[Found]:
        return finder.named(path)

    @abstractmethod
    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        """A task for each output of each source."""

    def check_reference(self, path: str, tasks: list[Task], warn: Warn) -> None:  # noqa: B027
        """Object if the run would spoil the picture of --fit-on."""

    def open(self, tasks: list[Task], finder: Finder, settings: RunSettings, warn: Warn) -> History:
        """Make it ready for a run. With --update, this opens and locks its record."""
        return History(settings)

    def pruning(
        self, history: Any, tasks: list[Task], finder: Finder, warn: Warn
    ) -> Iterable[Outcome]:
        """Check now that --prune is safe. Iterating the result, after the tasks, does it."""
        return ()

    # Workers call the methods below.

    def writable_format(self, format: catalog.Format) -> catalog.Format:
        return catalog.JPEG if format is catalog.HEIF else format

    def declines(self, is_changed: bool, losses: Sequence[str], strip: bool) -> Outcome | None:
        """An outcome that says why this output is not to be written, if it is not."""
        return None

    def deliver(self, task: Task, parts: Parts, result: Result, settings: RunSettings) -> Result:
        """Write an output as a hidden file beside its name, which the loop then gives it."""
        assert task.output
        inherits, temporary = task.data is None and (settings.preserve or self.inherits), ""
        try:
            temporary = files.stage(task.output, parts, settings.run_id, private=inherits)
            warnings = self._inherit(task.source, temporary) if inherits else []
        except OSError as error:
            files.discard(temporary)
            raise FileError(f"cannot write its result: {cause(error)}") from error
        return result._replace(temporary=temporary, outcome=result.outcome.warned(*warnings))

    def _inherit(self, source: str, temporary: str) -> list[str]:
        """Give an output its source's attributes, and return warnings of those that it lacks."""
        wanted, now = (stat.S_IMODE(os.stat(path).st_mode) for path in (source, temporary))
        if now != wanted:
            os.chmod(temporary, wanted)
        return []
