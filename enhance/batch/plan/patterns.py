"""Patterns as in `.gitignore`, and what `--exclude` and rules make of them."""

import collections
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from enhance.batch.outcome import CallError
from enhance.batch.plan.lists import storable
from enhance.batch.system import paths
from enhance.batch.system.paths import downwards, slashed, ways_from

# pathspec also matches all that lies under a match, which git does not: it would keep
# `drafts/**` from ever letting `!drafts/keep.jpg` in. A character that no name has pins the end.
_END = "\0"
_CLASSES = {"digit": "0-9", "lower": "a-z", "upper": "A-Z", "alpha": "a-zA-Z", "alnum": "a-zA-Z0-9"}
_SPECIAL = re.compile(r"[\\*?\[]")
_PATH = re.compile(r"(\.\.?|~)?/" + "|[A-Za-z]:/" * (os.name == "nt"))
_WINDOWS_PATH = re.compile(r"(\.\.?|~|[A-Za-z]:)\\")
_UPWARDS = re.compile(r"\.\.(/|\Z)")
_MOST_SEARCHED = 20_000  # entries of a folder, for something that an unused pattern would match

# Whether an entry below some input is excluded, given its path from there and if it is a folder.
Filter: TypeAlias = Callable[[str, bool], bool]


_LITERAL = re.compile(r"(?:[^\\*?\[]|\\.)+", re.DOTALL)
# Beyond git's escapes, \xHH stands for a byte of a name that is not UTF-8, which TOML cannot hold.
_ESCAPE = re.compile(r"\\x([89a-f][0-9a-f])|\\(.)", re.DOTALL)


class Pattern(NamedTuple):
    is_negated: bool
    only_folders: bool
    has_folders: bool  # whether it spells a path of several steps
    # Without wildcards: "/path" if it starts at the base, or "name" for one at any depth.
    literal: str = ""
    regexes: tuple[re.Pattern[str], ...] = ()  # with wildcards: heeding letter case, and not

    def matches(self, path: str, is_folder: bool, ignores_case: bool) -> bool:
        """Whether it names this very entry. `path` has `/` between its steps."""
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


def escaped(way: str) -> str:
    """A path as the pattern that has no wildcards."""
    return re.sub(r"[\\*?\[]|^[!#]| \Z", r"\\\g<0>", way)


def readings(line: str, base: str) -> list[str]:
    """A line as git reads it. If it is spelled as a path, also as patterns from `base` for that.

    >>> readings("!./a/../b/*.jpg", ".")
    ['!/a/../b/*.jpg', '!/b/*.jpg']
    """
    sign, body = ("!", line[1:]) if line.startswith("!") else ("", line)
    if os.name == "nt" and _WINDOWS_PATH.match(body):
        body = body.replace("\\", "/")
    lines = [sign + re.sub(r"^\./", "/", body)]
    if _PATH.match(body):
        slash = "/" * body.endswith("/")
        lines += [f"{sign}/{way}{slash}" for way in _as_path(body.rstrip("/"), base)]
    return lines


def _as_path(body: str, base: str) -> Iterator[str]:
    """The steps before the first wildcard are a path. So is a step like `[old]`, if it exists."""
    if body.startswith("/") and body.count("/") < 2:  # `/drafts` and `/*` are git's anchors.
        return
    first, *rest = body.split("/")
    path = os.path.join(base, os.path.expanduser(first) + "/")
    while rest and "\0" not in rest[0]:
        longer = os.path.join(path, storable(rest[0]))
        if _SPECIAL.search(rest[0]) and not os.path.lexists(longer):
            break
        path, rest = longer, rest[1:]
    if not first:  # Git's anchor is meant if the path is in the base, or would hold the base.
        if os.path.lexists(base + path) or any(ways_from(path, base)):
            return
        if not rest and ways_from(path, base):
            return
    folder, name = (path, "") if os.path.isdir(path) else os.path.split(path)
    for way in _ways_to(folder, base):
        if steps := list(filter(None, [escaped(way), escaped(name), *rest])):
            yield "/".join(steps)


