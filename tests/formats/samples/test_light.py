"""Linear and HDR pictures are judged and mended as they look."""

import struct

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile

from enhance.batch import enhancing, pipeline
from enhance.batch.task import RunSettings
from enhance.picture import Metadata
from enhance.pixels import color, transfer
from enhance.review import comparison
from tests.formats.made import SRGB, opened, through, tiff, with_chunks
from tests.pictures import psnr, sample, stored

GOOD = sample("coffee.png", (180, 120))
LINEAR = imagecodecs.cms_profile(
    "rgb",
    whitepoint=[0.3127, 0.329, 1.0],
    primaries=[0.64, 0.33, 1.0, 0.3, 0.6, 1.0, 0.15, 0.06, 1.0],
    gamma=1.0,
)


def pq(light):
    y = (light * 0.0203) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * y) / (1 + 18.6875 * y)) ** 78.84375


def hlg(light):
    e = 0.26496 * light ** (1 / 1.2)
    high = 0.17883277 * np.log(np.maximum(12 * e - 0.28466892, 1e-9)) + 0.55991073
    return np.where(e <= 1 / 12, np.sqrt(3 * e), high)


def png(x, name, body):
    return with_chunks(cv2.imencode(".png", stored(x, "u2"))[1].tobytes(), (name, body))


# Each makes a file from light.
KINDS = {
    "ICC": lambda light: tiff(stored(light[..., ::-1], "u2"), iccprofile=LINEAR),
    "float": lambda light: tiff(
        light[..., ::-1].astype("f4"), iccprofile=LINEAR, photometric="rgb"
    ),
    "gAMA": lambda light: png(light, b"gAMA", struct.pack(">I", 100_000)),
    "cICP": lambda light: png(light, b"cICP", bytes([1, 8, 0, 1])),
    "PQ": lambda light: png(pq(light), b"cICP", bytes([1, 16, 0, 1])),
    "HLG": lambda light: png(hlg(light), b"cICP", bytes([1, 18, 0, 1])),
}


def samples(data):
    pixels = imagecodecs.imread(data)
    return pixels.astype(np.float32) if pixels.dtype.kind == "f" else pixels


def light_of(pixels):
    return transfer.from_srgb(pixels / np.iinfo(pixels.dtype).max)


@pytest.mark.parametrize("kind", KINDS)
def test_a_good_picture_is_copied(tmp_path, kind):
    data = KINDS[kind](light_of(GOOD))
    assert through(tmp_path, data, method=["auto"])[0] == data
    assert np.array_equal(samples(through(tmp_path, data)[0]), samples(data))


@pytest.mark.parametrize("method", ["auto", "mdr"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_dark_one_is_mended_as_in_srgb_and_keeps_its_curve(tmp_path, kind, method):
    dark = stored(transfer.to_srgb(light_of(GOOD) / 10), "u2")
    plain = through(tmp_path, cv2.imencode(".png", dark)[1].tobytes(), method=[method])[0]
    expected = KINDS[kind](light_of(samples(plain)[..., ::-1]))
    after = through(tmp_path, KINDS[kind](light_of(dark)), method=[method])[0]
    assert psnr(samples(after), samples(expected)) > 45


@pytest.mark.parametrize("kind", ["PQ", "float"])
def test_highlights_past_white_are_kept(tmp_path, kind):
    light = light_of(GOOD)
    light[:10] = np.linspace(1, 5, 180)[:, None]
    data = KINDS[kind](light)
    after = samples(through(tmp_path, data, method=["apl", "--gamma", 0.9, "-k", 0])[0])
    assert (np.diff(after[3, ::10, 1].astype(float)) > 0).all()
    assert after.max() == pytest.approx(samples(data).max(), rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_previews_show_the_look(kind):
    picture = pipeline.read("a", KINDS[kind](light_of(GOOD)), RunSettings(max_megapixels=1))
    assert psnr(enhancing.thumbnail(picture, None, enhancing.PREVIEW_SIZE), GOOD) > 45
    (original,) = comparison.panels_of(picture.frames[0], 1, {}, None, [])
    assert original.thumbnail.mean() == pytest.approx(GOOD.mean(), 0.02)


@pytest.mark.parametrize("kind", ["PQ", "HLG"])
def test_hdr_as_jpeg_looks_the_same(tmp_path, kind):
    data, line = through(tmp_path, KINDS[kind](light_of(GOOD)), "--format", "jpg", "--quality", 98)
    assert psnr(np.asarray(opened(data))[..., ::-1], GOOD) > 30
    assert "HDR" in line["warnings"][0]


def test_overviews_share_their_pages_curve(tmp_path):
    pixels = stored(light_of(GOOD) / 10, "u2")
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(pixels, iccprofile=LINEAR)
        writer.write(pixels[::2, ::2], subfiletype=1)
    data = through(tmp_path, (tmp_path / "a.tif").read_bytes(), method=["mdr"])[0]
    page, overview = (imagecodecs.tiff_decode(data, index=n) for n in (0, 1))
    assert np.array_equal(page[::2, ::2], overview)


@pytest.mark.parametrize("icc", [SRGB, imagecodecs.cms_profile("adobergb"), LINEAR[:200], b"x"])
def test_ordinary_and_damaged_profiles_have_no_curve(icc):
    assert transfer.of(Metadata(icc=icc)) is None


def test_display_p3_has_the_srgb_curve():
    icc = color.profile(color.from_cicp(12, 13), grey=False)
    greys = np.dstack([np.arange(256, dtype=np.uint8)] * 3)
    shown = imagecodecs.cms_transform(greys, icc, SRGB, colorspace="rgb", outcolorspace="rgb")
    assert np.abs(shown.astype(int) - greys).max() <= 1
