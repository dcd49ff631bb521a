"""Give a new file the owner, access list and tags of the file that it replaces."""

import contextlib
import errno
import os
import sys
from typing import Any

_POSIX_ACL = "system.posix_acl_access"
_COPYFILE_ACL, _COPYFILE_XATTR = 1, 4  # flags of copyfile(3) on macOS
_DACL_SECURITY_INFORMATION = 4  # the access list's part of a Windows security descriptor


def copy(source: str, status: os.stat_result, target: str) -> list[str]:
    """Return a warning for each thing that could not be kept."""
    warnings = []
    copier = {"linux": _on_linux, "darwin": _on_macos, "win32": _on_windows}.get(sys.platform)
    try:
        is_copied = copier is not None and copier(source, target)
    except (OSError, AttributeError):  # The system lacks the library or the function.
        is_copied = False
    if not is_copied:
        warnings.append("its access list and tags, if it had any, could not be kept")
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):  # A user may set a group, but not an owner.
            os.chown(target, -1, status.st_gid)
            os.chown(target, status.st_uid, -1)
    now = os.stat(target)
    if (now.st_uid, now.st_gid) != (status.st_uid, status.st_gid):
        warnings.append("its owner could not be kept")
    return warnings


def _on_linux(source: str, target: str) -> bool:
    with contextlib.suppress(OSError):  # A new file takes on its folder's default ACL.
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
            is_whole &= name.startswith("security.")  # The system sets those labels itself.
    return is_whole


def _on_macos(source: str, target: str) -> bool:
    paths = os.fsencode(source), os.fsencode(target)
    return not _library(None).copyfile(*paths, None, _COPYFILE_ACL | _COPYFILE_XATTR)


def _on_windows(source: str, target: str) -> bool:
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
