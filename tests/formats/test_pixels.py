"""Depth, channels and alpha come through every format."""

import io
import sys

import cv2
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

from tests.formats.made import SRGB, opened, saved, through, tiff, with_chunks
from tests.pictures import distance, photo, psnr, sample


def page(data):
    return tifffile.TiffFile(io.BytesIO(data)).pages[0]


def plain_tiff(pixels, **options):
    channels = np.atleast_3d(pixels).shape[2]
    options.setdefault("extrasamples", ["unassalpha"] if channels in (2, 4) else None)
    options.setdefault("photometric", "rgb" if channels > 2 else "minisblack")
    return tiff(pixels, **options)


LOSSLESS = [
    *((f, c, d) for f in ("png", "tif") for c in (1, 2, 3, 4) for d in ("uint8", "uint16")),
    *(("pnm", c, d) for c in (1, 3) for d in ("uint8", "uint16")),
    *((f, c, "uint8") for f in ("bmp", "avif") for c in (1, 3, 4)),
    *(("webp", c, "uint8") for c in (3, 4)),
    *((f, c, "float32") for f in ("pfm", "tif") for c in (1, 3)),
    ("tif", 4, "float32"),
]


@pytest.mark.parametrize(("format", "channels", "dtype"), LOSSLESS)
def test_lossless_formats_keep_every_sample(tmp_path, format, channels, dtype):
    pixels = photo(channels, dtype)
    data = plain_tiff(pixels)
    for options in (["--format", format], [], ["--format", "tif"]):
        data, line = through(tmp_path, data, *options)
        assert line["warnings"] == []
    assert distance(page(data).asarray(), pixels) == 0


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_deep_avif_is_scaled_and_keeps_its_depth(tmp_path, bits, channels):
    pixels = photo(channels, "uint16") >> 16 - bits
    data = imagecodecs.avif_encode(pixels, 100, bitspersample=bits)
    pixels = imagecodecs.avif_decode(data)
    assert distance(imagecodecs.avif_decode(through(tmp_path, data)[0]), pixels) <= 1
    wide = page(through(tmp_path, data, "--format", "tif")[0]).asarray()
    assert distance(wide, np.rint(pixels * (65535 / (2**bits - 1))).astype(np.uint16)) <= 64


def test_avif_keeps_grey_with_alpha_and_lossy_alpha_is_exact(tmp_path):
    pixels = photo(2)
    result = through(tmp_path, imagecodecs.avif_encode(pixels, 100), "--format", "png")[0]
    assert distance(np.asarray(opened(result)), pixels) == 0
    lossy = through(tmp_path, saved(pixels, "PNG"), "--format", "avif", "--quality", 30)[0]
    assert distance(np.asarray(opened(lossy))[..., -1], pixels[..., -1]) == 0


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P5 3 1 15\n\0\5\17", [0, 85, 255]),
        (b"P2\n# made\n3 1\n100\n0 20 100", [0, 51, 255]),
        (b"P5 2 1 1023\n\1\x55\3\xff", [21845, 65535]),
        (b"P2 2 1 1023 341 1023\n", [21845, 65535]),
    ],
)
def test_pnm_is_scaled_by_its_maximum(tmp_path, data, expected):
    assert np.asarray(opened(through(tmp_path, data)[0])).tolist() == [expected]


@pytest.mark.parametrize(("kind", "red"), [("unassalpha", 100), ("assocalpha", 199)])
def test_tiff_alpha_is_made_straight(tmp_path, kind, red):
    data = plain_tiff(np.full((2, 2, 4), (100, 0, 0, 128), np.uint8), extrasamples=[kind])
    result = through(tmp_path, data, "--format", "png")[0]
    assert opened(result).getpixel((0, 0)) == (red, 0, 0, 128)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize(
    "options",
    [
        {"planarconfig": "separate"},
        {"compression": "lzma"},
        {"compression": "lzw", "predictor": True},
        {"compression": "zstd", "tile": (16, 32)},
        {"compression": "packbits", "byteorder": ">"},
        {"bigtiff": True},
    ],
    ids=str,
)
def test_tiff_layouts(tmp_path, options, dtype):
    pixels = photo(3, dtype)
    stored = np.moveaxis(pixels, 2, 0) if "planarconfig" in options else pixels
    result = page(through(tmp_path, tiff(stored, photometric="rgb", **options))[0])
    assert distance(result.asarray(), pixels) == 0
    assert (result.compression != 1) == ("compression" in options)
    assert result.parent.is_bigtiff == ("bigtiff" in options)


@pytest.mark.parametrize("photoshop", [False, True])
def test_extra_tiff_bands_are_enhanced_unless_they_are_selections(tmp_path, photoshop):
    pixels = np.dstack([photo(3), photo(2)])
    tags = [(34377, "B", 14, b"8BIM\x03\xee\0\0\0\0\0\2\1A", True)] * photoshop
    options = {"extrasamples": ["unspecified"] * 2, "planarconfig": "contig", "extratags": tags}
    result = page(through(tmp_path, plain_tiff(pixels, **options), method=["mdr"])[0]).asarray()
    assert (distance(result[..., 3:], pixels[..., 3:]) == 0) == photoshop
    assert distance(result[..., :3], pixels[..., :3]) > 50


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "u4", "f2", "f4", "f8"])
def test_other_sample_types_are_enhanced_as_they_are(tmp_path, dtype):
    pixels = (photo(1) / 2 - (0 if dtype[0] == "u" else 40)).astype(dtype)
    same, brighter = (
        page(through(tmp_path, tiff(pixels, compression="zlib"), "--gamma", gamma)[0]).asarray()
        for gamma in (1, 0.5)
    )
    assert (same.dtype, same.tobytes()) == (pixels.dtype, pixels.tobytes())
    assert brighter.dtype == pixels.dtype
    assert (brighter >= pixels).all()
    assert brighter.mean(dtype=float) > pixels.mean(dtype=float) + 5


