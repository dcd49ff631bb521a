"""Keep an executor busy without overfilling it. It is started by the first bundle."""

import time
from collections.abc import Callable, Iterator
from typing import Generic

from enhance.batch.run.executor import Executor, Finished, T, Threads, Work
from enhance.batch.system import runtime
from enhance.batch.system.signals import Signals
from enhance.batch.task import Bundle, RunSettings

_POLL_SECONDS = 0.1


class Dispatcher(Generic[T]):
    def __init__(self, load_work: Callable[[], Work[T]], settings: RunSettings, signals: Signals):
        """`load_work` imports the codecs, which a run that skips every file never needs."""
        self._load_work, self._settings, self._signals = load_work, settings, signals
        self._polled = time.monotonic()
        self.executor: Executor[T] | None = None

    def submit(self, bundle: Bundle) -> None:
        if self.executor is None:
            runtime.prepare(keep_freed_memory=self._settings.scheduler is None)
            if self._settings.scheduler is None:
                self.executor = Threads(self._load_work(), self._settings.jobs)
            else:
                from enhance.batch.run.cluster import Cluster

                self.executor = Cluster(self._load_work(), self._settings, bundle[0])
        self.executor.submit(bundle)

    def finished(self, wait_for_all: bool = False) -> Iterator[Finished[T]]:
        """Yield groups of finished bundles, until there is room for another or none is left."""
        self._signals.check()
        while (executor := self.executor) and executor.pending:
            must_wait = wait_for_all or executor.pending >= executor.capacity
            # Without polling, a long row of skipped files would hold finished ones back.
            if not must_wait and time.monotonic() - self._polled < _POLL_SECONDS:
                return
            done = executor.collect(_POLL_SECONDS if must_wait else 0)
            self._polled = time.monotonic()
            self._signals.check()
            yield done

    def close(self) -> None:
        if self.executor:
            self.executor.close()
