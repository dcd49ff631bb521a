"""What C libraries print to standard error: kept off the screen, and traced to its file.

libjpeg reports damage only by printing a line, with no file name, to a descriptor that all
threads share. So descriptor 2 points at a scratch file while decoders run, and a picture during
whose decoding a line appeared is decoded once more, alone.

In another program's process, that would swallow what its other threads print. There, C's own
`stderr` is pointed at the scratch file where the system allows it, and descriptor 2 stays.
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

_state = threading.Condition()
_open_blocks = 0  # open `diverted` blocks
_capturing = 0  # threads inside `capture`
_alone = False  # a thread has, or waits for, sole use of the scratch file
_scratch = -1
_undo = contextlib.ExitStack()
_QUIET: Any = ("ignore", None, Warning, re.compile(r"(PIL|tifffile|imagecodecs)\b"), 0)


@contextlib.contextmanager
def diverted() -> Iterator[None]:
    """Keep the codecs' messages and warnings from the user. `sys.stderr` still reaches them."""
    global _open_blocks
    with _state:
        if not _open_blocks:
            _divert()
        _open_blocks += 1
    try:
        yield
    finally:
        with _state:
            _open_blocks -= 1
            if not _open_blocks:
                _undo.close()


def capture(decode: Callable[[], T]) -> tuple[T, str]:
    """Call `decode`, and return its result with what it printed."""
    global _capturing, _alone
    with diverted():
        with _state:
            _state.wait_for(lambda: not _alone)
            _capturing += 1
            before = os.fstat(_scratch).st_size
        try:
            result = decode()
            quiet = os.fstat(_scratch).st_size == before
        finally:
            with _state:
                _capturing -= 1
                _state.notify_all()
        if quiet:
            return result, ""

        del result
        with _state:
            _state.wait_for(lambda: not _alone)
            _alone = True
            _state.wait_for(lambda: not _capturing)
        try:
            os.ftruncate(_scratch, 0)
            os.lseek(_scratch, 0, os.SEEK_SET)
            result = decode()
            os.lseek(_scratch, 0, os.SEEK_SET)
            printed = os.read(_scratch, 1 << 16).decode(errors="replace")
            os.lseek(_scratch, 0, os.SEEK_END)
            return result, printed
        finally:
            with _state:
                _alone = False
                _state.notify_all()


def _divert() -> None:
    global _scratch
    _scratch = _scratch_file()
    _undo.callback(os.close, _scratch)
    filters: Any = warnings.filters
    filters.insert(0, _QUIET)
    _undo.callback(lambda: _QUIET in filters and filters.remove(_QUIET))
    if not _process.is_owned:  # The command silences OpenCV's log for good, before it loads.
        _silence_opencv()
    if not _process.is_owned and (found := _c_stream()):
        variable, ours, descriptor = found
        os.dup2(_scratch, descriptor, inheritable=False)
        _undo.callback(setattr, variable, "value", variable.value)
        variable.value = ours
        return
    real = os.dup(2)
    _undo.callback(os.close, real)
    if (own := sys.__stderr__) is not None and own is sys.stderr:
        own.flush()
        stream = open(real, "w", 1, own.encoding, "backslashreplace", closefd=False)  # noqa: SIM115
        _undo.enter_context(contextlib.redirect_stderr(stream))
    os.dup2(_scratch, 2)
    _undo.callback(os.dup2, real, 2)


def _silence_opencv() -> None:
    """OpenCV passes libtiff's warnings to its log, whose C++ streams ignore C's `stderr`."""
    import cv2

    log = cv2.utils.logging
    _undo.callback(log.setLogLevel, log.getLogLevel())
    log.setLogLevel(log.LOG_LEVEL_SILENT)


@functools.cache
def _c_stream() -> tuple[Any, int, int] | None:
    """C's variable `stderr`, and a stream to put there with its descriptor."""
    import ctypes

    # Only glibc and macOS let the variable be set.
    library = ctypes.CDLL(None) if os.name == "posix" else None
    if library is None or not (
        sys.platform == "darwin" or hasattr(library, "gnu_get_libc_version")
    ):
        return None
    descriptor = os.open(os.devnull, os.O_WRONLY)
    library.fdopen.restype = ctypes.c_void_p
    stream = library.fdopen(descriptor, b"w")  # never closed, as a thread may still use the stream
    library.setbuf(ctypes.c_void_p(stream), None)
    name = "__stderrp" if sys.platform == "darwin" else "stderr"
    return ctypes.c_void_p.in_dll(library, name), stream, descriptor


def _scratch_file() -> int:
    if hasattr(os, "memfd_create"):  # works with a full or read-only disk
        with contextlib.suppress(OSError):
            return os.memfd_create("enhance")

    import tempfile

    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
