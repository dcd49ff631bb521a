"""A result carries a mark in its own metadata, and nothing else passes for one."""

import io
import struct
import subprocess
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import tifffile

from enhance import catalog
from enhance.formats import codec, opencv
from enhance.metadata import xmp
from enhance.picture import Metadata
from tests import outside
from tests.formats.made import animation, opened, saved, tiff, with_chunks, with_segments
from tests.formats.test_extras import JPEG, VIDEO, XMP, motion_photos, read, rewritten
from tests.formats.test_metadata import XMP as LABELLED
from tests.pictures import photo

MARK = b' xmlns:enhance="urn:x-enhance:mark:1/" enhance:Enhanced="True"'
ENHANCED = "{urn:x-enhance:mark:1/}Enhanced"
HOLDERS = [f for f in catalog.WRITABLE if f not in (catalog.BMP, catalog.PFM)]
each_holder = pytest.mark.parametrize("format", HOLDERS, ids=lambda format: format.name)


def is_marked(data):
    return codec.is_marked(io.BytesIO(data), 1)


def marked(data, format=None):
    return rewritten(data, format, mark=True)[0]


@each_holder
def test_the_mark_is_made_once_and_travels_in_silence(format):
    data = marked(JPEG, format)
    assert is_marked(data)
    assert data == marked(JPEG, format)
    assert not is_marked(rewritten(JPEG, format)[0])
    assert b"urn:x-enhance" not in rewritten(data, mark=True, metadata="none")[0]
    for other in catalog.WRITABLE:
        result, picture = rewritten(data, other, mark=True)
        assert result.count(b"urn:x-enhance") == is_marked(result) == (other in HOLDERS)
        assert not [warning for warning in picture.warnings if "dropped" in warning]


@pytest.mark.parametrize("format", ["gif", "png", "webp", "avif"])
def test_animations_are_marked(format):
    assert is_marked(marked(animation(format)))


@pytest.mark.parametrize(
    "format", [f for f in HOLDERS[:-1] if f is not catalog.J2K], ids=lambda format: format.name
)
@pytest.mark.slow
def test_the_mark_survives_a_new_rating(tmp_path, format):
    path = tmp_path / f"a{format.extensions[0]}"
    path.write_bytes(marked(saved(photo(), "JPEG", xmp=LABELLED % b"kept"), format))
    subprocess.run([outside.tool("exiftool"), "-q", "-XMP:Rating=4", path], check=True)
    assert is_marked(path.read_bytes())
    assert marked(path.read_bytes()).count(b"urn:x-enhance") == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_packet_keeps_what_it_says(encoding):
    packet = (LABELLED % b"kept").replace(b"xmp:Label", b'rdf:about="uuid:1" xmp:Label')
    data = marked(tiff(photo(), extratags=[(700, "B", 0, packet.decode().encode(encoding))]))
    result = opened(data).info["xmp"]
    assert result == packet.replace(b"/>", MARK + b"/>")


def descriptions(data):
    return ElementTree.fromstring(opened(data).info["xmp"]).findall(".//{*}Description")


@pytest.mark.parametrize("name", [name for name in motion_photos() if name != "samsung.jpg"])
def test_a_motion_photo_keeps_its_one_description(name):
    """Android's Media3 gives up at any description without the motion photo's flag."""
    (description,) = descriptions(marked(motion_photos()[name]))
    assert description.get(ENHANCED) == "True"


