"""Marked regions and stated sizes follow the pixels through a resize and a turn."""

import io
import re
import struct

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from enhance.metadata import exif, geometry, ifd
from enhance.picture import Metadata
from tests.formats.made import opened, saved, through
from tests.formats.test_descriptions import edited, packet, png

SUBJECT_AREA, SUBJECT_LOCATION = 37396, 41492
NAMESPACES = (
    b' xmlns:m="http://www.metadataworkinggroup.com/schemas/regions/"'
    b' xmlns:a="http://ns.adobe.com/xmp/sType/Area#"'
    b' xmlns:d="http://ns.adobe.com/xap/1.0/sType/Dimensions#"'
    b' xmlns:i="http://iptc.org/std/Iptc4xmpExt/2008-02-29/"'
    b' xmlns:exif="http://ns.adobe.com/exif/1.0/">'
)
ITEM = b'<rdf:li rdf:parseType="Resource">%s</rdf:li>'
BOUNDARIES = (
    b' i:rbShape="rectangle" i:rbUnit="pixel" i:rbX="12" i:rbY="16" i:rbW="24" i:rbH="32"/>',
    b' i:rbShape="rectangle" i:rbUnit="relative" i:rbX=".1" i:rbY=".2" i:rbW=".2" i:rbH=".4"/>',
    b' i:rbShape="circle" i:rbUnit="pixel" i:rbX="24" i:rbY="32" i:rbRx="12"/>',
    b' i:rbShape="circle" i:rbUnit="relative" i:rbX=".2" i:rbY=".4" i:rbRx=".1"/>',
    b' rdf:parseType="Resource"><i:rbShape>polygon</i:rbShape><i:rbUnit>pixel</i:rbUnit>'
    b'<i:rbVertices><rdf:Seq><rdf:li i:rbX="12" i:rbY="16"/><rdf:li i:rbX="36" i:rbY="48"/>'
    b"</rdf:Seq></i:rbVertices></i:RegionBoundary>",
)
# Each marks the white patch of `marked`.
REGIONS = packet(
    NAMESPACES + b'<m:Regions rdf:parseType="Resource">'
    b'<m:AppliedToDimensions d:w="120" d:h="80" d:unit="pixel"/><m:RegionList><rdf:Bag>'
    + ITEM % b'<m:Area a:x="0.2" a:y="0.4" a:w="0.2" a:h="0.4" a:unit="normalized"/>'
    + ITEM % b'<m:Area a:x="24" a:y="32" a:w="24" a:h="32" a:unit="pixel"/>'
    + b"</rdf:Bag></m:RegionList></m:Regions><i:ImageRegion><rdf:Bag>"
    + b"".join(ITEM % (b"<i:RegionBoundary" + each) for each in BOUNDARIES)
    + b"</rdf:Bag></i:ImageRegion><exif:SubjectArea><rdf:Seq>"
    + b"".join(b"<rdf:li>%d</rdf:li>" % number for number in (24, 32, 24, 32))
    + b"</rdf:Seq></exif:SubjectArea>"
)


def marked():
    pixels = np.zeros((80, 120, 3), np.uint8)
    pixels[16:48, 12:36] = 255
    return pixels


def block(orientation=1, size=(120, 80), area=(24, 32, 24, 32), location=(24, 32)):
    def shorts(*numbers):
        return ifd.IfdEntry(ifd.SHORT, struct.pack(f"<{len(numbers)}H", *numbers))

    inner = {exif.WIDTH: shorts(size[0]), exif.HEIGHT: shorts(size[1])}
    inner |= {SUBJECT_AREA: shorts(*area), SUBJECT_LOCATION: shorts(*location)}
    return exif.PREFIX + exif.build({exif.ORIENTATION: shorts(orientation), ifd.EXIF: inner}, "<")


def numbers(xmp, name):
    pattern = rb"""[\s<][\w-]+:%s(?:=["']|>)([-\d.]+)""" % name
    return [float(number) for number in re.findall(pattern, xmp)]


def check(data):
    """Every region lies on the white patch of the pixels as they are stored."""
    image = opened(data)
    xmp, (width, height) = image.info["xmp"], image.size
    left, top, right, bottom = image.convert("L").point(lambda v: v > 127).getbbox()
    x, y, w, h = (left + right) / 2, (top + bottom) / 2, right - left, bottom - top
    radius = min(w, h) / 2
    expected = {
        b"x": [x / width, x],
        b"y": [y / height, y],
        b"w": [width, w / width, w],
        b"h": [height, h / height, h],
        b"rbW": [w, w / width],
        b"rbH": [h, h / height],
        b"rbRx": [radius, radius / width],
        b"rbX": [left, left / width, x, x / width, left, right],
        b"rbY": [top, top / height, y, y / height, top, bottom],
        b"li": [x, y, w, h],
    }
    for name, values in expected.items():
        assert sorted(numbers(xmp, name)) == pytest.approx(sorted(values)), name
    tags = image.getexif().get_ifd(ifd.EXIF)
    assert (tags[exif.WIDTH], tags[exif.HEIGHT]) == image.size
    assert tags[SUBJECT_AREA] == (x, y, w, h)
    assert tags[SUBJECT_LOCATION] == pytest.approx((x - 0.5, y - 0.5), abs=0.5)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    "options", ["--resize 60", "--format webp", "--resize 60 --format jpg"], ids=str
)
def test_regions_follow_the_pixels(tmp_path, orientation, options):
    data = png(REGIONS, marked(), exif=block(orientation))
    check(through(tmp_path, data, *options.split())[0])


