"""Let each picture reuse the memory of the one before. Does nothing without glibc.

glibc gives large blocks back to the system at once, and faulting fresh pages in again costs
nearly as much as decoding a JPEG into them.
"""

import contextlib
import sys

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def keep_freed_memory() -> None:
    _call("mallopt", _M_MMAP_MAX, 0)
    _call("mallopt", _M_TRIM_THRESHOLD, 2**31 - 1)
    _call("mallopt", _M_ARENA_MAX, 1)  # A thread's own arena holds no block over 64 MB.


def release() -> None:
    """Give back what is free, the holes between blocks in use too."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        import ctypes

        with contextlib.suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), name)(*arguments)
