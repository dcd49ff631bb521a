"""Patterns as in `.gitignore`, and what `--exclude` and rules make of them."""

import collections
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from enhance.batch.outcome import CallError
from enhance.batch.plan.lists import as_file_name
from enhance.batch.system import paths
from enhance.batch.system.paths import relative_within, slashed, without_root

# Appended to patterns and paths, so that a pattern must match to the end. Unlike git, pathspec
# also matches everything below a match, and `!drafts/keep.jpg` could not override `drafts/**`.
_END = "\0"
_CLASSES = {"digit": "0-9", "lower": "a-z", "upper": "A-Z", "alpha": "a-zA-Z", "alnum": "a-zA-Z0-9"}
_WILDCARD = re.compile(r"[\\*?\[]")
_PATH = re.compile(r"(\.\.?|~)?/" + "|[A-Za-z]:/" * (os.name == "nt"))
_WINDOWS_PATH = re.compile(r"(\.\.?|~|[A-Za-z]:)\\")
_UPWARDS = re.compile(r"\.\.(/|\Z)")
_MAX_SEARCHED_ENTRIES = 20_000  # how far to search before warning that a pattern matches nothing

# Whether an entry below some input is excluded, given its path from there and if it is a folder.
Filter: TypeAlias = Callable[[str, bool], bool]


_LITERAL = re.compile(r"(?:[^\\*?\[]|\\.)+", re.DOTALL)
# Beyond git's escapes, \xHH stands for a byte of a name that is not UTF-8, which TOML cannot hold.
_ESCAPE = re.compile(r"\\x([89a-f][0-9a-f])|\\(.)", re.DOTALL)


class Pattern(NamedTuple):
    is_negated: bool
    only_folders: bool
    has_folders: bool  # whether the pattern has a `/` between two names
    # Without wildcards: "/path" if it starts at the base, or "name" for one at any depth.
    literal: str = ""
    regexes: tuple[re.Pattern[str], ...] = ()  # for wildcards: case-sensitive, then insensitive

    def matches(self, path: str, is_folder: bool, ignores_case: bool) -> bool:
        """Whether the pattern matches this entry itself. `path` is separated by `/`."""
        if self.only_folders and not is_folder:
            return False
        if self.literal:
            fold = str.lower if ignores_case else str
            return fold(self.literal) in map(fold, _literals_for(path))
        match = self.regexes[ignores_case].match
        return bool(
            match(path + _END) or (not path.isascii() and match(paths.normalized(path) + _END))
        )


def _literals_for(path: str) -> tuple[str, str]:
    whole = f"/{paths.normalized(path)}"
    return whole.rpartition("/")[2], whole


def parse(line: str) -> Pattern | None:
    """None for a blank line or a comment. Raises ValueError for an invalid pattern."""
    body = paths.normalized(line.removeprefix("!").removesuffix("/"))
    if not body or line.startswith("#"):
        return None
    pattern = Pattern(line[0] == "!", line[-1] == "/", "/" in body[1:])
    plain = body[3:] if body.startswith("**/") and "/" not in body[3:] else body
    if _LITERAL.fullmatch(plain):
        spelled = "/" * ("/" in plain) + plain.removeprefix("/")
        return pattern._replace(literal=paths.normalized(unescaped(spelled)))

    from pathspec import GitIgnoreSpec

    whole = re.sub(r"(^|/)\*\*$", r"\1**/*", body)
    whole = re.sub(r"\[:(\w+):\]", lambda match: _CLASSES.get(match[1], match[0]), whole)
    try:
        if (len(body) - len(body.rstrip("\\"))) % 2:
            raise ValueError("it ends in a backslash")
        (compiled,) = GitIgnoreSpec.from_lines([f"!{whole}{_END}"]).patterns
    except (ValueError, re.error) as error:
        raise ValueError(f"{line!r} is not a valid pattern") from error
    if not (regex := getattr(compiled, "regex", None)):  # As in git, an open bracket matches none.
        return None
    flags = re.DOTALL, re.DOTALL | re.IGNORECASE
    return pattern._replace(regexes=tuple(re.compile(regex.pattern, each) for each in flags))


