"""Metadata stays true of the new pixels, and where readers look for it."""

import re
import struct
import subprocess
import zlib

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from enhance.metadata import exif as exif_block
from enhance.metadata import ifd
from tests import outside
from tests.formats.made import SRGB, chunk, opened, saved, through, with_chunks
from tests.formats.test_metadata import XMP, exif
from tests.pictures import photo

FACE = (
    b' xmlns:mwg-rs="http://www.metadataworkinggroup.com/schemas/regions/"'
    b' xmlns:a="http://ns.adobe.com/xmp/sType/Area#"'
    b' xmlns:stDim="http://ns.adobe.com/xap/1.0/sType/Dimensions#"'
    b' xmlns:MP="http://ns.microsoft.com/photo/1.2/"'
    b' xmlns:MPRI="http://ns.microsoft.com/photo/1.2/t/RegionInfo#"'
    b' xmlns:MPReg="http://ns.microsoft.com/photo/1.2/t/Region#">'
    b'<mwg-rs:Regions rdf:parseType="Resource">'
    b'<mwg-rs:AppliedToDimensions stDim:w="60" stDim:h="40" stDim:unit="pixel"/>'
    b'<mwg-rs:RegionList><rdf:Bag><rdf:li rdf:parseType="Resource">'
    b'<mwg-rs:Area a:x="0.2" a:y="0.4" a:w="0.2" a:h="0.4" a:unit="normalized"/>'
    b"</rdf:li></rdf:Bag></mwg-rs:RegionList></mwg-rs:Regions>"
    b'<MP:RegionInfo rdf:parseType="Resource"><MPRI:Regions><rdf:Bag>'
    b'<rdf:li MPReg:Rectangle="0.1, 0.2, 0.2, 0.4"/></rdf:Bag></MPRI:Regions></MP:RegionInfo>'
)


def packet(rest):
    return (XMP % b"kept").replace(b"/>", rest + b"</rdf:Description>")


def png(xmp, pixels=None, **options):
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", xmp.decode())
    return saved(photo() if pixels is None else pixels, "PNG", pnginfo=info, **options)


def edited(path, data, *changes):
    path.write_bytes(data)
    subprocess.run(
        [outside.tool("exiftool"), "-q", "-overwrite_original", *changes, path], check=True
    )
    return path.read_bytes()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.slow
def test_face_regions_turn_with_the_pixels(tmp_path, orientation):
    pixels = np.zeros((40, 60), np.uint8)
    pixels[8:24, 6:18] = 255
    data = png(packet(FACE), pixels, exif=exif(orientation))
    if orientation % 2:  # exiftool turns attributes into elements
        data = edited(tmp_path / "a.png", data, "-XMP:Rating=2")
    result, line = through(tmp_path, data, "--format", "tif")
    (tags,), image = outside.exiftool(line["output"]), opened(result)
    left, top, right, bottom = np.divide(image.getbbox(), image.size * 2)
    size = [right - left, bottom - top]
    area = [float(tags[f"XMP-mwg-rs:RegionArea{name}"]) for name in "XYWH"]
    assert area == pytest.approx([(left + right) / 2, (top + bottom) / 2, *size])
    rectangle = [float(number) for number in tags["XMP-MP:RegionRectangle"].split(",")]
    assert rectangle == pytest.approx([left, top, *size])
    assert tuple(tags[f"XMP-mwg-rs:RegionAppliedToDimensions{n}"] for n in "WH") == image.size


@pytest.mark.parametrize("format", ["jpg", "png", "tif"])
@pytest.mark.parametrize("size", [10, 30_000])
@pytest.mark.slow
def test_an_xmp_thumbnail_is_dropped(tmp_path, format, size):
    source = tmp_path / f"a.{format}"
    (tmp_path / "small").write_bytes(b"old" * size)
    Image.fromarray(photo()).save(source)
    changes = (f"-XMP:ThumbnailImage<={tmp_path / 'small'}", "-XMP:Label=kept")
    data = edited(source, source.read_bytes(), *changes)
    result, line = through(tmp_path, data)
    assert (b"b2xkb2xk" in data, b"b2xkb2xk" in result) == (True, False)
    assert outside.exiftool(line["output"])[0]["XMP-xmp:Label"] == "kept"


@pytest.mark.parametrize("format", ["jpg", "png"])
@pytest.mark.slow
def test_small_properties_stay_in_the_standard_packet(tmp_path, format):
    source, long = tmp_path / f"a.{format}", "long" * 25_000
    Image.fromarray(photo()).save(source)
    data = edited(source, source.read_bytes(), "-XMP:Rating=4", f"-XMP:Description={long}")
    for _ in range(2):
        data, line = through(tmp_path, data, "--format", "jpg")
        assert re.search(rb"Rating\W+4", opened(data).info["xmp"])
        (tags,) = outside.exiftool(line["output"])
        assert (tags["XMP-dc:Description"], tags["XMP-xmp:Rating"]) == (long, 4)
        assert tags["XMP-xmpNote:HasExtendedXMP"].encode() + b"\0\1" in data


def test_cicp_outranks_a_png_profile(tmp_path):
    linear = (b"cICP", bytes([1, 8, 0, 1]))
    data = with_chunks(saved(photo(), "PNG", icc_profile=SRGB), (b"cICP", bytes([12, 13, 0, 1])))
    same = through(tmp_path, data)[0]
    assert (opened(same).info["icc_profile"], b"cICP\x0c\x0d" in same) == (SRGB, True)
    assert opened(through(tmp_path, data, "--format", "jpg")[0]).info["icc_profile"] != SRGB
    data = with_chunks(saved(photo(), "PNG", icc_profile=SRGB), linear)
    avif = through(tmp_path, data, "--format", "avif")[0]
    assert (b"nclx\0\1\0\x08" in avif, SRGB in avif) == (True, False)


def test_late_png_chunks_move_ahead_unless_that_changes_the_colours(tmp_path):
    data = saved(photo(), "PNG")
    late = chunk(b"eXIf", exif()[6:]) + chunk(b"iCCP", b"x\0\0" + zlib.compress(SRGB))
    result, line = through(tmp_path, data[:-12] + late + data[-12:])
    assert result.index(b"eXIf") < result.index(b"IDAT")
    assert (b"iCCP" in result, line["warnings"]) == (False, ["dropped a misplaced iCCP chunk"])


@pytest.mark.parametrize("density", [(0, 1, 1), (0, 72, 72), (1, 1, 1)])
def test_exif_resolution_outranks_a_jfif_aspect(tmp_path, density):
    tags = Image.Exif()
    tags[282], tags[283], tags[296] = 300.0, 300.0, 2
    data = saved(photo(), "JPEG", exif=tags)
    data = data[:13] + struct.pack(">BHH", *density) + data[18:]
    result = through(tmp_path, data, "--format", "png")[0]
    assert opened(result).info["dpi"] == pytest.approx((300, 300), abs=0.05)


@pytest.mark.parametrize("format", ["png", "tif"])
def test_utf8_exif_text_survives_a_rebuilt_directory(tmp_path, format):
    name = "Zoë Müller\0".encode()
    tags = {274: ifd.IfdEntry(3, b"\6\0"), 315: ifd.IfdEntry(2, name)}
    block = exif_block.build(tags, "<").replace(b"\x3b\1\2\0", b"\x3b\1\x81\0")
    data = saved(photo(), "JPEG", exif=exif_block.PREFIX + block)
    result = through(tmp_path, data, "--format", format)[0]
    parsed = exif_block.parse(opened(result).info["exif"][6:] if format == "png" else result)[0]
    assert parsed[315][:2] == (129, name)
