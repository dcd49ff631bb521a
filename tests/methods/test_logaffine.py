import numpy as np
import pytest

from enhance import logaffine
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import LogAffine
from tests.methods import literal
from tests.methods.worked import COLOUR, GREY
from tests.pictures import distance, photo


def test_worked_values():
    grey = [[38, 67, 92, 112], [67, 112, 144, 178], [92, 144, 202, 240]]
    two = [[[57, 38, 21], [95, 132, 163]], [[148, 114, 177], [217, 209, 189]]]
    three = [[[111, 41, 7], [45, 135, 210]], [[150, 61, 217], [232, 214, 149]]]
    assert logaffine(GREY, strict=True).tolist() == grey
    assert logaffine(COLOUR, strict=True).tolist() == two
    assert logaffine(COLOUR, strict=True, parameters=3).tolist() == three


@pytest.mark.parametrize(("gain", "shift"), [(2.37, 0.71), (3.02, -0.65), (4.69, 0.01)])
def test_a_given_pair_is_the_papers_transform(gain, shift):
    ramp = np.arange(256, dtype=np.uint8)[None]
    v = (ramp + 0.5) / 128 - 1
    v = (v + shift) / (1 + v * shift)
    v = ((1 + v) ** gain - (1 - v) ** gain) / ((1 + v) ** gain + (1 - v) ** gain)
    expected = np.minimum(np.floor((v + 1) * 128), 255).astype(np.uint8)
    assert distance(logaffine(ramp, gain=gain, shift=shift, strict=True), expected) == 0


def test_the_reported_pair_repeats_the_result():
    image = photo()
    pair = fit(LogAffine(), Scene([image])).report()
    assert distance(logaffine(image, **pair), logaffine(image)) == 0


@pytest.mark.parametrize(("dtype", "base"), [("uint8", 250), ("uint16", 60000)])
@pytest.mark.parametrize("parameters", [2, 3])
def test_strict_is_exact_at_a_huge_gain(dtype, base, parameters):
    image = np.random.default_rng(0).integers(base, base + 3, (50, 50, 3)).astype(dtype)
    settings = {"strict": True, "parameters": parameters}
    assert distance(logaffine(image, **settings), literal.logaffine(image, **settings)) <= 1