def escaped(relpath: str) -> str:
    """The pattern that matches exactly this path."""
    return re.sub(r"[\\*?\[]|^[!#]| \Z", r"\\\g<0>", relpath)


def readings(line: str, base: str) -> list[str]:
    """A line as a git pattern and, if it looks like a path, as that path relative to `base`.

    >>> readings("!./a/../b/*.jpg", ".")
    ['!/a/../b/*.jpg', '!/b/*.jpg']
    """
    sign, body = ("!", line[1:]) if line.startswith("!") else ("", line)
    if os.name == "nt" and _WINDOWS_PATH.match(body):
        body = body.replace("\\", "/")
    lines = [sign + re.sub(r"^\./", "/", body)]
    if _PATH.match(body):
        slash = "/" * body.endswith("/")
        lines += [f"{sign}/{relpath}{slash}" for relpath in _as_path(body.rstrip("/"), base)]
    return lines


def _as_path(body: str, base: str) -> Iterator[str]:
    """Patterns from `base` for a path with wildcards. `[old]` is literal if that name exists."""
    if body.startswith("/") and body.count("/") < 2:  # `/drafts` and `/*` are git's anchors.
        return
    first, *rest = body.split("/")
    path = os.path.join(base, os.path.expanduser(first) + "/")
    while rest and "\0" not in rest[0]:
        longer = os.path.join(path, as_file_name(rest[0]))
        if _WILDCARD.search(rest[0]) and not os.path.lexists(longer):
            break
        path, rest = longer, rest[1:]
    if not first:  # A leading `/` is git's anchor if the path exists in `base`, or contains it.
        if os.path.lexists(base + path) or any(relative_within(path, base)):
            return
        if not rest and relative_within(path, base):
            return
    folder, name = (path, "") if os.path.isdir(path) else os.path.split(path)
    for relpath in _relative_paths(folder, base):
        if steps := list(filter(None, [escaped(relpath), escaped(name), *rest])):
            yield "/".join(steps)


def _relative_paths(path: str, base: str) -> list[str]:
    """`path` relative to `base`, as spelled and with links resolved. The latter may have `..`."""
    real = paths.relative(os.path.realpath(path), os.path.realpath(base))
    relpaths = [*relative_within(base, path), "" if real == os.curdir else real]
    return list(dict.fromkeys(map(slashed, relpaths)))


def _is_outside(relpath: str) -> bool:
    return bool(_UPWARDS.match(relpath)) or (os.name == "nt" and os.path.isabs(relpath))


class _Line(NamedTuple):
    text: str
    pattern: Pattern
    leads_outside: bool  # whether the pattern starts with `..`; it then matches only such paths

    def matches(self, relpaths: Sequence[str], is_folder: bool, ignores_case: bool) -> bool:
        return any(
            self.pattern.matches(relpath, is_folder, ignores_case)
            and _is_outside(relpath) == self.leads_outside
            for relpath in relpaths
        )


