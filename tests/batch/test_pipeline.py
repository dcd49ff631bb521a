"""A treatment's steps, and the record's rows."""

import os

import numpy as np
import pytest

import enhance
from enhance.batch.enhancing import fit_steps
from enhance.batch.record.rows import FileState, Mtimes, OutputRow, StatInfo
from enhance.batch.task import Step
from enhance.catalog import PNG
from enhance.methods.settings import Apl, Mdr
from enhance.picture import Frame, Picture
from tests.pictures import photo


def test_each_step_is_fitted_to_the_result_of_the_last():
    image = photo() // 3
    steps = Step(Apl(gamma=0.5), strength=0.5), Step(Mdr())
    result, enhancement = fit_steps(Picture(PNG, [Frame(image.copy())]), steps, 1).result(None)
    expected = enhance.mdr(enhance.apl(image, gamma=0.5, strength=0.5))
    assert np.array_equal(result.frames[0].pixels, expected)
    assert np.array_equal(enhancement.result(None)[0].frames[0].pixels, expected)
    assert len(enhancement.outcome.fit["then"]) == 1


@pytest.mark.parametrize(
    ("recipe", "state"),
    [
        (b"", FileState.DONE),
        (bytes(range(16)) + b" backup", FileState.DONE),
        (b"copy, preserved", FileState.COPIED),
        (b"passed over " + bytes(16), FileState.PASSED_OVER),
        (b"in place", FileState.REPLACED),
    ],
)
@pytest.mark.parametrize(
    ("receipt", "typed"), [("", None), ("5 -6", Mtimes(5, -6)), ("1 2 3 4", StatInfo(1, 2, 3, 4))]
)
def test_a_row_is_stored_as_it_was_read(recipe, state, receipt, typed):
    columns = (
        recipe,
        b"a",
        "7 8 9 10 fresh",
        b"b",
        "",
        b"s",
        0,
        b"",
        3,
        2,
        receipt,
        0,
        b"",
        0,
        b"",
        b"",
    )
    row = OutputRow.from_columns(columns)
    assert (row.state, row.source_stamp, row.receipt) == (state, StatInfo(7, 8, 9, 10, True), typed)
    assert row.columns() == columns


def test_a_fresh_stamp_matches_no_file(tmp_path):
    status = os.stat(tmp_path)
    assert StatInfo.of_source(status)[:4] == StatInfo.of(status)[:4]
    assert StatInfo.of_source(status) != StatInfo.of(status)
