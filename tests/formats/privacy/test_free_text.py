"""`no-location` takes one exact number, or an embedded file, for a position."""

import base64
from urllib.parse import quote

import pytest

from enhance.formats.png import chunks
from enhance.metadata import xmp
from enhance.metadata.location import signs
from tests.formats.made import tiff, with_chunks
from tests.formats.privacy import made
from tests.formats.privacy.made import block, filtered, in_exif, in_resource, in_xmp, jpeg, packet
from tests.formats.privacy.test_coordinates import HOLDERS
from tests.pictures import photo

KEPT = 'xmp:Label="Kept"'
LOCATED = jpeg(in_exif(block()))
CODED = base64.b64encode(LOCATED).decode()


def listed(name, *items):
    rows = "".join(f"<rdf:li>{each}</rdf:li>" for each in items)
    return f"<{name}><rdf:Bag>{rows}</rdf:Bag></{name}>"


# What must go, and the elements that hold it
LEAKS = {
    "keywords": ("507351 127758", listed("dc:subject", "51.507351", "-0.127758")),
    "point": ("8583 2944", "<dc:relation>east=2.2944; north=48.8583</dc:relation>"),
    "two properties": ("8583 2944", "<dji:Y>48,8583</dji:Y><dji:X>2,2944</dji:X>"),
    "spatial": ("Atlantis", "<dc:spatial>Atlantis</dc:spatial>"),
    "subject's latitude": ("48.85", "<dji:SubjectLatitude>48.85</dji:SubjectLatitude>"),
    "ISO country": ("Atlantis", "<dji:ISOCountry>Atlantis</dji:ISOCountry>"),
    "instruction": ("Atlantis", "<?where Atlantis?>"),
    "instruction like the wrapper": ("8583", '<?xpacket at="48.8583"?>'),
    "comment": ("8583", "<!-- y 48.8583 -->"),
    "data URI": (CODED[:40], f"<dc:source>data:image/jpeg;base64,{CODED}</dc:source>"),
    "escaped URI": ("Exif", f"<dc:source>see data:image/jpeg,{quote(LOCATED)}</dc:source>"),
    "base64 in a text": (CODED[:40], f'<dc:source>{{"preview": "{CODED}"}}</dc:source>'),
}


@pytest.mark.parametrize("options", [[], ["--format", "png"]], ids=str)
@pytest.mark.parametrize("name", LEAKS)
def test_a_position_goes_from_xmp(tmp_path, name, options):
    secrets, elements = LEAKS[name]
    assert all(each in elements for each in secrets.split())
    result = filtered(tmp_path, jpeg(in_xmp(KEPT, elements)), "no-location", *options)[0]
    assert [each for each in ["Kept", *secrets.split()] if each.encode() in result] == ["Kept"]


def test_an_instruction_goes_from_outside_the_elements(tmp_path):
    data = jpeg((0xE1, xmp.PREFIX + b"<?where Atlantis?>" + packet(KEPT)))
    assert filtered(tmp_path, data, "no-location")[0] == jpeg(in_xmp(KEPT))


def test_iptc_loses_only_the_keywords_with_a_position(tmp_path):
    keywords = [made.record({25: each}) for each in (b"48.858370", b"Kept", b"2.294481")]
    result = filtered(tmp_path, jpeg(in_resource(0x404, b"".join(keywords))), "no-location")[0]
    assert result == jpeg(in_resource(0x404, keywords[1]))


@pytest.mark.parametrize("name", [name for name in HOLDERS if name not in ("TIFF", "video")])
def test_one_exact_number_costs_a_comment(tmp_path, name):
    make, encoding = HOLDERS[name]
    line = "y is 48.858370"
    assert line.encode(encoding) in make(line)
    assert line.encode(encoding) not in filtered(tmp_path, make(line), "no-location")[0]


@pytest.mark.parametrize(
    "text", ["48.2019", "12.2026", "p1:48.858370", "https://a.org/north/48.858370/", "no.48.8583"]
)
def test_an_exact_number_counts_whatever_is_around_it(text):
    assert signs.may_tell_position(text)


@pytest.mark.parametrize(
    "make",
    [
        lambda text: jpeg(in_xmp(KEPT, listed("dc:rights", text))),
        lambda text: jpeg(in_resource(0x404, made.record({116: text.encode()}))),
        lambda text: with_chunks(made.PNG, chunks.text_chunk("Copyright", text)),
    ],
    ids=["XMP", "IPTC", "PNG"],
)
def test_credit_goes_for_a_position_but_not_for_one_number(tmp_path, make):
    assert b"Museum" in filtered(tmp_path, make("Museum, inv. 12.3456"), "no-location")[0]
    assert b"Museum" not in filtered(tmp_path, make("Museum, 48.8583, 2.2944"), "no-location")[0]


@pytest.mark.parametrize(
    "text",
    [
        "2026-12-24T18:30:15.123456+01:00",
        "Windows Photo Editor 10.0.10011.16384",
        "https://doi.org/10.1234/abc",
        "50.000000",
        "1920.1234",
        "12.3456 mm",
        "gamma 0.45455",
        "Raw data: none, so far",
    ],
)
def test_other_numbers_stay(text):
    assert not signs.may_tell_position(text)


@pytest.mark.parametrize(
    ("namespace", "name"),
    [
        ("http://ns.adobe.com/hdr-gain-map/1.0/", "GainMapMax"),
        ("http://ns.adobe.com/camera-raw-settings/1.0/", "CropAngle"),
        ("http://ns.adobe.com/xmp/sType/Area#", "x"),
        ("http://ns.apple.com/HDRGainMap/1.0/", "HDRGainMapHeadroom"),
        ("http://iptc.org/std/Iptc4xmpExt/2008-02-29/", "rbX"),
        (xmp.PANORAMA.decode(), "PoseHeadingDegrees"),
        ("adobe:ns:meta/", "xmptk"),
    ],
)
def test_known_measurements_stay(tmp_path, namespace, name):
    attributes = f'xmlns:p="{namespace}" p:{name}="2.345678"'
    data = jpeg(in_xmp(attributes, listed(f"p:{name}s", "2.345678") + "<!-- a note -->"))
    assert filtered(tmp_path, data, "no-location") == (data, [])


def test_a_tiff_keeps_its_calibration(tmp_path):
    data = tiff(photo(), description="ImageJ=1.54\nspacing=1.234567\n")
    assert b"spacing=1.234567" in filtered(tmp_path, data, "no-location")[0]
