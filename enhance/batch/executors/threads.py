"""Run tasks on threads. That suits large pictures, as the codecs and OpenCV release the GIL."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeAlias, TypeVar

from enhance.batch.outcome import FileError
from enhance.batch.system.limits import Resources
from enhance.batch.task import Bundle

T = TypeVar("T")
# The picklable function that a worker runs on one source's tasks. It may raise FileError.
Work: TypeAlias = Callable[[Bundle, Resources], T]
Finished: TypeAlias = list[tuple[Bundle, T | FileError]]


class Executor(ABC, Generic[T]):
    capacity: int  # how many sources may be queued or in progress at once

    def __init__(self) -> None:
        self.pending = 0  # how many sources were submitted and not yet collected
        self._change = threading.Condition()
        self._done: list[tuple[Bundle, Future[T]]] = []

    def submit(self, bundle: Bundle) -> None:
        def arrive(future: Future[T]) -> None:
            with self._change:
                self._done.append((bundle, future))
                if self._is_half_done():
                    self._change.notify()

        self.pending += 1
        self._start(bundle).add_done_callback(arrive)

    def collect(self, seconds: float) -> Finished[T]:
        """Wait until half of the pending work is done or `seconds` pass, and return what is done.

        Waking up for each small file would keep taking the GIL from the workers.
        """
        with self._change:
            self._change.wait_for(self._is_half_done, seconds)
            done, self._done = self._done, []
            self.pending -= len(done)
        return [(bundle, self._result(bundle, future)) for bundle, future in done]

    def _is_half_done(self) -> bool:
        return 2 * len(self._done) >= self.pending

    @abstractmethod
    def close(self) -> None:
        """Drop the work that has not started, and wait for the work that has."""

    @abstractmethod
    def _start(self, bundle: Bundle) -> Future[T]: ...

    def _result(self, bundle: Bundle, future: Future[T]) -> T | FileError:
        error = future.exception()
        # Copy the error to drop its traceback, which would keep the picture in memory.
        return FileError(str(error)) if isinstance(error, FileError) else future.result()


class Threads(Executor[T]):
    def __init__(self, work: Work[T], count: int) -> None:
        super().__init__()
        # Queued tasks take little memory, and keep workers busy while the main thread renames.
        self.capacity = 16 * count
        self._work, self._resources, self._pool = work, Resources(count), ThreadPoolExecutor(count)

    def close(self) -> None:
        self._resources.close()
        self._pool.shutdown(cancel_futures=True)

    def _start(self, bundle: Bundle) -> Future[T]:
        return self._pool.submit(self._work, bundle, self._resources)
