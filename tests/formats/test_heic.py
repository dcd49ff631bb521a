"""HEIC as a format to write, `--format keep`, and the manual's recipe for a phone's archive."""

import io
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from enhance.pixels import color
from tests import outside
from tests.commands import IDENTITY, call, contents, lines, statuses
from tests.formats.made import through
from tests.formats.test_gain_maps import gain_map, made
from tests.pictures import ROOT, photo, psnr, sample, stored, write

GOOD = np.ascontiguousarray(sample("astronaut.jpg", (128, 128))[..., ::-1])
PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF '
    b'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description rdf:about="" '
    b'xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="4"/></rdf:RDF></x:xmpmeta>'
)


def heic(pixels, mode="RGB", **more):
    stream = io.BytesIO()
    pillow_heif.encode(mode, pixels.shape[1::-1], pixels.tobytes(), stream, quality=90, **more)
    return stream.getvalue()


def opened(data):
    return pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)


def test_keep_gives_each_its_own_format_and_copies_a_good_one(here):
    write("in/a.png", GOOD // 5)
    Path("in/dark.HEIC").write_bytes(heic(GOOD // 5)), Path("in/good.heic").write_bytes(heic(GOOD))
    call("auto", "in", "-o", "out", "--format", "keep")
    before, after = contents(Path("in")), contents(Path("out"))
    assert after.keys() == before.keys()
    assert after["good.heic"] == before["good.heic"]
    assert np.mean(opened(after["dark.HEIC"])) > 2 * np.mean(GOOD // 5)
    call("auto", "in", "-o", "both", "--format", "keep,png")
    assert sorted(os.listdir("both")) == ["a.png", "dark.HEIC", "dark.png", "good.heic", "good.png"]
    assert call("auto", "in/good.heic", "-o", "-", "--format", "keep").stdout_bytes == heic(GOOD)


def test_keep_redoes_only_the_heic_of_an_earlier_run(here):
    write("in/a.png", GOOD), Path("in/b.heic").write_bytes(heic(GOOD))
    call("mdr", "in", "-o", "out", "--update")
    assert statuses("mdr", "in", "-o", "out", "--update", "--format=keep") == ["skipped", "written"]


@pytest.mark.parametrize("bits", [10, 12])
def test_depth_and_colours_stay(tmp_path, bits):
    pixels = (GOOD / 255 * (2**bits - 1)).astype(np.uint16)
    source = heic(pixels, f"RGB;{bits}", color_primaries=9, transfer_characteristics=16)
    result = opened(through(tmp_path, source, "--format", "heic", "--quality", 90)[0])
    colors = result.info["nclx_profile"]
    assert (result.info["bit_depth"], colors["color_primaries"]) == (bits, 9)
    assert colors["transfer_characteristics"] == 16
    assert psnr(stored(np.array(result) / (2**bits - 1), "uint8"), GOOD) > 32


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_grey_and_alpha_are_written(here, channels):
    pixels = photo(channels, size=(91, 65))
    Image.fromarray(pixels).save("a.png")
    call(*IDENTITY, "a.png", "-o", "a.heic", "--quality", 90)
    result = opened(Path("a.heic").read_bytes())
    assert (result.size, result.has_alpha) == ((91, 65), channels in (2, 4))
    shown = np.array(result.to_pillow().convert(Image.fromarray(pixels).mode))
    assert psnr(shown, pixels) > 30


def test_in_place_keeps_the_metadata_and_knows_its_result_again(here):
    tags, profile = Image.Exif(), color.adobe_rgb_profile()
    tags[0x0110] = "Phone 9"
    Path("a.heic").write_bytes(
        heic(GOOD // 5, exif=tags.tobytes(), xmp=PACKET, icc_profile=profile)
    )
    assert statuses("auto", "a.heic", "--in-place") == ["written"]
    info = opened(Path("a.heic").read_bytes()).info
    assert (b"Phone 9" in info["exif"], b'Rating="4"' in info["xmp"]) == (True, True)
    assert info["icc_profile"] == profile
    assert statuses("mdr", "a.heic", "--in-place", "--update") == ["skipped"]


@pytest.mark.slow
def test_in_place_an_iphones_gain_map_needs_a_backup(here):
    source = (
        outside.data("formats/exif-samples") / "heic/mobile/iphone_13_pro_max.HEIC"
    ).read_bytes()
    Path("a.heic").write_bytes(source)
    (line,) = lines("mdr", "a.heic", "--in-place")
    assert "would lose its gain map" in line["warnings"][0]
    assert Path("a.heic").read_bytes() == source
    (line,) = lines("mdr", "a.heic", "--in-place", "--backup", "old")
    result = opened(Path("a.heic").read_bytes())
    assert (line["status"], result.size) == ("written", opened(source).size)
    assert result.info["icc_profile"] == opened(source).info["icc_profile"]


def test_the_recipe_for_a_phones_archive_leaves_nothing_out(here):
    page = (ROOT / "docs/recipes.md").read_text("utf-8")
    command = re.search(r"## A phone's archive\n.*?```sh\nenhance (.*?)\n```", page, re.DOTALL)[1]
    files = {
        "1.HEIC": heic(GOOD // 5),
        "2.HEIC": heic(GOOD),
        "3.jpg": made(level=0.02),
        "1.MOV": b"a video",
    }
    files |= {"1.AAE": b"edits", "3.jpg.json": b"{}", "4.DNG": b"raw"}
    os.makedirs("photos/2026")
    for name, data in files.items():
        Path("photos/2026", name).write_bytes(data)
        os.utime(f"photos/2026/{name}", (1_700_000_000,) * 2)
    assert call(*shlex.split(command)).stderr == ""
    results = contents(Path("archive/2026"))
    assert results.keys() == files.keys()
    assert {name for name in files if results[name] != files[name]} == {"1.HEIC", "3.jpg"}
    assert gain_map(results["3.jpg"]) == gain_map(files["3.jpg"])
    assert {path.stat().st_mtime for path in Path("archive/2026").iterdir()} == {1_700_000_000}
