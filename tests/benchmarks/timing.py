"""Time whole processes against each other."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from enhance.batch.system import limits

CORES = limits.cores()
ENHANCE = [Path(sys.executable).with_name("enhance")]
# A child starts with its parent's peak memory, so a small parent stands between.
_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Run(NamedTuple):
    seconds: float
    output_bytes: int


def race(commands, out, rounds=9, fresh=True):
    """Each command's median run. They take turns, so a busy spell harms all alike."""
    runs = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            if fresh:
                shutil.rmtree(out, ignore_errors=True)
                out.mkdir()
            started = time.perf_counter()
            done = subprocess.run(list(map(str, command)), capture_output=True)
            if done.returncode > ("--check" in command):  # which exits with 1 if it finds a fault
                sys.exit(f"failed: {command}\n{done.stderr.decode()}")
            seconds = time.perf_counter() - started
            runs[name].append(Run(seconds, sum(entry.stat().st_size for entry in os.scandir(out))))
    return {name: sorted(each)[rounds // 2] for name, each in runs.items()}


def peak_bytes(command):
    output = subprocess.check_output([sys.executable, "-c", _PEAK, *map(str, command)])
    return int(output) * (1 if sys.platform == "darwin" else 1024)


def times(value, digits=1):
    """Times move by tenths from run to run, so only bytes get a second digit."""
    return f"{value:.{digits}f}×"
