"""Where files are worked on. Threads are enough here: the codecs and kernels release the GIL."""

import queue
from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor

from enhance.batch import heap, runtime
from enhance.batch.job import Job, Result
from enhance.batch.plan import Task
from enhance.batch.resources import Resources


class Executor(ABC):
    capacity: int  # how many files may be submitted and not yet collected
    may_repeat = False  # whether a task may run twice, and so leave a temporary file behind

    def __init__(self) -> None:
        self._done: queue.SimpleQueue[tuple[Task, Future[Result]]] = queue.SimpleQueue()

    def submit(self, task: Task) -> None:
        self._start(task).add_done_callback(lambda future: self._done.put((task, future)))

    def collect(self, seconds: float) -> list[tuple[Task, Result]]:
        """All that has finished, after waiting at most `seconds` for the first."""
        try:
            done = [self._done.get(timeout=seconds)]
        except queue.Empty:
            return []
        done += [self._done.get() for _ in range(self._done.qsize())]
        return [(task, self._result(task, future)) for task, future in done]

    @abstractmethod
    def close(self) -> None:
        """Drop the tasks that have not started, and wait for those that have."""

    @abstractmethod
    def _start(self, task: Task) -> Future[Result]: ...

    def _result(self, task: Task, future: Future[Result]) -> Result:
        return future.result()


class Threads(Executor):
    def __init__(self, job: Job, workers: int) -> None:
        heap.keep_freed_memory()
        runtime.prepare()

        from enhance.batch import work

        super().__init__()
        # Waiting tasks hold no pixels, and keep the workers fed while the loop renames and records.
        self.capacity = 4 * workers
        resources = Resources(workers)
        self._process = lambda task: work.process(job, task, resources)
        self._resources, self._pool = resources, ThreadPoolExecutor(workers)

    def close(self) -> None:
        self._resources.close()
        self._pool.shutdown(cancel_futures=True)

    def _start(self, task: Task) -> Future[Result]:
        return self._pool.submit(self._process, task)
