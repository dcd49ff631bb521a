"""In place, a file that has a part which no result could keep is left as it is."""

import struct
from pathlib import Path

import pytest
from PIL import Image

from enhance.formats.png import chunks
from tests.commands import call, lines, statuses
from tests.pictures import photo, write

SECRET = bytes(range(1, 201))


def appended(data):
    return data + SECRET


def appended_to_text(_):
    return b"P2 2 2 255\n0 50\n100 150\n" + b"Some words that follow the samples. " * 5


def png_chunk(data):
    return data[:33] + chunks.pack([(b"prVT", SECRET)]) + data[33:]


def webp_chunk(data):
    body = data[8:] + struct.pack("<4sI", b"ABCD", len(SECRET)) + SECRET
    return b"RIFF" + struct.pack("<I", len(body)) + body


def gif_extension(data):
    return data[:-1] + b"!\xff\x0bMYAPP0001.0" + bytes([len(SECRET)]) + SECRET + b"\0;"


EXTENSIONS = ["jpg", "png", "webp", "gif", "tif", "bmp", "ppm", "pfm", "avif", "jxl", "jp2", "j2k"]
CASES = [(each, appended) for each in EXTENSIONS]
CASES += [("png", png_chunk), ("webp", webp_chunk), ("gif", gif_extension)]
CASES += [("pgm", appended_to_text)]


@pytest.mark.parametrize(("extension", "add"), CASES)
def test_an_unknown_part_is_lost_only_with_a_backup(here, extension, add):
    path = Path(f"a.{extension}")
    call("convert", write("source.png", photo()), "-o", path)
    plain, command = path.read_bytes(), ("apl", path, "--in-place")
    assert statuses(*command) == ["written"]

    path.write_bytes(before := add(plain))
    (line,) = lines(*command)
    assert (line["status"], path.read_bytes()) == ("skipped", before)
    assert "--backup" in line["warnings"][-1]
    assert statuses(*command, "--backup", "old") == ["written"]
    assert Path("old", path).read_bytes() == before


def test_a_tiff_that_ends_with_its_exif_has_nothing_appended(here):
    exif = Image.Exif()
    exif.get_ifd(34665)[37510] = b"ASCII\0\0\0" + b"a long comment " * 20
    Image.fromarray(photo()).save("source.jpg", exif=exif)
    call("convert", "source.jpg", "-o", "a.tif")
    assert b"a long comment" in Path("a.tif").read_bytes()[-600:]
    assert statuses("apl", "a.tif", "--in-place") == ["written"]
