"""Each command of docs/recipes.md delivers what its text promises."""

import json
import os
import re
import shlex
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.commands import call
from tests.methods.page import rendered
from tests.pictures import ROOT, sample, write

PAGE = (ROOT / "docs/recipes.md").read_text("utf-8")
RECIPES = dict(re.findall(r"## ([^\n]+)\n\n```sh\nenhance (.*?)\n```", PAGE, re.DOTALL))
LONG_AGO = 1_000_000_000


def follow(title):
    """Run a recipe, and return what it would redirect to a file."""
    command = RECIPES[title].replace("\\\n", " ").partition(" > ")[0]
    return call(*shlex.split(command)).stdout


def sizes(folder):
    return sorted(cv2.imread(str(path)).shape[1::-1] for path in Path(folder).rglob("*.*"))


@pytest.fixture
def dark(here):
    path = Path(write("photos/dark.jpg", sample() // 5))
    os.utime(path, (LONG_AGO, LONG_AGO))
    return path


def test_a_trips_photos_are_polished_and_keep_their_dates(dark):
    follow("A trip's photos")
    assert cv2.imread("best/dark.jpg").mean() > 2 * cv2.imread(str(dark)).mean()
    assert Path("best/dark.jpg").stat().st_mtime == LONG_AGO
    assert "dark.jpg" in Path("review.html").read_text("utf-8")


def test_old_prints_get_their_colours_back(here):
    original = sample("coffee.png")
    faded = np.uint8(original * (0.5, 0.55, 0.6) + (50, 60, 95))
    write("photos/print.png", faded)
    follow("Old prints")
    restored = cv2.imread("restored/print.png")
    assert cv2.PSNR(restored, original) > cv2.PSNR(faded, original) + 3


def test_a_phones_archive_is_complete(dark):
    Path("photos/clip.mov").write_bytes(b"a video")
    follow("A phone's archive")
    assert Path("archive/clip.mov").read_bytes() == b"a video"
    assert Path("archive/dark.jpg").read_bytes() != dark.read_bytes()
    assert Path("archive/dark.jpg").stat().st_mtime == LONG_AGO


def test_a_shops_pictures_are_square_on_white(dark):
    follow("A shop")
    assert sizes("shop") == [(400, 400), (1200, 1200)]
    assert cv2.imread(str(min(Path("shop").iterdir())))[0].min() > 250


def test_a_site_follows_its_originals(dark):
    write("photos/drafts/idea.jpg", sample()), write("photos/gone.jpg", sample()[:99])
    follow("A site")
    Path("photos/gone.jpg").unlink()
    follow("A site")
    (entry,) = json.loads(Path("site/pictures.json").read_text())["pictures"].values()
    assert len(entry["srcset"]) == 3
    assert {path.name[:4] for path in Path("site/img").rglob("[!.]*")} == {"dark"}


def test_an_offices_pages_become_small_pdfs(here):
    write("photos/letter.jpg", rendered.shot(0).image)
    follow("An office's drop folder")
    assert os.listdir("photos") == []
    original, document = Path("originals/letter.jpg"), Path("consume/letter.pdf")
    assert b"CCITTFaxDecode" in document.read_bytes()
    assert document.stat().st_size < original.stat().st_size / 4


def test_a_data_set_has_one_size_and_its_own_tones(dark):
    write("photos/cats/small.png", np.full((40, 90, 3), 30, np.uint8))
    lines = [json.loads(line) for line in follow("A data set").splitlines()]
    assert [line["status"] for line in lines] == ["written"] * 2
    assert sizes("train") == [(224, 224)] * 2
    assert (cv2.imread("train/cats/small.png") == 30).all()
