"""Runs tasks on a Dask cluster. Only paths are sent, so all workers need the same storage."""

import contextlib
import logging
import os
import pickle
import pkgutil
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from enhance import _process
from enhance._version import __version__
from enhance.batch.executors.threads import Executor, Finished, T, Work
from enhance.batch.outcome import FileError, RunError
from enhance.batch.system import files, limits, runtime
from enhance.batch.system.limits import Resources
from enhance.batch.task import Bundle, RunSettings, Task

# A cluster's workers may restart, but a run must not wait for ever.
_CONNECT_SECONDS, _ANSWER_SECONDS, _NO_WORKERS_SECONDS, _HALT_SECONDS = 4, 20, 30, 60
_RECOUNT_SECONDS = 1  # how often the scheduler is asked for its number of threads
_TASKS_PER_THREAD = 8  # enough queued tasks to hide the round trips to the scheduler


# Each worker's memory budget for each pass (one round of tasks, such as measuring a series). The
# entry of a stopped pass stays, so that tasks that arrive late are refused.
_resources_by_pass: dict[str, Resources] = {}


class Cluster(Executor[T]):
    def __init__(self, work: Work[T], settings: RunSettings, first: Task) -> None:
        super().__init__()
        address = settings.scheduler or ""
        self._work, self._address, self._working_folder = work, address, os.getcwd()
        self._run_id = settings.run_id
        self._pass_id = files.new_run_id()  # A --series run makes two passes, each with an ID.
        self._client = self._connect()
        try:
            deadline = time.monotonic() + _CONNECT_SECONDS
            while not self._count_threads():
                if time.monotonic() > deadline:
                    raise self._error(f"it has no workers; start one: dask worker {address}")
                time.sleep(0.1)
            self._check_workers(first)
        except BaseException:
            self._disconnect()
            raise
        self._pool = self._client.get_executor(pure=False)
        self._counted = self._had_workers = time.monotonic()

    def collect(self, seconds: float) -> Finished[T]:
        if (now := time.monotonic()) - self._counted > _RECOUNT_SECONDS:
            self._counted = now
            if self._count_threads():
                self._had_workers = now
            elif now - self._had_workers > _NO_WORKERS_SECONDS:
                raise self._error(f"it has had no workers for {_NO_WORKERS_SECONDS} s")
        return super().collect(seconds)

    def close(self) -> None:
        with contextlib.suppress(RunError):
            deadline = time.monotonic() + _HALT_SECONDS
            halt = _pickled_call(_halt, self._pass_id)
            while False in self._ask(pickle.loads, halt).values() and time.monotonic() < deadline:
                time.sleep(0.05)
        self._disconnect()

    def _start(self, bundle: Bundle) -> Future[T]:
        job = pickle.dumps((self._work, tuple(map(self._with_absolute_paths, bundle))))
        call = _pickled_call(_process_remotely, __version__, self._pass_id, job)
        try:
            future: Future[T] = self._pool.submit(pickle.loads, call)
        except Exception as error:
            raise self._connection_lost() from error
        return future

    def _result(self, bundle: Bundle, future: Future[T]) -> T | FileError:
        try:
            return future.result()
        except CancelledError as error:
            raise self._connection_lost() from error
        except Exception as error:
            if type(error).__name__ == "KilledWorker":
                return FileError("every worker that tried it died; it may need more memory")
            self._check_workers(bundle[0])
            return FileError(f"failed on a worker: {error}")

    def _connect(self) -> Any:
        try:
            from distributed import Client
            from distributed.comm.addressing import get_address_host_port
        except ImportError:
            raise RunError(
                "--scheduler needs the dask extra; in the clone, run: pip install '.[dask]'"
            ) from None
        if _process.is_owned:  # Silence Dask, as its failures are reported as RunError.
            logging.disable()
            warnings.filterwarnings("ignore", module=r"distributed\b|dask\b")
        connect: Any = Client
        try:
            get_address_host_port(self._address)  # With a bad address, a client hangs on closing.
            return connect(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, AssertionError) as error:
            why = "nothing answers there" if isinstance(error, OSError) else error
            raise self._error(f"cannot connect: {why}") from error

    def _disconnect(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CONNECT_SECONDS)

    def _count_threads(self) -> int:
        try:
            threads: int = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        except Exception as error:
            raise self._connection_lost() from error
        self.capacity = _TASKS_PER_THREAD * max(threads, 1)
        return threads

    def _check_workers(self, task: Task) -> None:
        """Each worker must have our version, and see the very folders that we see."""
        for worker, version in self._ask(pkgutil.resolve_name, "enhance:__version__").items():
            if version != __version__:
                has = f"has enhance {version}" if isinstance(version, str) else "lacks enhance"
                raise self._error(f"worker {worker} {has}; install version {__version__} there")
        source, output = (task := self._with_absolute_paths(task)).source, task.output
        to_see = {source: source} if task.data is None and os.path.exists(source) else {}
        marker = ""
        with contextlib.suppress(OSError):  # If this fails, each task reports the error later.
            if output:
                marker = files.stage(output, [], self._run_id)
                to_see[marker] = os.path.dirname(output)
        try:
            for path, name in to_see.items():
                for worker, sees in self._ask(os.path.exists, path).items():
                    if sees is False:
                        raise self._error(
                            f"worker {worker} cannot see {name}; "
                            "every worker needs the same storage at the same path"
                        )
        finally:
            files.discard(marker)

    def _ask(self, function: Callable[..., Any], argument: object) -> dict[str, Any]:
        """Call `function` on every live worker. Returns each one's result or exception."""
        try:
            answers = self._client.run(
                function, argument, on_error="return", callback_timeout=_ANSWER_SECONDS
            )
        except Exception as error:
            raise self._connection_lost() from error
        return {worker: a for worker, a in answers.items() if not isinstance(a, OSError)}

    def _with_absolute_paths(self, task: Task) -> Task:
        source, output, original = (
            path and os.path.join(self._working_folder, path)
            for path in (task.source, task.output, task.original)
        )
        return task._replace(source=source or "", output=output, original=original)

    def _error(self, message: str) -> RunError:
        return RunError(f"scheduler {self._address}: {message}")

    def _connection_lost(self) -> RunError:
        return self._error("the connection was lost")


