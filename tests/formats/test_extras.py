"""Camera raw is refused, a motion photo keeps its video, and what cannot be kept is named."""

import io
import re
import struct
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image

from enhance import catalog
from enhance.formats import codec
from enhance.picture import FormatError, Source, Target
from enhance.pixels import resize
from enhance.pixels.size import Size
from tests import outside
from tests.commands import IDENTITY, lines
from tests.formats.made import opened, saved, through, tiff, with_chunks, with_segments
from tests.pictures import photo

XMP = b"http://ns.adobe.com/xap/1.0/\0"
VIDEO = b"\0\0\0\x10ftypmp42\0\0\0\0\0\0\1\x08mdat" + bytes(range(254)) + b"\xff\xd9"
SIZE = Size(20, 20)
JPEG, SMALL = saved(photo(), "JPEG"), saved(photo(size=(30, 20)), "JPEG")
GAIN_MAP = with_segments(SMALL, (0xE1, XMP + b'<a hdrgm:Version="1.0"/>'))
DEPTH_MAP = with_segments(SMALL, (0xE1, XMP + b"<apdi:AuxiliaryImageType>disparity<"))


def read(data, extension=""):
    return codec.read(Source(io.BytesIO(data), 1, extension=extension))


def rewritten(data, format=None, **options):
    picture = read(data)
    return b"".join(codec.write(picture, Target(format or picture.format, **options))), picture


def packet(attributes=b"", *items):
    names = (b"GCamera", b"Container", b"Item", b"hdrgm")
    rows = b"".join(
        b'<rdf:li rdf:parseType="Resource">'
        b'<Container:Item Item:Semantic="%s" Item:Mime="%s" Item:Length="%d"/></rdf:li>' % item
        for item in ((b"Primary", b"image/jpeg", 0), *items)
    )
    return (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description '
        + b"".join(b'xmlns:%s="urn:%s" ' % (name, name) for name in names)
        + b"%s>" % attributes
        + b"<Container:Directory><rdf:Seq>%s</rdf:Seq></Container:Directory>" % rows * bool(items)
        + b"</rdf:Description></rdf:RDF></x:xmpmeta>"
    )


def with_second(main, second, kind, between=b""):
    """An MPF file. Offsets count from the index, which starts at byte 28."""
    index = b"MPF\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0xB002, 7, 32, 26, 0)
    size = len(main) + 4 + len(index) + 32
    index += struct.pack("<8I", 0x30000, size, 0, 0, kind, len(second), size + len(between) - 28, 0)
    return with_segments(main, (0xE2, index)) + between + second


def samsung(name, body):
    block = struct.pack("<HHI", 0, 0xA30, len(name)) + name + body
    index = b"SEFH" + struct.pack("<IIHHII", 106, 1, 0, 0xA30, len(block), len(block))
    return block + index + struct.pack("<I", len(index)) + b"SEFT"


def motion_photos():
    def still(*parts):
        return with_segments(JPEG, (0xE1, XMP + packet(*parts)))

    video, gain = (b"MotionPhoto", b"video/mp4", len(VIDEO)), (b"GainMap", b"image/jpeg", 0)
    gain, flags = (*gain[:2], len(GAIN_MAP)), b'GCamera:MotionPhoto="1" hdrgm:Version="1.0"'
    blocks = samsung(b"MotionPhoto_Data", VIDEO)
    return {
        "offset.jpg": still(b'GCamera:MicroVideoOffset="%d"' % len(VIDEO)) + VIDEO,
        "stale.jpg": still(b'GCamera:MicroVideoOffset="7"') + VIDEO,
        "directory.jpg": still(flags, video) + bytes(9) + VIDEO,
        "gain-first.jpg": with_second(still(flags, gain, video), GAIN_MAP, 0) + VIDEO,
        "gain-last.jpg": with_second(still(flags, video, gain), GAIN_MAP, 0, VIDEO),
        "gain-unlisted.jpg": still(flags, gain, video) + GAIN_MAP + VIDEO,
        "samsung.jpg": JPEG + blocks,
        "samsung-listed.jpg": still(flags, (*video[:2], len(blocks) - 24)) + blocks,
        "box.avif": saved(photo(), "AVIF", xmp=packet(flags, video))
        + struct.pack(">I4s", 8 + len(VIDEO), b"mpvd")
        + VIDEO,
    }


def nested(first, second, **options):
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as writer:
        writer.write(first, subifds=1, metadata=None)
        writer.write(second, metadata=None, **options)
    return stream.getvalue()