def _ways_to(path: str, base: str) -> list[str]:
    """From the base, as spelled and with links resolved. Only the second can lead upwards."""
    real = paths.relative(os.path.realpath(path), os.path.realpath(base))
    ways = [*ways_from(base, path), "" if real == os.curdir else real]
    return list(dict.fromkeys(map(slashed, ways)))


def _is_outside(way: str) -> bool:
    return bool(_UPWARDS.match(way)) or (os.name == "nt" and os.path.isabs(way))


class _Line(NamedTuple):
    text: str
    pattern: Pattern
    leads_outside: bool  # of the base; only such a pattern is tried on the ways that do so too

    def matches(self, ways: Sequence[str], is_folder: bool, ignores_case: bool) -> bool:
        return any(
            self.pattern.matches(way, is_folder, ignores_case)
            and _is_outside(way) == self.leads_outside
            for way in ways
        )


class Exclusion:
    """Patterns start at a base folder, and at each input folder as well.

    The base is the `configured_in` folder, where git's rules hold in full. For typed patterns it is
    the working folder, and a bare name such as `*` does not shut out a folder that was named.
    """

    def __init__(self, lines: Sequence[str] = (), configured_in: str | None = None) -> None:
        self._base, self._is_typed = configured_in or os.curdir, configured_in is None
        try:
            self._lines = [each for text in reversed(lines) for each in self._parsed(text)]
        except ValueError as error:
            raise CallError(f"--exclude: {error}") from error
        self._unused = dict.fromkeys(lines if self._is_typed else ())
        self._ignores_case = functools.cache(paths.ignores_case)

    def shuts_out_file(self, path: str, mirrored: str) -> bool:
        """Whether a named file is excluded. `mirrored` is its path from --root, if any."""
        if not self._lines:
            return False
        own = mirrored or next(iter(ways_from(os.curdir, path)), downwards(path))
        folds = self._ignores_case(os.path.dirname(path))
        return self._shuts_out(self._lines, self._ways(path), [slashed(own)], False, folds)

    def shuts_out_folder(self, path: str, mirrored: str) -> bool:
        if not self._lines:
            return False
        base, own, folds = self._ways(path), [slashed(mirrored)], self._ignores_case(path)
        if not self._is_typed:
            return self._shuts_out(self._lines, base, own, True, folds)
        spelled = [e for e in self._lines if e.pattern.has_folders or e.pattern.is_negated]
        return self._shuts_out(spelled, base, own, True, folds) or self._shuts_out(
            self._lines, [], own, True, folds
        )

    def below(self, folder: str, mirrored: str) -> Filter | None:
        if not self._lines:
            return None
        starts = paths.spellings(self._base, folder)  # The base may lie above or within it.
        outside = [way for way in self._ways(folder) if _is_outside(way)]

        def excludes(path: str, is_folder: bool) -> bool:
            wholes = ((start, whole + path) for start, whole in starts)
            base = [slashed(p[len(start) :]) for start, p in wholes if paths.is_under(p, start)]
            base += [f"{way}/{slashed(path)}" for way in outside]
            own = slashed(os.path.join(mirrored, path))
            folds = self._ignores_case(os.path.join(folder, os.path.dirname(path)))
            return self._excludes(self._lines, base, [own], is_folder, folds)

        return excludes

    def unmatched(self, inputs: Sequence[str]) -> list[str]:
        """The typed patterns that have matched nothing, and match nothing near these inputs.

        A run passes over hidden and excluded folders, and a hook is given only the changed files.
        """
        tops = (path if os.path.isdir(path) else os.curdir for path in inputs)
        for top in dict.fromkeys(tops) if self._unused else ():
            excludes = self.below(top, "")
            for path, is_folder in itertools.islice(_entries(top), _MOST_SEARCHED):
                if not (excludes and self._unused):
                    break
                excludes(path, is_folder)
        return list(self._unused)

    def _parsed(self, text: str) -> Iterator[_Line]:
        for index, line in enumerate(readings(text, self._base)):
            if pattern := parse(re.sub(r"(?<!\\)\s+$", "", line)):
                # A path shuts out the folder that it names, even a named input of one step.
                pattern = pattern._replace(has_folders=True) if index else pattern
                yield _Line(text, pattern, _is_outside(line.removeprefix("!").removeprefix("/")))

    def _ways(self, path: str) -> list[str]:
        return _ways_to(path, self._base)

    def _shuts_out(
        self, lines: list[_Line], base: list[str], own: list[str], is_folder: bool, folds: bool
    ) -> bool:
        """Whether an entry is excluded, or any folder above it."""
        base, own = list(filter(None, base)), list(filter(None, own))
        if not base and not own:
            return False
        above = ([way.rpartition("/")[0] for way in ways] for ways in (base, own))
        return self._excludes(lines, base, own, is_folder, folds) or self._shuts_out(
            lines, next(above), next(above), True, folds
        )

    def _excludes(
        self, lines: list[_Line], base: list[str], own: list[str], is_folder: bool, folds: bool
    ) -> bool:
        """The last match decides. What git would exclude from a configuration's folder is out."""
        for line in lines:
            if line.text in self._unused and line.matches(base + own, is_folder, folds):
                del self._unused[line.text]
        inside = (way for way in base if not _is_outside(way))
        for ways in [base + own] if self._is_typed else [base + own, *zip(inside)]:
            last = next((line for line in lines if line.matches(ways, is_folder, folds)), None)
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
    number: int  # of its list
    line: int
    pattern: Pattern


