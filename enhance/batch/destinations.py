"""The places that results can go: a folder, one file, a pipe, in place, or nowhere (--check)."""

import contextlib
import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from enhance import catalog
from enhance.batch.outcome import CallError, FileError, Outcome, RunError, cause
from enhance.batch.plan import inputs, outputs
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder, Found
from enhance.batch.plan.outputs import Naming
from enhance.batch.record.history import CheckHistory, History
from enhance.batch.system import backup, files, paths
from enhance.batch.task import Result, RunSettings, Task

Warn: TypeAlias = Callable[[str], None]
Parts: TypeAlias = Iterable[bytes | memoryview]  # the pieces of an encoded file
Sources: TypeAlias = list[tuple[Found, Task]]  # each input file, with its task before naming


# What --fill and --tones can remove from a picture. In place, such a loss requires --backup.
_PIXEL_LOSSES = EDGES, COLORS, GREYS = "edges", "colours", "grey levels"

# The options that cannot be used with a piped input or output, each with its error message.
NEED_FILES = dict.fromkeys(
    (
        "series",
        "in_place",
        "update",
        "scheduler",
        "copy_rest",
        "prune",
        "prune_stale",
        "manifest",
        "move_to",
    ),
    "{} needs files, not a pipe",
)


@dataclass(frozen=True)
class Destination(ABC):
    output: str | None = None
    update: bool = False
    backup: str | None = None
    no_clobber: bool = False
    prune: bool = False
    prune_stale: bool = False
    move_to: str | None = None

    # The options that are an error with this destination, and their messages; "{}" is the flag.
    refuses: ClassVar[Mapping[str, str]] = {}
    # The options whose values in a configuration file are ignored with this destination.
    unsuited: ClassVar[Sequence[str]] = ()
    is_single: ClassVar[bool] = False  # whether the destination takes only one picture
    writes: ClassVar[bool] = True
    keeps_format: ClassVar[bool] = False  # whether HEIC is written as HEIC by default, not as JPEG
    inherits: ClassVar[bool] = False  # whether outputs get their source's permissions by default

    def validate(self, options: Mapping[str, Any]) -> None:
        """Raise CallError unless these options can be used with this destination."""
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
        return self.is_unattended and self.writes

    @property
    def is_unattended(self) -> bool:
        """Whether the options suggest a cron job, which should not stop for one file name clash."""
        return bool(self.update or self.move_to)

    def find_inputs(self, finder: Finder) -> list[Found]:
        """Return the input files, without entering the output, backup or --move-to folders."""
        finder.avoid = set(
            map(files.identity_of, filter(None, (self.output, self.backup, self.move_to)))
        )
        found = [each for path in finder.inputs for each in self._find_named(path, finder)]
        found += [each for path in finder.listed for each in finder.from_list(path)]
        if self.move_to:
            found = finder.ready_files(found)
        if not self.backup:
            return found
        backup, resolve = os.path.realpath(self.backup), paths.path_resolver()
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
        """Return a task for each output of each source."""

    def record_folder(self, input_folder: str) -> str | None:
        """Return the folder of the --update database for an input folder; None if there is none."""
        return (self.folder or input_folder) if self.update and self.writes else None

    def check_fit_on(self, path: str, tasks: list[Task], warn: Warn) -> None:  # noqa: B027
        """Warn, or raise CallError, if the run would replace the picture of --fit-on."""

    def open(self, tasks: list[Task], finder: Finder, settings: RunSettings, warn: Warn) -> History:
        """Prepare the destination for a run. With --update, open and lock its database."""
        return History(settings)

    def prepare_pruning(
        self, history: Any, tasks: list[Task], finder: Finder, warn: Warn
    ) -> Iterable[Outcome]:
        """Check now that --prune is safe, and return an iterator that does the removing."""
        return ()

    def origin(self, task: Task, result: Result) -> str:
        """Return the path of the unenhanced picture behind an output; empty if there is none."""
        return "" if task.only_filters or task.data is not None else task.source

    # Workers call the methods below.

    def declines(self, is_changed: bool, losses: Sequence[str], strip: bool) -> Outcome | None:
        """Return a "skipped" outcome if this output must not be written, and otherwise None."""
        return None

    def deliver(self, task: Task, parts: Parts, result: Result, settings: RunSettings) -> Result:
        """Write an output to a temporary file in its folder, for the main thread to rename."""
        assert task.output
        inherits, temporary = task.data is None and (settings.preserve or self.inherits), ""
        try:
            temporary = files.stage(task.output, parts, settings.run_id, private=inherits)
            if self.move_to:  # The result must be on disk before its source is moved away.
                files.sync(temporary)
            warnings = self._inherit_attributes(task.source, temporary) if inherits else []
        except OSError as error:
            files.discard(temporary)
            raise FileError(f"cannot write its result: {cause(error)}") from error
        return result._replace(temporary=temporary, outcome=result.outcome.warned(*warnings))

    def _inherit_attributes(self, source: str, temporary: str) -> list[str]:
        """Copy the source's permissions to an output. Returns warnings for what was not copied."""
        wanted, now = (stat.S_IMODE(os.stat(path).st_mode) for path in (source, temporary))
        if now != wanted:
            os.chmod(temporary, wanted)
        return []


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
        """Return the input files. With --update, leave out our own earlier outputs among them."""
        found = super().find_inputs(finder)
        if not self.update or self.is_single:
            return found

        from enhance.batch.record.in_folder import earlier_outputs

        real = list(map(paths.path_resolver(), (each.path for each in found)))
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
        prefix, pairs = os.path.join(self.folder, ""), []
        for found, task in sources:
            if found.is_rest or found.error:
                task = task._replace(
                    output=prefix + found.name, relative_path=found.name, is_copy=True
                )
                pairs.append((found, task))
                continue
            is_pdf = catalog.is_pdf(found.name)  # A PDF gets one output, even with many sizes.
            for size, extension in [(naming.variants[0][0], "")] if is_pdf else naming.variants:
                new = extension if naming.extensions else _new_extension(found)
                relative = found.name if is_pdf else naming.relative_path(found.name, size, new)
                named = task._replace(output=prefix + relative, relative_path=relative)
                pairs.append((found, named._replace(extension=extension, size=size)))
        return outputs.without_clashes(pairs, lenient=self.is_unattended)

    def open(self, tasks: list[Task], finder: Finder, settings: RunSettings, warn: Warn) -> History:
        if not settings.dry_run and not all(task.error for task in tasks):
            try:
                os.makedirs(self.folder, exist_ok=True)
            except OSError as error:
                raise RunError(f"{self.folder}: cannot create it: {cause(error)}") from error
        if not self.update:
            return History(settings)

        from enhance.batch.record.in_folder import FolderHistory

        return FolderHistory(
            settings, self.folder, finder.inputs, bool(self.backup), warn, bool(self.move_to)
        )

    def prepare_pruning(
        self, history: Any, tasks: list[Task], finder: Finder, warn: Warn
    ) -> Iterable[Outcome]:
        if not self.prune:
            return ()

        from enhance.batch.record.prune import Pruner

        return Pruner(history, tasks, finder.avoid).run(self.prune_stale, self.backup, warn)


