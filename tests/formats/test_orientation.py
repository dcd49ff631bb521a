"""An orientation in XMP leaves every output the same way up."""

import io

import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageOps

from enhance.formats import convert
from enhance.pixels import arrays as px
from tests.formats.made import opened, saved, through, tiff
from tests.formats.test_extras import read
from tests.formats.test_gain_maps import made
from tests.formats.test_heic import PACKET
from tests.pictures import psnr, sample

PIXELS = sample("coffee.png", (96, 64))
FORMATS = ["jpg", "png", "tif", "webp", "avif", "jxl", "jp2", "bmp", "heic"]


def packet(turn):
    tag = b'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="%d"' % turn
    return PACKET.replace(b'xmp:Rating="4"', tag)


def views(data, format):
    """As a viewer that heeds XMP shows it, and as one that does not."""
    if format == "heic":
        return [np.array(pillow_heif.open_heif(io.BytesIO(data)))]
    frame = read(data.replace(b"tiff:Orientation", b"tiff:Unheeded___")).frames[0]
    found = [convert.shown(frame, frame.pixels)[..., ::-1]]
    return found if format == "jxl" else [*found, np.array(ImageOps.exif_transpose(opened(data)))]


def assert_turned(tmp_path, source, format, turn, *options):
    result = through(tmp_path, source, "--format", format, "--quality", 95, *options)[0]
    wanted = px.upright(PIXELS, turn)
    for view in views(result, format):
        assert view.shape == wanted.shape
        assert psnr(view, wanted) > 25


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("turn", [2, 6])
def test_xmp_alone_turns_every_format(tmp_path, format, turn):
    assert_turned(tmp_path, saved(PIXELS, "JPEG", quality=95, xmp=packet(turn)), format, turn)


@pytest.mark.parametrize("format", ["jpg", "png", "heic"])
@pytest.mark.parametrize("option", ["--strip", "--web"])
def test_xmp_alone_turns_whatever_metadata_stays(tmp_path, format, option):
    source = tiff(PIXELS, extratags=[(700, "B", 0, packet(8))])
    assert_turned(tmp_path, source, format, 8, option)


@pytest.mark.parametrize("format", ["jpg", "png", "heic"])
@pytest.mark.parametrize("turn", [1, 3])
def test_exif_outranks_xmp(tmp_path, format, turn):
    tags = Image.Exif()
    tags[274] = turn
    source = saved(PIXELS, "JPEG", quality=95, exif=tags, xmp=packet(6))
    assert_turned(tmp_path, source, format, turn)


@pytest.mark.parametrize("format", ["jpg", "png", "heic"])
def test_a_header_outranks_xmp(tmp_path, format):
    assert_turned(tmp_path, saved(PIXELS, "AVIF", quality=95, xmp=packet(6)), format, 1)


def test_a_gain_map_turns_with_its_picture():
    data = made()
    segment = b"http://ns.adobe.com/xap/1.0/\0" + packet(6)
    data = data[:2] + b"\xff\xe1" + (len(segment) + 2).to_bytes(2, "big") + segment + data[2:]
    assert read(data).frames[0].metadata.gain_map.orientation == 6
