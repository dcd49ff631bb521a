"""A gain map follows its picture. libultrahdr, through imagecodecs, is the independent reader."""

import io
import re
import struct
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pytest
from PIL import Image

from enhance.formats.jpeg import segments
from enhance.metadata import exif, rdf, xmp
from tests import outside
from tests.commands import call, lines
from tests.formats.made import through
from tests.pictures import sample

REAL = (
    "adobe-cameraraw15-seine adobe-photoshop-paris apple-iphone13mini-new iso-pixel6pro-thumbnail"
)
REAL = [*REAL.split(), "iso-small", "ultrahdr-pixel6pro"]
MOVIE = b"\0\0\0\x18ftypmp42\0\0\0\0isommp42" + b"\0\0\0\x48mdat" + bytes(range(64))
DIRECTORY = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description rdf:about=""
 xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"
 xmlns:GCamera="http://ns.google.com/photos/1.0/camera/" GCamera:MotionPhoto="1"
 xmlns:Container="http://ns.google.com/photos/1.0/container/"
 xmlns:Item="http://ns.google.com/photos/1.0/container/item/"><Container:Directory><rdf:Seq>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="Primary"
 Item:Mime="image/jpeg"/></rdf:li>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="GainMap" Item:Mime="image/jpeg"
 Item:Length="%d"/></rdf:li>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="MotionPhoto" Item:Mime="video/mp4"
 Item:Length="%d"/></rdf:li></rdf:Seq></Container:Directory></rdf:Description></rdf:RDF></x:xmpmeta>"""


def made(*extra, level=0.3):
    """A dim scene with a lamp in one corner, and further segments."""
    light = (sample(size=(640, 480))[..., ::-1] / 255) ** 2.2 * level
    light[40:160, 60:220] = 13 * level
    data = imagecodecs.ultrahdr_encode(np.dstack([light, np.ones((480, 640))]).astype(np.float16))
    # MPF counts from its own segment, so what is put before that one moves no offset.
    return data[:2] + b"".join(segments.Segment(0xE1, each).packed() for each in extra) + data[2:]


def real(name):
    return (outside.data("gainmap") / f"{name}.jpg").read_bytes()


def gain_map(data):
    """As the MPF index gives it, which Pillow reads."""
    (main, second), base = Image.open(io.BytesIO(data))._getmp()[0xB002], data.index(b"MPF\0") + 4
    part = data[base + second["DataOffset"] :][: second["Size"]]
    assert (data[main["Size"] - 2 :][:4], part[-2:]) == (b"\xff\xd9\xff\xd8", b"\xff\xd9")
    return part


def light(data):
    """The luminance on an HDR screen and on an ordinary one, where white is 1."""
    hdr = imagecodecs.ultrahdr_decode(data)[..., :3].astype(np.float32)
    sdr = np.float32(Image.open(io.BytesIO(data)).convert("RGB")) / 255
    sdr = np.where(sdr < 0.04045, sdr / 12.92, ((sdr + 0.055) / 1.055) ** 2.4)
    return hdr.mean(axis=2), sdr.mean(axis=2)


def boost(data):
    """In stops."""
    hdr, sdr = light(data)
    return np.log2((hdr + 0.05) / (sdr + 0.05))


def enhanced(data, *flags):
    Path("a.jpg").write_bytes(data)
    (line,) = lines("auto", "a.jpg", "-o", "b.jpg", "--exposure", "1", *flags)
    assert line["fit"]["changed"]
    assert not any("gain map" in warning for warning in line["warnings"])
    return Path("b.jpg").read_bytes()


def pointers(data):
    main = data[: segments.read(data)[1]]
    signs = b'hdrgm:Version="1.0"', b'"GainMap"', segments.ISO, b"AMPF"
    return [sign in main for sign in signs]


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("flags", ["", "--resize 200", "--web --metadata no-location"])
def test_every_form_is_carried_and_announced_as_it_was(here, name, flags):
    source = real(name)
    result = enhanced(source, *flags.split())
    part, old = gain_map(result), source[segments.read(source)[1] :]
    assert result.endswith(part)
    assert pointers(result) == pointers(source)
    parameters = [
        each.payload
        for each in segments.headers(old[old.index(segments.START) :])
        if each.payload.startswith((xmp.PREFIX, segments.ISO))
    ]
    assert parameters
    assert all(payload in part for payload in parameters)
    lengths = [int(length) for length in re.findall(rb'Item:Length="(\d+)"', result)]
    assert lengths == [len(part)] * (b'"GainMap"' in source)
    (width, height), (across, down) = (Image.open(io.BytesIO(d)).size for d in (result, part))
    assert across / down == pytest.approx(width / height, rel=0.02)
    assert across <= width or not flags.startswith("--resize")
    assert rdf.parse(Image.open(io.BytesIO(result)).info["xmp"])


@pytest.mark.parametrize("name", ["made", "iso-pixel6pro-thumbnail", "iso-small"])
@pytest.mark.parametrize("size", [None, 240])
def test_highlights_do_not_run_away_and_no_halo_appears(here, name, size):
    source = made() if name == "made" else real(name)
    result = enhanced(source, *["--resize", size] * bool(size))
    before, after = boost(source), boost(result)
    assert light(result)[0].max() <= 1.1 * 2 ** max(np.log2(light(source)[0].max()), before.max())
    # A halo would be a band beside an edge in which the boost differs from what it was.
    before = cv2.resize(before, after.shape[::-1], interpolation=cv2.INTER_AREA)
    lit = cv2.resize(light(source)[1], after.shape[::-1], interpolation=cv2.INTER_AREA) > 0.2
    assert np.quantile(abs(cv2.blur(after - before, (5, 5)))[lit], 0.99) < 0.35


def test_it_is_turned_with_the_picture(here):
    tags = Image.Exif()
    tags[exif.ORIENTATION] = 6
    source = made(tags.tobytes())
    after = boost(enhanced(source, "--web", "--metadata", "all"))
    assert np.corrcoef(after.ravel(), np.rot90(boost(source), -1).ravel())[0, 1] > 0.9


@pytest.mark.parametrize("is_resized", [False, True])
def test_it_stands_before_a_motion_photos_video(here, is_resized):
    source = made(xmp.PREFIX + DIRECTORY % (len(gain_map(made())), len(MOVIE))) + MOVIE
    result = enhanced(source, *["--resize", 200] * is_resized)
    items = re.findall(rb'Semantic="(\w+)"(?:[^>]*Length="(\d+)")?', result)
    part, video = gain_map(result), [(b"MotionPhoto", b"%d" % len(MOVIE))] * (not is_resized)
    assert items == [(b"Primary", b""), (b"GainMap", b"%d" % len(part)), *video]
    assert result.endswith(part + MOVIE * (not is_resized))
    assert boost(result).max() > 1


def test_in_place_needs_no_backup(here):
    Path("a.jpg").write_bytes(source := made())
    call("mdr", "a.jpg", "--in-place")
    assert Path("a.jpg").read_bytes() != source
    assert gain_map(Path("a.jpg").read_bytes()) == gain_map(source)


@pytest.mark.parametrize("flags", ["--metadata credit", "--strip", "--web", "--format png"])
def test_what_drops_it_says_so(tmp_path, flags):
    result, line = through(tmp_path, made(), *flags.split())
    assert "dropped its gain map" in line["warnings"]
    assert not re.search(rb"hdrgm:|MPF\0|ts:21496", result)


def test_no_location_clears_the_maps_own_metadata(here):
    source, note = made(), segments.Segment(0xFE, b"GPS 48.8584, 2.2945").packed()
    start = len(source) - len(gain_map(source)) + 2
    source = source[:start] + note + source[start:]
    assert b"48.8584" in enhanced(source)
    assert b"48.8584" not in enhanced(source, "--metadata", "no-location")


def test_a_map_that_is_cut_short_or_far_too_large_is_dropped_by_name(tmp_path):
    source = made()
    frame = source.rindex(b"\xff\xc0") + 5
    for data in (
        source[:-200],
        source[:frame] + struct.pack(">HH", 60000, 60000) + source[frame + 4 :],
    ):
        assert "dropped its gain map" in through(tmp_path, data)[1]["warnings"]
