"""--exclude and `exclude` follow git, however an input is spelled."""

import os
import random
import subprocess
from pathlib import Path

import pytest

from enhance.batch.plan.inputs import Finder
from enhance.batch.plan.patterns import Exclusion
from tests import outside
from tests.commands import call, lines, posix_only
from tests.pictures import write

FOLDERS = ["drafts", "2024", "raw", "a b", "x.jpg"]
NAMES = ["keep.jpg", "a.jpg", "a1.png", "b.png", "#c.jpg", "!d.png"]
STEPS = [*FOLDERS, *NAMES[:4], "*", "*", "**", "**", "*.jpg", "a?.*", "[ab].*", "[!a]*", "r*"]
STEPS += [r"\#c.jpg", r"\!d.png", "*[[:digit:]].png"]


def chosen(*arguments):
    names = (line["input"] for line in lines("mdr", "-r", *arguments, "-o", "out", "-n"))
    return sorted(Path(name).name for name in names)


def configure(*patterns, folder="."):
    Path(folder, "pyproject.toml").write_text(f"[tool.enhance]\nexclude = {list(patterns)}\n")


def random_pattern(rng):
    path = "/".join(rng.choices(STEPS, k=rng.choice([1, 1, 2, 2, 3])))
    return rng.choice(["", "", "!"]) + rng.choice(["", "", "/"]) + path + rng.choice(["", "", "/"])


@posix_only
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_generated_trees_are_filtered_as_git_does(here, seed):
    git, rng = outside.tool("git"), random.Random(seed)
    subprocess.run([git, "init", "-q"], check=True)
    paths = {
        "/".join([*rng.choices(FOLDERS, k=rng.randrange(4)), rng.choice(NAMES)]) for _ in range(80)
    }
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True), path.touch()
    sets = [["*", "!*/", "!*.jpg"], ["drafts/**", "!drafts/keep.jpg"], ["/*", "!/raw/", "a.jpg  "]]
    sets += [[random_pattern(rng) for _ in range(rng.randint(1, 5))] for _ in range(25)]
    ask = [git, "-c", f"core.excludesFile={os.devnull}", "check-ignore", "-z", "--stdin"]
    for patterns in sets:
        Path(".gitignore").write_text("\n".join(patterns))
        answer = subprocess.run(ask, input="\0".join(paths), capture_output=True, text=True)
        expected = paths - set(answer.stdout.split("\0"))
        for configured_in in (".", None):
            finder = Finder(recursive=True, exclude=Exclusion(patterns, configured_in))
            for given in (["."], [str(here)], paths, [str(here / path) for path in paths]):
                found = {os.path.relpath(f.path) for path in given for f in finder.named(path)}
                assert found == expected, patterns
        finder = Finder(recursive=True, exclude=Exclusion(patterns, "."))
        found = {f.path for top in FOLDERS if os.path.isdir(top) for f in finder.named(top)}
        assert found <= expected, patterns


@posix_only
@pytest.mark.parametrize("is_typed", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        ".",
        "2024",
        "{here}/2024",
        "2024/raw 2024/a.png",
        "./2024/raw/../raw/b.png 2024/a.png",
        "{here}/2024/raw/b.png {here}/2024/a.png",
        "../{name}/2024",
        "link",
        "link/raw/b.png link/a.png",
    ],
)
def test_a_pattern_guards_its_folder_however_an_input_is_spelled(here, given, is_typed):
    write("2024/a.png"), write("2024/raw/b.png"), os.symlink("2024", "link")
    if not is_typed:
        configure("2024/raw")
    words = given.format(here=here, name=here.name).split()
    assert chosen(*words, *["--exclude=2024/raw"] * is_typed) == ["a.png"]


def test_a_named_configuration_anchors_at_its_own_folder(here):
    write("album/2024/a.png"), write("album/2024/raw/b.png"), configure("2024/raw", folder="album")
    for given in (["."], ["album/2024"], Path().rglob("*.png")):
        assert chosen(*given, "--config", "album/pyproject.toml") == ["a.png"]


def test_patterns_also_start_at_each_input_folder(here):
    for name in ("a.png", "2024/raw/b.png", "drafts/c.png", "drafts/keep.png"):
        write(f"photos/{name}")
    configure("*", "!*/", "!*.png", "2024/raw", "drafts/**", "!drafts/keep.png")
    assert chosen("photos") == ["a.png", "keep.png"]


def test_folders_above_the_project_do_not_count(here):
    configure(here.name)
    assert chosen(write(here / "a.png")) == ["a.png"]


def test_a_typed_bare_name_does_not_shut_out_the_folder_that_was_named(photos):
    assert chosen("in", "--exclude=*", "--exclude=!*.jpg") == ["b.jpg"]


@pytest.mark.parametrize("pattern", ["a\\", "[z-a]"])
def test_an_invalid_pattern_is_a_wrong_call(photos, pattern):
    refused = call("mdr", "in", "-o", "out", "--exclude", pattern, code=2)
    assert "is not a valid pattern" in refused.stderr
