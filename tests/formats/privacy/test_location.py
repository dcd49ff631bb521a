import base64
import hashlib
import struct

import numpy as np
import pytest

from enhance import catalog
from enhance.formats.png import chunks
from enhance.metadata import exif, ifd, iptc, xmp
from enhance.metadata.ifd import IfdEntry, TiffLayout
from tests.commands import call
from tests.formats.made import opened, saved, through, tiff, with_chunks
from tests.formats.privacy import made
from tests.formats.privacy.made import (
    DEGREES,
    JPEG,
    NOTHING,
    PLACE,
    PNG,
    block,
    box,
    decoded,
    filtered,
    in_exif,
    in_resource,
    in_xmp,
    jpeg,
    packet,
    record,
    tells,
    text,
)
from tests.pictures import photo

KEPT = 'xmp:Label="Kept"'
CITY = packet(f'ps:City="Atlantis" {KEPT}')
RECORD = record({90: PLACE, 120: b"Kept"})
LABELLED = {270: text(b"Kept")}
LOCATED = block(LABELLED)


def extended():
    guid = hashlib.md5(CITY).hexdigest().upper()
    note = f'xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="{guid}"'
    head, cut = xmp.MORE_PREFIX + guid.encode(), CITY.index(PLACE) + 3
    parts = ((0, CITY[:cut]), (cut, CITY[cut:]))
    return jpeg(
        in_xmp(note), *((0xE1, head + struct.pack(">II", len(CITY), at) + p) for at, p in parts)
    )


def with_thumbnail():
    data, layout = bytearray(block(LABELLED, gps=False)), TiffLayout()
    start, small = len(data), jpeg(in_exif(block()))
    data += small
    place = {513: start, 514: len(small)}
    tags = {tag: IfdEntry(ifd.LONG, layout.pack(value, 4)) for tag, value in place.items()}
    layout.append(data, tags, layout.read(data, 8)[1])
    return jpeg(in_exif(bytes(data)))


def png(*items):
    return with_chunks(PNG, *items, (b"tEXt", b"Title\0Kept"))


EMBEDDED = base64.b64encode(jpeg(in_exif(block()))).decode()
HIDDEN = {
    "GPS": jpeg(in_exif(LOCATED)),
    "second block": jpeg(in_exif(block(LABELLED, gps=False)), in_exif(block())),
    "split block": jpeg(in_exif(LOCATED[:60]), in_exif(LOCATED[60:])),
    "unlinked GPS": jpeg(in_exif(LOCATED.replace(b"\x25\x88\4\0", b"\x26\x88\4\0"))),
    "thumbnail": with_thumbnail(),
    "XMP in EXIF": jpeg(in_exif(block({700: IfdEntry(ifd.BYTE, CITY)}, gps=False))),
    "attribute": jpeg(in_xmp(f"e:GPSAreaInformation = 'Atlantis' {KEPT}")),
    "element": jpeg(in_xmp(KEPT, "<core:Location><![CDATA[Atlantis]]></core:Location>")),
    "no prefix": jpeg(in_xmp(KEPT, f'<State xmlns="{made.SPACES["ps"]}">Atlantis</State>')),
    "structure": jpeg(
        in_xmp(KEPT, '<ext:LocationShown><rdf:li dc:a="Atlantis"/></ext:LocationShown>')
    ),
    "drone": jpeg(in_xmp(f'dji:GpsLongtitude="Atlantis" dji:LRFTargetLat="Atlantis" {KEPT}')),
    "geotag": jpeg(in_xmp(KEPT, "<dc:subject><rdf:li>geo:lat=51.4 Atlantis</rdf:li></dc:subject>")),
    "second packet": jpeg(in_xmp(KEPT), in_xmp('ps:Country="Atlantis"')),
    "extension": extended(),
    "IPTC": jpeg(in_resource(0x404, RECORD)),
    "Photoshop's copies": jpeg(in_resource(0x422, block()), in_resource(0x424, CITY), in_xmp(KEPT)),
    "comment": jpeg((0xFE, b"Lat: 51.4774 Atlantis"), in_xmp(KEPT)),
    "after the scan": jpeg(in_xmp(KEPT))[:-2]
    + jpeg(in_exif(block()))[20 : 30 + len(block())]
    + b"\xff\xd9",
    "video": jpeg(in_xmp(KEPT)) + made.video(),
    "Samsung": jpeg(in_xmp(KEPT)) + made.samsung(MCC_Data=PLACE, MotionPhoto_Data=made.video()),
    "eXIf": png((b"eXIf", block())),
    "raw EXIF": png(chunks.raw_profile_chunk("exif", exif.PREFIX + block())),
    "raw XMP": png(chunks.raw_profile_chunk("xmp", CITY)),
    "raw APP1": png(chunks.raw_profile_chunk("APP1", xmp.PREFIX + CITY)),
    "raw IPTC": png(chunks.raw_profile_chunk("iptc", RECORD)),
    "text": png((b"tEXt", b"exif:GPSAreaInformation\0Atlantis")),
    "WebP": saved(photo(), "WEBP", exif=block(), xmp=CITY),
    "AVIF": saved(photo(), "AVIF", exif=exif.PREFIX + block(), xmp=CITY)
    + box(b"mpvd", made.video()),
    "GeoTIFF": tiff(photo(), description="Kept", extratags=[(34737, "s", 0, "Atlantis")]),
}


