"""`--crop` leaves nothing in a file that shows the part which it cut away."""

import base64
from pathlib import Path

import pytest
from PIL import Image

from enhance.formats import boxes
from enhance.formats.png import chunks
from enhance.metadata import iptc, rdf, xmp
from tests.commands import lines
from tests.formats.made import saved, through, with_chunks, with_segments
from tests.formats.test_extras import SMALL, VIDEO, packet, read, samsung
from tests.formats.test_heic import PACKET
from tests.methods.page.test_crop import PHOTO

CROP = ["page", "--crop"]
DESK = PHOTO[::2, ::2]
JPEG, PNG = saved(DESK, "JPEG"), saved(DESK, "PNG")
TEXT, WRAPPED = base64.b64encode(SMALL), base64.encodebytes(SMALL)
GOOGLE = b'xmlns:g="http://ns.google.com/photos/1.0/%s/" g:Mime="image/jpeg" g:Data="%s"'


def described(attributes=b"", elements=b""):
    ending = b' xmlns:a="urn:a" %s>%s</rdf:Description>' % (attributes, elements)
    return PACKET.replace(b"/>", ending)


def with_xmp(*parts):
    return with_segments(JPEG, (0xE1, xmp.PREFIX + described(*parts)))


def extended(whole):
    first, more, guid = rdf.split(whole, 1200)
    part = xmp.MORE_PREFIX + guid + len(more).to_bytes(4, "big") + bytes(4) + more
    return with_segments(JPEG, (0xE1, xmp.PREFIX + first), (0xE1, part))


def with_resource(kind, body):
    return with_segments(JPEG, (0xED, iptc.PHOTOSHOP + iptc.resource(kind, body)))


def with_tag(tag, value):
    tags = Image.Exif()
    tags[tag] = value
    return saved(DESK, "JPEG", exif=tags)


MOTION = with_xmp(b'xmlns:GCamera="urn:c" GCamera:MicroVideoOffset="%d"' % len(VIDEO)) + VIDEO
IN_XMP = {
    "video": MOTION,
    "GImage": with_xmp(GOOGLE % (b"image", TEXT)),
    "GDepth, extended": extended(described(GOOGLE % (b"depthmap", TEXT))),
    "wrapped attribute": with_xmp(b'a:Any="%s"' % WRAPPED),
    "nested": with_xmp(b"", b"<a:All><rdf:Bag><rdf:li>%s</rdf:li></rdf:Bag></a:All>" % WRAPPED),
    "entities": with_xmp(b"", b"<a:Any>%s</a:Any>" % WRAPPED.replace(b"\n", b"&#xA;")),
    "data URI": with_xmp(b'a:Any="data:image/jpeg;base64,%s"' % TEXT),
    "hexadecimal": with_xmp(b'a:Any="%s"' % SMALL.hex().encode()),
    "WebP": saved(DESK, "WEBP", xmp=described(b'a:Any="%s"' % TEXT)),
}
ELSEWHERE = {
    "XMP comment": with_xmp(b"", b"<!-- %s -->" % TEXT),
    "damaged XMP": with_xmp(b"", b"<a:Any>%s" % TEXT),
    "second XMP": with_segments(with_xmp(b'a:Any="%s"' % TEXT), (0xE1, xmp.PREFIX + PACKET)),
    "Samsung": JPEG + samsung(b"DualShot_1", SMALL),
    "AVIF video": saved(DESK, "AVIF", xmp=packet()) + boxes.pack(b"mpvd", VIDEO),
    "segment": with_segments(JPEG, (0xE7, b"Acme\0" + SMALL)),
    "comment": with_segments(JPEG, (0xFE, TEXT)),
    "raw in a comment": with_segments(JPEG, (0xFE, SMALL)),
    "raw in EXIF's comment": with_tag(37510, bytes(8) + SMALL),
    "raw in PNG text": with_chunks(PNG, (b"tEXt", b"Original\0" + SMALL)),
    "EXIF tag": with_tag(0xC000, SMALL),
    "Photoshop": with_resource(0x422, SMALL),
    "PNG chunk": with_chunks(PNG, (b"acMe", SMALL)),
    "PNG text": with_chunks(PNG, (b"tEXt", b"Original\0" + TEXT)),
    "PNG profile": with_chunks(PNG, chunks.raw_profile_chunk("acme", SMALL)),
}
FILES = IN_XMP | ELSEWHERE


def shows_desk(data):
    lines = [value.encode(errors="replace") for _, value in read(data).frames[0].metadata.text]
    signs = SMALL[-99:], TEXT[:60], SMALL.hex()[:60].encode(), VIDEO, b"g:Mime", b"MicroVideo"
    return any(sign in each for sign in signs for each in (data, *lines))


@pytest.mark.parametrize("name", FILES)
def test_a_copy_of_the_whole_goes_and_in_place_the_file_stays(here, tmp_path, name):
    data = FILES[name]
    assert shows_desk(data)
    result, line = through(tmp_path, data, method=CROP)
    assert not shows_desk(result)
    assert "may show what was cut away" in line["warnings"][0]
    assert b'Rating="4"' in result or name not in IN_XMP
    path = Path(f"a{Path(line['output']).suffix or '.jpg'}")
    path.write_bytes(data)
    assert "would lose its" in lines(*CROP, path, "--in-place")[0]["warnings"][-1]
    assert path.read_bytes() == data


def test_with_a_backup_the_video_goes_in_place(here):
    Path("a.jpg").write_bytes(MOTION)
    lines(*CROP, "a.jpg", "--in-place", "--backup", "old")
    assert not shows_desk(Path("a.jpg").read_bytes())
    assert [each.read_bytes() for each in Path("old").rglob("a.jpg")] == [MOTION]


def test_previews_go_without_a_word(tmp_path):
    record = iptc.Dataset.of((2, 5), b"Title").whole + iptc.Dataset.of((2, 202), SMALL).whole
    thumbnail = described(b"", b"<xmp:Thumbnails>%s</xmp:Thumbnails>" % TEXT)
    data = with_segments(with_resource(iptc.RESOURCE, record), (0xE1, xmp.PREFIX + thumbnail))
    result, line = through(tmp_path, data, method=CROP)
    assert (shows_desk(result), b"Title" in result, line["warnings"]) == (False, True, [])


def test_long_text_and_short_data_stay(tmp_path):
    prose, link = b"A long caption. " * 99 + b"-" * 300, b"https://example.org/" + b"a1" * 64
    data = with_xmp(b'a:Caption="%s" a:Link="%s"' % (prose, link))
    data = with_segments(data, (0xFE, prose), (0xEC, b"Ducky\0\1\0\4"))
    result, line = through(tmp_path, data, method=CROP)
    assert (result.count(prose), link in result, b"Ducky" in result) == (2, True, True)
    assert (line["warnings"], line["fit"]["corners"] is None) == ([], False)
