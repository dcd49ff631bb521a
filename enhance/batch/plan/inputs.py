"""Find the input pictures: those named as arguments, in lists of files, and in folders."""

import contextlib
import os
import stat
import sys
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from enhance import catalog
from enhance.batch.outcome import CallError, FileError, cause
from enhance.batch.plan.patterns import Exclusion
from enhance.batch.system import files, paths
from enhance.batch.system.files import Identity, identity
from enhance.batch.system.paths import without_root

STANDARD_STREAM = "-"
# Thumbnail, recycle bin and snapshot folders that operating systems and NAS devices create.
_SYSTEM_FOLDERS = {"@eadir", "#recycle", "#snapshot", "$recycle.bin", "__macosx", "lost+found"}
_SYSTEM_FOLDERS |= {"system volume information"}
# What browsers, FTP clients and synchronisers add to a file's name until all of it has arrived.
_UNFINISHED: tuple[str, ...] = (
    ".part",
    ".partial",
    ".filepart",
    ".crdownload",
    ".download",
    ".opdownload",
)
_UNFINISHED += (".tmp", ".temp", ".!qb", ".!ut", ".!sync")


class Found(NamedTuple):
    path: str
    name: str  # the relative path, which the output folder mirrors
    identity: Identity = 0
    data: bytes | None = None  # the content of a pipe, which can be read only once
    error: str = ""
    is_rest: bool = False  # whether the file is not a picture, and --copy-rest copies it


def read_whole(path: str) -> bytes:
    """Read a file that an option names, or standard input for "-". Raises CallError."""
    try:
        if path == STANDARD_STREAM:
            return sys.stdin.buffer.read()
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise CallError(f"{path}: {cause(error)}") from error


def format_of(path: str) -> catalog.Format | None:
    with contextlib.suppress(OSError, FileError), files.open_regular(path) as file:
        return catalog.identify(file.read(catalog.SIGNATURE_SIZE))
    return None


def holds_pictures(folder: str, avoid: Collection[Identity | None]) -> bool:
    """Whether the folder has a picture at any depth. A mount point without its disk has none."""
    finder = Finder(recursive=True, avoid=avoid, with_pdfs=True)
    return any(not found.error for found in finder.named(folder))


