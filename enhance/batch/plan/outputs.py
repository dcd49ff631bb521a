"""Give each input its output, and refuse a call that would lose a file. Creates nothing."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from enhance.batch.job import Task
from enhance.batch.outcome import CallError, FileError
from enhance.batch.plan import clashes, inputs
from enhance.batch.plan.inputs import STANDARD_STREAM, Found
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
    extension: str = ""  # of the format to convert to
    protected: Sequence[str] = ()  # other files that the run reads
    root: str | None = None
    backup: str | None = None
    # With --update: which of some files in a real folder we made, and from what.
    earlier_outputs: Callable[[str, list[str]], dict[str, str]] | None = None


@dataclass
class Plan:
    tasks: list[Task]
    folder: str | None  # the output folder; None in place and for standard output
    extension: str  # of the format to convert to, if any
    saw_subfolders: bool


def make(request: Request) -> Plan:
    output, extension = request.output, request.extension
    avoid = {files.identity_of(folder) for folder in (output, request.backup) if folder}
    finder = inputs.Finder(request.recursive, avoid, request.root)
    found = _outside_backup(list(_find(request, finder)), request)
    single = len(request.inputs) == 1 and not request.listed
    single = single and (request.piped is not None or not os.path.isdir(request.inputs[0]))

    if output == STANDARD_STREAM:
        if not single:
            raise CallError("standard output takes one picture; give a folder with -o")
        return Plan([Task(f.path, None, f.data, f.error) for f in found], None, extension, False)
    folder = None
    if output is None:
        paths = [_own_path(f.path) for f in found]
    elif single and catalog.extension(output) in catalog.BY_EXTENSION and not os.path.isdir(output):
        extension = _file_extension(output, extension)
        folder, paths = os.path.dirname(output) or os.curdir, [output] * len(found)
        places = [os.path.basename(output)] * len(found)
    elif os.path.lexists(output) and not os.path.isdir(output):
        raise CallError(f"{output}: is not a folder; give a folder with -o")
    else:
        if not request.in_place:
            found = _without_earlier_outputs(found, output, request)
        places = [_output_name(f, extension) for f in found]
        folder, start = output, os.path.join(output, "")
        paths = [start + place for place in places]
    if request.in_place:
        folder, paths = None, _in_place_outputs(found, paths)
        places = _places_in_place(found, request)

    pairs = [
        (f, Task(f.path, None if f.error else path, f.data, f.error, place))
        for f, path, place in zip(found, paths, places, strict=True)
    ]
    protected = None if request.in_place else request.protected
    tasks = clashes.settle(pairs, protected, bool(request.earlier_outputs), real_paths())
    return Plan(tasks, folder, extension, finder.saw_subfolders)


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
            yield from finder.named(path)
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


def _output_name(found: Found, extension: str) -> str:
    if not extension and found.name.lower().endswith(catalog.HEIF.extensions) and _is_heif(found):
        extension = catalog.JPEG.extensions[0]
    return os.path.splitext(found.name)[0] + extension if extension else found.name


def _is_heif(found: Found) -> bool:
    """Phones give this extension to JPEGs too, and those keep their name and format."""
    head = found.data or b""
    if not head:
        with contextlib.suppress(OSError, FileError), files.open_regular(found.path) as file:
            head = file.read(catalog.SIGNATURE_SIZE)
    return catalog.identify(head) in (catalog.HEIF, None)


def _in_place_outputs(found: list[Found], outputs: list[str]) -> list[str]:
    """Each input's own path, or its link's target."""
    for source, output in zip(found, outputs, strict=True):
        if source.data is not None:
            raise CallError(f"{source.path}: a pipe cannot be enhanced --in-place")
        elsewhere = output != source.path and files.identity_of(output) != source.identity
        if elsewhere and not source.error:
            raise CallError("--in-place writes over the inputs, so -o cannot lead elsewhere")
    return [_own_path(source.path) for source in found]


def _places_in_place(found: list[Found], request: Request) -> list[str]:
    """Paths from --root, from the deepest folder that holds all INPUTs, or as they are listed."""
    if not request.backup or request.root is not None:
        return [f.name for f in found]
    if not request.listed:
        given = [os.path.abspath(path) for path in request.inputs]
        with contextlib.suppress(ValueError):  # on several drives
            top = os.path.commonpath([p if os.path.isdir(p) else os.path.dirname(p) for p in given])
            return [os.path.relpath(f.path, top) for f in found]
    return [inputs.downwards(f.path) for f in found]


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
