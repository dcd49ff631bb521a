"""`--web` gives upright 8-bit pixels in colours that a browser shows as they were meant."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from enhance.formats import codec, convert
from enhance.picture import Source, Target
from enhance.pixels import color, transfer
from tests.formats.made import SRGB, opened, saved, scene, through, tiff, with_chunks
from tests.pictures import psnr

PHOTO = (scene(3) * 256).astype(np.uint8)
LIGHT = transfer.from_srgb(PHOTO / 255)
TO_2020 = [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]]


def deep(x, *chunks):
    return with_chunks(imagecodecs.png_encode(np.rint(x * 65535).astype(np.uint16)), *chunks)


def pq(nits):
    y = (nits / 10_000) ** (1305 / 8192)
    return ((107 / 128 + 2413 / 128 * y) / (1 + 2392 / 128 * y)) ** (2523 / 32)


def profile(primaries, curve, grey=False):
    return color.profile({b"cICP": bytes([primaries, curve, 0, 1])}, grey)


def in_adobe_rgb():
    adobe, srgb = (io.BytesIO(icc) for icc in (color.adobe_rgb_profile(), SRGB))
    return ImageCms.profileToProfile(Image.fromarray(PHOTO), srgb, adobe)


def exif_of(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    return exif.tobytes()


@pytest.mark.parametrize("metadata", ["credit", "all"])
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "AVIF", "TIFF"])
def test_pixels_are_turned_within_a_format_and_the_tag_agrees(tmp_path, format, metadata):
    source = saved(PHOTO, format, exif=exif_of(6))
    data, _ = through(tmp_path, source, "--web", "--metadata", metadata)
    assert opened(data).getexif().get(274, 1) == 1
    assert psnr(np.array(opened(data)), np.array(ImageOps.exif_transpose(opened(source)))) > 27


WIDE = LIGHT @ np.transpose(TO_2020)
SOURCES = {
    "16 bits": lambda: deep(PHOTO / 255),
    "float": lambda: tiff((PHOTO / 255).astype(np.float32), photometric="rgb"),
    "linear by gamma": lambda: deep(LIGHT, (b"gAMA", struct.pack(">I", 100_000))),
    "linear and wide by profile": lambda: tiff(
        WIDE.astype(np.float32), photometric="rgb", iccprofile=profile(9, 8)
    ),
    "wide": lambda: deep(transfer.to_srgb(WIDE), (b"cICP", bytes([9, 13, 0, 1]))),
    "PQ": lambda: deep(pq(203 * WIDE), (b"cICP", bytes([9, 16, 0, 1]))),
    "sRGB profile": lambda: saved(PHOTO, "PNG", icc_profile=SRGB),
    "large profile": lambda: saved(
        in_adobe_rgb(), "PNG", icc_profile=color.adobe_rgb_profile() + bytes(2000)
    ),
    "CMYK": lambda: saved(Image.fromarray(PHOTO).convert("CMYK"), "TIFF"),
    "opaque alpha": lambda: saved(Image.fromarray(PHOTO).convert("RGBA"), "PNG"),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_it_comes_out_as_plain_srgb_without_a_warning(tmp_path, kind):
    data, line = through(tmp_path, SOURCES[kind](), "--web", "--format", "png", "--metadata", "all")
    assert data[24:26] == bytes([8, 2])  # bits, and RGB
    assert not any(name in data[: data.index(b"IDAT")] for name in (b"iCCP", b"cICP", b"gAMA"))
    assert psnr(np.array(opened(data)), PHOTO) > 42
    assert not line.get("warnings")


def test_a_grey_profile_goes_into_the_pixels(tmp_path):
    stored = np.rint(255 * LIGHT[..., 1] ** (1 / 2.8)).astype(np.uint8)
    source = saved(stored, "PNG", icc_profile=profile(1, 5, grey=True))
    result = opened(through(tmp_path, source, "--web")[0])
    assert "icc_profile" not in result.info
    assert psnr(np.array(result.convert("L")), PHOTO[..., 1]) > 45 > psnr(stored, PHOTO[..., 1])


def test_adobe_rgb_by_exif_gets_a_small_profile_or_srgb_pixels(tmp_path):
    exif = Image.Exif()
    exif.get_ifd(0x8769)[40961] = 2
    source = saved(in_adobe_rgb(), "PNG", exif=exif)
    data, _ = through(tmp_path, source, "--web", "--format", "webp")
    assert opened(data).info["icc_profile"] == color.adobe_rgb_profile()
    data, _ = through(tmp_path, source, "--web", "--format", "ppm")
    assert psnr(np.array(opened(data)), PHOTO) > 42


def test_a_damaged_profile_is_dropped_with_a_warning(tmp_path):
    source = saved(PHOTO, "JPEG", icc_profile=SRGB[:200])
    data, line = through(tmp_path, source, "--web")
    assert "icc_profile" not in opened(data).info
    assert "cannot be used" in line["warnings"][0]


@pytest.mark.parametrize(
    ("source", "will_do"),
    [
        (saved(PHOTO, "PNG"), True),
        (saved(PHOTO, "PNG", icc_profile=color.adobe_rgb_profile()), True),
        (saved(PHOTO, "WEBP"), True),
        (saved(PHOTO, "WEBP", lossless=True), False),
        (saved(PHOTO, "JPEG"), False),
        (saved(PHOTO, "PNG", exif=exif_of(3)), False),
        *((SOURCES[kind](), False) for kind in ("16 bits", "sRGB profile", "opaque alpha", "CMYK")),
    ],
    ids=lambda value: value if isinstance(value, bool) else "",
)
def test_whether_the_stored_data_will_do(source, will_do):
    picture = codec.read(Source(io.BytesIO(source), 1))
    assert convert.can_reuse_pixel_data(picture, Target(picture.format, web=True), False) == will_do
