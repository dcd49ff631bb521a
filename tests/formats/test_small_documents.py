"""`page --tones` is stored with one channel or one bit, and `--format pdf` wraps a picture."""

import io
import json
import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import cv2
import numpy as np
import pikepdf
import pytest
import tifffile
from pikepdf import Name
from PIL import Image, ImageCms, ImageOps

from enhance import catalog
from tests import outside
from tests.commands import call, lines, statuses
from tests.formats import test_pdf
from tests.formats.test_pdf import FILL, HIDDEN, SCAN, document, opened

pytestmark = pytest.mark.usefixtures("here")

GREY = np.ascontiguousarray(SCAN[..., 1])
INK = np.where(cv2.divide(GREY, cv2.blur(GREY, (31, 31)), scale=255) > 220, 255, 0).astype(np.uint8)
PRINT, PHOTO = Image.fromarray(INK).convert("RGB"), Image.fromarray(SCAN)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
BILEVEL, UNCHANGED = ("page", "--tones", "bilevel"), ("mdr", "--strength", "0")


def image_of(pdf):
    return pdf.pages[0].Resources.XObject.Scan


def decoded(image):
    return pikepdf.PdfImage(image).as_pil_image()


@pytest.mark.parametrize("source", ["png", "tif", "bmp"])
@pytest.mark.parametrize("format", ["tif", "png", "pnm", "bmp"])
def test_black_and_white_is_stored_with_one_bit(source, format):
    PRINT.save(f"a.{source}", icc_profile=SRGB)
    (line,) = lines(*BILEVEL, f"a.{source}", "-o", f"b.{format}")
    with Image.open(f"b.{format}") as result:
        assert (result.mode, result.info.get("icc_profile"), line["warnings"]) == ("1", None, [])
        assert format != "tif" or result.info["compression"] == "group4"
        assert (np.array(result.convert("L")) == INK).mean() > 0.99


@pytest.mark.parametrize("format", catalog.WRITABLE, ids=lambda format: format.name)
@pytest.mark.parametrize("tones", ["gray", "bilevel"])
def test_each_format_takes_them_from_a_file_of_its_own(format, tones):
    PRINT.crop((100, 100, 300, 300)).save("a.png")
    name, part = f"b{format.extensions[0]}", INK[100:300, 100:300]
    call(*UNCHANGED, "a.png", "-o", name)
    call("page", "--tones", tones, name, "-o", f"out/{name}")
    call(*UNCHANGED, f"out/{name}", "-o", "c.png")
    assert ((cv2.imread("c.png", cv2.IMREAD_GRAYSCALE) > 127) == (part > 0)).mean() > 0.97


def test_a_resized_page_is_black_and_white_again():
    PRINT.save("a.png")
    call(*BILEVEL, "a.png", "-o", "b.tif", "--resize", 600)
    with Image.open("b.tif") as result:
        assert (result.mode, result.size) == ("1", (450, 600))
        assert abs(np.mean(result) - INK.mean() / 255) < 0.03


def test_each_page_of_a_tiff_is_group_4_and_a_second_run_leaves_it():
    PRINT.save("a.tif", save_all=True, append_images=[PRINT.rotate(180)], compression="tiff_lzw")
    assert statuses(*BILEVEL, "a.tif", "--in-place", "--backup", "old") == ["written"]
    with tifffile.TiffFile("a.tif") as file:
        assert [(page.compression, page.bitspersample) for page in file.pages] == [(4, 1)] * 2
    assert statuses(*BILEVEL, "a.tif", "--in-place") == ["skipped"]


def test_grey_has_one_channel_and_no_rgb_profile():
    Image.fromarray(GREY).convert("RGB").save("a.jpg", icc_profile=SRGB)
    call("page", "--tones", "gray", "a.jpg", "-o", "b.jpg")
    with Image.open("b.jpg") as result:
        assert (result.mode, result.info.get("icc_profile")) == ("L", None)


def test_jpeg_says_what_would_be_smaller():
    PRINT.save("a.png")
    assert "--format tif, png or pdf" in call(*BILEVEL, "a.png", "-o", "b.jpg").stderr


@pytest.mark.parametrize(
    ("flags", "mode"), [(("--strength", "0.5"), "1"), (("--then", "apl"), "RGB")], ids=str
)
def test_a_strength_keeps_one_bit_and_a_later_step_does_not(flags, mode):
    PHOTO.save("a.png")
    call(*BILEVEL, "a.png", "-o", "b.png", *flags)
    with Image.open("b.png") as result:
        assert result.mode == mode


