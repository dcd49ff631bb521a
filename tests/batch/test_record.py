"""Every version of the record stays readable. `records/N.zip` has folders that version N wrote."""

import shutil
from pathlib import Path

import pytest

from enhance.batch import record
from tests.commands import statuses

CALLS = [
    *(
        f"{name} in/{name}.png -o out"
        for name in ("auto", "mdr", "apl", "logaffine", "fuzzy", "vhist")
    ),
    "fuzzy in/options.png -o out --windows 2x4 --max-gain 3 --strength 0.5 --format jpg "
    "--quality 80 --strip --preserve --fit-on in/mdr.png",
    "vhist own --in-place",
]


@pytest.mark.parametrize("version", range(1, record.VERSION + 1))
def test_a_stored_record_opens_whole(here, version):
    shutil.unpack_archive(Path(__file__).with_name("records") / f"{version}.zip", here)
    for arguments in CALLS:
        assert statuses(*arguments.split(), "--update") == ["skipped"], arguments
