"""Patterns as in `.gitignore`, and what `--exclude` makes of them."""

import os
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from enhance.batch.outcome import CallError
from enhance.batch.system.paths import downwards, is_under, slashed, spellings, ways_from

# pathspec also matches all that lies under a match, which git does not: it would keep
# `drafts/**` from ever letting `!drafts/keep.jpg` in. A character that no name has pins the end.
_END = "\0"
_CLASSES = {"digit": "0-9", "lower": "a-z", "upper": "A-Z", "alpha": "a-zA-Z", "alnum": "a-zA-Z0-9"}

# Whether an entry below some input is excluded, given its path from there and if it is a folder.
Filter: TypeAlias = Callable[[str, bool], bool]


class Pattern(NamedTuple):
    regex: re.Pattern[str]
    is_negated: bool
    only_folders: bool
    has_folders: bool  # whether it spells a path of several steps

    def matches(self, path: str, is_folder: bool) -> bool:
        """Whether it names this very entry. `path` has `/` between its steps."""
        return (is_folder or not self.only_folders) and bool(self.regex.match(path + _END))


def parse(line: str) -> Pattern | None:
    """None for a blank line or a comment. Raises ValueError for an invalid pattern."""
    from pathspec import GitIgnoreSpec

    line = re.sub(r"(?<!\\)\s+$", "", line)
    body = line.removeprefix("!").removesuffix("/")
    if not body or line.startswith("#"):
        return None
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
    return Pattern(
        re.compile(regex.pattern, re.DOTALL), line[0] == "!", line[-1] == "/", "/" in body[1:]
    )


class Exclusion:
    """Patterns start at a base folder, and at each input folder as well.

    The base is the `configured_in` folder, where git's rules hold in full. For typed patterns it is
    the working folder, and a bare name such as `*` does not shut out a folder that was named.
    """

    def __init__(self, lines: Sequence[str] = (), configured_in: str | None = None) -> None:
        try:
            self._patterns = list(filter(None, map(parse, reversed(lines))))
        except ValueError as error:
            raise CallError(f"--exclude: {error}") from error
        self._configured_in = configured_in

    def shuts_out_file(self, path: str, mirrored: str) -> bool:
        """Whether a named file is excluded. `mirrored` is its path from --root, if any."""
        if not self._patterns:
            return False
        own = mirrored or next(iter(ways_from(os.curdir, path)), downwards(path))
        return self._shuts_out(self._patterns, *self._ways(path, own), is_folder=False)

    def shuts_out_folder(self, path: str, mirrored: str) -> bool:
        base, own = self._ways(path, mirrored)
        if self._configured_in is not None:
            return self._shuts_out(self._patterns, base, own, True)
        spelled = [each for each in self._patterns if each.has_folders or each.is_negated]
        return self._shuts_out(spelled, base, own, True) or self._shuts_out(
            self._patterns, [], own, True
        )

    def below(self, folder: str, mirrored: str) -> Filter | None:
        if not self._patterns:
            return None
        # The base may lie above this folder or within it.
        starts = spellings(self._configured_in or os.curdir, folder)

        def excludes(path: str, is_folder: bool) -> bool:
            wholes = ((start, whole + path) for start, whole in starts)
            base = [slashed(p[len(start) :]) for start, p in wholes if is_under(p, start)]
            own = slashed(os.path.join(mirrored, path))
            return self._excludes(self._patterns, base, [own], is_folder)

        return excludes

    def _ways(self, path: str, own: str) -> tuple[list[str], list[str]]:
        """The path from the base folder, as typed and with links resolved; and from its input."""
        base = ways_from(self._configured_in or os.curdir, path)
        return list(map(slashed, base)), [slashed(own)]

    def _shuts_out(
        self, patterns: list[Pattern], base: list[str], own: list[str], is_folder: bool
    ) -> bool:
        """Whether an entry is excluded, or any folder above it."""
        base, own = list(filter(None, base)), list(filter(None, own))
        if not base and not own:
            return False
        above = ([way.rpartition("/")[0] for way in ways] for ways in (base, own))
        return self._excludes(patterns, base, own, is_folder) or self._shuts_out(
            patterns, next(above), next(above), True
        )

    def _excludes(
        self, patterns: list[Pattern], base: list[str], own: list[str], is_folder: bool
    ) -> bool:
        """The last match decides. What git would exclude from a configuration's folder is out."""
        views = [base + own] if self._configured_in is None else [base + own, *zip(base)]
        for ways in views:
            matching = (p for p in patterns if any(p.matches(way, is_folder) for way in ways))
            if (last := next(matching, None)) and not last.is_negated:
                return True
        return False