@pytest.mark.parametrize(
    ("tones", "coding", "bits"), [("gray", "/FlateDecode", 8), ("bilevel", "/CCITTFaxDecode", 1)]
)
def test_a_scan_in_a_pdf_gets_them_and_its_text_stays(tones, coding, bits, monkeypatch):
    monkeypatch.setitem(test_pdf.CODINGS, "print", (PRINT.tobytes(), {"Decode": [0, 1] * 3}))
    document("a.pdf", ("print", FILL + HIDDEN), ("bilevel", FILL))
    call("page", "--tones", tones, "a.pdf", "-o", "b.pdf")
    pdf = opened("b.pdf")
    scan, other = (page.Resources.XObject.Scan for page in pdf.pages)
    assert (scan.ColorSpace, scan.Filter, scan.BitsPerComponent) == (Name.DeviceGray, coding, bits)
    assert (np.array(decoded(scan).convert("L")) == INK).mean() > 0.99
    assert pdf.pages[0].Contents.read_bytes() == FILL + HIDDEN
    assert other.read_raw_bytes() == test_pdf.CODINGS["bilevel"][0]


def test_an_unchanged_jpeg_is_embedded_and_a_changed_one_is_encoded_once():
    PHOTO.save("a.jpg", icc_profile=SRGB)
    call(*UNCHANGED, "a.jpg", "-o", "a.pdf")
    image = image_of(pdf := opened("a.pdf"))
    PHOTO.save("untagged.jpg")
    assert image.read_raw_bytes() == Path("untagged.jpg").read_bytes()
    assert (image.ColorSpace[1].read_bytes(), pdf.check_pdf_syntax()) == (SRGB, [])
    jpeg, wrapped = lines("page", "a.jpg", "-o", "out", "--format", "jpg,pdf")
    assert wrapped["output_bytes"] < 1.2 * jpeg["output_bytes"]
    pdf = opened("out/a.pdf")
    with (
        Image.open("out/a.jpg") as one,
        Image.open(io.BytesIO(image_of(pdf).read_raw_bytes())) as b,
    ):
        assert np.array_equal(one, b)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "LA"])
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_lossless_picture_stays_so_and_about_as_small(mode, name):
    source = PHOTO.convert(mode)
    if "A" in mode:
        source.putalpha(Image.fromarray(GREY))
    source.save(name)
    (line,) = lines(*UNCHANGED, name, "-o", "a.pdf")
    image = image_of(pdf := opened("a.pdf"))
    assert np.array_equal(decoded(image).convert("RGB"), source.convert("RGB"))
    assert "A" not in mode or np.array_equal(decoded(image.SMask), GREY)
    assert (line["warnings"], pdf.check_pdf_syntax()) == ([], [])
    assert line["output_bytes"] < 1.2 * line["input_bytes"]


def test_16_bits_stay():
    cv2.imwrite("a.tif", deep := GREY.astype(np.uint16) * 251)
    call(*UNCHANGED, "a.tif", "-o", "a.pdf")
    pdf = opened("a.pdf")
    assert image_of(pdf).read_bytes() == deep.astype(">u2").tobytes()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("method", [UNCHANGED, ["apl"]], ids=["unchanged", "changed"])
def test_other_programs_accept_it_and_draw_it_upright(orientation, method):
    qpdf, pdftoppm = outside.tool("qpdf"), outside.tool("pdftoppm")
    (tags := Image.Exif())[0x112] = orientation
    ramps = np.dstack([*np.mgrid[:240:2, :240:3], np.zeros((120, 80))]).astype(np.uint8)
    Image.fromarray(ramps).save("a.jpg", exif=tags)
    call(*method, "a.jpg", "-o", "a.pdf")
    call(*method, "a.jpg", "-o", "b.jpg")
    subprocess.run([qpdf, "--check", "a.pdf"], check=True, capture_output=True)
    drawn = subprocess.run([pdftoppm, "-scale-to", "120", "a.pdf"], check=True, capture_output=True)
    with Image.open(io.BytesIO(drawn.stdout)) as page, Image.open("b.jpg") as picture:
        upright = ImageOps.exif_transpose(picture)
        assert page.size == pytest.approx(upright.size, abs=1)
        assert np.abs(np.array(page.resize(upright.size), int) - upright).mean() < 5