def lossy_files():
    webp = saved(photo(), "WEBP", exif=b"II*\0") + b"C2PA\4\0\0\0jumb"
    c2pa = b"\0\0\0\x18uuid" + bytes.fromhex("d8fec3d61b0e483c92975828877ec481")
    alpha = saved(np.dstack([photo(), photo(1)]), "AVIF")
    return {
        "stereo.jpg": (with_second(JPEG, JPEG, 0x20002), ["second view"]),
        "hdr.jpg": (with_second(JPEG, GAIN_MAP[:-9], 0), ["gain map"]),
        "preview.jpg": (with_second(JPEG, SMALL, 0x10002), []),
        "padded.jpg": (JPEG + bytes(999), []),
        "dated.jpg": (JPEG + samsung(b"Image_UTC_Data", b"1" * 99), []),
        "joined.jpg": (JPEG + JPEG, ["appended data"]),
        "signed.jpg": (with_segments(JPEG, (0xEB, b"JP\0\1")), ["content credentials"]),
        "signed.png": (
            with_chunks(saved(photo(), "PNG"), (b"caBX", b"x")),
            ["content credentials"],
        ),
        "joined.png": (saved(photo(), "PNG") + VIDEO, ["appended data"]),
        "signed.webp": (
            b"RIFF" + struct.pack("<I", len(webp) - 8) + webp[8:],
            ["content credentials"],
        ),
        "signed.tif": (tiff(photo(), extratags=[(52545, 7, 4, b"jumb")]), ["content credentials"]),
        "layers.tif": (tiff(photo(), extratags=[(37724, 7, 4, b"8BIM")]), ["layers"]),
        "pyramid.tif": (nested(photo(), photo()[::2, ::2], subfiletype=1), []),
        "unflagged.tif": (nested(photo(), photo()[::2, ::2]), []),
        "twin.tif": (nested(photo(), photo()), ["further pictures"]),
        "signed.avif": (saved(photo(), "AVIF") + c2pa, ["content credentials"]),
        "alpha.avif": (alpha, []),
        "depth.avif": (alpha.replace(b"auxiliary:alpha", b"auxiliary:depth"), ["depth map"]),
        "two.ppm": (saved(photo(), "PPM") * 2, ["further pictures"]),
    }


def seeds():
    return motion_photos() | {name: data for name, (data, _) in lossy_files().items()}


@pytest.mark.parametrize("name", motion_photos())
def test_a_video_is_carried_and_its_offsets_hold(name):
    result, picture = rewritten(motion_photos()[name], mark=True)
    has_map = name.startswith("gain")
    assert (picture.losses, picture.warnings) == ([], [])
    assert (result.count(VIDEO), result.count(GAIN_MAP)) == (1, has_map)
    assert result.count(b':Version="1.0"') == 2 * has_map
    if name.startswith("samsung"):
        assert result.endswith(b"\xff\xd9" + samsung(b"MotionPhoto_Data", VIDEO))
    if name == "samsung.jpg":
        return
    xmp, start = opened(result).info["xmp"], result.index(VIDEO)
    items = list(ElementTree.fromstring(xmp).iter("{urn:Container}Item"))
    distance = re.findall(rb'(?:MicroVideoOffset|Length)="(\d+)"', xmp)[-1]
    assert len(result) - int(distance) == start
    if name not in ("offset.jpg", "stale.jpg", "box.avif"):  # a JPEG with a directory
        assert [item.get("{urn:Item}Semantic") for item in items] == [
            "Primary",
            *["GainMap"] * has_map,
            "MotionPhoto",
        ]
        assert result[: start - int(items[0].get("{urn:Item}Padding", 0))].endswith(b"\xff\xd9")


@pytest.mark.parametrize("name", motion_photos())
@pytest.mark.parametrize(
    "options", [{"metadata": "none"}, {"format": catalog.PNG}], ids=["strip", "png"]
)
def test_a_video_that_is_left_behind_is_a_warning(name, options):
    result, picture = rewritten(motion_photos()[name], **options)
    assert not re.search(b"ftypmp42|MotionPhoto|MicroVideo", result)
    assert "dropped the video" in picture.warnings[-1]


@pytest.mark.parametrize("name", lossy_files())
@pytest.mark.slow
def test_losses_are_known_on_reading(name):
    data, losses = lossy_files()[name]
    assert read(data).losses == losses
    result, picture = rewritten(data)
    assert picture.warnings or not losses
    assert read(result).losses == []


def appendages():
    def listing(*names):
        items = ((name, b"image/jpeg", len(SMALL)) for name in names)
        return with_segments(JPEG, (0xE1, XMP + packet(b"", *items)))

    preview, hdr = with_second(JPEG, SMALL, 0x10002), listing(b"GainMap")
    gain, depth, view = (f"dropped its {name}" for name in ("gain map", "depth map", "second view"))
    unknown = "dropped the data appended to it"
    return {
        "preview": (preview, []),
        "stale index": (preview[: -len(SMALL)], []),
        "preview and video": (preview + VIDEO, []),
        "preview and text": (preview + b"text" * 99, [unknown]),
        "preview and gain map": (preview + GAIN_MAP, [gain]),
        "damaged video": (
            motion_photos()["directory.jpg"].replace(b"ftyp", b"????"),
            ["dropped its video"],
        ),
        "stereo": (with_second(JPEG, JPEG, 0x20002), [view]),
        "gain map by type": (with_second(JPEG, SMALL, 0x50000), [gain]),
        "gain map by directory": (hdr + SMALL, [gain]),
        "gain map cut short": (hdr + SMALL[:300], [gain]),
        "gain map and text": (hdr + SMALL + b"text" * 99, [gain, unknown]),
        "depth map": (with_second(JPEG, DEPTH_MAP, 0), [depth]),
        "depth map beside a gain map": (with_second(hdr, DEPTH_MAP, 0) + SMALL, [depth, gain]),
        "both by directory": (listing(b"GainMap", b"Depth") + SMALL * 2, [gain, depth]),
        "depth map as PNG": (listing(b"Depth") + saved(photo(1), "PNG"), [depth]),
    }


