"""A lossy JPEG 2000 or JPEG XL stays lossy and small, a lossless one exact, a half float half."""

import imagecodecs
import numpy as np
import pytest

from enhance.catalog import J2K, JXL
from enhance.formats import j2k_packets
from enhance.formats.jxl import header, libjxl
from enhance.picture import Frame, Picture
from tests.formats.made import SRGB, saved, scene, through
from tests.formats.test_jxl_jp2 import decoded, encoded, read, written
from tests.pictures import photo, psnr, sample

PHOTO = sample(size=(301, 203))
LAYOUTS = [
    {},
    {"mct": 1, "num_resolutions": 1},
    {"codeblock_size": (16, 32), "plt": True},
    {"tile_size": (128, 96), "tile_offset": (3, 5), "offset": (37, 11), "num_resolutions": 4},
    *(
        {"progression": order, "precinct_size": (64, 128), "tile_size": (200, 160)}
        for order in ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")
    ),
]


def reversible(pixels, *ratios, **options):
    return saved(pixels, "JPEG2000", irreversible=False, quality_layers=ratios, **options)


def is_lossy(data):
    return read(data).frames[0].quality is not None


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("ratios", [(), (80, 40)])
@pytest.mark.slow
def test_truncated_layers_are_told_from_whole_ones(layout, ratios):
    assert is_lossy(reversible(PHOTO, *ratios, 12, **layout))
    assert not is_lossy(reversible(PHOTO, *ratios, 0, **layout))


@pytest.mark.parametrize("switches", ["BYPASS", "RESTART", "BYPASS,RESTART,SEGSYM"])
@pytest.mark.parametrize("quality", [10, 100])
def test_so_they_are_with_other_coding_styles(tmp_path, switches, quality):
    rasterio = pytest.importorskip("rasterio")
    options = {"reversible": "YES", "quality": quality, "codeblock_style": switches}
    options |= {"sop": "YES", "eph": "YES", "tileparts": "RESOLUTIONS", "dtype": "uint16"}
    options |= {"transform": rasterio.Affine.scale(2), "blockxsize": 128, "blockysize": 128}
    with rasterio.open(tmp_path / "a.jp2", "w", "JP2OpenJPEG", 300, 200, 1, **options) as file:
        file.write(photo(1, "uint16", (300, 200)), 1)
    assert is_lossy((tmp_path / "a.jp2").read_bytes()) == (quality < 100)


@pytest.mark.parametrize(
    "pixels",
    [PHOTO * 0, PHOTO * 0 + 200, PHOTO & 0xC0, PHOTO * np.uint8([1, 0, 0]), PHOTO[:1, :1]],
    ids=["black", "flat", "poster", "red", "dot"],
)
def test_a_small_lossless_file_is_not_taken_for_lossy(pixels):
    assert not is_lossy(encoded(pixels, "jp2"))
    assert not is_lossy(reversible(pixels, 0, num_resolutions=1))


def test_damaged_packets_raise_nothing():
    data, rng = reversible(photo(), 20, 8, no_jp2=True), np.random.default_rng(0)
    assert j2k_packets.is_truncated(data, 0, len(data))
    for at in range(2, 300):
        damaged = data[:at] + bytes([rng.integers(256)]) + data[at + 1 :]
        j2k_packets.is_truncated(damaged, 0, len(data))  # Either answer will do.
        assert not j2k_packets.is_truncated(data[:at], 0, at)


