"""--fill and --background."""

import io
import json
import shlex
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, ImageSequence

import enhance
from enhance.batch import pipeline
from enhance.batch.task import RunSettings
from enhance.pixels import color, resize
from tests import outside
from tests.commands import call, lines, rules, statuses
from tests.pictures import photo, psnr, sample, write

PLAIN = "auto", "--strength", 0
MODES = "crop", "center", "pad"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled(source, output, box, fill, *flags, method=PLAIN):
    call(*method, source, "-o", output, "--resize", box, "--fill", fill, *flags)
    return decoded(output)


def decoded(path):
    return pipeline.read(str(path), None, RunSettings())


def spot(left, width=300):
    """A red square on white."""
    image = np.full((100, width, 3), 255, np.uint8)
    image[30:70, left : left + 40] = 0, 0, 200
    return image


def red(image):
    return int((np.asarray(image)[..., 1] < 100).sum())


@pytest.mark.parametrize("fill", MODES)
@pytest.mark.parametrize("size", [(60, 40), (7, 90), (1, 1), (500, 1), (32, 24), (33, 24)])
def test_every_output_is_its_box(fill, size):
    write("a.png", np.ascontiguousarray(sample()[: size[1], : size[0]]))
    done = enhance.run("a.png", output="out", resize="32x24,100x130,1x9", fill=fill)
    assert [Image.open(each.output).size for each in done] == [(32, 24), (100, 130), (1, 9)]
    assert [(each.width, each.height) for each in done] == [(32, 24), (100, 130), (1, 9)]


@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp", "avif", "bmp", "gif", "ppm"])
@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
@pytest.mark.parametrize("background", ["#2060c0", "transparent"])
def test_any_picture_takes_any_background(extension, mode, background):
    mode = "L" if extension == "jpg" and mode in "1P" else mode
    mode = "RGB" if extension == "ppm" else mode
    Image.fromarray(photo()).convert(mode).save(source := f"a.{extension}")
    filled(source, output := f"b.{extension}", "90x160", "pad", "--background", background)
    result = Image.open(output).convert("RGBA")
    assert result.size == (90, 160)
    if background == "transparent" and extension not in ("jpg", "ppm"):
        assert (result.getpixel((0, 0))[3], result.getpixel((45, 80))[3]) == (0, 255)
    else:
        wanted = (255,) * 4 if background == "transparent" else (32, 96, 192, 255)
        assert result.getpixel((0, 0)) == pytest.approx(wanted, abs=4)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_padding_is_neither_enhanced_nor_measured(dtype):
    tifffile.imwrite("a.tif", (photo(dtype=dtype) * 0.6).astype(dtype), photometric="rgb")
    filled("a.tif", "b.tif", "60x60", "pad", "--background", "#808080", method=["mdr"])
    call("mdr", "a.tif", "-o", "c.tif")
    result, top = tifffile.imread("b.tif"), 1 if dtype == "float32" else np.iinfo(dtype).max
    assert np.array_equal(result[10:50], tifffile.imread("c.tif"))
    assert result[:10] == pytest.approx(128 / 255 * top)


def test_padding_is_the_backdrop_or_clear():
    image = np.full((40, 60, 4), (10, 200, 90, 255), np.uint8)
    image[10:, 20:40, :3] = 0  # The subject touches the border.
    write("a.png", image[..., :3])
    assert (filled("a.png", "b.png", "60x60", "pad").frames[0].pixels[0] == (10, 200, 90)).all()
    image[:5, :, 3] = 0
    write("a.png", image)
    assert not filled("a.png", "b.png", "60x60", "pad").frames[0].pixels[-10:, :, 3].any()
    flat = filled("a.png", "b.ppm", "60x60", "pad", "--background", "blue").frames[0].pixels
    assert (flat[:15] == (255, 0, 0)).all()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("fill", MODES)
def test_the_box_is_as_shown(orientation, fill):
    (exif := Image.Exif())[274] = orientation
    Image.fromarray(sample(size=(120, 80))).save("a.png", exif=exif)
    ImageOps.exif_transpose(Image.open("a.png")).save("upright.png")
    for name in "a", "upright":
        filled(f"{name}.png", f"{name}-out.png", "50x20", fill)
    shown = ImageOps.exif_transpose(Image.open("a-out.png"))
    assert psnr(np.asarray(shown), np.asarray(Image.open("upright-out.png"))) > 40


def test_a_jpeg_is_decoded_large_enough_to_cover_the_box():
    stripes = np.tile(np.repeat(np.uint8([0, 255]), 2), (400, 1200))
    write("a.jpg", stripes)
    assert filled("a.jpg", "b.png", "400x400", "center").frames[0].pixels.std() > 120


