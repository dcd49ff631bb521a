"""A file that is still being copied is left for the next run."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import enhance
from enhance.batch.system import files
from tests.commands import lines, statuses
from tests.pictures import photo, read, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs leases")


@pytest.mark.parametrize("flags", ["--in-place --update", "--in-place", "-o out --update"])
def test_a_stalled_copy_waits_and_is_done_as_soon_as_it_is_closed(here, flags):
    tifffile.imwrite("whole.tif", photo()[..., ::-1])
    data, arguments = Path("whole.tif").read_bytes(), ("apl", "a.tif", *flags.split())
    with open("a.tif", "wb", buffering=0) as copy:
        copy.truncate(len(data)), copy.write(data[:3000])
        (line,) = lines(*arguments)
        assert line["status"] == "skipped"
        assert "open for writing" in line["warnings"][0]
        copy.write(data[3000:])
    (line,) = lines(*arguments)
    assert np.array_equal(read(line["output"]), enhance.apl(photo()))


def test_a_reader_holds_nothing_up(here):
    with open(write("a.png"), "rb"):
        assert statuses("apl", "a.png", "--in-place") == ["written"]


def test_a_writer_that_arrives_during_the_work_keeps_its_file(here, monkeypatch):
    from enhance.formats import codec

    before, encode, opened = write("a.png").read_bytes(), codec.write, []

    def open_first(*values):
        opened.append(open("a.png", "r+b"))  # noqa: SIM115
        return encode(*values)

    monkeypatch.setattr(codec, "write", open_first)
    assert statuses("apl", "a.png", "--in-place", code=1) == ["failed"]
    opened[0].close()
    assert Path("a.png").read_bytes() == before


def test_a_share_that_refuses_all_leases_holds_nothing_up(here, monkeypatch):
    with open(write("a.png"), "ab"):
        assert files.is_being_written("a.png")
        monkeypatch.setattr(files, "_file_system", lambda device: "nfs4")
        assert not files.is_being_written("a.png")
