"""What C libraries print to standard error: kept off the screen, and traced to its file.

libjpeg reports damage only by printing a line, with no file name, to a descriptor that all
threads share. So descriptor 2 points at a scratch file while decoders run, and a picture during
whose decoding a line appeared is decoded once more, alone.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")

_state = threading.Condition()
_diversions = 0  # open `diverted` blocks
_listeners = 0  # threads inside `overhear`
_alone = False  # a thread has, or waits for, sole use of the scratch file
_scratch = -1
_undo = contextlib.ExitStack()


@contextlib.contextmanager
def diverted() -> Iterator[None]:
    """Point descriptor 2 at the scratch file. `sys.stderr` still reaches the user."""
    global _diversions
    with _state:
        if not _diversions:
            _divert()
        _diversions += 1
    try:
        yield
    finally:
        with _state:
            _diversions -= 1
            if not _diversions:
                _undo.close()


def overhear(decode: Callable[[], T]) -> tuple[T, str]:
    """Call `decode`, and return its result with what it printed."""
    global _listeners, _alone
    with diverted():
        with _state:
            _state.wait_for(lambda: not _alone)
            _listeners += 1
            before = os.fstat(_scratch).st_size
        try:
            result = decode()
            quiet = os.fstat(_scratch).st_size == before
        finally:
            with _state:
                _listeners -= 1
                _state.notify_all()
        if quiet:
            return result, ""

        del result
        with _state:
            _state.wait_for(lambda: not _alone)
            _alone = True
            _state.wait_for(lambda: not _listeners)
        try:
            os.ftruncate(_scratch, 0)
            os.lseek(_scratch, 0, os.SEEK_SET)
            result = decode()
            os.lseek(_scratch, 0, os.SEEK_SET)
            heard = os.read(_scratch, 1 << 16).decode(errors="replace")
            os.lseek(_scratch, 0, os.SEEK_END)
            return result, heard
        finally:
            with _state:
                _alone = False
                _state.notify_all()


def _divert() -> None:
    global _scratch
    _scratch, real = _scratch_file(), os.dup(2)
    _undo.callback(os.close, _scratch)
    _undo.callback(os.close, real)
    if (own := sys.__stderr__) is not None and own is sys.stderr:
        own.flush()
        stream = open(real, "w", 1, own.encoding, "backslashreplace", closefd=False)  # noqa: SIM115
        _undo.enter_context(contextlib.redirect_stderr(stream))
    os.dup2(_scratch, 2)
    _undo.callback(os.dup2, real, 2)


def _scratch_file() -> int:
    if hasattr(os, "memfd_create"):  # works with a full or read-only disk
        with contextlib.suppress(OSError):
            return os.memfd_create("enhance")

    import tempfile

    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
