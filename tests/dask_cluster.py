"""A real Dask scheduler and worker processes on loopback."""

import contextlib
import json
import os
import subprocess
import sys

from tests.commands import wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(contextlib.ExitStack):
    def __init__(self, folder, **settings):
        import distributed

        super().__init__()
        self.folder, note = folder, folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", note, **settings)
        try:
            wait_for(lambda: note.exists() and note.read_text().endswith("}"))
            self.address = json.loads(note.read_text())["address"]
            self.client = distributed.Client(self.address, set_as_default=False)
        except BaseException:
            self.close()
            raise
        self.callback(self.client.close)

    def add_workers(self, count=1, **settings):
        known = set(self.client.nthreads())
        arguments = "worker", self.address, "--no-nanny", "--nthreads", 1
        workers = [self._start(*arguments, **settings) for _ in range(count)]
        wait_for(lambda: len(set(self.client.nthreads()) - known) == count)
        return workers

    def _start(self, *arguments, path=None):
        """`path` is searched for packages first."""
        environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        process = subprocess.Popen(
            command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process
