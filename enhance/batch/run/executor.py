"""Where files are worked on. Threads are enough here: the codecs and kernels release the GIL."""

import threading
from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor

from enhance.batch.job import Bundle, Job, Result
from enhance.batch.system import heap, runtime
from enhance.batch.system.resources import Resources

POLL_SECONDS = 0.1


class Executor(ABC):
    capacity: int  # how many files may be submitted and not yet collected
    may_repeat = False  # whether a task may run twice, and so leave a temporary file behind

    def __init__(self) -> None:
        self._change = threading.Condition()
        self._done: list[tuple[Bundle, Future[list[Result]]]] = []
        self._uncollected = 0

    def submit(self, bundle: Bundle) -> None:
        def arrive(future: Future[list[Result]]) -> None:
            with self._change:
                self._done.append((bundle, future))
                if self._is_half_done():
                    self._change.notify()

        self._uncollected += 1
        self._start(bundle).add_done_callback(arrive)

    def collect(self, seconds: float) -> list[tuple[Bundle, list[Result]]]:
        """All that has finished, after waiting at most `seconds` for half of what was submitted.

        Waking for each small file would keep taking the GIL from the workers.
        """
        with self._change:
            self._change.wait_for(self._is_half_done, seconds)
            done, self._done = self._done, []
            self._uncollected -= len(done)
        return [(bundle, self._result(bundle, future)) for bundle, future in done]

    def _is_half_done(self) -> bool:
        return 2 * len(self._done) >= self._uncollected

    @abstractmethod
    def close(self) -> None:
        """Drop the tasks that have not started, and wait for those that have."""

    @abstractmethod
    def _start(self, bundle: Bundle) -> Future[list[Result]]: ...

    def _result(self, bundle: Bundle, future: Future[list[Result]]) -> list[Result]:
        return future.result()


class Threads(Executor):
    def __init__(self, job: Job, workers: int) -> None:
        heap.keep_freed_memory()
        runtime.prepare()

        from enhance.batch.run import work

        super().__init__()
        # Waiting tasks hold no pixels, and keep the workers fed while the loop renames and records.
        self.capacity = 16 * workers
        resources = Resources(workers)
        self._process = lambda bundle: work.process(job, bundle, resources)
        self._resources, self._pool = resources, ThreadPoolExecutor(workers)

    def close(self) -> None:
        self._resources.close()
        self._pool.shutdown(cancel_futures=True)

    def _start(self, bundle: Bundle) -> Future[list[Result]]:
        return self._pool.submit(self._process, bundle)
