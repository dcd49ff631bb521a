"""A transform stores itself as numbers, and a weighted mean of such rows is a fit too."""

import numpy as np
import pytest

from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Averageable
from enhance.methods.fitting import fit, from_numbers
from enhance.methods.fixes import noise
from enhance.methods.settings import Apl, Auto, Fuzzy, LogAffine, Mdr, VHist
from tests.pictures import distance, sample

# Records hold these rows, so their lengths must not change.
LENGTHS = [
    (Auto(), 101),
    (Mdr(), 6),
    (Mdr(color="vector"), 6),
    (LogAffine(), 3),
    (LogAffine(parameters=3), 3),
    (Fuzzy(windows=(2, 3)), 22),
    (VHist(), 260),
    (VHist(strict=True), 260),
]


@pytest.mark.parametrize(("method", "length"), LENGTHS)
def test_a_row_rebuilds_its_fit_and_a_mean_of_rows_lies_between(method, length):
    dark, darker = (sample("coffee.png", (90, 120)) // divisor for divisor in (3, 6))
    first, second = (noise.without(fit(method, Scene([each]))) for each in (dark, darker))
    rows = np.array([first.to_numbers(), second.to_numbers()])
    assert rows.shape == (2, length)
    assert distance(from_numbers(method, rows[0]).apply(dark), first.apply(dark)) <= 1
    between = from_numbers(method, rows.mean(axis=0))
    low, middle, high = (each.apply(darker).mean() for each in (first, between, second))
    assert low < middle < high


def test_a_mean_of_pictures_that_need_nothing_needs_nothing():
    rows = [fit(Auto(), Scene([sample(n)])).to_numbers() for n in ("coffee.png", "chelsea.png")]
    assert from_numbers(Auto(), np.average(rows, axis=0, weights=[0.3, 0.7])).needless


def test_there_are_no_numbers_where_nothing_was_measured():
    assert not isinstance(fit(Mdr(), Scene([np.zeros((9, 9), np.uint8)])), Averageable)
    assert not isinstance(fit(Apl(), Scene([sample("coffee.png")])), Averageable)
    with pytest.raises(ValueError, match="apl measures nothing"):
        from_numbers(Apl(), np.zeros(3))
