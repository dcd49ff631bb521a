"""A compiled dependency is asked for only where it has wheels."""

import pytest
from packaging.requirements import Requirement

from enhance.api import config
from tests.pictures import ROOT


@pytest.mark.parametrize(
    ("system", "with_wheels", "without"),
    [
        ("win32", ["AMD64"], ["x86", "ARM64", ""]),
        ("linux", ["x86_64"], ["i686", "aarch64"]),
        ("darwin", ["x86_64", "arm64"], []),
    ],
)
def test_the_resizers_marker_follows_its_wheels(system, with_wheels, without):
    listed = config.parse_toml((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
        "dependencies"
    ]
    (marker,) = (each.marker for each in map(Requirement, listed) if each.name == "cykooz.resizer")
    known = {"sys_platform": system, "python_version": "3.12"}
    chosen = [m for m in with_wheels + without if marker.evaluate(known | {"platform_machine": m})]
    assert chosen == with_wheels
