"""XMP of a panorama, in an animated AVIF, and beyond the limits."""

import io
import subprocess
import tracemalloc
import zlib

import imagecodecs
import pytest

from enhance.formats import boxes, codec
from enhance.formats.png import chunks
from enhance.metadata import xmp
from tests import outside
from tests.commands import call, lines
from tests.formats.made import animation, through, with_chunks
from tests.formats.privacy import made
from tests.formats.privacy.made import PNG, POLICIES, box, decoded, filtered, in_xmp, jpeg, packet

SPHERE = in_xmp(
    f'xmlns:p="{xmp.PANORAMA.decode()}" p:ProjectionType="cylindrical" ps:Credit="Agency" '
    'p:FullPanoWidthPixels="120" p:CroppedAreaTopPixels="-20" p:FirstPhotoDate="Secret"',
    "<p:PoseHeadingDegrees>12.5</p:PoseHeadingDegrees>",
)


def packet_of(data):
    return decoded(data).frames[0].metadata.xmp


@pytest.mark.parametrize("format", ["jpg", "png", "webp", "avif", "tif", "jxl"])
@pytest.mark.parametrize("options", ["--web", "--strip", "--metadata credit", "--web --resize 30x"])
def test_a_panorama_keeps_what_says_how_to_show_it(tmp_path, options, format):
    result = through(
        tmp_path, jpeg(SPHERE), *options.split(), "--format", format, method=made.NOTHING
    )[0]
    found = packet_of(result)
    names = b"ProjectionType PoseHeadingDegrees FullPanoWidthPixels CroppedAreaTopPixels"
    sizes = [b"60", b"-10"] if "--resize" in options else [b"120", b"-20"]
    values = [xmp.value(found, b"GPano:" + name) for name in names.split()]
    assert values == [b"cylindrical", b"12.5", *sizes]
    assert (b"Secret" in found, b"Agency" in found) == (False, options != "--strip")
    if format != "jpg" or "--web" not in options:  # --web encodes every JPEG.
        policy = "none" if options == "--strip" else "credit"
        assert filtered(tmp_path, result, policy)[0] == result


EDITED = packet('ps:Credit="Agency" ps:City="Atlantis"')


@pytest.mark.parametrize("policy", ["all", *POLICIES])
def test_an_animated_avif_s_box_of_xmp_is_read(tmp_path, policy):
    data = animation("AVIF") + box(b"uuid", boxes.XMP, EDITED)
    result, line = through(tmp_path, data, "--metadata", policy)
    assert (b"Agency" in packet_of(result), made.tells(result)) == (
        policy != "none",
        policy == "all",
    )
    assert (len(decoded(result).frames), line["warnings"]) == (3, [])


def test_of_two_packets_the_editor_s_stays_and_the_other_is_named(tmp_path):
    data = animation("AVIF", xmp=packet('xmp:Rating="3"')) + box(b"uuid", boxes.XMP, EDITED)
    result, line = through(tmp_path, data)
    assert (b"Agency" in result, line["warnings"]) == (True, ["dropped its second XMP packet"])


def test_an_editor_s_packet_does_not_hide_the_mark(tmp_path):
    data = through(tmp_path, animation("AVIF"), method=["mdr"])[0] + box(b"uuid", boxes.XMP, EDITED)
    assert codec.is_marked(io.BytesIO(data), 1)
    assert decoded(data).warnings == []


@pytest.mark.parametrize("brand", [b"avis", b"avif"])
def test_what_exiftool_puts_in_an_animated_avif_stays(tmp_path, brand):
    """The brand makes it edit the file as a video or as a still."""
    data, path = animation("AVIF"), tmp_path / "a.avif"
    path.write_bytes(data[:8] + brand + data[12:])
    edit = [outside.tool("exiftool"), "-q", "-xmp:title=Kept", "-quicktime:comment=Note", path]
    subprocess.run(edit, check=True)
    path.write_bytes(data[:12] + path.read_bytes()[12:])
    (line,) = lines("mdr", path, "-o", tmp_path / "out")
    assert outside.exiftool(line["output"])[0]["XMP-dc:Title"] == "Kept"
    assert line["warnings"] == ["dropped its QuickTime tags"] * (b"Note" in path.read_bytes())


def compressed(data):
    return with_chunks(
        PNG, (b"iTXt", chunks.XMP_KEYWORD.encode() + b"\0\1\0\0\0" + zlib.compress(data))
    )


LOCATED = 'ps:City="Atlantis"'
VAST = {
    "elements": lambda: packet(LOCATED, "<a/>" * 1_000_000),
    "attributes": lambda: packet(LOCATED + "".join(f' a{n}=""' for n in range(300_000))),
    "namespace": lambda: packet(f'{LOCATED} xmlns="{"a" * 100_000}"', "<a/>" * 5000),
    "inflated": lambda: packet(LOCATED, "<a/>" * 3_000_000),
}


@pytest.mark.parametrize("options", ["", "--format jpg --resize 16"])
@pytest.mark.parametrize("policy", ["", *POLICIES])
@pytest.mark.parametrize("name", VAST)
def test_a_vast_packet_takes_little_memory_and_hides_no_location(here, name, policy, options):
    (here / "a").write_bytes(compressed(VAST[name]()))
    flags = [*options.split(), *(["--metadata", policy] if policy else [])]
    tracemalloc.start()
    try:
        said = call(*made.NOTHING, "a", "-o", "out", *flags).stderr
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 80e6
    (result,) = (path.read_bytes() for path in (here / "out").iterdir())
    if policy:
        assert (packet_of(result), b"iTXt" in result) == (b"", False)
        assert "oversized" in said or policy == "none"
    elif options:
        assert ("oversized" if name == "inflated" else "tell where they were taken") in said
    else:
        assert result == (here / "a").read_bytes()


def test_credit_survives_photoshop_s_list_of_ancestors(tmp_path):
    name, items = "photoshop:DocumentAncestors", "<rdf:li>a</rdf:li>" * 150_000
    space = f'xmlns:photoshop="{made.SPACES["ps"]}" ps:Credit="Agency"'
    data = compressed(packet(space, f"<{name}><rdf:Bag>{items}</rdf:Bag></{name}>"))
    result, warnings = filtered(tmp_path, data, "credit")
    assert (b"Agency" in result, warnings) == (True, [])


def test_a_jpeg_xl_s_vast_box_is_a_loss(tmp_path):
    plain = through(tmp_path, PNG, "--format", "jxl", method=["mdr"])[0]
    data = plain + box(b"brob", b"xml ", imagecodecs.brotli_encode(VAST["inflated"](), level=1))
    result, warnings = filtered(tmp_path, data, "no-location")
    assert warnings == ["dropped a box of metadata that is damaged or inflates to over 8 MiB"]
    assert b"brob" not in result
    line = made.in_place(tmp_path / "a.jxl", data, "--quality", "80")
    assert "it would lose its unreadable metadata" in line["warnings"][0]
