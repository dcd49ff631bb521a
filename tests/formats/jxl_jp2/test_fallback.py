"""JPEG XL where imagecodecs hides libjxl's symbols, checked against libjxl itself."""

import contextlib
import ctypes
from types import SimpleNamespace
from unittest import mock

import imagecodecs
import numpy as np
import pytest

from enhance.catalog import JXL, PNG
from enhance.formats.jxl import header, libjxl
from enhance.picture import FormatError, Frame, Metadata, Picture
from tests.formats.made import animation, saved, through
from tests.formats.test_jxl_jp2 import WIDE, decoded, encoded, read, written
from tests.formats.test_metadata import XMP, exif
from tests.pictures import distance, photo, psnr, sample


@contextlib.contextmanager
def hidden():
    """Every library loads, and exports nothing."""
    with mock.patch.object(ctypes, "CDLL", return_value=SimpleNamespace()):
        libjxl._library.cache_clear()
        assert not libjxl.is_present()
    try:
        yield
    finally:
        libjxl._library.cache_clear()


def made(pixels, quality=None, metadata=None, **fields):
    frame = Frame(pixels, metadata or Metadata(), **fields)
    return written(Picture(JXL, [frame]), JXL, quality=quality)


def again(data, format=JXL):
    """The file read and written by the fallback, and the picture with its warnings."""
    with hidden():
        picture = read(data)
        return written(picture, format), picture


def facts(data):
    (frame,) = read(data).frames
    info = libjxl.Info.from_buffer_copy(frame.encoding["info"])
    depth = info.bits, info.exponent_bits, info.nits
    return frame.metadata, frame.quality, frame.encoding["color"], depth


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("kind", ["uint8", "12 bits", "uint16", "float16", "float32"])
def test_depth_alpha_and_loss_are_kept(channels, quality, kind):
    pixels = photo(channels, "uint16" if kind == "12 bits" else kind)
    if kind == "float16":
        data = encoded(pixels, "jxl", level=quality)
    else:
        data = made(pixels, quality, bits=12 * (kind == "12 bits"))
    result, picture = again(data)
    assert (picture.warnings, picture.losses, facts(result)) == ([], [], facts(data))
    old, new = (np.atleast_3d(read(each).frames[0].pixels) for each in (data, result))
    if channels in (2, 4):
        assert distance(old[..., -1], new[..., -1]) <= 16 * (kind == "12 bits" and bool(quality))
        old, new = old[old[..., -1] > 0], new[old[..., -1] > 0]
    assert psnr(new, old) > 35 if quality else np.array_equal(new, old)


@pytest.mark.parametrize("size", [(1, 1), (3, 2), (2, 4), (64, 64), (48, 32), (600, 3)])
@pytest.mark.parametrize("channels", [1, 2, 3])
def test_any_size_is_kept(size, channels):
    data = made(photo(channels, size=size))
    assert np.array_equal(decoded(again(data)[0]), decoded(data))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_exif_and_xmp_are_kept(tmp_path, orientation):
    jpeg = saved(sample(size=(64, 48)), "JPEG", exif=exif(orientation), xmp=XMP % b"kept")
    data = imagecodecs.jpegxl_encode_jpeg(jpeg)
    with hidden():
        result, line = through(tmp_path, data)
    metadata = read(result).frames[0].metadata
    assert (metadata.orientation, line["warnings"]) == (orientation, [])
    assert (b"Maker" in metadata.exif, b"kept" in metadata.xmp) == (True, True)
    assert psnr(decoded(result), decoded(data)) > 30


@pytest.mark.parametrize("cicp", [(9, 16), (9, 18), (12, 13), (1, 1)])
@pytest.mark.parametrize("quality", [None, 90])
def test_enumerated_colours_are_kept(cicp, quality):
    data = made(photo(3, "uint16"), quality, Metadata(color={b"cICP": bytes([*cicp, 0, 1])}))
    result, picture = again(data)
    assert facts(result)[::2] == facts(data)[::2]
    assert facts(result)[3] == facts(data)[3]
    assert np.array_equal(decoded(result), decoded(data))
    assert [text[:16] for text in picture.warnings] == ["written lossless"] * bool(quality)


def test_custom_colours_are_kept_and_become_a_profile():
    own = libjxl.Color(white=2, primaries=2, transfer=header.GAMMA, gamma=1 / 1.8, intent=1)
    own.white_xy[:], own.primaries_xy[:] = (0.3457, 0.3585), (0.73, 0.27, 0.1, 0.8, 0.1, -0.01)
    data = made(photo(), encoding={"color": bytes(own)})
    assert facts(again(data)[0]) == facts(data)
    ours, theirs = (read(each).frames[0].metadata.icc for each in (again(data, PNG)[0], data))
    spaces = {"colorspace": "rgb", "outcolorspace": "rgb", "intent": 1}
    assert distance(imagecodecs.cms_transform(photo(), ours, theirs, **spaces), photo()) <= 1


def test_a_profile_is_never_dropped_silently():
    lossless, lossy = (made(photo(), quality, Metadata(icc=WIDE)) for quality in (None, 90))
    result, picture = again(lossless)
    assert "colour profile" in picture.losses
    assert np.array_equal(decoded(result), decoded(lossless))
    with pytest.raises(FormatError, match="ICC profile needs libjxl"):
        again(lossy)
    picture = again(saved(photo(), "PNG", icc_profile=WIDE))[1]
    assert picture.warnings[0].startswith("dropped its colour profile, as writing")


def test_an_animation_is_refused():
    png = animation("png")
    for data in (png, written(read(png), JXL)):
        with pytest.raises(FormatError, match="animated JPEG XL needs libjxl"):
            again(data)


def built(*frames, **fields):
    info = libjxl.Info(width=60, height=40, bits=8, colors=3, orientation=1, **fields)
    color = libjxl.Color(white=1, primaries=1, transfer=13)
    return libjxl.encode(libjxl.Image(info, color, frames=[(f, 0) for f in frames]), [], None)


def test_layers_extra_channels_and_deeper_alpha_are_losses():
    assert again(built(photo(), photo(seed=1)))[1].losses == ["layers, if any"]
    assert again(built(photo(4), extras=1, alpha_bits=16))[1].losses == ["alpha's depth"]
    result, picture = again(encoded(np.stack([photo(1)] * 5), "jxl", planar=True))
    assert picture.losses == ["extra channels"]
    assert np.array_equal(decoded(result), photo(1))


def test_premultiplied_alpha_is_undone():
    data = built(
        np.full((40, 60, 4), (100, 50, 20, 128), "u1"), extras=1, alpha_bits=8, premultiplied=1
    )
    assert distance(again(data)[1].frames[0].pixels, read(data).frames[0].pixels) <= 1


def test_negative_floats_are_written():
    data = made(photo(3, "float32") - 0.2)
    assert np.array_equal(decoded(again(data)[0]), decoded(data))


def test_the_limit_holds_and_damage_is_an_error():
    data = made(photo(4), metadata=Metadata(orientation=6, xmp=XMP % b"kept"))
    bare = header.unwrap(data)[0]
    with hidden():
        with pytest.raises(FormatError, match=r"0\.0024 megapixels is over the limit"):
            read(data, 0.002)
        for cut in (data[:20], data[:-20], *(bare[:size] for size in (2, 5, 9, 30, 900))):
            with pytest.raises(FormatError, match="damaged"):
                read(cut)
        for bit in range(16, 160):
            flipped = bytearray(bare)
            flipped[bit // 8] ^= 1 << bit % 8
            with contextlib.suppress(FormatError):
                read(bytes(flipped), 1)
