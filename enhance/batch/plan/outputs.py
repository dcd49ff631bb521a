"""Give each input its output, and refuse a call that would lose a file. Creates nothing."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from enhance.batch.job import Task
from enhance.batch.outcome import CallError, FileError
from enhance.batch.plan import inputs
from enhance.batch.plan.inputs import STANDARD_STREAM, Found
from enhance.batch.system import files
from enhance.formats import catalog

# The usual file systems of these take a.jpg and A.JPG for one name.
_IGNORES_CASE = sys.platform in ("darwin", "win32")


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


@dataclass
class Plan:
    tasks: list[Task]
    folder: str | None  # the output folder; None in place and for standard output
    extension: str  # of the format to convert to, if any
    saw_subfolders: bool


def make(request: Request) -> Plan:
    output, extension = request.output, request.extension
    finder = inputs.Finder(request.recursive, inputs.identity_of(output) if output else None)
    found = list(_find(request, finder))
    single = len(request.inputs) == 1 and not request.listed
    single = single and (request.piped is not None or not os.path.isdir(request.inputs[0]))

    folder = None
    if output == STANDARD_STREAM:
        if not single:
            raise CallError("standard output takes one picture; give a folder with -o")
        return Plan([Task(f.path, None, f.data, f.error) for f in found], None, extension, False)
    if output is None:
        outputs = [_own_path(f.path) for f in found]
    elif single and catalog.extension(output) in catalog.BY_EXTENSION and not os.path.isdir(output):
        extension = _file_extension(output, extension)
        folder, outputs = os.path.dirname(output) or os.curdir, [output]
    elif os.path.lexists(output) and not os.path.isdir(output):
        raise CallError(f"{output}: is not a folder; give a folder with -o")
    else:
        folder, start = output, os.path.join(output, "")
        outputs = [start + _output_name(f, extension) for f in found]

    if request.in_place:
        folder, outputs = None, _in_place_outputs(found, outputs)
    else:
        _refuse_overwriting_inputs(found, outputs, request.protected)
    return Plan(list(_distinct(found, outputs)), folder, extension, finder.saw_subfolders)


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
        elsewhere = output != source.path and inputs.identity_of(output) != source.identity
        if elsewhere and not source.error:
            raise CallError("--in-place writes over the inputs, so -o cannot lead elsewhere")
    return [_own_path(source.path) for source in found]


def _refuse_overwriting_inputs(
    found: list[Found], outputs: list[str], protected: Sequence[str]
) -> None:
    taken = {source.identity for source in found} | {inputs.identity_of(p) for p in protected}
    taken.discard(None)
    resolve = real_paths()  # A folder that is yet to be made can hide the way: new/../photos.
    for source, output in zip(found, outputs, strict=True):
        if not source.error and inputs.identity_of(resolve(output)) in taken:
            raise CallError(
                f"{output}: is an input and would be overwritten; choose another -o, or use "
                "--in-place"
            )


def _distinct(found: list[Found], outputs: list[str]) -> Iterator[Task]:
    """One task for each output. A file named twice is done once; two files must not share one."""
    resolve, claims = real_paths(), dict[str, Found]()
    for source, output in zip(found, outputs, strict=True):
        if source.error:
            yield Task(source.path, None, error=source.error)
            continue
        place = resolve(output)
        first = claims.setdefault(place.casefold() if _IGNORES_CASE else place, source)
        if first is source:
            yield Task(source.path, output, source.data)
        elif first.identity != source.identity:
            raise CallError(
                f"{first.path} and {source.path} would both be written to {output}; "
                "rename one, or enhance them in separate runs"
            )
