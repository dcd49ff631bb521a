"""Every version of the record stays readable. `records/N.zip` has folders that version N wrote."""

import contextlib
import dataclasses
import shutil
import sqlite3
from pathlib import Path

import pytest

from enhance.batch.record import database
from enhance.batch.record.recipe import recipe
from enhance.batch.task import RunSettings, Step, Treatment
from enhance.methods.settings import POSITIVE, Mdr, setting
from tests.commands import call, rules, statuses
from tests.pictures import ROOT

CALLS = [
    *(
        f"{name} in/{name}.png -o out"
        for name in ("auto", "mdr", "apl", "logaffine", "fuzzy", "vhist")
    ),
    "fuzzy in/options.png -o out --windows 2x4 --max-gain 3 --strength 0.5 --format jpg "
    "--quality 80 --strip --preserve --fit-on in/mdr.png",
    "vhist own --in-place",
]
ADDED = {2: ["auto frames -o out --series --resize 8,6x4 --format webp --depth 8"]}
ADDED[3] = [*ADDED[2], "mdr copied -o out --strength 0"]
ADDED[3] += ["mdr ruled --in-place --backup old --rules rules.toml"]


@pytest.mark.parametrize("version", range(1, database.VERSION + 1))
def test_a_stored_record_opens_whole(here, version):
    shutil.unpack_archive(ROOT / "tests/batch/records" / f"{version}.zip", here)
    for flags in ("--update -n", "--update", "--update"):  # as it is, migrating, and migrated
        for arguments in CALLS + ADDED.get(version, []):
            assert set(statuses(*arguments.split(), *flags.split())) == {"skipped"}, arguments
    with contextlib.closing(database.Record("out", writable=False)) as book:
        assert book.get("mdr.png").source == b"../in/mdr.png"


@pytest.mark.parametrize("version", range(2, database.VERSION + 1))
def test_a_stored_record_still_proves_what_may_be_pruned(here, version):
    shutil.unpack_archive(ROOT / "tests/batch/records" / f"{version}.zip", here)
    Path("in/mdr.png").unlink()
    call("mdr", "in", "-o", "out", "--update", "--prune")
    assert not Path("out/mdr.png").exists()


@pytest.mark.parametrize("version", range(1, database.VERSION + 1))
def test_a_stored_record_is_upgraded_to_a_new_ones_tables_but_not_by_reading(here, version):
    def tables(folder):
        database.Record(folder, writable=True).close()
        with contextlib.closing(sqlite3.connect(f"{folder}/.enhance.sqlite")) as db:
            names = db.execute("SELECT name FROM sqlite_master").fetchall()
            return {name: db.execute(f"PRAGMA table_info({name})").fetchall() for (name,) in names}

    shutil.unpack_archive(ROOT / "tests/batch/records" / f"{version}.zip", here)
    stored = Path("out/.enhance.sqlite").read_bytes()
    database.Record("out", writable=False).close()
    assert Path("out/.enhance.sqlite").read_bytes() == stored
    assert tables("out") == tables(".")


def test_a_stored_record_still_leads_to_an_original(here):
    shutil.unpack_archive(ROOT / "tests/batch/records/3.zip", here)
    call(*ADDED[3][-1].split(), "--update", *rules(("*", 'method = "none"')))
    assert Path("ruled/a.png").read_bytes() == Path("in/mdr.png").read_bytes()


def test_a_new_setting_counts_only_when_it_is_changed():
    @dataclasses.dataclass
    class Later(Mdr):
        novelty: float = setting(1.5, POSITIVE, "")

    recipes = [
        recipe(Treatment((Step(method),)), RunSettings())
        for method in (Mdr(), Later(), Later(novelty=2))
    ]
    assert recipes[0] == recipes[1] != recipes[2]
