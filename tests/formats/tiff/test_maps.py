"""GeoTIFF's bands, holes, masks and overviews, as GDAL reads them."""

import cv2
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from rasterio.enums import ColorInterp

from tests.commands import IDENTITY, call, lines
from tests.formats.made import middle, scene
from tests.pictures import psnr

SIZES = pytest.mark.parametrize("options", [[], ["--resize", 100], ["--depth", 8]], ids=str)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def created(bands, name="a.tif", **options):
    count, height, width = bands.shape
    place = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    return rasterio.open(
        name, "w", "GTiff", width, height, count, "EPSG:32633", place, bands.dtype, **options
    )


def write(bands, name="a.tif", mask=None, **options):
    with created(bands, name, **options) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)


def hazy(size=(150, 100)):
    return np.moveaxis(110 + 100 * scene(3, size), 2, 0).astype("u1")


@SIZES
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_each_band_has_its_own_fit_and_alpha_stays(interleave, options):
    bands = np.array([scene() * top for top in (900, 3000, 11_000, 500, 0)], "u2")
    bands[4, :, 30:] = 65535
    with created(bands, interleave=interleave) as file:
        file.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * 3, ColorInterp.alpha]
        file.write(bands)
        file.update_tags(2, STATISTICS_MAXIMUM=3000, WAVELENGTH=560)
        file.scales = [1e-4] * 5
    (line,) = lines("mdr", "a.tif", "-o", "b.tif", *options)
    assert len(line["fit"]["pages"]) == 4
    with rasterio.open("b.tif") as file:
        after, white = file.read(), np.iinfo(file.dtypes[0]).max
        assert file.colorinterp[4] == ColorInterp.alpha
        assert (file.tags(2), file.scales[1]) == ({"WAVELENGTH": "560"}, 1)
        assert file.profile["interleave"] == interleave
    assert (after[4, :, :15] == 0).all()
    assert (after[4, :, 35:] == white).all()
    for band in after[:4, :, 35:]:
        assert middle(band) > 0.6 * white
        assert psnr(band, after[0, :, 35:]) > 35


def test_statistics_stay_while_they_are_true():
    with created(hazy()) as file:
        file.write(hazy())
        file.update_tags(1, STATISTICS_MAXIMUM=200)
    call(*IDENTITY, "a.tif", "-o", "b.tif")
    with rasterio.open("b.tif") as file:
        assert file.tags(1) == {"STATISTICS_MAXIMUM": "200"}


@SIZES
@pytest.mark.parametrize("count", [1, 3, 5])
@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [("u1", 0), ("u1", 255), ("u2", 65535), ("i2", -9999), ("f4", 0), ("f4", np.nan)],
)
@pytest.mark.slow
def test_holes_stay_and_no_new_ones_come(dtype, nodata, count, options):
    bands = np.resize(hazy(), (count, 100, 150)) / np.float32(255 if dtype == "f4" else 1)
    bands = bands.astype(dtype)
    bands[:, :, :30] = nodata
    write(bands, nodata=nodata, photometric="rgb" if count == 3 else "minisblack")
    call("mdr", "--range", "sigma", "a.tif", "-o", "b.tif", *options)
    with rasterio.open("b.tif") as file:
        valid, edge = file.read_masks() > 0, file.width // 5
        assert file.count == count
    assert not valid[..., :edge].any()
    assert valid[..., edge:].all()


@SIZES
def test_what_a_mask_hides_is_not_measured(options):
    bands, mask = hazy(), np.tile(np.arange(150) >= 60, (100, 1))
    results = []
    for hidden in 0, 255:
        bands[:, ~mask] = hidden + (-1 if hidden else 1) * (bands[:, ~mask] % 9).astype(int)
        write(bands, mask=mask)
        call("mdr", "a.tif", "-o", f"{hidden}.tif", *options)
        with rasterio.open(f"{hidden}.tif") as file:
            valid = file.dataset_mask() > 0
            assert (valid == (np.arange(file.width) >= 0.4 * file.width)).all()
            results.append(file.read()[:, valid])
    assert np.array_equal(*results)
    assert middle(results[0]) > 200


@pytest.mark.parametrize("method", [["mdr"], ["apl", "-k", 2], ["fuzzy"]], ids=str)
@pytest.mark.parametrize("options", [[], ["--resize", 400]], ids=str)
@pytest.mark.parametrize(("masked", "big"), [(False, "no"), (True, "yes")])
@pytest.mark.slow
def test_a_cloud_optimised_file_stays_one(masked, big, options, method):
    mask = np.tile(np.arange(600) >= 120, (420, 1)) if masked else None
    write(hazy((600, 420)), "plain.tif", mask)
    settings = {"blocksize": 128, "bigtiff": big, "resampling": "average"}
    rasterio.shutil.copy("plain.tif", "a.tif", driver="COG", **settings)
    (line,) = lines(*method, "a.tif", "-o", "b.tif", *options)
    assert "pages" not in line["fit"]
    with rasterio.open("b.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert file.overviews(1) == [2, 4, 8]
        assert file.bounds.right == 5e5 + 6000
        full = file.read(2)
    with rasterio.open("b.tif", overview_level=0) as file:
        half = file.read(2)
        assert (file.dataset_mask() > 0).mean() == pytest.approx(0.8 if masked else 1)
    expected = cv2.resize(full, half.shape[::-1], interpolation=cv2.INTER_AREA)
    assert psnr(half[:, 70:], expected[:, 70:]) > 35
    with tifffile.TiffFile("b.tif") as file:
        starts = [page.dataoffsets[0] for page in file.pages if not page.is_mask]
        assert starts == sorted(starts, reverse=True)
        assert max(page.offset for page in file.pages) < starts[-1]