def test_enlarging_matches_pillows_lanczos():
    image = sample(size=(90, 60))
    wanted = Image.fromarray(image).resize((400, 270), Image.Resampling.LANCZOS)
    assert psnr(resize.shrink(image, 400, 270), np.asarray(wanted)) > 50


@pytest.mark.parametrize("left", [5, 130, 250])
def test_crop_keeps_what_stands_out_and_center_cuts_evenly(left):
    write("a.png", spot(left))
    assert red(filled("a.png", "b.png", "100x100", "crop").frames[0].pixels) == 1600
    middle = filled("a.png", "c.png", "100x100", "center").frames[0].pixels
    assert np.array_equal(middle, spot(left)[:, 100:200])


def test_crop_prefers_a_face_to_a_busy_pattern():
    image = np.full((200, 600, 3), 120, np.uint8)
    image[:, :300] = (
        np.random.default_rng(0).integers(0, 255, (20, 30, 1)).repeat(10, 0).repeat(10, 1)
    )
    face = cv2.imread(str(min(outside.data("portraits").glob("*/*"))))
    image[40:160, 470:590] = cv2.resize(face, (120, 120))
    write("a.png", image)
    kept = filled("a.png", "b.png", "200x200", "crop").frames[0].pixels
    assert cv2.matchTemplate(kept, image[60:140, 490:570], cv2.TM_SQDIFF_NORMED).min() < 1e-4


def test_an_animation_has_one_window_and_each_page_its_own():
    first, *rest = (Image.fromarray(spot(left)) for left in (5, 15, 250))
    for name in "a.png", "a.tif":
        first.save(name, save_all=True, append_images=rest)
        filled(name, f"out-{name}", "100x100", "crop")
    assert [*map(red, ImageSequence.Iterator(Image.open("out-a.png")))] == [1600, 1600, 0]
    assert [*map(red, ImageSequence.Iterator(Image.open("out-a.tif")))] == [1600] * 3


def test_a_series_is_cut_evenly():
    Path("in").mkdir()
    for number, left in enumerate((5, 130, 250)):
        write(f"in/{number}.png", spot(left))
    call(*PLAIN, "in", "-o", "out", "--series", "--resize", "100x100", "--fill", "crop")
    assert [red(Image.open(f"out/{number}.png")) for number in range(3)] == [0, 1600, 0]


@pytest.mark.parametrize(
    ("fill", "box", "corner", "step"),
    [
        ("center", 20, (1100, 5000), 20),
        ("center", 80, (1100, 5000), 5),
        ("pad", 120, (1000, 5100), 5),
    ],
)
def test_a_map_keeps_its_place_its_bands_and_its_holes(fill, box, corner, step):
    tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, 1000, 5000, 0))]
    data = np.random.default_rng(0).integers(1, 9000, (40, 60, 5)).astype(np.int16)
    layout = {"photometric": "minisblack", "planarconfig": "contig"}
    tifffile.imwrite("a.tif", data, extratags=[*tags, (42113, "s", 0, "-9999")], **layout)
    filled("a.tif", "b.tif", box, fill)
    with tifffile.TiffFile("b.tif") as file:
        pixels, tags = file.asarray(), file.pages[0].tags
        (across, down, _), (i, j, _, x, y, _) = tags[33550].value, tags[33922].value
    assert (pixels.shape, across, down) == ((box, box, 5), step, step)
    assert (x - i * across, y + j * down) == corner
    assert (pixels[0] == -9999).all() == (fill == "pad")


def test_a_mask_follows_its_page():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(spot(250), photometric="rgb")
        file.write(spot(250)[..., 1] < 100, subfiletype=4, photometric="mask")
    page, mask = filled("a.tif", "b.tif", "100x100", "crop").frames
    assert np.array_equal(page.pixels[..., 1] < 100, mask.pixels > 0)
    page, mask = filled("a.tif", "b.tif", "300x300", "pad").frames
    assert np.count_nonzero(mask.pixels) == 1600
    assert np.array_equal(page.pixels[..., 1] < 100, mask.pixels > 0)