def _pickled_call(function: Callable[..., object], *arguments: object) -> bytes:
    """Return a pickle that calls `function` when loaded. The scheduler may lack this package."""

    class Call:
        def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
            return function, arguments

    return pickle.dumps(Call())


def _process_remotely(version: str, pass_id: str, work_and_bundle: bytes) -> object:
    """Run one source's tasks on a Dask worker. Raises on a wrong version or a missing source."""
    if version != __version__:
        raise RuntimeError(f"it has enhance {__version__}")
    _process.is_owned = True
    runtime.prepare()  # before unpickling, which imports the codecs
    work, bundle = pickle.loads(work_and_bundle)
    if bundle[0].data is None:
        os.stat(bundle[0].source)
    try:
        return work(bundle, _resources(pass_id))
    except FileError as error:
        return error


def _halt(pass_id: str) -> bool:
    """Stop this worker from starting more of these tasks. Returns whether none is still running."""
    return _resources_by_pass.setdefault(pass_id, Resources(1, 0)).close()


def _resources(pass_id: str) -> Resources:
    if pass_id in _resources_by_pass:
        return _resources_by_pass[pass_id]

    from distributed import get_worker

    # Dask pauses a worker at 80 % of its memory limit, so we use 60 %. Each picture gets one core.
    memory = min(get_worker().memory_manager.memory_limit or float("inf"), limits.free_memory())
    return _resources_by_pass.setdefault(pass_id, Resources(1, int(0.6 * memory)))
