"""No output may land on an input, or on another's output."""

import sys

from enhance.batch.outcome import CallError
from enhance.batch.plan.inputs import Found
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


def _failed(task: Task, error: str) -> Task:
    return task._replace(output=None, error=error)
