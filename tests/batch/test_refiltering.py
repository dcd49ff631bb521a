"""What an earlier release's `no-location` passed is looked at again."""

from pathlib import Path

import pytest

from enhance.batch.record import database
from enhance.metadata.location import signs
from tests.commands import lines
from tests.formats.privacy.made import NOTHING, in_xmp, jpeg


@pytest.mark.parametrize("method", [["mdr"], NOTHING], ids=["enhanced", "left alone"])
@pytest.mark.parametrize("where", ["--in-place", "-o out"])
def test_a_position_that_was_missed_goes_at_the_next_run(here, monkeypatch, method, where):
    Path("in").mkdir()
    Path("in/a.jpg").write_bytes(jpeg(in_xmp('dc:source="48.858370"')))
    result = Path("in/a.jpg" if where == "--in-place" else "out/a.jpg")
    command = [*method, "in", *where.split(), "--update", "--metadata", "no-location"]
    with monkeypatch.context() as earlier:
        earlier.setattr(database, "NO_LOCATION", "no-location")
        earlier.setattr(signs, "may_tell_position", lambda *_: False)
        lines(*command)
    assert b"48.858370" in result.read_bytes()
    lines(*command)
    assert b"48.858370" not in result.read_bytes()
    assert lines(*command)[0]["status"] == "skipped"
