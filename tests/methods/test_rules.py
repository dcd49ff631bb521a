"""What holds for every method."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Apl, Fuzzy, LogAffine, Mdr, VHist
from tests.commands import METHOD_NAMES
from tests.methods import literal
from tests.pictures import DTYPES, distance, photo, sample, stored

every_method = pytest.mark.parametrize("method", [getattr(enhance, n) for n in METHOD_NAMES])
every_dtype = pytest.mark.parametrize("dtype", DTYPES)

VARIANTS = [
    ("mdr", {}),
    ("mdr", {"range": "skewness", "color": "vector"}),
    ("mdr", {"range": "sigma"}),
    ("apl", {}),
    ("apl", {"sharpness": 0, "gamma": 0.5, "brightness": 1.2}),
    ("apl", {"sharpness": 10, "window": 3}),
    ("apl", {"brightness": 2, "gamma": 1.5, "sharpness": -1, "window": 9}),
    ("logaffine", {}),
    ("logaffine", {"strict": True}),
    ("logaffine", {"parameters": 3, "strict": True}),
    ("logaffine", {"parameters": 3, "headroom": 0.1, "max_gain": 1.5, "max_saturation": 0.8}),
    ("fuzzy", {}),
    ("fuzzy", {"strict": True, "windows": (2, 5), "crispness": 3}),
    ("fuzzy", {"parameters": 2, "windows": (4, 1)}),
    ("vhist", {}),
    ("vhist", {"strict": True}),
    ("vhist", {"focus": (90, 140), "focus_weight": 5, "edge_weight": 3, "edge_threshold": 10}),
    ("vhist", {"max_step": 9, "output_range": (16, 235)}),
    ("vhist", {"boundary_control": False}),
]


@st.composite
def images(draw):
    side = st.integers(1, 9)
    shape = (draw(side), draw(side), *draw(st.sampled_from([(), (1,), (2,), (3,), (4,)])))
    return stored(draw(arrays(np.uint16, shape)) / 65535, draw(st.sampled_from(DTYPES)))


@every_dtype
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("name", "settings"), VARIANTS, ids=str)
def test_kernel_matches_the_literal_version(name, settings, channels, dtype):
    image = photo(channels, dtype, size=(451, 300 if channels == 1 else 200))  # several strips
    fast, slow = getattr(enhance, name), getattr(literal, name)
    assert distance(fast(image, **settings), slow(image, **settings)) <= 1


@pytest.mark.parametrize("file", ["rocket.jpg", "coffee.png", "text.png", "microaneurysms.png"])
@pytest.mark.parametrize("name", ["mdr", "apl", "logaffine", "fuzzy", "vhist"])
@pytest.mark.slow
def test_defaults_match_the_literal_version_on_samples(name, file):
    image = sample(file)
    assert distance(getattr(enhance, name)(image), getattr(literal, name)(image)) <= 1


@every_method
@given(image=images())
def test_shape_type_alpha_and_input_are_kept(method, image):
    image.flags.writeable = False
    result = method(image)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert not np.shares_memory(result, image)
    if image.dtype.kind == "f":
        assert 0 <= result.min() <= result.max() <= 1
    if image.shape[2:] in ((2,), (4,)):
        assert np.array_equal(result[..., -1], image[..., -1])


@pytest.mark.parametrize("method", [enhance.logaffine, enhance.fuzzy])
@given(image=images())
def test_strict_results_are_finite(method, image):
    assert np.isfinite(method(image, strict=True, parameters=3)).all()


@every_method
@every_dtype
@pytest.mark.parametrize("channels", [2, 4])
def test_colour_under_transparent_pixels_has_no_effect(method, channels, dtype):
    image = photo(channels, dtype)
    shown = image[..., -1] > 0
    assert 0 < shown.mean() < 1
    other = image.copy()
    other[~shown, :-1] = stored(1, dtype)
    assert distance(method(image)[shown], method(other)[shown]) == 0


@every_method
@every_dtype
def test_opaque_alpha_has_no_effect(method, dtype):
    image = photo(3, dtype)
    opaque = np.dstack([image, stored(np.ones(image.shape[:2]), dtype)])
    assert distance(method(opaque)[..., :3], method(image)) == 0


@every_method
def test_settings_mean_the_same_at_8_and_16_bits(method):
    image = sample()
    deep = stored(method(image.astype(np.uint16) * 257) / 65535, "uint8")
    assert distance(deep, method(image)) <= 2


@every_method
@every_dtype
def test_grey_stored_as_rgb_stays_grey(method, dtype):
    grey = photo(1, dtype)
    assert distance(method(np.dstack([grey] * 3)), np.dstack([method(grey)] * 3)) <= 1


@pytest.mark.parametrize("method", [enhance.mdr, enhance.logaffine, enhance.fuzzy, enhance.vhist])
@pytest.mark.parametrize("colour", [0.0, 0.3, 1.0, (0.8, 0.4, 0.1)])
@every_dtype
def test_a_constant_picture_is_unchanged(method, colour, dtype):
    image = stored(np.full((5, 7, 3), colour), dtype)
    assert distance(method(image), image) == distance(method(image, strict=True), image) == 0


@every_method
def test_views_and_byte_orders_give_the_same_result(method):
    view = photo(3, "uint16")[::-2, ::3, ::-1]
    assert distance(method(view), method(view.copy())) == 0
    assert distance(method(view.astype(">u2")), method(view)) == 0


@pytest.mark.parametrize("method", [Mdr(), Apl(), LogAffine(), Fuzzy(), VHist()])
def test_threads_do_not_change_the_result(method):
    image = photo(size=(1100, 800))
    one, three = (fit(method, Scene([image], n)).apply(image, threads=n) for n in (1, 3))
    assert distance(one, three) == 0


@pytest.mark.parametrize("method", [Mdr(color="vector"), LogAffine(parameters=3), Fuzzy(), VHist()])
@every_dtype
def test_a_fit_serves_other_depths_and_channels(method, dtype):
    transform = fit(method, Scene([photo()]))
    grey = photo(1)
    result = transform.apply(stored(grey / 255, dtype))
    assert distance(stored(result / stored(1, dtype), "uint8"), transform.apply(grey)) <= 1


@every_method
@pytest.mark.parametrize(
    ("image", "error"),
    [
        ([[1, 2]], TypeError),
        (np.zeros((2, 2), np.int32), TypeError),
        (np.zeros((2, 2), np.float64), TypeError),
        (np.zeros(4, np.uint8), ValueError),
        (np.zeros((0, 4), np.uint8), ValueError),
        (np.zeros((2, 2, 5), np.uint8), ValueError),
        (np.full((2, 2), 1.5, np.float32), ValueError),
        (np.full((2, 2), np.nan, np.float32), ValueError),
    ],
)
def test_a_wrong_image_is_refused(method, image, error):
    with pytest.raises(error, match="image"):
        method(image)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("auto", {"sensitivity": "keen"}),
        ("mdr", {"range": "wide"}),
        ("apl", {"gamma": 0}),
        ("apl", {"gamma": "1"}),
        ("apl", {"brightness": float("nan")}),
        ("apl", {"sharpness": float("inf")}),
        ("apl", {"window": 4}),
        ("logaffine", {"parameters": 4}),
        ("logaffine", {"gain": 2}),
        ("logaffine", {"shift": 1, "gain": 2}),
        ("logaffine", {"headroom": 0.5}),
        ("logaffine", {"max_gain": 8, "strict": True}),
        ("fuzzy", {"windows": (0, 3)}),
        ("fuzzy", {"windows": 3}),
        ("vhist", {"focus": (9, 2)}),
        ("vhist", {"output_range": (0, 256)}),
        ("vhist", {"max_step": 0}),
    ],
    ids=str,
)
def test_a_wrong_setting_is_refused_by_name(name, settings):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(settings))} "):
        getattr(enhance, name)(photo(), **settings)


def test_import_loads_nothing_heavy():
    code = "import enhance, sys; print({'numpy', 'cv2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
