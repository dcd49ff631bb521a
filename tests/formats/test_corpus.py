"""The identity over the public test files, against independent decoders and exiftool."""

import json
import re
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

from tests import outside
from tests.commands import IDENTITY, run
from tests.pictures import psnr

pytestmark = pytest.mark.slow

FOLDER = outside.DATA / "formats"
NAMES = sorted(p.relative_to(FOLDER).as_posix() for p in FOLDER.rglob("*") if p.is_file())
REFUSED = {"libtiff/logluv-3c-16b.tiff": "LOGLUV"}
VALID = [name for name in NAMES if name not in REFUSED and "invalid" not in name]
# Converted to sRGB, so their pixels are compared with Pillow's conversion, and their profile goes.
CONVERTED = re.compile(r"cmyk|\.Lab\.")
# ImageMagick inverts the first and misses the second's transparency.
BY_PILLOW = re.compile(r"hopper2I|1_trns")
# Tags about the file, its encoding or its previews, and not about the picture.
INCIDENTAL = re.compile(
    r"^(SourceFile|ExifTool|System|Composite|IFD1|SubIFD|MPF|MPImage|Adobe:|QuickTime|Track|Meta"
    r"|RIFF|GIF:(?!Comment|Animation)|JFXX|PFM|File:(?!Comment)|PNG-cICP|APP10|AROT)"
    r"|Thumbnail|JFIF:JFIFVersion|(Strip|Tile)(Offsets|ByteCounts)|RowsPerStrip|Compression"
    r"|:(Bits|Samples)Per|Planar|Photometric|Predictor|FillOrder|ExtraSamples|SampleFormat"
    r"|SubfileType|SampleValue|ColorMap|YCbCr(Sub|Co|Pos)|ReferenceBlackWhite|JPEG[A-Z]|OtherImage"
    r"|T[46]Options|Thresholding|InkSet|ImageSourceData|Photoshop:Layer|PreviewImage|HasExtendedXMP"
    r"|PNG:(BitDepth|ColorType|Interlace|Palette|Transparency|SignificantBits|BackgroundColor"
    r"|ProfileName)"
)


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    output = tmp_path_factory.mktemp("corpus")
    result = run(*IDENTITY, "-r", outside.data("formats"), "-o", output, "--json", code=1)
    lines = map(json.loads, result.stdout.splitlines())
    by_name = {Path(line["input"]).relative_to(FOLDER).as_posix(): line for line in lines}
    return by_name, result.stderr


@pytest.fixture(scope="module")
def tags(batch):
    paths = [batch[0][name][end] for name in VALID for end in ("input", "output")]
    return {each["SourceFile"]: each for each in outside.exiftool(*paths)}


def decode(path, scratch):
    """Every frame as RGBA in [0, 1], by a decoder other than ours where one can read the file."""
    head = Path(path).read_bytes()[:200]
    if b"ftypavif" in head:
        subprocess.run(
            [outside.tool("avifdec"), "--no-strict", path, scratch], check=True, capture_output=True
        )
        path = scratch
    elif b"acTL" in head or b"ftypavis" in head or b"ANIM" in head or BY_PILLOW.search(path):
        return [np.asarray(frame.convert("RGBA")) / np.float32(255) for frame in frames_of(path)]
    command = [
        outside.tool("magick", "convert-im6"),
        f"{path}[0]" if "adobe" in str(path) else path,
    ]
    command += ["-colorspace", "sRGB"] if b"ftyp" in head else ["-set", "colorspace", "sRGB"]
    command += ["-coalesce"] if head.startswith(b"GIF") else []
    command += ["-alpha", "set", "-type", "TrueColorAlpha", "-depth", "16", "pam:-"]
    data, frames = subprocess.run(command, capture_output=True).stdout, []
    while header := re.match(
        rb"P7\n.*?WIDTH (\d+)\nHEIGHT (\d+)\nDEPTH 4.*?ENDHDR\n", data, re.DOTALL
    ):
        width, height = int(header[1]), int(header[2])
        pixels = np.frombuffer(data, ">u2", width * height * 4, header.end())
        frames.append(pixels.reshape(height, width, 4) / np.float32(65535))
        data = data[header.end() + pixels.nbytes :]
    assert frames, f"ImageMagick cannot read {path}"
    return frames


def four_bits_a_channel(source, output):
    data = Path(source).read_bytes()
    words = np.frombuffer(data, "<u2", 128 * 64, data[10]).reshape(64, 128)[::-1, :127]
    masks = np.frombuffer(data, "<u4", 4, 54)
    return (words[..., None] & masks) // (masks // 15) * 17, Image.open(output)


def planar_associated_grey(source, output):
    grey, alpha = np.moveaxis(tifffile.imread(output), 2, 0).astype(float)
    stored = tifffile.imread(source)
    return [np.minimum(*stored), stored[1]], [np.rint(grey * alpha / 255), alpha]


