"""The steps of action.yml. Its inputs come through the environment, so no shell ever reads them."""

import collections
import hashlib
import html
import json
import os
import platform
import secrets
import shlex
import subprocess
import sys
import venv
from pathlib import Path

SOURCE = Path(__file__).parents[1]
MOST_FAILURES, LONGEST_LINE = 100, 500  # GitHub takes a summary of at most 1 MiB.


def key() -> str:
    """Names an installation: this source and these extras, for this very Python."""
    setting = sys.executable, sys.version, platform.machine(), os.environ["EXTRAS"]
    digest = hashlib.sha256(repr(setting).encode())
    for path in [SOURCE / "pyproject.toml", *sorted((SOURCE / "enhance").rglob("*"))]:
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(f"{path.relative_to(SOURCE)}\0".encode() + path.read_bytes())
    return digest.hexdigest()[:20]


def call() -> str:
    """Names an output folder's cache. No other workflow, job, matrix leg or call may share it."""
    names = "GITHUB_WORKFLOW", "GITHUB_JOB", "RUNNER_OS", "MATRIX", "ARGUMENTS", "CACHE"
    return hashlib.sha256(repr([os.environ.get(name) for name in names]).encode()).hexdigest()[:20]


def outputs() -> int:
    has_record = json.dumps(Path(os.environ["CACHE"], ".enhance.sqlite").exists())
    append("GITHUB_OUTPUT", f"key={key()}\nhome={home()}\ncall={call()}\nhas-record={has_record}\n")
    return 0


def home() -> Path:
    return Path(os.environ["RUNNER_TEMP"], f"enhance-{key()}")


def python() -> Path:
    return home() / ("Scripts" if os.name == "nt" else "bin") / "python"


def install() -> int:
    venv.create(home(), with_pip=True, clear=True, symlinks=os.name != "nt")
    extras = os.environ["EXTRAS"] and f"[{os.environ['EXTRAS']}]"
    return subprocess.call([python(), "-I", "-m", "pip", "install", "-q", f"{SOURCE}{extras}"])


def split(arguments: str) -> list[str]:
    """At spaces and quotes. A backslash is an ordinary character, as Windows' paths need."""
    lexer = shlex.shlex(arguments, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    return list(lexer)


def run() -> int:
    try:
        words = split(os.environ["ARGUMENTS"])
    except ValueError as error:
        sys.exit(f"arguments: {error}")
    has_json = bool(words) and words[0] != "compare" and not words[0].startswith("-")
    command = [python(), "-I", "-m", "enhance", *words[:1], *["--json"] * has_json, *words[1:]]
    # The runner obeys commands in a step's output, and a file's name could spell one.
    print(f"::stop-commands::{(token := secrets.token_hex())}", flush=True)
    output = subprocess.PIPE if has_json else None
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output, check=False)
    print(f"::{token}::", flush=True)
    if not has_json:
        return done.returncode
    lines = [json.loads(line) for line in done.stdout.splitlines() if line.startswith(b"{")]
    append("GITHUB_STEP_SUMMARY", summary(lines, done.returncode))
    return done.returncode


def summary(lines: list[dict[str, str]], code: int) -> str:
    counts = collections.Counter(
        line.get("status") or ("failed" if line["error"] else "measured") for line in lines
    )
    totals = ", ".join(f"{count:,} {status}" for status, count in counts.items()) or "no files"
    failures = [*dict.fromkeys(f"{x['input']}: {x['error']}" for x in lines if x["error"])]
    shown = [html.escape(printable(each[:LONGEST_LINE])) for each in failures[:MOST_FAILURES]]
    shown += [f"and {len(failures) - len(shown):,} more"] * (len(failures) > len(shown))
    text = f"### enhance: {totals}\n\n" + f"It exited with {code}; see the log.\n\n" * bool(code)
    return text + "<pre>{}</pre>\n".format("\n".join(shown)) * bool(shown)


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def append(variable: str, text: str) -> None:
    with open(os.environ[variable], "a", encoding="utf-8") as file:
        file.write(text)


if __name__ == "__main__":
    sys.exit({"key": outputs, "install": install, "run": run}[sys.argv[1]]())
