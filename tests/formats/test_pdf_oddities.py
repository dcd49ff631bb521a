"""`page` on PDFs that are damaged, costly to read, or laid out or coded in an unusual way."""

import io
import re
import subprocess
import tracemalloc
import zlib
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pikepdf
import pytest
from pikepdf import Dictionary, Name
from PIL import Image

import enhance
from enhance.batch import pipeline
from enhance.batch.system.limits import Resources
from enhance.formats.jpeg import segments
from enhance.formats.pdf import objects, pages
from tests import outside
from tests.commands import lines
from tests.formats.test_pdf import CODINGS, FILL, JPEG, SCAN, document, opened, pixels
from tests.pictures import distance, read

RGB = np.ascontiguousarray(SCAN[..., ::-1])
TEXT = b"BT 50 700 Td (%s) Tj ET " % (b"words " * 99)
THIRD = b"q 346 0 0 462 0 300 cm /Scan Do Q "


def edited(edit, *drawn):
    """a.pdf, with a JPEG for each page. `edit` gets the file and its first page."""
    pdf = opened(document("a.pdf", *(("jpeg", each) for each in drawn)))
    edit(pdf, pdf.pages[0])
    pdf.save("a.pdf", compress_streams=False, stream_decode_level=pikepdf.StreamDecodeLevel.none)


def coded(data, **keys):
    """a.pdf, whose first scan has this data and these keys, or lacks those that are None."""

    def edit(pdf, page):
        scan = page.Resources.XObject.Scan
        scan.write(data, filter=keys.pop("Filter"))
        for key, value in keys.items():
            delattr(scan, key) if value is None else setattr(scan, key, value)

    edited(edit, FILL, FILL)


def form(pdf, content, **keys):
    return pdf.make_stream(content, Subtype=Name.Form, BBox=[0, 0, 600, 800], **keys)


def enhanced():
    """Whether each page of a.pdf changed in b.pdf, and the numbers of those that were warned of."""
    (line,) = lines("page", "a.pdf", "-o", "b.pdf")
    named = [int(re.match(r"page (\d+) was left", each)[1]) for each in line["warnings"]]
    return [page["changed"] for page in line["fit"]["pages"]], named


def damage(change):
    data = Path(document("a.pdf", ("jpeg", FILL), ("jpeg", FILL))).read_bytes()
    pdf = opened("a.pdf")
    number = pdf.pages[1].Resources.XObject.Scan.objgen[0]
    start = data.index(b"\n%d 0 obj" % number) + 1
    Path("a.pdf").write_bytes(changed := change(data, start, b"%010d 00000 n" % start))
    assert changed != data
    return changed


@pytest.mark.parametrize(
    "change",
    [
        lambda data, at, entry: (
            data[:at] + data[at:].replace(b"%d" % len(JPEG), b"%d" % (len(JPEG) - 9), 1)
        ),
        lambda data, at, entry: data.replace(entry, b"%010d 00000 n" % (at - 30)),
        lambda data, at, entry: data.replace(entry, b"0000000000 00000 f"),
        lambda data, at, entry: data.replace(entry, b"0000000000 00000 n"),
    ],
    ids=["wrong length", "stale offset", "listed as free", "listed at 0"],
)
def test_a_file_that_needs_repair_is_refused(here, change):
    source = damage(change)
    for flags in (["--in-place"], ["--in-place", "--backup", "old"], ["-o", "b.pdf"]):
        assert "damaged PDF" in lines("page", "a.pdf", *flags, code=1)[0]["error"]
    assert Path("a.pdf").read_bytes() == source
    assert not Path("b.pdf").exists()


def test_a_lesser_flaw_is_warned_of_and_needs_a_backup_in_place(here):
    source = damage(lambda data, *_: data.replace(b"/Rotate 90", b"/A 1 /A 1 "))
    (line,) = lines("page", "a.pdf", "--in-place")
    assert (line["status"], Path("a.pdf").read_bytes()) == ("skipped", source)
    assert "--backup" in line["warnings"][-1]
    (line,) = lines("page", "a.pdf", "--in-place", "--backup", "old")
    assert "malformed" in line["warnings"][0]
    result = opened("a.pdf")
    assert [np.median(pixels(page)) > 250 for page in result.pages] == [True, True]


