"""Metadata is kept, across formats too, and pictures stay the right way up."""

import io
import struct
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from enhance.formats.jpeg import segments
from tests import outside
from tests.commands import IDENTITY, lines
from tests.formats.made import (
    SRGB,
    opened,
    saved,
    through,
    tiff,
    unmarked,
    with_chunks,
    with_segments,
)
from tests.pictures import photo, psnr, sample

EMBEDDING = {"jpg": "JPEG", "png": "PNG", "tif": "TIFF", "webp": "WEBP", "avif": "AVIF"}
XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Label="%s"/>'
    b"</rdf:RDF></x:xmpmeta>"
)


def exif(orientation=1):
    tags = Image.Exif()
    tags[271], tags[274] = "Maker", orientation
    tags[34665], tags[34853] = {36867: "2020:01:02 03:04:05"}, {1: "N"}
    return tags.tobytes()


def described(format, orientation=1):
    options = {"exif": exif(orientation), "icc_profile": SRGB, "xmp": XMP % b"kept", "quality": 95}
    if format == "tif":  # Pillow's own writer turns or drops some of these.
        tags = [(271, "s", 0, "Maker"), (274, "H", 1, orientation), (700, "B", 0, options["xmp"])]
        return tiff(sample(size=(64, 48)), iccprofile=SRGB, extratags=tags)
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", options["xmp"].decode())
    return saved(sample(size=(64, 48)), EMBEDDING[format], pnginfo=info, **options)


def seen(data):
    return np.asarray(ImageOps.exif_transpose(opened(data)).convert("RGB"))


@pytest.mark.parametrize("source", EMBEDDING)
@pytest.mark.parametrize("target", EMBEDDING)
def test_exif_xmp_and_icc_cross_formats(tmp_path, source, target):
    result, line = through(tmp_path, described(source), "--format", target)
    image = opened(result)
    assert (image.info["icc_profile"], unmarked(image.info["xmp"])) == (SRGB, XMP % b"kept")
    assert image.getexif()[271] == "Maker"
    if source != "tif":
        assert image.getexif().get_ifd(34665)[36867] == "2020:01:02 03:04:05"
        assert image.getexif().get_ifd(34853)[1] == "N"
    assert line["warnings"] == []


@pytest.mark.parametrize("source", EMBEDDING)
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.slow
def test_pictures_stay_the_same_way_up(tmp_path, source, orientation):
    data = described(source, orientation)
    other = ["--format", "png" if source == "jpg" else "jpg"]
    for options in ([], ["--strip"], other, [*other, "--strip"], ["--format", "bmp"]):
        result = through(tmp_path, data, *options)[0]
        assert psnr(seen(result), seen(data)) > 28
        if "--format" in options:  # and so in a viewer that ignores the tag
            assert opened(result).getexif().get(274, 1) == 1


@pytest.mark.parametrize("format", EMBEDDING)
def test_strip_leaves_only_colours_and_orientation(tmp_path, format):
    result = through(tmp_path, described(format, 6), "--strip")[0]
    assert opened(result).info["icc_profile"] == SRGB
    assert not any(secret in result for secret in (b"Maker", b"2020:01", b"kept"))


@pytest.mark.parametrize("chain", ["jpg", "png tif jpg", "tif png", "bmp png", "webp avif tif"])
def test_dpi_crosses_formats(tmp_path, chain):
    data = saved(photo(), "JPEG", dpi=(300, 150))
    for format in chain.split():
        data = through(tmp_path, data, "--format", format)[0]
    assert opened(data).info["dpi"] == pytest.approx((300, 150), abs=0.05)


@pytest.mark.parametrize("format", ["jpg", "png", "tif"])
@pytest.mark.slow
def test_iptc_and_comments_cross_formats(tmp_path, format):
    source = tmp_path / "a.jpg"
    source.write_bytes(saved(photo(), "JPEG", comment="Grüße"))
    subprocess.run([outside.tool("exiftool"), "-q", "-IPTC:City=Oslo", source], check=True)
    result, line = through(tmp_path, source.read_bytes(), "--format", format)
    back = through(tmp_path, result, "--format", "jpg", name="back")[1]
    for tags in outside.exiftool(line["output"], back["output"]):
        assert tags["IPTC:City"] == "Oslo"
        assert "Grüße" in tags.values()


