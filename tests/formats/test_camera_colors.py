"""A camera's Adobe RGB, named in EXIF alone, looks the same in every result."""

import io
import struct

import numpy as np
import pytest
from PIL import Image, ImageCms

from enhance.formats import codec
from enhance.metadata import exif, ifd
from enhance.metadata.ifd import IfdEntry
from enhance.picture import Source
from enhance.pixels import color
from tests import outside
from tests.formats.made import SRGB, frames, opened, saved, through, with_chunks
from tests.formats.test_descriptions import edited

# One colour in both spaces, by the matrices of their specifications.
STORED, SHOWN = (160, 90, 60), (181, 90, 56)


def short(value):
    return IfdEntry(ifd.SHORT, struct.pack(">H", value))


def primaries(*hundredths):
    return {319: IfdEntry(ifd.RATIONAL, b"".join(struct.pack(">II", n, 100) for n in hundredths))}


def block(space=65535, index=None, note=None, first=None):
    inner = {40961: short(space)} if space else {}
    if index:
        inner[ifd.INTEROP] = {1: IfdEntry(ifd.ASCII, index + b"\0")}
    if note:
        inner[ifd.MAKER_NOTE] = IfdEntry(ifd.UNDEFINED, note)
    return exif.PREFIX + exif.build({**(first or {}), ifd.EXIF: inner}, ">")


def nikon(tags):
    return b"Nikon\0\2\x10\0\0" + exif.build(tags, ">")


def canon(space):
    note = exif.build({0xB4: short(space)}, ">")[8:]
    return block(note=note, first={271: IfdEntry(ifd.ASCII, b"Canon\0")})


R03 = block(index=b"R03")
ADOBE = {
    "index": R03,
    "index alone": block(None, b"R03"),
    "space 2": block(2),
    "primaries": block(first=primaries(64, 33, 21, 71, 15, 6)),
    "nikon": block(note=nikon({0x1E: short(2)})),
    "early nikon": block(note=nikon({0x8D: IfdEntry(ifd.ASCII, b"MODE2   \0")})),
    "canon": canon(2),
}
PLAIN = {
    "uncalibrated": block(),
    "R98": block(index=b"R98"),
    "converted since": block(1, b"R03", nikon({0x1E: short(2)})),
    "sRGB primaries": block(first=primaries(64, 33, 30, 60, 15, 6)),
    "zero primaries": block(first={319: IfdEntry(ifd.RATIONAL, bytes(48))}),
    "nikon": block(note=nikon({0x1E: short(1), 0x8D: IfdEntry(ifd.ASCII, b"MODE2\0")})),
    "canon": canon(1),
    "bad note": block(note=b"\xff" * 9, first={271: IfdEntry(ifd.ASCII, b"Canon\0")}),
    "cut short": R03[:40],
}


def flat(tags=R03, format="JPEG", mode="RGB", **options):
    image = Image.new("RGB", (32, 32), STORED).convert(mode)
    return saved(image, format, exif=tags, quality=100, **options)


def in_a_browser(data):
    """The colour of a flat picture in sRGB, by its profile and not by its EXIF."""
    frame = codec.read(Source(io.BytesIO(data), 1)).frames[0]
    levels = frame.pixels[..., 2::-1] * (255.0 if frame.pixels.dtype.kind == "f" else 1.0)
    image = Image.fromarray(np.rint(levels).astype(np.uint8))
    if icc := frame.metadata.icc:
        image = ImageCms.profileToProfile(image, io.BytesIO(icc), io.BytesIO(SRGB))
    return pytest.approx(image.getpixel((8, 8)), abs=3)


@pytest.mark.parametrize("options", [[], ["--strip"]], ids=str)
@pytest.mark.parametrize(
    "format", ["jpg", "png", "tif", "webp", "avif", "jxl", "jp2", "j2k", "bmp", "gif", "ppm", "pfm"]
)
def test_every_format_shows_the_same_colour(tmp_path, format, options):
    result, line = through(tmp_path, flat(), "--format", format, "--resize", "16", *options)
    assert in_a_browser(result) == SHOWN
    is_converted = any("Adobe RGB to sRGB" in warning for warning in line["warnings"])
    assert is_converted == (format in ("j2k", "gif", "ppm", "pfm"))
    assert not (options and b"R03" in result)


