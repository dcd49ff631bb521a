import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from tests.browser import emulate, start_browser
from tests.commands import call, contents
from tests.pictures import photo, write

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def photos(here):
    """in/a.png, in/b.jpg and in/sub/c.png, in the working folder."""
    for seed, name in enumerate(("a.png", "b.jpg", "sub/c.png")):
        write(here / "in" / name, seed=seed)
    return Path("in")


@pytest.fixture(scope="module")
def browser(request, tmp_path_factory):
    """Chromium, unless the test is marked `in_each_browser`."""
    name = getattr(request, "param", "chromium")
    with start_browser(name, tmp_path_factory.mktemp("downloads")) as driver:
        yield driver


@pytest.fixture
def page(here, browser):
    """Opens a page of the working folder. An error in Chromium's console fails the test."""

    def show(name="review.html", **screen):
        emulate(browser, **screen)
        browser.get((here / name).as_uri())

    yield show
    browser.execute_script("if (location.protocol === 'file:') localStorage.clear()")
    if browser.name != "firefox":  # geckodriver keeps no log of the console.
        assert browser.get_log("browser") == []


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    folder, image = tmp_path_factory.mktemp("archive"), photo(size=(320, 240))
    for number in range(80):  # Two workers report up to 16 at once, and a test kills four runs.
        write(folder / f"in/{number:02}.png", image + number)
    call("apl", folder / "in", "-o", folder / "expected")
    return folder


@pytest.fixture
def expected(here, archive):
    """Fills `in` with enough to interrupt, and gives what one pass makes of it."""
    shutil.copytree(archive / "in", "in")
    return contents(archive / "expected")
