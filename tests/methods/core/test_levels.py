import numpy as np
import pytest

from enhance.methods.core import levels


@pytest.mark.parametrize("tables", [(256,), (256, 3)])
@pytest.mark.parametrize("part", [np.s_[:], np.s_[1:], np.s_[:-1], np.s_[::2], np.s_[:9]])
def test_a_table_is_applied_to_every_sample_at_any_length_and_alignment(tables, part):
    rng = np.random.default_rng(0)
    pixels, table = (rng.integers(0, 256, shape, np.uint8) for shape in ((601, 701, 3), tables))
    expected = table.reshape(256, -1)[pixels[part], np.arange(3) % (table.size // 256)]
    levels.look_up(pixels[part], table, pixels[part])
    assert np.array_equal(pixels[part], expected)