@pytest.mark.parametrize("options", ["", "--quality 90", "--format png", "--format tif"])
@pytest.mark.parametrize("name", HIDDEN)
def test_a_location_goes_and_the_rest_stays(tmp_path, name, options):
    assert tells(HIDDEN[name]) or name == "extension"  # which cuts the word in two
    result, warnings = filtered(tmp_path, HIDDEN[name], "no-location", *options.split())
    result += xmp.extension(decoded(result).frames[0].metadata.more_xmp)
    assert not tells(result)
    assert b"Kept" in made.spelled_out(result)
    allowed = ("cannot hold", "kept only the main picture") if "--format" in options else ()
    assert [each for each in warnings if not any(words in each for words in allowed)] == []


def test_what_only_sounds_like_a_location_stays(tmp_path):
    names = "e:SubjectLocation e:ISOSpeedLatitudeyyy xmp:Opacity xmp:Template xmp:FlashState"
    data = jpeg(in_xmp(" ".join(f'{name}="1"' for name in names.split())))
    assert filtered(tmp_path, data, "no-location") == (data, [])


def test_a_picture_inside_xmp_goes_with_its_position(tmp_path):
    result = filtered(tmp_path, jpeg(in_xmp(f'xmp:Data="{EMBEDDED}" {KEPT}')), "no-location")[0]
    assert (b"Kept" in result, b"xmp:Data" in result) == (True, False)


def test_an_extension_is_named_by_its_new_digest(tmp_path):
    metadata = decoded(filtered(tmp_path, extended(), "no-location")[0]).frames[0].metadata
    guid = hashlib.md5(xmp.extension(metadata.more_xmp)).hexdigest().upper().encode()
    assert guid in metadata.xmp
    assert {part[:32] for part in metadata.more_xmp} == {guid}


@pytest.mark.parametrize("options", ["", "--quality 90", "--format png", "--format tif"])
@pytest.mark.parametrize("old", [RECORD, record({90: PLACE})], ids=["rest", "no rest"])
def test_the_iptc_digest_follows_the_record(tmp_path, old, options):
    stale = hashlib.md5(old)
    resources = in_resource(0x404, old)[1] + iptc.resource(0x425, stale.digest())
    copy = in_xmp(f'ps:City="Atlantis" ps:LegacyIPTCDigest="{stale.hexdigest()}"')
    result = filtered(tmp_path, jpeg((0xED, resources), copy), "no-location", *options.split())[0]
    metadata = decoded(result).frames[0].metadata
    digests = [body for _, body, _ in iptc.resources(metadata.photoshop)]
    assert metadata.iptc == (record({120: b"Kept"}) if old == RECORD else b"")
    assert digests == [hashlib.md5(metadata.iptc).digest()] * (old == RECORD)
    assert b"Digest" not in metadata.xmp


