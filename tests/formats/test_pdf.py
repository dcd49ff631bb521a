"""`page` on PDFs: each scan is replaced where it stands, and all else stays."""

import importlib.util
import io
import os
import re
import shlex
import sys
import zlib
from pathlib import Path

import cv2
import numpy as np
import pikepdf
import pytest
from pikepdf import Dictionary, Name

import enhance
from tests import outside
from tests.benchmarks.desk import on_a_desk
from tests.commands import call, lines, statuses
from tests.methods.page import rendered
from tests.pictures import ROOT, distance, write

SCAN = cv2.resize(rendered.shot(1, 30).image, (600, 800), interpolation=cv2.INTER_AREA)
JPEG = cv2.imencode(".jpg", SCAN, [cv2.IMWRITE_JPEG_QUALITY, 70])[1].tobytes()
FILL, HIDDEN = b"q 600 0 0 800 0 0 cm /Scan Do Q ", b"BT 3 Tr (%s) Tj ET" % (b"words " * 99)
CODINGS = {
    "jpeg": (JPEG, {"Filter": Name.DCTDecode}),
    "wrapped": (zlib.compress(JPEG), {"Filter": [Name.FlateDecode, Name.DCTDecode]}),
    "flate": (zlib.compress(SCAN[..., ::-1].tobytes()), {"Filter": Name.FlateDecode}),
    "grey": (SCAN[..., 1].tobytes(), {"ColorSpace": Name.DeviceGray}),
    "bilevel": (bytes(75 * 800), {"ColorSpace": Name.DeviceGray, "BitsPerComponent": 1}),
    "cmyk": (bytes(4 * 600 * 800), {"ColorSpace": Name.DeviceCMYK}),
    "damaged": (JPEG[:5000], {"Filter": Name.DCTDecode}),
}


def document(path, *pages, **saving):
    """Each page is a coding's name and what is drawn."""
    pdf = pikepdf.new()
    pdf.docinfo.Title = "A title"
    for coding, drawn in pages:
        data, keys = CODINGS[coding]
        plain = {"Width": 600, "Height": 800, "BitsPerComponent": 8, "ColorSpace": Name.DeviceRGB}
        page = pdf.add_blank_page(page_size=(600, 800))
        scan = pdf.make_stream(data, Subtype=Name.Image, **plain | keys)
        page.Resources, page.Rotate = Dictionary(XObject=Dictionary(Scan=scan)), 90
        page.Contents, page.Annots = pdf.make_stream(drawn), [Dictionary(Contents="A note")]
    Path(path).parent.mkdir(exist_ok=True)
    pdf.save(path, compress_streams=False, **saving)
    return path


def opened(path):
    return pikepdf.open(io.BytesIO(Path(path).read_bytes()))


def pixels(page):
    return np.array(pikepdf.PdfImage(page.Resources.XObject.Scan).as_pil_image())


def test_each_scan_is_replaced_in_its_own_coding_and_all_else_stays(here):
    names = "jpeg", "wrapped", "flate", "grey", "bilevel"
    document("in/a.pdf", *((name, FILL + HIDDEN) for name in names))
    (line,) = lines("page", "in", "-o", "out")
    assert [page["changed"] for page in line["fit"]["pages"]] == [True] * 4 + [False]
    before, after = opened("in/a.pdf"), opened("out/a.pdf")
    jpeg, wrapped, flate, grey, bilevel = (page.Resources.XObject.Scan for page in after.pages)
    assert jpeg.Filter == wrapped.Filter == Name.DCTDecode
    assert 0.7 < len(jpeg.read_raw_bytes()) / len(JPEG) < 1.4
    assert np.median(pixels(after.pages[0])) > 250
    assert distance(pixels(after.pages[2])[..., ::-1], enhance.page(SCAN)) == 0
    assert distance(pixels(after.pages[3]), enhance.page(np.ascontiguousarray(SCAN[..., 1]))) == 0
    assert (flate.Filter, grey.Filter) == (Name.FlateDecode,) * 2
    assert bilevel.read_raw_bytes() == CODINGS["bilevel"][0]
    assert after.docinfo.Title == "A title"
    for old, new in zip(before.pages, after.pages, strict=True):
        assert (new.Rotate, new.mediabox, new.Annots) == (old.Rotate, old.mediabox, old.Annots)
        assert new.Contents.read_bytes() == old.Contents.read_bytes()


