"""--resize: sharp, free of aliasing and fringes, and with metadata that stays true."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from enhance.pixels import resize
from tests import outside
from tests.commands import IDENTITY, call, lines
from tests.pictures import DTYPES, distance, photo, psnr, read, sample, stored, write


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("size", [(450, 299), (300, 200), (131, 87), (53, 35), (1, 1)])
def test_it_matches_an_independent_lanczos(size, dtype):
    expected = np.asarray(Image.fromarray(sample()).resize(size, Image.LANCZOS))
    assert psnr(resize.shrink(stored(sample() / 255, dtype), *size), expected) > 42


@pytest.mark.parametrize("size", [(1500, 999), (777, 517), (300, 200), (1501, 3), (2, 1)])
def test_the_quick_filter_gives_what_ours_does(monkeypatch, size):
    outside.need(importlib.util.find_spec("cykooz_resizer"), "cykooz.resizer")
    image = photo(size=(1501, 1001))[::-1]
    monkeypatch.setattr(resize, "_BAND_BYTES", 500_000)
    monkeypatch.setattr(resize, "_MIN_CYKOOZ_PIXELS", 0)
    assert resize._by_cykooz(image, *size, image.shape[:2]) is not None
    quick = resize.shrink(image, *size)
    monkeypatch.setitem(sys.modules, "cykooz_resizer", None)
    assert distance(quick, resize.shrink(image, *size)) <= 2


@pytest.mark.parametrize("width", [700, 400, 230, 90])
def test_detail_stays_and_what_is_too_fine_goes(width):
    def kept(cycles):
        wave = stored(0.5 + 0.4 * np.sin(np.arange(1000) * 2 * np.pi * cycles / 1000), "uint8")
        small = resize.shrink(np.tile(wave, (100, 1)), width, width // 10)
        return small[:, 4:-4].std() / wave.std()

    assert kept(0.25 * width) > 0.95
    assert kept(min(0.75 * width, 499)) < 0.03


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_transparent_colour_leaves_no_fringe(dtype):
    x = np.full((90, 90, 4), (0.0, 1.0, 0.0, 0.0))
    x[20:61, 25:70] = 0.8, 0.2, 0.4, 1
    small = resize.shrink(stored(x, dtype), 31, 31) / stored(1, dtype)
    assert np.abs(small[small[..., 3] > 0.002][:, :3] - (0.8, 0.2, 0.4)).max() < 0.005


@pytest.mark.parametrize(("dtype", "nodata"), [("int16", -9999), ("float32", np.nan), ("uint8", 0)])
def test_missing_samples_do_not_spread(dtype, nodata):
    values = np.full((60, 60), 50, dtype)
    values[:, :30] = nodata
    small = resize.shrink(values, 20, 20, nodata)
    assert np.allclose(small, values[::3, ::3], equal_nan=True)


@pytest.mark.parametrize("format", ["jpg", "png", "tif", "webp"])
@pytest.mark.slow
def test_sizes_are_as_shown_and_metadata_follows(here, format):
    tags = "Orientation#=6 ExifImageWidth=400 ExifImageHeight=200 XMP-exif:ExifImageWidth=400"
    tags += "".join(f" {g}:{a}Resolution=300" for g in ("IFD0", "JFIF") for a in "XY")
    tags += " IFD0:ResolutionUnit#=2 JFIF:ResolutionUnit#=1"
    source = write("a.jpg", photo(size=(400, 200)))
    subprocess.run(
        [outside.tool("exiftool"), "-q", *(f"-{t}" for t in tags.split()), source], check=True
    )
    (line,) = lines(*IDENTITY, source, "-o", f"b.{format}", "--resize", "50x")
    assert (line["width"], line["height"]) == (50, 100)
    height, width = read(f"b.{format}").shape[:2]
    assert (width, height) == ((100, 50) if format == "jpg" else (50, 100))
    (found,) = outside.exiftool(f"b.{format}")
    assert found["ExifIFD:ExifImageWidth"] == found["XMP-exif:ExifImageWidth"] == width
    assert found["ExifIFD:ExifImageHeight"] == height
    assert {value for name, value in found.items() if name.endswith(":XResolution")} == {75}


def test_an_animation_keeps_its_frames(here):
    frames = [Image.fromarray(photo() + 30 * n) for n in range(3)]
    frames[0].save("a.gif", save_all=True, append_images=frames[1:], duration=70)
    call("mdr", "a.gif", "-o", "out", "--resize", 30, "--format", "gif,png,webp")
    for name in ("gif", "png", "webp"):
        with Image.open(f"out/a.{name}") as image:
            assert (image.size, image.n_frames) == ((30, 20), 3)


@pytest.mark.parametrize("turn", [0, 0.5])
@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_a_map_covers_the_same_ground(here, kind, turn):
    place = rasterio.Affine(10, turn, 500_000, turn, -10, 4_000_000)
    profile = {"width": 90, "height": 61, "count": 1, "dtype": "uint8", "crs": "EPSG:32633"}
    with rasterio.open("a.tif", "w", transform=place, **profile) as file:
        file.update_tags(AREA_OR_POINT=kind)
        file.write(photo(1, size=(90, 61)), 1)
    call("mdr", "a.tif", "-o", "b.tif", "--resize", 40)
    assert tifffile.imread("b.tif").shape == (27, 40)
    with rasterio.open("a.tif") as before, rasterio.open("b.tif") as after:
        assert tuple(after.bounds) == pytest.approx(tuple(before.bounds), abs=1e-3)
