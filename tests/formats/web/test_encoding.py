"""`--web` makes photographs lossy, keeps drawings crisp, and lets neither balloon."""

import io
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageDraw

from enhance.catalog import GIF, PNG
from enhance.formats import codec
from enhance.formats.jpeg import lean, segments
from enhance.formats.jpeg.codec import quality_of
from enhance.picture import Source, Target
from enhance.pixels import drawings
from tests.formats.made import SRGB, chunk, frames, opened, saved, scene, through, with_chunks
from tests.pictures import psnr

PHOTO = (scene(3, size=(300, 200)) * 256).astype(np.uint8)


def screenshot(shift=0):
    image = Image.new("RGB", (400, 240), "white")
    draw, rng = ImageDraw.Draw(image), np.random.default_rng(0)
    draw.rectangle((0, 0, 400, 24), "#246")
    for row in range(10):
        words = "".join(rng.choice(list("etaoinshrdlu  "), 50))
        draw.text((8, 30 + 20 * row), words, ("black", "red", "blue")[row % 3], font_size=15)
    draw.ellipse((shift, 4, shift + 16, 20), "orange")
    return image


def read(data):
    return codec.read(Source(io.BytesIO(data), 1))


def rgb(data):
    return np.array(opened(data).convert("RGB"))


def test_a_photograph_on_a_white_backdrop_is_no_drawing():
    product = np.pad(PHOTO, ((150, 150), (150, 150), (0, 0)), constant_values=255)
    assert not drawings.is_drawing(read(saved(product, "PNG")))
    assert drawings.is_drawing(read(saved(screenshot(), "PNG")))


@pytest.mark.parametrize("format", ["jpg", "webp", "avif", "jxl", "jp2"])
def test_a_lossless_photograph_becomes_lossy(tmp_path, format):
    source = saved(PHOTO, "PNG")
    data, _ = through(tmp_path, source, "--web", "--format", format)
    assert len(data) < len(source) / (2 if format == "jp2" else 6)
    assert psnr(read(data).frames[0].pixels[..., ::-1], PHOTO) > 29


@pytest.mark.parametrize("format", ["jpg", "webp", "avif", "jxl"])
@pytest.mark.slow
def test_a_typed_quality_wins(tmp_path, format):
    source, options = saved(screenshot(), "PNG"), ("--web", "--format", format, "--quality")
    low, high = (through(tmp_path, source, *options, each)[0] for each in (20, 95))
    assert len(low) < 0.7 * len(high)


def test_a_jpeg_is_progressive_and_never_finer_than_its_source(tmp_path):
    coarse, fine = (saved(PHOTO, "JPEG", quality=each) for each in (40, 99))
    data, _ = through(tmp_path, coarse, "--web")
    assert opened(data).info["progressive"]
    assert quality_of(segments.layout(data)) == 40
    data, _ = through(tmp_path, fine, "--web")
    assert opened(data).info["progressive"]
    assert len(data) < len(fine) / 3


@pytest.mark.parametrize("quality", [75, 100])
@pytest.mark.parametrize("shape", [(1, 1, 3), (7, 9), (259, 33, 3), (300, 300, 3)])
def test_a_lean_jpeg_takes_any_size_and_noise(shape, quality):
    pixels = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    result = np.array(opened(lean.encode(pixels, quality)))
    assert result.shape == shape
    assert quality < 100 or psnr(result, pixels[..., ::-1] if pixels.ndim == 3 else pixels) > 40


@pytest.mark.slow
def test_a_screenshot_stays_crisp(tmp_path):
    source = saved(screenshot(), "PNG")
    as_webp, as_avif, as_jpeg = (
        through(tmp_path, source, "--web", "--format", each)[0] for each in ("webp", "avif", "jpg")
    )
    assert np.array_equal(rgb(as_webp), rgb(source))
    assert psnr(rgb(as_avif), rgb(source)) > 35
    assert opened(as_jpeg).layer[0][1:3] == (1, 1)  # 4:4:4