def test_a_pointer_to_an_extension_joins_the_first_description():
    stale = b'xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="0" xmp:Label'
    packet = (LABELLED % (b"long" * 20_000)).replace(b"xmp:Label", stale)
    (description,) = descriptions(marked(saved(photo(), "WEBP", xmp=packet), catalog.JPEG))
    assert len(description.get("{http://ns.adobe.com/xmp/note/}HasExtendedXMP")) == 32


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"kept", b"a/> b"),
        (b"/>", b"\n></rdf:Description><rdf:Description/>"),
        (b"<rdf:D", b"<!-- <rdf:Description> --><rdf:D"),
        (b"/>", b" xmlns:enhance='urn:x-enhance:mark:1/'/>"),
        (b"/>", b" xmlns:ns1='urn:x-enhance:mark:1/'/>"),
        (b"/>", b" xmlns:enhance='urn:x-enhance:mark:1/' enhance:Enhanced='False'/>"),
        (b"/>", b' xmlns:enhance="urn:other" enhance:Enhanced="No"/>'),
    ],
)
def test_the_mark_leaves_any_first_description_well_formed(old, new):
    source = saved(photo(), "JPEG", xmp=(LABELLED % b"kept").replace(old, new))
    data = marked(marked(source))
    before, after = ([each.attrib for each in descriptions(file)] for file in (source, data))
    assert after == [before[0] | {ENHANCED: "True"}, *before[1:]]
    assert is_marked(data)


def test_a_mark_in_a_description_of_its_own_counts_and_is_moved():
    """Stored results have their mark in this form."""
    own = (
        b'<rdf:Description rdf:about="" xmlns:enhance="urn:x-enhance:mark:1/"'
        b' enhance:Enhanced="True"/></rdf:RDF>'
    )
    packet = LABELLED % b"kept"
    data = saved(photo(), "JPEG", xmp=packet.replace(b"</rdf:RDF>", own))
    assert is_marked(data)
    assert opened(marked(data)).info["xmp"] == packet.replace(b"/>", MARK + b"/>")


def test_a_full_packet_and_an_extension_stay_where_they_are():
    more = b"http://ns.adobe.com/xmp/extension/\0" + b"A" * 32 + struct.pack(">II", 4, 0) + b"more"
    for label in (b"short", b"x" * (65500 - len(LABELLED))):
        data = marked(with_segments(JPEG, (0xE1, XMP + LABELLED % label), (0xE1, more)))
        assert is_marked(data)
        assert more in data
        assert label in opened(data).info["xmp"]


def test_an_avif_whose_header_ends_near_byte_500_is_readable():
    pixels = photo(4)
    data = opencv.encode(".avif", pixels, [cv2.IMWRITE_AVIF_QUALITY, 100], Metadata(xmp=LABELLED))
    assert np.array_equal(read(bytes(data)).frames[0].pixels, pixels)
    assert np.array_equal(opencv.decode(marked(bytes(data))), pixels)


def test_an_imagej_stack_stays_one():
    stream = io.BytesIO()
    tifffile.imwrite(stream, photo().transpose(2, 0, 1), imagej=True, metadata={"axes": "ZYX"})
    data = marked(stream.getvalue())
    series = tifffile.TiffFile(io.BytesIO(data)).series[0]
    assert (is_marked(data), series.kind, series.axes) == (True, "imagej", "ZYX")


def test_the_mark_counts_only_in_its_place():
    inner = marked(JPEG)
    packet, comment = opened(inner).info["xmp"], opened(marked(JPEG, catalog.GIF)).info["comment"]
    for data in (
        JPEG + VIDEO + inner,
        with_segments(JPEG, (0xE1, b"Exif\0\0" + inner)),
        with_chunks(saved(photo(), "PNG"), (b"prVw", inner)),
        tiff(photo(), description=packet),
        saved(photo(), "WEBP") + b"XMP " + struct.pack("<I", len(packet)) + packet,
        saved(photo(), "AVIF") + struct.pack(">I4s", 8 + len(packet), b"free") + packet,
        b"P5 60 1 255\n" + (b"# %s\n" % comment).ljust(60),
    ):
        assert not is_marked(data)


@each_holder
def test_the_start_of_a_file_is_not_marked(format):
    data = marked(JPEG, format)
    assert not any(is_marked(data[:size]) for size in range(30))


@pytest.mark.parametrize("unit", [b"<hdrgm:A>", b"<hdrgm:A ", b"<rdf:RDF>", b"<rdf:RDF"])
def test_unclosed_elements_take_one_pass(unit):
    packet = unit * 200_000  # A search from each would take hours.
    assert xmp.without_pointers(xmp.join(packet, [bytes(40) + packet])) == packet