@pytest.mark.parametrize("tail", [b"notes", b"notes" * 999, b"%!PS\n%%EOF\n"], ids=len)
def test_appended_data_is_a_loss(here, tail):
    source = damage(lambda data, *_: data + tail)
    (line,) = lines("page", "a.pdf", "--in-place")
    assert (line["status"], Path("a.pdf").read_bytes()) == ("skipped", source)
    (line,) = lines("page", "a.pdf", "--in-place", "--backup", "old")
    assert (line["status"], line["warnings"]) == ("written", ["dropped the data appended to it"])


def miscounted(data, size=b"3"):
    return re.sub(rb"/Size \d+", b"/Size " + size, data)


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (miscounted, "written"),
        (lambda data: miscounted(data, b"999"), "written"),
        (lambda data: miscounted(data).replace(b"/Rotate 90", b"/A 1 /A 1 ", 1), "skipped"),
        (lambda data: data + b"\r\n" + bytes(4000), "written"),
    ],
    ids=["low count", "high count", "and another flaw", "padding"],
)
def test_a_wrong_count_of_objects_or_padding_is_no_loss(here, change, status):
    damage(lambda data, *_: change(data))
    (line,) = lines("page", "a.pdf", "--in-place")
    assert (line["status"], bool(line["warnings"])) == (status, status == "skipped")


@pytest.mark.parametrize(
    "lose",
    [
        lambda pdf: pdf.pages.remove(p=2),
        lambda pdf: pdf.pages[1].Resources.XObject.Scan.write(b""),
        lambda pdf: delattr(pdf.pages[1].obj, "Annots"),
    ],
    ids=["a page", "a picture", "a note"],
)
def test_a_result_that_lacks_a_part_replaces_nothing(here, monkeypatch, lose):
    source = Path(document("a.pdf", ("jpeg", FILL), ("jpeg", FILL))).read_bytes()
    save = pikepdf.Pdf.save
    monkeypatch.setattr(pikepdf.Pdf, "save", lambda pdf, *a, **k: (lose(pdf), save(pdf, *a, **k)))
    assert "would be lost" in lines("page", "a.pdf", "--in-place", code=1)[0]["error"]
    assert Path("a.pdf").read_bytes() == source


@pytest.mark.parametrize("linearize", [False, True])
def test_packed_objects_and_compressed_xmp_pass_the_check(here, linearize):
    pdf = opened(document("a.pdf", ("jpeg", FILL)))
    pdf.Root.Metadata = pdf.make_stream(
        zlib.compress(b"<x/>"), Type=Name.Metadata, Subtype=Name.XML, Filter=Name.FlateDecode
    )
    packed = pikepdf.ObjectStreamMode.generate
    pdf.save("a.pdf", object_stream_mode=packed, linearize=linearize, fix_metadata_version=False)
    assert enhanced() == ([True], [])


@pytest.mark.parametrize("draws_itself", [False, True])
def test_each_form_is_walked_once(here, monkeypatch, draws_itself):
    def edit(pdf, page):
        inner = form(pdf, b"/X Do " * 9)
        inner.Resources = Dictionary(XObject=Dictionary(X=inner) if draws_itself else Dictionary())
        for _ in range(20):
            inner = form(pdf, b"/X Do " * 9, Resources=Dictionary(XObject=Dictionary(X=inner)))
        for each in pdf.pages:
            each.Resources.XObject.X = inner

    edited(edit, FILL + b"/X Do", FILL + b"/X Do")
    walks, parse = [], pikepdf.parse_content_stream

    def counted(*arguments):
        walks.append(1)
        assert len(walks) <= 2 + 21
        return parse(*arguments)

    monkeypatch.setattr(pikepdf, "parse_content_stream", counted)
    assert enhanced() == ([True, True], [])


PACKERS = {
    "/FlateDecode": zlib.compress,
    "/LZWDecode": imagecodecs.lzw_encode,
    "/RunLengthDecode": lambda data: b"".join(
        imagecodecs.packbits_encode(data[at : at + 1024]) for at in range(0, len(data), 1024)
    ),
}


