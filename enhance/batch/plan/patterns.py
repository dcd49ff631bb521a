"""Match `.gitignore`-style patterns, for `--exclude` and for rules files."""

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

# This end marker makes a pattern match only whole paths. Without it, `pathspec` also matches
# everything inside a matched folder, so `!drafts/keep.jpg` could not override `drafts/**`.
_END = "\0"
_CLASSES = {"digit": "0-9", "lower": "a-z", "upper": "A-Z", "alpha": "a-zA-Z", "alnum": "a-zA-Z0-9"}
_WILDCARD = re.compile(r"[\\*?\[]")
_PATH_START = re.compile(r"(\.\.?|~)?/" + "|[A-Za-z]:/" * (os.name == "nt"))
_WINDOWS_PATH_START = re.compile(r"(\.\.?|~|[A-Za-z]:)\\")
_PARENT_PREFIX = re.compile(r"\.\.(/|\Z)")
_MAX_SEARCHED_ENTRIES = 20_000  # how far to search before warning that a pattern matches nothing

# Takes a path relative to an input folder and whether it is a folder; returns True to exclude it.
Filter: TypeAlias = Callable[[str, bool], bool]


_WITHOUT_WILDCARDS = re.compile(r"(?:[^\\*?\[]|\\.)+", re.DOTALL)
# Matches a backslash escape. \xHH is our addition, for file name bytes that are not valid UTF-8.
_ESCAPE = re.compile(r"\\x([89a-f][0-9a-f])|\\(.)", re.DOTALL)


class Pattern(NamedTuple):
    is_negated: bool
    only_folders: bool
    has_folders: bool  # whether the pattern has a `/` between two names
    # The plain name or "/path" that the pattern matches; empty if the pattern has wildcards.
    literal: str = ""
    regexes: tuple[re.Pattern[str], ...] = ()  # for wildcards: case-sensitive, then insensitive

    def matches(self, path: str, is_folder: bool, ignores_case: bool) -> bool:
        """Whether the pattern matches this `/`-separated path itself, not just a parent folder."""
        if self.only_folders and not is_folder:
            return False
        if self.literal:
            fold = str.lower if ignores_case else str
            return fold(self.literal) in map(fold, _name_and_rooted_path(path))
        match = self.regexes[ignores_case].match
        return bool(
            match(path + _END) or (not path.isascii() and match(paths.normalized(path) + _END))
        )


def _name_and_rooted_path(path: str) -> tuple[str, str]:
    whole = f"/{paths.normalized(path)}"
    return whole.rpartition("/")[2], whole


def parse(line: str) -> Pattern | None:
    """Compile one pattern. Returns None for a blank or a comment; raises ValueError if invalid."""
    body = paths.normalized(line.removeprefix("!").removesuffix("/"))
    if not body or line.startswith("#"):
        return None
    pattern = Pattern(line[0] == "!", line[-1] == "/", "/" in body[1:])
    plain = body[3:] if body.startswith("**/") and "/" not in body[3:] else body
    if _WITHOUT_WILDCARDS.fullmatch(plain):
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
    if not (regex := getattr(compiled, "regex", None)):  # As in git, an unclosed `[` never matches.
        return None
    flags = re.DOTALL, re.DOTALL | re.IGNORECASE
    return pattern._replace(regexes=tuple(re.compile(regex.pattern, each) for each in flags))


def escaped(relpath: str) -> str:
    """The pattern that matches exactly this path."""
    return re.sub(r"[\\*?\[]|^[!#]| \Z", r"\\\g<0>", relpath)


def readings(line: str, base: str) -> list[str]:
    """Return the patterns that a line may mean. A line that looks like a path can mean several.

    >>> readings("!./a/../b/*.jpg", ".")
    ['!/a/../b/*.jpg', '!/b/*.jpg']
    """
    sign, body = ("!", line[1:]) if line.startswith("!") else ("", line)
    if os.name == "nt" and _WINDOWS_PATH_START.match(body):
        body = body.replace("\\", "/")
    lines = [sign + re.sub(r"^\./", "/", body)]
    if _PATH_START.match(body):
        slash = "/" * body.endswith("/")
        lines += [f"{sign}/{relpath}{slash}" for relpath in _path_patterns(body.rstrip("/"), base)]
    return lines


