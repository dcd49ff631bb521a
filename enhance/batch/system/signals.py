"""Ctrl-C and SIGTERM: an exception at once, or at the next safe point while files are in flight."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number

    def pass_on(self) -> None:
        """At a terminal, die of Ctrl-C: a shell leaves its loop only if the command did."""
        if self.number == signal.SIGINT and _is_in_foreground():
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)


class Signals:
    def __init__(self) -> None:
        self._received = 0
        self._deferred = False

    @contextlib.contextmanager
    def caught(self) -> Iterator["Signals"]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # unless under nohup
        with contextlib.ExitStack() as undo:
            if threading.current_thread() is threading.main_thread():
                for number in numbers:
                    undo.callback(signal.signal, number, signal.signal(number, self._handle))
            yield self

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """Within this, only `check` raises."""
        before, self._deferred = self._deferred, True
        try:
            yield
        finally:
            self._deferred = before
        self.check()

    def check(self) -> None:
        if self._received:
            raise Interrupted(self._received)

    def _handle(self, number: int, frame: object) -> None:
        first, self._received = not self._received, self._received or number
        if first and not self._deferred:  # A second signal must not cut the cleaning up short.
            self.check()


def _is_in_foreground() -> bool:
    with contextlib.suppress(OSError, AttributeError), open("/dev/tty", "rb", 0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False
