"""Find the pictures that a call names."""

import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from enhance.batch.outcome import cause
from enhance.batch.system import files
from enhance.formats import catalog

STANDARD_STREAM = "-"


class Found(NamedTuple):
    path: str
    name: str  # its place under the output folder
    identity: int = 0  # the same for every name of one file
    data: bytes | None = None  # the content of a pipe, which can be read only once
    error: str = ""


def identity(status: os.stat_result) -> int:
    return status.st_dev << 128 | status.st_ino


def identity_of(path: str) -> int | None:
    try:
        return identity(os.stat(path))
    except OSError:
        return None


@dataclass
class Finder:
    recursive: bool
    avoid: int | None = None  # the output folder's identity
    saw_subfolders: bool = False

    def named(self, path: str) -> Iterator[Found]:
        """A path on the command line: a file goes by its name, a folder's content by its place."""
        return self._given(path, os.path.basename(path), "", read_pipes=True)

    def listed(self, path: str) -> Iterator[Found]:
        """A path in a list: a relative one keeps its folders, less any that lead upwards."""
        if os.path.isabs(path) or os.path.splitdrive(path)[0]:
            return self._given(path, os.path.basename(path), "", read_pipes=False)
        parts = os.path.normpath(path).split(os.sep)
        name = os.sep.join(part for part in parts if part not in (os.curdir, os.pardir))
        return self._given(path, name, name, read_pipes=False)

    def _given(self, path: str, name: str, prefix: str, read_pipes: bool) -> Iterator[Found]:
        try:
            status = os.stat(path)
            data = files.read_fifo(path) if read_pipes and stat.S_ISFIFO(status.st_mode) else None
        except OSError as error:
            yield Found(path, name, error=cause(error))
            return
        if stat.S_ISDIR(status.st_mode):
            yield from self._walk(path, prefix)
        else:
            yield Found(path, name, identity(status), data)

    def _walk(self, root: str, root_name: str) -> Iterator[Found]:
        waiting = [(root, root_name)]
        while waiting:
            folder, place = waiting.pop()
            try:
                names = sorted(os.listdir(folder))
            except OSError as error:
                yield Found(folder, place, error=f"cannot list this folder: {cause(error)}")
                continue
            start, prefix, inner = os.path.join(folder, ""), os.path.join(place, ""), []
            for name in names:
                if name.startswith("."):
                    continue
                path = start + name
                is_image = name[name.rfind(".") :].lower() in catalog.BY_EXTENSION
                try:
                    status = os.stat(path)
                except OSError as error:
                    if is_image or not (
                        isinstance(error, FileNotFoundError) or os.path.islink(path)
                    ):
                        yield Found(path, prefix + name, error=cause(error))
                    continue
                if is_image and stat.S_ISREG(status.st_mode):
                    yield Found(path, prefix + name, identity(status))
                elif stat.S_ISDIR(status.st_mode) and identity(status) != self.avoid:
                    inner += [] if os.path.islink(path) else [(path, prefix + name)]
            self.saw_subfolders |= bool(inner)
            if self.recursive:
                waiting += reversed(inner)
