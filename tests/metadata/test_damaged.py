"""A packet that expat refuses is never edited, and never lost in silence."""

import io

import pytest

from enhance.formats import codec
from enhance.metadata import xmp
from tests.formats.made import through
from tests.formats.privacy import made
from tests.formats.privacy.made import jpeg, packet

SOUND = packet('xmp:Label="Old"')
DAMAGED = {"cut": SOUND[:-60], "entity": b'<!DOCTYPE a [<!ENTITY b "c">]>' + SOUND}


def holding(data):
    return jpeg((0xE1, xmp.PREFIX + data))


@pytest.mark.parametrize("format", ["jpg", "png"])
@pytest.mark.parametrize("name", DAMAGED)
def test_a_new_picture_has_the_mark_in_its_place(tmp_path, name, format):
    result, line = through(tmp_path, holding(DAMAGED[name]), "--format", format, method=["mdr"])
    assert (b"Old" in result, line["warnings"]) == (False, ["dropped its damaged XMP"])
    assert codec.is_marked(io.BytesIO(result), 1)


def test_a_copy_keeps_it_and_in_place_the_file_stays(tmp_path):
    data = holding(DAMAGED["cut"])
    assert through(tmp_path, data, method=made.NOTHING)[0] == data
    line = made.in_place(tmp_path / "a.jpg", data, "--quality", "80")
    assert "it would lose its damaged XMP" in line["warnings"][0]
    assert (tmp_path / "a.jpg").read_bytes() == data


def test_a_careless_packet_stays_and_is_marked(tmp_path):
    result, line = through(tmp_path, holding(SOUND.replace(b"Old", b"A & B")), method=["mdr"])
    assert (b"A & B" in result, line["warnings"]) == (True, [])
    assert codec.is_marked(io.BytesIO(result), 1)


def test_a_mark_in_a_damaged_packet_counts():
    marked = packet('xmlns:enhance="urn:x-enhance:mark:1/" enhance:Enhanced="True"')
    assert codec.is_marked(io.BytesIO(holding(marked[:-60])), 1)
