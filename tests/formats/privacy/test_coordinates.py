import pytest

from enhance.formats.png import chunks
from enhance.metadata import ifd
from enhance.metadata.ifd import IfdEntry
from enhance.metadata.location import signs
from tests.commands import call
from tests.formats.made import saved, tiff, with_chunks
from tests.formats.privacy import made
from tests.formats.privacy.made import block, filtered, in_exif, in_resource, in_xmp, jpeg
from tests.pictures import photo

POSITIONS = """\
Lat: 48.858377, Long: 2.294481
lat=48 lon=2
Lat 48.85 Long 2.29
Latitude N 48.85, Longitude E 2.29
Latitud: 40,41 Longitud: -3,70
{"lat": 48.85, "lng": 2.29}
Longitude 2.294481
48.858377, 2.294481
48.858377,2.294481
48.858377 2.294481
(48.8584; 2.2945)
Taken at -33.8568, 151.2153.
Day 3, 48.8584, 2.2945, 35 m
48.8584, 2.2945 330m
-122.4194,37.7749,12.0000
-33.857, 151.215
48.8584° 2.2945°
48.85837,2.29448 48.85901,2.29512 48.86001,2.29612
48,858377, 2,294481
48,858377 2,294481
48,858377;2,294481
48,858377,2,294481
GPS: 48.85, 2.29
GPS 48,858 / 2,294
48.8584N 2.2945E
48.8584° N, 2.2945° E
48,8584° N 2,2945° O
48.85n 2.29e
48.85 North, 2.29 East
2.2945 E, 48.8584 N
N48.8584 E2.2945
N 48.8584°, E 2.2945°
S 33.86 W 70.65
N48° 51.503' E002° 17.669'
N 48° 51.503 E 002° 17.669
N 48 51.503 E 2 17.669
48°51'30.2"N 2°17'40.1"E
48°51\u203230\u2033N, 2°17\u203240\u2033E
48º 51\u2019 30,2\u201d N 2º 17\u2019 40,1\u201d E
48° 51' 30'' N / 2° 17' 40'' E
48 deg 51' 30.16" N, 2 deg 17' 40.13" E
48°51'30" 2°17'40"
-33°51'24", -70°39'00"
48°N 2°E
48 51 30 N 2 17 40 E
48:51:30N 2:17:40E
48d51m30sN 2d17m40sE
48,51.503N 2,17.669E
485130N 0021740E
北緯35度39分29秒 東経139度44分28秒
geo:48.85,2.29;u=35
https://www.google.com/maps/@48.85,2.29,17z
https://maps.google.de/?q=48.85,2.29
https://www.google.com/maps/place/Tower/data=!3d48.85!4d2.29
https://example.org/?query=48.8583%2C2.2944
https://maps.app.goo.gl/AbCd
https://maps.apple.com/?ll=48.85,2.29
https://www.openstreetmap.org/#map=17/48.858/2.294
https://www.openstreetmap.org/?mlat=48.85&mlon=2.29
https://www.bing.com/maps?cp=48.85~2.29
+48.8584+002.2945/
+48.8584-002.2945+330CRSWGS_84/
+4851.50+00217.67/
+485130+0021740/
$GPGGA,123519,4851.503,N
31U 448251 5411932
8FW4V75V+8Q""".splitlines()
CAPTIONS = """\
f/2.8, 1/250 s, ISO 400, 24.0-70.0 mm
Long exposure: 30 s
Long: 5 m, wide: 2.5 m
A long 2.5 hour walk
Exposure latitude: 2.5 stops
Flat 3, Salon 12.5
12.50, 13.75 and 14.25 EUR
Open 10.30, 14.45
12.500, 13.750 visitors
1,234,567 and 12,345,678
Version 10.0.19041.1234, 6.1.7601
192.168.100.101, 10.100.200.1
24.12.2026, 18.30.15
2026-12-24T18:30:15.123+01:00
Pi is 3.14159, 2.71828 is e
0.312700, 0.329000
0.251234, 0.334567, 0.101234, 0.121234
50.000000, 25.000000
12.3456, 13.4567, 44.5678, 15.6789
12.3456 x 23.4567
12.3456, 23.4567 mm
1920.1234, 1080.5678
It was 25° C, and 30° in the sun
Turned 45°, 90° and 180°
Room 4N 2E, bus N12 E3, S01E02, S2024E10
Nikon D850 50mm 1.8S, 60 W bulb
He is 5'11", she is 5'4"
+49 30 1234567, +1-555-0100
© OpenStreetMap, https://www.openstreetmap.org/copyright
https://example.org/2020/12/24/post?id=12.50
CREATOR: gd-jpeg v1.0 (using IJG JPEG v62), quality = 90""".splitlines()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252", "utf-32"])
def test_positions_are_told_from_captions(encoding):
    def is_found(line):
        try:
            return signs.has_coordinates(line.encode(encoding))
        except UnicodeEncodeError:
            return signs.has_coordinates(line)

    assert [line for line in POSITIONS if not is_found(line)] == []
    assert [line for line in CAPTIONS if is_found(line)] == []


