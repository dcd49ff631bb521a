"""--report and --manifest replace only what an earlier run wrote, if it is near the inputs."""

import os
from pathlib import Path

import pytest

from tests.commands import call, contents, posix_only

pytestmark = pytest.mark.parametrize(
    ("flag", "name"), [("--manifest", "data.json"), ("--report", "index.html")]
)


def refused(*arguments, **settings):
    before = contents(Path())
    said = call("mdr", *arguments, "-o", "out", code=2, **settings).stderr
    assert contents(Path()) == before
    return "overwrit" in said


def test_an_input_and_its_copy_are_spared(photos, flag, name):
    for folder in ("in", "in/sub"):
        Path(folder, name).write_text('{"version": 1, "pictures": {"mine": "<title>"}}')
    assert refused("in", flag, f"in/{name}")
    assert refused("in", "-r", flag, f"in/sub/../sub/{name}", "--dry-run")
    assert refused("in/a.png", f"in/{name}", flag, f"in/{name}")
    assert refused("in", "--copy-rest", "--update", flag, f"in/{name}")
    assert refused("in", "--copy-rest", "-r", flag, f"out/sub/{name}")


@posix_only
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_are_seen_through(photos, here, flag, name, link):
    Path("in", name).write_text("mine")
    link(here / "in/a.png", f"picture-{name}"), link(here / "in" / name, name)
    assert refused("in", flag, f"picture-{name}")
    assert refused("in", "--copy-rest", flag, name)
    call("mdr", "in", "-o", "out", "--copy-rest")
    os.symlink("out", "site"), link(here / "out" / name, f"copy-{name}")
    assert refused("in", "--copy-rest", flag, f"site/{name}")
    assert refused("in", "--copy-rest", flag, f"copy-{name}")


@pytest.mark.parametrize("reader", ["--rules", "--config", "--files-from"])
def test_a_file_of_settings_is_spared(photos, flag, name, reader):
    Path(name).write_text("\n")
    assert refused("in", reader, name, flag, name)
    os.link(name, "other.txt")
    assert refused("in", reader, "other.txt", flag, name)


@pytest.mark.parametrize("more", [[], ["--copy-rest"], ["--update", "--copy-rest"]])
def test_our_own_earlier_file_is_replaced_and_not_published(photos, flag, name, more):
    for inputs in (["in"], ["in"], ["in/a.png", f"in/{name}"]):
        call("mdr", *inputs, "-o", "out", flag, f"in/{name}", *more)
    assert "a.png" in Path("in", name).read_text("utf-8")
    assert list(contents(Path("out"))) == ["a.png", "b.jpg"]


def test_a_file_that_is_no_input_is_replaced_as_asked(photos, flag, name):
    os.mkdir("out")
    for path, text in ((f"out/{name}", "{}"), (f"in/{name}", "")):
        Path(path).write_text(text)
        call("mdr", "-r", ".", "-o", "out", flag, path)
        assert "a.png" in Path(path).read_text("utf-8")