@pytest.mark.parametrize("name", appendages())
def test_a_warning_names_what_went_and_never_a_preview(name):
    data, warnings = appendages()[name]
    result, picture = rewritten(data)
    assert (picture.warnings, len(picture.losses)) == (warnings, len(warnings))
    assert result.count(b"\xff\xd8\xff") == 1


@pytest.mark.parametrize("name", motion_photos())
def test_only_the_full_size_keeps_its_video(name):
    picture = read(motion_photos()[name])
    before = [*picture.losses]
    small = resize.resized(picture, SIZE)
    result = b"".join(codec.write(small, Target(picture.format, mark=True)))
    assert not re.search(b"ftypmp42|MotionPhoto|MicroVideo|SEFT|mpvd", result)
    assert (b"Directory" in result) == name.startswith("gain")
    assert small.losses == [*before, "video"]
    assert small.warnings[-1] == "dropped its video, which cannot be resized"
    assert picture.losses == before
    assert VIDEO in b"".join(codec.write(picture, Target(picture.format)))


def test_a_resized_picture_keeps_samsungs_dates_but_not_its_pictures():
    dates, pictures = samsung(b"Image_UTC_Data", b"1" * 13), samsung(b"DualShot_1", JPEG * 9)
    assert resize.resized(read(JPEG + dates), SIZE).frames[0].metadata.trailer == dates
    small = resize.resized(read(JPEG + pictures), SIZE)
    assert (small.frames[0].metadata.trailer, small.losses) == (b"", ["Samsung trailer"])


def test_a_video_is_resized_away_in_place_only_with_a_backup(tmp_path):
    path, data = tmp_path / "a.jpg", motion_photos()["directory.jpg"]
    path.write_bytes(data)
    command = (*IDENTITY, path, "--in-place", "--resize", "20")
    assert "would lose its video" in lines(*command)[0]["warnings"][0]
    assert path.read_bytes() == data
    lines(*command, "--backup", tmp_path / "old")
    assert VIDEO not in path.read_bytes()
    assert [each.read_bytes() for each in (tmp_path / "old").rglob("a.jpg")] == [data]
    result, line = through(tmp_path, data, "--resize", "2000")
    assert (VIDEO in result, line["warnings"]) == (True, [])


def test_a_preview_that_only_a_maker_note_knows_is_no_loss():
    tags = Image.Exif()
    tags[34665] = {37500: b"maker's note"}
    data = saved(photo(), "JPEG", exif=tags)
    for preview in (SMALL, b"head" * 32 + b"\0" + SMALL[1:]):  # the second as Sony writes it
        assert read(data + preview).losses == read(data + preview).warnings == []
    assert read(data + JPEG).losses == read(data + SMALL + SMALL).losses == ["appended data"]


def raws():
    mosaic, small = photo(1, "uint16"), photo()[::2, ::2]
    yield nested(photo(), mosaic, photometric="cfa"), ""
    yield nested(small, mosaic), ".tif"
    yield tiff(photo(3, "uint16"), photometric="linear_raw", planarconfig="contig"), ""
    yield tiff(photo(), extratags=[(50706, "B", 4, (1, 4, 0, 0))]), ""
    yield tiff(photo()), ".3fr"
    heads = [b"II*\0\x10\0\0\0CR\2\0", b"II*\0\x10\0\0\0IIIICwaR", b"IIRO", b"IIU\0"]
    for head in (*heads, b"FUJIFILMCCD-RAW", b"\0\0\0\x18ftypcrx "):
        yield head + bytes(99), ""


@pytest.mark.parametrize(("data", "extension"), list(raws()), ids=range(11))
def test_camera_raw_is_refused(data, extension):
    with pytest.raises(FormatError, match="camera raw"):
        read(data, extension)


def test_what_only_resembles_raw_is_read():
    exported = tiff(photo(), extratags=[(271, "s", 0, "NIKON"), (33422, "B", 4, (0, 1, 1, 2))])
    assert read(exported, ".tif").format is catalog.TIFF
    assert read(JPEG, ".nef").format is catalog.JPEG


@pytest.mark.parametrize("name", ["kodak-dc210.jpg", "sony-d700.jpg"])
def test_an_uncompressed_thumbnail_leaves_no_pixels_behind(tmp_path, name):
    (source,) = outside.data("formats/exif-samples").rglob(name)
    (line,) = lines("mdr", source, "-o", tmp_path)
    with Image.open(source) as before, Image.open(line["output"]) as after:
        assert len(before.info["exif"]) > 10_000
        assert len(after.info["exif"].replace(b"\0", b"")) < 1000
