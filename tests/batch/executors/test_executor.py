"""The loop collects results in groups, and hands out no more than the executor can hold."""

import threading
from concurrent.futures import Future

from enhance.batch.executors.threads import Executor
from enhance.batch.task import Task
from tests.commands import call
from tests.pictures import photo, write


class Manual(Executor):
    def __init__(self, count):
        super().__init__()
        self.futures = []
        for number in range(count):
            self.submit((Task(str(number), None),))

    def finish(self, *numbers):
        for number in numbers:
            self.futures[number].set_result([])

    def sources(self, seconds):
        return [task.source for (task,), _ in self.collect(seconds)]

    def close(self):
        pass

    def _start(self, task):
        self.futures.append(Future())
        return self.futures[-1]


def test_a_slow_file_does_not_hold_back_a_finished_one():
    executor = Manual(4)
    executor.finish(2)
    assert executor.sources(0.01) == ["2"]
    assert executor.sources(0.01) == []


def test_collecting_ends_once_half_are_done():
    executor = Manual(4)
    executor.finish(3)
    threading.Timer(0.02, executor.finish, [0]).start()
    assert executor.sources(None) == ["3", "0"]
    executor.finish(1)
    assert executor.sources(None) == ["1"]


def test_submission_is_bounded(here, monkeypatch):
    submit, seen = Executor.submit, []

    def counting(executor, task):
        submit(executor, task)
        seen.append(len(seen) + 1 - len(list(here.glob("out/*.png"))))

    monkeypatch.setattr(Executor, "submit", counting)
    for number in range(50):
        write(f"in/{number}.png", photo()[:8, :8])
    call("mdr", "in", "-o", "out", "-j", 1)
    assert len(seen) == 50
    assert max(seen) <= 16
