"""Find which of many numbered lists of gitignore patterns name a file.

Patterns without wildcards are kept in a dictionary, so thousands of single files cost one look-up.
"""

import collections
import functools
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from enhance.batch.plan import patterns
from enhance.batch.system import paths

_LITERAL = re.compile(r"(?:[^\\*?\[]|\\.)+", re.DOTALL)
# Beyond git's escapes, \xHH stands for a byte of a name that is not UTF-8, which TOML cannot hold.
_ESCAPE = re.compile(r"\\x([89a-f][0-9a-f])|\\(.)", re.DOTALL)


class _Hit(NamedTuple):
    number: int  # of its list
    line: int
    is_negated: bool
    only_folders: bool
    key: str  # of a literal pattern, in its own letter case


class Matcher:
    """Within a list, the pattern that names the deepest part of a path decides; of those, the last.

    So `!` takes a file back out of a folder that the list has named.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        # By "/path" for a pattern that starts at the folder, and by "name" for one of any depth.
        # The keys are normalised, and in lower case.
        self._literals = collections.defaultdict[str, list[_Hit]](list)
        self._wildcards: list[tuple[patterns.Pattern, _Hit]] = []
        self._ways = functools.cache(self._ways_to)
        self._of_folder = functools.cache(lambda way, folds: self._verdicts(way, True, folds))
        self._ignores_case = functools.cache(paths.ignores_case)

    def add(self, number: int, lines: Sequence[str]) -> None:
        """Raises ValueError for an invalid pattern."""
        trimmed = (re.sub(r"(?<!\\) +\Z", "", line) for line in lines)
        read = (each for line in trimmed for each in patterns.readings(line, self.folder))
        for index, line in enumerate(read):
            body = line.removeprefix("!").removesuffix("/")
            hit = _Hit(number, index, line.startswith("!"), line.endswith("/"), "")
            body = body[3:] if body.startswith("**/") and "/" not in body[3:] else body
            if _LITERAL.fullmatch(body) and not line.startswith("#"):
                key = "/" * ("/" in body) + body.removeprefix("/")
                key = paths.normalized(_ESCAPE.sub(_unescaped, key))
                self._literals[key.lower()].append(hit._replace(key=key))
            elif pattern := patterns.parse(line):
                self._wildcards.append((pattern, hit))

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
        """`folds` says that the disk ignores letter case."""
        above, whole = way.rpartition("/")[0], f"/{paths.normalized(way)}"
        hits = [
            hit
            for key in (whole.rpartition("/")[2], whole)
            for hit in self._literals.get(key.lower(), ())
            if folds or hit.key == key
        ]
        hits += [hit for pattern, hit in self._wildcards if pattern.matches(way, is_folder, folds)]
        own = {h.number: not h.is_negated for h in sorted(hits) if is_folder or not h.only_folders}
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
    escaped = patterns.escaped(way)
    escaped = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:x}", escaped)
    return "/" * ("/" not in way) + escaped


def _unescaped(match: re.Match[str]) -> str:
    return chr(0xDC00 + int(match[1], 16)) if match[1] else match[2]
