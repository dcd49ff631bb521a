"""Copy files for `--backup`, and copy a file's owner, ACL and extended attributes.

A backup is complete and on disk before its original is touched, and is never overwritten.
"""

import contextlib
import errno
import itertools
import os
import stat
import sys
from collections.abc import Iterable
from typing import Any

from enhance.batch.outcome import FileError, cause
from enhance.batch.system import files, paths

_POSIX_ACL = "system.posix_acl_access"
_COPYFILE_ACL, _COPYFILE_XATTR = 1, 4  # flags of copyfile(3) on macOS
_DACL_SECURITY_INFORMATION = 4  # selects the ACL in a Windows security descriptor


class Backup:
    def __init__(self, folder: str, run_id: str) -> None:
        self._folder, self._run_id = folder, run_id
        self._swept: set[str] = set()

    def keep(self, path: str, relative_path: str) -> str:
        """Back up a file, if it exists. Returns the copy's path within the backup folder."""
        if not os.path.isfile(path):
            return ""
        try:
            name = self.copy(path, relative_path)
            return os.path.join(os.path.dirname(relative_path), os.path.basename(name))
        except OSError as error:
            raise FileError(f"cannot back it up to {self._folder}: {cause(error)}") from error

    def copy(self, path: str, relative_path: str) -> str:
        """Copy a file into the folder without replacing anything. Returns the copy's path."""
        first = os.path.join(self._folder, relative_path)
        folder = os.path.dirname(first)
        new = [up for up in paths.folders_down_to(os.path.abspath(folder)) if not os.path.isdir(up)]
        os.makedirs(folder, exist_ok=True)
        if folder not in self._swept:
            self._swept.add(folder)
            files.sweep([folder])
        with contextlib.closing(files.FolderLocks()) as locks:
            locks.enter(folder)
            for name in paths.numbered_names(first):
                if not os.path.lexists(name):
                    if files.publish_new(self._stage_copy(path, name), name):
                        break
                elif files.is_copy(name, path):
                    break
        for each in {folder, *map(os.path.dirname, new)}:
            files.sync_folder(each)
        return name

    def _stage_copy(self, path: str, name: str) -> str:
        """Copy a file to a temporary one. A hard link would not do, as edits would change both."""
        status = os.stat(path)
        temporary = files.stage(name, files.blocks_of(path), self._run_id, private=True)
        try:
            files.sync(temporary)
            copy_attributes(path, status, temporary)
            with contextlib.suppress(PermissionError):  # FAT and some shares lack permissions.
                os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))
                os.chmod(temporary, stat.S_IMODE(status.st_mode))
        except OSError:
            files.discard(temporary)
            raise
        return temporary


def find(folder: str, relative_paths: Iterable[str], digest: bytes) -> str | None:
    """Return the backup file with this digest, trying each relative path and its numbered names."""
    for relative_path in relative_paths:
        names = paths.numbered_names(os.path.join(folder, relative_path))
        for name in itertools.takewhile(os.path.lexists, names):
            with contextlib.suppress(OSError, FileError):
                if files.digest_of(name) == digest:
                    return name
    return None


def copy_attributes(source: str, status: os.stat_result, target: str) -> list[str]:
    """Copy the owner, ACL and extended attributes. Returns warnings for what was not copied."""
    warnings = []
    copier = {
        "linux": _copy_attributes_linux,
        "darwin": _copy_attributes_macos,
        "win32": _copy_attributes_windows,
    }.get(sys.platform)
    try:
        is_copied = copier is not None and copier(source, target)
    except (OSError, AttributeError):  # The system lacks the library or the function.
        is_copied = False
    if not is_copied:
        warnings.append("its access list and tags, if it had any, could not be kept")
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):  # The group goes first: only root may set the owner.
            os.chown(target, -1, status.st_gid)
            os.chown(target, status.st_uid, -1)
    now = os.stat(target)
    if (now.st_uid, now.st_gid) != (status.st_uid, status.st_gid):
        warnings.append("its owner could not be kept")
    return warnings


def _copy_attributes_linux(source: str, target: str) -> bool:
    with contextlib.suppress(OSError):  # Remove the ACL that the file inherited from its folder.
        os.removexattr(target, _POSIX_ACL)
    try:
        names = os.listxattr(source)
    except OSError as error:
        return error.errno in (errno.ENOTSUP, errno.ENOSYS)
    is_whole = True
    for name in names:
        try:
            os.setxattr(target, name, os.getxattr(source, name))
        except OSError:
            is_whole &= name.startswith("security.")  # The system sets security labels itself.
    return is_whole


def _copy_attributes_macos(source: str, target: str) -> bool:
    paths = os.fsencode(source), os.fsencode(target)
    return not _library(None).copyfile(*paths, None, _COPYFILE_ACL | _COPYFILE_XATTR)


def _copy_attributes_windows(source: str, target: str) -> bool:
    import ctypes

    security, size, part = _library("advapi32"), ctypes.c_ulong(), _DACL_SECURITY_INFORMATION
    security.GetFileSecurityW(source, part, None, 0, ctypes.pointer(size))
    descriptor = ctypes.create_string_buffer(size.value)
    return bool(
        security.GetFileSecurityW(source, part, descriptor, size, ctypes.pointer(size))
        and security.SetFileSecurityW(target, part, descriptor)
    )


def _library(name: str | None) -> Any:
    import ctypes

    return getattr(ctypes, "WinDLL", ctypes.CDLL)(name)