@pytest.mark.parametrize("chain", ["tif", "tif tif jpg", "png jpg", "webp", "avif"])
@pytest.mark.slow
def test_maker_notes_stay_readable(tmp_path, chain):
    names = ("Canon_PowerShot_S40.jpg", "Panasonic_DMC-FZ30.jpg", "gps/DSCN0012.jpg")
    paths = sources = [outside.data("formats/exif-samples") / name for name in names]
    for step, format in enumerate(chain.split()):
        done = lines(*IDENTITY, *paths, "-o", tmp_path / str(step), "--format", format)
        paths = sorted((line["output"] for line in done), key=lambda path: "DSCN" in path)
    for before, after in zip(outside.exiftool(*sources), outside.exiftool(*paths), strict=True):
        notes = {t: v for t, v in before.items() if t.startswith(("Canon", "Panasonic", "Nikon"))}
        assert len(notes) > 20
        assert {tag: after.get(tag) for tag in notes} == notes


def test_the_thumbnail_goes(tmp_path):
    thumbnail = saved(photo(size=(8, 8)), "JPEG")
    block = b"Exif\0\0II*\0" + struct.pack("<IHHHI4sI", 8, 1, 271, 2, 4, b"Abc", 26)
    block += struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 56, 514, 4, 1, len(thumbnail), 0) + thumbnail
    result = through(tmp_path, with_segments(saved(photo(), "JPEG"), (0xE1, block)))[0]
    assert result.count(b"\xff\xd8") == 1
    assert (opened(result).getexif()[271], opened(result).getexif().get_ifd(-1)) == ("Abc", {})


PREVIEW = saved(photo(size=(24, 16)), "JPEG")


def with_note(note, more=None):
    tags = Image.Exif()
    tags[271], tags[34665] = "NIKON", {37500: note, **(more or {})}
    return tags.tobytes()


@pytest.mark.parametrize("format", [*EMBEDDING, "jxl", "jp2"])
@pytest.mark.parametrize("options", [[], ["--resize", "20"]], ids=["whole", "resized"])
@pytest.mark.slow
def test_a_maker_notes_preview_goes_and_the_note_stays_readable(tmp_path, format, options):
    note = b"Nikon\0\2\x10\0\0II*\0" + struct.pack("<IH", 8, 2)
    note += struct.pack("<HHI4sHHIII", 4, 2, 4, b"RAW", 0x11, 4, 1, 38, 0)
    note += struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 68, 514, 4, 1, len(PREVIEW), 0)
    data = saved(photo(), "JPEG", exif=with_note(note + PREVIEW))
    line = through(tmp_path, data, "--format", format, *options)[1]
    (tags,) = outside.exiftool(line["output"])
    assert (tags["Nikon:Quality"], line["warnings"]) == ("RAW", [])
    command = [outside.tool("exiftool"), "-b", "-PreviewImage"]
    for path, expected in ((line["input"], PREVIEW), (line["output"], b"")):
        assert subprocess.run([*command, path], capture_output=True).stdout.strip(b"\0") == expected


@pytest.mark.parametrize(
    "preview",
    [
        b"\2" + PREVIEW[1:],
        saved(photo(), "JPEG", progressive=True),
        saved(photo(), "JPEG", restart_marker_blocks=1),
        with_segments(PREVIEW, (0xE1, b"Exif\0\0" + PREVIEW)),
        PREVIEW * 2,
    ],
    ids=["Minolta", "progressive", "restarts", "nested", "two"],
)
def test_any_makers_preview_is_blanked_and_nothing_else(preview):
    lookalike, blank = b"\xff\xd8\xff\xe1\0\x40tags\xff\xd9", bytes(len(preview))
    block = with_note(lookalike + preview + lookalike)[6:] + preview  # also outside the note
    assert segments.blanked_exif(block) == block.replace(preview, blank)


def test_a_cut_preview_spares_what_follows_it():
    for size in range(len(PREVIEW) - 40, len(PREVIEW)):
        result = segments.blanked_exif(with_note(PREVIEW[:size] + b"more tags")[6:])
        assert b"more tags" in result
        assert b"\xff\xd8" not in result


def test_a_picture_in_another_tag_is_no_preview():
    block = with_note(b"a note", {65000: PREVIEW})[6:]
    assert segments.blanked_exif(block) == block