def _path_patterns(body: str, base: str) -> Iterator[str]:
    """Convert a path such as `../a/*.jpg` or `~/b` into patterns that are relative to `base`."""
    if body.startswith("/") and body.count("/") < 2:  # `/drafts` is a git pattern, not a path.
        return
    first, *rest = body.split("/")
    path = os.path.join(base, os.path.expanduser(first) + "/")
    while rest and "\0" not in rest[0]:
        longer = os.path.join(path, as_file_name(rest[0]))
        if _WILDCARD.search(rest[0]) and not os.path.lexists(longer):
            break
        path, rest = longer, rest[1:]
    # A leading `/` is ambiguous. Keep git's meaning (start at `base`) if that names an existing
    # file, or if the absolute path would cover all of `base`.
    if not first:
        if os.path.lexists(base + path) or any(relative_within(path, base)):
            return
        if not rest and relative_within(path, base):
            return
    folder, name = (path, "") if os.path.isdir(path) else os.path.split(path)
    for relpath in _relative_paths(folder, base):
        if steps := list(filter(None, [escaped(relpath), escaped(name), *rest])):
            yield "/".join(steps)


def _relative_paths(path: str, base: str) -> list[str]:
    """Return the relative path from `base` to `path`, and another if symlinks change it."""
    real = paths.relative(os.path.realpath(path), os.path.realpath(base))
    relpaths = [*relative_within(base, path), "" if real == os.curdir else real]
    return list(dict.fromkeys(map(slashed, relpaths)))


def _is_outside(relpath: str) -> bool:
    return bool(_PARENT_PREFIX.match(relpath)) or (os.name == "nt" and os.path.isabs(relpath))


class _Line(NamedTuple):
    text: str
    pattern: Pattern
    leads_outside: bool  # whether the pattern starts with `..`, and so matches outside the base

    def matches(self, relpaths: Sequence[str], is_folder: bool, ignores_case: bool) -> bool:
        return any(
            self.pattern.matches(relpath, is_folder, ignores_case)
            and _is_outside(relpath) == self.leads_outside
            for relpath in relpaths
        )


