import numpy as np
import pytest

from enhance import fuzzy, logaffine
from tests.methods import literal
from tests.methods.worked import GREY
from tests.pictures import distance, photo


def test_worked_values():
    expected = [[53, 93, 111, 117], [86, 138, 154, 173], [86, 132, 175, 208]]
    assert fuzzy(GREY, windows=(2, 2), strict=True).tolist() == expected


@pytest.mark.parametrize("parameters", [2, 3])
@pytest.mark.parametrize("strict", [False, True])
def test_one_window_is_logaffine(parameters, strict):
    image, settings = photo(), {"parameters": parameters, "strict": strict}
    assert distance(fuzzy(image, windows=(1, 1), **settings), logaffine(image, **settings)) <= 1


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("size", [(200, 150), (5, 1)])
def test_many_crisp_windows_stay_finite(size, strict):
    result = fuzzy(photo(3, "float32", size), windows=(64, 64), crispness=50, strict=strict)
    assert np.isfinite(result).all()
    assert 0.3 < result.mean() < 0.7


@pytest.mark.parametrize("strict", [False, True])
def test_a_nearly_flat_region_is_exact(strict):
    image = photo(size=(120, 80))
    image[:, :60] = np.random.default_rng(0).integers(253, 255, (80, 60, 1))
    settings = {"windows": (10, 10), "strict": strict}
    assert distance(fuzzy(image, **settings), literal.fuzzy(image, **settings)) <= 1
