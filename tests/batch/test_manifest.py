"""--manifest, and the `<picture>` that the manual makes of it."""

import json
import os
import re
from pathlib import Path

import pytest
from PIL import Image

import enhance
from tests.browser import emulate
from tests.commands import call, lines, posix_only
from tests.pictures import ROOT, photo, read, write

CALL = "mdr", "-r", "in", "-o", "site/img", "--update", "--manifest", "site/pictures.json"
SITE = *CALL, "--web", "--resize", "40x,80x,160x", "--format", "jpg,avif,webp"


def listed():
    return json.loads(Path("site/pictures.json").read_text())["pictures"]


def test_it_tells_the_truth_about_each_output_and_no_width_twice(here):
    write("in/b.png", photo(size=(200, 100))), write("in/sub/a, é#.png"), Path("in/x.txt").touch()
    call(*SITE, "--copy-rest")
    assert list(listed()) == ["b.png", "sub/a, é#.png"]
    for picture in listed().values():
        assert len(picture["outputs"]) == 9
        for output in picture["outputs"]:
            with Image.open(path := Path("site", output["path"])) as image:
                real = *image.size, path.stat().st_size, image.get_format_mimetype()
            assert tuple(output[key] for key in ("width", "height", "bytes", "type")) == real
    small = listed()["sub/a, é#.png"]
    assert list(small["srcset"]) == ["image/avif", "image/webp", "image/jpeg"]
    name = "img/sub/a%2C%20%C3%A9%23"
    assert small["srcset"]["image/webp"] == f"{name}-40.webp 40w, {name}-160.webp 60w"
    assert (small["src"], small["width"], small["height"]) == (f"{name}-160.jpg", 60, 40)


def test_it_changes_only_when_the_pictures_do(photos):
    call(*CALL)
    before, first = os.stat("site/pictures.json"), listed()
    call(*CALL)
    call(*CALL, "--no-clobber", "--strength", 0.5)
    call("mdr", "-r", photos.absolute(), *CALL[3:])
    write("in/new.png")
    call(*CALL, "--dry-run")
    os.remove("in/new.png")
    Path("in/b.jpg").write_bytes(b"damaged")
    call(*CALL, code=1)
    assert (os.stat("site/pictures.json").st_ino, listed()) == (before.st_ino, first)
    os.remove("in/b.jpg")
    write("site/img/a.png", photo(size=(7, 5)))
    call(*CALL)
    assert list(listed()) == ["a.png", "sub/c.png"]
    assert listed()["a.png"]["width"] == 7


def test_a_run_that_is_stopped_leaves_it(photos):
    with pytest.raises(ZeroDivisionError):
        enhance.run("in", output="out", manifest="pictures.json", on_outcome=lambda _: 1 / 0)
    assert not Path("pictures.json").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-o out --manifest in/a.png", "needs a name"),
        ("--in-place --manifest a.json", "contradict"),
    ],
)
def test_a_wrong_call_is_refused(photos, flags, words):
    assert words in call("mdr", "in", *flags.split(), code=2).stderr


def animate(path, channels=3):
    frames = [Image.fromarray(photo(channels) + 30 * number) for number in range(3)]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=50)


def test_a_format_without_animations_is_passed_over_once(here):
    write("in/a.png")
    call(*SITE)
    animate("in/a.png")
    assert "a.png: warning: not written as JPEG" in call(*SITE).stderr
    assert list(listed()["a.png"]["srcset"]) == ["image/avif", "image/webp"]
    again = lines(*SITE)
    assert {(line["status"], line["fit"], *line["warnings"]) for line in again} == {
        ("skipped", None)
    }
    call(*SITE, "--prune-stale")
    assert {path.suffix for path in Path("site/img").glob("a-*")} == {".avif", ".webp"}
    assert call(*SITE, "--prune-stale").stderr == ""
    assert "holds one" in call("mdr", "in", "-o", "x", "--web", "--format", "jpg", code=1).stderr