def noted(head, tags, make=b"Maker", shift=0):
    """A note whose offsets count from the start of the EXIF block, and where its directory is."""
    start = 100
    data = bytearray(start + shift) + head
    TiffLayout().append(data, tags, 0)
    note = IfdEntry(ifd.UNDEFINED, bytes(data[start + shift :]), start)
    return jpeg(in_exif(block({271: text(make)}, {ifd.MAKER_NOTE: note}))), start + len(head)


NOTES = {
    "Panasonic": (b"Panasonic\0\0\0", {0x6D: text(PLACE)}),
    "Pentax": (b"AOC\0II", {0x6B: text(PLACE)}),
    "Nikon": (b"", {0x39: text(PLACE)}, b"NIKON"),
}


@pytest.mark.parametrize("options", [[], ["--format", "webp"]], ids=str)
@pytest.mark.parametrize("name", NOTES)
def test_a_maker_note_loses_its_location_and_stays_readable(tmp_path, name, options):
    head, tags, *make = NOTES[name]
    data, start = noted(head, tags | {0x99: text(b"a lens of 50 mm")}, *make)
    result, warnings = filtered(tmp_path, data, "no-location", *options)
    entries = TiffLayout().read(decoded(result).frames[0].metadata.exif, start)[0]
    assert {tag: entry.data for tag, entry in entries.items()} == {0x99: b"a lens of 50 mm\0"}
    assert (tells(result), warnings) == (False, [])


@pytest.mark.parametrize("shift", [0, 128])
def test_canon_keeps_its_time_zone_and_loses_its_city(tmp_path, shift):
    data = noted(b"", {0x35: IfdEntry(ifd.LONG, b"\x10\0\0\0zonecitysave")}, b"Canon", shift)[0]
    assert b"zone\0\0\0\0save" in filtered(tmp_path, data, "no-location")[0]


UNSURE = {
    "maker note": noted(b"Unknown\0", {1: text(PLACE)})[0],
    "maker note, moved": noted(*NOTES["Panasonic"], shift=40)[0],
    "damaged EXIF": jpeg(in_exif(b"XX" + block()[2:])),
    "damaged EXIF, cut": jpeg(in_exif(block()[:-9])),
    "damaged XMP": jpeg((0xE1, xmp.PREFIX + CITY[:-60])),
    "damaged IPTC": jpeg(in_resource(0x404, b"\x1c\2\x5a\x40\0" + PLACE)),
    "vendor's data": jpeg((0xE6, b"GoPro\0\1" + DEGREES)),
    "vendor's data, in PNG": with_chunks(PNG, (b"prVt", DEGREES)),
    "video": JPEG + made.video(b"camm"),
    "video, cut": JPEG + made.video()[:-3] + PLACE[:2],
    "Samsung trailer": JPEG + made.samsung(**{"No name?": PLACE}),
    "Samsung block DualShot_1": JPEG + made.samsung(DualShot_1=jpeg(in_exif(block()))),
    "Samsung block Sound": JPEG + made.samsung(Sound=PLACE * 5000),
}


@pytest.mark.parametrize("options", [[], ["--resize", "1000", "--quality", "90"]], ids=str)
@pytest.mark.parametrize("name", UNSURE)
def test_what_cannot_be_shown_clean_is_a_loss(tmp_path, name, options):
    data, path, content = UNSURE[name], tmp_path / "a", name.partition(",")[0]
    options = ["--metadata", "no-location", *options]
    line = made.in_place(path, data, *options, code=1)
    assert (line["status"], path.read_bytes()) == ("failed", data)
    assert f"it would lose its {content}" in line["error"]
    line = made.in_place(path, data, *options, "--backup", tmp_path / "old")
    assert line["warnings"] == [f"dropped its {content}, which may hold a position"]
    assert tells(data)
    assert not tells(path.read_bytes())