def translucent_over_opaque(source, output):
    """Pillow gets the colour of such a blend right, but makes the result translucent."""
    before, after = ([np.array(f.convert("RGBA")) for f in frames_of(p)] for p in (source, output))
    before[-1][..., 3] = 255
    return before, after


def frames_of(path):
    return ImageSequence.Iterator(Image.open(path))


# Files that neither ImageMagick nor Pillow reads rightly: each gives what is expected, and found.
BY_DEFINITION = {
    "bmpsuite/rgba16-4444.bmp": four_bits_a_channel,
    "libtiff/minisblack-2c-8b-alpha.tiff": planar_associated_grey,
    "pillow/apng_mode_16bit.png": translucent_over_opaque,
    "pillow/apng_mode_grayscale_alpha.png": translucent_over_opaque,
}


def test_only_the_stated_files_fail(batch):
    lines, stderr = batch
    assert sorted(lines) == NAMES
    assert [name for name in NAMES if lines[name]["status"] == "written"] == VALID
    for name, cause in REFUSED.items():
        assert cause in lines[name]["error"]
    assert not any(Path(lines[name]["output"]).exists() for name in NAMES if name not in VALID)
    assert stderr
    assert all(line.startswith(f"enhance: {FOLDER}") for line in stderr.splitlines())


@pytest.mark.parametrize("name", VALID)
def test_pixels_survive(batch, name, tmp_path):
    source, output = batch[0][name]["input"], batch[0][name]["output"]
    if name.endswith(".pfm"):
        assert np.array_equal(Image.open(source), Image.open(output))
        return
    if ".tif" in name and tifffile.TiffFile(source).pages[0].dtype.kind in "if":
        before, after = tifffile.imread(source), tifffile.imread(output)
        assert (before.dtype, before.tobytes()) == (after.dtype, after.tobytes())
        return

    if name in BY_DEFINITION:
        assert np.array_equal(*BY_DEFINITION[name](source, output))
        return

    results = decode(output, tmp_path / "after.png")
    if CONVERTED.search(name):
        # Through a profile, colours differ from this plain conversion, but the picture is the same.
        plain = np.asarray(Image.open(source).convert("RGB"))
        assert np.corrcoef(plain.ravel(), results[0][..., :3].ravel())[0, 1] > 0.95
        return
    sources = decode(source, tmp_path / "before.png")
    lossy = re.search(
        r"jpe?g(?!\.tiff$)|\.jpg\.|mpo|hei[cf]|avif|flower|_3\.webp|anim_|ent.webp", name, re.I
    )
    assert len(results) == (1 if name.endswith("mpo") else len(sources))
    for before, after in zip(sources, results, strict=False):
        for frame in (before, after):
            frame[..., :3] *= frame[..., 3:]  # No viewer shows what is under transparency.
        if lossy or "ojpeg" in name:
            assert psnr(before, after) > 30
            # Compression adds noise, but shifts no colour. Within one block, the two are the same.
            assert before.size < 4 * 8 * 8 or np.abs(cv2.mean(before - after)).max() < 1.5 / 255
        else:
            assert np.abs(before - after).max() < (1.01 / 255 if "bmp" in name else 0.51 / 255)


@pytest.mark.parametrize("name", VALID)
def test_metadata_survives(batch, tags, name):
    before, after = (tags[batch[0][name][end]] for end in ("input", "output"))
    expected = {tag: value for tag, value in before.items() if not INCIDENTAL.search(tag)}
    if CONVERTED.search(name):
        assert "ICC-header:ColorSpaceData" not in after
        expected = {tag: v for tag, v in expected.items() if not tag.startswith("ICC")}
    if name.endswith("HEIC"):  # Its pixels are turned as they are read, and its gain map goes.
        expected |= {"IFD0:Orientation": 1} if "IFD0:Orientation" in expected else {}
        expected = {tag: v for tag, v in expected.items() if not re.match("XMP-(x:|HDR|apdi)", tag)}
        expected["ExifIFD:ExifImageWidth"] = after["File:ImageWidth"]
        expected["ExifIFD:ExifImageHeight"] = after["File:ImageHeight"]
        if before.get("IFD0:Orientation") == 6:
            x, y, width, height = map(int, before["ExifIFD:SubjectArea"].split())
            expected["ExifIFD:SubjectArea"] = f"{after['File:ImageWidth'] - y} {x} {height} {width}"
    if "dropped a damaged iCCP chunk" in batch[0][name]["warnings"]:
        assert "ICC-header:ColorSpaceData" not in before
        del expected["PNG:ICC_Profile"]
    if isinstance(comment := after.get("File:Comment"), str):
        after["File:Comment"] = comment.removesuffix("\nEnhanced (urn:x-enhance:mark:1/)")
    assert {tag: after.get(tag) for tag in expected} == expected
    assert not [tag for tag in after if tag.endswith((":ThumbnailImage", ":PhotoshopThumbnail"))]