@pytest.mark.parametrize(
    ("dpi", "size"),
    [((200, 200), (216, 288)), ((200, 100), (216, 576)), ((72, 72), (595.28, 793.71))],
)
@pytest.mark.parametrize("policy", ["all", "none"])
def test_a_page_has_a_scanners_size_or_fits_a4(dpi, size, policy):
    PHOTO.save("a.jpg", dpi=dpi)
    call(*UNCHANGED, "a.jpg", "-o", "a.pdf", "--metadata", policy)
    pdf = opened("a.pdf")
    assert tuple(map(float, pdf.pages[0].mediabox)) == (0, 0, *size)


@pytest.mark.parametrize("policy", ["no-location", "credit", "none"])
@pytest.mark.parametrize("method", [UNCHANGED, ["page"]], ids=["unchanged", "changed"])
def test_a_metadata_policy_holds_for_all_of_the_file(policy, method):
    (tags := Image.Exif())[0x13B] = "An Author"
    tags[0x8825] = {18: "A position"}
    PHOTO.save("a.jpg", exif=tags, comment="48.858370, 2.294481")
    assert b"A position" in Path("a.jpg").read_bytes()
    data = call(*method, "a.jpg", "-o", "-", "--format=pdf", "--metadata", policy).stdout_bytes
    assert (data[:5], b"A position" in data, b"48.858" in data) == (b"%PDF-", False, False)
    assert policy == "no-location" or (b"An Author" in data) == (policy == "credit")


def test_a_tiffs_pages_become_pages_in_the_same_bytes_each_time():
    PRINT.save("a.tif", save_all=True, append_images=[PRINT.rotate(90, expand=True)])
    first, second = (call(*BILEVEL, "a.tif", "-o", "-", "--format=pdf") for _ in range(2))
    assert (first.stdout_bytes, first.stderr) == (second.stdout_bytes, "")
    with pikepdf.open(io.BytesIO(first.stdout_bytes)) as pdf:
        images = [page.Resources.XObject.Scan for page in pdf.pages]
        assert [(i.Filter, i.Width) for i in images] == [("/CCITTFaxDecode", n) for n in (600, 800)]


def test_it_goes_with_update_prune_and_the_manifest():
    document("in/c.pdf", ("jpeg", FILL))
    PHOTO.save("in/a.jpg"), PHOTO.save("in/b.png")
    flags = "page", "in", "-o", "out", "--format=pdf", "--update", "--prune", "--manifest", "m.json"
    assert (statuses(*flags, "-n"), os.path.exists("out")) == (["planned"] * 3, False)
    assert (call(*flags).stderr, statuses(*flags)) == ("", ["skipped"] * 3)
    (output,) = json.loads(Path("m.json").read_text())["pictures"]["a.jpg"]["outputs"]
    assert (output["path"], output["type"]) == ("out/a.pdf", "application/pdf")
    os.remove("in/b.png")
    assert (statuses(*flags).count("removed"), os.path.exists("out/b.pdf")) == (1, False)
    assert [line["input"] for line in lines("mdr", "in", "-o", "o", "--format=pdf")] == ["in/a.jpg"]
    PHOTO.save("in/c.jpg")
    assert "both be written" in call("page", "in", "-o", "o", "--format=pdf", code=2).stderr


@pytest.mark.parametrize("flags", [("-o", "b.pdf"), ("-o", "out", "--format=pdf")], ids=str)
def test_without_the_extra_nothing_is_begun(flags, monkeypatch):
    PHOTO.save("a.jpg")
    monkeypatch.setitem(sys.modules, "pikepdf", None)
    assert "pdf extra" in call("page", "a.jpg", *flags, code=2).stderr
    assert os.listdir() == ["a.jpg"]


@pytest.mark.parametrize(
    "flags", ["-o out --move-to done", "-o out --update", "--in-place --update"]
)
def test_an_encrypted_pdf_fails_and_is_not_delivered(flags):
    lock = pikepdf.Encryption(user="a", owner="b")
    data = Path(document("in/a.pdf", ("jpeg", FILL), encryption=lock)).read_bytes()
    for _ in range(2):
        assert "--exclude" in call("page", "in", *flags.split(), code=1).stderr
    assert (Path("in/a.pdf").read_bytes(), os.path.exists("out/a.pdf")) == (data, False)
    call("page", "in", *flags.split(), "--exclude", "a.pdf")