def _new_extension(found: Found) -> str:
    """Return ".jpg" for a HEIC file, and "" for others, even a JPEG that is named ".heic"."""
    if not found.name.lower().endswith(catalog.HEIF.extensions):
        return ""
    format = catalog.identify(found.data) if found.data else inputs.format_of(found.path)
    return catalog.JPEG.extensions[0] if format in (catalog.HEIF, None) else ""


class SingleFile(Folder):
    unsuited, is_single = ("format", "name", "copy_rest", "prune", "prune_stale", "manifest"), True

    @property
    def folder(self) -> str:
        return os.path.dirname(self.output or "") or os.curdir

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        output = self.output or ""
        _require_one_output(output, naming, finder)
        (size, asked), extension = naming.variants[0], catalog.extension(output)
        is_document = any(catalog.is_pdf(found.name) for found, _ in sources if not found.error)
        if is_document and not catalog.is_pdf(output):
            raise CallError(f"{output}: a PDF becomes a PDF, and nothing else")
        if asked and catalog.TARGETS[asked] is not catalog.TARGETS.get(extension):
            raise CallError(f"{output}: its extension contradicts --format {asked[1:]}")
        if os.path.exists(output) and not os.path.isfile(output):
            raise CallError(f"{output}: is not a regular file; use -o - to write to a pipe")
        name, extension = os.path.basename(output), "" if is_document else extension
        pairs = [
            (
                found,
                task._replace(output=output, relative_path=name, extension=extension, size=size),
            )
            for found, task in sources
        ]
        return outputs.without_clashes(pairs, lenient=self.is_unattended)


class Pipe(Destination):
    """Standard output. The encoded picture is put in `Outcome.data` for the caller to write."""

    refuses = NEED_FILES | {"backup": NEED_FILES["update"]}
    unsuited, is_single = ("output", "json", "name"), True

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        _require_one_output("standard output", naming, finder)
        size, extension = naming.variants[0]
        return [
            task._replace(relative_path=STANDARD_STREAM, extension=extension, size=size)
            for _, task in sources
        ]

    def deliver(self, task: Task, parts: Parts, result: Result, settings: RunSettings) -> Result:
        return result._replace(outcome=result.outcome._replace(data=b"".join(parts)))