@pytest.mark.parametrize("fill", MODES)
def test_in_place_a_part_is_lost_only_with_a_backup_and_once_is_enough(fill):
    write("a.jpg")
    Path("a.jpg").write_bytes(before := Path("a.jpg").read_bytes() + bytes(range(1, 250)) * 2)
    command = *PLAIN, "a.jpg", "--in-place", "--resize", "30x30", "--fill", fill
    assert statuses(*command) == ["skipped"]
    assert Path("a.jpg").read_bytes() == before
    assert statuses(*command, "--backup", "old") == ["written"]
    assert Path("old/a.jpg").read_bytes() == before
    assert bytes(range(1, 250)) not in (after := Path("a.jpg").read_bytes())
    assert statuses(*command) == ["skipped"]
    assert (Path("a.jpg").read_bytes(), Image.open("a.jpg").size) == (after, (30, 30))


@pytest.mark.parametrize(
    ("command", "lost"),
    [
        ("convert --resize 30x30 --fill crop", "edges"),
        ("convert --resize 90x90 --fill center", "edges"),
        ("convert --resize 30x30 --fill center --strip", "edges"),
        ("page --tones gray", "colours"),
        ("page --tones bilevel --strip", "colours and grey levels"),
        ("mdr --rules gray.toml", "colours"),
        ("mdr --then 'page --tones gray' --then mdr", "colours"),
    ],
)
def test_in_place_only_a_backup_allows_cutting_or_dropping_tones(command, lost):
    before = Path(write("a.png")).read_bytes()
    rules(("a.png", 'method = "page"\ntones = "gray"'), path="gray.toml")
    command = *shlex.split(command), "a.png", "--in-place", "--update"
    (line,) = lines(*command)
    assert f"skipped, as it would lose its {lost}; allow that with --backup DIR" in line["warnings"]
    assert Path("a.png").read_bytes() == before
    assert statuses(*command, "--backup", "old") == ["written"]
    assert Path("old/a.png").read_bytes() == before


def test_in_place_the_scans_of_a_pdf_keep_their_tones_without_a_backup():
    pytest.importorskip("pikepdf")
    Image.fromarray(sample()).save("a.pdf")
    before, command = Path("a.pdf").read_bytes(), ("page", "a.pdf", "--in-place", "--tones", "gray")
    assert statuses(*command) == ["skipped"]
    assert Path("a.pdf").read_bytes() == before
    assert statuses(*command, "--backup", "old") == ["written"]


@pytest.mark.parametrize("flags", ["30x20 --fill crop", "120x80 --fill center", "30x30 --fill pad"])
def test_in_place_a_fill_that_cuts_nothing_needs_no_backup(flags):
    write("a.png")
    assert statuses("convert", "a.png", "--in-place", "--resize", *flags.split()) == ["written"]


def test_a_redo_fills_the_box_again():
    write("a.png", photo() // 2)
    flags = "a.png", "--in-place", "--update", "--backup", "old", "--resize", 90, "--fill", "pad"
    assert statuses("mdr", *flags) == ["written"]
    assert statuses("mdr", *flags, *rules(("a.png", 'method = "vhist"'))) == ["written"]
    wanted = filled("old/a.png", "b.png", 90, "pad", method=["vhist"])
    assert np.array_equal(decoded("a.png").frames[0].pixels, wanted.frames[0].pixels)


@pytest.mark.parametrize("fill", MODES)
def test_a_gain_map_stays_only_if_the_edges_do(fill):
    paths = sorted(outside.data("gainmap").glob("*.jpg"))
    source = next(path for path in paths if decoded(path).frames[0].metadata.gain_map)
    width, height = decoded(source).frames[0].shown_size
    assert not filled(source, "a.jpg", "100x17", fill).frames[0].metadata.gain_map
    assert filled(source, "b.jpg", f"{2 * width}x{2 * height}", fill).frames[0].metadata.gain_map


def test_update_heeds_both_flags():
    write("a.png")
    command = *PLAIN, "a.png", "-o", "out", "--update", "--resize", "30x30"
    for flags in "", "--fill crop", "--fill pad", "--fill pad --background red":
        assert [*statuses(*command, *flags.split()), *statuses(*command, *flags.split())] == [
            "written",
            "skipped",
        ]


def test_a_srcset_has_one_shape():
    write("a.png")
    enhance.run("a.png", output="o", resize="20x10,30x30,80x40", fill="crop", manifest="m.json")
    picture = json.loads(Path("m.json").read_text())["pictures"]["a.png"]
    assert picture["srcset"] == {"image/png": "o/a-20x10.png 20w, o/a-80x40.png 80w"}
    assert [each["height"] for each in picture["outputs"]] == [10, 30, 40]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fill crop", "needs a width and a height"),
        ("--fill pad --resize 40x40,960x", "needs a width and a height"),
        ("--fill crop --resize 40x40 --background red", "goes with --fill pad"),
        ("--fill pad --resize 40x40 --background reddish", "is not a colour"),
        ("--fill pad --resize 40x40 --background rgb(300,0,0)", "is not a colour"),
    ],
)
def test_wrong_calls(flags, words):
    write("a.png")
    assert words in call("auto", "a.png", "-o", "out", *flags.split(), code=2).output


