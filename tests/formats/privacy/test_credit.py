import pytest

from enhance import catalog
from enhance.metadata import rdf, xmp
from tests.formats.made import SRGB, opened, saved, through, with_chunks
from tests.formats.privacy import made
from tests.formats.privacy.made import (
    PNG,
    block,
    filtered,
    in_exif,
    in_resource,
    in_xmp,
    jpeg,
    text,
)
from tests.formats.test_mark import HOLDERS, is_marked
from tests.pictures import photo

STRUCTURE = 'rdf:parseType="Resource"'
RICH = in_xmp(
    'ps:Credit="Agency" ps:City="Atlantis" xmp:CreateDate="Secret"',
    "<dc:creator><rdf:Seq>\n  <rdf:li>Ann</rdf:li>\n</rdf:Seq></dc:creator>"
    '<cc:license rdf:resource="https://example.org/by"/>'
    f"<core:CreatorContactInfo {STRUCTURE}><core:CiAdrCity>Secret</core:CiAdrCity>"
    f"</core:CreatorContactInfo><plus:Licensor><rdf:Seq><rdf:li {STRUCTURE}>"
    "<plus:LicensorName>Seller</plus:LicensorName><plus:LicensorCity>Secret</plus:LicensorCity>"
    "</rdf:li></rdf:Seq></plus:Licensor>"
    "<xmp:Pantry><rdf:Description><dc:rights>Secret</dc:rights></rdf:Description></xmp:Pantry>",
    padding=2000,
)
SOURCES = {
    "EXIF": (jpeg(in_exif(block({315: text(b"Ann\0Secret\0\0"), 33432: text(b"Owner")}))), []),
    "XMP": (jpeg(RICH, in_exif(block({33432: text(b"Owner")}))), [b"Agency", b"org/by", b"Seller"]),
    "IPTC": (
        jpeg(
            in_resource(
                0x404, made.record({80: b"Ann", 116: b"Owner", 110: b"Agency", 120: b"Secret"})
            )
        ),
        [b"Agency"],
    ),
    "PNG": (
        with_chunks(
            PNG, *((b"tEXt", t) for t in (b"Author\0Ann", b"Copyright\0Owner", b"Title\0Secret"))
        ),
        [],
    ),
    "comments": (jpeg((0xFE, b"Author: Ann\nSecret\nCopyright 2020 Owner")), []),
}


@pytest.mark.parametrize("format", HOLDERS, ids=lambda format: format.name)
@pytest.mark.parametrize("source", SOURCES)
def test_credit_alone_reaches_every_format(tmp_path, source, format):
    data, more = SOURCES[source]
    result, warnings = filtered(tmp_path, data, "credit", "--format", format.extensions[0][1:])
    whole = made.spelled_out(result)
    assert [word for word in (b"Ann", b"Owner", *more) if word not in whole] == []
    assert [word for word in (b"Secret", b"Serial77", b"Maker", made.PLACE) if word in whole] == []
    assert [warning for warning in warnings if "dropped" in warning] == []
    assert filtered(tmp_path, result, "credit", "--format", "keep") == (result, [])


def test_a_format_without_a_place_for_credit_says_so(tmp_path):
    warnings = filtered(tmp_path, SOURCES["IPTC"][0], "credit", "--format", "bmp")[1]
    assert warnings == ["dropped its author and copyright, which BMP cannot hold"]


def test_credit_is_small(tmp_path):
    data = SOURCES["XMP"][0]
    assert len(filtered(tmp_path, data, "credit")[0]) - len(made.JPEG) < 750


def test_credit_from_two_blocks_is_merged_without_repeats(tmp_path):
    values = made.record({80: b"Ann", 110: "Bö & <Co>".encode("latin-1")}) + made.record(
        {80: b"Cy"}
    )
    result = filtered(
        tmp_path, jpeg(RICH, in_resource(0x404, values)), "credit", "--format", "webp"
    )
    texts = [node.text for node in rdf.parse(opened(result[0]).info["xmp"]).walk() if node.text]
    assert [t for t in texts if t in ("Ann", "Cy")] == ["Ann", "Cy"]
    assert "Agency; Bö & <Co>" in texts


@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "AVIF"])
def test_colours_and_orientation_stay(tmp_path, format):
    tags = b"Exif\0\0" + block({274: made.IfdEntry(3, b"\6\0"), 315: text(b"Ann")})
    data = saved(photo(), format, exif=tags, icc_profile=SRGB)
    image = opened(filtered(tmp_path, data, "credit")[0])
    assert (image.info["icc_profile"], dict(image.getexif())) == (SRGB, {274: 6, 315: "Ann"})


def test_an_orientation_in_xmp_alone_stays_beside_the_credit(tmp_path):
    turn = 'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="6" ps:Credit="Agency"'
    packet = opened(filtered(tmp_path, jpeg(in_xmp(turn)), "credit")[0]).info["xmp"]
    assert [xmp.value(packet, name) for name in (b"tiff:Orientation", b"photoshop:Credit")] == [
        b"6",
        b"Agency",
    ]


@pytest.mark.parametrize("policy", made.POLICIES)
@pytest.mark.parametrize("format", HOLDERS, ids=lambda format: format.name)
def test_the_mark_survives_all_but_none(tmp_path, format, policy):
    options = "--format", format.extensions[0][1:]
    data = through(tmp_path, SOURCES["XMP"][0], *options, method=["apl"])[0]
    assert is_marked(data)
    other = "png" if format is catalog.JPEG else "jpg"
    for options in ([], ["--format", other]):
        assert is_marked(filtered(tmp_path, data, policy, *options)[0]) == (policy != "none")
