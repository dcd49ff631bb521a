"""Share one process's cores and memory among the files that it is working on."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from enhance.batch.outcome import FileError
from enhance.batch.system import heap, limits


class Resources:
    def __init__(self, cores: int, memory: int | None = None) -> None:
        self.cores = cores
        # The rest is for the interpreter, the plan, and estimates that fall short.
        self.memory = limits.memory() * 3 // 4 if memory is None else memory
        self._change = threading.Condition()
        self._held: list[int] = []
        self._closed = False

    def threads(self) -> int:
        """How many threads one picture's kernel may use now."""
        return max(self.cores // max(len(self._held), 1), 1)

    @contextlib.contextmanager
    def lease(self) -> Iterator[Callable[[int], None]]:
        """Give a function that waits for that many bytes, and holds them until the block ends."""
        mine: list[int] = []

        def reserve(size: int) -> None:
            with self._change:
                if mine:  # A second decoding takes the place of the first.
                    self._held.remove(mine.pop())
                # A picture larger than the whole allowance runs alone.
                while self._held and sum(self._held) + size > self.memory and not self._closed:
                    self._change.wait()
                if self._closed:
                    raise FileError("the run was stopped")
                self._held.append(size)
                mine.append(size)
                is_tight = sum(self._held) > self.memory // 4
            if is_tight:  # Freed blocks of other sizes may be of no use to this picture.
                heap.release()

        try:
            yield reserve
        finally:
            with self._change:
                for size in mine:
                    self._held.remove(size)
                self._change.notify_all()

    def close(self) -> bool:
        """Let no more pictures start. Say whether all that had started are done."""
        with self._change:
            self._closed = True
            self._change.notify_all()
            return not self._held


class TooLarge(BaseException):
    """A picture needs more than an `Allowance`. It is no failure, so nothing may explain it."""


class Allowance(Resources):
    """One core, and memory that another process has reserved for us."""

    def __init__(self, memory: int) -> None:
        super().__init__(1, memory)

    @contextlib.contextmanager
    def lease(self) -> Iterator[Callable[[int], None]]:
        def reserve(size: int) -> None:
            if size > self.memory:
                raise TooLarge

        yield reserve
