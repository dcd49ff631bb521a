"""ImageJ, OME and MetaMorph files, as tifffile's series read them."""

import io

import numpy as np
import pytest
import tifffile

from enhance.batch import pipeline
from enhance.batch.task import RunSettings
from enhance.pixels import grouping
from tests.commands import IDENTITY
from tests.formats.made import middle, scene, through, tiff


def written(data, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, data, **options)
    return stream.getvalue()


def after(folder, data, *options, method=("mdr",)):
    result, line = through(folder, data, *options, method=method)
    return tifffile.TiffFile(io.BytesIO(result)), line


def stack():
    """TZCYX. The first slice is empty, and the second channel is faint."""
    gains = np.multiply.outer(np.multiply.outer([1, 0.8], [0, 0.5, 1]), [3000, 600])
    noise = np.random.default_rng(0).normal(100, 4, (2, 3, 2, 100, 150))
    return (gains[..., None, None] * scene() + noise).astype("u2")


@pytest.mark.parametrize("options", [[], ["--depth", 8, "--resize", 75]], ids=str)
@pytest.mark.parametrize("method", [["auto"], ["mdr"]], ids=str)
@pytest.mark.parametrize(
    ("kind", "axes"), [("imagej", "TZCYX"), ("ome", "TZCYX"), ("ome", "CTZYX")]
)
def test_a_stack_has_one_fit_a_channel(tmp_path, kind, axes, method, options):
    data = written(np.einsum(f"TZCYX->{axes}", stack()), metadata={"axes": axes}, **{kind: True})
    file, line = after(tmp_path, data, *options, method=method)
    assert (file.series[0].kind, file.series[0].axes) == (kind, axes)
    assert len(line["fit"]["pages"]) == 2
    result = np.einsum(f"{axes}->CZTYX", file.asarray())
    for empty, half, full in result / np.iinfo(result.dtype).max:
        assert empty.mean() < 0.1
        assert half.mean() < 0.8 * full.mean()
        assert middle(full) > 0.4


def test_unflagged_levels_share_a_fit_and_plain_pages_do_not(tmp_path):
    page = (90 + 60 * scene()).astype("u1")
    assert len(after(tmp_path, tiff(page, page[::2, ::2]))[1]["fit"]["pages"]) == 2
    full, half = after(tmp_path, tiff(page, page[::2, ::2], tile=(32, 32)))[0].pages
    assert np.array_equal(full.asarray()[::2, ::2], half.asarray())


def test_a_stack_is_shown_by_its_fullest_slice():
    data = written(stack(), imagej=True, metadata={"axes": "TZCYX"})
    picture = pipeline.read("a", data, RunSettings(max_megapixels=1))
    assert np.array_equal(grouping.cover(picture).pixels, stack()[0, 2, 0])


def test_a_stack_is_reduced_on_one_scale(tmp_path):
    data = written(stack()[0, :, 0], imagej=True, metadata={"axes": "ZYX"})
    empty, _, full = after(tmp_path, data, "--depth", 8, method=IDENTITY)[0].asarray()
    assert (empty.max() < 8, full.max()) == (True, 255)


def test_slices_may_differ_in_their_holes(tmp_path):
    slices = stack()[0, :, 0].astype("f4")
    slices[1, :9] = np.nan
    data = written(slices, imagej=True, metadata={"axes": "ZYX"})
    result = after(tmp_path, data, method=["auto"])[0].asarray()
    assert np.array_equal(np.isnan(result), np.isnan(slices))


@pytest.mark.parametrize("byteorder", "<>")
def test_imagej_loses_its_display_ranges_and_keeps_the_rest(tmp_path, byteorder):
    metadata = {"axes": "CYX", "min": 90, "max": 900, "Ranges": (90.0, 900.0) * 2, "unit": "um"}
    metadata |= {"Labels": ["DAPI", "GFP"], "Info": "lens", "xorigin": 30}
    options = {"imagej": True, "resolution": (4, 4), "byteorder": byteorder}
    data = written(stack()[0, 2], metadata=metadata, **options)
    assert after(tmp_path, data, method=IDENTITY)[0].imagej_metadata["max"] == 900
    file, _ = after(tmp_path, data, "--resize", 75)
    found = file.imagej_metadata
    assert not found.keys() & {"min", "max", "Ranges"}
    assert (found["Labels"], found["Info"], found["xorigin"]) == (["DAPI", "GFP"], "lens", 15)
    assert file.pages[0].resolution == (2, 2)


def test_ome_keeps_its_planes_and_tells_the_truth(tmp_path):
    metadata = {"axes": "SYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "SignificantBits": 12}
    planes = np.moveaxis(scene(3) * 4000, 2, 0).astype("u2")
    data = written(planes, ome=True, photometric="rgb", planarconfig="separate", metadata=metadata)
    file, _ = after(tmp_path, data, "--resize", 75, "--depth", 8)
    series, pixels = file.series[0], tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (series.kind, series.axes, series.shape) == ("ome", "SYX", (3, 50, 75))
    expected = {"SizeX": 75, "SizeY": 50, "PhysicalSizeX": 1, "PhysicalSizeY": 0.5}
    assert pixels.items() >= (expected | {"Type": "uint8", "SignificantBits": 8}).items()


def test_faulty_ome_xml_leaves_plain_pages(tmp_path):
    data = tiff(*stack()[0, 1:, 0], description='<OME><Pixels SizeZ="99999999999"></OME>')
    assert len(after(tmp_path, data)[1]["fit"]["pages"]) == 2


@pytest.mark.parametrize("shape", [(100, 150), (100, 150, 3), (2, 100, 150), (1, 100, 150, 1)])
def test_tifffiles_shape_follows_a_resize(tmp_path, shape):
    data = written(np.resize(scene() * 255, shape).astype("u1"))
    series = after(tmp_path, data, "--resize", 75)[0].series[0]
    assert series.kind == "shaped"
    assert series.shape == tuple(n // 2 if n > 3 else n for n in shape)


@pytest.mark.parametrize("planes", [0, 1, 3])
def test_metamorph_is_read_unless_it_has_planes_without_directories(tmp_path, planes):
    tags = [(33628, "I", 2, (0, 1), True)]
    tags += [(33629, 5, planes, (1, 1) * planes, True)] * bool(planes)
    pixels = stack()[0, 2, 0]
    data, line = through(tmp_path, tiff(pixels, extratags=tags), code=int(planes > 1))
    if planes > 1:
        assert "stack" in line["error"]
    else:
        assert np.array_equal(tifffile.imread(io.BytesIO(data)), pixels)
