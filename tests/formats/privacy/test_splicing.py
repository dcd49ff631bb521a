import random

import numpy as np
import pytest
from PIL import Image

from enhance import catalog
from enhance.metadata import exif
from tests.commands import lines
from tests.formats.made import (
    SRGB,
    animation,
    frames,
    opened,
    saved,
    through,
    with_chunks,
    with_segments,
)
from tests.formats.privacy import made
from tests.formats.privacy.made import (
    JPEG,
    PNG,
    POLICIES,
    block,
    filtered,
    in_exif,
    in_place,
    jpeg,
    tells,
)
from tests.formats.privacy.test_credit import SOURCES
from tests.formats.privacy.test_location import HIDDEN, UNSURE
from tests.formats.test_camera_colors import SHOWN, flat, in_a_browser
from tests.pictures import photo

each_policy = pytest.mark.parametrize("policy", POLICIES)
IMAGE = Image.fromarray(photo())
BARE = {
    "baseline": JPEG,
    "progressive": saved(IMAGE, "JPEG", progressive=True, icc_profile=SRGB),
    "restarts": saved(IMAGE, "JPEG", restart_marker_blocks=2),
    "CMYK": JPEG[:20] + saved(IMAGE.convert("CMYK"), "JPEG")[2:],
    "palette": saved(IMAGE.quantize(16), "PNG", transparency=3),
    "colour chunks": with_chunks(PNG, (b"gAMA", b"\0\1\x86\xa0"), (b"cICP", b"\x0c\x0d\0\1")),
    "profile": saved(IMAGE, "PNG", icc_profile=SRGB),
    "APNG": animation("PNG"),
}


@each_policy
@pytest.mark.parametrize("name", BARE)
def test_only_the_metadata_changes(tmp_path, name, policy):
    bare, only_gps = BARE[name], exif.build({34853: exif.parse(block())[0][34853]}, "<")
    is_jpeg = bare.startswith(b"\xff")
    data = (
        with_segments(bare, in_exif(only_gps))
        if is_jpeg
        else with_chunks(bare, (b"eXIf", only_gps))
    )
    result, warnings = filtered(tmp_path, data, policy)
    assert (tells(result), warnings) == (False, [])
    if policy == "no-location":  # An empty block stays.
        assert len(result) == len(data)
        assert result.endswith(bare[33:])
    else:
        assert result == bare


@each_policy
def test_a_webp_keeps_its_frames(tmp_path, policy):
    data = animation("WEBP", exif=block(), quality=60)
    result = filtered(tmp_path, data, policy)[0]
    assert not tells(result)
    animated = data[data.index(b"ANIM") : data.index(b"EXIF")]
    assert (tells(data), animated.count(b"ANMF"), animated in result) == (True, 3, True)
    assert np.array_equal(frames(result)[2][0], frames(data)[2][0])


@pytest.mark.parametrize("policy", ["credit", "none"])
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP"])
def test_a_profile_takes_the_place_of_the_adobe_rgb_mark(tmp_path, format, policy):
    data = flat(format=format)
    result = filtered(tmp_path, data, policy)[0]
    assert in_a_browser(result) == SHOWN
    assert np.array_equal(opened(result), opened(data))


@each_policy
@pytest.mark.parametrize("format", catalog.WRITABLE, ids=lambda format: format.name)
def test_a_file_with_nothing_to_drop_is_left_alone(tmp_path, format, policy):
    data = through(tmp_path, JPEG, "--format", format.extensions[0][1:], "--strip")[0]
    line = in_place(tmp_path / "a", data, "--metadata", policy)
    assert (line["status"], line["warnings"]) == ("skipped", [])
    assert filtered(tmp_path, data, policy, "--format", "keep")[0] == data


@each_policy
@pytest.mark.parametrize("format", ["gif", "avif", "jp2"])
def test_what_a_reader_passes_over_is_not_copied(tmp_path, format, policy):
    data = through(tmp_path, JPEG, "--format", format, "--strip")[0]
    if format == "gif":
        data = data[:-1] + b"!\xfe\x08" + made.PLACE + b"\0;"
    else:
        data += made.box(b"abcd", made.PLACE)
    assert not tells(filtered(tmp_path, data, policy)[0])


@pytest.mark.parametrize("options", [[], ["--quality", "90"]], ids=str)
@pytest.mark.parametrize(
    ("content", "data"),
    [("video", JPEG + made.video()), ("appended data", PNG + made.PLACE * 20)],
    ids=["video", "data"],
)
def test_in_place_credit_loses_a_part_only_with_leave(tmp_path, content, data, options):
    path = tmp_path / "a"
    line = in_place(path, data, "--metadata", "credit", *options, code=1)
    assert path.read_bytes() == data
    assert f"it would lose its {content}" in line["error"]
    assert "dropped" in in_place(path, data, "--strip", *options)["warnings"][0]
    assert not tells(path.read_bytes())


def test_credentials_stay_only_in_a_file_that_they_still_sign(tmp_path):
    signed = (0xEB, b"JP\0\1jumbc2pa")
    assert filtered(tmp_path, jpeg(signed), "no-location") == (jpeg(signed), [])
    for data in (jpeg(signed, in_exif(block())), jpeg((0xEB, signed[1] + b"exif:GPSLatitude"))):
        result, warnings = filtered(tmp_path, data, "no-location")
        assert b"c2pa" not in result
        assert "content credentials" in warnings[0]


@pytest.mark.parametrize("options", ["", "--resize 16", "--format tif"])
@each_policy
@pytest.mark.slow
def test_damaged_metadata_fails_no_file(tmp_path, policy, options):
    rng = random.Random(0)
    (tmp_path / "in").mkdir()
    files = [*HIDDEN.values(), *UNSURE.values(), *(data for data, _ in SOURCES.values())]
    for number, data in enumerate(4 * [data for data in files if data.startswith(b"\xff")]):
        # The first segment's payload, or else what follows the picture.
        start, end = 24, 22 + int.from_bytes(data[22:24], "big")
        if not data.endswith(b"\xff\xd9"):
            start, end = data.rindex(b"\xff\xd9") + 2, len(data)
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 6)):
            damaged[rng.randrange(start, end)] = rng.choice([0, 1, 255, rng.randrange(256)])
        (tmp_path / f"in/{number}.jpg").write_bytes(damaged)
    options = ["-o", tmp_path / "out", "-j", "1", "--metadata", policy, *options.split()]
    assert {line["status"] for line in lines(*made.NOTHING, tmp_path / "in", *options)} == {
        "written"
    }
