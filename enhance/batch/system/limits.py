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
    """In bytes."""
    limits = [_available(root)]
    for folder in _control_groups("memory", root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(f"{folder}/{name}")
    with contextlib.suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits += [limit for limit in resource.getrlimit(kind)[:1] if limit > 0]
    return min(limits)


def _available(root: str) -> int:
    for line in _read(f"{root}/proc/meminfo").splitlines():
        if line.startswith("MemAvailable:"):
            return 1024 * int(line.split()[1])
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


def _read(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