@pytest.mark.parametrize("name", PACKERS)
def test_a_stream_is_inflated_only_up_to_its_limit(name):
    pdf = pikepdf.new()
    stream = pdf.make_stream(bytes(PACKERS[name](bytes(30_000_000))), Filter=Name(name))
    tracemalloc.start()
    data = objects.decode_stream(stream, 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data[:1000] == bytes(1000)
    assert peak < 2_000_000


@pytest.mark.parametrize("name", PACKERS)
def test_samples_are_read_through_any_filter_and_a_surplus_is_ignored(here, name):
    data = bytes(PACKERS[name](RGB.tobytes() + bytes(20_000_000)))
    coded(data.hex().encode(), Filter=[Name.ASCIIHexDecode, Name(name)])
    assert enhanced() == ([True, True], [])
    result = opened("b.pdf")
    assert distance(pixels(result.pages[0])[..., ::-1], enhance.page(SCAN)) == 0


def test_a_predictor_is_undone(here):
    rows = np.diff(RGB, axis=0, prepend=np.uint8(0)).reshape(800, -1)
    data = zlib.compress(np.insert(rows, 0, 2, axis=1).tobytes())  # 2 is PNG's filter "up".
    how = Dictionary(Predictor=15, Colors=3, Columns=600)
    coded(data, Filter=Name.FlateDecode, DecodeParms=how)
    assert enhanced() == ([True, True], [])
    result = opened("b.pdf")
    assert distance(pixels(result.pages[0])[..., ::-1], enhance.page(SCAN)) == 0


def test_endless_content_leaves_its_page_alone(here):
    content = zlib.compress(FILL + b" " * 20_000_000)
    edited(lambda pdf, page: page.Contents.write(content, filter=Name.FlateDecode), FILL, FILL)
    assert enhanced() == ([False, True], [1])


@pytest.mark.parametrize(("owner", "step"), [(pages.ScanFinder, "add"), (pipeline, "fit")])
def test_a_stopped_run_starts_no_further_page(here, monkeypatch, owner, step):
    """A signal closes the run's resources, as this does during the first page."""
    source = Path(document("a.pdf", *[("jpeg", FILL)] * 3)).read_bytes()
    running, steps, lease, real = [], [], Resources.lease, getattr(owner, step)
    monkeypatch.setattr(Resources, "lease", lambda self: running.append(self) or lease(self))
    monkeypatch.setattr(owner, step, lambda *a: steps.append(running[-1].close()) or real(*a))
    assert lines("page", "a.pdf", "--in-place", code=1)[0]["error"] == "the run was stopped"
    assert (len(steps), Path("a.pdf").read_bytes()) == (1, source)


@pytest.mark.parametrize("drawn", [FILL + TEXT, THIRD + TEXT, b"/Pattern cs /P scn " + TEXT])
@pytest.mark.parametrize("typeset", [0, 1])
def test_a_picture_that_a_typeset_page_shares_stays(here, drawn, typeset):
    def edit(pdf, page):
        page.Resources = pdf.make_indirect(page.Resources)
        tile = pdf.make_stream(FILL, PatternType=1, Resources=page.Resources)
        pdf.pages[1].Resources = Dictionary(XObject=page.Resources.XObject)
        pdf.pages[typeset].Resources.Pattern = Dictionary(P=tile)

    edited(edit, *([FILL, drawn] if typeset else [drawn, FILL]))
    assert enhanced() == ([False, False], [1, 2])
    assert Path("b.pdf").read_bytes() == Path("a.pdf").read_bytes()


def furnish(pdf, page):
    """Give a page all that the layouts below refer to."""
    resources, scan = page.Resources, page.Resources.XObject.Scan
    inner = Dictionary(XObject=Dictionary(Scan=scan))
    resources.ExtGState = Dictionary(
        Clear={"/ca": 0},
        Faint={"/ca": 0.2},
        Blend={"/BM": Name.Multiply},
        Plain={"/ca": 1.0, "/BM": Name.Normal, "/SMask": Name("/None")},
    )
    resources.XObject.Corner = form(pdf, FILL)
    resources.XObject.Corner.BBox = [0, 0, 99, 99]
    resources.Pattern = Dictionary(P=pdf.make_stream(FILL, PatternType=1, Resources=inner))
    resources.XObject.Text, resources.XObject.Whole = form(pdf, TEXT), form(pdf, FILL)
    resources.XObject[pikepdf.Object.parse(b"/#e9")] = scan
    for name, width, height in (("/Strip", 600, 10), ("/Logo", 20, 20)):
        keys = {"Width": width, "Height": height, "ColorSpace": Name.DeviceGray}
        image = pdf.make_stream(bytes(width * height), Subtype=Name.Image, **keys)
        resources.XObject[name] = image


INLINE = b"600 0 0 800 0 0 cm BI /W 2 /H 2 /BPC 8 /CS /G ID abcd EI"
DONE, NAMED, TYPESET = ([True], []), ([False], [1]), ([False], [])
LAYOUTS = {
    "text of no opacity": (FILL + b"/Clear gs " + TEXT, DONE),
    "a form inherits hidden text": (FILL + b"3 Tr /Text Do", DONE),
    "text that only clips": (FILL + b"7 Tr " + TEXT, DONE),
    "outlined text": (FILL + b"/Clear gs 1 Tr " + TEXT, NAMED),
    "opacity is restored": (FILL + b"q /Clear gs Q /Text Do", NAMED),
    "a name in Latin-1": (FILL.replace(b"/Scan", b"/#e9"), DONE),
    "in a form": (b"/Text Do /Whole Do", DONE),
    "drawn twice": (FILL + FILL, DONE),
    "with a logo": (FILL + b"50 0 0 50 0 0 cm /Logo Do", DONE),
    "a third": (THIRD, DONE),
    "over its text": (TEXT + b"q 0 0 9 9 re W n Q /Plain gs /P <<>> BDC " + FILL + b"EMC", DONE),
    "a third, over its text": (TEXT + THIRD, NAMED),
    "a third, beside text": (TEXT.replace(b"700", b"100") + THIRD, NAMED),
    "over the start of a form": (b"/Text Do 600 0 0 260 0 540 cm /Scan Do", NAMED),
    "translucent": (TEXT + b"/Faint gs " + FILL, NAMED),
    "translucent, over a word": (b"BT (word) Tj ET /Faint gs /Whole Do", NAMED),
    "blended": (TEXT + b"/Blend gs " + FILL, NAMED),
    "clipped": (TEXT + b"0 0 99 99 re W n " + FILL, NAMED),
    "clipped by a form": (TEXT + b"/Corner Do", NAMED),
    "optional": (TEXT + b"/OC /Layer BDC " + FILL + b"EMC", NAMED),
    "off the page": (TEXT + b"600 0 0 800 2000 2000 cm /Scan Do", NAMED),
    "white text": (FILL + b"1 g " + TEXT, NAMED),
    "a letter off the page": (THIRD + b"BT -500 -500 Td (x) Tj ET", NAMED),
    "a two-byte space": (THIRD + b"BT <0020> Tj ET", NAMED),
    "a figure": (TEXT + b"100 0 0 100 0 0 cm /Scan Do", TYPESET),
    "small": (b"100 0 0 100 0 0 cm /Scan Do", NAMED),
    "strips": (FILL + b"600 0 0 10 0 0 cm /Strip Do", NAMED),
    "layers": (FILL + FILL.replace(b"Scan", b"Logo"), NAMED),
    "inline": (INLINE, NAMED),
    "a pattern": (b"/Pattern cs /P scn 0 0 600 800 re f", NAMED),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_page_that_may_be_a_scan_is_done_or_named(here, layout):
    drawn, expected = LAYOUTS[layout]
    edited(furnish, drawn)
    assert enhanced() == expected


@pytest.mark.parametrize("numbers", [b"1 0 0", b"1 0 0 1 0 /A"])
def test_a_bad_matrix_has_a_plain_cause(here, numbers):
    (line,) = lines("page", document("a.pdf", ("jpeg", numbers + b" cm " + FILL)), "-o", "b.pdf")
    (warning,) = line["warnings"]
    assert warning.endswith("cannot be read: a matrix does not consist of six numbers")


def test_a_scan_in_an_annotation_is_named(here):
    edited(lambda pdf, page: setattr(page.Annots[0], "AP", Dictionary(N=form(pdf, FILL))), b"")
    assert enhanced() == NAMED


def test_resources_may_be_inherited(here):
    def edit(pdf, page):
        pdf.Root.Pages.Resources = page.Resources
        del page.Resources

    edited(edit, FILL)
    assert enhanced() == DONE


def rgb_jpeg():
    """Stored as RGB, with nothing in it that says so."""
    Image.merge("YCbCr", Image.fromarray(RGB).split()).save(
        stream := io.BytesIO(), "JPEG", quality=90, subsampling=0
    )
    return stream.getvalue()


def late_height(declared):
    size = (800).to_bytes(2, "big") + (600).to_bytes(2, "big")
    return JPEG.replace(size, declared + size[2:], 1)[:-2] + b"\xff\xdc\0\4\3\x20" + segments.END


def tone_gap(one, other):
    """The mean difference in levels, once blurring has removed the noise of JPEG."""
    return np.abs(cv2.blur(one.astype(np.float32) - other, (8, 8))).mean()


JPX = {"Filter": Name.JPXDecode}
VALID = {
    "no colour transform": (
        rgb_jpeg,
        {"Filter": Name.DCTDecode, "DecodeParms": {"/ColorTransform": 0}},
    ),
    "height 0": (lambda: late_height(b"\0\0"), {"Filter": Name.DCTDecode}),
    "height 65535": (lambda: late_height(b"\xff\xff"), {"Filter": Name.DCTDecode}),
    "no colour space": (
        lambda: imagecodecs.jpeg2k_encode(RGB),
        JPX | {"ColorSpace": None, "BitsPerComponent": None},
    ),
    "no mask in data": (lambda: imagecodecs.jpeg2k_encode(RGB), JPX | {"SMaskInData": 0}),
}


@pytest.mark.parametrize("coding", VALID)
def test_an_unusual_coding_is_enhanced_in_its_true_colours(here, coding):
    make, keys = VALID[coding]
    coded(bytes(make()), **keys)
    assert enhanced() == ([True, True], [])
    result = opened("b.pdf")
    scan = result.pages[0].Resources.XObject.Scan
    assert "/DecodeParms" not in scan
    shown = np.array(Image.open(io.BytesIO(scan.read_raw_bytes())))[..., ::-1]
    assert tone_gap(shown, enhance.page(SCAN)) < 3


@pytest.mark.parametrize("coding", VALID)
def test_a_viewer_shows_an_unusual_coding_as_it_shows_a_plain_one(here, coding):
    outside.tool("pdftoppm")
    make, keys = VALID[coding]
    coded(bytes(make()), **keys)
    enhanced()
    subprocess.run(["pdftoppm", "-r", "72", "-png", "b.pdf", "page"], check=True)
    assert tone_gap(read("page-1.png"), read("page-2.png")) < 3


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        CODINGS["damaged"],
        (JPEG, {"Filter": Name.DCTDecode, "Width": 60}),
        (JPEG, {"Filter": Name.DCTDecode, "Height": None}),
        (b"no zlib", {"Filter": Name.FlateDecode}),
        (zlib.compress(b"too few"), {"Filter": Name.FlateDecode}),
        (bytes(imagecodecs.jpeg2k_encode(RGB)), JPX | {"SMaskInData": 1}),
    ],
    ids=["cut JPEG", "wrong width", "no height", "bad Flate", "short Flate", "masked"],
)
def test_an_odd_scan_is_kept_and_named_and_the_other_pages_are_done(here, data, keys):
    coded(data, **keys)
    assert enhanced() == ([False, True], [1])
    result = opened("b.pdf")
    assert result.pages[0].Resources.XObject.Scan.read_raw_bytes() == data
