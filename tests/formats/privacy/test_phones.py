"""What Pixel and Samsung phones append to an ordinary picture."""

import pytest

from tests.commands import lines
from tests.formats.privacy import made
from tests.formats.privacy.made import PLACE, block, in_exif, jpeg, tells
from tests.formats.test_extras import SMALL, with_second

LOCATED, VIDEO = jpeg(in_exif(block())), made.video()
# The records are binary, so they can hold a JPEG's start marker by chance.
DEBUG = b"aecDebug" + bytes(range(256)) + b"afDebug\xff\xd8\xff\xe1\0\4awbDebug" + PLACE
PIXELS = {
    "still": LOCATED + DEBUG,
    "short": LOCATED + b"awbDebug" + PLACE,
    "motion": LOCATED + DEBUG + VIDEO,
    "gain map first": with_second(LOCATED, SMALL, 0x50000) + DEBUG + VIDEO,
    "gain map last": with_second(LOCATED, SMALL, 0x50000, DEBUG) + VIDEO,
}


@pytest.mark.parametrize("name", PIXELS)
def test_a_pixel_s_debugging_record_is_blanked_and_is_no_loss(tmp_path, name):
    data, path = PIXELS[name], tmp_path / "a.jpg"
    line = made.in_place(path, data, "--metadata", "no-location")
    result = path.read_bytes()
    assert (line["status"], line["warnings"], tells(result)) == ("written", [], False)
    for part in (SMALL, b"frames" * 40):
        assert result.find(part) == data.find(part)
    assert made.in_place(path, result, "--metadata", "no-location")["status"] == "skipped"


def test_a_pixel_s_motion_photo_is_enhanced_in_place(tmp_path):
    (path := tmp_path / "a.jpg").write_bytes(PIXELS["motion"])
    (line,) = lines("mdr", path, "--in-place")
    assert (line["status"], line["warnings"]) == ("written", [])
    assert path.read_bytes().endswith(b"\xff\xd9" + VIDEO)


@pytest.mark.parametrize("options", [[], ["--quality", "90"]], ids=str)
def test_what_follows_the_record_is_still_a_loss(tmp_path, options):
    data = LOCATED + DEBUG + b"PK\3\4" + b"archive" * 20
    line = made.in_place(tmp_path / "a.jpg", data, "--metadata", "no-location", *options, code=1)
    assert "it would lose its appended data" in line["error"]


@pytest.mark.parametrize("name", ["Camera_Scene_Info2", "Gallery_DC_Data", "Watermark_Info"])
def test_only_the_doubtful_samsung_block_is_blanked(tmp_path, name):
    doubtful, path = b"gps\1" + PLACE, tmp_path / "a.jpg"
    blocks = {"Image_UTC_Data": b"1700000000000", name: doubtful, "Color_Display_P3": b"\x0c\6\6"}
    main = with_second(made.JPEG, SMALL, 0x50000)
    line = made.in_place(path, main + made.samsung(**blocks), "--metadata", "no-location")
    assert line["warnings"] == [f"dropped its Samsung block {name}, which may hold a position"]
    assert path.read_bytes() == main + made.samsung(**blocks | {name: bytes(len(doubtful))})
    assert made.in_place(path, path.read_bytes(), "--metadata", "no-location")["warnings"] == []


def test_samsung_s_second_video_stays_without_its_position(tmp_path):
    data = made.JPEG + made.samsung(MotionPhoto_AutoPlay=VIDEO, MotionPhoto_Data=VIDEO)
    result, warnings = made.filtered(tmp_path, data, "no-location")
    assert (result.count(b"frames" * 40), tells(result), warnings) == (2, False, [])
