"""The pre-commit hooks' commands, called as pre-commit calls them."""

import re
from pathlib import Path

import pytest
import yaml

from tests.commands import call, contents, rules
from tests.formats.made import saved
from tests.formats.privacy import made
from tests.pictures import ROOT, sample, write

HOOKS = {hook["id"]: hook for hook in yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())}
PICTURES = ("-a.png", "img/b c.JPG")


@pytest.fixture
def repository(here):
    for name in PICTURES:
        write(here / name, sample() // 5)
    Path("pyproject.toml").write_text('[tool.enhance]\noutput = "site"\nformat = "webp"\n')
    return here


def run_hook(name, *flags, code=0):
    hook = HOOKS[name]
    assert hook["require_serial"]
    staged = [path for path in contents(Path()) if re.search(hook["files"], path)]
    arguments = *hook["entry"].split()[1:], *flags, *hook["args"], *staged
    return call(*arguments, code=code, env={"PRE_COMMIT": "1"}).stderr


def test_the_mending_hook_changes_a_picture_once_even_in_another_clone(repository):
    before = contents(repository)
    run_hook("enhance")
    mended = contents(repository)
    assert mended.keys() == before.keys()
    assert {name for name in before if mended[name] != before[name]} == set(PICTURES)
    run_hook("enhance")
    (record,) = repository.rglob(".enhance*")
    record.unlink()
    run_hook("enhance")
    assert contents(repository) == mended


@pytest.mark.parametrize("key", ["strip = true", "depth = 8", "resize = 99", "name = 'x.{ext}'"])
def test_the_mending_hook_leaves_good_originals_whatever_is_configured_for_a_site(here, key):
    page = (ROOT / "docs/configuration.md").read_text("utf-8")
    Path("pyproject.toml").write_text(f"{page.split('```')[1].removeprefix('toml')}{key}\n")
    write("good.jpg", sample()), write("deep.png", sample().astype("uint16") * 257)
    before = contents(here)
    run_hook("enhance")
    assert contents(here) == before


def test_both_hooks_obey_configured_rules_and_say_nothing_of_unstaged_files(repository):
    before = contents(repository)
    Path("pyproject.toml").write_text('[tool.enhance]\nrules = "rules.toml"\n')
    rules((["img/"], 'method = "none"'))
    assert call("auto", "--check", "--update", "--", "-a.png", code=1).stderr == ""
    call("auto", "--check", "--update", PICTURES[1])
    run_hook("enhance")
    assert [name for name in PICTURES if Path(name).read_bytes() != before[name]] == ["-a.png"]


def test_the_checking_hook_writes_nothing_and_passes_once_mended(repository):
    before = contents(repository)
    run_hook("enhance-check", code=1)
    assert contents(repository) == before
    assert not list(repository.rglob(".enhance*"))
    run_hook("enhance")
    run_hook("enhance-check")


def test_a_picture_that_keeps_its_position_fails_both_hooks(here):
    Path("a.jpg").write_bytes(saved(sample()[..., ::-1], "JPEG") + made.video(b"camm"))
    for name in ("enhance", "enhance", "enhance-check"):
        assert "a.jpg: " in run_hook(name, "--metadata", "no-location", code=1)


def test_the_mending_hook_fails_on_what_it_cannot_mend_until_a_rule_leaves_it(here):
    Path("a.jpg").write_bytes(saved(sample() // 5, "JPEG") + saved(sample(), "JPEG"))
    call("auto", "a.jpg", "--in-place", "--update")  # Outside a hook, it is skipped and recorded.
    for _ in range(2):
        assert "a.jpg: not enhanced, as it would lose" in run_hook("enhance", code=1)
    run_hook("enhance-check", code=1)
    for name in HOOKS:
        run_hook(name, *rules(("a.jpg", 'method = "none"')))


def test_the_checking_hook_passes_a_stripped_result_that_is_still_dark(repository):
    run_hook("enhance", "--strip", "--strength", 0.1)
    call("auto", "--check", "-r", ".", code=1)
    run_hook("enhance-check")


def test_the_mending_hook_encodes_a_good_picture_once(here):
    write("good.jpg", sample())
    run_hook("enhance", "--web")
    once = Path("good.jpg").stat().st_ino
    run_hook("enhance", "--web")
    assert Path("good.jpg").stat().st_ino == once
