"""Hide what C libraries print to standard error, and find out which picture caused it.

libjpeg reports damage only by printing a line, with no file name, to a descriptor that all
threads share. So descriptor 2 points at a scratch file while decoders run. If a line appears there,
each picture that was being decoded is decoded again, alone, to see whether it was the cause.

When we run as a library, redirecting descriptor 2 would swallow what the host program prints. So
there, C's own `stderr` variable is pointed at the scratch file instead, where the system allows.
"""

import contextlib
import functools
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from enhance import _process

T = TypeVar("T")

_lock = threading.Condition()
_open_blocks = 0  # how many `with diverted()` blocks are running
_capturing = 0  # how many threads are inside `capture`
_is_exclusive = False  # whether a thread has claimed the scratch file for itself alone
_scratch = -1  # the descriptor of the file that receives the messages
_restore_stack = contextlib.ExitStack()
_WARNING_FILTER: Any = ("ignore", None, Warning, re.compile(r"(PIL|tifffile|imagecodecs)\b"), 0)


@contextlib.contextmanager
def diverted() -> Iterator[None]:
    """Hide the codecs' messages and warnings. What is written to `sys.stderr` is still shown."""
    global _open_blocks
    with _lock:
        if not _open_blocks:
            _start_diverting()
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _restore_stack.close()


def capture(decode: Callable[[], T]) -> tuple[T, str]:
    """Call `decode`, and return its result with what it printed."""
    global _capturing, _is_exclusive
    with diverted():
        with _lock:
            _lock.wait_for(lambda: not _is_exclusive)
            _capturing += 1
            before = os.fstat(_scratch).st_size
        try:
            result = decode()
            quiet = os.fstat(_scratch).st_size == before
        finally:
            with _lock:
                _capturing -= 1
                _lock.notify_all()
        if quiet:
            return result, ""

        del result
        with _lock:
            _lock.wait_for(lambda: not _is_exclusive)
            _is_exclusive = True
            _lock.wait_for(lambda: not _capturing)
        try:
            os.ftruncate(_scratch, 0)
            os.lseek(_scratch, 0, os.SEEK_SET)
            result = decode()
            os.lseek(_scratch, 0, os.SEEK_SET)
            printed = os.read(_scratch, 1 << 16).decode(errors="replace")
            os.lseek(_scratch, 0, os.SEEK_END)
            return result, printed
        finally:
            with _lock:
                _is_exclusive = False
                _lock.notify_all()


def _start_diverting() -> None:
    global _scratch
    _scratch = _open_scratch_file()
    _restore_stack.callback(os.close, _scratch)
    filters: Any = warnings.filters
    filters.insert(0, _WARNING_FILTER)
    _restore_stack.callback(lambda: _WARNING_FILTER in filters and filters.remove(_WARNING_FILTER))
    if not _process.is_owned:  # Our own command line silences OpenCV's log at startup.
        _silence_opencv()
    if not _process.is_owned and (found := _c_stderr()):
        variable, ours, descriptor = found
        os.dup2(_scratch, descriptor, inheritable=False)
        _restore_stack.callback(setattr, variable, "value", variable.value)
        variable.value = ours
        return
    real = os.dup(2)
    _restore_stack.callback(os.close, real)
    if (own := sys.__stderr__) is not None and own is sys.stderr:
        own.flush()
        stream = open(real, "w", 1, own.encoding, "backslashreplace", closefd=False)  # noqa: SIM115
        _restore_stack.enter_context(contextlib.redirect_stderr(stream))
    os.dup2(_scratch, 2)
    _restore_stack.callback(os.dup2, real, 2)


def _silence_opencv() -> None:
    """Turn off OpenCV's log, which prints libtiff's warnings without going through C's `stderr`."""
    import cv2

    log = cv2.utils.logging
    _restore_stack.callback(log.setLogLevel, log.getLogLevel())
    log.setLogLevel(log.LOG_LEVEL_SILENT)


@functools.cache
def _c_stderr() -> tuple[Any, int, int] | None:
    """Return (C's `stderr` variable, a new C stream to assign to it, that stream's descriptor)."""
    import ctypes

    if os.name != "posix":
        return None
    library = ctypes.CDLL(None)
    if sys.platform != "darwin" and not hasattr(library, "gnu_get_libc_version"):
        return None  # Only macOS and glibc let `stderr` be assigned.
    descriptor = os.open(os.devnull, os.O_WRONLY)
    library.fdopen.restype = ctypes.c_void_p
    stream = library.fdopen(descriptor, b"w")  # never closed, as a thread may still use the stream
    library.setbuf(ctypes.c_void_p(stream), None)
    name = "__stderrp" if sys.platform == "darwin" else "stderr"
    return ctypes.c_void_p.in_dll(library, name), stream, descriptor


def _open_scratch_file() -> int:
    if hasattr(os, "memfd_create"):  # works with a full or read-only disk
        with contextlib.suppress(OSError):
            return os.memfd_create("enhance")

    import tempfile

    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