class Exclusion:
    """Patterns start at a base folder, and at each input folder as well.

    The base is the `configured_in` folder, where git's rules hold in full. For typed patterns it is
    the working folder, and a bare name such as `*` does not exclude a folder that was named.
    """

    def __init__(self, lines: Sequence[str] = (), configured_in: str | None = None) -> None:
        self._base, self._is_typed = configured_in or os.curdir, configured_in is None
        try:
            self._lines = [each for text in reversed(lines) for each in self._parsed(text)]
        except ValueError as error:
            raise CallError(f"--exclude: {error}") from error
        self._unused = dict.fromkeys(lines if self._is_typed else ())
        self._ignores_case = functools.cache(paths.ignores_case)

    def excludes_file(self, path: str, mirrored: str) -> bool:
        """Whether a named file is excluded. `mirrored` is its path from --root, if any."""
        if not self._lines:
            return False
        own = mirrored or next(iter(relative_within(os.curdir, path)), without_root(path))
        base = _relative_paths(path, self._base)
        any_case = self._ignores_case(os.path.dirname(path))
        return self._excludes_at_or_above(self._lines, base, slashed(own), False, any_case)

    def excludes_folder(self, path: str, mirrored: str) -> bool:
        if not self._lines:
            return False
        base, own = _relative_paths(path, self._base), slashed(mirrored)
        any_case = self._ignores_case(path)
        excludes = functools.partial(self._excludes_at_or_above, is_folder=True, any_case=any_case)
        if not self._is_typed:
            return excludes(self._lines, base, own)
        spelled = [e for e in self._lines if e.pattern.has_folders or e.pattern.is_negated]
        return excludes(spelled, base, own) or excludes(self._lines, [], own)

    def below(self, folder: str, mirrored: str) -> Filter | None:
        if not self._lines:
            return None
        starts = paths.spellings(self._base, folder)  # The base may lie above or within it.
        outside = list(filter(_is_outside, _relative_paths(folder, self._base)))

        def excludes(path: str, is_folder: bool) -> bool:
            wholes = ((start, whole + path) for start, whole in starts)
            base = [slashed(p[len(start) :]) for start, p in wholes if paths.is_under(p, start)]
            base += [f"{relpath}/{slashed(path)}" for relpath in outside]
            own = slashed(os.path.join(mirrored, path))
            any_case = self._ignores_case(os.path.join(folder, os.path.dirname(path)))
            return self._excludes(self._lines, base, own, is_folder, any_case)

        return excludes

    def unmatched(self, inputs: Sequence[str]) -> list[str]:
        """The typed patterns that have matched nothing, and match nothing near these inputs.

        A run passes over hidden and excluded folders, and a hook is given only the changed files.
        """
        tops = (path if os.path.isdir(path) else os.curdir for path in inputs)
        for top in dict.fromkeys(tops) if self._unused else ():
            excludes = self.below(top, "")
            for path, is_folder in itertools.islice(_entries(top), _MAX_SEARCHED_ENTRIES):
                if not (excludes and self._unused):
                    break
                excludes(path, is_folder)
        return list(self._unused)

    def _parsed(self, text: str) -> Iterator[_Line]:
        for index, line in enumerate(readings(text, self._base)):
            if pattern := parse(re.sub(r"(?<!\\)\s+$", "", line)):
                # A pattern that is written as a path excludes even a folder given as an input.
                pattern = pattern._replace(has_folders=True) if index else pattern
                yield _Line(text, pattern, _is_outside(line.removeprefix("!").removeprefix("/")))

    def _excludes_at_or_above(
        self, lines: list[_Line], base: list[str], own: str, is_folder: bool, any_case: bool
    ) -> bool:
        """Whether an entry is excluded, or any folder above it."""
        while (base := list(filter(None, base))) or own:
            if self._excludes(lines, base, own, is_folder, any_case):
                return True
            base = [path.rpartition("/")[0] for path in base]
            own, is_folder = own.rpartition("/")[0], True
        return False

    def _excludes(
        self, lines: list[_Line], base: list[str], own: str, is_folder: bool, any_case: bool
    ) -> bool:
        """`base` has an entry's paths from the base, and `own` is its path from its input."""
        every = [*base, own] if own else base
        for line in lines:
            if line.text in self._unused and line.matches(every, is_folder, any_case):
                del self._unused[line.text]
        # Configured patterns must exclude at least what git would, which sees only the base.
        as_git = [[path] for path in base if not (self._is_typed or _is_outside(path))]
        for group in every, *as_git:
            last = next((line for line in lines if line.matches(group, is_folder, any_case)), None)
            if last and not last.pattern.is_negated:
                return True
        return False