class Matcher:
    """Finds which of many numbered lists of patterns name a file, for rules.

    Within a list, the pattern that names the deepest part of a path decides; of those, the last.
    So `!` takes a file back out of a folder that the list has named.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        # By their literal in lower case, so that thousands of single files cost one look-up.
        self._entries = collections.defaultdict[str, list[_Entry]](list)
        self._ways = functools.cache(self._ways_to)
        self._of_folder = functools.cache(lambda way, folds: self._verdicts(way, True, folds))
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
        folds = self._ignores_case(folder)
        verdicts = (self._verdicts(way + name, False, folds) for way in self._ways(folder))
        return {number for each in verdicts for number, is_named in each.items() if is_named}

    def _ways_to(self, folder: str) -> list[str]:
        """From our folder, as spelled and with links resolved. Each is empty or ends in a slash."""
        folder = folder or os.curdir
        ways = paths.ways_from(self.folder, folder) or [way_from(self.folder, folder)]
        return [f"{paths.slashed(way)}/" * bool(way) for way in dict.fromkeys(ways)]

    def _verdicts(self, way: str, is_folder: bool, folds: bool) -> dict[int, bool]:
        """By a list's number, whether it names this entry. `folds`: the disk ignores case."""
        keys, above = ("", *_literals_for(way)), way.rpartition("/")[0]
        near = (entry for key in keys for entry in self._entries.get(key.lower(), ()))
        hits = sorted(entry for entry in near if entry.pattern.matches(way, is_folder, folds))
        own = {hit.number: not hit.pattern.is_negated for hit in hits}
        return self._of_folder(above, folds) | own if above else own


def way_from(folder: str, path: str) -> str:
    """The way from a folder to a path, which leads upwards if it must."""
    inside = paths.ways_from(folder, path)
    return inside[0] if inside else paths.relative(os.path.realpath(path), os.path.realpath(folder))


def literal(folder: str, path: str) -> str:
    r"""The pattern that names just this file, from that folder.

    >>> print(literal("in", "in/[1] *.jpg"))
    /\[1] \*.jpg
    """
    above, name = os.path.split(path)
    way = paths.slashed(os.path.join(way_from(folder, above or os.curdir), name))
    pattern = escaped(way)
    pattern = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:x}", pattern)
    return "/" * ("/" not in way) + pattern


def unescaped(pattern: str) -> str:
    """The path that a pattern without wildcards spells."""
    return _ESCAPE.sub(lambda m: chr(0xDC00 + int(m[1], 16)) if m[1] else m[2], pattern)
