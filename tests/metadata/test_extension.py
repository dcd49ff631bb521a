"""A JPEG's extended XMP: only the extension that the packet names is joined, with its prefixes."""

import struct
from xml.etree import ElementTree

import pytest

from enhance.metadata import xmp
from tests.formats.made import opened, through
from tests.formats.privacy import made
from tests.formats.privacy.made import decoded, filtered, in_xmp, jpeg, packet

KEPT, STALE = packet('ps:Credit="Kept"'), packet('ps:Credit="Stale"')


def parts(extension):
    head = xmp.MORE_PREFIX + xmp.guid(extension) + struct.pack(">I", len(extension))
    offsets = range(0, len(extension), 300)
    return [(0xE1, head + struct.pack(">I", at) + extension[at : at + 300]) for at in offsets]


def pointer(extension):
    guid = xmp.guid(extension).decode()
    return in_xmp(f'xmlns:n="http://ns.adobe.com/xmp/note/" n:HasExtendedXMP="{guid}"')


def as_png(folder, data, *options):
    result, line = through(folder, data, "--format", "png", *options)
    return opened(result).info["xmp"], line["warnings"]


@pytest.mark.parametrize("policy", ["all", "no-location", "credit"])
@pytest.mark.parametrize("order", [1, -1])
def test_only_the_named_extension_is_joined(tmp_path, order, policy):
    stored = [*parts(STALE), *parts(KEPT), *parts(KEPT)][::order]
    found, warnings = as_png(tmp_path, jpeg(pointer(KEPT), *stored), "--metadata", policy)
    assert (found.count(b"Kept"), b"Stale" in found, b"HasExtended" in found) == (1, False, False)
    assert (ElementTree.fromstring(found).tag, warnings) == ("{adobe:ns:meta/}xmpmeta", [])


def test_an_extension_that_nothing_names_is_not_joined(tmp_path):
    assert b"Stale" not in as_png(tmp_path, jpeg(in_xmp(), *parts(STALE)))[0]


@pytest.mark.parametrize(
    "extension",
    [
        '<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:w="urn:w?a&amp;b"><rdf:RDF xmlns:rdf="{0}">'
        '<rdf:Description w:Note="Kept"/></rdf:RDF></x:xmpmeta>',
        '<r:RDF xmlns:r="{0}" xmlns:x="urn:w?a&amp;b"><r:Description/>'
        '<r:Description x:Note="Kept"></r:Description></r:RDF>',
        '<RDF xmlns="{0}" xmlns:w="urn:other">'
        '<Description xmlns:w="urn:w?a&amp;b" w:Note="Kept"/></RDF>',
    ],
)
def test_an_extension_keeps_its_prefixes(tmp_path, extension):
    syntax = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
    extension = extension.format(syntax).encode()
    found = as_png(tmp_path, jpeg(pointer(extension), *parts(extension)))[0]
    *_, last = ElementTree.fromstring(found).iter(f"{{{syntax}}}Description")
    assert last.attrib == {"{urn:w?a&b}Note": "Kept"}


@pytest.mark.parametrize("options", [[], ["--quality", "90"]], ids=str)
def test_each_extension_loses_its_locations(tmp_path, options):
    own, stale = (packet(f'ps:City="Atlantis" ps:Credit="{name}"') for name in ("Kept", "Stale"))
    data = jpeg(pointer(own), *parts(stale), *parts(own))
    result, warnings = filtered(tmp_path, data, "no-location", *options)
    metadata = decoded(result).frames[0].metadata
    stored = [xmp.extension(each) for each in xmp.by_guid(metadata.more_xmp).values()]
    assert ([b"City" in each for each in stored], warnings) == ([False, False], [])
    assert xmp.value(xmp.join(metadata.xmp, metadata.more_xmp), b"ps:Credit") == b"Kept"


def test_a_damaged_extension_is_a_loss(tmp_path):
    data = jpeg(pointer(KEPT), *parts(KEPT)[:-1])
    found, warnings = as_png(tmp_path, data)
    assert (b"HasExtended" in found, warnings) == (
        False,
        ["dropped the damaged extension of its XMP"],
    )
    line = made.in_place(tmp_path / "a.jpg", data, "--quality", "80")
    assert (line["status"], (tmp_path / "a.jpg").read_bytes()) == ("skipped", data)
