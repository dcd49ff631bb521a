"""The executor for many small files, on which threads would mostly wait for the GIL.

Each thread hands its tasks to a process of its own. That process is started afresh and imports
only this package, so the calling program needs no `__main__` guard. A picture that turns out to be
large is done on the thread itself, within the run's memory budget.
"""

import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from typing import IO, Any

from enhance import _process
from enhance.batch.executors.threads import T, Threads, Work
from enhance.batch.outcome import FileError
from enhance.batch.system import files, runtime
from enhance.batch.system.limits import Allowance, Resources, TooLarge
from enhance.batch.task import Bundle, Task
from enhance.formats import messages

_SMALL_FILE_BYTES = 1_000_000
_ALLOWANCE = 96 << 20  # bytes that a worker may use for one picture: about 8 megapixels
_PROCESS_BYTES = 80 << 20  # the memory of an idle interpreter with the codecs loaded
_WORKER_SCRIPT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


_READY = b"enhance worker\n"


def would_beat_threads(tasks: Sequence[Task], count: int) -> bool:
    """Whether `count` processes can be started, and would beat threads on these tasks."""
    is_python = "python" in os.path.basename(sys.executable or "").lower()
    if not is_python or hasattr(sys, "frozen"):
        return False
    sizes = []
    for task in tasks[:: len(tasks) // 16 + 1]:
        with contextlib.suppress(OSError):
            sizes.append(os.path.getsize(task.source))
    is_small = sum(size < _SMALL_FILE_BYTES for size in sizes) > len(sizes) / 2
    return is_small and count * (_ALLOWANCE + _PROCESS_BYTES) < Resources(count).memory


class Processes(Threads[T]):
    def __init__(self, load_work: Callable[[], Work[T]], count: int) -> None:
        super().__init__(self._delegate, count)
        self._resources.memory -= count * _PROCESS_BYTES
        self._load_work, self._children = load_work, dict[int, _WorkerProcess]()
        self._loading, self._can_start = threading.Lock(), True

    def close(self) -> None:
        super().close()
        for child in self._children.values():
            child.close()

    def _delegate(self, bundle: Bundle, resources: Resources) -> T:
        # A path like /dev/fd/3 is valid only in this process, so such a source is handled here.
        if bundle[0].data is None and not bundle[0].source.startswith(("/dev/fd", "/proc/self")):
            with contextlib.suppress(TooLarge), resources.lease() as reserve:
                reserve(_ALLOWANCE)
                for _ in range(2):  # Retry once, as a worker may die for an unrelated reason.
                    if not (child := self._child()):
                        break
                    with contextlib.suppress(_WorkerDied):
                        answer: T = child.ask(bundle)
                        return answer
                else:
                    raise FileError(
                        "two workers died on it; it may be damaged, or need more memory"
                    )
        with self._loading:
            work = self._in_process_work
        return work(bundle, resources)

    @functools.cached_property
    def _in_process_work(self) -> Work[T]:
        runtime.prepare(keep_freed_memory=True)
        return self._load_work()

    def _child(self) -> "_WorkerProcess | None":
        """Return this thread's worker process, starting it if needed; None if that fails."""
        child = self._children.get(threading.get_ident())
        if not (child and child.is_alive) and self._can_start:
            try:
                child = self._children[threading.get_ident()] = _WorkerProcess(self._load_work)
            except (OSError, _WorkerDied):
                self._can_start = False
        return child if child and child.is_alive else None


class _WorkerDied(Exception):
    pass


class _WorkerProcess:
    def __init__(self, load_work: Callable[[], object]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _WORKER_SCRIPT, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.is_alive = True
        if self._exchange((load_work, _ALLOWANCE), lambda answers: answers.readline()) != _READY:
            self.close()
            raise _WorkerDied

    def ask(self, bundle: Bundle) -> Any:
        answer = self._exchange(bundle, pickle.load)
        if isinstance(answer, FileError | TooLarge):
            raise answer
        return answer

    def close(self) -> None:
        if self.is_alive:
            self.is_alive = False
            self._process.kill()  # The child has answered every request, so no work is lost.
            with contextlib.suppress(OSError), self._process:
                pass

    def _exchange(self, request: object, read: Callable[[IO[bytes]], Any]) -> Any:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests
        assert answers
        try:
            pickle.dump(request, requests)
            requests.flush()
            return read(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            raise _WorkerDied from None


def serve() -> None:
    # Ctrl-C reaches every process in the group. Ignore it: the parent stops us after this file.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    requests, answers = open(0, "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)  # Send what libraries print to stderr, as stdout carries the pickled answers.
    _process.is_owned = True
    runtime.prepare(keep_freed_memory=True)
    load_work, allowance = pickle.load(requests)
    work, resources = load_work(), Allowance(allowance)
    answers.write(_READY)
    answers.flush()
    with messages.diverted():
        while requests.peek(1):
            try:
                answer = work(pickle.load(requests), resources)
            except (FileError, TooLarge) as error:
                answer = error
            try:
                pickle.dump(answer, answers)
                answers.flush()
            except OSError:  # The parent has died, so nobody will rename our temporary files.
                for result in answer if isinstance(answer, list) else ():
                    files.discard(result.temporary)
                break
    os._exit(0)  # Skip Python's slow shutdown, which the parent would have to wait for.