def _entries(top: str) -> Iterator[tuple[str, bool]]:
    """Each path below a folder, and whether it is a folder. Hidden ones are not entered."""
    for folder, folders, names in os.walk(top):
        start = os.path.join(folder, "")[len(os.path.join(top, "")) :]
        yield from ((start + name, True) for name in folders)
        yield from ((start + name, False) for name in names)
        folders[:] = [name for name in folders if not name.startswith(".")]


class _Entry(NamedTuple):
    number: int  # the number of the list that the pattern is in
    line: int
    pattern: Pattern


class Matcher:
    """Finds which of many numbered lists of patterns name a file, for rules.

    Within a list, the pattern that names the deepest part of a path decides; of those, the last.
    So `!` takes a file back out of a folder that the list has named.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        # Patterns by their literal path in lower case, so that thousands of them cost one look-up.
        self._entries = collections.defaultdict[str, list[_Entry]](list)
        self._relpaths = functools.cache(self._relative_paths)
        self._folder_verdicts = functools.cache(self._verdicts)
        self._ignores_case = functools.cache(paths.ignores_case)

    def add(self, number: int, lines: Sequence[str]) -> None:
        """Raises ValueError for an invalid pattern."""
        trimmed = (re.sub(r"(?<!\\) +\Z", "", line) for line in lines)
        read = (each for line in trimmed for each in readings(line, self.folder))
        for index, line in enumerate(read):
            if pattern := parse(line):
                self._entries[pattern.literal.lower()].append(_Entry(number, index, pattern))

    def matching(self, path: str) -> set[int]:
        """The numbers of the lists that name this file."""
        folder, name = os.path.split(path)
        any_case = self._ignores_case(folder)
        verdicts = (self._verdicts(each + name, False, any_case) for each in self._relpaths(folder))
        return {number for each in verdicts for number, is_named in each.items() if is_named}

    def _relative_paths(self, folder: str) -> list[str]:
        """`folder` relative to ours, as spelled and with links resolved: "" or ending in `/`."""
        folder = folder or os.curdir
        relpaths = paths.relative_within(self.folder, folder) or [
            relative_or_upward(self.folder, folder)
        ]
        return [f"{paths.slashed(relpath)}/" * bool(relpath) for relpath in dict.fromkeys(relpaths)]

    def _verdicts(self, relpath: str, is_folder: bool, any_case: bool) -> dict[int, bool]:
        """Whether each list of patterns, by its number, matches this file or folder."""
        keys, above = ("", *_literals_for(relpath)), relpath.rpartition("/")[0]
        near = (entry for key in keys for entry in self._entries.get(key.lower(), ()))
        hits = sorted(each for each in near if each.pattern.matches(relpath, is_folder, any_case))
        own = {hit.number: not hit.pattern.is_negated for hit in hits}
        return self._folder_verdicts(above, True, any_case) | own if above else own


def relative_or_upward(folder: str, path: str) -> str:
    """`path` relative to `folder`, with `..` if it lies outside."""
    inside = paths.relative_within(folder, path)
    return inside[0] if inside else paths.relative(os.path.realpath(path), os.path.realpath(folder))


def literal(folder: str, path: str) -> str:
    r"""The pattern that names just this file, from that folder.

    >>> print(literal("in", "in/[1] *.jpg"))
    /\[1] \*.jpg
    """
    above, name = os.path.split(path)
    relpath = paths.slashed(os.path.join(relative_or_upward(folder, above or os.curdir), name))
    pattern = escaped(relpath)
    pattern = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:x}", pattern)
    return "/" * ("/" not in relpath) + pattern


def unescaped(pattern: str) -> str:
    """The path that a pattern without wildcards spells."""
    return _ESCAPE.sub(lambda m: chr(0xDC00 + int(m[1], 16)) if m[1] else m[2], pattern)