@posix_only
@pytest.mark.parametrize(("screen", "size"), [(300, 480), (700, 960), (1500, 1920)])
@pytest.mark.slow
def test_a_browser_picks_the_right_file_from_the_manuals_markup(here, browser, screen, size):
    write("photos/a b, é.jpg", photo(size=(2000, 100)))
    manual = (ROOT / "docs/publishing.md").read_text("utf-8")
    (script,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(script, {})
    emulate(browser, width=screen)
    browser.get((here / "site/index.html").as_uri())
    script = """const [image] = document.images;
        return image.decode().then(() => decodeURIComponent(image.currentSrc))"""
    path = Path(browser.execute_script(script).removeprefix("file://"))
    assert (path.name, read(path).shape[1]) == (f"a b, é-{size}.avif", size)


@pytest.mark.parametrize("is_missing", [False, True])
def test_it_outlasts_an_input_that_is_missing_or_empty(photos, is_missing):
    call(*SITE)
    before = Path("site/pictures.json").read_bytes()
    os.rename("in", "away")
    if not is_missing:
        os.mkdir("in")
    assert "in: has no pictures, so site/pictures.json keeps" in call(*SITE, code=1).stderr
    assert Path("site/pictures.json").read_bytes() == before
    write("other/d.png")
    call(*SITE, "other", code=int(is_missing))
    assert list(listed()) == ["a.png", "b.jpg", "d.png", "sub/c.png"]


def test_it_outlasts_an_empty_list(photos):
    call(*CALL)
    first = listed()
    assert "keeps its earlier" in call("mdr", *CALL[3:], "--files-from", "-", input="").stderr
    assert listed() == first


def test_an_emptied_subfolder_stays_listed_until_it_is_deleted(photos):
    call(*CALL)
    os.remove("in/sub/c.png"), os.remove("in/b.jpg")
    assert "sub: has no pictures" in call(*CALL).stderr
    assert list(listed()) == ["a.png", "sub/c.png"]
    os.rmdir("in/sub")
    assert call(*CALL).stderr == ""
    assert list(listed()) == ["a.png"]
    call(*CALL, "--exclude", "*")
    assert listed() == {}


@posix_only
def test_a_picture_that_fails_before_it_is_read_stays_listed(photos, monkeypatch):
    call(*SITE)
    first = listed()
    os.remove("in/a.png"), os.symlink("nowhere", "in/a.png"), os.remove("site/pictures.json")
    call(*SITE, code=1)
    assert listed() == first
    write("in/b.png")  # Its outputs have the names of b.jpg's.

    def listdir(path, real=os.listdir):
        if str(path).endswith("sub"):
            raise PermissionError(13, "Permission denied")
        return real(path)

    monkeypatch.setattr(os, "listdir", listdir)
    call(*SITE, code=1)
    assert listed() == first


def test_src_is_what_browsers_show_or_there_is_a_warning(here):
    write("in/a.tif"), write("in/b.tif")
    assert "the src of a.tif and 1 more is image/tiff" in call(*CALL).stderr
    assert call(*CALL).stderr == ""
    assert "src" not in call(*CALL, "--format", "tif,jxl,avif").stderr
    assert listed()["a.tif"]["src"] == "img/a.avif"
    call(*CALL, "--format", "tif,jp2,jpg")
    assert listed()["a.tif"]["src"] == "img/a.jpg"
    assert next(iter(listed()["a.tif"]["srcset"])) == "image/jpeg"


def test_a_transparent_animation_is_not_offered_as_avif_first(here):
    write("in/still.png", photo(4)), animate("in/opaque.gif"), animate("in/clear.png", 4)
    for _ in range(2):  # The second run skips every picture.
        call(*CALL, "--web", "--format", "avif,webp")
        firsts = {name: next(iter(each["srcset"])) for name, each in listed().items()}
        assert firsts == {
            "clear.png": "image/webp",
            "opaque.gif": "image/avif",
            "still.png": "image/avif",
        }
        assert listed()["clear.png"]["src"] == "img/clear.webp"
    said = call(*CALL, "--web", "--format", "avif").stderr
    assert "the src of clear.png is a transparent animation in AVIF" in said
