"""Find the cores and memory that we may use, even in a container, and share them among threads."""

import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterator

from enhance.batch.outcome import FileError
from enhance.batch.system import runtime


def cores(root: str = "") -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [count or 1]
    for folder in _control_groups("cpu", root):
        quota = _numbers(f"{folder}/cpu.max") or [
            *_numbers(f"{folder}/cpu.cfs_quota_us"),
            *_numbers(f"{folder}/cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and min(quota) > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def free_memory(root: str = "") -> int:
    """The bytes of memory still available, within the limits of cgroups and `ulimit`."""
    limits = [_available_memory(root)]
    for folder in _control_groups("memory", root):
        used = sum(
            _numbers(f"{folder}/memory.current") or _numbers(f"{folder}/memory.usage_in_bytes")
        )
        stat = _fields(f"{folder}/memory.stat")
        # A cgroup counts the page cache as used, but the kernel frees that on demand.
        cached = (stat.get(f"total_{n}", stat.get(n, 0)) for n in ("active_file", "inactive_file"))
        used = max(used - sum(cached), 0)
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += [limit - used for limit in _numbers(f"{folder}/{name}")]
    with contextlib.suppress(ImportError):
        import resource

        own = _fields(f"{root}/proc/self/status")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                limits.append(limit - 1024 * own.get(name, 0))
    return max(min(limits), 0)


def is_capped() -> bool:
    """Whether `ulimit` limits this process's memory."""
    with contextlib.suppress(ImportError):
        import resource

        kinds = (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        return any(resource.getrlimit(kind)[0] != resource.RLIM_INFINITY for kind in kinds)
    return False


def _available_memory(root: str) -> int:
    if kilobytes := _fields(f"{root}/proc/meminfo").get("MemAvailable"):
        return 1024 * kilobytes
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError):  # Windows: assume a modest machine.
        return 4 << 30


def _control_groups(controller: str, root: str) -> Iterator[str]:
    """Yield the folder of this process's cgroup (v1 or v2), and those of its ancestors."""
    for line in _read(f"{root}/proc/self/cgroup").splitlines():
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            parts = path.rstrip("/").split("/")
            for depth in range(len(parts)):
                base = f"{root}/sys/fs/cgroup/{controller if names else ''}"
                yield base + "/".join(parts[: depth + 1])


def _numbers(path: str) -> list[int]:
    """The numbers in a file; none if it is missing or says "max"."""
    try:
        return [int(word) for word in _read(path).split()]
    except ValueError:
        return []


def _fields(path: str) -> dict[str, int]:
    """Parse a file of "name number" lines, such as /proc/meminfo, into a dict."""
    rows = (line.replace(":", " ").split() for line in _read(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def _read(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""


class Resources:
    def __init__(self, cores: int, memory: int | None = None) -> None:
        self.cores = cores
        # A quarter of the memory is left for Python itself, the task list, and underestimates.
        self.memory = free_memory() * 3 // 4 if memory is None else memory
        self._change = threading.Condition()
        self._held: dict[object, int] = {}  # the bytes reserved by each picture in progress
        self._closed = False

    def threads(self) -> int:
        """Return how many threads one picture may use now: its share of the cores."""
        return max(self.cores // max(len(self._held), 1), 1)

    @contextlib.contextmanager
    def lease(self) -> Iterator[Callable[[int], None]]:
        """Yield `reserve(size)`, which waits for free memory and holds it until the block ends."""
        key, held = object(), self._held

        def reserve(size: int) -> None:
            with self._change:
                held.pop(key, None)  # A second reservation replaces the first.
                # A picture that needs more than the whole budget runs when no other is running.
                while held and sum(held.values()) + size > self.memory and not self._closed:
                    self._change.wait()
                if self._closed:
                    raise FileError("the run was stopped")
                held[key] = size
                is_tight = sum(held.values()) > self.memory // 4
            if is_tight:  # Memory is short, so give the heap's unused pages back to the system.
                runtime.release_memory()

        try:
            yield reserve
        finally:
            with self._change:
                held.pop(key, None)
                self._change.notify_all()

    def close(self) -> bool:
        """Let no more pictures start. Returns whether all those that started have finished."""
        with self._change:
            self._closed = True
            self._change.notify_all()
            return not self._held


class TooLarge(BaseException):
    """A picture needs more memory than its `Allowance`. `except Exception` must not catch this."""


class Allowance(Resources):
    """The resources of a worker process: one core, and memory that its parent has reserved."""

    def __init__(self, memory: int) -> None:
        super().__init__(1, memory)

    @contextlib.contextmanager
    def lease(self) -> Iterator[Callable[[int], None]]:
        def reserve(size: int) -> None:
            if size > self.memory:
                raise TooLarge

        yield reserve
