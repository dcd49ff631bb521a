"""A run moves the page's download into the rules file, and changes nothing else in that file."""

import os
import stat
from pathlib import Path

import pytest

from enhance.api import config, rules, saved_choices
from enhance.batch.task import Step, Treatment
from enhance.methods.settings import Auto
from tests.commands import call, lines, posix_only
from tests.pictures import photo, write

CALL = "mdr", "-r", "in", "-o", "out", "--rules", "rules.toml"
STAMP = "# Saved from the review page at 2030-01-01T00:00:00Z\n"
BY_HAND = """# Keep these gentle.
[[rule]]
files = [
    "in/a.png",
    "in/b.png",
]
strength = 0.4
"""
RULES, DOWNLOAD = Path("rules.toml"), Path("rules.choices.toml")


def download(*choices):
    tables = (f'\n[[rule]]\nfiles = [\n    "{name}",\n]\n{keys}\n' for name, keys in choices)
    DOWNLOAD.write_text(STAMP + "".join(tables))


@pytest.fixture(autouse=True)
def _pictures(here):
    write("in/a.png", photo()), write("in/b.png", photo())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_rule_written_by_hand_keeps_every_byte(encoding, newline):
    def stored(text):
        return text.replace("\n", newline).encode(encoding)

    RULES.write_bytes(stored(BY_HAND))
    download(("in/a.png", 'method = "none"'))
    assert [line["method"] for line in lines(*CALL)] == ["none", "mdr"]
    chosen = '\n# Chosen on the review page\n[[rule]]\nfiles = [\n    "in/a.png",\n]\n'
    assert RULES.read_bytes() == stored(f'{STAMP}{BY_HAND}{chosen}method = "none"\n')
    assert not DOWNLOAD.exists()

    below = '\n# About the next rule.\n[[rule]]\nfiles = "*.tif"\n'
    RULES.write_bytes(stored(config.toml_text(RULES.read_bytes()) + below))
    download(("/in/", "strength = 0.4"))
    assert [line["settings"]["strength"] for line in lines(*CALL)] == [0.4, 0.4]
    assert RULES.read_bytes() == stored(STAMP + BY_HAND + below)


@posix_only
def test_the_file_keeps_its_mode_its_owner_and_its_link():
    Path("real.toml").write_text(BY_HAND), RULES.symlink_to("real.toml"), RULES.chmod(0o640)
    owner = (1234, 4321) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(RULES, *owner)
    download(("in/a.png", 'method = "none"'))
    call(*CALL)
    status = RULES.stat()
    assert (stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid) == (0o640, *owner)
    assert RULES.is_symlink()
    assert "none" in RULES.read_text()


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["-o", "out", "--dry-run"], 0),
        (["--check", "--exposure", 1], 1),
        (["-o", "out", "--in-place"], 2),
        (["-o", "out", "--name", "same.png"], 2),
        (["-o", "out", "--fit-on", "missing.png"], 2),
    ],
)
def test_a_call_that_writes_nothing_moves_nothing(flags, code):
    RULES.write_text(BY_HAND), download(("in/a.png", 'method = "none"'))
    call("auto", "in", "--rules", RULES, *flags, code=code)
    assert RULES.read_text() == BY_HAND
    assert DOWNLOAD.exists()


def test_a_file_that_is_read_only_or_was_edited_meanwhile_stays():
    RULES.write_text(BY_HAND), download(("in/a.png", 'method = "none"'))
    said = []
    merge = saved_choices.Merge(str(RULES), Treatment((Step(Auto()),)), said.append)
    RULES.write_text(BY_HAND + "# more\n")
    merge.save()
    assert "changed during this run" in said[0]
    RULES.chmod(0o444)
    assert "obeyed, but not moved into rules.toml: it is read-only" in call(*CALL).stderr
    assert RULES.read_text() == BY_HAND + "# more\n"
    assert sorted(os.listdir()) == ["in", "out", "rules.choices.toml", "rules.toml"]


def test_the_work_grows_with_the_choices_and_not_with_their_square(monkeypatch):
    count, added, add = 200, [], rules.Rules.add
    monkeypatch.setattr(rules.Rules, "add", lambda *each: added.append(add(*each)))
    download(*((f"in/{number}/", 'method = "none"') for number in range(count)))
    call(*CALL)
    assert len(config.parse_toml(RULES.read_text())["rule"]) == count
    assert len(added) <= 4 * count


@pytest.mark.parametrize("name", ["choices (1).toml", "choices(2).toml", "choices-1.toml"])
def test_a_download_that_the_browser_renamed_is_named_and_left(name):
    download(("in/a.png", 'method = "none"'))
    stray = DOWNLOAD.rename(f"rules.{name}")
    assert f"move {stray} to {DOWNLOAD}" in call(*CALL, code=2).stderr
    call(*CALL[:-2], "--report", "review.html")
    warning = f"{stray}: warning: not used; if it has your latest choices, rename it to {DOWNLOAD}"
    assert warning in call(*CALL[:-2], "--report", "review.html").stderr
    download(("in/b.png", 'method = "none"'))
    assert warning in call(*CALL).stderr
    assert stray.exists()


def test_a_missing_rules_file_names_the_download():
    assert f"move the review page's download to {DOWNLOAD}" in call(*CALL, code=2).stderr
