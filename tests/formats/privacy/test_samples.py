"""Real cameras' files, as exiftool reads them."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from enhance import catalog
from tests import outside
from tests.commands import call
from tests.formats.privacy.made import NOTHING, POLICIES, decoded

pytestmark = pytest.mark.slow

PLACE = re.compile(
    r"GPS|GeoTiff|:(?:City|Country|State|Province|Sub-location|Location|Landmark|Model[TP])"
)
CREDIT = re.compile(r":(?:Artist|Author|Creator|By-line|Copyright(?:Notice)?|Rights|Credit)$")
# What exiftool says of the file, and not what it reads in it.
ABOUT = re.compile(r"SourceFile|(?:System|ExifTool|Composite):|File:CurrentIPTCDigest")
BLOCK = re.compile(r"IFD|Exif(?!Tool)|GPS|XMP|IPTC|Photoshop|Interop|Canon|Nikon|Apple|Olympus")
ALLOWED = re.compile(
    r"XMP-(?:xmpRights|cc|plus):|IFD0:Orientation|IPTC:(?:ApplicationRecordV|CodedCh|Source)"
    r"|XMP-photoshop:Source"
)


def read(folder):
    options = ["-json", "-a", "-G1", "-ee", "-u", "-n", "-q", "-q", "-r"]
    command = [outside.tool("exiftool"), *options, folder]
    found = json.loads(subprocess.run(command, capture_output=True).stdout)
    return {re.split(r"[\\/]", tags["SourceFile"])[-1]: tags for tags in found}


@pytest.fixture(scope="module")
def cameras(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cameras")
    for path in (outside.data("formats") / "exif-samples").rglob("*.jpg"):
        shutil.copyfile(path, folder / path.name)
    shutil.copyfile(outside.data("odd") / "located.jpg", folder / "located.jpg")
    return folder, read(folder)


def credit_of(tags):
    values = (value for name, value in tags.items() if CREDIT.search(name) and "ICC" not in name)
    return {str(each).strip() for v in values for each in (v if isinstance(v, list) else [v])} - {
        ""
    }


@pytest.mark.parametrize("policy", POLICIES)
def test_a_camera_s_jpeg_keeps_its_pixels_and_what_the_policy_says(tmp_path, cameras, policy):
    folder, sources = cameras
    assert sum(any(map(PLACE.search, tags)) for tags in sources.values()) >= 5
    call(*NOTHING, folder, "-o", tmp_path, "--metadata", policy)
    results = read(tmp_path)
    assert results.keys() == sources.keys()
    makes = ("Apple", "Canon", "NIKON", "Panas")  # whose maker notes the filter can read
    known = [name for name, tags in sources.items() if tags.get("IFD0:Make", "").startswith(makes)]
    assert len(known) >= 5
    assert sum(bool(credit_of(tags)) for tags in sources.values()) >= 2
    for name, tags in results.items():
        before, after = ((path / name).read_bytes() for path in (folder, tmp_path))
        assert np.array_equal(*(decoded(data).frames[0].pixels for data in (before, after))), name
        assert list(filter(PLACE.search, tags)) == [], name
        assert not re.search(rb"GPSL|WGS-84", after), name
        assert credit_of(tags) == (set() if policy == "none" else credit_of(sources[name])), name
        if policy != "no-location":
            others = (n for n in tags if BLOCK.match(n) and not CREDIT.search(n))
            assert [n for n in others if not ALLOWED.match(n)] == [], name
        elif name in known:
            kept = {
                n: v for n, v in sources[name].items() if not (PLACE.search(n) or ABOUT.match(n))
            }
            changed = [n for n in kept if tags.get(n) != kept[n]]
            assert [n for n in changed if not n.endswith(("Offset", "TimeZoneCity"))] == [], name


@pytest.mark.parametrize("policy", ["no-location", "credit"])
def test_no_format_tells_a_camera_s_position(tmp_path, cameras, policy):
    folder, sources = cameras
    located = [name for name, tags in sources.items() if "GPS:GPSLatitude" in tags]
    located = sorted(located, key=lambda name: (folder / name).stat().st_size)[:4]
    assert "located.jpg" in located
    formats = ",".join(format.extensions[0][1:] for format in catalog.WRITABLE)
    options = "--metadata", policy, "--format", formats, "--resize", "64"
    call(*NOTHING, *(folder / name for name in located), "-o", tmp_path, *options)
    results = read(tmp_path)
    assert len(results) >= len(located) * 10
    for name, tags in results.items():
        assert list(filter(PLACE.search, tags)) == [], name
        assert policy != "credit" or not any("SerialNumber" in each for each in tags), name
    paths = list(tmp_path.glob("located*"))
    assert len(paths) >= 10
    for path in paths:
        data = path.read_bytes()
        holds = catalog.BY_EXTENSION[path.suffix].holds
        has_room = "exif" in holds or ("text" in holds and policy == "credit")
        assert (b"CC0" in data) == has_room, path
        assert not re.search(rb"GPS| {100}", data), path
