"""`page --crop`, and boards with light writing."""

from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

import enhance
from enhance.methods.page import outline
from tests import outside
from tests.benchmarks import desk
from tests.commands import call, lines
from tests.methods.page import rendered
from tests.pictures import distance, psnr, read, sample, stored, write

PAGE = cv2.resize(rendered.page(3, True)[0], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
PHOTO, CORNERS = desk.on_a_desk(PAGE, 0, (1000, 1000))
REGIONS = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-'
    b'syntax-ns#"><rdf:Description xmlns:m="http://www.metadataworkinggroup.com/schemas/regions/" '
    b'xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="4"><m:Regions>a face</m:Regions>'
    b"</rdf:Description></rdf:RDF></x:xmpmeta>"
)


def tilted(page, degrees):
    matrix = cv2.getRotationMatrix2D((page.shape[1] / 2, len(page) / 2), degrees, 1)
    return cv2.warpAffine(page, matrix, page.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)


@pytest.mark.parametrize("seed", range(6))
def test_a_sheet_is_found_from_its_top_left_and_loses_no_resolution(seed):
    photo, corners = desk.on_a_desk(PAGE, seed, (1000, 1000))
    assert np.abs(outline.corners(photo) - corners).max() < 0.01
    top, right, bottom, left = np.linalg.norm(corners - np.roll(corners, -1, 0), axis=1) * 1000
    height, width = enhance.page(photo, crop=True).shape[:2]
    assert (width > 0.99 * max(top, bottom), height > 0.99 * max(left, right)) == (True, True)


def test_the_result_is_the_page_and_its_corners_are_reported(here):
    (line,) = lines("page", write("a.png", PHOTO), "-o", "b.png", "--crop")
    result = read("b.png")
    assert np.abs(np.array(line["fit"]["corners"]) - CORNERS).max() < 0.01
    assert (line["height"], line["width"]) == result.shape[:2]
    assert distance(result, enhance.page(PHOTO, crop=True)) == 0
    assert enhance.page(Image.fromarray(PHOTO[..., ::-1]), crop=True).size == result.shape[1::-1]
    assert psnr(*(cv2.resize(each, (40, 56), interpolation=3) for each in (result, PAGE))) > 22
    assert lines("page", "a.png", "-o", "c.png")[0]["fit"]["corners"] is None


def test_corners_are_of_the_picture_as_shown_and_old_places_go(here):
    tags = Image.Exif()
    tags[274] = 6
    Image.fromarray(np.rot90(PHOTO)[..., ::-1]).save("a.jpg", quality=95, exif=tags, xmp=REGIONS)
    (line,) = lines("page", "a.jpg", "-o", "b.jpg", "--crop")
    assert np.abs(np.array(line["fit"]["corners"]) - CORNERS).max() < 0.01
    with Image.open("b.jpg") as result:
        assert (result.getexif()[274], result.height > result.width) == (1, True)
        assert (b"a face" in result.info["xmp"], b"Rating" in result.info["xmp"]) == (False, True)


@pytest.mark.parametrize("degrees", [-7, 0.8, 3])
@pytest.mark.parametrize("turns", [0, 1])
def test_a_scan_is_straightened_by_its_print_and_nothing_is_cut_off(degrees, turns):
    scan = tilted(np.ascontiguousarray(np.rot90(PAGE, turns)), degrees)
    corners = outline.corners(scan)
    x, y = (corners[1] - corners[0]) * scan.shape[1::-1]
    assert np.degrees(np.arctan2(-y, x)) == pytest.approx(degrees, abs=0.2)
    assert desk.overlap(corners, outline.WHOLE)[1] < 0.001


def test_a_straight_scan_is_copied_without_a_word(here):
    assert call("page", write("a.png", PAGE), "-o", "b.png", "--crop").stderr == ""
    assert Path("b.png").read_bytes() == Path("a.png").read_bytes()


