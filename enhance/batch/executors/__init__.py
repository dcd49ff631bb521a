"""Run the pipeline on threads, in processes or on a cluster, and keep them busy."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Generic

from enhance.batch.executors.threads import Executor, Finished, T, Threads, Work
from enhance.batch.system import runtime
from enhance.batch.system.runtime import Signals
from enhance.batch.task import Bundle, RunSettings, Task

_POLL_SECONDS = 0.1
_MIN_TASKS_FOR_PROCESSES = 64  # For fewer tasks, starting processes costs more than it saves.


class Dispatcher(Generic[T]):
    def __init__(
        self,
        load_work: Callable[[], Work[T]],
        tasks: Sequence[Task],
        settings: RunSettings,
        signals: Signals,
    ) -> None:
        """`load_work` returns the function that workers run, and is called only if there is work.

        `load_work` must be picklable. `tasks` lists every task that may later be submitted.
        """
        self._load_work, self._tasks = load_work, tasks
        self._settings, self._signals = settings, signals
        self._polled = time.monotonic()
        self.executor: Executor[T] | None = None

    def submit(self, bundle: Bundle) -> None:
        self.executor = self.executor or self._start(bundle[0])
        self.executor.submit(bundle)

    def finished(self, wait_for_all: bool = False) -> Iterator[Finished[T]]:
        """Yield finished work, waiting until there is room to submit more, or until all is done."""
        self._signals.check()
        while (executor := self.executor) and executor.pending:
            must_wait = wait_for_all or executor.pending >= executor.capacity
            # Collect now and then even if we need not wait, so that finished files do not pile up.
            if not must_wait and time.monotonic() - self._polled < _POLL_SECONDS:
                return
            done = executor.collect(_POLL_SECONDS if must_wait else 0)
            self._polled = time.monotonic()
            self._signals.check()
            yield done

    def close(self) -> None:
        if self.executor:
            self.executor.close()

    def _start(self, first: Task) -> Executor[T]:
        settings = self._settings
        if settings.scheduler is not None:
            runtime.prepare()

            from enhance.batch.executors.cluster import Cluster

            return Cluster(self._load_work(), settings, first)
        if len(self._tasks) >= _MIN_TASKS_FOR_PROCESSES and settings.jobs > 1:
            from enhance.batch.executors import processes

            if processes.would_beat_threads(self._tasks, settings.jobs):
                return processes.Processes(self._load_work, settings.jobs)
        runtime.prepare(keep_freed_memory=True)
        return Threads(self._load_work(), settings.jobs)