@pytest.mark.parametrize("ratio", [8, 25, 100])
@pytest.mark.parametrize("options", [{}, {"no_jp2": True}, {"irreversible": True}], ids=str)
@pytest.mark.slow
def test_lossy_jpeg_2000_keeps_about_its_size(tmp_path, ratio, options):
    data = saved(sample() // 2, "JPEG2000", quality_layers=[ratio], mct=1, **options)
    result = through(tmp_path, data, method=["mdr"])[0]
    assert 0.9 < len(result) / len(data) < 1.6
    exact = through(tmp_path, data, "--quality", 100, method=["mdr"])[0]
    assert not is_lossy(exact)
    assert psnr(decoded(result), decoded(exact)) > 30


def test_so_does_a_large_or_deep_one():
    for pixels, decibels in ((sample(size=(1800, 1400))[..., 1], 42), (photo(3, "uint16"), 70)):
        data = encoded(pixels, "j2k", level=decibels, reversible=True)
        result = written(read(data), J2K)
        assert 0.9 < len(result) / len(data) < 1.6
        assert psnr(decoded(result), decoded(data)) > decibels - 2


def test_a_resized_one_has_the_default_quality():
    picture = read(reversible(PHOTO, 5, no_jp2=True))
    picture.frames[0].pixels = sample(size=(90, 60))
    assert written(picture, J2K) == written(picture, J2K, quality=90)


@pytest.mark.parametrize("icc", [None, SRGB], ids=["plain", "profile"])
def test_lossy_jpeg_xl_in_its_own_colours_is_lossy(icc):
    packed = imagecodecs.jpegxl_encode_jpeg(saved(PHOTO, "JPEG", icc_profile=icc))
    assert is_lossy(header.unwrap(packed)[0])


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("options", [{}, {"level": 90}], ids=["lossless", "lossy"])
def test_half_floats_stay_half(tmp_path, channels, options):
    pixels = photo(channels, "float32", (200, 150)).astype(np.float16)
    data = encoded(pixels, "jxl", effort=3, **options)
    result = through(tmp_path, data, method=["mdr"])[0]
    assert (decoded(result).dtype, is_lossy(result)) == (np.float16, bool(options))
    assert len(result) < 2 * len(data)


def test_every_finite_half_float_is_kept():
    pixels = np.arange(65536, dtype=np.uint16).view(np.float16)
    pixels = pixels[np.isfinite(pixels)].reshape(-1, 256)
    picture = read(encoded(pixels, "jxl"))
    picture.frames[0].pixels = pixels.astype(np.float32)  # libjxl 0.11 spoils some in the source.
    result = decoded(written(picture, JXL))
    assert (result.dtype, np.array_equal(result, pixels)) == (np.float16, True)


@pytest.mark.parametrize(("bits", "exponent_bits"), [(16, 5), (16, 8), (24, 7)])
def test_narrow_floats_are_rounded_unless_they_overflow(bits, exponent_bits):
    info = libjxl.Info(bits=bits, exponent_bits=exponent_bits)

    def stored(pixels):
        frame = Frame(pixels, encoding={"info": bytes(info)})
        (frame,) = read(written(Picture(JXL, [frame]), JXL)).frames
        return frame.pixels, libjxl.Info.from_buffer_copy(frame.encoding["info"]).bits

    pixels = scene(3).astype(np.float32) - 0.3
    result, depth = stored(pixels)
    assert depth == bits
    assert np.allclose(result, pixels, rtol=2.0 ** (exponent_bits - bits), atol=2**-25)
    pixels[0, 0] = np.finfo(np.float32).max
    result, depth = stored(pixels)
    assert (depth, np.array_equal(result, pixels)) == (32, True)


@pytest.mark.parametrize(
    "pixels",
    [scene(3) - 0.3, scene(1, (400, 300)) * 900 - 100, [[-1e-6, 0.25]], [[-0.0, 1, -3e38, 3e38]]],
    ids=["colour", "heights", "pair", "extremes"],
)
def test_floats_of_both_signs_are_written(pixels):
    pixels = np.float32(pixels)
    result = written(Picture(JXL, [Frame(pixels)]), JXL)
    assert read(result).frames[0].pixels.tobytes() == pixels.tobytes()


def test_missing_samples_keep_a_float_picture_lossless():
    picture = Picture(JXL, [Frame(pixels := np.float32([[np.nan, -1, np.inf, 0.5]] * 4))])
    assert np.array_equal(decoded(written(picture, JXL, quality=80)), pixels, equal_nan=True)
    assert picture.warnings == ["written lossless, as lossy JPEG XL holds no NaN or infinity"]
