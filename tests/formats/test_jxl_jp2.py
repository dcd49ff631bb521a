"""JPEG XL and JPEG 2000, against other readers and writers."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from enhance.catalog import J2K, JP2, JXL, PNG
from enhance.formats import boxes, codec
from enhance.picture import FormatError, Frame, Metadata, Picture, Source, Target
from tests import outside
from tests.formats.made import (
    SRGB,
    animation,
    frames,
    opened,
    saved,
    through,
    unmarked,
    with_chunks,
)
from tests.formats.test_metadata import XMP, described, exif, seen
from tests.pictures import distance, photo, psnr, sample

# With a curve that JPEG XL has no number for; else a lossy file stores the number.
_CURVE = {"whitepoint": [0.3127, 0.329, 1], "transferfunction": np.linspace(0, 1, 256, dtype="f4")}
_CURVE["transferfunction"] = (_CURVE["transferfunction"] + _CURVE["transferfunction"] ** 3) / 2
WIDE = imagecodecs.cms_profile(
    "rgb", primaries=[0.68, 0.32, 1, 0.2, 0.7, 1, 0.15, 0.06, 1], **_CURVE
)
GREY = imagecodecs.cms_profile("gray", **_CURVE)


def encoded(pixels, format, **options):
    if format == "jxl":
        return imagecodecs.jpegxl_encode(pixels, **options)
    return imagecodecs.jpeg2k_encode(pixels, codecformat=format, **options)


def decoded(data):
    is_jxl = imagecodecs.jpegxl_check(data)
    return (imagecodecs.jpegxl_decode if is_jxl else imagecodecs.jpeg2k_decode)(data)


def read(data, limit=500):
    return codec.read(Source(io.BytesIO(data), limit))


def written(picture, format, **options):
    return b"".join(codec.write(picture, Target(format, **options)))


@pytest.mark.parametrize("format", ["jxl", "jp2", "j2k"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.slow
def test_lossless_stays_lossless_at_its_depth(tmp_path, format, channels, bits):
    pixels = photo(channels) if bits == 8 else photo(channels, "uint16") >> 16 - bits
    data = encoded(pixels, format, bitspersample=bits)
    result, line = through(tmp_path, data)
    assert result != data
    assert np.array_equal(decoded(result), pixels)
    assert (line["warnings"], read(result).frames[0].quality) == ([], None)
    png = imagecodecs.png_decode(through(tmp_path, data, "--format", "png")[0])
    assert np.abs(png - pixels * (np.iinfo(png.dtype).max / (2**bits - 1))).max() <= 0.51


@pytest.mark.parametrize(("format", "dtype"), [("jxl", "float32"), ("jp2", "int16")])
def test_other_sample_types_stay(format, dtype):
    pixels = (photo(1, "float32") * 900 - 100).astype(dtype)
    picture = read(encoded(pixels, format))
    assert np.array_equal(decoded(written(picture, picture.format)), pixels)


@pytest.mark.parametrize("format", ["jxl", "jp2", "j2k"])
def test_quality_is_heeded_and_lossy_stays_lossy(tmp_path, format):
    pixels = sample(size=(240, 160))
    results = [
        through(tmp_path, saved(pixels, "PNG"), "--format", format, "--quality", quality)[0]
        for quality in (40, 90, 100)
    ]
    assert len(results[0]) < len(results[1]) < len(results[2])
    assert 25 < psnr(decoded(results[0]), pixels) < psnr(decoded(results[1]), pixels)
    assert np.array_equal(decoded(results[2]), pixels)
    assert read(through(tmp_path, results[1])[0]).frames[0].quality == 90


@pytest.mark.parametrize("format", ["jxl", "jp2"])
def test_metadata_goes_there_and_back(tmp_path, format):
    result, line = through(tmp_path, described("png", 6), "--format", format)
    (tags,) = outside.exiftool(line["output"])
    assert (tags["IFD0:Make"], tags["XMP-xmp:Label"], line["warnings"]) == ("Maker", "kept", [])
    back = through(tmp_path, through(tmp_path, result)[0], "--format", "png")[0]
    assert (opened(back).info["icc_profile"], unmarked(opened(back).info["xmp"])) == (
        SRGB,
        XMP % b"kept",
    )
    assert psnr(seen(back), seen(described("png", 6))) > 60
    assert b"Maker" not in through(tmp_path, result, "--strip")[0]


@pytest.mark.parametrize("format", [JXL, JP2], ids=["jxl", "jp2"])
@pytest.mark.parametrize("quality", [None, 98])
@pytest.mark.parametrize(
    ("channels", "icc"), [(3, WIDE), (4, WIDE), (1, GREY), (2, GREY)], ids="3412"
)
def test_a_profile_is_kept_and_not_applied(format, quality, channels, icc):
    pixels = photo(channels)
    pixels[..., -1] |= 1  # A lossy file keeps no colour where alpha is zero.
    pixels[:16, :16] = (40, 220, 40, 255)[:channels]  # a green that sRGB lacks
    picture = Picture(format, [Frame(pixels, Metadata(icc=icc, dpi=(300, 72.5)))])
    (frame,) = read(written(picture, format, quality=quality)).frames
    assert (frame.metadata.icc, frame.metadata.dpi) == (icc, (300, 72.5))
    assert psnr(frame.pixels, pixels) > 40


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_of_jpeg_xl_is_its_codestreams(tmp_path, orientation):
    jpeg = saved(sample(size=(64, 48)), "JPEG", exif=exif(orientation), subsampling=0)
    data = imagecodecs.jpegxl_encode_jpeg(jpeg)  # with its EXIF in a compressed box
    assert read(data).frames[0].quality == 90
    for options in ([], ["--strip"]):
        result = through(tmp_path, data, "--quality", 100, *options)[0]
        assert distance(decoded(result), decoded(data)) <= 1  # The decoder dithers.
    png = through(tmp_path, data, "--format", "png")[0]
    assert (opened(png).getexif()[271], psnr(seen(png), seen(jpeg)) > 35) == ("Maker", True)


@pytest.mark.parametrize("cicp", [(9, 16), (9, 18), (12, 13), (1, 8)])
@pytest.mark.parametrize("quality", [99, 100])
def test_jpeg_xl_keeps_enumerated_colours(tmp_path, cicp, quality):
    chunk = (b"cICP", bytes([*cicp, 0, 1]))
    png = with_chunks(saved(photo(), "PNG"), chunk)
    data = through(tmp_path, through(tmp_path, png, "--format", "jxl")[0], "--quality", quality)[0]
    back = through(tmp_path, data, "--format", "png")[0]
    assert b"".join(chunk) in back
    assert psnr(seen(back), photo()) > 38


def test_a_jpeg_xl_animation_keeps_its_frames_and_timing(tmp_path):
    png = animation("png", loop=3)
    data = through(tmp_path, through(tmp_path, png, "--format", "jxl")[0])[0]
    assert decoded(data).shape == (3, 40, 60, 3)
    back = through(tmp_path, data, "--format", "png")[0]
    assert opened(back).info["loop"] == 3
    for (a, time), (b, expected) in zip(frames(back), frames(png), strict=True):
        assert (np.array_equal(a, b), time) == (True, expected)
    with pytest.raises(FormatError, match="over the limit"):
        read(data, 0.005)
    (tmp_path / "still").mkdir()
    assert "3 frames" in through(tmp_path / "still", data, "--format", "jp2", code=1)[1]["error"]


@pytest.mark.parametrize("format", ["jxl", "jp2", "j2k"])
def test_the_limit_and_a_cut_are_errors(format):
    data = encoded(photo(), format)
    with pytest.raises(FormatError, match=r"0\.0024 megapixels is over the limit"):
        read(data, 0.002)
    for size in (20, len(data) // 2, len(data) - 20):
        with pytest.raises(FormatError, match="damaged"):
            read(data[:size])


@pytest.mark.parametrize(("format", "options"), [("jxl", {"usecontainer": True}), ("jp2", {})])
def test_what_cannot_be_carried_is_noted(format, options):
    data = encoded(photo(), format, **options)
    assert read(data).losses == []
    assert read(data + boxes.pack(b"jumb", b"\0\0\0\x1ejumdc2pa")).losses == ["content credentials"]
    assert read(data + b"appended" * 20).losses == ["appended data"]


def test_extra_channels_of_jpeg_xl_are_a_loss():
    data = encoded(np.stack([photo(1)] * 5), "jxl", planar=True, photometric="gray")
    assert read(data).losses == ["extra channels"]


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "CMYK"])
def test_pillow_and_we_read_each_others_jpeg_2000(tmp_path, mode):
    image = Image.fromarray(photo(4)).convert(mode)
    result = through(tmp_path, saved(image, "JPEG2000", comment="note"))[0]
    assert np.array_equal(opened(result), image.convert("RGB") if mode == "CMYK" else image)
    assert b"\xff\x64\0\x08\0\1note" in result


def test_a_palette_in_jpeg_2000_is_applied():
    table = np.random.default_rng(0).integers(0, 256, (256, 3), np.uint8)
    head = boxes.pack(b"ihdr", struct.pack(">IIHBB2x", 40, 60, 1, 7, 7))
    head += boxes.pack(b"colr", b"\1\0\0\0\0\0\x10")
    head += boxes.pack(b"pclr", b"\1\0\3\7\7\7" + table.tobytes())
    head += boxes.pack(b"cmap", b"\0\0\1\0\0\0\1\1\0\0\1\2")
    data = encoded(photo(1), "jp2")[:32] + boxes.pack(b"jp2h", head)
    data += boxes.pack(b"jp2c", encoded(photo(1), "j2k"))
    assert np.array_equal(read(data).frames[0].pixels[..., ::-1], table[photo(1)])


def test_bands_and_georeferencing_stay_in_jpeg_2000(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    bands = np.stack([photo(1, "uint16", seed=n) for n in range(6)])
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500, 0, -10, 900)}
    options = {"dtype": "uint16", "reversible": "YES", "quality": 100}
    with rasterio.open(tmp_path / "a.jp2", "w", "JP2OpenJPEG", 60, 40, 6, **place, **options) as f:
        f.write(bands)
    data = (tmp_path / "a.jp2").read_bytes()
    with rasterio.open(through(tmp_path, data)[1]["output"]) as file:
        assert (file.crs, file.transform) == tuple(place.values())
        assert np.array_equal(file.read(), bands)
    picture = read(data)
    written(picture, PNG)
    assert "dropped its georeferencing, which PNG cannot hold" in picture.warnings


def test_a_bare_codestream_says_what_it_drops():
    picture = read(described("jpg"))
    assert written(picture, J2K).startswith(b"\xff\x4f\xff\x51")
    assert "colour profile, EXIF, XMP" in picture.warnings[0]
