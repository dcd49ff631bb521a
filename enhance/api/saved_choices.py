"""Move the choices that the review page saved into the rules file.

The page cannot read the rules file, so it saves only its changes, as a download that the user puts
beside that file. Only rules that the page made are edited, and every other byte stays. tomlkit is
not used, because it deletes the comment below a removed table, and mixes line endings.
"""

import contextlib
import json
import os
import re
import stat
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from enhance.api import config
from enhance.api.rules import Rules, files_under, saved_choices_path
from enhance.batch.outcome import CallError, FileError, cause
from enhance.batch.plan import patterns
from enhance.batch.system import backup, files
from enhance.batch.task import Treatment

STAMP = re.compile(r"^# Saved from the review page at (\S+)\r?\n", re.MULTILINE)
# In the downloaded choices, this comment names a file whose earlier choice the user withdrew.
_TAKEN_BACK = re.compile(
    r"""^# Taken back: ("(?:[^"\\\n]|\\["\\nrtbf]|\\u00[0-7][0-9a-f])*",)$""", re.M
)
_PAGE_RULE_HEADING = "# Chosen on the review page"
# A rule exactly as `_new_rule` writes it, with nothing but comments between it and the next rule.
_PAGE_RULE = re.compile(
    rf"(?:^\r?\n)?^{_PAGE_RULE_HEADING}\r?\n\[\[rule\]\]\r?\nfiles = \[\r?\n"
    r"""(?P<files>(?:    "(?:[^"\\\n]|\\.)*",\r?\n)+)\]\r?\n(?:[\w-]+ = [^#\n]*\n)*"""
    r"(?=(?:\s|#.*\n)*(?:\[\[|\Z))",
    re.MULTILINE,
)


class Merge:
    """Merges the saved choices into a rules file, in memory until `save` is called."""

    def __init__(self, path: str, default: Treatment, warn: Callable[[str], None]) -> None:
        self._path, self._download, self._warn = path, saved_choices_path(path), warn
        self._before = {name: _bytes_or_none(name) for name in (path, self._download)}
        saved, self._merged = Rules(self._download, default), b""
        if not (stamp := STAMP.match(saved.text)):
            warn(f"{self._download}: warning: not used, as the review page did not save it")
            self.rules = Rules(path, default)
            return
        rules = Rules(path, default, None if os.path.lexists(path) else "")
        text, encoding, newline = _decode_verbatim(self._before[path] or b"")
        if not rules.can_append_rules():
            text = _as_tables(rules).replace("\n", newline)
        text += newline * (text[-1:] not in ("", "\n"))
        text = _without_replaced_choices(STAMP.sub("", text), _paths_named(saved))
        rules_so_far = Rules(path, default, text.replace("\r\n", "\n"))
        added = "".join(_new_rule(rules_so_far, table) for table in saved.tables)
        text = stamp[0].replace("\n", newline) + text + added.replace("\n", newline)
        bom = "\ufeff" * (self._before[path] or b"").startswith("\ufeff".encode(encoding))
        self._merged = (bom + text).encode(encoding)
        self.rules = Rules(path, default, config.toml_text(self._merged))

    def save(self) -> None:
        """Replace the rules file, and remove the download once the new rules are on disk."""
        if not self._merged:
            return
        real, temporary = os.path.realpath(self._path), ""
        try:
            temporary = files.stage(real, [self._merged], files.new_run_id())
            files.sync(temporary)
            if self._before[self._path] is not None:
                if not (status := os.stat(real)).st_mode & 0o222:
                    raise FileError("it is read-only")
                for warning in backup.copy_attributes(real, status, temporary):
                    self._warn(f"{self._path}: warning: {warning}")
                with contextlib.suppress(PermissionError):  # FAT and some shares lack chmod.
                    os.chmod(temporary, stat.S_IMODE(status.st_mode))
            now = {name: _bytes_or_none(name) for name in self._before}
            if now == {self._path: self._merged, self._download: None}:
                return  # Another run has already written the same merge.
            if now != self._before:
                raise FileError("one of the two changed during this run")
            files.replace(temporary, real)
            files.sync_folder(os.path.dirname(real))
            os.remove(self._download)
        except (OSError, FileError) as error:
            problem = f"obeyed, but not moved into {self._path}: {cause(error)}"
            self._warn(f"{self._download}: warning: {problem}")
        finally:
            files.discard(temporary)