@pytest.mark.parametrize(
    ("own", "format"), [("PNG", "png"), ("GIF", "gif"), ("PNG", "webp"), ("GIF", "avif")]
)
@pytest.mark.slow
def test_a_palette_picture_that_shrinks_does_not_balloon(tmp_path, own, format):
    source = saved(screenshot().quantize(32, dither=Image.Dither.NONE), own)
    options = "--resize", "300x", "--strip", "--format"
    exact, _ = through(tmp_path, source, *options, "png")
    data, _ = through(tmp_path, source, *options, format, "--web")
    # Small coloured text is the worst case: to fit the old size exactly, it would lose its hues.
    assert len(data) < 1.25 * len(source) < len(exact) / 2
    assert psnr(rgb(data), rgb(exact)) > 32


@pytest.mark.parametrize(
    ("own", "format"), [("GIF", "gif"), ("PNG", "png"), ("GIF", "webp"), ("GIF", "avif")]
)
@pytest.mark.slow
def test_an_animation_that_shrinks_keeps_its_frames_and_does_not_balloon(tmp_path, own, format):
    colors = screenshot().quantize(64)
    first, *rest = (screenshot(x).quantize(palette=colors, dither=0) for x in (0, 100, 200))
    source = saved(first, own, save_all=True, append_images=rest, duration=[50, 120, 200], loop=0)
    options = "--resize", "240x", "--strip", "--format"
    exact, _ = through(tmp_path, source, *options, "png")
    data, _ = through(tmp_path, source, *options, format, "--web")
    assert len(data) <= len(source)
    for (ours, time), (wanted, wanted_time) in zip(frames(data), frames(exact), strict=True):
        assert time == wanted_time
        assert psnr(ours[:14], wanted[:14]) > 30  # where it moves


def test_a_png_keeps_data_that_is_packed_more_tightly_than_ours(tmp_path):
    plain = b"".join(codec.write(read(saved(PHOTO[:40, :60], "PNG")), Target(PNG)))
    packed = imagecodecs.zopfli_encode(zlib.decompress(plain[41:-16]))  # its one IDAT
    tight = plain[:33] + chunk(b"IDAT", packed) + plain[-12:]
    source = with_chunks(tight, (b"iCCP", b"sRGB\0\0" + zlib.compress(SRGB)))
    assert through(tmp_path, source, "--web", "--strip")[0] == tight


def test_a_gif_keeps_its_frames_data_but_nothing_else():
    # Two colours take shorter codes than Pillow writes: a clear code, one pixel, and the end.
    head, frame = b"GIF89a\1\0\1\0\x80\0\0\xff\0\0\0\0\0", b",\0\0\0\0\1\0\1\0\0\2\2\x44\1\0;"
    picture = read(head + b"!\xff\x0bSomebody1.0\6secret\0" + frame + b"appended")
    assert b"".join(codec.write(picture, Target(GIF, web=True))) == head + frame


def test_a_palette_keeps_fills_and_clear_pixels_exactly():
    pixels = np.dstack([PHOTO, np.full(PHOTO.shape[:2], 255, np.uint8)])
    pixels[:20], pixels[20:40, :, 3] = (250, 251, 252, 255), 0
    (result,), error = drawings.reduced([pixels], 32)
    assert len(np.unique(result.reshape(-1, 4), axis=0)) == 32
    assert np.array_equal(result[:20], pixels[:20])
    assert np.array_equal(result[..., 3], pixels[..., 3])
    assert error < 8


@pytest.mark.slow
def test_avif_carries_exif_byte_for_byte(tmp_path):
    exif = Image.Exif()
    exif[274], exif.get_ifd(0x8769)[37500] = 1, b"a note with offsets"
    block = exif.tobytes()[6:] + b"where they point"
    source = saved(PHOTO, "PNG", exif=block)
    data, _ = through(tmp_path, source, "--web", "--metadata", "all", "--format", "avif")
    assert block in data
    assert imagecodecs.avif_decode(data).shape == PHOTO.shape
