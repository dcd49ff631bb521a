"""The functions for pixels: `strength`, `channels` and Pillow images."""

import io
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageCms

import enhance
from enhance.methods.settings import METHODS
from tests.commands import call
from tests.pictures import ROOT, read, sample, write

every_function = pytest.mark.parametrize("function", [getattr(enhance, m.name) for m in METHODS])
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture
def dark():
    return sample("coffee.png", (90, 120)) // 4


@pytest.fixture
def photo(dark):
    return Image.fromarray(dark[..., ::-1])


def reopened(image, kind, **options):
    image.save(file := io.BytesIO(), kind, **options)
    return Image.open(file)


@every_function
def test_strength_blends_as_the_command_does(here, dark, function):
    write("in.png", dark)
    call(function.__name__, "in.png", "-o", "out.png", "--strength", "0.4")
    assert np.array_equal(function(dark, strength=0.4), read("out.png"))


@every_function
@pytest.mark.parametrize("channels", ["bgr", "rgb"])
def test_no_strength_gives_an_exact_copy(dark, function, channels):
    for image in (dark, dark[..., :1], dark.astype(np.uint16) * 251, dark / np.float32(255)):
        result = function(image, strength=0, channels=channels)
        np.testing.assert_array_equal(result, image, strict=True)
        assert not np.shares_memory(result, image)


@pytest.mark.parametrize("strength", [0.1, 0.3, np.float32(0.7)])
def test_blended_floats_stay_in_range_and_a_good_picture_stays_exact(strength):
    good = sample("coffee.png") / np.float32(255)
    assert np.array_equal(enhance.auto(good, strength=strength), good)
    assert enhance.mdr(good, strength=strength).max() <= 1


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        *(("strength", value, ValueError) for value in (-0.1, 1.1, float("nan"))),
        *(("strength", value, TypeError) for value in ("1", None, True)),
        ("channels", "rgba", ValueError),
    ],
)
def test_a_wrong_keyword_is_named(dark, photo, name, value, error):
    for image in (dark, photo):
        with pytest.raises(error, match=f"{name} must be"):
            enhance.auto(image, **{name: value})


@every_function
@pytest.mark.parametrize("order", [[0], [0, 1], [2, 1, 0], [2, 1, 0, 3]])
def test_rgb_and_pillow_give_the_result_of_bgr(dark, function, order):
    bgr = np.dstack([dark, dark[..., 0]])[..., : len(order)]
    rgb, expected = bgr[..., order], function(bgr)[..., order]
    assert np.array_equal(function(rgb, channels="rgb"), expected)
    image = Image.fromarray(rgb.squeeze())
    result = function(image)
    assert result.mode == image.mode
    assert np.array_equal(result, expected.squeeze())
    assert np.array_equal(rgb, bgr[..., order])


@pytest.mark.parametrize(
    ("mode", "dtype"),
    [
        ("I;16", "<u2"),
        ("I;16L", "<u2"),
        ("I;16B", ">u2"),
        ("I;16N", "=u2"),
        ("I", "i4"),
        ("F", "f4"),
    ],
)
def test_deep_modes_are_kept(dark, mode, dtype):
    grey = dark[..., 1] / np.float32(255) if mode == "F" else dark[..., 1] * np.uint16(251)
    result = enhance.mdr(Image.frombytes(mode, grey.shape[::-1], grey.astype(dtype).tobytes()))
    assert result.mode == mode
    assert np.array_equal(result, enhance.mdr(grey))


@pytest.mark.parametrize(("mode", "value"), [("I", -1), ("I", 65536), ("F", 255)])
def test_values_beyond_the_scale_are_refused(mode, value):
    with pytest.raises(ValueError, match="must hold only"):
        enhance.mdr(Image.new(mode, (9, 9), value))


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        *((mode, "RGB") for mode in ("P", "CMYK", "YCbCr", "HSV", "LAB", "RGBX")),
        *[("1", "L"), ("La", "LA"), ("PA", "RGBA"), ("RGBa", "RGBA")],
    ],
)
def test_other_modes_are_converted(photo, mode, expected):
    image = photo.convert(expected).convert(mode)
    result = enhance.mdr(image)
    assert result.mode == expected
    assert result.tobytes() == enhance.mdr(image.convert(expected)).tobytes()


@pytest.mark.parametrize(("mode", "expected"), [("P", "RGBA"), ("RGB", "RGBA"), ("L", "LA")])
def test_a_colour_key_becomes_alpha_and_the_input_stays(photo, mode, expected):
    image = photo.convert(mode)
    image.info["transparency"] = image.getpixel((0, 0))
    before = image.tobytes(), image.info.copy(), image.getpalette("RGBA")
    result = enhance.mdr(image)
    assert (image.tobytes(), image.info, image.getpalette("RGBA")) == before
    assert (result.mode, result.info) == (expected, {})
    assert result.getchannel("A").tobytes() == image.convert("RGBA").getchannel("A").tobytes()


def test_a_16_bit_key_marks_the_same_pixels(dark):
    grey = dark[..., 1] * np.uint16(251) + 1
    grey[:9] = 0
    result = enhance.mdr(reopened(Image.fromarray(grey), "PNG", transparency=0), range="sigma")
    assert reopened(result, "PNG").info["transparency"] == 0
    assert np.array_equal(np.asarray(result) == 0, grey == 0)


@pytest.mark.parametrize(("mode", "profile"), [("RGB", SRGB), ("CMYK", None)], ids=["RGB", "CMYK"])
def test_metadata_is_carried_while_it_is_right(photo, mode, profile):
    exif = Image.Exif()
    exif[274] = 6
    image = reopened(photo.convert(mode), "JPEG", exif=exif, dpi=(300, 300), icc_profile=SRGB)
    result = enhance.auto(image)
    saved = reopened(result, "JPEG", **result.info)
    assert (saved.getexif()[274], saved.info["dpi"]) == (6, (300, 300))
    assert saved.info.get("icc_profile") == profile
    assert image.info["icc_profile"] == SRGB


def test_a_fax_can_be_saved_again(photo):
    fax = reopened(photo.convert("1"), "TIFF", compression="group4")
    assert reopened(enhance.apl(fax), "TIFF").mode == "L"


def test_an_array_does_not_load_pillow():
    code = (
        "import sys, numpy, enhance\n"
        "enhance.auto(numpy.eye(20, dtype='uint8'), strength=0.5, channels='rgb')\n"
        "assert 'PIL' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
