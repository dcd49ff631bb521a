"""What some tests need from outside the clone. They skip without it, unless CI expects it."""

import json
import os
import shutil
import subprocess

import pytest

from tests.pictures import ROOT

DATA = ROOT.parent / "shared" / "data"


def need(present, what, is_expected=True):
    if not present:
        (pytest.fail if is_expected and os.environ.get("ENHANCE_TEST_ALL") else pytest.skip)(
            f"needs {what}"
        )
    return present


def tool(*names):
    return need(next(filter(None, map(shutil.which, names)), None), names[0])


def data(name):
    need((DATA / name).is_dir(), f"../shared/data/{name}", is_expected=DATA.parent.is_dir())
    return DATA / name


def exiftool(*paths):
    """Each file's tags, by group and name."""
    command = [tool("exiftool"), "-json", "-n", "-a", "-G1", "-q", "-q", "-m", *map(str, paths)]
    return json.loads(subprocess.run(command, capture_output=True).stdout)
