"""What joins a run to its review page: saved choices go into the rules, and rules onto the page.

The page cannot read the rules file, so it saves only its changes, in a file beside that one. A run
takes them in, and so no rule is lost that was written since the page was.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from enhance.api import config
from enhance.api.options import Options
from enhance.api.rules import Rules, choices_beside, files_under
from enhance.batch.outcome import CallError, RunError, cause
from enhance.batch.plan import patterns
from enhance.batch.system import files, limits
from enhance.batch.task import Treatment
from enhance.review import choices, earlier
from enhance.review.page import Page

_STAMP = re.compile(r"^# Saved from the review page at (\S+)\n", re.MULTILINE)
_HEADING = "# Chosen on the review page\n"
# A rule as the page writes it, if nothing but comments stands between it and the next one.
_RULE = re.compile(
    rf"^(?P<heading>{_HEADING})?\[\[rule\]\]\nfiles = \[\n"
    r"""(?P<files>(?:    "(?:[^"\\\n]|\\.)*",\n)+)\]\n(?:[\w-]+ = [^#\n]*\n)*\n?"""
    r"(?=(?:\s|#.*\n)*(?:\[\[|\Z))",
    re.MULTILINE,
)


def rules_with_choices(
    path: str, own: Treatment, is_dry: bool, warn: Callable[[str], None]
) -> Rules:
    """The rules with the saved choices taken in. Their file goes once the rules are on disk."""
    saved = Rules(choices_beside(path), own)
    rules = Rules(path, own, None if os.path.lexists(path) else "")
    if not (saved.path and (stamp := _STAMP.match(saved.text))):
        warn(f"{saved.path}: warning: not used, as the review page did not save it")
        return Rules(path, own)
    text = _STAMP.sub("", _extensible(rules))
    for table in saved.tables:
        text = _with_choice(path, own, text, table)
    text = stamp[0] + text.rstrip("\n") + "\n" * bool(text.strip())
    rules = Rules(path, own, text)
    try:
        if not is_dry:
            files.write_whole(real := os.path.realpath(path), rules.text.encode())
            files.sync(real)
            os.remove(saved.path)
    except (OSError, RunError) as error:
        warn(f"{saved.path}: warning: obeyed, but not moved into {path}: {cause(error)}")
    return rules


def _extensible(rules: Rules) -> str:
    """Rules in an inline array become tables. Their old text stays, as a comment."""
    if rules.is_extensible():
        return rules.text
    comment = "".join(f"# {line}\n" for line in rules.text.strip().split("\n"))
    return comment + "".join(f"\n[[rule]]\n{_as_toml(table)}" for table in rules.tables)


def _with_choice(path: str, own: Treatment, text: str, table: Mapping[str, Any]) -> str:
    """Take the files out of earlier choices. Those that then still differ get a new rule."""
    keys = dict(table)
    named = keys.pop("files", None)
    if not isinstance(named, list):
        raise CallError(f"{choices_beside(path)}: its files must be a list, as the page saves them")
    text = _RULE.sub(lambda rule: _without(rule, named), text + "\n" * (not text.endswith("\n")))
    rest = Rules(path, own, text)
    wanted, folder = rest.treatment_of(keys).steps, os.path.dirname(path) or os.curdir
    lines = "".join(
        f"    {_as_value(pattern)},\n"
        for pattern in named
        if any(rest.treatment_for(file).steps != wanted for file in _files(folder, pattern))
    )
    rule = f"\n{_HEADING}[[rule]]\nfiles = [\n{lines}]\n{_as_toml(keys)}"
    return text.rstrip("\n") + "\n" * bool(text.strip()) + rule * bool(lines)


def _without(rule: re.Match[str], named: list[str]) -> str:
    """A folder's choice replaces the page's choices within it, and no rule written by hand."""
    folders = tuple(_unanchored(each) for each in named if each == "*" or each.endswith("/"))
    replaced, folders = set(named), folders if rule["heading"] else ()
    lines = rule["files"].split("\n")[:-1]
    kept = "".join(
        f"{line}\n"
        for line, pattern in zip(
            lines, config.parse_toml(f"a = [{rule['files']}]")["a"], strict=True
        )
        if not (pattern in replaced or _unanchored(pattern).startswith(folders))
    )
    return rule[0].replace(rule["files"], kept, 1) * bool(kept)


def _unanchored(pattern: str) -> str:
    return "" if pattern == "*" else pattern.removeprefix("/")


def _files(folder: str, pattern: str) -> Iterator[str]:
    """The files that a saved pattern names: one file, a folder's, or all for `*`."""
    path = os.path.join(folder, patterns.unescaped(_unanchored(pattern)))
    return files_under(path) if os.path.isdir(path) else iter([path])


def _as_toml(keys: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_as_value(value)}\n" for key, value in keys.items())


def _as_value(value: object) -> str:
    r"""JSON's strings, numbers and lists are TOML's too, but for DEL.

    >>> print(_as_value(["é\n\x7f", 0.5]))
    ["é\n\u007f", 0.5]
    """
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def warnings(o: Options) -> Iterator[str]:
    """Of choices that this run would undo or pass over, since it is not given their rules."""
    note = earlier.rules_note(o.report) if o.report and not o.rules else None
    if not (note and o.report):
        return
    path = earlier.path_of(o.report, note.file)
    if (note.digest and os.path.isfile(path)) or os.path.isfile(choices_beside(path)):
        yield (
            f"{path}: warning: your choices are not applied, and their results will be replaced; "
            f"give --rules {_command([path])}"
        )


def page(o: Options, path: str, rules: Rules) -> Page:
    target = o.rules or _rules_to_come(path)
    # In place, a call without --update would enhance this run's results a second time.
    added = ["--rules", target] * (not o.rules) + ["--update"] * (o.in_place and not o.update)
    is_final = o.in_place and not o.check and not (o.backup and o.update)
    caveat = "A replaced picture can be redone only if its run had --backup and --update."
    offered, stamp = choices.offered(rules.own), _STAMP.search(rules.text)
    saving = choices.RulesFile(
        path=target,
        digest=hashlib.sha256(rules.text.encode()).hexdigest()[:16] * bool(rules.text),
        download=choices_beside(target),
        stamp=stamp[1] if stamp else "",
        command=_command(["enhance", o.method.name, *added, *o.words]),
        caveat=caveat * is_final,
        choices=offered,
        texts={each.name: _as_toml(each.rule) for each in offered},
        treatments={each.name: rules.treatment_of(each.rule) for each in offered},
        treatment_for=rules.treatment_for,
    )
    return Page(o.method.name, o.check, path, saving, o.update, o.jobs or limits.cores())


def _rules_to_come(page: str) -> str:
    """The file that the last page saved to, or else a name that is nobody else's."""
    if note := earlier.rules_note(page):
        path = earlier.path_of(page, note.file)
        with contextlib.suppress(OSError), open(path, "rb") as file:
            if note.digest or _STAMP.match(file.readline(200).decode("latin-1")):
                return path
    names = (f"rules{f'-{number}' * (number > 1)}.toml" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _command(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
