"""Several outputs a picture, and trees that stay in step."""

import io
import os
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from enhance.review import earlier
from tests.commands import METHOD_NAMES, call, contents, lines
from tests.pictures import photo, psnr, read, sample, write

SITE = ("mdr", "-r", "in", "-o", "out", "--update")


def outputs():
    return list(contents(Path("out")))


def test_one_decode_serves_every_size_and_format(here, monkeypatch):
    from enhance.formats import codec

    write("in/{a}.png", sample())
    decodes, decode = [], codec.read
    monkeypatch.setattr(codec, "read", lambda source: decodes.append(1) or decode(source))
    arguments = *SITE, "--resize", "100x,x200,900", "--format", "bmp", "--format", ".WebP, jpg"
    made = lines(*arguments)
    assert len(decodes) == 1
    sizes = {"100": (100, 67), "200": (301, 200), "900": (451, 300)}
    assert outputs() == [f"{{a}}-{n}.{kind}" for n in sizes for kind in ("jpg", "webp")]
    before = contents(Path("out"))
    os.unlink("out/{a}-200.jpg")
    again = lines(*arguments)
    assert sorted(line["status"] for line in again) == ["skipped"] * 5 + ["written"]
    assert contents(Path("out")) == before
    for line in made + again:
        with Image.open(line["output"]) as image:
            assert (line["width"], line["height"]) == image.size == sizes[line["output"][8:11]]
        assert line["output_bytes"] == os.path.getsize(line["output"])
        assert line["input_bytes"] == os.path.getsize(line["input"])


@pytest.mark.parametrize("name", METHOD_NAMES)
@pytest.mark.parametrize("divisor", [2, 12])
def test_a_small_output_looks_like_the_large_one(here, name, divisor):
    call(name, write("a.png", sample() // divisor), "-o", "out", "--resize", "150,999")
    large = Image.fromarray(read("out/a-999.png"))
    assert psnr(read("out/a-150.png"), np.asarray(large.resize((150, 100), Image.LANCZOS))) > 36


def test_no_size_depends_on_which_others_are_asked_for(here):
    noise = np.random.default_rng(0).normal(0, 2, sample().shape)
    write("a.png", (sample() / 8 + noise).clip(0, 255).astype(np.uint8))
    (line, *_) = lines("auto", "a.png", "-o", "out", "--resize", "100,x40,180,300,999")
    assert line["fit"]["denoise"]
    for size in ("100", "x40", "180", "300", "999"):
        call("auto", "a.png", "-o", "alone.png", "--resize", size)
        assert Path("alone.png").read_bytes() == Path(f"out/a-{size.lstrip('x')}.png").read_bytes()
    large = Image.fromarray(read("out/a-999.png"))
    for size in (100, 67), (180, 120):
        expected = np.asarray(large.resize(size, Image.LANCZOS))
        assert psnr(read(f"out/a-{size[0]}.png"), expected) > 36


def test_a_template_names_outputs_and_may_choose_their_format(photos):
    call(
        "mdr", "-r", "in", "-o", "out", "--resize", 30, "--name", "{size}/{stem}.{source_ext}.webp"
    )
    assert outputs() == ["30/a.png.webp", "30/b.jpg.webp", "sub/30/c.png.webp"]
    assert Path("out/30/a.png.webp").read_bytes().startswith(b"RIFF")


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--name ../{stem}.{ext}", "within the output folder"),
        ("--name /{stem}.{ext}", "within the output folder"),
        ("--name {stem.__class__}", "may have"),
        ("--name {stem", "braces"),
        ("--name {size}.png", "needs --resize"),
        ("--name {stem}.{ext} --resize 8,9", "need {size}"),
        ("--name {stem}.png --format jpg", "contradicts"),
        ("--resize 9x,x9", "one number"),
        ("--resize 0", "not a size"),
        ("--format jpg,psd", "'psd' is not one of"),
        ("--prune", "--update"),
        ("--report in/a.png", "review.html"),
        ("--report a.html --fit-on gone.png", "gone.png"),
        ("--series --fit-on in/a.png", "contradict"),
    ],
)
def test_a_wrong_call_creates_nothing(photos, flags, named):
    assert named in call("mdr", "in", "-o", "out", *flags.split(), code=2).stderr
    assert os.listdir() == ["in"]


def test_a_files_name_cannot_lead_out_either(here):
    source = write("a.png").rename("a")  # With no extension, the two dots meet.
    refused = call("mdr", source, "-o", "out", "--name", ".{source_ext}./{stem}", code=2)
    assert "leaves the output folder" in refused.stderr


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_depth_8_reduces_even_a_picture_that_needs_nothing(here, name):
    call("auto", write(name, sample().astype("uint16") * 257), "-o", "out", "--depth", 8)
    assert read(f"out/{name}").tobytes() == sample().tobytes()