@dataclass
class Finder:
    inputs: Sequence[str] = ()
    listed: Sequence[str] = ()  # paths from --files-from, which keep their folders in the output
    piped: bytes = b""  # the content of the input called "-"
    recursive: bool = False
    avoid: Collection[Identity | None] = ()  # folders not to enter: the output, the backup
    root: str | None = None  # --root, the folder that all relative paths start at
    exclude: Exclusion = field(default_factory=Exclusion)
    with_rest: bool = False  # whether to find files that are not pictures too, for --copy-rest
    with_unread: bool = False  # whether to include unsupported formats, which then fail as errors
    with_pdfs: bool = False  # whether PDFs count as pictures
    settings_files: Sequence[str] = ()  # the paths of the config, --rules and --files-from files
    saw_subfolders: bool = False
    searched: list[str] = field(default_factory=list)  # the folders that were listed
    # Maps each picture that was skipped for its unsupported format to its input folder.
    unread: dict[str, str] = field(default_factory=dict)
    companions: Counter[str] = field(default_factory=Counter)  # counts skipped videos and sidecars

    def named(self, path: str) -> Iterator[Found]:
        """Return the input files for one command-line argument: a file, a folder or "-"."""
        if path != STANDARD_STREAM:
            return self._inputs_at(path, os.path.basename(path), "", read_pipes=True)
        format = catalog.identify(self.piped)
        extension = format.extensions[0] if format else ".pdf" * catalog.is_pdf(path, self.piped)
        return iter([Found(path, "stdin" + extension, 0, self.piped)])

    def from_list(self, path: str) -> Iterator[Found]:
        """Find the inputs for a path from --files-from. A relative path keeps its folders."""
        if os.path.isabs(path) or os.path.splitdrive(path)[0]:
            return self._inputs_at(path, os.path.basename(path), "", read_pipes=False)
        return self._inputs_at(path, without_root(path), without_root(path), read_pipes=False)

    def ready_files(self, found: list[Found]) -> list[Found]:
        """Return `found` without the run's settings files and without unfinished downloads."""
        own = set(map(files.identity_of, self.settings_files))
        return [f for f in found if not (f.identity in own or f.path.lower().endswith(_UNFINISHED))]

    def _inputs_at(self, path: str, name: str, prefix: str, read_pipes: bool) -> Iterator[Found]:
        own_name = os.path.basename(path)
        if own_name.startswith(files.RECORD) or files.is_temporary(own_name):
            return  # Skip our own database and temporary files, which a list from `find` includes.
        from_root = ""
        if self.root is not None:
            if not (inside := paths.relative_within(self.root, path)):
                yield Found(path, name, error=f"is not under --root {self.root}")
                return
            from_root = name = prefix = inside[0]
        try:
            status = os.stat(path)
            data = files.read_fifo(path) if read_pipes and stat.S_ISFIFO(status.st_mode) else None
            if stat.S_ISREG(status.st_mode) and paths.is_descriptor(path):
                data = b"".join(files.blocks_of(path))  # A worker process cannot open our stdin.
        except (OSError, FileError) as error:
            yield Found(path, name, error=cause(error))
            return
        if stat.S_ISDIR(status.st_mode):
            if not self.exclude.excludes_folder(path, prefix):
                yield from self._walk(path, prefix)
        elif not self.exclude.excludes_file(path, from_root):
            is_rest = self.with_rest and catalog.extension(path) not in catalog.BY_EXTENSION
            is_rest = is_rest and not (self.with_pdfs and catalog.is_pdf(path))
            is_rest = is_rest and data is None and not format_of(path)
            yield Found(path, name, identity(status, path), data, is_rest=is_rest)

    def _walk(self, root: str, root_name: str) -> Iterator[Found]:
        waiting, excludes = [(root, root_name)], self.exclude.below(root, root_name)
        root_length = len(os.path.join(root, ""))
        while waiting:
            folder, subpath = waiting.pop()
            try:
                names = sorted(os.listdir(folder))
            except OSError as error:
                yield Found(folder, subpath, error=f"cannot list this folder: {cause(error)}")
                continue
            self.searched.append(folder)
            start, prefix, inner = os.path.join(folder, ""), os.path.join(subpath, ""), []
            for name in names:
                if name.startswith(".") or name.lower() in _SYSTEM_FOLDERS:
                    continue
                path = start + name
                extension = name[name.rfind(".") :].lower()
                is_image = extension in catalog.BY_EXTENSION
                is_image |= self.with_unread and extension in catalog.UNREAD
                is_image |= self.with_pdfs and extension == ".pdf"
                if excludes and excludes(path[root_length:], os.path.isdir(path)):
                    continue
                try:
                    status = os.stat(path)
                except OSError as error:
                    if is_image or not (
                        isinstance(error, FileNotFoundError) or os.path.islink(path)
                    ):
                        yield Found(path, prefix + name, error=cause(error))
                    continue
                if stat.S_ISREG(status.st_mode):
                    if is_image or self.with_rest:
                        yield Found(
                            path, prefix + name, identity(status, path), is_rest=not is_image
                        )
                    elif extension in catalog.PASSED_OVER:
                        self.unread[path] = root
                    elif extension in catalog.COMPANIONS:
                        self.companions[catalog.COMPANIONS[extension]] += 1
                elif stat.S_ISDIR(status.st_mode) and identity(status, path) not in self.avoid:
                    inner += [] if paths.is_link(path) else [(path, prefix + name)]
            self.saw_subfolders |= bool(inner)
            if self.recursive:
                waiting += reversed(inner)
