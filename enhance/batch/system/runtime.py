"""Process-wide settings: signal handlers, the memory allocator, and libraries' thread counts.

When this package is used as a library, none of these is changed permanently.
"""

import contextlib
import functools
import gc
import itertools
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator

from enhance import _process

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


_blas_lock = threading.Lock()
_blas_users = _saved_blas_threads = 0


@contextlib.contextmanager
def owned() -> Iterator[None]:
    """Mark this block as the command-line program, which may change process-wide settings."""
    before, _process.is_owned = _process.is_owned, True
    try:
        yield
    finally:
        _process.is_owned = before


def prepare(keep_freed_memory: bool = False) -> None:
    """Tune the process for batch work. Call this before NumPy or OpenCV is imported."""
    if not _process.is_owned:
        return
    if keep_freed_memory:
        _keep_freed_memory()
    if "numpy" in sys.modules and os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        set_blas_threads(1)  # NumPy is loaded already, so setting the variable below is too late.
    # Pictures are processed in parallel, so the libraries' own threads would oversubscribe the CPU.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    # Raise OpenCV's limits on image size, so that only --max-pixels applies.
    os.environ["OPENCV_IO_MAX_IMAGE_PIXELS"] = str(2**40)
    os.environ["OPENCV_IO_MAX_IMAGE_WIDTH"] = os.environ["OPENCV_IO_MAX_IMAGE_HEIGHT"] = str(2**30)
    os.environ["OPENCV_LOG_LEVEL"] = "SILENT"  # OpenCV prints some messages to standard output.

    if "cv2" not in sys.modules:
        gc.disable()  # Imports make no garbage, and collecting during them slows the start.
        import cv2

        gc.freeze()
        gc.enable()

    import cv2

    cv2.setNumThreads(1)


def allow_many_open_files() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        if _process.is_owned:
            _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _keep_freed_memory() -> None:
    """Let each picture reuse the memory of the one before. Does nothing without glibc.

    glibc gives large blocks back to the system at once, and faulting fresh pages in again costs
    nearly as much as decoding a JPEG into them.
    """
    _call_libc("mallopt", _M_MMAP_MAX, 0)
    _call_libc("mallopt", _M_TRIM_THRESHOLD, 2**31 - 1)
    _call_libc("mallopt", _M_ARENA_MAX, 1)  # Per-thread arenas cannot keep blocks over 64 MB.


def release_memory() -> None:
    """Return the heap's free pages to the system."""
    _call_libc("malloc_trim", 0)


def _call_libc(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        import ctypes

        with contextlib.suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), name)(*arguments)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit OpenBLAS to one thread in this block, as its rounding depends on the thread count.

    The setting is process-wide, so it is restored only when the last such block ends.
    """
    global _blas_users, _saved_blas_threads
    with _blas_lock:
        if not _blas_users:
            _saved_blas_threads = set_blas_threads(1)
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                set_blas_threads(_saved_blas_threads)


def set_blas_threads(count: int) -> int:
    """Set OpenBLAS's thread count, and return the former one; 0 if NumPy has no OpenBLAS."""
    if not (functions := _blas_functions()):
        return 0
    before = functions[0]()
    functions[1](count)
    return before


@functools.cache
def _blas_functions() -> tuple[Callable[[], int], Callable[[int], object]] | None:
    """Return OpenBLAS's functions to get and set its thread count; their names vary by wheel."""
    import ctypes
    import glob

    import numpy as np

    # On Unix, OpenBLAS's symbols are found through NumPy's extension. Windows needs the DLL itself.
    folder = glob.escape(os.path.dirname(np.__file__))
    patterns = f"{folder}/_core/_multiarray_umath*.so", f"{folder}.libs/*openblas*.dll"
    libraries = itertools.chain(*map(glob.glob, patterns))
    for path, prefix, suffix in itertools.product(libraries, ("scipy_", ""), ("64_", "")):
        with contextlib.suppress(OSError, AttributeError):
            library, name = ctypes.CDLL(path), f"{prefix}openblas_%s_num_threads{suffix}"
            return getattr(library, name % "get"), getattr(library, name % "set")
    return None


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number

    def pass_on(self) -> None:
        """After Ctrl-C, kill this process with SIGINT, so that a calling shell script stops too."""
        if self.number == signal.SIGINT and _is_in_foreground():
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)


class Signals:
    """Turns Ctrl-C and SIGTERM into Interrupted, at once or, if deferred, at the next `check`."""

    def __init__(self) -> None:
        self._received = 0
        self._deferred = False

    @contextlib.contextmanager
    def caught(self) -> Iterator["Signals"]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # Under nohup, SIGHUP stays ignored.
        with contextlib.ExitStack() as undo:
            if threading.current_thread() is threading.main_thread():
                for number in numbers:
                    undo.callback(signal.signal, number, signal.signal(number, self._handle))
            yield self

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """In this block, a signal raises Interrupted only when `check` is called."""
        before, self._deferred = self._deferred, True
        try:
            yield
        finally:
            self._deferred = before
        self.check()

    def check(self) -> None:
        if self._received:
            raise Interrupted(self._received)

    def _handle(self, number: int, frame: object) -> None:
        first, self._received = not self._received, self._received or number
        if first and not self._deferred:  # A second signal must not cut the cleaning up short.
            self.check()


def _is_in_foreground() -> bool:
    with contextlib.suppress(OSError, AttributeError), open("/dev/tty", "rb", 0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False
