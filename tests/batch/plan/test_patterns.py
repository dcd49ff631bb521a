"""--exclude and `exclude` follow git, however an input is spelled."""

import json
import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest

import enhance
from enhance.batch.plan.inputs import Finder
from enhance.batch.plan.patterns import Exclusion
from enhance.batch.system import paths as system_paths
from tests import outside
from tests.commands import call, contents, lines, posix_only, rules, run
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
    found_in_subfolders = set()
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
        found_in_subfolders |= found
    assert found_in_subfolders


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


NFC, NFD = "Entw\xfcrfe", "Entwu\u0308rfe"
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def left_out(pattern, source, *inputs, folder="."):
    """The names that a typed or configured --exclude, or a rule, takes out of a call."""
    everything, flags = chosen(*inputs), [f"--exclude={pattern}"]
    if source == "rule":
        flags = rules(([pattern], 'method = "none"'), path=f"{folder}/rules.toml")
        done = lines("mdr", "-r", *inputs, "-o", "out", "-n", *flags)
        return sorted(Path(line["input"]).name for line in done if line["rule"])
    if source == "configured":
        Path(folder, "c.toml").write_text(f"exclude = [{json.dumps(pattern)}]")
        flags = "--config", f"{folder}/c.toml"
    return sorted(set(everything) - set(chosen(*inputs, *flags)))


each_source = pytest.mark.parametrize("source", ["typed", "configured", "rule"])


@each_source
@pytest.mark.parametrize("stored", [NFC, NFD])
def test_either_normal_form_matches_the_other(here, source, stored):
    write("p/a.png"), write(f"p/{stored}/b.png")
    for pattern in (NFC, NFD, f"p/{NFC}/*.png", f"{NFD[:-1]}*", "Entw?rfe", f"{here}/p/{NFC}"):
        assert left_out(pattern, source, "p") == ["b.png"], pattern
        assert left_out(pattern, source, f"p/{stored}/b.png") == ["b.png"], pattern


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("locale", [{"LC_ALL": "C"}, ASCII_LOCALE])
@pytest.mark.parametrize(("stored", "given"), [(NFC, NFC), (NFC, NFD), (NFD, NFC)])
def test_names_match_in_any_locale(here, locale, stored, given):
    write(f"p/{stored}/b.png")
    Path("c.toml").write_text(f'exclude = ["{given}"]', "utf-8")
    arguments, env = ("mdr", "-r", "p", "-o", "out", "-n", "--json"), os.environ | locale
    for flags in (["--exclude", given], ["--config", "c.toml"]):
        done = run(*arguments, *flags, env=env)
        assert (done.stdout, done.stderr) == (b"", "")
    for pattern in (given, f"{given}*", f"{here}/p/{given}"):
        done = run(*arguments, *rules((pattern, 'method = "none"')), env=env)
        assert json.loads(done.stdout)["rule"] == 1


@each_source
def test_case_counts_only_where_the_disk_heeds_it(here, monkeypatch, source):
    write("p/a.png"), write(f"p/{NFD}/b.PNG")
    for ignores_case in (False, True):
        monkeypatch.setattr(system_paths, "ignores_case", lambda _, answer=ignores_case: answer)
        for pattern in (NFC.upper(), f"P/{NFC.lower()}/", "B.p*"):
            assert left_out(pattern, source, "p") == ["b.PNG"] * ignores_case


def test_a_disk_is_asked_about_case_without_writing(here, monkeypatch):
    write("p/2024/01/a.png")
    outside.need(not os.path.exists("P"), "a disk that heeds case")
    assert not system_paths.ignores_case("p/2024")
    os.link("p/2024/01/a.png", "p/2024/01/A.PNG")
    assert not system_paths.ignores_case("p/2024/01")
    monkeypatch.setattr(os.path, "lexists", lambda path: path == str(here / "P"))
    monkeypatch.setattr(os, "open", None)
    assert system_paths.ignores_case("p/2024")


@posix_only
@each_source
@pytest.mark.parametrize("folder", [".", "../elsewhere"])
def test_a_path_matches_as_it_is_meant(here, monkeypatch, source, folder):
    top = here / "[1] trip"
    write(top / "site/p/a.png"), write(top / "site/p/drafts/b.png"), (top / "elsewhere").mkdir()
    os.symlink(top / "site", here / "link")
    monkeypatch.setenv("HOME", str(top))
    monkeypatch.chdir(top / "site" / folder)
    p = os.path.relpath(top / "site/p")
    ways = f"./{p}/drafts", "../site/p/drafts/", f"{top}/site/p/drafts", f"{here}/link/p/d*/*.png"
    for pattern in (*ways, "~/site/p/drafts/b.png"):
        for inputs in ([p], [f"{p}/drafts", f"{p}/a.png"], top.rglob("*.png")):
            assert left_out(pattern, source, *inputs) == ["b.png"], pattern


@posix_only
@each_source
def test_a_leading_slash_still_anchors(here, source):
    write("p/a.png"), write("p/p/b.png"), write(f".{here}/p/c.png")
    for pattern in (f"/{here.parts[1]}", f"{here.parent}/*", str(here), f"{here}/p"):
        assert left_out(pattern, source, "p") == []
    assert left_out(f"{here}/p", source, ".") == ["c.png"]
    shutil.rmtree(here.parts[1])
    for pattern in (f"{here.parent}/*", str(here)):
        assert left_out(pattern, source, "p/a.png") == []


def test_a_typed_pattern_that_matches_nothing_gets_a_warning(photos):
    write("in/.hidden/a.png")
    patterns = "sub", "c.png", ".hidden", "darfts", "./in/lost", "#x"
    arguments = "mdr", "-o", "out", "-r", *(f"--exclude={each}" for each in patterns)
    said = [f"enhance: --exclude {each}: warning: it matches nothing" for each in patterns[3:]]
    assert call(*arguments, "in").stderr.splitlines() == said
    assert call(*arguments, "in/a.png").stderr.splitlines() == said
    configure("darfts")
    assert call("mdr", "in", "-o", "out").stderr == ""


def test_what_matches_nothing_is_told_before_an_original_is_replaced(photos):
    before, seen = contents(photos), []
    _, path = rules(("darfts/", 'method = "none"'))

    def look(warning):
        seen.append(contents(photos))

    enhance.run("in", method="mdr", in_place=True, rules=path, exclude="x", on_warning=look)
    assert seen == [before, before] != [contents(photos)] * 2
