"""A series' stored measures stay usable, with tiles and without.

`records/2-untiled.zip` and `records/2-tiled.zip` hold what `CALLS` made of the first `KNOWN` frames
of `footage`, with measures of each kind. They are data from those versions: never make them again.
"""

import contextlib
import shutil
import sqlite3
import struct
from pathlib import Path

import numpy as np
import pytest

from enhance.methods.series.state import FrameMeasure
from tests.commands import call, contents, statuses
from tests.footage import background, cover, film
from tests.pictures import ROOT, read, write

KNOWN = 12
CALLS = {"auto": "auto in -o auto", "vhist": "vhist in -o vhist", "own": "mdr own --in-place"}
either_kind = pytest.mark.parametrize("kind", ["untiled", "tiled"])


def footage(folder, count):
    """A flickering scene, with a van in frames 3 and 16."""
    film(np.random.default_rng(0).normal(-1.5, 0.1, count), folder, size=(36, 24))
    cover([number for number in (3, 16) if number < count], (15, 20, 8, 13), folder=folder)


def unpack(kind):
    shutil.unpack_archive(ROOT / "tests/batch/records" / f"2-{kind}.zip")


def update(folder, *flags):
    return statuses(*CALLS[folder].split(), "--series", "--update", *flags)


def arrive(folder):
    footage("all", 22)
    for number in range(KNOWN, 22):
        shutil.copy(f"all/f{number}.png", folder)


def tiled(folder):
    with contextlib.closing(sqlite3.connect(f"{folder}/.enhance.sqlite")) as record:
        rows = record.execute("SELECT measure FROM frames")
        return [FrameMeasure.from_bytes(row[0]).tones.grid is not None for row in rows]


@either_kind
@pytest.mark.parametrize("folder", CALLS)
def test_an_unchanged_series_is_neither_read_nor_redone(here, monkeypatch, kind, folder):
    from enhance.formats import codec

    unpack(kind)
    monkeypatch.setattr(codec, "read", None)
    for flags in (["-n"], [], []):
        assert update(folder, *flags) == ["skipped"] * KNOWN
    assert tiled(folder) == [kind == "tiled"] * KNOWN


@either_kind
@pytest.mark.parametrize("folder", ["auto", "vhist"])
@pytest.mark.slow
def test_with_new_frames_it_becomes_what_a_fresh_run_makes(here, kind, folder):
    unpack(kind), arrive("in"), update(folder)
    call(folder, "in", "-o", "fresh", "--series")
    assert contents(Path(folder)) == contents(Path("fresh"))
    assert set(tiled(folder)) == {True}
    assert set(update(folder)) == {"skipped"}


@either_kind
def test_in_place_the_measures_of_replaced_frames_go_on_counting(here, kind):
    unpack(kind)
    before = contents(Path("own"))
    arrive("own")
    assert update("own").count("written") == 10
    assert contents(Path("own")).items() >= before.items()
    assert sum(tiled("own")) == (22 if kind == "tiled" else 10)
    assert np.abs(np.diff(background("own")[KNOWN - 1 :])).max() < 0.05
    assert set(update("own")) == {"skipped"}


def test_in_place_one_dark_frame_is_levelled_by_untiled_measures(here):
    unpack("untiled")
    write(f"own/f{KNOWN}.png", (0.93 * read(f"in/f{KNOWN - 1}.png")).astype(np.uint8))
    assert update("own").count("written") == 1
    assert abs(np.diff(background("own"))[-1]) < 0.1


def test_a_measure_keeps_its_revision_in_the_first_ranges_byte():
    stored = struct.pack("<ddBddB6f", 0, 4096, 0b101, 0, 0, 0, *range(6))
    measure = FrameMeasure.from_bytes(stored)
    assert (measure.revision, measure.used, measure.tones.grid) == (1, (0, 4096, True), None)
    assert measure.to_bytes() == stored
