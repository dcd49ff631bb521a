"""What a release offered stays. A file in `released/` lists it, and is never shortened."""

import inspect
import json
from pathlib import Path

import pytest

import enhance
from enhance.cli import main
from tests.commands import call, lines
from tests.pictures import sample, write

RELEASES = sorted(Path(__file__).with_name("released").glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_its_flags_stay(released):
    for name, flags in released["flags"].items():
        parameters = main.get_command(None, name).params
        assert set(flags.split()) <= {o for p in parameters for o in p.opts + p.secondary_opts}


def test_its_keywords_stay(released):
    for name, keywords in released["keywords"].items():
        assert set(keywords.split()) <= set(inspect.signature(getattr(enhance, name)).parameters)


def test_its_json_keys_stay(released, here):
    write("dark.png", sample() // 5)
    for arguments, keys in released["fit"].items():
        (line,) = lines(*arguments.split(), "dark.png", "-o", "out")
        assert set(released["line"].split()) <= set(line)
        assert set(keys.split()) <= set(line["fit"]), arguments


def test_its_formats_stay(released, here):
    for name in released["formats"].split():
        call("mdr", write("a.png"), "-o", "out", "--format", name)
        assert Path(f"out/a.{name}").stat().st_size


def test_its_measures_and_its_fits_attributes_stay(here):
    listed = [json.loads(path.read_text()) for path in RELEASES]
    line = json.loads(call("measure", write("a.png"), "--reference", "a.png", "--json").stdout)
    for key, offered in ("measures", line), ("fitted", dir(enhance.fit(sample(), "mdr"))):
        names = {name for release in listed for name in release.get(key, "").split()}
        assert names
        assert names <= set(offered)