def _require_one_output(name: str, naming: Naming, finder: Finder) -> None:
    is_one_file = len(finder.inputs) == 1 and not (finder.listed or os.path.isdir(finder.inputs[0]))
    if not is_one_file or len(naming.variants) > 1 or naming.template:
        raise CallError(f"{name} takes one picture by one name; give a folder with -o")


class InPlace(Destination):
    refuses = {"format": "--in-place keeps each file's format; convert with -o"} | dict.fromkeys(
        ("no_clobber", "name", "copy_rest", "prune", "prune_stale", "manifest", "move_to"),
        "--in-place and {} contradict each other",
    )
    # Ignore these options in a config file: they are meant for copies, and would spoil originals.
    unsuited = ("output", "resize", "fill", "depth", "quality", "strip", "metadata", "web")
    inherits = waits_for_writers = keeps_format = True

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
        size, names = naming.variants[0][0], self._backup_paths([f for f, _ in sources], finder)
        pairs = [
            (found, task._replace(output=paths.target(found.path), relative_path=name, size=size))
            for (found, task), name in zip(sources, names, strict=True)
        ]
        return outputs.without_clashes(pairs, lenient=self.is_unattended, spare_inputs=False)

    def _backup_paths(self, found: list[Found], finder: Finder) -> list[str]:
        """Return each file's path within the backup folder, which mirrors the input folders."""
        if not self.backup or finder.root is not None:
            return [each.name for each in found]
        if not finder.listed:
            given = map(os.path.abspath, finder.inputs)
            with contextlib.suppress(ValueError):  # raised if the inputs are on several drives
                top = os.path.commonpath(
                    [p if os.path.isdir(p) else os.path.dirname(p) for p in given]
                )
                return [os.path.relpath(each.path, top) for each in found]
        return [paths.without_root(each.path) for each in found]

    def check_fit_on(self, path: str, tasks: list[Task], warn: Warn) -> None:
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
        if settings.dry_run and not self.backup:  # A dry run cannot tell which files are affected.
            cuts = settings.fill and settings.fill.mode != "pad"
            if cuts or any(task.treatment.tones != "color" for task in tasks):
                warn("without --backup, pictures that would lose edges or tones will be skipped")
        if not self.update:
            return History(settings)

        from enhance.batch.record.in_place import InPlaceHistory

        return InPlaceHistory(settings, tasks, [*finder.inputs, *finder.listed], self.backup)

    def origin(self, task: Task, result: Result) -> str:
        if not result.outcome.changed:
            return super().origin(task, result)
        if not (self.update and self.backup):
            return ""
        return task.original or os.path.join(self.backup, result.backup)

    def declines(self, is_changed: bool, losses: Sequence[str], strip: bool) -> Outcome | None:
        if not is_changed:
            return Outcome.skipped("needs nothing")
        if losses and not (self.backup or (strip and set(losses).isdisjoint(_PIXEL_LOSSES))):
            reason = f"it would lose its {' and '.join(dict.fromkeys(losses))}"
            return Outcome.skipped(reason).warned(f"skipped, as {reason}; {how_to_allow(losses)}")
        return None

    def _inherit_attributes(self, source: str, temporary: str) -> list[str]:
        files.sync(temporary)  # The result must be on disk before its source is gone.
        warnings = backup.copy_attributes(source, status := os.stat(source), temporary)
        if status.st_nlink > 1:
            warnings.append("it was a hard link; its other names keep the old picture")
        return warnings + super()._inherit_attributes(source, temporary)


def how_to_allow(losses: Sequence[str]) -> str:
    return "allow that with --backup DIR" + " or --strip" * set(losses).isdisjoint(_PIXEL_LOSSES)


class Check(Destination):
    unsuited = (*InPlace.refuses, *InPlace.unsuited, "in_place", "update", "backup", "preserve")
    writes = False

    def assign_outputs(self, sources: Sources, naming: Naming, finder: Finder) -> list[Task]:
        return list({found.identity or found.path: task for found, task in sources}.values())

    def open(self, tasks: list[Task], finder: Finder, settings: RunSettings, warn: Warn) -> History:
        if not self.update:
            return History(settings)
        return CheckHistory(settings, checks_policy=settings.filters and not self.output)


def choose(
    inputs: Sequence[str], output: str | None, in_place: bool, check: bool, has_list: bool
) -> type[Destination]:
    """The kind of destination that a call asks for. --check overrides all others."""
    if check or in_place:
        return Check if check else InPlace
    if output == STANDARD_STREAM or (output is None and tuple(inputs) == (STANDARD_STREAM,)):
        return Pipe
    is_single = len(inputs) == 1 and not has_list and not os.path.isdir(inputs[0])
    names_a_picture = output and catalog.extension(output) in catalog.TARGETS
    return (
        SingleFile if is_single and names_a_picture and not os.path.isdir(output or "") else Folder
    )
