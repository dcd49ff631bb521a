"""--scheduler, against a real cluster."""

import os
import signal
import socket
import sys
from pathlib import Path

import pytest

import enhance
from tests import footage
from tests.commands import (
    METHOD_NAMES,
    call,
    contents,
    lines,
    posix_only,
    rules,
    run,
    statuses,
    under_way,
)
from tests.dask_cluster import Cluster
from tests.formats.test_pdf import FILL, document
from tests.methods.page import rendered
from tests.methods.page.test_crop import PHOTO
from tests.pictures import photo, read, write

pytestmark = [posix_only, pytest.mark.slow]


def impostor(folder, code):
    """A folder with another package of our name."""
    (folder / "enhance").mkdir()
    (folder / "enhance/__init__.py").write_text(code)
    return folder


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Two workers, and a scheduler that lacks the package."""
    lacking = impostor(tmp_path_factory.mktemp("lacking"), "raise ModuleNotFoundError")
    with Cluster(tmp_path_factory.mktemp("cluster"), path=lacking) as cluster:
        cluster.add_workers(2)
        yield "--scheduler", cluster.address


@pytest.fixture
def empty(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.mark.parametrize("method", [*METHOD_NAMES, "fuzzy --fit-on in/a.png --format webp"])
def test_outputs_and_reports_are_those_of_a_local_run(photos, shared, method):
    write("in/deep.tif", photo(4, "uint16"))
    Path("in/bad.jpg").write_bytes(Path("in/b.jpg").read_bytes()[:700])
    arguments = *method.split(), "-r", "in", "-o", "out"
    local = lines(*arguments, code=1)
    os.rename("out", "local")
    remote = lines(*arguments, *shared, code=1)
    assert contents(Path("out")) == contents(Path("local"))
    assert [line | {"seconds": 0} for line in remote] == [line | {"seconds": 0} for line in local]


def test_workers_obey_rules_and_start_again_from_the_backup(photos, shared):
    before, arguments = contents(photos), ("mdr", "in", "--in-place", "--update", "--backup", "old")
    once = enhance.apl(read("in/a.png"))
    call(*arguments, *shared)
    call(*arguments, *shared, *rules(("a.png", 'method = "apl"'), ("b.jpg", 'method = "none"')))
    assert (read("in/a.png") == once).all()
    assert contents(photos)["b.jpg"] == before["b.jpg"]


def test_a_clean_run_is_silent_and_shares_its_record_with_local_ones(photos, shared):
    arguments = "mdr", "in", "-o", "out", "--update"
    result = run(*arguments, *shared)
    assert (result.stdout, result.stderr) == (b"", "")
    assert statuses(*arguments) == ["skipped"] * 2


def test_several_outputs_and_a_check_are_as_local_ones(photos, shared):
    Path("in/note.txt").write_text("no picture")
    arguments = "auto", "-r", "in", "--resize", "20,40", "--format", "webp,png", "--copy-rest"
    call(*arguments, "-o", "local", "--sensitivity", "always")
    call(*arguments, "-o", "out", "--sensitivity", "always", "--report", "page.html", *shared)
    assert contents(Path("out")) == contents(Path("local"))
    assert "data:image/jpeg" in Path("page.html").read_text("utf-8")
    checked = call("auto", "in/a.png", "--check", "--sensitivity", "always", *shared, code=1)
    assert checked.stdout == "in/a.png\n"


@pytest.mark.parametrize("method", ["auto --fix shadows,cast", "auto --sensitivity always", "page"])
def test_a_site_with_rules_and_a_manifest_is_as_a_local_one(photos, shared, method):
    write("in/receipt.jpg", rendered.shot(1).image[::2, ::2])
    choices = rules(("a.png", 'method = "none"'), ("receipt.jpg", 'method = "page"'))
    flags = "-r in --web --resize 40x,90x --format webp,jpg --metadata credit --update --prune"
    for folder, where in ("local", ()), ("out", shared):
        arguments = *method.split(), *flags.split(), *choices, "-o", folder, *where
        assert set(statuses(*arguments, "--manifest", f"{folder}/list.json")) == {"written"}
        assert set(statuses(*arguments)) == {"skipped"}
    assert contents(Path("out")) == contents(Path("local"))


def test_steps_and_measures_are_as_local_ones(photos, shared):
    chain, measure = ("mdr", "in", "--then", "apl -k 3", "-o"), ("measure", "out", "--reference=in")
    run(*chain, "local"), run(*chain, "out", *shared)
    assert contents(Path("out")) == contents(Path("local"))
    assert run(*measure, *shared).stdout == run(*measure).stdout != b""


def test_a_drop_folder_is_as_a_local_one(here, shared):
    document("in/a.pdf", ("jpeg", FILL)), write("in/b.png", PHOTO)
    sources = contents(Path("in"))
    call("page", "in", "--crop", "-o", "local")
    call("page", "in", "--crop", "-o", "out", "--move-to", "done", *shared)
    assert contents(Path("out")) == contents(Path("local"))
    assert (contents(Path("done")), contents(Path("in"))) == (sources, {})
    write("in/b.png", seed=5)
    call("page", "in", "-o", "out", "--move-to", "done", *shared)
    assert contents(Path("out")).items() > contents(Path("local")).items()


def test_a_series_is_as_a_local_one(here, shared):
    footage.film(footage.dusk(12))
    call("auto", "in", "-o", "local", "--series")
    call("auto", "in", "-o", "out", "--series", "--update", *shared)
    assert contents(Path("out")) == contents(Path("local"))


def test_ctrl_c_leaves_only_whole_files(expected, shared):
    arguments = "apl", "in", "-o", "out", "--update", *shared
    process = under_way(*arguments)
    process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == (b"", 130)
    assert contents(Path("out")).items() < expected.items()
    call(*arguments)
    assert contents(Path("out")) == expected


def test_a_task_that_runs_twice_enhances_once(expected, shared, monkeypatch):
    from enhance.batch.executors import cluster

    start = cluster.Cluster._start

    def twice(self, task):
        assert start(self, task).result()[0].temporary
        return start(self, task)

    monkeypatch.setattr(cluster.Cluster, "_start", twice)
    call("apl", "in", "--in-place", *shared)
    assert contents(Path("in")) == expected


def test_a_killed_worker_loses_no_file(expected, empty):
    workers = empty.add_workers(2)
    process = under_way("apl", "in", "--in-place", "--scheduler", empty.address)
    workers[0].kill()
    assert (process.communicate(timeout=120)[1], process.returncode) == (b"", 0)
    assert contents(Path("in")) == expected


def test_a_lost_scheduler_ends_the_run(expected, empty):
    empty.add_workers()
    process = under_way("apl", "in", "-o", "out", "--scheduler", empty.address)
    empty.scheduler.kill()
    message = f"enhance: scheduler {empty.address}: the connection was lost\n"
    assert (process.communicate(timeout=120)[1].decode(), process.returncode) == (message, 1)


def refusal(address, source="in"):
    (message,) = run("mdr", source, "-o", "out", "--scheduler", address, code=1).stderr.splitlines()
    assert not contents(Path("out"))
    return message


def test_unfit_workers_are_named(photos, empty, tmp_path_factory):
    assert "has no workers" in refusal(empty.address)
    for code, words in (
        ("raise ModuleNotFoundError", "lacks enhance"),
        ("__version__ = '0.0.1'", "has enhance 0.0.1"),
    ):
        (worker,) = empty.add_workers(path=impostor(tmp_path_factory.mktemp("other"), code))
        assert f"{words}; install version {enhance.__version__}" in refusal(empty.address)
        worker.kill()


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs /proc")
def test_a_worker_that_cannot_see_the_files_is_named(photos, shared):
    # This path leads elsewhere in every process, as a local disk does on every host.
    assert "cannot see /proc/self/cwd/in/a.png" in refusal(shared[1], "/proc/self/cwd/in")
    unseen = call("mdr", "in", "-o", "/proc/self/cwd/out", *shared, code=1)
    assert "cannot see /proc/self/cwd/out" in unseen.stderr


def test_an_unreachable_scheduler_is_named(photos):
    with socket.socket() as ours:  # bound, so nobody else's, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert refusal(address).startswith(f"enhance: scheduler {address}: cannot connect")
    assert "cannot connect" in refusal("nonsense://127.0.0.1")


def test_a_missing_extra_is_named(photos, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[dask]" in call("mdr", "in", "-o", "out", "--scheduler", "unused", code=1).stderr
