"""A result's two steps to its name: a worker hides it beside there, and the loop renames it."""

import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError, cause
from enhance.batch.system import attributes, files, writers
from enhance.batch.system.backup import Backup


def stage(job: Job, task: Task, parts: Iterable[bytes | memoryview], result: Result) -> Result:
    assert task.output
    inherits = task.data is None and (job.in_place or job.preserve)
    temporary = ""
    try:
        temporary = files.stage(task.output, parts, job.run_id, private=inherits)
        lost = _inherit(job, task.source, temporary) if inherits else []
    except OSError as error:
        files.discard(temporary)
        raise FileError(f"cannot write its result: {cause(error)}") from error
    return result._replace(temporary=temporary, warnings=[*result.warnings, *lost])


def _inherit(job: Job, source: str, temporary: str) -> list[str]:
    """Give a result its source's attributes. Return warnings of what does not carry over."""
    status, warnings = os.stat(source), []
    if job.in_place:
        files.sync(temporary)
        warnings += attributes.copy(source, status, temporary)
        if status.st_nlink > 1:
            warnings.append("it was a hard link; its other names keep the old picture")
    if stat.S_IMODE(os.stat(temporary).st_mode) != stat.S_IMODE(status.st_mode):
        os.chmod(temporary, stat.S_IMODE(status.st_mode))
    return warnings


@dataclass
class Publisher:
    folder: str | None = None  # of all outputs
    backup: Backup | None = None
    no_clobber: bool = False
    preserve: bool = False
    waits_for_writers: bool = False

    def is_taken(self, task: Task) -> bool:
        return bool(self.no_clobber and task.output and os.path.lexists(task.output))

    def is_being_written(self, source: str) -> bool:
        return self.waits_for_writers and writers.is_being_written(source)

    def anchor(self, task: Task) -> str:
        """A folder that exists, at or above the one in which the task's hidden file will be."""
        return self.folder or os.path.dirname(task.output or "") or os.curdir

    def publish(self, task: Task, result: Result, before: os.stat_result | None) -> bool:
        """Say whether the result got its name. `before` is its source as it was handed out."""
        try:
            if self.backup and task.output and result.temporary and not self.no_clobber:
                self.backup.keep(task.output, task.place)
            if before and (
                files.has_changed(task.source, before) or self.is_being_written(task.source)
            ):
                raise FileError("changed while it was being read; run again once it is complete")
            if result.error:
                raise FileError(result.error)
            if not (task.output and result.temporary):
                return False
            if before and self.preserve:  # Any sooner, and a sweep would think it old.
                os.utime(result.temporary, ns=(before.st_atime_ns, before.st_mtime_ns))
            if self.no_clobber:
                return files.publish_new(result.temporary, task.output)
            files.replace(result.temporary, task.output)
        except (OSError, FileError) as error:
            files.discard(result.temporary)
            doing = f"cannot write {task.output}: " if isinstance(error, OSError) else ""
            raise FileError(doing + cause(error)) from error
        return True
