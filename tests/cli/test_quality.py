"""--quality with a value for each format."""

from pathlib import Path

import pytest

import enhance
from tests.commands import call, contents, statuses

CALL = "mdr", "in/a.png", "--format", "jpg,webp", "-o"


def test_each_format_gets_its_own_however_it_is_given(photos):
    call(*CALL, "expected", "--quality", 30)
    call("mdr", "in/a.png", "-o", "expected/a.webp", "--quality", 70)
    call(*CALL, "named", "--quality", "JPEG = 30, webp=70%")
    call(*CALL, "rest", "--quality", "70,jpg=30")
    Path("own.toml").write_text("quality = {jpg = 30, webp = 70}")
    call(*CALL, "configured", "--config", "own.toml")
    quality = {"jpg": 30, "webp": 70}
    enhance.run("in/a.png", method="mdr", output="python", format=list(quality), quality=quality)
    for folder in ("named", "rest", "configured", "python"):
        assert contents(Path(folder)) == contents(Path("expected"))


def test_update_redoes_only_the_format_whose_quality_changed(photos):
    call(*CALL, "out", "--update", "--quality", 50)
    done = statuses(*CALL, "out", "--update", "--quality", "jpg=50,webp=60")
    assert sorted(done) == ["skipped", "written"]


@pytest.mark.parametrize(
    ("value", "words"),
    [("avi=5", "'avi' is not one of"), ("avif=101", "range"), ("jpg=5,jpeg=6", "two values")],
)
def test_a_wrong_one_is_refused(photos, value, words):
    assert words in call(*CALL, "out", "--quality", value, code=2).stderr