def test_a_video_keeps_its_frames_and_its_offsets(tmp_path):
    data = jpeg(in_exif(block()), (0xE1, xmp.PREFIX + CITY)) + made.video()
    result = filtered(tmp_path, data, "no-location")[0]
    for part in (b"ftypmp42", b"frames" * 40, b"\xa9makPhone"):
        assert result.index(part) == data.index(part)
    assert len(result) == len(data)


def test_a_second_picture_stays_and_loses_its_position_too(tmp_path):
    first, second = (opened(saved(photo(seed), "PNG")) for seed in (0, 1))
    data = saved(
        first, "MPO", save_all=True, append_images=[second], exif=exif.PREFIX + block(), xmp=CITY
    )
    assert data.count(DEGREES) == 2
    result, warnings = filtered(tmp_path, data, "no-location")
    before, after = opened(data), opened(result)
    before.seek(1), after.seek(1)
    assert np.array_equal(before, after)
    assert (tells(result), warnings) == (False, [])


def test_jpeg_2000_loses_its_georeferencing(tmp_path):
    plain = through(tmp_path, PNG, "--format", "jp2")[0]
    geo = box(b"uuid", bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"), DEGREES)
    gml = box(b"asoc", box(b"lbl ", b"gml.data"), box(b"xml ", PLACE))
    result, warnings = filtered(tmp_path, plain + geo + gml, "no-location")
    assert (tells(result), warnings) == (False, [])


@pytest.mark.parametrize("format", catalog.WRITABLE, ids=lambda format: format.name)
def test_no_format_keeps_a_location(tmp_path, format):
    data = jpeg(in_exif(block()), in_xmp('ps:City="Atlantis"'), (0xFE, b"lat=1.5 Atlantis"))
    options = "--format", format.extensions[0][1:]
    assert not tells(filtered(tmp_path, data, "no-location", *options)[0])
    everything = through(tmp_path, data, *options, name="other")[0]
    assert tells(everything) == bool(format.holds & {"exif", "text"})
    assert not tells(filtered(tmp_path, everything, "no-location")[0])


@pytest.mark.parametrize(
    ("data", "options", "warns"),
    [
        *((HIDDEN[name], "--resize 16", True) for name in ("GPS", "element", "IPTC", "GeoTIFF")),
        (HIDDEN["GPS"], "--quality 80", False),
        (HIDDEN["GPS"], "--resize 16 --format bmp", False),
        (HIDDEN["GPS"], "--resize 16 --metadata all", False),
        (
            jpeg(in_exif(block({ifd.GPS: {2: IfdEntry(ifd.RATIONAL, bytes(24))}}))),
            "--resize 16",
            False,
        ),
    ],
    ids=range(8),
)
def test_a_resized_picture_with_a_position_is_pointed_out(here, data, options, warns):
    (here / "a").write_bytes(data)
    result = call(*NOTHING, "a", "-o", "out", *options.split())
    assert ("tell where they were taken" in result.stderr) == warns


@pytest.mark.parametrize("policy", ["all", "no-location"])
@pytest.mark.parametrize("format", ["jpg", "png", "webp", "avif", "tif"])
def test_padding_stays_out_of_a_resized_picture(tmp_path, format, policy):
    data = jpeg(in_xmp(KEPT, padding=4000))
    assert b" " * 4000 in filtered(tmp_path, data, policy, "--format", format)[0]
    result = filtered(tmp_path, data, policy, "--format", format, "--resize", "16")[0]
    assert (b"Kept" in result, b" " * 20 in result) == (True, False)
