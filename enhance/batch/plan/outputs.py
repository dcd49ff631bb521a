"""Name each picture's outputs. No output may replace an input or another output."""

import itertools
import os
import re
import string
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from enhance import catalog
from enhance.batch.outcome import CallError
from enhance.batch.plan.inputs import Finder, Found
from enhance.batch.system import files, paths
from enhance.batch.task import Task
from enhance.pixels.size import Size

_FIELDS = ("stem", "ext", "source_ext", "size")


# The usual file systems of macOS and Windows treat a.jpg and A.JPG as the same name.
_IGNORES_CASE = sys.platform in ("darwin", "win32")


@dataclass
class Naming:
    extensions: Sequence[str] = ()  # the extensions to convert to; "" keeps a picture's own format
    sizes: Sequence[Size] = ()
    template: str | None = None

    def __post_init__(self) -> None:
        if len({size.label for size in self.sizes}) < len(self.sizes):
            raise CallError("--resize has two sizes of one number, which would share their names")
        if self.template is None and len(self.sizes) > 1:
            self.template = "{stem}-{size}.{ext}"
        elif self.template is not None:
            self._check(self.template)

    @property
    def variants(self) -> list[tuple[Size | None, str]]:
        sizes: Sequence[Size | None] = self.sizes
        return list(itertools.product(sizes or [None], self.extensions or [""]))

    def relative_path(self, name: str, size: Size | None, extension: str) -> str:
        """Return an output's path within the output folder, given its source's relative path."""
        if self.template is None:
            return os.path.splitext(name)[0] + extension if extension else name
        folder, file = os.path.split(name)
        stem, own = os.path.splitext(file)
        values = stem, (extension or own)[1:], own[1:], size.label if size else ""
        made = self.template.format(**dict(zip(_FIELDS, values, strict=True)))
        if _escapes_folder(made):
            raise CallError(f"{name}: --name makes {made} of it, which leaves the output folder")
        return os.path.join(folder, os.path.normpath(made))

    def _check(self, template: str) -> None:
        def refuse(problem: str) -> CallError:
            return CallError(f"--name {template}: {problem}")

        try:
            fields = [
                part[1:] for part in string.Formatter().parse(template) if part[1] is not None
            ]
        except ValueError:
            raise refuse("its braces do not match") from None
        if any(name not in _FIELDS or spec or conversion for name, spec, conversion in fields):
            raise refuse("it may have {stem}, {ext}, {source_ext} and {size}")
        if _escapes_folder(template):
            raise refuse("it must name a file within the output folder")
        names = {name for name, *_ in fields}
        if "size" in names and not self.sizes:
            raise refuse("{size} needs --resize")
        if len(self.sizes) > 1 and "size" not in names:
            raise refuse("several sizes need {size}")
        if len(self.extensions) > 1 and "ext" not in names:
            raise refuse("several formats need {ext}")
        if format := catalog.TARGETS.get(written := catalog.extension(template)):
            if any(catalog.TARGETS.get(each) is not format for each in self.extensions):
                raise refuse("its extension contradicts --format")
            self.extensions = self.extensions or [written]


def _escapes_folder(path: str) -> bool:
    """Whether a path could lead outside its folder on any system, or is no usable file name."""
    parts = re.split(r"[/\\]", path)
    is_rooted = not parts[0] or bool(os.path.splitdrive(path)[0])
    return is_rooted or ".." in parts or parts[-1] in ("", ".") or parts[-1].startswith(".enhance")


def without_clashes(
    pairs: list[tuple[Found, Task]], lenient: bool, spare_inputs: bool = True
) -> list[Task]:
    """Return the tasks without duplicates, after checking that no two share an output path.

    With `spare_inputs`, an output may not replace a source or the --fit-on picture either. A clash
    raises CallError or, if `lenient`, fails only the tasks involved, so that a cron job goes on.
    """
    taken, resolve = set[files.Identity | None](), paths.path_resolver()
    if spare_inputs:
        references = filter(None, {task.treatment.fit_on for _, task in pairs})
        taken = {found.identity for found, _ in pairs} | set(map(files.identity_of, references))
        taken.discard(None)
    tasks: list[Task] = []
    claims: dict[str, tuple[int, Found]] = {}
    overwrites, shared = [], []
    for found, task in pairs:
        task = task._replace(output=None) if found.error else task
        if task.output:
            real = resolve(task.output)  # Resolving also catches a path like "new/../photos".
            key = real.casefold() if _IGNORES_CASE else real
            index, first = claims.setdefault(key, (len(tasks), found))
            if taken and files.identity_of(real) in taken:
                overwrites.append(
                    f"{task.output}: is an input and would be overwritten; choose another -o, or "
                    "use --in-place"
                )
                task = _failed(task, overwrites[-1])
            elif index < len(tasks) and first.identity == found.identity:
                continue
            elif index < len(tasks):
                shared.append(
                    f"{first.path} and {found.path} would both be written to {task.output}; "
                    "rename one, or if they are in different folders, give --root"
                )
                tasks[index], task = _failed(tasks[index], shared[-1]), _failed(task, shared[-1])
        tasks.append(task)
    if overwrites and not (lenient and any(task.output for task in tasks)):
        raise CallError(overwrites[0])
    if shared and not lenient:
        raise CallError(shared[0])
    return tasks


