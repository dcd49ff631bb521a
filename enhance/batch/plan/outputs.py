"""Give each input its output, and refuse a call that would lose a file. Creates nothing."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from enhance.batch.job import Task
from enhance.batch.outcome import CallError
from enhance.batch.plan import clashes, inputs
from enhance.batch.plan.inputs import STANDARD_STREAM, Found
from enhance.batch.plan.naming import Naming
from enhance.batch.plan.patterns import Exclusion
from enhance.batch.system import files
from enhance.formats import catalog


@dataclass
class Request:
    inputs: Sequence[str]
    output: str | None = None
    listed: Sequence[str] = ()
    piped: bytes | None = None  # the content of the input called "-"
    recursive: bool = False
    in_place: bool = False
    naming: Naming = field(default_factory=Naming)
    exclude: Exclusion = field(default_factory=Exclusion)
    copy_rest: bool = False
    prune: bool = False
    check: bool = False  # there are no outputs
    protected: Sequence[str] = ()  # other files that the run reads
    root: str | None = None
    backup: str | None = None
    # With --update: which of some files in a real folder we made, and from what.
    earlier_outputs: Callable[[str, list[str]], dict[str, str]] | None = None


@dataclass
class Plan:
    tasks: list[Task]
    folder: str | None  # the output folder; None in place and for standard output
    finder: inputs.Finder  # which knows what it passed over


def make(request: Request) -> Plan:
    avoid = {files.identity_of(folder) for folder in (request.output, request.backup) if folder}
    finder = inputs.Finder(
        request.recursive, avoid, request.root, request.exclude, request.copy_rest
    )
    found = _outside_backup(list(_find(request, finder)), request)
    if request.check:
        distinct = {f.identity or f.path: f for f in found}.values()
        return Plan([Task(f.path, None, f.data, f.error) for f in distinct], None, finder)
    folder, pairs = _destinations(found, request)
    if request.in_place:
        folder, pairs = None, _in_place(pairs, request)
    pairs = [(f, task._replace(output=None) if f.error else task) for f, task in pairs]
    protected = None if request.in_place else request.protected
    tasks = clashes.settle(pairs, protected, bool(request.earlier_outputs), real_paths())
    return Plan(tasks, folder, finder)


def _destinations(
    found: list[Found], request: Request
) -> tuple[str | None, list[tuple[Found, Task]]]:
    """The output folder, and each input's tasks."""
    output, naming = request.output, request.naming
    single = len(request.inputs) == 1 and not request.listed
    single = single and (request.piped is not None or not os.path.isdir(request.inputs[0]))
    is_file = single and catalog.extension(output or "") in catalog.BY_EXTENSION
    if output and output != STANDARD_STREAM and not (is_file and not os.path.isdir(output)):
        if os.path.lexists(output) and not os.path.isdir(output):
            raise CallError(f"{output}: is not a folder; give a folder with -o")
        found = found if request.in_place else _without_earlier_outputs(found, output, request)
        start = os.path.join(output, "")
        return output, [(f, task) for f in found for task in _tasks_in(start, f, naming)]

    if output and (not single or len(naming.variants) > 1 or naming.template):
        what = "standard output" if output == STANDARD_STREAM else output
        raise CallError(f"{what} takes one picture by one name; give a folder with -o")
    ((size, extension),) = naming.variants
    folder, place = None, output or ""
    if output == STANDARD_STREAM:
        output = None
    elif output:
        extension = _file_extension(output, extension)
        folder, place = os.path.dirname(output) or os.curdir, os.path.basename(output)
    return folder, [
        (f, Task(f.path, output, f.data, f.error, place, extension, size)) for f in found
    ]


def _tasks_in(start: str, found: Found, naming: Naming) -> Iterator[Task]:
    if found.is_rest or found.error:
        yield Task(found.path, start + found.name, None, found.error, found.name, is_copy=True)
        return
    for size, extension in naming.variants:
        place = naming.place(found.name, size, extension or _own_extension(found))
        yield Task(found.path, start + place, found.data, "", place, extension, size)


def folders_of(tasks: Iterable[Task]) -> set[str]:
    """The folders that these tasks write to."""
    starts = {task.output[: _name_start(task.output)] for task in tasks if task.output}
    return {start or os.curdir for start in starts}


def real_paths() -> Callable[[str], str]:
    """A function that resolves the folders of a path, at one look-up for each folder."""
    real_folder = functools.cache(lambda folder: os.path.join(os.path.realpath(folder), ""))

    def resolve(path: str) -> str:
        cut = _name_start(path)
        return real_folder(path[:cut]) + path[cut:]

    return resolve


