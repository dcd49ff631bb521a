"""`make demo` shows something."""

import glob
import re
import shlex
from pathlib import Path

import pytest

from tests.commands import call
from tests.pictures import ROOT, SAMPLES


@pytest.mark.slow
def test_the_demo_polishes_real_photographs(here):
    recipe = (ROOT / "Makefile").read_text().split("\ndemo:")[1].split("\n\n")[0]
    (command,) = re.findall(r"\$\(BIN\)/enhance (polish .*)", recipe)
    (here / SAMPLES.name).symlink_to(SAMPLES)
    call(*(path for word in shlex.split(command) for path in sorted(glob.glob(word)) or [word]))
    for name in "rocket.jpg", "chelsea.png":
        assert Path(".demo/polished", name).read_bytes() != (SAMPLES / name).read_bytes()
    assert Path(".demo/polish.html").exists()


@pytest.mark.slow
def test_the_demo_mends_faulty_samples_only_and_names_its_review_page(here):
    recipe = (ROOT / "Makefile").read_text().split("\ndemo:")[1].split("\n\n")[0]
    (command,) = re.findall(r"\$\(BIN\)/enhance (auto .*)", recipe)
    words = [word.replace(SAMPLES.name, str(SAMPLES)) for word in shlex.split(command)]
    said = call(*words).stderr
    results = list(Path(words[words.index("-o") + 1]).iterdir())
    changed = {p.name for p in results if p.read_bytes() != (SAMPLES / p.name).read_bytes()}
    assert len(changed) >= 3
    assert changed <= {path.name for path in SAMPLES.glob("made-*")}
    assert all(path.name in said for path in results)
    assert Path(recipe.rstrip('"').split()[-1]).read_text("utf-8").startswith("<!")