@pytest.mark.parametrize("name", ADOBE)
def test_each_way_to_name_adobe_rgb_is_heeded(tmp_path, name):
    assert in_a_browser(through(tmp_path, flat(ADOBE[name]), "--format", "webp")[0]) == SHOWN


@pytest.mark.parametrize("name", PLAIN)
def test_other_pictures_gain_no_profile(tmp_path, name):
    result = through(tmp_path, flat(PLAIN[name]), "--format", "png")[0]
    assert b"iCCP" not in result


@pytest.mark.parametrize("source", ["PNG", "WEBP"])
def test_other_sources_are_heeded(tmp_path, source):
    assert in_a_browser(through(tmp_path, flat(format=source), "--format", "jpg")[0]) == SHOWN


@pytest.mark.parametrize("chain", ["webp", "gif", "jxl jpg png"])
def test_an_embedded_profile_wins(tmp_path, chain):
    data = flat(icc_profile=SRGB)
    for format in chain.split():
        data = through(tmp_path, data, "--format", format)[0]
    assert in_a_browser(data) == STORED


@pytest.mark.parametrize("source", ["sRGB chunk", "AVIF", "CMYK"])
def test_a_mark_that_is_outranked_stays_so(tmp_path, source):
    data = {
        "sRGB chunk": with_chunks(flat(format="PNG"), (b"sRGB", b"\0")),
        "AVIF": flat(format="AVIF"),
        "CMYK": flat(mode="CMYK"),
    }[source]
    for format in ("jpg", "png"):
        data = through(tmp_path, data, "--format", format)[0]
        assert in_a_browser(data) == STORED
        assert opened(data).getexif().get_ifd(ifd.EXIF)[40961] == 1


def test_grey_gains_no_colour_profile(tmp_path):
    result, line = through(tmp_path, flat(mode="L"), "--format", "png")
    assert (b"iCCP" in result, line["warnings"]) == (False, [])


def test_every_frame_of_an_animation_is_converted(tmp_path):
    first, second = (Image.new("RGB", (8, 8), each) for each in ((0, 0, 0), STORED))
    data = saved(first, "PNG", exif=R03, save_all=True, append_images=[second], duration=50)
    pixels = frames(through(tmp_path, data, "--format", "gif")[0])[1][0]
    assert tuple(pixels[0, 0, :3]) == pytest.approx(SHOWN, abs=1)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_profile_and_the_conversion_agree(dtype):
    rgba = np.random.default_rng(0).integers(0, 256, (300, 300, 4), np.uint8)
    profiles = io.BytesIO(color.adobe_rgb_profile()), io.BytesIO(SRGB)
    expected = np.asarray(ImageCms.profileToProfile(Image.fromarray(rgba), *profiles))
    step = np.iinfo(dtype).max // 255
    result = color.from_adobe_rgb(rgba[..., [2, 1, 0, 3]].astype(dtype) * step)
    difference = np.abs(result[..., [2, 1, 0, 3]] / step - expected)
    assert (result.dtype, difference[..., 3].max()) == (dtype, 0)
    assert difference.max() < 2


@pytest.mark.parametrize("space", [1, 2])
def test_a_real_maker_note_is_read(tmp_path, space):
    data = (outside.data("formats/exif-samples") / "tests/32-lens_data.jpeg").read_bytes()
    changes = "-m", "-ExifIFD:ColorSpace#=65535", f"-MakerNotes:ColorSpace#={space}"
    tags = opened(edited(tmp_path / "a.jpg", data, *changes)).info["exif"]
    assert exif.names_adobe_rgb(tags.removeprefix(exif.PREFIX)) == (space == 2)


def test_a_grey_pictures_gamma_becomes_a_grey_profile():
    from enhance.pixels import color

    assert color.profile({b"gAMA": (100_000).to_bytes(4, "big")}, True)[16:20] == b"GRAY"