def _bytes_or_none(path: str) -> bytes | None:
    try:
        return Path(path).read_bytes()
    except OSError:  # `Rules` reads the file too, and reports the error.
        return None


def _decode_verbatim(data: bytes) -> tuple[str, str, str]:
    """Return a file's text with CRLFs kept, its encoding, and its most common line ending."""
    encoding = json.detect_encoding(data).removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if data.startswith(b"\xff") else "-be"
    text = re.sub(r"\r(?!\n)", "\n", data.decode(encoding).lstrip("\ufeff"))
    return text, encoding, "\r\n" if 2 * text.count("\r\n") > text.count("\n") else "\n"


def _as_tables(rules: Rules) -> str:
    """Rewrite `rule = [...]` as [[rule]] tables, and keep the old text as a comment."""
    comment = "".join(f"# {line}\n" for line in STAMP.sub("", rules.text).strip().split("\n"))
    return comment + "".join(f"\n[[rule]]\n{as_toml(table)}" for table in rules.tables)


def _paths_named(saved: Rules) -> set[str]:
    """The files and folders that the saved choices name, without their leading slash."""
    if not all(isinstance(table.get("files"), list) for table in saved.tables):
        raise CallError(f"{saved.path}: its files must be a list, as the page saves them")
    chosen = [pattern for table in saved.tables for pattern in table["files"]]
    taken_back = config.parse_toml(f"a = [{''.join(_TAKEN_BACK.findall(saved.text))}]")["a"]
    return set(map(_pattern_as_path, chosen + taken_back))


def _without_replaced_choices(text: str, named: set[str]) -> str:
    """Remove the `named` files and folders from the rules that the review page wrote earlier."""

    def is_replaced(line: str) -> bool:
        path = _pattern_as_path(config.parse_toml(f"a = [{line}]")["a"][0])
        folders = (path[: slash.end()] for slash in re.finditer("/", path))
        return not named.isdisjoint(["", path, *folders])

    def without_replaced_files(rule: re.Match[str]) -> str:
        lines = re.findall(".*\n", rule["files"])
        kept = "".join(line for line in lines if not is_replaced(line))
        return rule[0].replace(rule["files"], kept, 1) if kept else ""

    return _PAGE_RULE.sub(without_replaced_files, text)


def _new_rule(rules: Rules, choice: Mapping[str, Any]) -> str:
    """Add a rule for a choice, and return its TOML. Files that need no new rule are left out."""
    keys = {key: value for key, value in choice.items() if key != "files"}
    wanted, folder = rules.treatment_of(keys).steps, os.path.dirname(rules.path or "") or os.curdir
    differing = [
        pattern
        for pattern in choice["files"]
        if any(rules.treatment_for(file).steps != wanted for file in _files_of(folder, pattern))
    ]
    if not differing:
        return ""
    rules.add({"files": differing, **keys})
    lines = "".join(f"    {_toml_value(pattern)},\n" for pattern in differing)
    return f"\n{_PAGE_RULE_HEADING}\n[[rule]]\nfiles = [\n{lines}]\n{as_toml(keys)}"


def _pattern_as_path(pattern: str) -> str:
    return "" if pattern == "*" else pattern.removeprefix("/")


def _files_of(folder: str, pattern: str) -> Iterator[str]:
    """List the files that a pattern matches. It names one file or a folder, or it is `*`."""
    path = os.path.join(folder, patterns.unescaped(_pattern_as_path(pattern)))
    return files_under(path) if os.path.isdir(path) else iter([path])


def as_toml(keys: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in keys.items())


def _toml_value(value: object) -> str:
    r"""JSON's strings, numbers and lists are valid TOML, once the DEL character is escaped.

    >>> print(_toml_value(["é\n\x7f", 0.5]))
    ["é\n\u007f", 0.5]
    """
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