def _name_start(path: str) -> int:
    return max(path.rfind("/"), path.rfind(os.sep)) + 1


def _find(request: Request, finder: inputs.Finder) -> Iterator[Found]:
    for path in request.inputs:
        if path == STANDARD_STREAM:
            format = catalog.identify(request.piped or b"")
            yield Found(
                path, "stdin" + (format.extensions[0] if format else ""), data=request.piped
            )
        else:
            found = list(finder.named(path))
            if request.prune and not (os.path.isdir(path) and any(not f.error for f in found)):
                problem = (
                    "has no pictures" if os.path.isdir(path) else "is no folder, or is missing"
                )
                raise CallError(f"{path}: {problem}, so nothing is pruned; is its disk mounted?")
            yield from found
    for path in request.listed:
        yield from finder.listed(path)


def _own_path(path: str) -> str:
    return os.path.realpath(path) if os.path.islink(path) else path


def _file_extension(output: str, asked: str) -> str:
    extension = catalog.extension(output)
    format = catalog.BY_EXTENSION[extension]
    if format not in catalog.WRITABLE:
        raise CallError(f"{output}: {format.label} can be read but not written; try .jpg or .avif")
    if asked and catalog.BY_EXTENSION[asked] is not format:
        raise CallError(f"{output}: its extension contradicts --format {asked[1:]}")
    if os.path.exists(output) and not os.path.isfile(output):
        raise CallError(f"{output}: is not a regular file; use -o - to write to a pipe")
    return extension


def _own_extension(found: Found) -> str:
    """HEIC becomes JPEG. Phones give its extension to JPEGs too, and those keep their name."""
    if not found.name.lower().endswith(catalog.HEIF.extensions):
        return ""
    format = catalog.identify(found.data) if found.data else inputs.format_of(found.path)
    return catalog.JPEG.extensions[0] if format in (catalog.HEIF, None) else ""


def _in_place(pairs: list[tuple[Found, Task]], request: Request) -> list[tuple[Found, Task]]:
    """Each input goes to its own path, or to its link's target."""
    for found, task in pairs:
        if found.data is not None:
            raise CallError(f"{found.path}: a pipe cannot be enhanced --in-place")
        if task.output and not found.error and files.identity_of(task.output) != found.identity:
            raise CallError("--in-place writes over the inputs, so -o cannot lead elsewhere")
    places = _places_in_place([found for found, _ in pairs], request)
    return [
        (found, task._replace(output=_own_path(found.path), place=place))
        for (found, task), place in zip(pairs, places, strict=True)
    ]


def _places_in_place(found: list[Found], request: Request) -> list[str]:
    """Paths from --root, from the deepest folder that holds all INPUTs, or as they are listed."""
    if not request.backup or request.root is not None:
        return [f.name for f in found]
    if not request.listed:
        given = [os.path.abspath(path) for path in request.inputs]
        with contextlib.suppress(ValueError):  # on several drives
            top = os.path.commonpath([p if os.path.isdir(p) else os.path.dirname(p) for p in given])
            return [os.path.relpath(f.path, top) for f in found]
    return [files.downwards(f.path) for f in found]


def _outside_backup(found: list[Found], request: Request) -> list[Found]:
    if not request.backup:
        return found
    start, resolve = os.path.join(os.path.realpath(request.backup), ""), real_paths()
    kept = [f for f in found if f.data or not resolve(_own_path(f.path)).startswith(start)]
    output = request.output and os.path.join(os.path.realpath(request.output), "")
    if (found and not kept) or (output and output.startswith(start)):
        raise CallError(
            f"--backup {request.backup}: holds the pictures; give it a folder of its own"
        )
    if os.path.lexists(request.backup) and not os.path.isdir(request.backup):
        raise CallError(f"--backup {request.backup}: is not a folder")
    return kept


def _without_earlier_outputs(found: list[Found], folder: str, request: Request) -> list[Found]:
    """Outputs that lie among their sources are no inputs."""
    if not request.earlier_outputs:
        return found
    real, resolve = os.path.realpath(folder), real_paths()
    start, paths = os.path.join(real, ""), [resolve(f.path) for f in found]
    inside = [path[len(start) :] for path in paths if path.startswith(start)]
    made, sources = request.earlier_outputs(real, inside) if inside else {}, set(paths)
    ours = {start + name for name, s in made.items() if s in sources or not os.path.exists(s)}
    return [f for f, path in zip(found, paths, strict=True) if path not in ours]
