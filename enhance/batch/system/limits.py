"""The cores and the memory that this process may really use, a container's limits included."""

import contextlib
import math
import os
from collections.abc import Iterator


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


def memory(root: str = "") -> int:
    """The bytes that are still to be had."""
    limits = [_available(root)]
    for folder in _control_groups("memory", root):
        used = sum(
            _numbers(f"{folder}/memory.current") or _numbers(f"{folder}/memory.usage_in_bytes")
        )
        stat = _fields(f"{folder}/memory.stat")
        # Cached files count as used, but make way.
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


def _available(root: str) -> int:
    if kilobytes := _fields(f"{root}/proc/meminfo").get("MemAvailable"):
        return 1024 * kilobytes
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError):  # Windows: assume a modest machine.
        return 4 << 30


def _control_groups(controller: str, root: str) -> Iterator[str]:
    """This process's cgroup folder and those above it, of version 2 or 1."""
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
    """The lines of a file that are a name and a number."""
    rows = (line.replace(":", " ").split() for line in _read(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def _read(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