def test_exclude_follows_gitignore_and_does_not_enter(photos, monkeypatch):
    write("in/sub/drafts/d.png"), write("in/sub/a.png"), write("in/sub/e.jpg")
    entered, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda path: entered.append(path) or listdir(path))
    patterns = ("drafts", "/a.png", "*.jpg", "!e.jpg")
    call(*SITE, *(f"--exclude={pattern}" for pattern in patterns))
    assert outputs() == ["sub/a.png", "sub/c.png", "sub/e.jpg"]
    assert not [path for path in entered if "drafts" in str(path)]
    assert lines("mdr", "in/sub/drafts/d.png", "-o", "out", "--exclude", "drafts/") == []


def test_check_lists_what_would_change_and_writes_nothing(here):
    write("in/dark.png", sample() // 6), write("in/good.png", sample())
    before = contents(here)
    assert call("auto", "in", "--check", code=1).stdout == f"{Path('in/dark.png')}\n"
    told = lines("auto", "in", "--check", "--in-place", "--update", code=1)
    assert [(line["status"], line["output"]) for line in told] == [
        ("planned", None),
        ("skipped", None),
    ]
    assert (contents(here), os.listdir(), len(os.listdir("in"))) == (before, ["in"], 2)
    call("auto", "in", "--in-place")
    assert call("auto", "in", "--check").stdout == ""


@pytest.mark.parametrize("flags", ["--check", "-o out --resize 99,200 --format png,jpg"])
@pytest.mark.slow
def test_a_report_shows_what_changed_and_what_failed(here, flags):
    write("in/dark.png", photo(4, size=(700, 400)) // 6), write("in/good.png", sample())
    Path("in/<b>.png").touch()
    call("auto", "in", *flags.split(), "--report", "new/review.html", code=1)
    page = Path("new/review.html").read_text("utf-8")
    assert page.count("data:image/jpeg") >= 2
    assert page.index("&lt;b&gt;.png") < min(page.index("dark.png"), page.index("good.png"))


def test_the_summary_tells_changed_from_left_alone_and_counts_the_unread(here):
    write("in/dark.png", sample() // 6), write("in/good.png", sample())
    Path("in/a.NEF").touch(), Path("in/b.psd").touch()
    *told, summary = call("auto", "in", "-o", "out", "-v", "--resize", "9,99").stderr.splitlines()
    assert any("dark-9.png: dark" in line and line.endswith(" stops") for line in told)
    assert "; 1 changed, 1 left alone; " in summary
    assert " kB in, " in summary
    assert summary.endswith("2 not enhanced, as they cannot be read (1 camera raw, 1 PSD)")


@pytest.mark.parametrize("size", [(1403, 931), (2900, 1941)])
@pytest.mark.slow
def test_check_gives_the_verdicts_of_a_real_run_from_reduced_decodes(here, size):
    large = cv2.resize(sample(), size, interpolation=cv2.INTER_CUBIC)
    for number, gain in enumerate(np.linspace(0.3, 1, 8)):
        write(f"in/{number}.jpg", cv2.convertScaleAbs(large, alpha=gain))
    write("in/framed.jpg", cv2.copyMakeBorder(large // 5, *[50] * 4, 0, value=(255, 255, 255)))
    checked, done = lines("auto", "in", "--check", code=1), lines("auto", "in", "-o", "out")
    verdicts = [(line["fit"]["changed"], line["width"]) for line in done]
    assert [(line["fit"]["changed"], line["width"]) for line in checked] == verdicts
    assert {(True, size[0]), (False, size[0])} <= set(verdicts)


def test_a_file_that_is_copied_to_two_places_reaches_both(photos):
    Path("in/sub/notes.txt").write_text("x")
    call("mdr", "-r", "in", "in/sub/notes.txt", "--copy-rest", "-o", "out")
    assert {"notes.txt", "sub/notes.txt"} <= set(outputs())


def test_a_dry_run_of_a_check_gives_the_true_verdict(here):
    write("in/dark.png", sample() // 6), write("in/good.png", sample())
    assert call("auto", "in", "--check", "-n", code=1).stdout == f"{Path('in/dark.png')}\n"


TELLING = {
    "a.xmp": b'<rdf:Description exif:GPSLatitude="48,51.5N"/>',
    "b.XMP": "<exif:GPSLatitude>48,51.5N</exif:GPSLatitude>".encode("utf-16"),
    "b.jpg.json": b'{"geoData": {"latitude": -0.25, "longitude": 2.29}}',
    "walk.gpx": b'<trkpt lat="48.85" lon="2.29"/>',
    "a.jpg_original": b"\xff\xd8\xff\xe1",
    "a.nef": b"II*\0",
    "a.mov": b"\0\0\0\x14ftypqt  ",
}
HARMLESS = {
    "c.xmp": b'<rdf:Description xmp:Rating="3"/>',
    "c.jpg.json": b'{"geoData": {"latitude": 0.0, "longitude": 0.0}}',
    "logo.svg": b'<svg transform="translate(4)" flat="1"/>',
}


@pytest.mark.parametrize("flags", ["--web", "--metadata no-location", "--strip"])
def test_copies_that_may_tell_a_place_are_named_in_one_warning(photos, flags):
    for name, data in (TELLING | HARMLESS).items():
        Path("in", name).write_bytes(data)
    arguments = "mdr", "in", "-o", "out", "--copy-rest", "--update"
    assert call(*arguments).stderr == ""
    for more in (["--dry-run"], []):
        (said,) = call(*arguments, *flags.split(), *more).stderr.splitlines()
        assert [Path(each).name for each in said.split(": ")[1].split(", ")] == sorted(TELLING)
    assert call(*arguments, *flags.split()).stderr == ""


def camera_jpeg(path, gain=0.3, orientation=1):
    large = cv2.resize(sample(), (1203, 801), interpolation=cv2.INTER_CUBIC)
    tags = Image.Exif()
    tags[0x112] = orientation
    tags.get_ifd(0x8769).update({0xA002: 1203, 0xA003: 801, 0x9214: (600, 400)})
    Path(path).parent.mkdir(exist_ok=True)
    Image.fromarray(cv2.convertScaleAbs(large, alpha=gain)).save(path, quality=95, exif=tags)


@pytest.fixture
def decoded_widths(monkeypatch):
    from enhance.formats import codec

    widths, decode = [], codec.read

    def noted(source):
        picture = decode(source)
        widths.append(picture.frames[0].pixels.shape[1])
        return picture

    monkeypatch.setattr(codec, "read", noted)
    return widths


@pytest.mark.parametrize(
    ("arguments", "width"),
    [
        ("auto --resize 100", 602),
        ("auto --resize 100,300x", 602),
        ("auto --resize 100,550", 1203),
        ("auto --resize 100 --then apl", 1203),
        ("apl --resize 100", 1203),
    ],
)
def test_auto_decodes_no_more_than_the_largest_size_needs(here, decoded_widths, arguments, width):
    camera_jpeg("a.jpg")
    call(*arguments.split(), "a.jpg", "-o", "out/")
    assert decoded_widths == [width]


@pytest.mark.parametrize("orientation", [1, 6])
@pytest.mark.parametrize("size", ["251", "131x", "x97"])
def test_a_reduced_decode_gives_the_size_tags_and_look_of_a_whole_one(here, size, orientation):
    camera_jpeg("a.jpg", orientation=orientation)
    call("auto", "a.jpg", "-o", "alone", "--resize", size, "--name", "a.jpg")
    call("auto", "a.jpg", "-o", "both", "--resize", f"{size},2000")
    with Image.open("alone/a.jpg") as one, Image.open(f"both/a-{size.strip('x')}.jpg") as other:
        assert one.getexif().get_ifd(0x8769) == other.getexif().get_ifd(0x8769)
        assert one.getexif().get_ifd(0x8769)[0xA002] == one.width < 300
        assert psnr(np.asarray(one), np.asarray(other)) > 30


def test_an_output_that_is_made_again_alone_shares_the_decode_of_its_call(here):
    camera_jpeg("in/a.jpg")
    arguments = "auto", "in", "-o", "out", "--update", "--resize", "100,400"
    call(*arguments)
    before = contents(Path("out"))
    os.unlink("out/a-100.jpg")
    call(*arguments)
    assert contents(Path("out")) == before


def test_check_judges_the_decode_that_the_run_would(here):
    for number, gain in enumerate(np.linspace(0.3, 1, 5)):
        camera_jpeg(f"in/{number}.jpg", gain)
    arguments = "auto", "in", "-o", "out", "--resize", 200
    checked, done = lines(*arguments, "--check", code=1), lines(*arguments)
    assert [line["fit"] for line in checked] == [line["fit"] for line in done]
    assert {line["fit"]["changed"] for line in done} == {True, False}
    assert {line["width"] for line in checked} == {1203}


@pytest.mark.parametrize(("is_hook", "width"), [("", 602), ("1", 1203)])
def test_check_heeds_configured_sizes_but_as_a_hook(
    here, monkeypatch, decoded_widths, is_hook, width
):
    camera_jpeg("a.jpg")
    Path("pyproject.toml").write_text("[tool.enhance]\noutput = 'out'\nresize = [100, 200]")
    monkeypatch.setenv("PRE_COMMIT", is_hook)
    call("auto", "a.jpg", "--check", "--report", "page.html", code=1)
    assert decoded_widths[0] == width  # The page then reads it again, for its previews.


def test_a_tiny_size_leaves_the_review_pages_pictures_whole(here):
    camera_jpeg("a.jpg")
    call("auto", "a.jpg", "-o", "out", "--resize", 32, "--report", "page.html")
    (entry,) = earlier.entries("page.html").values()
    shown = [Image.open(io.BytesIO(data)) for data in entry.pictures.values() if data]
    assert [each.width for each in shown[:2]] == [420, 420]
