"""No output may land on an input, or on another's output."""

import os
import sys
from collections.abc import Callable
from typing import NamedTuple

from enhance.batch.outcome import CallError
from enhance.batch.plan.inputs import Finder, Found
from enhance.batch.system import files, paths
from enhance.batch.task import Task

# The usual file systems of macOS and Windows take a.jpg and A.JPG for one name.
_IGNORES_CASE = sys.platform in ("darwin", "win32")


def settle(pairs: list[tuple[Found, Task]], lenient: bool, spare_inputs: bool = True) -> list[Task]:
    """One task for each output. A file that is named twice is done once.

    With `spare_inputs`, no source and no picture of --fit-on may be replaced. A clash refuses the
    call. If `lenient`, it fails only its own files, so that one name cannot stop a cron job.
    """
    taken, resolve = set[files.Identity | None](), paths.real_paths()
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
            real = resolve(task.output)  # This sees through "new/../photos" too.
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
                    "rename one, or keep their folders apart with --root"
                )
                tasks[index], task = _failed(tasks[index], shared[-1]), _failed(task, shared[-1])
        tasks.append(task)
    if overwrites and not (lenient and any(task.output for task in tasks)):
        raise CallError(overwrites[0])
    if shared and not lenient:
        raise CallError(shared[0])
    return tasks


class OwnFile(NamedTuple):
    """A file about the run itself: its report or its manifest."""

    flag: str
    path: str
    is_ours: Callable[[str], bool]  # whether the file at a path is one that an earlier run wrote

    def without_earlier(self, found: list[Found], finder: Finder) -> list[Found]:
        """The inputs, less our own earlier file. Raises CallError if it would replace another."""
        if (identity := files.identity_of(self.path)) is None:
            return found
        others = [each for each in found if each.identity != identity]
        if not self.is_ours(self.path):
            if len(others) < len(found):
                raise self.refusal("is an input and would be overwritten")
            if os.path.getsize(self.path) and _lies_among_inputs(self.path, finder):
                raise self.refusal("would overwrite a file among the inputs that we did not write")
        return others

    def check_outputs(self, tasks: list[Task]) -> None:
        """Raise CallError if an output has this file's name, or is linked to it."""
        real, resolve = os.path.realpath(self.path), paths.real_paths()
        folds = _IGNORES_CASE or paths.ignores_case(os.path.dirname(real))

        def key(path: str) -> str:
            return paths.normalized(path).casefold() if folds else path

        names, identity = {key(real), key(resolve(self.path))}, files.identity_of(real)
        for task in tasks:
            if task.output and (
                key(resolve(task.output)) in names
                or (identity is not None and files.identity_of(task.output) == identity)
            ):
                raise self.refusal(f"would overwrite the output of {task.source}")

    def refusal(self, problem: str) -> CallError:
        return CallError(f"{self.flag} {self.path}: {problem}; choose another name")


def _lies_among_inputs(path: str, finder: Finder) -> bool:
    """Whether it, or what it links to, is in a folder that the run looks through."""
    tops = set(map(files.identity_of, filter(os.path.isdir, (*finder.inputs, *finder.listed))))
    for real in (paths.real_paths()(path), os.path.realpath(path)):
        for folder in reversed(list(paths.from_top(os.path.dirname(real)))):
            if (identity := files.identity_of(folder)) in tops:
                return True
            if identity in finder.avoid or not finder.recursive:
                break
    return False


def _failed(task: Task, error: str) -> Task:
    return task._replace(output=None, error=error)