@pytest.mark.parametrize(
    "page",
    [
        ("bilevel", FILL),
        ("jpeg", b"q 200 0 0 300 0 0 cm /Scan Do Q BT (A caption) Tj ET"),
        ("jpeg", FILL + HIDDEN.replace(b"3 Tr", b"")),
        ("cmyk", FILL),
    ],
    ids=["bilevel", "a figure", "a background", "cmyk"],
)
def test_a_file_with_nothing_to_change_is_copied(here, page):
    (line,) = lines("page", document("a.pdf", page), "-o", "b.pdf")
    assert Path("b.pdf").read_bytes() == Path("a.pdf").read_bytes()
    assert len(line["warnings"]) == (page[0] != "bilevel" and FILL in page[1])


def test_bad_files_fail_with_their_cause(here):
    document("in/locked.pdf", ("jpeg", FILL), encryption=pikepdf.Encryption(user="a", owner="b"))
    document("in/limited.pdf", ("jpeg", FILL), encryption=pikepdf.Encryption(user="", owner="b"))
    document("in/scan.pdf", ("jpeg", FILL))
    Path("in/short.pdf").write_bytes(Path("in/scan.pdf").read_bytes()[:9000])
    os.rename("in/scan.pdf", "scan.pdf")
    errors = [line["error"] for line in lines("page", "in", "-o", "out", code=1)]
    words = "encrypted", "encrypted", "damaged PDF"
    assert [word in error for word, error in zip(words, errors, strict=True)] == [True] * 3
    assert os.listdir("out") == []
    assert "--max-pixels" in call("page", "scan.pdf", "-o", "o", "--max-pixels=0.1", code=1).stderr


def test_flags_that_cannot_apply_say_so(here):
    document("in/a.pdf", ("jpeg", FILL))
    (line,) = lines("page", "in", "-o", "out", "--crop", "--resize", "100,200", "--format=png")
    assert line["output"] == "out/a.pdf"
    assert line["warnings"][0].startswith("--crop, --resize, --format cannot apply to a PDF")
    assert "cannot filter a PDF" in call("page", "in", "-o", "out", "--strip", code=1).stderr
    assert "a PDF becomes a PDF" in call("page", "in/a.pdf", "-o", "a.png", code=2).stderr
    assert "only `enhance page`" in call("mdr", "in/a.pdf", "-o", "out", code=1).stderr


def test_it_goes_with_update_in_place_a_pipe_and_the_page(here):
    source = Path(document("in/a.pdf", ("jpeg", FILL))).read_bytes()
    flags = "page", "in", "--update", "--report", "review.html"
    assert statuses(*flags, "-o", "out") + statuses(*flags, "-o", "out") == ["written", "skipped"]
    assert call("page", "-", input=source).stdout_bytes == Path("out/a.pdf").read_bytes()
    assert statuses(*flags, "--in-place") + statuses(*flags, "--in-place") == ["written", "skipped"]
    assert Path("in/a.pdf").read_bytes() == Path("out/a.pdf").read_bytes()
    Path("out/a.pdf").write_bytes(edited := Path("out/a.pdf").read_bytes() + b"% signed off")
    Path("in/a.pdf").write_bytes(source)
    call(*flags, "-o", "out")
    assert Path("out/a.pdf").read_bytes() == edited