@pytest.mark.parametrize(
    ("dtype", "hole"), [("f4", np.nan), ("f4", -9999), ("i2", -9999), ("u1", 0)]
)
def test_missing_samples_stay_missing_and_uncounted(tmp_path, dtype, hole):
    whole = photo(1).astype(dtype)
    padded = np.vstack([whole, np.full_like(whole, hole)])
    tags = [(42113, "s", 0, str(hole), True)]
    alone, result = (
        page(through(tmp_path, tiff(pixels, extratags=tags), method=["mdr"])[0]).asarray()
        for pixels in (whole, padded)
    )
    assert np.array_equal(result, np.vstack([alone, padded[40:]]), equal_nan=True)
    assert hole not in alone


@pytest.mark.parametrize(("mode", "key"), [("1", 0), ("L", 60), ("I;16", 60)])
def test_a_grey_png_keeps_its_transparent_level(tmp_path, mode, key):
    image = Image.fromarray(photo(1)).convert(mode)
    result = imagecodecs.png_decode(through(tmp_path, saved(image, "PNG", transparency=key))[0])
    assert np.array_equal(result[..., 1] == 0, np.asarray(image) == key)
    assert result.shape[2] == 2


@pytest.mark.parametrize("format", ["PNG", "BMP", "TIFF", "GIF"])
@pytest.mark.parametrize("mode", ["P", "1"])
def test_palettes_and_bilevel_pictures_stay_compact(tmp_path, format, mode):
    image = Image.fromarray(sample()).convert(mode)
    data = saved(image, format)
    result = through(tmp_path, data)[0]
    assert opened(result).convert("RGB").tobytes() == image.convert("RGB").tobytes()
    assert len(result) < 1.3 * len(data)


@pytest.mark.parametrize("format", ["JPEG", "TIFF"])
def test_cmyk_becomes_srgb(tmp_path, format):
    image = Image.new("CMYK", (16, 16), (0, 255, 255, 0))
    result, line = through(
        tmp_path, saved(image, format, icc_profile=SRGB[:16] + b"CMYK" + SRGB[20:])
    )
    assert opened(result).getpixel((8, 8)) == pytest.approx((255, 0, 0), abs=3)
    assert not opened(result).info.get("icc_profile")
    assert "converted from CMYK to sRGB" in line["warnings"]


def test_jpeg_gets_scaled_levels_on_white_and_a_warning(tmp_path):
    pixels = np.full((16, 32, 2), (1000, 65535), np.uint16)
    pixels[:, 16:, 1] = 0
    result, line = through(tmp_path, plain_tiff(pixels), "--format", "jpg")
    assert np.asarray(opened(result))[0, [0, -1]].tolist() == [4, 255]
    assert len(line["warnings"]) == 2


@pytest.mark.parametrize(("quality", "subsampling"), [(30, 2), (75, 1), (98, 0)])
def test_a_jpeg_keeps_its_quality_and_subsampling(tmp_path, quality, subsampling):
    data = saved(sample(), "JPEG", quality=quality, subsampling=subsampling)
    before, after = opened(data), opened(through(tmp_path, data)[0])
    assert (after.quantization, after.layer) == (before.quantization, before.layer)


@pytest.mark.parametrize("format", ["jpg", "webp", "avif"])
def test_quality_sets_the_size(tmp_path, format):
    data = saved(sample(size=(200, 150)), "PNG")
    low, high = (through(tmp_path, data, "--format", format, "--quality", q)[0] for q in (20, 95))
    assert len(low) < len(high) / 2


def test_the_content_decides_the_format(tmp_path):
    result, line = through(tmp_path, saved(photo(4), "PNG"), name="misnamed.jpg")
    assert (opened(result).format, opened(result).mode) == ("PNG", "RGBA")
    assert line["output"].endswith("misnamed.jpg")


def test_library_limits_do_not_apply(tmp_path):
    pixels = np.resize(np.arange(251, dtype=np.uint8), (1, 1_000_001))
    data = with_chunks(saved(pixels, "PNG"), (b"tEXt", b"Note\0" + b"x" * 9_000_000))
    result = through(tmp_path, data, "--format", "tif")[0]
    assert distance(page(result).asarray(), pixels) == 0


def heic(pixels):
    stream = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(stream, quality=95)
    return stream.getvalue()


def test_heic_is_written_as_jpeg(tmp_path):
    pixels = sample(size=(91, 65))
    result, line = through(tmp_path, heic(pixels), name="IMG.HEIC")
    assert line["output"].endswith("IMG.jpg")
    assert psnr(cv2.imdecode(np.frombuffer(result, np.uint8), cv2.IMREAD_COLOR_RGB), pixels) > 30


def test_heic_without_its_extra_names_the_extra(tmp_path, monkeypatch):
    data = heic(photo())
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    assert "[heif]" in through(tmp_path, data, code=1)[1]["error"]
    png = saved(photo(), "PNG")
    assert "[heif]" in through(tmp_path, png, "--format", "heic", code=1)[1]["error"]