def test_regions_follow_as_exiftool_writes_them(tmp_path):
    data = edited(tmp_path / "a.png", png(REGIONS, marked(), exif=block(6)), "-XMP:Rating=2")
    check(through(tmp_path, data, "--resize", "60", "--format", "webp")[0])


def test_regions_in_a_jpegs_extension_follow(tmp_path):
    name = b"<m:Name>%s</m:Name><m:Area" % (b"long" * 20_000)
    data = png(REGIONS.replace(b"<m:Area", name, 1), marked(), exif=block())
    jpeg = through(tmp_path, data, "--format", "jpg")[0]
    assert b"AppliedToDimensions" not in opened(jpeg).info["xmp"]
    small = through(tmp_path, jpeg, "--resize", "60")[0]
    check(through(tmp_path, small, "--format", "webp")[0])


def heic(tags, orientation):
    """One whose container turns it by `orientation`, whatever its EXIF says."""
    stream = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(marked())).save(
        stream, exif=block(orientation), xmp=REGIONS, quality=-1
    )
    assert block(orientation) in stream.getvalue()
    return stream.getvalue().replace(block(orientation), tags)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("exif_agrees", [True, False])
def test_a_heic_is_described_as_its_container_turned_it(tmp_path, orientation, exif_agrees):
    data = heic(block(orientation if exif_agrees else 1), orientation)
    result = through(tmp_path, data, "--format", "png")[0]
    assert opened(result).size == ((80, 120) if orientation > 4 else (120, 80))
    assert opened(result).getexif()[exif.ORIENTATION] == 1
    check(result)


def test_a_heic_that_only_exif_turns_stays_as_it_is(tmp_path):
    check(through(tmp_path, heic(block(6), 1), "--format", "png")[0])


@pytest.mark.parametrize(
    ("size", "area", "expected"),
    [
        ((120, 80), (24, 32, 20), (24, 12, 10)),
        ((120, 80), (0, 0), (39, 0)),
        ((120, 80), (24, 32, 1, 1), (24, 12, 1, 1)),
        ((1200, 800), (240, 320, 240, 320), (24, 12, 16, 12)),  # from before an earlier resize
        ((0, 0), (500, 500, 8, 8), (1, 59, 4, 4)),  # outside, so moved to the edge
        ((120, 80), (1, 2, 3, 4, 5), (1, 2, 3, 4, 5)),
    ],
)
def test_odd_subject_areas(tmp_path, size, area, expected):
    data = saved(marked(), "JPEG", exif=block(6, size, area))
    result = through(tmp_path, data, "--resize", "60", "--format", "png")[0]
    assert opened(result).getexif().get_ifd(ifd.EXIF)[SUBJECT_AREA] == expected


def test_resolutions_swap_with_the_axes(tmp_path):
    tags = Image.Exif()
    tags[274], tags[282], tags[283], tags[ifd.EXIF] = 6, 300, 150, {41486: 10.0, 41487: 20.0}
    result = opened(through(tmp_path, saved(marked(), "JPEG", exif=tags), "--format", "png")[0])
    tags = result.getexif()
    assert (tags[282], tags[283], tags.get_ifd(ifd.EXIF)) == (150, 300, {41486: 20, 41487: 10})


@pytest.mark.parametrize("bad", [b"", b"nan", b"inf", b"1e999", b"-1e300", b"1e-320", b"0", b"x"])
def test_a_damaged_number_spoils_no_other(bad):
    move = geometry.Move((120, 80), (40, 60), 6)
    matches = list(re.finditer(rb'(?<=[">])[\d.]+(?=["<])', REGIONS))
    assert len(matches) > 30
    for found in matches:
        metadata = Metadata(xmp=REGIONS[: found.start()] + bad + REGIONS[found.end() :])
        geometry._move_regions(metadata, move)
        assert metadata.xmp.count(b"<") == REGIONS.count(b"<")
        assert b'i:rbRx="6"' in metadata.xmp or b'i:rbRx="0.15"' in metadata.xmp


def test_damaged_exif_keeps_its_length():
    sound = block(6)[len(exif.PREFIX) :]
    for at in range(len(sound)):
        for damaged in sound[:at], *(sound[:at] + b + sound[at + 1 :] for b in (b"\0", b"\xff")):
            metadata = Metadata(exif=damaged)
            geometry._move_regions(metadata, geometry.Move((120, 80), (40, 60), 6))
            assert len(metadata.exif) == len(damaged)
            assert not exif.names_adobe_rgb(damaged)