def test_without_the_extra_the_message_names_it(here, monkeypatch):
    document("in/a.pdf", ("jpeg", FILL))
    monkeypatch.setitem(sys.modules, "pikepdf", None)
    monkeypatch.delitem(sys.modules, "enhance.formats.pdf", raising=False)
    monkeypatch.delattr("enhance.formats.pdf", raising=False)
    assert importlib.util.find_spec("pikepdf") is None
    assert "pdf extra" in call("page", "in", "-o", "out").stderr
    assert "[pdf]" in call("page", "in/a.pdf", "-o", "out", code=1).stderr


@pytest.mark.slow
def test_real_files(here):
    done = {Path(x["input"]).stem: x for x in lines("page", outside.data("pdf"), "-o", "o", code=1)}
    assert "encrypted" in done.pop("libreoffice-writer-password")["error"]
    assert "signature" in done["signed-twice"]["warnings"][0]
    same = {
        n
        for n, x in done.items()
        if Path(x["output"]).read_bytes() == Path(x["input"]).read_bytes()
    }
    assert same >= {"ccitt", "jbig2", "kcs", "pdflatex-image", "rotated_skew", "signed-twice"}
    assert "c02-22" not in same
    for name in done.keys() - same:
        assert opened(done[name]["output"]).check_pdf_syntax() == []
        assert 0.5 < done[name]["output_bytes"] / done[name]["input_bytes"] < 1.4


def test_the_recipe_for_a_drop_folder_delivers_each_file_once(here):
    page = (ROOT / "docs/recipes.md").read_text("utf-8")
    command = re.search(
        r"## An office's drop folder\n.*?```sh\nenhance (.*?)\n```", page, re.DOTALL
    )[1]
    document("photos/scan.pdf", ("jpeg", FILL))
    write("photos/desk.jpg", on_a_desk(rendered.page(3, True)[0], 0, (1000, 1000))[0])
    call(*shlex.split(command))
    assert sorted(os.listdir("consume")) == ["desk.pdf", "scan.pdf"]
    assert sorted(os.listdir("originals")) == ["desk.jpg", "scan.pdf"]
    with pikepdf.open("consume/desk.pdf") as pdf:
        sheet = pdf.pages[0].Resources.XObject.Scan
        assert max(sheet.Width, sheet.Height) < 800
    os.remove("consume/scan.pdf")
    assert (lines(*shlex.split(command)), os.listdir("photos")) == ([], [])


@pytest.mark.parametrize("part", ["earlier revisions", "data before its header", ""])
def test_in_place_revisions_and_a_prefix_are_lost_only_with_a_backup(here, part):
    data = Path(document("a.pdf", ("jpeg", FILL), linearize=not part)).read_bytes()
    if part == "earlier revisions":
        trailer, old = re.search(rb"trailer\s*<<(.*)>>\s*startxref\s+(\d+)", data, re.S).groups()
        update = (
            b"xref\n0 1\n0000000000 65535 f \ntrailer <<%s /Prev %s>>\nstartxref\n%d\n%%%%EOF\n"
        )
        data += update % (trailer, old, len(data))
    Path("a.pdf").write_bytes(b"A mail's header\n" * part.startswith("data") + data)
    (line,) = lines("page", "a.pdf", "--in-place")
    warning = f"skipped, as it would lose its {part}; allow that with --backup DIR"
    assert (line["status"], line["warnings"]) == (
        ("skipped", [warning]) if part else ("written", [])
    )


def test_a_photograph_that_becomes_bilevel_is_named(here):
    call("convert", ROOT / "sample_images/coffee.png", "-o", "a.pdf")
    (line,) = lines("page", "a.pdf", "-o", "out", "--tones", "bilevel")
    assert line["warnings"] == ["page 1: no page was found, but --tones applies to every picture"]


def test_an_attached_pdf_is_no_earlier_revision(here):
    pdf = opened(document("a.pdf", ("jpeg", FILL)))
    pdf.attachments["b.pdf"] = Path("a.pdf").read_bytes()
    pdf.save("a.pdf", compress_streams=False)
    assert [line["status"] for line in lines("page", "a.pdf", "--in-place")] == ["written"]