def renumbered(staged: Mapping[Task, str], planned: Collection[str | None]) -> dict[Task, Task]:
    """Give one source's outputs the lowest number (as in a.~1~.jpg) at which all names are free.

    `staged` maps each task to its temporary file. An existing file with the same bytes does not
    block a name, since an interrupted run wrote it. Returns the new task for each old one.
    """

    def versions(task: Task) -> Iterator[Task]:
        outputs = paths.numbered_names(task.output or "")
        for output, relative in zip(outputs, paths.numbered_names(task.relative_path), strict=True):
            yield task._replace(output=output, relative_path=relative)

    def is_free(task: Task, output: str) -> bool:
        if output != task.output and output in planned:
            return False
        # A folder in the way counts as free, so that the write fails and the user is told.
        is_vacant = not os.path.lexists(output) or os.path.isdir(output)
        return is_vacant or files.is_copy(output, staged[task])

    for tasks in zip(*map(versions, staged), strict=True):
        named = dict(zip(staged, tasks, strict=True))
        if all(is_free(old, new.output or "") for old, new in named.items()):
            return named
    return {}


class OwnFile(NamedTuple):
    """A file about the run itself: its report or its manifest."""

    flag: str
    path: str
    is_ours: Callable[[str], bool]  # whether the file at a path is one that an earlier run wrote

    def without_earlier(self, found: list[Found], finder: Finder) -> list[Found]:
        """Drop the report or manifest from the inputs. Raises CallError if we did not write it."""
        if (identity := files.identity_of(self.path)) is None:
            return found
        others = [each for each in found if each.identity != identity]
        if not self.is_ours(self.path):
            if len(others) < len(found):
                raise self.refusal("is an input and would be overwritten")
            if os.path.getsize(self.path) and _lies_among_inputs(self.path, finder):
                raise self.refusal("would overwrite a file among the inputs that we did not write")
        return others

    def check_outputs(self, tasks: list[Task], lenient: bool) -> Iterator[Task]:
        """Raise CallError if an output has this file's name, or is linked to it.

        If `lenient`, only that output's task fails.
        """
        real, resolve = os.path.realpath(self.path), paths.path_resolver()
        folds = _IGNORES_CASE or paths.ignores_case(os.path.dirname(real))

        def key(path: str) -> str:
            return paths.normalized(path).casefold() if folds else path

        names, identity = {key(real), key(resolve(self.path))}, files.identity_of(real)
        for task in tasks:
            if task.output and (
                key(resolve(task.output)) in names
                or (identity is not None and files.identity_of(task.output) == identity)
            ):
                if not lenient:
                    raise self.refusal(f"would overwrite the output of {task.source}")
                yield _failed(task, f"{task.output} is the file of {self.flag}; rename one")
            else:
                yield task

    def refusal(self, problem: str) -> CallError:
        return CallError(f"{self.flag} {self.path}: {problem}; choose another name")


def _lies_among_inputs(path: str, finder: Finder) -> bool:
    """Whether the file, or its link's target, is in a folder that the run searches."""
    tops = set(map(files.identity_of, filter(os.path.isdir, (*finder.inputs, *finder.listed))))
    for real in (paths.path_resolver()(path), os.path.realpath(path)):
        for folder in reversed(list(paths.folders_down_to(os.path.dirname(real)))):
            if (identity := files.identity_of(folder)) in tops:
                return True
            if identity in finder.avoid or not finder.recursive:
                break
    return False


def _failed(task: Task, error: str) -> Task:
    return task._replace(output=None, error=error)
