"""Many small files go to worker processes. test_interruptions.py sends signals to such runs."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import enhance
from enhance.batch.executors import processes
from tests.commands import call, contents, lines, posix_only, under_way, wait_for
from tests.pictures import distance, photo, read, write

CALL = "apl", "in", "-o", "out", "-j", 2


@pytest.fixture
def asked(monkeypatch):
    """The sources that a worker process has answered for."""
    ask, sources = processes._WorkerProcess.ask, []

    def noting(child, bundle):
        answer = ask(child, bundle)
        sources.append(bundle[0].source)
        return answer

    monkeypatch.setattr(processes._WorkerProcess, "ask", noting)
    return sources


@pytest.mark.slow
def test_results_are_those_of_threads_and_a_large_picture_stays_with_us(
    expected, asked, monkeypatch
):
    monkeypatch.setattr(processes, "_ALLOWANCE", 2_000_000)
    large = read(write("in/large.png", photo(size=(600, 400))))
    Path("in/bad.png").write_bytes(b"no picture")
    before = psutil.Process().children()
    failed = [line["input"] for line in lines(*CALL, code=1) if line["error"]]
    assert (failed, len(asked)) == (["in/bad.png"], len(expected) + 1)
    assert contents(Path("out")).items() > expected.items()
    assert distance(read("out/large.png"), enhance.apl(large)) == 0
    assert psutil.Process().children() == before


def test_few_files_start_no_process(photos, asked):
    call(*CALL)
    assert asked == []


@pytest.mark.slow
def test_threads_do_the_work_if_no_process_starts(expected, asked, monkeypatch):
    monkeypatch.setattr(processes, "_WORKER_SCRIPT", "print('something else')")
    call(*CALL)
    assert (asked, contents(Path("out"))) == ([], expected)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(expected):
    script = "import enhance\nprint(len(enhance.run('in', method='apl', output='out', jobs=2)))"
    Path("script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"]).split() == [b"80"]
    assert contents(Path("out")) == expected


@pytest.mark.slow
def test_a_worker_that_dies_costs_no_file(expected):
    process = under_way(*CALL)
    psutil.Process(process.pid).children()[0].kill()
    assert (process.communicate()[1], process.returncode) == (b"", 0)
    assert contents(Path("out")) == expected


@pytest.mark.slow
def test_a_file_that_kills_its_workers_fails_alone(expected, monkeypatch):
    deadly = "import os; from enhance.batch.system import files; f = files.open_regular; "
    deadly += (
        "files.open_regular = lambda p: os._exit(9) if p.endswith('07.png') else f(p); serve()"
    )
    monkeypatch.setattr(
        processes, "_WORKER_SCRIPT", processes._WORKER_SCRIPT.replace("serve()", deadly)
    )
    assert "07.png: two workers died on it" in call(*CALL, code=1).stderr
    assert len(contents(Path("out"))) == len(expected) - 1


@posix_only
@pytest.mark.parametrize(
    ("kill", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)]
)
@pytest.mark.slow
def test_workers_end_with_the_run(expected, kill, number):
    process = under_way(*CALL)
    workers = psutil.Process(process.pid).children()
    kill(process.pid, number)
    assert workers
    assert (process.communicate()[1], process.returncode) in ((b"", 130), (b"", -9))
    wait_for(lambda: not any(map(is_working, workers)))


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
