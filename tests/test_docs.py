"""The manual's commands run as printed, and its tables name what the product has."""

import contextlib
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.commands import METHOD_NAMES, call, contents, lines, posix_only
from tests.methods.page import rendered
from tests.pictures import ROOT, photo, write

PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def script_of(kind, block):
    if kind == "toml":
        return f"cat > pyproject.toml <<'END'\n{block}END\nenhance auto photos"
    if kind == "yaml":  # a workflow that uses our action
        (job,) = yaml.safe_load(block)["jobs"].values()
        (arguments,) = filter(None, (s.get("with", {}).get("arguments") for s in job["steps"]))
        return f"enhance {arguments}"
    return re.sub(r"^(?:\S+ ){5}", "", block) if kind == "cron" else block


# Those that install, as pre-commit does, or that need other hosts, are left out.
EXAMPLES = [
    pytest.param(kind, script, id=f"{name}-{number}")
    for name, page in sorted(PAGES.items())
    for number, (kind, block) in enumerate(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    if not block.startswith("repos:")
    and not re.search(r"\b(make|pip|dask|scheduler) ", script := script_of(kind, block))
]


def documented(page):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", PAGES[page]))))


@posix_only
@pytest.mark.parametrize(("kind", "script"), EXAMPLES)
@pytest.mark.slow
def test_an_example_runs_and_makes_a_picture(here, kind, script):
    for name in ("dark.jpg", "sub/a name.JPG", "drafts/idea.jpg"):
        write(f"photos/{name}", photo() // 3)
    write("photos/hazy.jpg", photo() // 2 + 120)
    if script.startswith("enhance page"):
        shutil.rmtree("photos")
        write("photos/letter.jpg", rendered.shot(0).image)
    programs = Path(sys.executable).parent
    (here / "enhance/.venv").mkdir(parents=True)
    (here / "enhance/.venv/bin").symlink_to(programs)
    before = contents(here)

    shell = "bash" if kind == "bash" else "sh"
    command = [sys.executable, "-I", "-c"] if kind == "python" else [shell, "-ec"]
    environment = os.environ | {"HOME": str(here), "PATH": f"{programs}:{os.environ['PATH']}"}
    result = subprocess.run([*command, script], env=environment, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
    made = [name for name, data in contents(here).items() - before.items() if data]
    assert {Path(name).suffix for name in made} & {".jpg", ".png", ".webp", ".pdf"}


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_a_methods_flags_and_its_report_are_documented(photos, method):
    own = call(method, "--help").stdout.split("Method options:")[1].split("Input:")[0]
    assert set(re.findall(r"(--[\w-]+)(?![\w-]| /)", own)) <= documented("methods.md")
    (line,) = lines(method, write("dark.png", photo() // 3), "-o", "out")
    assert {*line, *line["fit"]} <= documented("automation.md")


def test_the_record_is_documented(photos):
    call("mdr", "in", "-o", "out", "--update")
    with contextlib.closing(sqlite3.connect("out/.enhance.sqlite")) as db:
        columns = db.execute(
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
        ).fetchall()
    assert columns
    assert {name for pair in columns for name in pair} <= documented("development.md")


@pytest.mark.parametrize("name", sorted(PAGES))
def test_links_lead_somewhere(name):
    folder = ROOT if name == "README.md" else ROOT / "docs"
    targets = re.findall(r"\]\(([^)#]+)", PAGES[name])
    assert [target for target in targets if not (folder / target).exists()] == []