def user_comment(charset, encoding):
    def make(line):
        value = IfdEntry(ifd.UNDEFINED, charset.ljust(8, b"\0") + line.encode(encoding))
        return jpeg(in_exif(block(inner={37510: value}, gps=False)))

    return make, encoding


def in_bytes(make, encoding="utf-8"):
    return lambda line: make(line.encode(encoding)), encoding


HOLDERS = {
    "UserComment in ASCII": user_comment(b"ASCII", "utf-8"),
    "UserComment in no charset": user_comment(b"", "latin-1"),
    "UserComment, little-endian": user_comment(b"UNICODE", "utf-16-le"),
    "UserComment, big-endian": user_comment(b"UNICODE", "utf-16-be"),
    "UserComment in JIS": user_comment(b"JIS", "shift_jis"),
    "XPComment": in_bytes(
        lambda v: jpeg(in_exif(block({40092: IfdEntry(ifd.BYTE, v)}, gps=False))), "utf-16-le"
    ),
    "JPEG": in_bytes(lambda v: jpeg((0xFE, v))),
    "IPTC": in_bytes(lambda v: jpeg(in_resource(0x404, made.record({120: v})))),
    "XMP": in_bytes(lambda v: jpeg(in_xmp("", f"<dc:title>{v.decode()}</dc:title>"))),
    "PNG": in_bytes(lambda v: with_chunks(made.PNG, chunks.text_chunk("Comment", v.decode()))),
    "GIF": in_bytes(lambda v: saved(photo(), "GIF", comment=v)),
    "PNM": in_bytes(lambda v: b"P5\n#" + v + b"\n2 2\n255\n\1\2\3\4"),
    "TIFF": in_bytes(lambda v: tiff(photo(), description=v)),
    "video": in_bytes(lambda v: made.JPEG + made.video() + made.box(b"\xa9nam", v)),
}


@pytest.mark.parametrize("options", [[], ["--quality", "90"]], ids=str)
@pytest.mark.parametrize("name", HOLDERS)
def test_a_comment_goes_only_if_it_holds_a_position(tmp_path, name, options):
    make, encoding = HOLDERS[name]
    for line in (POSITIONS[0], "N 48° 51.503 E 2° 17.669", CAPTIONS[0]):
        result = filtered(tmp_path, make(line), "no-location", *options)[0]
        assert line.encode(encoding) in make(line)
        assert (line.encode(encoding) in result) == (line in CAPTIONS)


@pytest.mark.parametrize("encoding", ["iso2022_jp", "shift_jis", "euc_jp"])
def test_japanese_is_read_in_each_of_its_encodings(encoding):
    comment = "北緯\uff13\uff15度39分 東経139度44分".encode(encoding)
    assert signs.has_coordinates(b"JIS\0\0\0\0\0" + comment)


def test_a_resized_picture_with_a_position_in_its_comment_is_pointed_out(here):
    (here / "a").write_bytes(HOLDERS["UserComment in ASCII"][0](POSITIONS[0]))
    result = call(*made.NOTHING, "a", "-o", "out", "--resize", "16")
    assert "tell where they were taken" in result.stderr
