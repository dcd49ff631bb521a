"""The range that data uses is found, and an ordinary picture's is left as it is."""

import io

import cv2
import numpy as np
import pytest
import tifffile

import enhance
from enhance.picture import Frame
from enhance.pixels.ranges import Working
from tests.commands import IDENTITY, call
from tests.formats.made import middle, opened, scene, through, tiff
from tests.pictures import distance, sample, stored

FITTING = ["auto", "mdr", "logaffine", "fuzzy", "vhist"]
NARROW = {
    "10 bits": (scene() * 1000).astype("u2"),
    "12 bits in colour": (scene(3) * 4000).astype("u2"),
    "on black": (np.maximum(scene() - 0.35, 0) * 1500).astype("u2"),
    "thermal": (29_000 + scene() * 900).astype("u2"),
    "sea floor": (scene() * 9000 - 6000).astype("i2"),
    "stuck pixels": np.where(np.arange(150) == 7, 65535, scene() * 700).astype("u2"),
}


def result(folder, pixels, *options, **settings):
    return tifffile.imread(io.BytesIO(through(folder, tiff(pixels), *options, **settings)[0]))


@pytest.mark.parametrize("method", FITTING)
@pytest.mark.parametrize("kind", NARROW)
def test_a_narrow_range_comes_out_wide(tmp_path, kind, method):
    after = result(tmp_path, NARROW[kind], method=[method])
    assert after.dtype == NARROW[kind].dtype
    assert middle(after) > 0.3 * 65535


@pytest.mark.parametrize("method", [*FITTING, "apl"])
@pytest.mark.parametrize(("dtype", "hot"), [("f4", 1e9), ("f8", -1e7), ("i4", 2e9)])
def test_a_hot_pixel_does_not_set_the_range(tmp_path, method, dtype, hot):
    pixels = (scene() * 800).astype(dtype)
    pixels[5, 5] = hot
    after = result(tmp_path, pixels, method=[method])
    assert middle(after) > 0.3 * np.ptp(after)


@pytest.mark.parametrize("method", [IDENTITY, ["mdr", "--strength", 0]], ids=str)
@pytest.mark.parametrize("dtype", ["u2", "i2", "f4", "f8", "u4"])
def test_no_change_changes_no_sample(tmp_path, dtype, method):
    pixels = (scene() * 800).astype(dtype)
    pixels[5, 5] = 30_000
    assert np.array_equal(result(tmp_path, pixels, method=method), pixels)


def test_strength_widens_a_range_in_part(tmp_path):
    pixels = NARROW["10 bits"]
    whole, half = (result(tmp_path, pixels, "--strength", s, method=["mdr"]) for s in (1, 0.5))
    assert 0.3 < middle(half) / middle(whole) < 0.6


@pytest.mark.parametrize("method", ["auto", "logaffine"])
@pytest.mark.parametrize(
    "pixels",
    [stored(scene(3) / 8, "u2"), stored(scene() / 8, "u2"), sample() // 20 * np.uint16(257)],
    ids=["dark", "dark grey", "from 8 bits"],
)
def test_a_dark_photograph_is_not_a_narrow_range(tmp_path, pixels, method):
    data = through(tmp_path, cv2.imencode(".png", pixels)[1].tobytes(), method=[method])[0]
    after = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    assert distance(after, getattr(enhance, method)(pixels)) == 0


def test_strict_works_on_the_stored_numbers(tmp_path):
    pixels = NARROW["10 bits"]
    after = result(tmp_path, pixels, method=["logaffine", "--strict"])
    assert distance(after, enhance.logaffine(pixels, strict=True)) == 0


@pytest.mark.parametrize("classes", [3, 20, 900])
def test_auto_copies_labels(tmp_path, classes):
    numbers = np.random.default_rng(0).integers(0, classes, (25, 30))
    data = tiff(np.kron(numbers, np.ones((6, 6))).astype("u2"))
    assert through(tmp_path, data, method=["auto"])[0] == data


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_sparse_beads_are_no_outliers(tmp_path, dtype):
    pixels = np.random.default_rng(0).normal(100, 4, (200, 300))
    pixels[20:26, 20:26], pixels[90:96, 150:156], pixels[5, 5] = 1500, 3000, 65535
    after = result(tmp_path, pixels.astype(dtype), "--depth", 8, method=IDENTITY)
    assert np.median(after) < 5
    assert (after[22, 22], after[92, 152]) == pytest.approx((124, 255), abs=2)


def test_auto_copies_a_dark_frame(tmp_path):
    data = tiff(np.random.default_rng(0).normal(100, 5, (200, 200)).astype("u2"))
    assert through(tmp_path, data, method=["auto"])[0] == data


@pytest.mark.parametrize("method", ["auto", "mdr"])
@pytest.mark.parametrize("options", [[], ["--depth", 8]], ids=str)
def test_fit_on_maps_all_by_one_scale(tmp_path, monkeypatch, method, options):
    monkeypatch.chdir(tmp_path)
    bright = NARROW["10 bits"]
    dim = np.minimum(bright, 300)
    tifffile.imwrite("a.tif", bright), tifffile.imwrite("b.tif", dim)
    call(method, "a.tif", "b.tif", "--fit-on", "a.tif", "-o", "out", *options)
    a, b = tifffile.imread("out/a.tif"), tifffile.imread("out/b.tif")
    assert np.median(np.abs(a.astype(int) - b)[bright == dim]) == 0
    assert b.max() < 0.6 * a.max()


@pytest.mark.parametrize("method", [IDENTITY, ["auto"]], ids=str)
@pytest.mark.parametrize("options", [["--depth", 8], ["--format", "jpg"]], ids=str)
@pytest.mark.parametrize("kind", ["10 bits", "sea floor"])
def test_a_narrow_range_survives_8_bits(tmp_path, kind, options, method):
    after = np.asarray(opened(through(tmp_path, tiff(NARROW[kind]), *options, method=method)[0]))
    assert after.dtype == np.uint8
    assert middle(after) > 100


def test_an_ordinary_picture_is_not_copied():
    pixels = sample()
    working = Working(Frame(pixels))
    assert working.pixels is pixels
    assert working.restore(pixels) is pixels
