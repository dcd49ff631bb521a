from pathlib import Path

import pytest
from hypothesis import settings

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


@pytest.fixture
def expected(here):
    """Fills `in` with enough to interrupt, and gives what one pass makes of it."""
    image = photo(size=(400, 300))
    for number in range(80):  # Two workers report up to 16 at once, and a test kills four runs.
        write(f"in/{number:02}.png", image + number)
    call("apl", "in", "-o", "expected")
    return contents(Path("expected"))
