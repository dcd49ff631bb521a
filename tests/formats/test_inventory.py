"""Whatever an AVIF or a HEIC holds beside its main picture is a loss, unless it is known."""

import struct
import subprocess
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from enhance.formats import boxes
from tests import outside
from tests.commands import lines
from tests.formats.made import animation, saved
from tests.formats.test_extras import VIDEO, read
from tests.formats.test_heic import PACKET, heic
from tests.pictures import photo

TAGS = Image.Exif()
TAGS[0x0110] = "Phone 9"
NOISE = bytes(range(256))
MAKERS = {"heic": heic, "avif": lambda pixels, **more: saved(pixels, "AVIF", **more)}
EITHER = pytest.mark.parametrize("format", MAKERS)


def grown(data, path, more):
    """With `more` at the end of a box in the header. The header moves, so no item has to."""
    (meta,), result = boxes.at_path(data, b"meta"), bytearray(data)
    for depth in range(len(path)):
        (box,) = boxes.at_path(data, *path[: depth + 1])
        struct.pack_into(">I", result, box.start, box.end - box.start + len(more))
    if box.name == b"iinf":
        result[box.body + 5] += 1
    header = result[meta.start : box.end] + more + result[box.end : meta.end]
    filler = boxes.pack(b"free", bytes(meta.end - meta.body))
    return data[: meta.start] + filler + data[meta.end :] + header


def with_item(data, kind, details=b"\0"):
    entry = boxes.pack(b"infe", b"\2\0\0\0\0\x63\0\0" + kind + details)
    return grown(data, (b"meta", b"iinf"), entry)


def run_on(data):
    """With a last box that takes in what is appended."""
    last = boxes.at_path(data, b"mdat")[-1]
    return data[: last.start] + bytes(4) + data[last.start + 4 :] + NOISE


CHANGES = {
    "credentials": (lambda d: d + boxes.pack(b"uuid", boxes.C2PA), "content credentials"),
    "appended": (lambda d: d + NOISE, "appended data"),
    "appended in the last box": (run_on, "unknown data"),
    "more media data": (lambda d: d + boxes.pack(b"mdat", NOISE), "unknown data"),
    "a second file": (lambda d: d + VIDEO, "unknown data"),
    "a vendor's box": (lambda d: d + boxes.pack(b"acme", b"x"), "unknown data"),
    "text as filler": (lambda d: d + boxes.pack(b"free", b"a note"), "unknown data"),
    "filler in the header": (
        lambda d: grown(d, [b"meta"], boxes.pack(b"skip", b"a")),
        "unknown data",
    ),
    "a vendor's uuid": (lambda d: d + boxes.pack(b"uuid", NOISE), "unknown data"),
    "nested video": (lambda d: d + boxes.pack(b"sefd", boxes.pack(b"mpvd", VIDEO)), "video"),
    "in the header": (lambda d: grown(d, [b"meta"], boxes.pack(b"xml ", NOISE)), "unknown data"),
    "gain map": (lambda d: with_item(d, b"tmap"), "gain map"),
    "a vendor's item": (lambda d: with_item(d, b"uri ", b"\0acme\0"), "unknown data"),
    "an attachment": (lambda d: with_item(d, b"mime", b"\0text/plain\0"), "unknown data"),
    "further EXIF": (lambda d: with_item(d, b"Exif"), "further EXIF"),
    "further XMP": (lambda d: with_item(d, b"mime", b"\0application/rdf+xml\0"), "further XMP"),
    "a hidden picture": (lambda d: with_item(d, b"jpeg"), "second view"),
}


@EITHER
@pytest.mark.parametrize("name", CHANGES)
def test_in_place_a_file_with_a_further_part_stays(here, format, name):
    change, loss = CHANGES[name]
    data, path = change(MAKERS[format](photo() // 3)), Path(f"a.{format}")
    path.write_bytes(data)
    (line,) = lines("mdr", path, "--in-place")
    assert f"would lose its {loss};" in line["warnings"][0]
    assert path.read_bytes() == data


@EITHER
def test_metadata_thumbnails_and_filler_are_no_loss(format):
    data = MAKERS[format](photo(), exif=TAGS.tobytes(), xmp=PACKET, thumbnails=[32])
    for each in data, data + boxes.pack(b"free", bytes(99)), data + bytes(999):
        assert read(each).losses == []


@EITHER
def test_metadata_that_exiftool_deleted_is_no_loss_and_hides_none(here, format):
    path = Path(f"a.{format}")
    path.write_bytes(MAKERS[format](photo(), exif=TAGS.tobytes(), xmp=PACKET))
    subprocess.run([outside.tool("exiftool"), "-q", "-all=", path], check=True)
    assert read(path.read_bytes()).losses == []
    assert read(run_on(path.read_bytes())).losses == ["unknown data"]


def test_a_heics_alpha_and_tiles_are_no_loss_but_a_second_picture_is():
    assert read(heic(photo(4), "RGBA", thumbnails=[32])).losses == []
    tiled = heic(photo(size=(200, 150)), tile_size=64)
    assert (b"grid" in tiled, read(tiled).losses) == (True, [])
    second = pillow_heif.from_pillow(Image.fromarray(photo()))[0]
    assert read(heic(photo(), append_images=[second])).losses == ["second view"]


def test_a_property_that_is_not_carried_is_a_loss():
    assert read(heic(photo(), pixel_aspect_ratio=(2, 1))).losses == ["pixel aspect ratio"]
    square = heic(photo(), pixel_aspect_ratio=(3, 3))
    assert read(square).losses == []
    assert read(heic(photo()).replace(b"pixi", b"acme")).losses == ["unknown data"]


def test_tracks_that_are_not_decoded_are_a_loss():
    moving = animation("AVIF")
    clear = [Image.fromarray(np.dstack([photo(), photo(1) // n])) for n in (1, 2)]
    assert read(moving).losses == []
    assert read(saved(clear[0], "AVIF", save_all=True, append_images=clear[1:])).losses == []
    assert read(moving[:8] + b"avif" + moving[12:]).losses == ["animation"]