def test_a_cmyk_jpeg_is_embedded_with_its_profile_once():
    profile = bytes(16) + b"CMYK" + np.random.default_rng(0).bytes(100_000)
    PHOTO.convert("CMYK").save("a.jpg", icc_profile=profile)
    PHOTO.convert("CMYK").save("untagged.jpg")
    (line,) = lines("convert", "a.jpg", "-o", "a.pdf")
    image = image_of(pdf := opened("a.pdf"))
    assert image.read_raw_bytes() == Path("untagged.jpg").read_bytes()
    assert (image.ColorSpace[1].N, image.ColorSpace[1].read_bytes()) == (4, profile)
    assert (list(image.Decode), pdf.check_pdf_syntax()) == ([1, 0] * 4, [])
    assert line["output_bytes"] < 1.05 * line["input_bytes"]
    assert "converted from CMYK to sRGB" not in line["warnings"]


@pytest.mark.parametrize("name", ["a.webp", "a.tif"])
def test_a_second_lossy_encoding_is_named(name):
    PHOTO.save(name, compression="jpeg")
    assert "encoded again as JPEG" in call("convert", name, "-o", "a.pdf").stderr
    assert call("apl", name, "-o", "b.pdf").stderr == ""


def test_a_jp2_keeps_its_pixel_data_and_loses_its_metadata():
    exif = Image.Exif()
    exif[271] = "A secret camera"
    PHOTO.save("a.png", exif=exif)
    call("convert", "a.png", "-o", "a.jp2", "--quality", 80)
    source = Path("a.jp2").read_bytes()
    assert b"A secret camera" in source
    (line,) = lines("convert", "a.jp2", "-o", "a.pdf", "--strip")
    image = image_of(pdf := opened("a.pdf"))
    assert (image.Filter, pdf.check_pdf_syntax(), line["warnings"]) == (Name.JPXDecode, [], [])
    assert source[source.index(b"jp2c") :] in image.read_raw_bytes()
    assert b"A secret camera" not in Path("a.pdf").read_bytes()
    assert np.array_equal(Image.open(io.BytesIO(image.read_raw_bytes())), Image.open("a.jp2"))


def test_an_hdr_png_is_embedded_with_its_mapped_tones():
    data, chunk = cv2.imencode(".png", SCAN * np.uint16(160))[1].tobytes(), b"cICP\x09\x10\0\1"
    chunk = struct.pack(">I8sI", 4, chunk, zlib.crc32(chunk))
    Path("a.png").write_bytes(data[:33] + chunk + data[33:])
    call("convert", "a.png", "-o", "out", "--format", "pdf,tif")
    pdf, mapped = opened("out/a.pdf"), tifffile.imread("out/a.tif")
    assert image_of(pdf).read_bytes() == mapped.astype(mapped.dtype.newbyteorder(">")).tobytes()


def tagged(name):
    (tags := Image.Exif())[0x13B] = "An Author"
    tags[0x112], tags[0x10F] = 6, "A Maker"
    PHOTO.save(name, exif=tags)
    return Path(name).read_bytes()


@pytest.mark.parametrize("method", ["convert", "page"])
def test_dropped_exif_is_named_and_stays_in_the_moved_source(method):
    os.mkdir("in")
    data = tagged("in/a.jpg")
    for policy in ("credit", "none"):
        assert call(method, "in", "-o", policy, "--format=pdf", "--metadata", policy).stderr == ""
    said = call(method, "in", "-o", "out", "--format=pdf", "--move-to", "done").stderr
    assert "dropped its EXIF, which PDF cannot hold" in said
    assert Path("done/a.jpg").read_bytes() == data


@pytest.mark.parametrize("policy", ["no-location", "credit", "none"])
def test_under_a_policy_update_trusts_its_own_pdf_and_no_clobber_cannot(policy):
    os.mkdir("in")
    tagged("in/a.jpg")
    flags = "convert", "in", "-o", "out", "--format=pdf", "--metadata", policy
    assert statuses(*flags, "--update") + statuses(*flags, "--update") == ["written", "skipped"]
    assert f"lacks --metadata {policy}" in call(*flags, "--no-clobber", code=1).stderr