def test_previews_in_a_makers_segments_go(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (300, 300, 3), np.uint8)
    large, flashpix = saved(noise, "JPEG", quality=95), b"FPXR\0\0\2" + bytes(6)
    segments = [(0xE3, large[:65533]), (0xE4, large[65533:]), (0xE5, b"other")]
    segments += [(0xE2, flashpix + part) for part in (b"head" + PREVIEW[:99], PREVIEW[99:])]
    segments += [(0xE1, exif()), (0xE1, with_note(PREVIEW))]
    result = through(tmp_path, with_segments(saved(photo(), "JPEG"), *segments))[0]
    assert not any(part in result for part in (large[99:199], large[-99:], PREVIEW[-99:]))
    assert all(part in result for part in (b"other", flashpix + b"head", b"NIKON"))


def test_large_blocks_span_jpeg_segments(tmp_path):
    info, packet, icc = PngImagePlugin.PngInfo(), XMP % (b"long" * 40_000), SRGB + bytes(150_000)
    info.add_itxt("XML:com.adobe.xmp", packet.decode())
    data = saved(photo(), "PNG", pnginfo=info, icc_profile=icc)
    jpeg = through(tmp_path, data, "--format", "jpg")[0]
    assert opened(jpeg).info["icc_profile"] == icc
    assert b"long" * 40_000 in opened(through(tmp_path, jpeg, "--format", "png")[0]).info["xmp"]


def test_png_chunks_are_kept(tmp_path):
    chunks = [
        (b"gAMA", struct.pack(">I", 100_000)),
        (b"iTXt", b"Title\0\0\0de\0Titel\0K\xc3\xa4se"),
    ]
    data = with_chunks(saved(photo(), "PNG"), *chunks)
    result = through(tmp_path, data)[0]
    assert all(name + body in result for name, body in chunks)

    jpeg = opened(through(tmp_path, data, "--format", "jpg")[0])
    assert jpeg.info["comment"].decode() == "Title: Käse"
    grey = Image.new("RGB", (1, 1), (128,) * 3)
    shown = ImageCms.profileToProfile(grey, io.BytesIO(jpeg.info["icc_profile"]), io.BytesIO(SRGB))
    assert shown.getpixel((0, 0)) == pytest.approx((188,) * 3, abs=1)  # linear 0.5 in sRGB


def test_hdr_colour_numbers_cross_png_and_avif(tmp_path):
    data = with_chunks(saved(photo(), "PNG"), (b"cICP", bytes([9, 16, 0, 1])))
    avif = through(tmp_path, data, "--format", "avif")[0]
    assert b"cICP\x09\x10\0\1" in through(tmp_path, avif, "--format", "png")[0]
    assert "colour profile" in through(tmp_path, avif, "--format", "jpg")[1]["warnings"][0]


def test_an_avif_crop_is_kept_or_applied(tmp_path):
    data = (outside.data("formats/avif-link-u") / "kimono.crop.avif").read_bytes()
    result = through(tmp_path, data)[0]
    assert data[data.index(b"clap") :][:36] in result
    before, after = (seen(through(tmp_path, each, "--format", "png")[0]) for each in (data, result))
    assert before.shape == (330, 385, 3)
    assert psnr(before, after) > 35


def test_a_lost_profile_is_a_warning(tmp_path):
    data = saved(photo(), "PNG", icc_profile=SRGB)
    bmp, line = through(tmp_path, data, "--format", "bmp")
    assert (line["warnings"], opened(bmp).tobytes()) == ([], opened(data).tobytes())
    assert opened(through(tmp_path, bmp, "--format", "png")[0]).info["icc_profile"] == SRGB
    assert "colour profile" in through(tmp_path, data, "--format", "ppm")[1]["warnings"][0]


@pytest.mark.parametrize("options", [{}, {"bigtiff": True}, {"byteorder": ">"}], ids=str)
def test_geotiff_tags_survive(tmp_path, options):
    geo = {33550: (30.0, 30.0, 0.0), 33922: (0.0, 0.0, 0.0, 4e5, 5e6, 0.0), 34735: (1, 1, 0, 0)}
    tags = [(tag, "H" if tag == 34735 else "d", len(value), value) for tag, value in geo.items()]
    data = tiff(photo(1, "uint16"), extratags=tags, **options)
    page = tifffile.TiffFile(io.BytesIO(through(tmp_path, data, method=["mdr"])[0])).pages[0]
    assert {tag: page.tags[tag].value for tag in geo} == geo
    assert "GeoTIFF" in through(tmp_path, data, "--format", "png")[1]["warnings"][0]
