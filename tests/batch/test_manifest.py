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


def animate(path):
    frames = [Image.fromarray(photo() + 30 * number) for number in range(3)]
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