class Exclusion:
    """The --exclude patterns, which match paths relative to a base folder or to an input folder.

    The base is the config file's folder or, for patterns on the command line, the working folder.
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
        """Whether an input file is excluded. `mirrored` is its path relative to --root, if any."""
        if not self._lines:
            return False
        own = mirrored or next(iter(relative_within(os.curdir, path)), without_root(path))
        base = _relative_paths(path, self._base)
        any_case = self._ignores_case(os.path.dirname(path))
        return self._excludes_it_or_parent(self._lines, base, slashed(own), False, any_case)

    def excludes_folder(self, path: str, mirrored: str) -> bool:
        if not self._lines:
            return False
        base, own = _relative_paths(path, self._base), slashed(mirrored)
        any_case = self._ignores_case(path)
        excludes = functools.partial(self._excludes_it_or_parent, is_folder=True, any_case=any_case)
        if not self._is_typed:
            return excludes(self._lines, base, own)
        spelled = [e for e in self._lines if e.pattern.has_folders or e.pattern.is_negated]
        return excludes(spelled, base, own) or excludes(self._lines, [], own)

    def below(self, folder: str, mirrored: str) -> Filter | None:
        """Return a function that tells which paths inside an input folder are excluded."""
        if not self._lines:
            return None
        starts = paths.spellings(self._base, folder)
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
        """Return the command-line patterns that match no file in or near the inputs.

        This searches again, as a run skips some folders, and pre-commit passes only changed files.
        """
        tops = (path if os.path.isdir(path) else os.curdir for path in inputs)
        for top in dict.fromkeys(tops) if self._unused else ():
            excludes = self.below(top, "")
            for path, is_folder in itertools.islice(_paths_under(top), _MAX_SEARCHED_ENTRIES):
                if not (excludes and self._unused):
                    break
                excludes(path, is_folder)
        return list(self._unused)

    def _parsed(self, text: str) -> Iterator[_Line]:
        for index, line in enumerate(readings(text, self._base)):
            if pattern := parse(re.sub(r"(?<!\\)\s+$", "", line)):
                # A pattern written as a path can exclude even a folder that is named as an input.
                pattern = pattern._replace(has_folders=True) if index else pattern
                yield _Line(text, pattern, _is_outside(line.removeprefix("!").removeprefix("/")))

    def _excludes_it_or_parent(
        self, lines: list[_Line], base: list[str], own: str, is_folder: bool, any_case: bool
    ) -> bool:
        """Whether a file or folder is excluded, either itself or through a parent folder."""
        while (base := list(filter(None, base))) or own:
            if self._excludes(lines, base, own, is_folder, any_case):
                return True
            base = [path.rpartition("/")[0] for path in base]
            own, is_folder = own.rpartition("/")[0], True
        return False

    def _excludes(
        self, lines: list[_Line], base: list[str], own: str, is_folder: bool, any_case: bool
    ) -> bool:
        """Whether the patterns exclude a file or folder, ignoring its parent folders.

        `base` holds its paths from the base folder, and `own` is its path from its input folder.
        """
        every = [*base, own] if own else base
        for line in lines:
            if line.text in self._unused and line.matches(every, is_folder, any_case):
                del self._unused[line.text]
        # Also test each path on its own, so a config file excludes at least what git would.
        as_git = [[path] for path in base if not (self._is_typed or _is_outside(path))]
        for group in every, *as_git:
            last = next((line for line in lines if line.matches(group, is_folder, any_case)), None)
            if last and not last.pattern.is_negated:
                return True
        return False


def _paths_under(top: str) -> Iterator[tuple[str, bool]]:
    """Yield (path, is_folder) for everything under `top`, without entering hidden folders."""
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
    """Holds a numbered list of patterns for each rule, and finds the lists that match a file.

    Within a list, the pattern that matches the deepest part of the path wins, and on a tie the
    last one. So a `!` pattern can exempt a file inside a folder that the list matches.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        # For fast look-up, a plain pattern is filed under its lower-case text; the rest under "".
        self._entries = collections.defaultdict[str, list[_Entry]](list)
        self._relpaths = functools.cache(self._relative_paths)
        self._folder_verdicts = functools.cache(self._verdicts)
        self._ignores_case = functools.cache(paths.ignores_case)

    def add(self, number: int, lines: Sequence[str]) -> None:
        """Add a list of patterns under this number. Raises ValueError for an invalid pattern."""
        trimmed = (re.sub(r"(?<!\\) +\Z", "", line) for line in lines)
        read = (each for line in trimmed for each in readings(line, self.folder))
        for index, line in enumerate(read):
            if pattern := parse(line):
                self._entries[pattern.literal.lower()].append(_Entry(number, index, pattern))

    def matching(self, path: str) -> set[int]:
        """Return the numbers of the pattern lists that match this file."""
        folder, name = os.path.split(path)
        any_case = self._ignores_case(folder)
        verdicts = (self._verdicts(each + name, False, any_case) for each in self._relpaths(folder))
        return {number for each in verdicts for number, is_named in each.items() if is_named}

    def _relative_paths(self, folder: str) -> list[str]:
        """Return the relative paths from `self.folder` to `folder`, each ending in `/` or empty."""
        folder = folder or os.curdir
        relpaths = paths.relative_within(self.folder, folder) or [
            relative_or_upward(self.folder, folder)
        ]
        return [f"{paths.slashed(relpath)}/" * bool(relpath) for relpath in dict.fromkeys(relpaths)]

    def _verdicts(self, relpath: str, is_folder: bool, any_case: bool) -> dict[int, bool]:
        """Map each pattern list's number to whether that list matches this file or folder."""
        keys, above = ("", *_name_and_rooted_path(relpath)), relpath.rpartition("/")[0]
        near = (entry for key in keys for entry in self._entries.get(key.lower(), ()))
        hits = sorted(each for each in near if each.pattern.matches(relpath, is_folder, any_case))
        own = {hit.number: not hit.pattern.is_negated for hit in hits}
        return self._folder_verdicts(above, True, any_case) | own if above else own


def relative_or_upward(folder: str, path: str) -> str:
    """`path` relative to `folder`, with `..` if it lies outside."""
    inside = paths.relative_within(folder, path)
    return inside[0] if inside else paths.relative(os.path.realpath(path), os.path.realpath(folder))


def literal(folder: str, path: str) -> str:
    r"""Return the pattern, relative to `folder`, that matches only this file.

    >>> print(literal("in", "in/[1] *.jpg"))
    /\[1] \*.jpg
    """
    above, name = os.path.split(path)
    relpath = paths.slashed(os.path.join(relative_or_upward(folder, above or os.curdir), name))
    pattern = escaped(relpath)
    pattern = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:x}", pattern)
    return "/" * ("/" not in relpath) + pattern


def unescaped(pattern: str) -> str:
    """Return the path that a pattern without wildcards matches, by removing its escapes."""
    return _ESCAPE.sub(lambda m: chr(0xDC00 + int(m[1], 16)) if m[1] else m[2], pattern)
