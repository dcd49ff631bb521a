import numpy as np
import pytest

from enhance import apl
from tests.methods import literal
from tests.methods.worked import GREY
from tests.pictures import DTYPES, distance, photo, stored


def test_worked_values():
    expected = [[11, 24, 28, 41], [24, 54, 64, 122], [38, 95, 211, 255]]
    assert apl(GREY, window=3, strict=True).tolist() == expected


@pytest.mark.parametrize("dtype", DTYPES)
def test_gamma_1_without_sharpening_is_the_identity(dtype):
    image = stored(np.linspace(0, 1, 65536).reshape(256, 256), dtype)
    assert distance(apl(image, gamma=1, sharpness=0), image) == 0


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("sharpness", [-30, -3, 3, 30])
def test_black_follows_ieee_powers(dtype, sharpness):
    image = stored(np.random.default_rng(1).integers(0, 2, (30, 30)) * 0.97, dtype)
    assert distance(apl(image, sharpness=sharpness), literal.apl(image, sharpness=sharpness)) <= 1


@pytest.mark.parametrize("size", [(1, 1), (9, 1), (1, 9), (4, 3)])
def test_a_window_may_be_larger_than_the_picture(size):
    image = photo(size=size)
    assert distance(apl(image, window=15), literal.apl(image, window=15)) <= 1


@pytest.mark.parametrize("dtype", DTYPES)
def test_black_stays_exactly_black_at_any_brightness(dtype):
    image = stored(np.eye(8) * 0.5, dtype)
    assert np.array_equal(apl(image, brightness=1e6) > 0, np.eye(8) > 0)
