"""Work in flight stays within the cores and the memory that the process may use."""

import os
import threading

import pytest

from enhance.batch.system import limits
from enhance.batch.system.limits import Resources
from tests.commands import call

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/cpu.max": "250000 100000",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000",
    "sys/fs/cgroup/job/memory.max": "5000",
    "sys/fs/cgroup/job/step/memory.max": "max",
    "sys/fs/cgroup/job/memory.current": "3000",
    "sys/fs/cgroup/job/memory.stat": "anon 1000\nactive_file 500\ninactive_file 1500\n",
}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/docker/1f\n3:cpu,cpuacct:/docker/1f\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "3000",
    "sys/fs/cgroup/memory/memory.stat": "inactive_file 0\ntotal_inactive_file 1000\n",
}


@pytest.mark.parametrize(
    ("files", "expected"), [(VERSION_2, (3, 4000)), (VERSION_1, (3, 3000)), ({}, (8, 9216))]
)
def test_a_containers_limits_are_respected(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    for name, text in (files | {"proc/meminfo": "MemAvailable: 9 kB\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (limits.cores(str(tmp_path)), limits.free_memory(str(tmp_path))) == expected


def test_a_picture_waits_until_its_memory_is_free():
    resources, started = Resources(cores=4, memory=100), threading.Event()

    def second():
        with resources.lease() as reserve:
            reserve(60)
            started.set()

    with resources.lease() as reserve:
        reserve(60)
        threading.Thread(target=second).start()
        assert not started.wait(0.05)
    assert started.wait(60)


def test_pictures_share_the_cores():
    resources = Resources(cores=4, memory=100)
    with resources.lease() as first, resources.lease() as second:
        first(10)
        assert resources.threads() == 4
        second(10)
        assert resources.threads() == 2


def test_pictures_larger_than_the_memory_run_one_at_a_time(photos, monkeypatch):
    from enhance.formats import codec

    encode, alone = codec.write, threading.Lock()

    def exclusive(picture, target):
        assert alone.acquire(blocking=False)
        threading.Event().wait(0.02)
        alone.release()
        return encode(picture, target)

    monkeypatch.setattr(codec, "write", exclusive)
    monkeypatch.setattr(limits, "free_memory", lambda: 1000)
    call("mdr", "-r", photos, "-o", "out", "-j", 3)
