"""Run the real command."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from enhance.cli import main
from enhance.methods.settings import METHODS

METHOD_NAMES = sorted(method.name for method in METHODS)
COMMAND = [sys.executable, "-m", "enhance"]
IDENTITY = ["apl", "--gamma", "1", "-k", "0"]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def run(*arguments, code=0, **settings):
    """In a process of its own. Standard output stays bytes."""
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 120} | settings
    if "input" not in settings:
        settings.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run([*COMMAND, *map(str, arguments)], **settings)
    result.stderr = (result.stderr or b"").decode()
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == code, result.stderr
    return result


def start(*arguments, **settings):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    settings = pipes | {"start_new_session": True} | settings  # away from the tests' own terminal
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **settings)


def under_way(*arguments):
    """A process that has written its first file."""
    process = start(*arguments, "--json")
    while json.loads(process.stdout.readline())["status"] != "written":
        pass
    return process


def call(*arguments, code=0, **settings):
    """In this process, which is much quicker."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **settings)
    assert result.exit_code == code, result.output
    return result


def lines(*arguments, **settings):
    """The JSON lines of a call, by input."""
    output = call(*arguments, "--json", "-q", **settings).stdout
    return sorted(map(json.loads, output.splitlines()), key=lambda line: line["input"])


def statuses(*arguments, **settings):
    return [line["status"] for line in lines(*arguments, **settings)]


def rules(*tables, path="rules.toml"):
    """Write a rules file, each rule from its patterns and its other lines. Returns its flag."""
    text = (f"[[rule]]\nfiles = {json.dumps(files)}\n{keys}\n\n" for files, keys in tables)
    Path(path).write_text("".join(text), "utf-8")
    return "--rules", path


def contents(folder):
    """Every file under a folder but the record, with its bytes."""
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in paths
        if not path.name.startswith(".enhance.sqlite")
    }


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)