def test_a_box_over_the_pixel_limit_fails():
    write("a.png")
    (line,) = lines("auto", "a.png", "-o", "out", "--resize", 99999, "--fill", "pad", code=1)
    assert "--max-pixels" in line["error"]


def test_a_configured_fill_goes_with_its_size():
    write("a.png", photo() // 2)
    Path("c.toml").write_text('resize = "30x30"\nfill = "pad"\nbackground = "red"')
    for flags, width in ("-o out", 30), ("-o out --fill crop", 30), ("--in-place", 60):
        (line,) = lines("mdr", "a.png", "--config", "c.toml", *flags.split())
        assert line["width"] == width


def test_a_background_keeps_its_look_in_another_profile():
    Image.fromarray(photo()).save("a.png", icc_profile=(profile := color.adobe_rgb_profile()))
    filled("a.png", "b.png", "60x60", "pad", "--background", "#40a060")
    srgb = ImageCms.createProfile("sRGB")
    shown = ImageCms.profileToProfile(Image.open("b.png"), io.BytesIO(profile), srgb)
    assert shown.getpixel((0, 0)) == pytest.approx((0x40, 0xA0, 0x60), abs=2)


@pytest.mark.parametrize("fill", MODES)
def test_regions_go_and_the_caption_stays(fill):
    packet = (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        b'<rdf:Description xmlns:MP="http://ns.microsoft.com/photo/1.2/" '
        b'xmlns:dc="http://purl.org/dc/elements/1.1/"><dc:source>Harbour</dc:source>'
        b"<MP:RegionInfo>Alice</MP:RegionInfo></rdf:Description></rdf:RDF></x:xmpmeta>"
    )
    Image.fromarray(photo()).save("a.webp", xmp=packet)
    kept = filled("a.webp", "b.webp", "30x30", fill).frames[0].metadata.xmp
    assert (b"Harbour" in kept, b"Alice" in kept) == (True, False)


def test_in_place_padding_drops_a_named_face_only_with_a_backup():
    face = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
    <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
    <rdf:Description xmlns:m="http://www.metadataworkinggroup.com/schemas/regions/">
    <m:Regions m:Name="Grandma"/></rdf:Description></rdf:RDF></x:xmpmeta>"""
    Image.fromarray(photo()).save("a.jpg", xmp=face)
    command = "convert", "a.jpg", "--in-place", "--resize", 30, "--fill", "pad"
    assert statuses(*command) == ["skipped"]
    assert b"Grandma" in Path("a.jpg").read_bytes()
    assert statuses(*command, "--backup", "old") == ["written"]


def test_in_place_a_picture_that_may_not_be_cut_is_still_stripped():
    Path("a.jpg").write_bytes(Path(write("a.jpg")).read_bytes() + bytes(range(1, 250)))
    size = Image.open("a.jpg").size
    call("convert", "a.jpg", "--in-place", "--resize", 30, "--fill", "crop", "--strip")
    assert bytes(range(1, 250)) not in Path("a.jpg").read_bytes()
    assert Image.open("a.jpg").size == size


@pytest.mark.parametrize("command", ["convert --resize 30 --fill crop", "page --tones gray"])
def test_a_dry_run_in_place_says_that_a_backup_is_needed(command):
    command = *command.split(), write("a.png"), "--in-place", "--dry-run"
    assert "without --backup" in call(*command).stderr
    assert "without --backup" not in call(*command, "--backup", "old").stderr


def test_a_colour_that_makes_scientific_data_rgb_is_named():
    tifffile.imwrite("a.tif", np.stack([photo()[..., 0]] * 2), imagej=True)
    flags = "--resize", 30, "--fill", "pad", "--background", "red"
    (line,) = lines("convert", "a.tif", "-o", "out", *flags)
    assert "was made RGB, to hold the colour of its padding" in line["warnings"]


def test_a_picture_that_was_only_resized_before_a_kill_is_not_judged_again(monkeypatch):
    write("in/a.jpg", sample())
    command = *PLAIN, "in", "--in-place", "--update", "--resize", 100
    with monkeypatch.context() as patch:
        patch.setattr("enhance.batch.record.in_place.InPlaceHistory.after_rename", lambda *_: None)
        assert statuses(*command) == ["written"]
    assert statuses(*command, "--dry-run") == ["skipped"]
