"""JPEG's decoding: damage behind harmless flaws, padding, large and reduced pictures."""

import io
import os
import re
import struct

import cv2
import numpy as np
import pytest
from PIL import Image

from enhance.formats import codec, opencv
from enhance.formats.jpeg import codec as jpeg_codec
from enhance.formats.jpeg import segments
from enhance.picture import FormatError, Source
from tests.formats.made import saved
from tests.formats.test_metadata import exif
from tests.pictures import psnr, sample

END, RESTART = b"\xff\xd9", re.compile(rb"\xff[\xd0-\xd7]")


def read(data, reduction=None, limit=500):
    return codec.read(Source(io.BytesIO(data), limit, reduction=reduction))


def jpeg(size=(203, 117), **options):
    return saved(sample(size=size), "JPEG", quality=90, **options)


def padded(data, padding=bytes(16)):
    head, scan, rest = data.partition(b"\xff\xda")
    return head + scan + RESTART.sub(lambda match: padding + match[0], rest)


FLAWS = {
    "stray": lambda data: data.replace(b"\xff\xda", b"abc\xff\xda", 1),
    "version": lambda data: data.replace(b"JFIF\0\1", b"JFIF\0\7"),
    "scan": lambda data: data.replace(b"\x11\0\x3f\0", b"\x11\0\0\0", 1),
    "padded": padded,
    "a byte": lambda data: padded(data, b"\0"),
    "pattern": lambda data: padded(data, b"\x12\x34" * 9),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("progressive", [False, True])
def test_a_harmless_flaw_is_read_and_hides_no_cut(flaw, progressive):
    sound = jpeg(progressive=progressive, restart_marker_rows=1)
    data = FLAWS[flaw](sound)
    assert (data != sound) == (flaw != "scan" or not progressive)  # That flaw is sequential only.
    picture = read(data)
    assert np.array_equal(picture.frames[0].pixels, read(sound).frames[0].pixels)
    assert picture.warnings == []
    last = list(RESTART.finditer(data))[-1]
    for cut in (len(data) // 2, last.start(), last.end(), len(data) - 30):
        for reduction in (1, 8):
            with pytest.raises(FormatError, match="damaged"):
                read(data[:cut] + END, lambda *size, n=reduction: n)


def test_an_interval_that_ends_early_is_not_taken_for_padding():
    data = jpeg(restart_marker_rows=1)
    at = list(RESTART.finditer(data))[2].start()
    with pytest.raises(FormatError, match="extraneous"):
        read(data[:at] + bytes(range(1, 90)) + data[at:])


def test_a_size_that_the_file_is_too_short_for_is_refused():
    size = struct.pack(">HH", 16, 16)
    data = jpeg((16, 16)).replace(b"\x08" + size, b"\x08" + struct.pack(">HH", 20000, 24000))
    with pytest.raises(FormatError, match="too short for the 24000x20000 pixels"):
        read(data)
    blank = saved(np.zeros((2000, 2000), np.uint8), "JPEG", optimize=True, progressive=True)
    assert read(blank).frames[0].pixels.shape == (2000, 2000)


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_a_large_picture_has_the_same_pixels_and_its_damage_is_seen(monkeypatch, mode):
    monkeypatch.setattr(jpeg_codec, "_LARGE_SAMPLES", 1000)
    image = Image.fromarray(sample(size=(301, 207))).convert(mode)
    data = saved(image, "JPEG", exif=exif(6))
    expected = opencv.decode(data)
    with monkeypatch.context() as patch:
        if hasattr(os, "memfd_create"):  # The fallback would give `expected` by definition.
            patch.setattr(opencv, "decode", None)
        assert np.array_equal(read(data).frames[0].pixels, expected)
    half = data[: len(data) // 2]
    no_table = data.replace(b"\xff\xdb", b"\xff\xe9")
    for broken in (half, half + END, FLAWS["stray"](half) + END, no_table):
        with pytest.raises(FormatError, match="damaged"):
            read(broken)


@pytest.mark.parametrize("mode", ["RGB", "L", "CMYK"])
@pytest.mark.parametrize("reduction", [1, 2, 4, 8])
def test_a_reduced_picture_is_the_stored_one_made_smaller(mode, reduction):
    image = Image.fromarray(sample(size=(320, 240))).convert(mode)
    data, asked = saved(image, "JPEG", quality=95, exif=exif(6)), []
    small = read(data, lambda *size: asked.append(size) or reduction).frames[0].pixels
    size = (320 // reduction, 240 // reduction)
    expected = cv2.resize(read(data).frames[0].pixels, size, interpolation=cv2.INTER_AREA)
    assert (asked, small.shape) == ([(240, 320)], expected.shape)
    assert psnr(small, expected) > 35
    with pytest.raises(FormatError, match="over the limit"):
        read(data, lambda *size: reduction, 0.07)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("options", [{}, {"progressive": True, "subsampling": 1}])
def test_the_layout_is_the_one_that_pillow_reads(mode, options):
    stream = io.BytesIO()
    Image.fromarray(sample(size=(40, 30))).convert(mode).save(stream, "JPEG", **options)
    layout, image = segments.layout(stream.getvalue()), Image.open(stream)
    assert (layout.width, layout.height) == image.size
    assert layout.is_progressive == ("progressive" in image.info)
    assert [(*each[:3], sorted(each.steps)) for each in layout.components] == [
        (*each[:3], sorted(image.quantization[each[3]])) for each in image.layer
    ]


@pytest.mark.parametrize(
    ("offset", "new", "cause"),
    [(4, b"\x0c", "203x117 pixels of 12 bits"), (5, b"\0\0", "203x0"), (1, b"\xe9", "no header")],
)
def test_a_frame_that_cannot_be_decoded_is_described(offset, new, cause):
    data = jpeg()
    at = data.index(b"\xff\xc0") + offset
    with pytest.raises(FormatError, match=cause):
        read(data[:at] + new + data[at + len(new) :])
