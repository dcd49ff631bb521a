"""Hold NumPy's matrix products to one thread, after NumPy has loaded.

OpenBLAS rounds a sum differently for each number of threads, which moves some pixels by a level.
"""

import contextlib
import ctypes
import functools
import glob
import itertools
import os
import threading
from collections.abc import Callable, Iterator

_lock = threading.Lock()
_holders = _own_count = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The count is the whole process's, so it is put back when the last holder leaves."""
    global _holders, _own_count
    with _lock:
        if not _holders:
            _own_count = set_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                set_threads(_own_count)


def set_threads(count: int) -> int:
    """Returns the former count. A NumPy that has no OpenBLAS is left as it is, and gives 0."""
    if not (functions := _functions()):
        return 0
    before = functions[0]()
    functions[1](count)
    return before


@functools.cache
def _functions() -> tuple[Callable[[], int], Callable[[int], object]] | None:
    """OpenBLAS's getter and setter, whose names NumPy's wheels give a prefix and a suffix."""
    import numpy as np

    # A symbol is also sought in the libraries that a module needs, except on Windows.
    folder = glob.escape(os.path.dirname(np.__file__))
    places = f"{folder}/_core/_multiarray_umath*.so", f"{folder}.libs/*openblas*.dll"
    libraries = itertools.chain(*map(glob.glob, places))
    for path, prefix, suffix in itertools.product(libraries, ("scipy_", ""), ("64_", "")):
        with contextlib.suppress(OSError, AttributeError):
            library, name = ctypes.CDLL(path), f"{prefix}openblas_%s_num_threads{suffix}"
            return getattr(library, name % "get"), getattr(library, name % "set")
    return None
