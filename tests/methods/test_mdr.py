import numpy as np
import pytest

from enhance import mdr
from enhance.methods.core.strips import Scene
from tests.methods.worked import COLOUR, GREY
from tests.pictures import DTYPES, distance, photo, stored


def test_worked_values():
    assert mdr(GREY, strict=True).tolist() == [[0, 9, 24, 38], [9, 38, 67, 111], [24, 67, 155, 255]]
    assert mdr(COLOUR, strict=True).tolist() == [
        [[26, 3, 0], [72, 118, 164]],
        [[141, 95, 187], [255, 255, 210]],
    ]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("range", ["kurtosis", "skewness"])
@pytest.mark.parametrize("bright", [1, 30, 99])
def test_two_levels_map_to_black_and_white(dtype, range, bright):
    mask = (np.arange(100) < bright).reshape(10, 10)
    result = mdr(stored(0.3 + 0.1 * mask, dtype), range=range)
    assert distance(result, stored(mask * 1.0, dtype)) < 0.001


def test_counts_are_exact_past_float32():
    _, counts = Scene([np.zeros((4097, 4097), np.uint8)]).histogram()
    assert counts[0] == 4097**2


def test_vector_leaves_a_constant_channel_alone():
    image = photo()
    image[..., 0] = 77
    assert (mdr(image, color="vector")[..., 0] == 77).all()