@pytest.mark.parametrize("seed", range(6))
def test_a_hard_shadow_or_a_figure_is_never_taken_for_the_sheets_edge(seed):
    shot = cv2.resize(rendered.shot(seed, 1).image, PAGE.shape[1::-1], interpolation=cv2.INTER_AREA)
    banded = shot.copy()
    banded[len(shot) * 2 // 3 :] //= 3
    for photo, truth in (shot, outline.WHOLE), desk.on_a_desk(banded, seed, (1000, 1000)):
        overlap, lost = desk.overlap(outline.corners(photo), truth)
        assert (overlap > 0.9, lost < 0.02) == (True, True)


@pytest.mark.parametrize(
    "image", [PHOTO[:, :600], sample("coffee.png")], ids=["cut off", "no page"]
)
def test_in_doubt_the_picture_stays_whole_and_says_so(here, image):
    (line,) = lines("page", write("a.png", image), "-o", "b.png", "--crop")
    assert line["warnings"] == ["not cropped, as no whole sheet was found"]
    assert (line["fit"]["corners"], read("b.png").shape) == (None, image.shape)


def beside(paper, ink, size=(260, 400), left=820, scale=0.55, rows=12):
    """A sheet on a desk, and a slip with print on it."""
    photo = np.full((900, 1200, 3), (45, 60, 80), np.uint8)
    photo[80:820, 100:620] = cv2.resize(PAGE, (520, 740), interpolation=cv2.INTER_AREA)
    slip = np.full((*size[::-1], 3), paper, np.uint8)
    for row in range(rows):
        place = 15, round(50 * scale * (row + 1))
        cv2.putText(slip, f"Total {row}7.50 paid", place, 0, scale, ink, round(2 * scale), 16)
    photo[250 : 250 + size[1], left : left + size[0]] = slip[:, : 1200 - left]
    return photo


WHITE, BLACK = (235, 235, 235), (30, 30, 30)
SLIPS = {
    "receipt": beside(WHITE, BLACK),
    "faded": beside(WHITE, (175, 175, 175)),
    "in shadow": beside((125, 125, 125), BLACK),
    "one line on a note": beside((110, 230, 245), (140, 40, 20), (170, 70), rows=1),
    "cut off": beside(WHITE, BLACK, left=1090),
    "bold": beside(WHITE, BLACK, scale=2.5, rows=3),
    "dark card": beside(BLACK, WHITE, (220, 130), rows=4),
}


@pytest.mark.parametrize("name", SLIPS)
def test_with_print_outside_the_sheet_the_picture_stays_whole(here, name):
    (line,) = lines("page", write("a.png", SLIPS[name]), "-o", "b.png", "--crop")
    assert line["warnings"] == ["not cropped, as there is print outside the sheet"]
    assert lines("page", "a.png", "--in-place", "--crop")[0]["warnings"] == line["warnings"]
    assert read("a.png").shape == enhance.page(SLIPS[name], crop=True).shape == SLIPS[name].shape


@pytest.mark.parametrize("desk_color", [(45, 60, 80), (150, 160, 170)])
def test_sheets_that_nearly_touch_are_not_taken_for_a_scan(desk_color):
    photo = beside(WHITE, BLACK, left=630)
    photo[(photo == photo[0, 0]).all(axis=2)] = desk_color
    assert isinstance(outline.search(photo), outline.Doubt)


def test_a_blank_slip_or_a_cable_is_no_print():
    photo = beside(WHITE, BLACK, rows=0)
    cv2.ellipse(photo, (1100, 800), (380, 120), 10, 0, 360, (0, 0, 0), 4, 16)
    assert np.abs(outline.corners(photo)[0] - (100 / 1200, 80 / 900)).max() < 0.01


def test_no_desk_passes_for_print():
    found = [outline.search(cv2.imread(str(path))) for path in outside.data("desk").iterdir()]
    assert sum(isinstance(each, np.ndarray) for each in found) >= 17


def test_no_fit_is_shared_between_crops(photos):
    assert "--fit-on" in call("page", "in", "-o", "o", "--crop", "--fit-on=in/a.png", code=2).stderr
    with pytest.raises(ValueError, match="corners"):
        enhance.fit(PHOTO, "page", crop=True)


def test_real_sheets_are_found_and_none_is_cut():
    overlaps, lost = np.transpose([*desk.overlaps(outside.data("desk").parent).values()])
    assert (overlaps > 0.9).sum() >= 11
    assert lost.max() < 0.02


@pytest.mark.parametrize("color", [(0.2, 0.3, 0.18), (0.2, 0.2, 0.2)], ids=["green", "black"])
def test_a_board_is_evened_in_its_own_colours(color):
    board = np.full((600, 900, 3), color)
    chalk = np.zeros((600, 900), np.uint8)
    for row in range(8):
        cv2.putText(chalk, f"{row} chalk on a dark board", (40, 60 + 70 * row), 0, 1.7, 1, 3)
    board[chalk > 0] = 0.6, 0.8, 0.8
    result = enhance.page(stored(board * np.linspace(0.45, 1.15, 900)[:, None], "uint8")) / 255
    left, right = (result[590, column] for column in (60, 840))
    assert np.abs(left - right).max() < 0.03
    assert left / left.sum() == pytest.approx(np.divide(color, sum(color)), abs=0.02)
    blue, _, red = result[chalk > 0].mean(axis=0)
    assert red > 1.25 * blue > 2.5 * left[0]
    assert psnr(enhance.page(once := stored(result, "uint8")), once) > 45
